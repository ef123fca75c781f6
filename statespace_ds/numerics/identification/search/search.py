"""Finding the modes: add some where the error looks like resonances, and keep those that pay.

Poles outside the band are called helpers: they help the fit in it, and need not be modes.
"""

import attrs
import numpy as np

from ...linalg.arrays import Array
from ..binning import binned
from ..estimator import Estimator
from ..flaws.misfit import hold_drifting
from ..lsfd import cost, solve_shapes
from ..mlmm import MARGIN, ridge_for
from ..noise import power
from .candidates import losses, propose
from .mixtures import Mixtures
from .pruning import INDEPENDENT, challenge, evidence, prune
from .selection import is_broad
from .split_modes import overlap

_PATIENCE = 2  # rounds in a row without progress that end the search
_PROGRESS = 0.05  # a round that adds no mode must lower the cost by this share
_FIRST_BATCH, _LARGEST_BATCH = 4, 24  # modes a round; between these, it grows with the model
# No input may make the work run away. It is counted as in the estimator: some 10 s, and a part in
# proportion to the FRFs' values.
_MOST_ROUNDS, _MOST_HELPER_ROUNDS, _MOST_WORK, _WORK_A_VALUE = 40, 4, 8e9, 2e4
_MOST_OF_DETERMINED = 0.7  # beyond this share of the modes that the data determines, all would pay
_PROMISING = 0.5  # of what a mode must gain in the end; its pole is not yet refined
_SAME = 0.3  # poles that overlap more are one mode, found again
_EDGE_LINES = 2  # a pole on the outermost lines may belong to a mode beyond them
# A peak was missed where the squared error is this share of the FRFs, and this many times its
# median. A mode explains it if it leaves no more than the last share.
_MISSED, _UNUSUAL, _LEFT_OF_MISSED = 0.25, 50.0, 0.05
_SPARE_MODES, _WORTH_A_SWAP = 3, 0.01  # for a given number of modes


def find_modes(state: Estimator, n_modes: int | None, *, rough: bool = False) -> bool:
    """Give a fit ``n_modes`` modes, or as many as pay. Return whether the search came to its end.

    ``rough`` skips all iterations on the whole of a large matrix.
    """
    if n_modes is not None:
        inner, mixed = _searched_on(state, n_modes)
        _fill(inner, n_modes)
        _expand(state, inner, mixed)
        return True
    inner, mixed = _searched_on(state, None)
    if not rough:
        # Faint modes would mimic a double hit, so it is looked for before they are.
        _grow(inner, inner.measurement.most_modes, faint=False)
        _expand(state, inner, mixed)
        if state.remove_echoes() and mixed:
            inner, mixed = _searched_on(state, None)
    finished = _grow(inner, inner.measurement.most_modes, faint=True)
    if finished:
        _add_missed_peak(inner)
    inner.use_search_weights()
    inner.fit = inner.refined(inner.fit)
    prune(inner, complete=True)
    challenge(inner, until=inner.work + _budget(inner) / 4)
    _move_helpers_out(inner)
    _expand(state, inner, mixed)
    if mixed and not rough:
        state.use_search_weights()
        state.fit = state.refined(state.fit)
        prune(state, complete=True)  # a mode must pay in the FRFs as a whole, too
    if not rough:
        hold_drifting(state)
    if mixed and not rough:
        add_helpers(state)
    return finished


def _searched_on(state: Estimator, n_modes: int | None) -> tuple[Estimator, Mixtures | None]:
    """An estimator of the mixtures of a large matrix, or else the same one."""
    mixed = Mixtures.of(state.measurement, state.noise, n_modes)
    return Estimator(mixed.measurement, state.advance) if mixed else state, mixed


def _expand(state: Estimator, inner: Estimator, mixed: Mixtures | None) -> None:
    """Give the whole matrix the modes that were found on its mixtures."""
    if mixed:
        state.fit = solve_shapes(state.problem, inner.fit.poles, mixed.participations(inner.fit))
        state.confine = inner.confine


def add_helpers(state: Estimator, price: float | None = None) -> None:
    """Add poles outside the band while each gains ``price``, under the weights as they are."""
    price = evidence(state).price_outside if price is None else price
    limit, state.confine = int(_MOST_OF_DETERMINED * state.measurement.most_modes), True
    problem, start = state.problem, state.fit
    state.problem, state.fit = binned(problem, start) or (problem, start)
    for _ in range(_MOST_HELPER_ROUNDS):
        if (most := _batch(state, limit)) < 1:
            break
        poles, participations, gains = propose(state.problem, state.fit, most, inside=False)
        gains[(np.abs(poles) < problem.band[0]) & state.measurement.sensor_drift] = 0
        if not (paying := gains > price).any():
            break
        state.fit = state.added(poles[paying], participations[:, paying])
    if state.fit.n_modes == start.n_modes:
        state.fit = start
    elif state.problem is not problem:
        ridge = ridge_for(problem, state.fit.cost)
        state.fit = solve_shapes(problem, state.fit.poles, state.fit.participations, ridge)
    state.problem = problem


def _budget(state: Estimator) -> float:
    return _MOST_WORK + _WORK_A_VALUE * state.measurement.data.size


def _batch(state: Estimator, limit: int) -> int:
    return min(limit - state.fit.n_modes, _FIRST_BATCH + state.fit.n_modes // 2, _LARGEST_BATCH)


def _grow(state: Estimator, limit: int, *, faint: bool) -> bool:
    """Add and prune in rounds, until that leads nowhere (True) or the work is used up (False).

    Without ``faint`` modes, only those are kept that make a peak in the FRFs as a whole.
    """
    limit = min(limit, int(_MOST_OF_DETERMINED * state.measurement.most_modes))
    state.use_search_weights()
    finished, strikes, stale, most = False, 0, 0, state.fit.n_modes
    seen, tried = state.fit.poles, np.zeros(0, dtype=complex)
    for _ in range(_MOST_ROUNDS):
        before = evidence(state)
        finished = strikes >= (_PATIENCE if faint else 1) or stale >= 2 * _PATIENCE
        finished |= before.fit.n_modes >= limit or before.fit.cost <= before.floor
        if finished or state.work > _budget(state) / (1 if faint else 2):
            break
        if strikes:
            # A sharp peak among few lines passes for noise, so look with smooth weights too.
            state.adopt(state.measurement.by_level(state.noise, state.problem.powers))
        poles, participations, gains = propose(
            state.problem, state.fit, _batch(state, limit), tried
        )
        if not strikes:
            promising = gains > min(_PROMISING * before.chance, _PROGRESS * before.fit.cost)
            poles, participations = poles[promising], participations[:, promising]
        if len(poles):
            state.fit = state.added(poles, participations)
            state.use_search_weights()
            prune(state, complete=False, faint=faint)
        gain = cost(state.problem, before.fit.error) - state.fit.cost
        inside = state.fit.poles[state.problem.is_inside(state.fit.poles)]
        new = inside[~(overlap(inside[:, None], seen) > _SAME).any(axis=1)]
        more = len(new) or (state.fit.n_modes > most and gain > 0)
        stale = 0 if more else stale + 1  # the weights change, so gains alone could go in circles
        if more or gain > _PROGRESS * state.fit.cost:
            strikes, seen, most = 0, np.append(seen, new), max(most, state.fit.n_modes)
            tried = poles[~(overlap(poles[:, None], state.fit.poles) > INDEPENDENT).any(axis=1)]
        else:
            state.problem, state.noise, state.fit = before.problem, before.noise, before.fit
            strikes, tried = strikes + 1, np.append(tried, poles if strikes else [])
    return finished


def _add_missed_peak(state: Estimator) -> None:
    """Try a mode where the error is most of the FRFs: a peak on few lines passes for noise.

    It goes on to the usual tests only if it lies there and removes nearly all of that error.
    """
    smooth = state.measurement.by_level(state.noise, state.problem.powers)

    def by_line(values: Array) -> Array:
        return np.asarray((smooth.weights * power(values)).sum(axis=(0, 1)))

    error, before = by_line(state.fit.error), (state.problem, state.fit)
    missed = (error > _MISSED * by_line(smooth.data)) & (error > _UNUSUAL * np.median(error))
    if not missed.any() or state.fit.n_modes >= _MOST_OF_DETERMINED * state.measurement.most_modes:
        return
    state.adopt(smooth)
    there = attrs.evolve(state.fit, error=state.fit.error * missed)
    state.fit = state.added(*propose(smooth, there, 1)[:2])
    pole, left = state.fit.poles[-1], by_line(state.fit.error)[missed].sum()
    at_peak = smooth.is_inside(pole) and missed[np.abs(smooth.omega - abs(pole)).argmin()]
    if not at_peak or left > _LEFT_OF_MISSED * error[missed].sum():
        state.problem, state.fit = before


def _move_helpers_out(state: Estimator) -> None:
    """Put poles outside the band, if that costs little, that only shape a trend or its edge."""
    state.confine, omega = True, state.problem.omega
    low, high = omega[0] / MARGIN, omega[-1] * MARGIN
    for mode in range(state.fit.n_modes):
        poles = state.fit.poles.copy()
        size = abs(poles[mode])
        at_edge = not _EDGE_LINES < np.searchsorted(omega, size) < len(omega) - _EDGE_LINES
        if state.problem.is_inside(poles)[mode] and (at_edge or is_broad(poles)[mode]):
            poles[mode] *= (low if size**2 < low * high else high) / size
            trial = state.refined(state.solved(attrs.evolve(state.fit, poles=poles), state.problem))
            if trial.cost < (1 + _PROGRESS) * state.fit.cost:
                state.fit = trial


def _fill(state: Estimator, n_modes: int) -> None:
    """Reach a number of modes, then swap the weakest for a better one while that pays."""
    if n_modes and state.measurement.weights is None:
        _grow(state, n_modes + _SPARE_MODES, faint=True)
        prune(state, complete=True)
    while state.fit.n_modes > n_modes:
        state.fit = state.without(state.fit, int(losses(state.problem, state.fit).argmin()))
    while state.fit.n_modes < n_modes:
        state.use_final_weights()
        state.fit = state.added(*propose(state.problem, state.fit, _batch(state, n_modes))[:2])
    for _ in range(2 * n_modes if n_modes < state.measurement.most_modes else 0):
        state.use_final_weights()
        state.fit = state.refined(state.fit)
        if state.fit.cost <= evidence(state).floor or state.work > _budget(state):
            return
        larger = state.added(*propose(state.problem, state.fit, 1)[:2])
        weakest = np.argsort(losses(state.problem, larger)[:-1])
        poles = larger.poles
        twins = np.flatnonzero((overlap(poles[:-1, None], poles) > _SAME).sum(axis=1) > 1)
        for mode in dict.fromkeys([*weakest[:2], *weakest[np.isin(weakest, twins)][:2]]):
            trial = state.without(larger, mode)
            if trial.cost < (1 - _WORTH_A_SWAP) * state.fit.cost:
                state.fit = trial
                break
        else:
            return
