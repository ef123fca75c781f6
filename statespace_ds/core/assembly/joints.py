"""The kinds of joint. Each knows its name, and what it adds to a plan."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np

from ...numerics.assembly.lm_sss import Spring
from ...numerics.linalg.arrays import Array
from ..base.errors import CouplingError, warn
from ..base.labels import AXES, listing, parse, parse_dof
from ..scheduling.scheduled_model import ScheduledModel
from ..simulation.laws import Law, require_fit
from .part_models import Model, require_model
from .plan import Leaf, Link, PlacedLaw, Plan, Tap, by_key


class Joint:
    """How two sides are connected."""

    # Between the names of the two parts, in a repr.
    verb: str = "mounted on"
    # Whether the two ends are one DOF in the result.
    is_rigid: ClassVar[bool] = False
    # Whether a Lagrange multiplier closes the links; if not, their force follows from their gap.
    is_constraint: ClassVar[bool] = True

    def added(self, plan: Plan, links: list[Link]) -> Plan:
        """The plan with this joint across these links."""
        return plan._replace(links=(*plan.links, *(link._replace(joint=self) for link in links)))


class Rigid(Joint):
    """The two sides move as one."""

    verb = "joined to"
    is_rigid = True


class Removal(Rigid):
    """A rigid joint to a part with its sign reversed, which takes that part away."""

    verb = "minus"


class AtFixture(Removal):
    """A rigid joint at the DOFs of a fixture: its removal, or a joint through them afterwards."""

    def __init__(self, verb: str = Removal.verb) -> None:
        self.verb = verb


@attrs.frozen(eq=False)
class SpringDamper(Joint):
    """Springs and viscous dampers side by side (Kelvin-Voigt)."""

    stiffness: Array | None
    damping: Array | None
    is_constraint = False

    def added(self, plan: Plan, links: list[Link]) -> Plan:
        labels = [link.label for link in links]
        spring = Spring(
            np.arange(len(links)) + len(plan.links),
            _as_matrix("stiffness", self.stiffness, labels),
            _as_matrix("damping", self.damping, labels),
        )
        return super().added(plan._replace(springs=(*plan.springs, spring)), links)


@attrs.frozen(eq=False)
class Element(Joint):
    """A massless element, as a model of its stretch per force. Each copy of it becomes a leaf."""

    model: Model

    def added(self, plan: Plan, links: list[Link]) -> Plan:
        through = list(links)
        for group in _copies(self.model.outputs, links):
            own = Plan.of_part("joint", self.model).placed(len(plan.leaves), 0, 1)
            plan = plan._replace(leaves=(*plan.leaves, Leaf("joint", self.model, is_joint=True)))
            served = [links[at] for at in group]
            taps = (_element_taps(channels, served) for channels in (own.outputs, own.inputs))
            for at, link, output, force in zip(group, served, *taps, strict=True):
                through[at] = link._replace(
                    outputs=(*link.outputs, output), inputs=(*link.inputs, force)
                )
        return super().added(plan, through)


@attrs.frozen(eq=False)
class Nonlinear(Joint):
    """The forces of some laws, beside a linear joint. Its links are those of the linear one."""

    linear: Joint
    laws: tuple[Law, ...]

    def added(self, plan: Plan, links: list[Link]) -> Plan:
        for law in self.laws:
            require_fit(law, len(links))
        own = tuple(range(len(plan.links), len(plan.links) + len(links)))
        laws = (*plan.laws, *(PlacedLaw(own, law) for law in self.laws))
        return self.linear.added(plan._replace(laws=laws), links)


class Probe(Joint):
    """Links that stay open, so that the coupled model has their gaps and their forces."""

    is_constraint = False


def joint_of(
    stiffness: Array | None, damping: Array | None, model: Model | None, laws: tuple[Law, ...]
) -> Joint:
    """The joint that the arguments of ``couple`` or ``ground`` describe."""
    has_spring = stiffness is not None or damping is not None
    if model is None and not has_spring and not laws:
        return Rigid()
    if model is not None:
        require_model("joint", model)
        if has_spring:
            raise CouplingError("Both joint and stiffness or damping are given. Choose one kind.")
        if isinstance(model, ScheduledModel):
            raise CouplingError(
                "joint is a ScheduledModel, which describes a part with mass. Give the mount two "
                "ends and couple it as a Substructure, or give a law= that depends on the time."
            )
    linear = SpringDamper(stiffness, damping) if model is None else Element(model)
    return Nonlinear(linear, laws) if laws else linear


def _copies(channels: tuple[str, ...], links: list[Link]) -> list[list[int]]:
    """The links of each copy of an element: one link, those of one node, or all."""
    if len(channels) == 1 and channels[0].isdigit():
        return [[at] for at in range(len(links))]
    nodes: dict[str, list[int]] = {}
    for at, link in enumerate(links):
        dof = parse_dof(link.first.label)
        nodes.setdefault(dof.node if dof and set(channels) <= set(AXES) else "", []).append(at)
    return list(nodes.values())


def _element_taps(channels: dict[str, Tap], links: list[Link]) -> list[Tap]:
    """A joint's channels for each link: by label or direction, or in order if only numbered."""
    labels = [link.label for link in links]
    records, taps = [parse(link.first.label) for link in links], by_key(channels)
    keys = [x.dof.axis if x.dof and x.dof.axis in taps else x.key for x in records]
    if sorted(keys) == sorted(taps):
        return [taps[key].moved(sign=x.sign) for key, x in zip(keys, records, strict=True)]
    if len(taps) == len(labels) and all(key.isdigit() for key in taps):
        return list(taps.values())
    raise CouplingError(
        f"The joint's model has the channels {listing(channels)}, but the joint has the DOFs "
        f"{listing(labels)}. Give it one output and input for each, with those labels, their "
        "directions such as 'Z', or none; or one without a label for all. "
        "A mount with two ends of its own is coupled as a Substructure."
    )


def _as_matrix(name: str, value: Array | None, labels: list[str]) -> Array:
    count = len(labels)
    if value is None:
        return np.zeros((count, count))
    if value.shape not in ((), (count,), (count, count)):
        raise CouplingError(
            f"{name} has shape {value.shape}, but the joint has {count} DOF(s): {listing(labels)}. "
            f"Give one number, {count} numbers, or a {count} x {count} matrix."
        )
    matrix = value if value.ndim == 2 else value * np.eye(count)
    if np.any(np.diagonal(matrix) < 0):
        warn(f"{name} is negative at some DOF, so the joint can feed in energy. Check its sign.")
    return matrix
