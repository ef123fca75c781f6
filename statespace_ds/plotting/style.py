"""What all plots share: axes, styles that survive greyscale, units, and plain text."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.base.errors import InputError
from ..core.base.quantity import load_unit as load_unit
from ..core.base.quantity import response_unit as response_unit
from ..numerics.linalg.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# For text that holds a user's names, in which "$" and "_" mean nothing special.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
ALARM, SHADE = "#b2182b", "0.9"

# Light and wide first, so that the measurement shows under the models drawn over it.
_COLOURS = ("#6baed6", "#000000", "#d95f02", "#1b7837", "#762a83", "#8c8c8c", "#08519c")
_DASHES = ("-", (0, (4, 2)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (9, 2)))
# In a matrix, more labels, or numbers in more rows or columns, would overlap.
_MOST_TICKS, _MOST_NUMBERED = 40, 16
# From this depth of colour on, white text reads better.
_WHITE_INK = 0.65


def line_style(ax: Axes, alone: bool = False) -> dict[str, Any]:
    """The style of the next curve, also when an earlier call drew on the same axes."""
    number = len(_named(ax))
    colour = _COLOURS[-1] if alone and not number else _COLOURS[number % len(_COLOURS)]
    width = 1.3 if number or alone else 2.2
    return {"color": colour, "linestyle": _DASHES[number % len(_DASHES)], "linewidth": width}


def get_axes(ax: Any, counts: Sequence[int], size: tuple[float, float], **layout: Any) -> Array:
    """The given axes as a flat array, or ``counts[0]`` new ones, one above the other."""
    from matplotlib import axes, pyplot

    if ax is None:
        _, made = pyplot.subplots(
            counts[0], figsize=size, layout="constrained", squeeze=False, **layout
        )
        return made.ravel()
    given = np.array(ax, dtype=object).ravel()
    if not all(isinstance(each, axes.Axes) for each in given):
        raise TypeError(f"ax is {ax!r}. Give Matplotlib axes, as from plt.subplots(), or None.")
    if len(given) not in counts:
        wanted = " or ".join(map(str, sorted(counts)))
        raise InputError(f"ax holds {len(given)} axes, but this plot takes {wanted}. Give those.")
    return given


def names_of(items: Sequence[Any], labels: str | Iterable[str] | None) -> list[str]:
    """A legend entry for each item: the given one, or its class and position."""
    if not items:
        raise InputError("There is nothing to plot. Pass at least one object.")
    if labels is None:
        kinds = [type(item).__name__ for item in items]
        return [
            f"{kind} {kinds[: at + 1].count(kind)}" if kinds.count(kind) > 1 else kind
            for at, kind in enumerate(kinds)
        ]
    names = [labels] if isinstance(labels, str) else [str(label) for label in labels]
    if len(names) != len(items):
        raise InputError(f"{len(names)} labels were given for {len(items)} objects. Give one each.")
    return names


def _named(ax: Axes) -> list[Any]:
    artists = (*ax.lines, *ax.patches, *ax.collections)
    return [
        each for each in artists if not str(each.get_label()).startswith(("_child", "_nolegend"))
    ]


def legend(ax: Axes, outside: bool) -> None:
    """Beside the axes, where it hides nothing, if the figure is ours to lay out."""
    handles = [handle for handle in _named(ax) if handle.get_label()]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    # Matplotlib would drop a label that starts with "_", so the texts are set afterwards.
    box = ax.legend(
        handles,
        ["entry"] * len(handles),
        fontsize="small",
        handlelength=2.8,
        ncols=1 + (len(handles) - 1) // 18,
        **(place if outside else {"loc": "best"}),
    )
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **PLAIN)


def grid(*axes: Axes) -> None:
    """Faint, and behind the data."""
    for ax in axes:
        ax.grid(color="0.85", linewidth=0.6)
        ax.set_axisbelow(True)


def ticks(labels: Sequence[str], most: int) -> tuple[range, Sequence[str]]:
    """The places and texts of up to ``most`` of the labels."""
    stride = 1 + (len(labels) - 1) // most
    return range(0, len(labels), stride), labels[::stride]


def label_matrix(
    ax: Axes,
    rows: Sequence[str],
    columns: Sequence[str],
    values: Array,
    depths: Array,
    text: Callable[[float], str],
    alone: bool,
) -> None:
    """Name an image's rows and columns, and write in its unmasked values where there is room."""
    share = 1 if alone else 3
    if max(values.shape) <= _MOST_NUMBERED // share:
        for (row, column), value in np.ma.ndenumerate(values):
            ink = "w" if depths[row, column] > _WHITE_INK else "k"
            ax.text(column, row, text(value), ha="center", va="center", size="small", color=ink)
    turned: dict[str, Any] = {"rotation": 90} if len(columns) > 4 else {}
    places, texts = ticks(columns, _MOST_TICKS // share)
    ax.set_xticks(places, texts, size="small", **turned, **PLAIN)
    ax.set_yticks(*ticks(rows, _MOST_TICKS // share), size="small", **PLAIN)


def symmetric_log(ax: Axes, axis: str, values: Array) -> None:
    """A logarithmic axis through zero that fits the values, with few enough ticks to read."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    top = int(np.ceil(np.log10(sizes.max()) + 0.1)) if sizes.size else 1
    bottom = max(int(np.floor(np.log10(sizes.min()))), top - 12) if sizes.size else 0
    stride = 1 + (top - bottom) // 5
    marks = 10.0 ** np.arange(bottom, top + 1, stride)
    getattr(ax, f"set_{axis}scale")("symlog", linthresh=10.0**bottom, linscale=0.9 * stride)
    getattr(ax, f"set_{axis}ticks")([*-marks[::-1], 0, *marks])
    reach = [max(2 * (sign * values).max(initial=0), 2 * 10.0**bottom) for sign in (-1, 1)]
    getattr(ax, f"set_{axis}lim")(-reach[0], reach[1])
