"""What a response measures: displacement, velocity or acceleration."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...numerics.linalg.arrays import Array
from .arguments import as_choice
from .labels import SIGNALS, Kind, is_motion, is_rotation, parse

QUANTITIES = ("displacement", "velocity", "acceleration")
_PER_TIME = {"displacement": "", "velocity": "/s", "acceleration": "/s²"}
# Of sound pressure levels, in Pa.
REFERENCE_PRESSURE = 20e-6
_ALIASES = {
    "receptance": "displacement",
    "mobility": "velocity",
    "accelerance": "acceleration",
    "inertance": "acceleration",
}


def as_quantity(quantity: Any) -> str:
    """The stored spelling of a quantity."""
    word = as_choice("quantity", quantity, (*QUANTITIES, *_ALIASES))
    return _ALIASES.get(word, word)


def derivative_order(source: str, target: str) -> int:
    """How many time derivatives lead from one quantity to another; negative to integrate."""
    return QUANTITIES.index(target) - QUANTITIES.index(source)


def motion_rows(outputs: Sequence[str]) -> Array:
    """Which outputs a change of quantity applies to: all but forces, pressures and the like."""
    return np.array([is_motion(label) for label in outputs], dtype=bool)


def response_unit(label: str, quantity: str) -> str:
    """The SI unit of an output. A plain name counts as a translation."""
    record = parse(label)
    if record.kind is Kind.SIGNAL:
        return SIGNALS[record.prefix]
    if record.at:
        is_gap = record.kind is Kind.GAP
        return response_unit(record.at, "displacement") if is_gap else load_unit(record.at)
    return ("rad" if is_rotation(label) else "m") + _PER_TIME[quantity]


def decibels(size: Array, reference: float = REFERENCE_PRESSURE) -> Array:
    """The level of a size, by default that of a sound pressure; NaN for zero."""
    return 20 * np.log10(np.where(size > 0, size, np.nan) / reference)


def load_unit(label: str) -> str:
    """The SI unit of an input."""
    return "N m" if is_rotation(label) else "N"
