"""Evaluating an assembly's plan, in state space (LM-SSS) or line by line (LM-FBS)."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..numerics import coupling
from ..numerics.arrays import Array
from ..numerics.frequency_coupling import close_links, split_extended_interface
from ..numerics.lines import band_from_poles
from ..numerics.newton import with_product
from ..numerics.system import System
from .band import continuous_poles
from .conversion import require_couplable
from .errors import CouplingError
from .frf import FRF, at_lines
from .labels import as_labels, listing
from .modal_model import ModalModel
from .newton import obeys_newton
from .plan import Leaf, Link, Plan
from .quantity import motion_rows
from .state_space import StateSpaceModel
from .validation import require_memory

_CHUNK_ENTRIES = 2**22


def output_labels(plan: Plan, forces: bool) -> tuple[str, ...]:
    """The outputs of the result, with the interface forces last."""
    labels = [*plan.outputs, *(link.force for link in plan.links if forces and link.force)]
    return as_labels("outputs", labels, len(labels))


def state_space(plan: Plan, forces: bool) -> StateSpaceModel:
    """The coupled displacement model, at minimal order."""
    models = [_as_state_space(leaf) for leaf in plan.leaves]
    size = sum(model.n_states for model in models)
    require_memory(
        f"Coupling {size:,} states",
        5 * 8.0 * size**2,
        "Make the parts smaller first, with reduce() or a narrower band.",
    )
    links = list(plan.links)
    network = coupling.stack([model._decomposed for model in models], plan.maps(links))
    if forces:
        C = np.pad(network.C, [(0, sum(bool(link.force) for link in links)), (0, 0)])
        network = network._replace(C=C, D=np.vstack([network.D, _force_rows(plan)]))
    orders = np.array([_order(plan, models, link) for link in links])
    for spring in plan.springs:
        network = coupling.attach_spring(network, spring)
        orders[spring.links] = -1
    noisy = np.array([link.extra and link.noisy for link in links])
    try:
        for order in range(2):
            network = coupling.close(network, np.flatnonzero(orders == order), order)
        network = _close_rigid(network, orders == 2, noisy)
    except coupling.SingularInterface as error:
        raise _singular(links, error) from None
    own = slice(len(links), None)
    outputs = output_labels(plan, forces)
    motions = motion_rows(outputs)
    # The parts obey Newton's law, so what the motions show of C B and D is rounding.
    B = with_product(network.C[own][motions], network.B[:, own])
    system = System.from_dense(
        network.A, B, network.C[own], network.D[own, own] * ~motions[:, None]
    )
    return StateSpaceModel._from_system(system, band=plan.band, outputs=outputs, inputs=plan.inputs)


def _close_rigid(network: coupling.Network, rigid: Array, noisy: Array) -> coupling.Network:
    """Internal DOFs make a decoupling of noisy models more accurate, where they add rank."""
    if noisy.any():
        with suppress(coupling.SingularInterface):
            return coupling.close(network, np.flatnonzero(rigid | noisy), 2)
    return coupling.close(network, np.flatnonzero(rigid), 2)


def _as_state_space(leaf: Leaf) -> StateSpaceModel:
    model = leaf.model
    if isinstance(model, FRF):
        raise CouplingError(
            f"{leaf.name!r} is FRF data, which has no states. Identify a model of it with "
            "ModalModel.identify(), or use the assembly's frf()."
        )
    if isinstance(model, ModalModel):
        return model.to_ss().enforce_newton()
    if leaf.is_joint:
        model._require_continuous("A joint")
        return model.to("displacement")
    require_couplable(model, repr(leaf.name))
    return model


def _order(plan: Plan, models: Sequence[StateSpaceModel], link: Link) -> int:
    """The derivative of a link's gap that its force acts on directly; -1 if it is not closed."""
    if link.extra:
        return -1
    output, force = link.outputs[-1], link.inputs[-1]
    if not plan.leaves[output.leaf].is_joint:
        return 2
    entry = models[output.leaf].select(output.position, force.position)
    return 0 if entry.D.any() else 2 if obeys_newton(entry) else 1


def _force_rows(plan: Plan) -> Array:
    """Outputs for the forces on the second parts, which are opposite to the links' inputs."""
    wanted = [at for at, link in enumerate(plan.links) if link.force]
    return -np.eye(len(plan.links), len(plan.links) + len(plan.inputs))[wanted]


def receptance(plan: Plan, freq: Array, forces: bool = False) -> Array:
    """The coupled FRFs. A line where a part's own are not finite comes out as NaN."""
    links = list(plan.links)
    maps, count = plan.maps(links), len(links)
    data = [_leaf_receptance(leaf, freq) for leaf in plan.leaves]
    finite = np.flatnonzero(np.all([np.isfinite(H).all(axis=(1, 2)) for H in data], axis=0))
    shape = (len(output_labels(plan, forces)), len(plan.inputs))
    result = np.full((len(freq), *shape), np.nan, dtype=complex)
    rank = sum(not link.extra for link in links)
    step = max(1, _CHUNK_ENTRIES // ((shape[0] + count) * (shape[1] + count)))
    for lines in (finite[start : start + step] for start in range(0, len(finite), step)):
        H = np.zeros((len(lines), count + shape[0], count + shape[1]), dtype=complex)
        sizes = np.zeros((len(lines), count))
        for (left, right), own in zip(maps, data, strict=True):
            rows, columns = np.flatnonzero(left.any(axis=1)), np.flatnonzero(right.any(axis=0))
            H[:, rows[:, None], columns] += left[rows] @ own[lines] @ right[:, columns]
            sizes += np.sum(np.abs(left[:count]) @ np.abs(own[lines]) * np.abs(right.T[:count]), 2)
        if forces:
            H[:, count + len(plan.outputs) :] = _force_rows(plan)
        try:
            result[lines] = close_links(H, sizes, 2j * np.pi * freq[lines], plan.springs, rank)
        except coupling.SingularInterface as error:
            raise _singular(links, error) from None
    return result


def _leaf_receptance(leaf: Leaf, freq: Array) -> Array:
    if isinstance(leaf.model, FRF):
        return at_lines(leaf.model, freq).to("displacement").data
    return leaf.model.frf(freq, "displacement").data


def measured_lines(plan: Plan) -> Array | None:
    """The lines of the first part that is FRF data, within the assembly's band."""
    band = plan.band
    for leaf in plan.leaves:
        if isinstance(leaf.model, FRF) and band:
            return leaf.model.crop(*band).freq if band[0] < band[1] else np.array(band[:1])
    return None


def split_interface(base: Plan, links: list[Link], n_whole: int) -> tuple[Array, Array]:
    """Which links of a decoupling are needed, and which lie inside the removed parts.

    ``base`` holds the first ``n_whole`` leaves and the removed ones, not yet linked.
    """
    outputs = {
        f"{at} {end}": tap for at, x in enumerate(links) for end, tap in enumerate(x.outputs)
    }
    inputs = {f"{at} {end}": tap for at, x in enumerate(links) for end, tap in enumerate(x.inputs)}
    everything = np.ones(len(links), dtype=bool), np.zeros(len(links), dtype=bool)
    if any(link.outputs[0].leaf >= n_whole for link in links):
        return everything
    try:
        H = receptance(base._replace(outputs=outputs, inputs=inputs), _probe_lines(base))
    except CouplingError:
        return everything  # A step in between is singular; the whole may still be regular.
    H = H[np.isfinite(H).all(axis=(1, 2))]
    if not len(H):
        return everything
    try:
        return split_extended_interface(H[:, ::2, ::2], -H[:, 1::2, 1::2])
    except coupling.SingularInterface as error:
        raise _singular(links, error) from None


def _probe_lines(plan: Plan) -> Array:
    lines = measured_lines(plan)
    if lines is not None:
        return lines[:: -max(1, len(lines) // 8)][::-1]
    models = [leaf.model for leaf in plan.leaves if not isinstance(leaf.model, FRF)]
    slowest, fastest = band_from_poles(np.concatenate([continuous_poles(m) for m in models]))
    low, high = plan.band or (slowest / (2 * np.pi), fastest / (2 * np.pi))
    return np.geomspace(max(low, 1e-6 * high), high, 10)[1:] * 0.98765


def _singular(links: Sequence[Link], error: coupling.SingularInterface) -> CouplingError:
    involved = [links[at] for at in error.links]
    parts = dict.fromkeys(name for link in involved for name in (link.first, link.second))
    if any(link.action == "minus" for link in involved):
        cause = "what remains has no mass of its own there, or they lie inside the removed part"
        remedy = "Couple the next part before to_ss(), or name the interface with at=."
    else:
        cause = "the parts have fewer independent motions than joined DOFs, or a joint is redundant"
        remedy = "Join fewer DOFs with at=, use an elastic joint, or give the parts more modes."
    return CouplingError(
        f"The interface is singular at {listing(dict.fromkeys(link.label for link in involved))}, "
        f"between {listing(parts)}: {cause}. {remedy}"
    )
