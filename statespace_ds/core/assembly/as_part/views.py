"""The FRFs that a part is fitted to: an assembly's own, or those of the whole that it was in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from ....numerics.estimation.draws import N_SAMPLES
from ....numerics.estimation.model.channels import GAIN, SHIFTS, TILTS, Channels
from ....numerics.estimation.model.estimate import Estimate, Load
from ....numerics.estimation.noise import BEST
from ....numerics.identification.noise import power
from ....numerics.linalg.arrays import Array
from ...base.labels import AXES, parse_dof
from ...estimation.arrangement import Arrangement, Tolerances
from ...estimation.uncertainty import unit_noise
from ..lm_fbs import couple_receptances
from ..plan import Link, Plan, Tap
from ..propagation import Sampler, at_points


class Lines(NamedTuple):
    """The leaves' receptances at some points s: as they are, and with samples of their errors.

    The ``rough`` samples also doubt each value a little, so that none counts without limit.
    """

    points: Array
    data: list[Array]
    samples: list[list[Array]]
    rough: list[list[Array]]

    @classmethod
    def of(cls, plan: Plan, points: Array) -> Lines:
        data, rng = (
            [at_points(leaf.model, points) for leaf in plan.leaves],
            np.random.default_rng(0),
        )
        samples = [
            [own + error for own, error in zip(data, errors, strict=True)]
            for errors in Sampler(plan).errors(points / (2j * np.pi), data, N_SAMPLES)
        ]
        rough = [[x * (1 + BEST * unit_noise(x.shape, rng)) for x in each] for each in samples]
        return cls(points, data, samples, rough)

    def with_gains(self) -> Lines:
        """With the usual errors of gain in the rough samples, for models that state no doubt."""
        rng, gain = np.random.default_rng(1), Tolerances().gain
        rough = [
            [x * (1 + gain * rng.standard_normal((x.shape[1], 1))) for x in each]
            for each in self.rough
        ]
        return self._replace(rough=rough)

    def coupled(self, plan: Plan, data: Sequence[Array]) -> Array:
        """As ``(output, input, line)``."""
        H = couple_receptances(plan, data, self.points / (2j * np.pi))
        return np.ascontiguousarray(H.transpose(1, 2, 0))

    def with_variance(self, plan: Plan) -> tuple[Array, Array]:
        """A plan's receptances, and the variance that its parts give them."""
        H = self.coupled(plan, self.data)
        return H, usual_power(np.array([self.coupled(plan, each) - H for each in self.rough]))


class View(NamedTuple):
    """What the ``channels`` see is the plan ``whole``. The plan ``removed`` gives minus the
    receptances of its load: at the ``ports``, and then at the channels inside that."""

    channels: Channels
    whole: Plan
    removed: Plan | None = None
    ports: Array = np.zeros(0)

    @classmethod
    def through(cls, plan: Plan, n_new: int, layout: Arrangement) -> View:
        """Of a plan whose last ``n_new`` links each remove one DOF of a part."""
        old, links = plan._replace(links=plan.links[:-n_new]), plan.links[-n_new:]
        joint = [link for link in links if not link.extra]
        sensed = [link.outputs for link in links if link.extra and link.outputs]
        hit = [link.inputs for link in links if link.extra and link.inputs]
        whole = with_taps(
            old,
            [*plan.outputs.values(), *(taps[0] for taps in sensed)],
            [*plan.inputs.values(), *(taps[0] for taps in hit)],
        )
        removed = with_taps(
            old,
            [taps[1] for taps in [link.outputs for link in joint] + sensed],
            [taps[1] for taps in [link.inputs for link in joint] + hit],
        )
        sensors = layout.channels.split(layout.channels.nominal)[0]
        rows = {x[:2]: x.sign * row for x, row in zip(plan.outputs.values(), sensors, strict=True)}
        ports = np.array([x.outputs[0].sign * rows[x.outputs[0][:2]] for x in joint])
        channels = _loose_at(ports, layout)
        return cls(_with_blind(channels, len(sensed), len(hit)), whole, removed, ports)

    def between_tests(self, estimate: Estimate, layout: Arrangement) -> Array:
        """The ports, with the differences that were found between the tests shared out.

        The fit takes the removed part's channels as right. If it was tested, they are no better
        than the whole's. The gain that the whole's share is also that of its other DOFs.
        """
        loose = self.channels.tolerances.any(axis=1)
        if not loose.any():
            return layout.ports
        tested = {leaf.sign for leaf in self.whole.leaves if leaf.uncertainty} or {1, -1}
        share, gain = (-1 in tested) / len(tested), estimate.errors[loose, GAIN].mean()
        nominal, found = self.channels.nominal[loose], self.channels.rows(share * estimate.errors)
        others = np.diag(~nominal.any(axis=0) * np.exp((share - 1) * gain))
        return np.asarray(layout.ports @ (np.linalg.pinv(nominal) @ found[loose] + others))

    def load(self, lines: Lines, data: Sequence[Array]) -> Load | None:
        if self.removed is None:
            return None
        H, count = -lines.coupled(self.removed, data), len(self.ports)
        # The channels inside the removed part come last.
        rows = len(self.whole.outputs) - len(self.removed.outputs) + count
        columns = len(self.whole.inputs) - len(self.removed.inputs) + count
        reach = (
            np.pad(H[count:, :count], [(rows, 0), (0, 0), (0, 0)]),
            np.pad(H[:count, count:].swapaxes(0, 1), [(columns, 0), (0, 0), (0, 0)]),
        )
        inside = np.pad(H[count:, count:], [(rows, 0), (columns, 0), (0, 0)])
        return Load(self.ports, H[:count, :count].transpose(2, 0, 1), np.vstack(reach), inside)


def usual_power(samples: Array) -> Array:
    """The variance of Gaussian samples, from their median: a few of a difference are huge."""
    return np.asarray(np.median(power(samples), axis=0) / np.log(2))


def with_taps(plan: Plan, outputs: Sequence[Tap], inputs: Sequence[Tap]) -> Plan:
    """The plan with other channels, which are only numbered."""
    return plan._replace(
        outputs={str(at): tap for at, tap in enumerate(outputs)},
        inputs={str(at): tap for at, tap in enumerate(inputs)},
    )


def is_plain(links: Sequence[Link], plan: Plan) -> bool:
    """Whether each of some links joins two DOFs, of which the result keeps the first."""
    kept = {tap[:2] for tap in plan.outputs.values()}
    return all(x.extra or (len(x.outputs) == 2 and x.outputs[0][:2] in kept) for x in links)


def _loose_at(ports: Array, layout: Arrangement) -> Channels:
    """The channels, with the errors by which two tests may differ at the DOFs that they share."""
    channels, usual = layout.channels, Tolerances()
    embedding, directions = channels.embedding.copy(), channels.directions.copy()
    tolerances, rows = (
        np.zeros((len(channels), 5)),
        dict(zip(layout.labels, layout.ports, strict=True)),
    )
    for at in np.flatnonzero(np.any(channels.nominal @ ports.T, axis=1)):
        tolerances[at, GAIN] = usual.gain
        if dof := parse_dof(layout.names[at]):
            labels = (dof._replace(axis=axis, sign=1).label for axis in AXES)
            six, axis = np.array([rows.get(x, 0 * ports[0]) for x in labels]), AXES.index(dof.axis)
            # A rotation leans towards the other rotations, and is the same everywhere.
            embedding[at] = six if axis < 3 else np.vstack([six[3:], 0 * six[3:]])
            directions[at] = dof.sign * np.eye(3)[axis % 3]
            leans = embedding[at, :3].any(axis=1).sum() > 1
            tolerances[at, TILTS] = np.radians(usual.sensor_angle) * leans
            tolerances[at, SHIFTS] = usual.sensor_position * embedding[at, 3:].any()
    return attrs.evolve(channels, embedding=embedding, directions=directions, tolerances=tolerances)


def _with_blind(channels: Channels, n_sensors: int, n_impacts: int) -> Channels:
    """With more sensors and impacts, which are not on the structure."""
    sensors, impacts = channels.split(np.arange(len(channels)))
    more = channels.take(
        np.r_[sensors, sensors[[0] * n_sensors], impacts, impacts[[0] * n_impacts]]
    )
    sees = np.repeat([1, 0, 1, 0], [len(sensors), n_sensors, len(impacts), n_impacts])[:, None]
    return attrs.evolve(
        more, embedding=more.embedding * sees[..., None], tolerances=more.tolerances * sees
    )
