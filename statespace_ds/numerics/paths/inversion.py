"""The forces f that explain a record, where ``y = G H f + n`` on each line.

The noise n is independent from sensor to sensor, with the variances N. The forces, once moments are
scaled to their size, are taken as independent with one variance P. The likeliest ones are then

    f = (H* N^-1 H + I / P)^-1 H* N^-1 y,

which is weighted least squares with Tikhonov's regularisation. N comes from the part of the record
that no forces explain, so an error of H counts as noise too. P is the value under which the record
is likeliest. Both are found on the lines of short segments, where they can be averaged.

G is a constant near the identity, which counts as part of H above: each sensor's gain, and how the
axes of a triaxial one lean. An inversion would magnify those errors, and the spare sensors show
them, since they are the same on every line.

A short segment smears a resonance, which would look like noise. So the unexplained part is first
filtered out of the whole record, and only then cut into segments.
"""

from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy

from ..identification.noise import power
from ..linalg.arrays import Array, nonzero
from .filtering import Gains, Passband, long_enough
from .record import Record
from .spectra import cross_power, in_pieces

# A record is cut into about this many segments' lengths or more, for so many lines in the band.
_FEWEST_SEGMENTS, _MOST_LINES = 4, 1024
# Where no sensor is to spare, the noise stays at this share of each one's RMS value, or below it.
_USUAL_NOISE = 0.01
# No sensor is trusted beyond this share of its signal, so that clean data keeps finite weights.
_LEAST_NOISE = 1e-6
# The noise is averaged over the whole band, then over these many values, in some rounds each.
_AVERAGED, _ROUNDS = (np.inf, 500, 60), 3
# The last estimate counts as this many values, so that it holds where the record says nothing.
_HELD = 1.0
# Along the band, the noise changes only by what exceeds so many standard deviations.
_BY_CHANCE = 2.0
# The ratios of signal to noise power that are tried, in the direction that the sensors see best.
_RATIOS = np.logspace(-2, 18, 81)
# Power beyond this many times that of the record's middle comes from its ends. It counts as noise,
# within these shares of the power that was guessed beyond them.
_UNEVEN, _GUESSED = 2.0, (1e-6, 1e-2)
# The doubt of a sensor's gain and lean, and the steps that find them. An error of H does not
# average out as noise does, so the band counts as no more than so many lines.
_SENSOR_ERROR, _CALIBRATIONS, _INDEPENDENT_LINES = 0.02, 2, 100
# G is not fitted more closely than this share, or rounding would outweigh what is expected of it.
_BEST_MODEL = 1e-3
# A signal is evident beyond this doubt of the noise's power, and so many standard deviations.
_NOISE_DOUBT, _SIGNIFICANT = 0.5, 6.0
# A line holds only noise unless forces raise the logarithm of its likelihood by this much.
_EVIDENCE = 3.0
# A window spreads what is left of an offset over so many lines, which are then no evidence.
_BESIDE_ZERO = 2.5
# A segment smears at least this share of the strongest direction's power into the others.
_SMEARED = 1e-5
# Rounding in normal equations with a unit diagonal.
_RIDGE = 1e-13
# The unexplained part is only averaged, so it may ring on by this share.
_ROUGHLY_QUIET = 0.05


def segment_length(count: int, band: Passband) -> int:
    """Of the segments for a record of so many samples: even, and quick to transform."""
    most = min(count / _FEWEST_SEGMENTS, _MOST_LINES / (band.top - band.bottom))
    return 2 * int(scipy.fft.next_fast_len(max(int(most / 2), 1), real=True))


def used_lines(length: int, band: Passband) -> slice:
    """Those of a segment in the band, but for the one at zero."""
    lines = band.lines(length)
    return slice(max(lines.start, 1), lines.stop)


class Inversion(NamedTuple):
    """What a record shows, on the lines ``freq`` of its segments, each an average of so many.

    ``noise``, ``signal`` and ``missed`` are ``(line, sensor)`` powers. The last is that of each
    sensor's error when the others predict it. ``priors`` is the variance of each force. In the
    direction that the sensors see best, a unit force has the power ``sensitivity`` over the noise,
    and the record has the power ``clearest``.
    """

    frfs_at: Gains
    mixing: Array
    freq: Array
    n_segments: int
    noise: Array
    priors: Array
    signal: Array
    missed: Array
    condition: Array
    sensitivity: Array
    clearest: Array

    @classmethod
    def of(
        cls,
        frfs_at: Gains,
        band: Passband,
        record: Record,
        same_unit: Array,
        same_sensor: Array,
        advance: Callable[[int], object],
    ) -> "Inversion":
        """The masks are square, over the forces and the channels. It reads the record twice."""
        count = len(record.values)
        length = segment_length(count, band)
        lines, n_segments = used_lines(length, band), 2 * count // length - 1
        freq = np.arange(lines.start, lines.stop) / length
        H, mixing = frfs_at(freq), np.eye(len(same_sensor))
        # With a margin round it, an impact at the very start counts in full.
        whole = cross_power(in_pieces(record, length, advance), length, lines) / (n_segments + 1)
        noise = _first_noise(_diagonal(whole))
        middle = _unsmeared(frfs_at, band, record, noise[:1], length, advance) / n_segments
        if H.shape[1] > H.shape[2]:
            for _ in range(_CALIBRATIONS):
                noise = _noise(mixing @ H, middle, noise, n_segments)
                mixing = _mixing(H, middle, noise, mixing, same_sensor)
            noise = _noise(H := mixing @ H, middle, noise, n_segments)
        signal, leftover = _diagonal(middle), _leftover(H, noise)
        missed = _passed(leftover, middle) / nonzero(_diagonal(leftover) ** 2)

        guessed = np.sum(np.vstack([record.before, record.after]) ** 2, axis=0) / n_segments
        at_ends = np.clip(_diagonal(whole) - _UNEVEN * signal, 0, None) / nonzero(guessed)
        # Weights that jumped from line to line would make the filter ring.
        at_ends = np.clip(np.median(at_ends, axis=1, keepdims=True), *_GUESSED)
        noise = noise + guessed * np.exp(_smoothed(np.log(at_ends), 2))
        deviations = np.sqrt(noise)[:, :, None]
        sizes = _sizes(H / deviations, same_unit)
        U, values, _ = np.linalg.svd(H / deviations / sizes, full_matrices=False)
        powers = _passed((U / deviations).conj().mT, whole)
        return cls(
            frfs_at,
            mixing,
            freq,
            n_segments,
            noise,
            _likeliest_prior(values, powers, n_segments)[:, None] / sizes**2,
            signal,
            missed,
            condition=values[:, 0] / np.maximum(values[:, -1], _RIDGE * values[:, 0]),
            sensitivity=values[:, 0] ** 2,
            clearest=np.where(freq * length > _BESIDE_ZERO, powers[:, 0], 1),
        )

    def gains_at(self, freq: Array) -> Array:
        """From the sensors to the forces, on any lines."""
        # Below the first line the record says nothing of its noise, and an offset has been guessed.
        lowest = self.noise[0] + _USUAL_NOISE**2 * self.signal.mean(axis=0)
        knots = np.append(self.freq[0] / 2, self.freq)
        noise = _between(freq, knots, np.vstack([lowest, self.noise]))
        priors = _between(freq, self.freq, self.priors)
        return _estimator(self.mixing @ self.frfs_at(freq), noise, 1 / priors)

    def evident_forces(self, members: Array) -> Array:
        """The forces' power a line on each mask of lines, or zero where chance would give it."""
        counts = members.sum(axis=1)
        excess = members @ (self.clearest - 1)
        chance = _NOISE_DOUBT + _SIGNIFICANT / np.sqrt(counts * self.n_segments)
        return np.where(excess > chance * counts, excess / nonzero(members @ self.sensitivity), 0)


def _unsmeared(
    frfs_at: Gains,
    band: Passband,
    record: Record,
    noise: Array,
    length: int,
    advance: Callable[[int], object],
) -> Array:
    """The record's cross power, in which what H cannot explain has been filtered out whole."""
    lines = used_lines(length, band)
    freq = np.arange(lines.start, lines.stop) / length
    H = frfs_at(freq)
    # The ends are in doubt and fade out, but a start from rest counts in full.
    rest = np.zeros((length // 2 * record.from_rest, H.shape[1]))
    if H.shape[1] == H.shape[2]:
        return cross_power(chain([rest], in_pieces(record, 0, advance)), length, lines)
    left = long_enough(lambda at: _leftover(frfs_at(at), noise), band, record, _ROUGHLY_QUIET)[0]
    pieces = (
        np.hstack([record.piece(at * left.hop, len(piece)), piece])
        for at, piece in enumerate(left.pieces(record, advance))
    )
    leftover = _leftover(H, noise)
    untapered = leftover / np.maximum(band.taper(freq), _ROUGHLY_QUIET)[:, None, None]
    joined = np.concatenate([np.eye(H.shape[1]) - leftover, untapered], axis=2)
    return cross_power(chain([np.tile(rest, 2)], pieces), length, lines, joined)


def _mixing(H: Array, cross: Array, noise: Array, mixing: Array, free: Array) -> Array:
    """One Gauss-Newton step for the ``free`` entries of G, which is expected to be the identity."""
    noise = noise + _BEST_MODEL**2 * _diagonal(cross)
    unit, leftover = np.eye(len(mixing)), _leftover(mixing @ H, noise)
    # The motions come from the fit, since a channel's own noise would pass for a lower gain.
    to_motions = np.linalg.solve(mixing, unit - leftover)
    weights = leftover / noise[:, :, None] * min(_INDEPENDENT_LINES / len(H), 1)
    rows, columns = np.nonzero(free)
    motions = to_motions @ cross @ to_motions.conj().mT
    normal = np.sum(weights[:, rows[:, None], rows] * motions[:, columns, columns[:, None]], axis=0)
    gradient = np.sum(weights @ cross @ to_motions.conj().mT, axis=0)[free]
    precision, result = 0.5 / _SENSOR_ERROR**2, mixing.copy()
    result[free] += np.linalg.solve(
        normal.real + precision * np.eye(len(rows)),
        gradient.real - precision * (mixing - unit)[free],
    )
    return result


def _estimator(H: Array, noise: Array, precisions: Array | float = 0.0) -> Array:
    weighted = (H / noise[:, :, None]).conj().mT
    normal = weighted @ H
    diagonal = np.einsum("lii->li", normal)
    diagonal += precisions + _RIDGE * nonzero(diagonal.real)
    scale = np.sqrt(diagonal.real)[:, :, None]
    return np.asarray(np.linalg.solve(normal / (scale * scale.mT), weighted / scale) / scale)


def _leftover(H: Array, noise: Array) -> Array:
    """From the sensors to what the best forces leave of them.

    Divided by its diagonal, that is each sensor's error when it is left out of the fit.
    """
    return np.asarray(np.eye(H.shape[1]) - H @ _estimator(H, noise))


def _first_noise(signal: Array) -> Array:
    """White, and so no louder than the quietest stretch of each sensor."""
    quietest = _smoothed(signal, len(signal) // 8).min(axis=0)
    level = signal.mean(axis=0)
    white = np.clip(quietest, _LEAST_NOISE**2 * level, _USUAL_NOISE**2 * level)
    return np.tile(white, (len(signal), 1))


def _noise(H: Array, cross: Array, noise: Array, n_segments: int) -> Array:
    """Variances that agree with what the fit leaves of a cross power.

    Of a sensor's noise, the fit leaves the share on the diagonal of :func:`_leftover`. So the ratio
    of what is found to what is expected corrects the last estimate.
    """
    least = _LEAST_NOISE**2 * (_diagonal(cross) + _diagonal(cross).mean(axis=0))
    for count in np.repeat(_AVERAGED, _ROUNDS):
        width = int(min(np.ceil(count / n_segments), 2 * len(H)))
        leftover, held = _leftover(H, noise), _HELD / (n_segments * min(width, len(H)))
        found, expected = _passed(leftover, cross) / noise, _diagonal(leftover).clip(min=0)
        found, expected = _smoothed(found, width), _smoothed(expected, width)
        # A sensor that the fit leaves little of follows what the others show.
        common = found.sum(axis=1, keepdims=True) / expected.sum(axis=1, keepdims=True)
        factors = (found + held * common) / (expected + held)
        if width < len(H):
            # Weights that followed chance would cost more than they gain.
            chance = _BY_CHANCE * np.sqrt(held / _HELD / (expected + held))
            factors = factors / np.clip(factors, np.exp(-chance), np.exp(chance))
        noise = np.maximum(noise * factors, least)
    return noise


def _sizes(H: Array, same_unit: Array) -> Array:
    """For each force, the usual length of a column of its unit."""
    squares = power(H).sum(axis=1) @ (same_unit / same_unit.sum(axis=0))
    return np.asarray(np.exp(np.log(nonzero(squares)).mean(axis=0) / 2))


def _likeliest_prior(values: Array, powers: Array, n_segments: int) -> Array:
    """Along a direction with the singular value v, the power should be ``1 + P v**2``."""
    trials = _RATIOS / nonzero(values[:, :1] ** 2)
    expected = 1 + trials[:, :, None] * (values**2 + _SMEARED * values[:, :1] ** 2)[:, None]
    costs = n_segments * np.sum(np.log(expected) + powers[:, None] / expected, axis=2)
    best = costs.argmin(axis=1) * (costs[:, 0] - costs.min(axis=1) > _EVIDENCE)
    # A tone between two lines must not be damped by the quieter one.
    return np.asarray(scipy.ndimage.maximum_filter1d(trials[np.arange(len(best)), best], 3))


def _passed(gains: Array, cross: Array) -> Array:
    """The power of each output of some gains."""
    return np.asarray(np.sum(gains @ cross * gains.conj(), axis=2).real.clip(min=0))


def _diagonal(matrices: Array) -> Array:
    return np.asarray(np.einsum("lii->li", matrices).real)


def _smoothed(values: Array, width: int) -> Array:
    """A running mean along the lines, in which no sum cancels however much the values vary."""
    if width >= len(values):
        return np.broadcast_to(values.mean(axis=0), values.shape)
    window = np.hanning(2 * width + 3)
    return np.asarray(scipy.ndimage.convolve1d(values, window / window.sum(), axis=0))


def _between(freq: Array, known: Array, values: Array) -> Array:
    return np.exp(np.column_stack([np.interp(freq, known, each) for each in np.log(values).T]))
