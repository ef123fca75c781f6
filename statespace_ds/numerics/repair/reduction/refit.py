"""Adjusting modes to follow a target, by alternating least squares with C B held.

The response is linear in the shapes for fixed participations, and the other way round, so each
is one linear solve. The poles then take one Gauss-Newton step.
"""

import numpy as np

from ...linalg.arrays import Array, nonzero
from ...models.compensation import stack_parts
from ...models.modes import Modes
from .target import Fit, Target

# The first sweeps bring nearly all the gain. One that leaves this share of the error is the last.
_SWEEPS, _STALLED = 12, 0.995
# Added to the diagonal of the poles' normal equations, as a share of it, for modes that overlap.
_POLE_RIDGE = 1e-3
# Doubling a shape costs this share of the squared error.
_SHAPE_PENALTY = 1e-4
# Shares of a diagonal entry, and of the largest singular value, that are only rounding.
_DIAGONAL_ROUNDING, _RANK_ROUNDING = 1e-12, 1e-13


def refitted(target: Target, starts: list[Fit], goal: float, give_up: bool) -> Fit:
    """Sweep each start once, and the best until it meets the goal or gains no more.

    With ``give_up``, it also ends when its pace shows that it will not reach the goal.
    """
    fit = min((_sweep(target, start) for start in starts), key=lambda fit: fit.error)
    for remaining in reversed(range(_SWEEPS)):
        if fit.error <= goal:
            break
        new = _sweep(target, fit)
        if not new.error < fit.error:
            break
        pace, fit = new.error / fit.error, new
        # The pace slows, so only half the remaining sweeps count.
        if pace > _STALLED or (give_up and fit.error * pace ** (remaining / 2) > goal):
            break
    return fit


def scalar_responses(poles: Array, points: Array, weights: Array, power: int = 1) -> Array:
    """Weighted ``R / (s - p)**power`` plus its conjugate: for R = 1, then for R = j."""
    s = points[:, None]
    direct, mirrored = 1 / (s - poles) ** power, 1 / (s - poles.conj()) ** power
    return stack_parts(np.hstack([direct + mirrored, 1j * (direct - mirrored)]) * weights[:, None])


def _sweep(target: Target, fit: Fit) -> Fit:
    """New shapes, then new participations, then new poles."""

    def weighted(misfit: Array) -> Array:
        return stack_parts(misfit * target.weights[:, None, None])

    basis = scalar_responses(fit.modes.poles, target.points, target.weights)
    products = basis.T @ basis
    modes = _new_shapes(fit.modes, basis, products, weighted(fit.misfit), target.cb)
    errors = weighted(target.misfit(modes)).mT
    modes = _new_shapes(modes.transposed(), basis, products, errors, target.cb.T).transposed()
    return target.judged(_new_poles(target, modes, weighted(target.misfit(modes))))


def _new_poles(target: Target, modes: Modes, errors: Array) -> Modes:
    """A Gauss-Newton step on the stable poles in the band, too short to make one unstable."""
    poles, lines = modes.poles.copy(), target.points.imag
    free = (poles.real < 0) & (poles.imag > lines[0]) & (poles.imag < lines[-1])
    # The derivative of R / (s - p) by p is R / (s - p)**2.
    basis = scalar_responses(poles[free], target.points, target.weights, power=2)
    gram, slope, _ = _normal_equations(
        basis, basis.T @ basis, modes.take(free).residues, errors.reshape(len(basis), 1, -1)
    )
    gram += np.diag(_POLE_RIDGE * nonzero(np.diagonal(gram)))
    real, imaginary = np.linalg.solve(gram, slope[0]).reshape(2, -1)
    step, reach = real + 1j * imaginary, np.minimum(-poles[free].real, poles[free].imag) / 2
    poles[free] += step / np.maximum(1, np.abs(step) / reach)
    return modes._replace(poles=poles)


def _normal_equations(
    basis: Array, products: Array, rows: Array, errors: Array
) -> tuple[Array, Array, Array]:
    """For residues ``(x + j y) rows``: the equations for ``[x, y]``, and their share of C B.

    Each unknown is two scalar responses times two real rows, so the Gram matrix comes from the
    products of those, at a cost that does not grow with the channels.
    """
    count = len(rows)
    parts = np.vstack([rows.real, -rows.imag]), np.vstack([rows.imag, rows.real])
    columns = np.tile(np.arange(count), 2), np.tile(np.arange(count), 2) + count
    along = np.tensordot(basis.T, errors, 1)
    gram, slope = np.zeros((2 * count, 2 * count)), np.zeros((errors.shape[1], 2 * count))
    for part, own in zip(parts, columns, strict=True):
        slope += np.einsum("koi,ki->ok", along[own], part)
        for other, theirs in zip(parts, columns, strict=True):
            gram += products[np.ix_(own, theirs)] * (part @ other.T)
    return gram, slope, 2 * parts[0]


def _new_shapes(modes: Modes, basis: Array, products: Array, errors: Array, cb: Array) -> Modes:
    """The best shapes, under a penalty on their relative change.

    The band hardly sees some combinations of shapes. Left free, they would grow into peaks
    outside it.
    """
    gram, slope, B = _normal_equations(basis, products, modes.participations, errors)
    leeway = np.tile(np.linalg.norm(modes.shapes, axis=0), 2)
    leeway[len(modes.poles) :] *= modes.sizes == 2
    gram *= np.outer(leeway, leeway)
    gram += np.diag(
        nonzero(_SHAPE_PENALTY * np.sum(errors**2) + _DIAGONAL_ROUNDING * np.diagonal(gram))
    )
    missing = cb - 2 * (modes.shapes @ modes.participations).real
    change = _constrained(gram, slope * leeway, B * leeway[:, None], missing) * leeway
    real, imaginary = np.hsplit(change, 2)
    return modes._replace(shapes=modes.shapes + real + 1j * imaginary)


def _constrained(gram: Array, slope: Array, B: Array, product: Array) -> Array:
    """The ``Y`` that minimises ``Y gram Y' - 2 Y slope'`` subject to ``Y B = product``."""
    if not len(gram):
        return slope
    norms = np.sqrt(np.diagonal(gram))
    gram, slope, B = gram / np.outer(norms, norms), slope / norms, B / norms[:, None]
    U, values, Vh = np.linalg.svd(B, full_matrices=False)
    rank = int(np.sum(values > _RANK_ROUNDING * values[0]))
    U, wanted = U[:, :rank], product @ Vh[:rank].T / values[:rank]
    system = np.block([[gram, U], [U.T, np.zeros((rank, rank))]])
    Y = np.linalg.solve(system, np.hstack([slope, wanted]).T)[: len(gram)].T
    return (Y + (wanted - Y @ U) @ U.T) / norms
