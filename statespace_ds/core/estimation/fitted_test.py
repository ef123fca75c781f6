"""A test and its one fit: what ``calibrate`` and ``from_test`` share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import attrs
import numpy as np

from ...numerics.estimation.channels import GAIN
from ...numerics.estimation.faults import gross_gains
from ...numerics.estimation.fit import Fit
from ...numerics.estimation.lag import evident_lag
from ...numerics.estimation.misfit import Misfit, is_much_worse
from ...numerics.estimation.noise import Noise
from ...numerics.estimation.posterior import FAR_OFF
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
from ..identification.modal_fit import search_modes
from ..identification.weighting import as_measurement, fitted_lines
from ..measurement.frf import FRF
from ..measurement.virtual_point import VirtualPoint
from ..models.modal_model import ModalModel
from .arrangement import Arrangement, Tolerances

# With fewer lines, noise cannot be told from signal.
_FEWEST_LINES = 16
# Standard deviations by which a live channel's phase is steadier than that of noise.
_ABOVE_CHANCE = 4.0
# A fit holds some twenty arrays as large as the FRFs, and six as large as its normal equations.
_BYTES_A_VALUE, _BYTES_A_MATRIX_ENTRY = 300.0, 48.0


@attrs.frozen(eq=False)
class Test:
    """The lines that can be used, as ``lines`` and in the order of the ``layout``'s channels."""

    lines: FRF
    layout: Arrangement
    tolerances: Tolerances

    @classmethod
    def of(
        cls, frf: FRF, points: Sequence[VirtualPoint], band: Band | None, tolerances: Tolerances
    ) -> Test:
        for point in points:
            require_type("Each point", point, VirtualPoint, "Unpack a list as in *points.")
        lines = fitted_lines(frf, band)[0]
        if len(lines.freq) < _FEWEST_LINES:
            raise InputError(
                f"The band holds {len(lines.freq)} line(s), and {_FEWEST_LINES} are needed to tell "
                "noise from signal. Widen the band."
            )
        if not (motions := motion_rows(lines.outputs)).all():
            raise InputError(
                f"{listing(np.array(lines.outputs)[~motions].tolist())} are forces, and only "
                "motions can be used here. Leave them out with select()."
            )
        if lines.coherence is not None and not lines.coherence.any():
            raise InputError(
                "The coherence is zero on every line, so nothing is left to fit. Check it, or "
                "make the FRF without it."
            )
        test = cls(lines, Arrangement.of(lines, points, tolerances.checked()), tolerances)
        _require_signals(test.arranged, test.layout)
        # Conjugated FRFs would pass for a wrong sign.
        if looks_conjugated(test.measurement):
            raise InputError(
                "The FRFs look conjugated: their phase rises through each resonance, which no "
                "stable model can follow. They may use the opposite Fourier convention. Make the "
                "FRF from data.conj()."
            )
        if count := sensor_drift(test.measurement.omega, test.measurement.data).n_lines:
            warn(
                f"Sensor drift rules the lines below {lines.freq[count]:.4g} Hz, so they are left "
                "out. Start the band there."
            )
            return attrs.evolve(test, lines=lines.crop(lines.freq[count], np.inf))
        return test

    @cached_property
    def arranged(self) -> FRF:
        return self.layout.arranged(self.lines)

    @cached_property
    def measurement(self) -> Measurement:
        return aligned(as_measurement(self.arranged, "noise"))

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
        """Find the poles and the gross faults, and run the fit from there."""
        layout, tolerances, s = self.layout, self.tolerances, self.s
        searched = search_modes(self.arranged)
        poles, channels = searched.poles / self.unit, layout.channels
        size = (len(poles) + 2 * int(channels.shared.sum()) + 2) * (channels.n_coordinates + 4)
        require_memory(
            f"A passive fit of {len(poles):,} modes at {channels.n_coordinates} DOFs",
            _BYTES_A_VALUE * self.arranged.data.size + _BYTES_A_MATRIX_ENTRY * size**2,
            "Narrow the band, or select() fewer channels.",
        )
        free_modes = searched.frf(self.lines.freq, decay=self.lines.decay).data.transpose(1, 2, 0)
        noise = Noise.of(self.measurement)
        reach = FAR_OFF * tolerances.lag * self.unit
        lag = evident_lag(s, noise, poles, reach) if reach else 0.0
        gains = np.ones(len(channels))
        if tolerances.gain:
            # Without labels, nothing says that a force is where a sensor is.
            named = self.lines.outputs != numbered(len(self.lines.outputs))
            gains = gross_gains(s, noise, channels, layout.groups, lag, signs=named)
        # The gross gains are rough, and the fit mends them.
        own = channels.tolerances.copy()
        own[np.abs(gains) != 1, GAIN] = 1.0
        factors, weights = (np.outer(*channels.split(x))[..., None] for x in (gains, layout.weights))
        fit = Fit(s, noise.rescaled(1 / factors, weights), attrs.evolve(channels, tolerances=own), poles, searched=True, lag=lag, advance=advance)
        fit.run(may_lag=reach > 0)
        rival = Misfit.of(free_modes - noise.data, noise).error
        return FittedTest(self, fit, gains, searched, rival)


@attrs.frozen(eq=False)
class FittedTest:
    """``gross_gains`` were taken out of the fit's data. ``searched`` has the modes that it started
    from, which need not be passive, and ``searched_error`` their error."""

    test: Test
    fit: Fit
    gross_gains: Array
    searched: ModalModel
    searched_error: float

    @property
    def misfit(self) -> Misfit:
        return Misfit.of(self.fit.point.error, self.fit.point.problem.noise)

    @property
    def has_failed(self) -> bool:
        """Whether no passive, reciprocal structure explains the test, whatever its errors."""
        return not len(self.fit.estimate.structure) or is_much_worse(
            self.misfit.error, self.searched_error
        )


def _require_signals(lines: FRF, layout: Arrangement) -> None:
    # The phase of a signal changes little from line to line, and that of noise at random.
    phases = lines.data / nonzero(np.abs(lines.data))
    steadiness = np.abs(np.mean(phases[1:] * phases[:-1].conj(), axis=0))
    live = steadiness > min(_ABOVE_CHANCE / np.sqrt(len(phases)), 0.5)
    is_dead = ~np.append(live.any(axis=1), live.any(axis=0))
    if dead := [name for name, own in zip(layout.names, is_dead, strict=True) if own]:
        raise InputError(
            f"The channel(s) {listing(dead)} hold only zeros or noise. Leave them out with "
            "select(), or give them weight=0 in their virtual point."
        )
    unseen = ~(layout.ports @ layout.channels.nominal.T).any(axis=1)
    if missing := [label for label, own in zip(layout.labels, unseen, strict=True) if own]:
        raise InputError(
            f"{listing(missing)} were neither hit nor sensed: their coherence is zero throughout. "
            "Leave them out with select()."
        )
