"""A passive element that follows a table of complex stiffness.

Its compliance is a sum of passive terms with weights that are not negative: a spring, and springs
with dampers, ``rate / (s + rate)``, whose rates are spread over the table. Rubber has a smooth
spectrum of such rates, so a smooth one is taken where it fits. A term with a pole of its own is
added only where the table plainly shows one, as that of a hydraulic mount does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..linalg.arrays import Array
from ..models.system import System, parallel

# Rates this dense leave a ripple of under 0.1 % in a level loss factor.
_RATES_A_DECADE = 2.5
# They reach this factor beyond the rows. Slower ones would invent creep that no row shows.
_BEYOND = 5.0
# A pole of its own may lie this factor beyond the rows, where it is a plain damper or spring.
_FAR_BEYOND = 1e3
# Tables have about three digits, so a smaller RMS error is not worth a state.
_PRINTED = 3e-4
# A term that is under this share of the compliance on every row is left out.
_NEGLIGIBLE = 1e-5
# Each pole of its own must cut the RMS error by this factor, and more than this chance would.
_PLAIN_GAIN, _CHANCE = 1.6, 1e-4
# Enough for a fluid's resonance and the first waves in the rubber.
_MOST_POLES = 4
# From this damping ratio on, a resonance is hardly told from two relaxations.
_MOST_DAMPING = 0.7
# The usual second difference of the weights' logarithms; a fractional element has up to twice it.
_CURVATURE = 0.2
# A smooth spectrum may add this many times the misfit that the weights took out of the noise.
_SMOOTHING_COST = 10.0


class _Table(NamedTuple):
    s: Array
    stiffness: Array
    rates: Array

    @property
    def creep(self) -> list[complex]:
        """A static row gets a slow pole, whose weight need not be in line with the spectrum."""
        return [] if self.s[0] else [complex(-self.rates[0] / _BEYOND)]

    def columns(self, poles: Sequence[complex]) -> Array:
        """Each term's share of the table's compliance, as real parts above imaginary ones."""
        s = self.s[:, None]
        terms = [np.ones(s.shape), self.rates / (s + self.rates)]
        for pole in (*self.creep, *poles):
            a, b = _numerators(pole)
            terms.append((a * s + b) / (s - pole) / (s - pole.conjugate() if pole.imag else 1))
        shares = self.stiffness[:, None] * np.hstack(terms)
        return np.vstack([shares.real, shares.imag])

    @property
    def ones(self) -> Array:
        """What the shares should add up to."""
        return np.repeat([1.0, 0.0], len(self.s))

    def solve(self, poles: Sequence[complex]) -> tuple[Array, Array]:
        """The weights that fit best, and the relative errors that they leave."""
        columns = self.columns(poles)
        sizes = np.abs(columns).max(axis=0)
        # SciPy's nnls gives up on columns as alike as these, in some versions.
        found = scipy.optimize.lsq_linear(columns / sizes, self.ones, (0, np.inf), "bvls", 1e-14)
        weights = found.x * (found.x > _NEGLIGIBLE) / sizes
        return weights, columns @ weights - self.ones

    def smooth_weights(self, poles: Sequence[complex]) -> Array:
        """The likeliest weights, if the logarithm of the spectrum bends as little as is usual.

        The best fit has a few spikes instead, which follow the noise and ripple between the rows.
        """
        (weights, errors), spectrum = self.solve(poles), slice(1, 1 + len(self.rates))
        if not weights[spectrum].any():
            return weights
        used, columns = np.count_nonzero(weights), self.columns(poles)
        noise = max(np.sqrt(errors @ errors / max(len(errors) - used, 1)), _PRINTED / 2)
        sizes = np.abs(columns).max(axis=0)
        start, shares = np.maximum(weights * sizes, noise), columns / sizes
        start[spectrum] = start[spectrum].mean()
        bends = np.diff(np.eye(len(start))[spectrum], 2, axis=0) / _CURVATURE
        found = scipy.optimize.least_squares(
            lambda x: np.append((shares @ np.exp(x) - self.ones) / noise, bends @ x),
            np.log(start),
            lambda x: np.vstack([shares * np.exp(x) / noise, bends]),
            bounds=(-np.inf, np.log(_FAR_BEYOND)),
        )
        smooth = np.exp(found.x) * (found.x > np.log(_NEGLIGIBLE)) / sizes
        added = np.sum((columns @ smooth - self.ones) ** 2) - errors @ errors
        return smooth if added <= _SMOOTHING_COST * used * noise**2 else weights


def passive_element(omega: Array, stiffness: Array) -> System:
    """The stretch per force of an element near a table, whose rows rise and are in rad/s."""
    lines = omega[omega > 0]
    low, high = lines[0] / _BEYOND, lines[-1] * _BEYOND
    count = 1 + int(np.ceil(_RATES_A_DECADE * np.log10(high / low)))
    table = _Table(1j * omega, stiffness, np.geomspace(low, high, count))
    poles = _own_poles(table, lines)
    return _system([*-table.rates, *table.creep, *poles], table.smooth_weights(poles))


def _numerators(pole: complex) -> tuple[Array, Array]:
    """``a`` and ``b`` of the terms ``a s + b`` over a pole's denominator, each one at rest.

    A pair's term is passive for ``a`` from zero up to the second one's, so these two span all.
    """
    if not pole.imag:
        return np.zeros(1), np.array([-pole.real])
    return np.array([0.0, -2 * pole.real]), np.full(2, abs(pole) ** 2)


def _own_poles(table: _Table, lines: Array) -> list[complex]:
    """Poles are added one by one, and those are kept that the rows call for."""
    logs = np.log(lines)
    steps = np.gradient(logs) if len(logs) > 1 else np.full(1, np.inf)

    def pole_at(place: Array) -> complex:
        """From the logarithm of the rate and, for a pair, a share of the range of its damping."""
        if len(place) == 1:
            return complex(-np.exp(place[0]))
        # A resonance that is narrower than the rows' spacing could mimic one mistyped row.
        least = min(float(np.interp(place[0], logs, steps)) / 2, _MOST_DAMPING)
        ratio = least * (_MOST_DAMPING / least) ** place[1]
        return complex(np.exp(place[0]) * (1j * np.sqrt(1 - ratio**2) - ratio))

    def errors_at(places: Sequence[Array]) -> Array:
        return table.solve([pole_at(place) for place in places])[1]

    def refined(places: list[Array]) -> list[Array]:
        cuts = np.cumsum([len(place) for place in places])[:-1]
        bounds = np.vstack([[far] if len(x) == 1 else [near, [0, 1]] for x in places])
        found = scipy.optimize.least_squares(
            lambda x: errors_at(np.split(x, cuts)), np.concatenate(places), bounds=bounds.T
        )
        return np.split(found.x, cuts)

    far = logs[[0, -1]] + np.log(_FAR_BEYOND) * np.array([-1, 1])
    # A mount's own mass shows as a resonance above the rows.
    near = logs[0], np.log(table.rates[-1])
    trials = [np.array([x]) for x in np.linspace(far[0], far[1], 4 * len(table.rates))]
    resolved = logs[1:-1][steps[1:-1] / 2 < _MOST_DAMPING]
    resolved = np.append(resolved, np.linspace(logs[-1], near[1], 5)[1:-1])
    trials += [np.array([x, y]) for x in resolved[:: 1 + len(resolved) // 50] for y in (0.1, 0.6)]

    def misfit(places: Sequence[Array]) -> float:
        return float(np.linalg.norm(errors_at(places)))

    def is_called_for(more: list[Array], fewer: list[Array]) -> bool:
        weights = table.solve([pole_at(place) for place in more])[0]
        spare = 2 * len(table.s) - int(np.count_nonzero(weights)) - sum(map(len, more))
        gain = max(_PLAIN_GAIN, _CHANCE ** (-1 / max(spare, 1))) ** (len(more) - len(fewer))
        return bool(spare > 0 and misfit(fewer) > max(gain * misfit(more), printed))

    places: list[Array] = []
    kept, printed = places, _PRINTED * len(lines) ** 0.5
    # Of two equal features, the first alone gains little, so one more is tried.
    while len(places) < min(len(kept) + 2, _MOST_POLES) and misfit(kept) > printed:
        places = refined([*places, min(trials, key=lambda x: misfit([*places, x]))])
        kept = places if is_called_for(places, kept) else kept
    # An early pole may only have stood in for a later one.
    for at in reversed(range(len(kept))):
        fewer = refined(kept[:at] + kept[at + 1 :]) if len(kept) > 1 else []
        kept = kept if is_called_for(kept, fewer) else fewer
    return [pole_at(place) for place in kept]


def _system(poles: Sequence[complex], weights: Array) -> System:
    terms = [
        System.from_dense(np.empty((0, 0)), np.empty((0, 1)), np.empty((1, 0)), weights[:1, None])
    ]
    at = 1
    for pole in poles:
        a, b = _numerators(pole)
        own, at = weights[at : at + len(a)], at + len(a)
        if own.any() and pole.imag:
            residue = np.array([[own @ (a * pole + b) / (2j * pole.imag)]])
            terms.append(System.from_modes(np.array([pole]), residue, np.ones((1, 1))))
        elif own.any():
            terms.append(
                System.from_dense(np.array([[pole.real]]), np.ones((1, 1)), (own * b)[None])
            )
    return parallel(*terms).scaled()
