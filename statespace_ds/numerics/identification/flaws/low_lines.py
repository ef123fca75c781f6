"""Sensor drift, which rules the lowest lines of many measured FRFs.

Towards 0 Hz a structure's accelerance is real, and either constant (a free mass) or falling (a
spring). Drift rises instead, and has any phase. The sensor's own high-pass filter may level it off.
"""

from typing import NamedTuple

import numpy as np

from ...linalg.arrays import Array, nonzero
from ..noise import power

_RUN_RATIO, _RUN_LINES = np.sqrt(2), 3  # runs of lines span half an octave, and at least so many
_IMAGINARY = 0.1  # a run with more of its power in the imaginary part is no mass or spring
# Drift lasts for this many runs and falls by this factor in power, which no resonance's flank does
# while it stays imaginary. It has ended where the power is this many times its least again.
_FEWEST_RUNS, _FALL, _RISE = 3, 2.0, 2.0
_DEVIATIONS = 3.0
_PEAK = 25.0  # or where one line has this many times that power: a resonance, however sharp
_FADED = 10.0  # a level stretch that then loses this factor in power, with a phase, was no mass


class LowLines(NamedTuple):
    n_lines: int  # that drift rules
    grounded: bool  # whether a spring follows them, and so no free mass


def sensor_drift(omega: Array, data: Array) -> LowLines:
    """Where drift rules receptances ``(output, input, line)``: on no lines, if there is none."""
    accelerance = data * omega**2
    accelerance /= nonzero(np.median(np.abs(accelerance), axis=-1, keepdims=True))
    total, imaginary = power(accelerance).sum(axis=(0, 1)), (accelerance.imag**2).sum(axis=(0, 1))
    stops: list[int] = [0]
    levels: list[float] = []
    real: list[bool] = []
    rises = False
    while (start := stops[-1]) < len(omega) // 3:
        stop = max(int(np.searchsorted(omega, _RUN_RATIO * omega[start])), start + _RUN_LINES)
        level = float(np.median(total[start:stop]))
        if levels and total[start:stop].max() > _PEAK * min(levels):
            break
        if rises := bool(levels) and level > _RISE * min(levels):
            break
        stops.append(stop)
        levels.append(level)
        real.append(bool(np.median(imaginary[start:stop]) <= _IMAGINARY * level))
    if (mass := _first_mass(levels, real, rises)) is not None:
        levels, real, rises = levels[:mass], real[:mass], False
    runs = 1 + int(np.argmin(levels)) if levels else 0
    if min(runs, real.count(False)) < _FEWEST_RUNS:
        return LowLines(0, False)
    # The logarithm of a noise's power scatters by 1.28, so a few lines may fall by chance.
    logs = np.log(nonzero(total))
    fall = logs[: stops[2]].mean() - logs[stops[runs - 2] : stops[runs]].mean()
    if fall < np.log(_FALL) + _DEVIATIONS * 1.28 / np.sqrt(stops[2] * data[..., 0].size):
        return LowLines(0, False)
    return LowLines(stops[runs], rises)


def _first_mass(levels: list[float], real: list[bool], spring_follows: bool) -> int | None:
    """The first run that is real and level, and does not fade into a spring as drift does."""
    for run in range(1, len(levels)):
        fades = levels[run] > _FADED * min(levels) and real[run:].count(False) >= _FEWEST_RUNS
        if real[run] and _RISE * levels[run] > levels[run - 1] and not (fades and spring_follows):
            return run
    return None
