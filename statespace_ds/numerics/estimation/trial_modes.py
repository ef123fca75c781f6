"""Where one more mode may help: trial poles, each with the shapes along which the error falls."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np
import scipy

from ..identification.noise import power
from ..identification.search.candidates import error_peaks
from ..identification.search.split_modes import line_spacing
from ..linalg.arrays import Array, nonzero
from .model.channels import mixed
from .model.derivatives import at_dampers
from .model.estimate import Estimate, projections
from .model.structure import FASTEST, HELD, MARGIN, Structure
from .objective import Point

# Trials outside the band: the natural frequency over its top or its bottom, the damping ratio, and
# the number of shapes.
_ABOVE = [(MARGIN**2, 0.01, 3), (1.12, 0.02, 3), (1.35, 0.02, 3), (2.0, 0.02, 3), (6.0, 0.02, 3)]
_BELOW = [(MARGIN**-2, 0.02, 1), (0.6, 0.05, 1), (HELD / 7, 0.05, 2)]
# Modes that creep, as rubber and friction do, at this many rates. Their mass hardly shows.
_CREEP_RATES, _CREEPING = 6, 0.6 * FASTEST
# The number of peaks of the error that are tried, and of the rounds that find the shape of each.
_PEAKS, _SHAPINGS = 10, 3
# A pole that is damped more than this makes no peak. A mode has a peak if it lies within this many
# of its half-widths, or lines.
_PEAKED, _SAME_PEAK = 0.2, 2.0
# A trial mode is this share of the usual size, so that it changes no response.
_TINY = 1e-8


def around_band(point: Point, below: bool) -> Structure:
    """Above the band, and on request below it."""
    trials = [(point.estimate.low * share, *rest) for share, *rest in _BELOW] * below
    # The residual modes can follow what is smooth, so the shapes that count are those of the rest.
    return _shaped(point, _ABOVE + trials).joined(_shaped(point, _ABOVE[:3], smooth=[0, 1, 2]))


def creeping(point: Point) -> Structure:
    rates = np.geomspace(point.estimate.low, 2, _CREEP_RATES)
    return _shaped(point, [(_CREEPING, _CREEPING / (2 * rate), 2) for rate in rates])


def at_error_peaks(point: Point) -> Structure:
    search = point.problem.noise.measurement.problem(point.weights, ())
    return _at_poles(point, error_peaks(search, point.error, _PEAKS))


def moved_into_band(point: Point) -> Iterator[Structure]:
    """With a mode just below the band at the error's first peak instead.

    Where the search has missed a peak near the bottom, such a mode stands in for it. No descent
    gets it across the lines between them.
    """
    modes, low = point.estimate.structure, point.estimate.low
    near = np.flatnonzero(modes.slow & (modes.rates > HELD * low) & (modes.ratios < _PEAKED))
    if not len(near):
        return
    peaks = at_error_peaks(point)
    peaks = peaks.take((peaks.ratios < _PEAKED) & (peaks.rates < low / HELD))
    first = peaks.take(np.argsort(peaks.rates)[:1])
    for mode in near[: len(near) * len(first)]:
        others = modes.take(np.arange(len(modes)) != mode)
        yield others.joined(attrs.evolve(first, shapes=modes.shapes[[mode]]))


def at_lost_peaks(point: Point, poles: Array) -> Structure:
    return _at_poles(point, lost_peaks(point.estimate, poles))


def lost_peaks(estimate: Estimate, poles: Array) -> Array:
    """Those of some poles that make a peak in the band, and that the structure lacks."""
    own = estimate.structure.vibrations(1.0).system().A.spectrum.pairs
    peaks, matches = _matches(estimate, poles, np.abs(own), -own.real / np.abs(own))
    return peaks[~matches.any(axis=1)]


def has_peak(estimate: Estimate, poles: Array) -> Array:
    """A mask of the modes that are the only one at the peak of one of some poles."""
    matches = _matches(estimate, poles, estimate.structure.rates, estimate.structure.ratios)[1]
    return matches[matches.sum(axis=1) == 1].any(axis=0)


def _matches(estimate: Estimate, poles: Array, rates: Array, ratios: Array) -> tuple[Array, Array]:
    sizes = np.abs(poles)
    peaks = poles[(poles.imag > estimate.low) & (sizes < 1) & (-poles.real < _PEAKED * sizes)]
    reach = _SAME_PEAK * np.maximum(-peaks.real, line_spacing(estimate.s.imag, peaks))
    near = np.abs(rates - np.c_[np.abs(peaks)]) < reach[:, None]
    return peaks, near & (ratios < 2 * _PEAKED)


def _at_poles(point: Point, poles: Array) -> Structure:
    rates = np.clip(np.abs(poles), MARGIN * point.estimate.low, 1 / MARGIN)
    return _shaped(
        point, [(*each, 1) for each in zip(rates, -poles.real / np.abs(poles), strict=True)]
    )


def _on_structure(point: Point) -> Array:
    """The weighted error. What the ports of a load pass on counts at the channels there."""
    estimate, weighted = point.estimate, point.weights * point.error
    if estimate.load is None:
        return weighted
    count = estimate.structure.dampers.shape[1]
    left, right = (
        np.hstack(
            [np.eye(len(rows), len(rows) + count), (estimate.load.ports @ np.linalg.pinv(rows)).T]
        )
        for rows in estimate.channels.split(estimate.rows)
    )
    return mixed(left, right, at_dampers(estimate, weighted)[0])


def _shaped(point: Point, trials: Sequence[tuple], smooth: Sequence[int] = ()) -> Structure:
    """For each pole, the leading eigenvectors of the cost's slope in its residue.

    The powers of s in ``smooth`` are first taken out of each pole's response.
    """
    estimate, sizes = point.estimate, point.problem.sizes
    rates, ratios, counts = np.reshape(trials, (-1, 3)).T
    modes = Structure.of(
        np.zeros((len(rates), estimate.rows.shape[1])), rates, ratios, estimate.low
    )
    functions = modes.receptances(estimate.s)
    if smooth:
        roots = np.sqrt(
            np.mean(point.weights / nonzero(point.weights.sum(axis=2))[..., None], (0, 1))
        )
        basis = estimate.s ** np.c_[smooth]
        shares = np.linalg.lstsq(*((x * roots).view(float).T for x in (basis, functions)))[0]
        functions = functions - shares.T @ basis
    slopes = projections(_on_structure(point), functions * estimate.delay)
    curvatures = point.weights @ power(functions).T
    sensors, impacts = estimate.channels.split(estimate.rows[:, : len(sizes)] * sizes)
    owners, shapes = [], []
    for at, count in enumerate(counts.astype(int)):
        slope, curvature = sensors.T @ slopes[..., at] @ impacts, curvatures[..., at]
        left, right = np.ones(len(sensors)), np.ones(len(impacts))
        if is_peak := estimate.low < rates[at] < 1 and ratios[at] < _PEAKED:
            # It may show in a few FRFs alone. So the clearest leads, and then the shape so far.
            best = np.argmax(slopes[..., at] ** 2 / nonzero(curvature))
            row, column = np.unravel_index(best, curvature.shape)
            left, right = np.eye(len(sensors))[row], np.eye(len(impacts))[column]
        for _ in range(_SHAPINGS if is_peak else 1):
            metrics = (
                sensors.T * (curvature @ right) @ sensors,
                impacts.T * (left @ curvature) @ impacts,
            )
            metric = sum(each / each.diagonal().max() for each in metrics) + _TINY * np.eye(
                len(sizes)
            )
            values, vectors = scipy.linalg.eigh(slope + slope.T, metric)
            left, right = (nonzero((side @ vectors[:, 0]) ** 2) for side in (sensors, impacts))
        for shape in vectors.T[values < 0][:count]:
            owners.append(at)
            shapes.append(_TINY * sizes * shape / np.linalg.norm(shape))
    modes = modes.take(np.array(owners, dtype=int))
    modes.shapes[:, : len(sizes)] = np.reshape(shapes, (-1, len(sizes)))
    return modes
