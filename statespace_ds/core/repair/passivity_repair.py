"""The passive model nearest to a given one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...numerics.estimation.misfit import is_much_worse
from ...numerics.linalg.arrays import Array
from ...numerics.models.frequency_grids import resolving_lines
from ...numerics.models.system import System
from ...numerics.repair.passivity.modewise import positive_modes
from ...numerics.repair.passivity.repair import passive_system
from ..base.arguments import Band, as_band, as_choice, require_type
from ..base.collocation import CollocatedFirst
from ..base.display import percent
from ..base.errors import LOGGER, InputError, warn
from ..base.labels import collocated, listing
from ..base.memory import require_memory
from ..base.progress import progress
from ..base.quantity import motion_rows
from ..identification.weighting import fit_weights
from ..measurement.frf import FRF
from ..models.band import stated_band, working_band
from .change_report import change_between, misfit_to, report
from .newton import obeys_newton

if TYPE_CHECKING:
    from ..models.state_space import StateSpaceModel


# Changes that noise does not explain: of the whole model, and of any one driving point.
_LARGE_CHANGE, _LARGE_LOCAL_CHANGE = 0.05, 0.5
# Lines that resolve a model's peaks, from which the fit picks its own.
_FINE_LINES = 4000
# A peak with a damping ratio below the first is sampled as if it had the second.
_UNDAMPED, _NARROWEST_PEAK = 1e-5, 1e-3
_REMEDY = (
    "No repair can mend a wrong sensor sign, conjugated FRFs or a force that is not where its "
    "sensor is: check those, with calibrate(), and the model's fit."
)


def enforce_passivity(
    model: StateSpaceModel,
    *,
    frf: FRF | None = None,
    band: Band | None = None,
    method: str = "fit",
) -> StateSpaceModel:
    """The nearest model in the band that is passive, reciprocal, stable and has C B = 0.

    Couplings of such models are stable with no repair; decoupling does not keep passivity.
    Outputs and inputs that are not collocated are kept and refitted. A free part gets slow, damped
    rigid-body modes. Without ``frf``, a passive model that obeys Newton's law comes back as it is.

    The change in the band goes to the ``statespace_ds`` logger at level INFO. Above 5 %, or 50 %
    at one driving point, it also raises a :class:`ModelWarning`.

    Parameters
    ----------
    frf : FRF, optional
        Measured FRFs with all the model's outputs and inputs. They are fitted, weighted by their
        noise, and the model only supplies the starting poles.
    band : (low, high), optional
        Where to be accurate, in Hz. By default the model's band.
    method : str
        ``"fit"``, or ``"modewise"`` for comparison: the mode-by-mode adjustment of Liljerehn and
        Abrahamsson, which keeps the poles and promises none of the four properties.

    Returns
    -------
    StateSpaceModel
        With no more resonances of the structure than before. If it would be over twice as far from
        ``frf`` as this model, and 5 % farther, this model is returned instead, with a warning.

    Examples
    --------
    A sensor that lags in phase makes an oscillator active:

    >>> import statespace_ds as ds
    >>> model = ds.StateSpaceModel([[0, 1], [-1e4, -4]], [[0], [1]], [[1, -1e-5]], band=(5, 50))
    >>> model.is_passive
    False
    >>> repaired = model.enforce_passivity()
    >>> repaired.is_passive, repaired.is_stable
    (True, True)
    """
    model._require_continuous("enforce_passivity()")
    method = as_choice("method", method, ("fit", "modewise"))
    band = as_band(band)
    require_collocated(model)
    order = CollocatedFirst.of(model.outputs, model.inputs)
    if frf is not None:
        require_type("frf", frf, FRF, "Pass the measured FRFs, as read_frf() gives them.")
        if method != "fit":
            raise InputError(f"method {method!r} fits no data. Leave out frf, or the method.")
        frf = _measured_lines(model, frf, band)
    elif model.is_passive and obeys_newton(model):
        LOGGER.info("enforce_passivity: the model is passive already, and is unchanged.")
        return model
    valid = stated_band(model, band) if frf is None else frf.band
    band = working_band(model, valid)
    if method == "fit":
        system = _fitted(model, order, frf, band)
    else:
        displacement = model.to("displacement")._decomposed
        system = positive_modes(displacement.mapped(order.left, order.right), order.n_collocated)
    system = system.mapped(order.left.T, order.right.T)
    result = model._with_system(system, quantity="displacement", band=valid)
    if not _is_taken(model, result, frf, band):
        return model
    if model.quantity == "acceleration":
        result = result.enforce_newton()  # "modewise" breaks the law, which accelerations need
    return result.to(model.quantity)


def require_collocated(model: StateSpaceModel) -> tuple[Array, Array]:
    """The collocated pairs and their signs, of which there must be one at least."""
    pairs, signs = collocated(model.outputs, model.inputs)
    if not len(pairs):
        raise InputError(
            "Passivity applies to DOFs that are both output and input, but the outputs "
            f"{listing(model.outputs)} share no DOF with the inputs {listing(model.inputs)}. "
            "Give a force and the response along it the same label, with rename() or transform()."
        )
    return pairs, signs


def _measured_lines(model: StateSpaceModel, frf: FRF, band: Band | None) -> FRF:
    low, high = band or model.band or frf.band
    lines = frf.select(model.outputs, model.inputs).crop(low, high)
    positive = lines.freq[lines.freq > 0]
    if len(positive) < 3:
        raise InputError(
            f"frf has {len(positive)} line(s) above 0 Hz from {low:g} to {high:g} Hz, too few to "
            "fit. Widen the band, or leave out frf."
        )
    return lines.crop(positive[0], high)


def _fitted(model: StateSpaceModel, order: CollocatedFirst, frf: FRF | None, band: Band) -> System:
    poles, variance = model.poles, None
    modes = int(np.sum((poles.imag > 0) & (np.abs(poles) < 4 * np.pi * band[1])))
    require_memory(
        f"A passive fit of {modes:,} modes at {order.n_collocated} collocated DOFs",
        6 * 8.0 * (modes * (order.n_collocated + 4)) ** 2,
        "Make the model smaller first, with reduce() or a narrower band.",
    )
    if frf is None:
        undamped = np.abs(poles.real) < _UNDAMPED * poles.imag
        widths = np.where(undamped, _NARROWEST_PEAK * poles.imag, np.abs(poles.real))
        lines, _ = resolving_lines(*band, (1j * poles.imag - widths) / (2 * np.pi), _FINE_LINES)
        source = model.frf(_clear_of_undamped_peaks(lines, poles), "displacement")
    else:
        source = frf.to("displacement")
        with np.errstate(divide="ignore"):
            variance = order.reordered(fit_weights(source) ** -2.0)
    data = order.reordered(source.data) * order.signs
    forces = ~motion_rows(model.outputs)[order.rows]
    with progress("Fitting a passive model", None, "step") as advance:
        omega = 2 * np.pi * source.freq
        return passive_system(
            omega, data, variance, poles, order.n_collocated, forces, advance, source.decay
        )


def _clear_of_undamped_peaks(lines: Array, poles: Array) -> Array:
    """Without the lines where even the least damping that keeps a mode stable would show."""
    peaks = poles.imag[np.abs(poles.real) < _UNDAMPED * poles.imag, None] / (2 * np.pi)
    return lines[~np.any(np.abs(lines - peaks) < 0.4 * _NARROWEST_PEAK * peaks, axis=0)]


def _is_taken(model: StateSpaceModel, result: StateSpaceModel, frf: FRF | None, band: Band) -> bool:
    """Report the change. With data, the fit to it counts, and a much worse one is refused."""
    change = change_between(model, result, band)
    growth, driving, text = change.overall, change.driving_points, ""
    if frf is not None:
        new, old = misfit_to(frf, result), misfit_to(frf, model)
        text = f"It is {percent(new.overall)} from the FRFs, and was {percent(old.overall)}. "
        if is_much_worse(new.overall, old.overall):
            warn(
                f"enforce_passivity() returns the model unchanged, and not passive: a passive one "
                f"is {percent(new.overall)} from the FRFs, and this one {percent(old.overall)}. "
                f"{_REMEDY} Or call stabilize() on the assembly."
            )
            return False
        growth = np.sqrt(max(new.overall**2 - old.overall**2, 0))
        driving = new.driving_points - old.driving_points
    worst = model.outputs[collocated(model.outputs, model.inputs)[0][driving.argmax(), 0]]
    text += f"The driving point {worst!r} is off most, by {percent(driving.max())}. {_REMEDY}"
    large = growth > _LARGE_CHANGE or driving.max() > _LARGE_LOCAL_CHANGE
    report("enforce_passivity()", change, text, bool(large))
    return True
