"""Text tables as people save them: their encoding, their cells and their numbers."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.base.errors import FileFormatError, InputError, warn
from ...numerics.linalg.arrays import Array

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT_MARKS = "#%!"
# DOS ends a file with this mark, and some programs leave a few stray characters after it.
_END_OF_FILE = re.compile(r"\x1a[^\n]*\s*\Z")
# A spreadsheet's error values, and the header of a column of row numbers.
_NO_COMMENT = re.compile(r"\s*#(?:N/[AV]|[A-Z/0]+[!?]|#*[,;|\t])")
_PLAIN = r"(?:\d+(?:[.,]\d+)*[.,]?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_REAL = rf"(?:{_PLAIN}|nan|inf(?:inity)?)"
_NUMBER = re.compile(rf"[-+]?{_REAL}(?:[ij]|[-+]{_REAL}[ij])?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(?:(?:grand |sub)?totale?s?|sum|summe|gesamt|somme|suma|mean|average|mittelwert|moyenne)\W*",
    re.IGNORECASE,
)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
# Programs end the numbers of a column alike, so a shorter ending shows a cut. Each ending has the
# fewest and the most rows to compare: an exponent, a complex number's mark, and fixed decimals.
_LAST_ROWS = 50
_ENDINGS = ((r"[eEdD][-+]?(\d+)$", 1, 3), (r"([ij])\)?$", 5, 5), (r"[.,](\d+)$", 20, _LAST_ROWS))
# What the shortest formats print beside exponents, and no cut leaves.
_WHOLE = re.compile(r"0|-?0[.,]000[1-9]\d*|.*[eE]-9")


class Row(NamedTuple):
    """The cells of a line that is not empty, and its number in the file."""

    line: int
    cells: list[Any]
    is_comment: bool = False

    def at(self, places: Iterable[int]) -> list[Any]:
        """Some cells, which are empty beyond the row's end."""
        return [self.cells[at] if at < len(self.cells) else "" for at in places]

    @property
    def filled(self) -> list[Any]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell != ""]

    @property
    def text(self) -> str:
        """The cells as one line."""
        return " ".join(map(tidy, self.filled))

    @property
    def is_summary(self) -> bool:
        """Whether this is the total or mean that a spreadsheet puts under its columns."""
        return bool(_SUMMARY.fullmatch(tidy(self.filled[0])))


class Table(NamedTuple):
    """The rows of a text file or a sheet."""

    source: str
    rows: list[Row]
    delimiter: str = ""
    guessed_encoding: bool = False

    def sections(self, start: str) -> list["Table"]:
        """The table, cut before each row that starts with a pattern."""
        starts = [at for at, row in enumerate(self.rows) if re.match(start, str(row.filled[0]))]
        edges = list(pairwise(sorted({0, *starts, len(self.rows)})))
        return [
            self._replace(source=f"{self.source} (from line {rows[0].line})", rows=rows)
            for rows in (self.rows[first:last] for first, last in edges if len(edges) > 1)
        ] or [self]

    def check_labels(self, labels: Iterable[str]) -> None:
        """Say so when a label's letters depend on a code page that the file does not state."""
        doubtful = [label for label in labels if not label.isascii()]
        if doubtful and self.guessed_encoding:
            warn(
                f"{self.source} is not UTF-8, and its label {doubtful[0]!r} was read as "
                "Windows-1252. Pass encoding='cp1252' to confirm that, or another code page."
            )


def wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32 if the start of a file shows it, by a mark or by its zero bytes."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:16:2], content[1:16:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 4 and 0 not in letters:
            return encoding
    return None


def read_table(file: Path, encoding: str | None) -> Table:
    """The rows of a text file, whatever separates its cells."""
    text, guessed = _decode(file, encoding)
    lines = re.split(r"\r*\n|\r", _END_OF_FILE.sub("", text.lstrip("\ufeff").rstrip("\0")))
    if any("\0" in line for line in lines):
        raise FileFormatError(
            f"{file} is not text, nor a UFF, MAT or NPZ file. Export it as one of these."
        )
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _delimiter(lines)
    rows = []
    for number, line in _records(lines, delimiter):
        is_comment = line.lstrip()[:1] in tuple(_COMMENT_MARKS) and not _NO_COMMENT.match(line)
        try:
            cells = _cells(line.lstrip(_COMMENT_MARKS + " ") if is_comment else line, delimiter)
        except csv.Error as error:
            raise FileFormatError(f"{file}, line {number}: {error}. Save it as CSV.") from error
        if any(cells):
            rows.append(Row(number, cells, is_comment))
    if len(rows) > 1 and not text[-1].isspace() and len(rows[-1].filled) == len(rows[-2].filled):
        column = list(takewhile(is_number, (row.filled[-1] for row in rows[::-1][:_LAST_ROWS])))
        if column and not rows[-1].is_summary and (cause := cut_number(column[::-1])):
            warn(f"{file} {cause}")
    return Table(str(file), rows, delimiter, guessed)


def cut_number(column: Sequence[str]) -> str:
    """Why the last number of a file with no final line break seems cut short, or ``""``."""
    for ending, fewest, most in _ENDINGS:
        *above, own = (len("".join(re.findall(ending, text))) for text in column[-most - 1 :])
        is_alike = len(above) >= fewest and (most < _LAST_ROWS or len(set(above)) == 1)
        if is_alike and own < min(above) and not _WHOLE.fullmatch(column[-1]):
            return (
                f"is probably cut short: it ends in {column[-1]!r} with no line break, under "
                f"{column[-2]!r}. Export it again, or end the line if that number is whole."
            )
    return ""


def _decode(file: Path, encoding: str | None) -> tuple[str, bool]:
    content = file.read_bytes()
    marked = "utf-8" if content.startswith(codecs.BOM_UTF8) else wide_encoding(content)
    try:
        return content.decode(marked or encoding or "utf-8"), False
    except LookupError as error:
        raise InputError(f"encoding is {encoding!r}. Give one such as 'cp1250'.") from error
    except UnicodeError as error:
        if marked or encoding:
            raise FileFormatError(
                f"{file} is not valid {marked or encoding} ({error}). Save it again as UTF-8."
            ) from error
    return content.decode("cp1252", errors="replace"), True


def _delimiter(lines: Sequence[str]) -> str:
    """The mark between the cells of most lines; a blank stands for any run of white space."""
    filled = [line for line in lines if line.strip() and line.lstrip()[0] not in _COMMENT_MARKS]
    # A title may be longer than a short table, but is rarely made of numbers.
    numeric = [line for line in filled[-200:] if re.search(r"\d\W+\d|\d[ij]", line)]
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in numeric or filled[-200:]]

    def most(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) > len(sample)

    for mark in ";|":
        if most(re.escape(mark)):
            return mark
    if most(r"\S *\t") and not most(r",\t"):
        return "\t"
    if most(", ") or (most(",") and not most(rf"^[-+]?{_PLAIN}(?: +[-+]?{_PLAIN})+$")):
        return ","
    return " "


def _records(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, str]]:
    """Each line with its number, joined to the next ones while a quoted cell is open."""
    unclosed = re.compile(rf'(?:^|{re.escape(delimiter)})"(?:[^"]|"")*$')
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        while line.count('"') % 2 and unclosed.search(line) and (more := next(numbered, None)):
            line += " " + more[1]
            if len(line) > csv.field_size_limit():
                break
        yield number, line


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # Keep "1 + 2i" together, and a unit with the name before it.
        line = re.sub(rf"(?<=[\d.])\s*([-+])\s+(?={_PLAIN}[ij]\b)", r"\1", line)
        words = re.findall(r'"[^"]*"|\S+(?:\s+[\[(][^\d\s(-][^\s]*[\])])?', line)
        return [word.strip('"') for word in words]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def tidy(text: Any) -> str:
    """A name without the invisible differences that typing and pasting bring."""
    if isinstance(text, float) and text.is_integer():
        text = int(text)
    visible = re.sub("[\u200b\u200e\u200f\ufeff]", "", "" if text is None else str(text))
    return " ".join(unicodedata.normalize("NFC", visible).split())


def _spelled(cell: str) -> str:
    """A number without brackets, blanks and typographic signs."""
    if _NUMBER.fullmatch(cell):
        return cell
    text = tidy(cell).translate({0x2212: "-", 0x2013: "-"}).lstrip("'")
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))", "", text)
    text = re.sub(r" ?([-+]) ?", r"\1", text).replace("+-", "-")
    # Python puts a complex number in brackets; an accountant, a negative one.
    return text[1:-1] if re.fullmatch(r"\(.*[ij]\)", text) else text


def is_number(cell: Any) -> bool:
    """Whether a cell holds a real or complex number, with either decimal mark."""
    if isinstance(cell, str):
        return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_spelled(cell)))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def parse_numbers(
    table: Table, rows: Sequence[Row], names: Sequence[str], decimal: str | None
) -> Array:
    """The values of rows whose cells must all be numbers, in the columns of these names."""
    mark = decimal or _decimal_mark(table, rows)
    # Programs write only these characters in a real number, which is quick to read.
    others = ("".join(map(str, row.cells)).strip("0123456789.eE+-") for row in rows)
    if mark == "." and not any(others):
        with suppress(ValueError):
            return np.array([list(map(float, row.cells)) for row in rows]).reshape(-1, len(names))

    def value(row: Row, cell: Any, name: str) -> complex:
        try:
            if is_number(cell):
                return _value(cell, mark) if isinstance(cell, str) else complex(cell)
        except ValueError:
            pass
        found = "is empty" if cell in ("", None) else f"holds {str(cell)[:40]!r}"
        raise FileFormatError(
            f"{table.source}, line {row.line}: column {name!r} {found}, which is not a number "
            f"with the decimal mark {mark!r}. Correct it, or remove the line."
        )

    values = [value(row, *pair) for row in rows for pair in zip(row.cells, names, strict=True)]
    return np.reshape(values, (-1, len(names)))


def _value(cell: str, mark: str) -> complex:
    text, other = _spelled(cell).lower(), "," if mark == "." else "."

    def ungroup(digits: re.Match[str]) -> str:
        whole, point, fraction = digits[0].partition(mark)
        if other in fraction or (other in whole and not _GROUPED[other].fullmatch(whole)):
            raise ValueError(cell)
        return whole.replace(other, "") + point + fraction

    if other in text:
        text = re.sub(r"[\d.,]+", ungroup, text)
    text = text.replace(",", ".").replace("d", "e")
    return complex(text[:-1] + "j" if text.endswith("i") else text)


def _decimal_mark(table: Table, rows: Sequence[Row]) -> str:
    """The first number that can be read in only one way decides; 1,234 cannot."""
    doubtful = None
    for row in rows:
        for cell in row.cells:
            if not (isinstance(cell, str) and is_number(cell)):
                continue
            for digits, exponent in re.findall(r"([\d.,]*[.,]\d*)([eEdD]?)", _spelled(cell)):
                last = max(".,", key=digits.rfind)
                if digits.count(last) > 1:
                    return "," if last == "." else "."
                if exponent or not _GROUPED[last].fullmatch(digits):
                    return last
                # Only the countries that separate by semicolons group digits by points.
                if last == "," or table.delimiter == ";":
                    doubtful = doubtful or (row.line, cell)
    if doubtful:
        raise FileFormatError(
            f"{table.source}, line {doubtful[0]}: {doubtful[1]!r} may have a decimal mark or a "
            "thousands separator. Pass decimal=',' or decimal='.'."
        )
    return "."
