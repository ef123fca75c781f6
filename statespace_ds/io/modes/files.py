"""``read_modes``, which hands each file to the reader for its kind."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...core.base.arguments import Band, as_band, as_choice, as_count
from ...core.base.errors import FileFormatError, InputError, warn
from ...core.base.labels import Selection
from ...core.base.quantity import as_quantity
from ...core.models.modal_model import ModalModel
from ...core.parts.damping import as_modal_damping
from ...core.parts.nodes import as_items
from ...core.parts.rigid_modes import SOFTEST_SUSPENSION
from ...numerics.linalg.arrays import Array
from ..files import PathLike, find_files, naming
from ..finite_elements import ansys
from ..finite_elements.unit_systems import as_unit_system
from ..formats import uff
from .mode import Mode, Nodes, nodes_named
from .models import Request, model_of_modes, model_of_table
from .op2_modes import read_op2, word_type
from .rst_modes import read_rst
from .uff_modes import modes_of

# Eigensolvers leave rigid-body modes below any suspension, or else within some times the most
# negative frequency. They count as rigid if they are this far below the next mode.
_EITHER_SIGN, _CLEAR_GAP = 10, 0.03
# A negative frequency shows a free body, whose six lowest modes may be off by up to this, in Hz.
_PER_BODY, _WORST_RIGID = 6, 1.0


def read_modes(
    path: PathLike | Iterable[PathLike],
    *,
    outputs: Selection | None = None,
    inputs: Selection | None = None,
    band: Band | None = None,
    scaling: str | None = None,
    quantity: str | None = None,
    variables: Mapping[str, str] | None = None,
    keep: Selection | None = None,
    units: str | None = None,
    damping: ArrayLike | None = None,
    rigid_modes: int | None = None,
) -> ModalModel:
    """Read modes from UFF (dataset 55 or 2414), Nastran OP2, Ansys RST, or a MAT or NPZ table.

    Unless a table gives participations, the structure is taken as reciprocal, and each mode is
    scaled by its modal mass or modal A. Where the file has neither, a ``ModelWarning`` says that
    the FRFs are right only if the shapes have unit modal mass.

    Parameters
    ----------
    path : str, path or a list of them
        A file. UFF may also be several files, or a folder.
    outputs, inputs : sequence of str, optional
        The DOFs to keep; all by default. In finite-element results, a node's name such as ``"7"``
        stands for all its DOFs, and only the chosen nodes are held in memory.
    band : (low, high), optional
        Where the model is valid, in Hz.
    scaling : {"unit_modal_mass", "unit_modal_a"}, optional
        How the shapes are scaled, in the file's own units. It overrides the file.
    quantity : str, optional
        Of the FRFs that the residues of complex modes describe; displacement by default. The
        result is always a receptance.
    variables : dict, optional
        A table's own names, such as ``{"shapes": "V", "poles": "s"}``.
    keep : sequence of str, optional
        Both the outputs and the inputs.
    units : str, optional
        Of an OP2, RST or UFF file, as for :func:`read_fe`. It overrides the file. An OP2 file
        states none, so without this, SI is assumed with a warning.
    damping : float or sequence of float, optional
        For the normal modes of those files, in place of their own: one ratio, or one for each
        elastic mode from the lowest up. The last holds for the rest.
    rigid_modes : int, optional
        How many of their lowest modes are rigid. By default, those that are nearly at 0 Hz.

    Returns
    -------
    ModalModel
        A receptance in SI units, with the rigid-body modes in its lower residual.

    Examples
    --------
    >>> import numpy as np, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/modes.npz", fn=[50.0], zeta=[0.02], phi=[[1.0]], modal_mass=[2.0])
    ...     model = read_modes(f"{folder}/modes.npz")
    >>> model.frequencies.round(6), model.damping.round(6)
    (array([50.]), array([0.02]))
    """
    if keep is not None:
        if outputs is not None or inputs is not None:
            raise InputError("keep= is both the outputs and the inputs. Give it, or those two.")
        outputs = inputs = as_items(keep)
    # Each is looked through more than once, which an iterator would not survive.
    outputs, inputs = (None if side is None else as_items(side) for side in (outputs, inputs))
    if scaling is not None:
        scaling = as_choice("scaling", scaling, ("unit_modal_mass", "unit_modal_a"))
    quantity = None if quantity is None else as_quantity(quantity)
    band = as_band(band)
    request = Request(outputs, inputs, scaling, quantity, variables, units, damping, rigid_modes)
    model = _model(path, request)
    return model if band is None else attrs.evolve(model, band=band)


def _model(path: Any, request: Request) -> ModalModel:
    """The model of UFF files, of one OP2 or RST file, or of one table."""
    files = find_files(path, lambda own: list(filter(uff.is_uff, own)), "UFF files")
    file, nodes = files[0], nodes_named(request.outputs, request.inputs)
    is_settled = request.damping is not None or request.rigid_modes is not None
    if all(map(uff.is_uff, files)):
        modes = _uff_modes(files, nodes, request.units)
    elif len(files) > 1:
        raise FileFormatError(f"{file}: only UFF files can be read together. Read one by one.")
    elif word_type(file) or ansys.kind_of(file):
        modes = _binary_modes(file, nodes, request.units)
    elif is_settled or request.units is not None:
        raise InputError(
            f"{file} is not one OP2 or RST file, nor UFF. Leave out units=, damping= and "
            "rigid_modes=, which are for those."
        )
    else:
        with naming(file):
            return model_of_table(file, request)
    if all(mode.pole is None for mode in modes):
        modes = _settled(modes, request)
    elif is_settled:
        raise InputError(f"{file} has complex modes. Leave out damping= and rigid_modes=.")
    with naming(file):
        return model_of_modes(modes, request)


def _binary_modes(file: Path, nodes: Nodes, units: Any) -> list[Mode]:
    read, stated = (read_op2, None) if word_type(file) else (read_rst, ansys.stated_units(file))
    modes = read(file, nodes, as_unit_system((stated or "SI") if units is None else units))
    if units is None and stated is None:
        warn(
            f"{file} states no units, so SI is assumed. The size of the FRFs depends on that. "
            "Pass units='SI' to confirm it, or the model's own, such as units='mm-t-s'."
        )
    return modes


def _uff_modes(files: Sequence[Path], nodes: Nodes, units: Any) -> list[Mode]:
    datasets = [dataset for file in files for dataset in uff.read_datasets(file)]
    if units is not None:
        system = as_unit_system(units)
        if system.time != 1:
            raise InputError(f"units is {units!r}, but UFF counts time in seconds. Correct it.")
        own = uff.Units(1 / system.length, system.length / system.inertia)
        datasets = [dataset._replace(units=own) for dataset in datasets]
    if not (modes := modes_of(datasets, nodes)):
        raise FileFormatError(
            f"{files[0]} holds no modes, only {uff.counted(map(uff.kind_of, datasets))}. Export "
            "normal or complex modes as dataset 55 or 2414, with 3 or 6 motions a node."
        )
    return modes


def _settled(modes: list[Mode], request: Request) -> list[Mode]:
    """The modes with exact zeros for the rigid ones, and with the user's damping."""
    hertz = np.array([mode.frequency for mode in modes])
    count = _n_rigid(hertz) if request.rigid_modes is None else request.rigid_modes
    if as_count("rigid_modes", count) > len(hertz):
        raise InputError(f"rigid_modes is {count}, of {len(hertz)} modes. A free body has 6.")
    hertz[np.argsort(np.abs(hertz))[:count]] = 0
    if hertz.min() < 0:
        raise FileFormatError(
            f"{modes[hertz.argmin()].source} has a mode at {hertz.min():g} Hz, which is unstable "
            "unless it is rigid. Pass rigid_modes= with their number, which is 6 for a free body."
        )
    modes = [mode._replace(frequency=own) for mode, own in zip(modes, hertz, strict=True)]
    if request.damping is None:
        return modes
    ratios = as_modal_damping(request.damping, None, None).ratio_of_each(hertz)
    return [
        mode._replace(viscous=own, hysteretic=0) for mode, own in zip(modes, ratios, strict=True)
    ]


def _n_rigid(hertz: Array) -> int:
    """The most modes that rounding explains, and that are clearly below the rest."""
    # With no mode above them, the softest suspension is the only measure.
    sizes = np.append(np.sort(np.abs(hertz)), SOFTEST_SUSPENSION / _CLEAR_GAP)
    counts = 1 + np.flatnonzero(sizes[:-1] <= _CLEAR_GAP * sizes[1:])
    explained = sizes[counts - 1] <= max(SOFTEST_SUSPENSION, -_EITHER_SIGN * hertz.min())
    count = int(counts[explained].max(initial=0))
    is_free = _PER_BODY in counts and sizes[_PER_BODY - 1] <= _WORST_RIGID and hertz.min() < 0
    return _PER_BODY if is_free and not count else count
