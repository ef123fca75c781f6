"""A matrix of FRFs applied to a long record, block by block. It need not be causal.

The record is cut into pieces under Hann windows, which add up to one. Each is padded to twice its
length and multiplied by the FRFs on the lines of its FFT. That is exact but for ringing that
outlasts the padding, so the blocks are lengthened until their ends are quiet.

Frequencies are in cycles a sample.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ..linalg.arrays import Array, nonzero
from .record import Record

# Blocks are long enough once this share of their RMS value lies in the outer half of the padding.
_QUIET = 1e-3
# That is judged on this many blocks along the record, and on the loudest.
_PROBES = 5
# The shortest block, and the periods of the lowest frequency that one holds at least.
_SHORTEST, _PERIODS = 1024, 16
# The most complex gains (270 MB), and the most samples in a block over all its channels (70 MB).
_MOST_GAINS, _MOST_SAMPLES = 2**24, 2**23
# Gains are computed for this many at a time, which bounds their temporary arrays.
_CHUNK_GAINS = 2**19

Gains = Callable[[Array], Array]


class Passband(NamedTuple):
    """All passes from ``low`` to ``high``, and nothing below ``bottom`` or above ``top``."""

    bottom: float
    low: float
    high: float
    top: float

    def lines(self, size: int) -> slice:
        """Those of an FFT that pass at all."""
        return slice(int(np.ceil(self.bottom * size)), int(self.top * size) + 1)

    def taper(self, freq: Array) -> Array:
        """A raised cosine at each edge, since a sharp one would ring on."""
        rise = np.interp(freq, [self.bottom, self.low], [0, 1]) if self.low else 1.0
        fall = np.interp(freq, [self.high, self.top], [1, 0])
        return np.asarray(np.sin(np.pi / 2 * np.minimum(rise, fall)) ** 2)


class Filter(NamedTuple):
    """``gains`` is ``(line, output, input)``, on some ``lines`` of an FFT of ``size`` samples."""

    size: int
    lines: slice
    gains: Array

    @classmethod
    def of(cls, gains_at: Gains, band: Passband, size: int) -> "Filter":
        lines = band.lines(size)
        # A free body has no FRF at zero, so that line takes the value just beside it.
        freq = np.maximum(np.arange(lines.start, lines.stop), 0.5) / size
        shape = gains_at(freq[:1]).shape[1:]
        gains = np.empty((len(freq), *shape), dtype=complex)
        step = max(1, _CHUNK_GAINS // (shape[0] * shape[1]))
        for some in (slice(at, at + step) for at in range(0, len(freq), step)):
            gains[some] = gains_at(freq[some]) * band.taper(freq[some])[:, None, None]
        return cls(size, lines, gains)

    @property
    def hop(self) -> int:
        return self.size // 4

    def _block(self, record: Record, start: int) -> Array:
        """The response to the piece from ``start`` on. It begins one hop earlier."""
        hop = self.hop
        padded = np.zeros((record.values.shape[1], self.size))
        window = np.sin(np.pi * np.arange(2 * hop) / (2 * hop)) ** 2
        padded[:, hop : 3 * hop] = record.piece(start, 2 * hop).T * window
        given = scipy.fft.rfft(padded)[:, self.lines]
        spectrum = np.zeros((self.gains.shape[1], 2 * hop + 1), dtype=complex)
        spectrum[:, self.lines] = (self.gains @ np.ascontiguousarray(given.T)[..., None])[..., 0].T
        return np.asarray(scipy.fft.irfft(spectrum))

    def pieces(self, record: Record, advance: Callable[[int], object]) -> Iterator[Array]:
        """The response over the record's own time, in consecutive ``(sample, output)`` pieces."""
        hop, count = self.hop, len(record.values)
        total = np.zeros((self.gains.shape[1], self.size))
        # A block reaches three hops beyond its start, so no earlier one would count.
        for start in range(-2 * hop, count + hop, hop):
            if start < count + len(record.after):
                total += self._block(record, start)
            if start >= hop:
                done = total[:, : min(hop, count + hop - start)].T
                advance(len(done))
                yield done
            total = np.hstack([total[:, hop:], np.zeros((len(total), hop))])

    def write(self, record: Record, result: Array, advance: Callable[[int], object]) -> None:
        """Put the response into ``result``."""
        for at, piece in enumerate(self.pieces(record, advance)):
            result[at * self.hop :][: len(piece)] = piece

    def margins(self, record: Record) -> tuple[Array, Array]:
        """The response before the record and after it, for as long as it lasts."""
        span, count = self.hop + len(record.after), len(record.values)
        sides = []
        for first in (-span, count):
            # Each margin is filtered as the middle of a short record of its own.
            part = record.piece(first - self.hop, span + 2 * self.hop)
            alone = Record(part, 0 * record.offsets, part[:0], part[:0])
            sides.append(np.vstack(list(self.pieces(alone, lambda count: None)))[self.hop :][:span])
        return sides[0], sides[1]

    def ringing(self, record: Record) -> float:
        """The share of a typical output's RMS value that nearly outlasts the padding."""
        hop, values = self.hop, record.values
        starts = np.arange(-hop, len(values), hop)
        loudest = np.argmax([np.ptp(values[at : at + hop, 0]) for at in starts[1:]])
        probes = {loudest, *np.linspace(0, len(starts) - 1, _PROBES).astype(int)}
        outer = total = np.zeros(self.gains.shape[1])
        for start in starts[sorted(probes)]:
            squares = self._block(record, start) ** 2
            outer = outer + squares[:, : hop // 2].sum(axis=1) + squares[:, -hop // 2 :].sum(axis=1)
            total = total + squares.sum(axis=1)
        return float(np.sqrt(np.mean(outer / nonzero(total))))


def long_enough(
    gains_at: Gains, band: Passband, record: Record, quiet: float = _QUIET
) -> tuple[Filter, float]:
    """The filter with the shortest blocks that do, or the longest that fit, and its ringing."""
    least = max(_SHORTEST, _PERIODS / (band.low or band.high), _PERIODS / (band.high - band.low))
    shape = gains_at(np.array([band.high])).shape[1:]
    most = min(_MOST_GAINS / np.prod(shape) / (band.top - band.bottom), _MOST_SAMPLES / sum(shape))
    size = 2 ** int(np.log2(min(2 * least, most)))
    while True:
        found = Filter.of(gains_at, band, size)
        ringing = found.ringing(record)
        if ringing < quiet or 2 * size > most:
            return found, ringing
        size *= 2
        del found
