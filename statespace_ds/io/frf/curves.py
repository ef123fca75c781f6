"""Single FRFs as files hold them, and what the user asks of a reader."""

import re
from typing import Any, NamedTuple

import numpy as np

from ...core.base.arguments import as_frequencies
from ...core.base.errors import FileFormatError
from ...numerics.linalg.arrays import Array
from ..formats.headers import split_unit
from ..formats.units import Unit, hertz_per, is_blank, names_pressure, parse_unit, quantity_named

# Lines that were rounded to six digits still count as the same, or as evenly spaced.
_ROUNDING = 2e-5


class Request(NamedTuple):
    """The options of ``read_frf`` that the reader of each format needs."""

    unit: Unit | None
    freq: Any
    freq_unit: float | None
    freq_axis: int | None
    data: list[Any]
    form: str | None
    decimal: str | None
    encoding: str | None
    outputs: Any
    inputs: Any

    def lines(self, source: str, count: int) -> Array:
        """Those of ``freq=`` in Hz, which must have one for each value."""
        if len(freq := as_frequencies(self.freq)) != count:
            raise FileFormatError(
                f"freq has {len(freq)} lines, but {source} has {count} rows. "
                "Give one line for each row."
            )
        return freq * (self.freq_unit or 1)


class Meaning(NamedTuple):
    """What a file says about the values of a curve."""

    size: float = 1.0
    # Each quantity that is claimed, with the evidence for it. That of the unit comes last.
    claims: tuple[tuple[str, str], ...] = ()
    # These count only if the curve is among those asked for.
    doubt: str = ""
    fault: str = ""
    # The unit of the whole ratio, if one label gave it, and whether that was the user's.
    unit: Unit | None = None
    is_given: bool = False
    is_pressure: bool = False


class Curve(NamedTuple):
    """One function. A coherence without an input belongs to all inputs.

    ``kind`` is ``"data"``, ``"coherence"``, ``"variance"``, or the name of a function of no use.
    """

    source: str
    output: str
    input: str | None
    freq: Array
    values: Array
    meaning: Meaning = Meaning()
    kind: str = "data"
    # The labels name an analyser's channels or variables, so the user's labels replace them.
    is_provisional: bool = False
    # The node numbers of a UFF function.
    nodes: tuple[int, int] | None = None
    # The rate of an exponential window; or what the file says of one whose rate it leaves open.
    decay: float = 0.0
    window: str = ""


def passed_over(source: str, kind: str) -> Curve:
    """A function of no use, which is kept to say what a file holds."""
    return Curve(source, "0", "0", np.zeros(0), np.zeros(0), kind=kind)


def meaning_of(label: str, caption: str, given: Unit | None) -> Meaning:
    """From the unit label and the caption of a curve; a unit that the user gave overrides both."""
    written = split_unit(caption)[1] if is_blank(label) else label
    if (stated := parse_unit(written)) and stated.is_pressure:
        return pressure_meaning(stated.size, given, stated if stated.is_frf else None)
    if (given and given.is_pressure) or (is_blank(written) and names_pressure(caption)):
        return pressure_meaning(1.0, given)
    if given is not None and given.quantity:
        return Meaning(given.size, ((given.quantity, "unit="),), unit=given, is_given=True)
    named = quantity_named(caption)
    claims: tuple[tuple[str, str], ...] = ((named, f"the name {caption!r}"),) if named else ()
    if is_blank(label):
        label = split_unit(caption)[1]
        if not label or hertz_per(label):
            return Meaning(claims=claims, doubt="" if given else _half_a_unit(caption))
    unit = parse_unit(label)
    if unit is not None and unit.quantity:
        claims += ((unit.quantity, f"the unit {label!r}"),)
        if given:
            return Meaning(claims=claims)
        return Meaning(unit.size, claims, unit=unit if unit.is_frf else None)
    if given:
        return Meaning(claims=claims)
    if unit is not None and unit.force == 1:
        return Meaning(fault=f"is in {label!r}, which is not a motion per force")
    return Meaning(claims=claims, doubt=f"has the unknown unit {label!r}")


def pressure_meaning(size: float, given: Unit | None, unit: Unit | None = None) -> Meaning:
    """Of a microphone's FRF. The unit that the user gave for the motions beside it is not its."""
    if given is None:
        return Meaning(size, unit=unit, is_pressure=True)
    if not given.quantity:
        return Meaning(given.size, is_pressure=True)
    doubt = "is a pressure, to which the motion in unit= does not apply"
    return Meaning(doubt=doubt, is_pressure=True) if size == 1 else Meaning(fault=doubt)


def _half_a_unit(caption: str) -> str:
    """The doubt that a name such as ``accel_g`` raises. A final ``in`` rather means input."""
    *before, last = re.split("[ _]", caption)
    unit = parse_unit(last) if last.isalpha() and last != "in" else None
    is_motion = unit and unit.quantity and unit.size != 1 and last[0].islower()
    is_unit = is_motion or (unit and unit.is_load and (unit.size != 1 or (before and last == "N")))
    return f"has a name that ends in {last!r}, which may be a unit" if is_unit else ""


def is_rising(values: Array) -> bool:
    """Whether a column can be of frequencies."""
    return not values.imag.any() and values.real[0] >= 0 and bool(np.all(np.diff(values.real) > 0))


def is_grid(values: Array) -> bool:
    """Whether a column rises in equal steps or by equal factors, as no measured FRF does."""
    if len(values) < 2 or not is_rising(values):
        return False
    lines = values.real
    spacings = (np.linspace, np.geomspace) if lines[0] else (np.linspace,)
    # Lines printed with few digits are off by a part of a step.
    slack = np.gradient(lines) / 4 + _ROUNDING * lines
    return any(
        np.all(np.abs(lines - spaced(lines[0], lines[-1], len(lines))) < slack)
        for spaced in spacings
    )


def is_counter(values: Array) -> bool:
    """Whether a column can be of row numbers."""
    return not values.imag.any() and values.real[0] % 1 == 0 and bool(np.all(np.diff(values) == 1))


def repeats(values: Array, lines: Array) -> bool:
    """Whether a column holds these lines again, in any unit."""
    return (
        len(values) > 1
        and is_rising(values)
        and np.allclose(values.real * lines[-1], lines * values.real[-1], rtol=_ROUNDING, atol=0)
    )
