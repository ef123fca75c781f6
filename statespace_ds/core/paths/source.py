"""A source of vibration, known by its blocked forces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import scipy

from ...numerics.linalg.arrays import Array, lock, nonzero
from ...numerics.paths.filtering import Filter, Passband, long_enough
from ...numerics.paths.inversion import segment_length
from ...numerics.paths.record import Record
from ...numerics.paths.spectra import auto_power, in_pieces, name_of
from ..assembly.assembly import Assembly
from ..assembly.matching import At
from ..base.arguments import Band, as_array, as_band, require_shape, require_type
from ..base.display import band_text, counted, html_table, percent
from ..base.errors import InputError, warn
from ..base.immutable import Immutable
from ..base.labels import Selection, listing, locate, plain_labels
from ..base.memory import require_memory
from ..base.progress import progress
from ..base.quantity import as_quantity
from ..simulation.time_response import (
    RESAMPLING_WINDOW,
    TimeResponse,
    loaded_dofs,
    sampling_interval,
)
from . import transfer
from .contributions import Contributions

_HEADER = ("Hz", "condition number", "left-out sensor", "worst")
# Outputs are filtered this many at a time, which bounds the memory.
_BATCH = 24
# Ringing that wraps round a block by this share gets a warning.
_MOST_RINGING = 0.03
# A prediction may leave out this share of the forces' power.
_MOST_OUTSIDE = 0.1
# With this many samples a period, straight lines between them are within 1 % of a sine.
_SAMPLES_A_PERIOD = 20


def _values(values: Any) -> Array:
    return as_array("Each array of a source", values, finite=False)


@attrs.frozen(eq=False, repr=False)
class Source(Immutable):
    """The result of :func:`blocked_forces`. ``Source(forces)`` wraps forces from elsewhere.

    Attributes
    ----------
    forces : TimeResponse
        In N and N m, with labels such as ``force(1Z+)``. ``simulate`` takes it as its ``u``.
    band : (low, high) or None
        Where the forces hold, in Hz. They fade to nothing outside it.
    margins : (2, sample, force) array or None
        The forces just before the record and just after it, as far as they can be guessed. So the
        prediction of a machine that was already running does not start with a jolt.
    parts : tuple of str
        The names of the parts on the bench, by which the source is known in another assembly.
    sensors : tuple of str
    freq : (third,) array
        The centres of the thirds of an octave, in Hz.
    condition : (third,) array
        The median condition number of the FRFs, once they are weighed and balanced.
    errors : (third, sensor) array
        The relative RMS error of each sensor, as the others predict it. It is NaN if no sensor is
        to spare.
    """

    forces: TimeResponse
    band: Band | None = attrs.field(default=None, converter=as_band, kw_only=True)
    margins: Array | None = attrs.field(
        default=None, converter=attrs.converters.optional(_values), kw_only=True
    )
    parts: tuple[str, ...] = attrs.field(default=(), converter=plain_labels, kw_only=True)
    sensors: tuple[str, ...] = attrs.field(default=(), converter=plain_labels, kw_only=True)
    freq: Array = attrs.field(default=(), converter=_values, kw_only=True)
    condition: Array = attrs.field(default=(), converter=_values, kw_only=True)
    errors: Array = attrs.field(default=np.zeros((0, 0)), converter=_values, kw_only=True)

    def __attrs_post_init__(self) -> None:
        require_type("forces", self.forces, TimeResponse, "Use blocked_forces() to find them.")
        loaded_dofs("forces", self.forces)
        if self.margins is not None:
            shape = (2, self.margins.size // (2 * self.forces.y.shape[1]), self.forces.y.shape[1])
            require_shape("margins", self.margins, shape, "(2, sample, force)")
        require_shape("condition", self.condition, self.freq.shape, "(third,)")
        require_shape("errors", self.errors, (len(self.freq), len(self.sensors)), "(third, sensor)")

    def predict(
        self,
        system: transfer.System,
        outputs: Selection | None = None,
        *,
        quantity: str | None = None,
        at: At | None = None,
    ) -> TimeResponse:
        """The response of another assembly that holds this source.

        Parameters
        ----------
        system : Assembly, Substructure, StateSpaceModel, ModalModel or FRF
            An assembly with nonlinear joints is simulated from rest, at a step that is fine enough.
        outputs : labels, optional
            By default all; those inside the source mean nothing. An assembly also has the forces
            in its joints, such as ``force(body:1Z+)``.
        quantity : str, optional
            By default that of the record on the bench.
        at : list, optional
            The input for each force. It is needed only if the labels differ by more than the name
            of the source's part.

        Returns
        -------
        TimeResponse
            At the forces' times, and within the band that they share with the system. If the
            machine was running when the record began, the first decay time is only a guess.
        """
        inputs, kind = self._inputs(system, at), as_quantity(quantity or self.forces.quantity)
        if isinstance(system, Assembly) and system._plan.laws:
            return self._simulated(system, outputs, inputs, kind)
        y, labels = self._filtered(system, outputs, inputs, kind, by_path=False)
        return TimeResponse(self.forces.t, y, quantity=kind, outputs=labels)

    def contributions(
        self,
        system: transfer.System,
        output: str | int,
        *,
        quantity: str | None = None,
        at: At | None = None,
    ) -> Contributions:
        """What each force alone causes at one output of a linear system.

        The arguments are those of :meth:`predict`, and the signals add up to its result.

        Returns
        -------
        Contributions
            A :class:`TimeResponse` with one signal a path, whose plot ranks them.
        """
        if not isinstance(output, str | int | np.integer):
            raise TypeError(f"output is {output!r}. Give one label, such as 'pressure(ear)'.")
        inputs, kind = self._inputs(system, at), as_quantity(quantity or self.forces.quantity)
        y, (target,) = self._filtered(system, output, inputs, kind, by_path=True)
        bands = [band for band in (self.band, system.band) if band]
        return Contributions(
            self.forces.t,
            y,
            quantity=kind,
            outputs=loaded_dofs("forces", self.forces),
            target=target,
            band=(max(x[0] for x in bands), min(x[1] for x in bands)) if bands else None,
        )

    def _inputs(self, system: transfer.System, at: At | None) -> tuple[str, ...]:
        transfer.part_names(system)
        dofs = loaded_dofs("forces", self.forces)
        if at is None:
            return transfer.same_inputs(system, dofs, self.parts)
        if len(inputs := transfer.named_inputs(system, at)) != len(dofs):
            raise InputError(
                f"at names {listing(inputs)}, but the forces are at {listing(dofs)}. Give one "
                "input for each, in their order."
            )
        return inputs

    def _filtered(
        self,
        system: transfer.System,
        outputs: Selection | None,
        inputs: Sequence[str],
        quantity: str,
        by_path: bool,
    ) -> tuple[Array, tuple[str, ...]]:
        dt = sampling_interval("forces", self.forces)
        before, after = np.zeros((2, 0, len(inputs))) if self.margins is None else self.margins
        record = Record(self.forces.y, np.zeros(len(inputs)), before, after)
        if outputs is not None:
            outputs = [outputs] if isinstance(outputs, str | int | np.integer) else list(outputs)
        whole = transfer.linear_model(system, [x for x in outputs or () if isinstance(x, str)])
        labels = locate("outputs", whole.outputs, outputs)[2]
        model = transfer.chosen(whole, labels, inputs)
        faded = self.band and (self.band[0] / transfer.FADE, self.band[1] * transfer.FADE)
        band = transfer.passband(whole, dt, faded)
        if whole.band is not None:
            warn_of_outside("forces", record, band, dt, _MOST_OUTSIDE)
        count, width = len(record.values), len(inputs if by_path else labels)
        require_memory(
            f"A response of {count:,} samples and {width} outputs",
            8.0 * count * width,
            "Ask for fewer outputs.",
        )
        # The blocks do not depend on the outputs asked for, so the paths add up to rounding.
        probed = whole.select(system.outputs[:: -(-len(system.outputs) // _BATCH)], inputs)
        probe, ringing = long_enough(transfer.frfs_of(probed, quantity, dt), band, record)
        warn_of_ringing(ringing, probe.hop * dt)
        size, y = probe.size, np.empty((count, width))
        del probe
        with progress("Predicting", count * math.ceil(width / _BATCH), "sample") as advance:
            for batch in (slice(at, at + _BATCH) for at in range(0, width, _BATCH)):
                some = model if by_path else model.select(labels[batch])
                own = Filter.of(transfer.frfs_of(some, quantity, dt), band, size)
                if by_path:
                    for path in range(width)[batch]:
                        alone = own._replace(gains=own.gains[:, :, [path]])
                        alone.write(record.channel(path), y[:, path : path + 1], lambda count: None)
                    advance(count)
                else:
                    own.write(record, y[:, batch], advance)
        return lock(y), labels

    def _simulated(
        self, assembly: Assembly, outputs: Selection | None, inputs: Sequence[str], quantity: str
    ) -> TimeResponse:
        dt = sampling_interval("forces", self.forces)
        factor = math.ceil(_SAMPLES_A_PERIOD * min(self.band[1] * dt if self.band else 0.5, 0.5))
        forces = scipy.signal.resample_poly(self.forces.y, factor, 1, window=RESAMPLING_WINDOW)
        run = assembly.simulate(
            forces, dt / factor, inputs=inputs, outputs=outputs, quantity=quantity
        )
        y = scipy.signal.resample_poly(run.y, 1, factor, window=RESAMPLING_WINDOW)
        return TimeResponse(self.forces.t, y, quantity=quantity, outputs=run.outputs)

    @property
    def _typical_errors(self) -> Array:
        """In each third, that of the median sensor."""
        return np.median(self.errors, axis=1) if self.errors.size else np.zeros(0)

    @property
    def _rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = []
        for at, (hertz, typical) in enumerate(zip(self.freq, self._typical_errors, strict=True)):
            worst = self.errors[at].argmax()
            checks = percent(typical), f"{percent(self.errors[at, worst])} at {self.sensors[worst]}"
            if np.isnan(typical):
                checks = "not checked", ""
            rows.append((name_of(hertz), f"{self.condition[at]:.3g}", *checks))
        return rows

    @property
    def _title(self) -> str:
        found = f" from {counted(len(self.sensors), 'sensor')}" if self.sensors else ""
        size = f"{counted(len(self.forces.outputs), 'force')}{found}"
        return f"Source: {size}, {counted(len(self.forces.t), 'sample')}, {band_text(self.band)}"

    def __repr__(self) -> str:
        rows = [_HEADER, *self._rows] if self._rows else []
        table = (f"{a:>7} {b:>17} {c:>16}  {d}".rstrip() for a, b, c, d in rows)
        return "\n".join([f"<{self._title}>", *table])

    def _repr_html_(self) -> str:
        return html_table(self._title, self._rows, _HEADER)


def warn_of_outside(name: str, record: Record, band: Passband, dt: float, most: float) -> None:
    """Say so if more than the share ``most`` of a typical channel's power does not pass."""
    length = segment_length(len(record.values), band)
    powers = auto_power(in_pieces(record, length), length)
    inside = powers[band.lines(length)].sum(axis=0)
    share = float(np.median((powers.sum(axis=0) - inside) / nonzero(powers.sum(axis=0))))
    if share > most:
        warn(
            f"{share:.0%} of the power of the {name} lies outside the band of "
            f"{band.low / dt:.4g} to {band.high / dt:.4g} Hz, and is left out. To have it, make "
            "the parts' models for a wider band."
        )


def warn_of_ringing(share: float, seconds: float) -> None:
    """Say so if the longest blocks that fit were too short."""
    if share > _MOST_RINGING:
        warn(
            f"The result may be off by {percent(share)}, since it rings or drifts for longer than "
            f"the {seconds:.3g} s that a block has room for. Check that the system is damped, and "
            "give a free one a band that starts above 0 Hz. A lower sampling rate helps too."
        )
