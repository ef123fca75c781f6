"""The matrices of a program's files, in its own units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ...core.base.errors import FileFormatError, warn
from ...core.base.labels import AXES
from ...numerics.linalg.arrays import Array, Matrix
from ..files import damaged

# A DOF's key is its node times this, plus its component.
PER_NODE = 1000


class Export(NamedTuple):
    """Sparse matrices, of which a symmetric one may be one triangle."""

    M: Matrix
    K: Matrix
    C: Matrix | None = None
    dofs: Sequence[str] | None = None
    recovery: Matrix | None = None
    recovered: Sequence[str] = ()
    # How many times the matrices fit into the whole part.
    n_sectors: int = 1


class Entries(NamedTuple):
    """The entries of a matrix. Rows and columns are numbers from 1, or the keys of DOFs."""

    source: str
    rows: Array
    columns: Array
    values: Array

    def matrix(self, size: int) -> Matrix:
        """The CSR array of entries that are numbered from 1."""
        for numbers in (self.rows, self.columns) if len(self.values) else ():
            if not 1 <= numbers.min() <= numbers.max() <= size:
                wrong = numbers.min() if numbers.min() < 1 else numbers.max()
                raise FileFormatError(
                    f"{self.source} has an entry in row or column {wrong:,}, but the DOFs count "
                    f"from 1 to {size:,}. Check that all the files are whole and from one run."
                )
        if not np.isfinite(self.values).all():
            raise damaged(self.source, "holds NaN or infinity")
        used = self.values != 0
        places = (self.rows[used] - 1, self.columns[used] - 1)
        return scipy.sparse.csr_array((self.values[used], places), (size, size))

    def numbered(self, keys: Array) -> "Entries":
        """Entries by key as entries by number, among some sorted keys."""
        rows, columns = (np.searchsorted(keys, side).astype(np.int32) + 1 for side in self[1:3])
        return self._replace(rows=rows, columns=columns)


def keys_of(*matrices: Entries) -> Array:
    """The sorted keys of all the DOFs that have an entry."""
    sides = [np.unique(side) for each in matrices for side in each[1:3]]
    return np.unique(np.concatenate(sides))


def label_of(node: int, component: int) -> str:
    """A DOF's label. Scalar points, internal nodes and other unknowns get plain names."""
    if node > 0 and 1 <= component <= len(AXES):
        return f"{node}{AXES[component - 1]}+"
    return f"{node}#{component}" if component else str(node)


def labels_of(keys: Array) -> list[str]:
    """The labels of DOFs by key."""
    return [label_of(*divmod(key, PER_NODE)) for key in keys.tolist()]


def require_whole(entries: Entries, size: int, exempt: Array | None = None) -> None:
    """Refuse numbered entries that stop early, for formats that do not state their length.

    A DOF may lack mass or stiffness, but not a longer run of them at the end than anywhere else.
    """
    listed = np.zeros(size, bool) if exempt is None else exempt.copy()
    on_diagonal = entries.rows == entries.columns
    listed[entries.rows[on_diagonal] - 1] = True
    gaps = np.diff(np.flatnonzero(np.concatenate([[True], listed, [True]]))) - 1
    tail = gaps[-1]
    coupled = (np.maximum(entries.rows, entries.columns) > size - tail) & (entries.values != 0)
    if tail <= gaps[:-1].max(initial=0) and not coupled.any():
        return
    cause = f"has no diagonal entries for the last {tail:,} of {size:,} DOFs"
    remedy = "If they are zero, add an entry of zero for the last DOF."
    # One last node, or its rotations, may well have no mass.
    if tail in (3, 6) and not coupled.any():
        warn(f"{entries.source} {cause}. If it was cut short, export it again. {remedy}")
    else:
        raise FileFormatError(
            f"{entries.source} {cause}, so it seems cut short. Export or copy it again. {remedy}"
        )


def warn_of_lost_damping(source: object, kind: str) -> None:
    """Say that a file's damping is not used."""
    warn(
        f"{source} has {kind}, which is left out. Give to_ss() the damping as loss_factor=, "
        "rayleigh= or damping=."
    )
