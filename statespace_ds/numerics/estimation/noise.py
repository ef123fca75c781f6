"""How much each value counts: by its noise, and by what no model explains."""

from functools import cached_property

import attrs
import numpy as np

from ..identification.measurement import Measurement
from ..identification.noise import misfit_variance, power, trend
from ..linalg.arrays import Array, balancing_scales

# No value is trusted beyond this share of itself and of its FRF's median. On clean data, weights
# from the noise alone span so many decades that a few lines would rule.
BEST = 1e-3
# Errors beyond this many deviations count less and less (Cauchy's loss). While modes may still be
# missing, the loss is much wider, or it would give up on their peaks.
OUTLIER, _SEARCHING = 3.0, 30.0
# A misfit is summed over this many stretches of the band, each of so many lines at least and most.
_STRETCHES, _STRETCH_LINES = 24, (4, 64)
# No stretch of the band is taken to hold less than this share of the usual misfit.
_EVEN = 1e-3
# A window makes the noise itself repeat over this many lines at most.
_WINDOWED = 2.0
# Standard deviations by which a misfit must exceed what noise gives by chance.
_SIGNIFICANT = 3.0


def robust_cost(squares: Array, outlier: float = OUTLIER) -> float:
    """The sum of Cauchy's loss, for squared errors in units of their variance."""
    ratios = squares / outlier**2
    return outlier**2 * float(np.log1p(ratios, out=ratios).sum())


def robust_weights(squares: Array, outlier: float = OUTLIER) -> Array:
    """The weights under which least squares has the same gradient."""
    return outlier**2 / (outlier**2 + squares)


@attrs.frozen(eq=False)
class Noise:
    """The doubt of ``(sensor, impact, line)`` receptances. An infinite variance leaves one out.

    ``precision`` is the user's ``weights`` over the sum of ``variance`` and the misfit. A misfit
    does not average out as noise does: ``repeats`` lines together tell only as much as one.

    Data that is not ``measured`` is a model's, and keeps its weights but for one factor. So
    does data whose variance is ``known``.
    """

    measurement: Measurement
    variance: Array
    precision: Array
    measured: bool = True
    weights: Array | float = 1.0
    repeats: float = 1.0
    outlier: float = _SEARCHING
    known: bool = False

    @classmethod
    def of(cls, measurement: Measurement, error: Array | None = None) -> "Noise":
        """From the roughness of what a model leaves, or else of the data, where peaks count too."""
        size = np.abs(measurement.data) * measurement.omega**2
        usual = BEST * np.mean(np.sqrt(measurement.level) * measurement.omega**2, -1, keepdims=True)
        size += np.maximum(np.median(size, axis=-1, keepdims=True), usual)
        variance = measurement.noise(measurement.data if error is None else error)
        variance += (BEST * size / measurement.omega**2) ** 2
        return cls(measurement, variance, 1 / variance)

    @classmethod
    def with_variance(cls, s: Array, data: Array, variance: Array) -> "Noise":
        """Of a model's receptances at the points s, whose doubt is known."""
        # An FRF that is zero throughout, as between two directions, has no doubt of its own.
        sizes = np.outer(*balancing_scales(np.abs(data).mean(axis=2)[None]))[..., None]
        variance = variance + (BEST**2 * sizes) ** 2 * np.mean(power(data / sizes), axis=(0, 1))
        return cls(Measurement(s.imag, data, variance), variance, 1 / variance, known=True)

    @property
    def data(self) -> Array:
        return self.measurement.data

    @cached_property
    def n_values(self) -> int:
        return int(np.count_nonzero(self.precision))

    @cached_property
    def unit_of_noise(self) -> float:
        """What a squared error as large as the noise adds to a cost that the misfit has thinned."""
        return self._noise_share * min(self.repeats, _WINDOWED) / self.repeats

    @cached_property
    def _noise_share(self) -> float:
        used = self.precision > 0
        return float(np.mean((self.precision / self.weights)[used] * self.variance[used]))

    @property
    def misfit_share(self) -> float:
        """Of the squared error: what exceeds the noise, or else what is too smooth to be noise."""
        return max(1 - self._noise_share, (self.repeats - 1) / _stretch(self.data.shape[2]))

    def rescaled(self, factors: Array, weights: Array) -> "Noise":
        """With each FRF multiplied by a factor, and counted by a weight."""
        old = self.measurement
        stated = None if old.variance is None else old.variance * factors**2
        measurement = attrs.evolve(old, data=old.data * factors, variance=stated)
        variance = self.variance * factors**2
        return Noise(measurement, variance, weights / variance, weights=weights)

    def given(self, error: Array) -> "Noise":
        """With the misfit of a model that leaves this error."""
        precision, squares = 1 / self.variance, power(error)
        if self.measured and not self.known:
            # A misfit may grow towards the top. The bottom is never given up: it fixes the statics.
            size = self.measurement.misfit_sizes(self.data + error)
            misfit = misfit_variance(error, self.variance, size)
            if misfit.any():
                excess = np.maximum(squares - self.variance, 0) / (misfit + self.variance)
                shares = np.mean(misfit / (misfit + self.variance), axis=(0, 1))
                omega, least = self.measurement.omega, _EVEN * shares.mean()
                course = trend(omega, (excess.mean(axis=(0, 1)) + least) / (shares + least))
                size *= np.minimum.accumulate(course[::-1])[::-1]
                misfit = misfit_variance(error, self.variance, size)
            precision = 1 / (self.variance + misfit)
            squares *= precision
            error = error * np.sqrt(precision * robust_weights(squares))
        else:
            precision /= max(np.vdot(precision, squares) / self.n_values, 1.0)
            error = error * np.sqrt(precision)
        return attrs.evolve(self, precision=precision * self.weights, repeats=_repeats(error))


def _stretch(n_lines: int) -> int:
    return int(np.clip(n_lines // _STRETCHES, *_STRETCH_LINES))


def _repeats(whitened: Array) -> float:
    """By how much the sums over stretches of lines vary more than independent errors would."""
    n_lines = whitened.shape[-1]
    starts = np.arange(0, n_lines, _stretch(n_lines))
    sums = power(np.add.reduceat(whitened, starts, axis=-1))
    ratio = float(sums.sum() / (power(whitened).sum() or 1))
    return ratio if ratio > 1 + _SIGNIFICANT / np.sqrt(np.count_nonzero(sums) or 1) else 1.0
