"""Modal models from FRFs: found automatically, for given poles, or refined from a start."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...numerics.identification.above_band import tame
from ...numerics.identification.estimator import Estimator
from ...numerics.identification.fitting import constrained, finish, fit_from, search
from ...numerics.identification.flaws.delay import find_delay
from ...numerics.identification.flaws.drift import aligned
from ...numerics.identification.flaws.low_lines import sensor_drift
from ...numerics.identification.measurement import Measurement
from ...numerics.identification.plausibility import looks_conjugated
from ...numerics.linalg.arrays import Array
from ..base.arguments import Band, as_array, as_count, require_type
from ..base.errors import InputError
from ..base.memory import require_memory
from ..base.progress import progress
from ..measurement.unmeasured import filled, unmeasured
from . import fit_warnings as says
from .fit_layout import Layout
from .weighting import as_measurement, fitted_lines

if TYPE_CHECKING:
    from ..measurement.frf import FRF
    from ..models.modal_model import ModalModel

# A fit holds some twenty arrays as large as the FRFs, and five of its normal equations.
_BYTES_A_VALUE, _BYTES_A_MATRIX_ENTRY = 300.0, 40.0
# A stable model imitates a lead of more radians at the top only by wild transients.
_IMITABLE_LEAD = 1.0


def identify(
    cls: type[ModalModel],
    frf: FRF,
    *,
    band: Band | None = None,
    n_modes: int | None = None,
    weighting: str = "noise",
    reciprocal: bool = False,
    proportional: bool = False,
) -> ModalModel:
    """The modal model of some FRFs, with no poles to pick.

    Modes are added where the error looks like a resonance. After each addition LSFD gives their
    shapes, and ML-MM refines all of them together. Modes and residual terms that do not stand out
    from the noise and the test's flaws are left out. All poles are stable. Some may lie outside the
    band, if they help in it, and the response there is kept small. The damping that an exponential
    window added (:attr:`FRF.decay`) is taken out again.

    Parameters
    ----------
    frf : FRF
        Of any quantity, on any grid. A 0 Hz line is left out.
    band : (low, high), optional
        The lines to fit, in Hz. By default, all. Lowest lines that sensor drift rules are left
        out, and the model's band then starts above them.
    n_modes : int, optional
        Fit exactly this many modes, counting any outside the band. They fit the band as well as
        they can, whatever the response above it.
    weighting : {"noise", "uniform"}
        ``"noise"`` weights each FRF and line by its variance: the FRF's own, else the one that
        its coherence implies, else one estimated from the data. ``"uniform"`` is plain least
        squares on the FRF as given.
    reciprocal : bool
        One shape a mode, and symmetric residuals, on the DOFs that are both output and input.
    proportional : bool
        Real modes, so that the state-space model has C B = 0.

    Warns
    -----
    ModelWarning
        One, which lists all that looks wrong with the test: signs and gains, a lag or lead, double
        hits, drift, peaks too narrow for the lines, and what the model leaves unexplained.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> true = ds.ModalModel([-3 + 200j, -9 + 500j], [[1, 1], [1, -1]], [[-1e-3j], [-4e-4j]])
    >>> frf = true.frf(np.linspace(5, 120, 400), "accelerance")
    >>> ds.ModalModel.identify(frf).frequencies.round(2)
    array([31.83, 79.59])
    """
    count = None if n_modes is None else as_count("n_modes", n_modes)
    job = _Job.of(frf, band, weighting, reciprocal, proportional, count)
    flaws = [says.CONJUGATED] if looks_conjugated(job.measurement) else []
    flaws += says.of_unmeasured(frf, job.lines)
    low = sensor_drift(job.measurement.omega, job.measurement.data)
    if count is None and low.n_lines:
        band = (float(job.lines.freq[low.n_lines]), job.band[1])
        job = _Job.of(frf, band, weighting, reciprocal, proportional, count)
        above = attrs.evolve(job.measurement, grounded=low.grounded, sensor_drift=True)
        job = attrs.evolve(job, measurement=above)
    measurement = aligned(job.measurement) if count is None else job.measurement
    with _progress() as advance:
        state, finished = search(measurement, count, advance)
        delay = find_delay(state.measurement, state.noise, state.fit)
        if removed := count is None and delay < -_IMITABLE_LEAD:
            turn = np.exp((1j * measurement.omega + measurement.decay) * delay)
            measurement = attrs.evolve(measurement, data=measurement.data * turn)
            state, finished = search(measurement, count, advance)
        # The channels are judged before reciprocity averages them.
        flaws += says.of_channels(job.model(cls, state), job.lines, reciprocal)
        state = constrained(state, measurement, more=count is None)
        finish(state, move=True, strict=count is None)
        if count is None:
            tame(state, leads=delay < 0 and not removed)
    model = job.model(cls, state)
    if measurement.sensor_drift:
        flaws.append(says.sensor_drift(job.band[0], not model.lower_residual.any()))
    flaws += says.of_fit(state, job.layout, job.lines, delay, removed)
    if count is None:
        flaws += says.of_misfit(state, job.layout, job.lines, finished)
    says.warn_of(flaws)
    return model


def from_poles(
    cls: type[ModalModel],
    frf: FRF,
    poles: ArrayLike,
    *,
    band: Band | None = None,
    weighting: str = "noise",
    reciprocal: bool = False,
    proportional: bool = False,
) -> ModalModel:
    """LSFD: the model with these poles whose shapes, participations and residuals fit best.

    ``poles`` holds one of each conjugate pair, in rad/s, as from :meth:`StabilizationChart.pick`.
    Give a repeated pole twice. The options are those of :meth:`identify`.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> frf = ds.ModalModel([-3 + 200j], [[1.0], [0.5]], [[-1e-3j]]).frf(np.arange(5.0, 60))
    >>> ds.ModalModel.from_poles(frf, [-3 + 200j]).shapes.real.round(6).ravel()
    array([1. , 0.5])
    """
    values = np.atleast_1d(as_array("poles", poles, dtype=complex))
    if values.ndim != 1:
        raise InputError(f"poles has shape {values.shape}. Give a flat list, in rad/s.")
    if (wrong := (values.real >= 0) | (values.imag == 0)).any():
        raise InputError(
            f"poles holds {values[wrong][0]:.6g}, which is not a damped oscillation. Give each in "
            "rad/s, as 2 pi f (-damping + 1j sqrt(1 - damping**2)), with damping above zero."
        )
    cls(values, np.zeros((1, len(values))), np.zeros((len(values), 1)))  # refuses conjugate twins
    job = _Job.of(frf, band, weighting, reciprocal, proportional, len(values))
    upper = values.real + 1j * np.abs(values.imag)
    return job.fitted(cls, upper / job.layout.unit, None, move=False)


def refine(
    model: ModalModel,
    frf: FRF,
    *,
    band: Band | None = None,
    weighting: str = "noise",
    reciprocal: bool = False,
    proportional: bool = False,
) -> ModalModel:
    """ML-MM: a model with as many modes as this one, with every parameter adjusted to FRFs.

    The FRF must hold the model's outputs and inputs. ``band`` defaults to the model's, and the
    other options are those of :meth:`identify`. Unstable poles are mirrored first, and all stay
    stable.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> frf = ds.ModalModel([-3 + 200j], [[1.0]], [[-1e-3j]]).frf(np.arange(5.0, 60))
    >>> ds.ModalModel([-9 + 190j], [[1.0]], [[-1j]]).refine(frf).poles.round(4)
    array([-3.+200.j])
    """
    lines, band = fitted_lines(frf, model.band if band is None else band)
    lines = lines.select(model.outputs, model.inputs)
    job = attrs.evolve(
        _Job.of(lines, None, weighting, reciprocal, proportional, model.n_modes), band=band
    )
    references = job.layout.references(model.shapes, model.participations, proportional)
    references = np.where(model.poles.imag < 0, references.conj(), references)
    # A pole at the origin has no frequency to start from.
    poles = np.where(
        model.poles == 0, 0.1j * job.measurement.omega[0], model.poles / job.layout.unit
    )
    return job.fitted(type(model), poles, references, move=True)


def _measured_channels(frf: FRF) -> FRF:
    """Filled by reciprocity, and without the channels that hold nothing even so."""
    missing = np.asarray(unmeasured(frf := filled(frf)).all(axis=0))
    if missing.all() or not missing.any():
        return frf
    return frf.select(*(np.flatnonzero(~missing.all(axis=at)).tolist() for at in (1, 0)))


def _progress() -> Any:
    return progress("Fitting modes", None, " iterations")


@attrs.frozen(eq=False)
class _Job:
    """The checked arguments of a fit."""

    lines: FRF
    band: Band
    layout: Layout
    measurement: Measurement

    @classmethod
    def of(
        cls,
        frf: FRF,
        band: Any,
        weighting: str,
        reciprocal: Any,
        proportional: Any,
        count: int | None,
    ) -> _Job:
        for name, flag in (("reciprocal", reciprocal), ("proportional", proportional)):
            if not isinstance(flag, np.bool_):
                require_type(name, flag, bool, "Give True or False.")
        lines, band = fitted_lines(frf, band)
        lines = _measured_channels(lines)
        if len(lines.freq) < 2:
            raise InputError(
                f"The band holds only the line at {lines.freq[0]:g} Hz, and a fit needs at least "
                "two. Widen the band."
            )
        if not lines.data.any():
            raise InputError(
                "The FRFs are zero all over the band. Check the channels and the band."
            )
        unknowns = 2 * (count or 0) * (min(lines.data.shape[1:]) + 2)
        require_memory(
            f"A fit to {lines.data.size:,} FRF values" + (f" with {count} modes" if count else ""),
            _BYTES_A_VALUE * lines.data.size + _BYTES_A_MATRIX_ENTRY * unknowns**2,
            "Fit narrower bands, or select() fewer channels.",
        )
        layout = Layout.of(lines, reciprocal)
        measurement = layout.arranged(as_measurement(lines, weighting), proportional)
        if not measurement.counts.any():
            raise InputError(
                "The coherence is zero on every line, so nothing is left to fit. Check it, or "
                "make the FRF without it."
            )
        if (count or 0) > measurement.most_modes:
            raise InputError(
                f"{count} modes were asked for, but {len(lines.freq)} lines of these FRFs "
                f"determine at most {measurement.most_modes}. Ask for fewer, or widen the band."
            )
        return cls(lines, band, layout, measurement)

    def fitted(
        self, cls: type[ModalModel], poles: Array, participations: Array | None, *, move: bool
    ) -> ModalModel:
        """The model that starts from these poles of the structure."""
        with _progress() as advance:
            state = Estimator(self.measurement.symmetrized(), advance)
            apparent = -np.abs(poles.real) - self.measurement.decay + 1j * poles.imag
            fit_from(state, apparent, participations, move=move)
        return self.model(cls, state)

    def model(self, cls: type[ModalModel], state: Estimator) -> ModalModel:
        arrays = self.layout.model_arguments(state.fit, state.problem)
        return cls(**arrays, band=self.band, outputs=self.lines.outputs, inputs=self.lines.inputs)
