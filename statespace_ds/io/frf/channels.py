"""Labels for the FRFs of files that have none, or only the names of an analyser's channels."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import cycle, product
from typing import Any

from ...core.base.labels import canonical, numbered, split_sense
from .curves import Curve


def joined(groups: Sequence[tuple[str, list[Curve]]], outputs: Any, inputs: Any) -> list[Curve]:
    """The curves of several files or sheets, told apart by their names where labels do not.

    One FRF a file becomes an output, and several with one input become an input.
    """
    places = [[(c.output, c.input) for c in own if c.kind == "data"] for _, own in groups]
    counts = Counter(place for own in places for place in set(own))
    names = [name for (name, _), own in zip(groups, places, strict=True) if own]
    if len(names) < 2:
        return [curve for _, own in groups for curve in own]
    labels = iter(_file_labels(names, outputs, inputs))
    result: list[Curve] = []
    moves: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for (name, curves), own in zip(groups, places, strict=True):
        lone = next(labels) if own else None
        is_repeated = all(c.is_provisional for c in curves if c.kind == "data") and any(
            counts[place] > 1 for place in own
        )
        move: dict[str, Any] = {}
        if lone and len(own) == 1 and (is_repeated or own == [("0", "0")]):
            move = {"output": lone[0], "input": lone[1]}
        elif is_repeated and len({input for _, input in own}) == 1:
            move = {"input": name}
        if move:
            moves.setdefault(_run(name), []).append(move)
        result += [curve._replace(**move) for curve in curves] if own else []
    # A file of coherences goes with the file of FRFs that has the same numbers in its name.
    for (name, curves), own in zip(groups, places, strict=True):
        twins = moves.get(_run(name), [])
        move = twins[0] if len(twins) == 1 and _run(name) else {}
        result += [] if own else [curve._replace(**move) for curve in curves]
    return result


def _run(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\d+", re.sub(r"\bH[123]\(", "(", name)))


def _file_labels(names: list[str], outputs: Any, inputs: Any) -> list[tuple[str, str]]:
    """The output and input of each file, in case it holds one FRF that has no labels."""
    rows, columns = _sides(outputs, inputs)
    given = list(product(rows or ["0"], columns or ["0"]))
    if len(given) == len(names) and set(rows) != set(names):
        return given
    return [(name, "0") for name in names]


def told_apart(curves: list[Curve], outputs: Any, inputs: Any) -> list[Curve]:
    """Where every run of a test kept the same DOFs, the user's labels name the runs in turn."""
    counts = Counter((c.output, c.input) for c in curves if c.kind == "data")
    moves = []
    for own, side in zip(zip(*counts, strict=True), _sides(outputs, inputs), strict=False):
        labels = list(dict.fromkeys(own))
        given = side or labels
        starts = range(0, len(given), len(labels)) if len(given) % len(labels) == 0 else ()
        moves.append([dict(zip(labels, given[at:], strict=False)) for at in starts])
    runs = list(product(*moves))
    if len(runs) < 2 or set(counts.values()) != {len(runs)}:
        return curves
    turns: dict[Any, Any] = defaultdict(lambda: cycle(runs))
    result = []
    for curve in curves:
        rows, columns = next(turns[curve.kind, curve.output, curve.input])
        place = rows.get(curve.output, curve.output), columns.get(curve.input, curve.input)
        result.append(curve._replace(output=place[0], input=place[1], nodes=None))
    return result


def _sides(outputs: Any, inputs: Any) -> list[list[str]]:
    """The user's labels as two lists, which are empty where there are none, or positions."""
    sides = [[side] if isinstance(side, str) else side or [] for side in (outputs, inputs)]
    is_text = all(isinstance(label, str) for side in sides for label in side)
    return sides if is_text else [[], []]


def named(curves: list[Curve], outputs: Any, inputs: Any) -> list[Curve]:
    """Where a side has only stand-ins, as many other labels as it has channels are its names."""
    data = [curve for curve in curves if curve.kind == "data"]
    sides = _sides(outputs, inputs)
    is_provisional = all(curve.is_provisional for curve in data)
    own = [tuple(dict.fromkeys(getattr(c, f) for c in data)) for f in ("output", "input")]
    is_open = [
        (is_provisional or labels == numbered(len(labels)))
        and not set(map(_key, labels)) & set(map(_key, side))
        for labels, side in zip(own, sides, strict=True)
    ]
    counts = [max(len(side), 1) for side in sides]
    if all(is_open) and len(own[1]) == 1 < counts[1] and counts[0] * counts[1] == len(own[0]):
        # A list of FRFs fills the matrix row by row.
        grid = dict(zip(own[0], product(sides[0] or ["0"], sides[1]), strict=True))
        placed = [(curve, grid.get(curve.output)) for curve in curves]
        return [curve._replace(output=to[0], input=to[1]) for curve, to in placed if to]
    rows, columns = (
        dict(zip(labels, side, strict=True)) if free and len(labels) == len(side) else {}
        for labels, side, free in zip(own, sides, is_open, strict=True)
    )
    return [
        c._replace(output=rows.get(c.output, c.output), input=columns.get(c.input, c.input))
        for c in curves
    ]


def _key(label: str) -> str:
    return split_sense(canonical(label))[0]
