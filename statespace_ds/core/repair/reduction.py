"""Smaller models."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ...numerics.repair.reduction.reducer import TooFewStates, reduce_system
from ..base.arguments import Band, as_band, as_count, as_positive
from ..base.display import percent
from ..base.errors import InputError
from ..base.labels import collocated
from ..base.memory import require_memory
from ..base.quantity import motion_rows
from ..models.band import angular_band, stated_band
from .change_report import change_between, report
from .newton import in_quantity_of, obeys_newton

if TYPE_CHECKING:
    from ..models.state_space import StateSpaceModel

# Whoever asks for an order expects some error. Beyond these, over the whole band or in a third of
# an octave, modes that matter are missing.
_LARGE_ERROR, _LARGE_LOCAL_ERROR = 0.1, 0.3


def reduce(
    model: StateSpaceModel,
    *,
    tol: float | None = None,
    n_states: int | None = None,
    band: Band | None = None,
) -> StateSpaceModel:
    """A model with fewer states and nearly the same FRFs over the band.

    States that cancel, such as those that a decoupling leaves behind, go first; with no ``tol`` or
    ``n_states``, that is all. Then the weakest modes go, and the others and the compensation
    modes take up what they contributed. A stable model stays stable, and C B stays zero.
    Passivity is not kept.

    Parameters
    ----------
    tol : float, optional
        The largest balanced error, of receptance, mobility and accelerance alike. No third of an
        octave is off by more than ten times that.
    n_states : int, optional
        Instead of ``tol``: the most states that the result may have.
    band : (low, high), optional
        In Hz. By default the model's own.

    Returns
    -------
    StateSpaceModel
        Of the same quantity, with the same labels. The model itself if no state can go.

    Warns
    -----
    ModelWarning
        When ``n_states`` leaves an error above 10 %, or above 30 % in any third of an octave.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> modal = ds.ModalModel([-1 + 50j, -1 + 90j], [[1, 1e-6]], [[-0.01j], [-0.01j]])
    >>> modal.to_ss().reduce(tol=1e-3).n_states
    2
    """
    model._require_continuous("reduce()")
    if tol is not None and n_states is not None:
        raise InputError(f"Both tol={tol!r} and n_states={n_states!r} are given. Choose one.")
    tolerance = None if tol is None else as_positive("tol", tol)
    if tolerance is not None and tolerance >= 1:
        raise InputError(f"tol is {tol!r}. Give a ratio below 1, such as 0.01 for 1 %.")
    if n_states is not None and as_count("n_states", n_states, least=1) >= model.n_states:
        return model
    require_memory(
        f"Reducing {model.n_states:,} states",
        6 * 8.0 * model.n_states**2,
        "Reduce the parts before coupling them.",
    )
    source = model.to("displacement")
    system = source._decomposed.modal
    cb = system.C @ system.B
    cb[motion_rows(source.outputs)] *= not obeys_newton(source)
    pairs = collocated(model.outputs, model.inputs)[0]
    try:
        reduced, error = reduce_system(
            system, angular_band(source, band), pairs, cb, tolerance, n_states
        )
    except TooFewStates as lack:
        raise InputError(
            f"n_states is {n_states}, but the rigid-body and other repeated modes alone need "
            f"{lack.least}. Allow more states."
        ) from None
    if error == math.inf:
        raise InputError(f"No model of {n_states} states keeps C B as it is. Allow more states.")
    # A band chosen from the poles limits the result only if something was fitted on it.
    known = (as_band(band) or source.band) if error is None else stated_band(source, band)
    smaller = source._with_system(reduced, band=known)
    result = in_quantity_of(model, smaller)
    if result.n_states >= model.n_states:
        return model
    if error is not None:
        change = change_between(source, smaller)
        large = n_states is not None and (error > _LARGE_ERROR or change.local > _LARGE_LOCAL_ERROR)
        step = f"reduce() kept {result.n_states} states, with an error of {percent(error)}. That"
        report(step, change, "Allow more states, or give a narrower band.", large)
    return result
