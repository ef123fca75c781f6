"""An assembly's linear part with its nonlinear joints left open, on a simulation's channels."""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...numerics.linalg.arrays import Array
from ...numerics.models.quantities import differentiate
from ...numerics.models.system import System
from ...numerics.scheduling.interpolation import Family
from ...numerics.scheduling.migration import migrated
from ...numerics.scheduling.plant import Frozen, ScheduledPlant
from ...numerics.simulation.plants import ModalPlant, Plant
from ..assembly.interface import force_rows, gap_links, output_labels, with_probes
from ..assembly.lm_sss import Parts, coupled, warn_of_mismatch
from ..assembly.plan import PlacedLaw, Plan
from ..base.errors import LabelError
from ..base.labels import Selection, locate, split_sense
from ..base.quantity import derivative_order, motion_rows
from ..models.state_space import StateSpaceModel
from .laws import is_ready


class Channels(NamedTuple):
    """The labels that a simulation drives and reports, and what its outputs measure."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    quantity: str

    def at_joints(self, plan: Plan) -> Array:
        """Which outputs are a joint's force or gap, and not a part's own."""
        own = {split_sense(label)[0] for label in plan.outputs}
        return np.array([split_sense(label)[0] not in own for label in self.outputs])


def chosen_outputs(
    plan: Plan, wanted: Selection | None, forces: bool, gaps: bool
) -> tuple[str, ...]:
    """The ``wanted`` labels. A flag adds all of its kind, unless some of those are wanted."""
    if not forces and not gaps:
        try:
            return locate("outputs", list(plan.outputs), wanted)[2]
        except LabelError:
            pass  # It may be a joint's, whose labels are worked out only when they are needed.
    kinds = [(forces, list(force_rows(plan))), (gaps, list(gap_links(plan)))]
    known = [*plan.outputs, *kinds[0][1], *kinds[1][1]]
    labels = list(plan.outputs if wanted is None else locate("outputs", known, wanted)[2])
    named = {split_sense(label)[0] for label in labels}
    for flag, own in kinds:
        labels += own if flag and named.isdisjoint(own) else []
    return tuple(labels)


def ordered_laws(plan: Plan) -> list[PlacedLaw]:
    """In the order of the open joints' channels: the ready laws first."""
    return sorted(plan.laws, key=lambda placed: not is_ready(placed.law))


class OpenJoints:
    """Makes the systems that ``numerics.simulation.plants`` describes."""

    def __init__(self, plan: Plan, channels: Channels) -> None:
        self.plan, self.channels, self.parts = plan, channels, Parts.of(plan)
        self.links = [at for placed in ordered_laws(plan) for at in placed.links]
        self._at_joints = bool(channels.at_joints(plan).any())
        self._gaps = gap_links(plan) if self._at_joints else {}
        self._probed = with_probes(plan, [at for at, _ in self._gaps.values()] + self.links)

    def plant(self, dt: float) -> Plant:
        """The plant for steps of ``dt``."""
        if not self.plan.scheduled:
            return ModalPlant(self.constant, len(self.links), dt)
        return self.scheduled_plant({at: x._family for at, x in self.plan.scheduled.items()}, dt)

    def scheduled_plant(self, families: dict[int, Family], dt: float) -> ScheduledPlant:
        """The plant with these families in the places of the scheduled leaves."""
        scheduled = families.values()
        low, high = max(x.values[0] for x in scheduled), min(x.values[-1] for x in scheduled)
        knots = np.unique(np.concatenate([x.values for x in scheduled]).clip(low, high)).tolist()
        slowest = min(family.band[0] for family in scheduled)
        return ScheduledPlant(partial(self._frozen, families), knots, slowest, len(self.links), dt)

    def migrated(self, states: Array, legacy: dict[int, Family], value: float) -> Array:
        """The parts' states at a value, from those that they have with the ``legacy`` families."""
        ends = np.cumsum([system.n_states for system in self._systems(legacy, value)])
        parts = np.split(states, ends[:-1])
        for at, model in self.plan.scheduled.items():
            parts[at] = migrated(parts[at], legacy[at], model._family, value)
        return np.concatenate(parts)

    @cached_property
    def model(self) -> StateSpaceModel:
        """The linear part of an assembly with no scheduled part, on the states of ``to_ss()``."""
        system = coupled(self._probed, self.parts, self._at_joints).system
        warn_of_mismatch(self.plan, self.parts, system)
        return StateSpaceModel._from_system(system, band=self.parts.band)

    @property
    def constant(self) -> System:
        """That model on the simulation's channels, in modal states."""
        return self._on_channels(self.model._decomposed.modal)

    def _systems(self, families: dict[int, Family], value: float) -> list[System]:
        systems = list(self.parts.systems)
        for at, family in families.items():
            systems[at] = family.at(value, all_states=True)
        return systems

    def _frozen(self, families: dict[int, Family], value: float) -> Frozen:
        systems = self._systems(families, value)
        frozen = coupled(self._probed, self.parts._replace(systems=systems), self._at_joints)
        return frozen._replace(system=self._on_channels(frozen.system))

    def _on_channels(self, system: System) -> System:
        """From the channels of ``coupled``. A probe's output is the opposite of its gap."""
        (n_rows, n_columns), count = system.D.shape, len(self.links)
        labels = [*output_labels(self.plan, self._at_joints), *self._gaps]
        rows, row_signs, _ = locate("outputs", labels, self.channels.outputs)
        columns, column_signs, _ = locate("inputs", list(self.plan.inputs), self.channels.inputs)
        senses = np.ones(n_rows)
        senses[len(labels) - len(self._gaps) :] = [x for _, x in self._gaps.values()] + [-1] * count
        left, right = np.diag(senses), np.eye(n_columns)
        gaps = left[n_rows - count :]
        left = np.vstack([left[rows] * row_signs[:, None], gaps, gaps])
        right = np.hstack([right[:, columns] * column_signs, right[:, n_columns - count :]])
        order = derivative_order("displacement", self.channels.quantity)
        moving = motion_rows(self.channels.outputs) & ~self.channels.at_joints(self.plan)
        orders = np.concatenate([order * moving, np.repeat([0, 1], count)])
        system = system.mapped(left, right)
        # By Newton's law only the second derivative has a feed-through.
        return differentiate(differentiate(system, orders > 0, feedthrough=False), orders > 1)
