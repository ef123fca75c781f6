"""What transfer path analysis needs of a system: where its inputs are, and its FRFs on any line."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy

from ...numerics.linalg.arrays import Array, balanced_error
from ...numerics.paths.filtering import Gains, Passband
from ..assembly import lm_fbs, lm_sss
from ..assembly.assembly import Assembly
from ..assembly.matching import At, as_at
from ..assembly.propagation import warn_where_doubtful
from ..assembly.substructure import Substructure
from ..base.arguments import Band
from ..base.display import band_text, percent
from ..base.errors import CouplingError, InputError, LabelError, warn
from ..base.labels import as_labels, listing, parse, parse_dof, positions, unknown_labels
from ..identification.weighting import fitted_lines
from ..measurement.frf import FRF
from ..measurement.unmeasured import filled, named, unmeasured
from ..models.modal_model import ModalModel
from ..models.state_space import StateSpaceModel

Linear: TypeAlias = StateSpaceModel | ModalModel | FRF
System: TypeAlias = Assembly | Substructure | Linear

# A band fades out over this factor: beyond the edges of a model's, and within those of FRF data.
FADE = 1.1
# The same at the top of FRF data and at the Nyquist frequency, where it spans many lines anyway.
_SHORT_FADE = 1.03
# Half the lines of FRF data may miss the other half by this much. All are then ten times better.
_TOO_COARSE = 0.2
# A cubic spline through every other line needs so many.
_FEWEST_LINES = 8


def part_names(system: Any) -> tuple[str, ...]:
    """Those of the parts in a system, after checking that it is one."""
    if isinstance(system, Assembly | Substructure):
        leaves = system._plan.leaves
        return tuple(dict.fromkeys(x.name for x in leaves if x.sign > 0 and not x.is_joint))
    if not isinstance(system, Linear):
        raise TypeError(
            f"system is of class {type(system).__name__}. Give an Assembly, a Substructure, a "
            "StateSpaceModel, a ModalModel or an FRF."
        )
    return ()


def named_inputs(system: System, at: At) -> tuple[str, ...]:
    """The inputs that ``at`` names. As in ``couple``, a node stands for all its DOFs."""
    entries, found = as_at(at) or (), list[str]()
    if not entries or any(len(entry) > 1 for entry in entries):
        raise InputError(f"at is {at!r}. Give a list of the source's DOFs or nodes at the joint.")
    for (label,) in entries:
        at_node = [x for x in system.inputs if (dof := parse_dof(x)) and dof.node == label]
        found += at_node if at_node and not _has(system, label) else [_input(system, label, ())]
    return as_labels("forces", found, len(found))


def same_inputs(system: System, labels: Sequence[str], parts: Sequence[str]) -> tuple[str, ...]:
    """The inputs that had these labels in an assembly of ``parts``, one of which is the source."""
    return tuple(_input(system, label, parts) for label in labels)


def _input(system: System, label: str, parts: Sequence[str]) -> str:
    """An elastic joint puts each part's name before the label, and a rigid one does not."""
    if _has(system, label):
        return label
    options = [f"{name}:{label}" for name in parts]
    options += [label.removeprefix(f"{name}:") for name in part_names(system)]
    if len(found := [option for option in options if _has(system, option)]) == 1:
        return found[0]
    ending = f":{parse(label).key}"
    if ends := [x for x in system.inputs if parse(x).key.endswith(ending) or f":{x}" in ending]:
        raise LabelError(
            f"The system has no input {label!r}, but has {listing(ends)}. Name the source's own "
            "side of the joint in at=, for each force."
        )
    raise unknown_labels("system's inputs", [label], system.inputs)


def _has(system: System, label: str) -> bool:
    return parse(label).key in positions(system.inputs)


def linear_model(system: System, outputs: Sequence[str] = ()) -> Linear:
    """The model or the FRF data of a system, with the interface forces if ``outputs`` needs any."""
    if isinstance(system, Substructure):
        if not isinstance(system.model, Linear):
            raise InputError(f"{system.name!r} is a ScheduledModel. Pass its model.at(value).")
        system = system.model
    if not isinstance(system, Assembly):
        return filled(system) if isinstance(system, FRF) else system
    if system._plan.laws or system._plan.scheduled:
        raise CouplingError(
            "The assembly has a law or a scheduled part, but paths add up only in a linear one. "
            "Pass its linear() part. To hear it as it is, use simulate(source.forces)."
        )
    forces = any(parse(x).at and parse(x).key not in positions(system.outputs) for x in outputs)
    if lm_fbs.measured_lines(system._plan) is not None:
        return system.frf(forces=forces)
    warn_where_doubtful(system)
    return lm_sss.state_space(system._plan, forces)


def passband(model: Linear, dt: float, within: Band | None = None) -> Passband:
    """Where the model holds and the samples resolve it, in cycles a sample."""
    if isinstance(model, FRF):
        bottom, top = fitted_lines(model, None)[1]
        low, high = bottom * FADE, top / _SHORT_FADE
    else:
        low, high = model.band or (0.0, np.inf)
        bottom, top = low / FADE, high * FADE
    if within is not None:
        bottom, low = max(bottom, within[0] / FADE), max(low, within[0])
        high, top = min(high, within[1]), min(top, within[1] * FADE)
    nyquist = 0.5 / max(dt, getattr(model, "dt", None) or 0)
    high, top = min(high, nyquist / _SHORT_FADE), min(top, nyquist)
    if low >= high:
        raise InputError(
            f"The system's band is {band_text(model.band)}, but the signals hold "
            f"{band_text(within or (0, nyquist))}. Check that their times are in seconds, or make "
            "a model for their band."
        )
    return Passband(*(edge * dt for edge in (bottom, low, high, top)))


def frfs_of(model: Linear, quantity: str, dt: float) -> Gains:
    """The FRFs as a function of rising lines in cycles a sample."""
    if not isinstance(model, FRF):
        return lambda freq: model.frf(freq / dt, quantity).data
    between = _interpolated(model)

    def frfs_at(freq: Array) -> Array:
        lines = FRF(freq / dt, between(freq / dt), quantity=model.quantity, outputs=model.outputs)
        return lines.to(quantity).data

    return frfs_at


def _interpolated(frf: FRF) -> Callable[[Array], Array]:
    if frf.decay:
        raise InputError(
            f"The FRFs have an exponential window with a decay of {frf.decay:g} 1/s, whose damping "
            "a running machine does not have. Pass a model of them, from Substructure.from_test() "
            "or ModalModel.identify(), which takes the window out."
        )
    lines = fitted_lines(frf, None)[0]
    if (missing := unmeasured(lines)).any():
        raise InputError(
            f"The FRFs {named(lines, np.any(missing, axis=0))} were not measured on every line: "
            "their coherence is zero. Leave them out with select() or crop(), or pass a model."
        )
    if len(lines.freq) < _FEWEST_LINES:
        raise InputError(
            f"The FRFs have {len(lines.freq)} line(s), too few for signals in time. Give all the "
            "lines of the test, or a model."
        )
    return scipy.interpolate.CubicSpline(lines.freq, lines.data)


def chosen(model: Linear, outputs: Any, inputs: Sequence[str]) -> Linear:
    """Some channels of a model, with a warning if they are FRF data that skips its peaks."""
    if not isinstance(model, FRF):
        return model.select(outputs, inputs)
    frf = model.select(outputs, inputs)
    lines = fitted_lines(frf, None)[0].to("acceleration")
    if len(lines.freq) >= _FEWEST_LINES:
        half = scipy.interpolate.CubicSpline(lines.freq[::2], lines.data[::2])
        error = balanced_error(half(lines.freq[1:-1:2]), lines.data[1:-1:2])
        if error > _TOO_COARSE:
            warn(
                f"The FRFs are interpolated between their lines, but every other line misses the "
                f"rest by {percent(error)}: their peaks are too narrow, or they are noisy. Pass a "
                "model of them, from Substructure.from_test() or ModalModel.identify()."
            )
    return frf
