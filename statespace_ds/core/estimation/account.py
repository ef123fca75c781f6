"""What a tested part's repr and its warnings say of the fit."""

from __future__ import annotations

import numpy as np

from ...numerics.estimation.misfit import Misfit
from ...numerics.identification.search.split_modes import line_spacing
from ...numerics.linalg.arrays import Array
from ..base.display import counted, percent
from ..base.errors import warn
from ..base.labels import largest_of_kind, listing
from ..models.state_space import StateSpaceModel
from .arrangement import Arrangement

# A third of an octave that is off by this share, beyond the noise, gets a warning.
_POOR_THIRD = 0.2
# A DOF that moves by less than this share of the driven ones shows little but their crosstalk.
_FAINT = 0.05


def fit_account(model: StateSpaceModel, misfit: Misfit, freq: Array) -> list[str]:
    """The lines on the whole band and on its worst third of an octave, with a warning if poor."""
    hertz = model.frequencies[model.poles.imag > 0]
    modes = counted(int(np.sum((hertz >= freq[0]) & (hertz <= freq[-1]))), "mode")
    thirds, shares = misfit.by_thirds()
    worst = f"{percent(shares.max())} beyond noise"
    if shares.max() > 0:
        worst += f", {_span(freq[thirds[shares.argmax()]])}"
    warn_of_poor_thirds("The part's model", misfit, freq)
    return [
        f"fit: {modes} in the band, {percent(misfit.error)} from the FRFs, "
        f"{percent(misfit.beyond_noise(slice(None)))} beyond noise",
        f"worst third of an octave: {worst}",
    ]


def warn_of_poor_thirds(subject: str, misfit: Misfit, freq: Array) -> None:
    """Name the stretches of the band where a fit is poor."""
    thirds, shares = misfit.by_thirds()
    if (poor := np.flatnonzero(shares > _POOR_THIRD)).size:
        runs = np.split(poor, np.flatnonzero(np.diff(poor) > 1) + 1)
        spans = (_span(freq[thirds[run[0]].start : thirds[run[-1]].stop]) for run in runs)
        warn(
            f"{subject} is off by up to {percent(shares.max())} beyond the noise, "
            f"{' and '.join(spans)}. Compare it with the FRFs by frf.plot(part.model), and narrow "
            "the band to where it fits."
        )


def _span(freq: Array) -> str:
    return f"from {freq[0]:.4g} to {freq[-1]:.4g} Hz"


def warn_of_lost_peaks(poles: Array, misfit: Misfit, freq: Array) -> None:
    """Name those of the search's peaks, as poles in Hz, that the part neither has nor follows."""
    reaches = np.maximum(-poles.real, line_spacing(freq, poles))
    ends = np.searchsorted(freq, poles.imag + np.outer([-1, 1], reaches))
    if lost := [
        abs(x) for x, *own in zip(poles, *ends, strict=True) if misfit.stands_out(slice(*own))
    ]:
        warn(
            f"The peak(s) at {', '.join(f'{x:.4g}' for x in sorted(lost))} Hz are not in the part, "
            "since no passive and reciprocal mode fits them. Check that each force is where its "
            "sensor is. ModalModel.identify() fits them without that promise."
        )


def completion_account(layout: Arrangement, sizes: Array) -> list[str]:
    """The DOFs without a driving point, with a warning of those that the test hardly moves."""
    driven, labels = layout.driven, np.array(layout.labels)
    sizes = np.linalg.norm(layout.ports * sizes, axis=1)
    usual = largest_of_kind(layout.labels, sizes * driven)
    if (faint := ~driven & (sizes < _FAINT * usual)).any():
        warn(
            f"{listing(labels[faint].tolist())} have no driving point, and hardly move in this "
            "test. Their own modes are probably missing, so the FRFs between them are far too "
            "small. Do not join or load the part there, or else hit and sense it in those "
            "directions too."
        )
    return [f"completed: no driving point at {listing(labels[~driven].tolist())}"] * (
        not driven.all()
    )
