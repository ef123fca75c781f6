"""Following modes from one operating point to the next.

Modes are paired by shape and frequency, as an assignment problem. The paired ones are then
rotated so that their shapes change as little as possible, which moves the change into K: the
congruence transformation of Amsallem and Farhat, "An online method for interpolating linear
parametric reduced-order models", SIAM J. Sci. Comput. 33(5), 2011, here with a penalty, since only
some channels of the shapes are known. Crossing, veering and repeated modes then need no cases.
"""

from collections.abc import Sequence
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import scipy

from ..linalg.arrays import Array, nonzero
from .coupled_damping import with_coupled_damping
from .second_order_modes import Oscillators, nearest_orthogonal

# Modes below this share of the band's bottom act as rigid-body modes, whatever their frequency.
_SLOW = 0.1
# A mode's frequency is expected to follow the others' to within this, as a logarithm.
_USUAL_DRIFT = 0.2
# Unrelated shapes cost 2, and pair only within the usual drift.
_WORST_COST = 2.5
# No drift costs more than this, so that like shapes pair however far a spring comes or goes.
_FARTHEST = 2.0
# A common drift costs this times its square: enough to break a tie, yet a factor of 20 still pairs.
_DRIFT_COST = 0.25
# Outside the band a fit's poles stand for many modes, so only shapes within 7 % are the same mode.
# Below the band they may differ in size, since that is the mass.
_SAME_SHAPE = 0.005
# Errors in K of the faster mode would swamp a mode that is this many times slower.
_MIXING_RATIO = 4.0
# The weight of a change of log frequency against a relative change of shape. It is lowered in
# steps, so that close modes settle before distant ones may mix.
# With less than the last, a few channels would be matched by mixing the wrong modes.
_PENALTIES = (100.0, 10.0, 2.0)
# Where the channels tell all the modes apart, by this ratio of singular values, the shapes alone
# fix the rotation, and a last step takes this penalty.
_TELLING, _LEAST_PENALTY = 0.1, 0.05
# Any mixture of modes whose frequencies differ by less than this is nearly a mode itself.
_REPEATED = 1e-3
# Modes swap or mix strongly only with this many neighbours in frequency.
_NEIGHBOURS = 4
# The search over pairs settles in two or three sweeps.
_SWEEPS = 5
# Every rotation and reflection of a plane in steps of 5 degrees, the identity first.
_TURNS = np.array(
    [
        [[np.cos(angle), -sign * np.sin(angle)], [np.sin(angle), sign * np.cos(angle)]]
        for sign in (1, -1)
        for angle in np.radians(np.arange(0, 360, 5))
    ]
)


class Bundle(NamedTuple):
    """Modes that exist at the same run of points, in the same order at each of them."""

    first: int
    modes: list[Oscillators]


def track(
    points: Sequence[Oscillators], band: tuple[float, float], legacy: bool = False
) -> list[Bundle]:
    """Every mode of every point, in exactly one bundle. The band is in rad/s."""
    tracks = [{0: mode} for mode in range(len(points[0].rates))]
    for at, (old, new) in enumerate(pairwise(points)):
        partners = _pair(old, new, band, legacy)
        for own in tracks:
            if own.get(at) in partners:
                own[at + 1] = partners[own[at]]
        tracks += [{at + 1: x} for x in range(len(new.rates)) if x not in partners.values()]
    runs: dict[tuple[int, ...], list[dict[int, int]]] = {}
    for own in tracks:
        runs.setdefault(tuple(own), []).append(own)
    return [
        Bundle(run[0], [points[at].take(np.array([x[at] for x in own])) for at in run])
        for run, own in runs.items()
    ]


def _shapes(modes: Oscillators) -> Array:
    """A row for each mode, of all that its inputs and outputs show."""
    (B1, B2), (C1, C2), rates = modes.inputs, modes.outputs, modes.rates[:, None]
    return np.hstack([B1 * rates, B2, C1, C2 * rates])


def _levels(modes: Oscillators, band: tuple[float, float]) -> Array:
    return np.log(np.maximum(modes.rates, _SLOW * band[0]))


def _pair(
    old: Oscillators, new: Oscillators, band: tuple[float, float], legacy: bool
) -> dict[int, int]:
    """The new mode of each old one that has a partner."""
    first, second = _shapes(old), _shapes(new)
    sizes = np.sum(first**2, axis=1)[:, None] + np.sum(second**2, axis=1)
    unlike = 2 - 4 * np.abs(first @ second.T) / nonzero(sizes)
    drift = _levels(new, band) - _levels(old, band)[:, None]
    lower, upper = (pick.outer(old.rates, new.rates) for pick in (np.minimum, np.maximum))
    norms = np.outer(*(np.linalg.norm(shapes, axis=1) for shapes in (first, second)))
    turned = unlike if legacy else 2 - 2 * np.abs(first @ second.T) / nonzero(norms)
    unlike[(lower > band[1]) & (unlike > _SAME_SHAPE)] = np.inf
    unlike[(upper > 0) & (upper < band[0]) & (turned > _SAME_SHAPE)] = np.inf
    moving = lower > _SLOW * band[0]

    def assigned(common: float) -> tuple[float, dict[int, int]]:
        """The cost and the partners, if the modes drift together by this much."""
        far = np.hypot(1, (drift - common * moving) / _USUAL_DRIFT) - 1
        cost = np.minimum(unlike + (far if legacy else np.minimum(far, _FARTHEST)), _WORST_COST)
        found = list(zip(*scipy.optimize.linear_sum_assignment(cost), strict=True))
        total = sum(cost[pair] for pair in found) + _DRIFT_COST * common**2
        return total, {int(a): int(b) for a, b in found if cost[a, b] < _WORST_COST}

    # Each mode proposes the drift to the mode whose shape is most like its own.
    proposed = (
        drift[np.arange(len(drift)), np.argmin(unlike + drift**2, axis=1)] if drift.size else []
    )
    return min(map(assigned, np.unique(np.round([0.0, *proposed], 2))), key=itemgetter(0))[1]


class Alignment(NamedTuple):
    """A bundle, and the rotation that makes each point's modes like those of the point before.

    It ``is_told`` if the outputs tell all its modes apart.
    """

    bundle: Bundle
    rotations: list[Array]
    is_told: bool


def aligned(
    bundle: Bundle, band: tuple[float, float], couple_damping: bool, legacy: bool
) -> Alignment:
    run = bundle.modes
    shapes = (modes.outputs[0] for modes in run)
    told = not legacy and all(
        _tell_apart(x / nonzero(np.linalg.norm(x, axis=1))[:, None]) for x in shapes
    )
    if couple_damping and len(run) > 1:
        run = [with_coupled_damping(modes, *_mixing(modes, band), told) for modes in run]
    return Alignment(Bundle(bundle.first, run), [_rotation(*x, band) for x in pairwise(run)], told)


def _tell_apart(shapes: Array) -> bool:
    values = np.linalg.svd(shapes, compute_uv=False)
    return len(values) == len(shapes) and values[-1] > _TELLING * values[0]


def _mixing(modes: Oscillators, band: tuple[float, float]) -> tuple[Array, Array]:
    """How far apart the modes are in log frequency, and the pairs that may mix."""
    levels, rigid = _levels(modes, band), modes.rates == 0
    apart = np.where(rigid == rigid[:, None], np.abs(levels - levels[:, None]), np.inf)
    return np.minimum(apart, np.log(_MIXING_RATIO)), np.argwhere(
        np.triu(apart < np.log(_MIXING_RATIO), 1)
    )


def _rotation(old: Oscillators, new: Oscillators, band: tuple[float, float]) -> Array:
    """The orthogonal Q that makes the new modes most like the old ones."""
    target, shapes = _shapes(old), _shapes(new)
    after, sizes = _levels(new, band), np.sum(target**2, axis=1)
    weights = 1 / nonzero(sizes + np.median(sizes))
    apart, pairs = _mixing(new, band)
    Q = _start(shapes @ target.T, apart < _REPEATED)
    neighbours = pairs[np.abs(np.subtract(*np.argsort(np.argsort(after))[pairs.T])) <= _NEIGHBOURS]
    neighbours = neighbours[np.argsort(apart[tuple(neighbours.T)], kind="stable")]
    telling = _tell_apart(shapes * np.sqrt(weights)[:, None])
    for penalty in (*_PENALTIES, *([_LEAST_PENALTY] if telling else [])) if len(pairs) else ():
        likeness = _Likeness(shapes, target, weights, after, _levels(old, band), penalty)
        for _ in range(_SWEEPS):
            if not likeness.turn_pairs(Q, neighbours):
                break
        Q = likeness.descend(Q, pairs)
    return Q


class _Likeness(NamedTuple):
    """The cost ``|Q' shapes - target|^2 + penalty |Q' F Q - old F|^2``, with weighted rows.

    F is the diagonal matrix of the log frequencies, which are ``after`` and ``before``.
    """

    shapes: Array
    target: Array
    weights: Array
    after: Array
    before: Array
    penalty: float

    def turn_pairs(self, Q: Array, pairs: Array) -> bool:
        """Give each pair of columns its best rotation or reflection. Returns whether one changed.

        This Jacobi sweep searches all angles, and so finds the swaps and signs that descent cannot.
        """
        changed = False
        for pair in pairs:
            own = Q[:, pair]
            misfit = _TURNS.mT @ (own.T @ self.shapes) - self.target[pair]
            levels = np.sum(_TURNS * ((own.T * self.after @ own) @ _TURNS), axis=1)
            cost = np.sum(misfit**2, axis=2) @ self.weights[pair]
            best = np.argmin(cost - 2 * self.penalty * levels @ self.before[pair])
            if best:
                Q[:, pair], changed = own @ _TURNS[best], True
        return changed

    def descend(self, start: Array, pairs: Array) -> Array:
        """The nearest minimum, as the start times the Cayley transform of a skew matrix."""
        shapes, F = start.T @ self.shapes, start.T * self.after @ start
        free, eye, weights = tuple(pairs.T), np.eye(len(start)), self.weights[:, None]
        curvature = weights * np.sum(self.target**2, axis=1)
        curvature += self.penalty * (self.after - self.after[:, None]) ** 2
        units = 1 / np.sqrt(nonzero((curvature + curvature.T)[free]))

        def cayley(angles: Array) -> tuple[Array, Array]:
            X = np.zeros(eye.shape)
            X[free] = angles * units / 2
            inverse = np.linalg.inv(eye - X + X.T)
            return 2 * inverse - eye, inverse

        def cost_and_gradient(angles: Array) -> tuple[float, Array]:
            Q, inverse = cayley(angles)
            misfit, change = Q.T @ shapes - self.target, Q.T @ F @ Q - np.diag(self.before)
            by_Q = 2 * shapes @ (weights * misfit).T + 4 * self.penalty * F @ Q @ change
            by_X = inverse.T @ by_Q @ inverse.T
            cost = np.sum(weights * misfit**2) + self.penalty * np.sum(change**2)
            return cost, (by_X - by_X.T)[free] * units

        best = scipy.optimize.minimize(cost_and_gradient, 0 * units, jac=True, method="L-BFGS-B")
        return start @ cayley(best.x)[0]


def _start(overlap: Array, repeated: Array) -> Array:
    """The Procrustes rotation within each set of repeated modes; for a single mode, its sign."""
    count, labels = scipy.sparse.csgraph.connected_components(repeated)
    # Where too few channels leave the rotation open, this keeps the modes as they are.
    tie = np.diag(np.where(np.diagonal(overlap) < 0, -1.0, 1.0)) * _REPEATED
    Q = np.zeros(overlap.shape)
    for label in range(count):
        own = np.ix_(labels == label, labels == label)
        Q[own] = nearest_orthogonal(overlap[own] / nonzero(np.abs(overlap[own]).max()) + tie[own])
    return Q
