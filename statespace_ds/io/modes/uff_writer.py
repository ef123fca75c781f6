"""Modes to UFF dataset 55, with their nodes as dataset 15 and their lines as dataset 82."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from ...core.base.arguments import require_type
from ...core.base.errors import InputError, warn
from ...core.base.labels import listing
from ...core.models.modes import AssemblyModes
from ...numerics.linalg.arrays import Array
from ..files import PathLike, atomic_write
from ..formats.uff import SI_UNITS, require_uff_name
from ..geometry.wireframe import Wireframe, wireframe

# A trace line holds up to 250 entries, and each of our segments takes three.
_SEGMENTS_A_TRACE = 80
# The fields have room for exponents of two digits.
_SMALLEST = 1e-99


def write_modes(
    path: PathLike,
    modes: AssemblyModes,
    positions: Any = None,
    lines: Any = None,
    *,
    rotations: bool | None = None,
) -> dict[str, int]:
    """Write modes as UFF dataset 55 in SI units, for other programs to show.

    The file keeps six digits. A direction without an output is written as zero, and a modal mass
    that is unknown too. Outputs that are no motion of a node are left out.

    Parameters
    ----------
    path : str or path
        An existing file is replaced only once the new one is complete.
    modes : AssemblyModes
    positions, lines : optional
        As in :func:`~statespace_ds.plotting.plot_modes`. They are written as datasets 15 and 82.
    rotations : bool, optional
        Whether to write them. By default those of complex shapes are left out with a warning,
        since pyuff cannot read them.

    Returns
    -------
    dict
        The number of each node in the file. One such as ``"tip"`` gets an unused number.

    Examples
    --------
    >>> import statespace_ds as ds, tempfile
    >>> modes = ds.StateSpaceModel.from_mck([[4]], [[1]], [[4e4]], dofs=["7Z+"]).modes()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_modes(f"{folder}/modes.uff", modes, {7: (0.1, 0, 0)})
    {'7': 7}
    """
    require_uff_name("write_modes", path)
    require_type("modes", modes, AssemblyModes, "Pass the model's modes().")
    modes._require_shapes()
    if not len(modes.frequencies):
        raise InputError("There are no modes to write. Widen the band of modes().")
    frame = wireframe(modes.outputs, modes.shapes, positions, lines)
    numbers, has_rotations = _numbers(frame.names), bool(frame.sensed[:, 3:].any())
    if rotations is None and has_rotations and np.iscomplexobj(modes.shapes):
        rotations = not frame.sensed[:, :3].any()
        if not rotations:
            warn(
                "The shapes are complex, so their rotations are left out: pyuff cannot read such "
                "a file. Pass rotations=True to write them, or rotations=False to confirm it."
            )
    width = 6 if has_rotations and rotations is not False else 3
    datasets = [SI_UNITS, *(() if positions is None else _geometry(frame, numbers))]
    with atomic_write(path) as stream:
        shapes = (
            _mode(modes, at, numbers, shape[:, :width])
            for at, shape in enumerate(frame.motions.transpose(2, 0, 1))
        )
        for group in (datasets, shapes):
            stream.writelines(f"    -1\n{text}    -1\n".encode("ascii") for text in group)
    return dict(zip(frame.names, numbers, strict=True))


def _numbers(names: Sequence[str]) -> list[int]:
    """A node keeps its number, unless another part has it too."""
    found = (re.fullmatch(r"(?:.*:)?([1-9][0-9]{0,8})", name) for name in names)
    own = [int(match[1]) if match else 0 for match in found]
    users, unused = Counter(own), count(max(own) + 1)
    return [
        number if number and (users[number] == 1 or ":" not in name) else next(unused)
        for name, number in zip(names, own, strict=True)
    ]


def _geometry(frame: Wireframe, numbers: list[int]) -> Iterator[str]:
    if lacking := [x for x, at in zip(frame.names, frame.places, strict=True) if np.isnan(at[0])]:
        raise InputError(
            f"positions lacks the node(s) {listing(lacking)}. Add them, or write only the others "
            "with modes.select()."
        )
    nodes = zip(numbers, frame.places, strict=True)
    yield "    15\n" + "".join(f"{x:10}{0:10}{0:10}{1:10}{_reals(at)}" for x, at in nodes)
    for trace, start in enumerate(range(0, len(frame.segments), _SEGMENTS_A_TRACE), 1):
        ends = np.array(numbers)[frame.segments[start : start + _SEGMENTS_A_TRACE]]
        # A zero lifts the pen.
        entries = [f"{x:10}" for x in np.pad(ends, [(0, 0), (0, 1)]).ravel()[:-1]]
        yield f"    82\n{trace:10}{len(entries):10}{1:10}\n{'NONE':80}\n{_rows(entries, 8)}"


def _mode(modes: AssemblyModes, at: int, numbers: list[int], shape: Array) -> str:
    hertz, ratio, mass = modes.frequencies[at], modes.damping[at], float(at not in modes.unscaled)
    if np.iscomplexobj(shape):
        pole = 2 * np.pi * hertz * (1j * np.sqrt(1 - ratio**2) - ratio)
        modal_a = 2j * pole.imag * mass
        analysis, kind, parameters = 3, 5, np.array([pole, modal_a, -pole * modal_a]).view(float)
    else:
        analysis, kind, parameters = 2, 2, np.array([hertz, mass, ratio, 0])
    width = shape.shape[1]
    titles = [f"Mode {at + 1} at {hertz:.6g} Hz", "statespace_ds", "NONE", "NONE", "NONE"]
    # Structural; three or six motions a node; displacements.
    definition = [1, analysis, 1 + width // 3, 8, kind, width]
    values = np.ascontiguousarray(shape).view(float)
    return "".join(
        [
            "    55\n",
            *(f"{title:80}\n" for title in titles),
            _rows([f"{x:10}" for x in definition], 6),
            _rows([f"{x:10}" for x in (2, len(parameters), 1, at + 1)], 8),
            _reals(parameters),
            *(f"{node:10}\n{_reals(own)}" for node, own in zip(numbers, values, strict=False)),
        ]
    )


def _reals(values: Array) -> str:
    return _rows([f"{x if abs(x) > _SMALLEST else 0:13.5e}" for x in values.tolist()], 6)


def _rows(fields: list[str], width: int) -> str:
    return "".join("".join(fields[at : at + width]) + "\n" for at in range(0, len(fields), width))
