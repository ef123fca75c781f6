"""The frequencies of an array of FRFs: where they are, their unit, and which axis they follow."""

import re

import numpy as np

from ...core.base.arguments import as_frequencies
from ...core.base.errors import FileFormatError, warn
from ...core.base.labels import listing
from ...numerics.linalg.arrays import Array
from ..formats.headers import split_unit
from ..formats.mat_npz import LABELS, Variables, as_texts
from ..formats.units import hertz_per
from .curves import Request, is_counter, is_grid, is_rising, repeats

_FREQ = "freq f freqs frequency frequencies freq_hz f_hz omega w"
_FREQ_UNIT = "FrequencyUnit freq_unit freq_units frequency_unit f_unit funit x_unit xunit xunits"
# The names that MATLAB gives the array of an frd, whose lines are in rad/s unless it says so.
_FRD = ("responsedata", "response", "resp")
# With fewer lines, the values of an FRF can rise in equal steps by chance.
_TELLING_LINES = 5
# Without labels, an axis of a matrix that is this long is rather one of lines.
_MANY_CHANNELS = 32


def last_word(name: str) -> str:
    """``freq`` for ``test.Freq`` and for ``steel_freq``."""
    return name.replace(".", "_").rsplit("_", 1)[-1].casefold()


def along_lines(
    variables: Variables, name: str, stored: Array, request: Request
) -> tuple[Array, Array]:
    """The lines in Hz, and the array with them as its last axis and no column of frequencies."""
    table = stored.T if stored.ndim == 2 and stored.shape[0] > stored.shape[1] else stored
    if table.ndim == 2 and len(table) > 1 and table.shape[1] >= _TELLING_LINES:
        if len(table) > 2 and is_counter(table[0]) and is_grid(table[1]):
            table = table[1:]
        first, values = table[0].real, table[1] if len(table) == 2 else table[1:]
        is_stated = request.freq is not None or bool(_candidates(variables, name, first.shape))
        stated = _frequencies(variables, name, first.shape, request) if is_stated else first
        is_spare = is_grid(first) or (request.form is not None and len(table) % 2 == 1)
        # Real rising values beside complex ones are no FRF, however they are spaced.
        is_axis = is_rising(table[0]) and (values.imag.any() or (is_spare and not is_stated))
        fits = is_stated and len(stated) == len(first)
        if fits and (repeats(table[0], stated) or (is_axis and request.freq is not None)):
            return stated, values
        if is_axis:
            return first * _hertz(variables, name, "f", request), values
    freq = _frequencies(variables, name, stored.shape, request)
    values = np.moveaxis(stored, _frequency_axis(variables, request, name, stored, len(freq)), -1)
    return freq, values[0] if values.shape[:-1] == (1,) else values


def _candidates(variables: Variables, name: str, shape: tuple[int, ...]) -> list[str]:
    """The variables that are called frequencies and fit, the likeliest kind only."""
    fitting = _fitting(variables, name, shape)
    # An F beside an f is a force, and an omega says the same as an f.
    names = [own for own in variables.find(_FREQ, f"{name}_") if own in fitting]
    return (
        [own for own in names if last_word(own) not in ("omega", "w")]
        or names
        or [own for own in fitting if re.match("(?i)freq", own) or hertz_per(split_unit(own)[1])]
    )


def _frequencies(
    variables: Variables, name: str, shape: tuple[int, ...], request: Request
) -> Array:
    if request.freq is not None and not isinstance(request.freq, str):
        return request.freq * (request.freq_unit or 1)
    names = _candidates(variables, name, shape) if request.freq is None else [request.freq]
    if all(np.array_equal(variables[own], variables[names[0]]) for own in names[1:]):
        names = names[:1]
    fitting = _fitting(variables, name, shape)
    if len(names) != 1 or (variables.named("freq", names[0]).size == 1 and names[0] not in fitting):
        raise FileFormatError(
            f"{variables.source} does not say which variable holds the frequencies of the array "
            f"of shape {shape}; a lone number is rather a sampling rate. Candidates: "
            f"{listing(fitting)}. Pass freq= with a name, or with the lines in Hz."
        )
    values = as_frequencies(variables[names[0]].ravel())
    return values * _hertz(variables, name, names[0], request)


def _hertz(variables: Variables, data: str, name: str, request: Request) -> float:
    """The size of the unit of the frequencies, from a variable that states it or from names."""
    stated = variables.texts(_FREQ_UNIT, f"{data}_") or [
        text
        for own, array in variables.arrays.items()
        if "unit" in own.rsplit(".", 1)[-1].casefold() and array.dtype.kind == "U"
        if own.rpartition(".")[0] == data.rpartition(".")[0]
        for text in as_texts(array)
        if hertz_per(text)
    ]
    label = stated[0] if stated else split_unit(name)[1]
    if hertz := request.freq_unit or hertz_per(label):
        return hertz
    words = set(re.findall("[a-z]+", name.rsplit(".", 1)[-1].casefold()))
    shape = variables[data].shape
    is_stack = variables.is_matlab and len(shape) == 3
    if not label and words & {"omega", "rad", "rads"}:
        return 0.5 / np.pi
    is_frd = is_stack and last_word(data) in _FRD
    if label or "w" in words or is_frd:
        cause = f"has the unknown unit {label!r}" if label else "may be in Hz or in rad/s"
        hint = " for what frd and frdata give by default," if is_frd else ""
        raise FileFormatError(
            f"{variables.source}: {name!r} {cause}. Pass freq_unit='rad/s'{hint} or freq_unit='Hz'."
        )
    if is_stack and shape[2] > max(shape[:2]) and words & {"freq", "frequency"}:
        warn(
            f"{name!r} in {variables.source} is taken as Hz, but {data!r} is laid out as frdata "
            "gives it, in rad/s. Pass freq_unit='rad/s' if it came from there, or freq_unit='Hz'."
        )
    return 1.0


def _fitting(variables: Variables, name: str, shape: tuple[int, ...]) -> list[str]:
    """The variables that rise, and are as long as an axis."""
    most = _TELLING_LINES if len(shape) < 3 else _MANY_CHANNELS
    is_labelled = any(variables.texts(aliases, f"{name}_") for aliases in LABELS.values())
    sizes = set(shape) - ({1} if max(shape, default=1) >= most and not is_labelled else set())
    return [
        own
        for own, array in variables.arrays.items()
        if array.size in sizes and array.size == max(array.shape, default=1)
        if array.dtype.kind in "iuf" and np.all(np.diff(array.ravel()) > 0)
    ]


def _frequency_axis(
    variables: Variables, request: Request, name: str, stored: Array, count: int
) -> int:
    shape = stored.shape
    axes = [axis for axis, size in enumerate(shape) if size == count]
    given = request.freq_axis
    if given is None and len(shape) == 3 and last_word(name) == "responsedata":
        given = -1  # as in MATLAB's frd
    if given is not None:
        axes = [axis for axis in axes if given in (axis, axis - len(shape))]
    elif axes and (shape == (1,) * len(shape) or not (variables.is_matlab or axes[0])):
        return axes[0]
    if len(axes) != 1:
        raise FileFormatError(
            f"{variables.source} (variable {name!r}) has the shape {shape}, and {len(axes)} of its "
            f"axes can be that of the {count} frequencies. Pass freq= with the right lines, or "
            "freq_axis= counted from 0."
        )
    return axes[0]
