"""What the fit minimises: the robust misfit and the priors, as minus twice a log-probability."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from ..linalg.arrays import Array, nonzero
from .derivatives import Sample, curvature, gradient
from .estimate import Estimate
from .noise import Noise, robust_cost, robust_weights
from .structure import HELD, stiffness_at

# A point's channel bends away from it by this share of its motion at first, and by no less than
# the second share later on.
_FIRST_BENDING, _LEAST_BENDING = 0.05, 1e-3

# Knowledge of the shapes: residuals in standard deviations, and their ``(residual, mode,
# coordinate)`` derivatives.
Knowledge = Callable[[Estimate], tuple[Array, Array]]


@attrs.frozen(eq=False)
class Problem:
    """The data with its noise, and the usual size of a mass-normalised shape at each coordinate."""

    noise: Noise
    sizes: Array
    knowledge: Knowledge | None = None

    def at(self, estimate: Estimate) -> "Point":
        """A shape is drawn back only if it is too large, or the gains would grow to shrink it."""
        deviations, values = self._deviations(estimate), estimate.parameters()
        centres, own = np.zeros(len(values)), estimate.places.shapes[:, : len(self.sizes)]
        centres[own] = np.clip(values[own], -deviations[own], deviations[own])
        return Point(self, estimate, centres, deviations)

    def _deviations(self, estimate: Estimate) -> Array:
        """Of each parameter's prior.

        A mode is about as large as the FRFs at most, which matters only where the data is silent.
        A slow one has little stiffness and damping. Each channel has its tolerances.
        """
        modes, places = estimate.structure, estimate.places
        deviations = np.full(len(estimate.parameters()), np.inf)
        heights = np.abs(estimate.receptances * estimate.s**2).mean(axis=1, keepdims=True)
        shapes = np.zeros(modes.shapes.shape)
        shapes[:, : len(self.sizes)] = self.sizes / np.sqrt(heights)
        deviations[places.shapes] = shapes + _bending_deviations(estimate)
        deviations[places.errors] = estimate.channels.tolerances[estimate.adjustable]
        deviations[places.stiffness[modes.slow]] = stiffness_at(HELD * estimate.low)
        deviations[places.loss[modes.slow]] = estimate.low
        return deviations


def _bending_deviations(estimate: Estimate) -> Array:
    """A point bends in each mode by about as much as it was last found to."""
    channels, shapes = estimate.channels, estimate.structure.shapes
    deviations = np.zeros(shapes.shape)
    for point in np.unique(channels.points[channels.bending.any(axis=1)]):
        bent = channels.bending[channels.points == point].any(axis=0)
        rigid = channels.embedding[channels.points == point].any(axis=(0, 1))
        motion, found = (np.sqrt(np.mean(shapes[:, x] ** 2, axis=1)) for x in (rigid, bent))
        found = np.where(found > 0, found, _FIRST_BENDING * motion)
        deviations[:, bent] = nonzero(np.hypot(found, _LEAST_BENDING * motion))[:, None]
    return deviations


@attrs.frozen(eq=False)
class Point:
    """An estimate in a problem, with the objective and half of its derivatives."""

    problem: Problem
    estimate: Estimate
    centres: Array
    deviations: Array

    def moved(self, step: Array) -> "Point":
        """After a step of the parameters, which ends at their bounds."""
        values, first = self.estimate.parameters() + step, self.estimate.places.lag[0]
        values[first:] = np.clip(values[first:], *self.estimate.bounds())
        if self.problem.noise.measured:
            # A damper must not bring back the slow creep that each mode's own limit rules out.
            places, most = self.estimate.places, self.estimate.structure.limits[:, 3]
            creep = np.sum(values[places.dampers] ** 2, axis=1) / values[places.stiffness]
            values[places.dampers] /= np.sqrt(np.maximum(creep / most, 1))[:, None]
        return attrs.evolve(self, estimate=self.estimate.with_parameters(values))

    def reweighed(self, anew: bool = False) -> "Point":
        """With the misfit that this point leaves, and on request with the noise found anew."""
        noise = self.problem.noise
        if anew and noise.measured:
            noise = attrs.evolve(Noise.of(noise.measurement, self.error), weights=noise.weights)
        return attrs.evolve(self.problem, noise=noise.given(self.error)).at(self.estimate)

    @property
    def response(self) -> Array:
        return self.error + self.problem.noise.data

    @cached_property
    def error(self) -> Array:
        error = self.estimate.response()
        error -= self.problem.noise.data
        return error

    @cached_property
    def _squares(self) -> Array:
        squares = np.abs(self.error)
        squares *= squares
        squares *= self.problem.noise.precision
        return squares

    @cached_property
    def cost(self) -> float:
        """Of the data and of the channels' errors, by which structures of any size compare."""
        noise, errors = self.problem.noise, self._standardized[self.estimate.places.errors]
        return 2 * robust_cost(self._squares, noise.outlier) / noise.repeats + robust_cost(errors**2)

    @cached_property
    def objective(self) -> float:
        others = np.delete(self._standardized, self.estimate.places.errors)
        total = self.cost + others @ others + robust_cost(self._known[0] ** 2)
        return float(total) if np.isfinite(total) else np.inf

    @cached_property
    def _standardized(self) -> Array:
        return (self.estimate.parameters() - self.centres) / self.deviations

    @cached_property
    def _known(self) -> tuple[Array, Array]:
        size = self.estimate.structure.shapes.size
        if self.problem.knowledge is None:
            return np.zeros(0), np.zeros((0, size))
        residuals, slopes = self.problem.knowledge(self.estimate)
        return residuals, slopes.reshape(len(residuals), size)

    @cached_property
    def weights(self) -> Array:
        """Of each squared error, for least squares with the gradient of the robust loss."""
        noise = self.problem.noise
        return noise.precision * (2 / noise.repeats) * robust_weights(self._squares, noise.outlier)

    @cached_property
    def prior_precision(self) -> Array:
        precision, errors = self.deviations**-2.0, self.estimate.places.errors
        precision[errors] *= robust_weights(self._standardized[errors] ** 2)
        return precision

    def gradient(self, at: "Point | None" = None) -> Array:
        """With this point's slopes and weights, and the residuals ``at`` it or at another."""
        at, (own, slopes) = at or self, self._known
        total = gradient(self.estimate, self.weights * at.error)
        total[: slopes.shape[1]] += (robust_weights(own**2) * at._known[0]) @ slopes
        return total + self.prior_precision * (at.estimate.parameters() - self.centres)

    def curvature(self) -> Array:
        """The Gauss-Newton matrix, which is also the precision of the posterior."""
        matrix = curvature(self.estimate, self.weights, Sample.of(self.estimate, self.weights))
        residuals, slopes = self._known
        if (used := np.flatnonzero(slopes.any(axis=0))).size:
            slopes = slopes[:, used]
            matrix[np.ix_(used, used)] += slopes.T * robust_weights(residuals**2) @ slopes
        matrix.flat[:: len(matrix) + 1] += self.prior_precision
        return matrix
