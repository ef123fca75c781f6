"""Normal modes from Ansys's ``.rst`` files, through ansys-mapdl-reader."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ...core.base.errors import FileFormatError
from ...numerics.linalg.arrays import Array
from ..files import reading
from ..finite_elements.ansys import ANSYS_DOFS, RESULTS, kind_of, library
from ..finite_elements.unit_systems import UnitSystem
from .mode import Mode, Nodes, normal_mode

_MODAL = 2
# The words around each record, and the value at a DOF that a node lacks.
_FRAME_WORDS, _UNDEFINED = 3, 2.0**100
# Results may be stored in single precision.
_ROUNDING = 1e-6
# At unit modal mass, not even a nanobeam in SI units has larger translations and rotations,
# and no ship a smaller peak.
_LARGEST, _SMALLEST = np.repeat([1e12, 1e18], 3), 1e-30


def read_rst(file: Path, wanted: Nodes, system: UnitSystem) -> list[Mode]:
    """The modes, in global axes. They have unit modal mass, unless each one peaks at one."""
    if kind_of(file) != RESULTS:
        raise FileFormatError(f"{file} is not Ansys's .rst file. Read a .full with read_fe.")
    with reading(file, "Ansys .rst file"):
        results = library(file, "rst").Result(file, parse_vtk=False)
        # The library has no public way to the kind of analysis.
        header = results._resultheader
        if header["Glbnnod"] > header["nnod"]:
            raise FileFormatError(
                f"{file} is one piece of a distributed result, with {header['nnod']:,} of "
                f"{header['Glbnnod']:,} nodes. Combine the pieces in Ansys, and read that file."
            )
        is_modal = header["kan"] == _MODAL and not header["cpxrst"] and header["nSector"] <= 1
        if not (is_modal and results.nsets and results._result_solution_header(0)["ptrNSL"]):
            raise FileFormatError(
                f"{file} holds no normal modes of a whole part. Run an undamped modal analysis "
                "without cyclic symmetry, and write its shapes with MXPAND."
            )
        modes, peaks = [], []
        for at, hertz in enumerate(results.time_values.tolist()):
            nodes, components, values, peak = _shape(file, results, at)
            peaks.append(np.abs(peak - 1).min())
            mode = normal_mode(str(file), hertz, 1.0, nodes, components, values, wanted, system)
            modes.append(mode)
    return [mode._replace(scale=0) for mode in modes] if max(peaks) < _ROUNDING else modes


def _stored(results: Any, at: int) -> tuple[Array, Array]:
    """The nodes with results in rising order, and a row for each in its own axes.

    The library's ``nodal_solution`` turns them wrongly, and mistakes some nodes for all.
    """
    header, nodes = results._result_solution_header(at), results._resultheader["neqv"]
    start = results._resultheader["rpointers"][at] + header["ptrNSL"]
    record, n_words = results.read_record(start, True)
    # Of plain doubles, the library gives one for each word, and so reads past the record.
    if record.dtype == float and len(record) == n_words - _FRAME_WORDS:
        record = record[: len(record) // 2]
    width = header["numdof"] + header["nfldof"]
    rows = np.where(record == _UNDEFINED, 0, record).reshape(-1, width)
    if len(rows) < len(nodes):  # OUTRES chose some, whose positions follow
        nodes = nodes[results.read_record(start + n_words) - 1]
    return np.sort(nodes), rows[np.argsort(nodes)]


def _shape(file: Path, results: Any, at: int) -> tuple[Array, Array, Array, Array]:
    """The nodes, the components, the global values, and each component's peak in nodal axes."""
    (nodes, stored), names = _stored(results, at), results.result_dof(at)
    values, is_stored = np.zeros((len(nodes), 6)), np.isin(ANSYS_DOFS, names)
    values[:, is_stored] = stored[:, [names.index(dof) for dof in ANSYS_DOFS if dof in names]]
    peaks = np.abs(values).max(axis=0)
    if not np.all(peaks < _LARGEST) or 0 < peaks.max() < _SMALLEST:
        raise FileFormatError(
            f"Mode {at + 1} of {file} peaks at {peaks.max():.3g}, which no shape does. The library "
            "ansys-mapdl-reader misreads some compressed files: solve again with /FCOMP,RST,0."
        )
    order = np.argsort(results.mesh.nnum)
    angles = results.mesh.node_angles[order[np.searchsorted(results.mesh.nnum[order], nodes)]]
    # Ansys turns a node about its own Z, then X, then Y.
    turns = scipy.spatial.transform.Rotation.from_euler("ZXY", angles, degrees=True)
    values = np.hstack([turns.apply(values[:, :3]), turns.apply(values[:, 3:])])
    is_kept = is_stored | (np.abs(values).max(axis=0) > _ROUNDING * peaks.max())
    return nodes, np.flatnonzero(is_kept) + 1, values[:, is_kept], peaks
