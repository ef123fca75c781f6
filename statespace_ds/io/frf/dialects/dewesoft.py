"""Dewesoft's MAT export, with names such as ``Data1_MT_FRF_H1_2Zplus_1Zplus_Ampl``.

The lines of ``Data1_name`` are in ``Data1_X_name``. No variable states a unit.
"""

import re

from ....core.base.errors import FileFormatError
from ...formats.mat_npz import Variables
from ...formats.text import Table
from ..captions import read_caption
from ..curves import Curve, Request
from ..table import curves_of
from ..table_columns import Column

_LINES = re.compile(r"(Data\d*)_X(_.*(?:FRF|TF|[Cc]oherence).*)")
_DOFS = re.compile(2 * r"_(\d+R?[XYZ][-+])")


def names(variables: Variables) -> dict[str, str]:
    """Each FRF and coherence, with the variable of its lines."""
    pairs = ((own[1] + own[2], own[0]) for own in map(_LINES.fullmatch, variables.arrays) if own)
    return {name: axis for name, axis in pairs if name in variables.arrays}


def read_curves(variables: Variables, request: Request) -> list[Curve]:
    """The FRFs and coherences of the modal test."""
    columns = []
    for name, axis in names(variables).items():
        lines, values = variables[axis].ravel().astype(float), variables[name].ravel()
        if len(lines) != len(values):
            raise FileFormatError(
                f"{variables.source} has {len(values)} values in {name!r}, for {len(lines)} lines. "
                "Export only the last average."
            )
        part, function, _ = read_caption(name)
        part = "complex" if values.dtype.kind == "c" and part != "coherence" else part
        values = values.astype(complex if values.dtype.kind == "c" else float)
        dofs = _DOFS.search(name.replace("plus", "+").replace("minus", "-"))
        column = Column(name, part, function, "", values, dofs and (dofs[1], dofs[2]))
        columns += [Column(axis, "freq", "", "", lines), column]
    return curves_of(Table(variables.source, []), columns, [], request)
