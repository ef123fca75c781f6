"""The one table of units, and the grammar of labels such as ``g/lbf``, ``(m/s²)/N`` or ``kHz``."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from ...core.base.errors import InputError
from ...core.base.quantity import QUANTITIES


class Unit(NamedTuple):
    """A size in SI, and the exponents of its dimensions."""

    size: float = 1.0
    length: int = 0
    time: int = 0
    force: int = 0
    angle: int = 0
    cycle: int = 0

    def times(self, other: "Unit", power: int = 1) -> "Unit":
        exponents = (int(a + power * b) for a, b in zip(self[1:], other[1:], strict=True))
        return Unit(self.size * other.size**power, *exponents)

    @property
    def kind(self) -> str:
        """``"length"``, ``"force"`` and the like; empty for a unit without such a name."""
        return _KINDS.get(self[1:], "")

    @property
    def quantity(self) -> str | None:
        """What a motion, or a motion per load, measures. None for any other unit."""
        if self.force == 0:
            fits = (self.length, self.angle) in ((1, 0), (0, 1)) or self[1:5] == (0, -2, 0, 0)
        else:
            fits = self.force == -1 and abs(self.length) <= 1 and self.angle in (0, 1)
        return QUANTITIES[-self.time] if fits and -2 <= self.time <= 0 and not self.cycle else None

    @property
    def is_pressure(self) -> bool:
        """Whether this is a pressure, or a pressure per force or per moment."""
        return (self.length, self.force) in ((-2, 1), (-2, 0), (-3, 0)) and not (
            self.time or self.angle or self.cycle
        )

    @property
    def is_frf(self) -> bool:
        """Whether this is a motion or a pressure, per force or per moment."""
        return not self.force if self.is_pressure else self.force == -1 and bool(self.quantity)

    def suits(self, turns: bool, twists: bool) -> bool:
        """Whether this unit of FRFs fixes the scale of a rotation, or of a response per moment.

        ``g/lbf`` does not say whether a moment is in lbf in or lbf ft. SI units leave no doubt.
        """
        if self.is_pressure:
            return self.length == -2 - twists or self.size == 1
        return self.length == (not turns) - twists or self.size in ((1,) if turns else (1, _G))

    @property
    def is_load(self) -> bool:
        """Whether this is a force or a moment."""
        return self.kind in ("force", "moment")


_G, _INCH, _POUND = 9.80665, 0.0254, 0.45359237
# Each kind of unit: its dimensions, and the names of each size. Lower case matches any case.
_TABLE: dict[str, tuple[Unit, dict[str, float]]] = {
    "length": (Unit(length=1), {
        "m meter metre": 1, "cm centimeter centimetre": 1e-2, "mm millimeter millimetre": 1e-3,
        "um μm micron micrometer micrometre": 1e-6, "nm": 1e-9, "in inch inches": _INCH,
        "ft foot feet": 0.3048, "mil mils": 2.54e-5,
    }),
    "force": (Unit(force=1), {
        "n newton": 1, "kn": 1e3, "dan": 10, "cn": 1e-2, "mN": 1e-3, "MN": 1e6,
        "lbf lb lbs": _POUND * _G, "kgf kp": _G,
    }),
    "mass": (Unit(length=-1, time=2, force=1), {
        "kg": 1, "gram": 1e-3, "milligram": 1e-6, "t ton tonne": 1e3, "lbm": _POUND,
        "slug": _POUND * _G / (12 * _INCH), "slinch blob": _POUND * _G / _INCH,
    }),
    "time": (Unit(time=1), {"s sec second": 1, "msec": 1e-3, "us μs": 1e-6, "min minute": 60}),
    "angle": (Unit(angle=1), {
        "rad radian": 1, "mrad": 1e-3, "urad μrad": 1e-6, "deg degree grad °": math.pi / 180,
    }),
    "frequency": (Unit(time=-1, cycle=1), {
        "hz hertz cps rps": 1, "khz kilohertz": 1e3, "mHz": 1e-3, "MHz": 1e6, "rpm cpm": 1 / 60,
        "krpm": 1e3 / 60,
    }),
    "cycle": (Unit(cycle=1), {"cycle c rev r u tr": 1}),
    "acceleration": (Unit(length=1, time=-2), {"g gs gn": _G, "mg": _G / 1000}),
    "velocity": (Unit(length=1, time=-1), {"ips": _INCH}),
    "pressure": (Unit(length=-2, force=1), {
        "Pa pascal": 1, "hPa": 1e2, "kPa": 1e3, "mPa": 1e-3, "uPa μPa": 1e-6,
    }),
    "moment": (Unit(length=1, force=1), {}),
    "number": (Unit(), {"1": 1}),
}  # fmt: skip
_KINDS = {base[1:]: kind for kind, (base, _) in _TABLE.items()}
_SYMBOLS = {
    name: base._replace(size=float(size))
    for base, sizes in _TABLE.values()
    for names, size in sizes.items()
    for name in names.split()
}
# Symbols that people run together. In a unit of motion, ms is never a millisecond.
_PRODUCTS = {
    "Nm": "n m", "NM": "n m", "nmm": "n mm", "knm": "kn m", "ns": "n s", "Nms": "n m s",
    "ms": "m s", "mms": "mm s", "kgm": "kg m", "lbfin": "lbf in", "lbin": "lbf in",
    "inlb": "in lbf", "inlbf": "in lbf", "ftlb": "ft lbf", "ftlbf": "ft lbf", "lbfft": "lbf ft",
    "rads": "rad s",
}  # fmt: skip
# Before a unit, "in" is the English word; but for the inch of "in lbf" and of "in s^-2 lbf^-1".
_PREPOSITION = re.compile(r"(?i)^(\W*)in +(?=[\w(°])(?!lb|(?:s|sec|k?N|newton|kgf)\^?-(?!.*m\^?-))")
_BLANKS = ("", "none", "-", "--", "1", "eu", "eu/eu", "unknown", "si")
FREQ_UNITS = "freq_unit='Hz', 'kHz', 'rad/s' or 'rpm'"
_QUANTITY_WORDS = {
    "displacement": "displacement|receptance|compliance",
    "velocity": "velocity|mobility",
    "acceleration": "acceleration|accelerance|inertance",
}


def is_blank(label: str) -> bool:
    """Whether a unit label says nothing."""
    return label.strip("()[] ").casefold() in _BLANKS


@lru_cache(maxsize=4096)
def parse_unit(label: str) -> Unit | None:
    """The unit that a label spells, or None. All that follows a ``/`` divides."""
    # A superscript two arrives as any of these after a trip through the wrong code page.
    text = unicodedata.normalize("NFKC", re.sub("Â²|¬≤|≤|(?<=s)(?:\ufffd|ï¿½|©÷)", "2", label))
    text = text.replace("\N{MINUS SIGN}", "-").replace("**", "^").replace("'s", "s")
    text = _PREPOSITION.sub(r"\1", in_symbols(text))
    text = re.sub(r"[*·⋅.]|-(?=[A-Za-z])", " ", text).translate(str.maketrans("[]{}<>", "()()()"))
    tokens = re.findall(r"[^\W\d_]+|\^?[-+]?\d+|\S", text)[::-1]
    try:
        unit = _quotient(tokens)
    except (KeyError, IndexError, ValueError, ArithmeticError, RecursionError):
        return None
    return None if tokens else unit


def in_symbols(text: str) -> str:
    """A text in which "per", "squared" and abbreviations such as r.p.m. are written as symbols."""
    text = re.sub(r"(?i:[ _]per[ _])|(?<=\w)[pP]er(?=k?N|[lL]bf)", "/", text)
    text = re.sub(r"\b(\w)\.([pP])\.(\w)\b", r"\1\2\3", text)
    return text.replace(" squared", "2").replace("k Hz", "kHz")


def _symbol(word: str) -> Unit:
    # Only a unit that is spelled out has a plural.
    singular = re.sub(r"(?<=\w{4})s$", "", word.lower())
    return _SYMBOLS.get(word) or _SYMBOLS.get(word.lower()) or _SYMBOLS[singular]


def _quotient(tokens: list[str]) -> Unit:
    """Consume tokens from the end of the list, up to a closing bracket."""
    unit, sign = Unit(), 1
    while tokens and tokens[-1] != ")":
        token = tokens.pop()
        if token == "/":
            sign = -1
            continue
        if token == "(":
            factors = [_quotient(tokens)]
            tokens.pop()
        else:
            words = (_PRODUCTS.get(token) or _PRODUCTS.get(token.lower(), token)).split()
            factors = list(map(_symbol, words))
        raised = tokens and re.fullmatch(r"\^?[-+]?\d", tokens[-1])
        power = int(tokens.pop().lstrip("^")) if raised else 1
        for factor in factors[:-1]:
            unit = unit.times(factor, sign)
        unit = unit.times(factors[-1], sign * power)
    return unit


def as_frf_unit(unit: Any) -> Unit | None:
    """The ``unit=`` argument of a reader. ``"SI"`` takes the numbers as they are."""
    if unit is None:
        return None
    if isinstance(unit, str) and unit.upper() == "SI":
        return Unit()
    parsed = parse_unit(unit) if isinstance(unit, str) else None
    if parsed is None or not parsed.is_frf:
        raise InputError(
            f"unit is {unit!r}. Give a motion per force, such as 'g/N' or '(mm/s)/lbf', or 'Pa/N' "
            "or 'SI'."
        )
    return parsed


def size_of(label: str, kind: str) -> float | None:
    """The size in SI of a unit of one kind, such as ``"length"``; None for any other text."""
    unit = parse_unit(label)
    return unit.size if unit and unit.kind == kind else None


def hertz_per(label: str) -> float | None:
    """The size in Hz of a unit of frequency, or None. ``1/s`` may be Hz or rad/s."""
    unit = parse_unit(in_symbols(label).replace("_", "/"))
    uncounted = {parse_unit("rad/s"): 0.5 / math.pi, parse_unit("1/min"): 1 / 60}
    return unit.size if unit and unit.kind == "frequency" else uncounted.get(unit)


def as_freq_unit(unit: Any) -> float | None:
    """The ``freq_unit=`` argument of a reader, in Hz."""
    size = hertz_per(unit) if isinstance(unit, str) else None
    if size is None and unit is not None:
        raise InputError(f"freq_unit is {unit!r}. Choose from 'Hz', 'kHz', 'rad/s', 'rpm'.")
    return size


def names_pressure(text: str) -> bool:
    """Whether a caption says sound pressure. A bare "pressure" may be that of a tyre."""
    return bool(re.search(r"(?i)(?:sound|acoustic)[ _-]?pressure", text))


def quantity_named(text: str) -> str | None:
    """The one quantity that a caption such as ``Mobility 1`` names, or None."""
    named = [name for name, words in _QUANTITY_WORDS.items() if re.search(words, text.casefold())]
    return named[0] if len(named) == 1 else None
