"""From a modal model to a state-space model.

Dias, Martarelli and Chiariotti, arXiv 2403.03182, equations 1 to 17, on real states.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...numerics.models.compensation import Rcms, add_rcms, add_residues, fitted_rcm, pole_of
from ...numerics.models.system import System
from ..base.arguments import Band
from ..base.display import percent
from ..repair.change_report import LARGE_CHANGE, Reference, report
from .band import angular_band, stated_band, working_band
from .rcm import PAPER_UPPER_RATIO, as_placement, placement_advice

if TYPE_CHECKING:
    from .modal_model import ModalModel
    from .state_space import StateSpaceModel

# Lower RCMs are off by 2 x damping x their frequency / the band's bottom: 2e-5 at this ratio.
_LOWER_RATIO = 1e-4
# Missing a residual by this much is reported even where the modes in the band hide it, since
# coupling can bring it out. Undamped RCMs reach it at about three times the band's edge.
_LARGE_MISS = 0.1


def to_ss(
    model: ModalModel,
    *,
    band: Band | None = None,
    lower_frequency: float | None = None,
    lower_damping: float | None = None,
    upper_frequency: float | None = None,
    upper_damping: float | None = None,
) -> StateSpaceModel:
    """The real displacement state-space model, with compensation modes for the residuals.

    It keeps the modal model's C B; :meth:`~StateSpaceModel.enforce_newton` removes that.

    Parameters
    ----------
    band : (low, high), optional
        Where the compensation modes must be accurate, in Hz. By default the model's band.
    lower_frequency, lower_damping : float, optional
        Of the modes for the lower residual: by default 1e-4 times the band's bottom, and 0.1.
    upper_frequency, upper_damping : float, optional
        Either one selects the paper's modes for the upper residual (the other is then 30 times
        the band's top, or 0.1). By default, fitted modes at 5 and 7.5 times the band's top.

    Returns
    -------
    StateSpaceModel
        With the same labels, and two states for each mode.

    Warns
    -----
    ModelWarning
        When modes that you placed miss their residual by over 10 % anywhere in the band, or change
        any third of an octave of it by over 1 %.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> modal = ds.ModalModel([-2 + 100j], [[1]], [[-0.005j]], upper_residual=[[1e-6]])
    >>> modal.to_ss().n_states, modal.to_ss(upper_frequency=5000).n_states
    (6, 4)
    """
    from .state_space import StateSpaceModel

    low, high = working_band(model, band)
    system = System.from_modes(model.poles, model.shapes, model.participations)
    lower, upper = model.lower_residual, model.upper_residual
    placed = as_placement("lower_", lower_frequency, lower_damping, _LOWER_RATIO * low)
    sets = [Rcms("lower", lower, placed)]
    if upper_frequency is None and upper_damping is None:
        fitted = fitted_rcm(upper, np.zeros(upper.shape), angular_band(model, band))
        system = add_residues(add_rcms(system, *sets), fitted)
    else:
        placed = as_placement("upper_", upper_frequency, upper_damping, PAPER_UPPER_RATIO * high)
        sets.append(Rcms("upper", upper, placed))
        system = add_rcms(system, *sets)
    # A band chosen from the poles is kept once there are added poles, which would mislead later.
    known = band is not None or model.band is not None or lower.any() or upper.any()
    result = StateSpaceModel._from_system(
        system,
        band=stated_band(model, band) if known else None,
        outputs=model.outputs,
        inputs=model.inputs,
    )
    options = lower_frequency, lower_damping, upper_frequency, upper_damping
    if any(option is not None for option in options):
        _report_misses(result, (low, high), [rcms for rcms in sets if rcms.matrix.any()])
    return result


def _report_misses(model: StateSpaceModel, band: Band, sets: list[Rcms]) -> None:
    """Judge the RCMs in a model by what they add to the modal model's FRFs."""
    if not sets:
        return
    peaks = np.concatenate([pole_of(*rcms.placement) for rcms in sets])
    realised = Reference.of(model, band, peaks)
    s = 1j * realised.lines
    misses = [rcms.miss(s) * s[:, None, None] ** 2 for rcms in sets]
    reference = realised._replace(data=realised.data - np.sum(misses, axis=0))
    change = reference.change(np.sum(misses, axis=0))
    remedies = []
    for rcms, miss in zip(sets, misses, strict=True):
        share = np.abs(rcms.relative_miss(s)).max(initial=0)
        # Of a large change, at least one set has its part.
        to_blame = reference.change(miss).local > LARGE_CHANGE / len(sets)
        if share > _LARGE_MISS or (to_blame and change.local > LARGE_CHANGE):
            remedies.append(
                f"The modes at {rcms.placement.frequency / (2 * np.pi):g} Hz act in or near the "
                f"band, and miss the {rcms.kind} residual by up to {percent(share)}. "
                f"{placement_advice(rcms)}"
            )
    report("to_ss()", change, " ".join(remedies), large=bool(remedies))
