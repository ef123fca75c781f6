"""State-space dynamic substructuring: from FRFs and finite-element parts to one stable model."""

import importlib

from .core.assembly import Assembly, Substructure
from .core.check import CheckReport
from .core.consistency import Consistency
from .core.errors import CouplingError, FileFormatError, InputError, LabelError, ModelWarning
from .core.fit_report import FitReport
from .core.frf import FRF
from .core.modal_model import ModalModel
from .core.rcm import RCMSet
from .core.simulation import Stepper
from .core.stabilization_chart import StabilizationChart
from .core.state_space import StateSpaceModel
from .core.time_response import SimulationState, TimeResponse
from .core.virtual_point import Channel, VirtualPoint
from .io import (
    Geometry,
    load,
    read_frf,
    read_geometry,
    read_mat,
    read_modes,
    save,
    write_frf,
    write_mat,
)

__version__ = "0.1.0"

__all__ = [
    "FRF",
    "Assembly",
    "Channel",
    "CheckReport",
    "Consistency",
    "CouplingError",
    "FileFormatError",
    "FitReport",
    "Geometry",
    "InputError",
    "LabelError",
    "ModalModel",
    "ModelWarning",
    "RCMSet",
    "SimulationState",
    "StabilizationChart",
    "StateSpaceModel",
    "Stepper",
    "Substructure",
    "TimeResponse",
    "VirtualPoint",
    "load",
    "read_frf",
    "read_geometry",
    "read_mat",
    "read_modes",
    "save",
    "write_frf",
    "write_mat",
]


def __getattr__(name: str) -> object:
    """``ds.plotting`` and ``ds.examples`` are imported on first use."""
    if name not in ("examples", "plotting"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f".{name}", __name__)
