"""``read_fe``. The code for the formats is imported on first use."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ...core.base.errors import FileFormatError, InputError, warn
from ...core.base.labels import as_labels, is_rotation
from ...core.parts.fe_model import FEModel
from ...core.parts.matrices import require_same_size
from ...numerics.linalg.arrays import Array, Matrix
from ...numerics.parts.rounding import FEWEST_DIGITS, MOST_DIGITS, printed_digits
from ..files import PathLike, existing_file, first_bytes, naming
from .matrices import Export
from .unit_systems import UnitSystem, as_unit_system

_MANTISSA = re.compile(rb"[1-9]\.\d+(?=[EeDd][-+])")
# The bytes to look at: comments and a mesh may come before the first matrix of a punch file.
_START = 2**20
_PUNCH = re.compile(rb"(?im)^(DMIG|EXTRN|BEGIN +(SUPER|BULK))\b")
_PUNCH_SUFFIXES = (".pch", ".dmig", ".bdf", ".nas", ".blk")
# A row of K sums to zero, to this share of its terms, if all its DOFs are free translations.
_BALANCED = 1e-4
# A third of a plane frame's rows are rotations; few of a solid's lie next to a support.
_ROTATION_SHARE = 0.3


def read_fe(
    path: PathLike,
    *,
    units: str,
    mass: PathLike | None = None,
    dofs: PathLike | Iterable[str] | None = None,
) -> FEModel:
    """Read the matrices of a part from CalculiX, Abaqus, Nastran, Ansys or Matrix Market files.

    Parameters
    ----------
    path : str or path
        The file with the stiffness, or with everything: CalculiX ``.sti``, Abaqus ``.mtx``,
        Nastran punch or OP4, Ansys ``.full``, or Matrix Market. The mass and the labels are found
        beside it, under the program's own names.
    units : str
        The model's units, which no such file states: ``"SI"``, or a length, a mass or force, and
        a time, as in ``"mm-t-s"``, ``"mm-kg-ms"`` and ``"in-lbf-s"``.
    mass : str or path, optional
        The file with the mass, if it has another name.
    dofs : sequence of str, or path, optional
        For files without labels: a label for each row, or the mapping file of an Ansys export.

    Returns
    -------
    FEModel
        In SI units, with both triangles and without the fixed DOFs. Its ``to_ss`` gives the model.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for suffix, text in dict(sti="1 1 50.0", mas="1 1 0.002", dof="7.3").items():
    ...         _ = pathlib.Path(folder, f"part.{suffix}").write_text(text)
    ...     part = read_fe(f"{folder}/part.sti", units="mm-t-s")
    >>> part.dofs, part.M.toarray(), part.K.toarray()
    (('7Z+',), array([[2.]]), array([[50000.]]))
    """
    system, file = as_unit_system(units), existing_file(path)
    mass = None if mass is None else existing_file(mass)
    with naming(file):
        export = _read(file, mass, dofs is not None)
        require_same_size(export.M, export.C, export.K)
    if np.array_equal(export.M.data, export.K.data) and mass is not None and mass.samefile(file):
        raise InputError(f"mass is {mass}, whose one matrix is the stiffness too. Name another.")
    if dofs is not None:
        if export.dofs is not None:
            raise InputError(f"{file} has labels of its own. Leave out dofs=.")
        size = export.K.shape[0]
        if isinstance(dofs, str | os.PathLike):
            from .matrix_market import read_mapping

            dofs = read_mapping(existing_file(dofs), size)
        export = export._replace(dofs=as_labels("dofs", dofs, size))
    digits = printed_digits(export.K) or _digits_shown(file)
    system = system._replace(mass=system.mass * export.n_sectors)
    M, K, C, labels, recovery, recovered, _ = _in_si(export, system)
    del export
    with naming(file):
        part = FEModel(
            M, K, C=C, dofs=labels, recovery=recovery, recovered=recovered, digits=digits
        )
    if labels is None and system.length != 1 and _seems_to_turn(part.K):
        warn(
            f"{file} has no labels, so every DOF was converted as a translation, but K seems to "
            "have rotations. Frequencies and FRFs between translations are right. For FRFs at "
            "rotations, give a label for each row as dofs=."
        )
    return part


def _read(file: Path, mass: Path | None, is_labelled: bool) -> Export:
    """By what the file holds, since programs and users name them in many ways."""
    from . import abaqus, ansys, calculix, matrix_market, nastran, op4

    start = first_bytes(file, _START)
    if ansys.kind_of(file) == ansys.FULL:
        return ansys.read_full(file, mass)
    if matrix_market.is_matrix_market(file):
        return matrix_market.read_matrix_market(file, mass, is_labelled)
    is_table = abaqus.is_table(file)
    if file.suffix.lower() in calculix.SUFFIXES and (is_table or file.suffix.lower() == ".dof"):
        return calculix.read_calculix(file, mass, is_labelled)
    if op4.is_op4(file) or _PUNCH.search(start) or file.suffix.lower() in _PUNCH_SUFFIXES:
        return nastran.read_nastran(file, mass, is_labelled)
    if is_table:
        return abaqus.read_abaqus(file, mass)
    remedy = (
        "Give a CalculiX .sti, an Abaqus .mtx, a Nastran punch or OP4 file, an Ansys .full, or a "
        "Matrix Market file. For the modes in an OP2, RST or UFF file, use read_modes."
    )
    if re.search(rb"(?im)^\*USER ELEMENT", start):
        remedy = "Export assembled matrices, with *MATRIX GENERATE and *MATRIX OUTPUT."
    raise FileFormatError(
        f"{file} starts with {start[:24].decode('latin-1')!r}, which is not how a file of "
        f"finite-element matrices does. {remedy}"
    )


def _digits_shown(file: Path) -> int:
    """Those of a fixed format, for a mesh so regular that its few values give no evidence.

    Whatever a file's precision, the program's own sums leave no more than the most digits right.
    """
    widths = {len(number) - 1 for number in _MANTISSA.findall(first_bytes(file, _START))}
    width = widths.pop() if len(widths) == 1 else 0
    return width if FEWEST_DIGITS <= width < MOST_DIGITS else MOST_DIGITS


def _in_si(export: Export, system: UnitSystem) -> Export:
    """Scale each DOF from its length or angle, so that the energies stay what they are."""
    if system == UnitSystem():
        return export

    def sizes(labels: Any) -> Array:
        return np.where([is_rotation(label) for label in labels], 1.0, system.length)

    own = sizes(export.dofs) if export.dofs else np.full(export.K.shape[0], system.length)
    M, C, K = (
        None if matrix is None else _scaled(matrix, system.inertia / system.time**order / own, own)
        for order, matrix in enumerate((export.M, export.C, export.K))
    )
    recovery = export.recovery
    if recovery is not None:
        recovery = _scaled(recovery, sizes(export.recovered), own)
    return export._replace(M=M, C=C, K=K, recovery=recovery)


def _scaled(matrix: Matrix, times_rows: Array, over_columns: Array) -> Matrix:
    factors = np.repeat(times_rows, np.diff(matrix.indptr)) / over_columns[matrix.indices]
    parts = (matrix.data * factors, matrix.indices, matrix.indptr)
    return scipy.sparse.csr_array(parts, matrix.shape)


def _seems_to_turn(K: Matrix) -> bool:
    """Whether moving every DOF by one strains much of a part that is more than springs."""
    strained = np.abs(K.sum(axis=1)) > _BALANCED * abs(K).sum(axis=1)
    return bool(strained.mean() > _ROTATION_SHARE and (K.data > 0).sum() > K.shape[0])
