"""What the user is told of the links: their forces' labels, what they leave free, why they fail."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...numerics.assembly.lm_sss import SingularInterface
from ...numerics.linalg.arrays import Array
from ..base.errors import CouplingError
from ..base.labels import Dof, as_labels, force_label, listing, parse_dof, split_sense
from .joints import Probe, Removal
from .plan import Link, Plan

Places = dict[str, dict[int, int]]
# A leaf's position, a node and an axis.
_PartDof = tuple[int, str, str]
_GROUND = -1


def output_labels(plan: Plan, forces: bool) -> tuple[str, ...]:
    """The outputs of the result, with the interface forces last."""
    labels = [*plan.outputs, *(force_rows(plan) if forces else ())]
    return as_labels("outputs", labels, len(labels))


def force_rows(plan: Plan) -> dict[str, Array]:
    """The force on the second side of each place, as a row over ``[links, inputs]``."""
    rows = {}
    for name, signs in places(plan).items():
        rows[force_label(name)] = row = np.zeros(len(plan.links) + len(plan.inputs))
        row[list(signs)] = [-sign for sign in signs.values()]
    return rows


def gap_links(plan: Plan) -> dict[str, tuple[int, int]]:
    """By label, a link across each place that can open, and the sign from it to the gap."""
    firsts = {name: next(iter(signs.items())) for name, signs in places(plan).items()}
    return {
        f"gap({name})": (at, -sign)
        for name, (at, sign) in firsts.items()
        if not plan.links[at].joint.is_rigid
    }


def with_probes(plan: Plan, links: Sequence[int]) -> Plan:
    """The plan with an open link beside each of these. Their forces count in the places' own."""
    probes = [
        link._replace(
            outputs=plan.between_parts(link.outputs), inputs=plan.between_parts(link.inputs)
        )
        for link in (plan.links[at] for at in links)
    ]
    return Probe().added(plan, probes)


def joint_name(links: Sequence[Link]) -> str:
    """For a message about the joint across these links."""
    parts = (
        listing(dict.fromkeys(x.first.part for x in links)),
        listing(dict.fromkeys(x.second.part for x in links)),
    )
    return f"the joint between {parts[0]} and {parts[1]} at {listing(x.label for x in links)}"


def places(plan: Plan) -> Places:
    """For the name of each pair of joined DOFs: its links, and their senses against that name.

    Only links between the same two DOFs share a name, as a spring and a damper side by side do.
    The name is the second side's. Where that is ambiguous, the first side is named too.
    """
    real = {at: link for at, link in enumerate(plan.links) if link.real}
    names = {at: link.second.name for at, link in real.items()}
    for at in _ambiguous(plan, names):
        first, second = real[at].first, real[at].second
        grounded = len(_ends(plan, real[at])) == 1
        names[at] = f"ground:{first.name}" if grounded else f"{first.name} on {second.name}"
    if clash := _ambiguous(plan, names):
        raise CouplingError(
            f"Two different joints would both be called {names[clash[0]]!r}. Give each part its "
            "own name."
        )
    result: Places = {}
    for at, name in names.items():
        key, sign = split_sense(name)
        result.setdefault(key, {})[at] = sign
    return result


def _ambiguous(plan: Plan, names: dict[int, str]) -> list[int]:
    """The links whose name also stands for another pair of DOFs."""
    meanings: dict[str, set[tuple[tuple[int, int], ...]]] = {}
    for at, name in names.items():
        meanings.setdefault(split_sense(name)[0], set()).add(_ends(plan, plan.links[at]))
    return [at for at, name in names.items() if len(meanings[split_sense(name)[0]]) > 1]


def _ends(plan: Plan, link: Link) -> tuple[tuple[int, int], ...]:
    return tuple(tap[:2] for tap in plan.between_parts(link.outputs))


def free_dofs(plan: Plan) -> list[list[str]]:
    """For each link, the DOFs at its nodes that no chain of links ties to its other node."""
    ends = [_end_dofs(plan, link) if link.real else [] for link in plan.links]
    tied: dict[_PartDof, set[_PartDof]] = {}
    for pair in ends:
        group = set(pair).union(*(tied.get(end, ()) for end in pair))
        tied |= dict.fromkeys(group, group)
    at_node: dict[tuple[int, str], dict[str, None]] = {}
    for at, leaf in enumerate(plan.leaves):
        for dof in filter(None, map(parse_dof, (*leaf.model.outputs, *leaf.model.inputs))):
            at_node.setdefault((at, dof.node), {})[dof.axis] = None
    return [
        [
            Dof(node, axis).label
            for (leaf, node, _), other in zip(pair, pair[::-1], strict=True)
            for axis in at_node.get((leaf, node), ())
            if all(end[:2] != other[:2] for end in tied.get((leaf, node, axis), ()))
        ]
        for pair in ends
    ]


def _end_dofs(plan: Plan, link: Link) -> list[_PartDof]:
    """Both ends of a link. A plain name is a node of its own."""
    ends = []
    for leaf, position in _ends(plan, link):
        label = plan.leaves[leaf].model.outputs[position]
        dof = parse_dof(label) or Dof(label, "")
        ends.append((leaf, dof.node, dof.axis))
    return ends if len(ends) > 1 else [*ends, (_GROUND, "", ends[0][2])]


def singular(links: Sequence[Link], error: SingularInterface) -> CouplingError:
    """The error for links that cannot all be closed."""
    involved = [links[at] for at in error.links]
    parts = dict.fromkeys(side.part for link in involved for side in (link.first, link.second))
    if any(isinstance(link.joint, Removal) for link in involved):
        cause = "what remains has no mass of its own there, or they lie inside the removed part"
        remedy = "Couple the next part before to_ss(), or name the interface with at=."
    else:
        cause = "the parts have fewer independent motions than joined DOFs, or a joint is redundant"
        remedy = "Join fewer DOFs with at=, use an elastic joint, or give the parts more modes."
    return CouplingError(
        f"The interface is singular at {listing(dict.fromkeys(link.label for link in involved))}, "
        f"between {listing(parts)}: {cause}. {remedy}"
    )
