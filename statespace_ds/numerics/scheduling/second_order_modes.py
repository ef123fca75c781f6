"""A system's modes as oscillators, a form in which they can be compared and interpolated.

With a position ``q`` and a rate ``v`` for each mode::

    q' = v + B1 u,    v' = -K q - D v + B2 u,    y = C1 q + C2 v

Real normal modes have ``B1 = C2 = 0``, and ``C1`` is then the mass-normalised shapes. Rigid-body
and overdamped modes fit the same form. It is stable whenever K and D are positive definite.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..linalg.arrays import Array, nonzero
from ..models.system import System

# Poles this close, relatively, are one repeated pole; a singular value this small is rounding.
_ROUNDING = 1e-9
# Two real poles are one overdamped mode if their residues cancel to this share of their sizes.
_OVERDAMPED = 0.5


class Oscillators(NamedTuple):
    """``K``, ``D``, then ``[B1, B2]`` and ``[C1', C2']`` as ``(2, mode, channel)``."""

    stiffness: Array
    damping: Array
    inputs: Array
    outputs: Array

    @property
    def rates(self) -> Array:
        """The natural frequencies in rad/s, while K is diagonal."""
        return np.sqrt(np.abs(np.diagonal(self.stiffness)))

    def mixed(self, Q: Array) -> "Oscillators":
        """The modes on the columns of Q, which may also pick some. Their mass is ``Q' Q``."""
        K, D, inputs, outputs = self
        return Oscillators(Q.T @ K @ Q, Q.T @ D @ Q, Q.T @ inputs, Q.T @ outputs)

    def take(self, modes: Array) -> "Oscillators":
        return self.mixed(np.eye(len(self.stiffness))[:, modes])

    def matrices(self, rates: Array) -> tuple[Array, Array, Array]:
        """A, B and C, on states that these typical rates make equal in size."""
        K, D, inputs, outputs = self
        scale = np.concatenate([rates**0.5, rates**-0.5])[:, None]
        A = np.block([[np.zeros(K.shape), np.eye(len(K))], [-K, -D]])
        return scale * A / scale.T, scale * np.vstack([*inputs]), (np.vstack([*outputs]) / scale).T


class _Pole(NamedTuple):
    """The term ``residue / (s - pole)``, and the states that it came from."""

    pole: complex
    residue: Array
    states: Array


def second_order_modes(
    system: System, weights: tuple[Array, Array], legacy: bool = False
) -> tuple[Oscillators, System]:
    """The oscillators, and the rest: lone real poles, odd clusters and the feed-through.

    Each mode's shape and participation get the same norm under the ``weights`` of the outputs and
    the inputs. On collocated channels, that is mass normalisation. With ``legacy``, a pole at zero
    is a real pole like any other, as in version 0.2.
    """
    modal, spectrum = system.modal, system.spectrum
    index, found = np.arange(modal.n_states), [_none(*modal.D.shape)]
    rest = np.ones(modal.n_states, dtype=bool)
    shapes, participations = modal.shapes, modal.participations
    for pole, own in _repeated(spectrum.pairs):
        residue = shapes[:, own] @ participations[own]
        found.append(_from_poles(pole, residue, np.conj(pole), residue.conj()))
    rest[spectrum.pair_states] = False
    reals = [(x, index[spectrum.real_states][own]) for x, own in _repeated(spectrum.reals)]
    at_zero = np.zeros(modal.n_states, dtype=bool)
    at_zero[spectrum.real_states] = spectrum.reals == 0
    for block, states in spectrum.placed_blocks:
        if not block.any():
            at_zero[states] = True
            reals.append((0.0, index[states]))
        elif modes := _from_block(block, modal.B[states], modal.C[:, states], legacy):
            found.append(modes)
            rest[states], at_zero[states] = False, not np.trace(block)
    at_zero &= not legacy
    terms = [_Pole(x, modal.C[:, own] @ modal.B[own], own) for x, own in reals if x or legacy]
    for modes, taken in _creeping(modal.C[:, at_zero], modal.B[at_zero], terms):
        found.append(modes)
        rest[taken] = False
    rest[at_zero] = False
    for first, second in _overdamped([term for term in terms if rest[term.states].all()]):
        found.append(_from_poles(first.pole, first.residue, second.pole, second.residue))
        rest[first.states] = rest[second.states] = False
    left = modal.take(rest)
    return _normalised(side_by_side(found), weights), System(left.A, left.B, left.C, modal.D)


def side_by_side(groups: Sequence[Oscillators]) -> Oscillators:
    """Several sets of modes as one."""
    K, D, inputs, outputs = zip(*groups, strict=True)
    diagonal = scipy.linalg.block_diag
    return Oscillators(diagonal(*K), diagonal(*D), np.hstack(inputs), np.hstack(outputs))


def nearest_orthogonal(matrix: Array) -> Array:
    """The polar factor, which solves the orthogonal Procrustes problem."""
    U, _, Vh = np.linalg.svd(matrix, full_matrices=False)
    return U @ Vh


def _none(n_outputs: int, n_inputs: int) -> Oscillators:
    return _alike(0.0, 0.0, np.zeros((2, 0, n_inputs)), np.zeros((2, 0, n_outputs)))


def _alike(stiffness: float, damping: float, inputs: Array, outputs: Array) -> Oscillators:
    eye = np.eye(inputs.shape[1])
    return Oscillators(stiffness * eye, damping * eye, inputs, outputs)


def _repeated(poles: Array) -> Iterator[tuple[complex, Array]]:
    """Each distinct pole, with the positions that hold it."""
    free = np.ones(len(poles), dtype=bool)
    for at, pole in enumerate(poles):
        if free[at]:
            own = np.flatnonzero(free & (np.abs(poles - pole) <= _ROUNDING * abs(pole)))
            free[own] = False
            yield pole, own


def _row_space(matrix: Array) -> Array:
    """Orthonormal rows, as nearly real as their span allows."""
    _, values, Vh = np.linalg.svd(matrix, full_matrices=False)
    rows = Vh[values > _ROUNDING * values[0]]
    real = np.linalg.svd(np.vstack([matrix.real, matrix.imag]), full_matrices=False)[2]
    return nearest_orthogonal(real[: len(rows)] @ rows.conj().T) @ rows if len(rows) else rows


def _from_poles(a: complex, residue_a: Array, b: complex, residue_b: Array) -> Oscillators:
    """``residue_a / (s - a) + residue_b / (s - b)``, for conjugate or for real poles.

    The modal coordinates are ``v - b q`` and ``v - a q``.
    """
    into_a, into_b = _row_space(residue_a), _row_space(residue_b)
    into_b = into_a.conj() if a.imag else nearest_orthogonal(into_a @ into_b.T) @ into_b
    from_a, from_b = into_a.conj() @ residue_a.T, into_b.conj() @ residue_b.T
    inputs = np.array([into_a - into_b, a * into_a - b * into_b]) / (a - b)
    outputs = np.array([-b * from_a - a * from_b, from_a + from_b])
    return _alike((a * b).real, -(a + b).real, inputs.real, outputs.real)


def _from_block(A: Array, B: Array, C: Array, legacy: bool) -> Oscillators | None:
    """A cluster such as the rigid-body modes, if it is ``C A B / (s^2 + d s + k)``.

    One at zero may also have ``C B / s``, which is left out; version 0.2 did not allow that.
    """
    mean, size = np.trace(A) / len(A), np.linalg.norm(A)
    shifted = A - mean * np.eye(len(A))
    square = shifted @ shifted
    spread = np.trace(square) / len(A) if mean else 0.0
    residue = C @ shifted @ B
    product = np.linalg.norm(C @ B) if mean or legacy else 0.0
    misfits = [
        np.linalg.norm(square - spread * np.eye(len(A))) / size**2,
        product / (np.linalg.norm(C) * np.linalg.norm(B) or 1.0),
    ]
    if max(misfits) > _ROUNDING:
        return None
    rows = _row_space(residue)
    shapes = rows @ residue.T
    inputs, outputs = np.array([0 * rows, rows]), np.array([shapes, 0 * shapes])
    return _alike(max(mean**2 - spread, 0.0), -2 * mean, inputs, outputs)


def _creeping(C: Array, B: Array, terms: list[_Pole]) -> Iterator[tuple[Oscillators, Array]]:
    """``C B / s`` as masses on dampers, each with the states of the real pole that it takes.

    All such modes share the pole at zero. The share that cancels a partner's residue is split off
    by Wedderburn's rank reduction. What finds no partner is a damper without a mass.
    """
    noise = _ROUNDING * np.linalg.norm(C) * np.linalg.norm(B)
    residue, free = _truncated(C @ B, noise), list(terms)
    while residue.any() and free:
        shares = [_share(residue, term.residue) for term in free]
        misfits = [_misfit(share, term.residue) for share, term in zip(shares, free, strict=True)]
        if not misfits[best := int(np.argmin(misfits))] < _OVERDAMPED:
            break
        partner = free.pop(best)
        yield _from_poles(0.0, shares[best], partner.pole, partner.residue), partner.states
        residue = _truncated(residue - shares[best], noise)
    rows = _row_space(residue)
    shapes = rows @ residue.T
    # Nothing drives the rates, so their damping is arbitrary.
    yield _alike(0.0, 1.0, np.array([rows, 0 * rows]), np.array([shapes, 0 * shapes])), np.arange(0)


def _truncated(matrix: Array, noise: float) -> Array:
    U, values, Vh = np.linalg.svd(matrix, full_matrices=False)
    return U * np.where(values > noise, values, 0.0) @ Vh


def _share(residue: Array, like: Array) -> Array:
    """The part of a residue with the rank and the directions of another; zero if it has none."""
    rows, inverse = _row_space(like), np.linalg.pinv(residue, _ROUNDING)
    X, Y = inverse @ like @ rows.T, rows @ inverse
    share = residue @ X @ np.linalg.pinv(Y @ residue @ X) @ Y @ residue
    return share * (len(_row_space(share)) == len(rows))


def _misfit(first: Array, second: Array) -> float:
    """How far two residues are from cancelling: 0 if they do, and at most 1."""
    sizes = np.linalg.norm(first) + np.linalg.norm(second)
    return float(np.linalg.norm(first + second) / sizes) if sizes else 1.0


def _overdamped(terms: list[_Pole]) -> Iterator[tuple[_Pole, _Pole]]:
    """The pairs of real poles whose residues cancel, the best first."""
    ranks = [len(_row_space(term.residue)) for term in terms]
    misfits = sorted(
        (_misfit(first.residue, second.residue), i, j)
        for i, first in enumerate(terms)
        for j, second in enumerate(terms[:i])
        if ranks[i] == ranks[j] > 0 and first.pole != second.pole
    )
    used: set[int] = set()
    for misfit, i, j in misfits:
        if misfit < _OVERDAMPED and not used & {i, j}:
            used |= {i, j}
            yield terms[i], terms[j]


def _normalised(modes: Oscillators, weights: tuple[Array, Array]) -> Oscillators:
    both = np.array([np.ones(len(modes.rates)), modes.rates])[:, :, None]
    seen = np.linalg.norm(modes.outputs * both * weights[0], axis=(0, 2))
    reached = np.linalg.norm(modes.inputs * both[::-1] * weights[1], axis=(0, 2))
    factors = np.sqrt(nonzero(seen) / nonzero(reached))[:, None]
    return modes._replace(inputs=modes.inputs * factors, outputs=modes.outputs / factors)
