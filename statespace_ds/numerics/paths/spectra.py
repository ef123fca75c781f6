"""The power of long records: on the lines of short segments, and by thirds of an octave."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import scipy

from ..identification.noise import power
from ..linalg.arrays import Array
from .record import Record

# Segments are transformed for about this many values at a time.
_CHUNK_VALUES = 2**21
# Thirds of an octave in base ten, so that one is centred on 1 kHz.
_THIRDS_A_DECADE = 10
_ROUNDED = (1, 1.25, 1.6, 2, 2.5, 3.15, 4, 5, 6.3, 8)


def in_pieces(
    record: Record, margin: int, advance: Callable[[int], object] = lambda count: None
) -> Iterator[Array]:
    """The record in consecutive pieces, with so many samples before and after it."""
    count, width = record.values.shape
    step = max(1, _CHUNK_VALUES // width)
    for start in range(-margin, count + margin, step):
        yield record.piece(start, min(step, count + margin - start))
        advance(max(min(start + step, count) - max(start, 0), 0))


def segments(pieces: Iterable[Array], length: int) -> Iterator[Array]:
    """The spectra of half-overlapping segments, in batches of ``(line, channel, segment)``.

    The squares of their windows add up to one, so each sample away from the ends counts alike.
    """
    window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2)
    waiting: list[Array] = []
    for piece in pieces:
        waiting.append(piece)
        if sum(map(len, waiting)) >= length:
            joined = np.vstack(waiting)
            cut = np.lib.stride_tricks.sliding_window_view(joined, length, axis=0)[:: length // 2]
            yield scipy.fft.rfft(cut * window).T
            waiting = [joined[len(cut) * (length // 2) :]]


def cross_power(
    pieces: Iterable[Array], length: int, lines: slice, gains: Array | None = None
) -> Array:
    """The sum of ``y y*`` on some lines, where y is each segment's spectrum times ``gains``."""
    batches = (np.ascontiguousarray(batch[lines]) for batch in segments(pieces, length))
    if gains is not None:
        batches = (gains @ batch for batch in batches)
    return np.asarray(sum(batch @ batch.conj().mT for batch in batches))


def auto_power(pieces: Iterable[Array], length: int) -> Array:
    """Its diagonal, on all the lines."""
    return np.asarray(sum(power(batch).sum(axis=2) for batch in segments(pieces, length)))


def third_of(hertz: Array) -> Array:
    """The number of the third of an octave that holds each frequency."""
    return np.round(_THIRDS_A_DECADE * np.log10(hertz)).astype(int)


def centre_of(thirds: Array | float) -> Array:
    """The frequency in Hz in the middle of numbered thirds. A half more is the upper edge."""
    return np.asarray(10.0 ** (np.asarray(thirds) / _THIRDS_A_DECADE))


def name_of(hertz: float) -> str:
    """The rounded frequency by which the third of an octave round this one is known."""
    decade, step = divmod(int(third_of(np.array(hertz))), _THIRDS_A_DECADE)
    return f"{_ROUNDED[step] * 10.0**decade:g}"


def rms_by_thirds(signal: Array, dt: float, thirds: Array) -> Array:
    """The RMS value of one signal in consecutive thirds of an octave, by Parseval's theorem."""
    size = scipy.fft.next_fast_len(len(signal), real=True)
    squares = 2 * power(scipy.fft.rfft(signal, size)) / (size * len(signal))
    ends = np.ceil(centre_of(np.append(thirds, thirds[-1] + 1) - 0.5) * size * dt).astype(int)
    return np.sqrt([part.sum() for part in np.split(squares, ends)[1:-1]])
