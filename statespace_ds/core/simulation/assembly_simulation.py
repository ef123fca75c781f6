"""Running an assembly in time, with its nonlinear joints and its scheduled parts."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import Array, lock, nonzero
from ...numerics.models.system import System
from ...numerics.scheduling.plant import ScheduledPlant
from ...numerics.simulation import nonlinear
from ...numerics.simulation.plants import Plant
from ...numerics.simulation.power import bin_width, signal_power
from ..assembly.interface import gap_links
from ..assembly.plan import Plan
from ..assembly.propagation import Sampler, warn_where_doubtful
from ..base.arguments import Band, as_array, as_choice, as_positive, require_shape, require_type
from ..base.errors import InputError, warn
from ..base.immutable import constructor_arguments
from ..base.labels import Selection, largest_of_kind, locate, split_sense
from ..base.memory import require_memory
from ..base.progress import progress
from ..base.quantity import as_quantity
from ..models.state_space import StateSpaceModel
from .band_warnings import _FAINT_OUTPUT, _FEWEST_SAMPLES, _MARGIN, _MOST_OUTSIDE, warn_of_rate
from .law_calls import JointLaws
from .laws import is_ready
from .open_joints import Channels, OpenJoints, chosen_outputs
from .simulation import _HOLDS, _NOTICEABLE_GROWTH, _as_forces
from .time_response import SimulationState, TimeResponse, as_drive

if TYPE_CHECKING:
    from ..assembly.assembly import Assembly

_Made = TypeVar("_Made")

# A rebuilt state gives the gaps that were saved with it to this share of their scale.
_SAME_GAPS = 1e-6


def simulate(
    assembly: Assembly,
    u: ArrayLike | TimeResponse,
    dt: float | None = None,
    *,
    inputs: Selection | None = None,
    outputs: Selection | None = None,
    quantity: str | None = None,
    method: str = "foh",
    x0: ArrayLike | None = None,
    state: SimulationState | None = None,
    schedule: ArrayLike | None = None,
    forces: bool = False,
    gaps: bool = False,
) -> TimeResponse:
    """The response to sampled forces, with the joints' laws and the scheduled parts.

    For a linear assembly it is that of ``to_ss().simulate()``. Otherwise its error falls with
    ``dt`` squared, and steps are divided where a joint's force changes sharply.

    Parameters
    ----------
    u, dt, inputs, outputs, quantity, method, state
        As in :meth:`StateSpaceModel.simulate`. The quantity is displacement by default.
    x0 : (state,) array, optional
        The state of ``linear().to_ss()`` at the first sample. Not with a scheduled part.
    schedule : float or (sample,) array, optional
        The parameter of the scheduled parts, taken as straight between the samples.
    forces, gaps : bool
        Add each joint's force, as in :meth:`to_ss`, and each elastic joint's gap, such as
        ``gap(b:1Z+)``. Neither changes with the quantity. ``outputs`` can also name single ones.

    Returns
    -------
    TimeResponse

    Raises
    ------
    InputError
        With the time and the joint, if a law returns NaN or the wrong shape, a step does not
        converge, or the response diverges.

    Examples
    --------
    >>> import numpy as np, statespace_ds as ds
    >>> model = ds.StateSpaceModel.from_mck([[1]], [[9]], [[0]], dofs=["1Z+"])
    >>> mass = ds.Substructure("mass", model)
    >>> held = mass.ground("1Z+", law=lambda t, gap, rate: 1000 * gap**3)
    >>> response = held.simulate(np.full(500, 8.0), dt=0.01, forces=True)
    >>> response.outputs, response.y[-1].round(6)
    (('1Z+', 'force(ground:1Z+)'), array([0.2, 8. ]))
    """
    plan = assembly._plan
    u, dt, inputs = as_drive(u, dt, inputs, assembly.inputs)
    channels = Channels(
        locate("inputs", assembly.inputs, inputs)[2],
        chosen_outputs(plan, outputs, forces, gaps),
        as_quantity(quantity or "displacement"),
    )
    _require_schedule(plan, schedule)
    if not plan.laws and not plan.scheduled:
        model = _kept(assembly, channels, lambda: _linear_model(assembly, channels))
        return model.simulate(u, dt, **channels._asdict(), method=method, x0=x0, state=state)

    u = as_array("u", u, finite=False, copy=False)
    n_samples, width = len(np.atleast_1d(u)), len(channels.outputs)
    require_memory(
        f"A response of {n_samples:,} samples and {width} outputs",
        8.0 * n_samples * (width + 1),
        "Simulate in pieces, passing state= from one to the next, or ask for fewer outputs=.",
    )
    applied, values = _as_forces(u, channels.inputs), _as_schedule(plan, schedule, n_samples)
    method = as_choice("method", method, _HOLDS)
    prepared = _prepared(assembly, channels, dt, method)
    joints, plant, dt, fingerprint = prepared
    warn_of_rate(plan.band, dt)
    if state is None and not Sampler(assembly._plan).is_exact:
        warn_where_doubtful(assembly.linear(values[0]))
    laws, y = JointLaws(plan), np.empty((n_samples, width))
    # A state holds the last sample of every input, so that the next piece may drive others.
    columns, signs, _ = locate("inputs", assembly.inputs, channels.inputs)
    to_all = np.eye(len(assembly.inputs))[:, columns] * signs
    with (
        progress("simulating", n_samples, "sample") as advance,
        np.errstate(all="ignore"),
    ):
        try:
            if state is None:
                x, first = _first_state(joints, plant, x0), 0
                start = nonlinear.first_instant(plant, laws, x, applied[0].tolist(), values[0])
            else:
                start = _carried(state, x0, prepared, method, to_all)
                first = state.sample
            run = laws.run(plant, dt, method == "zoh", start)
            run.outputs(applied, values, first, y, advance)
        except nonlinear.Failure as failure:
            raise laws.error(failure) from None
    laws.warn_of_doubts(run)
    _warn_of_plant(plant, run)
    _warn_of_band(plan.band, channels.outputs, y, dt)
    end = run.now._replace(applied=(to_all @ run.now.applied).tolist())
    state = SimulationState(lock(end.packed()), first + n_samples, fingerprint)
    t = np.arange(first, first + n_samples, dtype=float)
    t *= dt
    return TimeResponse(
        lock(t), lock(y), quantity=channels.quantity, outputs=channels.outputs, state=state
    )


class _Prepared(NamedTuple):
    joints: OpenJoints
    plant: Plant
    dt: float
    fingerprint: int


def _kept(assembly: Assembly, key: Hashable, make: Callable[[], _Made]) -> _Made:
    """Coupling and sampling cost as much as many steps, so the last result is kept."""
    found = assembly._prepared.get(key)
    if found is None:
        assembly._prepared.clear()
        found = assembly._prepared[key] = make()
    return found


def _prepared(assembly: Assembly, channels: Channels, dt: Any, method: str) -> _Prepared:
    interval = _as_interval(dt)

    def make() -> _Prepared:
        joints = OpenJoints(assembly._plan, channels)
        fingerprint = _fingerprint(joints, interval, method)
        return _Prepared(joints, joints.plant(interval), interval, fingerprint)

    return _kept(assembly, (channels, interval, method), make)


def _as_interval(dt: Any) -> float:
    if dt is None or np.ndim(dt):
        raise InputError("dt is not a number. Give the sampling interval, such as t[1] - t[0].")
    return as_positive("dt", dt)


def _linear_model(assembly: Assembly, channels: Channels) -> StateSpaceModel:
    """``to_ss()`` where that has the outputs. Only a time response has gaps."""
    plan = assembly._plan
    if not channels.at_joints(plan).any():
        return assembly.to_ss()
    if gap_links(plan).keys().isdisjoint(split_sense(label)[0] for label in channels.outputs):
        return assembly.to_ss(forces=True)
    warn_where_doubtful(assembly)
    joints = OpenJoints(plan, channels)
    modal, whole = joints.constant, joints.model._system
    basis = whole.A.basis
    assert basis is not None
    system = System(whole.A, basis.right @ modal.B, modal.C @ basis.left, modal.D)
    return StateSpaceModel._from_system(system, band=joints.parts.band, **channels._asdict())


def _require_schedule(plan: Plan, schedule: ArrayLike | None) -> None:
    if plan.scheduled and schedule is None:
        raise InputError(
            f"{plan.leaves[next(iter(plan.scheduled))].name!r} is a ScheduledModel, so schedule= "
            "is needed. Give the parameter's value, or one for each sample."
        )
    if schedule is not None and not plan.scheduled:
        raise InputError(
            "schedule is given, but no part is a ScheduledModel. Leave it out; a law gets the time."
        )


def _as_schedule(plan: Plan, schedule: ArrayLike | None, n_samples: int) -> Array:
    values = as_array("schedule", 0.0 if schedule is None else schedule, copy=False)
    if values.shape not in ((), (n_samples,), (n_samples, 1)):
        raise InputError(
            f"schedule has shape {values.shape}, but u has {n_samples} samples. Give one value, or "
            "one for each sample."
        )
    for at, model in plan.scheduled.items():
        values = model._within(f"The schedule of {plan.leaves[at].name!r}", values)
    return np.broadcast_to(values.reshape(-1), n_samples)


def _first_state(joints: OpenJoints, plant: Plant, x0: ArrayLike | None) -> Array:
    if x0 is None:
        return np.zeros(plant.n_states)
    if joints.plan.scheduled:
        raise InputError(
            "x0 is given, but a scheduled part's states change with the parameter. Simulate the "
            "loads that lead to the start, and pass that response's .state as state=."
        )
    model, start = joints.model, as_array("x0", x0)
    require_shape("x0", start, (model.n_states,), "(state,) of linear().to_ss()")
    basis = model._system.A.basis
    return start if basis is None else basis.left @ start


def _carried(
    state: SimulationState, x0: ArrayLike | None, prepared: _Prepared, method: str, to_all: Array
) -> nonlinear.Instant:
    if x0 is not None:
        raise InputError("Both x0 and state are given. Pass x0 to start, and state to go on.")
    require_type("state", state, SimulationState, "Pass the .state of the previous response.")
    joints, plant, dt, fingerprint = prepared
    sizes = plant.n_states, len(to_all), len(joints.links)
    if state.fingerprint == fingerprint and len(state.values) in nonlinear.packed_sizes(*sizes):
        instant = nonlinear.Instant.unpacked(state.values, *sizes)
    elif joints.plan.scheduled and state.fingerprint == _fingerprint(
        joints, dt, method, legacy=True
    ):
        instant = _migrated(state.values, prepared, len(to_all))
    else:
        raise InputError(
            "state comes from another assembly, dt or hold. Go on with the same, or start anew."
        )
    if np.any(np.array(instant.applied)[~to_all.any(axis=1)]):
        raise InputError(
            "state comes from a run that ended with a force on an input that is now left out. "
            "Keep it in inputs=, with zeros."
        )
    return instant._replace(applied=(instant.applied @ to_all).tolist())


def _migrated(numbers: Array, prepared: _Prepared, n_inputs: int) -> nonlinear.Instant:
    """A scheduled run of version 0.2. Only that version's plant tells what its states mean."""
    joints, plant, dt, _ = prepared
    assert isinstance(plant, ScheduledPlant)
    legacy = {at: model._family.legacy() for at, model in joints.plan.scheduled.items()}
    old = joints.scheduled_plant(legacy, dt)
    sizes = old.n_states, n_inputs, len(joints.links)
    if len(numbers) in nonlinear.packed_sizes(*sizes):
        instant = nonlinear.Instant.unpacked(numbers, *sizes)
        x, value = instant.x, instant.value
        to_motion = old.motion(np.eye(len(x)), value) if joints.links else np.empty((0, len(x)))
        allowed = _SAME_GAPS * np.linalg.norm(to_motion, axis=1) * np.linalg.norm(x)
        if np.all(np.abs(to_motion @ x - instant.motion) <= allowed):
            parts = joints.migrated(old.to_parts(value) @ x, legacy, value)
            return instant._replace(x=plant.from_parts(parts, value))
    raise InputError(
        "state comes from a scheduled run of version 0.2, but does not fit the coordinates that "
        "version gives this assembly here, so it cannot be converted. Start anew."
    )


def _fingerprint(joints: OpenJoints, dt: float, method: str, legacy: bool = False) -> int:
    """Of all that gives a state its meaning. A user's function cannot be told from another."""
    plan, models = joints.plan, list(joints.parts.models)
    numbers: list[Any] = [matrix for spring in plan.springs for matrix in spring]
    for scheduled in plan.scheduled.values():
        models += scheduled.models
        numbers.append(scheduled.values)
        # Version 0.2 had other coordinates, so its states must be told from ours.
        numbers += [] if legacy else [0]
    numbers += [matrix for model in models for matrix in (model.poles, model.B, model.C)]
    numbers += [(*link.outputs, *link.inputs) for link in plan.links]
    for links, law in plan.laws:
        numbers += [links, *(constructor_arguments(law).values() if is_ready(law) else ())]
    result = zlib.crc32(f"{dt:.9g}{method}".encode())
    for own in numbers:
        result = zlib.crc32(np.asarray(own).tobytes(), result)
    return result


def _warn_of_band(band: Band | None, outputs: tuple[str, ...], y: Array, dt: float) -> None:
    """Impacts make frequencies that the forces lack, so the response itself is judged."""
    if band is None or len(y) < max(_FEWEST_SAMPLES, 1 / (band[1] * dt)):
        return
    power = signal_power(y, dt, from_rest=False, width=bin_width(0))
    above = power.points.imag > _MARGIN * 2 * np.pi * band[1] + power.blur
    total = power.values.sum(axis=0)
    floor = _FAINT_OUTPUT**2 * largest_of_kind(outputs, total)
    shares = np.sqrt(power.values[above].sum(axis=0) / nonzero(np.maximum(total, floor)))
    if shares.max() > _MOST_OUTSIDE:
        warn(
            f"About {shares.max():.0%} of the response at {outputs[shares.argmax()]!r} lies above "
            f"the parts' band of {band[0]:g} to {band[1]:g} Hz, where they do not hold. Low-pass "
            "filter the forces or the response, soften the stops, or model a wider band."
        )


def _warn_of_plant(plant: Plant, run: nonlinear.Run) -> None:
    if run.growth > _NOTICEABLE_GROWTH:
        warn(
            "The assembly's linear part is unstable, and by itself would grow "
            f"{np.exp(min(run.growth, 99.0)):.3g} times or more in this run. Unless a law is meant "
            "to hold it, call enforce_passivity() on each part from a test."
        )
    if plant.coarse:
        warn(
            "The assembly changes too abruptly with the parameter to be followed accurately. Give "
            "the ScheduledModel more values, and join it rigidly where a joint is very stiff."
        )
