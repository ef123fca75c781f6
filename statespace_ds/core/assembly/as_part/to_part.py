"""``to_part``, ``modes`` and ``expand``: the steps of an assembly that may need a fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ....numerics.estimation.draws import Draws, misfit_levels
from ....numerics.estimation.noise import Noise
from ....numerics.linalg.arrays import Array
from ....numerics.models.added_output import Fit, fit_output
from ....numerics.models.frequency_grids import fit_lines, resolving_lines
from ...base.arguments import Band
from ...base.errors import CouplingError, warn
from ...base.labels import collocated, is_motion, listing
from ...base.progress import progress
from ...estimation.free_body import FreeBody
from ...estimation.signals import with_rows
from ...estimation.tested_part import TestedPart
from ...estimation.uncertainty import Uncertainty
from ...measurement.frf import FRF
from ...models.modes import AssemblyModes
from ...models.state_space import StateSpaceModel
from ...scheduling.scheduled_model import ScheduledModel
from .. import lm_fbs, lm_sss
from ..joinable import assembly_of
from ..plan import Plan
from ..propagation import Sampler, sampled_band, with_intervals
from ..substructure import Substructure, require_name
from .hybrid import shared_keys
from .remainder import as_test, remainder
from .views import Lines, is_plain, with_taps

if TYPE_CHECKING:
    from ..assembly import Assembly

# States that change the FRFs by less than this are those of an exact decoupling, which cancel.
_CANCELLED = 1e-7
# A model that stands for a test is fitted on as many lines as a test has.
_TEST_LINES = 1600
# What remains acts on a DOF if that shows by so many times the median error, on this share of so
# many lines. They lie on this slope off the axis, where no sharp peak rules the errors.
_ACTS, _SHARE_OF_LINES, _LINES, _SLOPE = 8.0, 0.1, 60, 0.03


def to_part(assembly: Assembly, name: str, *, free: bool | None = None) -> Substructure:
    """The assembly as one part, with its uncertainty.

    After a decoupling that is a passive part with its own modes alone, which needs no
    ``stabilize()`` and can be coupled again. It is fitted such that, joined to the removed part, it
    gives the whole. Any other assembly, and a decoupling that is exact, keeps its :meth:`to_ss`.

    Parameters
    ----------
    name : str
    free : bool, optional
        Whether what remains is free, as in :meth:`Substructure.from_test`.

    Returns
    -------
    Substructure

    Raises
    ------
    CouplingError
        If no passive part fits, as when too much mass is removed. A slight misfit gets a warning.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> def mass(name, kilograms, stiffness):
    ...     model = ds.StateSpaceModel.from_mck([[kilograms]], 0, [[stiffness]], dofs=["1Z+"])
    ...     return ds.Substructure(name, model)
    >>> part = mass("whole", 3, 400).decouple(mass("sensor", 2, 0)).to_part("rest")
    >>> abs(part.model.poles).round(6)
    array([20., 20.])
    """
    require_name(name)
    assembly._require_linear("to_part()")
    plan, body = assembly._plan, FreeBody.of(None, free)
    if assembly.operation == "expand" and (plan.links or not plan.leaves[0].uncertainty):
        assembly = _with_fitted_test(assembly.parts[0], assembly.parts[1], free)
        plan = assembly._plan
    if not plan.links:
        return Substructure(name, plan.leaves[0].model, uncertainty=plan.leaves[0].uncertainty)
    model = lm_sss.state_space(plan, False)
    if not _removes(plan):
        return Substructure(name, model, uncertainty=_doubt_by_line(plan, model))
    if Sampler(plan).is_exact and (exact := _without_cancelled(model)) is not None:
        return Substructure(name, exact)
    part = _fitted(assembly, body)
    return Substructure(name, part.model, account=part.account, uncertainty=part.uncertainty)


def modes(assembly: Assembly, *, band: Band | None = None) -> AssemblyModes:
    """The modes that vibrate in the band, with their shapes at unit modal mass.

    Each frequency and damping ratio has an interval, which holds what :meth:`frf` puts into its
    variance, to first order. ``band`` is in Hz, and by default the assembly's own. After a
    decoupling they are the modes of :meth:`to_part`, and take as long.

    Returns
    -------
    AssemblyModes

    Examples
    --------
    >>> import statespace_ds as ds
    >>> model = ds.StateSpaceModel.from_mck([[1]], [[2]], [[0]], dofs=["1Z+"])
    >>> ds.Substructure("mass", model).ground("1Z+", stiffness=1e4).modes().damping.round(3)
    array([0.01])
    """
    assembly._require_linear("modes()")
    model = lm_sss.state_space(assembly._plan, False)
    if _removes(assembly._plan):
        try:
            return to_part(assembly, "rest").modes(band=band)
        except CouplingError as error:
            warn(f"The table may hold ghosts of the removed part's modes. {error}")
    return with_intervals(Sampler(assembly._plan), model, band)


def expand(model: Substructure, test: Substructure | Assembly) -> Assembly:
    """:meth:`Substructure.expand`. A coupling needs the force and the motion at each DOF."""
    assembly = assembly_of("expand", (model, test))
    sensed, hit = shared_keys(model._plan, test._plan)
    is_partial = bool(assembly._plan.links) and set(sensed) != set(hit)
    return _with_fitted_test(model, test) if is_partial else assembly


def _with_fitted_test(
    model: Substructure | Assembly, test: Substructure | Assembly, free: bool | None = None
) -> Assembly:
    plan = test._plan
    freq = lm_fbs.measured_lines(plan)
    if freq is None:
        freq = np.linspace(
            *sampled_band(plan if plan.band or not model.band else model._plan), _TEST_LINES
        )
    source = test.model if isinstance(test, Substructure) else test
    assert not isinstance(source, ScheduledModel)
    lines = source if isinstance(source, FRF) else source.frf(freq)
    return assembly_of(
        "expand", (model, Substructure.from_test(plan.leaves[0].name, lines, free=free))
    )


def _removes(plan: Plan) -> bool:
    return any(leaf.sign < 0 for leaf in plan.leaves)


def _without_cancelled(model: StateSpaceModel) -> StateSpaceModel | None:
    """The model of an exact decoupling, if that is a passive one."""
    smaller = attrs.evolve(model.reduce().reduce(tol=_CANCELLED), band=model.band)
    has_ports = len(collocated(model.outputs, model.inputs)[0]) > 0
    return smaller if (smaller.is_passive if has_ports else smaller.is_stable) else None


def _doubt_by_line(plan: Plan, model: StateSpaceModel) -> Uncertainty | None:
    """The variance of a coupling's lines, without what ties their errors together."""
    if Sampler(plan).is_exact:
        return None
    low, high = 2 * np.pi * np.array(sampled_band(plan))
    omega = resolving_lines(low, high, model.poles)[0]
    test = as_test(plan, Lines.of(plan, 1j * omega))
    layout, data = test.layout, test.measurement.data
    noise = Noise.with_variance(test.s, data, np.asarray(test.measurement.variance))
    levels = misfit_levels(0 * data, noise, layout.channels, layout.ports, absorbed=1.0)
    sides = layout.to_outputs, layout.to_inputs
    return Uncertainty._of(Draws.none(len(layout.ports)), sides, test.lines.freq, levels)


def _fitted(assembly: Assembly, body: FreeBody) -> TestedPart:
    plan, n_new = assembly._plan, 0
    if not len(collocated(assembly.outputs, assembly.inputs)[0]):
        raise CouplingError(
            "A passive part needs a DOF that is both output and input, and this one has none. "
            "Keep one in the parts' models."
        )
    if assembly.operation == "decouple":
        n_new = len(plan.links) - sum(len(part._plan.links) for part in assembly.parts)
        is_stated = assembly.at or assembly.internal or assembly.keep
        if not is_stated and (inside := _inside_removed(plan, n_new)):
            warn(
                f"Nothing that remains acts on {listing(inside)}, so they are taken as internal "
                "DOFs of the removed part, and not as its interface. Confirm that with internal=."
            )
            return _fitted(attrs.evolve(assembly, internal=inside), body)
    with progress("Fitting a passive model", None, "step") as advance:
        motions = {label: tap for label, tap in plan.outputs.items() if is_motion(label)}
        part = remainder(plan._replace(outputs=motions), n_new, sampled_band(plan), body, advance)
        return part if motions == plan.outputs else _with_signals(part, plan, advance)


def _with_signals(part: TestedPart, plan: Plan, advance: Callable[[int], object]) -> TestedPart:
    """With the outputs that are no motion, fitted to the plan's on the part's states."""
    signals = {label: tap for label, tap in plan.outputs.items() if not is_motion(label)}
    lines = Lines.of(plan, 2j * np.pi * part.uncertainty.freq)
    data, variance = lines.with_variance(plan._replace(outputs=signals))
    system = part.model._decomposed.modal

    def fitted(row: Array, own: Array) -> Fit:
        return fit_output(system, lines.points, row, lambda error: own, advance)

    fits = list(map(fitted, data, variance))
    variance = variance + np.abs([fit.error for fit in fits]) ** 2
    by_label = dict(zip(signals, fits, strict=True))
    return with_rows(part, by_label, variance.transpose(2, 0, 1), list(plan.outputs))


def _inside_removed(plan: Plan, n_new: int) -> list[str]:
    """The shared DOFs of a decoupling that only the removed part holds, within its uncertainty.

    The whole's dynamic stiffness is the removed part's there, so the product of one's receptance
    and the other's inverse has a one on its diagonal.
    """
    old, links = plan._replace(links=plan.links[:-n_new]), plan.links[-n_new:]
    if n_new < 2 or not is_plain(links, plan) or not all(x.outputs and x.inputs for x in links):
        return []
    whole, removed = (
        with_taps(old, [x.outputs[end] for x in links], [x.inputs[end] for x in links])
        for end in (0, 1)
    )
    lines = Lines.of(plan, (_SLOPE + 1j) * 2 * np.pi * fit_lines(*sampled_band(plan), _LINES))

    lines = lines.with_gains() if Sampler(plan).is_exact else lines

    def action(data: list[Array]) -> Array:
        first, second = (lines.coupled(each, data).T for each in (removed, whole))
        return 1 + np.diagonal(np.linalg.solve(first, second), axis1=1, axis2=2)

    found = action(lines.data)
    deviation = np.median([np.abs(action(data) - found) for data in lines.rough], axis=0)
    acts = np.mean(np.abs(found) > _ACTS * deviation, axis=0) > _SHARE_OF_LINES
    inside = [x.first.label for x, own in zip(links, acts, strict=True) if x.extra or not own]
    return inside if acts.any() and len(inside) > sum(x.extra for x in links) else []
