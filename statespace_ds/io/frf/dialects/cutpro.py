"""CutPro's ``.frf`` files, whose first row of numbers ends in their names and units."""

import re
from itertools import takewhile

from ...formats.text import Table, is_number
from ..curves import Curve, Request
from ..table import curves_of
from ..table_columns import columns_of

MARK = re.compile(r"(?im)^\W*(?:[-+]?\d\S*\s+){3}Freq\w*\s+\S+\s+Re\w*\s+\S+\s+Im")


def read_curves(table: Table, request: Request) -> list[Curve]:
    """The one FRF of a file."""
    start = next((at for at, row in enumerate(table.rows) if MARK.match(row.text)), 0)
    # One file can have both tabs and blanks between its cells.
    rows = [row._replace(cells=row.text.split()) for row in table.rows[start:]]
    numbers = list(takewhile(is_number, rows[0].cells))
    words = [*rows[0].cells[len(numbers) :], ""]
    names, units = words[0:6:2], words[1:6:2]
    # A script in wide use writes "Real" where the unit of the imaginary part belongs.
    units[2] = "" if units[2].casefold() in ("real", "imag") else units[2]
    headers = [f"{name} [{unit}]" for name, unit in zip(names, units, strict=True)]
    rows[0] = rows[0]._replace(cells=numbers)
    notes = [row.text for row in table.rows[:start]]
    return curves_of(table, columns_of(table, rows, headers, request.decimal), notes, request)
