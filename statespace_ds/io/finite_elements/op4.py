"""Nastran's OUTPUT4 files: text by our own reader, and binary by pyYeti's."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy

from ...numerics.linalg.arrays import Matrix
from ..files import first_bytes, optional, reading
from .bulk_data import real

# A binary file starts with the length of a matrix's header, in words of 4 or of 8 bytes.
_BINARY_STARTS = [size.to_bytes(4, order) for size in (24, 48) for order in ("little", "big")]
_HEADER = re.compile(
    r"(?P<sizes>[ \d]{7}\d[- \d]{7}\d|[ \d]{15}\d[- \d]{15}\d) {7}\d {7}(?P<type>[1-4])"
    r"(?P<name>.{0,8}).*"
)
# A minus sign may fill the blank between two numbers, and an exponent of three digits has no E.
_NUMBER = re.compile(r"[-+]?\d*\.\d+(?:[EDed][-+]\d\d+|[-+]\d{3})")
_INTEGER = 8
# Below this many rows, a sparse column packs a string's first row and its length into one word.
_PACKED = 65536


def is_op4(file: Path) -> bool:
    """Whether a file starts with the header of a matrix."""
    start = first_bytes(file)
    line = start.decode("latin-1").splitlines()[0]
    return start[:4] in _BINARY_STARTS or bool(_HEADER.fullmatch(line))


def read_op4(file: Path) -> list[tuple[str, Matrix]]:
    """The name and the CSR array of each matrix."""
    if first_bytes(file, 4) not in _BINARY_STARTS:
        with reading(file, "OP4 file"), file.open(encoding="latin-1") as stream:
            lines = (line.rstrip() for line in stream if line.strip())
            return [_text_matrix(header, lines) for header in lines]
    op4 = optional("pyyeti.nastran.op4", "nastran", file)
    with reading(file, "OP4 file"), warnings.catch_warnings():
        warnings.filterwarnings("error", "Premature end-of-file")
        names, matrices, _, _ = op4.load(str(file), into="list", sparse=True)
    return [
        (name.upper(), scipy.sparse.csr_array(each))
        for name, each in zip(names, matrices, strict=True)
    ]


def _text_matrix(header: str, lines: Iterator[str]) -> tuple[str, Matrix]:
    """Columns of strings of numbers, until one beyond the last column."""
    found = _HEADER.fullmatch(header)
    if not found:
        raise ValueError(f"{header[:40]!r} is not the header of a matrix")
    sizes = found["sizes"]
    n_columns, n_rows = int(sizes[: len(sizes) // 2]), abs(int(sizes[len(sizes) // 2 :]))
    strings: list[tuple[int, int, list[float]]] = []
    column = 0
    for line in lines:
        if "." in line:
            numbers = _NUMBER.findall(line)
            if "".join(numbers) != line.replace(" ", ""):
                raise ValueError(f"the line {line!r} is not whole numbers")
            if column > n_columns:
                break
            strings[-1][2].extend(map(real, numbers))
            continue
        if len(line) > 2 * _INTEGER:  # a column, its first row if it is dense, and its length
            column, row = int(line[:_INTEGER]), int(line[_INTEGER : 2 * _INTEGER])
        elif len(line) == 2 * _INTEGER:  # a string's length and its first row
            row = int(line[_INTEGER:])
        else:
            row = int(line) % _PACKED
        strings.append((column - 1, row - 1, []))
    else:
        raise ValueError(f"{found['name'].strip()} has no end")
    kind = complex if int(found["type"]) > 2 else float
    parts = [(column, row, np.array(numbers).view(kind)) for column, row, numbers in strings]
    rows = np.concatenate([row + np.arange(len(numbers)) for _, row, numbers in parts])
    columns = np.concatenate([np.full(len(numbers), column) for column, _, numbers in parts])
    values = np.concatenate([numbers for _, _, numbers in parts])
    matrix = scipy.sparse.csr_array((values, (rows, columns)), (n_rows, n_columns))
    return found["name"].strip().upper(), matrix
