"""Keeping a model small above its band, where no line sees it.

A pole above the band is free to be sharp and huge, and so are the compensation modes that stand in
for the upper residual and for C B. The fit then looks good, and every transient rings them. The
remedy is Tikhonov's: penalty lines above the band, whose data is zero, with the least weight that
does the job.
"""

from operator import attrgetter
from typing import NamedTuple

import attrs
import numpy as np

from ..linalg.arrays import Array, equilibrate, nonzero
from ..models.compensation import fitted_rcm
from .binning import binned
from .estimator import Estimator
from .lsfd import cost, solve_shapes, synthesize
from .mlmm import PENALTY_WIDTH, bounded
from .noise import power
from .problem import UPPER, Fit, Problem
from .search.pruning import evidence
from .search.search import add_helpers
from .search.selection import NEGLIGIBLE

# In units of the band's top. They are closer than the narrowest pole that ML-MM allows among them.
_PENALTY_LINES = 1 + np.geomspace(0.01, 21, 96)
_SAMPLING_RATE = 20.0  # samples a period of the band's top
# The aims, with a tenth to spare: the peak above the band over the highest in it, the same where
# that is dear, and the aliasing of a first-order hold, which itself adds up to 0.8 %.
_PEAK, _PEAK_IF_DEAR, _ALIASING = 2.7, 9.0, 0.02
# A hit rings all of the next octave at once. So unless that is dear, the mean there stays within
# this many times the mean in the band. It is taken on so many lines.
_PLATEAU, _OCTAVE_LINES = 1.35, 200
_CHEAP, _DEAR = 1.05, 4 / 3  # growths of the fit error
# A fit with a relative error below the first is too good to give up for more than twice that error.
# One below the second is clean if misfit is no larger a share of it.
_PRECISE, _TOO_DEAR, _CLEAN = 0.01, 2.0, 0.03
_OF_PENALTY = 0.02  # a further pole must also remove this share of what the penalty costs
# The penalty on a model as large above the band as in it, as a share of the cost: the first, and
# the least and most that a step multiplies it by.
_FIRST_PENALTY, _STEP_FACTORS, _MOST_STEPS = 1e-3, (2.0, 16.0), 12


class _Step(NamedTuple):
    fit: Fit  # on the penalised problem
    peak: float
    plateau: float
    aliasing: float
    growth: float  # of the fit error

    def over(self, dear: bool) -> float:
        """How many times too large the response is."""
        if dear:
            return max(self.peak / _PEAK_IF_DEAR, self.aliasing / _ALIASING)
        return max(self.peak / _PEAK, self.plateau / _PLATEAU, self.aliasing / _ALIASING)


def tame(state: Estimator, *, leads: bool) -> None:
    """Bring a fit's response above the band down, unless the data plainly demands it.

    A clean fit, which leaves nothing but a little noise, does tell what lies above. It is only
    exchanged for one that fits as well, and not at all if it is reciprocal: such a part is for
    coupling, which brings what lies above into the band. If the response ``leads`` the force, only
    wild poles fit well, so the error that they save is no reason to keep them.
    """
    problem, start = state.problem, state.fit
    peaks = (np.abs(problem.data) * problem.omega**2).max(axis=-1)
    means = np.sqrt(power(problem.data) @ problem.omega**4 / len(problem.omega))
    steps = [_Step(start, *_excess(problem, start, peaks, means), 1.0)]
    small = steps[0].over(dear=False) <= 1
    ringing = -start.poles.real - problem.decay < PENALTY_WIDTH * (np.abs(start.poles) - 1)
    if (small and not ringing.any()) or start.cost <= NEGLIGIBLE**2 * problem.energy:
        return
    price, misfit = attrgetter("price_outside", "misfit")(evidence(state))
    seen = state.measurement.by_level(state.noise, problem.powers)
    before, plain = cost(seen, start.error), _plain(problem, start.error)
    most = _TOO_DEAR if before < _PRECISE**2 * seen.energy and not leads else np.inf
    clean = before < _CLEAN**2 * seen.energy and misfit < _CLEAN * start.cost and not leads
    if clean and (small or problem.n_shared):
        return
    penalised, share = _Penalised(state, peaks, means), _FIRST_PENALTY
    for _ in range(_MOST_STEPS):
        fit = penalised.fit(share, price)
        error = _on_lines(problem, fit).error
        growth = float(np.sqrt(max(cost(seen, error) / before, _plain(problem, error) / plain)))
        if growth > most or (clean and cost(problem, error) > start.cost + 2 * price):
            break
        steps.append(_Step(fit, *_excess(problem, fit, peaks, means), growth))
        if (over := steps[-1].over(dear=growth > _DEAR)) <= 1:
            break
        share *= np.clip(over**2, *_STEP_FACTORS)
    if small and steps[-1].growth <= _CHEAP:
        steps.reverse()  # as small, and without sharp poles
    good = [step for step in steps if step.over(dear=False) <= 1 and step.growth <= _DEAR]
    good += [step for step in steps if step.over(dear=True) <= 1]
    good.append(steps[0 if clean else -1])
    state.problem, state.fit = problem, _on_lines(problem, good[0].fit)


def _plain(problem: Problem, error: Array) -> float:
    """The sum of squares of an error, as accelerance."""
    return float((power(error) @ problem.omega**4).sum())


def _on_lines(problem: Problem, fit: Fit) -> Fit:
    """The same model, with its error and its cost on the lines of a problem."""
    error = problem.data - synthesize(problem, fit.poles, fit.residues, fit.residuals)
    return attrs.evolve(fit, error=error, cost=cost(problem, error))


class _Penalised:
    """An estimator's problem with penalty lines. Each fit starts from the one before."""

    def __init__(self, state: Estimator, peaks: Array, means: Array) -> None:
        self.state, self.cost = state, state.fit.cost
        self.problem, _ = binned(state.problem, state.fit) or (state.problem, None)
        # Aliasing comes from around the sampling rate, and counts against the band's mean level.
        far = _PENALTY_LINES > _SAMPLING_RATE / 2
        limits = np.where(far, np.minimum(peaks, _PEAK * means)[..., None], peaks[..., None])
        self.weights = _PENALTY_LINES**4 / limits.size / np.where(limits, limits**2, np.inf)

    def fit(self, share: float, price: float) -> Fit:
        """The fit under this penalty, with more poles outside where they gain ``price``."""
        state, problem = self.state, self.problem
        state.problem = attrs.evolve(
            problem,
            omega=np.append(problem.omega, _PENALTY_LINES),
            data=np.concatenate([problem.data, np.zeros(self.weights.shape)], axis=-1),
            weights=np.concatenate([problem.weights, share * self.cost * self.weights], axis=-1),
        )
        state.confine, poles = True, bounded(state.problem, state.fit.poles)
        state.fit = state.refined(solve_shapes(state.problem, poles, state.fit.participations))
        add_helpers(state, price + _OF_PENALTY * max(state.fit.cost - self.cost, 0))
        return state.fit


def _excess(problem: Problem, fit: Fit, peaks: Array, means: Array) -> tuple[float, float, float]:
    """The peak above the band, the mean there and the aliasing, once the model obeys Newton's law.

    ``peaks`` and ``means`` are each measured accelerance's largest value and root mean square.
    Each figure is the worse of two: for the channels as they are, and scaled to like size.
    """
    residues = fit.residues
    upper = fit.residuals[..., -1] if UPPER in problem.powers else np.zeros(peaks.shape)
    added = fitted_rcm(upper, -2 * residues.real.sum(axis=-1), problem.band)
    poles = np.append(fit.poles + problem.decay, added.poles)
    residues = np.concatenate([residues, added.matrices.transpose(1, 2, 0)], axis=-1)

    def accelerance(omega: Array) -> Array:
        s = 1j * omega
        direct, mirrored = s**2 / (s - poles[:, None]), s**2 / (s - poles.conj()[:, None])
        return np.asarray(residues @ direct + residues.conj() @ mirrored)

    lines = np.concatenate([[1.0], _PENALTY_LINES, poles.imag[poles.imag > 1]])
    highest = np.abs(accelerance(lines)).max(axis=-1)
    octave = np.sqrt(power(accelerance(np.linspace(1, 2, _OCTAVE_LINES))).mean(axis=-1))
    # A first-order hold folds the response at f + k times the rate onto f, weighted by sinc**2.
    lines = np.linspace(*problem.band, 12)
    images = (lines + k * _SAMPLING_RATE for k in (-3, -2, -1, 1, 2, 3))
    folded = sum(accelerance(at) * np.sinc(at / _SAMPLING_RATE) ** 2 for at in images)
    aliased = np.sqrt(power(np.asarray(folded)).mean(axis=-1))
    scales = [np.ones(peaks.shape), np.outer(*equilibrate(means / nonzero(means.max())))]
    return (
        max(float((highest / scale).max() / (peaks / scale).max()) for scale in scales),
        max(float(np.linalg.norm(octave / x) / np.linalg.norm(means / x)) for x in scales),
        max(float(np.linalg.norm(aliased / x) / np.linalg.norm(means / x)) for x in scales),
    )
