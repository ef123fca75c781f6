"""FRFs from the arrays of a MAT or NPZ file in no program's own layout."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.base.arguments import as_array
from ...core.base.errors import FileFormatError, warn
from ...core.base.labels import as_labels, listing
from ...core.base.quantity import as_quantity
from ...numerics.linalg.arrays import Array
from ..files import naming
from ..formats.headers import is_unit, mentions
from ..formats.mat_npz import LABELS, Variables, as_texts
from ..formats.units import hertz_per, is_blank
from .array_lines import along_lines, last_word
from .captions import COHERENCE, read_caption
from .curves import Curve, Meaning, Request, meaning_of
from .forms import FORMS, complex_columns
from .table_columns import Column

_DATA = "data H frf frfs Y ResponseData"


def read_curves(variables: Variables, request: Request) -> tuple[list[Curve], dict[str, Any]]:
    """The FRFs of a file, and the labels that ``outputs=`` or ``inputs=`` named a variable for."""
    names = request.data or [_data_name(variables, request)]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"data is {request.data!r}. Give the name of a variable, or a list of them."
        )
    consumed = {
        role: as_texts(variables.arrays[given])
        for role in LABELS
        if isinstance(given := getattr(request, role), str) and given in variables.arrays
    }
    found = _complex_arrays(variables, names, request)
    curves = []
    for name, freq, values in found:
        labels = [
            consumed.get(role) or variables.texts(aliases, f"{name}_")
            for role, aliases in LABELS.items()
        ]
        # Several variables are one FRF each, or one column of the matrix each.
        if len(found) > 1 and values.ndim < 3:
            is_single = values.size == len(freq)
            labels = [[name], None] if is_single else [None, [name]]
        with naming(f"{variables.source} (variable {name!r})"):
            own = _curves(variables, name, freq, values, labels, request, len(found) == 1)
        curves += [curve._replace(is_provisional=len(found) > 1) for curve in own]
    return curves, consumed


def _data_name(variables: Variables, request: Request) -> str:
    arrays = variables.arrays
    names = [name for name, array in arrays.items() if array.dtype.kind == "c"]
    if len(names) > 1:
        names = [name for name in names if arrays[name].size > 1] or names
    # MATLAB drops an imaginary part that is zero.
    names = names or [n for n in variables.ending(_DATA) if arrays[n].dtype.kind == "f"]
    if request.form and not names:
        names = [n for n, own in arrays.items() if own.dtype.kind == "f" and own.squeeze().ndim > 1]
    if len(names) == 1:
        return names[0]
    if not names or variables.ending("poles"):
        raise FileFormatError(
            f"{variables.source} holds no FRFs. {variables.contents()} Name a variable with "
            "data=, or two real ones with data= and form=. Use read_modes or read_mat for a model."
        )
    likely = [name for name in names if not re.search("(?i)cross|spec|psd|fft", name)] or names
    raise FileFormatError(
        f"{variables.source} holds several arrays that may be FRFs: {listing(names, 30)}. "
        f"Choose one, as in data={likely[0]!r}, or give a list."
    )


def _complex_arrays(
    variables: Variables, names: Sequence[str], request: Request
) -> list[tuple[str, Array, Array]]:
    """The name, lines and values of each array of FRFs, with the frequency as its last axis."""
    source, columns, lines = variables.source, [], {}
    for name in names:
        with naming(f"{source} (variable {name!r})"):
            stored = as_array(name, variables.named("data", name), dtype=complex, finite=False)
            lines[name], values = along_lines(variables, name, stored, request)
        part, _, unit = read_caption(name.rsplit(".", 1)[-1])
        if values.imag.any() or variables[name].dtype.kind == "c":
            part = "complex"
        columns.append(Column(name, part, "", unit, values if part == "complex" else values.real))
    real = [column for column in columns if column.part != "complex"]
    is_named = len(real) > 1 and all(column.part for column in real)
    if is_named or (request.form and (not real or all(c.values.ndim == 1 for c in real))):
        if len({column.values.shape for column in real}) > 1:
            raise FileFormatError(f"{source}: {listing(names)} differ in shape. Name one pair.")
        columns = complex_columns(source, columns, request.form)
    elif request.form:
        columns = [c if c.part == "complex" else _paired(source, c, request.form) for c in columns]
    elif real and last_word(real[0].header) != "responsedata":
        warn(
            f"The variable {real[0].header!r} in {source} is real, so its FRFs have no phase. If "
            f"it holds pairs of columns, pass form= (one of {listing(FORMS)}). If another variable "
            "holds the other part, name both with data= too."
        )
    for column in (column for column in columns if column.values.ndim == 2):
        if column.values.imag.any() and any(map(_is_like_coherence, column.values)):
            warn(
                f"The variable {column.header!r} in {source} has a real column between 0 and 1, "
                "which is read as an FRF. If it is a coherence, store it as a variable 'coherence'."
            )
    return [(column.header, lines[column.header], column.values) for column in columns]


def _is_like_coherence(values: Array) -> bool:
    return not values.imag.any() and values.real.min() >= 0 and 0.5 < values.real.max() <= 1


def _paired(source: str, column: Column, form: str) -> Column:
    """An array whose neighbouring columns are the two parts of one FRF."""
    values = column.values
    if values.ndim < 2 or values.shape[-2] % 2:
        raise FileFormatError(
            f"form={form!r} needs pairs of columns, but {column.header!r} in {source} has an odd "
            "number. Store both parts of each FRF, side by side."
        )
    halves = [column._replace(part="", values=values[..., at::2, :]) for at in (0, 1)]
    (joined,) = complex_columns(source, halves, form)
    is_pair_axis = values.shape[-2] == 2
    return joined._replace(values=joined.values[..., 0, :]) if is_pair_axis else joined


def _curves(
    variables: Variables,
    name: str,
    freq: Array,
    values: Array,
    labels: list[Any],
    request: Request,
    is_alone: bool,
) -> list[Curve]:
    source = f"{variables.source} (variable {name!r})"
    if values.ndim > 3:
        raise FileFormatError(
            f"{source} has {values.ndim} axes. Store it as (frequency, output, input)."
        )
    outputs, inputs = labels
    matrix = values
    if values.ndim < 3:
        rows = values.reshape(-1, len(freq))
        is_row = len(outputs) == 1 if outputs else len(inputs or ()) == len(rows)
        matrix = rows[None] if is_row else rows[:, None]
    if inputs == outputs and matrix.shape[0] != matrix.shape[1]:
        inputs = None  # a list of DOFs can name both sides only of a square
    outputs, inputs = map(as_labels, LABELS, (outputs, inputs), matrix.shape)
    meanings = _meanings(variables, name, len(matrix), request)
    arrays = {"data": matrix}
    statistics = {
        "coherence": _coherence_name(variables, name, is_alone),
        "variance": next(iter(variables.find("variance", f"{name}_")), None),
    }
    for kind, own in statistics.items():
        found = None if own is None else _like(variables, own, name, freq, matrix, request)
        arrays |= {} if found is None else {kind: found}
    decay = variables.get("window_decay", f"{name}_")
    curves = []
    for kind, array in arrays.items():
        for row, column in np.ndindex(array.shape[:2]):
            scale = Meaning(meanings[row].size if kind == "variance" else 1.0)
            curve = Curve(source, outputs[row], inputs[column], freq, array[row, column], kind=kind)
            curve = curve._replace(decay=0.0 if decay is None else float(decay.flat[0]))
            curves.append(curve._replace(meaning=meanings[row] if kind == "data" else scale))
    return curves


def _words(name: str) -> list[str]:
    """The words and numbers that tell one measurement from another."""
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(COHERENCE, " ", name.casefold()))
    return [word for word in words if word not in ("h", "frf", "xy", "sq", "squared", "function")]


def _coherence_name(variables: Variables, name: str, is_alone: bool) -> str | None:
    """The variable that is called a coherence and, but for that, as the FRFs are."""

    def belongs(own: str, other: str) -> bool:
        words = iter(_words(other))
        return all(word in words for word in _words(own))

    arrays = variables.arrays
    pattern = rf"(?<![a-z])(?:{COHERENCE})(?:s|xy)?(?![a-z])|coherence"
    spaced = {own: re.sub("(?<=[a-z])(?=[A-Z])", " ", own).casefold() for own in arrays}
    found = [own for own in arrays if re.search(pattern, spaced[own]) and arrays[own].size]
    found = [own for own in found if arrays[own].dtype.kind != "U" and not arrays[own].imag.any()]
    # A gamma may be the coherence or its root.
    roots = [
        own for own in arrays if own.casefold() == "gamma" and arrays[own].size == arrays[name].size
    ]
    fitting = [own for own in found if belongs(own, name) and (is_alone or _words(own))]
    if fitting:
        return max(fitting, key=lambda own: len(_words(own)))
    others = [own for own in arrays if arrays[own].dtype.kind == "c" and own != name]
    if len(found) == 1 and not others:
        return found[0]
    if loose := roots + [
        own for own in found if not (_words(own) and any(belongs(own, o) for o in others))
    ]:
        warn(
            f"The coherence {loose[0]!r} in {variables.source} is left out, since it may not be "
            f"that of {name!r}. If it is, and is squared, call it {name + '_coherence'!r}."
        )
    return None


def _like(
    variables: Variables, own: str, name: str, freq: Array, matrix: Array, request: Request
) -> Array | None:
    """A coherence or a variance on the axes of the matrix, or None with a warning."""
    stored = variables[own].real
    if stored.shape == variables[name].shape:
        axes = [stored if stored.ndim < 3 else along_lines(variables, name, stored, request)[1]]
    else:
        axes = [stored]
    if stored.ndim == 2 and len(stored) == len(freq):
        # The first column may repeat the frequencies.
        axes = [stored.T, stored.T[1:]]
    for array in (array for array in axes if array.shape[-1:] == freq.shape):
        if array.shape == matrix.shape or (array.size == matrix.size and 1 in matrix.shape[:2]):
            return array.reshape(matrix.shape)
        if array.shape == (len(matrix), len(freq)) and last_word(own) != "variance":
            return np.broadcast_to(array[:, None], matrix.shape)
    warn(
        f"The variable {own!r} in {variables.source} is left out: its shape {stored.shape} does "
        f"not fit the {variables[name].shape} of {name!r}. Store both alike."
    )
    return None


def _meanings(variables: Variables, name: str, count: int, request: Request) -> list[Meaning]:
    """That of each output."""
    units = variables.texts("unit units y_unit yunit y_units yunits", f"{name}_") or [""]
    units = [unit for unit in units if not hertz_per(unit)] or [""]
    stated = variables.texts("quantity", f"{name}_")
    if len(units) != count:
        units = [units[0] if len(set(units)) == 1 else ", ".join(units)] * count
    meanings = [meaning_of(unit, "" if stated else name, request.unit) for unit in units]
    if not (request.unit or meanings[0].unit) and is_blank(units[0]):
        for own, array in variables.arrays.items():
            texts = as_texts(array) if array.dtype.kind == "U" else []
            for found in mentions(" ; ".join(texts)):
                unit = found.unit
                is_said = "unit" in own.casefold() and is_unit(found.label)
                if not unit or (unit.size != 1 and (unit.is_frf or is_said) and not unit.cycle):
                    doubt = f"may have the unit {found.label!r} of the variable {own!r}"
                    meanings = [meaning._replace(doubt=doubt) for meaning in meanings]
    if stated and not (request.unit and request.unit.quantity):
        claim = (as_quantity(stated[0]), f"the variable quantity={stated[0]!r}")
        return [meaning._replace(claims=(claim, *meaning.claims)) for meaning in meanings]
    return meanings
