"""Taking modes out of a fit: many at a time, since each refit is dear."""

import numpy as np

from ...linalg.arrays import Array
from ..estimator import Estimator
from ..lsfd import solve_shapes
from ..mlmm import bounded, ridge_for
from ..noise import power
from .selection import Evidence, is_broad
from .split_modes import Split, lines_around, overlap, split_modes

_MOST_REFITS = 8
INDEPENDENT = 0.05  # modes that overlap less cannot stand in for each other
_REPLACEABLE = 0.3  # nor can others stand in for a mode whose loss is more of its own energy
_DOUBTFUL = 10.0  # a mode with a wider margin keeps it, however the other poles move
_UNMOVED = 0.9  # the overlap of a pole with itself before a refit


def evidence(state: Estimator) -> Evidence:
    return Evidence(state.measurement, state.problem, state.noise, state.fit)


def prune(state: Estimator, *, complete: bool, faint: bool = True) -> None:
    """Merge split modes and drop those that do not pay, until all that are left do."""
    for count in range(_MOST_REFITS):
        if not (fit := state.fit).n_modes:
            return
        found = evidence(state)
        splits = _splits(found)
        # Aligning changes the data for good, so it waits until no mode is missing.
        may_align = complete and state.measurement.force_axis is not None
        splits = [split for split in splits if may_align or not split.wide]
        margins = found.margins(faint=faint)
        merged = [int(mode) for split in splits for mode in split.modes]
        dropped: list[int] = []
        # Of modes that can stand in for each other only the worst goes, while refits are left.
        may_wait = (found.losses < _REPLACEABLE * fit.energies) & (2 * count < _MOST_REFITS)
        for mode in np.argsort(margins)[: np.count_nonzero(margins < 1)].tolist():
            rivals = overlap(fit.poles[merged + dropped], fit.poles[mode]) > INDEPENDENT
            if mode not in merged and not (may_wait[mode] and rivals.any()):
                dropped.append(mode)
        if not merged and not dropped:
            return
        _refit(state, splits, dropped)


def prune_helpers(state: Estimator) -> None:
    """Drop the poles outside the band that do not pay, singly, as they replace each other."""
    for _ in range(_MOST_REFITS):
        if not len(outside := np.flatnonzero(~state.problem.is_inside(state.fit.poles))):
            return
        found = evidence(state)
        weakest = int(outside[found.losses[outside].argmin()])
        if found.losses[weakest] > found.price_outside:
            return
        trial = state.without(state.fit, weakest)
        if trial.cost - state.fit.cost >= found.price_outside:
            return
        state.fit = trial


def challenge(state: Estimator, until: float) -> None:
    """Drop the doubtful modes that do not pay once the other poles have moved to replace them.

    It stops early when the estimator's work reaches ``until``.
    """
    cleared = np.zeros(0, dtype=complex)
    for _ in range(_MOST_REFITS):
        if not (fit := state.fit).n_modes or state.work > until:
            return
        found = evidence(state)
        margins = found.margins()
        doubtful = ~(overlap(fit.poles[:, None], cleared) > _UNMOVED).any(axis=1)
        # A pole below the band may only make up for a first mode that is slightly off, whatever its
        # margin. Those above stand for higher modes, which coupling brings into the band.
        doubtful &= (margins < _DOUBTFUL) | (np.abs(fit.poles) < state.problem.band[0])
        if not (windows := _apart(state, np.flatnonzero(doubtful)[np.argsort(margins[doubtful])])):
            return
        trial = state.without(fit, list(windows))
        rise = (state.problem.weights * (power(trial.error) - power(fit.error))).sum(axis=(0, 1))
        # Broad poles that cancel each other have huge losses, which are no measure of their price.
        prices = found.losses / np.maximum(margins, 1)
        prices = np.where(is_broad(fit.poles), np.minimum(prices, found.price_outside), prices)
        failing = [mode for mode, lines in windows.items() if rise[lines].sum() < prices[mode]]
        cleared = np.append(cleared, fit.poles[[mode for mode in windows if mode not in failing]])
        if failing:
            state.fit = trial if len(failing) == len(windows) else state.without(fit, failing)


def _splits(found: Evidence) -> list[Split]:
    aligned = found.measurement.drifts
    return list(split_modes(found.problem, found.fit, found.price_of_split, aligned))


def _apart(state: Estimator, modes: Array) -> dict[int, slice]:
    """The first of these modes that share no lines, with their lines: each can be judged there."""
    omega, poles = state.problem.omega, state.fit.poles
    windows, taken = {}, np.zeros(len(omega), dtype=bool)
    for mode in modes.tolist():
        inside = state.problem.is_inside(poles[mode])
        lines = lines_around(omega, poles[[mode]]) if inside else slice(None)
        if not taken[lines].any():
            windows[mode], taken[lines] = lines, True
    return windows


def _refit(state: Estimator, splits: list[Split], dropped: list[int]) -> None:
    poles, participations = state.fit.poles.copy(), state.fit.participations.copy()
    keep = ~np.isin(np.arange(len(poles)), dropped)
    for (first, *others), resonance, wide in splits:
        if wide:
            state.align(resonance)
        keep[others] = False
        poles[first], participations[:, first] = resonance.pole, resonance.participation
    ridge = ridge_for(state.problem, state.fit.cost)
    poles = bounded(state.problem, poles[keep])
    state.fit = state.refined(solve_shapes(state.problem, poles, participations[:, keep], ridge))
