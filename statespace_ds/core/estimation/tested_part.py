"""From a laboratory's test to a part: the one fit, its rigid-body modes, and its account."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.estimation.draws import Draws, misfit_levels
from ...numerics.estimation.misfit import Misfit
from ...numerics.estimation.model.structure import Vibrations
from ...numerics.estimation.noise import Noise
from ...numerics.estimation.rigid_modes import Suspension
from ...numerics.estimation.trial_modes import lost_peaks
from ...numerics.identification.flaws.drift import aligned
from ..base.arguments import Band
from ..base.display import counted, percent
from ..base.errors import InputError, warn
from ..base.progress import progress
from ..identification.weighting import as_measurement
from ..measurement.frf import FRF
from ..measurement.virtual_point import VirtualPoint
from ..models.modal_model import ModalModel
from ..models.state_space import StateSpaceModel
from .account import completion_account, fit_account, warn_of_lost_peaks
from .arrangement import Arrangement, Tolerances
from .calibrate import reported
from .fitted_test import FittedTest, PreparedTest
from .free_body import FreeBody
from .signals import with_signals
from .uncertainty import Uncertainty

PASSIVE = "passive and reciprocal, with C B = 0"


class TestedPart(NamedTuple):
    """The fields of the substructure."""

    model: StateSpaceModel
    account: str
    uncertainty: Uncertainty


def tested_part(
    frf: FRF,
    points: Sequence[VirtualPoint],
    band: Band | None,
    body: FreeBody,
    complete: bool,
    tolerances: Tolerances,
) -> TestedPart:
    """The steps of :meth:`Substructure.from_test`."""
    test = PreparedTest.of(frf, points, band, tolerances)
    part, fitted = _of_motions(test, body, complete)
    return with_signals(part, frf, test, fitted)


def _of_motions(
    test: PreparedTest, body: FreeBody, complete: bool
) -> tuple[TestedPart, FittedTest | None]:
    """The part, and the fit whose errors of the channels it is free of."""
    body.require_dofs(test.layout)
    if complete and not test.is_collocated:
        raise InputError(
            "complete=True needs a driving point, but no DOF is both output and input. Give a "
            "force and the response along it the same label, with rename()."
        )
    # Only the lines that drift rules tell identify() that what is left of it is no free mass.
    given = test.with_drift or test.lines
    if not test.is_collocated and not test.layout.points:
        reason = "not passive: no DOF is both output and input"
        return _identified(given, (), body, [reason]), None
    with progress("Fitting a passive model", None, "step") as advance:
        fitted = test.fitted(advance)
        if fitted.has_failed and test.is_collocated:
            _warn_of_failure(fitted, complete)
        if fitted.has_failed and not complete:
            reason = f"not passive: a passive model is off by {percent(fitted.misfit.error)}"
            return _identified(given, test.layout.points, body, [reason]), None
        if test.is_collocated:
            return _passive(fitted, body, complete), fitted
        fitted.fit.finish()
    found = reported(test.lines, fitted)
    account = [f"calibration: {found._summary}", "not passive: no DOF is both output and input"]
    return _identified(found.frf, found.points, body, account), fitted


def _warn_of_failure(fitted: FittedTest, complete: bool) -> None:
    if complete and not len(fitted.fit.estimate.structure):
        raise InputError(
            "No passive model comes nearer to the FRFs than zero does, so they cannot be "
            "completed. Check their quantity, and that each force is where its sensor is."
        )
    outcome = (
        "but only the first can be completed, so it is taken"
        if complete
        else "so that one is taken, from the FRFs as they are. Call stabilize() on its assemblies"
    )
    warn(
        f"A passive model is {percent(fitted.misfit.error)} from the FRFs, and one that need not "
        f"be passive {percent(fitted.searched.error)}, {outcome}. Check that each force is where "
        "its sensor is, and the FRFs' quantity."
    )


def _passive(fitted: FittedTest, body: FreeBody, complete: bool) -> TestedPart:
    fit, test = fitted.fit, fitted.test
    layout = test.layout.completed() if complete else test.layout
    rigid = body.rigid_modes(fit.point, test)
    knowledge = body.knowledge(fit.posterior, rigid, test) if len(rigid) else None
    suspension = Suspension.of(fit.posterior, rigid)
    fit.finish(suspension.bounding, knowledge)
    found = reported(test.lines, fitted)

    sensors = np.flatnonzero(layout.channels.split(layout.channels.points)[0] >= 0)
    # Known masses settle the sensors' common gain, which other tests then no longer share.
    sensors = sensors[: len(sensors) * (body.inverse_mass is None and test.tolerances.gain > 0)]
    sides = layout.to_outputs, layout.to_inputs
    draws = Draws.of(fit.posterior, layout.ports, sides, sensors, test.unit)
    part, draws = suspension.taken_out(draws, fit.point, certain=bool(body.free))
    model = model_of(part, layout, test.lines.band)
    account = [f"calibration: {found._summary}", "grounded: no rigid-body modes"]
    if len(rigid):
        hertz = suspension.rate(fit.point) * test.lines.freq[-1]
        body.warn_if_in_doubt(hertz, test.lines.freq[0])
        account[1] = f"free: {counted(len(rigid), 'rigid-body mode')}"
        account[1] += f", without a suspension at about {hertz:.2g} Hz" * bool(hertz)
    account += fit_account(model, fitted.misfit, test.lines.freq)
    if complete:
        account += completion_account(layout, fit.point.problem.sizes)
    lost = lost_peaks(fit.estimate, fitted.poles) * test.lines.freq[-1]
    warn_of_lost_peaks(lost, fitted.misfit, test.lines.freq)
    noise = fit.point.problem.noise
    uncertainty = Uncertainty._of(
        draws.with_unseen_flexibility(fit.point, layout.ports),
        sides,
        test.lines.freq,
        misfit_levels(fit.point.error, noise, layout.channels, layout.ports),
        unweighed=len(rigid) > 0 and body.inverse_mass is None,
        sensors=found.sensors[: len(sensors)],
        gains=found.gains[: len(sensors)],
    )
    return TestedPart(model, "\n".join([*account, PASSIVE]), uncertainty)


def model_of(part: Vibrations, layout: Arrangement, band: Band) -> StateSpaceModel:
    system = part.system().mapped(layout.to_outputs, layout.to_inputs.T)
    return StateSpaceModel._from_system(
        system, band=band, outputs=layout.outputs, inputs=layout.inputs
    )


def _identified(
    lines: FRF, points: Sequence[VirtualPoint], body: FreeBody, account: list[str]
) -> TestedPart:
    """The part without passivity. Its doubt is its misfit, and the noise that its modes absorb."""
    lines = lines.transform(*points) if points else lines
    model = ModalModel.identify(lines).to_ss().enforce_newton()
    lines = lines.crop(*(model.band or lines.band))
    if body.free:
        warn("Rigid-body modes are set free only in a passive model, so the suspension stays in.")
    layout = Arrangement.of(lines, (), Tolerances())
    measurement = aligned(as_measurement(layout.arranged(lines), "noise"))
    fitted = layout.arranged(model.frf(lines.freq, decay=lines.decay))
    error = fitted.data.transpose(1, 2, 0) - measurement.data
    noise = Noise.of(measurement, error)
    account[-1:-1] = fit_account(model, Misfit.of(error, noise), lines.freq)
    absorbed = min(model.n_states / len(lines.freq), 1)
    levels = misfit_levels(error, noise, layout.channels, layout.ports, absorbed)
    sides = layout.to_outputs, layout.to_inputs
    uncertainty = Uncertainty._of(Draws.none(len(layout.ports)), sides, lines.freq, levels)
    return TestedPart(model, "\n".join(account), uncertainty)
