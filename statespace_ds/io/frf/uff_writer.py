"""FRFs to UFF dataset 58."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from ...core.base.arguments import require_type
from ...core.base.errors import InputError, LabelError
from ...core.base.labels import AXES, SIGNALS, is_motion, is_pressure, parse, parse_dof
from ...core.base.quantity import QUANTITIES
from ...core.measurement.frf import FRF
from ...numerics.linalg.arrays import Array
from ..files import PathLike, atomic_write
from ..formats.uff import SI_UNITS, require_uff_name
from .uff_functions import (
    COHERENCE_TYPE,
    DECAY_MARK,
    FRF_TYPE,
    LABEL_MARKS,
    MOTION_CODES,
    PRESSURE_CODES,
    Point,
)

_DELIMITER = b"    -1\n"
_UNUSED_AXIS = (0, 0, 0, "NONE", "NONE")
# The seven digits that fit an abscissa's field.
_ABSCISSA_TOLERANCE = 5e-7
# Steps that differ by under this share are even, however far the rounded start shifts the lines.
_EVEN_STEPS = 1e-3


class _Channel(NamedTuple):
    point: Point
    id_line: str
    axis: tuple[int, int, int, str, str]


def write_frf(path: PathLike, frf: FRF, *, binary: bool = False) -> None:
    """Write FRFs, and their coherence if they have one, as UFF dataset 58 in SI units.

    Parameters
    ----------
    path : str or path
        An existing file is replaced only once the new one is complete.
    frf : FRF
        Values keep 13 digits (all of them in binary) and frequencies 7. The format has no place
        for a variance. An exponential window's decay is kept in an ID line, which other programs
        do not use. A label that is not a DOF with a whole node number and a component name
        of up to 10 characters gets an unused node number, and is kept in an ID line.
    binary : bool
        Write dataset 58b.

    Examples
    --------
    >>> import statespace_ds as ds, tempfile
    >>> frf = ds.FRF([10, 20], [1j, 2], quantity="mobility", outputs="frame:12Z-", inputs="3X")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_frf(f"{folder}/frame.uff", frf)
    ...     ds.read_frf(f"{folder}/frame.uff").outputs
    ('frame:12Z-',)
    """
    require_uff_name("write_frf", path)
    require_type("frf", frf, FRF, "For a model, pass model.frf(freq).")
    grid = _grid(frf.freq, binary)
    outputs, inputs = _channels(frf)
    with atomic_write(path) as stream:
        stream.write(_DELIMITER + SI_UNITS.encode() + _DELIMITER)
        number = 0
        for kind, array in ((FRF_TYPE, frf.data), (COHERENCE_TYPE, frf.coherence)):
            if array is None:
                continue
            for row, column in np.ndindex(array.shape[1:]):
                number += 1
                header = _header(kind, number, outputs[row], inputs[column], frf, grid)
                abscissa = None if grid else frf.freq
                stream.write(_dataset(header, abscissa, array[:, row, column], binary))


def _grid(freq: Array, binary: bool) -> tuple[float, float] | None:
    """The start and step of even lines as the header will hold them, or None."""
    step = (freq[-1] - freq[0]) / (len(freq) - 1) if len(freq) > 1 else 1.0
    start, step = float(f"{freq[0]:.6e}"), float(f"{step:.6e}")
    error = np.abs(start + step * np.arange(len(freq)) - freq)
    if np.all(error <= _ABSCISSA_TOLERANCE * freq) and (
        error.max() < step / 2 or np.ptp(np.diff(freq)) < _EVEN_STEPS * step
    ):
        return start, step
    stored = freq.astype("f4") if binary else np.array([float(f"{line:.6e}") for line in freq])
    if (same := np.flatnonzero(np.diff(stored) <= 0)).size:
        raise InputError(
            f"The lines at {freq[same[0]]:.12g} and {freq[same[0] + 1]:.12g} Hz are the same in "
            "the seven digits that UFF keeps. Drop one of them, or use save or write_mat."
        )
    return None


def _channels(frf: FRF) -> tuple[list[_Channel], list[_Channel]]:
    points = _points([*frf.outputs, *frf.inputs])
    code = next(code for code, name in MOTION_CODES.items() if name == frf.quantity)
    per_time = ("", "/s", "/s^2")[QUANTITIES.index(frf.quantity)]

    def channel(label: str, mark: str, is_load: bool) -> _Channel:
        point = points[label]
        turns = abs(point.direction) > 3
        if is_pressure(label):
            axis = (PRESSURE_CODES[0], -2, 1, "Sound pressure", "Pa")
        elif (prefix := parse(label).prefix) in SIGNALS:
            axis = (0, 0, 0, prefix.capitalize(), SIGNALS[prefix])
        elif is_load:
            axis = (13, int(turns), 1, "Moment" if turns else "Force", "Nm" if turns else "N")
        else:
            unit = ("rad" if turns else "m") + per_time
            axis = (code, int(not turns), 0, frf.quantity.capitalize(), unit)
        # A coherence with the bare reference 0 would be read as that of all inputs.
        fits = point.label == label != "0"
        line = "NONE" if fits else mark + quote(label, safe="+:()[]/,")
        if len(line) > 80:
            raise LabelError(f"The label {label!r} is too long for UFF. Shorten it with rename().")
        return _Channel(point, line, axis)

    return (
        [channel(label, LABEL_MARKS[0], not is_motion(label)) for label in frf.outputs],
        [channel(label, LABEL_MARKS[1], True) for label in frf.inputs],
    )


def _points(labels: Sequence[str]) -> dict[str, Point]:
    """Fields for each label that keep all nodes apart, also for a reader that skips ID lines."""
    dofs = {label: parse_dof(label) for label in labels}
    names = {label: dof.node if dof else label for label, dof in dofs.items()}
    nodes: dict[str, tuple[str, int]] = {}
    for name in names.values():
        found = re.fullmatch(r"(?:([!-9;-~]{1,10}):)?(0|[1-9][0-9]{0,7})", name)
        if found and Point(found[1] or "NONE", int(found[2]), 0).label == name:
            nodes[name] = (found[1] or "NONE", int(found[2]))
    unused = max((number for _, number in nodes.values()), default=0)
    for name in names.values():
        if name not in nodes:
            unused += 1
            nodes[name] = ("NONE", unused)
    return {
        label: Point(*nodes[names[label]], dof.sign * (AXES.index(dof.axis) + 1) if dof else 0)
        for label, dof in dofs.items()
    }


def _header(
    kind: int,
    number: int,
    output: _Channel,
    input: _Channel,
    frf: FRF,
    grid: tuple[float, float] | None,
) -> bytes:
    is_frf, count = kind == FRF_TYPE, len(frf.freq)
    start, step = grid or (0.0, 0.0)
    ordinates = [output.axis, input.axis] if is_frf else [_UNUSED_AXIS] * 2
    lines = [
        "Frequency response function" if is_frf else "Coherence",
        f"statespace_ds, {frf.quantity}",
        f"{DECAY_MARK}{frf.decay!r}" if frf.decay else "NONE",
        output.id_line,
        input.id_line,
        f"{kind:5}{number:10}{0:5}{0:10}"
        + "".join(" {:10}{:10}{:4}".format(*side.point) for side in (output, input)),
        f"{6 if is_frf else 4:10}{count:10}{int(bool(grid)):10}{start:13.6e}{step:13.6e}{0:13.6e}",
        *(
            "{:10}{:5}{:5}    0 {:20} {:20}".format(*axis)
            for axis in [(18, 0, 0, "Frequency", "Hz"), *ordinates, _UNUSED_AXIS]
        ),
    ]
    return "".join(f"{line:80}\n" for line in lines).encode("ascii")


def _dataset(header: bytes, abscissa: Array | None, values: Array, binary: bool) -> bytes:
    columns = [values.real, values.imag] if np.iscomplexobj(values) else [values]
    lead = [] if abscissa is None else [abscissa]
    if binary:
        kinds = ",".join(["<f4"] * len(lead) + ["<f8"] * len(columns))
        body = np.rec.fromarrays(lead + columns, formats=kinds).tobytes()
        first = f"    58b{1:6}{2:6}{11:12}{len(body):12}{0:6}{0:6}{0:12}{0:12}\n"
    else:
        fields = ["%13.6e"] * len(lead) + ["%20.12e"] * len(columns)
        fields *= 4 // len(fields)
        numbers = np.column_stack(lead + columns).ravel().tolist()
        full, rest = divmod(len(numbers), len(fields))
        template = full * ("".join(fields) + "\n") + "".join(fields[:rest]) + "\n" * bool(rest)
        body, first = (template % tuple(numbers)).encode(), "    58\n"
    return _DELIMITER + first.encode() + header + body + _DELIMITER
