"""What the fit minimises: the robust misfit and the priors, as minus twice a log-probability."""

from collections.abc import Callable
from functools import cached_property

import attrs
import numpy as np

from ..linalg.arrays import Array, nonzero
from .model.channels import GAIN
from .model.derivatives import Sample, curvature, gradient
from .model.estimate import Estimate
from .model.structure import HELD, stiffness_at
from .noise import OUTLIER, Noise, robust_cost, robust_weights

# Beyond this multiple of the band's top, a mode stands for many, and bends a point no more. The
# slowest elastic ones bend it by the second share of what it bends at the top.
_FASTEST_BENDING, _STATIC_BENDING = 3.0, 0.1
# More tolerances than any error has.
_NEVER = 1e3

# Knowledge of the shapes: residuals in standard deviations, and their ``(residual, mode,
# coordinate)`` derivatives.
Knowledge = Callable[[Estimate], tuple[Array, Array]]


@attrs.frozen(eq=False)
class Problem:
    """The data with its noise, and the usual size of a mass-normalised shape at each coordinate.

    ``bending`` is the share by which the points bend at the top of the band.
    """

    noise: Noise
    sizes: Array
    bending: float = 0.0
    knowledge: Knowledge | None = None

    def at(self, estimate: Estimate) -> "Point":
        """With the centre and the deviation of each parameter's prior.

        A mode is about as large as the FRFs at most, which matters only where the data is silent.
        Where it is both hit and sensed, nothing need draw it back. A slow mode has little stiffness
        and damping. Each channel has its tolerances.
        """
        modes, places, values = estimate.structure, estimate.places, estimate.parameters()
        centres, deviations = np.zeros(len(values)), np.full(len(values), np.inf)
        heights = np.abs(estimate.receptances * estimate.s**2).mean(axis=1, keepdims=True)
        own = places.shapes[:, : len(self.sizes)]
        deviations[own] = self.sizes / np.sqrt(heights)
        own = own[:, estimate.channels.shared[: len(self.sizes)]]
        centres[own] = values[own]
        deviations[places.errors] = estimate.channels.tolerances[estimate.adjustable]
        deviations[places.stiffness[modes.slow]] = stiffness_at(
            modes.rates[modes.slow].clip(min=HELD * estimate.low)
        )
        deviations[places.loss[modes.slow]] = estimate.low
        for rigid, bent in estimate.channels.bent_groups():
            rigid, bent = places.shapes[:, rigid], places.shapes[:, bent]
            motion = nonzero(np.linalg.norm(values[rigid], axis=1, keepdims=True))
            deviations[bent] = self._bent_shares(estimate) * motion / np.sqrt(rigid.shape[1])
        return Point(self, estimate, centres, deviations)

    def _bent_shares(self, estimate: Estimate) -> Array:
        """Inertia bends a point, so that grows with the square of a mode's frequency."""
        rates = estimate.structure.rates.clip(max=_FASTEST_BENDING)
        return self.bending * np.hypot(rates**2, _STATIC_BENDING)[:, None]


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
        if anew and noise.measured and not noise.known:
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
        misfit = 2 * robust_cost(self._squares, noise.outlier) / noise.repeats
        return misfit + robust_cost(errors**2, self._fault)

    @cached_property
    def objective(self) -> float:
        others = np.delete(self._standardized, self.estimate.places.errors)
        total = self.cost + others @ others + self._known[0] @ self._known[0]
        return float(total) if np.isfinite(total) else np.inf

    @property
    def _fault(self) -> float:
        """From how many tolerances on an error is let go. It would mimic bending, or a load."""
        return _NEVER if self.problem.bending or self.estimate.load else OUTLIER

    @cached_property
    def _standardized(self) -> Array:
        return (self.estimate.parameters() - self.centres) * self._gains / self.deviations

    @cached_property
    def _gains(self) -> Array:
        """A shape counts as the channels show it, or their gains would grow to shrink it."""
        estimate, factors = self.estimate, np.ones(len(self.deviations))
        factors[estimate.places.shapes] = np.exp(
            estimate.channels.gain_powers @ estimate.errors[:, GAIN]
        )
        return factors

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
        precision, errors = (self._gains / self.deviations) ** 2, self.estimate.places.errors
        precision[errors] *= robust_weights(self._standardized[errors] ** 2, self._fault)
        return precision

    def gradient(self, at: "Point | None" = None) -> Array:
        """With this point's slopes and weights, and the residuals ``at`` it or at another."""
        at, slopes = at or self, self._known[1]
        total = gradient(self.estimate, self.weights * at.error)
        total[: slopes.shape[1]] += at._known[0] @ slopes
        estimate, by_errors = self.estimate, np.zeros(self.estimate.errors.shape)
        squares = (at._standardized * self._standardized)[estimate.places.shapes].sum(axis=0)
        by_errors[:, GAIN] = squares @ estimate.channels.gain_powers
        total[estimate.places.errors] += by_errors[estimate.adjustable]
        return total + self.prior_precision * (at.estimate.parameters() - self.centres)

    def curvature(self) -> Array:
        """The Gauss-Newton matrix, which is also the precision of the posterior."""
        matrix = curvature(self.estimate, self.weights, Sample.of(self.estimate, self.weights))
        slopes = self._known[1]
        if (used := np.flatnonzero(slopes.any(axis=0))).size:
            slopes = slopes[:, used]
            matrix[np.ix_(used, used)] += slopes.T @ slopes
        matrix.flat[:: len(matrix) + 1] += self.prior_precision
        return matrix
