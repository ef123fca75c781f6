"""Outputs and inputs that are not collocated, refitted on the states of a passive system.

Each may be any row with C B = 0, so it may have a phase of its own.
"""

import numpy as np
import scipy

from ...linalg.arrays import Array, nonzero
from ...models.response import state_response
from ...models.system import System

# Arrays of this many entries stay in the processor's cache.
_CHUNK_ENTRIES = 2**19
# Holds back the parts of a correction that the band cannot tell apart.
_RIDGE = 1e-7
# Relative to a whole row; and to a unit vector, where the rounding grows with B's condition.
_ROUNDING, _NO_ROOM = 1e-13, 1e-9


def refit_outputs(system: System, s: Array, data: Array, weights: Array, rows: range) -> System:
    """Some rows of C by weighted least squares, on the same states."""
    C, (size, n_inputs) = system.C.copy(), system.B.shape
    normal, right = np.zeros((len(rows), size, size)), np.zeros((len(rows), size))
    step = max(16, _CHUNK_ENTRIES // (size * n_inputs))
    for lines in (slice(at, at + step) for at in range(0, len(s) if rows else 0, step)):
        states, basis = state_response(system, s[lines]), system.A.basis
        states = states if basis is None else basis.right @ states
        design = states.mT.reshape(-1, size)
        design = np.vstack([design.real, design.imag])
        for at, row in enumerate(rows):
            wanted, roots = (
                data[lines, row].ravel(),
                np.tile(np.sqrt(weights[lines, row]).ravel(), 2),
            )
            missing = np.append(wanted.real, wanted.imag) - design @ C[row]
            weighted = design * roots[:, None]
            normal[at] += weighted.T @ weighted
            right[at] += (roots * missing) @ weighted
    for at, row in enumerate(rows):
        scale = np.sqrt(nonzero(np.diagonal(normal[at])))
        free = _free_directions(system.B, scale)
        reduced = free.T @ (normal[at] / np.outer(scale, scale)) @ free
        reduced += _RIDGE * np.eye(len(reduced))
        change = free @ np.linalg.solve(reduced, free.T @ (right[at] / scale)) / scale
        # Rounding must not fill the zeros that make C B exactly zero.
        change *= np.abs(change * scale) > _ROUNDING * np.linalg.norm(C[row] * scale)
        C[row] += change
    return System(system.A, system.B, C, system.D)


def refit_inputs(system: System, s: Array, data: Array, weights: Array, columns: range) -> System:
    """Some columns of B likewise."""
    dual = System.from_dense(system.A.dense.T, system.C.T, system.B.T)
    dual = refit_outputs(dual, s, data.mT, weights.mT, columns)
    return System(system.A, dual.C.T, system.C, system.D)


def _free_directions(B: Array, scale: Array) -> Array:
    """An orthonormal basis of the changes allowed to a scaled row of C."""
    scaled = B / scale[:, None]
    inside = scipy.linalg.null_space((scaled / nonzero(np.linalg.norm(scaled, axis=0))).T)
    inside[np.linalg.norm(inside, axis=1) < _NO_ROOM] = 0
    return np.asarray(inside)
