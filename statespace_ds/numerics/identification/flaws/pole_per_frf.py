"""One resonance fitted to each FRF on its own, which shows how its frequency drifts."""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Array, nonzero
from ..lsfd import rank_one
from ..noise import power

_ITERATIONS = 8  # from a start within the peak, Gauss-Newton needs no more
_OUTERMOST = 0.03  # this share of the energy on either side is left out of a spread
MOST_DRIFT = 0.015  # the range of a drifting pole, as a share of its frequency
WIDE_DRIFT = 4.0  # half-widths; over less, one pole fitted to all FRFs is still near the truth


class Drift(NamedTuple):
    """A natural frequency, and its range over the FRFs."""

    frequency: float
    spread: float

    def covers(self, frequency: float) -> bool:
        return bool(abs(frequency - self.frequency) < self.spread)


class Resonance(NamedTuple):
    """``residue / (s - pole)`` in each FRF. All are ``(output, input)`` arrays."""

    poles: Array
    residues: Array
    norms: Array  # the weighted energy of a unit residue
    costs: Array

    @property
    def energies(self) -> Array:
        return self.norms * power(self.residues)

    @property
    def shown(self) -> Array:
        """Which FRFs show the mode well enough to have a pole of their own."""
        return self.costs < self.energies

    @property
    def pole(self) -> complex:
        """The median of the FRFs' poles, by their energy."""
        return _median(self.poles, self.energies)

    @property
    def pole_of_highest(self) -> complex:
        """The pole of the FRFs in which the peak is highest, and so matters most.

        It is the mean of those within a half-width of their median, which ignores stray poles.
        """
        sizes = power(self.residues) / -self.poles.real * self.shown
        median = _median(self.poles, sizes) if sizes.any() else self.pole
        sizes = sizes * (np.abs(self.poles - median) < -median.real)
        return median + complex(np.vdot(sizes, self.poles - median) / nonzero(sizes.sum()))

    @property
    def spread(self) -> float:
        """The range of the damped frequencies, without those of the faintest FRFs."""
        low = _quantile(self.poles.imag, self.energies, _OUTERMOST)
        return _quantile(self.poles.imag, self.energies, 1 - _OUTERMOST) - low

    @property
    def participation(self) -> Array:
        return rank_one((self.residues * self.norms)[..., None], self.norms[..., None])[:, 0]

    @property
    def beyond_rank_one(self) -> float:
        """The cost of one shape and one participation, which is high for repeated modes."""
        participation = self.participation
        shape = (self.norms * self.residues) @ participation.conj()
        shape /= nonzero(self.norms @ power(participation))
        return float(np.vdot(self.norms, power(self.residues - np.outer(shape, participation))))

    @property
    def drift(self) -> Drift:
        return Drift(abs(self.pole), self.spread)

    def aligned(self, omega: Array, data: Array) -> Array:
        """The FRFs with each one's own pole replaced by the median."""
        # Where the mode is faint, an FRF's pole may have run off to a neighbouring peak.
        near = np.abs(self.poles - self.pole) < 2 * self.spread - self.pole.real
        own = np.where(self.shown & near, self.poles, self.pole)[..., None]
        change = 1 / (1j * omega - self.pole) - 1 / (1j * omega - own)
        return data + self.residues[..., None] * change


def _median(poles: Array, sizes: Array) -> complex:
    return complex(_quantile(poles.real, sizes, 0.5), _quantile(poles.imag, sizes, 0.5))


def _quantile(values: Array, sizes: Array, share: float) -> float:
    order = np.argsort(values, axis=None)
    totals = np.cumsum(sizes.ravel()[order])
    return float(values.ravel()[order[np.searchsorted(totals, share * totals[-1])]])


def fit_each(omega: Array, weights: Array, target: Array, starts: list[Array]) -> Resonance:
    """The best pole for each FRF of ``target``, by Gauss-Newton from each array of ``starts``."""
    s = 1j * omega
    least_decay = min(-start.real.max() for start in starts) / 10

    def projected(onto: Array, values: Array) -> Array:
        weighted = weights * onto
        return (np.vecdot(weighted, values) / nonzero(np.vecdot(weighted, onto).real))[..., None]

    best = starts[0][..., None]
    least = np.full(best.shape, np.inf)
    for start in starts:
        pole = start[..., None]
        for _ in range(_ITERATIONS):
            fraction = 1 / (s - pole)
            residue = projected(fraction, target)
            left = target - residue * fraction
            cost = np.vecdot(weights, power(left))[..., None]
            best, least = np.where(cost < least, pole, best), np.minimum(cost, least)
            slope = residue * fraction**2
            step = projected(slope - projected(fraction, slope) * fraction, left)
            # The linearisation holds up to the nearest line.
            reach = np.abs(step) * np.sqrt(power(fraction).max(axis=-1, keepdims=True))
            pole = pole + step / np.maximum(reach, 1)
            pole = np.minimum(pole.real, -least_decay) + 1j * pole.imag
    fraction = 1 / (s - best)
    norms = np.vecdot(weights, power(fraction))
    return Resonance(best[..., 0], projected(fraction, target)[..., 0], norms, least[..., 0])
