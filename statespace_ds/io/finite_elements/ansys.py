"""Ansys's binary files, through ansys-mapdl-reader, and the matrices of a ``.full`` file."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from ...core.base.errors import FileFormatError, InputError, warn
from ..files import damaged, first_bytes, optional, reading
from .matrices import Export, label_of, warn_of_lost_damping

FULL, RESULTS = 4, 12
ANSYS_DOFS = ("UX", "UY", "UZ", "ROTX", "ROTY", "ROTZ")
# The standard header is a record of 100 words, with two more before it and one after.
_HEADER, _HEADER_WORDS = 100, 103
_KIND, _UNITS, _LENGTH = 2, 6, slice(98, 100)
# What /UNITS stores.
_UNIT_SYSTEMS = {
    1: "SI", 2: "cm-g-s", 3: "ft-lbf-s", 4: "in-lbf-s", 5: "SI", 6: "mm-t-s", 7: "um-kg-s",
}  # fmt: skip
# Where the second record of a .full file says what it holds, counted from 0.
_LUMPED, _UNSYMMETRIC, _CONSTRAINT_EQUATIONS, _DAMPING, _DOFS = 10, 13, 20, 28, slice(35, 37)


def _words(file: Path, count: int) -> Any:
    return np.frombuffer(first_bytes(file, 4 * count).ljust(4 * count, b"\0"), "<i4")


def kind_of(file: Path) -> int | None:
    """The number that says which of Ansys's binary files this is; None for any other file."""
    words = _words(file, _HEADER_WORDS)
    return int(words[_KIND]) if words[0] == _HEADER and words[_KIND] > 0 else None


def stated_units(file: Path) -> str | None:
    """The system of units, if the model was given one."""
    return _UNIT_SYSTEMS.get(int(_words(file, _HEADER_WORDS)[_UNITS]))


def library(file: Path, module: str) -> Any:
    """A module of the library, once the length of a file is checked: it reads unchecked."""
    words = _words(file, _HEADER_WORDS)
    needed, size = 4 * int(words[_LENGTH].view("<i8")[0]), file.stat().st_size
    if words[-1] != _HEADER or size < needed:
        stated = f" of {needed:,}" if needed > size else ""
        raise damaged(file, f"is cut short, with {size:,}{stated} bytes")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its plotting, and of its own dependencies
        optional("ansys.mapdl.reader", "ansys", file)  # the package first, as an import does
        return optional(f"ansys.mapdl.reader.{module}", "ansys", file)


def read_full(file: Path, mass: Path | None) -> Export:
    """The assembled matrices of a modal analysis, in the order of the nodes."""
    if mass is not None and not mass.samefile(file):
        raise InputError(f"{file} holds its own mass. Leave out mass=.")
    header = _words(file, 2 * _HEADER_WORDS)[_HEADER_WORDS + 2 :]
    if header[_LUMPED] or header[_UNSYMMETRIC]:
        raise FileFormatError(
            f"{file} has a lumped mass or unsymmetric matrices, which ansys-mapdl-reader cannot "
            "read. Solve with LUMPM,OFF, or write Matrix Market files with *SMAT and *EXPORT."
        )
    with reading(file, "Ansys .full file"):
        full = library(file, "full").FullFile(file)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Missing (mass|stiffness) matrix")
            places, K, M = full.load_km(sort=False)
        # The library counts each node's DOFs from 0, which mistakes a plane frame's ROTZ for UZ.
        start = int(header[_DOFS].copy().view("<i8")[0])
        components = np.abs(full.read_record(start + full.read_record(start, True)[1]))
    if K is None or M is None:
        raise FileFormatError(
            f"{file} lacks the {'stiffness' if K is None else 'mass'}, as after a static analysis. "
            "Take the .full file of a modal analysis."
        )
    if header[_DAMPING]:
        warn_of_lost_damping(file, "a damping matrix")
    if header[_CONSTRAINT_EQUATIONS]:
        warn(
            f"{file} has {header[_CONSTRAINT_EQUATIONS]:,} constraint equations, which are not "
            "read. Compare the frequencies with Ansys's own before you trust the model."
        )
    order = np.lexsort((components, places[:, 0]))
    labels = list(map(label_of, places[order, 0].tolist(), components[order].tolist()))
    M, K = (scipy.sparse.csr_array(matrix)[order][:, order] for matrix in (M, K))
    return Export(M, K, dofs=labels)
