"""The lines that a passive fit looks at, and how much each entry counts."""

import numpy as np

from ...linalg.arrays import Array, nonzero

# An antiresonance counts as no deeper than this share of the level around it, which is taken over
# about this share of its frequency. A channel counts as no weaker than this share of the strongest.
_DEEPEST, _NEARBY, _SILENT = 0.1, 0.2, 1e-6


def thinned(lines: Array, driving: Array, shares: Array, count: int) -> tuple[Array, Array]:
    """About ``count`` lines, densest where the driving points turn, and the shares they gather."""
    if len(lines) <= count:
        return np.arange(len(lines)), shares
    sizes = np.abs(driving[1:]) + np.abs(driving[:-1])
    turning = np.mean(np.abs(np.diff(driving, axis=0)) / nonzero(sizes), axis=1)
    parts = (turning, turning, np.diff(lines), np.diff(np.log(lines)))
    path = np.append(0, np.cumsum(sum(part / nonzero(part.sum()) for part in parts)))
    chosen = np.unique(np.searchsorted(path, np.linspace(0, path[-1], count)))
    nearest = np.searchsorted((lines[chosen[1:]] + lines[chosen[:-1]]) / 2, lines)
    return chosen, np.bincount(nearest, shares)


def relative_weights(lines: Array, accelerance: Array, count: int, shares: Array) -> Array:
    """Weights of squared errors for scaled FRFs whose first ``count`` channels are collocated.

    Errors count relative to the driving points at that line, since antiresonances become the
    resonances of an assembly, but no less than relative to their level in the band.
    """
    logs = np.log(lines)
    knots = logs[np.unique(np.floor(2 * logs / _NEARBY), return_index=True)[1]]
    nearby = np.exp(-(((knots[:, None] - logs) / _NEARBY) ** 2)) * shares
    nearby /= nearby.sum(axis=1, keepdims=True)

    def filled(levels: Array) -> Array:
        levels = nonzero(np.maximum(levels, _SILENT * levels.max(axis=1, keepdims=True)))
        around = [np.interp(logs, knots, smooth) for smooth in (nearby @ np.log(levels)).T]
        return np.hypot(levels, _DEEPEST * np.exp(around).T)

    def inverse(levels: Array) -> Array:
        return 1 / levels + 1 / np.sqrt(np.average(levels**2, axis=0, weights=shares))

    size = np.abs(accelerance)
    driving = filled(np.diagonal(size, axis1=1, axis2=2)[:, :count])
    rows = filled(np.mean(size[:, :, :count] ** 2 / driving[:, None, :], axis=2))
    columns = filled(np.mean(size[:, :count] ** 2 / driving[:, :, None], axis=1))
    rows[:, :count] = columns[:, :count] = driving
    return inverse(rows)[:, :, None] * inverse(columns)[:, None, :]
