"""From a model to its modes and their shapes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import scipy

from ...numerics.linalg.arrays import Array, Matrix
from ...numerics.linalg.modal_form import damping_ratios
from ...numerics.models.modes import Modes
from ...numerics.models.shapes import at_unit_modal_mass, lever, tidied, vibrating_modes
from ...numerics.models.system import System
from ..base.arguments import Band, as_band, as_choice
from ..base.display import band_text, counted, names
from ..base.errors import InputError, warn
from ..base.labels import collocated, is_rotation
from ..base.quantity import derivative_order, motion_rows
from .modes import AssemblyModes

if TYPE_CHECKING:
    from .modal_model import ModalModel
    from .state_space import StateSpaceModel

# Rounding parts repeated real poles, such as those of equal mounts, by less than this share.
_REAL = 1e-4


def modes(
    model: StateSpaceModel | ModalModel, *, band: Band | None = None, at: str = "outputs"
) -> AssemblyModes:
    """The modes that vibrate in the band, with their shapes at unit modal mass.

    Rigid-body and overdamped modes are not among them.

    Parameters
    ----------
    band : (low, high), optional
        In Hz. By default the model's own, or else all the modes.
    at : {"outputs", "inputs"}
        Where the shapes are given. By reciprocity, a roving hammer shows them at the inputs.

    Returns
    -------
    AssemblyModes

    Warns
    -----
    ModelWarning
        When no driving point shows a mode's modal mass, and of modes outside the model's band.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> modes = ds.StateSpaceModel.from_mck([[4]], [[1]], [[4e4]], dofs=["1Z+"]).modes()
    >>> modes.frequencies.round(2), modes.shapes.round(6), modes.outputs
    (array([15.92]), array([[0.5]]), ('1Z+',))
    """
    return modes_of(model, band=band, at=as_choice("at", at, ("outputs", "inputs")))


def modes_of(
    model: StateSpaceModel | ModalModel,
    poles: Array | None = None,
    *,
    band: Band | None = None,
    at: str = "outputs",
) -> AssemblyModes:
    """The modes in the band, by rising frequency.

    ``poles`` keeps only some: it is a mask or positions in ``model.poles``, or values from there.
    """
    every, outputs, inputs = _receptance_modes(model), model.outputs, model.inputs
    if at == "inputs":
        every, outputs, inputs = every.transposed(), inputs, outputs
    pairs, signs = collocated(outputs, inputs)
    # A discrete model's residues depend on how it was sampled, which it does not tell.
    usable = motion_rows(outputs)[pairs[:, 0]] & (getattr(model, "dt", None) is None)
    weights = _weights(every.shapes, outputs)
    shapes, known = at_unit_modal_mass(every, weights, pairs[usable], signs[usable])
    chosen = np.flatnonzero(in_band(every.poles, as_band(band) or model.band))
    if poles is not None:
        wanted = np.asarray(poles)
        wanted = wanted if wanted.dtype.kind in "fc" else model.poles[wanted]
        distances = np.abs(every.poles[:, None] - wanted[wanted.imag > 0])
        chosen = np.intersect1d(chosen, scipy.optimize.linear_sum_assignment(distances)[0])
    if model.band and (outside := int(np.sum(~in_band(every.poles[chosen], model.band)))):
        warn(
            f"The table has {counted(outside, 'mode')} outside the band of {band_text(model.band)}"
            ". There, a model's modes may only stand in for what it leaves out. Keep to the band."
        )
    return _result(every.poles[chosen], shapes[:, chosen], known[chosen], outputs)


def modes_through(
    system: System, to_outputs: Matrix, band: Band | None, outputs: Sequence[str]
) -> AssemblyModes:
    """The modes of a receptance whose channels are all driving points, mapped to other outputs."""
    every, ones = vibrating_modes(system), np.ones(len(system.D))
    every = every.take(in_band(every.poles, band))
    shapes, known = at_unit_modal_mass(every, ones, np.argwhere(np.diag(ones)), ones)
    return _result(every.poles, to_outputs @ shapes, known, outputs)


def in_band(poles: Array, band: Band | None) -> Array:
    """A mask of the poles that stand for a vibration in the band, one of each pair."""
    (low, high), hertz = band or (0, np.inf), np.abs(poles) / (2 * np.pi)
    return (poles.imag > _REAL * np.abs(poles)) & (hertz >= low) & (hertz <= high)


def _weights(shapes: Array, outputs: Sequence[str]) -> Array:
    """For each output, what makes it a length; zero for one that is no motion."""
    motions, rotations = motion_rows(outputs), np.array([is_rotation(x) for x in outputs])
    if not motions.any():
        raise InputError(
            f"A shape needs a motion, but the outputs are {names(outputs)}. Keep a DOF among them."
        )
    return np.where(rotations, lever(shapes, motions, rotations), motions)


def _result(poles: Array, shapes: Array, known: Array, outputs: Sequence[str]) -> AssemblyModes:
    """The result, from complex shapes of which those that are ``known`` have unit modal mass."""
    order = np.argsort(np.abs(poles), kind="stable")
    poles, shapes = poles[order], shapes[:, order]
    shapes, known = tidied(shapes, known[order], _weights(shapes, outputs))
    hertz = np.abs(poles) / (2 * np.pi)
    if not known.all():
        warn(
            f"The modal mass is unknown for {counted(int(np.sum(~known)), 'mode')}, at "
            f"{names([f'{x:.4g}' for x in hertz[~known]], 6)} Hz, so the largest motion of each is "
            "set to one. The frequencies, damping and MAC hold. Unit modal mass needs a "
            "continuous, reciprocal model with a DOF that moves, and is both output and input. "
            "Check the signs there too."
        )
    return AssemblyModes(
        frequencies=hertz,
        damping=damping_ratios(poles),
        shapes=shapes,
        outputs=outputs,
        unscaled=np.flatnonzero(~known),
    )


def _receptance_modes(model: StateSpaceModel | ModalModel) -> Modes:
    from .modal_model import ModalModel  # It binds modes().

    if isinstance(model, ModalModel):
        flip = model.poles.imag < 0
        parts = model.poles, model.shapes, model.participations.T
        poles, shapes, participations = (np.where(flip, x.conj(), x) for x in parts)
        return Modes(poles, shapes, participations.T).take(poles.imag > 0)
    poles, shapes, participations = vibrating_modes(model._decomposed)
    poles = poles if model.dt is None else np.log(poles) / model.dt
    orders = derivative_order("displacement", model.quantity) * motion_rows(model.outputs)
    return Modes(poles, shapes / poles ** orders[:, None], participations)
