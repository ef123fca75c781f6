"""From a system on plain arrays to a labelled FRF."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..numerics.arrays import Array
from .errors import InputError
from .frf import FRF
from .validation import as_frequencies, require_memory


def evaluate_frf(
    transfer: Callable[[Array], Array],
    freq: Any,
    quantity: str,
    outputs: Sequence[str],
    inputs: Sequence[str],
) -> FRF:
    """Call ``transfer`` on checked lines in Hz, and label what it returns."""
    lines = as_frequencies(freq)
    require_memory(
        f"An FRF of {len(lines):,} lines, {len(outputs)} outputs and {len(inputs)} inputs",
        3 * 16.0 * len(lines) * len(outputs) * len(inputs),
        "Ask for fewer lines at a time, or select() the channels that you need.",
    )
    data = transfer(lines)
    infinite = ~np.isfinite(data).all(axis=(1, 2)) & (lines > 0)
    if infinite.any():
        raise InputError(
            f"The response is infinite at {lines[infinite][0]:g} Hz, which is an undamped "
            "resonance. Move that line, or give the model some damping."
        )
    return FRF(lines, data, quantity=quantity, outputs=outputs, inputs=inputs)
