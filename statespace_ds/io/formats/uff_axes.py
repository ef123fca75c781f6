"""A universal file's nodes, their axes and their lines: datasets 15, 18, 82, 2411 and 2420."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...core.base.errors import FileFormatError, warn
from ...core.base.labels import listing
from ...numerics.linalg.arrays import Array
from .uff import Dataset

AXES_DATASETS = (15, 18, 2411, 2420)
# Dataset 18 fixes axes by points of six digits, which may lie far from the origin.
AXES_TOLERANCE = 1e-4
_CARTESIAN = 0
# Programs that define no systems call the global one 0 or 1.
_GLOBAL = (0, 1)


def node_axes(datasets: Sequence[Dataset]) -> dict[int, Array | None]:
    """For each node with axes of its own, a matrix whose rows are those axes in global terms.

    It is None where the system is cylindrical or spherical, or is missing from the files.
    """
    systems: dict[int, Array | None] = dict.fromkeys(_GLOBAL, np.eye(3))
    try:
        for dataset in datasets:
            if dataset.number in (18, 2420):
                _add_systems(dataset, systems)
        nodes = dict(
            pair for item in datasets if item.number in (15, 2411) for pair in _nodes(item)
        )
    except FileFormatError as error:
        warn(f"{error} Until then, all directions are taken as global.")
        return {}
    plain = {
        label
        for label, axes in systems.items()
        if axes is not None and np.allclose(axes, np.eye(3), rtol=0, atol=AXES_TOLERANCE)
    }
    return {node: systems.get(label) for node, label in nodes.items() if label not in plain}


def node_positions(datasets: Sequence[Dataset]) -> dict[int, Array]:
    """In metres."""
    places, local = {}, []
    for dataset in (each for each in datasets if each.number in (15, 2411)):
        lines = [line for line in dataset.text.splitlines() if line.strip()]
        step, widths = (1, (10,) * 4 + (13,) * 3) if dataset.number == 15 else (2, (25,) * 3)
        for at in range(0, len(lines), step):
            node, system, *_, x, y, z = dataset.numbers(
                b"\n".join(lines[at : at + step]), 7, widths
            )[:7]
            places[int(node)] = np.array([x, y, z]) / dataset.units.length
            local += [str(int(node))] * (dataset.number == 15 and system not in _GLOBAL)
    if local and any(each.number in (18, 2420) for each in datasets):
        warn(
            f"The node(s) {listing(local)} are placed in coordinate systems of their own, which "
            "are taken as the global one. Export the nodes in global coordinates."
        )
    return places


def trace_lines(datasets: Sequence[Dataset]) -> Iterator[list[int]]:
    """The nodes of each line in turn. A zero is a gap."""
    for dataset in (each for each in datasets if each.number == 82):
        header, _, body = dataset.records(2)
        yield dataset.integers(body, dataset.integers(header, 2, (10,) * 3)[1], (10,) * 8)


def warn_of_own_axes(source: str, nodes: Sequence[int], cause: str) -> None:
    """Say that some nodes' directions could not be made global."""
    warn(
        f"In {source}, the node(s) {listing(map(str, nodes))} have axes of their own, {cause}. "
        "Their X, Y and Z are those axes, and not the global ones. Export in global axes before "
        "joining them to another part."
    )


def _nodes(dataset: Dataset) -> Iterator[tuple[int, int]]:
    """Each node with its displacement coordinate system."""
    lines = [line for line in dataset.text.splitlines() if line.strip()]
    for line in lines[:: 1 if dataset.number == 15 else 2]:
        fields = line.split()[:3]
        if len(fields) == 3 and all(map(bytes.isdigit, fields)):
            yield int(fields[0]), int(fields[2])
        else:
            node, _, system = dataset.integers(line[:30], 3, (10,) * 3)
            yield node, system


def _add_systems(dataset: Dataset, systems: dict[int, Array | None]) -> None:
    by_points = dataset.number == 18
    lines, size = dataset.text.rstrip().splitlines()[0 if by_points else 2 :], 4 if by_points else 6
    for start in range(0, len(lines), size):
        label, kind, reference = dataset.integers(lines[start], 3, (10,) * 5)
        text = b"\n".join(lines[start + 2 : start + size])
        rows = dataset.numbers(text, 9, (13,) * 6 if by_points else (25,) * 3)[:9].reshape(3, 3)
        base = systems.get(reference) if by_points else np.eye(3)
        if by_points:
            # An origin, a point on the x axis and a point in the xz plane.
            x, y = rows[1] - rows[0], np.cross(rows[2] - rows[0], rows[1] - rows[0])
            rows = np.array([x, y, np.cross(x, y)])
        with np.errstate(invalid="ignore", divide="ignore"):
            rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        is_frame = np.allclose(rows @ rows.T, np.eye(3), rtol=0, atol=10 * AXES_TOLERANCE)
        systems[label] = (
            rows @ base if kind == _CARTESIAN and is_frame and base is not None else None
        )
