"""A short report on whether a model is physical."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..numerics.arrays import balanced_error
from ..numerics.lines import fit_lines
from ..numerics.newton import TOLERANCE
from ..numerics.response import response
from . import display
from .band import angular_band, continuous_poles
from .immutable import Immutable
from .labels import collocated
from .newton import newton_error
from .passivity import violating_bands
from .quantity import derivative_order
from .validation import Band

if TYPE_CHECKING:
    from .state_space import StateSpaceModel

_RECIPROCITY_TOLERANCE = 1e-6


def _as_bands(bands: Any) -> tuple[Band, ...] | None:
    return None if bands is None else tuple((float(low), float(high)) for low, high in bands)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class CheckReport(Immutable):
    """The result of :meth:`StateSpaceModel.check`; ``print`` it to read it.

    A value is None where its test does not apply.

    Attributes
    ----------
    n_states : int
    n_unstable : int
        Poles that do not decay, including those on the axis.
    highest_pole : float
        In Hz.
    newton_error : float or None
        C B or D, relative to the response over the band.
    reciprocity_error : float or None
        The balanced error between the FRFs and their transpose, at the collocated DOFs.
    violating_bands : tuple of (low, high), or None
        Where the model gives off energy, in Hz.
    """

    n_states: int
    n_unstable: int
    highest_pole: float
    newton_error: float | None
    reciprocity_error: float | None
    violating_bands: tuple[Band, ...] | None = attrs.field(converter=_as_bands)
    is_passive: bool | None

    @property
    def is_stable(self) -> bool:
        """Whether every pole decays."""
        return not self.n_unstable

    @property
    def obeys_newton(self) -> bool | None:
        """Whether ``newton_error`` is at most 1e-9."""
        return None if self.newton_error is None else self.newton_error <= TOLERANCE

    @property
    def is_reciprocal(self) -> bool | None:
        """Whether ``reciprocity_error`` is at most 1e-6."""
        error = self.reciprocity_error
        return None if error is None else error <= _RECIPROCITY_TOLERANCE

    __repr__ = display.check_text
    __str__ = display.check_table
    _repr_html_ = display.check_html


def check(model: StateSpaceModel, *, passivity: bool = True) -> CheckReport:
    """Stability, Newton's law, reciprocity, passivity and the highest pole, as data and as text.

    Parameters
    ----------
    passivity : bool
        Whether to run that test, which takes seconds on a thousand states.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> report = ds.StateSpaceModel([[0, 1], [-100, -2]], [[0], [1]], [[1, 0]]).check()
    >>> report.is_stable, report.obeys_newton, report.is_passive
    (True, True, True)
    """
    continuous = model.dt is None
    n_collocated = len(collocated(model.outputs, model.inputs)[0])
    tested = passivity and continuous and n_collocated > 0
    bands = violating_bands(model) if tested else None
    return CheckReport(
        n_states=model.n_states,
        n_unstable=model._n_unstable,
        highest_pole=float(np.abs(continuous_poles(model)).max(initial=0) / (2 * np.pi)),
        newton_error=newton_error(model) if continuous else None,
        reciprocity_error=_reciprocity_error(model) if n_collocated else None,
        violating_bands=bands,
        is_passive=not bands and model.is_passive if tested else None,
    )


def _reciprocity_error(model: StateSpaceModel) -> float:
    pairs, signs = collocated(model.outputs, model.inputs)
    s = 1j * fit_lines(*angular_band(model), count=400)
    data = response(model._decomposed, s if model.dt is None else np.exp(s * model.dt))
    finite = np.isfinite(data).all(axis=(1, 2))
    data = data[finite][:, pairs[:, :1], pairs[:, 1]] * signs
    data *= s[finite, None, None] ** derivative_order(model.quantity, "acceleration")
    return balanced_error(data.mT, data, np.arange(len(pairs)).repeat(2).reshape(-1, 2))
