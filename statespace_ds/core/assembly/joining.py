"""From one step of an assembly's recipe to its flat plan."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..base.errors import CouplingError, warn
from ..base.labels import is_rotation, listing, parse_dof, split_sense
from . import fixtures
from .joints import AtFixture, Joint, Removal, Rigid
from .lm_fbs import split_interface
from .matching import End, Matcher, Operand
from .plan import Link, Plan, Side, Tap

Pairs: TypeAlias = tuple[tuple[str, ...], ...] | None


def couple(plans: Sequence[Plan], at: Pairs, joint: Joint) -> Plan:
    """The plan of the parts with a joint between them."""
    base, matcher = _side_by_side(plans)
    groups = _groups(matcher, at)
    plan = _connected(base, matcher, groups, joint, merged=groups)
    return fixtures.rejoined(plan, len(plan.links) - len(base.links)) if joint.is_rigid else plan


def ground(plans: Sequence[Plan], at: Pairs, joint: Joint) -> Plan:
    """The plan with a joint between some DOFs and the ground."""
    if at is None or any(len(entry) > 1 for entry in at):
        raise CouplingError("ground() needs a list of the DOFs to hold, as in ground('1Z+').")
    base, matcher = _side_by_side(plans)
    labels = [dof for (label,) in at for dof in matcher.expand(label)]
    ends = {end[:2]: end for label in labels for end in matcher.find(label)}
    return _connected(base, matcher, [[end] for end in ends.values()], joint, merged=[])


def decouple(plans: Sequence[Plan], at: Pairs, internal: Pairs, keep: Pairs) -> Plan:
    """The plan of the first part without the others, but with their DOFs that it is to keep."""
    if any(plan.laws for plan in plans[1:]):
        raise CouplingError(
            "An assembly with a nonlinear joint cannot be removed, since decoupling subtracts "
            "linear models. Remove its linear() part."
        )
    base, matcher = _side_by_side(plans, [1] + [-1] * len(plans[1:]))
    groups = _groups(matcher, at)
    if keep is not None:
        return _without_fixture(base, matcher, groups, internal, keep)
    links, inside = _decoupling_links(base, matcher, groups, at, internal)
    kept = [group for group in groups if group not in inside]
    outputs, inputs = _channels(matcher, kept, groups + inside, n_operands=1)
    return base._replace(outputs=outputs, inputs=inputs, links=base.links + tuple(links))


def expand(model: Plan, test: Plan, keys: Sequence[str]) -> Plan:
    """The model plus the test, less the model again, joined at DOFs that both hit and sense."""
    base, matcher = _side_by_side([model, test, model], (1, 1, -1))
    links = [
        link._replace(real=False)
        for other, joint in ((1, Rigid()), (2, Removal()))
        for key in keys
        for link in _links(matcher, [End(0, key), End(other, key)], joint)
    ]
    return base._replace(outputs=model.outputs, inputs=model.inputs, links=(*base.links, *links))


def _without_fixture(
    base: Plan, matcher: Matcher, groups: list[list[End]], internal: Pairs, keep: Pairs
) -> Plan:
    """All the shared DOFs are joined alike, since the parts that come later may act on any."""
    labels = [dof for entry in keep or () for label in entry for dof in matcher.expand(label)]
    wanted = [end for label in labels for end in matcher.find(label) if end.operand]
    if missing := [x for x in labels if not any(end.operand for end in matcher.find(x))]:
        raise CouplingError(
            f"keep= names {listing(missing)}, which the removed part does not have. Name only its "
            "own DOFs; those of the whole stay anyway."
        )
    _require_collocated(matcher, groups)
    inside = [] if internal is None else matcher.named(internal)
    gone = {end[:2] for group in inside for end in group} - {(0, end.key) for end in wanted}
    kept = [group for group in groups if group[0][:2] not in gone]
    outputs, inputs = _channels(matcher, kept, groups + inside, n_operands=1)
    joined = {end[:2] for group in groups for end in group}
    for end in (end for end in wanted if end[:2] not in joined):
        for channels, tap in zip((outputs, inputs), matcher.taps(end), strict=True):
            channels |= {end.label: tap} if tap else {}
    links = [
        x._replace(real=False) for group in groups for x in _links(matcher, group, AtFixture())
    ]
    links = fixtures.at_fixture(base, links)
    return base._replace(outputs=outputs, inputs=inputs, links=(*base.links, *links))


def _side_by_side(plans: Sequence[Plan], signs: Sequence[int] = ()) -> tuple[Plan, Matcher]:
    """All the leaves and links in one plan without channels."""
    base, operands = Plan((), {}, {}), list[Operand]()
    for plan, sign in zip(plans, signs or [1] * len(plans), strict=True):
        placed = plan.placed(len(base.leaves), len(base.links), sign)
        operands.append(Operand(placed))
        base = base._replace(
            leaves=base.leaves + placed.leaves,
            links=base.links + placed.links,
            springs=base.springs + placed.springs,
            laws=base.laws + placed.laws,
        )
    return base, Matcher(operands, [leaf.name for leaf in base.leaves])


def _connected(
    base: Plan, matcher: Matcher, groups: list[list[End]], joint: Joint, merged: list[list[End]]
) -> Plan:
    """The plan with the joint. If that is rigid, only one DOF of each ``merged`` group stays."""
    _require_collocated(matcher, groups)
    if not joint.is_rigid and (crowded := [group[0].label for group in groups if len(group) > 2]):
        raise CouplingError(
            f"An elastic joint has two ends, but more parts meet at {listing(crowded)}. "
            "Couple the parts one at a time."
        )
    kept, joined = (merged, groups) if joint.is_rigid else ([], [])
    outputs, inputs = _channels(matcher, kept, joined, len(matcher.operands))
    links = [link for group in groups for link in _links(matcher, group, joint)]
    return joint.added(base._replace(outputs=outputs, inputs=inputs), links)


def _groups(matcher: Matcher, at: Pairs) -> list[list[End]]:
    """The ends that meet at each joined DOF. Every operand must be reached."""
    groups = matcher.shared() if at is None else matcher.named(at)
    for group in groups:
        if len({is_rotation(end.key) for end in group if parse_dof(end.key)}) > 1:
            warn(
                f"{listing(end.label for end in group)} join a rotation to a translation, as a "
                "lever of 1 m would. Check the labels in at=."
            )
    reached = {0}
    for _ in matcher.operands:
        touching = (group for group in groups if any(end.operand in reached for end in group))
        reached |= {end.operand for group in touching for end in group}
    loose = [side for index, side in enumerate(matcher.operands) if index not in reached]
    if loose or not groups:
        first, other = matcher.operands[0], (loose or matcher.operands)[0]
        raise CouplingError(
            f"{other.plan.leaves[0].name!r} has no DOF in common with "
            f"{first.plan.leaves[0].name!r}{'' if at is None else ' among those in at='}: "
            f"its labels are {listing(other.keys)}, against {listing(first.keys)}. Give the DOFs "
            "to join the same labels, such as '1Z+', or pair them with at={label: label}. Plain "
            "names and default numbers join only through at=."
        )
    return groups


def _is_collocated(matcher: Matcher, group: list[End]) -> bool:
    return all(all(matcher.taps(end)) for end in group)


def _require_collocated(matcher: Matcher, groups: list[list[End]]) -> None:
    lacking = [
        f"{matcher.owner(end)!r} has no {role} at {end.label!r}"
        for group in groups
        for end in group
        for role, tap in zip(("output", "input"), matcher.taps(end), strict=True)
        if tap is None
    ]
    if lacking:
        raise CouplingError(
            f"A joined DOF needs an output and an input on each part, but {'; '.join(lacking[:6])}."
            " Add the missing channels, or name the DOFs to join with at=. For a tested part, "
            "Substructure.from_test(..., complete=True) gives them by reciprocity."
        )


def _links(matcher: Matcher, group: list[End], joint: Joint) -> list[Link]:
    """One link from the first end to each other one, or to the ground."""
    first, near = Side(matcher.owner(group[0]), group[0].label), matcher.taps(group[0])
    if len(group) == 1:
        output, load = (tuple(filter(None, [tap])) for tap in near)
        return [Link(joint, first, Side("ground", first.label), output, load)]
    links = []
    for end in group[1:]:
        outputs, inputs = (
            (a, b.moved(sign=-1)) if a and b else ()
            for a, b in zip(near, matcher.taps(end), strict=True)
        )
        links.append(Link(joint, first, Side(matcher.owner(end), end.label), outputs, inputs))
    return links


def _decoupling_links(
    base: Plan, matcher: Matcher, groups: list[list[End]], at: Pairs, internal: Pairs
) -> tuple[list[Link], list[list[End]]]:
    """The links, and the groups that lie inside a removed part and so leave the result."""
    inside = [] if internal is None else matcher.named(internal)
    declared = {end[:2] for group in inside for end in group}
    named = [group for group in groups if group[0][:2] in declared]
    interface = [group for group in groups if group not in named]
    if at is None and internal is None:
        inside = [group for group in interface if not _is_collocated(matcher, group)]
        if inside and len(inside) < len(interface):
            interface = [group for group in interface if group not in inside]
            warn(
                f"{listing(group[0].label for group in inside)} lack an output or an input, so "
                "they are taken as internal DOFs of the removed part, and not as its interface. "
                "Confirm that with internal=."
            )
    _require_collocated(matcher, interface)
    if not interface:
        raise CouplingError("Every shared DOF is named as internal. Leave the interface out of it.")

    probed = interface + [group for group in inside if _is_collocated(matcher, group)]
    needed, hidden = np.ones(len(probed), dtype=bool), np.zeros(len(probed), dtype=bool)
    links = [link for group in probed for link in _links(matcher, group, Removal())]
    if len(links) == len(probed) > 1:
        needed, hidden = split_interface(
            base.typical(), links, len(matcher.operands[0].plan.leaves)
        )
    if internal is None:
        inside += [group for group, gone in zip(probed, hidden, strict=True) if gone]
    unused = [group for group, used in zip(probed, needed, strict=True) if not used]
    links = [
        link._replace(
            real=False,
            extra=group not in interface or (internal is None and group in unused),
            noisy=group in probed and not unused,
        )
        for group in interface + [group for group in inside if group not in interface]
        for link in _links(matcher, group, Removal())
    ]
    return links, inside + named


def _channels(
    matcher: Matcher, merged: list[list[End]], joined: list[list[End]], n_operands: int
) -> tuple[dict[str, Tap], dict[str, Tap]]:
    """The labels of the result. Of the ``joined`` ends, only the first of each ``merged`` stays."""
    heads = {group[0][:2] for group in merged}
    gone = {end[:2] for group in joined for end in group} - heads
    users = Counter(key for side in matcher.operands for key in side.keys)
    head_users = Counter(key for _, key in heads)
    result: tuple[dict[str, Tap], dict[str, Tap]] = ({}, {})
    for at, side in enumerate(matcher.operands[:n_operands]):
        for channels, own in zip(result, (side.plan.outputs, side.plan.inputs), strict=True):
            for label, tap in own.items():
                key = split_sense(label)[0]
                if (at, key) in gone:
                    continue
                if (head_users if (at, key) in heads else users)[key] > 1:
                    label = f"{matcher.owner(End(at, key))}:{label}"
                if label in channels:
                    raise CouplingError(
                        f"The label {label!r} would appear twice. Give each part its own name."
                    )
                channels[label] = tap
    if not all(result):
        raise CouplingError(
            "No output or no input is left that moves. Keep more DOFs in the part's model."
        )
    return result
