"""From checked matrices to a system: whole, or reduced to modes and residual vectors."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from ...numerics.linalg.arrays import Array, Matrix, SingularMatrix, nonzero
from ...numerics.models.system import System
from ...numerics.parts.normal_modes import (
    NormalModes,
    largest_rows,
    modal_damping,
    normal_modes,
    split_by_mass,
    with_static,
)
from ...numerics.parts.rounding import relative_error
from ...numerics.parts.second_order import modal_system, physical_system
from ...numerics.parts.sparse_reduction import reduced_modes
from ..base.arguments import Band
from ..base.errors import InputError, warn
from ..base.memory import require_memory
from ..base.progress import progress
from .damping import ModalDamping
from .matrices import asymmetry, dense, is_sparse, named
from .rigid_modes import RigidRule, settled_eigenvalues

# Sparse matrices that cannot be reduced are taken whole up to this size, which takes seconds.
_MOST_WHOLE_DOFS = 2000
# Beyond this, the dense steps of the reduction take many minutes.
_MOST_VECTORS = 4000
# A massless motion becomes a mode at this multiple of the band's top, which changes it by 1e-6.
_STATIC_RANGE = 1e3
# Two triangles that were summed or printed apart differ by this much, if K's digits allow no more.
_SYMMETRIC = 2e-9
# An estimated error of the reduction that is worth a warning.
_UNCONVERGED = 1e-3
# One random load may nearly miss a mode, and three hardly all do.
_PROBING_LOADS = 3


class Structure(NamedTuple):
    """``M x'' + C x' + K x = selection' u`` and ``y = selection x``, with a sparse selection."""

    M: Matrix
    C: Matrix | None
    K: Matrix
    labels: Sequence[str]
    selection: Matrix
    damping: ModalDamping
    rigid: RigidRule


def system_of(structure: Structure, band: Band | None, needs_band: bool = True) -> System:
    """The system, reduced where that is possible.

    Without a band, a load on a massless DOF is refused if ``needs_band``. Otherwise the highest
    mode stands in for the band's top.
    """
    structure, modes = _normal_modes(structure, band, needs_band)
    if modes is None:
        return _physical(structure)
    return _from_modes(structure, modes, band, structure.selection @ modes.shapes)


def on_own_coordinates(structure: Structure, band: Band | None) -> tuple[System, Matrix]:
    """The system between its own coordinates, and the matrix from those to the selection.

    Shapes need no residual vectors at the selected DOFs, so these may be the whole of a large
    mesh. A few loads that reach every mode bring in what the dampers need.
    """
    size = len(structure.labels)
    loads = structure.M @ np.random.default_rng(0).standard_normal((size, _PROBING_LOADS))
    probed = structure._replace(selection=scipy.sparse.csr_array(loads.T))
    probed, modes = _normal_modes(probed, band, needs_band=False)
    if modes is None:
        whole = probed._replace(selection=scipy.sparse.eye_array(size, format="csr"))
        return _physical(whole), structure.selection
    system = _from_modes(probed, modes, band, np.eye(len(modes.eigenvalues)))
    return system, structure.selection @ modes.shapes


def _normal_modes(
    structure: Structure, band: Band | None, needs_band: bool
) -> tuple[Structure, NormalModes | None]:
    """The structure as it was solved, and its modes; None if it has no normal modes."""
    size = len(structure.labels)
    if not size or not abs(structure.M).max():
        raise InputError(
            "M is zero at every DOF that is free. Give the part some mass, or use a spring joint "
            "in its place."
        )
    structure, unsymmetric = _symmetrized(structure)
    obstacle = _obstacle_to_reduction(structure, unsymmetric, band)
    if not obstacle and band is not None:
        return structure, _reduce(structure, band)
    if is_sparse(structure.M, structure.K) and size > _MOST_WHOLE_DOFS:
        raise InputError(
            f"A sparse model of {size:,} DOFs has to be reduced, but {obstacle}. For "
            "the whole model, however slow, pass dense matrices to from_mck."
        )
    require_memory(
        f"The whole model of {size:,} DOFs",
        16 * 8.0 * size**2,
        "Pass scipy.sparse matrices with keep= and band=, so that it is reduced.",
    )
    M, C, K = map(dense, structure[:3])
    structure = structure._replace(M=M, C=C, K=K)
    modes = None if unsymmetric else _all_modes(structure, band, needs_band)
    if modes is None and not unsymmetric:
        _physical(structure)  # Its errors say more than the warning.
        warn("M gives some motion a negative mass, so the model is not physical. Check its signs.")
    return structure, modes


def _symmetrized(structure: Structure) -> tuple[Structure, str]:
    """M and K without the asymmetry of rounding, and the name of one that has more."""
    digits = structure.rigid.digits
    tolerance = max(_SYMMETRIC, 2 * relative_error(digits) if digits else 0)
    for name, matrix in (("M", structure.M), ("K", structure.K)):
        size = asymmetry(matrix)
        if size > tolerance:
            return structure, name
        if size:
            structure = structure._replace(**{name: (matrix + matrix.T) / 2})
    return structure, ""


def _obstacle_to_reduction(structure: Structure, unsymmetric: str, band: Band | None) -> str:
    n_kept, size = structure.selection.shape
    if not is_sparse(structure.M, structure.K):
        return "the matrices are dense"
    if band is None:
        return "it has no band. Give band=(low, high) in Hz, and the DOFs that you need as keep="
    if n_kept >= size or n_kept > _MOST_WHOLE_DOFS:
        return f"{n_kept:,} DOFs are kept. Name the interface and other DOFs that you need in keep="
    return f"{unsymmetric} is not symmetric" if unsymmetric else ""


def _reduce(structure: Structure, band: Band) -> NormalModes:
    M, C, K, labels, selection, damping, _ = structure
    if (negative := np.flatnonzero(M.diagonal() < 0)).size:
        raise InputError(f"M is negative at {named(labels, negative)}. Correct those masses.")
    low, high, counted = 2 * np.pi * band[0], 2 * np.pi * band[1], 0
    remedy = "Lower the band's top, and check that it is in Hz and the matrices in SI units."
    with progress("Finding modes", None, "vector") as advance:

        def report(n_vectors: int) -> None:
            nonlocal counted
            if n_vectors > _MOST_VECTORS:
                raise InputError(
                    f"The band up to {band[1]:g} Hz holds too many modes: {_MOST_VECTORS:,} "
                    f"vectors did not resolve them. {remedy}"
                )
            # The basis, the shapes and one product, with about two residual vectors a kept DOF.
            n_bytes = 3 * 8.0 * len(labels) * (n_vectors + 2 * selection.shape[0])
            require_memory(f"Reducing to the modes up to {band[1]:g} Hz", n_bytes, remedy)
            advance(n_vectors - counted)
            counted = n_vectors

        as_sparse = scipy.sparse.csr_array
        try:
            modes, error = reduced_modes(
                as_sparse(M),
                None if C is None else as_sparse(C),
                as_sparse(K),
                selection,
                (low, high),
                highest=_STATIC_RANGE * high,
                has_ratios=bool(damping.ratios.any()),
                reserve=partial(require_memory, "Factorising K", remedy="Use a coarser mesh."),
                report=report,
            )
        except SingularMatrix as singular:
            raise _loose_dofs(labels, singular.rows) from None
    if error > _UNCONVERGED:
        warn(
            f"The reduced model may be off by {error:.1e} in the band: its residual vectors did "
            "not converge. Compare it with a direct solve at a few lines, or raise the band's top."
        )
    return modes


def _all_modes(structure: Structure, band: Band | None, needs_band: bool) -> NormalModes | None:
    """Every mode of dense symmetric matrices; None if a mass is negative."""
    try:
        bases = split_by_mass(structure.M, structure.K)
    except SingularMatrix as singular:
        raise _loose_dofs(structure.labels, singular.rows) from None
    if bases is None:
        return None
    moving, static = bases
    modes = normal_modes(structure.M, structure.K, moving)
    if not (needed := _needed_massless(structure, modes, static)).size:
        return modes
    top = 2 * np.pi * band[1] if band else np.sqrt(np.abs(modes.eigenvalues).max())
    if band is None and (needs_band or not top):
        raise InputError(
            f"M is singular: there is no mass at {named(structure.labels, needed)}, so a force or "
            "damper there breaks Newton's law. Give band=(low, high) in Hz, so that they get a "
            "mass too small to matter in it, or leave them out of keep=."
        )
    return with_static(modes, static, _STATIC_RANGE * top)


def _needed_massless(structure: Structure, modes: NormalModes, static: Array) -> Array:
    """The massless DOFs that do more than follow the others: loaded ones and damped ones."""
    C = structure.C
    loaded = np.intersect1d(structure.selection.indices, largest_rows(static))
    if loaded.size or not static.size or C is None:
        return loaded
    count = len(modes.eigenvalues)
    shapes = np.hstack([modes.shapes, static])
    damping = np.abs(modal_damping(C, shapes, _damping_precision(structure)))
    if not (damping + damping.T)[count:, :count].any():
        return loaded
    return np.intersect1d(largest_rows(static), np.flatnonzero(C.any(axis=0) | C.any(axis=1)))


def _damping_precision(structure: Structure) -> float:
    """C is often a multiple of K, and then no better than K."""
    return relative_error(structure.rigid.digits) if structure.rigid.digits else 0.0


def _physical(structure: Structure) -> System:
    M, C, K, labels, selection, damping, rigid = structure
    if damping.ratios.any() or rigid.count:
        asked = "rigid_modes=" if rigid.count else f"The damping ratio {damping.ratios.max():g}"
        raise InputError(
            f"{asked} needs normal modes, but M and K are not symmetric with a positive mass. "
            "Check the matrices, or give the damping as a matrix C and nothing else."
        )
    viscous = damping.alpha * M + damping.beta * K + (0 if C is None else C)
    try:
        return physical_system(M, viscous, K, selection.toarray())
    except SingularMatrix as singular:
        raise InputError(
            f"M is singular at {named(labels, singular.rows)}, which needs symmetric matrices "
            "with no negative mass. Give those DOFs mass, or condense them out."
        ) from None


def _from_modes(
    structure: Structure, modes: NormalModes, band: Band | None, shapes: Array
) -> System:
    eigenvalues = settled_eigenvalues(modes, structure.K, structure.rigid, band)
    damping = structure.damping.coefficients(eigenvalues)
    if structure.C is not None:
        # What K gave the rigid modes by error, a multiple of K gives them as damping.
        removed = np.abs(modes.eigenvalues - eigenvalues) / nonzero(modes.terms)
        precision = (eigenvalues == 0) * max(2 * removed.max(), _damping_precision(structure))
        damping = np.diag(damping) + modal_damping(structure.C, modes.shapes, precision)
    return modal_system(eigenvalues, damping, shapes)


def _loose_dofs(labels: Sequence[str], rows: Array) -> InputError:
    return InputError(
        f"A motion of {named(labels, rows)} has no mass and no stiffness, or a negative one. Fix "
        "or remove those DOFs, and eliminate any Lagrange multipliers. If K was exported, it may "
        "have too few digits."
    )
