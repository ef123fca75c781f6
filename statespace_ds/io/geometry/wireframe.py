"""Where the outputs of some modes are, and the lines between them: to draw them, or write them."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise, product
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ...core.base.arguments import as_array
from ...core.base.errors import FileFormatError, InputError, LabelError, warn
from ...core.base.labels import AXES, listing, parse, positions
from ...core.base.quantity import motion_rows
from ...numerics.linalg.arrays import Array
from ..files import existing_file
from ..formats import uff
from ..formats.uff_axes import node_positions, trace_lines
from .geometry import Geometry

# Directions within about ten degrees do not tell the motion across them, but for noise.
_PARALLEL = 1e-2


class _Axis(NamedTuple):
    """An output's row, its node, and its direction among the node's six motions."""

    row: int
    node: str
    direction: Array


class Wireframe(NamedTuple):
    """Named nodes. Those with outputs come first, and the others only carry lines.

    ``places`` is ``(node, 3)``, with NaN where it is unknown. ``motions`` is ``(moving node, 6,
    mode)``, and ``sensed`` says which of the six have an output. ``segments`` holds pairs of nodes.
    """

    names: list[str]
    places: Array
    motions: Array
    sensed: Array
    segments: Array


def wireframe(outputs: Sequence[str], shapes: Array, where: Any, lines: Any) -> Wireframe:
    """``where`` is a mapping of nodes to positions, a Geometry, a UFF file, or None."""
    axes = {
        row: _Axis(row, dof.node, dof.sign * np.eye(6)[AXES.index(dof.axis)])
        for row, label in enumerate(outputs)
        if (dof := parse(label).dof)
    }
    aliases: dict[str, str] = {}
    if isinstance(where, Geometry):
        known, aliases = _of_geometry(where, outputs, axes)
    elif isinstance(where, str | PathLike):
        known, traces = _of_uff(where)
        lines = traces if lines is None else lines
    else:
        known = _of_mapping({} if where is None else where)
    if not axes:
        raise LabelError(
            f"The outputs {listing(outputs)} name no node and direction. Rename them like '7Z+', "
            "or give a Geometry that holds their channels."
        )
    places = {axis.node: _found(known, axis.node) for axis in axes.values()}
    if where is not None and all(place is None for place in places.values()):
        raise LabelError(
            f"positions has the nodes {listing(known)}, but the modes have {listing(places)}. "
            "Give the position of each under its name."
        )
    index = {name: at for at, name in enumerate(places)}
    motions, sensed = _motions(list(axes.values()), index, shapes)
    segments = _segments(lines, index, known, aliases)
    every = [places[name] if name in places else known[name] for name in index]
    table = np.array([np.full(3, np.nan) if place is None else place for place in every])
    return Wireframe(list(index), table, motions, sensed, segments)


def _found(known: Mapping[str, Array], node: str) -> Array | None:
    """The two ends of a mount, ``a:7`` and ``b:7``, lie at node 7 unless they have their own."""
    while node not in known and ":" in node:
        node = node.partition(":")[2]
    return known.get(node)


def _motions(axes: list[_Axis], index: Mapping[str, int], shapes: Array) -> tuple[Array, Array]:
    """The least motion of each node that explains its outputs, and the directions that they see."""
    nodes, directions = [index[x.node] for x in axes], np.array([x.direction for x in axes])
    gram = np.zeros((len(index), 6, 6))
    sums = np.zeros((len(index), 6, shapes.shape[1]), dtype=shapes.dtype)
    for at, along in enumerate(directions.T):
        np.add.at(gram[:, at], nodes, along[:, None] * directions)
        np.add.at(sums[:, at], nodes, along[:, None] * shapes[[x.row for x in axes]])
    return np.linalg.pinv(gram, _PARALLEL, hermitian=True) @ sums, np.any(gram, axis=1)


def _segments(
    lines: Any, index: dict[str, int], known: Mapping[str, Array], aliases: Mapping[str, str]
) -> Array:
    """Pairs of nodes. A node that only a line names is added to the ``index``."""
    bare: dict[str, list[str]] = {}
    for name in index:
        bare.setdefault(name.rpartition(":")[2], []).append(name)

    def meant(node: Any) -> list[str]:
        name = aliases.get(str(node), str(node))
        if name not in index and name in bare:
            return bare[name]
        if name not in index and name not in known:
            raise LabelError(
                f"lines names the node {name!r}, which has no position. Choose from "
                f"{listing(known or index)}."
            )
        index.setdefault(name, len(index))
        return [name]

    chains = [] if lines is None else list(lines) if _is_list(lines) else [lines]
    segments = []
    for chain in chains if all(map(_is_list, chains)) else [chains]:
        for ends in pairwise(map(meant, chain)):
            joined = list(product(*ends))
            # Between two nodes that each part has, a line stays within its part.
            within = [(a, b) for a, b in joined if a.rpartition(":")[0] == b.rpartition(":")[0]]
            segments += [(index[a], index[b]) for a, b in within or joined]
    return np.array(segments, dtype=int).reshape(-1, 2)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _of_mapping(where: Any) -> dict[str, Array]:
    if not isinstance(where, Mapping):
        raise TypeError(
            f"positions is of class {type(where).__name__}. Give a dict such as {{7: (x, y, z)}}, "
            "a Geometry, or the path of a UFF file."
        )
    known = {}
    for node, given in where.items():
        place = np.atleast_1d(as_array(f"The position of node {node}", given))
        if place.ndim > 1 or not 0 < len(place) <= 3:
            raise InputError(f"The position of node {node} is {given!r}. Give (x, y, z) in metres.")
        known[str(node)] = np.append(place, np.zeros(3 - len(place)))
    return known


def _of_geometry(
    geometry: Geometry, outputs: Sequence[str], axes: dict[int, _Axis]
) -> tuple[dict[str, Array], dict[str, str]]:
    """The positions, and the node of each channel. The ``axes`` get the geometry's directions."""
    known = {point.node: point.position for point in geometry.points}
    frames = {point.node: np.kron(np.eye(2), point.axes) for point in geometry.points}
    for row, axis in axes.items():
        if (frame := _found(frames, axis.node)) is not None:
            axes[row] = axis._replace(direction=axis.direction @ frame)
    rows, moves = positions(outputs), motion_rows(outputs)
    aliases, at_place = {}, dict[bytes, str]()
    # A sensor comes last, so that it has the say where an impact shares its label.
    for channel in (*geometry.impacts, *geometry.sensors):
        label = parse(channel.label)
        place = (channel.position + 0.0).tobytes()
        node = label.dof.node if label.dof else at_place.setdefault(place, label.text)
        known[node], aliases[label.text] = channel.position, node
        if label.key in rows and moves[rows[label.key][0]]:
            (row, sign), turns = rows[label.key], channel.kind == "rotation"
            along = np.pad(channel.direction, (3, 0) if turns else (0, 3))
            axes[row] = _Axis(row, node, sign * label.sign * along)
    return known, aliases


def _of_uff(path: Any) -> tuple[dict[str, Array], list[list[str]]]:
    file = existing_file(path)
    datasets = uff.read_datasets(file) if uff.is_uff(file) else []
    if not (known := {str(node): place for node, place in node_positions(datasets).items()}):
        raise FileFormatError(
            f"{file} holds no nodes as UFF dataset 15 or 2411. Export the geometry too, or pass a "
            "workbook through read_geometry()."
        )
    pairs = [[str(a), str(b)] for line in trace_lines(datasets) for a, b in pairwise(line) if a * b]
    if lost := {node for pair in pairs for node in pair} - set(known):
        warn(
            f"The lines of {file} name the missing node(s) {listing(sorted(lost))}, and skip them."
        )
    return known, [pair for pair in pairs if lost.isdisjoint(pair)]
