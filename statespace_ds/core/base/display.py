"""The pieces from which objects build their reprs: short texts, and tables for Jupyter."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import Protocol

# About a screenful.
_MOST_ROWS = 30


class _Labelled(Protocol):
    @property
    def outputs(self) -> tuple[str, ...]: ...
    @property
    def inputs(self) -> tuple[str, ...]: ...


def html_table(title: str, rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """A table in which every cell is escaped, cut short when it is long."""

    def line(cells: Sequence[object], tag: str) -> str:
        texts = (f'<{tag} style="text-align:left">{escape(str(cell))}</{tag}>' for cell in cells)
        return f"<tr>{''.join(texts)}</tr>"

    body = list(rows)
    if len(body) > _MOST_ROWS:
        body[_MOST_ROWS:] = [[f"and {len(body) - _MOST_ROWS} more"]]
    lines = [line(header, "th")] if header else []
    lines += [line(row, "td") for row in body]
    return (
        f'<table><caption style="text-align:left">{escape(title)}</caption>{"".join(lines)}</table>'
    )


def text_table(title: str, rows: Iterable[Sequence[str]], header: Sequence[str]) -> str:
    """A repr's first line, and a table under it."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join([f"<{title}>", *("  ".join(map(str.rjust, x, widths)) for x in lines)])


def counted(count: int, noun: str) -> str:
    """``1 mode``, ``2 modes``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def names(labels: Sequence[str], most: int = 12) -> str:
    """Labels on one line; of many, the first few and the last."""
    shown = labels if len(labels) <= most else [*labels[: most - 2], "...", labels[-1]]
    return " ".join(", ".join(shown).split())


def band_text(band: tuple[float, float] | None) -> str:
    """``20 to 500 Hz``."""
    return "no band" if band is None else f"{band[0]:.6g} to {band[1]:.6g} Hz"


def size_text(item: _Labelled) -> str:
    """``6 outputs x 1 input``."""
    return f"{counted(len(item.outputs), 'output')} x {counted(len(item.inputs), 'input')}"


def channel_rows(item: _Labelled) -> list[tuple[str, str]]:
    """The outputs and the inputs, as two rows of a table."""
    return [("outputs", names(item.outputs)), ("inputs", names(item.inputs))]


def percent(ratio: float) -> str:
    """A ratio as text, with no exponent when it is huge."""
    return f"{100 * ratio:.3g} %" if ratio < 9 else f"{100 * ratio:,.0f} %"
