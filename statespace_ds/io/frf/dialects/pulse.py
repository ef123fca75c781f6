"""The ASCII export of Brüel & Kjær's PULSE LabShop.

Each function has a header of ``key: value`` lines, then rows of an index, a frequency and one
value or a real and an imaginary part, and then tags. A file may hold several functions.
"""

import re
from itertools import takewhile

from ....core.base.errors import FileFormatError, warn
from ...formats.headers import setting
from ...formats.text import Row, Table, is_number
from ...formats.units import parse_unit
from ..curves import Curve, Request, passed_over
from ..table import curves_of
from ..table_columns import columns_of, require_rows

MARK = re.compile(r"^\W*(?:Header Size|Pulse Version):", re.IGNORECASE | re.MULTILINE)


def read_curves(table: Table, request: Request) -> list[Curve]:
    """The FRFs and coherences of a file."""
    sections = table.sections("(?i)header( size|$)")
    return [curve for section in sections for curve in _function(section, request)]


def _function(table: Table, request: Request) -> list[Curve]:
    untagged = takewhile(lambda row: not str(row.filled[0]).startswith("TagsBegin"), table.rows)
    rows = [_numbers(row) for row in untagged if is_number(row.filled[0])]
    notes = [row.text for row in table.rows if not is_number(row.filled[0])]
    title, unit, function, axis, weighting = (
        setting(notes, f"{key}:")
        for key in ("Title", "Amplitude Unit", "Function", "X-Axis unit", "jw Weighting")
    )
    if not re.search("[A-Za-z]", function):
        function = title.partition("(")[0].strip()
    ratio = parse_unit(unit)
    if re.search("coherence", function, re.IGNORECASE):
        parts = ["Coherence"]
        if setting(notes, "Data Type:") == "Complex":
            rows = [row._replace(cells=row.cells[:3]) for row in rows]
    elif re.search(r"(?i)frequency resp|frf|\bh[123v]\b|^$", function) or (ratio and ratio.is_frf):
        parts = [f"Real [{unit}]", f"Imag [{unit}]"]
    else:
        parts = []
    if not parts or axis == "s":
        return [passed_over(table.source, function or "time")]
    require_rows(table.source, rows, notes, "X-Axis size:")
    if rows and len(rows[0].cells) != 2 + len(parts):
        raise FileFormatError(
            f"{table.source} has {len(rows[0].cells) - 2} value(s) for each frequency, and not "
            f"{len(parts)}. Export one spectrum a function, and FRFs as complex numbers."
        )
    if re.search("[1-9]", weighting):
        warn(
            f"{table.source} has the jw weighting {weighting!r}, which is not applied. "
            "Export the function without it."
        )
    decimal = request.decimal or {".": ".", ",": ","}.get(setting(notes, "Decimal Symbol:"))
    headers = ["Index", f"Frequency [{axis}]", *parts]
    signals = re.search(r"\(([^,]+),([^,]+?)\)(?: +\W .*)?$", title)
    place = (signals[1].strip(), signals[2].strip()) if signals else ("0", "0")
    columns = [c._replace(place=place) for c in columns_of(table, rows, headers, decimal)]
    # The units of the single signals in the header must not stand in for that of the function.
    notes = [note for note in notes if "unit" not in note.casefold()]
    return curves_of(table, columns, notes, request)


def _numbers(row: Row) -> Row:
    return row._replace(cells=["nan" if cell == "Undefined" else cell for cell in row.filled])
