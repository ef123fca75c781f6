"""Magnitude and phase against frequency."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.base.arguments import as_frequencies
from ..core.base.errors import InputError
from ..core.base.labels import Selection, collocated, is_motion, is_pressure, locate
from ..core.base.quantity import as_quantity, decibels
from ..core.measurement.frf import FRF
from ..core.models.band import continuous_poles, working_band
from ..numerics.linalg.arrays import Array, nonzero
from .style import PLAIN, get_axes, grid, legend, line_style, load_unit, names_of, response_unit

_NAMES = {"displacement": "Receptance", "velocity": "Mobility", "acceleration": "Accelerance"}
# A passive driving point stays within 90 degrees of these, so the phase is cut opposite to them.
_MIDDLE_PHASE = {"displacement": -90, "velocity": 0, "acceleration": 90}
_MOST_CURVES = 36
# A variance is drawn as this many standard deviations to either side.
_BAND_DEVIATIONS = 3.0

_Scale = Callable[[Array], Array]


def plot_frf(
    *items: Any,
    outputs: Selection | None = None,
    inputs: Selection | None = None,
    quantity: str | None = None,
    freq: ArrayLike | None = None,
    labels: str | Iterable[str] | None = None,
    ax: Any = None,
) -> Array:
    """Magnitude and phase of FRFs and models, drawn over each other.

    An FRF's variance is drawn as a band of three standard deviations. Models are drawn under the
    exponential window of the first FRF, if it has one. Pressures alone are drawn in dB re 20 µPa.

    Parameters
    ----------
    *items : FRF, ModalModel, StateSpaceModel or Assembly
    outputs, inputs : label, position, or several, optional
        Each pair of them is a curve. By default, the first driving point of the first item.
    quantity : str, optional
        By default, that of the first item.
    freq : array, optional
        The lines in Hz at which models are drawn. By default those of the first FRF among the
        items, or else each model's band. An FRF is always drawn at its own lines.
    labels : sequence of str, optional
        A name for each item, for the legend.
    ax : one or two Axes, optional
        For the magnitude, and the phase.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import statespace_ds as ds
    >>> from statespace_ds.plotting import plot_frf
    >>> model = ds.StateSpaceModel.from_mck([[1]], 0.02, [[1e4]], dofs=["1Z+"])
    >>> magnitude, phase = plot_frf(model)
    >>> magnitude.get_ylabel()
    'Receptance (m/N)'
    """
    names = names_of(items, labels)
    given = next((item.freq for item in items if isinstance(item, FRF)), None)
    lines = given if freq is None else as_frequencies(freq)
    decay = next((item.decay for item in items if isinstance(item, FRF)), 0.0)
    frfs = [item if isinstance(item, FRF) else _evaluated(item, lines, decay) for item in items]
    if len({frf.decay for frf in frfs}) > 1:
        names = [
            f"{x} (window {frf.decay:.3g}/s)" if frf.decay else x
            for x, frf in zip(names, frfs, strict=True)
        ]
    rows, columns = _entries(frfs[0], outputs, inputs)
    if (n_curves := len(rows) * len(columns) * len(items)) > _MOST_CURVES:
        raise InputError(
            f"That would be {n_curves} curves, and at most {_MOST_CURVES} can be told apart. "
            "Name fewer outputs= and inputs=."
        )
    kind = frfs[0].quantity if quantity is None else as_quantity(quantity)
    # Where nothing is a motion, the quantity must not move the phase's axis either.
    kind = kind if any(map(is_motion, rows)) else "velocity"
    frfs = [frf.select(rows, columns).to(kind) for frf in frfs]
    in_decibels = all(map(is_pressure, rows))
    scaled: _Scale = decibels if in_decibels else np.asarray
    entries = list(product(rows, columns))
    units = [_unit(row, column, kind) for row, column in entries]
    mixed = len(set(units)) > 1

    axes = get_axes(ax, (2, 1), (8, 5), sharex=True, height_ratios=(2.4, 1))
    for frf, name in zip(frfs, names, strict=True):
        used = frf.freq > 0
        for at, ((row, column), unit) in enumerate(zip(entries, units, strict=True)):
            index = (used, *divmod(at, len(columns)))
            entry = f"{row} / {column}" + (f" ({unit})" if mixed else "")
            text = name if len(entries) == 1 else entry if len(items) == 1 else f"{name}: {entry}"
            _draw(axes, frf.freq[used], frf.data[index], kind, scaled, text, alone=n_curves == 1)
            if frf.variance is not None:
                _draw_band(axes, frf.freq[used], frf.data[index], frf.variance[index], kind, scaled)

    title, unit = _NAMES[kind] if all(map(is_motion, rows)) else "Magnitude", units[0]
    if in_decibels:
        title, unit = "Level", f"dB re 20 µ{'Pa per unit load' if mixed else unit}"
    axes[0].set_ylabel(f"{title} ({'SI units' if mixed and not in_decibels else unit})")
    if len(entries) == 1:
        axes[0].set_title(f"Output {rows[0]}, input {columns[0]}", **PLAIN)
    if n_curves > 1 or labels is not None:
        legend(axes[0], outside=ax is None)
    _finish(axes, frfs, in_decibels)
    return axes


def model_lines(model: Any) -> Array:
    """Lines over a model's band, with its resonances, so that no sharp peak is cut off."""
    if getattr(model, "band", None) is None and not hasattr(model, "poles"):
        model = model.to_ss()
    low, high = working_band(model) if hasattr(model, "poles") else model.band
    low = low or 1e-3 * high
    # An irrational step keeps the lines off undamped resonances at round frequencies.
    steps = np.linspace(0, 1, 800) ** np.sqrt(1.001)
    lines = [low + (high - low) * steps, low * (high / low) ** steps[1:-1]]
    if hasattr(model, "poles"):
        poles = continuous_poles(model)
        peaks = np.abs(poles[np.abs(poles.real) > 1e-9 * np.abs(poles)].imag) / (2 * np.pi)
        lines.append(peaks[(peaks > low) & (peaks < high)])
    return np.unique(np.concatenate(lines))


def _evaluated(model: Any, lines: Array | None, decay: float) -> FRF:
    if not callable(getattr(model, "frf", None)):
        raise TypeError(
            f"This {type(model).__name__} has no FRFs to plot. Pass FRFs, models or assemblies, "
            "one by one as in plot_frf(*items), and options by keyword."
        )
    window = {"decay": decay} if decay else {}
    return model.frf(model_lines(model) if lines is None else lines[lines > 0], **window)


def _entries(
    frf: FRF, outputs: Selection | None, inputs: Selection | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The chosen labels. A side that is not given is the driving point, if there is one."""
    rows = locate("outputs", frf.outputs, outputs)[2]
    columns = locate("inputs", frf.inputs, inputs)[2]
    pairs, _ = collocated(rows, columns)
    row, column = pairs[0] if len(pairs) else (0, 0)
    return (
        (rows[row],) if outputs is None else rows,
        (columns[column],) if inputs is None else columns,
    )


def _unit(row: str, column: str, quantity: str) -> str:
    parts = (response_unit(row, quantity), load_unit(column))
    return "/".join(part if part.isalpha() else f"({part})" for part in parts)


def _draw(
    axes: Array, freq: Array, curve: Array, quantity: str, scaled: _Scale, label: str, alone: bool
) -> None:
    style = line_style(axes[0], alone) | ({"marker": "o"} if len(freq) == 1 else {})
    axes[0].plot(freq, scaled(np.abs(curve)), label=label, **style)
    if len(axes) > 1:
        lowest = _MIDDLE_PHASE[quantity] - 180
        phase = (np.angle(curve, deg=True) - lowest) % 360 + lowest
        jumps = np.flatnonzero(np.abs(np.diff(phase)) > 270) + 1
        axes[1].plot(np.insert(freq, jumps, np.nan), np.insert(phase, jumps, np.nan), **style)


def _draw_band(
    axes: Array, freq: Array, curve: Array, variance: Array, quantity: str, scaled: _Scale
) -> None:
    """Where the truth may lie. Its lower edge, which can reach zero, stops below the curve."""
    size, reach = np.abs(curve), _BAND_DEVIATIONS * np.sqrt(variance)
    style = {"color": axes[0].lines[-1].get_color(), "alpha": 0.3, "linewidth": 0}
    floor = size[size > 0].min(initial=np.inf) / 2
    lower = np.minimum(size, np.maximum(size - reach, floor))
    axes[0].fill_between(freq, scaled(lower), scaled(size + reach), **style)
    if len(axes) > 1:
        lowest = _MIDDLE_PHASE[quantity] - 180
        phase = (np.angle(curve, deg=True) - lowest) % 360 + lowest
        turn = np.where(
            reach < size, np.degrees(np.arcsin(np.minimum(reach / nonzero(size), 1))), 360
        )
        axes[1].fill_between(freq, phase - turn, phase + turn, **style)


def _finish(axes: Array, frfs: Sequence[FRF], in_decibels: bool) -> None:
    sizes = np.concatenate([np.ravel(line.get_ydata()) for line in axes[0].lines])
    if (sizes > 0).any() and not in_decibels:
        axes[0].set_yscale("log", nonpositive="mask")
        low, high = sizes[sizes > 0].min(), np.nanmax(sizes)
        if high < 2 * low:
            axes[0].set_ylim(low / 3, high * 3)
    if len(axes) > 1:
        ticks = _MIDDLE_PHASE[frfs[0].quantity] + np.arange(-180, 181, 90)
        axes[1].set(ylabel="Phase (°)", yticks=ticks, ylim=(ticks[0] - 15, ticks[-1] + 15))
    lines = frfs[0].freq[frfs[0].freq > 0]
    wide = len(lines) > 2 and lines[-1] > 300 * lines[0] and np.ptp(np.diff(lines)) > lines[0]
    for each in axes:
        each.margins(x=0)
        if wide:
            each.set_xscale("log")
    axes[-1].set_xlabel("Frequency (Hz)")
    grid(*axes)
