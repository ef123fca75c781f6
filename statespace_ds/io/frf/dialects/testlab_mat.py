"""The MAT export of Simcenter Testlab (LMS Test.Lab).

A struct holds functions of one kind on the same lines, as the columns of ``y_values.values``.
``x_values`` gives the lines, and ``function_record.name`` a name such as ``FRF 1:+Z/2:-Z`` for
each. Values are stored in SI ("MKS") by default: ``quantity.label`` is only the unit of display.
"""

import re

import numpy as np

from ....core.base.errors import FileFormatError, warn
from ....core.base.labels import parse_dof
from ....numerics.linalg.arrays import Array
from ...formats.mat_npz import Variables, as_texts
from ...formats.units import FREQ_UNITS, hertz_per, parse_unit
from ..curves import Curve, Meaning, Request, meaning_of, passed_over
from ..table import place_in

_VALUES = "y_values.values"


def names(variables: Variables) -> list[str]:
    """The structs, each also by the name of its values."""
    return [name for struct in _structs(variables) for name in (struct[:-1], struct + _VALUES)]


def read_curves(variables: Variables, request: Request) -> list[Curve]:
    """The FRFs and coherences of all structs, or of those that ``data=`` names."""
    kinds = {struct: _kind(variables, struct) for struct in _structs(variables)}
    frfs = [name.removesuffix(f".{_VALUES}") + "." for name in request.data]
    frfs = frfs or [struct for struct, kind in kinds.items() if kind == "data"]
    coherences = [struct for struct, kind in kinds.items() if kind == "coherence"]
    others = [struct for struct in kinds if struct not in frfs + coherences]
    curves = [passed_over(variables.source, struct.rstrip(".")) for struct in others]
    for struct in frfs:
        meaning = _meaning(variables, struct, request)
        own = _curves(variables, struct, request, is_alone=len(frfs) == 1)
        curves += [curve._replace(meaning=meaning) for curve in own]
    # Without names, a coherence can be told to belong to an FRF only if there is one of each.
    is_alone = len(coherences) == 1 == sum(kind == "data" for kind in kinds.values())
    for struct in coherences:
        for curve in _curves(variables, struct, request, is_alone):
            input = None if str(curve.input).casefold() == "multiple" else curve.input
            curves.append(curve._replace(kind="coherence", input=input))
    return curves


def _structs(variables: Variables) -> list[str]:
    """Each with its final dot."""
    own = [name.removesuffix(_VALUES) for name in variables.arrays if name.endswith(_VALUES)]
    axes = ("x_values.increment", "x_values.values")
    return [struct for struct in own if any(struct + axis in variables.arrays for axis in axes)]


def _texts(variables: Variables, struct: str, field: str) -> list[str]:
    """A field of text, whether it is a cell array or belongs to an array of structs."""
    return [
        text
        for name, array in variables.arrays.items()
        if name.startswith(struct) and array.dtype.kind == "U"
        if re.sub(r"[({]\d+[)}]", "", name[len(struct) :]) == field
        for text in as_texts(array)
    ]


def _text(variables: Variables, struct: str, field: str) -> str:
    return next(iter(_texts(variables, struct, field)), "")


def _kind(variables: Variables, struct: str) -> str:
    title = _text(variables, struct, "function_record.name")
    text = f"{struct.rstrip('.').rpartition('.')[2]} {title}".casefold()
    unit = parse_unit(_text(variables, struct, "y_values.quantity.label"))
    if "coherence" in text:
        return "coherence"
    is_complex = variables.arrays[struct + _VALUES].dtype.kind == "c"
    is_other = re.search("spectr|power|psd", text) and "frf" not in text
    return "data" if is_complex and (not is_other or (unit and unit.is_frf)) else ""


def _curves(variables: Variables, struct: str, request: Request, is_alone: bool) -> list[Curve]:
    source = f"{variables.source} (variable {struct.rstrip('.')!r})"
    values = np.atleast_2d(variables.arrays[struct + _VALUES])
    stated = variables.get("x_values.number_of_values", struct)
    count = max(values.shape) if stated is None else int(stated.flat[0])
    if values.ndim > 2 or count not in values.shape:
        raise FileFormatError(
            f"{source} has values of shape {values.shape} for {count} lines. Export it again."
        )
    columns = values.T if len(values) == count else values
    freq = _lines(variables, struct, count, source, request)
    places = list(filter(None, map(place_in, _texts(variables, struct, "function_record.name"))))
    if len(places) != len(columns) or len(set(places)) < len(places):
        stem = "" if is_alone else struct
        numbers = [f"{stem}{at}" for at in range(len(columns))]
        places = [(stem[:-1] if stem and len(columns) == 1 else own, "0") for own in numbers]
    return [
        Curve(source, *place, freq, column, is_provisional=not all(map(parse_dof, place)))
        for place, column in zip(places, columns, strict=True)
    ]


def _lines(variables: Variables, struct: str, count: int, source: str, request: Request) -> Array:
    if request.freq is not None:
        return request.lines(source, count)
    listed, start, step, factor = (
        variables.get(f"x_values.{field}", struct)
        for field in ("values", "start_value", "increment", "quantity.unit_transformation.factor")
    )
    label = _text(variables, struct, "x_values.quantity.label") or "Hz"
    is_hertz = hertz_per(label) == 1 and (factor is None or np.allclose(factor, 1))
    if not (request.freq_unit or is_hertz):
        raise FileFormatError(
            f"{source} displays its lines in {label!r}, and may store them in another unit. "
            f"Pass {FREQ_UNITS} for the stored numbers, if they are frequencies."
        )
    if listed is None or listed.size != count:
        if start is None or step is None:
            raise FileFormatError(f"{source} has no lines for its values. Pass freq= in Hz.")
        listed = float(start.flat[0]) + float(step.flat[0]) * np.arange(count)
    return listed.ravel() * (request.freq_unit or 1)


def _meaning(variables: Variables, struct: str, request: Request) -> Meaning:
    label, info = (_text(variables, struct, f"y_values.quantity.{f}") for f in ("label", "info"))
    factor = variables.get("y_values.quantity.unit_transformation.factor", struct)
    meaning = meaning_of(label, "", request.unit)
    is_si = "mks" in info.casefold() or (not info and factor is not None)
    if meaning.is_given and (is_si or not info) and meaning.size != 1:
        warn(
            f"{variables.source} is from Testlab, which by default stores SI values whatever it "
            "displays, but unit= scales them. Leave it out, or pass quantity= in its place."
        )
    if meaning.is_given or meaning.size == 1 or (info and not is_si):
        return meaning
    doubt = "" if is_si else f"is displayed in {label!r}, and may be stored in that or in SI"
    return Meaning(claims=meaning.claims, doubt=doubt, is_pressure=meaning.is_pressure)
