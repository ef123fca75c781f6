"""Nastran's matrices and Craig-Bampton superelements, from punch and OP4 files."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import scipy

from ...core.base.errors import FileFormatError, warn
from ...core.base.labels import listing
from ...numerics.linalg.arrays import Array, Matrix
from .bulk_data import BulkData
from .matrices import PER_NODE, Export, keys_of, labels_of, require_whole, warn_of_lost_damping
from .op4 import is_op4, read_op4
from .siblings import beside, mass_beside, mass_names

# The set of DOFs in a matrix's name, from the most reduced to the whole model.
_SETS = ("XX", "AAX", "AA", "JJ", "GG", "HH")
_KINDS = {"K": "stiffness", "M": "mass"}
_OTHER_NAMES = {"K": r"K(?!4).*|STIF.*", "M": r"M(?!UG|E[FS]|QG).*"}
# Of a matrix's largest entry: condensation leaves its two triangles this far apart at most.
_ROUNDING = 1e-9


def read_nastran(file: Path, mass: Path | None, is_labelled: bool) -> Export:
    """The matrices of an OP4 or punch file, with what the other of the two adds."""
    if is_op4(file):
        punches = beside(file, [f"{file.stem}.pch"])
        return _from_op4(file, mass, BulkData(punches[0]) if punches and not is_labelled else None)
    bulk = BulkData(file)
    if bulk.forms:
        return _from_dmig(bulk, mass)
    if bulk.external and (found := beside(file, [f"{file.stem}.op4"])):
        return _from_op4(found[0], mass, bulk)
    raise FileFormatError(
        f"{file} holds no DMIG matrices, and no superelement whose {file.stem}.op4 is beside it. "
        "Punch the matrices with PARAM,EXTOUT,DMIGPCH or with EXTSEOUT."
    )


def _find(kind: str, names: Collection[str]) -> str | None:
    """The name of the stiffness or the mass: Nastran's own, or the only one that fits."""
    own = (name for each in _SETS for name in names if re.fullmatch(rf"{kind}{each}\d*", name))
    others = [name for name in names if re.fullmatch(_OTHER_NAMES[kind], name)]
    return next(own, others[0] if len(others) == 1 else None)


def _require(kind: str, names: Collection[str], file: Path) -> str:
    """As ``_find``; a file's only matrix may have any name but that of the other kind."""
    name = _find(kind, names)
    if name is None and len(names) == 1 and not any(_find(other, names) for other in _KINDS):
        return next(iter(names))
    if name is None:
        raise FileFormatError(
            f"{file} has no matrix that is clearly the {_KINDS[kind]}, among {listing(names)}. "
            f"If it is cut short, export it again. Call that matrix {kind}AA, or give the "
            "stiffness's file first and the mass's as mass=."
        )
    return name


def _chosen(
    file: Path, mass: Path | None, squares: Callable[[Path], list[str]]
) -> list[tuple[Path, str]]:
    """The file and name of K, M and any viscous damping, among square matrices other than zero."""
    names = squares(file)
    stiffness = _require("K", names, file)
    if mass is None and not _find("M", names) and beside(file, mass_names(file)):
        mass = mass_beside(file, mass_names(file))
    mass = mass or file
    chosen = [(file, stiffness), (mass, _require("M", squares(mass), mass))]
    if chosen[0] == chosen[1]:
        raise FileFormatError(f"{file} holds only {stiffness}. Name the mass's file with mass=.")
    ending = re.escape(stiffness[1:].rstrip("0123456789")) + r"\d*"
    for name in filter(re.compile(f"K4{ending}").fullmatch, names):
        warn_of_lost_damping(file, f"the structural damping {name}")
    return chosen + [(file, name) for name in names if re.fullmatch(f"B{ending}", name)][:1]


def _from_dmig(bulk: BulkData, mass: Path | None) -> Export:
    read = cache(lambda file: bulk if file == bulk.file else BulkData(file))
    chosen = _chosen(bulk.file, mass, lambda file: read(file).squares)
    keys = keys_of(*(read(file).matrices[name] for file, name in chosen))
    matrices = []
    for file, name in chosen:
        if name in read(file).complex_names:
            raise _complex(file, name)
        entries = read(file).matrices[name].numbered(keys)
        if name == list(read(file).forms)[-1] and (file, name) in chosen[:2]:
            require_whole(entries, len(keys))
        matrices.append(entries.matrix(len(keys)))
    K, M, *C = matrices
    export = Export(M, K, C[0] if C else None, labels_of(keys))
    if "MUG1" not in bulk.matrices or not bulk.recovered:
        return export
    return _with_punched_recovery(export, bulk, keys)


def _with_punched_recovery(export: Export, bulk: BulkData, keys: Array) -> Export:
    """Add MUG1 from a DMIG that counts its rows and its columns as scalar points."""
    _, rows, columns, values = bulk.matrices["MUG1"]
    order = np.array(bulk.external or keys)
    if (
        (rows % PER_NODE).any()
        or (columns % PER_NODE).any()
        or columns.max() // PER_NODE > len(order)
    ):
        warn(
            f"The recovery matrix MUG1 in {bulk.file} is not numbered by row and column, so the "
            "inner nodes are left out. To get them, write the superelement with MATOP4."
        )
        return export
    loaded = order[columns // PER_NODE - 1]
    used = np.isin(loaded, keys)
    places = (rows[used] // PER_NODE - 1, np.searchsorted(keys, loaded[used]))
    shape = (max(rows.max() // PER_NODE, max(bulk.recovered) + 1), len(keys))
    recovery = scipy.sparse.csr_array((values[used], places), shape)
    return _with_recovery(export, recovery, bulk, keys.tolist())


def _from_op4(file: Path, mass: Path | None, bulk: BulkData | None) -> Export:
    read = cache(_by_name)
    chosen = _chosen(file, mass, lambda own: [n for n, m in read(own).items() if _is_square(m)])
    K, M, *C = (read(own)[name] for own, name in chosen)
    if any(each.dtype.kind == "c" and each.imag.count_nonzero() for each in (K, M)):
        raise _complex(file, "The stiffness or the mass")
    export = Export(_upper(M.real), _upper(K.real), C[0] if C else None)
    if bulk is None:
        return export
    if not bulk.external:
        warn(
            f"The DOFs are numbered from 0, since {bulk.file} has no EXTRN entry. If it is cut "
            "short, export it again."
        )
        return export
    if len(bulk.external) != K.shape[0]:
        raise FileFormatError(
            f"EXTRN in {bulk.file} lists {len(bulk.external):,} DOFs, but the stiffness in "
            f"{file} has {K.shape[0]:,}. One is cut short, or they are from different runs: "
            "export them again."
        )
    export = export._replace(dofs=labels_of(np.array(bulk.external)))
    recovery = read(file).get("MUG1")
    if not bulk.recovered and (recovery is None or not recovery.nnz):
        return export
    return _with_recovery(export, recovery, bulk, bulk.external)


def _upper(matrix: Matrix) -> Matrix:
    """One triangle of a matrix that is symmetric as a whole.

    The boundary stiffness of a superelement that is held at one node is all rounding, and not
    symmetric against its own size.
    """
    is_symmetric = abs(matrix - matrix.T).max() <= _ROUNDING * abs(matrix).max()
    return scipy.sparse.triu(matrix, format="csr") if is_symmetric else matrix


def _by_name(file: Path) -> dict[str, Matrix]:
    matrices: dict[str, Matrix] = {}
    for name, matrix in read_op4(file):
        matrix.eliminate_zeros()
        if name in matrices and any(_find(kind, [name]) for kind in _KINDS) and matrix.nnz:
            raise FileFormatError(
                f"{file} holds {name} twice, as for several superelements. Write each part to a "
                "file of its own."
            )
        matrices.setdefault(name, matrix)
    return matrices


def _with_recovery(
    export: Export, recovery: Matrix | None, bulk: BulkData, keys: Sequence[int]
) -> Export:
    """Add the motions inside a superelement: the rows of MUG1, which the table TUG1 names."""
    if (
        recovery is None
        or recovery.shape[1] != len(keys)
        or not 0 <= max(bulk.recovered, default=-1) < recovery.shape[0]
    ):
        raise FileFormatError(
            f"The table TUG1 in {bulk.file} and the recovery matrix MUG1 do not fit, or one is "
            "missing. A file is cut short, or they are from different runs: export them again."
        )
    boundary = {key: column for column, key in enumerate(keys)}
    own = np.array([(row, boundary[key]) for row, key in bulk.recovered.items() if key in boundary])
    if own.size and not np.allclose(recovery[own[:, 0]][:, own[:, 1]].diagonal(), 1):
        raise FileFormatError(
            f"MUG1 does not give back the boundary's own motions, in the order that {bulk.file} "
            "lists them. The files are from different runs, or edited: export them again."
        )
    rows = {key: row for row, key in bulk.recovered.items() if key not in boundary}
    if not rows:
        return export
    labels = labels_of(np.array(list(rows)))
    return export._replace(recovery=recovery[list(rows.values())], recovered=labels)


def _is_square(matrix: Matrix) -> bool:
    return matrix.shape[0] == matrix.shape[1] and matrix.nnz > 0


def _complex(file: Path, name: str) -> FileFormatError:
    return FileFormatError(
        f"{name} in {file} is complex. Export real matrices, and give to_ss() the loss_factor=."
    )
