"""Complex FRFs from pairs of real columns."""

import re
from collections.abc import Sequence

import numpy as np

from ...core.base.errors import FileFormatError, warn
from ...core.base.labels import listing
from ...numerics.linalg.arrays import Array
from ..formats.units import parse_unit, size_of
from .captions import DECIBELS
from .table_columns import Column

# The two parts that each form stands for, with the units that it fixes.
FORMS = {
    "real_imag": (("real", ""), ("imag", "")),
    "magnitude_degrees": (("magnitude", ""), ("phase", "deg")),
    "magnitude_radians": (("magnitude", ""), ("phase", "rad")),
    "db_degrees": (("magnitude", "dB"), ("phase", "deg")),
    "db_radians": (("magnitude", "dB"), ("phase", "rad")),
}
_PARTNERS = {"real": "imag", "imag": "real", "magnitude": "phase", "phase": "magnitude"}
# A phase that was rounded may pass half a turn or a whole one by this factor.
_ROUNDING = 1.001
# A resonance turns the phase by half a turn at most, so a jump this large in radians is a wrap.
_WRAP = 1.5 * np.pi


def complex_columns(source: str, columns: Sequence[Column], form: str | None) -> list[Column]:
    """One complex column for each FRF, from one that is complex already or from two real ones."""
    waiting = _in_form(source, columns, form) if form else list(columns)
    functions = []
    while waiting:
        column = waiting.pop(0)
        if column.part == "complex":
            functions.append(column)
            continue
        partners = [at for at, c in enumerate(waiting) if c.part == _PARTNERS.get(column.part)]
        names = (column.name.casefold(), "")
        fitting = [at for at in partners if waiting[at].name.casefold() in names]
        # Two columns alone are the pair that form= says, whatever else their headers hold.
        at = next(iter(partners if form and len(columns) == 2 else fitting), None)
        if at is None:
            raise _unpaired(source, column, columns, form)
        pair = {own.part: own for own in (column, waiting.pop(at))}
        values, unit = _cartesian(source, **pair) if "real" in pair else _polar(source, **pair)
        functions.append(column._replace(part="complex", unit=unit, values=values))
    # Both forms of each FRF, side by side, are one FRF.
    firsts = {function.name: function for function in reversed(functions)}
    is_twice = len({c.part for c in columns}) == 4 and len(functions) == 2 * len(firsts)
    return [own for own in functions if not is_twice or own is firsts[own.name]]


def _unpaired(
    source: str, column: Column, columns: Sequence[Column], form: str | None
) -> FileFormatError:
    remedy = f"Choose both with data= from {listing(own.header for own in columns)}"
    if len(columns) == 1:
        remedy = "Export the FRF with both"
    elif not form and (not column.part or len(columns) == 2):
        remedy = f"Pass form= (one of {listing(FORMS)}) if all columns are such pairs. {remedy}"
        remedy += " if there are others"
    return FileFormatError(
        f"{source}: the column {column.header!r} is not known as one of a real and an imaginary "
        f"part, or of a magnitude and a phase. {remedy}."
    )


def _in_form(source: str, columns: Sequence[Column], form: str) -> list[Column]:
    """The columns with the parts that the user states, where their headers state none."""
    result: list[Column] = []
    units, turn = dict(FORMS[form]), 0
    if not any(column.part in (*units, "") for column in columns):
        said = "complex" if columns[0].part == "complex" else f"headed {columns[0].header!r}"
        warn(f"form={form!r} is not used: the values in {source} are {said}. Leave it out.")
    for column in columns:
        if not column.part:
            name = result[-1].name if turn else column.name
            column = column._replace(part=FORMS[form][turn][0], name=name)
        turn = int(column.part == FORMS[form][0][0])
        if column.part == "phase" and units.get("phase"):
            column = column._replace(unit=units["phase"])
        if units.get(column.part) == "dB" and "db" not in column.unit.lower():
            column = column._replace(unit=f"dB {column.unit}")
        result.append(column)
    return result


def _cartesian(source: str, real: Column, imag: Column) -> tuple[Array, str]:
    if real.unit and imag.unit and parse_unit(real.unit) != parse_unit(imag.unit):
        raise FileFormatError(
            f"{source}: {real.header!r} and {imag.header!r} differ in their units, so they are no "
            "real and imaginary part. Export both parts alike, or correct form=."
        )
    values = np.stack([real.values, imag.values], axis=-1).astype(float).view(complex)[..., 0]
    return values, real.unit or imag.unit


def _polar(source: str, magnitude: Column, phase: Column) -> tuple[Array, str]:
    size, unit = magnitude.values, magnitude.unit
    if DECIBELS.search(unit):
        unit = unit[1:-1] if re.fullmatch(r"\(db.*\)", unit, re.IGNORECASE) else unit
        unit = re.sub(r"(?i)db[ ,/_]*(?:ref?\b\.? *)?(?:1(?:[.,]0+)?(?: +|$))?", "", unit).strip()
        if re.match(r"\(?(?!1/)\d", unit):
            raise FileFormatError(
                f"{source}: {magnitude.header!r} has a reference other than 1. "
                "Export linear magnitudes."
            )
        with np.errstate(over="ignore"):
            size = 10 ** (size / 20)
    elif np.any(size < 0):
        raise FileFormatError(
            f"{source}: the magnitude {magnitude.header!r} goes down to {np.nanmin(size):g}. "
            "If it is in dB, pass form='db_degrees' or 'db_radians'."
        )
    with np.errstate(invalid="ignore"):
        return size * np.exp(1j * _radians(source, phase)), unit


def _radians(source: str, phase: Column) -> Array:
    if re.search(r"(?i)\blag\b", phase.name):
        warn(f"{source}: {phase.header!r} is read as a phase, in which a lag is negative.")
    unit = phase.unit.strip("()")
    if not unit:
        # Without a unit, only a jump of a whole turn proves anything.
        finite = phase.values[np.isfinite(phase.values)]
        peak, jump = np.abs(finite).max(initial=0), np.abs(np.diff(finite)).max(initial=0)
        if 2 * np.pi * _ROUNDING < peak <= 360 * _ROUNDING and jump > 2 * np.pi:
            unit = "deg"
        elif peak <= np.pi * _ROUNDING and jump > _WRAP:
            unit = "rad"
    if not (size := size_of(unit, "angle")):
        raise FileFormatError(
            f"{source}: the phase {phase.header!r} may be in degrees or in radians. Pass "
            "form='magnitude_degrees' or form='magnitude_radians', or for magnitudes in dB "
            "form='db_degrees' or form='db_radians'."
        )
    return size * phase.values
