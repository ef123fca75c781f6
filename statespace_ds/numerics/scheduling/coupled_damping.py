"""From complex modes to nearly real ones that are coupled by their damping.

Where two modes pass each other, damping that is not proportional makes them complex in a spike,
which no spline follows. The real modes and the full matrix D stay smooth. To first order they are
reached by the change of states ``q + E v``, with a skew E that cancels B1 and C2.
"""

import numpy as np
import scipy

from ..linalg.arrays import Array, nonzero
from .second_order_modes import Oscillators

# The weight of the damping that couples two modes, against the complexity that it explains. With
# less, a few channels would be explained by coupling distant modes.
_PENALTY = 20.0
# Where the channels have ``told`` all the modes apart, there is no such risk.
_LEAST_PENALTY = 0.05
# Beyond this damping ratio a mode is too far from a real one for a first-order change.
_MOST_DAMPING = 0.3
# Frequencies count as at least this far apart, which keeps the equations regular.
_CLOSEST = 1e-3
# A modal mass that the change leaves this small shows two modes that have all but merged.
_LEAST_MASS = 1e-3


def with_coupled_damping(modes: Oscillators, apart: Array, pairs: Array, told: bool) -> Oscillators:
    """The same system. Only the ``pairs`` are coupled; ``apart`` is their distance in log rate."""
    (B1, B2), (C1, C2), rates = modes.inputs, modes.outputs, modes.rates
    ringing = np.diagonal(modes.damping) < 2 * _MOST_DAMPING * rates
    free = tuple(pairs[ringing[pairs].all(axis=1)].T)
    real, imaginary = np.hstack([B2, C1]), np.hstack([B1, C2])
    if not len(free[0]) or not imaginary.any():
        return modes
    sizes = np.sum(real**2, axis=1)
    weights = (rates**2 / nonzero(sizes + np.median(sizes)))[:, None]
    penalty = _LEAST_PENALTY if told else _PENALTY
    ridge = (penalty * (apart**2 + _CLOSEST**2) * np.outer(rates, rates))[free]

    def skew(entries: Array) -> Array:
        E = np.zeros(apart.shape)
        E[free] = entries
        return E - E.T

    def gradient(misfit: Array) -> Array:
        product = (weights * misfit) @ real.T
        return (product - product.T)[free]

    # The normal equations of |imaginary + E real|^2 + ridge E^2, by conjugate gradients.
    normal = scipy.sparse.linalg.LinearOperator(
        (len(ridge),) * 2, lambda entries: gradient(skew(entries) @ real) + ridge * entries
    )
    return _changed(modes, skew(scipy.sparse.linalg.cg(normal, -gradient(imaginary))[0]))


def _changed(modes: Oscillators, E: Array) -> Oscillators:
    """The modes on the states ``q + E v`` and their free rate. This is exact for any E."""
    K, D, inputs, outputs = modes
    n, eye = len(E), np.eye(len(E))
    # The change is a rotation by an imaginary angle, and this factor keeps the modal masses at one.
    masses, vectors = np.linalg.eigh(eye + E @ K @ E)
    if masses[0] < _LEAST_MASS:
        return modes
    unit = vectors / np.sqrt(masses) @ vectors.T
    T = np.kron(np.eye(2), unit) @ np.block([[eye, E], [-E @ K, eye - E @ D]])
    inverse = np.linalg.inv(T)
    K, D = np.hsplit(T[n:] @ np.block([[0 * eye, -eye], [K, D]]) @ inverse, 2)
    inputs, outputs = T @ inputs.reshape(2 * n, -1), inverse.T @ outputs.reshape(2 * n, -1)
    return Oscillators(K, D, inputs.reshape(2, n, -1), outputs.reshape(2, n, -1))
