"""Undamped modes of symmetric M and K, accurate at both ends of a very wide spectrum.

The Rayleigh-Ritz method (Parlett, The Symmetric Eigenvalue Problem, chapter 11) is applied again
to the lowest modes, a few decades at a time.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..linalg.arrays import EPS, Array, Matrix, SingularMatrix, nonzero

# An eigensolver errs by EPS times the largest eigenvalue, so those this far below it are redone.
_SPAN = 1e-4
# What is left of that error, relative to the largest eigenvalue, once the soft shapes are purged
# of the stiff ones: that squares their traces, and the energy squares them again.
_FLOOR = 100 * (EPS / _SPAN) ** 4
# A scaled matrix with an eigenvalue this small is singular.
_SINGULAR = 1e-13
# LAPACK only estimates the reciprocal condition number, so it is trusted with this margin.
_SURELY_REGULAR = 1e3 * _SINGULAR
# Six printed digits leave a singular scaled mass with eigenvalues of either sign up to this size.
_ROUNDED_MASS = 1e-5
# The most negative of them measures the rounding, which reaches this multiple of it above zero.
_EITHER_SIGN = 10
# Coupling changes an FRF by no more than its ratio to the damping of the two modes.
_HARMLESS_COUPLING = 1e-9
# A first-order correction between two modes is safe while it stays this small.
_FIRST_ORDER = 1e-6
# A DOF with less than this share of a motion is not named as taking part in it.
_NEGLIGIBLE_SHARE = 1e-6


class NormalModes(NamedTuple):
    """Squared frequencies in rad/s, and mass-normalised shapes as columns.

    ``terms`` is each mode's strain energy with every term of the sum taken positive. An error
    of one part in N in the entries of K moves the eigenvalue by at most ``terms / N``.
    """

    eigenvalues: Array
    shapes: Array
    terms: Array


def normal_modes(M: Matrix, K: Matrix, basis: Array) -> NormalModes:
    """The modes within the span of ``basis``, on which M must be positive definite.

    A mode is rigid, with an eigenvalue of exactly zero, when its strain energy is no more than
    the rounding of K can produce. So the test depends neither on units nor on the other modes,
    and a soft suspension stays what it is.
    """
    eigenvalues, shapes = _solve_by_decades(M, K, basis)
    shapes = _decouple(M, K, eigenvalues, shapes)
    terms = np.einsum("ij,ij->j", np.abs(shapes), abs(K) @ np.abs(shapes))
    noise = 2 * EPS * terms + _FLOOR * np.abs(eigenvalues).max(initial=0)
    return NormalModes(np.where(np.abs(eigenvalues) <= noise, 0.0, eigenvalues), shapes, terms)


def project(matrix: Matrix, basis: Array) -> Array:
    """``basis' matrix basis`` of a symmetric matrix."""
    product = basis.T @ (matrix @ basis)
    return (product + product.T) / 2


def _solve_by_decades(M: Matrix, K: Matrix, basis: Array) -> tuple[Array, Array]:
    if not basis.shape[1]:  # SciPy 1.13 refuses an empty matrix
        return np.empty(0), basis
    eigenvalues, vectors = scipy.linalg.eigh(project(K, basis), project(M, basis))
    shapes = basis @ vectors
    low = np.abs(eigenvalues) < _SPAN * np.abs(eigenvalues).max(initial=0)
    if low.any():
        soft, stiff = shapes[:, low], shapes[:, ~low]
        soft = soft - stiff @ (stiff.T @ (K @ soft) / eigenvalues[~low, None])
        eigenvalues[low], shapes[:, low] = _solve_by_decades(M, K, soft)
    return eigenvalues, shapes


def _decouple(M: Matrix, K: Matrix, eigenvalues: Array, shapes: Array) -> Array:
    """One Newton step that removes the traces of stiff modes from soft ones.

    Left in, they would make stiffness-proportional damping look as if it coupled the modes.
    """
    mass, gaps = project(M, shapes), eigenvalues - eigenvalues[:, None]
    coupling = project(K, shapes) - mass * eigenvalues
    sizes = np.abs(eigenvalues)
    least_gaps = np.maximum(np.add.outer(sizes, sizes) / 4, np.abs(coupling) / _FIRST_ORDER)
    apart = np.abs(gaps) > least_gaps
    step = np.divide(coupling, gaps, out=(np.eye(len(mass)) - mass) / 2, where=apart & apart.T)
    return shapes + shapes @ step


def modal_damping(C: Matrix, shapes: Array, precision: Array | float) -> Array:
    """``shapes' C shapes``, with exact zeros for what is only rounding or has no effect.

    ``precision`` is the relative error of C's entries that counts, for each shape or for all.
    """
    damping = shapes.T @ (C @ shapes)
    errors = np.broadcast_to(EPS + precision / 2, len(damping))
    noise = np.maximum.outer(errors, errors) * (np.abs(shapes).T @ (abs(C) @ np.abs(shapes)))
    noise += _FLOOR * np.abs(damping).max(initial=0)
    own = np.where(np.abs(np.diagonal(damping)) <= 2 * np.diagonal(noise), 0, np.diagonal(damping))
    harmless = _HARMLESS_COUPLING * np.sqrt(np.abs(np.outer(own, own)))
    damping[np.abs(damping) <= 16 * noise + harmless] = 0
    np.fill_diagonal(damping, own)
    return damping


def split_by_mass(M: Array, K: Array) -> tuple[Array, Array] | None:
    """Bases of the motions with mass and of those without; None if a mass is negative.

    K does not couple the two, and the massless motions have unit stiffness.
    """
    scale = 1 / np.sqrt(nonzero(np.abs(np.diagonal(M))))
    scaled = M * np.outer(scale, scale)
    factor, failed = scipy.linalg.lapack.dpotrf(scaled)
    if not failed and scipy.linalg.lapack.dpocon(factor, 1.0)[0] > _SURELY_REGULAR:
        return np.diag(scale), np.empty((len(M), 0))
    # DOFs with no mass at all stay unmixed, so that an error can name exactly those.
    heavy = M.any(axis=0)
    masses, vectors = np.zeros(len(M)), np.eye(len(M))
    masses[heavy], vectors[np.ix_(heavy, heavy)] = np.linalg.eigh(scaled[np.ix_(heavy, heavy)])
    if masses.min() < -_ROUNDED_MASS:
        return None
    least = max(_SINGULAR, -_EITHER_SIGN * masses.min())
    vectors[np.abs(vectors) < _SINGULAR] = 0
    vectors *= scale[:, None]
    moving, massless = vectors[:, masses > least], vectors[:, masses <= least]
    massless = massless / np.sqrt(nonzero(np.diagonal(project(np.abs(K), np.abs(massless)))))
    stiffness, vectors = np.linalg.eigh(project(K, massless))
    if (stiffness <= _SINGULAR).any():
        raise SingularMatrix(largest_rows(massless @ vectors[:, stiffness <= _SINGULAR]))
    static = massless @ (vectors / np.sqrt(stiffness))
    for _ in range(2):
        moving = moving - static @ (static.T @ (K @ moving))
    return moving, static


def largest_rows(vectors: Array) -> Array:
    """The rows where some column is not negligible."""
    sizes = np.abs(vectors)
    return np.flatnonzero((sizes > _NEGLIGIBLE_SHARE * sizes.max(axis=0)).any(axis=1))


def with_static(modes: NormalModes, static: Array, frequency: float) -> NormalModes:
    """The modes, and motions of unit stiffness given the mass that puts them at a frequency."""
    added = np.full(static.shape[1], frequency**2)
    return NormalModes(
        np.concatenate([modes.eigenvalues, added]),
        np.hstack([modes.shapes, static * frequency]),
        np.concatenate([modes.terms, added]),
    )
