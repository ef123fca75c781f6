"""Text files with one entry of a matrix on each line."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from ...core.base.errors import FileFormatError
from ...numerics.linalg.arrays import Array
from ..files import damaged, first_bytes
from ..formats.text import cut_number, is_number
from .matrices import PER_NODE, Entries

# Matrix Market, Abaqus and Python start comments with these.
_COMMENTS = (b"%", b"*", b"#")
# Enough for any header, and for the last lines.
_HEAD, _TAIL = 65536, 4096
# Beyond this many rows for each entry, the numbers are not those of rows.
MOST_ROWS_PER_ENTRY = 100
BOM = b"\xef\xbb\xbf"


def first_row(file: Path) -> tuple[int, bytes]:
    """The first line that is neither blank nor a comment, and the number of lines before it."""
    lines = enumerate(first_bytes(file, _HEAD).removeprefix(BOM).splitlines())
    rows = ((at, line) for at, line in lines if line.strip()[:1] not in (b"", *_COMMENTS))
    return next(rows, (0, b""))


def read_rows(file: Path, n_integers: int, n_headers: int = 0) -> list[Array]:
    """The columns of lines that hold some integers and then one real number."""
    skip, row = first_row(file)
    skip, separator = skip + n_headers, "," if b"," in row else None
    _require_whole_last_number(file, skip)
    kinds = np.dtype([*(("", np.int32),) * n_integers, ("", float)])

    def load(source: Path | io.BytesIO, comments: str | None) -> list[Array]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*contained no data")
            # NumPy 2.0 would cut 1.5 down to an integer, with only this warning.
            warnings.simplefilter("error", DeprecationWarning)
            table = np.loadtxt(
                source, kinds, comments, separator, skiprows=skip, ndmin=1, encoding="latin-1"
            )
        return [table[name] for name in kinds.names or ()]

    try:
        return load(file, None)
    except (ValueError, DeprecationWarning):
        # The slower way, for Fortran's exponents, later comments and the marks of editors.
        text = file.read_bytes().removeprefix(BOM).translate(bytes.maketrans(b"Dd%#\x1a", b"ee** "))
    try:
        return load(io.BytesIO(re.sub(rb"(?m)^[ \t]+", b"", text)), "*")
    except (ValueError, DeprecationWarning) as error:
        cause = str(error).split("; use `usecols`")[0].rstrip(".")
        raise damaged(file, f"has a line that is not {n_integers + 1} numbers ({cause})") from None


def read_entries(file: Path, by_node: bool = False) -> Entries:
    """Lines of a row, a column and a value; ``by_node``, each of the two is a node and a DOF."""
    *places, values = read_rows(file, 4 if by_node else 2)
    if by_node:
        places = [places[at].astype(np.int64) * PER_NODE + places[at + 1] for at in (0, 2)]
    return Entries(str(file), places[0], places[1], values.copy() if by_node else values)


def _require_whole_last_number(file: Path, skip: int) -> None:
    with file.open("rb") as stream:
        start = stream.seek(max(0, file.stat().st_size - _TAIL))
        tail = stream.read().decode("latin-1")
    rows = [line.replace(",", " ").split() for line in tail.splitlines()[1 if start else skip :]]
    column = [row[-1] for row in rows if row and is_number(row[-1])]
    if column and tail.endswith(column[-1]) and (cause := cut_number(column)):
        raise FileFormatError(f"{file} {cause}")
