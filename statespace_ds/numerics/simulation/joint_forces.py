"""The forces of nonlinear joints at the end of a step.

Under a first-order hold the gaps and rates ``z`` at the end of a step depend on the forces ``f``
at that same instant, ``z = z0 + G (f - f0)``. So ``f = law(z)`` is solved by the chord method:
Newton's, with a Jacobian that is kept from step to step until convergence slows.
"""

from collections.abc import Callable
from math import hypot, inf
from operator import mul, sub
from typing import TypeAlias

import numpy as np

from ..linalg.arrays import EPS, Array

# From the time, ``[gaps, rates]``, and the gaps and forces of the step before, to the forces.
Laws: TypeAlias = Callable[[float, list[float], list[float], list[float]], list[float]]

# Of each force's size. The last correction gains two more digits; a step's own error is far larger.
TOLERANCE = 1e-6
# A DOF whose weighted force or rate is this share of the others' may hold only their rounding.
NEGLIGIBLE = 1e-9
# An iteration that leaves more of the residual than this gets a new Jacobian.
SLOW = 0.05
# Newton's method needs a few. A step that needs more is better halved.
ITERATIONS = 16
# The relative change of the forces for a difference quotient.
PROBE = 1e-6
# A correction that changes the gaps and the rates by no more than this has met their rounding.
ROUNDING = 8 * EPS


class Unsolved(Exception):
    """No forces were found for the joint DOF at this position; ``finite`` if its law gave any."""

    def __init__(self, position: int, finite: bool) -> None:
        super().__init__(position, finite)
        self.position, self.finite = position, finite


class ForceSolver:
    """``weights`` make forces and moments comparable. ``inverse`` is that of the last Jacobian."""

    def __init__(self, laws: Laws, weights: list[float], inverse: Array) -> None:
        self.laws, self.weights, self.inverse = laws, weights, inverse

    def solve(
        self,
        t: float,
        guess: list[float],
        motion: Array,
        slope: Array,
        old_motion: list[float],
        old_forces: list[float],
    ) -> Array | None:
        """What to add to the ``guess``, which gave this ``motion``; None if it is exact."""
        laws, weights = self.laws, self.weights
        found = laws(t, motion.tolist(), old_motion, old_forces)
        if found == guess:
            return None
        residual = list(map(sub, found, guess))
        size = self._excess(residual, guess, old_forces)
        change = correction = self.inverse.dot(residual)
        fresh = False
        for _ in range(ITERATIONS):
            if not size < inf:
                raise Unsolved(int(np.argmin(np.isfinite(residual))), finite=False)
            if not size:
                return change
            trial, moved = (change + guess).tolist(), motion + slope.dot(change)
            found = laws(t, moved.tolist(), old_motion, old_forces)
            left = list(map(sub, found, trial))
            left_size = self._excess(left, trial, old_forces)
            if not left_size <= SLOW * size:
                if np.all(np.abs(slope @ correction) <= ROUNDING * np.abs(moved)):
                    return change
                if fresh and not left_size < size:
                    correction = correction / 2
                    change = change - correction
                    continue
                if left_size < inf:
                    sizes = (np.abs(left) + np.abs(trial)) * weights
                    self._linearise(
                        lambda z: laws(t, z.tolist(), old_motion, old_forces), moved, slope, sizes
                    )
                    fresh = True
            residual, size = left, left_size
            correction = self.inverse.dot(residual)
            change = change + correction
        self.inverse = np.eye(len(guess))
        raise Unsolved(int(np.argmax(np.abs(residual) * weights)), finite=True)

    def _excess(self, residual: list[float], forces: list[float], old: list[float]) -> float:
        """The size of what each DOF's residual has beyond its own tolerance."""
        least, total = NEGLIGIBLE * hypot(*map(mul, forces, self.weights)), 0.0
        for left, force, before, weight in zip(residual, forces, old, self.weights, strict=True):
            beyond = weight * abs(left) - TOLERANCE * (weight * (abs(force) + abs(before)) + least)
            if not beyond <= 0:
                total += beyond
        return total

    def _linearise(
        self, laws: Callable[[Array], list[float]], motion: Array, slope: Array, sizes: Array
    ) -> None:
        """Invert ``I - d law / d f``, from forward differences in the weighted forces."""
        weights = np.array(self.weights)
        reach = PROBE * np.where(sizes > NEGLIGIBLE * sizes.max(), sizes, sizes.max())
        probes = np.array([laws(motion + change) for change in (slope * reach / weights).T])
        jacobian = np.eye(len(weights)) - ((probes - laws(motion)) * weights).T / reach
        if np.isfinite(jacobian).all() and np.linalg.slogdet(jacobian).sign:
            self.inverse = np.linalg.inv(jacobian) * weights / weights[:, None]
