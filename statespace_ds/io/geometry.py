"""Where the sensors, impacts and virtual points of a test are, from pyFBS workbooks and CSV."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..core.errors import FileFormatError, warn
from ..core.immutable import Immutable
from ..core.labels import as_labels, listing, parse_dof
from ..core.validation import require_type
from ..core.virtual_point import Channel, VirtualPoint
from ..numerics.arrays import Array
from .files import PathLike, find_files, naming
from .geometry_tables import FLEXIBLE, LOADS, MOTIONS, Entry, choose_tables, read_entries
from .sheets import read_sheets
from .text import Table, as_decimal


def _as_tuple(items: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(items)


@attrs.frozen(eq=False, repr=False)
class Geometry(Immutable):
    """The channels and virtual points of one part, as :func:`read_geometry` finds them.

    Parameters
    ----------
    sensors, impacts : sequence of Channel
        In the order of the file, including those that belong to no point.
    points : sequence of VirtualPoint
        Ready for ``frf.transform(*geometry.points)``.
    """

    sensors: tuple[Channel, ...] = attrs.field(converter=_as_tuple)
    impacts: tuple[Channel, ...] = attrs.field(converter=_as_tuple)
    points: tuple[VirtualPoint, ...] = attrs.field(converter=_as_tuple)

    def __attrs_post_init__(self) -> None:
        for role, channels in (("sensors", self.sensors), ("impacts", self.impacts)):
            for channel in channels:
                require_type(f"Each of the {role}", channel, Channel)
            as_labels(role, [channel.label for channel in channels], len(channels))
        for point in self.points:
            require_type("Each of the points", point, VirtualPoint)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The sensors' labels, for FRFs whose rows are in the same order."""
        return tuple(channel.label for channel in self.sensors)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The impacts' labels, for FRFs whose columns are in the same order."""
        return tuple(channel.label for channel in self.impacts)

    def __repr__(self) -> str:
        nodes = listing(point.node for point in self.points)
        return f"Geometry({len(self.sensors)} sensors, {len(self.impacts)} impacts, points {nodes})"


def read_geometry(
    path: PathLike | Iterable[PathLike],
    *,
    part: str | None = None,
    sheets: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Geometry:
    """Read channels and virtual points from a pyFBS workbook, or from its tables as CSV.

    The columns are ``Name``, ``Grouping``, ``Position_1`` to ``Position_3`` and ``Direction_1`` to
    ``Direction_3``. Each ``Grouping`` in ``VP_Channels`` becomes a point with that node, and with
    the channels and impacts of the same ``Grouping``.

    Parameters
    ----------
    path : str, path or a list of them
        A workbook; CSV files named as its sheets would be, or their folder; or one table of all
        rows, in which a ``Quantity`` of ``Force`` marks an impact and a ``Description`` such as
        ``ux`` a point.
    part : str, optional
        ``"A"`` reads ``Channels_A`` and ``Impacts_A``. Needed when there are several parts.
    sheets : dict, optional
        Other names of the sheets or files for ``"sensors"``, ``"impacts"`` and ``"points"``.
    decimal : {".", ","}, optional
    encoding : str, optional
        Of CSV files that are not Unicode, such as ``"cp1250"``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> header = "Name,Position_1,Position_2,Position_3,Direction_1,Direction_2,Direction_3"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "Channels.csv").write_text(f"{header}\\nS1 Z,0.1,0,0,0,0,1")
    ...     read_geometry(folder).sensors
    (Channel('S1 Z', at (0.1, 0, 0), along (0, 0, 1)),)
    """
    decimal = as_decimal(decimal)
    suffixes = (".xlsx", ".xlsm", ".csv", ".tsv")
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
    sensors, impacts = ([e for e in entries if e.role == role] for role in ("sensors", "impacts"))
    groups = dict.fromkeys(entry.group for entry in entries if entry.role == "points")
    if not sensors and not impacts:
        raise FileFormatError(f"{files[0]} has no channels or impacts. Read their tables with it.")
    points = [_point([entry for entry in entries if entry.group == group]) for group in groups]
    return Geometry(map(_channel, sensors), map(_channel, impacts), filter(None, points))


def _channel(entry: Entry) -> Channel:
    if not entry.name:
        raise FileFormatError(f"{entry.source} has no Name. Give each channel its label.")
    with naming(entry.source):
        return Channel(entry.name, entry.position, entry.direction, entry.weight)


def _point(entries: Sequence[Entry]) -> VirtualPoint | None:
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
        if np.linalg.norm(row.position - first.position) > 1e-4 * reach:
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
        )


def _axes(rows: Sequence[Entry]) -> Array | None:
    """The directions of a point's rows; an axis that has no row completes the others."""
    given: dict[int, Array] = {}
    for at, row in enumerate(rows):
        described = row.description in MOTIONS
        if row.direction.any() and (described or len(rows) in (3, 6)):
            axis = "xyz".index(row.description[1]) if described else at % 3
            unit = row.direction / np.linalg.norm(row.direction)
            if not np.allclose(given.setdefault(axis, unit), unit, rtol=0, atol=1e-3):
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
