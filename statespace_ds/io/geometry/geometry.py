"""Where the sensors, impacts and virtual points of a test are, from pyFBS workbooks and CSV."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from ...core.base.arguments import as_choice, require_type
from ...core.base.display import html_table
from ...core.base.immutable import Immutable
from ...core.base.labels import as_labels, listing
from ...core.measurement.virtual_point import Channel, VirtualPoint
from ..files import PathLike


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
        return (
            f"<Geometry: {len(self.sensors)} sensors, {len(self.impacts)} impacts, points {nodes}>"
        )

    def _repr_html_(self) -> str:
        return html_table(repr(self)[1:-1], ([repr(point)[1:-1]] for point in self.points))


def read_geometry(
    path: PathLike | Iterable[PathLike],
    *,
    part: str | None = None,
    sheets: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    others: str = "free",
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
    others : {"free", "fixed"}
        For a point that lists fewer than six DOFs, as in :class:`VirtualPoint`. ``"fixed"`` fits
        only the listed ones, as pyFBS does.

    Returns
    -------
    Geometry
        With positions in metres.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> header = "Name,Position_1,Position_2,Position_3,Direction_1,Direction_2,Direction_3"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "Channels.csv").write_text(f"{header}\\nS1 Z,0.1,0,0,0,0,1")
    ...     read_geometry(folder).sensors
    (<Channel 'S1 Z': at (0.1, 0, 0), along (0, 0, 1)>,)
    """
    from .reader import read_files

    decimal = None if decimal is None else as_choice("decimal", decimal, (".", ","))
    others = as_choice("others", others, ("free", "fixed"))
    return Geometry(*read_files(path, part, sheets, decimal, encoding, others))
