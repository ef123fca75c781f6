"""Whether a mode or a residual term earns its place in a model."""

from functools import cached_property

import attrs
import numpy as np

from ..arrays import Array, nonzero
from .candidates import losses
from .measurement import Measurement
from .noise import power
from .problem import LOWER, Fit, Problem

# Relative error below which nothing more is added to a model.
NEGLIGIBLE = 1e-6
# A mode makes a peak of its own when it holds this share of some FRF's power at its frequency.
_PEAK = 0.4
# A mode that makes none must explain this much, relative to the squared error that remains.
_MATERIAL, _MATERIAL_OUTSIDE = 0.05, 0.02
# Two modes more alike than this may be halves of one.
ALIKE = 0.5


@attrs.frozen(eq=False)
class Judge:
    """The tests, at one fit of a problem that is weighted by the noise."""

    measurement: Measurement
    problem: Problem
    noise: Array
    fit: Fit

    @cached_property
    def scatter(self) -> float:
        """The cost that noise leaves in one complex value."""
        used = self.fit.n_modes * self.measurement.parameters_per_mode / 2
        values = self.measurement.counts.sum() - len(self.problem.powers) * self._n_frfs / 2
        return self.fit.cost / max(values - used, 0.5)

    @cached_property
    def _n_frfs(self) -> float:
        return float(((self.measurement.counts > 0) / self.measurement.copies[..., 0]).sum())

    @cached_property
    def correlation(self) -> float:
        """Of the error on neighbouring lines: zero for white noise."""
        error = self.fit.error * np.sqrt(self.problem.weights)
        total = np.vdot(error[..., 1:], error[..., :-1]).real
        return float(np.clip(total / nonzero(np.array(self.fit.cost)), 0, 0.8))

    @property
    def redundancy(self) -> float:
        """How many lines of a correlated error make one independent value."""
        return (1 + self.correlation) / (1 - self.correlation)

    @property
    def floor(self) -> float:
        return NEGLIGIBLE**2 * self.problem.energy

    @property
    def chance(self) -> float:
        """A gain beyond any that a mode gets from white noise.

        The best rank-one match to a noise matrix grows with the roots of its two sizes, and the
        best of many trial poles with the root of the logarithm of their number.
        """
        n_outputs, n_inputs, n_lines = self.problem.data.shape
        size = np.sqrt([n_outputs, n_inputs, np.log(n_lines)]).sum()
        return float(1.3 * size**2 * self.scatter)

    @cached_property
    def losses(self) -> Array:
        return losses(self.problem, self.fit)

    @cached_property
    def has_peak(self) -> Array:
        omega, poles = self.problem.omega, self.fit.poles
        lines = np.abs(omega[:, None] - poles.imag).argmin(axis=0)
        own = power(self.fit.residues / (1j * omega[lines] - poles))
        around = np.maximum(
            power(self.problem.data[..., lines]), self.measurement.level[..., lines]
        )
        share = own / (around + 9 * self.noise[..., lines])
        return (share.max(axis=(0, 1)) > _PEAK) & self.problem.is_inside(poles)

    @cached_property
    def visibility(self) -> Array:
        """What each mode explains over what remains, where peaks count by their height."""
        problem = self.measurement.by_level(self.noise, self.problem.powers)
        cost = float(np.vdot(problem.weights, power(self.fit.error)))
        return losses(problem, attrs.evolve(self.fit, cost=cost)) / max(cost, 1e-300)

    def margins(self, gains: Array, *, lenient: bool = False) -> Array:
        """For each mode, its gain over the least that justifies it.

        A mode must stand out from the noise. It must also matter: by a peak of its own, or by a
        visible share of the error. ``lenient`` is for a model that still lacks modes, whose error
        is no measure of the noise.
        """
        chance = self.chance * self.redundancy
        if lenient:
            chance = min(self.chance, 0.1 * self.fit.cost)
        significant = gains / max(chance, self.floor / 100, 1e-300)
        material = np.where(
            self.problem.is_inside(self.fit.poles),
            self.visibility * np.minimum(gains / nonzero(self.losses), 1) / _MATERIAL,
            gains / max(_MATERIAL_OUTSIDE * self.fit.cost, 1e-300),
        )
        if lenient and self.correlation > 0.3:
            material = 3 * material
        return np.where(self.has_peak, significant, np.minimum(significant, material))

    def price_of_twin(self, mode: int, likeness: float) -> float:
        """The least gain for which a mode may stay beside one that is much like it.

        Two modes also mimic one that drifted between measurements, or is slightly nonlinear. The
        more alike they are, the further their gain must exceed the error left around them.
        """
        if likeness < ALIKE:
            return 0.0
        pole, omega = self.fit.poles[mode], self.problem.omega
        window = 1 / power(1j * omega - pole)
        left = (self.problem.weights * power(self.fit.error)).sum(axis=(0, 1)) @ window
        return float(3 * likeness / max(1 - likeness, 1e-3) * left / window.max())

    def price_of_term(self, term: int, *, strict: bool) -> float:
        """The least gain for which a residual term stays.

        A lower residual is a free mass, on which a grounded structure would drift. So when
        ``strict``, one that is faint even on the lowest lines has to gain far more.
        """
        half = self._n_frfs / 2
        price = (1.2 * half + 5 * np.sqrt(half) + 5) * self.scatter
        if strict:
            price *= self.redundancy
        if strict and term == LOWER:
            lines = slice(max(3, np.searchsorted(self.problem.omega, 1.2 * self.problem.omega[0])))
            index, weights = self.problem.powers.index(term), self.problem.weights[..., lines]
            own = (self.fit.residuals[..., index, None] * self.problem.terms[index, lines]) ** 2
            own_energy = np.vdot(weights, own)
            energy = np.vdot(weights, power(self.problem.data[..., lines]))
            if own_energy < 1e-2 * energy:
                price = max(price, self.fit.cost * min(10, 2.5e-3 * energy / (own_energy + 1e-300)))
        return float(max(price, self.floor * 1e-4))
