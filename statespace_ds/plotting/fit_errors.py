"""The error of each FRF of a fit, as a matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.base.arguments import require_type
from ..core.identification.fit_report import FitReport
from ..numerics.linalg.arrays import Array, equilibrate
from .style import get_axes, label_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# One scale for all plots, in percent: the noise of a good test is palest, no fit at all darkest.
_LIGHTEST, _DARKEST = 1.0, 100.0
# An FRF under this share of the largest of its row and column counts as that large.
_WEAK = 0.3


def plot_fit_errors(report: FitReport, *, ax: Any = None) -> Axes:
    """The relative error of each FRF, darker where it is larger.

    A dark row points to a sensor, and a dark column to an impact. A weak FRF, which may hold only
    noise, is judged against 30 % of the largest FRFs of its sensor and its impact. One that is zero
    is hatched. Returns the axes.

    Parameters
    ----------
    report : FitReport
        From :meth:`~statespace_ds.ModalModel.fit_report`.
    ax : Axes, optional

    Examples
    --------
    >>> import statespace_ds as ds
    >>> from statespace_ds.plotting import plot_fit_errors
    >>> model = ds.ModalModel([-3 + 200j], [[1.0], [2.0]], [[-1e-3j]])
    >>> plot_fit_errors(model.fit_report(model.frf([20, 30, 40]))).get_ylabel()
    'Output'
    """
    from matplotlib import colors, ticker

    require_type("report", report, FitReport, "Pass model.fit_report(frf).")
    percent = np.ma.masked_invalid(100 * _telling_errors(report))
    n_rows, n_columns = percent.shape
    size = (min(max(2.5 + 0.42 * n_columns, 5.5), 11), min(max(1.8 + 0.3 * n_rows, 3), 9.5))
    (axes,) = get_axes(ax, (1,), size)
    scale = colors.LogNorm(_LIGHTEST, _DARKEST)
    shown = percent.clip(_LIGHTEST, _DARKEST)
    image = axes.imshow(shown, cmap="YlOrBr", norm=scale, aspect="auto", interpolation="nearest")
    axes.patch.set(hatch="///", edgecolor="0.6")
    bar = axes.figure.colorbar(image, ax=axes, label="Error (%)", format="%g")
    bar.locator, bar.minorlocator = ticker.LogLocator(subs=(1, 2, 5)), ticker.NullLocator()
    depths = scale(shown.ravel()).reshape(shown.shape)
    label_matrix(axes, report.outputs, report.inputs, percent, depths, _text, ax is None)
    axes.set(xlabel="Input", ylabel="Output", title=f"Overall error {100 * report.error:.3g} %")
    return axes


def _telling_errors(report: FitReport) -> Array:
    if report.sizes is None:
        return report.errors
    floor = _WEAK * np.outer(*equilibrate(report.sizes))
    return np.asarray(report.errors * np.minimum(report.sizes / floor, 1))


def _text(percent: float) -> str:
    return f"{percent:.1f}" if percent < 9.95 else f"{percent:.0f}" if percent < 999 else ">999"
