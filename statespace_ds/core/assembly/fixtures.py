"""Joints through a fixture that several tests share: the transmission simulator.

The fixture is removed at its sensed DOFs, which stay. Where they are more than it has modes in the
band, only its modal coordinates are joined. A sensor's error then no longer passes for a motion
that the fixture cannot make.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...numerics.assembly.lm_fbs import needed_links
from ...numerics.assembly.lm_sss import SingularInterface
from ...numerics.linalg.arrays import Array, nonzero
from ..base.errors import CouplingError
from ..base.labels import largest_of_kind
from ..measurement.frf import FRF
from ..models.modal_model import ModalModel
from ..models.state_space import StateSpaceModel
from . import lm_fbs
from .interface import singular
from .joints import AtFixture
from .plan import Link, Plan, Side, Tap

# The sensors do not tell a motion that they see by this share of the clearest one.
_UNSEEN = 1e-6


def at_fixture(base: Plan, links: list[Link]) -> list[Link]:
    """The links that remove a fixture: in its modes, if those are fewer."""
    leaves = {link.outputs[-1].leaf for link in links}
    model = base.leaves[min(leaves)].model
    if isinstance(model, ModalModel):
        model = model.to_ss()
    is_alone = not any(tap.leaf in leaves for link in base.links for tap in link.outputs)
    if len(leaves) > 1 or not is_alone or not isinstance(model, StateSpaceModel):
        return links
    system, top = model._decomposed.modal, base.band[1] if base.band else np.inf
    taps = [link.outputs[-1] for link in links]
    shapes = np.array([tap.sign * system.C[tap.position] for tap in taps])
    count = int(np.sum(slow := np.abs(system.spectrum.poles) <= 2 * np.pi * top) + 1) // 2
    shapes = shapes[:, slow] / nonzero(np.linalg.norm(shapes[:, slow], axis=0))
    # Sensors of one unit count alike.
    labels = [link.first.label for link in links]
    scale = 1 / nonzero(largest_of_kind(labels, np.linalg.norm(shapes, axis=1)))
    motions, sizes, _ = np.linalg.svd(shapes * scale[:, None], full_matrices=False)
    count = min(count, int(np.sum(sizes > _UNSEEN * sizes.max(initial=0))))
    return _mixed(links, motions[:, :count].T * scale) if 0 < count < len(links) else links


def rejoined(plan: Plan, count: int) -> Plan:
    """The plan, with those of its last links that are at a fixture's DOFs in its modes too."""
    old, new = plan.links[:-count], list(plan.links[-count:])
    removals: dict[tuple[tuple[int, int], ...], list[Link]] = {}
    for link in old:
        if isinstance(link.joint, AtFixture):
            removals.setdefault(tuple(tap[:2] for tap in link.outputs[::2]), []).append(link)
    for dofs, modal in removals.items():
        ends = {tap[:2]: (at, tap.sign) for at, x in enumerate(new) for tap in x.outputs}
        if not all(dof in ends and len(new[ends[dof][0]].outputs) <= 2 for dof in dofs):
            continue
        places, signs = zip(*(ends[dof] for dof in dofs), strict=True)
        rows = np.array([[tap.sign for tap in link.outputs[::2]] for link in modal]) * signs
        links = [new[at]._replace(joint=AtFixture(new[at].joint.verb)) for at in places]
        new = [x for at, x in enumerate(new) if at not in places]
        new += _mixed(links, rows) if len(dofs) > 1 else links
    return plan._replace(links=(*old, *new))


def settled(plan: Plan) -> Plan:
    """The plan with only the links at fixtures that are needed, and with its ``loose`` DOFs.

    Once an exact fixture is gone, nothing holds those of its DOFs that no part is joined to.
    """
    own = [link for link in plan.links if isinstance(link.joint, AtFixture)]
    if not own or any(isinstance(leaf.model, FRF) for leaf in plan.leaves):
        return plan
    rows = [x.outputs for x in own] + [(tap,) for tap in plan.outputs.values()]
    columns = [x.inputs for x in own]
    others = [link for link in plan.links if not isinstance(link.joint, AtFixture)]
    moved = np.cumsum([not isinstance(link.joint, AtFixture) for link in plan.links]) - 1
    springs = tuple(spring._replace(links=moved[spring.links]) for spring in plan.springs)
    apart = plan.typical()._replace(links=tuple(others), springs=springs)
    (outputs, left), (inputs, right) = _distinct(rows), _distinct(columns)
    try:
        H = lm_fbs.receptance(
            apart._replace(outputs=outputs, inputs=inputs), lm_fbs.probe_lines(apart)
        )
    except CouplingError:
        return plan  # A step in between is singular; the whole may still be regular.
    H = H[np.isfinite(H).all(axis=(1, 2))]
    try:
        needed, loose = needed_links(left @ H @ right.T, np.abs(left) @ np.abs(H) @ np.abs(right.T))
    except SingularInterface as error:
        raise singular(own, error) from None
    spare = iter(~needed)
    links = (
        x._replace(extra=bool(next(spare))) if isinstance(x.joint, AtFixture) else x
        for x in plan.links
    )
    labels = (label for label, is_loose in zip(plan.outputs, loose, strict=True) if is_loose)
    return plan._replace(links=tuple(links), loose=tuple(labels))


def _mixed(links: Sequence[Link], rows: Array) -> list[Link]:
    """One link for each row, whose gap is that mixture of the gaps."""
    first, mixed = links[0], []
    for number, row in enumerate(rows, start=1):
        outputs, inputs = (
            tuple(tap.moved(sign=x) for x, taps in zip(row, side, strict=True) for tap in taps)
            for side in ([link.outputs for link in links], [link.inputs for link in links])
        )
        near, far = (Side(x.part, f"mode {number}") for x in (first.first, first.second))
        mixed.append(Link(first.joint, near, far, outputs, inputs, real=False))
    return mixed


def _distinct(sums: Sequence[tuple[Tap, ...]]) -> tuple[dict[str, Tap], Array]:
    """The taps that some sums use, and the matrix that leads from them to the sums."""
    places = list(dict.fromkeys(tap[:2] for taps in sums for tap in taps))
    matrix = np.zeros((len(sums), len(places)))
    for row, taps in zip(matrix, sums, strict=True):
        for tap in taps:
            row[places.index(tap[:2])] += tap.sign
    return {str(at): Tap(*place) for at, place in enumerate(places)}, matrix
