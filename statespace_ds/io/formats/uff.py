"""The Universal File Format: its datasets, its Fortran numbers and its units."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, filterfalse, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.base.errors import FileFormatError, InputError
from ...numerics.linalg.arrays import Array
from ..files import MAX_LINES, PathLike, as_path, damaged, first_bytes
from .text import wide_encoding

FUNCTION_TYPES = {
    0: "general function", 1: "time response", 2: "auto spectrum", 3: "cross spectrum", 4: "FRF",
    5: "transmissibility", 6: "coherence", 7: "auto correlation", 8: "cross correlation",
    9: "power spectral density (PSD)", 12: "spectrum", 18: "mode indicator function",
    24: "shock response spectrum", 26: "multiple coherence",
}  # fmt: skip
_DATASETS = {
    15: "nodes", 18: "coordinate systems", 55: "modes or other data at nodes", 82: "trace lines",
    151: "header", 164: "units", 1858: "function qualifiers", 2411: "nodes", 2412: "elements",
    2414: "analysis data", 2420: "coordinate systems",
}  # fmt: skip
# Records 1 to 11 of dataset 58 are text, also in its binary form.
HEADER_LINES = 11
SI_UNITS = f"   164\n{1:10}{'SI':20}{2:10}\n" + 3 * "  1.00000000000000000D+00"
SI_UNITS += "\n  2.73150000000000000D+02\n"

_OPENING = re.compile(rb"[\s\0\x1a]*-1[ \t]*\r?\n *(\d+)([bB]?)([^\n]*)\n")
_CLOSING = re.compile(rb"\n {0,4}-1[ \t\r]*(?:\n|(?=\x1a)|\Z)")
_BINARY_CLOSING = re.compile(rb"(?:\r?\n)? {4}-1[ \t\r]*(?:\n|(?=\x1a)|\Z)")
_NUMBER = re.compile(rb"(?i)\s*[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf)\s*")
_BOM = b"\xef\xbb\xbf"


class Units(NamedTuple):
    """Dataset 164: a value is divided by these to reach SI."""

    length: float = 1.0
    force: float = 1.0


class Dataset(NamedTuple):
    """One dataset. Only that of a binary function has a byte order and a payload."""

    number: int
    source: str
    text: bytes
    units: Units = Units()
    byte_order: str = ""
    payload: bytes = b""

    def damaged(self, cause: str) -> FileFormatError:
        return damaged(self.source, cause)

    def records(self, count: int) -> list[bytes]:
        """The first lines, and then all the rest as one."""
        lines = self.text.split(b"\n", count)
        if len(lines) <= count:
            raise self.damaged(f"has {len(lines) - 1} of its {count} header lines")
        return lines

    def numbers(self, text: bytes, count: int, widths: Sequence[int]) -> Array:
        """At least ``count`` numbers, separated by blanks or in columns of these widths."""
        found, unreadable = 0, b""
        for fields in _splittings(text, widths):
            try:
                values = np.array(fields, dtype=float)
            except ValueError:
                unreadable = unreadable or next(filterfalse(_NUMBER.fullmatch, fields), b"")
                continue
            if len(values) >= count:
                return values
            found, unreadable = max(found, len(values)), b""
        if unreadable and not found:
            raise self.damaged(f"has {decode(unreadable)[:40]!r} where a number belongs")
        raise self.damaged(f"is cut short, with {found:,} of {count:,} numbers")

    def integers(self, text: bytes, count: int, widths: Sequence[int]) -> list[int]:
        """The first ``count`` numbers of a header line, which must be whole."""
        values = self.numbers(text, count, widths)[:count].tolist()
        if not all(value.is_integer() for value in values):
            raise self.damaged(f"has {decode(text)!r} where whole numbers belong")
        return [int(value) for value in values]


class Layout(NamedTuple):
    """Record 7 of dataset 58."""

    is_complex: bool
    is_double: bool
    count: int  # type: ignore[assignment]
    is_even: bool
    start: float
    step: float

    def binary_types(self, order: str) -> list[np.dtype]:
        """The standard record of one line, then that of writers with a double abscissa."""
        value = ("y", f"{order}f{8 if self.is_double else 4}", (1 + self.is_complex,))
        if self.is_even:
            return [np.dtype([value])]
        sizes = (4, 8) if self.is_double else (4,)
        return [np.dtype([("x", f"{order}f{size}"), value]) for size in sizes]


def layout_of(dataset: Dataset, record: bytes) -> Layout:
    """How the values of a function are stored."""
    widths = (10, 10, 10, 13, 13, 13)
    # A count of ten digits touches the field before it.
    touching = record[9:20].isdigit()
    fields = record[:10] + b" " + record[10:] if touching else record
    kind, count, spacing = dataset.integers(fields, 3, widths)
    start, step = dataset.numbers(fields, 5, widths)[3:5]
    if kind not in (2, 4, 5, 6) or spacing not in (0, 1) or count < 0:
        raise dataset.damaged(f"has the unknown data form {decode(record)!r}")
    return Layout(kind in (5, 6), kind in (4, 6), count, bool(spacing), start, step)


def require_sane_count(dataset: Dataset, count: int) -> None:
    """Refuse a spectrum by the length that its header claims."""
    if not 0 < count <= MAX_LINES:
        raise dataset.damaged(f"claims {count:,} lines, and the limit is 1 to {MAX_LINES:,}")


def function_type(dataset: Dataset) -> int:
    """What a dataset 58 holds; a key of ``FUNCTION_TYPES``."""
    return dataset.integers(dataset.records(6)[5][:5].strip().split(b" ")[0], 1, (5,))[0]


def is_uff(file: Path) -> bool:
    """Whether a file starts with a dataset."""
    return bool(_OPENING.match(_narrow(first_bytes(file))))


def require_uff_name(writer: str, path: PathLike) -> None:
    """Refuse to write UFF under the name of another format."""
    if as_path(path).suffix.lower() in (".mat", ".npz", ".csv", ".xlsx"):
        raise InputError(
            f"{writer} writes UFF, but the file is called {path}. End its name with .uff, or use "
            "write_mat or save."
        )


def read_datasets(file: Path) -> list[Dataset]:
    """Every dataset of a file in one pass, each with the units in force where it stands."""
    content, position = _narrow(file.read_bytes()), 0
    datasets: list[Dataset] = []
    while opening := _OPENING.match(content, position):
        source = f"{file} (dataset {len(datasets) + 1})"
        if opening[2]:
            dataset, position = _binary_dataset(content, opening, source)
        else:
            # An ID line may itself read "-1".
            skipped = HEADER_LINES if int(opening[1]) == 58 else 0
            closing = _CLOSING.search(content, _after_lines(content, opening.end(), skipped) - 1)
            if closing is None:
                raise damaged(source, "is cut short: its closing -1 is missing")
            dataset = Dataset(int(opening[1]), source, content[opening.end() : closing.start() + 1])
            position = closing.end()
        datasets.append(dataset)
    tail = content[position:].strip(b" \t\r\n\0")
    # What follows the end-of-file mark of DOS is no part of the file, unless it is a dataset.
    if tail and not (tail.startswith(b"\x1a") and not _CLOSING.search(tail)):
        rest = decode(content[position : position + 200])[:30]
        raise damaged(str(file), f"has {rest!r} after {len(datasets)} whole dataset(s)")
    systems = [_units(dataset) for dataset in datasets if dataset.number == 164]
    units, later = systems[0] if systems else Units(), iter(systems)
    for at, dataset in enumerate(datasets):
        units = next(later) if dataset.number == 164 else units
        datasets[at] = dataset._replace(units=units)
    return datasets


def kind_of(dataset: Dataset) -> str:
    """What a dataset holds, for a message."""
    if dataset.number != 58:
        return f"{_DATASETS.get(dataset.number, 'other data')} (dataset {dataset.number})"
    code = function_type(dataset)
    return f"{FUNCTION_TYPES.get(code, 'other function')} (dataset 58, function type {code})"


def counted(kinds: Iterable[str]) -> str:
    """How many datasets there are of each kind."""
    return ", ".join(f"{count} x {kind}" for kind, count in Counter(kinds).items())


def decode(field: bytes) -> str:
    """A text field. The format names no encoding, and old files use a Western code page."""
    try:
        text = field.decode()
    except UnicodeDecodeError:
        text = field.decode("cp1252", errors="replace")
    return text.strip(" \t\r\n\0")


def _narrow(content: bytes) -> bytes:
    """Undo what a text editor may have done to an ASCII file."""
    if encoding := wide_encoding(content):
        content = content.decode(encoding, errors="replace").encode()
    if b"\n" not in content[:4096]:
        content = content.replace(b"\r", b"\n")
    return content.removeprefix(_BOM)


def _after_lines(content: bytes, position: int, count: int) -> int:
    for _ in range(count):
        position = content.find(b"\n", position) + 1 or len(content)
    return position


def _binary_dataset(content: bytes, opening: re.Match[bytes], source: str) -> tuple[Dataset, int]:
    """The payload is measured, never searched: any bytes may occur in it."""
    dataset = Dataset(int(opening[1]), source, b"")
    order, floats, n_lines, n_bytes = dataset.integers(opening[3], 4, (6, 6, 12, 12))
    if order not in (1, 2) or floats != 2 or not 0 <= n_lines <= 100:
        raise FileFormatError(
            f"{source} has byte order {order}, floating-point format {floats} and {n_lines} text "
            "lines, but only IEEE 754 numbers (format 2) in order 1 or 2 are read. "
            "Export it as ASCII."
        )
    start = _after_lines(content, opening.end(), n_lines)
    dataset = dataset._replace(text=content[opening.end() : start], byte_order="<>"[order - 1])
    sizes = [n_bytes]
    if dataset.number == 58:
        # Several programs state a wrong number of bytes, so the number of lines decides.
        layout = layout_of(dataset, dataset.records(HEADER_LINES)[6])
        if function_type(dataset) == 4:
            require_sane_count(dataset, layout.count)
        sizes[:0] = [layout.count * kind.itemsize for kind in layout.binary_types("<")]
    for size in sizes:
        if 0 <= size <= len(content) and (closing := _BINARY_CLOSING.match(content, start + size)):
            return dataset._replace(payload=content[start : start + size]), closing.end()
    raise dataset.damaged(
        f"is cut short or was copied as text: no -1 follows its {sizes[0]:,} bytes of values"
    )


def _units(dataset: Dataset) -> Units:
    units = Units(*dataset.numbers(dataset.records(1)[1], 2, (25, 25, 25))[:2].tolist())
    if not all(0 < factor < np.inf for factor in units):
        raise dataset.damaged(f"has the unit factors {units.length:g} and {units.force:g}")
    return units


def _splittings(text: bytes, widths: Sequence[int]) -> Iterator[list[bytes]]:
    """Ways to cut text into numbers, the quickest first."""
    yield text.split()
    text = text.translate(bytes.maketrans(b"Dd\0", b"EE "))
    edges = list(pairwise([0, *accumulate(widths)]))
    lines = [line.rstrip() for line in text.splitlines()]
    ends = {0, *accumulate(widths)}
    if all(len(line) in ends for line in lines):
        fields = [line[start:stop] for line in lines for start, stop in edges if start < len(line)]
        # Fortran drops the E of a three-digit exponent.
        yield [re.sub(rb"(?<=\d)(?=[-+]\d{3}$)", b"E", field) for field in fields]
    yield re.sub(rb"(?<=[\d.])-", b" -", text).split()
