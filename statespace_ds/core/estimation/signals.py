"""A tested part's outputs that are no motion, such as pressures: fitted once the part stands."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ...numerics.estimation.misfit import Misfit, smooth_power
from ...numerics.estimation.model.channels import GAIN
from ...numerics.estimation.noise import Noise
from ...numerics.linalg.arrays import Array
from ...numerics.models.added_output import Fit, fit_output, with_outputs
from ...numerics.models.system import System
from ..base.display import counted, percent
from ..base.errors import warn
from ..base.labels import is_motion, listing, locate, positions, split_sense
from ..base.progress import progress
from ..identification.weighting import as_measurement
from ..measurement.frf import FRF
from ..measurement.unmeasured import unmeasured
from .account import warn_of_poor_thirds
from .calibrate import corrected
from .fitted_test import FittedTest, PreparedTest, live_entries, require_live

if TYPE_CHECKING:
    from .tested_part import TestedPart


def with_signals(
    part: TestedPart, frf: FRF, test: PreparedTest, fitted: FittedTest | None
) -> TestedPart:
    """The part with the other outputs of its test. ``fitted`` has the test's errors, if found."""
    labels = [label for label in frf.outputs if not is_motion(label)]
    if not labels:
        return part
    model, lines = part.model, _at_inputs(frf.crop(*test.lines.band), test, fitted)
    require_live(labels, live_entries(lines.select(labels).data).any(axis=1))
    hit = [label for label in model.inputs if split_sense(label)[0] in positions(lines.inputs)]
    columns = locate("inputs", model.inputs, hit)[0]
    system = model._decomposed.modal
    driven = system.mapped(inputs=np.eye(len(model.inputs))[:, columns])
    fits, account = [], []
    # Where nothing was measured, the doubt is as large as the output.
    sizes = np.mean(np.abs(lines.select(labels).data) ** 2, axis=2, keepdims=True)
    variance = np.repeat(sizes, len(model.inputs), axis=2)
    with progress("Fitting the other outputs", None, "step") as advance:
        for at, label in enumerate(labels):
            row = lines.select(label, hit)
            fit, doubt, text = _fitted_row(driven, row, advance)
            known = ~unmeasured(row)[:, 0].all(axis=0)
            variance[:, at, columns[known]] = doubt[:, known]
            _warn_of_unmeasured(label, np.delete(model.inputs, columns[known]).tolist())
            own = np.zeros((len(model.inputs), fit.own.shape[1]))
            own[columns] = fit.own
            fits.append(fit._replace(own=own))
            account.append(text)

    *steps, verdict = part.account.splitlines()
    part = part._replace(account="\n".join([*steps, *account, verdict]))
    return with_rows(part, dict(zip(labels, fits, strict=True)), variance, lines.outputs)


def with_rows(
    part: TestedPart, fits: dict[str, Fit], variance: Array, order: Sequence[str]
) -> TestedPart:
    """The part with fitted outputs, whose ``variance`` is ``(line, output, input)``.

    All its outputs then follow ``order``, and those that are not in it come last.
    """
    model, outputs = part.model, [*part.model.outputs, *fits]
    places = {key: place for key, (place, _) in positions(order).items()}
    at = np.argsort([places.get(split_sense(x)[0], len(places)) for x in outputs], kind="stable")
    system = with_outputs(model._decomposed.modal, list(fits.values()))
    rows = np.pad(part.uncertainty.outputs, [(0, len(fits)), (0, 0)])[at]
    return part._replace(
        model=model._with_system(system, outputs=outputs).select(at.tolist()),
        uncertainty=attrs.evolve(part.uncertainty, outputs=rows, signals=variance),
    )


def _at_inputs(frf: FRF, test: PreparedTest, fitted: FittedTest | None) -> FRF:
    """The FRFs per force at the part's own DOFs, with each impact where the fit has put it."""
    layout, points = test.layout, test.layout.points
    if fitted is not None:
        estimate = fitted.fit.estimate
        gains = fitted.gross_gains * np.exp(estimate.errors[:, GAIN])
        lag = estimate.lag / test.unit
        frf = corrected(frf, test, gains, estimate.errors, lag, impacts_lean=True)
        points = layout.moved_points(estimate.errors)
    return frf.transform(*points) if points else frf


def _fitted_row(
    system: System, row: FRF, advance: Callable[[int], object]
) -> tuple[Fit, Array, str]:
    """The fit, the ``(line, input)`` variance of its error, and its line of the account."""
    # The noise is estimated as for accelerances, which are as level over a band as pressures are.
    measurement = as_measurement(attrs.evolve(row, outputs=None, quantity="acceleration"), "noise")
    s = 2j * np.pi * row.freq + row.decay

    def noise(error: Array | None) -> Noise:
        return Noise.of(measurement, None if error is None else error[None] / s**2)

    def variance(error: Array | None) -> Array:
        return np.asarray(noise(error).variance[0] * np.abs(s) ** 4)

    fit = fit_output(system, s, measurement.data[0] * s**2, variance, advance)
    misfit = Misfit.of(fit.error[None] / s**2, noise(fit.error))
    warn_of_poor_thirds(f"The part's output {row.outputs[0]!r}", misfit, row.freq)
    text = (
        f"{row.outputs[0]}: {counted(len(fit.poles), 'pole')} of its own, {percent(misfit.error)} "
        f"from the FRFs, {percent(misfit.beyond_noise(slice(None)))} beyond noise"
    )
    # As for the motions: what is left beyond the noise, and the noise that the terms absorb.
    stated = variance(fit.error)
    share = smooth_power(fit.error[None] / np.sqrt(stated)) / len(stated)
    share += (fit.own.size + len(fit.row)) / (2 * stated.size)
    doubt = np.where(np.isfinite(stated), stated * share, np.abs(row.data[:, 0].T - fit.error) ** 2)
    return fit, doubt.T, text


def _warn_of_unmeasured(label: str, inputs: list[str]) -> None:
    if inputs:
        warn(
            f"{label!r} was not measured for a force at {listing(inputs)}, and reciprocity cannot "
            "give it. Those FRFs hold only what the structure's modes carry there, and may be far "
            "off. Hit those DOFs too before you join or load the part at them."
        )
