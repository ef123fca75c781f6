"""What a reduced model must follow, and the measure of its error."""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Array, balancing_scales, nonzero
from ...models.frequency_grids import resolving_lines, stretches
from ...models.modes import Modes
from ...models.response import response
from ...models.system import System, parallel
from ..newton import significant_product

# A stretch of the band where the response is weak may be off by this many times the whole band.
LOCAL_ALLOWANCE = 10.0
# Blocks beyond this multiple of the band's top act in it like a constant, and can go.
_FAR_ABOVE = 3.0
# A peak with a damping ratio below this would rule the error, and hide all between the peaks.
_SHARP = 1e-3
# How far C B may be off, relative to the typical mobility: a hundredth of what Newton's law allows.
_CB_ERROR = 1e-11


class Fit(NamedTuple):
    """Some modes, what they leave of the target, and the error that this amounts to."""

    modes: Modes
    misfit: Array
    error: float


class Target:
    """The receptance of a system over a band, with its channels scaled alike, and its C B.

    The error is the largest balanced error of receptance, mobility and accelerance. If ``local``,
    the worst third of an octave counts too, divided by ``LOCAL_ALLOWANCE``. ``pairs`` holds the
    collocated ``[row, column]``. Blocks, such as those of rigid bodies, are kept as they are,
    so the modes must follow the rest.
    """

    def __init__(
        self, system: System, band: tuple[float, float], pairs: Array, cb: Array, local: bool
    ) -> None:
        lines, widths = resolving_lines(*band, system.spectrum.poles)
        reference = response(system, 1j * lines)
        finite = np.isfinite(reference).all(axis=(1, 2))
        lines, widths, reference = lines[finite], widths[finite], reference[finite]
        self._scales = balancing_scales(reference * (lines**2 * widths)[:, None, None], pairs)
        scale = np.outer(*self._scales)
        reference /= scale
        power = np.linalg.norm(reference, axis=(1, 2)) ** 2
        between = _between_sharp_peaks(lines, system.spectrum.pairs)
        norms = widths * lines ** np.array([[0], [2], [4]])
        norms = norms if between.all() else np.vstack([norms, norms * between])
        # Each row is one measure of the error: its weights on the lines, and on the entries.
        self._norms = norms / nonzero(norms @ power)[:, None]
        self._entries = np.ones((len(norms), cb.size))
        self.weights = np.sqrt(self._norms.sum(axis=0))
        if local:
            self._add_stretches(
                reference * lines[:, None, None] ** 2, lines, widths * between, pairs
            )
        self._mobility = np.median(lines * np.sqrt(power))
        self.band, self.points, self._D = band, 1j * lines, system.D

        scaled = system.modal.mapped(*(np.diag(1 / side) for side in self._scales))
        spectrum = scaled.spectrum
        in_block = np.arange(spectrum.size) >= spectrum.real_states.stop
        near = np.abs(spectrum.poles) < _FAR_ABOVE * band[1]
        self.modes, self.blocks = (
            Modes.of(scaled),
            scaled.take(spectrum.whole_units(in_block & near)),
        )
        self.cb = cb / scale - self.blocks.C @ self.blocks.B
        self._data = reference - scaled.D - response(self.blocks, self.points)

    def _add_stretches(self, accelerance: Array, lines: Array, widths: Array, pairs: Array) -> None:
        norms, entries = [self._norms], [self._entries]
        for own in stretches(lines):
            size = np.abs(accelerance[own])
            weights = np.outer(*balancing_scales(size * widths[own, None, None], pairs)) ** -2.0
            whole = nonzero(np.tensordot(size**2, weights) @ widths[own])
            norms.append(np.zeros(len(lines)))
            norms[-1][own] = widths[own] * lines[own] ** 4 / whole / LOCAL_ALLOWANCE**2
            entries.append(weights.ravel())
        self._norms, self._entries = np.vstack(norms), np.vstack(entries)
        self.weights = np.sqrt(self._entries.mean(axis=1) @ self._norms)

    def misfit(self, modes: Modes) -> Array:
        """What these modes leave of the target, as ``(line, output, input)``."""
        return self._data - response(modes.system(), self.points)

    def judged(self, modes: Modes) -> Fit:
        """The modes with their error, which is infinite unless they have the right C B."""
        misfit, system = self.misfit(modes), modes.system()
        C, B = np.hstack([system.C, -self.cb]), np.vstack([system.B, np.eye(self.cb.shape[1])])
        if not np.abs(significant_product(C, B)).max() <= _CB_ERROR * self._mobility:
            return Fit(modes, misfit, np.inf)
        power = (misfit.real**2 + misfit.imag**2).reshape(len(misfit), -1)
        squares = np.sum(self._norms @ power * self._entries, axis=1)
        return Fit(modes, misfit, float(np.sqrt(squares.max())))

    def system(self, modes: Modes) -> System:
        """The whole system that these modes stand for, in the units of the given one."""
        whole = parallel(modes.system(), self.blocks).mapped(*map(np.diag, self._scales)).scaled()
        return System(whole.A, whole.B, whole.C, self._D)


def _between_sharp_peaks(lines: Array, poles: Array) -> Array:
    sharp = poles.imag[np.abs(poles.real) < _SHARP * poles.imag]
    return np.all(np.abs(lines[:, None] - sharp) > 2 * _SHARP * sharp, axis=1)
