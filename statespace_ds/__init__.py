"""State-space dynamic substructuring: from FRFs and finite-element parts to one stable model."""

import importlib
import sys
from typing import TYPE_CHECKING

from . import _old_pickles, laws
from .core.assembly.assembly import Assembly
from .core.assembly.substructure import Substructure
from .core.base.errors import CouplingError, FileFormatError, InputError, LabelError, ModelWarning
from .core.base.immutable import _restore as _restore
from .core.estimation.calibrate import calibrate
from .core.estimation.calibration import Calibration
from .core.identification.fit_report import FitReport
from .core.identification.stabilization_chart import StabilizationChart
from .core.measurement.consistency import Consistency
from .core.measurement.frf import FRF
from .core.measurement.virtual_point import Channel, VirtualPoint
from .core.models.check import CheckReport
from .core.models.modal_model import ModalModel
from .core.models.mode_pairs import ModePairs
from .core.models.modes import AssemblyModes
from .core.models.rcm import RCMSet
from .core.models.state_space import StateSpaceModel
from .core.parts.fe_model import FEModel
from .core.paths.blocked_forces import blocked_forces
from .core.paths.contributions import Contributions
from .core.paths.source import Source
from .core.scheduling.scheduled_model import ScheduledModel
from .core.simulation.simulation import Stepper
from .core.simulation.time_response import SimulationState, TimeResponse
from .io import (
    Geometry,
    load,
    read_fe,
    read_frf,
    read_geometry,
    read_mat,
    read_modes,
    save,
    write_c,
    write_fmu,
    write_frf,
    write_mat,
    write_modes,
    write_wav,
)

__version__ = "0.3.0"

__all__ = [
    "FRF",
    "Assembly",
    "AssemblyModes",
    "Calibration",
    "Channel",
    "CheckReport",
    "Consistency",
    "Contributions",
    "CouplingError",
    "FEModel",
    "FileFormatError",
    "FitReport",
    "Geometry",
    "InputError",
    "LabelError",
    "ModalModel",
    "ModePairs",
    "ModelWarning",
    "RCMSet",
    "ScheduledModel",
    "SimulationState",
    "Source",
    "StabilizationChart",
    "StateSpaceModel",
    "Stepper",
    "Substructure",
    "TimeResponse",
    "VirtualPoint",
    "blocked_forces",
    "calibrate",
    "laws",
    "load",
    "read_fe",
    "read_frf",
    "read_geometry",
    "read_mat",
    "read_modes",
    "save",
    "write_c",
    "write_fmu",
    "write_frf",
    "write_mat",
    "write_modes",
    "write_wav",
]


_old_pickles.register(sys.modules[__name__])

if TYPE_CHECKING:  # A type checker that saw __getattr__ would accept any misspelt name.
    from . import examples as examples
    from . import plotting as plotting
else:

    def __getattr__(name: str) -> object:
        """``ds.plotting`` and ``ds.examples`` are imported on first use."""
        if name not in ("examples", "plotting"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return importlib.import_module(f".{name}", __name__)
