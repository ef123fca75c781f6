"""What a calibration changed."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core.base.arguments import require_type
from ..core.estimation.arrangement import Tolerances
from ..core.estimation.calibration import Calibration
from ..numerics.estimation.posterior import FAR_OFF
from ..numerics.linalg.arrays import Array
from .style import ALARM, PLAIN, get_axes, grid


def plot_calibration(calibration: Calibration, *, ax: Any = None) -> Array:
    """Each channel's error of gain, direction and position, and the lag in the title.

    An error beyond five times a laboratory's usual tolerance is drawn red, with its value.

    Parameters
    ----------
    calibration : Calibration
    ax : three Axes, optional

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> import statespace_ds as ds
    >>> rig = ds.examples.mount_rig()
    >>> gains, tilts, shifts = ds.calibrate(rig.steel_1, rig.point_1).plot()
    >>> len(gains.patches)
    25
    """
    require_type("calibration", calibration, Calibration, "Pass ds.calibrate(frf, *points).")
    found, usual = calibration, Tolerances()
    labels = found.sensors + found.impacts
    is_sensor = np.arange(len(labels)) < len(found.sensors)
    axes = get_axes(ax, (3,), (max(8.0, 0.17 * len(labels)), 7), sharex=True)
    angles = np.where(is_sensor, usual.sensor_angle, usual.impact_angle)
    positions = np.where(is_sensor, usual.sensor_position, usual.impact_position)
    panels = (
        ("Gain error (%)", 100 * (found.gains - 1), np.full(len(labels), 100 * usual.gain)),
        ("Tilt (°)", found.tilts, angles),
        ("Shift (mm)", 1e3 * found.shifts, 1e3 * positions),
    )
    for each, (name, values, tolerances) in zip(axes, panels, strict=True):
        faulty, top = np.abs(values) > FAR_OFF * tolerances, FAR_OFF * tolerances.max(initial=1)
        colours = np.where(faulty, ALARM, np.where(is_sensor, "#6baed6", "#bdbdbd"))
        each.bar(range(len(labels)), values, color=colours)
        for at in np.flatnonzero(faulty):
            text = f" x {found.gains[at]:.3g}" if each is axes[0] else f" {values[at]:.3g}"
            each.text(at + 0.5, 0.05 * top, text, rotation=90, va="bottom", size="small")
        each.set(ylabel=name, ylim=(-top * (each is axes[0]), top))
    grid(*axes)
    axes[-1].set_xticks(range(len(labels)), labels, rotation=90, size="small", **PLAIN)
    axes[0].set_title(f"Sensors (blue) and impacts (grey); lag {1e6 * found.lag:.1f} µs")
    return axes
