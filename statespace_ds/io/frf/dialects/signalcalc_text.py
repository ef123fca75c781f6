"""The ASCII export of Data Physics' SignalCalc.

A file holds one signal, or a group of them side by side under names such as ``H1, 2``. The row
``Ref Chan:Resp Chan`` gives the reference and the response of each, and a row of units stands
right above the numbers.
"""

import re
from pathlib import Path

from ....core.base.errors import FileFormatError
from ....core.base.labels import parse_dof
from ...formats.text import Row, Table, is_number, tidy
from ...formats.units import is_blank
from ..curves import Curve, Request, passed_over
from ..table import curves_of
from ..table_columns import columns_of

MARK = re.compile(r"^\W*Ref Chan:Resp Chan", re.IGNORECASE | re.MULTILINE)


def read_curves(table: Table, request: Request) -> list[Curve]:
    """The FRFs and coherences of a file."""
    start = next((at for at, row in enumerate(table.rows) if is_number(row.filled[0])), 0)
    above = table.rows[:start]
    at = next((at for at, row in enumerate(above) if re.match("(?i)freq|time", row.text)), None)
    if at is None:
        raise FileFormatError(
            f"{table.source} has no column Frequency with numbers. Export it again."
        )
    axis, *parts = map(tidy, above[at].filled)
    signals = re.findall(r"\b([A-Z][a-z]*) ?(\d+)(?:, ?(\d+))?", above[at - 1].text)
    if re.match("(?i)channel|ref", above[at - 1].text):
        signals = []
    count = max(len(signals), 1)
    width = len(parts) // count
    units = _units(above[-1] if at < len(above) - 1 else None, len(parts))
    kinds = [signal[0] for signal in signals] or [_kind(table, parts, units[1], request)]
    if axis.casefold().startswith("time") or not set(kinds) & {"H", "C"}:
        kind = f"{' and '.join(parts[:width])} against {axis}, of other signals than H"
        return [passed_over(table.source, kind)]
    if width * count != len(parts):
        raise FileFormatError(
            f"{table.source} has {len(parts)} columns for {count} signals. Export it again."
        )
    headers = [f"{name} [{unit}]" for name, unit in zip([axis, *parts], units, strict=True)]
    rows = [row._replace(cells=row.filled) for row in table.rows[start:]]
    first, *rest = columns_of(table, rows, headers, request.decimal)
    columns = [first]
    for number, (kind, place) in enumerate(zip(kinds, _places(above, signals), strict=True)):
        own = [c._replace(place=place) for c in rest[number * width : (number + 1) * width]]
        columns += {"H": own, "C": [own[0]._replace(part="coherence")]}.get(kind, [])
    return curves_of(table, columns, [row.text for row in above[:at]], request)


def _units(row: Row | None, count: int) -> list[str]:
    """That of the frequency, then one for each column. ``(m/s²)(N)`` stands for a quotient."""
    cells = [tidy(cell) for cell in row.cells] if row else []
    cells = cells[1:] if cells and cells[0].casefold() == "units:" else cells
    cells = [re.sub(r"^(\(.+\)) ?(\(.+\))$", r"\1/\2", cell) for cell in cells]
    return (cells + [""] * (count + 1))[: count + 1]


def _kind(table: Table, parts: list[str], unit: str, request: Request) -> str:
    """The letter of a lone signal, which the file does not give. A cross spectrum is no ratio."""
    stated = re.match(r"(?i)units: *(.+)", table.rows[0].text)
    if stated and "ratio" not in stated[1].casefold() and not request.unit:
        return ""
    is_coherence = is_blank(unit) or Path(table.source).name.startswith("C")
    return "C" if len(parts) == 1 and is_coherence else "H"


def _places(above: list[Row], signals: list[tuple[str, str, str]]) -> list[tuple[str, str]]:
    """The DOFs, or the channels' numbers if the nodes were left at 0 or do not tell them apart."""
    text = next(row.text for row in above if MARK.match(row.text))
    pairs = re.findall(r"(\S+?) ?: ?(\S+)", MARK.sub("", text))
    dofs = [(parse_dof(response), parse_dof(reference)) for reference, response in pairs]
    places = [(a.label, b.label) for a, b in dofs if a and b and (a.node, b.node) != ("0", "0")]
    letters = [signal[0] for signal in signals] or [""]
    if len(places) == len(letters) == len(set(zip(letters, places, strict=False))):
        return places
    return [(response or "0", reference) for _, reference, response in signals] or [("0", "0")]
