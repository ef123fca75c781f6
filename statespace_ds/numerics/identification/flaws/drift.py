"""Resonances whose frequency changes from FRF to FRF by many times their width.

No single pole fits such a resonance, and a search would find a mode for each FRF. So each FRF's own
peak is moved to the median frequency first, which keeps its damping and its residue.
"""

import attrs
import numpy as np

from ...linalg.arrays import Array, nonzero
from ..measurement import Measurement
from ..noise import power
from ..search.split_modes import line_spacing
from .pole_per_frf import MOST_DRIFT, WIDE_DRIFT, Resonance, fit_each

_HIGH = 25.0  # a peak has this many times the power of an FRF's usual level
_FEWEST_LINES, _MOST_PEAKS = 8, 200
# A pole for each FRF must leave less than this share of their energy: at all, and to rank one.
_UNEXPLAINED, _NOT_RANK_ONE = 0.2, 0.1
# Where one FRF's frequency explains this much of what is left in the others, it is a mode.
_SHARED = 0.3


def aligned(measurement: Measurement) -> Measurement:
    """The FRFs with each widely drifting resonance at one frequency."""
    omega, data, drifts = measurement.omega, measurement.data, []
    if (measurement.counts > 0).sum() < 2 or len(omega) < 2 * _FEWEST_LINES:
        return measurement
    heights = (power(data) / measurement.level).max(axis=(0, 1))
    for _ in range(_MOST_PEAKS):
        if heights[top := int(heights.argmax())] < _HIGH:
            break
        # Another mode may be near, so narrower surroundings are tried too.
        for reach in MOST_DRIFT * omega[top] * np.array([1, 1 / 2, 1 / 4]):
            lines = slice(*np.searchsorted(omega, [omega[top] - reach, omega[top] + reach]))
            weights = 1 / measurement.level[..., top, None]
            if (one := _drifting(omega[lines], weights, data[..., lines])) is not None:
                data = one.aligned(omega, data)
                drifts.append(one.drift)
                break
        heights[lines] = heights[top] = 0
    if not drifts:
        return measurement
    # A coherence dips at each FRF's own peak, which is now somewhere else.
    variance = measurement.variance
    variance = None if variance is None else np.where(np.isinf(variance), np.inf, 0.0)
    return attrs.evolve(measurement, data=data, variance=variance, drifts=tuple(drifts))


def _drifting(omega: Array, weights: Array, data: Array) -> Resonance | None:
    """The one resonance on these lines, if it drifts widely and they hold no other."""
    if len(omega) < _FEWEST_LINES:
        return None
    target = data - (data[..., :1] + data[..., -1:]) / 2
    squared = weights * power(target)
    tops, highest = squared.argmax(axis=-1), squared.max(axis=-1, keepdims=True)
    strong = highest[..., 0] > _HIGH
    if np.isin(tops[strong], [0, len(omega) - 1]).any():  # the flank of a peak further off
        return None
    n_lines_wide = (squared > highest / 2).sum(axis=-1)
    # Few resonances get past this: the strong FRFs must peak further apart than they are wide.
    if strong.sum() < 2 or np.ptp(tops[strong]) <= np.median(n_lines_wide[strong]):
        return None
    spacing = line_spacing(omega, 1j * omega[tops])
    weights = np.broadcast_to(weights, data.shape)
    poles = -n_lines_wide * spacing / 3 + 1j * omega[tops]
    for _ in range(2):  # the second time, with the background that the first leaves
        one = fit_each(omega, weights, target, [poles])
        poles, fractions = one.poles, 1 / (1j * omega - one.poles[..., None])
        left = target - one.residues[..., None] * fractions
        background = left.mean(axis=-1, keepdims=True)
        target, left = target - background, left - background
    energy, width = one.energies.sum(), max(-one.pole.real, spacing.min() / 4)
    if one.spread < WIDE_DRIFT * width or one.costs.sum() > _UNEXPLAINED * energy:
        return None
    if one.spread > np.ptp(omega) or one.beyond_rank_one > _NOT_RANK_ONE * energy:
        return None
    # Close modes that each rule some FRFs still show faintly in the others. A drifting one cannot.
    for pole in poles[strong][np.argsort(poles[strong].imag)[[0, -1]]]:
        other = 1 / (1j * omega - pole)
        other = (other - other.mean()) / np.linalg.norm(other - other.mean())
        far = weights[..., 0] * (np.abs(poles - pole) > WIDE_DRIFT * width)
        shown = np.vdot(far, power(left @ other.conj())) / nonzero(
            np.vdot(far, power(left).sum(-1))
        )
        if shown > _SHARED + 2 / len(omega):
            return None
    return one
