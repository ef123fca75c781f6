"""The modal assurance criterion, as a matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.base.arguments import require_type
from ..core.base.errors import InputError
from ..core.models.modes import AssemblyModes
from .style import get_axes, label_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Smaller values get no number, so that the pairs stand out.
_WORTH_A_NUMBER = 0.1


def plot_mac(modes: AssemblyModes, other: AssemblyModes | None = None, *, ax: Any = None) -> Axes:
    """The matrix of :meth:`~statespace_ds.AssemblyModes.mac`, darker where two shapes are alike.

    Parameters
    ----------
    modes, other : AssemblyModes
        The rows and the columns. Without ``other``, it shows whether the outputs tell modes apart.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import statespace_ds as ds
    >>> chain = ds.StateSpaceModel.from_mck([[1, 0], [0, 1]], 0, [[200, -100], [-100, 200]])
    >>> ds.plotting.plot_mac(chain.modes()).get_ylabel()
    'Mode (Hz)'
    """
    require_type("modes", modes, AssemblyModes, "Pass the model's modes().")
    if not (mac := modes.mac(other)).size:
        raise InputError("There are no modes to compare. Widen the band of modes().")
    (axes,) = get_axes(
        ax, (1,), tuple(np.clip(0.42 * np.array(mac.shape[::-1]) + (2.2, 1.2), 4, 9))
    )
    image = axes.imshow(mac, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label="MAC")
    rows, columns = ([f"{x:.4g}" for x in each.frequencies] for each in (modes, other or modes))
    shown = np.ma.masked_less(mac, _WORTH_A_NUMBER)
    label_matrix(axes, rows, columns, shown, mac, "{:.2f}".format, alone=ax is None)
    axes.set(xlabel="Mode (Hz)" if other is None else "Reference (Hz)", ylabel="Mode (Hz)")
    return axes
