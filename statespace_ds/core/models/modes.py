"""Natural frequencies, damping ratios and shapes, as ``modes()`` gives them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import Array, lock
from ..base.arguments import as_array, require_shape
from ..base.display import counted, html_table, text_table
from ..base.errors import InputError
from ..base.immutable import Immutable
from ..base.labels import Selection
from ..parts.nodes import as_mesh_labels, locate_nodes
from . import mode_pairs

# The intervals reach this many standard deviations to either side.
_REACH = 3.0


@attrs.frozen(eq=False, repr=False, init=False)
class AssemblyModes(Immutable):
    """The result of ``modes()`` of a model, a part or an assembly, by rising frequency.

    Attributes
    ----------
    frequencies, damping : (mode,) arrays
        In Hz, and as a ratio.
    frequency_deviations, damping_deviations : (mode,) arrays
        Their standard deviations, which are zero if all the parts are exact.
    shapes : (output, mode) array
        Displacements at unit modal mass. They are real, unless one of them is clearly complex.
    outputs : tuple of str
    unscaled : tuple of int
        The modes whose modal mass is unknown. The largest motion of each is one instead.
    """

    frequencies: Array
    damping: Array
    frequency_deviations: Array
    damping_deviations: Array
    shapes: Array
    outputs: tuple[str, ...]
    unscaled: tuple[int, ...]

    def __init__(
        self,
        *,
        frequencies: ArrayLike,
        damping: ArrayLike,
        frequency_deviations: ArrayLike | None = None,
        damping_deviations: ArrayLike | None = None,
        shapes: ArrayLike | None = None,
        outputs: Iterable[str] | None = None,
        unscaled: Iterable[int] = (),
    ) -> None:
        hertz = as_array("frequencies", frequencies, ndim=1, finite=False)

        def for_each(name: str, values: ArrayLike | None) -> Array:
            array = as_array(name, np.zeros(len(hertz)) if values is None else values, finite=False)
            require_shape(name, array, hertz.shape, "(mode,)")
            return array

        shapes = np.empty((0, len(hertz))) if shapes is None else shapes
        kind = complex if np.iscomplexobj(shapes) else float
        columns = as_array("shapes", shapes, dtype=kind, ndim=2)
        require_shape("shapes", columns, (len(columns), len(hertz)), "(output, mode)")
        self.__attrs_init__(
            hertz,
            for_each("damping", damping),
            for_each("frequency_deviations", frequency_deviations),
            for_each("damping_deviations", damping_deviations),
            columns,
            as_mesh_labels(outputs, len(columns)),
            tuple(mode_numbers("unscaled", unscaled, len(hertz)).tolist()),
        )

    mac = mode_pairs.mac
    pair = mode_pairs.pair

    @property
    def frequency_intervals(self) -> Array:
        """``(mode, 2)``: three standard deviations below and above each frequency."""
        return _intervals(self.frequencies, self.frequency_deviations)

    @property
    def damping_intervals(self) -> Array:
        """``(mode, 2)``: three standard deviations below and above each damping ratio."""
        return _intervals(self.damping, self.damping_deviations)

    def select(self, outputs: Selection) -> AssemblyModes:
        """The modes at some outputs, given by label, position or node.

        A DOF's opposite sense flips its sign.
        """
        rows, signs, labels = locate_nodes("outputs", self.outputs, outputs)
        return attrs.evolve(self, shapes=self.shapes[rows] * signs[:, None], outputs=labels)

    def plot(self, positions: Any = None, lines: Any = None, **options: Any) -> Any:
        """Draw the shapes, and return the axes; see :func:`statespace_ds.plotting.plot_modes`."""
        from ...plotting import plot_modes

        return plot_modes(self, positions, lines, **options)

    def animate(self, positions: Any = None, lines: Any = None, **options: Any) -> Any:
        """One mode in motion; see :func:`statespace_ds.plotting.animate_mode`."""
        from ...plotting import animate_mode

        return animate_mode(self, positions, lines, **options)

    def _require_shapes(self) -> None:
        if not self.outputs:
            raise InputError(
                "These modes have no shapes, as those that an earlier version saved. Call modes() "
                "again."
            )

    @property
    def _table(self) -> tuple[str, list[tuple[str, ...]], tuple[str, ...]]:
        width = 3 if self.frequency_deviations.any() or self.damping_deviations.any() else 1
        hertz = np.column_stack([self.frequencies, self.frequency_intervals])[:, :width]
        percents = 100 * np.column_stack([self.damping, self.damping_intervals])[:, :width]
        rows = [
            (str(at), *(f"{x:.5g}" for x in first), *(f"{x + 0:.3g}" for x in second))
            for at, (first, second) in enumerate(zip(hertz, percents, strict=True))
        ]
        ends = ("from", "to")[: width - 1]
        title = f"AssemblyModes: {counted(len(rows), 'mode')}"
        title += f", {len(self.unscaled)} of unknown modal mass" * bool(self.unscaled)
        return title, rows, ("mode", "frequency, Hz", *ends, "damping, %", *ends)

    def __repr__(self) -> str:
        return text_table(*self._table)

    def _repr_html_(self) -> str:
        return html_table(*self._table)


def mode_numbers(name: str, given: int | Iterable[int], count: int) -> Array:
    """One or more positions among ``count`` modes."""
    numbers = np.array(list(given) if isinstance(given, Iterable) else [given])
    if numbers.size and (numbers.dtype.kind not in "iu" or numbers.ndim != 1):
        raise TypeError(f"{name} is {given!r}. Give whole numbers, as in the table of the modes.")
    if np.any((numbers < -count) | (numbers >= count)):
        raise InputError(f"{name} is {given!r}, of {counted(count, 'mode')}. Count them from 0.")
    return np.arange(count)[numbers.astype(int)]


def _intervals(values: Array, deviations: Array) -> Array:
    return lock(values[:, None] + _REACH * np.outer(deviations, [-1, 1]))
