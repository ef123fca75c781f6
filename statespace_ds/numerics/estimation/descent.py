"""Levenberg-Marquardt steps within bounds, bent to follow the valleys of a bilinear model."""

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np
import scipy

from ..linalg.arrays import Array, Matrix, nonzero
from ..linalg.levenberg_marquardt import Progress, iterate
from .model.derivatives import trust_metric
from .objective import Point

# The problem is nearly linear, so the damping starts low. A step that fails costs much, so the
# damping falls slowly.
_FIRST_DAMPING, _EASING = 1e-5, 0.25
# A step that changes no FRF gets only this share of the damping, or the priors could not move it.
_GAUGE_SHARE = 1e-3
# A step that gains this share of what was expected needs no correction. Others get so many.
_STRAIGHT, _CORRECTIONS = 0.7, 3
# Changes of the set of bounds that hold a step.
_ACTIVE_SETS = 12


def steps(start: Point) -> Iterator[Progress[Point]]:
    """Each step that lowers the objective."""
    return iterate(start, _Quadratic, damping=_FIRST_DAMPING, negligible=1e-12, easing=_EASING)


@attrs.define(eq=False)
class _Quadratic:
    """The Gauss-Newton model about a point, scaled to a unit diagonal."""

    point: Point
    _factor: Array = attrs.field(init=False)
    _damping: float = attrs.field(init=False)
    _expected: float = attrs.field(init=False)

    @property
    def objective(self) -> float:
        return self.point.objective

    @cached_property
    def _scaled(self) -> tuple[Array, Array, Array]:
        matrix = self.point.curvature()
        scale = np.sqrt(nonzero(matrix.diagonal()))
        matrix /= scale
        matrix /= scale[:, None]
        np.fill_diagonal(matrix, 1)
        return matrix, self.point.gradient() / scale, scale

    @cached_property
    def _metric(self) -> Matrix:
        metric = trust_metric(self.point.estimate, self.point.weights).tocoo()
        metric.data /= self._scaled[2][metric.row] * self._scaled[2][metric.col]
        return metric

    def propose(self, damping: float) -> tuple[Array, float] | None:
        matrix, slope, _ = self._scaled
        damped, metric = matrix.copy(), self._metric
        shares = np.where(np.arange(len(slope)) < metric.shape[0], _GAUGE_SHARE, 1)
        np.fill_diagonal(damped, 1 + damping * shares)
        damped[metric.row, metric.col] += damping * metric.data
        try:
            self._factor = scipy.linalg.cholesky(damped.T, True, True, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        step = self._solve(slope)
        self._damping, self._expected = damping, -float(step @ (2 * slope + matrix @ step))
        return (step, self._expected) if self._expected >= 0 else None

    @np.errstate(over="ignore", invalid="ignore")  # a step that overflows is merely refused
    def evaluate(self, step: Array) -> tuple[Point, float]:
        """A shape's gain trades against its channel's, along a curve that a straight step leaves.

        So the step is solved for again, with the residuals that it really led to.
        """
        matrix, _, scale = self._scaled
        reached, aim = self.point.moved(step / scale), self.objective - self._expected
        for _ in range(_CORRECTIONS):
            if not -np.inf < self.objective - reached.objective < _STRAIGHT * self._expected:
                break
            step = self._solve(self.point.gradient(reached) / scale - matrix @ step)
            before, reached = reached, self.point.moved(step / scale)
            if reached.objective - aim > (before.objective - aim) / 2:
                reached = min(before, reached, key=lambda point: point.objective)
                break
        return reached, reached.objective

    def _solve(self, slope: Array) -> Array:
        """The parameters with bounds come last, so the factor's corner is their own problem."""
        estimate, solve = self.point.estimate, scipy.linalg.solve_triangular
        first, scale = estimate.places.lag[0], self._scaled[2]
        half = solve(self._factor, -slope, lower=True, check_finite=False)
        corner = self._factor[first:, first:]
        room = (
            (bound - estimate.parameters()[first:]) * scale[first:] for bound in estimate.bounds()
        )
        half[first:] = corner.T @ _within(corner @ corner.T, corner @ half[first:], *room)
        return np.asarray(solve(self._factor, half, trans="T", lower=True, check_finite=False))


def _within(matrix: Array, right: Array, lower: Array, upper: Array) -> Array:
    """About the x between the bounds that minimises ``x' matrix x - 2 right' x``.

    Those that leave the box are held at its wall, until their own slope would lead them back in.
    """
    x, best, least = np.zeros(len(right)), np.zeros(len(right)), 0.0
    held = (lower == 0) | (upper == 0)
    for _ in range(_ACTIVE_SETS):
        free = ~held
        wanted = right[free] - matrix[np.ix_(free, held)] @ x[held]
        x[free] = np.linalg.solve(matrix[np.ix_(free, free)], wanted)
        outside, pull = (x < lower) | (x > upper), right - matrix @ x
        x = np.clip(x, lower, upper)
        if (value := x @ (matrix @ x - 2 * right)) < least:
            best, least = x.copy(), value
        released = held & np.where(pull > 0, x < upper, x > lower) & (not outside.any())
        if not (outside | released).any():
            break
        held = (held | outside) & ~released
    return best
