"""The MAT export of Data Physics' SignalCalc.

``H1_2`` is the FRF from reference channel 1 to response channel 2, and ``C1_2`` its coherence. Each
has its frequencies in the first of its two columns. ``Unit`` lists the unit of each channel.
"""

import re

from ....core.base.errors import warn
from ....numerics.linalg.arrays import Array
from ...formats.mat_npz import Variables
from ..curves import Curve, Meaning, Request, is_rising, meaning_of

_FRF = re.compile(r"H(\d+)_(\d+)")


def names(variables: Variables) -> list[str]:
    """The FRFs in the order of their channels, and then their coherences."""
    own = [
        name for name in variables.arrays if _FRF.fullmatch(name) and _is_signal(variables[name])
    ]
    own.sort(key=lambda name: list(map(int, name[1:].split("_"))))
    return own + [f"C{name[1:]}" for name in own]


def read_curves(variables: Variables, request: Request) -> list[Curve]:
    """The FRFs with their coherences, labelled by the channels' numbers."""
    curves = []
    chosen = list(filter(_FRF.fullmatch, request.data))
    for name in chosen or filter(_FRF.fullmatch, names(variables)):
        reference, response = name[1:].split("_")
        label = _unit(variables, int(response), int(reference))
        for kind, own in (("data", name), ("coherence", f"C{name[1:]}")):
            source = f"{variables.source} (variable {own!r})"
            if own in variables.arrays and _is_signal(variables[own]):
                lines, values = variables[own].T
                given = request._replace(freq=lines.real) if request.freq is None else request
                meaning = meaning_of(label, "", request.unit) if kind == "data" else Meaning()
                curve = Curve(source, response, reference, given.lines(source, len(values)), values)
                curves.append(curve._replace(kind=kind, meaning=meaning, is_provisional=True))
            elif own in variables.arrays:
                warn(f"The coherence in {source} is left out: it has no column of frequencies.")
    return curves


def _is_signal(array: Array) -> bool:
    is_table = array.shape[1:] == (2,) and array.dtype.kind in "fc"
    return is_table and len(array) > 1 and is_rising(array[:, 0])


def _unit(variables: Variables, response: int, reference: int) -> str:
    units = variables.texts("unit units") or [""]
    if len(units) == 1:
        return units[0]
    signals = [name for name in variables.arrays if re.fullmatch(r"[A-Z]\d+(_\d+)?", name)]
    channels = sorted({int(number) for name in signals for number in name[1:].split("_")})
    # The list is of the channels in use, or of all up to the last.
    by_channel = dict(zip(channels, units, strict=False))
    by_channel = by_channel if len(units) == len(channels) else dict(enumerate(units, 1))
    return f"({by_channel.get(response) or '?'})/({by_channel.get(reference) or '?'})"
