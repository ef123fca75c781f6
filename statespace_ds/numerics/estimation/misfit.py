"""Telling what a model cannot follow from the noise that it should not."""

import attrs
import numpy as np
import scipy

from ..identification.noise import power
from ..linalg.arrays import Array, balancing_scales, nonzero
from .model.channels import least_squares
from .noise import Noise
from .objective import Point

# A window correlates the noise of neighbouring lines, but hardly that of lines two apart.
_APART = 2
# The misfit is averaged over this share of the lines, but over no fewer than this many.
_WINDOW, _FEWEST_LINES = 0.04, 9
# Standard deviations by which a misfit must exceed what noise gives by chance.
_SIGNIFICANT = 4.0
# A load case counts less for the bending where its noise is over this share of it.
_NOISY = 0.03
# The estimate of the noise may be low by this factor in power.
_NOISE_DOUBT = 1.2
# A third of an octave is judged on no fewer lines than this.
_LINES_A_THIRD = 3
# A peak that is missed leaves this share of its FRF.
_MUCH = 0.2
# A passive model is off friction by up to this share of the loss.
_LEFT_BY_FRICTION = 0.3
# The shares of the lines and of the FRFs that any usable test has right.
_GOOD_LINES, _GOOD_FRFS = 0.97, 0.7
# A passive fit has failed if its error is this many times that of free modes, and so much more.
_MUCH_WORSE, _WORSE_BY = 2.0, 0.05


def is_much_worse(error: float, other: float) -> bool:
    """Whether a passive fit to data is too far behind one that need not be passive."""
    return error > max(_MUCH_WORSE * other, other + _WORSE_BY)


def smooth_power(error: Array) -> Array:
    """On each line, the power of the smooth part of a ``(row, column, line)`` error.

    Noise averages out of the product of two lines, while a misfit stays. What noise could leave of
    that by chance counts as zero.
    """
    products = (error[..., _APART:] * error[..., :-_APART].conj()).real
    width = max(int(_WINDOW * error.shape[2]), _FEWEST_LINES)
    total, squares = (
        smoothed(np.pad(each.sum(axis=(0, 1)), 1, "edge"), width)
        for each in (products, products**2)
    )
    return np.where(total > _SIGNIFICANT * np.sqrt(squares / width), total, 0.0)


def smoothed(values: Array, width: int) -> Array:
    """A running mean along the lines, in which no sum cancels however much the values vary."""
    return np.asarray(scipy.ndimage.convolve1d(values, np.full(width, 1 / width)))


def bending(point: Point) -> Array:
    """On each line, the share of the points' motion that no rigid motion explains, nor the noise.

    It is the mean over the load cases, each relative to its own motion: one that hardly moves a
    point may well bend it.
    """
    estimate, noise = point.estimate, point.problem.noise
    channels, rows = estimate.channels, estimate.rows[:, : len(point.problem.sizes)]
    # What was not measured counts as the model has it.
    data = np.where(noise.precision > 0, noise.data, point.response)
    shares = []
    for axis, side in enumerate(channels.split(np.arange(len(rows)))):
        if (own := channels.points[side] >= 0).any():
            lengths = np.linalg.norm(rows[side[own]], axis=1, keepdims=True)
            values, variance = (x.swapaxes(0, axis)[own] for x in (data, noise.variance))
            sizes = np.tensordot(lengths[:, 0] ** -2, power(values) + variance / _NOISY**2, 1)
            units, values = rows[side[own]] / lengths, values / lengths[..., None] / np.sqrt(sizes)
            left = values - np.tensordot(units @ least_squares(units), values, 1)
            shares.append(smooth_power(left) / values.shape[1])
    return np.sqrt(np.max(shares, axis=0))


@attrs.frozen(eq=False)
class Misfit:
    """Powers of ``(sensor, impact, line)`` accelerances, with the channels scaled to like size.

    ``loss`` is the share of a usual line that is out of phase with the force.
    """

    omega: Array
    errors: Array
    data: Array
    noise: Array
    loss: float

    @classmethod
    def of(cls, error: Array, noise: Noise) -> "Misfit":
        omega, known = noise.measurement.omega, noise.precision > 0
        scale = np.outer(*balancing_scales((noise.data * omega**2).transpose(2, 0, 1)))
        weights = known * omega**4 / scale[..., None] ** 2
        variance = np.where(known, noise.variance, 0)
        data, lost = power(noise.data) * weights, noise.data.imag**2 * weights
        loss = np.sqrt(np.median(lost.sum(axis=(0, 1)) / nonzero(data.sum(axis=(0, 1)))))
        return cls(omega, power(error) * weights, data, variance * weights, float(loss))

    @property
    def error(self) -> float:
        """The relative error of the whole."""
        return float(np.sqrt(self.errors.sum() / self.data.sum()))

    @property
    def usual_error(self) -> float:
        """The same without a few bad lines and a few bad FRFs, as hum or a bad hit leaves."""
        count = int(_GOOD_LINES * len(self.omega))
        sums = np.partition(self.errors, count, axis=2)[..., :count].sum(axis=2)
        known = self.data.any(axis=2)
        return float(np.sqrt(np.quantile(sums[known], _GOOD_FRFS) * known.sum() / self.data.sum()))

    def is_far_behind(self, other: "Misfit") -> bool:
        """Whether this is much worse than another, and worse than friction would leave it."""
        error = self.usual_error
        return is_much_worse(error, other.usual_error) and error > _LEFT_BY_FRICTION * self.loss

    def beyond_noise(self, lines: slice) -> float:
        """The relative error on some lines that the noise does not explain, even by chance."""
        noise = self.noise[..., lines]
        excess = self.errors[..., lines].sum() - _NOISE_DOUBT * noise.sum()
        excess -= _SIGNIFICANT * np.linalg.norm(noise)
        return float(np.sqrt(max(excess, 0) / nonzero(self.data[..., lines].sum())))

    def by_thirds(self) -> tuple[list[slice], Array]:
        """The thirds of an octave, widened to hold a few lines, and that error in each."""
        starts = [0]
        while True:
            end = np.searchsorted(self.omega, 2 ** (1 / 3) * self.omega[starts[-1]])
            if (end := max(int(end), starts[-1] + _LINES_A_THIRD)) + _LINES_A_THIRD > len(
                self.omega
            ):
                break
            starts.append(end)
        thirds = list(map(slice, starts, [*starts[1:], len(self.omega)]))
        return thirds, np.array([self.beyond_noise(lines) for lines in thirds])

    def stands_out(self, lines: slice) -> bool:
        """Whether some FRF is off on these lines by much of itself, and by far more than noise."""
        errors, data, noise = (
            x[..., lines].sum(axis=2) for x in (self.errors, self.data, self.noise)
        )
        return bool(np.any((errors > _SIGNIFICANT**2 * noise) & (errors > _MUCH**2 * data)))
