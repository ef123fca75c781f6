"""The consistent systems of units in which finite-element models are built."""

import re
from typing import Any, NamedTuple

from ...core.base.errors import InputError
from ..formats.units import parse_unit

# What these symbols stand for in a system of units, unlike in the unit of a motion.
_BASE_UNITS = {"g": "gram", "mg": "milligram", "Mg": "tonne", "ms": "msec"}
_NAMED = {"si": "m-kg-s", "mks": "m-kg-s", "cgs": "cm-g-s"}
# A force that is given beside the mass must agree with it to this share.
_CONSISTENT = 1e-9


class UnitSystem(NamedTuple):
    """The units in metres, kilograms and seconds."""

    length: float = 1.0
    mass: float = 1.0
    time: float = 1.0

    @property
    def inertia(self) -> float:
        """The unit of ``x' M x``, whether x holds lengths or angles."""
        return self.mass * self.length**2


def as_unit_system(units: Any) -> UnitSystem:
    """The system that ``units=`` names."""
    advice = (
        "Give 'SI', or the model's length, its mass or force, and its time, as in 'mm-t-s', "
        "'mm-kg-ms', 'mm-N-s' or 'in-lbf-s'."
    )
    text = _NAMED.get(units.strip().lower(), units) if isinstance(units, str) else ""
    sizes: dict[str, float] = {}
    for word in re.findall(r"[^-\s,_/]+", text):
        if word.lower() in ("lb", "lbs"):
            raise InputError(f"units is {units!r}, and a pound is ambiguous. Write lbf or lbm.")
        unit = parse_unit(_BASE_UNITS.get(word) or _BASE_UNITS.get(word.lower(), word))
        if not unit or unit.kind not in {"length", "mass", "force", "time"} - sizes.keys():
            raise InputError(f"units is {units!r}, in which {word!r} does not fit. {advice}")
        sizes[unit.kind] = unit.size
    if not {"length", "time"} < sizes.keys():
        raise InputError(f"units is {units!r}. {advice}")
    acceleration = sizes["length"] / sizes["time"] ** 2
    mass = sizes.get("mass") or sizes["force"] / acceleration
    if "force" in sizes and abs(mass * acceleration / sizes["force"] - 1) > _CONSISTENT:
        raise InputError(
            f"units is {units!r}, but that force does not give that mass a unit acceleration. "
            "Name only the one of the two in which the matrices are consistent."
        )
    return UnitSystem(sizes["length"], mass, sizes["time"])
