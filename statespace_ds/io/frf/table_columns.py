"""The columns of a table of FRFs: where its numbers start and end, and the headers above them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...core.base.errors import FileFormatError
from ...numerics.linalg.arrays import Array
from ..formats.headers import has_units, is_unit, setting, split_unit, with_unit
from ..formats.text import Row, Table, is_number, parse_numbers, tidy
from ..formats.units import hertz_per
from .captions import read_caption

# Names of functions, parts and units can each have a row.
_HEADER_ROWS = 3


class Column(NamedTuple):
    """The numbers under a caption. A dialect also knows their ``place``: output and input."""

    header: str
    part: str
    name: str
    unit: str
    values: Array
    place: tuple[str, str] | None = None
    # Whether its first number is written without a fraction, as a row number is.
    is_whole: bool = False


def require_rows(source: str, rows: Sequence[Row], notes: Sequence[str], key: str) -> None:
    """Refuse a table that has another number of rows than a line of its header states."""
    if (stated := re.match(r"\d+", setting(notes, key))) and int(stated[0]) != len(rows):
        raise FileFormatError(
            f"{source} has {len(rows)} rows, but its {key.strip(' :')} is {stated[0]}. Export it "
            "again, or correct that line if rows were removed on purpose."
        )


def columns_of(
    table: Table, rows: Sequence[Row], headers: Sequence[str], decimal: str | None
) -> list[Column]:
    """Rows of numbers as columns; one without a header is called by its position."""
    names = [header or str(at) for at, header in enumerate(headers)]
    for row in rows:
        if any(cell != "" for cell in row.cells[len(names) :]):
            raise FileFormatError(
                f"{table.source}, line {row.line} has more than {len(names)} cells. Correct it."
            )
    rows = [row._replace(cells=row.at(range(len(names)))) for row in rows]
    values = parse_numbers(table, rows, names, decimal).T
    if not values.size:
        raise FileFormatError(f"{table.source} has no rows of numbers. Export it again.")
    columns = []
    for header, name, numbers, first in zip(headers, names, values, rows[0].cells, strict=True):
        part, function, unit = read_caption(header)
        if numbers.imag.any() or re.search(r"[ij]\)?$", str(first), re.IGNORECASE):
            columns.append(Column(name, "complex", function, unit, numbers))
        else:
            is_whole = str(first).isdecimal()
            columns.append(Column(name, part, function, unit, numbers.real, is_whole=is_whole))
    return columns


def read_columns(table: Table, decimal: str | None) -> tuple[list[Column], list[str]]:
    """The columns of numbers, and all the other text: titles, comments, footers and remarks."""
    start, stop = _extent(table)
    if _numbers_the_columns(table.rows[start:stop]):
        table, stop = table._replace(rows=table.rows[:start] + table.rows[start + 1 :]), stop - 1
    rows = [row for row in table.rows[start:stop] if not row.is_comment]
    if table.delimiter == "\t" and _is_padded(table.rows[:start][-1:] + rows):
        # Tabs that only line the columns up: count the cells that are filled.
        table = table._replace(rows=[row._replace(cells=row.filled) for row in table.rows])
        rows = [row for row in table.rows[start:stop] if not row.is_comment]
    used = sorted({at for row in rows for at, cell in enumerate(row.cells) if cell != ""})
    numeric = [at for at in used if any(is_number(row.at([at])[0]) for row in rows)]
    headers, count = _headers(table, table.rows[:start][-_HEADER_ROWS:], used, numeric)
    captions = dict(zip(used, headers, strict=True))
    others = table.rows[: start - count] + table.rows[stop:]
    notes = [row.text for row in others + [r for r in table.rows[start:stop] if r.is_comment]]
    remarks = [at for at in used if at not in numeric and not read_caption(captions[at]).part]
    for row in rows if remarks else ():
        said = [(captions[at], tidy(row.at([at])[0])) for at in remarks]
        notes.append(" ".join(f"{caption} {cell}" for caption, cell in said if cell))
    used = [at for at in used if at not in remarks]
    rows = [row._replace(cells=row.at(used)) for row in rows]
    columns = columns_of(table, rows, [captions[at] for at in used], decimal)
    return columns, list(dict.fromkeys(notes))


def is_data(row: Row) -> bool:
    """Whether a row is mostly numbers."""
    numbers = list(map(is_number, row.filled))
    return not row.is_comment and (
        2 * sum(numbers) > len(numbers) or (len(numbers) == 2 and numbers[0])
    )


def is_header(row: Row) -> bool:
    """Whether a row names a column of frequencies and another column, and holds no number."""
    return (
        len(row.filled) > 1
        and not any(map(is_number, row.filled))
        and any(read_caption(tidy(cell)).part == "freq" for cell in row.filled)
    )


def _extent(table: Table) -> tuple[int, int]:
    """The first row of numbers, and the one after the last."""
    rows = table.rows
    # Above the header, a row such as "Sensitivity, 10.2, 9.8" is a title.
    sure = next((at for at, r in enumerate(rows) if is_data(r) and is_number(r.filled[0])), 0)
    header = max((at for at in range(sure) if is_header(rows[at])), default=0)
    start = next((at for at in range(header, len(rows)) if is_data(rows[at])), None)
    if start is None:
        raise FileFormatError(
            f"{table.source} has no rows of numbers, and is not a UFF, MAT or NPZ file. "
            "Export the FRFs as one of these, or as CSV."
        )
    while start and _continues(rows[start - 1], rows[start]):
        start -= 1
    stop = len(rows)
    while stop > start + 1 and _is_footer(rows[stop - 1]):
        stop -= 1
    return start, stop


def _continues(row: Row, below: Row) -> bool:
    """Whether a row with much text is the first of the numbers all the same, and no header."""
    if row.is_comment or len(row.filled) < len(below.filled) or not is_number(row.filled[0]):
        return False
    own = row.filled[1 : len(below.filled)]
    # Either it has remarks after its numbers, or one mark such as #DIV/0! in place of them all.
    return all(map(is_number, own)) or (len(set(own)) == 1 and not read_caption(tidy(own[0])).part)


def _numbers_the_columns(rows: Sequence[Row]) -> bool:
    """Whether the first row is the header 0, 1, 2 that pandas gives columns without names."""
    first = list(map(str, rows[0].filled))
    is_numbered = len(first) > 2 and first == [str(at) for at in range(len(first))]
    # Measured values fill their digits, unlike those of a table that was typed.
    return is_numbered and len(rows) > 1 and len(str(rows[-1].filled[-1])) > len("-0.25")


def _is_footer(row: Row) -> bool:
    return row.is_summary or not (is_number(row.filled[0]) or is_data(row))


def _is_padded(rows: Sequence[Row]) -> bool:
    """Whether the rows have equally many filled cells, but in different places."""
    places = {tuple(at for at, cell in enumerate(row.cells) if cell) for row in rows}
    return len(places) > 1 and len(set(map(len, places))) == 1


def _headers(
    table: Table, above: list[Row], used: list[int], numeric: list[int]
) -> tuple[list[str], int]:
    """One caption a column, and how many rows above the numbers went into them."""
    names: list[str] = []
    units: list[str] = []
    count = 0
    for row in reversed(above):
        cells = list(map(tidy, row.at(used)))
        if table.delimiter == " ":
            fits = len(row.cells) in (len(used), len(numeric))
        else:
            fits = 2 * sum(cell != "" for cell in row.at(numeric)) > len(numeric)
        if not units and _is_units(cells) and (fits or table.delimiter != " "):
            units = cells
        elif fits and not names:
            names = cells
        elif names and (grouped := _grouped(names, cells)):
            names = grouped
        else:
            break
        count += 1
    blank = [""] * len(used)
    pairs = zip(names or blank, units or blank, strict=True)
    return [with_unit(table.source, name, unit) for name, unit in pairs], count


def _is_units(cells: list[str]) -> bool:
    """Whether a row is of units, and neither of parts nor a title."""
    filled = [cell for cell in cells if cell]
    if not filled or any(read_caption(cell).part and not is_unit(cell) for cell in filled):
        return False
    if filled == cells[:1] and len(cells) > 1:
        return bool(hertz_per(filled[0]))  # any other is a title
    return has_units(cells)


def _grouped(names: list[str], cells: list[str]) -> list[str] | None:
    """Bare parts such as Re and Im, with the name above each pair, as in merged cells."""
    captions = list(map(read_caption, names))
    parts = [at for at, caption in enumerate(captions) if caption.part not in ("", "freq")]
    firsts = [at for at in parts if captions[at].part == captions[parts[0]].part]
    if not parts or any(captions[at].name for at in parts) or not all(cells[at] for at in firsts):
        return None
    above = {at: cells[max(first for first in firsts if first <= at)] for at in parts}
    lead = cells[0] if parts[0] else ""
    is_title = lead and read_caption(lead).part != "freq" and not is_unit(lead)
    if is_title or any(cells[at] not in ("", above[at]) for at in parts):
        return None
    merged = list(names)
    for at in parts:
        function, unit = split_unit(above[at])
        # The unit of a function is not that of its phase.
        is_own = captions[at].unit or captions[at].part in ("phase", "coherence")
        merged[at] = f"{function} {names[at]}" + (f" [{unit}]" if unit and not is_own else "")
    return merged
