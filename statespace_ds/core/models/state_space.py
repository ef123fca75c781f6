"""The state-space model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import EPS, Array, lock
from ...numerics.linalg.modal_form import damping_ratios
from ...numerics.models.response import response
from ...numerics.models.system import StateMatrix, System
from ..base.arguments import Band, as_array, as_band, as_positive, require_shape
from ..base.display import band_text, channel_rows, counted, html_table, size_text
from ..base.errors import InputError, warn
from ..base.immutable import Immutable, constructor_arguments
from ..base.labels import Selection, as_labels, locate, renamed
from ..base.memory import require_memory
from ..base.quantity import as_quantity, derivative_order
from ..measurement.evaluation import evaluate_frf, warn_of_rounding
from ..measurement.frf import FRF
from ..measurement.virtual_point import VirtualPoint, transformation
from ..parts import finite_element, mounts, simple_parts
from ..repair import newton, passivity, reduction, stabilization
from ..simulation import simulation
from . import check, conversion, mode_shapes
from .state_matrix import matrix_fields, state_matrix

if TYPE_CHECKING:
    import control
    import scipy.signal

# Up to this order, an eigendecomposition is too quick to notice.
_QUICK_TO_DECOMPOSE = 200
# The rounding of a discrete pole's distance from the origin.
_ON_THE_CIRCLE = 4 * EPS
# A line that is meant to be at the Nyquist frequency may be above it by this share, from rounding.
_AT_NYQUIST = 1e-9


@attrs.frozen(eq=False, repr=False, init=False)
class StateSpaceModel(Immutable):
    """A real linear model ``x' = A x + B u``, ``y = C x + D u`` from forces to motions.

    Parameters
    ----------
    A, B, C : array
        Real matrices.
    D : array, optional
        Zero by default.
    quantity : str
        What the outputs are: ``"displacement"``, ``"velocity"`` or ``"acceleration"``.
    band : (low, high), optional
        Where the model is valid, in Hz.
    outputs, inputs : sequence of str, optional
        Unique labels. They are numbered when none are given.
    dt : float, optional
        The sampling interval in seconds of a discrete model, ``x[k + 1] = A x[k] + B u[k]``.

    Examples
    --------
    >>> model = StateSpaceModel([[0, 1], [-100, -2]], [[0], [1]], [[1, 0]])
    >>> model.is_stable
    True
    >>> model.frf([0.0]).data.real.round(6)
    array([[[0.01]]])
    """

    _state_matrix: StateMatrix = attrs.field(alias="A")
    B: Array
    C: Array
    D: Array
    quantity: str
    band: Band | None
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    dt: float | None

    def __init__(
        self,
        A: ArrayLike | StateMatrix,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        quantity: str = "displacement",
        band: Band | None = None,
        outputs: Iterable[str] | None = None,
        inputs: Iterable[str] | None = None,
        dt: float | None = None,
    ) -> None:
        if not isinstance(A, StateMatrix):
            dense = as_array("A", A, ndim=2)
            require_shape("A", dense, (len(dense), len(dense)), "square")
            A = StateMatrix(dense)
        B, C = as_array("B", B, ndim=2), as_array("C", C, ndim=2)
        require_shape("B", B, (A.size, B.shape[1]), "(state, input)")
        require_shape("C", C, (len(C), A.size), "(output, state)")
        size = (len(C), B.shape[1])
        if not min(size):
            raise InputError(f"The model has {size} outputs and inputs. Give at least one of each.")
        D = as_array("D", 0.0 if D is None else D)
        if not D.ndim and (not D or size == (1, 1)):
            D = as_array("D", np.full(size, D))
        require_shape("D", D, size, "(output, input)")
        self.__attrs_init__(
            A,
            B,
            C,
            D,
            as_quantity(quantity),
            as_band(band),
            as_labels("outputs", outputs, size[0]),
            as_labels("inputs", inputs, size[1]),
            None if dt is None else as_positive("dt", dt),
        )

    @classmethod
    def _from_system(cls, system: System, **description: Any) -> StateSpaceModel:
        return cls(system.A, system.B, system.C, system.D, **description)

    def _with_system(self, system: System, **changes: Any) -> StateSpaceModel:
        return attrs.evolve(self, A=system.A, B=system.B, C=system.C, D=system.D, **changes)

    def _pickled(self) -> dict[str, Any]:
        return constructor_arguments(self) | {"A": matrix_fields(self._state_matrix)}

    @classmethod
    def _unpickled(cls, arguments: dict[str, Any]) -> StateSpaceModel:
        others = {name: value for name, value in arguments.items() if name != "A"}
        return cls(state_matrix(**arguments["A"]), **others)

    @cached_property
    def _system(self) -> System:
        return System(self._state_matrix, self.B, self.C, self.D)

    @property
    def _decomposed(self) -> System:
        """The system, for a step that is about to need its modes."""
        if not self._state_matrix.is_decomposed:
            self._require_dense_memory("Decomposing", copies=8)
        return self._system

    def _require_dense_memory(self, job: str, copies: int) -> None:
        require_memory(
            f"{job} a dense A of {self.n_states:,} states",
            8.0 * copies * self.n_states**2,
            "Make the parts smaller first, with reduce() or a narrower band.",
        )

    def _require_continuous(self, step: str) -> None:
        if self.dt is not None:
            raise InputError(
                f"{step} needs a continuous model, but this one is discrete (dt = {self.dt:g} s). "
                "Do that step before discretize()."
            )

    # Each step lives in a module of its own, with its docstring.
    from_mck = classmethod(finite_element.from_mck)
    from_stiffness = classmethod(mounts.from_stiffness)
    point_mass = classmethod(simple_parts.point_mass)
    rigid_body = classmethod(simple_parts.rigid_body)
    to = conversion.to
    coupling_form = conversion.coupling_form
    enforce_newton = newton.enforce_newton
    stabilize = stabilization.stabilize
    enforce_passivity = passivity.enforce_passivity
    is_passive = property(passivity.is_passive)
    reduce = reduction.reduce
    modes = mode_shapes.modes
    check = check.check
    discretize = simulation.discretize
    simulate = simulation.simulate
    stepper = simulation.stepper

    @property
    def A(self) -> Array:
        """The state matrix. A model made from modes builds it only when asked."""
        self._require_dense_memory("Building", copies=1)
        return self._state_matrix.dense

    @property
    def n_states(self) -> int:
        """The order of the model."""
        return len(self.B)

    @property
    def poles(self) -> Array:
        """All eigenvalues of A: in rad/s, or in the z-plane for a discrete model."""
        return self._decomposed.spectrum.poles

    @property
    def frequencies(self) -> Array:
        """The natural frequency of each of the poles, in Hz."""
        return lock(np.abs(self._rates) / (2 * np.pi))

    @property
    def damping(self) -> Array:
        """The damping ratio of each of the poles: negative if it grows, and 1 if it only decays."""
        return damping_ratios(self._rates)

    @property
    def _rates(self) -> Array:
        """The poles in rad/s; a discrete pole at zero is infinitely fast."""
        if self.dt is None:
            return self.poles
        with np.errstate(divide="ignore"):
            return np.log(np.abs(self.poles)) / self.dt + 1j * np.angle(self.poles) / self.dt

    @property
    def is_stable(self) -> bool:
        """Whether every pole decays. A free or undamped structure is not stable in this sense."""
        return not self._n_unstable

    @property
    def _n_unstable(self) -> int:
        decays = self.poles.real < 0 if self.dt is None else np.abs(self.poles) < 1 - _ON_THE_CIRCLE
        return int(np.sum(~decays))

    def frf(self, freq: ArrayLike, quantity: str | None = None, *, decay: float = 0.0) -> FRF:
        """The :class:`FRF` at lines in Hz, as the model's own quantity unless another is given.

        With ``decay`` in 1/s, it is what a test with that exponential window would measure. A
        discrete model warns of lines above its Nyquist frequency.
        """
        wanted = self.quantity if quantity is None else as_quantity(quantity)
        if self.dt is None and derivative_order(self.quantity, wanted) < 0:
            # Dividing the lines by j omega would magnify their rounding, and fail at 0 Hz.
            return self.to(wanted).frf(freq, decay=decay)

        def transfer(lines: Array) -> Array:
            s = 2j * np.pi * lines
            warn_of_rounding(self._decomposed, lines)
            _warn_of_aliasing(self.dt, lines.real.max())
            return response(self._decomposed, s if self.dt is None else np.exp(s * self.dt))

        frf = evaluate_frf(transfer, freq, self.quantity, self.outputs, self.inputs, decay)
        return frf.to(wanted)

    def select(
        self, outputs: Selection | None = None, inputs: Selection | None = None
    ) -> StateSpaceModel:
        """The model with only some outputs and inputs, given by label or position.

        A DOF's opposite sense flips its sign.
        """
        rows, row_signs, row_labels = locate("outputs", self.outputs, outputs)
        columns, column_signs, column_labels = locate("inputs", self.inputs, inputs)
        return attrs.evolve(
            self,
            B=self.B[:, columns] * column_signs,
            C=self.C[rows] * row_signs[:, None],
            D=self.D[np.ix_(rows, columns)] * np.outer(row_signs, column_signs),
            outputs=row_labels,
            inputs=column_labels,
        )

    def rename(self, labels: Mapping[str, str]) -> StateSpaceModel:
        """The same model with some labels replaced, as outputs and as inputs."""
        outputs, inputs = renamed(self.outputs, self.inputs, labels)
        return attrs.evolve(self, outputs=outputs, inputs=inputs)

    def transform(self, *points: VirtualPoint) -> StateSpaceModel:
        """The model at virtual points: each point's DOFs replace its channels."""
        left, right, outputs, inputs = transformation(points, self.outputs, self.inputs)
        return self._with_system(self._system.mapped(left, right.T), outputs=outputs, inputs=inputs)

    def to_control(self) -> control.StateSpace:
        """The model as python-control's ``StateSpace``, with the labels as signal names."""
        from ...io.exchange.python_control import model_to_control

        return model_to_control(self)

    @classmethod
    def from_control(
        cls, system: control.LTI, *, quantity: str | None = None, band: Band | None = None
    ) -> StateSpaceModel:
        """The model of a python-control system, continuous or discrete, labelled by its signals.

        A system that came from :meth:`to_control` keeps its quantity and band. Any other is taken
        as a displacement model, unless ``quantity`` says otherwise; if it does not behave like
        one, that gets a warning.
        """
        from ...io.exchange.python_control import model_from_control

        return model_from_control(system, quantity=quantity, band=band)

    def to_scipy(self) -> scipy.signal.StateSpace:
        """The model as ``scipy.signal.StateSpace``, which has no labels."""
        from ...io.exchange.scipy_signal import model_to_scipy

        return model_to_scipy(self)

    @classmethod
    def from_scipy(cls, system: Any, **description: Any) -> StateSpaceModel:
        """The model of a ``scipy.signal`` system; the keywords are those of the constructor."""
        from ...io.exchange.scipy_signal import model_from_scipy

        return model_from_scipy(system, **description)

    def plot(self, *others: Any, **options: Any) -> Any:
        """Plot the band, and return the axes; see :func:`statespace_ds.plotting.plot_frf`."""
        from ...plotting import plot_frf

        return plot_frf(self, *others, **options)

    def __repr__(self) -> str:
        facts = [
            self.quantity,
            counted(self.n_states, "state"),
            size_text(self),
            band_text(self.band),
        ]
        if self.dt is not None:
            facts.append(f"dt = {self.dt:g} s")
        # Showing a model must not set off a long eigendecomposition.
        if self._state_matrix.is_decomposed or self.n_states <= _QUICK_TO_DECOMPOSE:
            marginal = self.dt is None and not np.any(self.poles.real > 0)
            kind = "pole" if marginal else "unstable pole"
            where = " on the axis" if marginal else ""
            facts.append("stable" if self.is_stable else counted(self._n_unstable, kind) + where)
        return f"<StateSpaceModel: {', '.join(facts)}>"

    def _repr_html_(self) -> str:
        return html_table(repr(self)[1:-1], channel_rows(self))


def _warn_of_aliasing(dt: float | None, top: float) -> None:
    if dt is not None and 2 * dt * top > 1 + _AT_NYQUIST:
        warn(
            f"The lines reach {top:g} Hz, but a model with dt = {dt:g} s holds only up to its "
            f"Nyquist frequency of {0.5 / dt:g} Hz. Above it, the FRF repeats the lines below. "
            "Ask for lower lines, or use a smaller dt or the continuous model."
        )
