"""The ranking of transfer paths."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.base.arguments import require_type
from ..core.base.labels import is_pressure
from ..core.base.quantity import decibels
from ..core.paths.contributions import Contributions
from ..numerics.paths.spectra import name_of
from .style import PLAIN, get_axes

# The colours span this many dB below the loudest third. What is fainter hardly matters.
_RANGE = 50.0


def plot_paths(contributions: Contributions, *, ax: Any = None) -> Any:
    """The level of each path in each third of an octave, with the largest path on top.

    The first row is the paths' sum, and a dot marks the largest path of each third. Each row ends
    with its overall level. A pressure is in dB re 20 µPa, and any other output re its SI unit.

    Parameters
    ----------
    contributions : Contributions
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import statespace_ds as ds
    >>> from statespace_ds.plotting import plot_paths
    >>> t = np.arange(2000) / 2000
    >>> y = np.outer(np.sin(600 * t), [0.1, 1])
    >>> paths = ds.Contributions(t, y, quantity="velocity", outputs=["1Z", "2Z"], target="9Z")
    >>> [text.get_text() for text in plot_paths(paths).get_yticklabels()]
    ['sum', '2Z+', '1Z+']
    """
    remedy = "Pass what source.contributions() returns."
    require_type("contributions", contributions, Contributions, remedy)
    freq, paths, total = contributions.thirds()
    order = np.argsort(-np.linalg.norm(paths, axis=0), kind="stable")
    sizes, target = np.vstack([total, paths.T[order]]), contributions.target
    sizes = np.column_stack([sizes, np.linalg.norm(sizes, axis=1)])
    levels, reference = decibels(sizes), "20 µPa"
    if not is_pressure(target):
        levels, reference = decibels(sizes, 1.0), f"1 {contributions._unit(target)}"
    levels, overall, rows = levels[:, :-1], levels[:, -1], np.arange(len(sizes))
    top = np.nanmax(levels) if sizes.any() else 0.0

    (axes,) = get_axes(ax, (1,), (8, 1.8 + 0.25 * len(rows)))
    shown = np.fmax(levels, top - _RANGE)
    image = axes.imshow(shown, aspect="auto", cmap="magma", vmin=top - _RANGE, vmax=top)
    heard = np.flatnonzero(shown[1:].max(axis=0) > top - _RANGE)
    axes.plot(heard, 1 + shown[1:, heard].argmax(axis=0), "o", color="w", mec="k", markersize=5)
    axes.axhline(0.5, color="w", linewidth=3)
    ticks = np.arange(len(freq))[:: 1 + len(freq) // 12]
    axes.set_xticks(ticks, [name_of(freq[at]) for at in ticks])
    axes.set_yticks(rows, ["sum", *(contributions.outputs[at] for at in order)], **PLAIN)
    axes.set_xlabel("Third of an octave (Hz)")
    axes.set_title(f"Paths to {target}", **PLAIN)
    ends = axes.secondary_yaxis("right")
    ends.set_yticks(rows, ["" if np.isnan(level) else f"{level:.1f} dB" for level in overall])
    axes.figure.colorbar(image, ax=axes, label=f"Level (dB re {reference})")
    return axes
