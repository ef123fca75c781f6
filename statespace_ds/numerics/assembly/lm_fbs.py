"""Lagrange-multiplier frequency-based substructuring (LM-FBS), and the rank of an interface.

With the parts' receptances side by side in ``H``, the signed Boolean matrix ``Bu`` that gives the
gaps, and ``Bf`` that places the link forces, compatibility and equilibrium give::

    coupled = H - H Bf' (Bu H Bf')^-1 Bu H

A removed part enters with ``-H``. See de Klerk, Rixen and Voormeeren, "General framework for
dynamic substructuring", AIAA Journal 46(5), 2008.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from ..linalg.arrays import Array, nonzero
from .lm_sss import SingularInterface, Spring, require_regular

# On exact models a scaled singular value below this is rounding; any measurement's noise is above.
_RANK_TOLERANCE = 1e-9
# Under forces of the null space an internal DOF moves by order one, and the interface by rounding.
_MOTION_TOLERANCE = 1e-4


def close_links(
    H: Array, sizes: Array, points: Array, springs: Sequence[Spring], rank: int
) -> Array:
    """``H - H Bf' (Bu H Bf')^-1 Bu H`` for a receptance whose first channels are the links.

    ``sizes`` is ``(point, link)``: how far each link's ends move under its force, before they
    cancel. Of the interface's singular values, only the ``rank`` largest are used.
    """
    count = sizes.shape[1]
    if not count:
        return H
    scale = np.sqrt(nonzero(sizes))
    equations = H[:, :count].copy()
    row_scale = scale.copy()
    for links, stiffness, damping in springs:
        dynamic = stiffness + points[:, None, None] * damping
        equations[:, links] = dynamic @ equations[:, links]
        equations[:, links, links] += 1
        row_scale[:, links] = np.abs(equations[:, links, :count] / scale[:, None]).max(axis=2)
    equations /= nonzero(row_scale)[:, :, None]
    interface, gaps = equations[:, :, :count] / scale[:, None], equations[:, :, count:]
    if rank < count:
        U, values, Vh = np.linalg.svd(interface)
        projected = U[:, :, :rank].conj().mT @ gaps / values[:, :rank, None]
        forces = Vh[:, :rank].conj().mT @ projected
    else:
        forces = _solve(interface, gaps)
    return H[:, count:, count:] - H[:, count:, :count] @ (forces / scale[:, :, None])


def _solve(interface: Array, gaps: Array) -> Array:
    """One singular line is a resonance; an interface that is singular on all lines is at fault."""
    probes = interface[:: max(1, len(interface) // 4)]
    values = np.linalg.svd(probes, compute_uv=False)
    require_regular(probes[np.argmax(values[:, -1])], np.arange(interface.shape[1]))
    regular = np.linalg.slogdet(interface).sign != 0
    forces = np.full(gaps.shape, np.nan, dtype=complex)
    forces[regular] = np.linalg.solve(interface[regular], gaps[regular])
    return forces


def needed_links(H: Array, sizes: Array) -> tuple[Array, Array]:
    """Masks of enough links to close them all, and of the other outputs that those leave loose.

    ``H`` is ``(point, link or output, link)``, and ``sizes`` the same before anything cancels.
    """
    count = H.shape[2]
    scale = np.sqrt(nonzero(np.diagonal(sizes, axis1=1, axis2=2)))
    interface = H[:, :count] / scale[:, :, None] / scale[:, None]
    _, values, Vh = np.linalg.svd(interface)
    ranks = np.sum(values > _RANK_TOLERANCE, axis=1)
    if not (rank := int(ranks.max())):
        raise SingularInterface(np.arange(count))
    best = int(np.argmax(values[:, rank - 1]))
    order = scipy.linalg.qr(interface[best], mode="r", pivoting=True)[1]
    moved, reach = (x[best, count:] / scale[best] for x in (H, sizes))
    motion = np.linalg.norm(moved @ Vh[best, rank:].conj().T, axis=1)
    loose = motion > _MOTION_TOLERANCE * np.linalg.norm(reach, axis=1)
    return np.isin(np.arange(count), order[:rank]), loose


def split_extended_interface(whole: Array, removed: Array) -> tuple[Array, Array]:
    """Which links of a decoupling are needed, and which lie inside the removed part.

    The arguments are the receptances at the links, ``(point, link, link)``. On exact data their
    difference has the rank of the true interface. A set of forces in its null space moves the
    inside of the removed part alone, which tells the two kinds of link apart.
    """
    count = whole.shape[1]
    everything = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    sizes = sum(np.abs(np.diagonal(H, axis1=1, axis2=2)) for H in (whole, removed))
    scale = np.sqrt(nonzero(np.asarray(sizes)))
    scale = scale[:, :, None] * scale[:, None, :]
    difference = (whole - removed) / scale
    _, values, Vh = np.linalg.svd(difference)
    ranks = np.sum(values > _RANK_TOLERANCE, axis=1)
    rank = int(ranks.max())
    if rank == count:
        return everything
    if not rank:
        raise SingularInterface(np.arange(count))
    telling = ranks == rank
    motion = (whole / scale)[telling] @ Vh[telling, rank:].conj().mT
    inside = np.linalg.norm(motion, axis=2).max(axis=0) > _MOTION_TOLERANCE
    candidates = np.flatnonzero(~inside)
    if len(candidates) < rank:
        return everything  # What remains is itself singular, such as a free spring without mass.
    best = difference[np.argmax(values[:, rank - 1])]
    order = scipy.linalg.qr(best[:, candidates], mode="r", pivoting=True)[1]
    return np.isin(np.arange(count), candidates[order[:rank]]), inside
