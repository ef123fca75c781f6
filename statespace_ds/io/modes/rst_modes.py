"""Normal modes from Ansys's ``.rst`` files, through ansys-mapdl-reader."""

from pathlib import Path

import numpy as np

from ...core.base.errors import FileFormatError
from ..files import reading
from ..finite_elements.ansys import ANSYS_DOFS, open_binary
from ..finite_elements.unit_systems import UnitSystem
from .node_results import Nodes, normal_mode
from .uff_modes import Mode

_MODAL = 2
# Results may be stored in single precision.
_UNIT_PEAK = 1e-6


def read_rst(file: Path, wanted: Nodes, system: UnitSystem) -> list[Mode]:
    """The modes, in global axes. They have unit modal mass, unless each one peaks at one."""
    with reading(file, "Ansys .rst file"):
        results = open_binary(file, flag_vtk_parse=False)
        # The library has no public way to the kind of analysis.
        header = results._resultheader
        if (
            header["kan"] != _MODAL
            or header["cpxrst"]
            or header["nSector"] > 1
            or not results.nsets
        ):
            raise FileFormatError(
                f"{file} holds no normal modes of a whole part. Run an undamped modal analysis "
                "without cyclic symmetry, and write its shapes with MXPAND."
            )
        modes, peaks = [], []
        for at, hertz in enumerate(results.time_values.tolist()):
            nodes, values = results.nodal_solution(at)
            names = results.result_dof(at)
            columns = [column for column, name in enumerate(names) if name in ANSYS_DOFS]
            components = [ANSYS_DOFS.index(names[column]) + 1 for column in columns]
            # Nodes without results, where OUTRES chose only some, are NaN.
            written = ~np.isnan(values).all(axis=1)
            nodes, values = nodes[written], values[written][:, columns]
            peaks.append(np.abs(np.abs(values).max(axis=0) - 1).min())
            modes.append(
                normal_mode(
                    str(file), hertz, 1.0, nodes, components, values, wanted=wanted, system=system
                )
            )
    return [mode._replace(scale=0) for mode in modes] if max(peaks) < _UNIT_PEAK else modes
