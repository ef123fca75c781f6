"""Normal modes from Nastran's OP2 files, whose records pyYeti reads.

The tables are LAMA, with the generalised masses, and OUG, with the eigenvectors. In each, a
record that says what follows alternates with one of data.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.base.errors import FileFormatError, warn
from ...core.base.labels import listing
from ...numerics.linalg.arrays import Array
from ..files import damaged, first_bytes, optional, reading
from ..finite_elements.unit_systems import UnitSystem
from .mode import Mode, Nodes, normal_mode

_VECTOR_TABLES = ("OUG", "BOUG", "OPHIG", "BOPHIG")
_REAL_EIGENVALUES, _MOTIONS, _GRID = 2, (1, 7), 1
# The words of a mode in LAMA, and of a point in OUG.
_MODE_WORDS, _POINT_WORDS = 7, 8
_COMPONENTS = (1, 2, 3, 4, 5, 6)


def word_type(file: Path) -> str | None:
    """The type of an OP2 file's integers, such as "<i4"; None for any other file."""
    start = first_bytes(file, 16)
    for size in (4, 8):
        for order, name in (("<", "little"), (">", "big")):
            mark = size.to_bytes(4, name)  # type: ignore[arg-type]
            if start[:4] == start[4 + size : 8 + size] == mark:
                return f"{order}i{size}"
    return None


def read_op2(file: Path, wanted: Nodes, system: UnitSystem) -> list[Mode]:
    """The modes of the file's last solution."""
    integer = word_type(file) or "<i4"
    real = integer.replace("i", "f")
    _require_closing(file, integer)
    library = optional("pyyeti.nastran.op2", "nastran", file)
    masses: dict[tuple[int, float], float] = {}
    # Superelements each have a table of their own for the same mode.
    pieces: dict[tuple[int, int, float], list[Mode]] = {}
    with reading(file, "OP2 file"), library.OP2(str(file)) as op2:
        for _, data in _records(op2, ("LAMA",), integer):
            rows = data.reshape(-1, _MODE_WORDS)
            for number, row in zip(rows[:, 0].tolist(), rows.view(real).tolist(), strict=True):
                masses[number, row[2]] = row[5]
        for head, data in _records(op2, _VECTOR_TABLES, integer):
            approach, table, _, subcase, number = head[:5].tolist()
            if approach // 10 != _REAL_EIGENVALUES or table not in _MOTIONS:
                continue
            eigenvalue, points = float(head.view(real)[5]), data.reshape(-1, _POINT_WORDS)
            points = points[points[:, 1] == _GRID]
            hertz = np.sign(eigenvalue) * np.sqrt(abs(eigenvalue)) / (2 * np.pi)
            mass, nodes = masses.get((number, eigenvalue), 0.0), points[:, 0] // 10
            values = points.view(real)[:, 2:]
            mode = normal_mode(str(file), hertz, mass, nodes, _COMPONENTS, values, wanted, system)
            pieces.setdefault((subcase, number, eigenvalue), []).append(mode)
        if not pieces:
            raise FileFormatError(
                f"{file} holds no normal modes, only the tables {listing(dict.fromkeys(op2.names))}"
                ". Run SOL 103 with DISPLACEMENT(PLOT)=ALL and PARAM,POST,-1."
            )
    # Subcases may share a solution. Another one shows as another eigenvalue for the same number.
    solution: dict[tuple[int, float], list[Mode]] = {}
    for (_, number, eigenvalue), own in pieces.items():
        if any(number == other and eigenvalue != value for other, value in solution):
            solution = {}
        solution.setdefault((number, eigenvalue), []).extend(own)
    if len(solution) < len({key[1:] for key in pieces}):
        warn(
            f"{file} holds the modes of several subcases or superelements, and only the last "
            f"{len(solution)} are read. For the others, write a file with only those."
        )
    return list(map(_joined, solution.values()))


def _require_closing(file: Path, integer: str) -> None:
    """A whole file ends with the key zero; the library takes any end for the proper one."""
    size = np.dtype(integer).itemsize
    closing = first_bytes(file, 4) + bytes(size) + first_bytes(file, 4)
    with file.open("rb") as stream:
        stream.seek(max(0, file.stat().st_size - len(closing)))
        if stream.read() != closing:
            raise damaged(file, "is cut short: its last table has no end")


def _records(op2: Any, names: tuple[str, ...], integer: str) -> Iterator[tuple[Array, Array]]:
    """Each describing record with its data, in the tables whose names start so."""
    for table in op2.dblist:
        if table.name.startswith(names) and not table.dbtype:
            op2.set_position(table.start)
            op2.rdop2nt()
            while (head := op2.rdop2record("bytes")) and (data := op2.rdop2record("bytes")):
                yield np.frombuffer(head, integer), np.frombuffer(data, integer)


def _joined(pieces: list[Mode]) -> Mode:
    if len(pieces) == 1:
        return pieces[0]
    values = dict(pair for mode in pieces for pair in zip(mode.labels, mode.shape, strict=True))
    return pieces[0]._replace(labels=tuple(values), shape=np.array(list(values.values())))
