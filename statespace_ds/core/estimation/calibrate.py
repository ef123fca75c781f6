"""The errors of a test's channels, as its fit has found them."""

from __future__ import annotations

import attrs
import numpy as np

from ...numerics.estimation.misfit import bending
from ...numerics.estimation.model.channels import GAIN
from ...numerics.estimation.posterior import FAR_OFF
from ...numerics.linalg.arrays import Array
from ..base.arguments import Band
from ..base.display import percent
from ..base.errors import warn
from ..base.labels import listing
from ..base.progress import progress
from ..base.quantity import motion_rows
from ..measurement.frf import FRF
from ..measurement.virtual_point import VirtualPoint
from .arrangement import Tolerances
from .calibration import Calibration
from .fitted_test import FittedTest, PreparedTest

# A point's channels that disagree by this share, beyond the noise, do not move as one body. A
# joint's stiffness is a small difference of large motions, so that can change it by a tenth.
_BENDING = 0.01

_USUAL = Tolerances()


def calibrate(
    frf: FRF,
    *points: VirtualPoint,
    band: Band | None = None,
    gain: float = _USUAL.gain,
    sensor_angle: float = _USUAL.sensor_angle,
    sensor_position: float = _USUAL.sensor_position,
    impact_angle: float = _USUAL.impact_angle,
    impact_position: float = _USUAL.impact_position,
    lag: float = _USUAL.lag,
) -> Calibration:
    """Find the errors of a test's sensors and impacts from the test itself.

    This is the fit of :meth:`Substructure.from_test`, which holds the errors beside a passive and
    reciprocal structure: each sensor's gain, direction and position, each impact's direction and
    position, and a lag. What the data cannot determine stays as stated.

    Parameters
    ----------
    frf : FRF
    points : VirtualPoint
        Outside them, a sensor at a DOF that was also hit gets a gain and a sign, and a lean
        towards the other axes of its node.
    band : (low, high), optional
        The lines to learn from, in Hz; all by default. All lines are corrected.
    gain : float
        The tolerance of a sensor's gain, as 0.01 for 1 %. Each tolerance is a standard deviation,
        and zero keeps that kind of error nominal.
    sensor_angle, impact_angle : float
        In degrees.
    sensor_position, impact_position : float
        In metres.
    lag : float
        In seconds.

    Returns
    -------
    Calibration
        The corrected FRFs, the points as they really were, and each change.

    Warns
    -----
    ModelWarning
        Of each wrong sign and each error five times its tolerance, by name, and of a point whose
        surroundings bend. If no passive structure explains the test, nothing is corrected.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> rig = ds.examples.mount_rig()
    >>> found = ds.calibrate(rig.steel_1, rig.point_1)
    >>> found.frf.transform(*found.points).outputs[:3]
    ('1X+', '1Y+', '1Z+')
    """
    tolerances = Tolerances(gain, sensor_angle, sensor_position, impact_angle, impact_position, lag)
    test = PreparedTest.of(frf, points, band, tolerances)
    with progress("Calibrating", None, "step") as advance:
        fitted = test.fitted(advance)
        if fitted.has_failed:
            warn(
                f"No passive and reciprocal structure explains the test: the best is "
                f"{percent(fitted.misfit.error)} from it. So nothing is corrected. Check that each "
                "force is where its sensor is, and the FRFs' quantity."
            )
            nominal = test.layout.channels.tolerances * 0
            return _calibration(frf, test, np.ones(len(nominal)), nominal, 0.0)
        fitted.fit.finish()
    return reported(frf, fitted)


def reported(frf: FRF, fitted: FittedTest) -> Calibration:
    """The calibration of a finished fit, after warning of its faults."""
    test, estimate = fitted.test, fitted.fit.estimate
    errors = fitted.fit.posterior.determined_errors()
    gains = fitted.gross_gains * np.exp(errors[:, GAIN])
    found = _calibration(frf, test, gains, errors, estimate.lag / test.unit)
    _warn_of_faults(found, test.tolerances, bool(found.points))
    if found.points:
        _warn_of_bending(found, test.lines.freq, bending(fitted.fit.point))
    return found


def _calibration(
    frf: FRF, test: PreparedTest, gains: Array, errors: Array, lag: float
) -> Calibration:
    layout, channels = test.layout, test.layout.channels
    offsets, directions = channels.placed(errors)
    turns = np.linalg.norm(directions - channels.directions, axis=1)
    checked = channels.points >= 0
    checked[: channels.n_sensors] |= channels.split(channels.nominal)[0] @ channels.shared != 0
    names = channels.split(np.array(layout.names))
    sensors, impacts = (x[own] for x, own in zip(names, channels.split(checked), strict=True))
    return Calibration(
        frf=corrected(frf, test, gains, errors, lag),
        points=layout.moved_points(errors),
        lag=lag,
        sensors=sensors,
        impacts=impacts,
        gains=gains[checked],
        tilts=np.degrees(2 * np.arcsin(turns / 2))[checked],
        shifts=(np.linalg.norm(offsets - channels.offsets, axis=1) * layout.lengths())[checked],
    )


def corrected(
    frf: FRF,
    test: PreparedTest,
    gains: Array,
    errors: Array,
    lag: float,
    impacts_lean: bool = False,
) -> FRF:
    """All the lines, without the gains, the lag, and the lean of sensors outside the points.

    An output that is no motion loses only what it shares with the others: the impacts' errors and
    the lag.
    """
    layout, channels = test.layout, test.layout.channels
    read = np.diag(gains)
    outside = channels.points < 0
    leaning = np.flatnonzero(outside if impacts_lean else channels.split(outside)[0])
    tilted = channels.rows(errors * (np.arange(5) != GAIN))
    read[np.ix_(leaning, leaning)] @= tilted[leaning] @ channels.nominal[leaning].T
    sides = []
    tested = motion_rows(frf.outputs), np.ones(len(frf.inputs), dtype=bool)
    for own, used in zip(channels.split(np.arange(len(channels))), tested, strict=True):
        own = own[layout.places[own] >= 0]
        side, signs = np.eye(len(used)), np.outer(layout.signs[own], layout.signs[own])
        places = np.flatnonzero(used)[layout.places[own]]
        side[np.ix_(places, places)] = np.linalg.inv(read[np.ix_(own, own)]) * signs
        sides.append(side)
    turn = np.exp((2j * np.pi * frf.freq + frf.decay) * lag)[:, None, None]
    with np.errstate(invalid="ignore"):
        data = sides[0] @ frf.data @ sides[1].T * turn
        variance = frf.variance
        if variance is not None:
            variance = sides[0] ** 2 @ variance @ sides[1].T ** 2 * np.abs(turn) ** 2
        return attrs.evolve(frf, data=data, variance=variance)


def _warn_of_faults(found: Calibration, tolerances: Tolerances, has_points: bool) -> None:
    is_sensor = np.arange(len(found.gains)) < len(found.sensors)
    names = [f"sensor {x!r}" for x in found.sensors] + [f"impact {x!r}" for x in found.impacts]
    angles = np.where(is_sensor, tolerances.sensor_angle, tolerances.impact_angle)
    positions = np.where(is_sensor, tolerances.sensor_position, tolerances.impact_position)
    sizes, faults = np.abs(found.gains), []
    if (wrong := found.gains < 0).any():
        faults.append(f"the wrong sign at {', '.join(np.array(names)[wrong])}")
    for at, name in enumerate(names):
        if abs(np.log(sizes[at])) > FAR_OFF * tolerances.gain:
            faults.append(f"a gain of {sizes[at]:.3g} at {name}")
        if found.tilts[at] > FAR_OFF * angles[at]:
            faults.append(f"a tilt of {found.tilts[at]:.3g} degrees at {name}")
        if found.shifts[at] > FAR_OFF * positions[at]:
            faults.append(f"a shift of {1e3 * found.shifts[at]:.3g} mm at {name}")
    if abs(found.lag) > FAR_OFF * tolerances.lag:
        kind = "lag" if found.lag > 0 else "lead"
        faults.append(f"a {kind} of the responses by {1e6 * abs(found.lag):.4g} microseconds")
    if faults:
        doubt = "" if has_points else " At a collocated DOF, the fault may be the impact's."
        if len(found.sensors) == 2 and sizes.max() > (1 + FAR_OFF * tolerances.gain) * sizes.min():
            doubt += " With two DOFs only their ratio is known: the other may read too low instead."
        warn(
            f"Calibration found and corrected {'; '.join(faults)}. Each is judged against the "
            f"other channels. Check their labels, sensitivities and places in your records.{doubt}"
        )


def _warn_of_bending(found: Calibration, freq: Array, shares: Array) -> None:
    if (bad := shares > _BENDING).any():
        reports = [point.consistency(found.frf.crop(freq[0], freq[-1])) for point in found.points]
        worst = [name for x in reports for name in (x.worst_sensor, x.worst_impact) if name]
        warn(
            f"The points' channels disagree by up to {100 * shares.max():.0f} % beyond the noise, "
            f"from {freq[bad][0]:.4g} to {freq[bad][-1]:.4g} Hz: the structure bends between them, "
            "or a channel is not what its label says. The points' DOFs are the mean of such "
            "bending, and a joint there is softer than a rigid one. Narrow the band, or look at "
            f"{listing(worst)}, which disagree most; point.consistency() shows them all."
        )
