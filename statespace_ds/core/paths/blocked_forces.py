"""A source's blocked forces, from a record of it running in any assembly."""

from __future__ import annotations

import numpy as np

from ...numerics.linalg.arrays import Array, lock, nonzero
from ...numerics.paths.filtering import Gains, Passband, long_enough
from ...numerics.paths.inversion import Inversion, segment_length, used_lines
from ...numerics.paths.record import Record
from ...numerics.paths.spectra import centre_of, third_of
from ..assembly.matching import At
from ..base.arguments import require_type
from ..base.display import counted, percent
from ..base.errors import InputError, warn
from ..base.labels import (
    force_label,
    is_motion,
    is_pressure,
    largest_of_kind,
    listing,
    locate,
    parse_dof,
    same_kind,
)
from ..base.memory import require_memory
from ..base.progress import progress
from ..simulation.time_response import TimeResponse, sampling_interval
from . import transfer
from .source import Source, warn_of_outside, warn_of_ringing

# With fewer lines in the band, a segment of the record says nothing of its noise.
_FEWEST_LINES = 4
# A sensor that the others predict this badly is off by about 3 dB.
_POOR = 0.3
# The source is just quiet in a third of an octave that holds less than this share of the power.
_FAINT = 0.01
# That does not hold where the noise drowns forces of this share of their usual power, so that a
# sensor is predicted this badly.
_STRONG, _DROWNED = 0.1, 0.5
# A record commonly reaches beyond the band. With this share of its power there, it mostly does.
_MOSTLY_OUTSIDE = 0.5
# A force that the sensors see this much less than another of its unit is rounding to them.
_UNSEEN = 1e-10


def blocked_forces(system: transfer.System, response: TimeResponse, *, at: At) -> Source:
    """The forces at a source's joint that explain a record of it running, found in situ.

    They are what the source would put on a joint that could not move. So they belong to the source
    alone, and predict any other assembly that holds it. Each sensor is weighed by its noise, forces
    are balanced against moments, and the record itself sets the regularisation on each line.

    Parameters
    ----------
    system : Assembly, Substructure, StateSpaceModel, ModalModel or FRF
        The source together with its bench, at rest. FRFs are interpolated between their lines.
    response : TimeResponse
        At some of the system's outputs, in any quantity and at even times. The sensors must be at
        the joint or beyond it, and should be about twice as many as the forces.
    at : label or list
        The system's inputs at the joint: on the source's side, if the joint is elastic. A node's
        name stands for all its DOFs.

    Returns
    -------
    Source
        With the forces in the system's band. Its repr says how well they are determined.

    Warns
    -----
    ModelWarning
        Of the stretches and the sensors that the other sensors predict over 30 % off, when no
        sensor is to spare for that check, and when most of the record lies outside the band.

    Examples
    --------
    >>> import numpy as np, statespace_ds as ds
    >>> M, C, K, dofs = ds.examples.beam(0.3, n_elements=4, clamped=True)
    >>> bench = ds.StateSpaceModel.from_mck(M, 10 * C, K, dofs=dofs)
    >>> force = ds.examples.sweep((50, 400), 1e-4)
    >>> run = bench.simulate(force, 1e-4, inputs="5Z+", outputs=["2Z+", "3Z+", "4Z+"])
    >>> source = ds.blocked_forces(bench, run, at="5Z+")
    >>> source.forces.outputs, bool(np.std(source.forces.y[:, 0] - force) < 0.01)
    (('force(5Z+)',), True)
    """
    parts = transfer.part_names(system)
    remedy = "Wrap a record as TimeResponse(t, y, quantity=..., outputs=...)."
    require_type("response", response, TimeResponse, remedy)
    dt, sensors = sampling_interval("response", response), response.outputs
    inputs, count = transfer.named_inputs(system, at), len(response.t)
    whole = transfer.linear_model(system, sensors)
    locate("system's outputs", whole.outputs, sensors)
    _require_sensors(response, inputs)
    model = transfer.chosen(whole, sensors, inputs)
    band, frfs_at = transfer.passband(model, dt), transfer.frfs_of(model, response.quantity, dt)
    _require_length(count, band, dt)
    _require_seen(frfs_at, band, inputs)
    require_memory(
        f"{len(inputs)} forces of {count:,} samples",
        8.0 * count * len(inputs),
        "Cut the record into shorter ones.",
    )
    # These sensors cannot read a steady value, so theirs is an offset.
    drifts = [
        response.quantity != "displacement" if is_motion(x) else is_pressure(x) for x in sensors
    ]
    record = Record.continued(response.y, np.array(drifts))
    warn_of_outside("record", record, band, dt, _MOSTLY_OUTSIDE)
    forces, checked = np.empty((count, len(inputs))), len(sensors) > len(inputs)
    with progress("Finding the blocked forces", 3 * count, "sample") as advance:
        found = Inversion.of(
            frfs_at, band, record, same_kind(inputs), _same_sensor(sensors), advance
        )
        inverse, ringing = long_enough(found.gains_at, band, record)
        inverse.write(record, forces, advance)
    warn_of_ringing(ringing, inverse.hop * dt)

    thirds, members = _thirds(found.freq / dt, band, dt)
    signal, missed = members @ found.signal, members @ found.missed
    errors = np.sqrt(missed / nonzero(signal)) if checked else np.full(signal.shape, np.nan)
    source = Source(
        TimeResponse(
            response.t, lock(forces), quantity=response.quantity, outputs=map(force_label, inputs)
        ),
        band=(band.low / dt, band.high / dt),
        margins=inverse.margins(record),
        parts=parts,
        sensors=sensors,
        freq=centre_of(thirds),
        condition=[np.median(found.condition[own]) for own in members],
        errors=errors,
    )
    if checked:
        _warn_of_checks(source, _poor_thirds(found, members, source._typical_errors))
    else:
        warn(
            f"There are as many sensors as forces ({len(sensors)}), so the forces explain any "
            "record, and neither they nor the noise can be checked. Add sensors."
        )
    return source


def _require_sensors(response: TimeResponse, inputs: tuple[str, ...]) -> None:
    sensors = response.outputs
    if len(sensors) < len(inputs):
        raise InputError(
            f"The response has {counted(len(sensors), 'sensor')}, too few for the {len(inputs)} "
            f"forces at {listing(inputs)}. Record at least as many, and better twice as many, or "
            "name fewer DOFs in at=."
        )
    if dead := [x for x, span in zip(sensors, np.ptp(response.y, axis=0), strict=True) if not span]:
        raise InputError(
            f"The sensor(s) {listing(dead)} never change. Leave them out with response.select()."
        )


def _require_length(count: int, band: Passband, dt: float) -> None:
    length = segment_length(count, band)
    lines = used_lines(length, band._replace(bottom=band.low, top=band.high))
    if lines.stop - lines.start < _FEWEST_LINES:
        raise InputError(
            f"The response has {count:,} samples over {count * dt:.3g} s, too short to resolve the "
            f"band from {band.low / dt:g} to {band.high / dt:g} Hz. Record for longer."
        )


def _require_seen(frfs_at: Gains, band: Passband, inputs: tuple[str, ...]) -> None:
    H = np.abs(frfs_at(np.linspace(band.low, band.high, _FEWEST_LINES + 1)[1:])).max(axis=0)
    sizes = np.max(H / nonzero(H.max(axis=1, keepdims=True)), axis=0)
    if (unseen := sizes <= _UNSEEN * largest_of_kind(inputs, sizes)).any():
        raise InputError(
            f"No sensor responds to a force at {listing(np.array(inputs)[unseen].tolist())}. Add "
            "sensors in those directions, or leave them out of at=."
        )


def _thirds(hertz: Array, band: Passband, dt: float) -> tuple[Array, Array]:
    """The numbers of the thirds of an octave in the band, and a mask of each one's lines."""
    inside = (hertz >= band.low / dt) & (hertz <= band.high / dt)
    thirds = np.unique(third_of(hertz[inside]))
    return thirds, (thirds[:, None] == third_of(hertz)) & inside


def _same_sensor(labels: tuple[str, ...]) -> Array:
    """A square mask of the channels that may be the axes of one sensor."""
    nodes = np.array([dof.node if (dof := parse_dof(label)) else label for label in labels])
    return np.asarray(same_kind(labels) & (nodes[:, None] == nodes))


def _poor_thirds(found: Inversion, members: Array, errors: Array) -> Array:
    """A mask of those that are badly predicted, unless the source is just quiet there."""
    signal = members @ found.signal
    is_faint = np.median(signal / nonzero(signal.sum(axis=0)), axis=1) < _FAINT
    # A stiff bench hardly moves at low frequencies, even under forces that matter elsewhere.
    forces, good = found.evident_forces(members), errors <= _POOR
    usual = np.average(forces[good], weights=members[good].sum(axis=1)) if good.any() else 0
    is_strong = forces > _STRONG * usual
    return np.where(is_faint, is_strong & (errors > _DROWNED), errors > _POOR)


def _hertz(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _warn_of_checks(source: Source, is_poor: Array) -> None:
    typical = source._typical_errors
    if (poor := np.flatnonzero(is_poor)).size:
        thirds = third_of(source.freq)
        runs = np.split(poor, np.flatnonzero(np.diff(poor) > 1) + 1)
        edges = (centre_of(thirds[run[[0, -1]]] + np.array([-0.5, 0.5])) for run in runs)
        spans = " and ".join(f"from {_hertz(low)} to {_hertz(high)} Hz" for low, high in edges)
        warn(
            f"A sensor that is left out is predicted up to {percent(typical[poor].max())} off "
            f"{spans}, so the forces are in doubt there. Check that at= has every DOF that carries "
            "load, that no sensor is on the source, that nothing else was running, and that the "
            "record has the stated quantity. Else it is noise: add sensors near the joint."
        )
    if (good := typical <= _POOR).any():
        usual = np.median(source.errors[good], axis=0)
        if wrong := [x for x, error in zip(source.sensors, usual, strict=True) if error > _POOR]:
            warn(
                f"The other sensors predict {listing(wrong)} up to {percent(usual.max())} off, so "
                "those count for little. Check their labels, signs and sensitivities, and that "
                "they are not on the source."
            )
