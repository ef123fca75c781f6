"""Whether a mode or a residual term earns its place in a model.

A mode stays if it explains more than the noise and the model's own error would, in the FRFs as a
whole. The noise gives a mode some gain by chance. The model's own error passes for a mode the more
easily the smaller that mode's share of the FRFs is: as one of many ripples around it, or as less
than one piece of the whole error.
"""

from functools import cached_property

import attrs
import numpy as np

from ...linalg.arrays import Array, nonzero
from ..lsfd import cost
from ..measurement import Measurement
from ..noise import noise_and_misfit, power
from ..normal_equations import fractions
from ..problem import LOWER, Fit, Problem
from .candidates import losses
from .split_modes import lines_around

NEGLIGIBLE = 1e-7  # a relative error below which nothing more is added to a model
# A mode with the first share of the power makes the peak. One with less than the second share of
# the FRFs as a whole, and with no peak in any, is a bump on the others.
_PROMINENT, _FAINT = 0.4, 0.08
# The multiples of the misfit that a mode must gain: a faint one, which may be one of many ripples,
# and a pole outside the band, whose surroundings are the whole band.
_RIPPLE, _OUTSIDE = 2.0, 0.02
_SPLIT = 0.5  # and for several modes in place of one that drifts
# No test holds a frequency steadier than this, so closer modes must also beat the model's error.
_STEADY = 1e-3
_DRIFT_REACH = 10.0  # times the first line; drift has faded there
_NOTICEABLE = 2e-3  # a pole outside must also remove this share of the whole error
_CLEAR = 9.0  # a clear peak is three deviations above the noise
_FEWEST_PIECES = 10  # even with no mode in the band
_HANN_CORRELATION = 0.5  # of the noise on neighbouring lines; any more is misfit
_DEVIATIONS, _MOST_CORRELATION = 5.0, 0.8  # of a residual term's gain from noise
_EXACT_TERM = 1e-9  # a term of a smaller relative size is rounding
# A free mass is faint below this share of the power on the lowest lines, which reach to this factor
# above the first. It must gain between these multiples of the cost: the more, the fainter it is.
_FAINT_MASS, _LOWEST_LINES, _MASS_PRICES = 1e-2, 1.2, (0.01, 10.0)
_CHANCE_MARGIN = 1.3  # over the expected largest gain from noise


def pieces(inside: Array) -> int:
    """A model's error comes from its modes in the band, in about as many pieces as they are."""
    return int(np.sum(inside)) + _FEWEST_PIECES


def is_broad(poles: Array) -> Array:
    """Which poles are too heavily damped to make a peak."""
    return -poles.real > 0.5 * np.abs(poles)


@attrs.frozen(eq=False)
class Evidence:
    """What speaks for the modes of one fit, in a problem that is weighted by the noise."""

    measurement: Measurement
    problem: Problem
    noise: Array
    fit: Fit

    @cached_property
    def n_frfs(self) -> float:
        return float(((self.measurement.counts > 0) / self.measurement.copies[..., 0]).sum())

    @cached_property
    def _freedom(self) -> float:
        """The complex values that the model has not used up."""
        # A mode is the best of many trials, so it absorbs more noise than its parameters do.
        each = max(self.measurement.parameters_per_mode, self._largest_match / _CHANCE_MARGIN) / 2
        values = self.measurement.counts.sum() - len(self.problem.powers) * self.n_frfs / 2
        return float(max(values - self.fit.n_modes * each, 0.5))

    @cached_property
    def _whitened(self) -> Array:
        return (self.fit.error * np.sqrt(self.problem.weights)).reshape(-1, len(self.problem.omega))

    @cached_property
    def _parts(self) -> tuple[float, float]:
        return noise_and_misfit(self._whitened)

    @property
    def misfit(self) -> float:
        """The part of the cost that is not noise."""
        return self._parts[1]

    @property
    def scatter(self) -> float:
        """The cost that noise leaves in one complex value."""
        return self._parts[0] / self._freedom

    @cached_property
    def _largest_match(self) -> float:
        return self._match_in(self._whitened)

    def _match_in(self, whitened: Array) -> float:
        """A gain beyond any that a mode gets from such noise, at unit variance.

        The best rank-one match to a noise matrix grows with the roots of its two sizes, and the
        best of many trial poles with the root of the logarithm of their number. That last part is
        larger where FRFs share their noise, as all do that were divided by one noisy force.
        """
        rough = np.diff(whitened, 2)
        products = rough[:, 3:] * rough[:, :-3].conj()
        ratios = power(products.sum(axis=0)) / nonzero(power(products).sum(axis=0))
        sharing = max(float(ratios.mean()), 1.0) if products.size else 1.0
        n_outputs, n_inputs, n_lines = self.problem.data.shape
        sizes = [n_outputs, n_inputs, sharing * np.log(n_lines)]
        return float(_CHANCE_MARGIN * np.sqrt(sizes).sum() ** 2)

    @cached_property
    def _redundancy(self) -> float:
        """How many lines make one independent value of the noise: more than one under a window."""
        first, second = (
            power(self._whitened[:, lag:] - self._whitened[:, :-lag]).mean(axis=0) for lag in (1, 2)
        )
        if not second.size:
            return 1.0
        correlation = 1 - np.median(first) / max(np.median(second), 1e-300)
        correlation = np.clip(correlation, 0, _HANN_CORRELATION)
        return float((1 + correlation) / (1 - correlation))

    @property
    def chance(self) -> float:
        """A gain beyond any that a mode gets from this noise."""
        return self._largest_match * self.scatter * self._redundancy

    @property
    def floor(self) -> float:
        return NEGLIGIBLE**2 * self.problem.energy

    @cached_property
    def losses(self) -> Array:
        return losses(self.problem, self.fit)

    @property
    def price_outside(self) -> float:
        """The least gain for which a pole outside the band stays."""
        return max(
            self.chance + _OUTSIDE * self.misfit + _NOTICEABLE * self.fit.cost, self.floor, 1e-300
        )

    def margins(self, *, faint: bool = True) -> Array:
        """Each mode's gain over its price. Unless ``faint`` ones may, only prominent modes pass."""
        result = self.losses / self.price_outside
        for mode in np.flatnonzero(self.problem.is_inside(self.fit.poles)):
            result[mode] = self._margin(int(mode), faint)
        return np.where(self.mimics_drift, 0, result)

    @property
    def mimics_drift(self) -> Array:
        """Which poles would pass sensor drift off as a soft spring."""
        reach = np.where(is_broad(self.fit.poles), _DRIFT_REACH, 1) * self.problem.band[0]
        slow = np.abs(self.fit.poles) < np.minimum(reach, self.problem.band[1])
        return slow & self.measurement.sensor_drift

    @cached_property
    def _by_piece(self) -> Array:
        """Weights by which peaks count by their height, in units of one piece of the error."""
        problem = self.measurement.by_level(self.noise, self.problem.powers)
        whole = cost(problem, self.fit.error) + NEGLIGIBLE**2 * problem.energy
        return problem.weights * pieces(problem.is_inside(self.fit.poles)) / whole

    def _around(self, whitened: Array) -> tuple[float, float]:
        """The scatter and the misfit of an error on some of the lines."""
        noise, misfit = noise_and_misfit(whitened)
        return noise / self._freedom * len(self.problem.omega) / whitened.shape[-1], misfit

    def _margin(self, mode: int, faint: bool) -> float:
        problem, fit, poles = self.problem, self.fit, self.fit.poles[[mode]]
        lines = lines_around(problem.omega, poles)
        omega, root = problem.omega[lines], np.sqrt(problem.weights[..., lines])
        residue = (fit.shapes[:, None, mode] * fit.participations[:, mode])[..., None]
        direct, mirrored = fractions(omega, poles)
        own = power(residue * direct + residue.conj() * mirrored)
        top = int(np.abs(omega - poles.imag).argmin())
        share, peak = self._shares(own[..., top], lines.start + top)
        if share < _PROMINENT and not faint:
            return share

        # A spike on one line is no mode: a resonance, however sharp, has flanks.
        by_line = (own * root**2).sum(axis=(0, 1))
        gain = min(self.losses[mode], by_line.sum() - by_line.max())
        scatter, misfit = self._around(_less_background(fit.error[..., lines] * root, root, omega))
        chance = max(self._largest_match * scatter * self._redundancy, self.chance, self.floor)
        # The gain that would remove one piece of the error. Other modes could take on the rest.
        piece = fit.energies[mode] / (float(np.vdot(self._by_piece[..., lines], own)) or 1.0)
        ripple = _RIPPLE * misfit * (1 - share**0.5) ** 3
        price = chance + ripple + piece * max(1 - max(share / _FAINT, peak / _PROMINENT), 0)
        return float(gain / max(price, 1e-300))

    def _shares(self, height: Array, line: int) -> tuple[float, float]:
        """A mode's share of the power on a line: in the FRFs as a whole, and the largest in one.

        An FRF counts with at least its usual level, or a ripple in an antiresonance would be much.
        """
        size = np.maximum(power(self.problem.data[..., line]), self.measurement.level[..., line])
        height, noise = np.minimum(height, size), self.noise[..., line]
        whole = np.sum(height / (size + noise)) / nonzero(np.sum(size / (size + noise)))
        return float(whole), float(np.max(height / (size + _CLEAR * noise)))

    def price_of_split(self, poles: Array) -> float:
        """How much better some modes must fit than one pole for each FRF, which fits noise too."""
        scatter, misfit = self._around(self._whitened[:, lines_around(self.problem.omega, poles)])
        price = (self._largest_match - self.n_frfs) * scatter + _SPLIT * misfit
        if np.ptp(poles.imag) < _STEADY * poles.imag.min():
            # A misfit comes from the modes, in about as many pieces as there are of them.
            price += self.misfit / self.fit.n_modes
        return price

    def price_of_term(self, term: int, *, strict: bool) -> float:
        """The least gain for which a residual term stays.

        One real number for each FRF gains a chi-squared amount from noise. When ``strict``, misfit
        counts as correlated noise. And a lower residual is a free mass, on which a grounded
        structure would drift, so one that is faint even on the lowest lines has to gain far more.
        """
        mean = self.n_frfs / 2
        price = _CHANCE_MARGIN * mean + _DEVIATIONS * (np.sqrt(mean) + 1)
        price *= self.fit.cost / self._freedom
        if strict:
            correlation = min(self.misfit / max(self.fit.cost, 1e-300), _MOST_CORRELATION)
            price *= (1 + correlation) / (1 - correlation)
        if strict and term == LOWER:
            least, most = _MASS_PRICES
            share = self._share_of_lower()
            faint = (
                min(_FAINT_MASS / 4 / max(share, 1e-300), most) if share < _FAINT_MASS else least
            )
            price = max(price, faint * self.fit.cost)
        return float(max(price, _EXACT_TERM**2 * self.problem.energy))

    def _share_of_lower(self) -> float:
        """The lower residual's power on the lowest lines, over that of the data.

        Resonances can hide it there, so it also counts against the modes' own inverse masses.
        """
        omega, fit = self.problem.omega, self.fit
        lines = slice(max(3, np.searchsorted(omega, _LOWEST_LINES * omega[0])))
        weights = self.problem.weights[..., lines]
        per_mass = weights @ omega[lines] ** -4.0
        own = np.vdot(per_mass, fit.residuals[..., self.problem.powers.index(LOWER)] ** 2)
        other = float(np.vdot(weights, power(self.problem.data[..., lines])))
        if fit.n_modes:
            modal = np.tensordot(per_mass, power(2 * fit.residues * fit.poles))
            other = min(other, float(np.median(modal)))
        return float(own / max(other, 1e-300))


def _less_background(whitened: Array, root: Array, omega: Array) -> Array:
    """Less the best straight line through each FRF, which is not for a resonance to explain."""
    flat = root / nonzero(np.linalg.norm(root, axis=-1, keepdims=True))
    slope = root * (omega - omega.mean())
    slope -= flat * np.vecdot(flat, slope)[..., None]
    slope /= nonzero(np.linalg.norm(slope, axis=-1, keepdims=True))
    for line in (flat, slope):
        whitened = whitened - line * np.vecdot(line, whitened)[..., None]
    return whitened
