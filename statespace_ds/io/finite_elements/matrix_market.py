"""Matrix Market files (Boisvert, Pozo and Remington, NIST IR 5935), and Ansys's row mappings."""

import re
from pathlib import Path

import numpy as np

from ...core.base.errors import FileFormatError, warn
from ...core.base.labels import AXES
from ...numerics.linalg.arrays import Matrix
from ..files import damaged, first_bytes, reading
from .ansys import ANSYS_DOFS
from .matrices import Entries, Export, label_of
from .siblings import mass_beside, mass_names
from .tables import BOM, MOST_ROWS_PER_ENTRY, first_row, read_rows

# This many empty rows cost no memory to speak of.
_HARMLESS_ROWS = 100_000


def is_matrix_market(file: Path) -> bool:
    """Whether a file starts with the format's banner."""
    return first_bytes(file).removeprefix(BOM).lstrip().lower().startswith(b"%%matrixmarket")


def read_matrix_market(file: Path, mass: Path | None, is_labelled: bool) -> Export:
    """Two matrices, with the labels of a mapping file that lies beside them."""
    K = _matrix(file, None)
    M = _matrix(mass or mass_beside(file, mass_names(file)), K.shape[0])
    stem = re.split("stif", file.stem.casefold())[0]
    mappings = [
        other
        for other in file.parent.iterdir()
        if "mapping" in other.name.casefold()
        and (other.stem == file.stem or (stem and other.name.casefold().startswith(stem)))
    ]
    mappings = [other for other in mappings if other.stem == file.stem] or mappings
    if is_labelled or len(mappings) != 1:
        return Export(M, K)
    try:
        return Export(M, K, dofs=read_mapping(mappings[0], K.shape[0]))
    except FileFormatError as error:
        warn(f"The DOFs are numbered from 0, since {error}")
        return Export(M, K)


def read_mapping(file: Path, size: int) -> list[str]:
    """The rows' labels, from a vector of nodes, or Ansys's table of equation, node and DOF."""
    with reading(file, "mapping of rows to nodes"):
        if is_matrix_market(file):
            nodes = read_rows(file, 0, 1)[0].astype(int).tolist()
            width = 6 if size == 6 * len(nodes) else 3
            labels = [label_of(node, at + 1) for node in nodes for at in range(width)]
        else:
            table = re.findall(
                r"(?m)^\s*(\d+)\s+(\d+)\s+(ROT[XYZ]|U[XYZ]|[A-Z]{4})\s*$", file.read_text("latin-1")
            )
            axes = dict(zip(ANSYS_DOFS, AXES, strict=True))
            rows = [(int(node), dof) for _, node, dof in sorted(table, key=lambda row: int(row[0]))]
            labels = [f"{n}{axes[dof]}+" if dof in axes else f"{n}#{dof}" for n, dof in rows]
    if len(labels) != size:
        raise FileFormatError(
            f"{file} maps {len(labels):,} rows, but the matrices have {size:,}. A vector of nodes "
            "fits only if none is fixed. Give a label for each row as dofs=."
        )
    return labels


def _matrix(file: Path, known: int | None) -> Matrix:
    banner = first_bytes(file).decode("latin-1").lower().split()[2:5]
    kind = f"a {' '.join(banner)}" if is_matrix_market(file) else "no"
    if not re.fullmatch("a (coordinate|array) (real|double|integer) (general|symmetric)", kind):
        raise FileFormatError(
            f"{file} holds {kind} Matrix Market matrix. Export a real one, general or symmetric. "
            "Of a complex stiffness export the real part, and give to_ss() the loss_factor=."
        )
    form, _, symmetry = banner
    with reading(file, "Matrix Market file"):
        size, columns, *count = map(int, first_row(file)[1].split())
        if size != columns or size < 1:
            raise FileFormatError(f"{file} is {size} by {columns}. Give a square matrix.")
        table = read_rows(file, 2 if form == "coordinate" else 0, 1)
        if form == "array":
            count = [size * (size + 1) // 2 if symmetry == "symmetric" else size**2]
        if len(table[-1]) != count[0]:
            raise damaged(file, f"has {len(table[-1]):,} entries, but its header says {count[0]:,}")
    if size > max(known or MOST_ROWS_PER_ENTRY * count[0], _HARMLESS_ROWS):
        raise damaged(file, f"claims {size:,} rows, for only {count[0]:,} value(s)")
    if form == "array":
        pairs = np.triu_indices(size) if symmetry == "symmetric" else np.indices((size, size))
        table = [pairs[1].ravel() + 1, pairs[0].ravel() + 1, *table]
    return Entries(str(file), *table).matrix(size)
