"""ML-MM: the maximum-likelihood fit of a modal model, by Levenberg-Marquardt.

The estimator is that of El-Kafafy, De Troyer, Peeters and Guillaume (Mech. Syst. Signal Process.
39, 2013). Only poles and participations are iterated on; LSFD gives all that is linear.
"""

from collections.abc import Callable
from itertools import islice

import attrs
import numpy as np

from ..linalg.arrays import Array
from ..linalg.levenberg_marquardt import damped_solution, iterate
from .gauss_newton import equations
from .lsfd import normalized, solve_shapes
from .normal_equations import merge
from .problem import Fit, Problem

# Relative errors at which a fit is done, and at which slow progress is no longer worth having.
_EXACT, _NEARLY_EXACT = 1e-11, 1e-6
_SLOW_PROGRESS = 0.02  # of the cost, in one step
_AT_BOUND = 1e-9  # a coordinate this near its bound differs from it by rounding
# How far outside the lines a pole may settle, as a factor on frequency.
_REACH_BELOW, _REACH_ABOVE = 100.0, 8.0
MARGIN = 1.02  # and how near to them it may come, when it has to stay outside
# Bounds on decay rate over damped frequency: damping ratios of 1e-10 and 0.99.
_SLOPES = (1e-10, 7.0)
# A mode with the energy of the whole data costs this fraction of the error.
_RIDGE = 1e-3
# So does an out-of-band pole that is e times too far away, or e times too lightly damped.
_STRAY = 1e-3
_USUAL_DAMPING = 0.02
_BEYOND_WINDOW = 1.001  # the least apparent decay, over that of an exponential window
# The least decay of a pole among penalty lines, over its distance from the band.
PENALTY_WIDTH = 0.3
# The least and most that one step multiplies a frequency by, and a damping.
_STEP_FACTORS = ((0.6, 0.1), (1.6, 5.0))


def ridge_for(problem: Problem, cost: float) -> float:
    """In proportion to the error, so that exact data is fitted exactly."""
    return _RIDGE * min(cost / problem.energy, 1.0) if problem.energy else 0.0


def _coordinates(poles: Array) -> Array:
    """The logarithms of the natural frequencies, then those of decay over damped frequency."""
    angles = np.arctan2(np.abs(poles.real), np.abs(poles.imag))
    return np.log(np.concatenate([np.abs(poles), np.tan(angles).clip(*_SLOPES)]))


def _poles(coordinates: Array) -> Array:
    sizes, slopes = np.exp(coordinates).reshape(2, -1)
    return sizes * (1j - slopes) / np.hypot(1, slopes)


@attrs.frozen(eq=False)
class _Prior:
    """Weak penalties for what the data leaves open. All vanish with the error.

    The band says little about the damping of a pole outside it, and left alone such a pole
    drifts to the axis, where it would ring in every transient.
    """

    ridge: float
    low: Array
    high: Array
    stiffness: Array

    @classmethod
    def around(cls, problem: Problem, fit: Fit) -> "_Prior":
        count, inside = fit.n_modes, problem.is_inside(fit.poles)
        slopes = _coordinates(fit.poles)[count:]
        usual = np.median(slopes[inside]) if inside.any() else np.log(_USUAL_DAMPING)
        low = np.repeat([np.log(problem.band[0]), min(usual, np.log(_USUAL_DAMPING))], count)
        high = np.repeat([np.log(problem.band[1]), np.inf], count)
        stiffness = np.where(inside, 0.1 / problem.data.size, _STRAY) * fit.cost
        return cls(ridge_for(problem, fit.cost), low, high, np.tile(stiffness, 2))

    def excess(self, poles: Array) -> Array:
        coordinates = _coordinates(poles)
        return coordinates - coordinates.clip(self.low, self.high)

    def objective(self, fit: Fit) -> float:
        penalty = self.stiffness @ self.excess(fit.poles) ** 2
        return fit.cost + self.ridge * float(fit.energies.sum()) + float(penalty)


def refine_modes(
    problem: Problem,
    fit: Fit,
    *,
    tolerance: float = 1e-6,
    iterations: int = 100,
    move: bool = True,
    confine: bool = False,
    advance: Callable[[int], object] = lambda count: None,
) -> Fit:
    """The fit after iterating until a step gains less than ``tolerance`` of the cost.

    Poles stay stable. Unless ``move``, they stay as they are, and only participations change.
    With ``confine``, those outside the lines stay outside.
    """
    if not fit.n_modes or fit.cost <= _EXACT**2 * problem.energy:
        return fit
    bounds = _frequency_bounds(problem, fit.poles, confine) if move else None
    prior, prior_cost = _Prior.around(problem, fit), fit.cost

    def linearize(point: Fit) -> _Linearization:
        nonlocal prior, prior_cost
        if point.cost < prior_cost / 2:
            prior, prior_cost = _Prior.around(problem, point), point.cost
        return _Linearization(problem, point, prior, bounds)

    steps = iterate(fit, linearize, negligible=0.1 * tolerance)
    for fit, before, gain, expected in islice(steps, iterations):
        advance(1)
        if fit.cost < _NEARLY_EXACT**2 * problem.energy:
            tolerance = max(tolerance, _SLOW_PROGRESS)
        if fit.cost <= _EXACT**2 * problem.energy or max(gain, expected / 10) < tolerance * before:
            break
    return fit


def _frequency_bounds(problem: Problem, poles: Array, confine: bool) -> tuple[Array, Array]:
    """The lowest and the highest natural frequency that each pole may move to."""
    sizes, (bottom, top) = np.abs(poles), problem.band
    lowest = np.minimum(max(bottom / _REACH_BELOW, MARGIN * problem.decay), sizes)
    highest = np.maximum(top * _REACH_ABOVE, sizes)
    if confine:
        lowest = np.where(sizes > top, np.minimum(top * MARGIN, sizes), lowest)
        highest = np.where(sizes < bottom, np.maximum(bottom / MARGIN, sizes), highest)
    return lowest, highest


def _least_slopes(problem: Problem, sizes: Array) -> Array:
    """A pole decays faster than the window does, and is too wide to hide between penalty lines."""
    decay = np.full(len(sizes), _BEYOND_WINDOW * problem.decay)
    if problem.omega[-1] > problem.band[1]:
        decay += PENALTY_WIDTH * np.maximum(sizes - problem.band[1], 0)
    return np.tan(np.arcsin(np.minimum(decay / sizes, 1))).clip(*_SLOPES)


def bounded(problem: Problem, poles: Array) -> Array:
    """The nearest poles in the upper half-plane with the damping that the problem demands."""
    logs, slopes = _coordinates(poles).reshape(2, -1)
    return _poles(np.append(logs, np.maximum(slopes, np.log(_least_slopes(problem, np.exp(logs))))))


class _Linearization:
    """The Gauss-Newton equations at one fit, with the prior, in the unknowns that are free."""

    def __init__(
        self, problem: Problem, fit: Fit, prior: _Prior, bounds: tuple[Array, Array] | None
    ) -> None:
        if bounds:  # on the frequencies; now on both coordinates
            lowest = np.append(bounds[0], _least_slopes(problem, np.abs(fit.poles)))
            bounds = np.log(lowest), np.log(np.append(bounds[1], np.full(fit.n_modes, _SLOPES[1])))
        self.problem, self.fit, self.prior, self.bounds = problem, fit, prior, bounds
        self.objective = prior.objective(fit)
        count, n_inputs = fit.n_modes, len(fit.participations)
        blocks, gradient, strength = equations(problem, fit, prior.ridge)
        self.at_poles = at = slice(2 * count * n_inputs, 2 * count * (n_inputs + 1))
        self.coordinates, self.size = _coordinates(fit.poles), len(gradient)
        # A pole's relative change is real for its frequency, and imaginary for its angle.
        slopes, excess = np.exp(self.coordinates[count:]), prior.excess(fit.poles)
        chain, stiffness = np.ones(self.size), np.zeros(self.size)
        chain[at][count:] = slopes / (1 + slopes**2)
        stiffness[at] = prior.stiffness * (excess != 0)
        gradient *= chain
        gradient[at] -= prior.stiffness * excess
        diagonal = np.concatenate([np.diag(block) for block in blocks]) * chain**2 + stiffness

        groups = np.ones((self.size // (2 * count), 2, count), dtype=bool)
        if len(blocks) == 1 or n_inputs == 1:
            groups[strength.argmax(axis=0), :, np.arange(count)] = False  # a mode's scale is open
        if problem.proportional:
            groups[:n_inputs, 1] = groups[n_inputs + 1 :, 0] = False
        free = groups.ravel()
        low, high = bounds or (self.coordinates, self.coordinates)
        room = np.where(gradient[at] > 0, high - self.coordinates, self.coordinates - low)
        free[at] = (room > _AT_BOUND) & ~np.tile(problem.is_held(fit.poles), 2)
        free &= diagonal > 0

        self.systems = []
        for start, block in zip(range(0, self.size, len(blocks[0])), blocks, strict=True):
            if len(own := np.flatnonzero(free[start : start + len(block)])):
                places = start + own
                scale = 1 / np.sqrt(diagonal[places])
                matrix = block[np.ix_(own, own)] * np.outer(*[scale * chain[places]] * 2)
                np.fill_diagonal(matrix, 1)
                self.systems.append((places, scale, matrix, gradient[places] * scale))

    def propose(self, damping: float) -> tuple[Array, float] | None:
        change, expected = np.zeros(self.size), 0.0
        for places, scale, matrix, gradient in self.systems:
            if (solution := damped_solution(matrix, gradient, damping)) is None:
                return None
            change[places] = solution * scale
            expected += float(solution @ (gradient + damping * solution))
        return change, expected

    def evaluate(self, step: Array) -> tuple[Fit, float]:
        count, poles = self.fit.n_modes, self.fit.poles
        if self.bounds:
            factors = (1 + step[self.at_poles]).clip(*np.repeat(_STEP_FACTORS, count, axis=1))
            coordinates = (self.coordinates + np.log(factors)).clip(*self.bounds)
            poles = bounded(self.problem, _poles(coordinates))
        moves = merge(step[: self.at_poles.start].reshape(-1, 2 * count))
        participations = normalized(self.fit.participations + moves)
        trial = solve_shapes(self.problem, poles, participations, self.prior.ridge)
        return trial, self.prior.objective(trial)
