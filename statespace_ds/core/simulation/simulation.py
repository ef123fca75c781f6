"""Sampling a model, and running it in time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import Array, lock
from ...numerics.models.system import StateMatrix, System
from ...numerics.simulation.discretization import Sampled, sample
from ...numerics.simulation.frames import run
from ..base.arguments import as_array, as_choice, as_positive, require_shape
from ..base.errors import InputError, warn
from ..base.immutable import Immutable
from ..base.labels import Selection, listing
from ..base.memory import require_memory
from ..base.progress import progress
from ..base.quantity import as_quantity
from ..models.band import continuous_poles
from ..models.conversion import converted
from .band_warnings import warn_of_outside, warn_of_rate, warn_of_sampling
from .continuation import Coordinates
from .time_response import SimulationState, TimeResponse, as_drive

if TYPE_CHECKING:
    from ..models.state_space import StateSpaceModel

# An unstable pole matters once it grows by this share during a run.
_NOTICEABLE_GROWTH = 0.01
# The logarithm of a discrete pole on the unit circle is zero only to this rounding.
_CIRCLE_ROUNDING = 1e-12
_HOLDS = ("foh", "zoh")


def discretize(model: StateSpaceModel, dt: float, method: str = "foh") -> StateSpaceModel:
    """The discrete model with the sampling interval ``dt`` in seconds.

    ``"foh"`` (first-order hold) is exact for inputs that are straight between the samples, and
    ``"zoh"`` (zero-order hold) for inputs that are held. Choose the quantity first, with
    :meth:`to`.

    Warns
    -----
    ModelWarning
        When ``dt`` puts the discrete model over 10 % off the continuous one within the band.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> ds.StateSpaceModel([[-1]], [[1]], [[1]]).discretize(0.1, "zoh").A.round(4)
    array([[0.9048]])
    """
    model._require_continuous("discretize()")
    dt = as_positive("dt", dt)
    system, basis = _sampled(model, dt, method, model.quantity).system, model._system.A.basis
    warn_of_sampling(model, model._system, system, dt, _is_first_order(method))
    if basis is not None:
        A = StateMatrix(spectrum=system.spectrum, basis=basis)
        system = System(A, basis.right @ system.B, model.C, system.D)
    return model._with_system(system, dt=dt)


def simulate(
    model: StateSpaceModel,
    u: ArrayLike | TimeResponse,
    dt: float | None = None,
    *,
    inputs: Selection | None = None,
    outputs: Selection | None = None,
    quantity: str | None = None,
    method: str = "foh",
    x0: ArrayLike | None = None,
    state: SimulationState | None = None,
) -> TimeResponse:
    """The response to sampled forces, from rest unless ``x0`` or ``state`` is given.

    Returns a :class:`TimeResponse`. It is exact for the hold, however fast the poles are.

    Parameters
    ----------
    u : (sample, input) array or TimeResponse
        A vector will do for one input. Forces such as a :class:`Source`'s bring their own ``dt``
        and ``inputs``.
    dt : float
        The sampling interval in seconds. A discrete model knows its own.
    inputs, outputs : labels, optional
        The inputs that ``u`` drives, and the outputs to compute. By default all.
    quantity : str, optional
        Of the response; by default the model's own.
    method : {"foh", "zoh"}
        Whether the input is straight between the samples, or held.
    x0 : (state,) array, optional
        The model's state at the first sample.
    state : SimulationState, optional
        The ``state`` of the previous piece of a long signal. Pieces give the same as one run.

    Warns
    -----
    ModelWarning
        When an unstable pole grows noticeably during the run, when ``dt`` changes the response by
        over 10 %, or when a third of it comes from forces outside the model's band.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> free_mass = ds.StateSpaceModel([[0, 1], [0, 0]], [[0], [1]], [[1, 0]])
    >>> free_mass.simulate([2, 2, 2, 2], dt=1).y.round(9).ravel()
    array([0., 1., 4., 9.])
    """
    u, dt, inputs = as_drive(u, dt, inputs, model.inputs)
    chosen = model.select(outputs, inputs)
    dt, quantity = _interval(model, dt), as_quantity(quantity or model.quantity)
    u = as_array("u", u, finite=False, copy=False)
    n_samples, width = len(np.atleast_1d(u)), len(chosen.outputs)
    require_memory(
        f"A response of {n_samples:,} samples and {width} outputs",
        8.0 * n_samples * (width + 1),
        "Simulate in pieces, passing state= from one to the next, or ask for fewer outputs=.",
    )
    forces = _as_forces(u, chosen.inputs)
    system = converted(chosen, chosen._decomposed.modal, quantity)
    sampled = _sampled_system(chosen, system, dt, method)
    if system.n_states == model.n_states:
        whole = _sampled(model, dt, method, model.quantity).system
        coordinates = Coordinates.of(model, whole, dt, method)
    else:
        # Integrators were added, and they belong to the chosen outputs.
        integrated = chosen._with_system(system, quantity=quantity)
        coordinates = Coordinates.of(integrated, sampled.system, dt, method)._replace(origin=None)
    if state is None:
        start, first = _initial_state(chosen, sampled, x0) - sampled.lead @ forces[0], 0
    elif x0 is None:
        start, first = coordinates.values(state), state.sample
    else:
        raise InputError("Both x0 and state are given. Pass x0 to start, and state to go on.")
    if model.dt is None:
        warn_of_rate(model.band, dt)
    _warn_of_growth(model, (first + n_samples) * dt)
    hold, from_rest = _is_first_order(method), state is None and x0 is None
    warn_of_outside(
        chosen, system, sampled.system, forces, dt, first_order=hold, from_rest=from_rest
    )
    with (
        progress("simulating", n_samples, "sample") as advance,
        np.errstate(over="ignore", invalid="ignore"),
    ):
        y, end = run(sampled.system, forces, start, advance)
    t = np.arange(first, first + n_samples, dtype=float)
    t *= dt
    state = coordinates.state(end, first + n_samples)
    return TimeResponse(lock(t), lock(y), quantity=quantity, outputs=chosen.outputs, state=state)


def stepper(model: StateSpaceModel, dt: float | None = None, *, method: str = "foh") -> Stepper:
    """A :class:`Stepper`, to run the model one sample at a time.

    Choose the channels and the quantity first, with :meth:`select` and :meth:`to`. It warns of
    ``dt`` as :meth:`discretize` does.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> stepper = ds.StateSpaceModel([[0, 1], [0, 0]], [[0], [1]], [[1, 0]]).stepper(dt=1)
    >>> state = None
    >>> for force in (2, 2, 2):
    ...     y, state = stepper.step(force, state)
    >>> y.round(9)
    array([4.])
    """
    made = Stepper(model, _interval(model, dt), method)
    warn_of_sampling(model, model._system, made._sampled.system, made.dt, _is_first_order(method))
    return made


@attrs.frozen(eq=False, repr=False)
class Stepper(Immutable):
    """A sampled model for a real-time loop. A step costs in proportion to the states."""

    model: StateSpaceModel
    dt: float
    method: str
    _sampled: Sampled = attrs.field(init=False)
    _coordinates: Coordinates = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        dt = _interval(self.model, self.dt)
        sampled = _sampled(self.model, dt, self.method, self.model.quantity)
        object.__setattr__(self, "_sampled", sampled)
        coordinates = Coordinates.of(self.model, sampled.system, dt, self.method)
        object.__setattr__(self, "_coordinates", coordinates)
        _warn_of_growth(self.model, np.inf)

    def step(
        self, u: ArrayLike, state: SimulationState | None = None
    ) -> tuple[Array, SimulationState]:
        """The outputs at this sample, and the state for the next. No state means from rest."""
        system, lead = self._sampled
        forces = as_array("u", u, finite=False, copy=False).reshape(-1)
        if len(forces) != lead.shape[1] or not math.isfinite(forces.sum()):
            forces = _as_forces(forces[None], self.model.inputs)[0]
        x = -lead.dot(forces) if state is None else self._coordinates.values(state)
        following = system.spectrum.before(x) + system.B.dot(forces)
        count = 1 if state is None else state.sample + 1
        y = system.C.dot(x) + system.D.dot(forces)
        return y, self._coordinates.state(following, count)

    def __repr__(self) -> str:
        return f"<Stepper: {self.model.n_states} states, dt = {self.dt:g} s, {self.method}>"


def _interval(model: StateSpaceModel, dt: float | None) -> float:
    if dt is None:
        if model.dt is None:
            raise TypeError("A continuous model needs dt, the sampling interval in seconds.")
        return model.dt
    if np.ndim(dt):
        raise InputError("dt is an array. Give the sampling interval alone, such as t[1] - t[0].")
    dt = as_positive("dt", dt)
    if model.dt is not None and not math.isclose(dt, model.dt, rel_tol=1e-9):
        raise InputError(
            f"dt is {dt:g} s, but the model is discrete with {model.dt:g} s. Leave dt out, or "
            "use the continuous model."
        )
    return dt


def _is_first_order(method: str) -> bool:
    return as_choice("method", method, _HOLDS) == "foh"


def _sampled(model: StateSpaceModel, dt: float, method: str, quantity: str) -> Sampled:
    return _sampled_system(model, converted(model, model._decomposed.modal, quantity), dt, method)


def _sampled_system(model: StateSpaceModel, system: System, dt: float, method: str) -> Sampled:
    first_order = _is_first_order(method)
    if model.dt is not None:
        return Sampled(system, np.zeros(system.B.shape))
    with np.errstate(over="ignore", invalid="ignore"):
        sampled = sample(system, dt, first_order)
    if not np.isfinite(sampled.system.B).all():
        raise InputError(
            f"An unstable pole, with a real part of {model.poles.real.max():.3g} rad/s, overflows "
            f"within one step of {dt:g} s. Call stabilize() first."
        )
    return sampled


def _as_forces(u: Any, inputs: tuple[str, ...]) -> Array:
    forces = as_array("u", u, copy=False)
    forces = forces[:, None] if forces.ndim == 1 else forces
    if forces.ndim != 2 or forces.shape[1] != len(inputs) or not len(forces):
        raise InputError(
            f"u has shape {np.shape(u)}, but must be (sample, input) with {len(inputs)} "
            f"column(s), for {listing(inputs)}. Transpose it, or pick its inputs with "
            "inputs= or select()."
        )
    return forces


def _initial_state(model: StateSpaceModel, sampled: Sampled, x0: ArrayLike | None) -> Array:
    if x0 is None:
        return np.zeros(sampled.system.n_states)
    start = as_array("x0", x0)
    require_shape("x0", start, (model.n_states,), "(state,)")
    if sampled.system.n_states != model.n_states:
        raise InputError(
            "That quantity needs integrators, which x0 does not cover. Convert the model with "
            ".to(quantity), and give x0 for its states."
        )
    basis = model._system.A.basis
    return start if basis is None else basis.left @ start


def _warn_of_growth(model: StateSpaceModel, duration: float) -> None:
    poles = continuous_poles(model)
    if not poles.size:
        return
    worst = poles[poles.real.argmax()]
    rounding = 0.0 if model.dt is None else _CIRCLE_ROUNDING / model.dt
    if worst.real > max(rounding, _NOTICEABLE_GROWTH / duration):
        warn(
            f"The model is unstable: its pole at {abs(worst) / (2 * np.pi):.4g} Hz doubles every "
            f"{np.log(2) / worst.real:.3g} s, so the response diverges. Call stabilize() first."
        )
