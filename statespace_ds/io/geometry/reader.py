"""Channels and virtual points from the rows of geometry tables."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.base.errors import FileFormatError, warn
from ...core.base.labels import listing, parse_dof
from ...core.measurement.virtual_point import Channel, VirtualPoint
from ...numerics.linalg.arrays import Array
from ..files import find_files, naming
from ..formats.sheets import read_sheets
from ..formats.text import Table
from .tables import FLEXIBLE, LOADS, MOTIONS, Entry, choose_tables, read_entries

# Positions (relative to the distance of the channels) and directions are typed with few digits.
_SAME_PLACE, _SAME_DIRECTION = 1e-4, 1e-3


def read_files(
    path: Any, part: str | None, sheets: Any, decimal: str | None, encoding: str | None, others: str
) -> tuple[list[Channel], list[Channel], list[VirtualPoint]]:
    """The sensors, impacts and points of one part."""
    suffixes = (".xlsx", ".xlsm", ".xls", ".csv", ".tsv")
    files = find_files(
        path, lambda own: [f for f in own if f.suffix.lower() in suffixes], "workbooks or CSV files"
    )
    tables: dict[str, Table] = {}
    for file in files:
        for name, table in read_sheets(file, encoding).items():
            if name in tables:
                raise FileFormatError(
                    f"{tables[name].source} and {table.source} have the same name. Read one."
                )
            tables[name] = table
    entries = [
        entry
        for role, table in choose_tables(str(files[0]), tables, part, sheets)
        for entry in read_entries(table, role, decimal)
    ]
    _require_one_unit(entries)
    sensors, impacts = ([e for e in entries if e.role == role] for role in ("sensors", "impacts"))
    groups = dict.fromkeys(entry.group for entry in entries if entry.role == "points")
    if not sensors and not impacts:
        raise FileFormatError(f"{files[0]} has no channels or impacts. Read their tables with it.")
    points = [
        _point([entry for entry in entries if entry.group == group], others) for group in groups
    ]
    return list(map(_channel, sensors)), list(map(_channel, impacts)), list(filter(None, points))


def _require_one_unit(entries: Sequence[Entry]) -> None:
    """A table without a unit is in metres, which is doubtful beside one in millimetres."""
    scaled = [entry for entry in entries if entry.metres not in (None, 1)]
    silent = [entry for entry in entries if entry.metres is None and entry.position.any()]
    if scaled and silent:
        raise FileFormatError(
            f"{scaled[0].source} is not in metres, and {silent[0].source} states no unit. Give "
            "each table its unit, as in the header Position_1 [mm]."
        )


def _channel(entry: Entry) -> Channel:
    if not entry.name:
        raise FileFormatError(f"{entry.source} has no Name. Give each channel its label.")
    with naming(entry.source):
        return Channel(entry.name, entry.position, entry.direction, entry.weight)


def _point(entries: Sequence[Entry], others: str) -> VirtualPoint | None:
    """The point of one Grouping, or None if it belongs to another part."""
    rows = [entry for entry in entries if entry.role.startswith("point")]
    channels = [entry for entry in entries if not entry.role.startswith("point")]
    first = rows[0]
    if not first.group:
        raise FileFormatError(f"{first.source} has no Grouping. Give it that of its channels.")
    if not channels:
        return None
    reach = max(np.linalg.norm(entry.position - first.position) for entry in channels)
    for row in rows:
        if np.linalg.norm(row.position - first.position) > _SAME_PLACE * reach:
            raise FileFormatError(
                f"{row.source} and {first.source} place the point {first.group!r} differently. "
                "Give each point its own Grouping and one position."
            )
        if FLEXIBLE.fullmatch(row.description):
            raise FileFormatError(
                f"{row.source} is the flexible motion {row.description!r}, but a virtual point "
                "has only the six rigid ones. Remove the line."
            )
    for entry in channels:
        dof = parse_dof(entry.name)
        if re.match("angular|rotation|moment", entry.quantity) and not (dof and "R" in dof.axis):
            raise FileFormatError(
                f"{entry.source} is a rotation or a moment, which the name {entry.name!r} does "
                "not show. Name it as a DOF such as '7RX+', here and in the FRFs."
            )
    motions = [row for row in rows if row.role == "points"]
    _require_known_motions(motions)
    dofs = [MOTIONS[row.description] for row in motions if row.description in MOTIONS]
    loads = {LOADS[row.description] for row in rows if row.description in LOADS}
    if dofs and loads and loads != set(dofs):
        warn(f"The point of {first.source} has other loads than motions. Both get {listing(dofs)}.")
    with naming(first.source):
        return VirtualPoint(
            first.group,
            first.position,
            sensors=[_channel(entry) for entry in channels if entry.role == "sensors"],
            impacts=[_channel(entry) for entry in channels if entry.role == "impacts"],
            axes=_axes(motions),
            dofs=dofs or None,
            others=others,
        )


def _require_known_motions(rows: Sequence[Entry]) -> None:
    """Rows that name no motion stand for all six only if there are six, or one for the point."""
    unknown = [row for row in rows if row.description not in MOTIONS]
    if unknown and not (len(unknown) == len(rows) and len(rows) in (1, 6)):
        raise FileFormatError(
            f"{unknown[0].source} has the Description {unknown[0].description!r}, which names no "
            f"motion. Give each row of a point one of {listing(MOTIONS)}."
        )


def _axes(rows: Sequence[Entry]) -> Array | None:
    """The directions of a point's rows; an axis that has no row completes the others."""
    given: dict[int, Array] = {}
    for at, row in enumerate(rows):
        described = row.description in MOTIONS
        if row.direction.any() and (described or len(rows) in (3, 6)):
            axis = "xyz".index(row.description[1]) if described else at % 3
            unit = row.direction / np.linalg.norm(row.direction)
            if not np.allclose(given.setdefault(axis, unit), unit, rtol=0, atol=_SAME_DIRECTION):
                raise FileFormatError(
                    f"{row.source} has another direction than the point's other row for that "
                    "axis. Give a translation and its rotation the same one."
                )
    if all(np.array_equal(unit, np.eye(3)[axis]) for axis, unit in given.items()):
        return None
    if len(given) == 1:
        raise FileFormatError(
            f"{rows[0].source} turns one axis of the point, which leaves the others open. "
            "Add a row for a second axis."
        )
    return np.array(
        [
            given[axis] if axis in given else np.cross(given[(axis + 1) % 3], given[(axis + 2) % 3])
            for axis in range(3)
        ]
    )
