"""Values that stand in an FRF but were never measured: their coherence is zero."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs
import numpy as np

from ...numerics.linalg.arrays import Array
from ..base.labels import collocated, listing, numbered

if TYPE_CHECKING:
    from .frf import FRF


def unmeasured(frf: FRF) -> Array:
    """A mask of the values with no coherence that are zero, or whose whole FRF has none."""
    if frf.coherence is None:
        return np.zeros(frf.data.shape, dtype=bool)
    lines = frf.freq > 0
    none = (frf.coherence == 0) & lines[:, None, None]
    return none & ((frf.data == 0) | none[lines].all(axis=0))


def filled(frf: FRF) -> FRF:
    """With each such value taken from its reciprocal one, where that was measured."""
    missing = unmeasured(frf)
    if not missing.any() or frf.outputs == numbered(len(frf.outputs)):
        return frf
    pairs, signs = collocated(frf.outputs, frf.inputs)
    block = (slice(None), pairs[:, :1], pairs[:, 1])
    taken, changes = missing[block] & ~missing[block].mT, {}
    for name, factor in (("data", np.outer(signs, signs)), ("coherence", 1), ("variance", 1)):
        if (values := getattr(frf, name)) is not None:
            changes[name] = values = values.copy()
            with np.errstate(invalid="ignore"):
                values[block] = np.where(taken, values[block].mT * factor, values[block])
    return attrs.evolve(frf, **changes)


def named(frf: FRF, entries: Array) -> str:
    """The FRFs of an ``(output, input)`` mask, for a message."""
    return listing(f"{frf.outputs[i]} / {frf.inputs[j]}" for i, j in np.argwhere(entries))
