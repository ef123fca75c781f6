"""A scheduled part's state of version 0.2, on the present coordinates.

Between the given values the two versions' systems differ, so no change of basis links them. The
new state has the same displacements and velocities, and where those leave it open, the nearest free
response.
"""

import numpy as np

from ..linalg.arrays import Array
from .interpolation import Family

# Free responses are compared with this damping ratio added, which keeps them finite.
_BLUR = 0.05
# What the outputs show this faintly is rounding.
_UNSEEN = 1e-9


def migrated(x: Array, old: Family, new: Family, value: float) -> Array:
    """The states of ``new`` at a value, from those of ``old``."""
    systems = [family.at(value, all_states=True) for family in (old, new)]
    layouts = [[(c.first, len(c.modes), len(c.rates)) for c in own.curves] for own in (old, new)]
    if layouts[0] != layouts[1] or len(x) != systems[1].n_states:
        before, after = ((own.A.dense, own.C / new.scales[0][:, None]) for own in systems)
        return _matched(x, before, after, np.zeros(systems[1].n_states), new.band[0])
    # One bundle at a time also keeps the modes that have faded out here, and may come back.
    result, start = x.copy(), 0
    for curves in zip(old.curves, new.curves, strict=True):
        own = slice(start, start := start + 2 * len(curves[0].rates))
        (A, _, C), (new_A, _, new_C) = (c.at(value).matrices(c.rates) for c in curves)
        result[own] = _matched(x[own], (A, C), (new_A, new_C), x[own], new.band[0])
    return result


def _matched(
    x: Array, old: tuple[Array, Array], new: tuple[Array, Array], guess: Array, slowest: float
) -> Array:
    """Both systems are given as A and C. What the outputs do not show stays as in the guess."""
    rates = np.maximum(np.abs(np.linalg.eigvals(new[0])), slowest)
    points = (_BLUR + 1j) * np.unique(rates)

    def free(A: Array, C: Array) -> Array:
        rows = np.vstack([s * np.linalg.solve(s * np.eye(len(A)) - A.T, C.T).T for s in points])
        return np.vstack([rows.real, rows.imag])

    def motion(A: Array, C: Array) -> Array:
        return np.vstack([C, C @ A / rates.max()])

    # The motion comes last, so that it is the one to be met exactly.
    for seen in (free, motion):
        rows = seen(*new)
        misfit = seen(*old) @ x - rows @ guess
        guess = guess + np.linalg.lstsq(rows, misfit, rcond=_UNSEEN)[0]
    return guess
