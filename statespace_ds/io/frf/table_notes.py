"""What the titles, comments and remarks around a table say about its numbers."""

import re
from collections.abc import Sequence

from ...core.base.errors import FileFormatError, warn
from ..formats.headers import UNIT_IS, mentions
from ..formats.units import hertz_per, is_blank, parse_unit
from .captions import DECIBELS
from .curves import Request
from .table_columns import Column

_ABSCISSA = r"(?:\bx|absciss[ae]|\bf|freq\w*)(?:[ _-]*axis)?"
# Next to a number, as in "Range: 80 dB", it is a setting.
_BARE_DECIBELS = re.compile(rf"(?i)(?<!\d)(?<!\d ){DECIBELS.pattern}(?![\s,;:=]+[-+]?\d)")
_NO_WINDOW = re.compile(r"(?i)\b(no|none|off|false|without)\b")
_WINDOW = re.compile(r"(?i)exp(?:onential|\.)?[ _-]*window|(?:window|weighting)[^,;]*\bexpo")


def window_in(notes: Sequence[str]) -> str:
    """The note that tells of an exponential window, for a message, or ``""``."""
    return next((repr(n) for n in notes if _WINDOW.search(n) and not _NO_WINDOW.search(n)), "")


def freq_unit_in(source: str, notes: Sequence[str], own: str) -> str:
    """The unit of the frequencies: that of their column if it has one, or else of the notes."""
    stated: list[str] = []
    stray: list[str] = []
    for note in notes:
        if found := re.search(rf"{_ABSCISSA}{UNIT_IS}([^\s,;]+)", note, re.IGNORECASE):
            stated += [] if is_blank(found[1]) else [found[1].rstrip(".")]
            continue
        is_about = re.search(rf"{_ABSCISSA}\b|\bunits?\b", note, re.IGNORECASE)
        (stated if is_about else stray).extend(
            own.label for own in mentions(note) if hertz_per(own.label) and not own.is_setting
        )
    unit = own or (stated[0] if stated else "")
    size = hertz_per(unit or "Hz")
    others = [word for word in stated + ([] if unit else stray) if hertz_per(word) != size]
    if others and size:
        warn(
            f"{source} names {others[0]!r} in its text, but its frequencies are taken as "
            f"{unit or 'Hz'!r}. Pass freq_unit= with the one that is right."
        )
    return unit


def with_units(
    source: str, notes: Sequence[str], columns: list[Column], request: Request
) -> list[Column]:
    """The columns, with the notes' unit on those of FRFs that have none."""
    values = [c for c in columns if c.part not in ("phase", "coherence")]
    bare = [c for c in values if is_blank(DECIBELS.sub("", c.unit))]
    in_decibels = any(map(_BARE_DECIBELS.search, notes))
    linear = any(c.part == "magnitude" and not c.unit for c in values)
    if in_decibels and linear and not request.form:
        raise FileFormatError(
            f"{source} names dB in its text, but not in the header of its magnitudes. Pass "
            "form='db_degrees' or 'db_radians', or form='magnitude_degrees' if they are linear."
        )
    levels = [c for c in values if c.part == "magnitude" and DECIBELS.search(c.unit)]
    if (levels or str(request.form).startswith("db")) and (note := _with_reference(notes)):
        raise FileFormatError(
            f"{source} has a reference other than 1 in {note!r}. Export linear magnitudes."
        )
    # A real part's unit serves for the imaginary part too.
    if request.unit or not bare or all(c.part == "imag" for c in bare):
        return columns
    found = _units(notes)
    if len({parse_unit(label) for label in found}) > 1:
        raise FileFormatError(
            f"{source} names the units {' and '.join(map(repr, found))} in its text, and none in "
            "its headers. Pass unit= with the one that the numbers have."
        )
    if not found:
        return columns
    label, is_stated = next(iter(found.items()))
    if not is_stated and (unit := parse_unit(label)) and unit.size != 1:
        warn(
            f"{source} names {label!r} in its text, so its values are taken to be in that unit. "
            f"Pass unit={label!r} to confirm that, or unit='SI'."
        )
    changed = {id(c): c._replace(unit=f"{c.unit.strip('()')} {label}".strip()) for c in bare}
    return [changed.get(id(column), column) for column in columns]


def _with_reference(notes: Sequence[str]) -> str:
    for note in notes:
        found = re.search(r"(?i)\bdb\W*re(?:f|ference)?\W+(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)", note)
        if found and float(found[1].replace(",", ".")) != 1:
            return note
    return ""


def _units(notes: Sequence[str]) -> dict[str, bool]:
    """Each unit of FRFs in the notes, and whether they call it a unit."""
    ratios: dict[str, bool] = {}
    motion = load = unknown = ""
    for note in notes:
        stated = re.search(rf"(?i)({_ABSCISSA})?{UNIT_IS}([^\s,;]*)", note)
        # In "Unit under test" or "Test unit 5", what follows is no unit.
        said = stated[2].rstrip(".").strip("[]") if stated and not stated[1] else ""
        is_key = re.search(r"(?i)y[ _-]*(axis )?unit|units? ?[:=]", note) or "/" in said
        if is_key and not (is_blank(said) or hertz_per(said) or parse_unit(said)):
            unknown = unknown or ("" if DECIBELS.match(said) else said)
        for own in mentions(note):
            unit = own.unit
            # Only in a caption do blanks divide: "Beam 10 mm N 3" has no unit.
            if not (stated or re.search(r"/|per|[-⁻]|_", note) or own.is_marked):
                continue
            if unit is None:
                unknown = unknown or own.label
            elif unit.is_frf or (stated and unit.force and "/" in own.label and not unit.is_load):
                ratios[own.label] = ratios.get(own.label, False) or bool(stated)
            elif own.is_marked and unit.is_load:
                load = load or own.label
            elif own.is_marked and unit.quantity and not unit.angle:
                # A length that is only mentioned is rather that of a position.
                motion = motion or (own.label if own.is_stated or unit.time else "")
    if not ratios and motion:
        return {f"{motion}/{load or 'N'}": bool(load)}
    if not ratios and load and parse_unit(load) != parse_unit("N"):
        unknown = f"?/{load}"
    return ratios or ({unknown: True} if unknown else {})
