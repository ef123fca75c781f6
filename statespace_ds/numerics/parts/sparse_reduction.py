"""Reduction of sparse M, C and K to modes and residual vectors, with one factorisation.

Everything is done with P = K + shift M, which is positive definite for a free structure and for
a singular M too, in coordinates that give P a unit diagonal.

The modes come from shift-invert block Lanczos (Grimes, Lewis and Simon, SIAM J. Matrix Anal.
Appl. 15, 1994). The residual vectors are modal truncation augmentation (Dickens, Nakagawa and
Wittbrodt, Computers & Structures 62, 1997), repeated until an estimate of the error is small.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy

from ..linalg.arrays import EPS, Array, Matrix, SingularMatrix, nonzero, triangular_factor
from ..linalg.cholesky import factorize
from .normal_modes import NormalModes, normal_modes, with_static

Solver: TypeAlias = Callable[[Array], Array]

# Modes are kept up to this multiple of the band's top.
_MODE_RANGE = 1.3
# More than the six rigid-body modes, which share one eigenvalue.
_BLOCK = 12
# For the errors of all driving-point FRFs at all the lines checked, added up.
_TOLERANCE = 1e-5
# The error estimate cannot see a modal damping ratio, which goes with the root of each eigenvalue.
_TOLERANCE_WITH_RATIO = 1e-9
# Each round gains about a digit, so more than this means that it will not converge.
_MOST_ROUNDS = 40
# Of the band's top squared: far enough from zero for a free part, and near the modes wanted.
_SHIFT = 0.1
# What must be left of a unit vector in the first and second pass of Gram-Schmidt to count as new.
_NEW_SHARES = (1e-12, 0.5)
# A skew part of C under this share is the rounding of its assembly, and not gyroscopic.
_ROUNDED_SKEW = 1e3 * EPS
# The numbers in a slice of a block that fits in the cache.
_CACHED = 8192
# The eigenvalues are computed again each time the basis has grown by this factor.
_CHECK_GROWTH = 1.08
# Eigenvalues have settled when they change by less than this. Those above this share of the limit
# lie well above the band, and may stay rough, since the residual vectors make up for it.
_SETTLED, _ROUGH, _ROUGH_SHARE = 1e-5, 1e-2, 0.75
# The first eigenvalue above the limit must have slowed to this, or it may yet come below it.
_SLOWED = 1.1
# The damping ratio that keeps the lines checked off the poles, and their lowest share of the top.
_OFF_AXIS, _LOWEST_LINE = 1e-3, 1e-3


class _Scaled:
    """``diag(scale) matrix diag(scale)`` for products with columns, without copying the matrix."""

    def __init__(self, matrix: Matrix, scale: Array) -> None:
        self._matrix, self._scale, self.shape = matrix, scale[:, None], matrix.shape

    def __matmul__(self, columns: Array) -> Array:
        return self._scale * (self._matrix @ (self._scale * columns))


class _Basis:
    """Orthonormal vectors, and some matrices projected on them, which grow together."""

    def __init__(self, *matrices: Matrix) -> None:
        self.matrices = matrices
        self.projected = [np.empty((0, 0)) for _ in matrices]
        self._rows = np.empty((0, matrices[0].shape[0]))
        self.size = 0

    @property
    def vectors(self) -> Array:
        return self._rows[: self.size].T

    def extend(self, block: Array) -> Array:
        """Add what is new in a block, and return the first matrix times that."""
        block = block / nonzero(np.linalg.norm(block, axis=0))
        for least in _NEW_SHARES:
            block = block - ((block.T @ self.vectors) @ self.vectors.T).T
            if block.size:
                _, values, rotation = np.linalg.svd(_triangle(block), full_matrices=False)
                block = block @ (rotation[values > least].T / values[values > least])
        old, self.size = self.size, self.size + block.shape[1]
        if self.size > len(self._rows):
            # Memory that is never written to costs nothing, so there is room to spare.
            rows = np.empty((2 * self.size + 128, len(block)))
            rows[:old] = self._rows[:old]
            self._rows = rows
        self._rows[old : self.size] = block.T
        products = np.hstack([matrix @ block for matrix in self.matrices])
        for at, new in enumerate(np.hsplit(self.vectors.T @ products, len(self.matrices))):
            grown = np.pad(self.projected[at], (0, self.size - old))
            grown[:, old:] = new
            grown[old:, :old] = grown[:old, old:].T
            self.projected[at] = grown
        return products[:, : block.shape[1]]


def _triangle(block: Array) -> Array:
    """R of a tall block's QR factorisation, by way of slices that fit in the cache."""
    slices = np.array_split(block, 1 + block.size // _CACHED)
    return triangular_factor(np.vstack([triangular_factor(rows) for rows in slices]))


def reduced_modes(
    M: Matrix,
    C: Matrix | None,
    K: Matrix,
    selection: Matrix,
    band: tuple[float, float],
    *,
    highest: float,
    has_ratios: bool,
    reserve: Callable[[float], object],
    report: Callable[[int], object],
) -> tuple[NormalModes, float]:
    """Modes that give the FRFs of ``selection x`` over a band in rad/s, and any error left.

    No mode lies above ``highest``. ``has_ratios`` says that modal damping ratios will be added.
    ``reserve`` is told the bytes of the factor, and ``report`` the number of vectors as it grows.
    """
    shift = _SHIFT * band[1] ** 2
    diagonal = K.diagonal() + shift * M.diagonal()
    if (diagonal <= 0).any():
        raise SingularMatrix(np.flatnonzero(diagonal <= 0))
    # Powers of two, because rounding K again would disturb its rigid-body modes.
    scale = 2.0 ** np.round(-np.log2(diagonal) / 2)
    solve = factorize(_scaled(K + shift * M, scale), reserve)
    mass, stiffness, limit = _Scaled(M, scale), _Scaled(K, scale), (_MODE_RANGE * band[1]) ** 2
    eigenvalues, shapes = _lowest_modes(mass, stiffness, solve, shift, limit, report)

    dampers = [] if C is None else _symmetric_and_skew(_scaled(C, scale))
    basis = _Basis(mass, stiffness, *dampers[:1])
    basis.extend(shapes)
    del shapes
    lines = _lines_to_check(band, eigenvalues if dampers else eigenvalues[:0])
    tolerance = _TOLERANCE_WITH_RATIO if has_ratios else _TOLERANCE
    loads = selection @ scipy.sparse.diags_array(scale)
    error = _add_residual_vectors(basis, dampers[1:], solve, loads, lines, tolerance)
    del solve

    inverses, vectors = _ritz_pairs(basis, shift)
    slow = inverses > 1 / highest**2
    moving = scale[:, None] * (basis.vectors @ (vectors[:, slow] / np.sqrt(inverses[slow])))
    static = scale[:, None] * (basis.vectors @ vectors[:, ~slow])
    del basis
    return with_static(normal_modes(M, K, moving), static, highest), error


def _scaled(matrix: Matrix, scale: Array) -> Matrix:
    factors = np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    parts = (matrix.data * factors, matrix.indices, matrix.indptr)
    return scipy.sparse.csr_array(parts, shape=matrix.shape)


def _symmetric_and_skew(C: Matrix) -> list[Matrix]:
    skew = (C - C.T) / 2
    return [C] if abs(skew).max() <= _ROUNDED_SKEW * abs(C).max() else [C - skew, skew]


def _ritz_pairs(basis: _Basis, shift: float) -> tuple[Array, Array]:
    """``1 / (eigenvalue + shift)``, falling, and the coordinates of P-normalised shapes."""
    mass, stiffness = ((matrix + matrix.T) / 2 for matrix in basis.projected[:2])
    # SciPy's eigh would wake a second pool of BLAS threads, which then competes with NumPy's.
    unit = np.linalg.inv(np.linalg.cholesky(stiffness + shift * mass))
    inverses, vectors = np.linalg.eigh(unit @ mass @ unit.T)
    return inverses[::-1], unit.T @ vectors[:, ::-1]


def _lowest_modes(
    M: Matrix, K: Matrix, solve: Solver, shift: float, limit: float, report: Callable[[int], object]
) -> tuple[Array, Array]:
    """Block Lanczos, until the eigenvalues below a limit settle; their number is not known."""
    basis = _Basis(M, K)
    block = M @ solve(M @ np.random.default_rng(0).standard_normal((M.shape[0], _BLOCK)))
    before, checked = np.empty(0), 0
    while True:
        block = basis.extend(solve(block))
        report(basis.size)
        if block.size and basis.size < _CHECK_GROWTH * checked:
            continue
        inverses, vectors = _ritz_pairs(basis, shift)
        count = np.count_nonzero(inverses > 1 / (limit + shift))
        eigenvalues = 1 / inverses[:count] - shift
        if not block.size:
            break
        if count < len(before):
            rounding = 100 * EPS * np.sum(vectors[:, :count] ** 2, axis=0) / inverses[:count]
            change = np.abs(before[:count] / inverses[:count] - 1) / inverses[:count]
            tolerance = np.where(eigenvalues < _ROUGH_SHARE * limit, _SETTLED, _ROUGH)
            if np.all(change <= tolerance * np.abs(eigenvalues) + rounding) and (
                inverses[count] <= _SLOWED * before[count] + EPS * inverses[0]
            ):
                break
        before, checked = inverses, basis.size
    return eigenvalues, basis.vectors @ vectors[:, :count]


def _lines_to_check(band: tuple[float, float], eigenvalues: Array) -> Array:
    """Points just off the imaginary axis: over the band, and at resonances that load dampers."""
    low, high = max(band[0], _LOWEST_LINE * band[1]), band[1]
    peaks = np.sqrt(eigenvalues[(eigenvalues > low**2) & (eigenvalues < high**2)])
    grids = [np.geomspace(low, high, 6), np.linspace(low, high, 8), peaks[:: 1 + len(peaks) // 64]]
    return np.unique(np.concatenate(grids)) * (1j + _OFF_AXIS)


def _add_residual_vectors(
    basis: _Basis, skew: list[Matrix], solve: Solver, loads: Matrix, lines: Array, tolerance: float
) -> float:
    """Add the static responses to the forces that the reduced model leaves out of balance.

    With the low modes in the basis, such a force r changes its driving-point FRF by about
    ``r' P^-1 r``. A few random mixtures of the forces at all lines and inputs give both the sum of
    those errors and the directions that reduce it, whether their cause is inertia or damping.
    """
    rng = np.random.default_rng(0)
    n_loads = loads.shape[0]
    width = min(max(_BLOCK, n_loads), 3 * _BLOCK)
    for start in range(0, n_loads, width):
        basis.extend(solve(loads[start : start + width].T.toarray()))
    error = np.inf
    for _ in range(_MOST_ROUNDS + n_loads // _BLOCK):
        # Under gyroscopic forces the outputs need the vectors of the transposed system.
        sides = [skew, [-skew[0]]] if skew else [skew]
        forces = np.hstack([_unbalanced(basis, side, loads, lines, width, rng) for side in sides])
        responses = solve(forces)
        errors, directions = np.linalg.eigh(forces.T @ responses / width)
        error = float(errors.sum())
        if error < tolerance:
            return 0.0
        if not basis.extend(responses @ directions[:, errors > tolerance / len(errors) / 4]).size:
            break
    return error


def _unbalanced(
    basis: _Basis, skew: list[Matrix], loads: Matrix, lines: Array, width: int, rng: Any
) -> Array:
    """Random mixtures of the residual forces, each relative to its driving-point FRF."""
    V = basis.vectors
    touched = np.unique(loads.indices)
    kept = loads[:, touched] @ V[touched]
    matrices = [*basis.matrices, *skew]
    projected = [*basis.projected, *(V.T @ (matrix @ V) for matrix in skew)]
    powers = (2, 0, 1, 1)[: len(matrices)]
    applied, motions = np.zeros((len(kept), width)), np.zeros((3, basis.size, width))
    for s in lines:
        dynamic = sum(s**power * matrix for power, matrix in zip(powers, projected, strict=True))
        response = np.linalg.solve(dynamic, kept.T)
        driving = np.abs(np.einsum("ij,ji->i", kept, response))
        mixture = rng.standard_normal((len(kept), 2 * width)).view(complex)
        mixture /= np.sqrt(nonzero(driving))[:, None]
        applied += mixture.real
        motions += (s ** np.arange(3)[:, None, None] * (response @ mixture)).real
    forces = loads.T @ applied
    for power, matrix in zip(powers, matrices, strict=True):
        forces -= matrix @ (V @ motions[power])
    return forces
