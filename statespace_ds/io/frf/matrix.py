"""The assembly of single FRFs into one labelled matrix."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from ...core.base.errors import FileFormatError, LabelError, warn
from ...core.base.labels import is_motion, is_rotation, listing, locate, parse_dof, split_sense
from ...core.base.quantity import QUANTITIES, derivative_order
from ...core.measurement.frf import FRF
from ...numerics.linalg.arrays import Array
from ..files import naming
from .curves import Curve

# Two abscissae that were each rounded to six digits.
_GRID_TOLERANCE = 1.1e-5
# Analysers that average in single precision overshoot a coherence of one.
_COHERENCE_SLACK = 0.01


def assemble(
    curves: Sequence[Curve], quantity: str | None, decay: float | None, outputs: Any, inputs: Any
) -> FRF:
    """The matrix of the wanted outputs and inputs, in their order of first appearance."""
    responses = [curve for curve in curves if curve.kind == "data"]
    rows = _Side("outputs", (curve.output for curve in responses), outputs)
    columns = _Side("inputs", (str(curve.input) for curve in responses), inputs)
    placed = _place(responses, rows, columns)
    _require_complete(placed, rows.labels, columns.labels, responses[0].source)
    used = [curve for curve, _ in placed.values()]
    first = used[0]
    _check_units(used)
    _check_rotations(used)
    decay = _settle_decay(used) if decay is None else decay
    target, orders = _settle_quantity(used, quantity)
    data = np.empty((len(rows.labels), len(columns.labels), len(first.freq)), dtype=complex)
    for (place, (curve, sign)), order in zip(placed.items(), orders, strict=True):
        if not _same_lines(curve.freq, first.freq):
            raise FileFormatError(
                f"The FRFs are on different frequency lines. {_lines(first)} {_lines(curve)} "
                "Export them alike, or read them apart with outputs= and inputs=."
            )
        with np.errstate(invalid="ignore"):
            data[place] = curve.values * (sign * curve.meaning.size)
            if order:
                data[place] *= (2j * np.pi * first.freq + decay) ** order
    with naming(first.source):
        return FRF(
            first.freq,
            data.transpose(2, 0, 1),
            quantity=target,
            outputs=rows.labels,
            inputs=columns.labels,
            coherence=_statistic("coherence", curves, rows, columns, first.freq),
            variance=_statistic("variance", curves, rows, columns, first.freq),
            decay=decay,
        )


class _Side:
    """The labels of the rows or the columns, and where each label of the file goes."""

    def __init__(self, role: str, found: Iterable[str], wanted: Any) -> None:
        spellings: dict[str, str] = {}
        for label in dict.fromkeys(found):
            spellings.setdefault(split_sense(label)[0], label)
        self.labels = locate(role, list(spellings.values()), wanted)[2]
        senses = enumerate(map(split_sense, self.labels))
        self._places = {key: (position, sign) for position, (key, sign) in senses}

    def place(self, label: str) -> tuple[int, int] | None:
        """The position and the sign for a label, or None if it is not wanted."""
        key, sign = split_sense(label)
        found = self._places.get(key)
        return found and (found[0], found[1] * sign)


_Placed = dict[tuple[int, int], tuple[Curve, int]]


def _place(curves: Sequence[Curve], rows: _Side, columns: _Side) -> _Placed:
    placed: _Placed = {}
    for curve in curves:
        row, column = rows.place(curve.output), columns.place(str(curve.input))
        if row is None or column is None:
            continue
        sign = row[1] * column[1]
        other, other_sign = placed.setdefault((row[0], column[0]), (curve, sign))
        if other is not curve and not (
            (other_sign, other.meaning) == (sign, curve.meaning)
            and np.array_equal(other.freq, curve.freq)
            and np.array_equal(other.values, curve.values, equal_nan=True)
        ):
            raise LabelError(
                f"Two different FRFs have the output {curve.output!r} and the input "
                f"{curve.input!r}: {other.source} and {curve.source}. Keep one of them. If they "
                "are of different points, pass outputs= and inputs= with the true labels, in the "
                "order of the files."
            )
    return placed


def _require_complete(
    placed: _Placed, outputs: Sequence[str], inputs: Sequence[str], source: str
) -> None:
    count = len(outputs) * len(inputs) - len(placed)
    if count:
        missing = (
            f"{output}/{input}"
            for row, output in enumerate(outputs)
            for column, input in enumerate(inputs)
            if (row, column) not in placed
        )
        more = f" and {count - 12:,} more" if count > 12 else ""
        raise FileFormatError(
            f"The matrix of {len(outputs)} outputs and {len(inputs)} inputs that starts with "
            f"{source} is incomplete. Missing (output/input): {listing(islice(missing, 12))}"
            f"{more}. Add those FRFs, or choose a complete part with outputs= and inputs=."
        )


def _check_units(curves: Sequence[Curve]) -> None:
    for curve in curves:
        if curve.meaning.fault:
            raise FileFormatError(
                f"{_named(curve)} {curve.meaning.fault}. Leave it out with outputs= or inputs=, "
                "or pass unit= if the file is wrong."
            )
    if doubtful := [curve for curve in curves if curve.meaning.doubt]:
        others = f", as do {len(doubtful) - 1} more" if len(doubtful) > 1 else ""
        warn(
            f"{_named(doubtful[0])} {doubtful[0].meaning.doubt}{others}. The values are taken as "
            "SI. Pass unit='SI' to confirm that, or the true unit, such as unit='g/N'."
        )


def _check_rotations(curves: Sequence[Curve]) -> None:
    """One unit other than SI cannot serve both a force and a moment, or a length and an angle."""
    for curve in curves:
        unit, labels = curve.meaning.unit, (curve.output, str(curve.input))
        turns, twists = map(is_rotation, labels)
        if unit and (turns or twists or all(map(parse_dof, labels))):
            if unit.suits(turns, twists):
                continue
            message = (
                f"{_named(curve)} is a {'rotation' if turns else 'translation'} per "
                f"{'moment' if twists else 'force'}, which {curve.meaning.claims[-1][1]} does not "
                "fit. Read each kind apart, with outputs=, inputs= and its whole unit, such as "
                "unit='g/(lbf in)' or unit='rad/(N mm)'."
            )
            if curve.meaning.is_given:
                return warn(message)
            raise FileFormatError(message)


def _settle_decay(curves: Sequence[Curve]) -> float:
    """The rate of the exponential window that the files state."""
    if windowed := next((curve for curve in curves if curve.window), None):
        warn(
            f"{_named(windowed)} has an exponential window ({windowed.window}), which adds damping "
            "and was not taken into account. Pass decay= with its rate in 1/s, the inverse of its "
            "time constant, or decay=0."
        )
    if other := next((curve for curve in curves if curve.decay != curves[0].decay), None):
        raise FileFormatError(
            f"{_named(curves[0])} has a window with a decay of {curves[0].decay:g} 1/s, but "
            f"{other.source} has {other.decay:g}. Read them apart."
        )
    return curves[0].decay


def _settle_quantity(curves: Sequence[Curve], given: str | None) -> tuple[str, list[int]]:
    """The quantity of the result, and how often each curve is differentiated to reach it."""
    motions = [curve for curve in curves if is_motion(curve.output)]
    if not motions:
        # Any quantity would do, so that of the motions which were written with these is kept.
        named = [name for curve in curves for name, _ in curve.meaning.claims]
        return given or [*named, QUANTITIES[-1]][0], [0] * len(curves)
    claimed = [{name for name, _ in curve.meaning.claims} for curve in motions]
    stated = sorted({min(names) for names in claimed if len(names) == 1}, key=QUANTITIES.index)
    if given is not None:
        if len(stated) > 1:
            warn(
                f"The file holds {' and '.join(stated)}, and quantity={given!r} calls all of it "
                f"{given}. To convert instead, leave quantity out and use .to({given!r})."
            )
        elif scaled := [c for c in motions if c.meaning.unit and c.meaning.unit.size != 1]:
            name, why = scaled[0].meaning.claims[-1]
            if name != given:
                warn(
                    f"{_named(scaled[0])} is scaled by {why}, which means {name}, but "
                    f"quantity={given!r} only renames it. To convert, leave quantity out and use "
                    f".to({given!r})."
                )
        return given, [0] * len(curves)
    for curve, names in zip(motions, claimed, strict=True):
        if len(names) != 1:
            evidence = ", but ".join(f"{why} means {name}" for name, why in curve.meaning.claims)
            cause = f"contradicts itself: {evidence}" if names else "does not state its quantity"
            raise FileFormatError(
                f"{_named(curve)} {cause}. "
                "If its values are in SI units, pass quantity='displacement', 'velocity' or "
                "'acceleration'. If not, pass their unit, such as unit='g/N'."
            )
    # Differentiating, unlike integrating, keeps a 0 Hz line finite.
    return stated[-1], [
        derivative_order(curve.meaning.claims[0][0], stated[-1]) if is_motion(curve.output) else 0
        for curve in curves
    ]


def _same_lines(first: Array, second: Array) -> bool:
    if first is second or np.array_equal(first, second):
        return True
    if first.shape != second.shape:
        return False
    half_step = np.abs(np.gradient(first)) / 2 if len(first) > 1 else np.inf
    return bool(np.all(np.abs(first - second) <= np.minimum(_GRID_TOLERANCE * first, half_step)))


def _statistic(
    kind: str, curves: Sequence[Curve], rows: _Side, columns: _Side, freq: Array
) -> Array | None:
    """The coherence or variance of every entry, or None if some entry has none."""
    own = [curve for curve in curves if curve.kind == kind]
    if not own:
        return None
    result = np.zeros((len(rows.labels), len(columns.labels), len(freq)))
    filled = np.zeros(result.shape[:2], dtype=bool)
    # An entry's own coherence replaces the multiple coherence of its output.
    for curve in sorted(own, key=lambda curve: curve.input is not None):
        row = rows.place(curve.output)
        column = (slice(None), 1) if curve.input is None else columns.place(curve.input)
        if row and column and _same_lines(curve.freq, freq):
            result[row[0], column[0]] = curve.values.real * curve.meaning.size**2
            filled[row[0], column[0]] = True
    most = 1.0 if kind == "coherence" else np.inf
    usable = np.isfinite(result) & (result >= 0) & (result <= most + _COHERENCE_SLACK)
    filled &= usable[:, :, freq > 0].all(axis=2)
    if not filled.all():
        row_at, column_at = np.argwhere(~filled)[0]
        warn(
            f"The {kind} is left out: {np.sum(~filled)} of {filled.size} FRFs have none that is "
            f"on their lines and between 0 and {most:g}, the first being "
            f"{rows.labels[row_at]}/{columns.labels[column_at]}. Export it for all of them."
        )
        return None
    return np.minimum(result, most).transpose(2, 0, 1)


def _named(curve: Curve) -> str:
    return f"The FRF {curve.output}/{curve.input} in {curve.source}"


def _lines(curve: Curve) -> str:
    return f"{_named(curve)} has {len(curve.freq)} from {curve.freq[0]:g} to {curve.freq[-1]:g} Hz."
