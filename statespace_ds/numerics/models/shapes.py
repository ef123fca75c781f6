"""Mode shapes at unit modal mass, from the residues of a receptance.

A reciprocal structure's residue is ``shape shape' / (2j Im pole)``, with the shape at unit modal
mass. A model holds it as ``u v``, with any factor moved from one to the other. At a DOF that is
both output and input, ``v / u`` shows that factor, so the shape is ``u sqrt(2j Im pole v / u)``.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from ..linalg.arrays import Array, nonzero
from .modes import Modes
from .system import System

# Poles this close, relatively, are one repeated pole, whose shapes an eigensolver mixes at will.
REPEATED = 1e-6
# A motion under this share of the largest is the rounding of an eigenvector.
_STILL = 1e-8
# Likewise a driving point's share of a residue, which is a motion squared.
_UNDRIVEN = 1e-12
# With a lower MAC between shape and participation, a mode is not reciprocal and has no modal mass.
_RECIPROCAL = 0.8
# A smaller imaginary share of a shape changes its MAC by under 1 %, and noise gives as much.
_CLEARLY_COMPLEX = 0.1
# In metres. Beyond these lengths, one kind of motion is only the rounding of the other.
_LEVERS = 1e-6, 1e3


def vibrating_modes(system: System) -> Modes:
    """The poles above the real axis, with those in clusters that could not be diagonalised."""
    modal = system.modal
    modes = Modes.of(system)
    for block, states in modal.spectrum.placed_blocks:
        if np.diagonal(block, -1).any():
            poles, vectors = np.linalg.eig(block)
            into = np.linalg.pinv(vectors) @ modal.B[states]
            modes = modes.joined(Modes(poles, modal.C[:, states] @ vectors, into))
    return modes.take(modes.poles.imag > 0)


def lever(shapes: Array, motions: Array, rotations: Array) -> float:
    """The length at which the rotations of some modes are as large as their translations."""
    moved, turned = (float(np.linalg.norm(shapes[x])) for x in (motions & ~rotations, rotations))
    return float(np.clip(moved / turned, *_LEVERS)) if turned else 1.0


def repeated(rates: Array) -> list[Array]:
    """The positions of each distinct pole or frequency, in rising order of its repeats."""
    near = np.abs(rates[:, None] - rates) <= REPEATED * np.abs(rates)
    count, groups = scipy.sparse.csgraph.connected_components(near, directed=False)
    order = np.argsort(np.abs(rates), kind="stable")
    return [order[groups[order] == group] for group in range(count)]


def at_unit_modal_mass(
    modes: Modes, weights: Array, pairs: Array, signs: Array
) -> tuple[Array, Array]:
    """The shapes as columns, and a mask of those whose modal mass is known.

    ``weights`` make the outputs comparable. ``pairs`` holds the ``[row, column]`` of each driving
    point, and ``signs`` their relative senses. A mode that no output sees is zero.
    """
    rows, columns = pairs.T
    shapes, known = np.zeros(modes.shapes.shape, complex), np.ones(len(modes.poles), dtype=bool)
    driven = modes.participations[:, columns] * signs
    sizes = np.linalg.norm(weights[:, None] * modes.shapes, axis=0)
    for group in repeated(modes.poles):
        terms = _terms(modes.shapes[:, group], driven[group], weights, rows, _STILL * sizes.max())
        for at, (u, v) in zip(group, terms, strict=False):
            sensed, hit = weights[rows] * u[rows], weights[rows] * v
            overlap, size = np.vdot(sensed, hit), np.vdot(sensed, sensed).real
            known[at] = abs(overlap) ** 2 > _RECIPROCAL * size * np.vdot(hit, hit).real
            factor = np.sqrt(2j * modes.poles[at].imag * overlap / size) if known[at] else 1
            shapes[:, at] = factor * u
    return shapes, known


def _terms(
    U: Array, V: Array, weights: Array, rows: Array, least: float
) -> Iterator[tuple[Array, Array]]:
    """A residue ``U V`` as terms of rank one, with V at the driving points in ``rows``.

    Each is the response to the strongest driving point that is left, as in a pivoted Cholesky
    factorisation. So repeated modes come out orthogonal in the mass, and real if they can be.
    What no driving point moves comes last, with a participation of zero.
    """
    weighted, count = weights[:, None] * U, U.shape[1]
    if np.linalg.norm(weighted) <= least:
        return
    size, reach = np.linalg.norm(weighted), np.linalg.norm(V * weights[rows])
    while count and len(rows):
        driving = np.sum(U[rows] * V.T, axis=1)
        at = np.abs(driving * weights[rows] ** 2).argmax()
        is_still = np.linalg.norm(U[rows[at]]) * weights[rows[at]] <= REPEATED * size
        if is_still or abs(driving[at]) * weights[rows[at]] ** 2 <= _UNDRIVEN * size * reach:
            break
        x, y = V[:, at], U[rows[at]] / driving[at]
        u, v = U @ x, y @ V
        yield u, v
        U, V, count = U - np.outer(u, y), V - np.outer(x, v), count - 1
    _, values, mixtures = np.linalg.svd(weights[:, None] * U, full_matrices=False)
    for mixture in mixtures[values > max(least, REPEATED * size)][:count]:
        yield U @ mixture.conj(), np.zeros(len(rows))


def tidied(shapes: Array, known: Array, weights: Array) -> tuple[Array, Array]:
    """The shapes, real unless one is clearly complex, and those whose modal mass is still known.

    The largest motion of each is positive, and it is one where the modal mass is unknown. That
    includes a real shape whose mass is not positive. Rows of no weight are no motions.
    """
    weighted = weights[:, None] * shapes
    turns = np.exp(-0.5j * np.angle(np.sum(weighted**2, axis=0)))
    sizes = np.linalg.norm(weighted, axis=0)
    is_real = np.linalg.norm((weighted * turns).imag, axis=0) <= _CLEARLY_COMPLEX * sizes
    known = known & ~(is_real & ((turns**2).real < 0))
    others = shapes[weights == 0] * turns
    largest = np.abs(others).max(axis=1, keepdims=True, initial=0)
    if is_real.all() and np.all(np.abs(others.imag) <= _CLEARLY_COMPLEX * largest):
        shapes = (shapes * turns).real
    # Of motions that are equal by symmetry, the first is taken, and not the one of most rounding.
    near_top = np.abs(weighted) >= (1 - REPEATED) * np.abs(weighted).max(axis=0)
    peaks = shapes[near_top.argmax(axis=0), np.arange(len(sizes))]
    units = peaks.conj() / nonzero(np.abs(peaks)) ** 2
    return shapes * np.where(known, np.where(peaks.real < 0, -1, 1), units), known
