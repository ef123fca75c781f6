"""Telling close modes from the pieces of one resonance.

Several poles mimic one whose frequency drifts from FRF to FRF, as it does under a roving sensor or
while a test warms up. They also mimic a peak that leakage or a slight nonlinearity has deformed.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Array, nonzero
from ..binning import binned
from ..correlation import modal_assurance
from ..flaws.pole_per_frf import MOST_DRIFT, WIDE_DRIFT, Drift, Resonance, fit_each
from ..noise import power
from ..problem import Fit, Problem

# The surroundings of a pole: so many half-widths on either side, and at least so many lines.
_WIDTHS_AROUND, _LINES_AROUND = 8, 12
_PEAKED = 0.1  # more damped poles may shape a trend together, and one of them cannot
_UNLIKE_WIDTHS = 10.0  # a sharp mode on one so many times broader is a mode of its own
_LEAKAGE_LINES = 2.5  # how far a window's leakage spreads a peak
_SAME_VECTORS = 0.95  # a MAC
# No real peak is exactly a pole's. Where the lines cannot resolve its pieces, a drifting pole may
# leave this share of the energy.
_OF_ENERGY = 0.05


class Split(NamedTuple):
    """Some modes of a fit, and the one resonance that they are."""

    modes: Array
    resonance: Resonance
    wide: bool  # whether it drifts too far for one pole to fit all FRFs


def overlap(first: Array, second: Array) -> Array:
    """The squared correlation of two poles' peaks: one if equal, a half at a bandwidth apart."""
    return 4 * first.real * second.real / power(first + second.conj())


def line_spacing(omega: Array, poles: Array) -> Array:
    """The distance between the lines at each pole."""
    after = np.searchsorted(omega, poles.imag).clip(1, len(omega) - 1)
    return omega[after] - omega[after - 1]


def lines_around(omega: Array, poles: Array) -> slice:
    """The lines on which some neighbouring poles show."""
    reach = np.maximum(-_WIDTHS_AROUND * poles.real, _LINES_AROUND * line_spacing(omega, poles))
    start, stop = np.searchsorted(omega, [(poles.imag - reach).min(), (poles.imag + reach).max()])
    return slice(min(start, len(omega) - 1), max(stop, 1))


def as_one(problem: Problem, fit: Fit, modes: Array) -> tuple[Resonance, float]:
    """One mode with a pole for each FRF in place of these, and how much the cost rises by that."""
    poles, residues = fit.poles[modes], fit.shapes[:, None, modes] * fit.participations[:, modes]
    lines = lines_around(problem.omega, poles)
    omega, weights, error = problem.omega[lines], problem.weights[..., lines], fit.error[..., lines]
    target = error + residues @ (1 / (1j * omega - poles[:, None]))
    strongest = poles[(power(residues) / -poles.real).argmax(axis=-1)]
    highest = strongest.real + 1j * omega[power(target).argmax(axis=-1)]
    one = fit_each(omega, weights, target, [strongest, highest])
    return one, float(one.costs.sum() + one.beyond_rank_one - np.vdot(weights, power(error)))


def split_modes(
    problem: Problem, fit: Fit, price: Callable[[Array], float], aligned: tuple[Drift, ...]
) -> Iterator[Split]:
    """The groups of modes that are one resonance each.

    ``price`` gives the least gain that justifies some poles against a drifting one. A run of
    neighbours that is not one resonance is cut at its widest gap, and tried again.
    """
    inside = np.flatnonzero(
        problem.is_inside(fit.poles) & (-fit.poles.real < _PEAKED * fit.poles.imag)
    )
    runs, coarse = [inside[np.argsort(fit.poles[inside].imag)]], None
    while runs:
        if len(modes := runs.pop()) < 2:
            continue
        poles, energies = fit.poles[modes], fit.energies[modes]
        spacing = line_spacing(problem.omega, poles).min()
        widths = np.hypot(poles.real, spacing / 2)  # no peak looks narrower than the lines
        span, reach = np.ptp(poles.imag), MOST_DRIFT * poles.imag[0]
        blur = max(_LEAKAGE_LINES * spacing, widths.min() / 2)
        if span < max(reach, blur) and widths.max() < _UNLIKE_WIDTHS * widths.min():
            coarse = coarse or binned(problem, fit) or (problem, fit)
            one, rise = as_one(*coarse, modes)
            allowed = price(poles)
            if span < spacing and 2 * widths.min() < _LEAKAGE_LINES * spacing:
                allowed += _OF_ENERGY * energies.max()
            drifts = rise < allowed and one.spread < reach
            # Aligning is never exact, and what it leaves within the range of a drift is no mode.
            drifts |= any(all(map(drift.covers, np.abs(poles))) for drift in aligned)
            if drifts or (span < blur and _same_vectors(fit, modes, one.norms)):
                yield Split(
                    modes, one, one.spread > WIDE_DRIFT * np.hypot(one.pole.real, spacing / 2)
                )
                continue
        cut = 1 + int((np.diff(poles.imag) / poles.imag[1:]).argmax())
        runs += [modes[:cut], modes[cut:]]


def _same_vectors(fit: Fit, modes: Array, norms: Array) -> bool:
    """Whether the modes have one shape and one participation, with the channels at like size."""
    logs = np.log(nonzero(norms)) / 2
    sides = (
        fit.shapes[:, modes] * np.exp(logs.mean(axis=1))[:, None],
        fit.participations[:, modes] * np.exp(logs.mean(axis=0))[:, None],
    )
    return all(modal_assurance(side, side).min() > _SAME_VECTORS for side in sides)
