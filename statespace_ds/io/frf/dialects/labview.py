"""LabVIEW's measurement files (``.lvm``), whose segments each have a header and some channels."""

import re

from ....core.base.errors import FileFormatError
from ...formats.text import Row, Table, tidy
from ...formats.units import hertz_per
from ..curves import Curve, Request
from ..table import curves_of
from ..table_columns import Column, columns_of, require_rows

MARK = re.compile(r"(?im)^\W*LabVIEW Measurement")
_LINES = "X_Value"


def read_curves(table: Table, request: Request) -> list[Curve]:
    """The FRFs in the channels of all segments. ``X_Dimension`` says Time even for these."""
    segments = table.sections("Channels$")[1:] or [table]
    columns = [column for segment in segments for column in _columns(segment, request.decimal)]
    notes = [row.text for row in table.rows if row.cells[0] in ("Description", "Notes")]
    return curves_of(table, columns, notes, request)


def _columns(segment: Table, decimal: str | None) -> list[Column]:
    start = next((at for at, row in enumerate(segment.rows, 1) if row.cells[0] == _LINES), 0)
    if not start:
        raise FileFormatError(f"{segment.source} has no row {_LINES}. Export it with its header.")
    tags = {row.cells[0]: list(map(tidy, row.cells)) for row in segment.rows[:start]}
    names = [name for name in tags[_LINES] if name not in ("", "Comment")]
    rows = [row._replace(cells=row.cells[: len(names)]) for row in segment.rows[start:]]
    require_rows(segment.source, rows, [row.text for row in segment.rows[:start]], "Samples")
    if rows and rows[0].cells[0] == "" and {"X0", "Delta_X"} <= tags.keys():
        steps = [Row(start, tags[tag][1:2]) for tag in ("X0", "Delta_X")]
        first, step = columns_of(segment, steps, ["X0"], decimal)[0].values.tolist()
        rows = [r._replace(cells=[first + at * step, *r.cells[1:]]) for at, r in enumerate(rows)]
    units = dict(enumerate(tags.get("Y_Unit_Label", [])))
    axis = next(filter(hertz_per, tags.get("X_Unit_Label", [])), "")
    return [
        column._replace(part="freq", unit=axis)
        if column.header == _LINES
        else column._replace(unit=column.unit or units.get(at, ""))
        for at, column in enumerate(columns_of(segment, rows, names, decimal))
    ]
