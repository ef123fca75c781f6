"""A few mixtures of the channels, on which the modes of a large matrix are searched.

Every mixture of FRFs has the structure's poles. So the search need not grow with the matrix, and
only the last fit sees every FRF.
"""

import attrs
import numpy as np
import scipy

from ...linalg.arrays import Array, nonzero
from ..lsfd import normalized, solve_shapes
from ..measurement import Measurement
from ..noise import power
from ..problem import LOWER, UPPER, Fit, Problem

# A matrix with more FRFs than this is searched on mixtures: so many of its outputs and inputs.
# Three inputs tell three repeated modes apart, and further outputs cost less than further inputs.
MOST_FRFS, _OUTPUTS, _INPUTS = 64, 16, 3
_FEWEST_LINES_A_MODE = 4  # with fewer, only all the FRFs together determine the modes


@attrs.frozen(eq=False)
class Mixtures:
    """The mixed FRFs, and the problem that leads from their modes back to every input."""

    measurement: Measurement
    by_input: Problem  # (input, mixed output, line)

    @classmethod
    def of(cls, whole: Measurement, noise: Array, n_modes: int | None) -> "Mixtures | None":
        """The mixtures, or None where the search can take the matrix as it is."""
        n_outputs, n_inputs, n_lines = whole.data.shape
        if n_outputs * n_inputs <= MOST_FRFS or n_lines < _FEWEST_LINES_A_MODE * (n_modes or 0):
            return None
        measured = np.isfinite(noise)
        noise = np.where(measured, noise, whole.level)  # what is lost with a value left out
        # With an order and weights given, the channels count as asked. Otherwise they are of like
        # size, whatever their units, and each line counts alike.
        given = None if n_modes is None else whole.weights
        logs = np.log(whole.level + noise if given is None else 1 / given) / 2
        by_frf, by_line = logs.mean(axis=-1), np.exp(-2 * logs.mean(axis=(0, 1)))
        rows, columns = np.exp(by_frf.mean(axis=1)), np.exp(by_frf.mean(axis=0) - by_frf.mean())
        values = whole.data * measured / np.outer(rows, columns)[..., None]
        values *= np.sqrt(1 / nonzero(power(values).sum(axis=(0, 1))) if given is None else by_line)
        left = _principal(values, _OUTPUTS) / rows
        right = _principal(values.swapaxes(0, 1), _INPUTS) / columns
        half, half_noise = np.tensordot(left, whole.data, 1), np.tensordot(left**2, noise, 1)
        variance = None if whole.variance is None else right**2 @ half_noise
        mixed = attrs.evolve(
            whole,
            data=right @ half,
            variance=variance,
            weights=None if given is None else by_line,
            n_shared=0,
            proportional=False,
            force_axis=None,
        )
        turned = Measurement(
            whole.omega, np.ascontiguousarray(half.swapaxes(0, 1)), decay=whole.decay
        )
        weights = 1 / (turned.level + half_noise.swapaxes(0, 1)) if given is None else by_line
        return cls(mixed, turned.problem(weights, (LOWER, UPPER)))

    def participations(self, fit: Fit) -> Array:
        """Those at every input, for modes that were fitted to the mixtures."""
        return normalized(solve_shapes(self.by_input, fit.poles, normalized(fit.shapes)).shapes)


def _principal(values: Array, count: int) -> Array:
    """At most ``count`` real mixtures of the first axis, as ``(mixture, channel)``.

    The principal directions are dealt out in turn, each by its size, so that a mode that moves
    only a few channels is in some mixture. A cosine transform then evens the mixtures out.
    """
    size = len(values)
    if size <= count:
        return np.eye(size)
    parts = np.ascontiguousarray(values).reshape(size, -1).view(float)
    energies, directions = np.linalg.eigh(parts @ parts.T)
    directions = directions[:, ::-1].T
    directions *= np.sign(directions[range(size), np.abs(directions).argmax(axis=1)])[:, None]
    hands = (np.arange(size) % count == np.arange(count)[:, None]) * np.abs(energies[::-1]) ** 0.25
    hands /= nonzero(np.linalg.norm(hands, axis=1, keepdims=True))
    return np.asarray(scipy.fft.dct(hands @ directions, type=4, axis=0, norm="ortho"))
