"""What a simulation returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import Array, lock
from ..base.arguments import as_array, require_shape
from ..base.display import counted, html_table
from ..base.errors import InputError
from ..base.immutable import Immutable
from ..base.labels import Kind, Selection, as_labels, listing, locate, parse
from ..base.quantity import as_quantity, response_unit

# For scipy.signal.resample_poly. Its own window leaves images at -55 dB, which can be heard.
RESAMPLING_WINDOW = ("kaiser", 8.0)
# A time may be off an even grid by this share of a step, as when a file has rounded it.
_JITTER = 0.01


def _locked(values: Any) -> Array:
    """A locked array; one that is locked already is not copied, since it may be huge."""
    if isinstance(values, np.ndarray) and values.base is None and not values.flags.writeable:
        return lock(np.asarray(values, dtype=float))
    return as_array("A time signal", values, finite=False)


@attrs.frozen(eq=False, repr=False)
class SimulationState(Immutable):
    """Where a simulation stopped. Pass it as ``state=`` to go on from there.

    Attributes
    ----------
    values : array
        In the simulation's own coordinates, which are not the model's states.
    sample : int
        The number of the next sample.
    fingerprint : int
        Of the poles, the sampling interval and the hold.
    channels : tuple
        Some numbers for each input and output, which tell apart models with the same poles.
    """

    values: Array = attrs.field(converter=_locked)
    sample: int
    fingerprint: int
    channels: tuple[tuple[Any, ...], ...] = ()
    # A weak reference to the model's state matrix, which its selections share. It is not saved.
    _origin: Any = attrs.field(default=None, init=False)

    def __repr__(self) -> str:
        return f"<SimulationState: {len(self.values)} states, before sample {self.sample}>"


@attrs.frozen(eq=False, repr=False, init=False)
class TimeResponse(Immutable):
    """The result of :meth:`StateSpaceModel.simulate`.

    Attributes
    ----------
    t : (sample,) array
        In seconds.
    y : (sample, output) array
    quantity : str
    outputs : tuple of str
    state : SimulationState or None
        To go on with the next piece of the signal.
    """

    t: Array
    y: Array
    quantity: str
    outputs: tuple[str, ...]
    state: SimulationState | None

    def __init__(
        self,
        t: ArrayLike,
        y: ArrayLike,
        *,
        quantity: str,
        outputs: Iterable[str] | None = None,
        state: SimulationState | None = None,
    ) -> None:
        times, values = _locked(t), _locked(y)
        require_shape("t", times, (times.size,), "(sample,)")
        width = values.shape[-1] if values.ndim > 1 else 1
        require_shape("y", values, (len(times), width), "(sample, output)")
        labels = as_labels("outputs", outputs, width)
        self.__attrs_init__(times, values, as_quantity(quantity), labels, state)

    def select(self, outputs: Selection) -> TimeResponse:
        """Some outputs, by label or position. A DOF's opposite sense flips its sign."""
        columns, signs, labels = locate("outputs", self.outputs, outputs)
        return attrs.evolve(self, y=lock(self.y[:, columns] * signs), outputs=labels)

    def plot(self, *others: Any, **options: Any) -> Any:
        """The axes of a plot against time; see :func:`statespace_ds.plotting.plot_response`."""
        from ...plotting import plot_response

        return plot_response(self, *others, **options)

    def _unit(self, label: str) -> str:
        return response_unit(label, self.quantity)

    def __repr__(self) -> str:
        span = f", {self.t[0]:g} to {self.t[-1]:g} s" if len(self.t) else ""
        size = f"{counted(len(self.t), 'sample')} x {counted(len(self.outputs), 'output')}"
        return f"<TimeResponse: {self.quantity}, {size}{span}>"

    def _repr_html_(self) -> str:
        peaks = np.maximum(self.y.max(axis=0, initial=0), -self.y.min(axis=0, initial=0))
        rows = [(label, f"{peak:.4g}") for label, peak in zip(self.outputs, peaks, strict=True)]
        return html_table(repr(self)[1:-1], rows, ("output", "peak"))


def sampling_interval(name: str, response: TimeResponse) -> float:
    """That of a record in seconds, after checking that it is even and holds only numbers."""
    t, y = response.t, response.y
    if len(t) < 2 or not y.size:
        raise InputError(
            f"{name} has {counted(len(t), 'sample')} of {y.shape[1]} outputs. Give more."
        )
    dt = float(t[-1] - t[0]) / (len(t) - 1)
    off = np.linspace(t[0], t[-1], len(t))
    off -= t
    if not (dt > 0 and np.abs(off, out=off).max() <= _JITTER * dt):
        steps = np.diff(t)
        at = int(np.argmax(np.abs(steps - np.nanmedian(steps))))
        raise InputError(
            f"The times of {name} must rise in even steps, but are uneven: {t[at + 1]:.9g} s "
            f"follows {t[at]:.9g} s. Resample the record; if its times were only rounded, make "
            "them again as dt * np.arange(n)."
        )
    # Unlike a mask, the extremes take no memory.
    if (bad := ~np.isfinite(np.maximum(y.max(axis=0), -y.min(axis=0)))).any():
        first = np.argmin(np.isfinite(y[:, bad.argmax()]))
        raise InputError(
            f"{name} holds NaN or infinite values at "
            f"{listing(np.array(response.outputs)[bad].tolist())}, the first at {t[first]:g} s. "
            "Leave those outputs out with select(), or cut the record there."
        )
    return dt


def loaded_dofs(name: str, forces: TimeResponse) -> tuple[str, ...]:
    """The DOFs at which the signals ``force(...)`` act."""
    records = list(map(parse, forces.outputs))
    if others := [x.text for x in records if x.kind is not Kind.FORCE]:
        raise InputError(
            f"{name} must hold only forces, but has {listing(others)}. Label each as in "
            "'force(1Z+)', or leave those out with select()."
        )
    return tuple(str(x.at) for x in records)


def as_drive(
    u: Any, dt: Any, inputs: Selection | None, known: tuple[str, ...]
) -> tuple[Any, Any, Selection | None]:
    """The ``u``, ``dt`` and ``inputs`` of a simulation, which a response of forces has itself."""
    if isinstance(inputs, tuple | list):
        inputs = [parse(x).at or x if isinstance(x, str) and x not in known else x for x in inputs]
    if not isinstance(u, TimeResponse):
        return u, dt, inputs
    dofs, own = loaded_dofs("u", u), sampling_interval("u", u)
    if dt is not None and not np.isclose(dt, own, rtol=_JITTER / len(u.t), atol=0):
        raise InputError(f"dt is {dt!r}, but the forces have steps of {own:g} s. Leave dt out.")
    return u.y, own, dofs if inputs is None else inputs
