"""How far a tested part may be off, as samples of its error."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import attrs
import numpy as np
import scipy

from ...numerics.estimation.draws import Draws
from ...numerics.estimation.model.structure import Vibrations
from ...numerics.linalg.arrays import Array, balancing_scales, line_norms
from ..base.arguments import as_array, require_shape
from ..base.immutable import Immutable
from ..base.labels import plain_labels

# Two tests used the same sensors if the gains of this many labels are this closely correlated.
_FEWEST_SENSORS, _ALIKE = 6, 0.8
# No test determines a mixture of the motions that is this much smaller than the largest.
_UNTESTED = 1e-3


def _array(values: Any) -> Array:
    return as_array("Each array of an uncertainty", values)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Uncertainty(Immutable):
    """What :meth:`Substructure.from_test` leaves open. Assemblies read it; it is not for users.

    The first entry of ``mass``, ``damping``, ``stiffness`` and ``shapes`` is the fit in
    second-order form, and each other one a sample of its error. A mode without mass is not in the
    model, and stands for flexibility that the test could not see. ``placements`` holds a sample of
    the error of the map to the true channels for each. ``outputs`` and ``inputs`` pick the model's
    from those channels. The product of two channels' ``misfit`` is the variance of what the model
    could not follow, on the lines ``freq``. ``unweighed`` marks a free part without ``rigid_body``.
    ``gains`` are those found for the ``sensors``. Of each placement, ``gain_samples`` times
    ``gain_placements`` comes from their true gains.

    An output that is no motion has a row of zeros in ``outputs``. ``signals`` is the variance of
    those outputs' own fits, as ``(line, signal, input)``.
    """

    mass: Array = attrs.field(converter=_array)
    damping: Array = attrs.field(converter=_array)
    stiffness: Array = attrs.field(converter=_array)
    shapes: Array = attrs.field(converter=_array)
    placements: Array = attrs.field(converter=_array)
    outputs: Array = attrs.field(converter=_array)
    inputs: Array = attrs.field(converter=_array)
    freq: Array = attrs.field(converter=_array)
    misfit: Array = attrs.field(converter=_array)
    unweighed: bool = attrs.field(converter=bool)
    sensors: tuple[str, ...] = attrs.field(converter=plain_labels)
    gains: Array = attrs.field(converter=_array)
    gain_placements: Array = attrs.field(converter=_array)
    gain_samples: Array = attrs.field(converter=_array)
    signals: Array | None = attrs.field(default=None, converter=attrs.converters.optional(_array))

    def __attrs_post_init__(self) -> None:
        count, modes, channels = self.shapes.shape
        for name, shape in (
            ("mass", (count, modes)),
            ("damping", (count, modes, modes)),
            ("stiffness", (count, modes)),
            ("placements", (count - 1, channels, channels)),
            ("outputs", (len(self.outputs), channels)),
            ("inputs", (len(self.inputs), channels)),
            ("gains", (len(self.sensors),)),
            ("gain_placements", (len(self.sensors), channels, channels)),
            ("gain_samples", (count - 1, len(self.sensors))),
            ("misfit", (len(self.freq), channels)),
        ):
            require_shape(name, getattr(self, name), shape, "what goes with the shapes")
        if self.signals is not None:
            shape = len(self.freq), int(np.sum(~self.outputs.any(axis=1))), len(self.inputs)
            require_shape("signals", self.signals, shape, "(line, signal, input)")

    @classmethod
    def _of(
        cls,
        draws: Draws,
        sides: tuple[Array, Array],
        freq: Array,
        misfit: Array,
        unweighed: bool = False,
        sensors: Sequence[str] = (),
        gains: Array | Sequence[float] = (),
    ) -> Uncertainty:
        fields = zip(draws.fitted, *draws.changes, strict=True)
        mass, damping, stiffness, shapes = map(np.array, fields)
        return cls(
            mass=mass,
            damping=damping,
            stiffness=stiffness,
            shapes=shapes,
            placements=draws.placements,
            outputs=sides[0],
            inputs=sides[1],
            freq=freq,
            misfit=misfit,
            unweighed=unweighed,
            sensors=sensors,
            gains=gains,
            gain_placements=draws.gain_placements,
            gain_samples=draws.gain_samples,
        )

    def _describes(self, model: Any) -> bool:
        """Whether a model has the channels and the order that this was made for."""
        sizes = (len(model.outputs), len(model.inputs)) == (len(self.outputs), len(self.inputs))
        modes, pairs = int(np.count_nonzero(self.mass[0])), getattr(model, "n_states", 0) // 2
        # An output that is no motion may bring poles of its own.
        return sizes and (modes in (0, pairs) or (self.signals is not None and modes < pairs))

    def _errors(
        self,
        s: Array,
        receptance: Array,
        gains: Array | None,
        share: float,
        rng: np.random.Generator,
    ) -> Iterator[Array]:
        """Samples of the error of the part's receptance at the points s, each times ``share``.

        With X the modal motions and Z the dynamic stiffness, the fit's error is ``dPhi' X + X'
        dPhi - X' dZ X``. The placement is applied whole: only that keeps the rank of a free part.
        ``gains`` replace the ``gain_samples``.

        A pressure shares the structure's poles, so it must share their errors, or its peaks would
        no longer cancel in a coupling. It follows the motions' error as it follows the motions.
        """
        part = Vibrations(self.mass[0], self.damping[0], self.stiffness[0], self.shapes[0])
        X, points = part.motions(s), s[:, None, None]
        hertz = np.abs(s.imag) / (2 * np.pi)
        levels = self._at(hertz, self.misfit)
        deviation = np.sqrt(levels[:, :, None] * levels[:, None])
        if self.signals is not None:
            moving = self.outputs.any(axis=1)
            following = _transmissibility(receptance[:, moving], receptance[:, ~moving])
            own = np.sqrt(self._at(hertz, self.signals))
        # Every part drew the same numbers, so each takes its samples in another order.
        for count, at in enumerate(cycle(rng.permutation(len(self.placements)) + 1)):
            placement = self.placements[at - 1]
            if gains is not None:
                others = gains[count] - self.gain_samples[at - 1]
                placement = placement + np.tensordot(others, self.gain_placements, 1)
            stiffness = points**2 * self.mass[at, :, None] + self.stiffness[at, :, None]
            forces = stiffness * X + points * (self.damping[at] @ X.view(float)).view(complex)
            half = (self.shapes[at] - forces / 2).mT @ X
            error = half + half.mT
            if self.signals is not None:
                carried = following @ self.outputs[moving] @ error @ self.inputs.T
                carried += own * unit_noise(own.shape, rng)
            if deviation.any():
                error += deviation * unit_noise(deviation.shape, rng)
            left, right = (
                np.eye(len(side)) + share * side @ placement @ np.linalg.pinv(side)
                for side in (self.outputs, self.inputs)
            )
            error = share * self.outputs @ error @ self.inputs.T
            if self.signals is not None:
                error[:, ~moving] = share * carried
            yield left @ (receptance + error) @ right.T - receptance

    def _at(self, hertz: Array, values: Array) -> Array:
        """An array with a row for each of ``freq``, at other lines."""
        columns = values.reshape(len(values), -1).T
        rows = np.column_stack([np.interp(hertz, self.freq, each) for each in columns])
        return rows.reshape(len(hertz), *values.shape[1:])

    def __repr__(self) -> str:
        return f"<Uncertainty: {len(self.placements)} samples>"


def _transmissibility(motions: Array, signals: Array) -> Array:
    """On each line, the matrix that takes the FRFs of the motions to those of the signals."""
    rows, columns = balancing_scales(motions / line_norms(motions)[:, None, None])
    inverse = np.linalg.pinv(motions / np.outer(rows, columns), rtol=_UNTESTED)
    return np.asarray(signals / columns @ inverse / rows)


def unit_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Complex Gaussian numbers of unit variance."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def shared_gains(parts: Sequence[Uncertainty], count: int) -> list[Array | None]:
    """Samples of the true gains of each part's sensors; None if it shares none with another.

    A sensor that is used again has the same gain, which largely cancels in a decoupling. Labels
    may be used again for other sensors, so it is known by its gain.
    """
    alike = np.array([[_same_sensors(first, second) for first in parts] for second in parts])
    if not alike.size:
        return []
    _, sets = scipy.sparse.csgraph.connected_components(alike, directed=False)
    rng = np.random.default_rng(len(parts) + 1)
    drawn: dict[tuple[int, str], Array] = defaultdict(lambda: rng.standard_normal(count))
    return [
        np.column_stack([drawn[own, label] for label in part.sensors])
        if np.sum(sets == own) > 1
        else None
        for part, own in zip(parts, sets, strict=True)
    ]


def _same_sensors(first: Uncertainty, second: Uncertainty) -> bool:
    labels = [label for label in first.sensors if label in second.sensors]
    if len(labels) < _FEWEST_SENSORS:
        return False
    a, b = (
        np.log(np.abs([x.gains[x.sensors.index(at)] for at in labels])) for x in (first, second)
    )
    a, b = a - a.mean(), b - b.mean()
    return bool(a @ b > _ALIKE * np.linalg.norm(a) * np.linalg.norm(b))
