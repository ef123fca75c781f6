"""Where another mode would help: a matched filter on the error, then forward selection."""

import numpy as np
import scipy

from ...linalg.arrays import Array
from ..lsfd import suggest_participations
from ..mlmm import MARGIN, bounded, ridge_for
from ..noise import power
from ..normal_equations import Sums, real_matrix, solve_scaled, split
from ..problem import LOWER, Fit, Problem
from .split_modes import overlap

_REACH = 3  # bins on either side of a trial pole
# Trial poles beyond the lines, in units of the nearest. The damped ones serve for what a real
# residual cannot follow, such as the damping of rigid-body motion.
_ABOVE = np.append(np.array([1.04, 1.2, 1.6, 3.0]) * (1j - 0.03), 0.8 * (1j - 1))
_BELOW = np.append(np.array([0.95, 0.75, 0.4]) * (1j - 0.03), 0.3 * (1j - 1))
_MOST_OUTSIDE_RANK = 8
# Overlaps of two poles: one peak of the scan, the same trial, and modes that can be added together.
_SAME_PEAK, _SAME_TRIAL, _APART = 0.25, 0.5, 0.1
_NEARLY_AS_MUCH = 0.05  # a smaller share of the best gain may be what that mode leaves at first
_NONE = np.zeros(0, dtype=complex)


def scan(problem: Problem, error: Array) -> tuple[Array, Array]:
    """Trial poles of every width, and about how much of the error each would explain.

    Lines are summed into bins that double in size, and a pole one bin wide is tried at each bin,
    so the whole scan takes time linear in the lines.
    """
    n_lines = len(problem.omega)
    weights = np.ascontiguousarray(problem.weights.reshape(-1, n_lines).T)
    target = np.ascontiguousarray(error.reshape(-1, n_lines).T) * weights
    centres, poles, scores = problem.omega, [], []
    while len(centres) > 2:
        count = len(centres)
        widths = np.gradient(centres)
        trials = [-0.7 * widths + 1j * centres]
        if count == n_lines:  # and peaks that fall between two lines
            trials.append(-0.15 * widths + 1j * (centres + widths / 2))
        bins = np.arange(count)[:, None] + np.arange(-_REACH, _REACH + 1)
        valid, bins = (bins >= 0) & (bins < count), bins.clip(0, count - 1)
        layout = (bins.ravel(), np.arange(count + 1) * bins.shape[1])
        for trial in trials:
            shape = valid / (1j * centres[bins] - trial[:, None])
            match = scipy.sparse.csr_array((shape.conj().ravel(), *layout)) @ target
            norm = scipy.sparse.csr_array((power(shape).ravel(), *layout)) @ weights
            poles.append(trial)
            scores.append((power(match) / (norm + 1e-300)).sum(axis=1))
        even = count // 2 * 2
        centres = (centres[:even:2] + centres[1:even:2]) / 2
        weights, target = weights[:even:2] + weights[1:even:2], target[:even:2] + target[1:even:2]
    if not poles:
        return np.zeros(0, dtype=complex), np.zeros(0)
    return np.concatenate(poles), np.concatenate(scores)


def error_peaks(problem: Problem, error: Array, count: int, tried: Array = _NONE) -> Array:
    """The best distinct peaks of the scan, apart from those that were tried in vain."""
    poles, scores = scan(problem, error)
    for pole in tried:
        scores[overlap(poles, pole) > _SAME_TRIAL] = 0
    peaks: list[Array] = []
    while len(peaks) < count and scores.any():
        peaks.append(poles[scores.argmax()])
        scores[overlap(poles, peaks[-1]) > _SAME_PEAK] = 0
    return np.array(peaks, dtype=complex)


def propose(
    problem: Problem, fit: Fit, most: int, tried: Array = _NONE, *, inside: bool = True
) -> tuple[Array, Array, Array]:
    """Up to ``most`` new poles with their participations and gains, the best first.

    This is forward selection: each gain allows for the shapes of all the modes before it to adapt.
    Poles after the first are apart from each other, and gain nearly as much. There are trial poles
    above the band, below it unless the structure is grounded, and on request ``inside`` it.
    """
    peaks = error_peaks(problem, fit.error, 2 * most + 4, tried) if inside else _NONE
    peaks = bounded(problem, peaks)
    below = LOWER in problem.powers
    outside = np.append(problem.band[1] * _ABOVE, problem.band[0] * _BELOW if below else [])
    outside = bounded(problem, outside[np.abs(outside) > MARGIN * problem.decay])
    # What lies outside has many shapes, so each of those poles is tried with several.
    rank = min(len(fit.participations), _MOST_OUTSIDE_RANK)
    trials = np.append(peaks, np.tile(outside, rank))
    direction = np.append(np.full(len(peaks), -1), np.arange(rank).repeat(len(outside)))
    suggested = np.hstack(
        [
            suggest_participations(problem, peaks, fit.error),
            suggest_participations(problem, outside, fit.error, rank),
        ]
    )
    poles = np.concatenate([fit.poles, trials])
    participations = np.hstack([fit.participations, suggested])
    matrix, right = _shape_equations(problem, poles, participations, fit)
    parts = right.shape[1] // len(poles)
    old, new = slice(parts * fit.n_modes), slice(parts * fit.n_modes, None)
    adapted = solve_scaled(matrix[:, old, old], matrix[:, old, new])
    jitter = 1e-11 * matrix[:, new, new] * np.eye(parts * len(trials))
    matrix = matrix[:, new, new] - matrix[:, new, old] @ adapted + jitter
    right = right[:, new] - np.einsum("onk,on->ok", adapted, right[:, old])

    chosen: list[int] = []
    gains: list[float] = []
    allowed = np.ones(len(trials), dtype=bool)
    while len(chosen) < most and allowed.any():
        pulls = right.reshape(len(right), -1, parts, 1)
        blocks = _diagonal_blocks(matrix, parts)
        gain = np.where(allowed, (pulls * solve_scaled(blocks, pulls)).sum(axis=(0, 2, 3)), -np.inf)
        best = int(gain.argmax())
        if chosen and gain[best] < _NEARLY_AS_MUCH * gains[0]:
            break
        chosen.append(best)
        gains.append(gain[best])
        if direction[best] < 0:
            allowed &= overlap(trials, trials[best]) < _APART
        else:
            allowed &= direction != direction[best]
        at = slice(parts * best, parts * (best + 1))
        taken = solve_scaled(blocks[:, best], matrix[:, at])
        right = right - np.einsum("onk,on->ok", taken, right[:, at])
        matrix = matrix - matrix[:, :, at] @ taken + jitter
    return trials[chosen], suggested[:, chosen], np.array(gains)


def losses(problem: Problem, fit: Fit) -> Array:
    """How much the cost rises without each mode, when only the others' shapes adapt."""
    matrix, _ = _shape_equations(problem, fit.poles, fit.participations, fit)
    parts = matrix.shape[1] // fit.n_modes
    shapes = split(fit.shapes)[:, _by_mode(problem, fit.n_modes)].reshape(len(matrix), -1, parts, 1)
    blocks = _diagonal_blocks(solve_scaled(matrix, np.eye(matrix.shape[1])), parts)
    return (shapes * solve_scaled(blocks, shapes)).sum(axis=(0, 2, 3))


def _by_mode(problem: Problem, count: int) -> Array:
    """The free parts of a shape, with those of each mode side by side."""
    return np.arange(2 * count)[problem.shape_parts(count)].reshape(-1, count).T.ravel()


def _shape_equations(
    problem: Problem, poles: Array, participations: Array, fit: Fit
) -> tuple[Array, Array]:
    sums = Sums(problem, poles, problem.weights * fit.error, 1, ridge_for(problem, fit.cost))
    order = _by_mode(problem, len(poles))
    kernel = sums.summed(0, participations, participations, axis=1)
    matrix = real_matrix(kernel)[:, order[:, None], order]
    return matrix, split((participations.conj() * sums.products[0]).sum(axis=1))[:, order]


def _diagonal_blocks(matrix: Array, size: int) -> Array:
    count = matrix.shape[1] // size
    return np.einsum("omamb->omab", matrix.reshape(len(matrix), count, size, count, size))
