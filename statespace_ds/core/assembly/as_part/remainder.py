"""What a decoupling leaves, as a passive part: the one fit, made through the coupling.

A difference of two models has ghost poles near the removed part's, and its errors explode where
that part is stiff. So a passive structure is fitted instead, such that it gives the whole once it
is joined to the removed part. Each value counts by the parts' uncertainty.

Models have FRFs off the frequency axis too, where every resonance looks broad. There the ghosts
fade, and a peak that starts in the wrong place still finds its way. So the modes are chosen there.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ....numerics.estimation.draws import Draws, misfit_levels
from ....numerics.estimation.fit import Fit
from ....numerics.estimation.misfit import Misfit
from ....numerics.estimation.model.channels import GAIN
from ....numerics.estimation.model.estimate import Estimate
from ....numerics.estimation.noise import Noise
from ....numerics.estimation.posterior import FAR_OFF
from ....numerics.estimation.rigid_modes import Suspension
from ....numerics.estimation.start.first_modes import evident_poles
from ....numerics.linalg.arrays import Array
from ....numerics.models.frequency_grids import resolving_lines
from ....numerics.models.shapes import vibrating_modes
from ...base.arguments import Band
from ...base.display import counted, percent
from ...base.errors import CouplingError, warn
from ...estimation.account import fit_account
from ...estimation.arrangement import Arrangement, Tolerances
from ...estimation.fitted_test import PreparedTest
from ...estimation.free_body import FreeBody
from ...estimation.tested_part import PASSIVE, TestedPart, model_of
from ...estimation.uncertainty import Uncertainty
from ...measurement.frf import FRF
from ...models.state_space import StateSpaceModel
from .. import lm_sss
from ..plan import Plan
from ..propagation import Sampler
from .views import Lines, View, is_plain, usual_power

# The damping ratio that every resonance gains off the axis, and the least on it.
_BROAD, _SHARP = 0.03, 1e-4
# The lines that span the band, beside those that resolve its peaks.
_LINES = 300
# Relative errors beyond the parts' uncertainty: one that gets a warning, and one that is no fit.
_DOUBTFUL, _NO_FIT = 0.002, 0.1
# A share of a sampled error that is small enough to be linear, and large against rounding.
_LINEAR = 1e-6
_EXACT_CHANNELS = Tolerances(0, 0, 0, 0, 0, 0)


def remainder(
    plan: Plan, n_new: int, band: Band, body: FreeBody, advance: Callable[[int], object]
) -> TestedPart:
    """The passive part that a plan stands for. Its last ``n_new`` links, if any, remove a part."""
    through = n_new > 0 and is_plain(plan.links[-n_new:], plan)
    # The DOFs inside a removed part help the fit, but give a difference only more ghosts.
    bare = plan._replace(links=tuple(link for link in plan.links if not link.extra))
    model = lm_sss.state_space(bare, False)
    broad, sharp = (Lines.of(plan, _points(plan, model, band, x)) for x in (_BROAD, _SHARP))
    if is_exact := Sampler(plan).is_exact:  # yet their ghosts did not cancel
        broad = broad.with_gains()
    test = as_test(bare, broad)
    fit = _started(bare, broad, test, model, advance)
    view = View(test.layout.channels, bare)
    if through:
        view = View.through(plan, n_new, test.layout)
        _take_up(fit, view, broad)
        fit.run(may_lag=False)
    fit.drop_ghosts(_misses(fit.estimate, view, broad, broad.rough))
    doubt = _take_up(fit, view, sharp)
    fit.converge()
    if not len(fit.estimate.structure):
        raise _no_fit(1.0)

    # What the fit can follow of an error, such as a gain, need not make any value count less.
    misses = _misses(fit.estimate, view, sharp, sharp.rough)
    left = misses - np.array([_change(fit.estimate, x) for x in fit.posterior.steps_for(misses)])
    rigid = body.rigid_modes(fit.point, test)
    suspension = Suspension.of(fit.posterior, rigid)._replace(stiff=False)
    noise = Noise.with_variance(fit.estimate.s, doubt.data, usual_power(left))
    fit.go_on(suspension.bounding(fit.estimate), noise)
    fit.converge()
    misfit = Misfit.of(fit.point.error, doubt)
    _judge(misfit, fit.estimate, is_exact)

    steps = fit.posterior.steps_for(_misses(fit.estimate, view, sharp, sharp.samples))
    ports = view.between_tests(fit.estimate, test.layout)
    draws = Draws.of_steps(fit.estimate, steps, ports, test.unit)
    part, draws = suspension.taken_out(draws, fit.point, certain=False)
    freq, sides = sharp.points.imag / (2 * np.pi), (test.layout.to_outputs, test.layout.to_inputs)
    model = model_of(part, test.layout, band)
    levels = misfit_levels(fit.point.error, doubt, view.channels, test.layout.ports)
    account = [
        "fitted through the coupling, to the whole" if through else "fitted to the assembly",
        f"free: {counted(len(rigid), 'rigid-body mode')}"
        if len(rigid)
        else "grounded: no rigid-body modes",
        *fit_account(model, misfit, freq),
        PASSIVE,
    ]
    uncertainty = Uncertainty._of(draws.keeping_rank(sides), sides, freq, levels)
    return TestedPart(model, "\n".join(account), uncertainty)


def as_test(plan: Plan, lines: Lines) -> PreparedTest:
    """A plan's FRFs, as if exact channels had measured them with the variance of its parts."""
    (H, variance), s = lines.with_variance(plan), lines.points / lines.points[-1].imag
    frf = FRF(
        lines.points.imag / (2 * np.pi),
        H.transpose(2, 0, 1),
        quantity="displacement",
        outputs=plan.outputs,
        inputs=plan.inputs,
    )
    layout = Arrangement.of(frf, (), _EXACT_CHANNELS)
    measurement = Noise.with_variance(s, H, variance).measurement
    return PreparedTest(frf, layout, _EXACT_CHANNELS, measurement)


def _points(plan: Plan, model: StateSpaceModel, band: Band, slope: float) -> Array:
    """On a line of this slope, so that they resolve the peaks of the result and of the whole."""
    kept = (leaf.model for leaf in plan.leaves if leaf.sign > 0)
    poles = np.concatenate([getattr(each, "poles", []) for each in (model, *kept)])
    poles = 1j * poles.imag - np.abs(poles.real) - slope * np.abs(poles)
    low, high = 2 * np.pi * np.array(band)
    return (slope + 1j) * resolving_lines(low, high, poles, _LINES)[0]


def _started(
    plan: Plan,
    lines: Lines,
    test: PreparedTest,
    model: StateSpaceModel,
    advance: Callable[[int], object],
) -> Fit:
    """The fit to the plan's own FRFs, from those of its poles that stand out of their doubt."""
    s, variance = lines.points / test.unit, np.asarray(test.measurement.variance)
    poles = evident_poles(vibrating_modes(model._decomposed), lines.points, variance)
    noise = Noise.with_variance(s, test.measurement.data, variance)
    fit = Fit(s, noise, test.layout.channels, poles / test.unit, searched=True, advance=advance)
    fit.run(may_lag=False)
    return fit


def _take_up(fit: Fit, view: View, lines: Lines) -> Noise:
    """Go on with the FRFs of a view, and return them with their doubt."""
    is_same = fit.estimate.channels is view.channels
    estimate = attrs.evolve(
        fit.estimate,
        s=lines.points / lines.points[-1].imag,
        channels=view.channels,
        errors=fit.estimate.errors if is_same else 0 * view.channels.tolerances,
        load=view.load(lines, lines.data),
    )
    variance = usual_power(_misses(estimate, view, lines, lines.rough))
    noise = Noise.with_variance(estimate.s, lines.coupled(view.whole, lines.data), variance)
    fit.go_on(estimate, noise)
    return noise


def _misses(estimate: Estimate, view: View, lines: Lines, samples: Sequence[list[Array]]) -> Array:
    """By how much each sample of the parts changes what the estimate leaves of the whole."""

    def left(data: list[Array]) -> Array:
        fitted = attrs.evolve(estimate, load=view.load(lines, data)).response()
        return lines.coupled(view.whole, data) - fitted

    return np.array([left(data) for data in samples]) - left(lines.data)


def _change(estimate: Estimate, step: Array) -> Array:
    moved = estimate.with_parameters(estimate.parameters() + _LINEAR * step)
    return (moved.response() - estimate.response()) / _LINEAR


def _judge(misfit: Misfit, estimate: Estimate, is_exact: bool) -> None:
    """Too much mass can also pass for a gain that no sensor has, on both sides of each FRF."""
    gains = np.abs(estimate.errors[:, GAIN])
    gains = gains[gains > FAR_OFF / 2 * estimate.channels.tolerances[:, GAIN] * (not is_exact)]
    usual = float(np.median(misfit.by_thirds()[1]))
    excess = max(misfit.beyond_noise(slice(None)), usual, 2 * gains.max(initial=0))
    if excess > _NO_FIT:
        raise _no_fit(excess)
    if excess > _DOUBTFUL:
        warn(f"No passive part quite fits. {_cause(excess)}")


def _no_fit(excess: float) -> CouplingError:
    return CouplingError(f"No passive part fits. {_cause(excess)} to_ss() gives the difference.")


def _cause(excess: float) -> str:
    return (
        f"The nearest leaves an error of {percent(excess)} beyond the parts' uncertainty. Too much "
        "mass, stiffness or damping may have been removed. Check the removed part's model, its "
        "units and its DOFs, and name those inside it with internal=."
    )
