"""``nonlinear.Run`` for a constant plant with ready laws, compiled by Numba.

It repeats ``Run._next`` and ``ForceSolver.solve`` as loops over single numbers, and a test holds
the two together. A sample that fails is handed back, so that the errors are raised in one place.
Numba's cache watches only this file: touch it after changing a constant or a law that it imports.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np

from ..linalg.arrays import Array
from . import joint_laws
from .joint_forces import ITERATIONS, NEGLIGIBLE, PROBE, ROUNDING, SLOW, TOLERANCE, Laws
from .joint_laws import DofLaw
from .nonlinear import (
    CALM_STEPS,
    DIVERGED,
    FAINTEST,
    FORGETTING,
    HALVINGS,
    ROUGHNESS,
    SMOOTH,
    STILL,
    TICKS,
    Instant,
    Run,
)
from .plants import ModalPlant

# Sums may be reordered, which lets them use vector instructions. NaN keeps its meaning.
_compiled = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"}
)
_inlined = numba.njit(error_model="numpy", inline="always")
_bump_stop, _friction = _compiled(joint_laws.bump_stop), _compiled(joint_laws.friction)
_KINDS = (joint_laws.table, joint_laws.bump_stop, joint_laws.friction)


class _Laws(NamedTuple):
    """For each DOF its kind, and its constants ``numbers[starts[dof] : starts[dof + 1]]``."""

    kinds: Array
    starts: Array
    numbers: Array
    weights: Array


class CompiledRun(Run):
    """``dof_laws`` are the same as ``laws``, one for each DOF."""

    def __init__(
        self,
        plant: ModalPlant,
        laws: Laws,
        dt: float,
        held: bool,
        start: Instant,
        dof_laws: Sequence[DofLaw],
    ) -> None:
        super().__init__(plant, laws, dt, held, start)
        numbers = [np.hstack(law.args) for law in dof_laws]
        self._matrices = plant.for_all_steps(HALVINGS)
        self._laws = _Laws(
            np.array([_KINDS.index(law.func) for law in dof_laws]),
            np.cumsum([0, *map(len, numbers)]),
            np.concatenate(numbers),
            np.array(self.now.weights),
        )

    def _fill(self, u: Array, values: Array, first: int, record: Array) -> None:
        done, sizes = 0, (len(self.now.x), u.shape[1], len(self.now.forces))
        while done < len(u):
            if first + done:
                now, rest = self.now.packed(), np.array(u[done:], order="C")
                done += _samples(
                    self._matrices, self._laws, self.dt, self.held, now, rest, record[done:]
                )
                self.now = Instant.unpacked(now, *sizes)
                self.solver.inverse = self.now.inverse
            own = slice(done, done + 1)
            super()._fill(u[own], values[own], first + done, record[own])
            done += 1


@_inlined
def _norm(values: Array, weights: Array) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += (values[i] * weights[i]) ** 2
    return np.sqrt(total)


@_inlined
def _add_product(result: Array, matrix: Array, vector: Array) -> None:
    for i in range(len(result)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        result[i] += total


@_inlined
def _add_rows(result: Array, rows: Array, first: int, factors: Array) -> None:
    for j in range(len(factors)):
        factor, row = factors[j], rows[first + j]
        for i in range(len(result)):
            result[i] += factor * row[i]


@_inlined
def _copy(target: Array, source: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@_compiled
def _residual(laws: Any, motion: Array, old: Array, forces: Array, result: Array) -> float:
    """The laws' forces less ``forces``, and its excess. ``old`` is ``[gaps, rates, forces]``."""
    m, weights = len(result), laws.weights
    least, excess = NEGLIGIBLE * _norm(forces, weights), 0.0
    for i in range(m):
        c, at, gap, rate = laws.numbers, laws.starts[i], motion[i], motion[m + i]
        if laws.kinds[i] == 1:
            force = _bump_stop(c[at], c[at + 1], c[at + 2], c[at + 3], gap, rate)
        elif laws.kinds[i] == 2:
            force = _friction(c[at], c[at + 1], gap, rate, old[i], old[2 * m + i])
        else:
            segments = (laws.starts[i + 1] - at + 1) // 3
            at += segments - 1 + np.searchsorted(c[at : at + segments - 1], gap, side="right")
            force = c[at] * gap + c[at + segments]
        result[i] = force - forces[i]
        size = weights[i] * (abs(forces[i]) + abs(old[2 * m + i])) + least
        beyond = weights[i] * abs(result[i]) - TOLERANCE * size
        if not beyond <= 0:
            excess += beyond
    return excess


@_compiled
def _linearise(
    laws: Any, motion: Array, old: Array, slope: Array, sizes: Array, inverse: Array
) -> None:
    m, weights = len(inverse), laws.weights
    jacobian, moved, (zeros, base, probe) = np.eye(m), motion.copy(), np.zeros((3, m))
    _residual(laws, motion, old, zeros, base)
    largest = sizes.max()
    for j in range(m):
        reach = PROBE * (sizes[j] if sizes[j] > NEGLIGIBLE * largest else largest)
        for i in range(2 * m):
            moved[i] = motion[i] + slope[i, j] * reach / weights[j]
        _residual(laws, moved, old, base, probe)
        for i in range(m):
            jacobian[i, j] -= probe[i] * weights[i] / reach
    if np.isfinite(jacobian.sum()) and np.linalg.det(jacobian):
        weighted = np.linalg.inv(jacobian)
        for i in range(m):
            for j in range(m):
                inverse[i, j] = weighted[i, j] * weights[j] / weights[i]


@_compiled
def _solve(
    laws: Any,
    guess: Array,
    motion: Array,
    slope: Array,
    old: Array,
    inverse: Array,
    change: Array,
    work: Array,
) -> bool:
    """Whether the ``change`` of the guess was found."""
    m, weights = len(guess), laws.weights
    left, correction, trial, moved = work[:m], work[m : 2 * m], work[2 * m : 3 * m], work[3 * m :]
    size, fresh = _residual(laws, motion, old, guess, left), False
    change[:] = 0.0
    _add_product(change, inverse, left)
    _copy(correction, change)
    for _ in range(ITERATIONS):
        if not size < np.inf:
            return False
        if not size:
            return True
        for i in range(m):
            trial[i] = guess[i] + change[i]
        _copy(moved, motion)
        _add_product(moved, slope, change)
        left_size = _residual(laws, moved, old, trial, left)
        if not left_size <= SLOW * size:
            effect, rounding = np.zeros(2 * m), True
            _add_product(effect, slope, correction)
            for i in range(2 * m):
                rounding &= abs(effect[i]) <= ROUNDING * abs(moved[i])
            if rounding:
                return True
            if fresh and not left_size < size:
                for i in range(m):
                    correction[i] /= 2
                    change[i] -= correction[i]
                continue
            if left_size < np.inf:
                sizes = np.empty(m)
                for i in range(m):
                    sizes[i] = (abs(left[i]) + abs(trial[i])) * weights[i]
                _linearise(laws, moved, old, slope, sizes, inverse)
                fresh = True
        size = left_size
        correction[:] = 0.0
        _add_product(correction, inverse, left)
        for i in range(m):
            change[i] += correction[i]
    for i in range(m):
        inverse[i] = 0.0
        inverse[i, i] = 1.0
    return False


@_compiled
def _samples(
    matrices: Any, laws: Any, dt: float, held: bool, last: Array, u: Array, record: Array
) -> int:
    """Advance the packed instant ``last``, and return how many samples that succeeded for."""
    pairs, reals, forced, slopes, to_motion = matrices
    n, m, k = to_motion.shape[1], len(laws.kinds), u.shape[1]
    now, per_gap, first_real = last.copy(), 1 / laws.weights, 2 * pairs.shape[1]
    x, before, at = now[:n], now[n : n + k], n + k + 1
    old, force_rates, control = now[at : at + 3 * m], now[at + 3 * m :][:m], now[at + 4 * m :][:2]
    recent, peak, top = now[at + 4 * m + 2 :][:m], now[at + 5 * m + 2 :][:m], np.zeros(m)
    forces, inverse = old[2 * m :], now[len(now) - m * m :].reshape(m, m)
    state, loads, motion, bend = (
        np.zeros(n),
        np.zeros(2 * (k + m)),
        np.zeros(2 * m),
        np.zeros(2 * m),
    )
    guess, change, work = loads[2 * k + m :], np.zeros(m), np.zeros(5 * m)
    halvings, calm = int(control[0]), int(control[1])
    for sample in range(len(u)):
        tick = 0
        while tick < TICKS:
            stop, length = tick + (TICKS >> halvings), dt / (1 << halvings)
            for i in range(k):
                rise = 0.0 if held else (u[sample, i] - before[i]) / TICKS
                loads[i], loads[k + m + i] = before[i] + tick * rise, before[i] + stop * rise
            for i in range(m):
                loads[k + i], guess[i] = forces[i], forces[i] + length * force_rates[i]
            state[:] = 0.0
            for i in range(pairs.shape[1]):
                mode = pairs[halvings, i] * complex(x[2 * i], x[2 * i + 1])
                state[2 * i], state[2 * i + 1] = mode.real, mode.imag
            for i in range(reals.shape[1]):
                state[first_real + i] = reals[halvings, i] * x[first_real + i]
            _add_rows(state, forced[halvings], 0, loads)
            _add_rows(state, forced[halvings], len(loads), x[first_real + reals.shape[1] :])
            motion[:] = 0.0
            _add_product(motion, to_motion, state)
            solved = _solve(laws, guess, motion, slopes[halvings], old, inverse, change, work)
            bend[:] = 0.0
            _add_product(bend, slopes[halvings], change)
            _add_product(motion, slopes[halvings], change)
            least, roughness = NEGLIGIBLE * _norm(motion[m:], per_gap) + STILL, 0.0
            for i in range(m):
                rate = abs(motion[m + i]) * per_gap[i]
                top[i] = max(rate, FORGETTING * recent[i], FAINTEST * peak[i], least)
                roughness = max(roughness, abs(bend[i]) * per_gap[i] / top[i] / length)
            if not solved or roughness > ROUGHNESS:
                if halvings == HALVINGS:
                    return sample
                halvings, calm = halvings + 1, 0
                continue
            _add_rows(state, forced[halvings], 2 * k + m, change)
            idle, reach = True, 0.0
            for i in range(m):
                force_rates[i] = (guess[i] + change[i] - forces[i]) / length
                forces[i], recent[i], peak[i] = guess[i] + change[i], top[i], max(peak[i], top[i])
                idle, reach = idle and not forces[i] and not change[i], reach + motion[i] ** 2
            if not reach < DIVERGED**2:
                return sample
            _copy(x, state)
            _copy(old, motion)
            tick = stop
            if halvings:
                calm = calm + 1 if roughness <= SMOOTH else 0
                if (idle or calm >= CALM_STEPS) and not tick % (2 * TICKS >> halvings):
                    halvings, calm = halvings - 1, 0
        _copy(before, u[sample])
        control[0], control[1] = halvings, calm
        _copy(last, now)
        _copy(record[sample], now[: record.shape[1]])
    return len(u)
