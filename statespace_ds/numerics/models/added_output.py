"""One more output for a given system, from its FRFs. The system itself stays as it is.

With X the response of the states to input j, the output is

    h_j(s) = c X_j(s) + d_j + sum_k [r_kj / (s - p_k) + conjugate].

The first term has the system's own participations, so its peaks cancel in a coupling just as those
of the motions do. The poles p are the output's alone: a cavity's modes, or what stands in for a
travel time. The inputs drive them and nothing feeds them back, so no coupling can move them.

For given poles the rest is linear. The poles are added where the error is largest, and moved by
Gauss-Newton steps in which the linear parameters are eliminated.
"""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import attrs
import numpy as np

from ..identification.noise import power
from ..linalg.arrays import Array, nonzero
from ..linalg.levenberg_marquardt import damped_solution, iterate
from .compensation import pole_of, stack_parts
from .response import state_response
from .system import System, parallel

# The data says nothing outside the band. So on some lines out to this factor from it, the output
# is expected to be zero, give or take this many times its RMS value in the band.
_FAR, _OUTSIDE_LINES, _OUTSIDE_SIZE = 30.0, 12, 3.0
# An added pole lies within this factor of the band. Outside it, its peak is as wide as this share
# of its distance, so that it cannot ring unseen.
_REACH, _WIDTH_OUTSIDE = 3.0, 0.3
# The damping ratios at which new poles are tried: from a hard cavity's to a smooth background's.
_TRIAL_DAMPING = (0.005, 0.02, 0.08, 0.3)
# A round adds up to this share more poles, each with at least this share of the best one's gain.
_GROWTH, _WORTH_TRYING = 0.5, 0.1
# Beyond this many, the sound field is diffuse and no model of poles suits it.
_MOST_POLES = 120
# The steps of a round end with one that gains less than this share.
_MOST_STEPS, _SETTLED = 12, 0.01
# Rounding in normal equations with a unit diagonal.
_RIDGE = 1e-11


class Fit(NamedTuple):
    """``own`` is ``(input, term)``: the real and the imaginary parts of r, and then d."""

    poles: Array
    own: Array
    row: Array
    error: Array  # (input, line)
    cost: float

    @property
    def residues(self) -> Array:
        real, imaginary = np.split(self.own[:, :-1], 2, axis=1)
        return np.asarray(real + 1j * imaginary)


@attrs.frozen(eq=False)
class _Problem:
    """The first ``n_lines`` of the points s are measured. The rest lie outside the band."""

    s: Array
    n_lines: int
    states: Array  # (input, line, state)
    data: Array  # (input, line)
    weights: Array

    def _eliminated(self, poles: Array, residues: Array | None = None) -> tuple[Array, Array]:
        """Normal equations for the row, and for the poles if their ``residues`` are given.

        The data is their last column. Also, for each input, how its own terms follow from those.
        """
        direct, mirrored = (1 / (self.s[:, None] - x) for x in (poles, poles.conj()))
        own = np.column_stack([direct + mirrored, 1j * (direct - mirrored), np.ones(len(self.s))])
        count, total, followers = own.shape[1], np.zeros(()), []
        for at, weights in enumerate(self.weights):
            columns = [own, self.states[at]]
            if residues is not None:
                a, b = direct**2 * residues[at], mirrored**2 * residues[at].conj()
                columns += [a + b, 1j * (a - b)]
            design = stack_parts(np.column_stack([*columns, self.data[at]]) * weights[:, None])
            gram = design.T @ design
            followers.append(_solution(gram[:count, :count], gram[:count, count:]))
            total = total + gram[count:, count:] - gram[count:, :count] @ followers[-1]
        return total, np.array(followers)

    def solved(self, poles: Array) -> Fit:
        """The best fit with these poles, once they are within their bounds."""
        poles = self._bounded(poles)
        normal, followers = self._eliminated(poles)
        row = _solution(normal[:-1, :-1], normal[:-1, -1:])[:, 0]
        fit = Fit(poles, followers @ np.append(-row, 1), row, self.data, 0.0)
        r, s = fit.residues, self.s
        own = r @ (1 / (s - poles[:, None])) + r.conj() @ (1 / (s - poles.conj()[:, None]))
        error = self.data - self.states @ row - own - fit.own[:, -1:]
        return fit._replace(error=error, cost=float(power(error * self.weights).sum()))

    def _bounded(self, poles: Array) -> Array:
        omega = self.s[: self.n_lines].imag
        rates = np.clip(np.abs(poles.imag), omega[0] / _REACH, omega[-1] * _REACH)
        outside = np.abs(rates - np.clip(rates, omega[0], omega[-1]))
        # A narrower peak could hide between two lines.
        least = np.interp(rates, omega, np.gradient(omega)) / 4 + _WIDTH_OUTSIDE * outside
        return 1j * rates - np.clip(-poles.real, least, omega[-1] * _REACH)

    def refined(self, fit: Fit) -> Fit:
        steps = iterate(fit, lambda point: _Step.of(self, point), damping=1e-3)
        for step in islice(steps, _MOST_STEPS if len(fit.poles) else 0):
            fit = step.point
            if step.gain < _SETTLED * step.before:
                break
        return fit

    def price(self, fit: Fit, n_parameters: int) -> float:
        """What so many parameters must gain, by Schwarz's criterion, if the error is all noise."""
        count = np.count_nonzero(self.weights)
        return float(n_parameters * np.log(2 * count) / 2 * max(fit.cost / count, 1))

    def trial_poles(self, fit: Fit) -> Array:
        """Those that would each take most of the error, and do not overlap."""
        omega, trials = self.s[: self.n_lines].imag, []
        for damping in _TRIAL_DAMPING:
            rates = np.exp(np.arange(np.log(omega[0]), np.log(omega[-1]) + damping, damping))
            trials.append(self._bounded(pole_of(rates, damping)))
        poles = np.concatenate(trials)
        peaks, squares = 1 / (self.s[:, None] - poles), self.weights**2
        gains = power((fit.error * squares).conj() @ peaks) / nonzero(squares @ power(peaks))
        gains, chosen = gains.sum(axis=0), list[complex]()
        least = _WORTH_TRYING * gains.max()
        while gains.max() > least and len(chosen) < 2 + _GROWTH * len(fit.poles):
            chosen.append(best := poles[gains.argmax()])
            gains[np.abs(poles.imag - best.imag) < -(poles.real + best.real)] = 0
        return np.array(chosen)

    def grown(self, fit: Fit, advance: Callable[[int], object]) -> Fit:
        """With more poles for as long as they pay: several at a time, or failing that one."""
        each = 2 * len(self.data) + 2
        while len(fit.poles) < min(_MOST_POLES, self.n_lines // 4):
            trials = self.trial_poles(fit)
            for count in dict.fromkeys([len(trials), min(len(trials), 1)]):
                richer = self.refined(self.solved(np.append(fit.poles, trials[:count])))
                advance(1)
                if count and fit.cost - richer.cost > self.price(richer, count * each):
                    fit = richer
                    break
            else:
                break
        return fit


@attrs.frozen(eq=False)
class _Step:
    """The quadratic model of the cost over the poles' real and imaginary parts."""

    problem: _Problem
    fit: Fit
    matrix: Array
    gradient: Array
    scale: Array

    @classmethod
    def of(cls, problem: _Problem, fit: Fit) -> "_Step":
        normal, size = problem._eliminated(fit.poles, fit.residues)[0], len(fit.row)
        rest = normal[size:-1, size:] - normal[size:-1, :size] @ _solution(
            normal[:size, :size], normal[:size, size:]
        )
        scale = np.sqrt(nonzero(np.diagonal(rest)))
        return cls(problem, fit, rest[:, :-1] / np.outer(scale, scale), rest[:, -1] / scale, scale)

    @property
    def objective(self) -> float:
        return self.fit.cost

    def propose(self, damping: float) -> tuple[Array, float] | None:
        step = damped_solution(self.matrix, self.gradient, damping)
        return None if step is None else (step, float(step @ (self.gradient + damping * step)))

    def evaluate(self, step: Array) -> tuple[Fit, float]:
        real, imaginary = np.split(step / self.scale, 2)
        fit = self.problem.solved(self.fit.poles + real + 1j * imaginary)
        return fit, fit.cost


def _solution(matrix: Array, right: Array) -> Array:
    scale = np.sqrt(nonzero(np.diagonal(matrix)))[:, None]
    damped = matrix / (scale * scale.T) + _RIDGE * np.eye(len(matrix))
    return np.asarray(np.linalg.solve(damped, right / scale) / scale)


def fit_output(
    system: System,
    s: Array,
    data: Array,
    variance: Callable[[Array | None], Array],
    advance: Callable[[int], object],
) -> Fit:
    """The fit to ``(input, line)`` data at the points s, with ``row`` over the modal states.

    ``variance`` gives the data's noise from what a fit leaves of it, or at first from None.
    """
    omega, poles = s.imag, system.spectrum.poles
    factors = np.geomspace(1, _FAR, _OUTSIDE_LINES + 1)[1:]
    peaks = poles.imag[(poles.imag > omega[-1]) | ((poles.imag > 0) & (poles.imag < omega[0]))]
    outside = np.concatenate([omega[0] / factors, omega[-1] * factors, peaks])
    points, margin = np.append(s, s[0].real + 1j * outside), [(0, 0), (0, len(outside))]
    states = np.ascontiguousarray(state_response(system, points).transpose(2, 0, 1))
    sizes = _OUTSIDE_SIZE * np.sqrt(power(data).mean(axis=1, keepdims=True))
    vague = np.repeat((sizes > 0) / nonzero(sizes), len(outside), axis=1)

    found, error = np.zeros(0, dtype=complex), None
    # Peaks look like noise until a fit has taken them out, so the weights are made twice.
    for _ in range(2):
        weights = np.hstack([variance(error) ** -0.5, vague])
        problem = _Problem(points, len(s), states, np.pad(data, margin), weights)
        fit = problem.grown(problem.refined(problem.solved(found)), advance)
        found, error = fit.poles, fit.error[:, : len(s)]
    # The least trace of a free body's travel would make the output drift.
    if (free := system.spectrum.whole_units(poles == 0)).any():
        still = attrs.evolve(problem, states=states * ~free).solved(found)
        if still.cost - fit.cost < problem.price(fit, int(free.sum())):
            fit = still
    return fit._replace(error=fit.error[:, : len(s)])


def with_outputs(system: System, fits: list[Fit]) -> System:
    """The system with these outputs after its own, and with their poles."""
    modal, places = system.modal, np.eye(len(system.C) + len(fits))[len(system.C) :]
    C = np.vstack([modal.C, *(fit.row for fit in fits)])
    D = np.vstack([modal.D, *(fit.own[:, -1] for fit in fits)])
    added = (
        System.from_modes(fit.poles, np.outer(place, np.ones(len(fit.poles))), fit.residues.T)
        for fit, place in zip(fits, places, strict=True)
        if len(fit.poles)
    )
    return parallel(System(modal.A, modal.B, C, D), *added)
