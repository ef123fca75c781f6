"""Labels for the FRFs of files that have none, or none that tell them apart."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import cycle, product
from typing import Any

from ...core.base.labels import as_labels, canonical, is_motion, numbered, split_sense
from .curves import Curve


def joined(groups: Sequence[tuple[str, list[Curve]]], outputs: Any, inputs: Any) -> list[Curve]:
    """The curves of several files or sheets, told apart by the user's labels or by their names.

    By name, one FRF a file becomes an output, and several with one input become an input.
    """
    result, sides = [curve for _, own in groups for curve in own], _sides(outputs, inputs)
    counts = Counter(_places(result))
    names = {name for name, own in groups if _places(own)}
    runs = list(product(*map(_blocks, zip(*counts, strict=True), sides)))
    if len(runs) > 1 and set(counts.values()) == {len(runs)} and names not in map(set, sides):
        # Every run kept the same labels, so the user's name the runs in turn.
        cycles: dict[Any, Any] = defaultdict(lambda: cycle(runs))
        turns = [next(cycles[curve.kind, curve.output, curve.input]) for curve in result]
        pairs = zip(result, turns, strict=True)
        return [_renamed(curve, *run)._replace(nodes=None) for curve, run in pairs]
    if len(names) < 2:
        return result
    moves: dict[str, dict[str, Any]] = {}
    for name, curves in groups:
        own = _places(curves)
        is_provisional = all(curve.is_provisional for curve in curves if curve.kind == "data")
        is_repeated = is_provisional and any(counts[place] > 1 for place in own)
        if len(own) == 1 and (is_repeated or own == [("0", "0")]):
            moves[name] = {"output": name, "input": "0"}
        elif is_repeated and len({input for _, input in own}) == 1:
            moves[name] = {"input": name}
    result = []
    for name, curves in groups:
        # A file of coherences goes with the file of FRFs that has the same numbers in its name.
        twins = [name] if name in names else [o for o in moves if _run(o) == _run(name) != ()]
        move = moves.get(twins[0], {}) if len(twins) == 1 else {}
        result += [curve._replace(**move) for curve in curves]
    return result


def named(curves: list[Curve], outputs: Any, inputs: Any) -> list[Curve]:
    """Where a side has only stand-ins, as many other labels as it has channels are its names."""
    is_provisional = all(curve.is_provisional for curve in curves if curve.kind == "data")

    def is_open(labels: tuple[str, ...], side: list[str]) -> bool:
        if labels == numbered(len(labels)):
            return not side or not set(side) <= set(labels)
        return is_provisional and not _keys(labels) & _keys(side)

    own = [tuple(dict.fromkeys(labels)) for labels in zip(*_places(curves), strict=True)]
    rows, columns = sides = _sides(outputs, inputs)
    grid = list(product(rows or ["0"], columns))
    is_list = len(own[1]) == 1 < len(columns) and len(grid) == len(own[0])
    if is_list and all(map(is_open, own, sides)):
        # A list of FRFs fills the matrix row by row.
        places = dict(zip(own[0], grid, strict=True))
        placed = [(curve, places.get(curve.output)) for curve in curves]
        return [curve._replace(output=to[0], input=to[1]) for curve, to in placed if to]
    changes: list[dict[Any, str]] = [{}, {}]
    for change, role, labels, side in zip(changes, ("outputs", "inputs"), own, sides, strict=True):
        if side and is_open(labels, side) and (len(side) == len(labels) or labels[0] == "0"):
            change.update(zip(labels, as_labels(role, side, len(labels)), strict=True))
    return [_renamed(curve, *changes) for curve in curves]


def with_pressures(curves: list[Curve], outputs: Any) -> tuple[list[Curve], Any]:
    """The curves and the user's outputs, with ``pressure(...)`` round each microphone's label."""
    data = [curve for curve in curves if curve.kind == "data"]
    names = {x.output: f"pressure({x.output})" for x in data if x.meaning.is_pressure}
    names = {old: new for old, new in names.items() if is_motion(old)}
    # An accelerometer beside a microphone may have its label, and then keeps it.
    others = {x.output for x in data if not x.meaning.is_pressure}
    alone = {old: new for old, new in names.items() if old not in others}

    def marked(curve: Curve) -> Curve:
        meaning = curve.meaning
        if not is_motion(curve.output) and meaning.unit and meaning.unit.quantity:
            fault = f"is no motion, but would be scaled by {meaning.claims[-1][1]}"
            return curve._replace(meaning=meaning._replace(fault=fault * (meaning.size != 1)))
        own = names if meaning.is_pressure else alone
        return curve._replace(output=own.get(curve.output, curve.output))

    if wanted := _sides(outputs, None)[0]:
        outputs = [alone.get(canonical(label), label) for label in wanted]
    return list(map(marked, curves)), outputs


def _places(curves: list[Curve]) -> list[tuple[str, Any]]:
    return [(curve.output, curve.input) for curve in curves if curve.kind == "data"]


def _sides(outputs: Any, inputs: Any) -> list[list[str]]:
    """The user's labels as two lists, which are empty where there are none, or positions."""
    sides = [[side] if isinstance(side, str) else side or [] for side in (outputs, inputs)]
    return [side if all(isinstance(label, str) for label in side) else [] for side in sides]


def _blocks(own: Sequence[str], side: list[str]) -> list[dict[str, str]]:
    """The user's labels for a side, cut into one set of new names for each run."""
    labels = list(dict.fromkeys(own))
    if _keys(side) <= _keys(labels) or len(side) % len(labels):
        return [{}]
    return [dict(zip(labels, side[at:], strict=False)) for at in range(0, len(side), len(labels))]


def _renamed(curve: Curve, rows: dict[Any, str], columns: dict[Any, str]) -> Curve:
    output, input = rows.get(curve.output, curve.output), columns.get(curve.input, curve.input)
    return curve._replace(output=output, input=input)


def _run(name: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\d+", re.sub(r"\bH[123]\(", "(", name)))


def _keys(labels: Sequence[str]) -> set[str]:
    return {split_sense(canonical(label))[0] for label in labels}
