"""The gradient and the Gauss-Newton matrix of a weighted misfit, without forming the Jacobian.

With X the modes' response to a force at a channel, Z their dynamic stiffness, and L and R the
shapes as the sensors and the impacts see them,

    dH_ij = dL_i . X_j + X_i . dR_j - X_i' dZ X_j - s H_ij dlag.

Sums are first taken by L, R and the inner parameters, those of Z and the lag. The chain rule then
leads from L and R to the shapes and to the errors of the channels.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ...linalg.arrays import Array, Matrix, nonzero
from .channels import mixed
from .estimate import Estimate, projections

# The matrix only steers the steps, so a sample of the values serves. It has the first number of
# them, but no fewer and no more than the next two for each entry of L and R, which gets the matrix
# right to about a tenth. A small test is taken whole.
_FEWEST_VALUES, _VALUES_AN_UNKNOWN, _SMALL_TEST = 30_000, (7, 20), 12_000
# Functions of unit size whose difference has less energy than this count as one.
_ALIKE = 1e-10
# Consecutive multiples of this spread evenly over the unit interval.
_GOLDEN = (5**0.5 - 1) / 2


def at_dampers(estimate: Estimate, weighted: Array) -> tuple[Array, Array, Array]:
    """Weighted errors, L and R, with each damper as one more sensor and impact.

    The derivatives are then those of modes with no dampers.
    """
    dampers, split = estimate.dampers, estimate.channels.split
    left, right = (np.vstack([side, dampers.T]) for side in split(estimate.seen))
    if dampers.size:
        by_sensor, by_impact = split(estimate.damper_forces.conj())
        weighted = np.concatenate([weighted, -np.einsum("ikl,ijl->kjl", by_sensor, weighted)])
        weighted = np.concatenate([weighted, -np.einsum("jkl,ijl->ikl", by_impact, weighted)], 1)
    return weighted, left, right


def gradient(estimate: Estimate, weighted: Array) -> Array:
    """``Re J^H weighted``, for ``(sensor, impact, line)`` values; zero for a lag that is held."""
    modes, s = estimate.structure, estimate.s
    weighted, left, right = at_dampers(estimate, weighted)
    own = estimate.receptances * estimate.delay
    slopes = [-own * estimate.receptances * slope for slope in modes.stiffness_slopes(s)]
    slopes += [-s * own] * estimate.may_lag
    sums = projections(weighted, np.vstack([own, *slopes]))
    sums, *others = np.split(sums, 1 + len(slopes), axis=2)
    by_stiffness, by_loss, *by_lag = (np.einsum("ijm,im,jm->m", x, left, right) for x in others)
    by_left, by_right = np.einsum("ijm,jm->im", sums, right), np.einsum("ijm,im->jm", sums, left)
    count = estimate.dampers.shape[1]
    # The response is that of the modes with the dampers as channels, and that of the dampers.
    of_dampers = np.trace(weighted[len(left) - count :, len(right) - count :])
    (by_left, first), (by_right, second) = (
        np.split(side, [len(side) - count]) for side in (by_left, by_right)
    )
    by_seen = np.vstack([by_left, by_right])
    by_dampers, by_ports = np.split(first + second, [modes.dampers.shape[1]])
    pieces = [
        by_seen.T @ estimate.rows + (by_ports.T @ estimate.load.ports if estimate.load else 0),
        np.einsum("kem,km->ke", estimate.seen_slopes, by_seen)[estimate.adjustable],
        by_dampers.T * ~modes.slow[:, None],
        np.sum(by_lag) - np.vdot(of_dampers, estimate.delay).real * estimate.may_lag,
        by_stiffness,
        by_loss,
    ]
    return np.concatenate([np.ravel(piece) for piece in pieces])


class Sample(NamedTuple):
    """Some lines of each FRF, and how many lines each stands for, as ``(sensor, impact, line)``."""

    lines: Array
    counts: Array

    @classmethod
    def of(cls, estimate: Estimate, weights: Array) -> "Sample":
        """Each value is drawn about as often as it says something about some mode."""
        *size, n_lines = weights.shape
        count = int(np.ceil(_sample_size(estimate) / np.prod(size)))
        if 3 * count > 2 * n_lines:
            return cls(np.broadcast_to(np.arange(n_lines), weights.shape), np.ones(weights.shape))
        # Under a load, a mode shows at all the peaks, which the lines resolve alike.
        shares = np.sign(weights) if estimate.load else _leverages(estimate, weights)
        shares = shares.reshape(-1, n_lines)
        shares /= nonzero(shares.sum(axis=1, keepdims=True))
        shares[~shares.any(axis=1)] = 1 / n_lines
        # Each FRF's sum runs on from that of the last, so one search serves them all.
        starts = np.arange(len(shares))[:, None]
        marks = starts + (np.arange(count) + (starts * _GOLDEN + 0.5) % 1) / count
        lines = (np.searchsorted(np.cumsum(shares), marks) - starts * n_lines).clip(0, n_lines - 1)
        counts = 1 / (count * nonzero(np.take_along_axis(shares, lines, axis=1)))
        return cls(lines.reshape(*size, count), counts.reshape(*size, count))

    def at(self, values: Array) -> Array:
        return np.take_along_axis(values, self.lines, axis=2)


def _sample_size(estimate: Estimate) -> int:
    return int(
        np.clip(_FEWEST_VALUES, *np.multiply(_VALUES_AN_UNKNOWN, estimate.seen.size)).clip(
            _SMALL_TEST
        )
    )


def _leverages(estimate: Estimate, weights: Array) -> Array:
    """About the share of all that is known of some parameter which each value holds."""
    left, right = estimate.channels.split(estimate.seen**2)
    powers = np.abs(estimate.receptances) ** 2
    by_left, by_right = _own_curvatures(estimate, weights)
    shares = (right / nonzero(by_left)[:, None] + left[:, None] / nonzero(by_right)) @ powers
    # Modes that are much alike differ only on a few lines, such as those at the band's edges.
    usual = np.mean(weights / nonzero(weights.sum(axis=2, keepdims=True)), axis=(0, 1))
    functions = np.vstack([estimate.receptances, estimate.receptances**2]) * np.sqrt(usual)
    functions = (functions / np.linalg.norm(functions, axis=1, keepdims=True)).view(float)
    values, vectors = np.linalg.eigh(functions @ functions.T)
    distinct = (vectors / np.sqrt(np.abs(values) + _ALIKE)).T @ functions
    by_line = np.sum(distinct**2, axis=0).reshape(-1, 2).sum(axis=1) / nonzero(usual)
    halves = weights * shares, weights * by_line
    first, second = (half / nonzero(half.sum(axis=2, keepdims=True)) for half in halves)
    return first + second


def curvature(estimate: Estimate, weights: Array, sample: Sample) -> Array:
    """``Re J^H diag(weights) J`` over the sample."""
    own, cross, with_inner, inner = _channel_sums(estimate, weights, sample)
    rows, slopes, used = estimate.rows, estimate.seen_slopes, estimate.adjustable
    (sensors, impacts), (by_sensor, by_impact) = map(estimate.channels.split, (rows, slopes))
    size, count = estimate.structure.shapes.size, len(sensors)

    half = np.tensordot(rows[:, :, None] * rows[:, None], own / 2, (0, 0))
    half += mixed(sensors.T, impacts.T, cross.reshape(*cross.shape[:2], -1)).reshape(half.shape)
    half = half.transpose(2, 0, 3, 1).reshape(size, size)

    # Each error against each entry of L and R, as (channel, error, channel, mode).
    errors = np.zeros((len(rows), 5, *estimate.seen.shape))
    errors[range(len(rows)), :, range(len(rows))] = slopes @ own
    errors[:count, :, count:] = (by_sensor[:, None] @ cross).swapaxes(1, 2)
    errors[count:, :, :count] = (by_impact @ cross.mT).transpose(1, 2, 0, 3)
    errors = errors[used]
    by_shapes = (errors.mT @ rows).reshape(len(errors), size)
    by_errors = np.einsum("zkm,kem->zke", errors, slopes)[:, used]

    inner_shapes = np.tensordot(with_inner, rows, (0, 0)).swapaxes(0, 1).reshape(len(inner), size)
    inner_errors = (slopes @ with_inner)[used].T
    matrix = np.block(
        [
            [half + half.T, by_shapes.T, inner_shapes.T],
            [by_shapes, by_errors, inner_errors.T],
            [inner_shapes, inner_errors, inner],
        ]
    )
    if estimate.load is None:
        return matrix
    # The shapes at the load's ports were taken as dampers of their own. They follow the shapes.
    dampers = size + len(errors) + np.arange(estimate.dampers.size).reshape(estimate.dampers.shape)
    tied = dampers[:, estimate.structure.dampers.shape[1] :].ravel()
    chain = scipy.sparse.kron(scipy.sparse.eye_array(len(dampers)), estimate.load.ports.T, "csr")
    matrix[:size] += chain @ matrix[tied]
    matrix[:, :size] += matrix[:, tied] @ chain.T
    return np.delete(np.delete(matrix, tied, 0), tied, 1)


def trust_metric(estimate: Estimate, weights: Array) -> Matrix:
    """The diagonal of the curvature by L and R, as a sparse matrix over the shapes and the errors.

    It is zero where a shape and its channel's error cancel, which only the priors decide.
    """
    if estimate.load:  # which makes that diagonal another
        return scipy.sparse.csr_array((0, 0))
    places, used = estimate.places, estimate.adjustable
    sizes = scipy.sparse.diags_array(np.vstack(_own_curvatures(estimate, weights)).T.ravel())
    count, n_channels = len(estimate.structure), len(estimate.rows)
    rows = np.nonzero(used)[0][:, None] + n_channels * np.arange(count)
    entries = (
        estimate.seen_slopes[used].ravel(),
        (rows.ravel(), np.arange(used.sum()).repeat(count)),
    )
    by_errors = scipy.sparse.csr_array(entries, shape=(sizes.shape[0], places.errors.size))
    by_shapes = scipy.sparse.kron(scipy.sparse.eye_array(count), estimate.rows, "csr")
    slopes = scipy.sparse.hstack([by_shapes, by_errors])
    return slopes.T @ sizes @ slopes


def _own_curvatures(estimate: Estimate, weights: Array) -> tuple[Array, Array]:
    """Of each entry of L and of R, as ``(channel, mode)``, but for the dampers."""
    left, right = estimate.channels.split(estimate.seen**2)
    sums = weights @ (np.abs(estimate.receptances) ** 2).T
    return (sums * right).sum(axis=1), (sums * left[:, None]).sum(axis=0)


def _channel_sums(
    estimate: Estimate, weights: Array, sample: Sample
) -> tuple[Array, Array, Array, Array]:
    """The blocks: each channel with itself, sensor with impact, channel with inner, and inner."""
    modes, (n_sensors, n_impacts, _) = estimate.structure, weights.shape
    count, impacts = len(modes), n_sensors + np.arange(n_impacts)
    n_inner = estimate.dampers.size + 1 + 2 * count
    own, with_inner = (np.zeros((len(estimate.rows), count, n)) for n in (count, n_inner))
    cross, inner = np.empty((n_sensors, n_impacts, count, count)), np.zeros((n_inner, n_inner))
    roots = np.sqrt(sample.at(weights) * sample.counts) * abs(estimate.delay[0])
    slopes = modes.stiffness_slopes(estimate.s)
    # The derivatives by one sensor's L and by the inner parameters, and then those by R.
    columns = np.empty((2 * count + n_inner, *roots.shape[1:]), dtype=complex)
    by_left, by_dampers, by_lag, by_stiffness, by_loss, by_right = np.split(
        columns, np.cumsum([count, estimate.dampers.size, 1, count, count])
    )
    for sensor, (lines, root) in enumerate(zip(sample.lines, roots, strict=True)):
        here = np.full(n_impacts, sensor)
        motions = estimate.motions(here, lines)
        np.multiply(estimate.motions(impacts, lines), root, out=by_left)
        np.multiply(motions, root, out=by_right)
        if estimate.dampers.size:
            both = by_left[:, None] * estimate.forces(here, lines)
            both += by_right[:, None] * estimate.forces(impacts, lines)
            both[modes.slow, : modes.dampers.shape[1]] = 0
            np.negative(both.reshape(by_dampers.shape), out=by_dampers)
        by_lag[0] = -estimate.s[lines] * np.tensordot(estimate.seen[sensor], by_left, 1)
        motions *= by_left
        for target, slope in zip((by_stiffness, by_loss), slopes, strict=True):
            np.multiply(motions, np.take(-slope, lines, axis=1), out=target)
        real = columns.view(float)
        flat = real[:-count].reshape(count + n_inner, -1)
        sums = flat @ flat.T
        own[sensor], with_inner[sensor] = np.hsplit(sums[:count], [count])
        inner += sums[count:, count:]
        sums = real[-count:].swapaxes(0, 1) @ real.transpose(1, 2, 0)
        cross[sensor] = sums[..., :count].mT
        with_inner[n_sensors:] += sums[..., count:-count]
        own[n_sensors:] += sums[..., -count:]
    return own, cross, with_inner, inner


def work_of_a_step(estimate: Estimate) -> float:
    """In about nanoseconds: the sums over the sample, the factorisation, and the responses."""
    count, rank = estimate.dampers.shape
    n_frfs = estimate.channels.n_sensors * (len(estimate.channels) - estimate.channels.n_sensors)
    n_values, size = n_frfs * len(estimate.s), float(estimate.places.lag[0] + 2 * count)
    sampled = min(_sample_size(estimate), n_values)
    sums = sampled * count * (count * ((3 + rank) ** 2 + 8 + 2 * rank) / 12 + 30 * (2 + rank))
    return sums + size**2 * (size / 60 + 30) + n_values * (count + 60 + 30 * rank)
