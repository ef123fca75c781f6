"""Sensor axes and impacts as lines in space, and how each can be off."""

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np

from ...linalg.arrays import Array, nonzero

# A channel's five errors: its gain, two tilts, and two shifts across its direction. A shift along
# it changes nothing on a rigid body.
GAIN, TILTS, SHIFTS = 0, slice(1, 3), slice(3, 5)
# The step of a complex-step derivative, which has no rounding error however small it is.
_STEP = 1e-30
# Motions that the channels see this much less than the clearest one count as unseen.
_UNSEEN = 1e-6


@attrs.frozen(eq=False)
class Channels:
    """The sensors of a test and then its impacts, each with its row over the coordinates.

    A channel at r along e reads ``[e, r x e]`` of six motions, and a rotational one ``[0, e]``.
    ``embedding`` (channel, 6, coordinate) takes that to the coordinates. So one form serves the
    channel of a virtual point, the axis of a triaxial sensor, which sees three translations, and a
    single sensor, which sees one. ``points`` has each one's virtual point, or -1.

    ``offsets`` are in units of each point's size, and so are the shifts among ``tolerances``
    (channel, 5). ``bending`` (channel, coordinate) marks a motion that one channel has to itself.
    """

    n_sensors: int
    offsets: Array
    directions: Array
    rotational: Array
    embedding: Array
    tolerances: Array
    points: Array
    bending: Array

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def n_coordinates(self) -> int:
        return self.embedding.shape[2]

    def split(self, values: Array) -> tuple[Array, Array]:
        """Of an array with a row for each channel: the sensors' rows, and the impacts'."""
        return values[: self.n_sensors], values[self.n_sensors :]

    def take(self, channels: Array, coordinates: Array | slice = slice(None)) -> "Channels":
        """Some of the channels, in their order."""
        fields = (field[channels] for field in attrs.astuple(self, recurse=False)[1:])
        some = Channels(int(np.sum(channels < self.n_sensors)), *fields)
        embedding, bending = some.embedding[..., coordinates], some.bending[:, coordinates]
        return attrs.evolve(some, embedding=embedding, bending=bending)

    def with_bending(self) -> "Channels":
        """With one more coordinate for each channel that others check, after the rest."""
        own = np.diag(np.linalg.norm(self.nominal, axis=1))[
            :, (self.points >= 0) | (self.nominal @ self.shared != 0)
        ]
        embedding = np.pad(self.embedding, [(0, 0), (0, 0), (0, own.shape[1])])
        return attrs.evolve(self, embedding=embedding, bending=np.hstack([self.bending, own]))

    def bent_groups(self) -> Iterator[tuple[Array, Array]]:
        """For each point, and for the other channels: masks of rigid and of bent coordinates."""
        bends = self.bending.any(axis=1)
        for point in np.unique(self.points[bends]):
            own = bends & (self.points == point)
            yield self.embedding[own].any(axis=(0, 1)), self.bending[own].any(axis=0)

    def placed(self, errors: Array) -> tuple[Array, Array]:
        """The offsets and the unit directions of channels that have these errors."""
        directions = self.directions + np.einsum("ck,ckx->cx", errors[:, TILTS], self._across)
        directions = directions / np.sqrt(np.sum(directions**2, axis=1, keepdims=True))
        return self.offsets + np.einsum("ck,ckx->cx", errors[:, SHIFTS], self._across), directions

    @cached_property
    def _across(self) -> Array:
        first = np.cross(self.directions, np.eye(3)[np.abs(self.directions).argmin(axis=1)])
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        return np.stack([first, np.cross(self.directions, first)], axis=1)

    def rows(self, errors: Array) -> Array:
        """The ``(channel, coordinate)`` matrix. The error of a gain is its logarithm."""
        offsets, directions = self.placed(errors)
        lines = np.where(
            self.rotational[:, None],
            np.hstack([0 * directions, directions]),
            np.hstack([directions, np.cross(offsets, directions)]),
        )
        rigid = np.einsum("cm,cmn->cn", lines, self.embedding)
        # The gain leaves the bending alone, or all gains would grow to make it look smaller.
        return np.exp(errors[:, [GAIN]]) * rigid + self.bending

    def slopes(self, errors: Array) -> Array:
        """The derivative of each row by each of its errors, as ``(channel, 5, coordinate)``."""
        return np.stack([self.rows(errors + 1j * _STEP * e).imag / _STEP for e in np.eye(5)], 1)

    @cached_property
    def nominal(self) -> Array:
        """The rows as drawn."""
        return self.rows(np.zeros(self.tolerances.shape))

    @cached_property
    def estimators(self) -> tuple[Array, Array]:
        """From the sensors' readings to the coordinates, and from the impacts'."""
        sensors, impacts = self.split(self.nominal)
        return least_squares(sensors), least_squares(impacts)

    @cached_property
    def shared(self) -> Array:
        """A mask of the coordinates that both the sensors and the impacts determine."""
        sides = zip(self.estimators, self.split(self.nominal), strict=True)
        return np.minimum(*(np.diagonal(back @ rows) for back, rows in sides)) > 1 - _UNSEEN

    @cached_property
    def gain_powers(self) -> Array:
        """``(coordinate, channel)``: the data fixes a shape times these powers of the gains.

        That is for coordinates that are not shared. A sensor's own gain trades against its shape.
        The gain common to the other sensors trades against all the shapes.
        """
        reads = (self.nominal != 0) & (np.arange(len(self)) < self.n_sensors)[:, None]
        checked = reads @ self.shared
        own = reads * ~checked[:, None] * ~self.shared
        common = np.outer(np.where(own.any(axis=0), -0.5, 0.5), checked / max(checked.sum(), 1))
        lone = ~self.shared & ~self.bending.any(axis=0)
        return (own.T / nonzero(own.sum(axis=0))[:, None] + common) * lone[:, None]

    def at_coordinates(self, data: Array) -> Array:
        """``(sensor, impact, ...)`` FRFs at the coordinates; zero where they say nothing."""
        return mixed(*self.estimators, data)


def least_squares(rows: Array) -> Array:
    """The pseudo-inverse in which each row counts alike, whatever its unit."""
    lengths = nonzero(np.linalg.norm(rows, axis=1))
    return np.linalg.pinv(rows / lengths[:, None], rtol=_UNSEEN) / lengths * np.c_[rows.any(axis=0)]


def mixed(left: Array, right: Array, data: Array) -> Array:
    """``left data right'`` for each line of a ``(row, column, line)`` array."""
    return np.asarray(right @ np.tensordot(left, data, 1))


def plain_channels(rows: Array, n_sensors: int) -> Channels:
    """Channels that each read one mixture of the coordinates, with no error."""
    count, along = len(rows), np.eye(6)[0]
    return Channels(
        n_sensors,
        offsets=np.zeros((count, 3)),
        directions=np.tile(along[:3], (count, 1)),
        rotational=np.zeros(count, dtype=bool),
        embedding=along[:, None] * rows[:, None],
        tolerances=np.zeros((count, 5)),
        points=np.full(count, -1),
        bending=np.zeros(rows.shape),
    )
