"""Dewesoft's MAT export, with names such as ``Data1_MT_FRF_H1_2Zplus_1Zplus_Ampl``.

The lines of ``Data1_name`` are in ``Data1_X_name``. No variable states a unit.
"""

import re

import numpy as np

from ....core.base.errors import FileFormatError
from ...formats.mat_npz import Variables
from ...formats.text import Table
from ..captions import read_caption
from ..curves import Curve, Request
from ..table import curves_of
from ..table_columns import Column

_DOF = r"_(\d+_?R?[XYZ](?:plus|minus))"


def recognises(variables: Variables, request: Request) -> bool:
    """Whether the file, or all that ``data=`` names, is in this layout."""
    own = _lines_of(variables)
    return bool(own) and set(request.chosen) <= set(own)


def read_curves(variables: Variables, request: Request) -> list[Curve]:
    """The FRFs and coherences of the modal test."""
    columns = []
    for name, axis in _lines_of(variables).items():
        lines, values = (
            variables[axis].ravel().astype(float),
            variables[name].ravel() * np.float64(1),
        )
        if len(lines) != len(values):
            raise FileFormatError(
                f"{variables.source} has {len(values)} values in {name!r}, for {len(lines)} lines. "
                "Export only the last average."
            )
        part, function, _ = read_caption(name)
        dofs = re.search(_DOF * 2, name)
        place = dofs and (_label(dofs[1]), _label(dofs[2]))
        part = "complex" if values.dtype.kind == "c" and part != "coherence" else part
        columns += [
            Column(axis, "freq", "", "", lines),
            Column(name, part, function, "", values, place),
        ]
    return curves_of(Table(variables.source, []), columns, [], request)


def _lines_of(variables: Variables) -> dict[str, str]:
    """The variable with the lines of each FRF and coherence."""
    pattern = re.compile(r"(Data\d*)_X(_.*(?:FRF|TF|[Cc]oherence).*)")
    pairs = ((own[1] + own[2], own[0]) for own in map(pattern.fullmatch, variables.arrays) if own)
    return {name: axis for name, axis in pairs if name in variables.arrays}


def _label(dof: str) -> str:
    return dof.replace("_", "").replace("plus", "+").replace("minus", "-")
