"""A coupled system that changes with a parameter, as a plant for ``simulation.nonlinear``.

Coupling and sampling anew at every step would be slow. So the parameter's range is cut into cells,
in each of which the sampled matrices are parabolas through three coupled systems. Cells are halved
until that is accurate, and are made only where the parameter goes.

The parts have the same states at every value, but the coupled system has only those that its
constraints allow, which change. A state is carried from one value to another as the constraint
forces would move it: by projection along their directions.
"""

from bisect import bisect
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy

from ..linalg.arrays import EPS, Array
from ..models.system import System
from ..simulation.plants import Step

# A pole's relative error. At a damping ratio of 1 %, it changes the response by 0.5 % at most.
_POLE_ERROR = 5e-5
# The sum of the squared angles by which the constraints turn in half a cell. The error of carrying
# a state is of the next order.
_TURN = 1e-2
# An interval between two of the parts' values is halved at most this many times.
_DEPTH = 6
# The cells that are kept take about this many bytes.
_KEPT_BYTES = 2**28
# Rounding scatters the double pole of a rigid body by this share of the fastest pole.
_SCATTER = 30 * EPS**0.5


class Frozen(NamedTuple):
    """The coupled system at one value.

    ``to_parts`` gives the parts' states from its own, and the columns of ``constrained`` are the
    directions in which the constraint forces move the parts' states.
    """

    system: System
    to_parts: Array
    constrained: Array

    def taking(self, other: "Frozen") -> Array:
        """The matrix that projects the states of another onto this one's."""
        basis = np.hstack([self.to_parts, self.constrained])
        return np.linalg.solve(basis, other.to_parts)[: self.system.n_states]


class Cell:
    """The systems at both ends and in the middle of a range, all on the middle one's states."""

    def __init__(self, low: float, high: float, frozen: Callable[[float], Frozen]) -> None:
        self.low, self.high, self._centre = low, high, (low + high) / 2
        middle = frozen(self._centre)
        self.to_ends, self.from_ends, self.turn, ends = [], [], 0.0, []
        for end in map(frozen, (low, high)):
            out, back = end.taking(middle), middle.taking(end)
            self.turn = max(self.turn, abs(len(out) - float(np.sum(out * back.T))))
            # Each projection shortens the state a little; this mean of the two does not.
            out = (out + np.linalg.inv(back)) / 2
            back, own = np.linalg.inv(out), end.system
            self.to_ends.append(out)
            self.from_ends.append(back)
            ends.append((back @ own.A.dense @ out, back @ own.B, own.C @ out, own.D))
        own = middle.system
        three = zip(ends[0], (own.A.dense, own.B, own.C, own.D), ends[1], strict=True)
        self.A, self.B, self.C, self.D = map(np.array, three)
        self.sampled: dict[int, tuple[Array, Array]] = {}

    def weights(self, value: float | Array) -> Array:
        """Of the three systems, by Lagrange's formula."""
        t = (value - self._centre) / (self.high - self._centre)
        return np.array([t * (t - 1) / 2, 1 - t * t, t * (t + 1) / 2])

    def poles(self, value: float) -> Array:
        return np.linalg.eigvals(np.tensordot(self.weights(value), self.A, 1))


class ScheduledPlant:
    """The parts' splines join at the ``knots``. ``slowest`` is the band's bottom in rad/s."""

    def __init__(
        self,
        frozen: Callable[[float], Frozen],
        knots: Sequence[float],
        slowest: float,
        n_joints: int,
        dt: float,
    ) -> None:
        self._frozen = lru_cache(8)(frozen)
        self._knots, self._slowest, self._n_joints, self._dt = knots, slowest, n_joints, dt
        self.n_states = self._frozen(knots[0]).system.n_states
        # A cell holds some 20 square matrices, with those of a few lengths of step.
        self._cell = lru_cache(max(4, _KEPT_BYTES // (160 * self.n_states**2 + 2**16)))(
            self._new_cell
        )
        self._verdict = cache(self._judge)
        self._last: Cell | None = None
        self.coarse = False

    def _new_cell(self, low: float, high: float) -> Cell:
        return Cell(low, high, self._frozen)

    def _judge(self, low: float, high: float) -> tuple[bool, float]:
        """Whether a cell's poles are right halfway between its systems, and how fast they grow."""
        cell, growth = self._cell(low, high), 0.0
        accurate = cell.turn <= _TURN
        for value in ((3 * low + high) / 4, (low + 3 * high) / 4) if accurate else ():
            ours, exact = cell.poles(value), np.linalg.eigvals(self._frozen(value).system.A.dense)
            found, wanted = (np.sort(np.abs(poles)) ** 2 for poles in (ours, exact))
            scatter = _SCATTER * wanted[-1] ** 0.5
            allowed = 2 * _POLE_ERROR * np.maximum(wanted, self._slowest**2) + scatter**2
            accurate &= bool(np.all(np.abs(found - wanted) <= allowed))
            growth = max(growth, ours.real[np.abs(ours) > scatter].max(initial=0.0))
        return accurate, growth

    def _at(self, value: float) -> Cell:
        """The cell of a value. One on a border belongs to the cell above it."""
        last = self._last
        if last and (last.low <= value < last.high or value == last.high == self._knots[-1]):
            return last
        at = min(bisect(self._knots, value), len(self._knots) - 1)
        low, high = self._knots[at - 1], self._knots[at]
        for _ in range(_DEPTH):
            if self._verdict(low, high)[0]:
                break
            middle = (low + high) / 2
            low, high = (low, middle) if value < middle else (middle, high)
        self.coarse |= not self._verdict(low, high)[0]
        self._last = cell = self._cell(low, high)
        return cell

    def _carried(self, x: Array, cell: Cell, value: float) -> tuple[Array, Cell]:
        """States, or columns of them, in the cell of another value."""
        while value < cell.low or (value >= cell.high and cell.high < self._knots[-1]):
            up = value >= cell.high
            beside = self._at(cell.high if up else float(np.nextafter(cell.low, -np.inf)))
            x, cell = beside.from_ends[not up] @ (cell.to_ends[up] @ x), beside
        return x, cell

    def to_parts(self, value: float) -> Array:
        """The matrix that gives the parts' states from the plant's, at a value."""
        return self._on_cell(value).to_parts

    def from_parts(self, states: Array, value: float) -> Array:
        """The plant's states from the parts', less what the constraints do not allow."""
        here = self._on_cell(value)
        return here.taking(here._replace(to_parts=states))

    def _on_cell(self, value: float) -> Frozen:
        """The system at a value, with ``to_parts`` from the states of its cell, as at the ends."""
        cell, here = self._at(value), self._frozen(value)
        middle = self._frozen((cell.low + cell.high) / 2)
        out = (here.taking(middle) + np.linalg.inv(middle.taking(here))) / 2
        return here._replace(to_parts=here.to_parts @ out)

    def _sampled(self, cell: Cell, halvings: int) -> tuple[Array, Array]:
        """The three matrices of ``[x, loads]``, and their last columns with the three in a row."""
        if halvings not in cell.sampled:
            length = self._dt / 2**halvings
            whole = np.array(
                [_held(A * length, B * length) for A, B in zip(cell.A, cell.B, strict=True)]
            )
            by_force = whole[:, :, whole.shape[2] - self._n_joints :].reshape(3, -1)
            cell.sampled[halvings] = whole.reshape(-1, whole.shape[2]), by_force
        return cell.sampled[halvings]

    def step(self, x: Array, loads: list[float], halvings: int, start: float, end: float) -> Step:
        """With the system of the step's middle, which is of second order in the parameter."""
        middle = (start + end) / 2
        x, cell = self._carried(x, self._at(start), middle)
        (whole, by_force), weights = self._sampled(cell, halvings), cell.weights(middle)
        state = weights.dot(whole.dot(np.concatenate([x, loads])).reshape(3, -1))
        both = np.column_stack([state, weights.dot(by_force).reshape(len(x), -1)])
        both, cell = self._carried(both, cell, end)
        motion = self._motion(both, cell, end)
        return Step(both[:, 0].copy(), motion[:, 0].copy(), both[:, 1:], motion[:, 1:])

    def _motion(self, columns: Array, cell: Cell, value: float) -> Array:
        three = cell.C[:, cell.C.shape[1] - 2 * self._n_joints :] @ columns
        return cell.weights(value).dot(three.reshape(3, -1)).reshape(three.shape[1:])

    def motion(self, x: Array, value: float) -> Array:
        return self._motion(x, self._at(value), value)

    def outputs(self, states: Array, loads: Array, values: Array) -> Array:
        parts, start = [], 0
        for cell, run in groupby(values.tolist(), self._at):
            rows = slice(start, start := start + len(list(run)))
            wanted = slice(cell.C.shape[1] - 2 * self._n_joints)
            three = states[rows] @ cell.C[:, wanted].mT + loads[rows] @ cell.D[:, wanted].mT
            parts.append(np.einsum("ks,kso->so", cell.weights(values[rows]), three))
        return np.vstack(parts)

    def growth(self, values: Array) -> float:
        cells = map(self._at, values.tolist())
        return float(np.mean([self._verdict(cell.low, cell.high)[1] for cell in cells]))


def _held(A: Array, B: Array) -> Array:
    """The next state from ``[x, u at the start, u at the end]``, for a step of length one.

    The integrals of the first-order hold are blocks of one matrix exponential (Van Loan, 1978).
    """
    (n, m), scale = B.shape, np.where(B.any(axis=0), np.abs(B).max(axis=0), 1.0)
    augmented = np.zeros((n + 2 * m, n + 2 * m))
    augmented[:n, : n + m], augmented[n : n + m, n + m :] = np.hstack([A, B / scale]), np.eye(m)
    free, constant, ramp = np.hsplit(scipy.linalg.expm(augmented)[:n], [n, n + m])
    return np.hstack([free, (constant - ramp) * scale, ramp * scale])
