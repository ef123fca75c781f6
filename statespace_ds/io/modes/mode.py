"""One mode as a file holds it, at the chosen nodes only, so that memory follows those."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...core.base.errors import FileFormatError
from ...core.base.labels import AXES
from ...core.parts.nodes import as_items
from ...numerics.linalg.arrays import Array
from ..finite_elements.unit_systems import UnitSystem

# None stands for all of them.
Nodes: TypeAlias = Sequence[int] | None


class Mode(NamedTuple):
    """One mode in SI units.

    A normal mode has a frequency in Hz, damping and a modal mass as its ``scale``. A complex one
    has a ``pole`` and modal A. A scale of zero is one that the file leaves out, and
    ``unit_scale`` is what a scale of one in the file's units amounts to.
    """

    source: str
    labels: tuple[str, ...]
    shape: Array
    scale: complex
    quantity: str = "displacement"
    pole: complex | None = None
    frequency: float = 0.0
    viscous: float = 0.0
    hysteretic: float = 0.0
    unit_scale: float = 1.0


def nodes_named(*selections: Any) -> Nodes:
    """The numbers in some labels and names of nodes; None if any DOF may be wanted."""
    nodes: set[int] = set()
    for selection in selections:
        for item in [None] if selection is None else as_items(selection):
            if not isinstance(item, str):
                return None
            nodes.update(map(int, re.findall(r"^\s*(\d{1,15})", item)))
    return sorted(nodes)


def normal_mode(
    source: str,
    hertz: float,
    mass: float,
    nodes: Array,
    components: Any,
    values: Array,
    wanted: Nodes,
    system: UnitSystem,
) -> Mode:
    """A mode in SI units, from a row of ``values`` for each node. A mass of zero is unknown."""
    rows = np.arange(len(nodes)) if wanted is None else np.flatnonzero(np.isin(nodes, wanted))
    shape = values[rows] * np.where(np.array(components) <= 3, system.length, 1.0)
    if not np.isfinite([hertz, mass]).all() or not np.isfinite(shape).all():
        raise FileFormatError(
            f"{source} holds NaN or infinity, or no result at some of the chosen nodes. Choose "
            "others with keep=, or export it again."
        )
    labels = labels_at(tuple(nodes[rows].tolist()), tuple(components))
    mode = Mode(source, labels, shape.ravel(), mass * system.inertia)
    return mode._replace(frequency=hertz / system.time, unit_scale=system.inertia)


@lru_cache(maxsize=1)
def labels_at(nodes: tuple[int, ...], components: tuple[int, ...]) -> tuple[str, ...]:
    """The modes of a file share one copy, which is larger than a shape."""
    return tuple(f"{node}{AXES[at - 1]}+" for node in nodes for at in components)
