"""Lagrange-multiplier state-space substructuring (LM-SSS) at minimal order.

The parts are stacked into one system with extra channels. Each link has an output, its gap, and
an input, the force that opens the gap. Closing a link removes neither channel; the caller does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
import scipy

from .arrays import Array, nonzero
from .system import System

SINGULAR = 1e-12


class SingularInterface(Exception):
    """The links at these positions cannot all be closed."""

    def __init__(self, links: Array) -> None:
        super().__init__(links)
        self.links = links


class Spring(NamedTuple):
    """Links that pull their gaps shut with these matrices."""

    links: Array
    stiffness: Array
    damping: Array


class Network(NamedTuple):
    """Dense matrices whose first outputs and inputs belong to the links."""

    A: Array
    B: Array
    C: Array
    D: Array


def stack(systems: Sequence[System], maps: Sequence[tuple[Array, Array]]) -> Network:
    """Parts side by side in scaled modal states, each mapped to all the channels."""
    rate = _typical_rate(systems)
    parts = [_well_scaled(x, rate).mapped(*own) for x, own in zip(systems, maps, strict=True)]
    A = scipy.linalg.block_diag(*(part.spectrum.matrix() for part in parts))
    B, C = np.vstack([part.B for part in parts]), np.hstack([part.C for part in parts])
    return Network(A, B, C, np.sum([part.D for part in parts], axis=0))


def _typical_rate(systems: Sequence[System]) -> float:
    sizes = np.abs(np.concatenate([system.spectrum.poles for system in systems]))
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0


def _well_scaled(system: System, rate: float) -> System:
    """Modal states that the inputs reach as much as the outputs see them, within blocks too.

    A rigid body has no rate of its own to relate its velocity to its position, so it takes one.
    """
    modal = system.scaled()
    blocks, B, C = [], modal.B.copy(), modal.C.copy()
    for block, states in modal.spectrum.placed_blocks:
        shift = rate + 2 * np.abs(modal.spectrum.poles[states]).max()
        resolvent = np.abs(np.linalg.inv(shift * np.eye(len(block)) - block))
        reach = resolvent @ np.linalg.norm(B[states], axis=1)
        seen = np.linalg.norm(C[:, states], axis=0) @ resolvent
        factors = np.where(reach * seen > 0, np.sqrt(seen / nonzero(reach)), 1.0)
        blocks.append(block * factors[:, None] / factors)
        B[states] *= factors[:, None]
        C[:, states] /= factors
    return System.from_spectrum(attrs.evolve(modal.spectrum, blocks=blocks), B, C, modal.D)


def attach_spring(network: Network, spring: Spring) -> Network:
    """Feed the gaps and their rates back as forces."""
    gaps = network.C[spring.links]
    from_states = spring.stiffness @ gaps + spring.damping @ (gaps @ network.A)
    from_inputs = np.zeros((len(gaps), network.B.shape[1]))
    return _feed_back(network, spring.links, from_states, from_inputs)


def close(network: Network, links: Array, order: int) -> Network:
    """Keep the gaps of these links at zero, and drop the states that this makes redundant.

    ``order`` is the first derivative of the gaps that the forces act on directly. It is 2 between
    masses, where the matrix to invert is the interface's inverse mass.
    """
    if not len(links):
        return network
    derivatives = [network.C[links]]
    for _ in range(order):
        derivatives.append(derivatives[-1] @ network.A)
    direct = derivatives[-2] @ network.B if order else network.D[links]
    W = direct[:, links]
    sizes = np.abs(derivatives[-2] * network.B[:, links].T).sum(1) if order else np.abs(W).max(1)
    scale = np.sqrt(nonzero(sizes))[:, None]
    require_regular(W / scale / scale.T, links)
    gains = np.linalg.solve(W / scale / scale.T, np.hstack([derivatives[-1], direct]) / scale)
    from_states, from_inputs = np.hsplit(gains / scale, [len(network.A)])
    closed = _feed_back(network, links, from_states, from_inputs)
    return _restrict(closed, np.vstack(derivatives[:-1])) if order else closed


def require_regular(scaled: Array, links: Array) -> None:
    """Raise with the links that take part in the null space of a matrix scaled to order one."""
    U, values, Vh = np.linalg.svd(scaled)
    null = values <= SINGULAR * max(values[0], 1.0)
    if null.any():
        shares = np.maximum(np.linalg.norm(U[:, null], axis=1), np.linalg.norm(Vh[null], axis=0))
        raise SingularInterface(links[shares > 1e-3 * shares.max()])


def _feed_back(network: Network, links: Array, from_states: Array, from_inputs: Array) -> Network:
    """Apply the forces ``-(from_states x + from_inputs u)`` at these links."""
    A, B, C, D = network
    F, through = B[:, links], D[:, links]
    return Network(
        A - F @ from_states,
        B - F @ from_inputs,
        C - through @ from_states,
        D - through @ from_inputs,
    )


def _restrict(network: Network, constraints: Array) -> Network:
    """The network on the null space of the constraints, which it never leaves.

    One state is eliminated for each constraint. Unlike a rotation, that does not mix the slow
    states with the fast ones, whose rounding would swamp them.
    """
    A, B, C, D = network
    count = len(constraints)
    R, order = scipy.linalg.qr(_unit_rows(constraints), mode="r", pivoting=True)
    gone, kept = order[:count], np.sort(order[count:])
    given = np.linalg.solve(R[:, :count], R[:, count:])[:, np.argsort(order[count:])]
    rows = A[kept]
    return Network(
        rows[:, kept] - rows[:, gone] @ given, B[kept], C[:, kept] - C[:, gone] @ given, D
    )


def _unit_rows(matrix: Array) -> Array:
    return matrix / nonzero(np.linalg.norm(matrix, axis=1))[:, None]


def coupling_form(system: System, rows: Array) -> System:
    """The unconstrained coupling form: first the velocities of some outputs, then the outputs."""
    modal, count = _well_scaled(system, _typical_rate([system])), len(rows)
    interface = np.vstack([modal.A.after(modal.C[rows]), modal.C[rows]])
    unit = _unit_rows(interface)
    padded = np.pad(unit, [(0, 0), (0, max(0, len(unit) - modal.n_states))])
    U, values, Vh = np.linalg.svd(padded)
    if values[-1] <= SINGULAR:
        shares = np.linalg.norm(U[:, values <= SINGULAR], axis=1).reshape(2, -1).max(axis=0)
        raise SingularInterface(np.flatnonzero(shares > 1e-3 * shares.max()))
    internal = Vh[2 * count :]
    left = np.vstack([interface, internal])
    right = np.hstack([np.linalg.pinv(unit) / np.linalg.norm(interface, axis=1), internal.T])
    A, B, C = modal.A.after(left) @ right, left @ modal.B, modal.C @ right
    # These hold by definition; the products above only add rounding to them.
    A[count : 2 * count], B[count : 2 * count] = np.eye(count, len(A)), 0.0
    C[rows] = np.eye(count, len(A), k=count)
    return System.from_dense(A, B, C, modal.D)
