"""Reading and writing files, and handing models to other tools."""

from .exchange.c_code import write_c
from .exchange.fmu import write_fmu
from .exchange.matlab import read_mat, write_mat
from .finite_elements.files import read_fe
from .frf.files import read_frf, write_frf
from .geometry.geometry import Geometry, read_geometry
from .modes.files import read_modes
from .modes.uff_writer import write_modes
from .storage.archive import load, save
from .wav import write_wav

__all__ = [
    "Geometry",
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
