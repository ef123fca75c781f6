"""From a model's FRFs, or measured ones, to a passive system: a test's fit with exact channels."""

from collections.abc import Callable

import numpy as np

from ...estimation.fit import Fit
from ...estimation.model.channels import plain_channels
from ...estimation.noise import BEST, Noise
from ...identification.measurement import Measurement
from ...linalg.arrays import Array, balancing_scales, nonzero
from ...models import added_output
from ...models.system import System
from .channels import refit_inputs, refit_outputs
from .lines import relative_weights, thinned

# Lines that resolve a model's response: some for the band, and some for each peak.
_BASE_LINES, _LINES_A_MODE = 300, 6
# A model's output that is no motion is fitted as if it had this much noise.
_AS_IF_MEASURED = 0.01


def passive_system(
    omega: Array,
    data: Array,
    variance: Array | None,
    poles: Array,
    count: int,
    forces: Array,
    advance: Callable[[int], object] = lambda steps: None,
    decay: float = 0.0,
) -> System:
    """A passive displacement system for ``(line, output, input)`` receptances, at rad/s.

    The first ``count`` outputs and inputs are collocated, and ``forces`` marks the outputs that are
    not motions. Measured data comes with its ``variance``; without one the data is a model's, on
    lines that resolve it. ``poles`` are where the fit starts.
    """
    given = 1j * omega + decay, data[:, forces], None if variance is None else variance[:, forces]
    if measured := variance is not None:
        weights = 1 / variance
    else:
        omega, data, weights = _weighted(omega, data, poles, count, forces)
    s, unit, n_motions = 1j * omega + decay, omega[-1], int(np.sum(~forces))
    values, precision = (
        np.ascontiguousarray(x[:, ~forces].transpose(1, 2, 0)) for x in (data, weights)
    )
    with np.errstate(divide="ignore"):
        measurement = Measurement(omega / unit, values, 1 / precision, decay=decay / unit)
    noise = (
        Noise.of(measurement) if measured else Noise(measurement, 1 / precision, precision, False)
    )
    inputs = np.r_[:count, n_motions : n_motions + data.shape[2] - count]
    rows = np.eye(n_motions + data.shape[2] - count)[np.r_[:n_motions, inputs]]
    fit = Fit(
        s / unit,
        noise,
        plain_channels(rows, n_motions),
        poles / unit,
        searched=False,
        advance=advance,
    )
    fit.run(may_lag=False)
    fit.finish()

    whole = fit.estimate.structure.vibrations(unit).system()
    system = System(
        whole.A, whole.B[:, inputs], whole.C[:n_motions], np.zeros((n_motions, len(inputs)))
    )
    if not system.n_states:
        return system.mapped(np.eye(len(forces))[:, ~forces])
    # The other channels may have a phase of their own. Real shapes came first, since a row with
    # a phase ties the columns through C B = 0.
    motions = data[:, ~forces], fit.point.weights.transpose(2, 0, 1)
    if columns := range(count, len(inputs)):
        system = refit_inputs(system, s, *motions, columns)
    system = refit_outputs(system, s, *motions, range(count, n_motions))
    if forces.any():
        system = _with_other_outputs(system, *given, advance)
    return system.mapped(np.eye(len(forces))[:, np.argsort(forces, kind="stable")])


def _with_other_outputs(
    system: System, s: Array, data: Array, variance: Array | None, advance: Callable[[int], object]
) -> System:
    """With the outputs that are no motion, which may have poles and a feed-through of their own."""
    if variance is None:
        size = np.abs(data)
        variance = nonzero((_AS_IF_MEASURED * (size + size.mean(axis=(0, 2), keepdims=True))) ** 2)

    def fitted(row: Array, own: Array) -> added_output.Fit:
        return added_output.fit_output(system, s, row.T, lambda error: own.T, advance)

    rows = map(fitted, data.swapaxes(0, 1), variance.swapaxes(0, 1))
    return added_output.with_outputs(system, list(rows))


def _weighted(
    omega: Array, data: Array, poles: Array, count: int, forces: Array
) -> tuple[Array, Array, Array]:
    """The few lines of a model that the fit needs, the data on them, and its weights."""
    own = np.arange(count)
    power = np.where(forces, 1.0, omega[:, None] ** 2)[:, :, None]
    power = power / np.outer(*balancing_scales(data * power, np.column_stack([own, own])))
    n_modes = int(np.sum((poles.imag > omega[0]) & (poles.imag < 2 * omega[-1]))) + 2 * count
    driving, n_lines = (data * power)[:, own, own], _BASE_LINES + _LINES_A_MODE * n_modes
    lines, shares = thinned(omega, driving, np.gradient(omega), n_lines)
    omega, data, power = omega[lines], data[lines], power[lines]
    weights = relative_weights(omega, data * power, count, shares) * power**2
    return omega, data, weights * (shares / shares.mean())[:, None, None] / BEST**2
