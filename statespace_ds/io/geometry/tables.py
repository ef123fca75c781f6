"""The tables of a pyFBS workbook: which of them belong to a part, and their rows."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...core.base.errors import FileFormatError, InputError
from ...core.base.labels import AXES, listing
from ...numerics.linalg.arrays import Array
from ..formats.headers import has_units, mentions, split_unit, with_unit
from ..formats.text import Row, Table, is_number, parse_numbers, tidy
from ..formats.units import size_of

_POSITIONS = ("position1", "position2", "position3")
_DIRECTIONS = ("direction1", "direction2", "direction3")
_UNIT_COLUMNS = ("unit", "units", "positionunit", "lengthunit")
_SHEETS = {
    "sensors": "channels?",
    "impacts": "impacts?|refchannels?",
    "points": "vpchannels?",
    "point_loads": "vprefchannels?",
}
MOTIONS = dict(zip(("ux", "uy", "uz", "rx", "ry", "rz"), AXES, strict=True))
LOADS = dict(zip(("fx", "fy", "fz", "mx", "my", "mz"), AXES, strict=True))
# Other spellings of a description, by what stands before its axis.
_SPELLINGS = {
    "u": "d|disp|trans|translation|", "r": "rot|rotation|theta|phi|ur", "f": "force", "m": "moment",
}  # fmt: skip
FLEXIBLE = re.compile(r"[et][xyz]|[sb][xyz]{2}")


class Entry(NamedTuple):
    """One row of a table."""

    source: str
    role: str
    name: str
    group: str
    description: str
    quantity: str
    position: Array
    direction: Array
    weight: float
    # The size of the unit that its position was stated in, if any was.
    metres: float | None


def _key(text: Any) -> str:
    """A name without its letter case, blanks and underscores."""
    return re.sub(r"[\W_]", "", tidy(text).casefold())


def choose_tables(
    source: str, tables: dict[str, Table], part: str | None, given: Mapping[str, str] | None
) -> list[tuple[str | None, Table]]:
    """The tables to read, each with the role of its rows; None where the rows tell it."""
    given = {} if given is None else given
    by_key = {_key(name): table for name, table in tables.items()}
    if not isinstance(given, Mapping) or not all(
        role in _SHEETS and _key(name) in by_key for role, name in given.items()
    ):
        raise InputError(
            f"sheets is {given!r}. Give a dict from 'sensors', 'impacts' or 'points' to one of "
            f"{listing(tables, 30)}."
        )
    found: dict[str, dict[str, Table]] = {role: {} for role in _SHEETS}
    for key, table in by_key.items():
        for role, words in _SHEETS.items():
            if role not in given and (named := re.fullmatch(f"(?:{words})(.*)", key)):
                found[role][named[1]] = table
    if len(tables) == 1 and part is None and not given:
        only = next((role for role, own in found.items() if own and role != "sensors"), None)
        return [(only, table) for table in tables.values()]
    parts = sorted({*found["sensors"], *found["impacts"]})
    wanted = _key(part) if part is not None else parts[0] if len(parts) == 1 else None
    if wanted not in parts and (parts or part is not None):
        raise FileFormatError(
            f"part is {part!r}, and {source} has the parts {listing(map(str.upper, parts))}. "
            "Pass part= with one of them, or name the sheets with sheets=."
        )
    chosen: list[tuple[str | None, Table]] = []
    for role, own in found.items():
        if role in given:
            chosen.append((role, by_key[_key(given[role])]))
        elif (key := wanted if wanted in own else "") in own:
            chosen.append((role, own[key]))
    # Without any of the usual names, every table with the right columns is read row by row.
    chosen = chosen or [(None, table) for table in tables.values() if _header(table) is not None]
    return chosen or [(None, next(iter(tables.values())))]


def _caption(cell: Any, said: str = "", source: str = "") -> tuple[str, str]:
    """A column's key and its unit, which may be ``said`` in a row below. Any bracket holds one."""
    text = tidy(cell).replace("(", "[").replace(")", "]").replace("/", " in ")
    name, unit = split_unit(with_unit(source, text, said, "length"), "length")
    return _key(name), unit


def _header(table: Table) -> int | None:
    rows = enumerate(table.rows)
    needed = {"name", *_POSITIONS, *_DIRECTIONS}
    return next((at for at, row in rows if needed <= {_caption(c)[0] for c in row.cells}), None)


def read_entries(table: Table, role: str | None, decimal: str | None) -> list[Entry]:
    """The rows under the header, with positions in metres."""
    start = _header(table)
    if start is None:
        widest = max(table.rows[:20], key=lambda row: len(row.cells), default=Row(0, []))
        raise FileFormatError(
            f"{table.source} needs a row with the columns Name, Position_1 to Position_3 and "
            f"Direction_1 to Direction_3, but has {listing(map(tidy, widest.cells))}."
        )
    headers = table.rows[start].cells
    keys = [_caption(cell)[0] for cell in headers]
    titles = dict(zip(keys, map(tidy, headers), strict=True))
    numeric = [*_POSITIONS, *_DIRECTIONS, *(["weight"] if "weight" in keys else [])]
    if twice := [key for key in ("name", "grouping", *numeric) if keys.count(key) > 1]:
        raise FileFormatError(f"{table.source} has the column {twice[0]!r} twice. Remove one.")
    # A name may start with #, so only a line without further cells is a comment.
    rows = [row for row in table.rows[start + 1 :] if not row.is_comment or any(row.cells[1:])]
    rows = [row for row in rows if not row.is_summary]
    said = dict(zip(keys, map(tidy, rows[0].cells), strict=False)) if rows else {}
    under = [said.get(key, "") for key in numeric]
    is_of_units = has_units(under[:3]) and not any(map(is_number, under))
    said, rows = (said, rows[1:]) if is_of_units else ({}, rows)
    units = [_caption(titles[key], said.get(key, ""), table.source)[1] for key in _POSITIONS]
    notes = table.rows[:start] + [row for row in table.rows[start:] if row.is_comment]
    # "Positions in mm" gives the unit, and "Plate of 10 mm" does not.
    found = (own for row in notes for own in mentions(row.text.replace("(", " (")))
    titled = [own.label for own in found if own.is_marked and _length(own.label)]
    for row in rows:
        if row.is_comment or (table.delimiter and any(row.cells[len(keys) :])):
            raise FileFormatError(
                f"{table.source}, line {row.line} starts with a comment mark or has more cells "
                "than the header. Remove the line, or put its names and numbers in quotes."
            )
    records = [dict(zip(keys, row.cells, strict=False)) for row in rows]
    cells = [row._replace(cells=row.at(map(keys.index, numeric))) for row in rows]
    numbers = parse_numbers(table, cells, [titles[key] for key in numeric], decimal).real
    table.check_labels(tidy(record.get("name")) for record in records)
    entries = []
    for row, record, values in zip(rows, records, numbers, strict=True):
        description = _description(_key(record.get("description")), role)
        quantity = _key(record.get("quantity"))
        beside = [tidy(record[key]) for key in _UNIT_COLUMNS if _length(record.get(key))]
        metres = _metres(table, units, titled + beside)
        entries.append(
            Entry(
                f"{table.source}, line {row.line}",
                role or _role(description, quantity),
                tidy(record.get("name")),
                re.sub(r"^0*(\d+?)(?:[.,]0*)?$", r"\1", tidy(record.get("grouping"))),
                description,
                quantity,
                values[:3] * (metres or 1),
                values[3:6],
                values[6] if len(values) > 6 else 1.0,
                max(metres) if metres else None,
            )
        )
    return entries


def _length(label: Any) -> float | None:
    """The size in metres of a unit of length, or None for any other text."""
    return size_of(tidy(label), "length")


def _metres(table: Table, headed: list[str], general: list[str]) -> list[float] | None:
    """The size of each coordinate's unit. One that is stated once holds for all three."""
    labels = [*general, *filter(None, headed)]
    sizes = []
    for label in labels:
        if not (size := _length(label)):
            raise FileFormatError(
                f"{table.source}: the positions' {label!r} is no unit of length. Use m, cm, mm, "
                "in or ft."
            )
        sizes.append(size)
        if size != sizes[0] and (general or not all(headed)):
            raise FileFormatError(
                f"{table.source} gives its positions both in {labels[0]!r} and in {label!r}. "
                "Remove one."
            )
    return sizes[-3:] if all(headed) else sizes[:1] * 3 or None


def _description(text: str, role: str | None) -> str:
    """In pyFBS's spelling. A bare axis is a point's only in its own table: sensors have it too."""
    for letter, words in _SPELLINGS.items():
        found = re.fullmatch(rf"(?:{words})([xyz])|([xyz])(?:{words})", text)
        if found and (len(text) > 1 or role == "points"):
            return letter + (found[1] or found[2])
    return text


def _role(description: str, quantity: str) -> str:
    is_load = quantity in ("force", "moment")
    if description in LOADS or description in MOTIONS or FLEXIBLE.fullmatch(description):
        return "point_loads" if is_load or description in LOADS else "points"
    return "impacts" if is_load else "sensors"
