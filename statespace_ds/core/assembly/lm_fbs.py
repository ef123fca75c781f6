"""An assembly's FRFs, by Lagrange multiplier frequency-based substructuring (LM-FBS).

The equations are in ``numerics.assembly.lm_fbs``. This file gathers the parts' FRFs for them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...numerics.assembly.lm_fbs import close_links, split_extended_interface
from ...numerics.assembly.lm_sss import SingularInterface
from ...numerics.linalg.arrays import Array
from ..base.arguments import Band
from ..base.errors import CouplingError, InputError
from ..measurement.frf import FRF, as_decay, at_lines, common_decay
from ..measurement.unmeasured import filled, named, unmeasured
from ..models.band import pole_band
from ..models.modal_model import ModalModel
from ..models.state_space import StateSpaceModel
from ..scheduling.scheduled_model import ScheduledModel
from .interface import force_rows, singular
from .plan import Leaf, Link, Plan

# The lines are coupled in chunks of this many complex numbers (64 MB).
_CHUNK_ENTRIES = 2**22
# A rank or a rounding error shows on a few lines as well as on all.
_PROBES = 9
# Probes reach this far below the band's top; lower, rigid-body motion drowns the rest.
_PROBE_SPAN = 1e-6
# Not a round number, so that no probe falls on an undamped resonance.
_PROBE_OFFSET = 0.98765


def receptance(plan: Plan, freq: Array, forces: bool = False) -> Array:
    """The coupled FRFs, ``(line, output, input)``, at lines in Hz.

    Under an exponential window the lines are complex, such that ``2j pi freq`` is ``s + decay``.
    """
    data = [leaf_receptance(leaf, freq) for leaf in plan.leaves]
    return couple_receptances(plan, data, freq, forces)


def couple_receptances(
    plan: Plan, data: Sequence[Array], freq: Array, forces: bool = False
) -> Array:
    """The coupled FRFs, from one receptance ``(line, output, input)`` for each of the leaves.

    A line where a leaf's own are not finite comes out as NaN.
    """
    links = list(plan.links)
    maps, count = plan.maps(links), len(links)
    reported = list(force_rows(plan).values()) if forces else []
    finite = np.flatnonzero(np.all([np.isfinite(H).all(axis=(1, 2)) for H in data], axis=0))
    shape = (len(plan.outputs) + len(reported), len(plan.inputs))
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
        for at, row in enumerate(reported):
            H[:, count + len(plan.outputs) + at] = row
        try:
            result[lines] = close_links(H, sizes, 2j * np.pi * freq[lines], plan.springs, rank)
        except SingularInterface as error:
            raise singular(links, error) from None
    return result


def leaf_receptance(leaf: Leaf, freq: Array) -> Array:
    """One leaf's displacement FRFs, on all its own channels."""
    if isinstance(leaf.model, FRF):
        lines = filled(at_lines(leaf.model, freq.real))
        if (missing := unmeasured(lines)).any():
            raise CouplingError(
                f"The FRFs {named(lines, np.any(missing, axis=0))} of {leaf.name!r} were not "
                f"measured at {lines.freq[missing.any(axis=(1, 2))][0]:g} Hz: their coherence is "
                "zero. Fill them with Substructure.from_test(..., complete=True), or leave them "
                "out with select() or crop()."
            )
        return lines.to("displacement").data
    assert not isinstance(leaf.model, ScheduledModel)
    decay = 2 * np.pi * abs(freq.imag).max(initial=0.0)
    return leaf.model.frf(freq.real, "displacement", decay=decay).data


def window_decay(plan: Plan, asked: float | None = None) -> float:
    """The decay in 1/s of the parts that are FRF data, which the models must then share."""
    data = [leaf.model for leaf in plan.leaves if isinstance(leaf.model, FRF)]
    decay = common_decay(data)
    if asked is None:
        return decay
    if data and not np.isclose(as_decay(asked), decay, atol=0):
        raise InputError(
            f"decay is {asked:g} 1/s, but the parts' FRF data has {decay:g} 1/s, which cannot be "
            "changed. Leave decay out, or identify a model of each part."
        )
    return asked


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
    lines = probe_lines(base) + window_decay(base) / (2j * np.pi)
    try:
        H = receptance(base._replace(outputs=outputs, inputs=inputs), lines)
    except CouplingError:
        return everything  # A step in between is singular; the whole may still be regular.
    H = H[np.isfinite(H).all(axis=(1, 2))]
    if not len(H):
        return everything
    try:
        return split_extended_interface(H[:, ::2, ::2], -H[:, 1::2, 1::2])
    except SingularInterface as error:
        raise singular(links, error) from None


def probe_lines(plan: Plan) -> Array:
    """A few lines in Hz, spread over the band."""
    lines = measured_lines(plan)
    if lines is not None:
        return lines[:: -max(1, len(lines) // (_PROBES - 1))][::-1]
    low, high = plan.band or band_of_poles(plan)
    return np.geomspace(max(low, _PROBE_SPAN * high), high, _PROBES + 1)[1:] * _PROBE_OFFSET


def band_of_poles(plan: Plan) -> Band:
    """A band in Hz that holds the poles of all the leaves."""
    models = [
        leaf.model for leaf in plan.leaves if isinstance(leaf.model, StateSpaceModel | ModalModel)
    ]
    return pole_band(models)
