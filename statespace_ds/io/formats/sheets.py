"""The tables of a workbook, or of a text file as a workbook of one sheet."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..files import first_bytes, optional, reading
from .text import Row, Table, read_table

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(file: Path) -> bool:
    """Whether a file is Excel's. An NPZ file is a ZIP archive too."""
    start = first_bytes(file)
    if start.startswith(b"PK") and zipfile.is_zipfile(file):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
            return any(name.startswith("xl/") for name in archive.namelist())
    return start.startswith(_OLD_EXCEL) or (start[:2] == b"PK" and ".xls" in file.suffix.lower())


def read_sheets(file: Path, encoding: str | None) -> dict[str, Table]:
    """Each sheet by its name; a text file's is that of the file."""
    start = first_bytes(file)
    if start.startswith(_OLD_EXCEL):
        return _read_old_workbook(file)
    if start.startswith(b"PK\3\4"):
        return _read_workbook(file)
    return {file.stem: read_table(file, encoding)}


def _read_workbook(file: Path) -> dict[str, Table]:
    openpyxl = optional("openpyxl", "excel", file, "Save it as CSV, or run pip install openpyxl. ")
    tables = {}
    with file.open("rb") as stream, warnings.catch_warnings(), reading(file, ".xlsx workbook"):
        # These are about styles and extensions, which have no bearing on the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # the stated ones are often wrong, or absurd
            tables[sheet.title] = _table(file, sheet.title, sheet.iter_rows(values_only=True))
    return tables


def _read_old_workbook(file: Path) -> dict[str, Table]:
    xlrd = optional("xlrd", "excel", file, "Save it as .xlsx, or run pip install xlrd. ")

    def value(cell: Any) -> object:
        # Errors, dates and truth values are stored as numbers.
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return {xlrd.XL_CELL_DATE: "a date", xlrd.XL_CELL_BOOLEAN: bool(cell.value)}.get(
            cell.ctype, cell.value
        )

    with reading(file, ".xls workbook without a password"):
        book = xlrd.open_workbook(file_contents=file.read_bytes(), logfile=io.StringIO())
    return {
        sheet.name: _table(file, sheet.name, (map(value, row) for row in sheet.get_rows()))
        for sheet in book.sheets()
    }


def _table(file: Path, name: str, lines: Iterable[Iterable[object]]) -> Table:
    rows = [Row(number, list(map(_cell, cells))) for number, cells in enumerate(lines, 1)]
    return Table(f"{file} (sheet {name!r})", [row for row in rows if row.filled])


def _cell(value: object) -> object:
    return "" if value is None else value.strip() if isinstance(value, str) else value
