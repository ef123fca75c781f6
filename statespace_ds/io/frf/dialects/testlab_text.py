"""The text export of Simcenter Testlab: lines of keys, then numbers with no captions."""

import re

from ...formats.headers import has_units, setting
from ...formats.text import Table, is_number, tidy
from ..curves import Curve, Request, passed_over
from ..table import curves_of
from ..table_columns import columns_of, is_header, read_columns, require_rows

MARK = re.compile(r"(?ims)\A(?=.*^\W*Y axis unit)(?=.*^\W*(?:Reference )?DOF id)")


def read_curves(table: Table, request: Request) -> list[Curve]:
    """The FRFs and coherences of a file, each of which starts with the same key."""
    sections = table.sections(re.escape(str(table.rows[0].filled[0])) + "$")
    return [curve for section in sections for curve in _function(section, request)]


def _function(table: Table, request: Request) -> list[Curve]:
    above = [row for row in table.rows if not is_number(row.filled[0])]
    notes = [row.text for row in above]
    rows = [row._replace(cells=row.filled) for row in table.rows if is_number(row.filled[0])]
    kind, unit = setting(notes, "Function class"), setting(notes, "Y axis unit")
    if not re.search("(?i)frf|coherence|^$", kind):
        return [passed_over(table.source, kind)]
    require_rows(table.source, rows, notes, "Number of lines")
    parts = [f"Real [{unit}]", f"Imag [{unit}]"]
    if "coherence" in kind.lower():
        parts, rows = ["Coherence"], [row._replace(cells=row.cells[:2]) for row in rows]
    if is_header(above[-1]) or has_units(list(map(tidy, above[-1].cells))):
        columns = read_columns(table, request.decimal)[0]
    else:
        headers = [f"Frequency [{setting(notes, 'X axis unit')}]", *parts]
        columns = columns_of(table, rows, headers, request.decimal)
    place = (setting(notes, "DOF id") or "0", setting(notes, "Reference DOF id") or "0")
    # An exponential window that ends at 100 % is none.
    is_flat = re.match(r"100([.,]0*)?\b", setting(notes, "Window exponent"))
    notes = [f"Unit: {unit}", *([] if is_flat else [f"Window {setting(notes, 'Window type')}"])]
    return curves_of(table, [column._replace(place=place) for column in columns], notes, request)
