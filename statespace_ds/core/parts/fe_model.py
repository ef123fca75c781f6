"""The matrices of a finite-element part, with the labels of their rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import Matrix, lock
from ...numerics.parts.rounding import printed_digits
from ..base.arguments import Band, as_array, as_band, as_count, require_shape
from ..base.display import counted, html_table, names
from ..base.errors import InputError, warn
from ..base.immutable import Immutable
from ..base.labels import AXES, Selection, parse_dof
from ..models.mode_shapes import modes_through
from ..models.modes import AssemblyModes
from ..models.state_space import StateSpaceModel
from .damping import ModalDamping, as_modal_damping
from .matrices import (
    as_matrix,
    empty_dofs,
    fixed_dofs,
    is_one_sided,
    is_sparse,
    mirrored,
    require_same_size,
    restricted,
)
from .nodes import as_items, as_mesh_labels, as_prefix, locate_nodes
from .rigid_modes import RigidRule
from .structure import Structure, on_own_coordinates, system_of


@attrs.frozen(eq=False, repr=False, init=False)
class FEModel(Immutable):
    """The sparse matrices of a finite-element part in SI units, as :func:`read_fe` gives them.

    One triangle is mirrored. Fixed DOFs, marked by 1e36 in K or by zeros in all the matrices, are
    left out, and so are recovered ones that never move.

    Parameters
    ----------
    M, K : (dof, dof) array or scipy.sparse matrix
        Mass and stiffness, which are stored as CSR arrays.
    C : (dof, dof) array or scipy.sparse matrix, optional
        Viscous damping.
    dofs : sequence of str, optional
        A label for each row. They are numbered when none are given.
    recovery : (recovered, dof) array or scipy.sparse matrix, optional
        Further motions as sums of the DOFs, such as those inside a superelement.
    recovered : sequence of str, optional
        A label for each row of ``recovery``.
    digits : int, optional
        The significant digits of K, which decide what is a rigid-body mode. By default they are
        counted in K, and None if it was not rounded.

    Examples
    --------
    >>> part = FEModel([[2, 0], [0, 2]], [[400, -400], [0, 400]], dofs=["1X+", "2X+"])
    >>> abs(part.to_ss(keep="2", damping=0.02).poles).round(6)
    array([20., 20.,  0.,  0.])
    """

    M: Matrix
    K: Matrix
    C: Matrix | None
    dofs: tuple[str, ...]
    recovery: Matrix | None
    recovered: tuple[str, ...]
    digits: int | None

    def __init__(
        self,
        M: Any,
        K: Any,
        *,
        C: Any = None,
        dofs: Iterable[str] | None = None,
        recovery: Any = None,
        recovered: Iterable[str] = (),
        digits: int | None = None,
    ) -> None:
        M, C, K = _whole("M", M), None if C is None else _whole("C", C), _whole("K", K)
        require_same_size(M, C, K)
        labels = as_mesh_labels(dofs, K.shape[0])
        further = [recovered] if isinstance(recovered, str) else list(recovered)
        active = ~(empty_dofs(M, C, K) | fixed_dofs(K))
        if not active.any():
            raise InputError("Every DOF is fixed, or zero in all the matrices. Leave some free.")
        if further or recovery is not None:
            further = list(as_mesh_labels([*labels, *further], len(labels) + len(further)))
            recovery = _as_recovery(recovery, (len(further) - len(labels), len(labels)))
            recovery = recovery[:, np.flatnonzero(active)]
            moving = np.flatnonzero(abs(recovery).sum(axis=1))
            further = [further[len(labels) + row] for row in moving]
            recovery = _locked(recovery[moving]) if further else None
        K = _locked(restricted(K, active))
        self.__attrs_init__(
            _locked(restricted(M, active)),
            K,
            None if C is None else _locked(restricted(C, active)),
            tuple(label for label, is_free in zip(labels, active, strict=True) if is_free),
            recovery,
            tuple(further),
            printed_digits(K) if digits is None else as_count("digits", digits, 1),
        )

    def to_ss(
        self,
        keep: Selection | None = None,
        band: Band | None = None,
        damping: ArrayLike | None = None,
        *,
        rayleigh: tuple[float, float] | None = None,
        loss_factor: float | None = None,
        rigid_modes: int | None = None,
        prefix: str | None = None,
    ) -> StateSpaceModel:
        """The part's displacement model, reduced to the band if ``keep`` and ``band`` are given.

        Parameters
        ----------
        keep : sequence of str or int, optional
            The outputs and inputs: whole nodes as text (``"7"``), or labels (``"7Z+"``) from
            ``dofs`` and ``recovered``. An integer is a position. By default, the DOFs of all
            nodes, which suits up to 2,000 DOFs.
        band : (low, high), optional
            Where the model is to be valid, in Hz.
        damping : float or sequence of float, optional
            The damping ratio of all the elastic modes, or one for each from the lowest up; the
            last holds for the rest. This, the next two and ``C`` add up.
        rayleigh : (alpha, beta), optional
            The damping ``alpha M + beta K``, in 1/s and s.
        loss_factor : float, optional
            Structural damping. Half of it becomes each mode's ratio, which is exact at resonance.
        rigid_modes : int, optional
            How many of the lowest modes are set to 0 Hz. By default, those whose stiffness the
            rounding of K explains.
        prefix : str, optional
            A name before each label, as in ``"frame:7Z+"``, so that two meshes that use the same
            numbers do not join by accident.

        Returns
        -------
        StateSpaceModel
            From forces to displacements at the kept DOFs, in SI units.
        """
        band, modal = as_band(band), as_modal_damping(damping, rayleigh, loss_factor)
        structure, labels = self._structure(keep, modal, rigid_modes, prefix)
        system = system_of(structure, band, needs_band=False)
        return StateSpaceModel._from_system(system, band=band, outputs=labels, inputs=labels)

    def modes(
        self,
        keep: Selection | None = None,
        band: Band | None = None,
        damping: ArrayLike | None = None,
        *,
        rayleigh: tuple[float, float] | None = None,
        loss_factor: float | None = None,
        rigid_modes: int | None = None,
        prefix: str | None = None,
    ) -> AssemblyModes:
        """The elastic modes in the band, with their shapes at unit modal mass.

        The arguments are those of :meth:`to_ss`. A mesh of over 2,000 DOFs needs a ``band``, but
        no ``keep``: its shapes can be had at every node.

        Returns
        -------
        AssemblyModes
        """
        band, modal = as_band(band), as_modal_damping(damping, rayleigh, loss_factor)
        structure, labels = self._structure(keep, modal, rigid_modes, prefix)
        return modes_through(*on_own_coordinates(structure, band), band, labels)

    def _structure(
        self, keep: Selection | None, modal: ModalDamping, rigid_modes: int | None, prefix: Any
    ) -> tuple[Structure, tuple[str, ...]]:
        """The matrices with their selection, and the labels of that."""
        before = as_prefix(prefix)
        count = None if rigid_modes is None else as_count("rigid_modes", rigid_modes)
        labels = self.dofs + self.recovered
        if keep is None:
            keep = [label for label in labels if parse_dof(label)] or None
        else:
            keep = as_items(keep)
            _warn_of_node_numbers(keep, set(labels))
        kept, signs, chosen = locate_nodes("DOFs that are not fixed", labels, keep)
        motions = scipy.sparse.eye_array(len(self.dofs), format="csr")
        if self.recovery is not None:
            motions = scipy.sparse.vstack([motions, self.recovery], format="csr")
        selection = scipy.sparse.csr_array(scipy.sparse.diags_array(signs) @ motions[kept])
        rule = RigidRule(self.digits, count)
        structure = Structure(self.M, self.C, self.K, self.dofs, selection, modal, rule)
        return structure, tuple(before + label for label in chosen)

    def __repr__(self) -> str:
        facts = [counted(len(self.dofs), "DOF")]
        facts += [f"{len(self.recovered):,} recovered"] if self.recovered else []
        facts += ["undamped" if self.C is None else "damped"]
        facts += [counted(self.digits, "digit")] if self.digits else []
        return f"<FEModel: {', '.join(facts)}>"

    def _repr_html_(self) -> str:
        rows = [("dofs", self.dofs), ("recovered", self.recovered)]
        return html_table(repr(self)[1:-1], [(key, names(each)) for key, each in rows if each])


def _warn_of_node_numbers(keep: list[Any], labels: set[str]) -> None:
    def is_node(item: Any) -> bool:
        return not isinstance(item, str) and any(f"{item}{axis}+" in labels for axis in AXES)

    if keep and all(map(is_node, keep)):
        warn(
            f"keep holds integers, which are taken as positions of rows. For the node {keep[0]}, "
            f"write '{keep[0]}' as text. To mean those rows, give their labels from dofs."
        )


def _whole(name: str, value: Any) -> Matrix:
    matrix = scipy.sparse.csr_array(as_matrix(name, value))
    return mirrored(matrix) if is_one_sided(matrix) else matrix


def _as_recovery(value: Any, shape: tuple[int, int]) -> Matrix:
    matrix = scipy.sparse.csr_array(
        value if is_sparse(value) else as_array("recovery", value, ndim=2)
    )
    require_shape("recovery", matrix, shape, "(recovered, dof)")
    entries = as_array("recovery", matrix.data)
    return scipy.sparse.csr_array((entries, matrix.indices, matrix.indptr), shape)


def _locked(matrix: Matrix) -> Matrix:
    """A read-only copy in the form that SciPy never has to tidy in place."""
    matrix = matrix.copy()
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for part in (matrix.data, matrix.indices, matrix.indptr):
        lock(part)
    return matrix
