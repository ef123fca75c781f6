"""A test and its one fit: what ``calibrate`` and ``from_test`` share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from ...numerics.estimation.fit import Fit
from ...numerics.estimation.misfit import Misfit
from ...numerics.estimation.model.channels import GAIN
from ...numerics.estimation.noise import Noise
from ...numerics.estimation.posterior import FAR_OFF
from ...numerics.estimation.start.faults import gross_gains
from ...numerics.estimation.start.lag import evident_lag
from ...numerics.estimation.start.many_channels import with_mixtures
from ...numerics.identification.fitting import rough_modes
from ...numerics.identification.flaws.drift import aligned
from ...numerics.identification.flaws.low_lines import sensor_drift
from ...numerics.identification.measurement import Measurement
from ...numerics.identification.plausibility import looks_conjugated
from ...numerics.linalg.arrays import Array, nonzero
from ..base.arguments import Band, require_type
from ..base.errors import InputError, warn
from ..base.labels import listing, numbered
from ..base.memory import require_memory
from ..base.quantity import motion_rows
from ..identification.weighting import as_measurement, fitted_lines
from ..measurement.frf import FRF
from ..measurement.virtual_point import VirtualPoint
from ..parts.mounts import mount_advice
from .arrangement import Arrangement, Tolerances

# With fewer lines, noise cannot be told from signal.
_FEWEST_LINES = 16
# Standard deviations by which a live channel's phase is steadier than that of noise.
_ABOVE_CHANCE = 4.0
# A gain that was far off is known to this share before the fit.
_ROUGH_GAIN = 0.3
# Modes beyond those that the search finds and those of the residuals.
_SPARE_MODES = 4
# From this many on, a step takes seconds.
_MANY_PARAMETERS = 2500
# A fit holds some twenty arrays as large as the FRFs, and six as large as its normal equations.
_BYTES_A_VALUE, _BYTES_A_MATRIX_ENTRY = 300.0, 48.0


@attrs.frozen(eq=False)
class PreparedTest:
    """The motions' usable lines: as given, and as a ``measurement`` by the layout's channels."""

    lines: FRF
    layout: Arrangement
    tolerances: Tolerances
    measurement: Measurement
    with_drift: FRF | None = None  # all the lines, if drift rules some

    @classmethod
    def of(
        cls, frf: FRF, points: Sequence[VirtualPoint], band: Band | None, tolerances: Tolerances
    ) -> PreparedTest:
        for point in points:
            require_type("Each point", point, VirtualPoint, "Unpack a list as in *points.")
        lines = fitted_lines(frf, band)[0]
        advice = mount_advice(lines)
        if len(lines.freq) < _FEWEST_LINES:
            raise InputError(
                f"The band holds {len(lines.freq)} line(s), and {_FEWEST_LINES} are needed to tell "
                f"noise from signal. {advice or 'Widen the band.'}"
            )
        if advice:
            warn(advice)
        if not (motions := motion_rows(lines.outputs)).any():
            raise InputError(
                f"None of the outputs {listing(lines.outputs)} is a motion, and a structure is "
                "fitted to its motions. Add those FRFs, or use ModalModel.identify()."
            )
        lines = lines if motions.all() else lines.select(np.flatnonzero(motions).tolist())
        if lines.coherence is not None and not lines.coherence.any():
            raise InputError(
                "The coherence is zero on every line, so nothing is left to fit. Check it, or "
                "make the FRF without it."
            )
        layout = Arrangement.of(lines, points, tolerances.checked())
        _require_signals(arranged := layout.arranged(lines), layout)
        measurement = as_measurement(arranged, "noise")
        # Conjugated FRFs would pass for a wrong sign.
        if looks_conjugated(measurement):
            raise InputError(
                "The FRFs look conjugated: their phase rises through each resonance, which no "
                "stable model can follow. They may use the opposite Fourier convention. Make the "
                "FRF from data.conj()."
            )
        with_drift = None
        if count := sensor_drift(measurement.omega, measurement.data).n_lines:
            warn(
                f"Sensor drift rules the lines below {lines.freq[count]:.4g} Hz, so they are left "
                "out. Start the band there."
            )
            with_drift, lines = lines, lines.crop(lines.freq[count], np.inf)
            measurement = as_measurement(layout.arranged(lines), "noise")
        return cls(lines, layout, tolerances, aligned(measurement), with_drift)

    @property
    def unit(self) -> float:
        """Of the fit's frequencies, in rad/s."""
        return float(2 * np.pi * self.lines.freq[-1])

    @property
    def s(self) -> Array:
        """Where the receptances were sampled: an exponential window moves them off the axis."""
        return 1j * self.measurement.omega + self.measurement.decay

    @property
    def is_collocated(self) -> bool:
        return bool(self.layout.channels.shared.any())

    def fitted(self, advance: Callable[[int], object]) -> FittedTest:
        """Find the poles, and run the fit from there."""
        poles, error = rough_modes(self.measurement, advance)
        noise, test = Noise.of(self.measurement), self
        rival = Misfit.of(error, noise)
        # A residual has a mode for each DOF that is both hit and sensed, below and above the band.
        count = len(poles) + 2 * int(self.layout.channels.shared.sum()) + _SPARE_MODES
        if count * self.layout.channels.n_coordinates > _MANY_PARAMETERS:
            fewer = with_mixtures(self.layout.channels, Noise.of(self.measurement, error), count)
            if fewer.kept.min() < 0:
                test = PreparedTest(
                    self.lines, self.layout.mixed(fewer), self.tolerances, fewer.measurement
                )
                noise = Noise.of(test.measurement)
        size = test.layout.channels.n_coordinates
        require_memory(
            f"A passive fit of {len(poles):,} modes at {size} DOFs",
            _BYTES_A_VALUE * error.size + _BYTES_A_MATRIX_ENTRY * (count * (size + 4)) ** 2,
            "Narrow the band, or select() fewer channels.",
        )
        return FittedTest(test, *test._fit(noise, poles, advance), poles, rival)

    def _fit(
        self, noise: Noise, poles: Array, advance: Callable[[int], object]
    ) -> tuple[Fit, Array]:
        """The fit, and the gross gains that were first taken out of its data."""
        layout, tolerances, channels, s = self.layout, self.tolerances, self.layout.channels, self.s
        reach = FAR_OFF * tolerances.lag * self.unit
        lag = evident_lag(s, noise, poles, reach) if reach else 0.0
        gains = np.ones(len(channels))
        if tolerances.gain:
            # Without labels, nothing says that a force is where a sensor is.
            named = self.lines.outputs != numbered(len(self.lines.outputs))
            gains = gross_gains(s, noise, channels, layout.groups, poles, lag, signs=named)
        own = channels.tolerances.copy()
        own[np.abs(gains) != 1, GAIN] = _ROUGH_GAIN
        factors, weights = (
            np.outer(*channels.split(x))[..., None] for x in (gains, layout.weights)
        )
        fit = Fit(
            s,
            noise.rescaled(1 / factors, weights),
            attrs.evolve(channels, tolerances=own),
            poles,
            searched=True,
            lag=lag,
            advance=advance,
        )
        fit.run(may_lag=reach > 0)
        return fit, gains


@attrs.frozen(eq=False)
class FittedTest:
    """``gross_gains`` were taken out of the fit's data. It started from ``poles``, whose free
    modes, which need not be passive, have the misfit ``searched``."""

    test: PreparedTest
    fit: Fit
    gross_gains: Array
    poles: Array
    searched: Misfit

    @property
    def misfit(self) -> Misfit:
        return Misfit.of(self.fit.point.error, self.fit.point.problem.noise)

    @property
    def has_failed(self) -> bool:
        """Whether no passive, reciprocal structure explains the test, whatever its errors."""
        return not len(self.fit.estimate.structure) or self.misfit.is_far_behind(self.searched)


def live_entries(data: Array) -> Array:
    """A mask of the FRFs that hold more than noise."""
    # The phase of a signal changes little from line to line, and that of noise at random.
    phases = data / nonzero(np.abs(data))
    steadiness = np.abs(np.mean(phases[1:] * phases[:-1].conj(), axis=0))
    return np.asarray(steadiness > min(_ABOVE_CHANCE / np.sqrt(len(phases)), 0.5))


def require_live(names: Sequence[str], is_live: Any) -> None:
    """Refuse the channels that are not."""
    if dead := [name for name, own in zip(names, is_live, strict=True) if not own]:
        raise InputError(
            f"The channel(s) {listing(dead)} hold only zeros or noise. Leave them out with "
            "select(), or give them weight=0 in their virtual point."
        )


def _require_signals(lines: FRF, layout: Arrangement) -> None:
    live = live_entries(lines.data)
    require_live(layout.names, np.append(np.any(live, axis=1), np.any(live, axis=0)))
    unseen = ~np.logical_or(*layout.seen)
    if missing := [label for label, own in zip(layout.labels, unseen, strict=True) if own]:
        raise InputError(
            f"{listing(missing)} were neither hit nor sensed: their coherence is zero throughout. "
            "Leave them out with select()."
        )
