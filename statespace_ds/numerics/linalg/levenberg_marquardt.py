"""The Levenberg-Marquardt iteration, which every nonlinear fit shares.

It follows Marquardt, SIAM J. Appl. Math. 11 (1963), with the damping parameter steered by the ratio
of true to expected gain. A fit brings its own normal equations, scaled to a unit diagonal, and its
own rule for stopping.
"""

from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy

from .arrays import Array

Point = TypeVar("Point")
Reached = TypeVar("Reached", covariant=True)

# Shares of the expected gain above which the quadratic model is trusted more, or below which less.
_GOOD_RATIO, _POOR_RATIO = 0.6, 0.25
# A damping parameter below the first changes no step that has failed; one above the second leaves
# steps too short to matter.
_LEAST_AFTER_FAILURE, _MOST_DAMPING = 1e-7, 1e4
# Rounding in a matrix with a unit diagonal.
_LEAST_DAMPING = 1e-13


class Linearization(Protocol[Reached]):
    """The quadratic model of an objective about one point."""

    @property
    def objective(self) -> float:
        """Its value at that point."""

    def propose(self, damping: float) -> tuple[Any, float] | None:
        """A step and the gain that the model expects of it; None if it needs more damping."""

    def evaluate(self, step: Any) -> tuple[Reached, float]:
        """The point that a step leads to, and the true objective there."""


class Progress(NamedTuple, Generic[Point]):
    """One accepted step: where it led, the objective before it, and its true and expected gain."""

    point: Point
    before: float
    gain: float
    expected: float


def iterate(
    start: Point,
    linearize: Callable[[Point], Linearization[Point]],
    *,
    damping: float = 1e-4,
    negligible: float = 0.0,
    easing: float = 0.1,
) -> Iterator[Progress[Point]]:
    """Yield each step that lowers the objective, until the caller has had enough.

    It ends by itself when no step is expected to gain the share ``negligible`` of the objective.
    A good step multiplies the damping by ``easing``.
    """
    point = start
    while True:
        model = linearize(point)
        while True:
            if (proposal := model.propose(max(damping, _LEAST_DAMPING))) is not None:
                step, expected = proposal
                if expected <= negligible * model.objective:
                    return
                point, objective = model.evaluate(step)
                if (gain := model.objective - objective) > 0:
                    break
            damping = max(10 * damping, _LEAST_AFTER_FAILURE)
            if damping > _MOST_DAMPING:
                return
        yield Progress(point, model.objective, gain, expected)
        damping *= (
            easing if gain > _GOOD_RATIO * expected else 1 if gain > _POOR_RATIO * expected else 4
        )


def damped_solution(matrix: Array, right: Array, damping: float) -> Array | None:
    """``(matrix + damping I)^-1 right``, or None unless that sum is positive definite."""
    damped = matrix.copy()
    damped.flat[:: len(damped) + 1] += damping
    try:
        # NumPy's, because SciPy's BLAS threads would compete with those of the products.
        factor = np.linalg.cholesky(damped)
    except np.linalg.LinAlgError:
        return None
    return np.asarray(scipy.linalg.cho_solve((factor.T, False), right, check_finite=False))
