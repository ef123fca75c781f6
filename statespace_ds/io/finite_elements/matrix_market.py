"""Matrix Market files (Boisvert, Pozo and Remington, NIST IR 5935), and Ansys's row mappings."""

import re
from pathlib import Path

import numpy as np

from ...core.base.errors import FileFormatError, warn
from ...numerics.linalg.arrays import Matrix
from ..files import damaged, first_bytes, reading
from .ansys import ANSYS_DOFS
from .matrices import MOST_ROWS_PER_ENTRY, Entries, Export, label_of, mass_beside
from .tables import BOM, first_row, read_rows

# This many empty rows cost no memory to speak of.
_HARMLESS_ROWS = 100_000
_STIFFNESS_TO_MASS = {
    "stiffness": ("mass", "m"),
    "stiff": ("mass",),
    "stif": ("mass",),
    "k": ("m",),
}


def is_matrix_market(file: Path) -> bool:
    """Whether a file starts with the format's banner."""
    return first_bytes(file).removeprefix(BOM).lstrip().lower().startswith(b"%%matrixmarket")


def mass_names(file: Path) -> list[str]:
    """The file's name with any one word for the stiffness changed to one for the mass."""
    names = []
    for word, others in _STIFFNESS_TO_MASS.items():
        for found in re.finditer(word, file.name, re.IGNORECASE):
            old, before, after = found[0], file.name[: found.start()], file.name[found.end() :]
            case = str.upper if old.isupper() else str.title if old.istitle() else str.lower
            names += [before + case(other) + after for other in others]
    return names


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
            labels = [
                label_of(int(node), ANSYS_DOFS.index(dof) + 1)
                if dof in ANSYS_DOFS
                else f"{node}#{dof}"
                for _, node, dof in sorted(table, key=lambda row: int(row[0]))
            ]
    if len(labels) != size:
        raise FileFormatError(
            f"{file} maps {len(labels):,} rows, but the matrices have {size:,}. A vector of nodes "
            "fits only if none is fixed. Give a label for each row as dofs=."
        )
    return labels


def _matrix(file: Path, known: int | None) -> Matrix:
    banner = first_bytes(file).lower().split()[1:5] if is_matrix_market(file) else []
    _, form, field, symmetry = (word.decode("latin-1") for word in (banner + [b""] * 4)[:4])
    if (
        form not in ("coordinate", "array")
        or field not in ("real", "double", "integer")
        or symmetry not in ("general", "symmetric")
    ):
        kind = f"a {form} {field} {symmetry}" if banner else "no"
        raise FileFormatError(
            f"{file} holds {kind} Matrix Market matrix. Export a real one, general or symmetric. "
            "Of a complex stiffness export the real part, and give to_ss() the loss_factor=."
        )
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
        raise damaged(file, f"claims {size:,} rows, for only {count[0]:,} entries")
    if form == "array":
        pairs = np.triu_indices(size) if symmetry == "symmetric" else np.indices((size, size))
        table = [pairs[1].ravel() + 1, pairs[0].ravel() + 1, *table]
    return Entries(str(file), *table).matrix(size)
