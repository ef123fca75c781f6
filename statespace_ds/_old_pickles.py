"""The module paths that pickles of earlier versions hold, and where their names are found now."""

import sys
from types import ModuleType
from typing import Any

from .numerics.linalg.decomposition import Basis
from .numerics.linalg.modal_form import Spectrum
from .numerics.models.system import StateMatrix

# Public names, and methods as Class.method.
_OLD_PATHS = {
    "core.assembly": "Assembly Substructure",
    "core.check": "CheckReport StateSpaceModel.check",
    "core.consistency": "Consistency VirtualPoint.consistency",
    "core.conversion": "StateSpaceModel.to StateSpaceModel.coupling_form",
    "core.errors": "InputError LabelError CouplingError FileFormatError ModelWarning",
    "core.fit_report": "FitReport ModalModel.fit_report ModalModel.mac",
    "core.frf": "FRF",
    "core.identification": "ModalModel.refine",
    "core.measurement.calibrating": "calibrate",
    "core.measurement.calibration": "Calibration",
    "core.modal_model": "ModalModel",
    "core.newton": "StateSpaceModel.enforce_newton",
    "core.passivity_repair": "StateSpaceModel.enforce_passivity",
    "core.rcm": "RCMSet",
    "core.realization": "ModalModel.to_ss",
    "core.reduction": "StateSpaceModel.reduce",
    "core.simulation": (
        "Stepper StateSpaceModel.discretize StateSpaceModel.simulate StateSpaceModel.stepper"
    ),
    "core.stabilization": "StateSpaceModel.stabilize",
    "core.stabilization_chart": "StabilizationChart",
    "core.state_space": "StateSpaceModel",
    "core.time_response": "SimulationState TimeResponse",
    "core.virtual_point": "Channel VirtualPoint",
    "io.frf_files": "read_frf write_frf",
    "io.geometry": "Geometry read_geometry",
    "io.matlab": "read_mat write_mat",
    "io.mode_files": "read_modes",
    "io.storage": "load save",
}


def register(package: ModuleType) -> None:
    """Make each old path importable. One that is a folder now gets the names as attributes."""

    def offer(path: str, name: str, value: Any) -> None:
        path = f"{package.__name__}.{path}"
        vars(sys.modules.setdefault(path, ModuleType(path))).setdefault(name, value)

    for path, names in _OLD_PATHS.items():
        for name in names.split():
            owner, _, member = name.rpartition(".")
            offer(path, member, getattr(getattr(package, owner) if owner else package, member))
    offer("core.assembly", "_Joinable", package.Assembly)
    offer("core.immutable", "_construct", lambda cls, arguments: cls(**arguments))
    offer("numerics.decomposition", "Basis", Basis)
    offer("numerics.spectrum", "Spectrum", Spectrum)
    offer("numerics.system", "StateMatrix", StateMatrix)
