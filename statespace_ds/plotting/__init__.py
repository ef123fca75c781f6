"""Plots with Matplotlib. Each takes ``ax=``, returns its axes, and never calls ``show``."""

from .calibration import plot_calibration
from .consistency import plot_consistency
from .fit_errors import plot_fit_errors
from .frf import plot_frf
from .mac import plot_mac
from .modes import animate_mode, plot_modes
from .passivity import plot_passivity
from .paths import plot_paths
from .poles import plot_poles
from .response import plot_response
from .stabilization_chart import plot_stabilization_chart

__all__ = [
    "animate_mode",
    "plot_calibration",
    "plot_consistency",
    "plot_fit_errors",
    "plot_frf",
    "plot_mac",
    "plot_modes",
    "plot_passivity",
    "plot_paths",
    "plot_poles",
    "plot_response",
    "plot_stabilization_chart",
]
