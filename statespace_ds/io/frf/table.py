"""FRFs from the columns of a text table or a sheet."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.base.errors import FileFormatError, warn
from ...core.base.labels import listing, numbered, parse_dof
from ...numerics.linalg.arrays import Array
from ..formats.text import Table, tidy
from ..formats.units import FREQ_UNITS, hertz_per
from .curves import Curve, Request, is_counter, is_grid, is_rising, meaning_of, repeats
from .forms import complex_columns
from .table_columns import Column, read_columns
from .table_notes import freq_unit_in, window_in, with_units

# With fewer rows, a column of an FRF can rise in equal steps by chance.
_TELLING_ROWS = 5


def read_curves(table: Table, request: Request) -> list[Curve]:
    """The FRFs of a table in no program's own layout."""
    return curves_of(table, *read_columns(table, request.decimal), request)


def curves_of(
    table: Table, columns: list[Column], notes: Sequence[str], request: Request
) -> list[Curve]:
    """The FRFs and coherences in some columns, with what the text around them says."""
    source = table.source
    freq, rest = _frequencies(source, columns, notes, request)
    chosen = [_pick(source, columns, "data", item) for item in request.data] or rest
    if lines := next((column for column in chosen if column.part == "freq"), None):
        raise FileFormatError(
            f"data names {lines.header!r}, which holds the frequencies of {source}. Leave it out."
        )
    parts = [column for column in chosen if column.part != "coherence"]
    coherences = [column for column in rest if column.part == "coherence"]
    if not parts and not any(column.place for column in coherences):
        raise FileFormatError(f"{source} has no FRF columns. Export the FRFs with it.")
    parts = with_units(source, notes, parts, request)
    functions = complex_columns(source, parts, request.form) if parts else []
    if not all(function.place for function in functions):
        places = _places([function.name for function in functions])
        functions = [f._replace(place=place) for f, place in zip(functions, places, strict=True)]
        coherences = _matched(source, functions, chosen, rest)
    # The user's labels replace a dialect's that are no DOFs; with freq=, all, as in a plain table.
    is_dialect, window = any(column.place for column in columns), window_in(notes)
    curves = []
    for column in functions + coherences:
        place = column.place or ("0", "0")
        curve = Curve(source, *place, freq, column.values, window=window)
        is_final = request.freq is None and all(map(parse_dof, place))
        is_name = place[1] == "0" and not parse_dof(place[0])
        curve = curve._replace(is_provisional=not is_final if is_dialect else is_name)
        if column.part == "coherence":
            values = column.values / (100 if "%" in column.unit else 1)
            curves.append(curve._replace(values=values, kind="coherence"))
        else:
            meaning = meaning_of(column.unit, column.name, request.unit)
            curves.append(curve._replace(meaning=meaning))
    table.check_labels(label for curve in curves for label in (curve.output, str(curve.input)))
    return curves


def _pick(source: str, columns: Sequence[Column], keyword: str, wanted: Any) -> Column:
    key = tidy(wanted).casefold()
    found = [
        column
        for column in columns
        if key in (column.header.casefold(), re.split(r" [\[(]", column.header.casefold())[0])
    ]
    # The command line gives positions as text.
    is_position = isinstance(wanted, int | np.integer) or (not found and key.isdecimal())
    if is_position and -len(columns) <= int(wanted) < len(columns):
        return columns[int(wanted)]
    if len(found) != 1:
        raise FileFormatError(
            f"{keyword} is {wanted!r}, but {source} has {len(found)} such columns. Choose "
            f"from {listing(column.header for column in columns)}, or give a position from 0."
        )
    return found[0]


def _frequencies(
    source: str, columns: list[Column], notes: Sequence[str], request: Request
) -> tuple[Array, list[Column]]:
    """The lines in Hz, and the columns that remain."""
    if request.freq is not None and not isinstance(request.freq, str | int):
        freq = request.lines(source, len(columns[0].values))
        return freq, _without_axes(columns, freq, None)
    if request.freq is None:
        own = _frequency_column(source, columns)
    else:
        own = _pick(source, columns, "freq", request.freq)
    _warn_if_counter(source, own, columns, is_chosen=request.freq is not None)
    for other in () if request.data else columns:
        if other.part == "freq" and not _same_lines(other, own):
            raise FileFormatError(
                f"{source} has different lines in the columns {own.header!r} and "
                f"{other.header!r}. Read each FRF apart, with the positions of its own columns, "
                "as in freq=0, data=[1, 2]."
            )
    unit = "" if request.freq_unit else freq_unit_in(source, notes, own.unit)
    if own.header == "w" and not (unit or request.freq_unit):
        raise FileFormatError(f"{source} does not say what the unit of 'w' is. Pass {FREQ_UNITS}.")
    hertz = request.freq_unit or hertz_per(unit or "Hz")
    if hertz is None:
        raise FileFormatError(
            f"{source}: the column {own.header!r} has the unknown unit {unit!r}. Pass {FREQ_UNITS} "
            "if it is one of these, or else freq= with the lines in Hz."
        )
    return own.values * hertz, _without_axes(columns, own.values, own)


def _warn_if_counter(source: str, own: Column, columns: list[Column], is_chosen: bool) -> None:
    is_doubtful = own.part != "freq" and own.is_whole and len(own.values) >= _TELLING_ROWS
    if not (is_doubtful and own.values[0] in (0, 1) and is_counter(own.values)):
        return
    better = [c.header for c in columns if c is not own and is_grid(c.values)]
    if better or not is_chosen:
        name = better[0] if better else own.header
        warn(
            f"The column {own.header!r} of {source} is taken as the frequencies, but it may only "
            f"count the rows. Pass freq={name!r} if that holds them, or freq= with the lines."
        )


def _same_lines(first: Column, second: Column) -> bool:
    if first.unit != second.unit and repeats(first.values, second.values):
        return True
    return np.array_equal(first.values, second.values, equal_nan=True)


def _frequency_column(source: str, columns: list[Column]) -> Column:
    named = [column for column in columns if column.part == "freq"]
    named = named or [column for column in columns if not column.part and hertz_per(column.unit)]
    if named:
        return named[0]
    first, second = columns[0], columns[1 % len(columns)]
    if first.header == "0" and not first.part:
        # The first column may count the rows, or be lines 1 Hz apart. The next one tells.
        is_odd = sum(c.part not in ("complex", "coherence") for c in columns[1:]) % 2
        count = len(first.values)
        if not (count > 1 and len(columns) > 2 and is_counter(first.values)):
            return first
        if is_grid(second.values) and (is_odd or count >= _TELLING_ROWS):
            return second
        if not (is_odd and is_rising(second.values)):
            return first
    rising = [column for column in columns if is_rising(column.values)]
    likely = [column for column in rising if not is_counter(column.values)] or rising
    example = f", as in freq={likely[0].header!r}" if likely else ""
    raise FileFormatError(
        f"{source} does not say which of {listing(column.header for column in columns)} holds the "
        f"frequencies. Pass freq= with its name{example}, or with the lines in Hz."
    )


def _without_axes(columns: list[Column], lines: Array, own: Column | None) -> list[Column]:
    """The columns other than frequencies and row numbers, also where they have no header."""
    rest = [column for column in columns if column.part != "freq" and column is not own]
    axes = [
        column
        for column in rest
        if not column.part
        and (repeats(column.values, lines) or (column is columns[0] and is_counter(column.values)))
    ]
    kept = [column for column in rest if not any(column is axis for axis in axes)]
    is_paired = sum(column.part not in ("complex", "coherence") for column in kept) % 2 == 0
    return kept if kept and (is_paired or len(lines) >= _TELLING_ROWS) else rest


def _matched(
    source: str, functions: list[Column], chosen: list[Column], everything: list[Column]
) -> list[Column]:
    """The coherences in the places of their FRFs: by name, or else in the same order."""
    coherences = [column for column in everything if column.part == "coherence"]
    by_name = {_key(column.name): column for column in coherences}
    keys = {_key(function.name) for function in functions}
    if len(by_name) == len(coherences) and len(keys) == len(functions) and keys <= set(by_name):
        return [by_name[_key(f.name)]._replace(place=f.place) for f in functions]
    picked = [column for column in chosen if column.part == "coherence"]
    # A lone coherence is that of the chosen FRF, if there is no other that it could belong to.
    is_alone = sum(1 + (c.part == "complex") for c in everything if c.part != "coherence") < 4
    listed = picked or (coherences if is_alone else [])
    if len(listed) == len(functions) and not any(place_in(c.name) for c in listed):
        return [c._replace(place=f.place) for c, f in zip(listed, functions, strict=True)]
    if coherences:
        warn(
            f"The coherence {coherences[0].header!r} in {source} is left out, since not every FRF "
            "has one that is plainly its own. Name each as its FRF, or list them with data=."
        )
    return []


def _key(name: str) -> str:
    """What an FRF's name shares with that of its coherence: ``H12`` and ``Coh12`` give 12."""
    return re.sub(r"^(?:frf|h)(?![a-z])[ _]*", "", name.casefold())


def _places(names: list[str]) -> list[tuple[str, str]]:
    """The output and the input of each function; numbers where its name gives none."""
    if len(named := list(filter(None, map(place_in, names)))) == len(names):
        return named
    entries = [re.fullmatch(r"[A-Za-z]_?\(?(?:(\d)(\d)|(\d+)[_,](\d+))\)?", n) for n in names]
    if len(names) > 1 and all(entries):
        # H12 is output 1 and input 2, wherever its columns stand.
        pairs = [[int(digits) for digits in entry.groups() if digits] for entry in entries if entry]
        rows, columns = (sorted(set(side)) for side in zip(*pairs, strict=True))
        if len(rows) * len(columns) == len(names):
            return [(str(rows.index(row)), str(columns.index(column))) for row, column in pairs]
    own = [_last_dof(name) for name in names]
    # Captions such as "tip" are labels only where there are several.
    is_labelled = all(map(parse_dof, own)) or len(set(filter(None, own))) == len(own) > 1
    return [(output, "0") for output in (own if is_labelled else numbered(len(own)))]


def place_in(name: str) -> tuple[str, str] | None:
    """The output and the input in a name such as ``FRF 1Z+/2Z+``."""
    name = re.sub(r"(?i)^(?:frf|(?:multiple )?coherence) ", "", name)
    halves = [half.strip() for half in name.split("/")]
    return (_last_dof(halves[0]), halves[1]) if len(halves) == 2 and all(halves) else None


def _last_dof(name: str) -> str:
    """The DOF at the end of a caption such as ``FRF 1Z+``, or else the caption."""
    last = name.rsplit(" ", 1)[-1]
    return last if parse_dof(last) and not parse_dof(name) else name
