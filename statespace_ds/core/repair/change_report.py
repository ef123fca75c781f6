"""How much a step changed a model: over the whole band, and in the stretch where it did most.

Every figure is a balanced error of accelerance, as ``FRF.error`` gives it on those lines. The
whole band alone would hide a change at low frequencies, where accelerances are small.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...numerics.linalg.arrays import Array, balancing_scales, nonzero
from ...numerics.models.frequency_grids import resolving_lines, stretches
from ...numerics.models.response import response
from ..base.arguments import Band
from ..base.display import percent
from ..base.errors import LOGGER, warn
from ..base.labels import collocated
from ..base.quantity import derivative_order
from ..models.band import angular_band

if TYPE_CHECKING:
    from ..measurement.frf import FRF
    from ..models.state_space import StateSpaceModel

# About the noise of a good measurement.
LARGE_CHANGE = 0.01
# Below this damping ratio a mode counts as undamped. Any damping at all changes its peak without
# bound, so the lines within the second share of its frequency are left out.
_UNDAMPED, _PEAK_WIDTH = 1e-5, 1e-3


class Change(NamedTuple):
    """Relative errors against a reference, and where they are, in Hz."""

    overall: float
    local: float  # in the worst stretch
    stretch: Band
    frequency: float  # where that stretch is off most
    driving_points: Array  # over the whole band, in the order of ``collocated``

    def __str__(self) -> str:
        low, high = self.stretch
        return (
            f"by {percent(self.overall)}, most at {self.frequency:.4g} Hz "
            f"({percent(self.local)} from {low:.3g} to {high:.3g} Hz)"
        )


class Reference(NamedTuple):
    """Accelerances on lines in rad/s, each of which stands for a width of the band."""

    lines: Array
    widths: Array
    data: Array
    pairs: Array

    @classmethod
    def of(
        cls, model: StateSpaceModel, band: Band | None, peaks: Array, n_lines: int = 500
    ) -> Reference:
        """A model over a band in Hz, on lines that resolve the resonances of the ``peaks``."""
        lines, widths = resolving_lines(*angular_band(model, band), peaks, n_lines)
        poles = np.concatenate([model.poles, peaks])
        undamped = poles.imag[np.abs(poles.real) < _UNDAMPED * poles.imag]
        clear = np.all(np.abs(lines[:, None] - undamped) > _PEAK_WIDTH * undamped, axis=1)
        data = accelerance(model, lines[clear])
        return cls(lines[clear], widths[clear], data, collocated(model.outputs, model.inputs)[0])

    def change(self, difference: Array) -> Change:
        """What it means to be off by this ``(line, output, input)`` accelerance."""
        if not len(self.lines):
            return Change(0.0, 0.0, (0.0, 0.0), 0.0, np.zeros(len(self.pairs)))
        size, misfit = np.abs(self.data), np.abs(difference) ** 2
        power = size**2

        def judged(lines: slice) -> tuple[float, Array]:
            """The balanced error on these lines, and its square's density on each."""
            widths = self.widths[lines]
            mean = (size[lines].T @ widths).T
            weights = np.outer(*balancing_scales(mean[None], self.pairs)).ravel() ** -2.0
            wrong, whole = (x[lines].reshape(len(widths), -1) @ weights for x in (misfit, power))
            return float(np.sqrt(widths @ wrong / nonzero(widths @ whole))), wrong

        judgements = ((*judged(own), self.lines[own]) for own in stretches(self.lines))
        local, density, lines = max(judgements, key=lambda each: each[0])
        low, high, worst = lines[[0, -1, int(density.argmax())]] / (2 * np.pi)
        wrong, whole = (self.widths @ x[:, *self.pairs.T] for x in (misfit, power))
        driving = np.sqrt(wrong / nonzero(whole))
        return Change(judged(slice(None))[0], local, (low, high), worst, driving)


def change_between(
    before: StateSpaceModel, after: StateSpaceModel, band: Band | None = None, n_lines: int = 500
) -> Change:
    """How far ``after`` is from ``before``, over the given band in Hz or else that of ``after``."""
    # A resonance that moved may be narrower than the lines are apart.
    moved = np.setxor1d(before.poles, after.poles)
    reference = Reference.of(before, band or after.band, moved, n_lines)
    return reference.change(accelerance(after, reference.lines) - reference.data)


def misfit_to(frf: FRF, model: StateSpaceModel) -> Change:
    """How far a model is from FRFs that have all its channels, on their lines above 0 Hz."""
    used = frf.freq > 0
    lines = 2 * np.pi * frf.freq[used]
    data = frf.select(model.outputs, model.inputs).to("acceleration").data[used]
    pairs = collocated(model.outputs, model.inputs)[0]
    reference = Reference(lines, np.ones(len(lines)), data, pairs)
    return reference.change(accelerance(model, lines, frf.decay) - data)


def report(step: str, change: Change, remedy: str, large: bool | None = None) -> None:
    """Log a change, and warn with the remedy if it is large: by default, 1 % in any stretch."""
    message = f"{step} changed the band {change}."
    LOGGER.info(message)
    if change.local > LARGE_CHANGE if large is None else large:
        warn(f"{message} {remedy}")


def accelerance(model: StateSpaceModel, lines: Array, decay: float = 0.0) -> Array:
    """A model's response as accelerance, on lines in rad/s, behind a window with this decay."""
    s, order = 1j * lines + decay, derivative_order(model.quantity, "acceleration")
    return response(model._decomposed, s) * s[:, None, None] ** order
