"""The modal model: poles, shapes, participations and two residuals."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import Array, lock
from ...numerics.linalg.modal_form import damping_ratios
from ...numerics.models.response import response
from ...numerics.models.system import System
from ..base.arguments import Band, as_array, as_band, require_shape
from ..base.display import band_text, counted, html_table, size_text
from ..base.errors import InputError
from ..base.immutable import Immutable
from ..base.labels import Selection, as_labels, locate, renamed
from ..identification import fit_report, modal_fit
from ..measurement.evaluation import evaluate_frf
from ..measurement.frf import FRF
from ..measurement.virtual_point import VirtualPoint, transformation
from . import mode_shapes, normal_modes, realization

# Two modes of a structure never agree this well; a pole and its computed conjugate do.
_SAME_POLE = 1e-9


@attrs.frozen(eq=False, repr=False, init=False)
class ModalModel(Immutable):
    """A receptance as a sum of modes with general damping.

    With ``s`` = j omega, it is the sum of ``shape participation / (s - pole)`` and of the same
    with all three conjugated, plus ``lower_residual / s**2 + upper_residual``. That is
    equation 1 of Dias, Martarelli and Chiariotti, arXiv 2403.03182.

    Parameters
    ----------
    poles : (mode,) array
        One of each conjugate pair, in rad/s.
    shapes : (output, mode) array
    participations : (mode, input) array
    lower_residual, upper_residual : (output, input) array, optional
        Real: the inverse mass of the modes below the band, and the flexibility of those above.
    band : (low, high), optional
        Where the model is valid, in Hz.
    outputs, inputs : sequence of str, optional
        Unique labels. They are numbered when none are given.

    Examples
    --------
    >>> model = ModalModel([-2 + 100j], [[1.0]], [[-0.005j]])
    >>> model.frequencies.round(2), model.damping.round(3)
    (array([15.92]), array([0.02]))
    """

    poles: Array
    shapes: Array
    participations: Array
    lower_residual: Array
    upper_residual: Array
    band: Band | None
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]

    def __init__(
        self,
        poles: ArrayLike,
        shapes: ArrayLike,
        participations: ArrayLike,
        *,
        lower_residual: ArrayLike | None = None,
        upper_residual: ArrayLike | None = None,
        band: Band | None = None,
        outputs: Iterable[str] | None = None,
        inputs: Iterable[str] | None = None,
    ) -> None:
        values = as_array("poles", poles, dtype=complex, ndim=1)
        columns = as_array("shapes", shapes, dtype=complex, ndim=2)
        rows = as_array("participations", participations, dtype=complex, ndim=2)
        require_shape("shapes", columns, (len(columns), len(values)), "(output, mode)")
        require_shape("participations", rows, (len(values), rows.shape[1]), "(mode, input)")
        size = (len(columns), rows.shape[1])
        if not min(size):
            raise InputError(f"The model has {size} outputs and inputs. Give at least one of each.")
        _require_one_of_each_pair(values)
        self.__attrs_init__(
            values,
            columns,
            rows,
            _as_residual("lower_residual", lower_residual, size),
            _as_residual("upper_residual", upper_residual, size),
            as_band(band),
            as_labels("outputs", outputs, size[0]),
            as_labels("inputs", inputs, size[1]),
        )

    identify = classmethod(modal_fit.identify)
    from_poles = classmethod(modal_fit.from_poles)
    from_normal_modes = classmethod(normal_modes.from_normal_modes)
    refine = modal_fit.refine
    modes = mode_shapes.modes
    mac = fit_report.mac
    fit_report = fit_report.fit_report
    to_ss = realization.to_ss

    @property
    def n_modes(self) -> int:
        """The number of pole pairs."""
        return len(self.poles)

    @property
    def frequencies(self) -> Array:
        """The natural frequencies, in Hz."""
        return lock(np.abs(self.poles) / (2 * np.pi))

    @property
    def damping(self) -> Array:
        """The damping ratios."""
        return damping_ratios(self.poles)

    def frf(self, freq: ArrayLike, quantity: str = "displacement", *, decay: float = 0.0) -> FRF:
        """The :class:`FRF` at lines in Hz.

        With ``decay`` in 1/s, it is what a test with that exponential window would measure.
        """
        modes = System.from_modes(self.poles, self.shapes, self.participations)

        def receptance(lines: Array) -> Array:
            s = 2j * np.pi * lines
            data = response(modes, s) + self.upper_residual
            if self.lower_residual.any():
                with np.errstate(divide="ignore", invalid="ignore"):
                    data += self.lower_residual / s[:, None, None] ** 2
            return data

        frf = evaluate_frf(receptance, freq, "displacement", self.outputs, self.inputs, decay)
        return frf.to(quantity)

    def select(
        self, outputs: Selection | None = None, inputs: Selection | None = None
    ) -> ModalModel:
        """The model with only some outputs and inputs, given by label or position.

        A DOF's opposite sense flips its sign.
        """
        rows, row_signs, row_labels = locate("outputs", self.outputs, outputs)
        columns, column_signs, column_labels = locate("inputs", self.inputs, inputs)
        left = np.eye(len(self.outputs))[rows] * row_signs[:, None]
        right = np.eye(len(self.inputs))[columns] * column_signs[:, None]
        return self._mapped(left, right, row_labels, column_labels)

    def rename(self, labels: Mapping[str, str]) -> ModalModel:
        """The same model with some labels replaced, as outputs and as inputs."""
        outputs, inputs = renamed(self.outputs, self.inputs, labels)
        return attrs.evolve(self, outputs=outputs, inputs=inputs)

    def transform(self, *points: VirtualPoint) -> ModalModel:
        """The model at virtual points: each point's DOFs replace its channels."""
        return self._mapped(*transformation(points, self.outputs, self.inputs))

    def _mapped(
        self, left: Array, right: Array, outputs: tuple[str, ...], inputs: tuple[str, ...]
    ) -> ModalModel:
        return attrs.evolve(
            self,
            shapes=left @ self.shapes,
            participations=self.participations @ right.T,
            lower_residual=left @ self.lower_residual @ right.T,
            upper_residual=left @ self.upper_residual @ right.T,
            outputs=outputs,
            inputs=inputs,
        )

    def plot(self, *others: Any, **options: Any) -> Any:
        """Plot the band, and return the axes; see :func:`statespace_ds.plotting.plot_frf`."""
        from ...plotting import plot_frf

        return plot_frf(self, *others, **options)

    def __repr__(self) -> str:
        modes = counted(self.n_modes, "mode")
        return f"<ModalModel: {modes}, {size_text(self)}, {band_text(self.band)}>"

    def _repr_html_(self) -> str:
        modes = enumerate(zip(self.frequencies, self.damping, strict=True))
        rows = [
            (at, f"{frequency:.5g}", f"{100 * damping:.3g}") for at, (frequency, damping) in modes
        ]
        return html_table(repr(self)[1:-1], rows, ("mode", "frequency, Hz", "damping, %"))


def _as_residual(name: str, value: ArrayLike | None, size: tuple[int, int]) -> Array:
    residual = as_array(name, np.zeros(size) if value is None else value)
    require_shape(name, residual, size, "(output, input)")
    return residual


def _require_one_of_each_pair(poles: Array) -> None:
    upper, lower = poles[poles.imag > 0], poles[poles.imag < 0]
    twins = np.isclose(upper[:, None], lower.conj(), rtol=_SAME_POLE, atol=0).any(axis=1)
    if twins.any():
        raise InputError(
            f"poles holds both {upper[twins][0]:.6g} and its conjugate, so that mode would count "
            "twice. Keep the poles with a positive imaginary part, with their shapes."
        )
