"""A tested part's modes, carried to the other DOFs of a finite-element model.

A true mode is a mixture of the model's, mostly of those near it in frequency: a share e of error
in the stiffness or the mass mixes in about ``e lambda_k / (lambda_k - lambda_j)`` of mode j. With
that as a prior, the tested DOFs give the likeliest mixture. The test's modes above the band stand
for its residual flexibility, so they are carried over statically. What the model can still do with
the tested DOFs held is added as it is. Real shapes keep the result passive.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..estimation.draws import N_SAMPLES
from ..estimation.model.structure import Vibrations
from ..linalg.arrays import Array, nonzero

# A model's errors move a mode's eigenvalue by about the first share, and couple two modes by the
# second. A tested shape is off the model's DOFs by the third.
_FREQUENCY_ERROR, _COUPLING, _SHAPE_ERROR = 0.1, 0.02, 0.02
# The modes that a mixture holds most of get the widest prior, so many times over.
_ROUNDS = 6
# Up to this factor above the band, a test's pole is a true mode. So is none that is damped more
# than this ratio, which mimics creep.
_TRUE_MODES, _RINGING = 1.2, 0.5
# A motion of the model is tested if the test's modes hold this share of its amplitude.
_TESTED = 0.5
# Rigid-body modes count as having this share of the band's bottom as their frequency.
_RIGID = 0.05
# An untested motion with this share of its amplitude in rigid-body modes is one of them.
_STILL_RIGID = 0.9
# A flexibility under this share of the least of the model's is rounding.
_HELD = 1e-3


class Expansion(NamedTuple):
    """``mixtures[k]`` (model's mode, port) leads from the shape of tested mode k to the model's
    modal coordinates. ``errors`` (sample, k, model's mode) are samples of what that misses.
    ``true`` marks the test's modes that are the part's own. ``mismatch`` is the share by which
    the mixtures of a quarter of them miss unit modal mass, or their tested shapes.

    The columns of ``rest`` are the modes that the test does not show, with their ``eigenvalues``.
    """

    mixtures: Array
    errors: Array
    true: Array
    mismatch: float
    rest: Array
    eigenvalues: Array


def expansion(
    test: Vibrations,
    eigenvalues: Array,
    shapes: Array,
    driven: Array,
    band: Array,
    rng: np.random.Generator,
) -> Expansion:
    """The model has these ``eigenvalues``, and ``(port, mode)`` shapes at the test's ports.

    ``driven`` marks the ports at which the test knows its residual flexibility.
    """
    rigid, top = (_RIGID * band[0]) ** 2, (_TRUE_MODES * band[1]) ** 2
    model, tested = eigenvalues + rigid, test.stiffness / test.mass + rigid
    ringing = test.damping.diagonal() < 2 * _RINGING * test.mass * np.sqrt(tested + band[0] ** 2)
    true = (tested < top) & ringing
    unit_shapes = test.shapes / np.sqrt(test.mass)[:, None]
    mixtures = np.zeros((len(tested), *shapes.T.shape))
    errors = np.zeros((N_SAMPLES, len(tested), len(model)))
    noise = _SHAPE_ERROR**2 * np.mean(shapes[:, model <= max(top, model.min())] ** 2, axis=1)
    for k in np.flatnonzero(true):
        most, least = (_mixed_in(x, model, tested[k]) for x in (_FREQUENCY_ERROR, _COUPLING))
        prior = most
        for _ in range(_ROUNDS):
            mixtures[k], doubt = _given(np.diag(prior**0.5), shapes, noise)
            prior = np.minimum(least + (mixtures[k] @ unit_shapes[k]) ** 2, most)
        errors[:, k] = rng.standard_normal((N_SAMPLES, len(model))) @ doubt.T * test.mass[k] ** 0.5
    found = np.einsum("kjp,kp->jk", mixtures, unit_shapes)
    static, rest, rates = _untested(found, eigenvalues, shapes * driven[:, None], band[1] ** 2)
    mixtures[~true] = static
    scale = np.sqrt(nonzero(noise))
    missed, sizes = (
        np.linalg.norm(x / scale, axis=1) for x in ((shapes @ found).T - unit_shapes, unit_shapes)
    )
    misses = np.maximum(np.abs(np.linalg.norm(found, axis=0) - 1), missed / nonzero(sizes))[true]
    return Expansion(
        mixtures, errors, true, float(np.quantile(misses, 0.75)) if true.any() else 0.0, rest, rates
    )


def _untested(found: Array, eigenvalues: Array, rows: Array, top: float) -> tuple[Array, ...]:
    """Of the motions that those ``found`` leave: the map that moves the ``rows`` statically, and
    the modes that are left once those are held, with their eigenvalues.

    A mode in the band that the test has missed hardly moves those rows, and stays as it is.
    """
    motions, sizes, _ = np.linalg.svd(found, full_matrices=False)
    others = scipy.linalg.null_space(motions[:, sizes > _TESTED].T)
    values, vectors = np.linalg.eigh(others.T * eigenvalues @ others)
    modes, slow = others @ vectors, values < top
    values[np.linalg.norm(modes[eigenvalues == 0], axis=0) > _STILL_RIGID] = 0
    flexible = modes[:, ~slow] / np.sqrt(values[~slow])
    static, held = _given(flexible, rows, _SHAPE_ERROR**2 * np.sum((rows @ flexible) ** 2, axis=1))
    rest, roots, _ = np.linalg.svd(held, full_matrices=False)
    kept = roots**2 * eigenvalues.max() > _HELD
    return (
        static,
        np.hstack([modes[:, slow], rest[:, kept]]),
        np.append(values[slow].clip(min=0), roots[kept] ** -2),
    )


def _mixed_in(error: float, model: Array, tested: float) -> Array:
    """The variance of each of the model's modes in a true one, for errors of this share."""
    coupling = error**2 * tested * (model + tested) / 2
    return np.asarray(coupling / (coupling + (model - tested) ** 2))


def _given(root: Array, rows: Array, noise: Array) -> tuple[Array, Array]:
    """For x with the covariance ``root root'``: its estimator from ``rows x`` with this noise, and
    a root of the covariance that is left."""
    scale = np.sqrt(nonzero(noise))
    left, values, right = np.linalg.svd(rows @ root / scale[:, None], full_matrices=False)
    seen = root @ right.T
    estimator = seen * (values / (1 + values**2)) @ left.T / scale
    return estimator, root - seen * (1 - (1 + values**2) ** -0.5) @ right
