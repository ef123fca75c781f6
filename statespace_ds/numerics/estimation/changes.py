"""Structures near the present one that may fit better: with more modes or dampers, or fewer.

Each proposal is judged in the quadratic model, where all the other parameters may make up for it.
"""

import attrs
import numpy as np

from ..identification.noise import power
from ..linalg.arrays import Array, nonzero
from .model.channels import mixed
from .model.derivatives import at_dampers
from .model.estimate import Estimate
from .model.structure import Structure
from .objective import Point
from .posterior import Posterior

# A trial that the other parameters can replace up to this share is no new mode.
_REPLACED = 1e-9
# Shares of a proposed step that are tried, since the quadratic model may hold for only a part.
_SHARES = (1.0, 0.3, 0.05)
# A new damper takes at least the first and at most the second share of a mode's own damping.
_DAMPER_SHARES = 0.1, 0.8


def with_more_modes(point: Point, trials: Structure, prices: Array) -> Estimate:
    """With the trial modes that gain their prices, chosen one after the other."""
    estimate = point.estimate
    wide = point.problem.at(estimate.with_structure(estimate.structure.joined(trials)))
    places, count = wide.estimate.places, len(estimate.structure)
    wide.deviations[places.shapes[count:]] = np.inf  # or the prior would outweigh so tiny a mode
    matrix, slope = wide.curvature(), wide.gradient()
    new = [places.shapes, places.dampers, places.stiffness, places.loss]
    old = np.setdiff1d(np.arange(len(slope)), np.concatenate([x[count:].ravel() for x in new]))
    # A residue grows by the share a if its shape grows by a / 2.
    along = np.zeros((len(slope), len(trials)))
    along[places.shapes[count:], np.c_[: len(trials)]] = trials.shapes / 2
    cross = matrix @ along
    posterior = Posterior.of(point, matrix[np.ix_(old, old)])
    making_up = posterior.solve(np.column_stack([cross[old], slope[old]]))
    own = along.T @ cross
    own += np.diag(_REPLACED * own.diagonal()) - cross[old].T @ making_up[:, :-1]
    pulls = cross[old].T @ making_up[:, -1] - slope @ along
    chosen, sizes = _forward_selection(own, pulls, prices)
    if not len(chosen):
        return estimate
    step, trials = -making_up[:, chosen] @ sizes, trials.take(chosen)

    def partly(share: float) -> Estimate:
        moved = point.moved(share * step).estimate
        grown = attrs.evolve(trials, shapes=trials.shapes * np.sqrt(share * sizes)[:, None])
        return moved.with_structure(moved.structure.joined(grown))

    return min(map(partly, _SHARES), key=lambda each: point.problem.at(each).cost)


def _forward_selection(matrix: Array, pulls: Array, prices: Array) -> tuple[Array, Array]:
    """The columns whose positive factors each lower ``x' matrix x - 2 pulls' x`` by their price."""
    scale = np.sqrt(nonzero(matrix.diagonal()))
    matrix, pulls = matrix / np.outer(scale, scale), pulls / scale
    chosen, sizes, gained = np.zeros(0, dtype=int), np.zeros(0), 0.0
    while True:
        options = []
        for column in np.setdiff1d(np.flatnonzero(matrix.diagonal() > 0), chosen):
            own = np.append(chosen, column)
            factors = np.linalg.solve(matrix[np.ix_(own, own)], pulls[own])
            if np.all(factors > 0):
                options.append((factors @ pulls[own] - prices[own].sum(), own, factors))
        if not options or (best := max(options, key=lambda x: x[0]))[0] <= gained:
            return chosen, sizes / scale[chosen]
        gained, chosen, sizes = best


def with_more_dampers(point: Point, count: int) -> Estimate:
    """With dampers along which the error asks most for damping that couples the modes."""
    estimate, modes = point.estimate, point.estimate.structure
    weighted, left, right = at_dampers(estimate, point.weights * point.error)
    own, weights = estimate.receptances, point.weights
    slope = np.empty((len(modes),) * 2)
    for at, function in enumerate(own * estimate.s * estimate.delay):
        slope[at] = np.vecdot(mixed(left.T[[at]], right.T, weighted)[0], own * function).real
    by_frf = weights.mean(axis=2)
    by_line = np.mean(weights / nonzero(by_frf)[..., None], axis=(0, 1)) * power(estimate.s)
    sensors, impacts = estimate.channels.split(estimate.seen**2)
    curvature = (power(own) * by_line @ power(own).T) * (sensors.T @ by_frf @ impacts)
    spare = (modes.loss - modes.limits[:, 2]) * modes.damping_by_loss * ~modes.slow
    # As correlations, and the less the more doubtful they are.
    scale = np.sqrt(np.outer(spare, spare))
    wanted = (slope + slope.T) * scale / (1 + (curvature + curvature.T) * scale**2)
    np.fill_diagonal(wanted, 0)
    values, vectors = np.linalg.eigh(wanted.clip(-1, 1))
    shares = vectors[:, -count:] * np.sqrt(np.maximum(values[-count:], _DAMPER_SHARES[0]))
    shares /= np.maximum(
        np.linalg.norm(shares, axis=1, keepdims=True) / _DAMPER_SHARES[1] ** 0.5, 1
    )
    dampers = shares * np.sqrt(spare)[:, None]
    loss = modes.loss - np.sum(dampers**2, axis=1) / modes.damping_by_loss
    dampers = np.hstack([modes.dampers, dampers])
    return estimate.with_structure(attrs.evolve(modes, dampers=dampers, loss=loss))


def with_fewer_modes(posterior: Posterior, prices: Array, most: int) -> tuple[Estimate, Array]:
    """Without the modes that do not gain their prices, weakest first, and which those are."""
    point, scale = posterior.point, posterior.scale
    modes, places = point.estimate.structure, point.estimate.places
    blocks = np.column_stack([places.shapes, places.dampers, places.stiffness, places.loss])
    wanted = np.zeros(blocks.shape)
    wanted[:, : modes.shapes.shape[1]] = -modes.shapes / 2 * scale[places.shapes]
    covariance, step = posterior.scaled_covariance.copy(), np.zeros(len(scale))
    left = np.flatnonzero(prices)
    gone: list[int] = []
    while len(left) and len(gone) < min(most, len(modes) - 1):
        own, missing = blocks[left], wanted[left] - step[blocks[left]]
        inverses = np.linalg.inv(covariance[own[:, :, None], own[:, None]])
        losses = np.einsum("ma,mab,mb->m", missing, inverses, missing)
        if losses[at := np.argmin(losses / prices[left])] > prices[left[at]]:
            break
        gain = covariance[:, own[at]] @ inverses[at]
        step += gain @ missing[at]
        covariance -= gain @ covariance[own[at]]
        gone, left = [*gone, left[at]], np.delete(left, at)
    kept = np.setdiff1d(np.arange(len(modes)), gone)
    options = [point.moved(share * step / scale).estimate for share in (1, 0)[: 1 + bool(gone)]]
    options = [each.with_structure(each.structure.take(kept)) for each in options]
    return min(options, key=lambda each: point.problem.at(each).cost), np.array(gone, dtype=int)
