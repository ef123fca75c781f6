"""A modal model from the modes of a file, or from a table of arrays."""

from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from ...core.base.arguments import as_array, as_band
from ...core.base.errors import FileFormatError, InputError, LabelError, warn
from ...core.base.labels import as_labels, locate, split_sense
from ...core.base.memory import require_memory
from ...core.base.quantity import QUANTITIES
from ...core.models.modal_model import ModalModel
from ...core.parts.nodes import locate_nodes
from ...numerics.linalg.arrays import Array, nonzero
from ..formats.mat_npz import LABELS, Group, Variables
from ..storage import archive
from .mode import Mode

_ALIASES = {
    "poles": "poles pole lambda",
    "frequencies": "frequencies frequency freq freqs fn f",
    "damping": "damping damping_ratio damping_ratios zeta xi",
    "shapes": "shapes mode_shapes modeshapes modes phi psi",
    "participations": "participations participation_factors mpf L",
    "modal_mass": "modal_mass modal_masses modalmass",
    "modal_a": "modal_a modala",
    "lower_residual": "lower_residual LR",
    "upper_residual": "upper_residual UR",
    "band": "band",
    **LABELS,
}
# A pair of poles cannot be damped critically, but can come closer than six digits show.
_NEARLY_CRITICAL = 1 - 1e-9
# Damping may be written with three digits.
_DAMPING_ROUNDING = 1e-2
# Moving the sensors between setups shifts a resonance by about this much.
_SAME_RESONANCE = 1e-2


class Request(NamedTuple):
    """The arguments of ``read_modes``."""

    outputs: Any
    inputs: Any
    scaling: str | None
    quantity: str | None
    variables: Any
    units: Any
    damping: Any
    rigid_modes: Any


class _Side(NamedTuple):
    """The shapes at the outputs or at the inputs."""

    labels: tuple[str, ...]
    shapes: Array


_Sides = tuple[_Side, _Side]


def _warn_if_in_pieces(modes: list[Mode]) -> None:
    """A test in several setups may give each mode once for each set of nodes."""
    rates = [abs(mode.pole) if mode.pole else mode.frequency for mode in modes]
    for first, second in pairwise(np.argsort(rates)):
        is_close = rates[second] < (1 + _SAME_RESONANCE) * rates[first]
        if is_close and set(modes[first].labels) != set(modes[second].labels):
            return warn(
                f"{modes[first].source} and {modes[second].source} have the same frequency but "
                "other nodes. They are taken as two modes, each zero at the nodes that it leaves "
                "out. If they are pieces of one mode, merge them before the export."
            )


def model_of_modes(modes: list[Mode], request: Request) -> ModalModel:
    """The reciprocal model of normal or of complex modes, at the wanted DOFs."""
    known = dict.fromkeys(label for mode in modes for label in mode.labels)
    if not known:
        raise LabelError(
            f"{modes[0].source} has no results at the nodes that were asked for. Name nodes or "
            "DOFs of its mesh, such as '7' or '7Z+'."
        )
    _warn_if_in_pieces(modes)
    _warn_if_given("A file of modes", variables=request.variables)
    # Shapes are normalised in the file's own unit of mass, such as the tonne.
    modes = [
        mode._replace(shape=mode.shape / np.sqrt(mode.unit_scale))
        if request.scaling or not mode.scale
        else mode
        for mode in modes
    ]

    def side(role: str, wanted: Any) -> _Side:
        _, signs, labels = locate_nodes(role, list(known), wanted)
        shapes = np.empty((len(labels), len(modes)), dtype=complex)
        for column, mode in enumerate(modes):
            # Programs leave a node out of a mode in which it stands still.
            values = dict(zip(mode.labels, mode.shape, strict=True))
            shapes[:, column] = [values.get(split_sense(label)[0], 0) for label in labels]
        return _Side(labels, shapes * signs[:, None])

    sides = side("outputs", request.outputs), side("inputs", request.inputs)
    source, scales = modes[0].source, np.array([mode.scale for mode in modes], dtype=complex)
    if len({mode.pole is None for mode in modes}) > 1:
        raise FileFormatError(
            f"{source} starts a mix of normal and complex modes, which may describe the same "
            "resonances twice. Export one kind."
        )
    if modes[0].pole is not None:
        marked = {mode.quantity for mode in modes} - {"displacement"}
        if marked and not (request.quantity or request.scaling):
            warn(
                f"The shapes in {source} are marked as {min(marked)}, and programs differ on "
                "whether modal A then describes the receptance. That is assumed. Pass "
                f"quantity='displacement' to confirm it, or quantity={min(marked)!r}."
            )
        poles = np.array([mode.pole for mode in modes])
        return _complex_modes(source, poles, scales, sides, request)
    viscous = np.array([mode.viscous for mode in modes])
    loss = np.array([mode.hysteretic for mode in modes])
    # Some programs state one damping twice: as a viscous ratio, and as its loss factor.
    loss = np.where(np.isclose(loss, 2 * viscous, rtol=_DAMPING_ROUNDING, atol=0), 0, loss)
    if loss.any():
        warn(
            f"{source} has hysteretic damping, which no state-space model has. Half of it is "
            "added to the viscous ratio, which is exact at each resonance."
        )
    if np.any(viscous == 1):
        warn(
            f"{source} has a damping ratio of 1, so it is probably an operating shape or in "
            "percent, and its FRFs are not to be trusted. Export modes with damping as a ratio."
        )
    damping = np.where(viscous == 1, _NEARLY_CRITICAL, viscous) + loss / 2
    hertz = np.array([mode.frequency for mode in modes])
    return _normal_modes(source, hertz, damping, scales.real, sides, request)


def _normal_modes(
    source: str, hertz: Array, damping: Array, masses: Array, sides: _Sides, request: Request
) -> ModalModel:
    scaling, quantity = request.scaling, request.quantity
    _warn_if_given("A normal mode", quantity=None if quantity == "displacement" else quantity)
    # The modes between their own coordinates, which sorts out the rigid ones.
    unit = ModalModel.from_normal_modes(hertz, np.eye(len(hertz)), damping)
    if scaling == "unit_modal_a":
        request = request._replace(quantity=None)
        return _complex_modes(source, _poles(hertz, damping), masses, sides, request)
    if (masses := _known(source, masses, "modal mass", scaling)).min() < 0:
        raise InputError(f"A modal mass is {masses.min():g}. Correct it, or pass scaling=.")
    left, right = sides[0].shapes, (sides[1].shapes / nonzero(masses)).T
    _require_room(sides)
    return ModalModel(
        unit.poles,
        left @ unit.shapes,
        unit.participations @ right,
        lower_residual=(left @ unit.lower_residual @ right).real,
        outputs=sides[0].labels,
        inputs=sides[1].labels,
    )


def _complex_modes(
    source: str, poles: Array, modal_a: Array, sides: _Sides, request: Request
) -> ModalModel:
    modal_a = _known(source, modal_a, "modal A", request.scaling)
    unit = 1 if request.scaling == "unit_modal_a" else 2j * poles.imag
    modal_a = np.where(modal_a == 0, unit, modal_a)
    if not modal_a.all():
        raise InputError("A real pole has no modal mass. Give its modal A, or leave it out.")
    # A real pole stands once in the sum, but the model adds the conjugate of every mode.
    modal_a = np.where(poles.imag == 0, 2 * modal_a, modal_a)
    loads = _Side(sides[1].labels, sides[1].shapes / modal_a)
    return _pairs(poles, sides[0], loads, request.quantity)


def _pairs(poles: Array, left: _Side, right: _Side, quantity: str | None) -> ModalModel:
    """The model with the upper pole of each pair, whichever of the two the file lists."""
    lower = poles.imag < 0
    twins = np.isclose(poles.conj()[:, None], poles[poles.imag > 0], rtol=1e-5, atol=0).any(axis=1)
    kept = ~(lower & twins)
    order = QUANTITIES.index(quantity or "displacement")
    if order and not poles.all():
        raise InputError(f"A pole at 0 has no residue of {quantity}. Leave that mode out.")
    poles, shapes, participations = (
        np.where(lower, array.conj(), array)[..., kept]
        for array in (poles, left.shapes, right.shapes / poles**order)
    )
    _require_room((left, right))
    return ModalModel(poles, shapes, participations.T, outputs=left.labels, inputs=right.labels)


def model_of_table(file: Path, request: Request) -> ModalModel:
    """The model of a MAT or NPZ file."""
    outputs, inputs, scaling, quantity, names, *_ = request
    variables = Variables(file)
    if archive.is_saved(variables.arrays):
        if not isinstance(saved := archive.load(file), ModalModel):
            raise FileFormatError(f"{file} holds a saved {type(saved).__name__}. Use load.")
        _warn_if_given("A saved model", variables=names, scaling=scaling, quantity=quantity)
        return saved.select(outputs, inputs)
    table = variables.group(_ALIASES, names, ("poles", "frequencies"))
    given = names or {}
    by_poles = "poles" in given or ("poles" in table.names and "frequencies" not in given)
    if by_poles:
        poles = as_array("poles", table.require("poles"), dtype=complex).ravel()
    else:
        hertz = as_array("frequencies", table.require("frequencies")).ravel()
        damping = as_array("damping", table.require("damping")).ravel()
        damping = damping if damping.size > 1 else np.full(hertz.shape, damping)
        ModalModel.from_normal_modes(hertz, np.eye(len(hertz)), damping)  # refuses percent
        poles = _poles(hertz, damping)
    shapes = _by_mode(table, "shapes", len(poles), 1)
    everywhere = _Side(as_labels("outputs", table.texts("outputs"), len(shapes)), shapes)
    left = _selected("outputs", everywhere, outputs)
    if "participations" in table.names and scaling is None:
        factors = _by_mode(table, "participations", len(poles), 0)
        loads = _Side(as_labels("inputs", table.texts("inputs"), len(factors)), factors)
        model = _pairs(poles, left, _selected("inputs", loads, inputs), quantity)
    else:
        loads = _selected("inputs", everywhere, table.texts("inputs"))
        sides = (left, _selected("inputs", loads, inputs))
        masses, modal_a = (_scales(table, role, len(poles)) for role in ("modal_mass", "modal_a"))
        if by_poles or modal_a.any():
            modal_a = modal_a if modal_a.any() else 2j * poles.imag * masses
            model = _complex_modes(str(file), poles, modal_a, sides, request)
        else:
            model = _normal_modes(str(file), hertz, damping, masses.real, sides, request)
    rows, row_signs, _ = locate("outputs", everywhere.labels, model.outputs)
    columns, column_signs, _ = locate("inputs", loads.labels, model.inputs)
    residuals, shape = {}, (len(shapes), len(loads.labels))
    for role in ("lower_residual", "upper_residual"):
        if (stored := table.get(role)) is None:
            continue
        if quantity not in (None, "displacement") or stored.shape != shape:
            raise InputError(
                f"{role} has the shape {stored.shape}. It must be that of a receptance, on the "
                f"axes (output, input), that is {shape}."
            )
        signs = np.outer(row_signs, column_signs)
        residuals[role] = getattr(model, role) + stored[np.ix_(rows, columns)] * signs
    return attrs.evolve(model, band=as_band(table.vector("band")), **residuals)


def _by_mode(table: Group, role: str, count: int, mode_axis: int) -> Array:
    """A matrix with a column for each mode. The other way round is taken only if it is evident."""
    array = as_array(role, table.require(role), dtype=complex)
    if array.ndim < 2:
        array = np.expand_dims(array.ravel(), mode_axis if count == 1 else 1 - mode_axis)
    if array.ndim != 2 or count not in array.shape:
        raise InputError(f"{role} has the shape {array.shape}, which does not fit {count} modes.")
    axis = mode_axis if array.shape[mode_axis] == count else 1 - mode_axis
    return array if axis else array.T


def _scales(table: Group, role: str, count: int) -> Array:
    """One number for each mode, from a scalar, a vector or a diagonal matrix; zero if absent."""
    stored = table.get(role)
    array = as_array(role, 0.0 if stored is None else stored, dtype=complex)
    array = np.diagonal(array) if array.shape == (count, count) else array.ravel()
    if len(array) not in (1, count):
        raise InputError(f"{role} has {len(array)} entries for {count} modes. Give one for each.")
    return np.broadcast_to(array, count)


def _selected(role: str, side: _Side, wanted: Any) -> _Side:
    rows, signs, labels = locate(role, side.labels, wanted)
    return _Side(labels, side.shapes[rows] * signs[:, None])


def _poles(hertz: Array, damping: Array) -> Array:
    return 2 * np.pi * hertz * (1j * np.sqrt(1 - damping.astype(complex) ** 2) - damping)


def _warn_if_given(what: str, **keywords: Any) -> None:
    for name in (name for name, value in keywords.items() if value is not None):
        warn(f"{what} has no use for {name}=. Leave it out.")


def _known(source: str, scales: Array, name: str, scaling: str | None) -> Array:
    """The modal masses or modal A, with zeros where unit scaling takes their place."""
    if scaling is None and not scales.all():
        warn(
            f"{source} gives no {name} for {np.sum(scales == 0)} of {len(scales)} modes, so unit "
            "modal mass is assumed. Frequencies, damping and shapes do not depend on that, but the "
            "FRFs' size does. If the shapes are mass-normalised, pass scaling='unit_modal_mass'."
        )
    return 0 * scales if scaling else scales


def _require_room(sides: _Sides) -> None:
    outputs, inputs = (len(side.labels) for side in sides)
    require_memory(
        f"A model of {outputs:,} outputs and {inputs:,} inputs",
        6 * 8.0 * outputs * inputs,
        "Choose the DOFs that you need with outputs= and inputs=.",
    )
