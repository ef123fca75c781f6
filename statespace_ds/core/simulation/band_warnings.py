"""Warnings that a response in time rests on what a model does outside its band.

Each weighs the model's FRFs with the power of the forces (Parseval's theorem), and so estimates
which share of an output's RMS value is in doubt. A model with no band is taken to hold everywhere.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...numerics.linalg.arrays import Array, nonzero
from ...numerics.models.response import response
from ...numerics.models.system import System
from ...numerics.simulation.power import Power, bin_width, flat_power, signal_power
from ..base.arguments import Band
from ..base.errors import warn
from ..base.labels import largest_of_kind
from ..models.band import angular_band

if TYPE_CHECKING:
    from ..models.state_space import StateSpaceModel

# Sampling may change a response by this share: more than a good fit's own error.
_MOST_SAMPLING_ERROR = 0.1
# This share of a response may come from outside the band. It is a tenth of its power.
_MOST_OUTSIDE = 0.32
# A model does not turn wrong right at the edge of its band, but this factor beyond it.
_MARGIN = 1.1
# An output is judged against at least this share of the largest of its kind, or one that is zero
# by symmetry would be judged on its noise.
_FAINT_OUTPUT = 0.03
# Fewer samples have no spectrum to speak of.
_FEWEST_SAMPLES = 16
# With no signal to go by, a sampled model is judged on sines of this many samples a period or more.
_SAMPLES_A_PERIOD = 10
# A dt of this many seconds or more is likely to be a sampling rate in Hz.
_LEAST_RATE = 50.0


def warn_of_rate(band: Band | None, dt: float) -> None:
    """Warn of a ``dt`` that looks like a sampling rate."""
    if band and dt >= _LEAST_RATE and dt * band[0] > 1:
        warn(
            f"dt is {dt:g} s, which resolves only up to {0.5 / dt:.3g} Hz, but the model's band "
            f"starts at {band[0]:g} Hz. Give the sampling interval, not the rate."
        )


def warn_of_outside(
    model: StateSpaceModel,
    system: System,
    sampled: System,
    forces: Array,
    dt: float,
    *,
    first_order: bool = True,
    from_rest: bool = True,
) -> None:
    """Warn if these forces, or the corners between their samples, reach outside the band.

    ``system`` is the model's, in the quantity that is simulated, and ``sampled`` its discrete form.
    """
    if model.band is None or len(forces) < max(_FEWEST_SAMPLES, 1 / (model.band[1] * dt)):
        return
    power = signal_power(forces, dt, from_rest, bin_width(model.n_states))
    if not power.points.size:
        return
    low, high = 2 * np.pi * np.array(model.band)
    above = power.points.imag > _MARGIN * high + power.blur
    below = power.points.imag < low / _MARGIN - power.blur / 2
    band = f"the model's band of {model.band[0]:g} to {model.band[1]:g} Hz"
    steps = np.exp(power.points * dt)
    actual = response(sampled, steps)
    share, output = _share(model, power, actual * above[:, None, None], actual)
    if share > _MOST_OUTSIDE:
        warn(
            f"About {share:.0%} of the response at {output!r} comes from forces above {band}, "
            "where the model does not hold. Low-pass filter the forces, and start them smoothly; "
            "or make a model for a wider band."
        )
    if power.values[below].sum() > power.values[~below].sum():
        unfounded = response(_unfounded(model, system, sampled, power, low), steps)
        share, output = _share(model, power, unfounded * below[:, None, None], actual)
        if share > _MOST_OUTSIDE:
            warn(
                f"About {min(share, 1):.0%} of the response at {output!r} comes from forces below "
                f"{band}, where the model cannot tell a free part from a softly held one. "
                "High-pass filter the forces, or make a model whose band starts lower."
            )
    if model.dt is None:
        _warn_of_hold(model, system, actual, power, dt, first_order, ~above)


def warn_of_sampling(
    model: StateSpaceModel, system: System, sampled: System, dt: float, first_order: bool = True
) -> None:
    """Warn if a sampled model is far from the continuous one, for noise within the band."""
    if model.band is None or model.dt is not None:
        return
    low, high = angular_band(model)
    high = min(high, 2 * np.pi / (_SAMPLES_A_PERIOD * dt))
    if low < high:
        power = flat_power(low, high, len(model.inputs), bin_width(model.n_states))
        actual = response(sampled, np.exp(power.points * dt))
        _warn_of_hold(model, system, actual, power, dt, first_order, np.ones(len(actual), bool))


def _warn_of_hold(
    model: StateSpaceModel,
    system: System,
    actual: Array,
    power: Power,
    dt: float,
    first_order: bool,
    judged: Array,
) -> None:
    """Compare the sampled model's FRFs, ``actual``, with those for the smooth signal."""
    smooth = response(system, power.points)
    error = np.abs(actual - smooth)
    if not first_order:
        # Who asks for a zero-order hold expects its delay of half a sample.
        x = dt * power.points[:, None, None]
        delayed = -np.expm1(-x) / x * (smooth - system.D) + system.D
        error = np.minimum(error, np.abs(actual - smooth * -np.expm1(-x) / x))
        error = np.minimum(error, np.abs(actual - delayed))
    share, output = _share(model, power, error * judged[:, None, None], smooth)
    if share > _MOST_SAMPLING_ERROR:
        # The error of straight lines falls with dt squared, and that of steps with dt.
        finer = dt / 2 * (_MOST_SAMPLING_ERROR / share) ** (1 / 2 if first_order else 1)
        warn(
            f"dt is {dt:g} s, which puts the response at {output!r} about {share:.0%} off that to "
            "a smooth force: the corners between the samples act above the model's band. Sample "
            f"more finely, from dt={finer:.1g} down; scipy.signal.resample does that for a record."
        )


def _unfounded(
    model: StateSpaceModel, system: System, sampled: System, power: Power, low: float
) -> System:
    """The part of a sampled system that its band, from ``low`` rad/s, does not vouch for below.

    A steady load leans only on the static stiffness and on exact rigid-body modes, unless there
    are poles below the band. For a vibration down there, nothing is vouched for.
    """
    if power.points[power.values.sum(axis=1).argmax()].imag > power.blur / 2:
        return sampled
    rates = np.abs(system.spectrum.poles if model.dt is None else model._rates)
    return sampled.take(sampled.spectrum.whole_units((rates > 0) & (rates < low / _MARGIN)))


def _share(model: StateSpaceModel, power: Power, part: Array, whole: Array) -> tuple[float, str]:
    """The largest ratio of two RMS responses, given by their FRFs, and the output that has it."""
    some, total = (np.einsum("poi,pi->o", np.abs(H) ** 2, power.values) for H in (part, whole))
    floor = _FAINT_OUTPUT**2 * largest_of_kind(model.outputs, total)
    shares = np.sqrt(some / nonzero(np.maximum(total, floor)))
    return float(shares.max()), model.outputs[shares.argmax()]
