"""A long record, and what it is taken to do beyond its ends.

A record of a running machine stops in mid-swing. Zeros after it would make a jump, which holds
every frequency, and an inversion would magnify those that the structure hardly answers to. So each
channel rings out as its own past predicts.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..linalg.arrays import Array, nonzero

# A sample is predicted from so many before it, by a fit to this many times as many.
_ORDER, _FITTED = 256, 16
# Noise of this share keeps the prediction of clean data well conditioned.
_DITHER = 1e-5
# A record starts from rest if a typical channel's first sample is below this share of the RMS value
# that follows. A channel above the second share is continued backwards even so.
_AT_REST, _STILL_MOVING = 0.1, 0.5


class Record(NamedTuple):
    """``(sample, channel)`` values less their ``offsets``, of which no whole copy is made.

    ``before`` and ``after`` are samples beyond its ends. Beyond those it is zero.
    """

    values: Array
    offsets: Array
    before: Array
    after: Array
    from_rest: bool = False

    @classmethod
    def continued(cls, values: Array, has_offset: Array) -> "Record":
        """Without the offsets of some channels, and ringing out at its ends."""
        # Under a window, a swing that was cut off does not pass for an offset.
        window = np.hanning(len(values) + 2)[1:-1]
        offsets = window @ values / window.sum() * has_offset
        first, last = values[: _ORDER * _FITTED] - offsets, values[-_ORDER * _FITTED :] - offsets
        sizes = np.sqrt(np.mean(first[:_ORDER] ** 2, axis=0))
        starts = np.abs(first[0]) / nonzero(sizes)
        from_rest = bool(np.median(starts) < _AT_REST)
        # Hum was there before the machine started.
        was_running = starts > _STILL_MOVING * from_rest
        return cls(values, offsets, _next(first[::-1])[::-1] * was_running, _next(last), from_rest)

    def channel(self, at: int) -> "Record":
        """One of them alone."""
        values, offsets, before, after = (x[..., at : at + 1] for x in self[:4])
        return Record(values, offsets, before, after, self.from_rest)

    def piece(self, start: int, count: int) -> Array:
        """Some samples, numbered from the first of the values."""
        piece = np.zeros((count, self.values.shape[1]))
        for first, samples, offsets in (
            (-len(self.before), self.before, 0.0),
            (0, self.values, self.offsets),
            (len(self.values), self.after, 0.0),
        ):
            inside = samples[max(start - first, 0) : max(start - first + count, 0)]
            piece[max(first - start, 0) :][: len(inside)] = inside - offsets
        return piece


def _next(past: Array) -> Array:
    """As many samples again, fading out: linear prediction by Burg's method, which is stable."""
    dither = np.random.default_rng(0).standard_normal(len(past))
    signals = past.T + _DITHER * past.std(axis=0)[:, None] * dither
    ahead, behind, filters = signals, signals, np.ones((len(signals), 1))
    for _ in range(min(_ORDER, len(past) // 4)):
        ahead, behind = ahead[:, 1:], behind[:, :-1]
        total = nonzero(np.vecdot(ahead, ahead) + np.vecdot(behind, behind))
        reflection = (-2 * np.vecdot(ahead, behind) / total)[:, None]
        ahead, behind = ahead + reflection * behind, behind + reflection * ahead
        filters = np.pad(filters, [(0, 0), (0, 1)])
        filters = filters + reflection * filters[:, ::-1]
    silence, following = np.zeros(len(past)), []
    for signal, own in zip(signals, filters, strict=True):
        state = scipy.signal.lfiltic([1.0], own, signal[::-1])
        following.append(scipy.signal.lfilter([1.0], own, silence, zi=state)[0])
    return np.transpose(following * np.hanning(2 * len(past))[len(past) :])
