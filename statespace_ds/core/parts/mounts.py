"""A mount from its table of dynamic stiffness."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import Array
from ...numerics.models.response import response
from ...numerics.models.system import parallel
from ...numerics.parts.relaxation import passive_element
from ..base.arguments import as_array, as_frequencies
from ..base.display import percent
from ..base.errors import InputError, warn
from ..base.labels import as_labels, collocated

if TYPE_CHECKING:
    from ..measurement.frf import FRF
    from ..models.state_space import StateSpaceModel

# A row that is missed by more than this is beyond the scatter of a test machine.
_MISSED_ROW = 0.05
# The loss sets the height of a resonance, though it is a small part of the stiffness. So its mean
# may be off by only this share, or by this angle in radians, which is the rounding of a table.
_MISSED_LOSS, _LEAST_LOSS = 0.2, 3e-3
# A loss factor down to minus this is the rounding of a computed table.
_ROUNDING = 1e-12
# A structure's receptance rises to its first resonance, and by more than noise of this factor.
_LEVEL = 1.05


def from_stiffness(
    cls: type[StateSpaceModel],
    freq: ArrayLike,
    stiffness: ArrayLike,
    *,
    loss_factor: ArrayLike | None = None,
    loss_angle: ArrayLike | None = None,
    dofs: str | Iterable[str] | None = None,
) -> StateSpaceModel:
    """A passive element for ``joint=``, such as a rubber mount, from its dynamic stiffness.

    Parameters
    ----------
    freq : (row,) array
        In Hz, in any order and at any spacing. A row at 0 Hz holds the static stiffness.
    stiffness : (row,) or (row, column) array
        Complex, with the loss as a positive imaginary part, in N/m or N m/rad. One column serves
        every DOF of a joint; several serve its DOFs in their order.
    loss_factor : float or array, optional
        With it, ``stiffness`` is the real part of ``stiffness * (1 + 1j * loss_factor)``.
    loss_angle : float or array, optional
        In degrees. With it, ``stiffness`` is the magnitude.
    dofs : sequence of str, optional
        For each column a DOF of the joint, or a direction such as ``"Z"``, which serves every node.

    Returns
    -------
    StateSpaceModel
        The stretch per force. Its band is that of the rows.

    Warns
    -----
    ModelWarning
        When the nearest passive element misses a row by over 5 %, or the mean loss by over 20 %.

    Examples
    --------
    >>> import numpy as np, statespace_ds as ds
    >>> freq = np.geomspace(1, 1000, 10)
    >>> rubber = ds.StateSpaceModel.from_stiffness(freq, 2e5 * freq**0.064, loss_factor=0.1)
    >>> stiffness = 1 / rubber.frf([30]).data.item()
    >>> round(stiffness.real, -4), round(stiffness.imag / stiffness.real, 2), rubber.is_passive
    (250000.0, 0.1, True)
    """
    hertz, table = _as_table(freq, stiffness, loss_factor, loss_angle)
    labels, elements = as_labels("dofs", dofs, table.shape[1]), []
    for label, column, place in zip(labels, table.T, np.eye(len(labels)), strict=True):
        element = passive_element(2 * np.pi * hertz, column)
        compliance = response(element, 2j * np.pi * hertz)[:, 0, 0]
        name = f"column {label!r}" if len(labels) > 1 else "the table"
        if not compliance.all():
            raise InputError(f"No passive element comes near {name}. Check the stiffness's sign.")
        _warn_of_misfit(name, hertz, column, 1 / compliance)
        elements.append(element.mapped(place[:, None], place[None]))
    band = hertz[0], hertz[-1]
    return cls._from_system(parallel(*elements), band=band, outputs=labels, inputs=labels)


def _as_table(
    freq: ArrayLike, stiffness: ArrayLike, factor: ArrayLike | None, angle: ArrayLike | None
) -> tuple[Array, Array]:
    """The rising frequencies, and the complex stiffness as ``(row, column)``."""
    hertz = np.atleast_1d(as_array("freq", freq))
    if hertz.ndim != 1 or len(hertz) < 2:
        raise InputError(
            f"freq has shape {hertz.shape}. Give a list of two or more rows in Hz. For one "
            "frequency alone, join the parts with stiffness= and damping=."
        )
    lines, first, counts = np.unique(hertz, return_index=True, return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"freq has repeated rows at {lines[counts.argmax()]:g} Hz. Average them, or keep those "
            "of one amplitude, preload and temperature."
        )
    table = _as_columns("stiffness", stiffness, len(hertz), complex)
    if factor is not None or angle is not None:
        if table.imag.any() or (factor is not None and angle is not None):
            raise InputError(
                "The loss is given twice. Give one of a complex stiffness, loss_factor and "
                "loss_angle."
            )
        name, given = ("loss_angle", angle) if factor is None else ("loss_factor", factor)
        loss = _as_columns(name, given, len(hertz), float)
        if loss.shape[1] not in (1, table.shape[1]):
            raise InputError(
                f"{name} has {loss.shape[1]} columns, and stiffness {table.shape[1]}. Give it one "
                "for all, or one for each."
            )
        # Nothing is lost at rest, whatever one number says for all the rows.
        loss = loss * (hertz > 0)[:, None]
        table = table * (np.exp(1j * np.radians(loss)) if factor is None else 1 + 1j * loss)
    lines, table = as_frequencies(lines), table[first]
    # Only above a resonance can the real part be negative.
    limp = (table == 0) | ((table.real < 0) & (lines == lines[0])[:, None])
    if limp.any():
        raise InputError(
            f"stiffness is {table[limp][0].real:g} at {lines[limp.any(axis=1)][0]:g} Hz. Give a "
            "force per stretch that is above zero, and leave a free direction out of the joint."
        )
    if (active := table.imag < -_ROUNDING * np.abs(table)).any():
        raise InputError(
            f"The loss is negative in {active.any(axis=1).sum()} of {len(lines)} rows, first at "
            f"{lines[active.any(axis=1)][0]:g} Hz, so the mount would feed in energy. If it is in "
            "all, pass stiffness.conj(), or check that this is no compliance. Set noise to zero."
        )
    return lines, table


def _as_columns(name: str, value: object, n_rows: int, dtype: type) -> Array:
    array = as_array(name, value, dtype=dtype)
    if array.ndim > 2 or array.shape[:1] not in ((), (n_rows,)) or not array.size:
        raise InputError(
            f"{name} has shape {array.shape}, but freq has {n_rows} rows. Give one value a row, or "
            "an array of (row, column) with a column for each DOF."
        )
    return array.reshape(n_rows, -1) if array.ndim else np.full((n_rows, 1), array)


def _warn_of_misfit(name: str, hertz: Array, table: Array, fitted: Array) -> None:
    errors = np.abs(fitted / table - 1)
    given, found = (float(np.abs(np.angle(each)).mean()) for each in (table, fitted))
    if errors.max() > _MISSED_ROW or abs(found - given) > max(_MISSED_LOSS * given, _LEAST_LOSS):
        warn(
            f"No causal, passive element was found that follows {name}. The nearest is off by "
            f"{percent(errors.max())} at {hertz[errors.argmax()]:.4g} Hz, its worst line, and has "
            f"a mean loss factor of {np.tan(found):.2g} for the table's {np.tan(given):.2g}. A "
            "loss factor of 0.1 goes with a stiffness that rises 16 % a decade. Check that row, "
            "or give only the rows around the frequencies that matter."
        )


def mount_advice(lines: FRF) -> str:
    """What to say of a test that shows no mass at any driving point; empty for any other."""
    pairs, signs = collocated(lines.outputs, lines.inputs)
    if lines.data.shape[1:] == (1, 1) and not len(pairs):
        pairs, signs = np.zeros((1, 2), dtype=int), np.ones(1)
    driving = lines.to("displacement").data[:, pairs[:, 0], pairs[:, 1]] * signs
    if len(driving) < 2 or not driving.size or not np.all(driving.real > 0):
        return ""
    growth = np.abs(driving[-1] / driving[0])
    # A mass behind a reversed sensor falls faster than a damper, and a stiffness leads in phase.
    is_compliance = (growth < _LEVEL) & (growth > lines.freq[0] / lines.freq[-1])
    is_stiffness = (growth * _LEVEL > 1) & np.all(driving.imag > 0, axis=0)
    if not np.all(is_compliance | is_stiffness):
        return ""
    return (
        "The FRFs show a spring with losses and no mass, as a mount's table does, but a part needs "
        "mass. For a mount, pass StateSpaceModel.from_stiffness(freq, stiffness) as joint=."
    )
