"""Time responses."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy

from ..core.base.arguments import require_type
from ..core.base.errors import InputError
from ..core.base.labels import Selection, is_motion, locate, parse
from ..core.base.quantity import decibels
from ..core.simulation.time_response import TimeResponse
from ..numerics.linalg.arrays import Array
from .style import ALARM, PLAIN, get_axes, grid, legend, line_style, names_of, symmetric_log

_DEFAULT_OUTPUTS = 3
# More stretches than a screen or a page has pixels across.
_COLUMNS = 4000
# A response this many times another would flatten that one on a linear scale.
_DWARFS = 1e3
# A diverging response is drawn up to here, beyond which Matplotlib's own arithmetic overflows.
_LARGEST = 1e100


def plot_response(
    *responses: TimeResponse,
    outputs: Selection | None = None,
    labels: str | Iterable[str] | None = None,
    ax: Any = None,
) -> Array:
    """Results of ``simulate`` against time, with one axes for each output.

    Long signals are thinned to their extremes, so no peak is lost. When one response is over a
    thousand times another, as a diverging one is, it is red, and the scale is logarithmic on
    either side of zero.

    Parameters
    ----------
    *responses : TimeResponse
    outputs : label, position, or several, optional
        By default the first three, or as many as there are axes.
    labels : sequence of str, optional
        A name for each response, for the legend.
    ax : Axes or sequence of Axes, optional
        One for each output.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import statespace_ds as ds
    >>> from statespace_ds.plotting import plot_response
    >>> mass = ds.StateSpaceModel.point_mass(2.0, "1Z+")
    >>> plot_response(mass.simulate([1.0] * 100, 0.01))[0].get_ylabel()
    '1Z+ (m)'
    """
    names = names_of(responses, labels)
    for response in responses:
        require_type("Each response", response, TimeResponse, "Pass what simulate() returns.")
    first = responses[0]
    if len(quantities := sorted({response.quantity for response in responses})) > 1:
        raise InputError(
            f"The responses are {' and '.join(quantities)}, which share no axis. Simulate each "
            "with the same quantity=."
        )
    if outputs is None:
        outputs = first.outputs[: _DEFAULT_OUTPUTS if ax is None else max(np.size(ax), 1)]
    chosen = locate("outputs", first.outputs, outputs)[2]
    places = [locate("outputs", response.outputs, chosen) for response in responses]
    axes = get_axes(ax, (len(chosen),), (8, 1.6 + 1.5 * len(chosen)), sharex=True)
    for at, (each, label) in enumerate(zip(axes, chosen, strict=True)):
        peaks = []
        for response, (columns, signs, _), name in zip(responses, places, names, strict=True):
            t, y = _extremes(response.t, signs[at] * response.y[:, columns[at]])
            style = line_style(each, alone=len(responses) == 1) | {"linewidth": 1.0}
            each.plot(t, y, label=name, **style)
            peaks.append(np.nanmax(np.abs(y), initial=0))
        if 0 < _DWARFS * min(peaks) < max(peaks):
            _two_scales(each, peaks)
        each.set_ylabel(f"{label} ({first._unit(label)})", **PLAIN)
        if first._unit(label) == "Pa" and len(responses) == 1 and peaks[0] > 0:
            signal = first.y[:, places[0][0][at]]
            level = decibels(
                np.array(scipy.linalg.norm(signal, check_finite=False) / len(signal) ** 0.5)
            )
            each.set_title(f"{level:.1f} dB re 20 µPa", loc="right", fontsize="medium")
        each.margins(x=0)
    measured = [getattr(first, "target", label) for label in chosen]
    if ax is None and all(is_motion(x) and not parse(x).at for x in measured):
        axes[0].set_title(first.quantity.capitalize())
    axes[-1].set_xlabel("Time (s)")
    grid(*axes)
    if len(responses) > 1 or labels is not None:
        legend(axes[0], outside=ax is None)
    return axes


def _two_scales(ax: Any, peaks: list[float]) -> None:
    """Linear for the smallest response, and logarithmic for six decades more at most."""
    from matplotlib.patheffects import withStroke

    small = min(peaks)
    top = min(max(peaks), 1e6 * small)
    symmetric_log(ax, "y", np.array([-top, 2 * small, top]))
    for line, peak in zip(ax.lines[-len(peaks) :], peaks, strict=True):
        # What diverges fills the axes, so it goes behind.
        if peak > _DWARFS * small:
            line.set(color=ALARM, linestyle="-", linewidth=1.2, zorder=1.9)
        elif peak == small:
            line.set(
                color="k", linestyle="-", path_effects=[withStroke(linewidth=3, foreground="w")]
            )


def _extremes(t: Array, y: Array) -> tuple[Array, Array]:
    """The least and the greatest sample of each of some thousand stretches, in order."""
    y = np.where(np.abs(y) < _LARGEST, y, np.nan)
    width = len(y) // _COLUMNS
    if width < 4:
        return t, y
    stretches = np.nan_to_num(np.pad(y, (0, -len(y) % width), mode="edge")).reshape(-1, width)
    picks = np.array([stretches.argmin(axis=1), stretches.argmax(axis=1)])
    index = np.union1d(picks + width * np.arange(len(stretches)), [0, len(y) - 1])
    return t[index], y[index]
