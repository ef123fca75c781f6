"""What the error of a fit says about the test: drifting poles, narrow peaks, and what is left."""

from typing import NamedTuple

import attrs
import numpy as np

from ...linalg.arrays import Array, equilibrate, nonzero
from ..estimator import Estimator
from ..mlmm import bounded
from ..noise import FEWEST_LINES, noise_and_misfit, power
from ..search.split_modes import as_one, line_spacing, lines_around
from .pole_per_frf import MOST_DRIFT, Drift

_STRETCHES = 10
_FAR_ABOVE_NOISE = 25.0  # five deviations
_FAINT_FRF = 0.1  # of the size that its row and column let one expect
# Drift is named if it spans this many half-widths, and explains this share of the error around it.
_LEAST_DRIFT, _DRIFT_SHARE = 0.4, 0.4
_LEAST_MISFIT = 2e-3  # of a mode's energy; such a drift leaves more than this
_EXACT = 1e-6  # a relative error below which the lines determine any damping
# A peak whose highest lines are fitted to this error has no leakage, and may be half a line wide.
_PEAK_LINES, _CLEAN_PEAK, _CLEAN_WIDTH = 4, 0.015, 0.5
_WINDOW_SHARE = 0.01  # a mode that decays slower than this share of the window is lost under it


class Unexplained(NamedTuple):
    """Relative errors that noise does not account for, with peaks counted by their height."""

    overall: float
    by_frf: Array  # zero for a faint FRF
    edges: Array  # of stretches of the band
    by_stretch: Array


def unexplained(state: Estimator) -> Unexplained:
    problem = state.measurement.by_level(state.noise, state.problem.powers)
    omega, error = problem.omega, state.fit.error
    squared, energy = problem.weights * power(error), problem.weights * power(problem.data)
    misfit = squared * (power(error) > _FAR_ABOVE_NOISE * state.noise)
    size = np.abs(problem.data).mean(axis=-1)
    strong = size > _FAINT_FRF * np.outer(*equilibrate(size))
    by_frf = np.sqrt(misfit.sum(axis=-1) * strong / nonzero(energy.sum(axis=-1)))
    if len(omega) < FEWEST_LINES:
        overall = float(np.sqrt(squared.sum() / energy.sum()))
        return Unexplained(overall, by_frf, omega[[0, -1]], np.array([overall]))
    starts = np.linspace(0, len(omega), min(_STRETCHES, len(omega) // FEWEST_LINES) + 1).astype(int)
    misfits = []
    for lines in map(slice, starts[:-1], starts[1:]):
        noise, smooth = noise_and_misfit(np.sqrt(problem.weights[..., lines]) * error[..., lines])
        misfits.append(smooth if smooth > 2 * noise else 0.0)
    energies = np.add.reduceat(energy.sum(axis=(0, 1)), starts[:-1])
    overall = float(np.sqrt(sum(misfits) / nonzero(energies.sum())))
    edges = omega[np.minimum(starts, len(omega) - 1)]
    return Unexplained(overall, by_frf, edges, np.sqrt(misfits / nonzero(energies)))


def hold_drifting(state: Estimator) -> None:
    """Give each mode that fits clearly better with a pole for each FRF that of its highest peaks.

    The pole then stays. Left free, it would broaden to cover them all, and its peak would be low.
    """
    fit, poles, found = state.fit, state.fit.poles.copy(), []
    problem = state.measurement.by_level(state.noise, state.problem.powers)
    for mode in np.flatnonzero(problem.is_inside(fit.poles) & (problem.data[..., 0].size > 1)):
        pole, lines = fit.poles[mode], lines_around(problem.omega, fit.poles[[mode]])
        weights = problem.weights[..., lines]
        error = fit.error[..., lines] * np.sqrt(weights)
        residues = np.outer(fit.shapes[:, mode], fit.participations[:, mode])
        energy = np.vdot(power(residues), weights @ (1 / power(1j * problem.omega[lines] - pole)))
        if (left := power(error).sum()) < _LEAST_MISFIT * energy:
            continue
        one, rise = as_one(problem, fit, np.array([mode]))
        width = max(-pole.real, line_spacing(problem.omega, np.array([pole]))[0] / 2)
        in_range = _LEAST_DRIFT * width < one.spread < 2 * MOST_DRIFT * abs(pole)
        if in_range and -rise > _DRIFT_SHARE * left:
            poles[mode] = bounded(problem, np.array([one.pole_of_highest]))[0]
            found.append(Drift(abs(poles[mode]), one.spread))
    if found:
        drifts = (*state.measurement.drifts, *found)
        state.measurement = attrs.evolve(state.measurement, drifts=drifts)
        state.fit = state.solved(attrs.evolve(fit, poles=poles), state.problem)
        state.use_search_weights()
        state.fit = state.refined(state.fit)


def distinct(drifts: tuple[Drift, ...]) -> list[Drift]:
    """One for each resonance, however often its drift was found."""
    widest: list[Drift] = []
    for drift in sorted(drifts, key=lambda drift: -drift.spread):
        if not any(other.covers(drift.frequency) for other in widest):
            widest.append(drift)
    return sorted(widest)


def unresolved_modes(state: Estimator) -> Array:
    """The natural frequencies of the modes whose damping the lines cannot show."""
    problem, poles = state.problem, state.fit.poles
    if state.fit.cost <= _EXACT**2 * problem.energy:
        return np.zeros(0)
    widths = -2 * poles.real / line_spacing(problem.omega, poles)
    nearest = np.abs(problem.omega[:, None] - poles.imag).argsort(axis=0)[:_PEAK_LINES]
    error, data = (
        (power(values[..., nearest]) / state.measurement.level[..., nearest]).sum(axis=(0, 1, 2))
        for values in (state.fit.error, problem.data)
    )
    narrow = widths < np.where(error < _CLEAN_PEAK**2 * data, _CLEAN_WIDTH, 1)
    narrow |= -poles.real < (1 + _WINDOW_SHARE) * problem.decay
    return np.sort(np.abs(poles + problem.decay)[narrow & problem.is_inside(poles)])
