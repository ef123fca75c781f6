"""Outputs and inputs that are not collocated, refitted on the states of a passive system."""

from typing import Literal, TypeAlias

import numpy as np
import scipy

from ...linalg.arrays import Array, nonzero
from ...models.response import state_response
from ...models.system import System

# A "motion" is any row with C B = 0, so it may have a phase of its own. A "force" also has a
# feed-through.
Freedom: TypeAlias = Literal["motion", "force"]

# Arrays of this many entries stay in the processor's cache.
_CHUNK_ENTRIES = 2**19
# Holds back the parts of a correction that the band cannot tell apart.
_RIDGE = 1e-7
# Relative to a whole row; and to a unit vector, where the rounding grows with B's condition.
_ROUNDING, _NO_ROOM = 1e-13, 1e-9


def refit_outputs(
    system: System, s: Array, data: Array, weights: Array, freedom: dict[int, Freedom]
) -> System:
    """Some rows of C and D by weighted least squares, on the same states."""
    C, D, size = system.C.copy(), system.D.copy(), system.n_states
    width = size + D.shape[1]
    normal, right = np.zeros((len(freedom), width, width)), np.zeros((len(freedom), width))
    step = max(16, _CHUNK_ENTRIES // (width * D.shape[1]))
    for lines in (slice(at, at + step) for at in range(0, len(s) if freedom else 0, step)):
        states, basis = state_response(system, s[lines]), system.A.basis
        states = states if basis is None else basis.right @ states
        direct = np.broadcast_to(np.eye(D.shape[1]), (len(states), D.shape[1], D.shape[1]))
        design = np.concatenate([states, direct], axis=1).mT.reshape(-1, width)
        design = np.vstack([design.real, design.imag])
        for at, row in enumerate(freedom):
            wanted, roots = (
                data[lines, row].ravel(),
                np.tile(np.sqrt(weights[lines, row]).ravel(), 2),
            )
            missing = np.append(wanted.real, wanted.imag) - design @ np.append(C[row], D[row])
            weighted = design * roots[:, None]
            normal[at] += weighted.T @ weighted
            right[at] += (roots * missing) @ weighted
    for at, (row, kind) in enumerate(freedom.items()):
        scale = np.sqrt(nonzero(np.diagonal(normal[at])))
        free = _free_directions(kind, system.B, scale)
        reduced = free.T @ (normal[at] / np.outer(scale, scale)) @ free
        reduced += _RIDGE * np.eye(len(reduced))
        change = free @ np.linalg.solve(reduced, free.T @ (right[at] / scale)) / scale
        # Rounding must not fill the zeros that make C B exactly zero.
        change *= np.abs(change * scale) > _ROUNDING * np.linalg.norm(C[row] * scale[:size])
        C[row] += change[:size]
        D[row] += change[size:]
    return System(system.A, system.B, C, D)


def refit_inputs(
    system: System, s: Array, data: Array, weights: Array, freedom: dict[int, Freedom]
) -> System:
    """Some columns of B likewise, for a system whose outputs are all motions."""
    dual = System.from_dense(system.A.dense.T, system.C.T, system.B.T)
    dual = refit_outputs(dual, s, data.mT, weights.mT, freedom)
    return System(system.A, dual.C.T, system.C, system.D)


def _free_directions(kind: Freedom, B: Array, scale: Array) -> Array:
    """An orthonormal basis of the changes allowed to a scaled row of ``[C, D]``."""
    if kind == "force":
        return np.eye(len(scale))
    scaled = B / scale[: len(B), None]
    inside = scipy.linalg.null_space((scaled / nonzero(np.linalg.norm(scaled, axis=0))).T)
    inside[np.linalg.norm(inside, axis=1) < _NO_ROOM] = 0
    return np.vstack([inside, np.zeros((B.shape[1], inside.shape[1]))])
