"""Exact sampling of a modal system under a zero- or first-order hold.

With X = A dt, f1 = (e^X - 1) / X and f2 = (e^X - 1 - X) / X^2, the state after a step is
``e^X x + dt f1 B u`` for a held input. A straight input adds ``dt f2 B (next u - u)``, and taking
``x - dt f2 B u`` as the state removes the next input from that. See Franklin, Powell and Workman,
"Digital Control of Dynamic Systems", on the triangle-hold equivalent.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ..linalg.arrays import Array
from ..linalg.modal_form import Spectrum
from ..models.system import System

# Below this size f2 would lose digits, and this many terms of its series reach rounding.
_SERIES_REACH, SERIES_TERMS = 0.5, 16


class Sampled(NamedTuple):
    """A discrete modal system, whose state is ``x - lead @ u`` for the continuous state ``x``."""

    system: System
    lead: Array


def sample(system: System, dt: float, first_order: bool) -> Sampled:
    """The discrete system for inputs that are held, or joined by straight lines."""
    modal, (step, held, ramp) = system.modal, _hold_functions(system.spectrum, dt)
    B, lead = dt * held.before(modal.B), np.zeros(modal.B.shape)
    if first_order:
        B, lead = held.before(B), dt * ramp.before(modal.B)
    return Sampled(System.from_spectrum(step, B, modal.C, modal.D + modal.C @ lead), lead)


def fractions_of_a_step(spectrum: Spectrum, dt: float) -> list[Spectrum]:
    """f1 for ``dt / 2``, ``dt / 4`` and so on, until its series serves any shorter step."""
    result: list[Spectrum] = []
    while np.abs(spectrum.poles).max(initial=0.0) * dt > _SERIES_REACH:
        dt /= 2
        result.append(_hold_functions(spectrum, dt)[1])
    return result


def _hold_functions(spectrum: Spectrum, dt: float) -> list[Spectrum]:
    """``e^X``, f1 and f2."""
    blocks = [_block_functions(block * dt) for block in spectrum.blocks]
    return [
        Spectrum(pairs, reals, [functions[order] for functions in blocks])
        for order, (pairs, reals) in enumerate(
            zip(_functions(spectrum.pairs * dt), _functions(spectrum.reals * dt), strict=True)
        )
    ]


def _functions(x: Array) -> tuple[Array, Array, Array]:
    """``e^x``, ``(e^x - 1) / x`` and ``(e^x - 1 - x) / x^2``; a series where those cancel."""
    small = np.abs(x) < _SERIES_REACH
    near, far = np.where(small, x, 0), np.where(small, 1, x)
    terms = [1 / math.factorial(power + 2) for power in range(SERIES_TERMS)]
    series = np.polyval(terms[::-1], near)
    first = np.where(small, 1 + near * series, np.expm1(far) / far)
    return np.exp(x), first, np.where(small, series, (first - 1) / far)


def _block_functions(X: Array) -> list[Array]:
    """The same three functions of a block, from one matrix exponential (Van Loan, 1978)."""
    size = len(X)
    augmented = np.eye(3 * size, k=size)
    augmented[:size, :size] = X
    structure = np.triu(np.ones(X.shape, dtype=bool)) | (X != 0)
    return [part * structure for part in np.hsplit(scipy.linalg.expm(augmented)[:size], 3)]
