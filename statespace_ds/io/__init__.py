"""Reading and writing files, and handing models to other tools."""

from .frf_files import read_frf, write_frf
from .geometry import Geometry, read_geometry
from .matlab import read_mat, write_mat
from .mode_files import read_modes
from .storage import load, save

__all__ = [
    "Geometry",
    "load",
    "read_frf",
    "read_geometry",
    "read_mat",
    "read_modes",
    "save",
    "write_frf",
    "write_mat",
]
