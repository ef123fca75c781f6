"""A test's channels as rows over the coordinates of its virtual points and its other DOFs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ...numerics.estimation.model.channels import GAIN, SHIFTS, TILTS, Channels
from ...numerics.estimation.start.many_channels import Mixed
from ...numerics.linalg.arrays import Array
from ...numerics.measurement.virtual_point import seen_motions
from ..base.arguments import as_array
from ..base.errors import InputError
from ..base.labels import AXES, collocated, listing, locate, parse, split_sense
from ..measurement.frf import FRF
from ..measurement.virtual_point import Channel, VirtualPoint, transformation

_ROLES = ("sensors", "impacts")


class Tolerances(NamedTuple):
    """Standard deviations, in the units of :func:`calibrate`."""

    gain: float = 0.01
    sensor_angle: float = 1.0
    sensor_position: float = 0.5e-3
    impact_angle: float = 2.0
    impact_position: float = 1e-3
    lag: float = 20e-6

    def checked(self) -> Tolerances:
        for name, value in self._asdict().items():
            if as_array(name, value, ndim=0) < 0:
                raise InputError(f"{name} is {value!r}. Give a tolerance, or 0 to keep it nominal.")
        return self


class _Row(NamedTuple):
    """One channel: its label, its weight, and its entry of each field of ``Channels``."""

    label: str
    weight: float
    offsets: Array
    directions: Array
    rotational: bool
    embedding: Array
    tolerances: Array
    points: int


@attrs.frozen(eq=False)
class Arrangement:
    """The measured matrix is ``sensors Q impacts'``, where Q is symmetric.

    A point has a coordinate for each motion that its channels sense, with rotations times its
    length. Each other DOF has one, which its output and its input share. ``groups`` numbers the
    coordinates by point or DOF.

    ``names``, ``places``, ``signs`` and ``weights`` find each of the ``channels`` in the FRFs.
    ``ports`` reads the DOFs ``labels`` from the coordinates, and ``to_outputs`` and ``to_inputs``
    pick the ``outputs`` and the ``inputs`` of the result from those.
    """

    points: tuple[VirtualPoint, ...]
    groups: Array
    channels: Channels
    names: tuple[str, ...]
    places: Array
    signs: Array
    weights: Array
    labels: tuple[str, ...]
    ports: Array
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    to_outputs: Array
    to_inputs: Array

    @classmethod
    def of(cls, frf: FRF, points: Sequence[VirtualPoint], tolerances: Tolerances) -> Arrangement:
        """A channel that was never measured is left out, though its DOF stays in the result."""
        own = transformation(points, frf.outputs, frf.inputs)[2:] if points else ()
        outputs, inputs = own or (frf.outputs, frf.inputs)
        at_points = [label for point in points for label in point.labels]
        rest = [[x for x in side if x not in at_points] for side in (outputs, inputs)]
        twins = {rest[1][column] for column in collocated(*rest)[0][:, 1]}
        # Default numbers that stand for no one DOF get keys of their own.
        keys = [[split_sense(x)[0] for x in side] for side in rest]
        keys[1] = [
            k + " " * (k in keys[0] and x not in twins)
            for k, x in zip(keys[1], rest[1], strict=True)
        ]
        others = list(dict.fromkeys([*keys[0], *keys[1]]))

        motions = [seen_motions(x._layout([*x.sensors, *x.impacts])) for x in points]
        counts = [len(each) for each in motions] + [1] * len(others)
        units = np.split(np.eye(sum(counts)), np.cumsum(counts)[:-1])
        onto = [each.T @ block for each, block in zip(motions, units, strict=False)]
        single = {key: unit[0] for key, unit in zip(others, units[len(points) :], strict=True)}
        ports = [(x / _lengths(p)[:, None])[p._wanted] for p, x in zip(points, onto, strict=True)]

        # Only a point shows how well the hammer was aimed. Otherwise the impacts define the DOFs.
        aimed = any(point.sensors and point.impacts for point in points)
        outside = tolerances._replace(impact_angle=tolerances.impact_angle * aimed)
        sides = [
            [
                row
                for at, x in enumerate(points)
                for row in _point_rows(x, at, role, onto[at], tolerances)
            ]
            + [
                _single_row(x, key, single, role, outside)
                for x, key in zip(side, own_keys, strict=True)
            ]
            for role, side, own_keys in zip(_ROLES, rest, keys, strict=True)
        ]
        rows, places, signs, n_sensors = _measured(frf, sides)
        names, weights, *fields = zip(*rows, strict=True)
        arrays = [*map(np.array, fields), np.zeros((len(rows), sum(counts)))]
        labels = (*at_points, *others)
        picks = [
            _picks(side, [split_sense(x)[0] for x in side[: len(side) - len(own)]] + own, labels)
            for side, own in zip((outputs, inputs), keys, strict=True)
        ]
        return cls(
            tuple(points),
            np.repeat(np.arange(len(counts)), counts),
            Channels(n_sensors, *arrays),
            names,
            places,
            signs,
            np.array(weights),
            labels,
            np.vstack([*ports, *single.values()]),
            outputs,
            inputs,
            *picks,
        )

    def completed(self) -> Arrangement:
        """With every DOF on both sides: the outputs, and then those that were only hit."""
        new = np.flatnonzero(~(self.to_inputs @ self.to_outputs.T).any(axis=1))
        labels = (*self.outputs, *(self.inputs[at] for at in new))
        picks = np.vstack([self.to_outputs, self.to_inputs[new]])
        return attrs.evolve(self, outputs=labels, inputs=labels, to_outputs=picks, to_inputs=picks)

    @property
    def seen(self) -> tuple[Array, Array]:
        """Masks of the ports that the sensors read, and of those that the impacts hit."""
        sensors, impacts = (x.any(axis=0) for x in self.channels.split(self.channels.nominal))
        return self.ports.astype(bool) @ sensors, self.ports.astype(bool) @ impacts

    @property
    def driven(self) -> Array:
        """A mask of the ports that were both sensed and hit."""
        return np.asarray(np.logical_and(*self.seen))

    def mixed(self, fewer: Mixed) -> Arrangement:
        """With mixtures in place of some channels. Those have no name, and -1 as their place."""
        sources = np.abs(fewer.expansion).argmax(axis=0)
        return attrs.evolve(
            self,
            groups=self.groups[sources],
            channels=fewer.channels,
            names=tuple((*self.names, "")[at] for at in fewer.kept),
            places=np.append(self.places, -1)[fewer.kept],
            signs=np.append(self.signs, 1)[fewer.kept],
            weights=np.append(self.weights, 1)[fewer.kept],
            ports=self.ports @ fewer.expansion,
        )

    def arranged(self, frf: FRF) -> FRF:
        """The FRFs in the order and the sense of the channels."""
        return frf.select(
            *map(
                list, (self.names[: self.channels.n_sensors], self.names[self.channels.n_sensors :])
            )
        )

    def moved_points(self, errors: Array) -> tuple[VirtualPoint, ...]:
        """The points, with each channel where these errors put it."""
        channels, moved = self.channels, []
        offsets, directions = channels.placed(errors)
        for at, point in enumerate(self.points):
            shifts = (offsets - channels.offsets) @ point.axes * _lengths(point)[-1]
            turns = (directions - channels.directions) @ point.axes
            sides = {}
            for role, own in zip(_ROLES, channels.split(np.arange(len(channels))), strict=True):
                found = {self.names[k]: k for k in own[channels.points[own] == at]}
                sides[role] = [
                    x
                    if (k := found.get(x.label)) is None
                    else attrs.evolve(
                        x, position=x.position + shifts[k], direction=x.direction + turns[k]
                    )
                    for x in getattr(point, role)
                ]
            moved.append(attrs.evolve(point, sensors=sides["sensors"], impacts=sides["impacts"]))
        return tuple(moved)

    def lengths(self) -> Array:
        """The size of each channel's point in metres, or zero."""
        return np.array([*(_lengths(point)[-1] for point in self.points), 0])[self.channels.points]


def _lengths(point: VirtualPoint) -> Array:
    """The factors that give a point's six motions one unit."""
    return np.repeat([1, point._layout([*point.sensors, *point.impacts]).length], 3)


def _point_rows(
    point: VirtualPoint, at: int, role: str, onto: Array, tolerances: Tolerances
) -> list[_Row]:
    used: list[Channel] = [channel for channel in getattr(point, role) if channel.weight > 0]
    if not used:
        return []
    length, rows = _lengths(point)[-1], []
    angle, position = tolerances[1:3] if role == "sensors" else tolerances[3:5]
    # Where a motion goes unseen, a tilt would let it in, and nothing could tell by how much.
    sees_all = len(seen_motions(point._layout(used))) == 6
    for channel in used:
        rotational, own = channel.kind == "rotation", np.zeros(5)
        own[GAIN] = tolerances.gain * (role == "sensors")
        own[TILTS] = np.radians(angle) * sees_all
        own[SHIFTS] = position / length * (sees_all and not rotational)
        weight = channel.weight / max(each.weight for each in used)
        offset, direction = (
            x @ point.axes.T for x in (channel.position - point.position, channel.direction)
        )
        embedding = onto / (length if rotational else 1)
        rows.append(
            _Row(channel.label, weight, offset / length, direction, rotational, embedding, own, at)
        )
    return rows


def _single_row(
    label: str, key: str, coordinates: dict[str, Array], role: str, tolerances: Tolerances
) -> _Row:
    """A channel outside the points, which may lean towards the other axes of its node."""
    record, own = parse(label), np.zeros(5)
    embedding, axis = np.zeros((6, len(coordinates[key]))), 0
    own[GAIN] = tolerances.gain * (role == "sensors")
    if record.dof and record.dof.axis in AXES[:3]:
        axis = AXES.index(record.dof.axis)
        for at, name in enumerate(AXES[:3]):
            embedding[at] = coordinates.get(record.dof._replace(axis=name, sign=1).label, 0)
        angle = tolerances.sensor_angle if role == "sensors" else tolerances.impact_angle
        own[TILTS] = np.radians(angle) * (embedding.any(axis=1).sum() > 1)
    embedding[axis] = coordinates[key]
    return _Row(label, 1.0, np.zeros(3), record.sign * np.eye(3)[axis], False, embedding, own, -1)


def _measured(frf: FRF, sides: Sequence[list[_Row]]) -> tuple[list[_Row], Array, Array, int]:
    """The rows that hold data, their places and signs in the FRFs, and the number of sensors."""
    known = np.ones(frf.data.shape[1:]) if frf.coherence is None else np.any(frf.coherence, axis=0)
    kept, found = [], []
    for role, rows, labels, axis in zip(
        _ROLES, sides, (frf.outputs, frf.inputs), (1, 0), strict=True
    ):
        names = [row.label for row in rows]
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(
                f"The {role} {listing(twice)} belong to more than one virtual point. Give each to "
                "the point that it is rigidly tied to."
            )
        places, signs, _ = locate(role, labels, names)
        used = np.any(known, axis=axis)[places]
        kept += [row for row, is_used in zip(rows, used, strict=True) if is_used]
        found.append((places[used], signs[used]))
    places, signs = map(np.concatenate, zip(*found, strict=True))
    return kept, places, signs, len(found[0][0])


def _picks(side: Sequence[str], keys: Sequence[str], labels: Sequence[str]) -> Array:
    rows = np.eye(len(labels))[[labels.index(key) for key in keys]]
    return rows * np.c_[[split_sense(label)[1] for label in side]]
