"""Frequency response functions with labelled outputs and inputs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import Array, balanced_error
from ..base.arguments import Band, as_array, as_band, as_frequencies, require_shape, require_type
from ..base.display import band_text, channel_rows, counted, html_table, size_text
from ..base.errors import InputError
from ..base.immutable import Immutable
from ..base.labels import Selection, as_labels, collocated, locate, renamed
from ..base.quantity import as_quantity, derivative_order, motion_rows
from . import time_data
from .unmeasured import filled, unmeasured
from .virtual_point import VirtualPoint, transformation

if TYPE_CHECKING:
    import control

# Files round their abscissae to six digits.
_LINE_TOLERANCE = 1e-5
# A line that misses the edge of a band by rounding lies on it.
_EDGE_ROUNDING = 1e-12


@attrs.frozen(eq=False, repr=False, init=False)
class FRF(Immutable):
    """A matrix of frequency response functions.

    Parameters
    ----------
    freq : (frequency,) array
        Rising lines in Hz.
    data : (frequency, output, input) array
        Response per force, in SI units. A vector is taken as a single FRF. A 0 Hz line may hold
        NaN or infinity, since no fit uses it.
    quantity : str
        What the response is: ``"displacement"``, ``"velocity"`` or ``"acceleration"``.
    outputs, inputs : sequence of str, optional
        Unique labels. They are numbered when none are given.
    coherence : array, optional
        Between 0 and 1, for each entry of ``data`` or as ``(frequency, output)``.
    variance : array, optional
        Of each entry of ``data``, in its units squared.
    decay : float
        The rate in 1/s of an exponential window that was applied to both forces and responses.
        The data is then ``H(s + decay)``: every pole looks that much more damped than it is.

    Examples
    --------
    >>> frf = FRF([10, 20], [0.5, 0.5], quantity="accelerance", outputs="1z", inputs="1z")
    >>> frf.outputs
    ('1Z+',)
    >>> frf.select(outputs="1Z-").data.real.ravel()
    array([-0.5, -0.5])
    """

    freq: Array
    data: Array
    quantity: str
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    coherence: Array | None
    variance: Array | None
    decay: float

    def __init__(
        self,
        freq: ArrayLike,
        data: ArrayLike,
        *,
        quantity: str,
        outputs: Iterable[str] | None = None,
        inputs: Iterable[str] | None = None,
        coherence: ArrayLike | None = None,
        variance: ArrayLike | None = None,
        decay: float = 0.0,
    ) -> None:
        lines = as_frequencies(freq)
        values = as_array("data", data, dtype=complex, finite=False)
        values = values[:, None, None] if values.ndim == 1 else values
        if values.ndim != 3 or len(values) != len(lines) or not values.size:
            raise InputError(
                f"data has shape {values.shape}, but must be (frequency, output, input) with "
                f"{len(lines)} lines first. Transpose it, or add an axis as in data[:, :, None]."
            )
        rows = as_labels("outputs", outputs, values.shape[1])
        columns = as_labels("inputs", inputs, values.shape[2])
        bad = ~np.isfinite(values)
        bad[lines == 0] = False
        if bad.any():
            line, row, column = np.argwhere(bad)[0]
            raise InputError(
                f"data holds {bad.sum()} NaN or infinite value(s), the first at {lines[line]:g} Hz "
                f"for output {rows[row]!r} and input {columns[column]!r}. Leave out those lines "
                "or that channel."
            )
        self.__attrs_init__(
            lines,
            values,
            as_quantity(quantity),
            rows,
            columns,
            _as_statistic("coherence", coherence, lines, values.shape, most=1.0),
            _as_statistic("variance", variance, lines, values.shape, most=np.inf),
            as_decay(decay),
        )

    from_time_data = classmethod(time_data.from_time_data)

    @property
    def band(self) -> Band:
        """The first and the last line, in Hz."""
        return float(self.freq[0]), float(self.freq[-1])

    def to(self, quantity: str) -> FRF:
        """The same FRFs as another quantity. Integrating makes a 0 Hz line NaN."""
        target = as_quantity(quantity)
        order = derivative_order(self.quantity, target)
        if not order:
            return attrs.evolve(self)
        s = 2j * np.pi * self.freq + self.decay
        if order < 0:
            s = np.where(s != 0, s, np.nan)
        with np.errstate(invalid="ignore"):
            factor = np.where(motion_rows(self.outputs), s[:, None] ** order, 1)[:, :, None]
            data = self.data * factor
            variance = None if self.variance is None else self.variance * np.abs(factor) ** 2
        return attrs.evolve(self, data=data, quantity=target, variance=variance)

    def crop(self, low: float, high: float) -> FRF:
        """The lines from ``low`` to ``high`` in Hz, both included."""
        as_band((low, np.finfo(float).max if high == np.inf else high))
        bottom, top = low * (1 - _EDGE_ROUNDING), high * (1 + _EDGE_ROUNDING)
        inside = (self.freq >= bottom) & (self.freq <= top)
        if not inside.any():
            raise InputError(
                f"The band {low:g} to {high:g} Hz holds no lines: the FRF has {len(self.freq)} "
                f"from {self.freq[0]:g} to {self.freq[-1]:g} Hz. Choose a band among those, in Hz."
            )
        return self._indexed(inside, freq=self.freq[inside])

    def select(self, outputs: Selection | None = None, inputs: Selection | None = None) -> FRF:
        """Some outputs and inputs, by label or position. A DOF's opposite sense flips its sign."""
        rows, row_signs, row_labels = locate("outputs", self.outputs, outputs)
        columns, column_signs, column_labels = locate("inputs", self.inputs, inputs)
        index = (slice(None), rows[:, None], columns)
        with np.errstate(invalid="ignore"):
            data = self.data[index] * np.outer(row_signs, column_signs)
        return self._indexed(index, data=data, outputs=row_labels, inputs=column_labels)

    def _indexed(self, index: Any, **changes: Any) -> FRF:
        arrays = {"data": self.data, "coherence": self.coherence, "variance": self.variance}
        taken = {name: array[index] for name, array in arrays.items() if array is not None}
        return attrs.evolve(self, **(taken | changes))

    def rename(self, labels: Mapping[str, str]) -> FRF:
        """The same FRFs with some labels replaced, as outputs and as inputs."""
        outputs, inputs = renamed(self.outputs, self.inputs, labels)
        return attrs.evolve(self, outputs=outputs, inputs=inputs)

    def transform(self, *points: VirtualPoint) -> FRF:
        """The FRFs at virtual points: each point replaces its channels by six DOFs.

        A variance is carried along as that of independent noise. A coherence has no meaning at
        a virtual point, and is dropped, but for the zeros that mark what was never measured.
        """
        left, right, outputs, inputs = transformation(points, self.outputs, self.inputs)
        own, coherence = filled(self), None
        with np.errstate(invalid="ignore"):
            data = left @ own.data @ right.T
            variance = None if own.variance is None else left**2 @ own.variance @ right.T**2
        if (missing := unmeasured(own)).any():
            coherence = (np.abs(left) @ missing @ np.abs(right.T) == 0) * 1.0
            data = np.where(coherence, data, 0)
        return FRF(
            self.freq, data, quantity=self.quantity, outputs=outputs, inputs=inputs,
            coherence=coherence, variance=variance, decay=self.decay,
        )  # fmt: skip

    def error(self, reference: FRF) -> float:
        """The balanced error against a reference on the same lines.

        That is the relative Frobenius error of accelerance at the reference's outputs and inputs,
        after dividing each row and column by the square root of the reference's mean
        driving-point magnitude there, so that translations and rotations count alike.
        """
        require_type("reference", reference, FRF, "For a model, pass model.frf(freq).")
        require_same_lines(self, reference)
        common_decay([self, reference])
        own = self.select(reference.outputs, reference.inputs).to("acceleration")
        lines = self.freq > 0
        if not lines.any():
            raise InputError("The FRFs have only a 0 Hz line. Compare them on lines above 0 Hz.")
        pairs, _ = collocated(reference.outputs, reference.inputs)
        return balanced_error(own.data[lines], reference.to("acceleration").data[lines], pairs)

    def plot(self, *others: Any, **options: Any) -> Any:
        """The axes of magnitude and phase; see :func:`statespace_ds.plotting.plot_frf`."""
        from ...plotting import plot_frf

        return plot_frf(self, *others, **options)

    def to_control(self) -> control.FrequencyResponseData:
        """The FRFs as python-control's ``FrequencyResponseData``, in rad/s."""
        from ...io.exchange.python_control import frf_to_control

        return frf_to_control(self)

    @classmethod
    def from_control(
        cls, response: control.FrequencyResponseData, *, quantity: str | None = None
    ) -> FRF:
        """The FRFs of ``FrequencyResponseData``; only that of :meth:`to_control` has a quantity."""
        from ...io.exchange.python_control import frf_from_control

        return frf_from_control(response, quantity=quantity)

    def __repr__(self) -> str:
        lines = counted(len(self.freq), "line")
        window = f", decay {self.decay:.4g} 1/s" if self.decay else ""
        return f"<FRF: {self.quantity}, {size_text(self)}, {lines}, {band_text(self.band)}{window}>"

    def _repr_html_(self) -> str:
        extras = [name for name in ("coherence", "variance") if getattr(self, name) is not None]
        rows = channel_rows(self) + ([("with", ", ".join(extras))] if extras else [])
        return html_table(repr(self)[1:-1], rows)


def as_decay(decay: Any) -> float:
    """The rate of an exponential window in 1/s, as a number."""
    rate = float(as_array("decay", decay, ndim=0))
    if isinstance(decay, bool) or rate < 0:
        raise InputError(
            f"decay is {decay!r}. Give the rate of the window exp(-decay t) in 1/s, or 0 for none."
        )
    return rate


def common_decay(frfs: Iterable[FRF]) -> float:
    """The decay that some FRFs share, or 0 of none. Unlike decays are refused."""
    rates = [frf.decay for frf in frfs] or [0.0]
    if max(rates) - min(rates) > _LINE_TOLERANCE * max(rates):
        raise InputError(
            f"The FRFs have unlike exponential windows, with decays of {min(rates):g} and "
            f"{max(rates):g} 1/s, so their damping differs. Give from_time_data() the same decay= "
            "for all, evaluate a model with frf(freq, decay=...), or identify a model from each."
        )
    return rates[0]


def require_same_lines(first: FRF, second: FRF) -> None:
    """Refuse two FRFs on different frequency lines."""
    if first.freq.shape != second.freq.shape or not np.allclose(
        first.freq, second.freq, rtol=_LINE_TOLERANCE, atol=0
    ):
        raise InputError(
            f"The FRFs are on different lines: {len(first.freq)} from {first.freq[0]:g} to "
            f"{first.freq[-1]:g} Hz, and {len(second.freq)} from {second.freq[0]:g} to "
            f"{second.freq[-1]:g} Hz. Crop them alike, or evaluate a model on the other's freq."
        )


def at_lines(frf: FRF, freq: Array) -> FRF:
    """An FRF at some of its own lines; measured data is never interpolated."""
    above = np.searchsorted(frf.freq, freq).clip(max=len(frf.freq) - 1)
    below = (above - 1).clip(min=0)
    index = np.where(freq - frf.freq[below] < frf.freq[above] - freq, below, above)
    missing = ~np.isclose(frf.freq[index], freq, rtol=_LINE_TOLERANCE, atol=0)
    if missing.any():
        raise InputError(
            f"The FRF data has no line at {freq[missing][0]:g} Hz, and is not interpolated. "
            "Ask for its own lines, or identify a model from it first."
        )
    return frf._indexed(index, freq=freq)


def _as_statistic(
    name: str, value: ArrayLike | None, freq: Array, shape: tuple[int, ...], most: float
) -> Array | None:
    if value is None:
        return None
    array = as_array(name, value, finite=False)
    if 0 < array.ndim < 3 and array.shape == shape[: array.ndim]:
        array = np.broadcast_to(array.reshape(array.shape + (1,) * (3 - array.ndim)), shape)
    require_shape(name, array, shape, "(frequency, output, input)")
    used = array[freq > 0]
    slack = _LINE_TOLERANCE if most == 1 else 0.0
    wrong = ~(np.isfinite(used) & (used >= -slack) & (used <= most + slack))
    if wrong.any():
        raise InputError(
            f"{name} holds {used[wrong][0]:g}, but must be finite and lie between 0 and {most:g}. "
            "Correct it, or leave it out."
        )
    return as_array(name, array.clip(0, most), finite=False)
