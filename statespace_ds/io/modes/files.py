"""``read_modes``. The code for the formats is imported on first use."""

from collections.abc import Iterable, Mapping

import attrs
from numpy.typing import ArrayLike

from ...core.base.arguments import Band, as_band, as_choice
from ...core.base.errors import InputError
from ...core.base.labels import Selection
from ...core.base.quantity import as_quantity
from ...core.models.modal_model import ModalModel
from ...core.parts.nodes import as_items
from ..files import PathLike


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
    from .models import Request
    from .reader import read_files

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
    model = read_files(path, request)
    return model if band is None else attrs.evolve(model, band=band)
