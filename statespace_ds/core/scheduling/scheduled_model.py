"""A part that is known at some values of one parameter."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import Array, balancing_scales, lock
from ...numerics.models.frequency_grids import fit_lines, off_axis
from ...numerics.models.response import response
from ...numerics.models.system import System
from ...numerics.scheduling.interpolation import Family
from ..base.arguments import Band, as_array
from ..base.display import band_text, channel_rows, counted, html_table, size_text
from ..base.errors import InputError, LabelError, warn
from ..base.immutable import Immutable
from ..base.labels import collocated, listing, positions
from ..base.quantity import motion_rows
from ..models.band import angular_band
from ..models.modal_model import ModalModel
from ..models.state_space import StateSpaceModel

# A value this far outside, as a share of the range, is the rounding of one at its end.
_ROUNDING = 1e-9
# Two splines that differ by this much leave the better one several per cent off.
_MOST_DOUBT = 0.12


@attrs.frozen(eq=False, repr=False, init=False)
class ScheduledModel(Immutable):
    """A part that changes with one parameter, such as its temperature.

    Between the values, each resonance moves from where it is in one model to where it is in the
    next. A :class:`Substructure` takes it, and :meth:`Assembly.simulate` runs it in time.

    Parameters
    ----------
    values : array
        Two or more different values of the parameter. They are stored in rising order.
    models : sequence of StateSpaceModel or ModalModel
        One for each value, with the same labels and no growing pole. Their states and orders may
        differ. They are stored as displacement models that obey Newton's law.

    Warns
    -----
    ModelWarning
        When a resonance of one model has no partner in the next, so that it can only fade; and
        when the models change too much from one value to the next to be sure of what lies between.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> models = [ds.StateSpaceModel.from_mck([[1]], [[2]], [[k]]) for k in (1e4, 4e4)]
    >>> abs(ds.ScheduledModel([60, 20], models).at(40).poles).round(1)
    array([158.1, 158.1])
    """

    values: Array
    models: tuple[StateSpaceModel, ...]
    _family: Family = attrs.field(init=False)

    def __init__(self, values: ArrayLike, models: Iterable[StateSpaceModel | ModalModel]) -> None:
        points = as_array("values", values, ndim=1)
        given = list(models) if isinstance(models, Iterable) else [models]
        if len(points) != len(given) or len(np.unique(points)) < max(len(points), 2):
            raise InputError(
                f"values is {points.tolist()}, for {counted(len(given), 'model')}. Give two or "
                "more different values, and one model for each."
            )
        order = np.argsort(points)
        ready = [_as_part(given[at], points[at]) for at in order]
        alike = (_on_channels(x, ready[0], points[at]) for x, at in zip(ready, order, strict=True))
        self.__attrs_init__(lock(points[order]), tuple(alike))
        object.__setattr__(self, "_family", _family_of(self))
        if doubt := _fading(self) or _spacing(self):
            warn(doubt)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The labels of the outputs."""
        return self.models[0].outputs

    @property
    def inputs(self) -> tuple[str, ...]:
        """The labels of the inputs."""
        return self.models[0].inputs

    @property
    def band(self) -> Band | None:
        """Where all the models are valid, in Hz."""
        bands = [model.band for model in self.models if model.band]
        if not bands:
            return None
        low, high = max(band[0] for band in bands), min(band[1] for band in bands)
        if low >= high:
            raise InputError(
                f"The models' bands do not overlap: one ends at {high:g} Hz, and one starts at "
                f"{low:g} Hz. Model the part over a common band."
            )
        return low, high

    def at(self, value: float) -> StateSpaceModel:
        """The displacement model at one value, from the first of ``values`` to the last.

        It has C B = 0, and is stable if the given models are. At a given value it is that model.
        """
        value = float(self._within("value", as_array("value", value, ndim=0)))
        if (given := np.flatnonzero(self.values == value)).size:
            return self.models[given[0]]
        return self._with_system(self._family.at(value))

    def _with_system(self, system: System) -> StateSpaceModel:
        return self.models[0]._with_system(system, band=self.band)

    def _within(self, name: str, values: Array) -> Array:
        """Values of the parameter, which must lie in the range."""
        low, high = self.values[[0, -1]]
        for value in (ends := (values.min(), values.max())):
            if abs(np.clip(value, low, high) - value) > _ROUNDING * (high - low):
                raise InputError(
                    f"{name} reaches {value:g}, but the part is known only from {low:g} to "
                    f"{high:g}. Stay within those values, or add a model beyond them."
                )
        # A long schedule is copied only if it must be.
        return values if low <= ends[0] <= ends[1] <= high else np.clip(values, low, high)

    def __repr__(self) -> str:
        span = f"{len(self.values)} models from {self.values[0]:g} to {self.values[-1]:g}"
        return f"<ScheduledModel: {span}, {size_text(self)}, {band_text(self.band)}>"

    def _repr_html_(self) -> str:
        pairs = zip(self.values, self.models, strict=True)
        rows = [(f"at {value:g}", counted(model.n_states, "state")) for value, model in pairs]
        return html_table(repr(self)[1:-1], [*channel_rows(self), *rows])


def _as_part(model: object, value: float) -> StateSpaceModel:
    if isinstance(model, ModalModel):
        model = model.to_ss()
    if not isinstance(model, StateSpaceModel):
        raise TypeError(
            f"The model at {value:g} is of class {type(model).__name__}. Give a StateSpaceModel or "
            "a ModalModel: of an FRF, ModalModel.identify() or Substructure.from_test().model."
        )
    model._require_continuous("ScheduledModel")
    if np.any(model.poles.real > 0):
        raise InputError(
            f"The model at {value:g} has a pole that grows, with a real part of "
            f"{model.poles.real.max():.3g} rad/s. Call stabilize() on it first."
        )
    return model.to("displacement").enforce_newton()


def _on_channels(model: StateSpaceModel, first: StateSpaceModel, value: float) -> StateSpaceModel:
    """The model with its channels in the order and the senses of the first."""
    for role in ("outputs", "inputs"):
        own, wanted = getattr(model, role), getattr(first, role)
        if positions(own).keys() != positions(wanted).keys():
            raise LabelError(
                f"The model at {value:g} has the {role} {listing(own)}, but the first has "
                f"{listing(wanted)}. Give all the same channels, with select() or rename()."
            )
    return model.select(first.outputs, first.inputs)


def _band_in_radians(model: ScheduledModel) -> Band:
    bands = np.array([angular_band(own, model.band) for own in model.models])
    return bands[:, 0].min(), bands[:, 1].max()


def _family_of(model: ScheduledModel) -> Family:
    systems, band = [own._decomposed for own in model.models], _band_in_radians(model)
    pairs = collocated(model.outputs, model.inputs)[0]
    points = off_axis(fit_lines(*band, count=24))
    mobility = response(systems[len(systems) // 2], points) * points[:, None, None]
    scales = balancing_scales(mobility, pairs)
    return Family(model.values, systems, band, scales, pairs, motion_rows(model.outputs))


def _spacing(model: ScheduledModel) -> str:
    """The warning of values that are too far apart, if they are."""
    doubts = model._family.doubts()
    if doubts.max() > _MOST_DOUBT:
        low, high = model.values[doubts.argmax() :][:2]
        cause = "the models do not change smoothly there"
        if model._family.has_few_values:
            cause = f"{len(model.values)} values cannot settle so large a change"
        return (
            f"Between {low:g} and {high:g} the response may be off by up to {doubts.max():.0%}, "
            f"since {cause}. Add a model between them."
        )
    return ""


def _fading(model: ScheduledModel) -> str:
    """The warning of a mode that cannot move, if there is one."""
    for at, (low, high) in enumerate(pairwise(model.values)):
        if len(rates := model._family.fading(at)):
            lowest = rates.min() / (2 * np.pi)
            mode = f"The resonance at {lowest:.4g} Hz" if lowest else "A motion with no spring"
            return (
                f"{mode} is in only one of the models at {low:g} and {high:g}, so between them it "
                "fades and does not move. Check that both have the same modes, or add a model "
                "between them."
            )
    return ""
