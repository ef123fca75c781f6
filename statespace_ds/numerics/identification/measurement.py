"""Measured FRFs with what is known of their noise, and the weights that follow from it."""

from functools import cached_property

import attrs
import numpy as np

from ..linalg.arrays import Array, nonzero
from .flaws.pole_per_frf import MOST_DRIFT, Drift
from .noise import completed, envelope, estimate_variance, misfit_variance, power, trend
from .problem import Problem

_CACHED_VALUES = 2**15  # the noise is estimated on runs of outputs that stay in the cache


@attrs.frozen(eq=False)
class Measurement:
    """Receptances as ``(output, input, line)``, and the kind of model to fit to them.

    ``variance`` need only be right up to one factor, and is zero where it is unknown. ``weights``
    are the ones to minimise with, if not those of the noise.
    """

    omega: Array
    data: Array
    variance: Array | None = None
    weights: Array | None = None
    n_shared: int = 0
    proportional: bool = False
    decay: float = 0.0  # of an exponential window
    grounded: bool = False  # whether a free mass is ruled out
    force_axis: int | None = None  # of the data; None where forces are mixed
    drifts: tuple[Drift, ...] = ()  # the resonances whose frequency differs from FRF to FRF
    sensor_drift: bool = False  # whether sensor drift rules the lines below these

    @cached_property
    def level(self) -> Array:
        return envelope(self.omega, self.data)

    @cached_property
    def copies(self) -> Array:
        """How often each FRF stands in the data: twice off the diagonal of the shared DOFs."""
        copies = np.ones((*self.data.shape[:2], 1))
        copies[: self.n_shared, : self.n_shared, 0] = 2 - np.eye(self.n_shared)
        return copies

    @cached_property
    def counts(self) -> Array:
        """The number of independent complex values in each FRF."""
        counts = self.data != 0
        if self.variance is not None:
            counts &= np.isfinite(self.variance)
        return counts.sum(axis=-1) / self.copies[..., 0]

    @property
    def _drifting(self) -> tuple[float, ...]:
        return tuple(drift.frequency for drift in self.drifts)

    @property
    def parameters_per_mode(self) -> int:
        n_outputs, n_inputs, _ = self.data.shape
        entries = n_outputs + n_inputs - max(self.n_shared, 1)
        return 2 + entries * (1 if self.proportional else 2)

    @property
    def most_modes(self) -> int:
        """How many modes the data can determine, beside two residual terms."""
        n_outputs, n_inputs, n_lines = self.data.shape
        values = (2 * n_lines - 2) * (1 / self.copies).sum()
        by_output = (2 * n_lines - 2) * min(n_outputs, n_inputs) // (1 if self.proportional else 2)
        return int(min(values // self.parameters_per_mode, by_output))

    def noise(self, error: Array) -> Array:
        """The variance of each value, given what a model leaves of the data."""
        estimate = np.empty(self.data.shape)
        step = max(1, _CACHED_VALUES // self.data[0].size)
        for rows in (slice(start, start + step) for start in range(0, len(error), step)):
            parts = self.data[rows], error[rows], self.level[rows]
            estimate[rows] = estimate_variance(self.omega, *parts)
        return estimate if self.variance is None else completed(self.variance, estimate, self.level)

    def by_noise(
        self, error: Array, noise: Array, powers: tuple[int, ...], robust: bool
    ) -> Problem:
        """The maximum-likelihood problem, with any error beyond the noise counted as noise.

        ``robust`` discounts values more than five deviations off. That is for a complete model
        only, since a sharp mode that is still missing looks the same, and so does a drifting peak.
        """
        variance = noise + misfit_variance(error, noise, self.level)
        if robust:
            steady = np.all(np.abs(self.omega[:, None] / self._drifting - 1) > MOST_DRIFT, axis=1)
            variance = np.maximum(variance, steady * power(error) / 25)
        return self.problem(1 / (variance * self.copies), powers)

    def by_size(self, error: Array, noise: Array, powers: tuple[int, ...]) -> Problem:
        """The weights of the search, under which an error beyond the noise counts as noise."""
        misfit = misfit_variance(error, noise, self.misfit_sizes(self.data - error))
        return self.problem(1 / ((noise + misfit) * self.copies), powers)

    def misfit_sizes(self, model: Array) -> Array:
        """The variance of what no model explains, but for a factor in each FRF.

        Most flaws of a test are a share of the response, so an error beside a modelled peak counts
        far less than a peak that the model lacks. The variance grows only with the magnitude, not
        its square, or a sharp peak's few lines could not hold its pole in place.
        """
        return self.level + np.sqrt(self.level * power(model))

    def by_level(self, noise: Array, powers: tuple[int, ...]) -> Problem:
        """Weights that follow only the trend of the noise, so that peaks count by their height."""
        usual = trend(self.omega, np.minimum(noise, 2 * self.level))
        return self.problem(1 / (1e-4 * self.level + usual + 1e-6 * noise), powers)

    def problem(self, weights: Array, powers: tuple[int, ...]) -> Problem:
        weights = np.array(np.broadcast_to(weights, self.data.shape), order="C")
        shared = weights[: self.n_shared, : self.n_shared]
        shared[...] = (shared + shared.swapaxes(0, 1)) / 2
        kind = self.n_shared, self.proportional, self.decay
        return Problem(self.omega, self.data, weights, powers, *kind, held=self._drifting)

    def symmetrized(self) -> "Measurement":
        """With the two FRFs between each two shared DOFs replaced by their weighted mean."""
        if self.n_shared < 2:
            return attrs.evolve(self, n_shared=0)
        block = (slice(self.n_shared),) * 2
        if self.weights is not None:
            trust = np.broadcast_to(self.weights, self.data.shape)[block]
        else:
            noise = self.noise(self.data)[block]
            if self.variance is None:
                # Shares that varied along the lines would turn unequal gains into false modes.
                noise = np.exp(np.log(noise).mean(axis=-1, keepdims=True))
            trust = self.data[block].any(axis=-1, keepdims=True) / noise
        total = trust + trust.swapaxes(0, 1)
        part = self.data[block] * np.where(total > 0, trust / nonzero(total), 0.5)
        data, variance = self.data.copy(), self.variance
        data[block] = part + part.swapaxes(0, 1)
        if variance is not None:
            variance = self.noise(self.data)
            variance[block] = np.where(total > 0, 2 / nonzero(total), np.inf) / self.copies[block]
        return attrs.evolve(self, data=data, variance=variance)
