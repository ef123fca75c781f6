"""Mode shapes, still and in motion."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ..core.base.arguments import require_type
from ..core.base.errors import InputError
from ..core.base.labels import is_rotation
from ..core.base.quantity import motion_rows
from ..core.models.modes import AssemblyModes, mode_numbers
from ..io.files import PathLike, as_path
from ..io.geometry.wireframe import Wireframe, wireframe
from ..numerics.linalg.arrays import Array
from .style import PLAIN, get_axes, grid, ticks

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation

# Moves the drawing to a phase of the cycle, given as a complex number of size one.
_Mover: TypeAlias = Callable[[complex], None]

_MOST_MODES, _COLUMNS, _MOST_TICKS, _MOST_MARKERS = 12, 3, 16, 300
_COLOUR, _AT_REST = "#08519c", "0.7"
# The largest motion is drawn as this share of the structure's size.
_SWING = 0.15
# An axis along which the nodes neither lie nor move by this share is left out of the drawing.
_FLAT = 1e-3
# A mode under this share of the largest, at the drawn outputs, is rounding and is drawn at rest.
_STILL = 1e-8
_FRAMES, _FRAMES_A_SECOND = 24, 20


def plot_modes(
    modes: AssemblyModes,
    positions: Any = None,
    lines: Any = None,
    *,
    mode: int | Iterable[int] | None = None,
    ax: Any = None,
) -> Array:
    """The shapes, each at its largest swing, over the structure at rest.

    Only translations are drawn, and only at nodes that have a position. A node without an output
    stays at rest.

    Parameters
    ----------
    modes : AssemblyModes
    positions : dict, Geometry or path, optional
        ``{node: (x, y, z)}``, a geometry's channels and virtual points, or a UFF file with dataset
        15 or 2411. Without them, the shapes are drawn against the outputs' labels.
    lines : list of lists of nodes, optional
        Each is drawn through its nodes in turn. By default, the trace lines of a UFF file.
    mode : int or list of int, optional
        By their numbers in the table; the first twelve by default.
    ax : Axes or array of them, optional
        One for each mode. Flat ones show a structure in space from the side that is widest.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import statespace_ds as ds
    >>> K = [[200, -100], [-100, 200]]
    >>> modes = ds.StateSpaceModel.from_mck([[1, 0], [0, 1]], 0, K, dofs=["1Z", "2Z"]).modes()
    >>> modes.plot({0: 0.0, 1: 0.1, 2: 0.2, 3: 0.3}, [[0, 1, 2, 3]])[0].get_title()
    '0: 1.592 Hz, 0 %'
    """
    return _drawn(modes, positions, lines, mode, ax)[0]


def animate_mode(
    modes: AssemblyModes,
    positions: Any = None,
    lines: Any = None,
    *,
    mode: int | Iterable[int] = 0,
    path: PathLike | None = None,
    ax: Any = None,
) -> FuncAnimation:
    """One cycle of a mode, or of several side by side, with the arguments of :func:`plot_modes`.

    Parameters
    ----------
    path : str or path, optional
        A GIF file to write.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        It plays as the last line of a notebook's cell, or in ``plt.show()`` while it is kept.
    """
    from matplotlib import animation, pyplot

    class Playable(animation.FuncAnimation):
        def _repr_html_(self) -> str:
            pyplot.close(figure)  # The notebook would show it again, standing still.
            return self.to_jshtml()

    if path is not None and as_path(path).suffix.lower() != ".gif":
        raise InputError(f"path is {path}. End it with .gif, or call save() of the animation.")
    axes, movers = _drawn(modes, positions, lines, mode, ax)
    figure = axes[0].figure

    def show(frame: int) -> list[Any]:
        for move in movers:
            move(np.exp(2j * np.pi * frame / _FRAMES))
        return []

    if ax is None:
        # Laying out each frame anew would be slow, and make the axes tremble.
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
    film = Playable(figure, show, _FRAMES, interval=1000 / _FRAMES_A_SECOND)
    if path is not None:
        film.save(as_path(path), writer=animation.PillowWriter(_FRAMES_A_SECOND))
    return film


def _drawn(
    modes: AssemblyModes, positions: Any, lines: Any, mode: Any, ax: Any
) -> tuple[Array, list[_Mover]]:
    require_type("modes", modes, AssemblyModes, "Pass the model's modes().")
    modes._require_shapes()
    count = len(modes.frequencies)
    chosen = mode_numbers("mode", range(min(count, _MOST_MODES)) if mode is None else mode, count)
    if not len(chosen):
        raise InputError("There are no modes to draw. Widen the band of modes().")
    if positions is None and lines is not None:
        raise InputError("lines are given without positions. Give the nodes' positions too.")
    if positions is None:
        moves, turns = motion_rows(modes.outputs), np.array([is_rotation(x) for x in modes.outputs])
        rows = np.flatnonzero(moves & ~turns if (moves & ~turns).any() else moves)
        axes, shapes = _axes(ax, len(chosen), False), _at_full_swing(modes.shapes[rows])
        labels = [modes.outputs[row] for row in rows]
        movers = [_by_label(x, labels, shapes[:, at]) for x, at in zip(axes, chosen, strict=True)]
    else:
        frame = wireframe(modes.outputs, modes.shapes, positions, lines)
        shifts = _shifts(frame)[..., chosen]
        spans = np.nanmax(frame.places, axis=0) - np.nanmin(frame.places, axis=0)
        spans = spans + 2 * np.abs(shifts).max(axis=(0, 2))
        axes = _axes(ax, len(chosen), bool(np.all(spans > _FLAT * spans.max())))
        movers = [_on_nodes(x, frame, shifts[..., at], spans) for at, x in enumerate(axes)]
    for each, at, move in zip(axes, chosen, movers, strict=True):
        title = f"{at}: {modes.frequencies[at]:.4g} Hz, {100 * modes.damping[at] + 0:.2g} %"
        each.set_title(title, size="medium")
        move(1)
    return axes, movers


def _axes(ax: Any, count: int, in_space: bool) -> Array:
    from matplotlib import pyplot

    if ax is not None:
        return get_axes(ax, (count,), (0, 0))
    columns = 2 if count == 4 else min(count, _COLUMNS)
    rows, width = -(-count // columns), 3.6 if count > 1 else 6.0
    size = columns * width, rows * width * (0.85 if in_space else 0.65)
    figure, kind = pyplot.figure(figsize=size, layout="constrained"), "3d" if in_space else None
    return np.array(
        [figure.add_subplot(rows, columns, at + 1, projection=kind) for at in range(count)]
    )


def _at_full_swing(shapes: Array) -> Array:
    """Each mode at the phase where it is largest, with a largest motion of one."""
    flat = shapes.reshape(-1, shapes.shape[-1])
    peaks, turns = np.abs(flat).max(axis=0), np.exp(-0.5j * np.angle(np.sum(flat**2, axis=0)))
    return shapes * turns / np.where(peaks > _STILL * peaks.max(), peaks, np.inf)


def _shifts(frame: Wireframe) -> Array:
    """``(node, 3, mode)``, as they are drawn."""
    shifts = np.zeros((len(frame.names), 3, frame.motions.shape[2]), dtype=complex)
    placed = np.flatnonzero(np.isfinite(frame.places[: len(frame.motions), 0]))
    if not frame.sensed[placed, :3].any():
        raise InputError(
            "The nodes with positions have only rotations, which cannot be drawn on them. Keep "
            "their translations among the outputs, or leave positions out."
        )
    shifts[placed] = frame.motions[placed, :3]
    size = np.linalg.norm(np.nanmax(frame.places, axis=0) - np.nanmin(frame.places, axis=0))
    return _SWING * (size or 1) * _at_full_swing(shifts)


def _by_label(axes: Any, labels: list[str], shape: Array) -> _Mover:
    axes.axhline(0, color=_AT_REST, linewidth=1)
    (curve,) = axes.plot(shape.real, "o-", color=_COLOUR, markersize=4, linewidth=1)
    axes.set_xticks(*ticks(labels, _MOST_TICKS), size="small", rotation=90, **PLAIN)
    axes.set(ylim=(-1.1, 1.1), yticks=[-1, 0, 1])
    grid(axes)
    return lambda phase: curve.set_ydata((shape * phase).real)


def _on_nodes(axes: Any, frame: Wireframe, shifts: Array, spans: Array) -> _Mover:
    seen = np.arange(3) if axes.name == "3d" else np.sort(np.argsort(-spans, kind="stable")[:2])
    rest, shifts, count = frame.places[:, seen], shifts[:, seen], len(frame.motions)

    def strokes(places: Array) -> Array:
        """All the segments as one curve, with gaps."""
        ends = np.pad(places[frame.segments], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
        return ends.reshape(-1, len(seen)).T

    dots = {"marker": "o", "linestyle": "", "markersize": 4 if count <= _MOST_MARKERS else 1}
    axes.plot(*strokes(rest), color=_AT_REST, linewidth=1)
    axes.plot(*rest[:count].T, color=_AT_REST, **dots)
    (curve,) = axes.plot(*strokes(rest), color=_COLOUR, linewidth=1.5)
    (nodes,) = axes.plot(*rest[:count].T, color=_COLOUR, **dots)
    middle = (np.nanmax(rest, axis=0) + np.nanmin(rest, axis=0)) / 2
    reach = np.maximum(spans[seen], _SWING * (spans.max() or 1)) * 0.53
    for name, along, centre, half in zip("xyz", seen, middle, reach, strict=False):
        axes.set(**{f"{name}lim": (centre - half, centre + half), f"{name}ticks": []})
        getattr(axes, f"set_{name}label")("XYZ"[along], labelpad=-12 if len(seen) == 3 else 2)
    axes.set_aspect("equal")

    def move(phase: complex) -> None:
        places = rest + (shifts * phase).real
        for artist, points in ((curve, strokes(places)), (nodes, places[:count].T)):
            (artist.set_data_3d if len(seen) == 3 else artist.set_data)(*points)

    return move
