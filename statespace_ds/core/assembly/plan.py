"""An assembly as a flat list of parts and links, however it was nested."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...numerics.assembly.lm_sss import Spring
from ...numerics.linalg.arrays import Array
from ..base.arguments import Band
from ..base.errors import CouplingError
from ..base.labels import split_sense
from ..scheduling.scheduled_model import ScheduledModel

if TYPE_CHECKING:
    from ..estimation.uncertainty import Uncertainty
    from ..simulation.laws import Law
    from .joints import Joint
    from .part_models import Model


class Leaf(NamedTuple):
    """A part, or the model of a joint. One that is to be removed has the sign -1."""

    name: str
    model: Model
    sign: int = 1
    is_joint: bool = False
    uncertainty: Uncertainty | None = None


class Tap(NamedTuple):
    """One output or input of a leaf, with a sign, or with its weight in a mixture."""

    leaf: int
    position: int
    sign: float = 1

    def moved(self, leaves: int = 0, sign: float = 1) -> Tap:
        return Tap(self.leaf + leaves, self.position, self.sign * sign)


class Side(NamedTuple):
    """One end of a link, as the user knows it."""

    part: str
    label: str

    @property
    def name(self) -> str:
        """The label with its part's name in front."""
        return f"{self.part}:{self.label.removeprefix(f'{self.part}:')}"


class Link(NamedTuple):
    """One joined DOF: it is open by the sum of ``outputs``, and its force acts on ``inputs``.

    Both count the first side positive and the second negative. A ``real`` link is there in the
    structure that results, so its force can be reported. An ``extra`` link lies inside a removed
    part: it adds information, but no rank, unless it is ``noisy``.
    """

    joint: Joint
    first: Side
    second: Side
    outputs: tuple[Tap, ...]
    inputs: tuple[Tap, ...]
    real: bool = True
    extra: bool = False
    noisy: bool = False

    @property
    def label(self) -> str:
        """The DOF, or the two that are paired."""
        return " = ".join(dict.fromkeys([self.first.label, self.second.label]))


class PlacedLaw(NamedTuple):
    """A nonlinear force across the links at these positions."""

    links: tuple[int, ...]
    law: Law


class Plan(NamedTuple):
    """The leaves, their links, and where each label of the result is found.

    Nothing holds the ``loose`` outputs, so their values mean nothing.
    """

    leaves: tuple[Leaf, ...]
    outputs: dict[str, Tap]
    inputs: dict[str, Tap]
    links: tuple[Link, ...] = ()
    springs: tuple[Spring, ...] = ()
    laws: tuple[PlacedLaw, ...] = ()
    loose: tuple[str, ...] = ()

    @classmethod
    def of_part(cls, name: str, model: Model, uncertainty: Uncertainty | None = None) -> Plan:
        outputs, inputs = (
            {label: Tap(0, position) for position, label in enumerate(labels)}
            for labels in (model.outputs, model.inputs)
        )
        return cls((Leaf(name, model, uncertainty=uncertainty),), outputs, inputs)

    def placed(self, leaves: int, links: int, sign: int) -> Plan:
        """The plan as it reads behind some other leaves and links; with sign -1, to be removed."""

        def moved(taps: tuple[Tap, ...]) -> tuple[Tap, ...]:
            return tuple(tap.moved(leaves) for tap in taps)

        return Plan(
            tuple(leaf._replace(sign=leaf.sign * sign) for leaf in self.leaves),
            {label: tap.moved(leaves) for label, tap in self.outputs.items()},
            {label: tap.moved(leaves) for label, tap in self.inputs.items()},
            tuple(
                link._replace(
                    outputs=moved(link.outputs),
                    inputs=moved(link.inputs),
                    real=link.real and sign > 0,
                )
                for link in self.links
            ),
            tuple(Spring(at + links, sign * k, sign * c) for at, k, c in self.springs),
            tuple(PlacedLaw(tuple(at + links for at in own), law) for own, law in self.laws),
        )

    def with_models(self, models: Iterable[Model]) -> Plan:
        """The plan with another model, on the same channels, for each leaf."""
        pairs = zip(self.leaves, models, strict=True)
        return self._replace(leaves=tuple(leaf._replace(model=model) for leaf, model in pairs))

    def between_parts(self, taps: tuple[Tap, ...]) -> tuple[Tap, ...]:
        """A link's taps, without that on a joint's own model."""
        return tuple(tap for tap in taps if not self.leaves[tap.leaf].is_joint)

    @property
    def scheduled(self) -> dict[int, ScheduledModel]:
        """The models that change with a parameter, by their leaves' positions."""
        models = enumerate(leaf.model for leaf in self.leaves)
        return {at: model for at, model in models if isinstance(model, ScheduledModel)}

    def typical(self) -> Plan:
        """With the first model of each scheduled part, for questions that hold at any value."""
        first = {at: model.models[0] for at, model in self.scheduled.items()}
        return self.with_models(first.get(at, leaf.model) for at, leaf in enumerate(self.leaves))

    @property
    def band(self) -> Band | None:
        """The overlap of the parts' bands."""
        bands = [(leaf.model.band, leaf.name) for leaf in self.leaves if leaf.model.band]
        if not bands:
            return None
        (low, _), late = max(bands, key=lambda item: item[0][0])
        (_, high), early = min(bands, key=lambda item: item[0][1])
        if low > high or (low == high and all(band[0] < band[1] for band, _ in bands)):
            raise CouplingError(
                f"The parts' bands do not overlap: {early!r} ends at {high:g} Hz, and {late!r} "
                f"starts at {low:g} Hz. Model the parts over a common band."
            )
        return low, high

    def maps(self, links: list[Link]) -> list[tuple[Array, Array]]:
        """For each leaf, the matrices that take its FRFs to ``[links, channels of the result]``."""
        rows = [link.outputs for link in links] + [(tap,) for tap in self.outputs.values()]
        columns = [link.inputs for link in links] + [(tap,) for tap in self.inputs.values()]
        left = [np.zeros((len(rows), len(leaf.model.outputs))) for leaf in self.leaves]
        right = [np.zeros((len(columns), len(leaf.model.inputs))) for leaf in self.leaves]
        for matrices, channels in ((left, rows), (right, columns)):
            for at, taps in enumerate(channels):
                for tap in taps:
                    matrices[tap.leaf][at, tap.position] += tap.sign
        return [(leaf.sign * a, b.T) for leaf, a, b in zip(self.leaves, left, right, strict=True)]


def by_key(channels: dict[str, Tap]) -> dict[str, Tap]:
    """The taps of some channels in their positive sense, by their labels in that sense."""
    senses = ((split_sense(label), tap) for label, tap in channels.items())
    return {key: tap.moved(sign=sign) for (key, sign), tap in senses}
