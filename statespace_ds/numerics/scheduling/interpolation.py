"""One system for any value of a parameter, from the systems at a few values.

Modes that could be followed move along cubic splines of their M, D, K, B and C. What exists at
some values only keeps its poles, and fades out of the outputs towards the next value. The states
are the same at every value, so a simulation can carry them along.
"""

from collections.abc import Sequence
from itertools import accumulate, permutations

import numpy as np
import scipy

from ..linalg.arrays import Array, line_norms, nonzero
from ..models.frequency_grids import off_axis
from ..models.response import response
from ..models.system import System
from .modal_masses import steady_bases
from .second_order_modes import Oscillators, second_order_modes
from .tracking import Alignment, Bundle, aligned, track

# B1 and C2 of this relative size are the rounding of real modes.
_REAL = 1e-7
# Channels that are not collocated cannot tell a modal mass; they count only where no other does.
_NOT_COLLOCATED = 1e-2
# An eigenvalue of a matrix scaled to a unit diagonal that is zero but for rounding.
_SEMIDEFINITE = -1e-12
# Through this many values a spline is one parabola, which no other parabola can check.
_FEW = 3
# With so few, the two opinions share much of their error. It is about this times their distance.
_SHARED_ERROR = 2.0
# A mode's shape takes in those of modes up to this many times as fast. Leaving out the others costs
# its stiffness up to 0.25 %, and so does an error of 1 % in the shapes of these.
_REACH = 10.0
# A cubic is checked at this many values within an interval, for this share of its ends' decay.
_CHECKS, _LEAST_DECAY = 7, 0.05
# Responses are compared with this damping ratio added, or an undamped one would always differ.
_BLUR = 2e-3
# A mode that makes this share of the response at its own frequency shows as a resonance.
_VISIBLE = 0.5


class Curve:
    """A bundle of modes as a cubic spline, held as the Bezier points of each interval.

    A Bezier curve is a convex combination of its points. So M, D and K stay positive if they are
    so at those points; on an interval where they are not, they run straight.

    ``rough`` gives a second opinion, which never runs straight. It takes cruder slopes, and where
    there are too few values for that to tell much, it puts more of the change down to the mass.
    ``legacy`` keeps the modes mass-normalised, as version 0.2 did.
    """

    def __init__(
        self,
        values: Array,
        alignment: Alignment,
        motions: Array,
        slowest: float,
        rough: bool = False,
        legacy: bool = False,
    ) -> None:
        self.alignment, (self.first, run) = alignment, alignment.bundle
        self.values = values[self.first : self.first + len(run)]
        if rough and len(run) <= _FEW:
            reach = np.inf if alignment.is_told else _REACH
        else:
            reach = _REACH if alignment.is_told else 0.0
        self._legacy, eye = legacy, np.eye(len(run[0].rates))
        if legacy:
            bases = list(accumulate(alignment.rotations, lambda Q, turn: turn @ Q, initial=eye))
        else:
            bases = steady_bases(run, alignment.rotations, motions, reach)
        self.masses = np.array([eye if legacy else T.T @ T for T in bases])
        self.modes = list(map(Oscillators.mixed, run, bases))
        rates = [
            x.rates / np.sqrt(np.diagonal(M)) for x, M in zip(self.modes, self.masses, strict=True)
        ]
        self.rates = np.maximum(np.mean(rates, axis=0), slowest)
        K, D, inputs, outputs = map(np.array, zip(*self.modes, strict=True))
        self._points = [
            *(_bezier_points(self.values, x, True, rough) for x in (self.masses, K, D)),
            *(_bezier_points(self.values, x, False, rough) for x in (inputs, outputs)),
        ]

    def keeps_decaying(self) -> bool:
        """Whether the poles between the values decay, with a margin."""
        inner = np.linspace(self.values[:-1], self.values[1:], _CHECKS + 2).T
        for values in inner:
            matrices = [self.at(value).matrices(self.rates)[0] for value in values]
            decay = np.sort(-np.linalg.eigvals(matrices).real)
            least = _LEAST_DECAY * np.minimum(decay[0], decay[-1]) - _REAL * self.rates.max()
            if np.any(decay < least):
                return False
        return True

    def holds(self, point: int) -> bool:
        return self.first <= point < self.first + len(self.modes)

    def at(self, value: float) -> Oscillators:
        """Beyond its own values, the bundle stays as it ends."""
        if len(self.modes) == 1:
            return self.modes[0]
        value = np.clip(value, self.values[0], self.values[-1])
        at = min(int(np.searchsorted(self.values, value, "right")), len(self.values) - 1) - 1
        t = (value - self.values[at]) / (self.values[at + 1] - self.values[at])
        bernstein = np.array([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
        M, *driving, outputs = (np.tensordot(bernstein, points[at], 1) for points in self._points)
        # M is the identity then, but its rounding could tip the choice of the coupled states.
        K, D, inputs = driving if self._legacy else (np.linalg.solve(M, x) for x in driving)
        return Oscillators(K, D, inputs, outputs)


def _bezier_points(values: Array, samples: Array, positive: bool, rough: bool) -> list[Array]:
    if len(values) == 1:
        return []
    if rough and len(values) == _FEW:
        slopes = scipy.interpolate.PchipInterpolator(values, samples)(values, 1)
    elif rough and len(values) > _FEW:
        slopes = np.gradient(samples, values, axis=0, edge_order=2)
    else:
        slopes = scipy.interpolate.CubicSpline(values, samples)(values, 1)
    result = []
    for at, step in enumerate(np.diff(values)):
        start, end = samples[at : at + 2]
        inner = [start + step * slopes[at] / 3, end - step * slopes[at + 1] / 3]
        if (
            positive
            and not rough
            and not all(_is_semidefinite(point, start + end) for point in inner)
        ):
            inner = [(2 * start + end) / 3, (start + 2 * end) / 3]
        result.append(np.array([start, *inner, end]))
    return result


def _is_semidefinite(matrix: Array, typical: Array) -> bool:
    scale = np.sqrt(nonzero(np.diagonal(typical)))
    return bool(
        np.linalg.eigvalsh((matrix + matrix.T) / 2 / np.outer(scale, scale))[0] > _SEMIDEFINITE
    )


class Family:
    """The systems between some rising values.

    ``scales`` make the outputs and the inputs comparable, ``pairs`` holds the ``[row, column]`` of
    the collocated ones, ``motions`` masks the outputs with C B = 0, and the band is in rad/s.
    ``legacy`` gives the very states of version 0.2, which its saved simulations need.
    """

    def __init__(
        self,
        values: Array,
        systems: Sequence[System],
        band: tuple[float, float],
        scales: tuple[Array, Array],
        pairs: Array,
        motions: Array,
        legacy: bool = False,
    ) -> None:
        self.values, self.band, self.scales, self._motions = values, band, scales, motions
        self._systems, self._pairs = systems, pairs
        self.has_few_values = len(values) <= _FEW
        weights = np.full(len(scales[0]), _NOT_COLLOCATED), np.full(len(scales[1]), _NOT_COLLOCATED)
        weights[0][pairs[:, 0]] = weights[1][pairs[:, 1]] = 1.0
        scaled = (system.mapped(*(np.diag(1 / x) for x in scales)) for system in systems)
        split = (second_order_modes(x, weights, legacy) for x in scaled)
        points, self._rests = zip(*split, strict=True)
        real = all(map(_is_real, points)) and not any(rest.n_states for rest in self._rests)
        bundles = track([_as_real(modes) for modes in points] if real else points, band, legacy)
        self.curves = [_curve(values, bundle, motions, band, real, legacy) for bundle in bundles]
        fastest = max((curve.rates.max() for curve in self.curves), default=band[1])
        self._newton_rate = None if real else fastest

    def legacy(self) -> "Family":
        """The same systems as version 0.2 interpolated them."""
        channels = self.scales, self._pairs, self._motions
        return Family(self.values, self._systems, self.band, *channels, legacy=True)

    def at(self, value: float, all_states: bool = False) -> System:
        """The system at a value. Without ``all_states``, what has faded out is left out."""
        return self._system(self.curves, value, all_states)

    def doubts(self) -> Array:
        """For each interval, how far a cruder spline puts the response in its middle, relatively.

        The mobility is compared at the poles in the band. To that comes the error of fading.
        """
        rough = [
            Curve(self.values, x.alignment, self._motions, self.band[0], rough=True)
            for x in self.curves
        ]
        result = []
        for interval, value in enumerate((self.values[:-1] + self.values[1:]) / 2):
            ours, other = (self._system(curves, value, False) for curves in (self.curves, rough))
            rates = np.unique(np.abs(ours.spectrum.poles))
            points = (_BLUR + 1j) * rates[(self.band[0] < rates) & (rates < self.band[1])]
            weights = points[:, None, None] / np.outer(*self.scales)
            first, second = (weights * response(system, points) for system in (ours, other))
            apart = np.linalg.norm(first - second) / (np.linalg.norm(first) or 1.0)
            result.append(apart + self._fading_error(interval))
        return np.array(result) * (_SHARED_ERROR if self.has_few_values else 1.0)

    def _fading_error(self, interval: int) -> float:
        """Fading makes a response straight, where its inverse may be, as for a mass or a spring.

        In the middle, those differ by a quarter of the square of the relative change. It is judged
        at the band's bottom, since at the top one model may just have more modes.
        """
        bottom, fading, whole = off_axis(np.array(self.band[:1])), [], []
        for point, other in permutations((interval, interval + 1)):
            here, rest = self._modes_at(point), response(self._rests[point], bottom)
            own = [(response(x, bottom), curve.holds(other)) for curve, x in here]
            fading.append(rest + sum(term for term, moves in own if not moves))
            whole.append(rest + sum(term for term, _ in own))
        sizes = np.linalg.norm(whole[0]) + np.linalg.norm(whole[1])
        return float(np.linalg.norm(fading[0] - fading[1]) / (sizes or 1.0)) ** 2

    def _modes_at(self, point: int) -> list[tuple[Curve, System]]:
        """The curves that hold a point, each with its system there."""
        here, value = [x for x in self.curves if x.holds(point)], self.values[point]
        return [(x, System.from_dense(*x.at(value).matrices(x.rates))) for x in here]

    def _system(self, curves: list[Curve], value: float, all_states: bool) -> System:
        shares = np.array([np.interp(value, self.values, x) for x in np.eye(len(self.values))])
        terms = [
            (shares[x.first : x.first + len(x.modes)].sum(), x.at(value).matrices(x.rates))
            for x in curves
        ]
        terms += [
            (share, (x.A.dense, x.B, x.C)) for share, x in zip(shares, self._rests, strict=True)
        ]
        parts = [(A, B, share * C) for share, (A, B, C) in terms if share or all_states]
        if self._newton_rate:
            product = np.sum([C @ B for _, B, C in parts], axis=0) * self._motions[:, None]
            parts.append(_cancelling(product, self._newton_rate))
        A, B, C = zip(*parts, strict=True)
        D = np.tensordot(shares, [rest.D for rest in self._rests], 1)
        system = System.from_dense(scipy.linalg.block_diag(*A), np.vstack(B), np.hstack(C), D)
        return system.mapped(*map(np.diag, self.scales))

    def fading(self, interval: int) -> Array:
        """The rates of the resonances in the band that fade on an interval, and should not.

        A free motion counts too, with a rate of zero. Above all the modes that move, one end alone
        may have more: its order is just higher.
        """
        low, high = self._fading(interval, interval + 1), self._fading(interval + 1, interval)
        moving = [x.rates for x in self.curves if x.holds(interval) and x.holds(interval + 1)]
        top = np.inf if len(low) and len(high) else np.concatenate([[0.0], *moving]).max()
        rates = np.concatenate([low, high])
        return rates[(rates < top) | (rates == 0)]

    def _fading(self, point: int, other: int) -> Array:
        """The visible resonances of a point that the other one lacks."""
        here = self._modes_at(point)
        rates: list[float] = []
        for system in (x for curve, x in here if not curve.holds(other)):
            poles = system.spectrum.poles
            sizes = np.abs(poles)
            poles = poles[((self.band[0] < sizes) & (sizes < self.band[1])) | (sizes == 0)]
            points = (_BLUR + 1j) * np.maximum(np.abs(poles), self.band[0])
            whole = np.sum([response(x, points) for _, x in here], axis=0)
            visible = line_norms(response(system, points)) > _VISIBLE * line_norms(whole)
            rates += list(np.abs(poles[visible]))
        return np.array(rates)


def _curve(
    values: Array,
    bundle: Bundle,
    motions: Array,
    band: tuple[float, float],
    real: bool,
    legacy: bool,
) -> Curve:
    """Coupled damping is smoother, but only symmetric K and D are sure to be stable."""

    def curve(couple_damping: bool) -> Curve:
        alignment = aligned(bundle, band, couple_damping, legacy)
        return Curve(values, alignment, motions, band[0], legacy=legacy)

    if not real and (coupled := curve(couple_damping=True)).keeps_decaying():
        return coupled
    return curve(couple_damping=False)


def _is_real(modes: Oscillators) -> bool:
    (B1, B2), (C1, C2) = (np.linalg.norm(x, axis=2) for x in (modes.inputs, modes.outputs))
    return bool(np.all(B1 * modes.rates <= _REAL * B2) and np.all(C2 * modes.rates <= _REAL * C1))


def _as_real(modes: Oscillators) -> Oscillators:
    position = np.array([1.0, 0.0])[:, None, None]
    return modes._replace(inputs=modes.inputs * position[::-1], outputs=modes.outputs * position)


def _cancelling(product: Array, rate: float) -> tuple[Array, Array, Array]:
    """``-product s / (s^2 + rate s + rate^2)``, which cancels the C B left by interpolation.

    At this damping, the real part of the mobility that remains of C B falls with the fourth power
    of the frequency, so that it soon lies below any structure's own.
    """
    n_outputs, n_inputs = product.shape
    by_inputs = n_inputs <= n_outputs
    eye = np.eye(min(product.shape))
    into, out_of = (eye, -product.T) if by_inputs else (-product, eye)
    modes = Oscillators(
        rate**2 * eye, rate * eye, np.array([0 * into, into]), np.array([0 * out_of, out_of])
    )
    return modes.matrices(np.full(len(eye), rate))
