"""Wrong signs, and gains so far off that the fit could not start from the nominal ones.

Each needs its own evidence. Within a point that is rigidity and reciprocity. A gain between
collocated DOFs needs reciprocity, and a sign a driving point that gives energy back.
"""

import numpy as np

from ...identification.noise import power
from ...identification.plausibility import reciprocity_gaps
from ...linalg.arrays import Array, nonzero
from ..model.channels import Channels, least_squares, mixed
from ..noise import Noise

# Usual errors of a point's channels leave less than this share of its FRFs unexplained.
_USUAL_MISFIT = 0.04
# Gains within this factor are left to the fit, which converges from there.
_GROSS = 1.5
# Gross faults are believed only if they explain all but this share of the misfit.
_LEFT_OVER = 0.5
# Several wrong gains at once must also leave no more than this share of the FRFs.
_LEFT_AT_MOST = 0.08
# This many mixtures of the lines show a gross fault as well as all.
_MIXTURES = 24
# Channels away from a point that has only sensors or only impacts, which stand in for the others.
_WITNESSES = 12
# Scores this alike differ only by rounding.
_TIE = 0.999
# A driving point shows resonances if this share of it is out of phase with the force.
_DISSIPATIVE = 0.15
# A vote on a sign counts from this size up.
_CLEAR_VOTE = 0.5


def gross_gains(
    s: Array, noise: Noise, channels: Channels, groups: Array, poles: Array, lag: float, signs: bool
) -> Array:
    """The gain of each channel, which is one unless it is negative or far off.

    ``groups`` numbers the coordinates; those of a point share a number. Without ``signs``, no
    driving point is sure to be one.
    """
    gains = np.ones(len(channels))
    whole = np.any(noise.precision, axis=2)
    for point in np.unique(channels.points[channels.points >= 0]):
        sides = [np.flatnonzero(side == point) for side in channels.split(channels.points)]
        clarity = np.log1p(power(noise.data[..., ::8]) * noise.precision[..., ::8]).mean(axis=2)
        for at, own in enumerate(sides):
            if not len(own):
                sides[at] = np.argsort(-clarity.mean(axis=1 - at))[:_WITNESSES]
        if whole[np.ix_(*sides)].all():
            own = np.append(sides[0], sides[1] + channels.n_sensors)
            data = (
                noise.data[np.ix_(*sides)]
                / np.outer(*channels.split(gains))[np.ix_(*sides)][..., None]
            )
            some = channels.take(own, np.any(channels.nominal[own], axis=0))
            gains[own] *= _within_point(data, some, some.points == point)
    if not (shared := np.flatnonzero(channels.shared)).size:
        return gains
    left, right = (
        x[shared] / g for x, g in zip(channels.estimators, channels.split(gains), strict=True)
    )
    data = mixed(left, right, noise.data * (noise.precision > 0) * np.exp(s * lag))
    level = mixed(left**2, right**2, noise.measurement.level)
    variance = mixed(left**2, right**2, np.minimum(noise.variance, 1e12 * noise.measurement.level))
    factors = np.abs(reciprocity_gaps(data, variance, level)[1])
    # Two DOFs cannot tell who is wrong. Then it is taken to be the one that reads too high.
    factors /= factors.min() if len(shared) == 2 else 1
    votes = _driving_signs(s, np.diagonal(data), np.diagonal(variance), poles)
    for group in np.unique(groups[shared]):
        own = groups[shared] == group
        factor = np.median(factors[own])
        factor = factor if max(factor, 1 / factor) > _GROSS else 1
        readers = channels.nominal[: channels.n_sensors, shared[own]].any(axis=1)
        gains[np.flatnonzero(readers)] *= (
            -factor if signs and votes[own].mean() < -_CLEAR_VOTE else factor
        )
    return gains


def _within_point(data: Array, channels: Channels, suspects: Array) -> Array:
    """The gains of the few channels that keep FRFs from being rigid and reciprocal.

    They are picked one by one, each time the one that explains most.
    """
    lengths = np.linalg.norm(channels.nominal, axis=1)
    left, right = channels.split(channels.nominal / lengths[:, None])
    back, forth = least_squares(left), least_squares(right)
    rows = (data / np.outer(*channels.split(lengths))[..., None]).reshape(-1, data.shape[2])
    rows = np.ascontiguousarray(rows / nonzero(np.linalg.norm(rows, axis=0))).view(float)
    vectors, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    mixtures = (vectors * sizes).T[:_MIXTURES].reshape(-1, *data.shape[:2])
    units, both = np.eye(len(suspects)), np.outer(channels.shared, channels.shared)
    masks = units[:, : len(left), None] + units[:, None, len(left) :]

    def unexplained(values: Array) -> Array:
        inner = back @ values @ forth.T
        return values - left @ np.where(both, (inner + inner.mT) / 2, inner) @ right.T

    def corrected(factors: Array) -> Array:
        return mixtures * np.outer(*channels.split(factors))

    def misfit(factors: Array) -> float:
        values = corrected(factors)
        return float(np.linalg.norm(unexplained(values)) / (np.linalg.norm(values) or 1))

    def linearized(factors: Array, some: Array) -> tuple[Array, Array]:
        values = corrected(factors)
        slopes = unexplained(masks[some, None] * values).reshape(len(some), -1)
        return slopes, unexplained(values).ravel()

    ones = np.ones(len(suspects))
    factors, chosen = ones.copy(), np.zeros(len(suspects), dtype=bool)
    while misfit(factors) > _USUAL_MISFIT and 3 * chosen.sum() < suspects.sum():
        others = np.flatnonzero(suspects & ~chosen)
        slopes, residual = linearized(factors, others)
        scores = (slopes @ residual) ** 2 / (np.sum(slopes**2, axis=1) + 1e-9 * residual @ residual)
        # Where a sensor and an impact explain it alike, the sensor is the likelier.
        chosen[others[np.argmax(scores * np.where(others < len(left), 1, _TIE))]] = True
        for _ in range(3):
            slopes, residual = linearized(factors, np.flatnonzero(chosen))
            factors[chosen] *= 1 - np.linalg.lstsq(slopes.T, residual)[0]
    mild = (np.abs(factors) > 1 / _GROSS) & (np.abs(factors) < _GROSS)
    # Swapped cables, or bending, are also fitted somewhat better with channels scaled at random.
    simple = np.sum(~mild) <= 1
    allowed = min(_LEFT_OVER * misfit(ones), np.inf if simple else _LEFT_AT_MOST)
    if misfit(factors) > allowed or not factors.all():
        return ones
    return np.where(mild, np.sign(factors), 1 / factors)


def _driving_signs(s: Array, data: Array, variance: Array, poles: Array) -> Array:
    """For ``(line, DOF)`` driving-point receptances, a vote from -1 (reversed) to 1 (right).

    At a resonance the displacement lags the force by a quarter turn. Where no line shows that,
    what the DOF mostly is must be positive: a mass, a spring, or a mode in the band.
    """
    clear = np.abs(data) ** 2 / (np.abs(data) ** 2 + 10 * variance)
    size = np.abs(data * s[:, None]) * clear
    sine = -data.imag / nonzero(np.abs(data))
    dissipation = np.sum(sine * size**2, axis=0) / nonzero(np.sum(size**2, axis=0))
    votes = np.sign(dissipation) * (np.abs(dissipation) > _DISSIPATIVE)
    poles = np.append(poles[(np.abs(poles) > s[0].imag) & (np.abs(poles) < 1)], 0)[:, None]
    terms = np.vstack([1 / ((s - poles) * (s - poles.conj())), np.ones(len(s))]).real.T
    for dof in np.flatnonzero(votes == 0):
        weights = clear[:, dof] / nonzero(np.abs(data[:, dof]))
        design = terms * weights[:, None]
        design /= nonzero(np.linalg.norm(design, axis=0))
        parts = np.linalg.lstsq(design, data[:, dof].real * weights)[0]
        votes[dof] = np.sum(parts * np.abs(parts)) / max(np.sum(parts**2), len(s))
    return votes
