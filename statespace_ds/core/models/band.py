"""The band that a step works on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...numerics.linalg.arrays import Array
from ...numerics.models.frequency_grids import band_from_poles
from ..base.arguments import Band, as_band

if TYPE_CHECKING:
    from .modal_model import ModalModel
    from .state_space import StateSpaceModel

# A bottom of 0 Hz becomes a share of the top between these. Lower, and the modes placed far below
# the band would drown in rounding; higher, and the band would lose what a test resolves.
_BOTTOM_SHARES = np.array([1e-5, 1e-3])


def stated_band(model: ModalModel | StateSpaceModel, band: Band | None = None) -> Band:
    """The given band in Hz, else the model's own, else one that holds its poles."""
    return as_band(band) or model.band or pole_band([model])


def pole_band(models: Sequence[ModalModel | StateSpaceModel]) -> Band:
    """A band in Hz that holds the models' poles, but ends at any Nyquist frequency."""
    poles = np.concatenate([continuous_poles(model) for model in models])
    low, high = (edge / (2 * np.pi) for edge in band_from_poles(poles))
    high = min([high, *(0.5 / dt for model in models if (dt := getattr(model, "dt", None)))])
    return min(low, high / 2), high


def working_band(model: ModalModel | StateSpaceModel, band: Band | None = None) -> Band:
    """The stated band, with a bottom of 0 Hz raised to well below the model's dynamics."""
    low, high = stated_band(model, band)
    if not low:
        slowest = band_from_poles(continuous_poles(model))[0] / (2 * np.pi)
        low = float(np.clip(slowest, *_BOTTOM_SHARES * high))
    return low, high


def angular_band(model: ModalModel | StateSpaceModel, band: Band | None = None) -> Band:
    """The working band in rad/s, as the numerics take it."""
    low, high = working_band(model, band)
    return 2 * np.pi * low, 2 * np.pi * high


def continuous_poles(model: ModalModel | StateSpaceModel) -> Array:
    """The poles in rad/s; for a discrete model, those that sampling would map onto its own."""
    rates: Array = getattr(model, "_rates", model.poles)
    return rates[np.isfinite(rates)]
