"""Reading and writing files, and handing models to other tools."""

from .frf_reader import read_frf
from .geometry import Geometry, read_geometry
from .matlab import read_mat, write_mat
from .mode_reader import read_modes
from .storage import load, save
from .uff_writer import write_frf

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
