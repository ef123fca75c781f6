"""The entries of Nastran's bulk data that describe matrices and superelements."""

import re
from array import array
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ...core.base.errors import FileFormatError
from ..files import damaged, reading
from .matrices import PER_NODE, Entries

_WANTED = ("DMIG", "EXTRN", "DTI")
# The data of a line, between its name and its mark of continuation.
_START, _STOP = 8, 72
_SMALL, _LARGE = 8, 16
_SQUARE, _SYMMETRIC = 1, 6
_GRID = 1


class BulkData:
    """The DMIG matrices of a punch file, its superelement's DOFs and its recovered DOFs.

    Attributes
    ----------
    matrices, forms, complex_names
        By name, in the order of the file. Rows and columns are keys of DOFs.
    external
        The keys on the EXTRN entry, in the order of the superelement's matrices.
    recovered
        The key of each row, counted from 0, of the matrix MUG1, as the table TUG1 lists them.
    """

    def __init__(self, file: Path) -> None:
        self.file = file
        self.forms: dict[str, int] = {}
        self.complex_names: set[str] = set()
        self.external: list[int] = []
        self.recovered: dict[int, int] = {}
        self._columns: dict[str, tuple[array[int], array[int], array[float]]] = {}
        with reading(file, "Nastran punch file"):
            for name, *fields in _entries(file):
                {"DMIG": self._dmig, "EXTRN": self._extrn, "DTI": self._dti}[name](fields)
        if headless := self._columns.keys() - self.forms.keys():
            raise damaged(file, f"lacks the header of the DMIG matrix {min(headless)}")
        self.matrices = {
            name: Entries(f"{name} of {file}", *map(np.array, columns))
            for name, columns in self._columns.items()
        }
        used = [name for name, entries in self.matrices.items() if entries.values.any()]
        self.squares = [name for name in used if self.forms[name] in (_SQUARE, _SYMMETRIC)]

    def _dmig(self, fields: list[str]) -> None:
        name, node, component, kind = fields[:4]
        if node == "0":
            if name in self.forms:
                raise FileFormatError(
                    f"{self.file} holds {name} twice, as for several superelements. Punch each "
                    "part to a file of its own."
                )
            self.forms[name] = int(component)
            self.complex_names |= {name} if int(kind) > 2 else set()
            return
        rows, columns, values = self._columns.setdefault(name, (array("q"), array("q"), array("d")))
        column = _key(node, component)
        for at in range(4, len(fields), 4):
            if any(term := fields[at : at + 3]):
                rows.append(_key(term[0], term[1]))
                columns.append(column)
                values.append(real(term[2]))

    def _extrn(self, fields: list[str]) -> None:
        words = iter(fields)
        node, components = 0, ""
        for word in words:
            if word == "THRU":
                last = next(each for each in words if each)
                nodes = range(node + 1, int(last) + 1)
            elif word:
                node, components = int(word), next(words, "") or "0"
                nodes = range(node, node + 1)
            else:
                continue
            self.external += [_key(str(at), each) for at in nodes for each in sorted(components)]

    def _dti(self, fields: list[str]) -> None:
        if fields[:2] != ["TUG1", "2"]:
            return
        if "ENDREC" not in fields:
            raise damaged(self.file, "is cut short, in the table TUG1")
        numbers = [int(field) for field in fields[2:] if field.isdigit()]
        for kind, node, count, row in np.reshape(numbers, (-1, 4)).tolist():
            for at in range(count if kind == _GRID else 0):
                self.recovered[row - 1 + at] = node * PER_NODE + at + 1


def real(field: str) -> float:
    """A Fortran number, whose exponent may have a D or no letter at all."""
    try:
        return float(field.replace("D", "E"))
    except ValueError:
        return float(re.sub(r"(?<=[\d.])(?=[-+])", "E", field))


def _key(node: str, component: str) -> int:
    return int(node) * PER_NODE + int(component or 0)


def _entries(file: Path) -> Iterator[list[str]]:
    """The name and the fields of each wanted entry, in small, large or free fields."""
    entry: list[str] = []
    with file.open(encoding="latin-1") as stream:
        for whole in chain(stream, ["ENDDATA\n"]):
            line = whole.partition("$")[0].upper().expandtabs(_SMALL).rstrip()
            is_free = "," in line
            head = (line.partition(",")[0] if is_free else line[:_START]).strip()
            if head[:1] not in ("", "+", "*"):
                if entry:
                    yield entry
                entry = [head.rstrip("* ")] if head.rstrip("* ") in _WANTED else []
            if not entry or not line:
                continue
            width = _LARGE if "*" in head else _SMALL
            count = (_STOP - _START) // width
            if is_free:
                fields = [field.strip() for field in line.split(",")[1:]]
                # One more than fits on a line is a mark of continuation, unless it is a number.
                if len(fields) == count + 1 and not fields[-1][:1].isdigit():
                    fields.pop()
                entry += fields + [""] * (-len(fields) % count)
                continue
            # Nastran fills a large field to its end, and EXTRN's small ones in pairs.
            is_filled = width == _LARGE or entry[0] == "EXTRN"
            if is_filled and not whole.endswith("\n") and (len(line) - _START) % _LARGE:
                raise damaged(file, f"is cut short, in the line {line!r}")
            entry += [line[at : at + width].strip() for at in range(_START, _STOP, width)]
