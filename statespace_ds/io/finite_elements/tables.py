"""Text files with one entry of a matrix on each line."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from ...numerics.linalg.arrays import Array
from ..files import damaged, first_bytes
from .matrices import Entries

# Matrix Market, Abaqus and Python start comments with these.
_COMMENTS = (b"%", b"*", b"#")
# Enough for any header, and for the last two lines.
_HEAD, _TAIL = 65536, 400
BOM = b"\xef\xbb\xbf"


def first_row(file: Path) -> tuple[int, bytes]:
    """The first line that is neither blank nor a comment, and the number of lines before it."""
    lines = enumerate(first_bytes(file, _HEAD).removeprefix(BOM).splitlines())
    rows = ((at, line) for at, line in lines if line.strip()[:1] not in (b"", *_COMMENTS))
    return next(rows, (0, b""))


def read_rows(file: Path, n_integers: int, skip: int, separator: str | None = None) -> list[Array]:
    """The columns of lines that hold some integers and then one real number."""
    require_whole_last_number(file)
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


def read_triplets(file: Path) -> Entries:
    """Lines of a row, a column and a value."""
    skip, row = first_row(file)
    return Entries(str(file), *read_rows(file, 2, skip, "," if b"," in row else None))


def require_whole_last_number(file: Path) -> None:
    """Refuse a file that stops within its last number, which would still read as a number."""
    with file.open("rb") as stream:
        stream.seek(max(0, file.stat().st_size - _TAIL))
        tail = stream.read()
    lines = tail.splitlines()
    if tail[-1:].isspace() or len(lines) < 3:
        return
    # Programs print every number alike, with an exponent of at least two digits.
    *before, last = (re.search(rb"\d[eEdD][-+]\d\d+\s*$", line) for line in lines[-3:])
    if all(before) and not last:
        raise damaged(file, f"is cut short, in the line {lines[-1].decode('latin-1').strip()!r}")
