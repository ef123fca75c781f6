"""Abaqus's ``.mtx`` from ``*MATRIX OUTPUT``, with ``FORMAT=MATRIX INPUT`` or ``COORDINATE``."""

import re
from pathlib import Path

from ...core.base.errors import FileFormatError
from ...core.parts.matrices import fixed_dofs
from .matrices import Export, keys_of, labels_of, require_whole, warn_of_lost_damping
from .siblings import beside, mass_beside, mass_names
from .tables import MOST_ROWS_PER_ENTRY, first_row, read_entries

_ROW = re.compile(
    rb"\s*(-?\d+(?:\s*,\s*|\s+)){2}((?:-?\d+(?:\s*,\s*|\s+)){2})?[-+.\d][-+.\dEeDd]*\s*"
)


def is_table(file: Path) -> bool:
    """Whether the first line is an entry in either form."""
    return bool(_ROW.fullmatch(first_row(file)[1]))


def read_abaqus(file: Path, mass: Path | None) -> Export:
    """``job_STIF1.mtx`` with ``job_MASS1.mtx``, and ``job_DMPV1.mtx`` if it is there."""
    mass = mass or mass_beside(file, [*_renamed(file, "MASS"), *mass_names(file)])
    for structural in beside(file, _renamed(file, "DMPS")):
        warn_of_lost_damping(structural, "structural damping")
    files = [file, mass, *beside(file, _renamed(file, "DMPV"))]
    forms = [_has_labels(each) for each in files]
    if len(set(forms)) > 1:
        raise FileFormatError(
            f"{file} and {files[forms.index(not forms[0])]} are in different forms. Export all the "
            "matrices with the same FORMAT."
        )
    tables, labels = [read_entries(each, by_node=forms[0]) for each in files], None
    if forms[0]:
        keys = keys_of(*tables)
        tables = [table.numbered(keys) for table in tables]
        size, labels = len(keys), labels_of(keys)
    else:
        size = max(int(side.max()) for table in tables for side in table[1:3])
        size = min(size, MOST_ROWS_PER_ENTRY * sum(len(table.values) for table in tables))
    K, M, *C = (table.matrix(size) for table in tables)
    require_whole(tables[0], size)
    require_whole(tables[1], size, exempt=fixed_dofs(K))
    return Export(M, K, C[0] if C else None, labels)


def _renamed(file: Path, kind: str) -> list[str]:
    parts = re.fullmatch(r"(.*)STIF(\d*\.\w+)", file.name, re.IGNORECASE)
    return [f"{parts[1]}{kind}{parts[2]}"] if parts else []


def _has_labels(file: Path) -> bool:
    if not (row := _ROW.fullmatch(first_row(file)[1])):
        raise FileFormatError(
            f"{file} does not start with an entry of a matrix, as Abaqus writes them. Export the "
            "stiffness and the mass in the same form."
        )
    return bool(row[2])
