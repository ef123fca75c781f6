"""FRFs and coherences from UFF datasets 58 and 58b."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from ...core.base.errors import warn
from ...core.base.labels import AXES, Dof, is_motion, parse_dof
from ...numerics.linalg.arrays import Array
from ..formats import uff
from ..formats.headers import is_unit, mentions, split_unit
from ..formats.uff import HEADER_LINES, Dataset, Layout, Units, decode
from ..formats.units import (
    FREQ_UNITS,
    Unit,
    hertz_per,
    is_blank,
    names_pressure,
    parse_unit,
    quantity_named,
)
from .curves import Curve, Meaning, Request, meaning_of, passed_over, pressure_meaning

FRF_TYPE, COHERENCE_TYPE, _MULTIPLE_COHERENCE_TYPE = 4, 6, 26
MOTION_CODES = {8: "displacement", 11: "velocity", 12: "acceleration"}
# ID lines 4 and 5 carry a label that does not fit the fields of record 6.
LABEL_MARKS = ("output label=", "input label=")
# ID line 3 carries the rate of an exponential window.
DECAY_MARK = "exponential window, decay in 1/s="

_UNKNOWN, _GENERAL = 0, 1
_LOAD_CODES = (9, 13)
_OTHER_CODES = {2: "stress", 3: "strain", 5: "temperature", 15: "pressure", 17: "time", 20: "order"}
_RPM = 19
# "Pressure" and "sound pressure".
PRESSURE_CODES = (15, 21)
_QUALIFIERS, _EXPONENTIAL_WINDOWS = 1858, (b"4", b"6")


class Point(NamedTuple):
    """The response or the reference of record 6."""

    entity: str
    node: int
    direction: int

    @property
    def label(self) -> str:
        entity = "" if self.entity.upper() == "NONE" else self.entity
        if not self.direction and not self.node and entity:
            # Some analysers leave the numbers at zero and write component.node.direction.
            spelled = re.sub(r"^(\w*)\.(\d+)\.", r"\1:\2:", entity).lstrip(":")
            return dof.label if (dof := parse_dof(spelled)) else entity
        # Others write the whole of component:node as the entity.
        whole = re.fullmatch(r"(?:.*:)?(\d+)", entity)
        if whole and (":" in entity or int(whole[1]) == self.node):
            node = entity
        else:
            node = f"{entity}:{self.node}" if entity else str(self.node)
        if not self.direction:
            return node
        return Dof(node, AXES[abs(self.direction) - 1], 1 if self.direction > 0 else -1).label


class _Axis(NamedTuple):
    """One of records 8 to 10."""

    code: int
    length: int
    force: int
    caption: str
    unit: str


def read_curves(datasets: Sequence[Dataset], request: Request) -> list[Curve]:
    """The FRFs and coherences among some datasets."""
    kinds = (FRF_TYPE, COHERENCE_TYPE, _MULTIPLE_COHERENCE_TYPE)
    curves, window = [], ""
    for dataset in datasets:
        if dataset.number == 58 and (kind := uff.function_type(dataset)) in kinds:
            curves.append(_curve(dataset, kind, request)._replace(window=window))
        else:
            curves.append(passed_over(dataset.source, uff.kind_of(dataset)))
        window = _window(dataset) if dataset.number == _QUALIFIERS else ""
    return curves


def _window(qualifiers: Dataset) -> str:
    """What dataset 1858 says of the next function. The format gives its factor no unit."""
    codes, values = map(bytes.split, (qualifiers.text + b"\n" * 4).split(b"\n")[1:4:2])
    if len(codes) < 2 or codes[1] not in _EXPONENTIAL_WINDOWS:
        return ""
    return f"dataset 1858 gives it the damping factor {decode(b''.join(values[4:5]))}"


def _curve(dataset: Dataset, kind: int, request: Request) -> Curve:
    records = dataset.records(HEADER_LINES)
    layout = uff.layout_of(dataset, records[6])
    uff.require_sane_count(dataset, layout.count)
    response, reference = _points(dataset, records[5])
    output, input = (
        unquote(line.removeprefix(mark)) if line.startswith(mark) else point.label
        for line, mark, point in zip(
            map(decode, records[3:5]), LABEL_MARKS, (response, reference), strict=True
        )
    )
    abscissa, numerator, denominator = (_axis(dataset, record) for record in records[7:10])
    freq, values = _values(dataset, layout, records[HEADER_LINES])
    if kind == FRF_TYPE and abscissa.code in _OTHER_CODES and not request.freq_unit:
        raise dataset.damaged(f"is an FRF against {_OTHER_CODES[abscissa.code]}, not frequency")
    freq = freq * (request.freq_unit or _hertz(dataset, abscissa))
    curve = Curve(
        dataset.source, output, input, freq, values, nodes=(response.node, reference.node)
    )
    if kind != FRF_TYPE:
        multiple = kind == _MULTIPLE_COHERENCE_TYPE or input == "0" == reference.label
        own = None if multiple and not decode(records[4]).startswith(LABEL_MARKS[1]) else input
        return curve._replace(input=own, kind="coherence")
    directions = (response.direction, reference.direction)
    meaning = _meaning(numerator, denominator, directions, dataset.units, request.unit)
    if not is_motion(output):
        # A force or a pressure has the quantity of the motions that it was written with.
        named = quantity_named(decode(records[1]))
        meaning = Meaning(claims=((named, "ID line 2"),) if named else ())
    if (line := decode(records[2])).startswith(DECAY_MARK):
        rate = dataset.numbers(line.removeprefix(DECAY_MARK).encode(), 1, (80,))[0]
        curve = curve._replace(decay=float(rate))
    return curve._replace(meaning=meaning)


def _hertz(dataset: Dataset, axis: _Axis) -> float:
    captioned = (hertz_per(own.label) for own in mentions(axis.caption))
    hertz = hertz_per(axis.unit) or next(filter(None, captioned), None)
    if not (hertz or is_blank(axis.unit) or axis.code in _OTHER_CODES):
        # Without the dataset's number, Python shows this once for a file.
        warn(
            f"{dataset.source.rpartition(' (')[0]} has the unknown unit of frequency "
            f"{axis.unit!r}, which is taken as Hz. Pass {FREQ_UNITS}."
        )
    return hertz or (1 / 60 if axis.code == _RPM else 1)


def _points(dataset: Dataset, record: bytes) -> tuple[Point, Point]:
    """Record 6, also where a long name has pushed the later fields to the right."""

    def point(text: bytes) -> Point | None:
        name, node, direction = text[:-14], text[-14:-4], text[-4:]
        if re.fullmatch(rb" *-?\d+", node) and re.fullmatch(rb" *[-+]?[0-6]", direction):
            return Point(decode(name), int(node), int(direction))
        return None

    rest = record[30:].rstrip()
    for end in range(25, len(rest) - 24):
        if (response := point(rest[:end])) and (reference := point(rest[end:])):
            return response, reference
    free = rb"\s+(\S.*?)\s+(-?\d+)\s+([-+]?[0-6])"
    if found := re.fullmatch(rb"\s*\d+(?:\s+-?\d+){3}" + 2 * free, record.rstrip()):
        return (
            Point(decode(found[1]), int(found[2]), int(found[3])),
            Point(decode(found[4]), int(found[5]), int(found[6])),
        )
    raise dataset.damaged(f"has no nodes with directions from -6 to 6 in {decode(record)!r}")


def _axis(dataset: Dataset, record: bytes) -> _Axis:
    code, length, force = dataset.integers(record[:25], 3, (10, 5, 5, 5))
    # A caption longer than its field pushes the unit to the right.
    gap = record.find(b" ", 46)
    gap = len(record) if gap < 0 else gap
    return _Axis(code, length, force, decode(record[25:gap]), decode(record[gap:]))


def _values(dataset: Dataset, layout: Layout, text: bytes) -> tuple[Array, Array]:
    if dataset.byte_order:
        kinds = layout.binary_types(dataset.byte_order)
        fitting = [kind for kind in kinds if kind.itemsize * layout.count == len(dataset.payload)]
        if not fitting:
            raise dataset.damaged(f"has {len(dataset.payload):,} bytes for {layout.count:,} lines")
        lines = np.frombuffer(dataset.payload, dtype=fitting[0])
        with np.errstate(invalid="ignore"):
            table = np.column_stack([lines[name] for name in lines.dtype.names or ()]).astype(float)
    else:
        table = _text_table(dataset, layout, text)
    freq = layout.start + layout.step * np.arange(layout.count) if layout.is_even else table[:, 0]
    if not layout.is_complex:
        return freq, table[:, -1]
    return freq, np.ascontiguousarray(table[:, -2:]).view(complex)[:, 0]


def _text_table(dataset: Dataset, layout: Layout, text: bytes) -> Array:
    widths: tuple[int, ...] = (13,) * 6
    if layout.is_double:
        uneven = (13, 20, 20) if layout.is_complex else (13, 20, 13, 20)
        widths = (20,) * 4 if layout.is_even else uneven
    count = layout.count * (1 + layout.is_complex + (not layout.is_even))
    numbers = dataset.numbers(text, count, widths)
    # Some programs fill up the last line with zeros.
    if numbers[count:].any() or len(numbers) >= count + len(widths):
        raise dataset.damaged(f"has {len(numbers):,} numbers, but its header says {count:,}")
    return numbers[:count].reshape(layout.count, -1)


@lru_cache(maxsize=256)
def _meaning(
    top: _Axis, bottom: _Axis, directions: tuple[int, int], units: Units, given: Unit | None
) -> Meaning:
    """A unit label rules the side that it names, and dataset 164 the side that has none."""
    ratio = parse_unit(top.unit)
    if bottom.unit == top.unit and ratio and (ratio.force == -1 or ratio.is_frf):
        bottom = bottom._replace(unit="")  # the whole ratio, written twice
    top, bottom = map(_with_captioned_unit, (top, bottom))
    motion, load = (
        None if is_blank(axis.unit) else parse_unit(axis.unit) for axis in (top, bottom)
    )
    is_named = top.code not in MOTION_CODES and names_pressure(top.caption)
    if motion.is_pressure if motion else top.code in PRESSURE_CODES or is_named:
        return _pressure(top, bottom, abs(directions[1]) > 3, units, given)
    if given is not None and (given.quantity or given.is_pressure):
        return meaning_of("", "", given)
    claims = [(MOTION_CODES.get(top.code), f"data type {top.code}")]
    # A caption is free text, which counts only where the data type is left open.
    if top.code not in MOTION_CODES:
        claims.append((quantity_named(top.caption), f"the axis label {top.caption!r}"))
    claims.append((motion and motion.quantity, f"the unit {top.unit!r}"))
    meaning = Meaning(claims=tuple((name, why) for name, why in claims if name))
    if given is not None:
        return meaning
    if top.code in _LOAD_CODES or bottom.code in MOTION_CODES or (motion and motion.force == 1):
        return Meaning(fault="is not a motion per force")
    if load and load.quantity:
        return Meaning(fault=f"is per {bottom.unit!r}, not per force")
    motion = motion if motion and motion.quantity else None
    load = load if load and load.is_load else None
    for axis, unit in ((top, motion), (bottom, load)):
        if axis.code in _OTHER_CODES:
            return meaning._replace(doubt=f"is marked as {_OTHER_CODES[axis.code]}")
        if unit is None and not is_blank(axis.unit):
            meaning = meaning._replace(doubt=f"has the unknown unit {axis.unit!r}")
    turns, twists = (abs(direction) > 3 for direction in directions)
    if motion and turns and not motion.angle and motion.length == 1 and motion.size != 1:
        return Meaning(fault=f"is a rotation, but has the unit {top.unit!r}")
    if load and twists and not load.length and load.size != 1:
        return Meaning(fault=f"is per moment, but has the unit {bottom.unit!r}")
    length, force = _exponents(top, directions[0], (int(not turns), 0))
    size = motion.size if motion else _size(units, length, force)
    if motion.force if motion else force:
        return meaning._replace(size=size, unit=motion)  # the numerator is the whole ratio
    per = _size(units, *_exponents(bottom, directions[1], (int(twists), 1)))
    return meaning._replace(size=size / (load.size if load else per))


def _pressure(top: _Axis, bottom: _Axis, twists: bool, units: Units, given: Unit | None) -> Meaning:
    """The same for a microphone."""
    pressure, load = (None if is_blank(x.unit) else parse_unit(x.unit) for x in (top, bottom))
    if bottom.code in (*MOTION_CODES, *_OTHER_CODES) or (load and not load.is_load):
        return pressure_meaning(1.0, given) if given else Meaning(fault="is not per force")
    if load and twists and not load.length and load.size != 1 and not given:
        return Meaning(fault=f"is per moment, but has the unit {bottom.unit!r}")
    if pressure and pressure.is_frf:
        return pressure_meaning(pressure.size, given, pressure)
    size = pressure.size if pressure else _size(units, -2, 1)
    meaning = pressure_meaning(size / (load.size if load else _size(units, twists, 1)), given)
    unknown = [x.unit for x in (top, bottom) if not (is_blank(x.unit) or parse_unit(x.unit))]
    if unknown and not given:
        return meaning._replace(doubt=f"has the unknown unit {unknown[0]!r}")
    return meaning


def _with_captioned_unit(axis: _Axis) -> _Axis:
    """Some programs leave the unit's field empty, and write ``Acceleration (g)`` before it."""
    label = split_unit(axis.caption.replace("(", " (", 1))[1]
    return axis._replace(unit=label) if is_blank(axis.unit) and is_unit(label) else axis


def _exponents(axis: _Axis, direction: int, usual: tuple[int, int]) -> tuple[int, int]:
    """Of length and force. The stated ones count only for general data and scalar points."""
    stated = (axis.length, axis.force)
    return stated if any(stated) and (axis.code in (_UNKNOWN, _GENERAL) or not direction) else usual


def _size(units: Units, length: int, force: int) -> float:
    with np.errstate(over="ignore"):
        return float(np.prod(np.array(units) ** [-length, -force]))
