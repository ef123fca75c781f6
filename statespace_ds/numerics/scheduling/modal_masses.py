"""Coordinates in which a bundle's shapes stay as they are, while its mass matrix changes.

Mass-normalised shapes shrink as a part gets heavier. A state would then mean another displacement
at each value, and 1 / M would be interpolated in place of M. On coordinates ``q = T p`` with the
same shapes at every point, the matrices ``T' T``, ``T' D T`` and ``T' K T`` are the part's own M, C
and K but for one congruence. So they are exactly straight where those are.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..linalg.arrays import Array
from .second_order_modes import Oscillators

# Shapes that the channels tell apart by less than this are left to the rotation.
_BLURRED = 1e-2
# Rigid-body shapes are exact, and must be kept however alike they look.
_BLURRED_IF_RIGID = 1e-7
# A worse conditioned change of basis follows a shape into nothing, and is no change of mass.
_WORST_CONDITION = 1e3


def steady_bases(
    run: Sequence[Oscillators], rotations: Sequence[Array], motions: Array, reach: float
) -> list[Array]:
    """T for each point: the rotations from the first point on, with a correction at each step.

    A mode takes in those up to ``reach`` times as fast. Whatever the reach, rigid-body modes take
    in each other, so that a part at rest stays where it is.
    """
    bases = [np.eye(len(run[0].rates))]
    for (old, new), rotation in zip(pairwise(run), rotations, strict=True):
        target, shapes = (modes.outputs[0][:, motions] for modes in (old, new))
        misfit, step = target - rotation.T @ shapes, rotation.copy()
        for at, rate in enumerate(np.maximum(old.rates, new.rates @ rotation**2)):
            if rate and not reach:
                continue
            own = new.rates <= (reach * rate if rate else 0.0)
            blurred = _BLURRED if rate else _BLURRED_IF_RIGID
            step[own, at] += np.linalg.lstsq(shapes[own].T, misfit[at], rcond=blurred)[0]
        sizes = np.linalg.svd(step, compute_uv=False)
        regular = sizes[-1] * _WORST_CONDITION > max(sizes[0], 1.0)
        bases.append((step if regular else rotation) @ bases[-1])
    return bases
