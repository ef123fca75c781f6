"""Comparing two sets of modes: their MAC, and which belongs to which."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import scipy

from ...numerics.identification.correlation import modal_assurance
from ...numerics.linalg.arrays import Array, lock, nonzero
from ...numerics.models.shapes import REPEATED, lever, repeated
from ..base.arguments import as_array, as_positive, require_shape
from ..base.display import counted, html_table, text_table
from ..base.errors import InputError, LabelError, warn
from ..base.immutable import Immutable
from ..base.labels import is_rotation, listing, positions
from ..base.quantity import motion_rows

if TYPE_CHECKING:
    from .modes import AssemblyModes

# Few sensors make distant modes look alike, so those beyond this ratio of frequencies never pair.
_FARTHEST = 2.0
# At the shared DOFs, a mode under this share of the largest stands still, but for rounding.
_STILL = 1e-8
_HEADER = ("mode", "Hz", "damping, %", "reference", "Hz", "damping, %", "error, %", "MAC")


def _indices(values: Any) -> Array:
    return as_array("indices", values, dtype=int, ndim=2)


def _values(values: Any) -> Array:
    return as_array("mac", values, ndim=1)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class ModePairs(Immutable):
    """The result of :meth:`AssemblyModes.pair`, which prints as a table.

    Attributes
    ----------
    modes, reference : AssemblyModes
    indices : (pair, 2) array
        The numbers of each pair's modes, among ``modes`` and among ``reference``.
    mac : (pair,) array
        A repeated mode counts with the mixture of its shapes that fits best.
    """

    modes: AssemblyModes
    reference: AssemblyModes
    indices: Array = attrs.field(converter=_indices)
    mac: Array = attrs.field(converter=_values)

    def __attrs_post_init__(self) -> None:
        require_shape("indices", self.indices, (len(self.mac), 2), "(pair, 2)")

    @property
    def frequency_errors(self) -> Array:
        """``(pair,)``: each frequency over that of its reference, less one."""
        own, theirs = self.indices.T
        return lock(self.modes.frequencies[own] / self.reference.frequencies[theirs] - 1)

    def plot(self, **options: Any) -> Any:
        """The MAC matrix; see :func:`statespace_ds.plotting.plot_mac`."""
        from ...plotting import plot_mac

        return plot_mac(self.modes, self.reference, **options)

    @property
    def _table(self) -> tuple[str, list[tuple[str, ...]], tuple[str, ...]]:
        def cells(modes: AssemblyModes, at: int) -> tuple[str, ...]:
            return str(at), f"{modes.frequencies[at]:.5g}", f"{100 * modes.damping[at] + 0:.3g}"

        first, second, blank = self.modes, self.reference, ("-",) * 3
        found = zip(self.indices, self.frequency_errors, self.mac, strict=True)
        rows = [
            (first.frequencies[i], (*cells(first, i), *cells(second, j), f"{x:+z.2f}", f"{y:.3f}"))
            for (i, j), x, y in ((pair, 100 * error, mac) for pair, error, mac in found)
        ]
        for side, modes in enumerate((first, second)):
            for at in sorted(set(range(len(modes.frequencies))) - set(self.indices[:, side])):
                both = (*blank, *cells(modes, at)) if side else (*cells(modes, at), *blank)
                rows.append((modes.frequencies[at], (*both, "-", "-")))
        title = f"ModePairs: {counted(len(self.mac), 'pair')}, {len(rows) - len(self.mac)} unpaired"
        return title, [row for _, row in sorted(rows, key=lambda item: item[0])], _HEADER

    def __repr__(self) -> str:
        return text_table(*self._table)

    def _repr_html_(self) -> str:
        return html_table(*self._table)


def mac(modes: AssemblyModes, other: AssemblyModes | None = None) -> Array:
    """The modal assurance criterion, with these modes as rows and the other's as columns.

    It compares the motions that both have, in either sense. Rotations are multiplied by the length
    that makes them as large as the translations over all the modes, so units do not matter. With
    no other, it compares these modes with themselves.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> chain = ds.StateSpaceModel.from_mck([[1, 0], [0, 1]], 0, [[200, -100], [-100, 200]])
    >>> chain.modes().mac().round(6)
    array([[1., 0.],
           [0., 1.]])
    """
    return modal_assurance(*_comparable(modes, modes if other is None else other))


def pair(modes: AssemblyModes, reference: AssemblyModes, *, least_mac: float = 0.5) -> ModePairs:
    """Each mode with the one of a reference, such as a test, that is most like it.

    The pairs have the largest sum of the MAC times the ratio of the lower frequency to the higher.
    Modes stay unpaired under ``least_mac``, or if they lie over an octave apart.

    Returns
    -------
    ModePairs
    """
    if as_positive("least_mac", least_mac) > 1:
        raise InputError(f"least_mac is {least_mac:g}. Give up to 1, as 0.8 for 80 %.")
    first, second = _comparable(modes, reference)
    likeness = np.maximum(
        _with_mixtures(modes.frequencies, first, second),
        _with_mixtures(reference.frequencies, second, first).T,
    )
    both = modes.frequencies, reference.frequencies
    nearness = np.minimum.outer(*both) / nonzero(np.maximum.outer(*both))
    scores = likeness * nearness * ((likeness >= least_mac) & (nearness * _FARTHEST >= 1))
    # The plain MAC decides among repeated modes, which are otherwise all as good.
    ties = REPEATED * modal_assurance(first, second) * (scores > 0)
    indices = np.column_stack(scipy.optimize.linear_sum_assignment(scores + ties, maximize=True))
    indices = indices[scores[*indices.T] > 0]
    return ModePairs(modes=modes, reference=reference, indices=indices, mac=likeness[*indices.T])


def _with_mixtures(hertz: Array, first: Array, second: Array) -> Array:
    """The MAC, in which each of the first modes stands for all the mixtures of its repeats."""
    result = modal_assurance(first, second)
    for group in repeated(hertz):
        # As many shapes as DOFs would mix to anything.
        if 1 < len(group) < len(first) and first[:, group].any():
            span = scipy.linalg.orth(first[:, group], _STILL)
            result[group] = modal_assurance(span, second).sum(axis=0).clip(max=1)
    return result


def _comparable(modes: AssemblyModes, other: AssemblyModes) -> tuple[Array, Array]:
    """Both sets of shapes at the shared motions, in one sense and one unit."""
    if not isinstance(other, type(modes)):
        raise TypeError(f"The other is of class {type(other).__name__}. Pass its modes().")
    modes._require_shapes()
    other._require_shapes()
    own, theirs = positions(modes.outputs), positions(other.outputs)
    shared = [key for key in own if key in theirs]
    shared = [key for key, moves in zip(shared, motion_rows(shared), strict=True) if moves]
    if not shared:
        raise LabelError(
            f"The modes share no motion: one has {listing(modes.outputs)}, the other "
            f"{listing(other.outputs)}. Give the same DOFs the same labels, with rename() of the "
            "model."
        )
    if len(shared) == 1 and len(modes.frequencies) * len(other.frequencies) > 1:
        warn(
            f"The modes share only {shared[0]!r}, where all shapes are alike. Compare them at more "
            "DOFs. For a roving hammer, use the model's modes(at='inputs')."
        )
    rotations, sides = np.array([is_rotation(key) for key in shared]), []
    for each, table in ((modes, own), (other, theirs)):
        rows, signs = np.array([table[key] for key in shared]).T
        sides.append(each.shapes[rows] * signs[:, None])
    length = np.sqrt(np.prod([lever(x, np.ones_like(rotations), rotations) for x in sides]))
    sides = [np.where(rotations, length, 1)[:, None] * x for x in sides]
    sizes = [np.linalg.norm(x, axis=0) for x in sides]
    first, second = (x * (y > _STILL * y.max(initial=0)) for x, y in zip(sides, sizes, strict=True))
    return first, second
