"""Hybrid models: a finite-element part with the dynamics of its test.

System equivalent model mixing (SEMM) couples the test to the model, and decouples the model again
at the tested DOFs. Where the test has normal modes, those are carried to the model's DOFs instead.
That is passive, and has no false peaks where the model's tested DOFs all stand still.
"""

from __future__ import annotations

from functools import partial

import attrs
import numpy as np
import scipy

from ....numerics.assembly.expansion import expansion
from ....numerics.estimation.draws import Draws
from ....numerics.estimation.model.structure import Vibrations
from ....numerics.linalg.arrays import Array, balancing_scales, line_norms, nonzero
from ....numerics.scheduling.second_order_modes import second_order_modes
from ...base.display import percent
from ...base.errors import CouplingError, warn
from ...base.labels import (
    collocated,
    is_motion,
    largest_of_kind,
    listing,
    positions,
    split_sense,
)
from ...estimation.uncertainty import Uncertainty
from ...measurement.evaluation import evaluate_frf
from ...measurement.frf import FRF
from ...models.state_space import StateSpaceModel
from .. import joining, lm_fbs
from ..plan import Leaf, Plan, by_key

# What the test does not show may be off by this share of its stiffness.
_UNTESTED_DOUBT = 0.05
# Its modes get at least this damping ratio, which keeps every coupling strictly stable.
_LEAST_RATIO = 1e-4
# A model whose modes miss the test's by this share is not one of the same part.
_OTHER_PART = 0.15


def expanded(model: Plan, test: Plan) -> Plan:
    """The plan of ``model.expand(test)``."""
    sensed, hit = shared_keys(model, test)
    both = model._replace(leaves=model.leaves + test.leaves)
    if (freq := lm_fbs.measured_lines(both)) is not None:
        return Plan.of_part(
            model.leaves[0].name, _mixed_lines(model, test, freq, lm_fbs.window_decay(both))
        )
    if result := hybrid(model, test):
        return result
    if not (keys := [key for key in sensed if key in hit]):
        raise CouplingError(
            "The test has no driving point among the model's DOFs, so the hybrid has no states. "
            "Pass the test's FRFs to expand(), which are mixed in line by line."
        )
    return joining.expand(model, test, keys)


def shared_keys(model: Plan, test: Plan) -> tuple[list[str], list[str]]:
    """The test's sensors and its impacts, as far as the model has them."""
    sensed = [key for key in by_key(test.outputs) if key in by_key(model.outputs)]
    hit = [key for key in by_key(test.inputs) if key in by_key(model.inputs)]
    if not sensed or not hit:
        raise CouplingError(
            f"The test needs a sensor and an impact among the model's DOFs. It has "
            f"{listing(test.outputs | test.inputs)}, against {listing(model.outputs)}. Give the "
            "same DOFs the same labels, with rename()."
        )
    return sensed, hit


def _mixed_lines(model: Plan, test: Plan, freq: Array, decay: float) -> FRF:
    """SEMM on each line, by least squares if the sensors and the impacts differ in number."""
    sensed, hit = shared_keys(model, test)
    whole, tested = (
        evaluate_frf(
            partial(lm_fbs.receptance, x),
            freq,
            "displacement",
            tuple(x.outputs),
            tuple(x.inputs),
            decay,
        )
        for x in (model, test)
    )
    own = whole.select(sensed, hit).data
    # Channels of one unit count alike.
    sides = zip((sensed, hit), balancing_scales(own / line_norms(own)[:, None, None]), strict=True)
    scale = np.outer(*(largest_of_kind(keys, sizes) for keys, sizes in sides))
    inverse = np.linalg.pinv(own / scale) / scale.T
    change = inverse @ (tested.select(sensed, hit).data - own) @ inverse
    data = whole.data + whole.select(None, hit).data @ change @ whole.select(sensed).data
    return attrs.evolve(whole, data=data)


def hybrid(model: Plan, test: Plan) -> Plan | None:
    """None unless the test is a passive part of ``from_test``, and the model has normal modes."""
    first, second = model.leaves[0], test.leaves[0]
    if model.links or test.links or second.uncertainty is None or not second.uncertainty.mass.any():
        return None
    if not all(map(is_motion, model.outputs)):
        return None
    if not isinstance(first.model, StateSpaceModel) or not (modes := _normal_modes(first.model)):
        return None
    band = model._replace(leaves=(first, second)).band
    assert band is not None
    outputs, inputs = (
        [*own, *(x for x in more if split_sense(x)[0] not in positions(list(own)))]
        for own, more in (
            (model.outputs, filter(is_motion, test.outputs)),
            (model.inputs, test.inputs),
        )
    )
    keys = list(positions([*outputs, *inputs]))
    sides = _picks(outputs, keys), _picks(inputs, keys)
    eigenvalues, ratios, rows = modes
    shapes = np.array([rows.get(key, 0 * eigenvalues) for key in keys])
    draws, to_ports = _carried(eigenvalues, ratios, shapes, keys, second, band)
    system = draws.fitted.system().mapped(sides[0], sides[1].T)
    result = StateSpaceModel._from_system(system, band=band, outputs=outputs, inputs=inputs)
    levels = second.uncertainty.misfit @ np.abs(to_ports)
    doubt = Uncertainty._of(draws.keeping_rank(sides), sides, second.uncertainty.freq, levels)
    return Plan.of_part(first.name, result, doubt)


def _normal_modes(model: StateSpaceModel) -> tuple[Array, Array, dict[str, Array]] | None:
    """The eigenvalues, the damping ratios, and each DOF's row of the mass-normalised shapes."""
    pairs = collocated(model.outputs, model.inputs)[0]
    if model.dt is not None or not len(pairs):
        return None
    sides = model.outputs, model.inputs
    weights = [np.isin(range(len(x)), own) * 1.0 for x, own in zip(sides, pairs.T, strict=True)]
    modes, rest = second_order_modes(model.to("displacement")._decomposed, (weights[0], weights[1]))
    if rest.n_states or not len(modes.rates):
        return None
    shapes = {
        key: sign * columns[:, at]
        for labels, columns in ((model.inputs, modes.inputs[1]), (model.outputs, modes.outputs[0]))
        for key, (at, sign) in positions(labels).items()
    }
    return modes.rates**2, modes.damping.diagonal() / (2 * nonzero(modes.rates)), shapes


def _picks(labels: list[str], keys: list[str]) -> Array:
    senses = [split_sense(label) for label in labels]
    return np.array([[sign * (key == each) for each in keys] for key, sign in senses], dtype=float)


def _carried(
    eigenvalues: Array,
    ratios: Array,
    shapes: Array,
    keys: list[str],
    test: Leaf,
    band: tuple[float, float],
) -> tuple[Draws, Array]:
    """The hybrid at all the DOFs, with samples of its error, and the map from the test's ports."""
    doubt = test.uncertainty
    assert doubt is not None
    sensed, hit = (
        side.T @ _picks(list(labels), keys)
        for side, labels in ((doubt.outputs, test.model.outputs), (doubt.inputs, test.model.inputs))
    )
    to_ports, real = np.where(sensed, sensed, hit), doubt.mass[0] > 0
    tested = [
        Vibrations(mass[real], damping[np.ix_(real, real)], stiffness[real], own[real])
        for mass, damping, stiffness, own in zip(
            doubt.mass, doubt.damping, doubt.stiffness, doubt.shapes, strict=True
        )
    ]
    # With nothing added along one whole side, the tested FRFs stay as they are.
    shorter = min((side.any(axis=1) for side in (sensed, hit)), key=np.count_nonzero)
    held = ~doubt.shapes[0, ~real].any(axis=0) | (shorter & (sensed != hit).any())
    rng, limits = np.random.default_rng(0), 2 * np.pi * np.array(band)
    found = expansion(tested[0], eigenvalues, to_ports @ shapes, held, limits, rng)
    if found.mismatch > _OTHER_PART:
        warn(
            f"Some modes of {test.name!r} are {percent(found.mismatch)} from any that the "
            "model has near their frequencies, so the hybrid is far off at the untested DOFs. "
            "Check the model's units, supports and stiffness, and compare the two with "
            "modes().pair()."
        )
    untested = shapes.T * ~to_ports.any(axis=0)
    rest = found.rest.T @ shapes.T * ~to_ports[held].any(axis=0)
    ratios = np.maximum(ratios @ found.rest**2, _LEAST_RATIO)

    def whole(part: Vibrations, errors: Array | float, more: Vibrations) -> Vibrations:
        carried = (np.einsum("kjp,kp->kj", found.mixtures, part.shapes) + errors) @ untested
        return Vibrations(
            np.append(part.mass, more.mass),
            scipy.linalg.block_diag(part.damping, more.damping),
            np.append(part.stiffness, more.stiffness),
            np.vstack([carried + part.shapes @ to_ports, more.shapes]),
        )

    damping = np.diag(2 * ratios * np.sqrt(found.eigenvalues))
    others = Vibrations(np.ones(len(rest)), damping, found.eigenvalues, rest)
    # The errors of the test's residual modes are large, and cancel only at its own DOFs.
    changes, kept = [], found.true * 1.0
    for change, placement, errors in zip(tested[1:], doubt.placements, found.errors, strict=True):
        first, second = (_UNTESTED_DOUBT * rng.standard_normal(len(x)) for x in (kept, rest))
        stiffness = np.where(kept, change.stiffness, first * tested[0].stiffness)
        own = change.shapes * kept[:, None] + tested[0].shapes @ placement.T
        part = Vibrations(change.mass * kept, change.damping * np.outer(kept, kept), stiffness, own)
        more = Vibrations(0 * second, 0 * damping, second * found.eigenvalues, 0 * rest)
        changes.append(whole(part, errors, more))
    fitted = whole(tested[0], 0.0, others)
    return Draws.none(len(keys))._replace(fitted=fitted, changes=changes), to_ports
