"""The response of a linear plant with nonlinear forces fed back across its joints.

The joints' forces are taken as straight between the steps, for which the plant's step is exact
however fast its poles are. The method is of second order. A step is halved where those forces bend
too sharply for that, as at an impact, or where they cannot be found. Each joint DOF is judged
against its own motion, so that a fast one cannot hide the error of a slow one.
"""

from collections.abc import Callable
from math import hypot, inf
from operator import mul, sub, truediv
from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array, nonzero
from .joint_forces import NEGLIGIBLE, ForceSolver, Laws, Unsolved
from .plants import Plant

# The bend of the forces in a step may move a gap by this share of what its peak rate does.
# For a contact of frequency w that share is (w dt)^2 / 6, so a period gets 57 steps or more.
ROUGHNESS = 2e-3
# A step twice as long is up to eight times as rough.
SMOOTH = ROUGHNESS / 8
# Steps are doubled only after this many smooth ones: about half a period. Changing their length
# within each period would pump energy into the oscillation.
CALM_STEPS = 24
# The peak rate is forgotten by this factor a step, so that a small motion after a large one is
# resolved too, such as that of a contact that has stuck; but only down to this share of it.
FORGETTING, FAINTEST = 0.999, 1e-3
# Stands in for a rate of zero, by which nothing can be divided.
STILL = 1e-300
HALVINGS = 10
TICKS = 2**HALVINGS
# A gap in m or rad that no structure reaches.
DIVERGED = 1e6
# A gap that grows this many times within a sample, pushed by its own law, is running away.
_RUNAWAY = 2.0
# The states of this many samples are held at once.
_CHUNK = 1024


class Failure(Exception):
    """The run ended at ``time``. ``position`` is that of the joint DOF at fault, if one is."""

    def __init__(self, time: float, position: int | None) -> None:
        super().__init__(time, position)
        self.time, self.position = time, position


class NotFinite(Failure):
    """A law gave NaN or infinity."""


class NotConverged(Failure):
    """The shortest step has no solution."""


class Diverged(Failure):
    """The response grows without bound."""


class Instant(NamedTuple):
    """All that is needed to go on from a sample, exactly as if the run had not stopped."""

    x: Array
    applied: list[float]
    value: float
    motion: list[float]
    forces: list[float]
    force_rates: list[float]
    halvings: int
    calm_steps: int
    recent_rates: list[float]
    peak_rates: list[float]
    weights: list[float]
    inverse: Array

    def packed(self) -> Array:
        return np.concatenate([np.ravel(field) for field in self], dtype=float)

    @classmethod
    def unpacked(cls, numbers: Array, n_states: int, n_applied: int, n_joints: int) -> "Instant":
        m = n_joints
        ends = np.cumsum([n_states, n_applied, 1, 2 * m, m, m, 2]).tolist()
        x, *rest, inverse = np.split(
            numbers.copy(), [*ends, len(numbers) - m - m * m, len(numbers) - m * m]
        )
        applied, (value,), motion, forces, rates, counts, peaks, weights = (
            own.tolist() for own in rest
        )
        if len(peaks) != 2 * m:  # A state of version 0.2 has one pair for all the DOFs.
            peaks = [0.0] * (2 * m)
        control = *map(int, counts), peaks[:m], peaks[m:]
        return cls._make(
            [x, applied, value, motion, forces, rates, *control, weights, inverse.reshape(m, m)]
        )


def packed_sizes(n_states: int, n_applied: int, n_joints: int) -> tuple[int, int]:
    """The length of a packed instant, and of one of version 0.2."""
    common = n_states + n_applied + 3 + n_joints * (5 + n_joints)
    return common + 2 * n_joints, common + 2


def first_instant(
    plant: Plant, laws: Laws, x: Array, applied: list[float], value: float
) -> Instant:
    """The start, where friction is not yet loaded."""
    motion = plant.motion(x, value).tolist()
    zeros = [0.0] * (len(motion) // 2)
    forces = laws(0.0, motion, motion, zeros)
    if not np.isfinite(forces).all():
        raise NotFinite(0.0, int(np.argmin(np.isfinite(forces))))
    # A force times the root of its DOF's compliance has the same unit for every DOF.
    slope = plant.step(x, 2 * (applied + zeros), 0, value, value).motion_by_force
    if not np.isfinite(slope).all():
        raise Diverged(0.0, None)
    weights = np.sqrt(nonzero(np.abs(np.diagonal(slope)))).tolist()
    return Instant(
        x, applied, value, motion, forces, zeros, 0, 0, zeros, zeros, weights, np.eye(len(zeros))
    )


def _yardsticks(rates: list[float], recent: list[float], peak: list[float]) -> list[float]:
    """For each DOF, the rate against which its error is judged. All are weighted sizes."""
    least = NEGLIGIBLE * hypot(*rates) + STILL
    return [
        max(rate, FORGETTING * lately, FAINTEST * ever, least)
        for rate, lately, ever in zip(rates, recent, peak, strict=True)
    ]


class Run:
    """A simulation under way. After it, ``lowest`` and ``highest`` hold the gaps' extremes."""

    def __init__(self, plant: Plant, laws: Laws, dt: float, held: bool, start: Instant) -> None:
        self.plant, self.dt, self.held, self.now = plant, dt, held, start
        self.solver = ForceSolver(laws, start.weights, start.inverse)
        self.lowest = self.highest = np.array(start.motion[: len(start.forces)])
        self.growth = 0.0
        self._per_gap = [1 / weight for weight in start.weights]
        self._roughest = [(0.0, 0.0)] * len(start.forces)

    def outputs(
        self, u: Array, values: Array, first: int, y: Array, advance: Callable[[int], object]
    ) -> None:
        """Fill ``y`` with the response to the samples from number ``first`` on."""
        n, k, m = len(self.now.x), u.shape[1], len(self.now.forces)
        rows_at_once = np.empty((min(len(u), _CHUNK), n + k + 1 + 3 * m))
        for begin in range(0, len(u), _CHUNK):
            rows = slice(begin, begin + _CHUNK)
            record = rows_at_once[: len(u[rows])]
            self._fill(u[rows], values[rows], first + begin, record)
            states, applied, _, gaps, _, forces = np.hsplit(record, np.cumsum([n, k, 1, m, m]))
            y[rows] = self.plant.outputs(states, np.hstack([applied, forces]), values[rows])
            if not (finite := np.isfinite(y[rows]).all(axis=1)).all():
                raise Diverged((first + begin + int(finite.argmin())) * self.dt, None)
            self.lowest = np.minimum(self.lowest, gaps.min(axis=0))
            self.highest = np.maximum(self.highest, gaps.max(axis=0))
            self.growth += self.plant.growth(values[rows]) * len(record) * self.dt
            advance(len(record))

    def _fill(self, u: Array, values: Array, first: int, record: Array) -> None:
        """Advance over some samples. Each one's row gets its packed instant, up to the forces."""
        n = len(self.now.x)
        for at, (applied, value) in enumerate(zip(u.tolist(), values.tolist(), strict=True)):
            if first + at:
                self.now = self._next(first + at, applied, value)
            now = self.now
            record[at, :n], record[at, n:] = now.x, [*applied, value, *now.motion, *now.forces]

    def unresolved(self) -> tuple[float, int] | None:
        """The time and the joint DOF where even the shortest step was too rough, if any."""
        for position, (bend, time) in enumerate(self._roughest):
            if bend > ROUGHNESS * self.now.peak_rates[position]:
                return time, position
        return None

    def _next(self, sample: int, applied: list[float], value: float) -> Instant:
        """From the sample before to this one, in as many steps as that takes."""
        x, before, first_value, motion, forces, force_rates = self.now[:6]
        halvings, calm, recent, peak, weights, _ = self.now[6:]
        target, count, per_gap = before if self.held else applied, len(forces), self._per_gap
        tick, load, start = 0, before, first_value
        while tick < TICKS:
            stop, length = tick + (TICKS >> halvings), self.dt / (1 << halvings)
            share, next_load, end = stop / TICKS, target, value
            t = (sample - 1 + share) * self.dt
            if stop < TICKS:
                next_load = [a + share * (b - a) for a, b in zip(before, target, strict=True)]
                end = first_value + share * (value - first_value)
            guess = [
                force + length * slope for force, slope in zip(forces, force_rates, strict=True)
            ]
            state, free, state_by_force, motion_by_force = self.plant.step(
                x, load + forces + next_load + guess, halvings, start, end
            )
            try:
                change = self.solver.solve(t, guess, free, motion_by_force, motion, forces)
            except Unsolved as error:
                if halvings == HALVINGS:
                    raise self._failure(error, t, motion, forces) from None
                halvings, calm = halvings + 1, 0
                continue
            bends, found = [], guess
            if change is not None:
                bend = motion_by_force.dot(change)
                bends = list(map(abs, map(mul, bend.tolist(), per_gap)))
                state += state_by_force.dot(change)
                free += bend
                found = (change + guess).tolist()
            reached = free.tolist()
            top = _yardsticks(list(map(abs, map(mul, reached[count:], per_gap))), recent, peak)
            roughness = max(map(truediv, bends, top), default=0.0) / length
            if roughness > ROUGHNESS:
                if halvings < HALVINGS:
                    halvings, calm = halvings + 1, 0
                    continue
                self._roughest = list(map(max, self._roughest, [(x / length, t) for x in bends]))
            if not hypot(*reached[:count]) < DIVERGED:
                raise Diverged(t, int(np.argmax(np.abs(reached[:count]))))
            force_rates = [difference / length for difference in map(sub, found, forces)]
            x, motion, forces, recent, peak = state, reached, found, top, [*map(max, peak, top)]
            tick, load, start = stop, next_load, end
            if halvings:
                calm = calm + 1 if roughness <= SMOOTH else 0
                idle = change is None and not any(forces)
                if (idle or calm >= CALM_STEPS) and not tick % (2 * TICKS >> halvings):
                    halvings, calm = halvings - 1, 0
        inverse = self.solver.inverse
        return Instant(
            x,
            applied,
            value,
            motion,
            forces,
            force_rates,
            halvings,
            calm,
            recent,
            peak,
            weights,
            inverse,
        )

    def _failure(
        self, error: Unsolved, t: float, motion: list[float], forces: list[float]
    ) -> Failure:
        """A runaway shows first as a step without a solution, or as an overflow in its law."""
        at = error.position
        before = abs(self.now.motion[at]) or inf
        if motion[at] * forces[at] < 0 and abs(motion[at]) > _RUNAWAY * before:
            return Diverged(t, at)
        if not error.finite:
            return NotFinite(t, at)
        unstable = self.plant.growth(np.array([self.now.value])) * t > np.log(DIVERGED)
        return Diverged(t, at) if unstable else NotConverged(t, at)
