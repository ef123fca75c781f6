"""Removing the states that cancel within clusters of poles, as decoupling leaves them."""

from collections.abc import Callable

import numpy as np
import scipy

from .arrays import Array, triangular_factor
from .compensation import stack_parts
from .decomposition import decompose
from .response import state_response
from .system import System, parallel

_RING = np.exp(1j * np.pi * np.linspace(-0.5, 0.5, 5))


def drop_hidden(
    system: System,
    band: tuple[float, float],
    is_negligible: Callable[[System, System], bool],
) -> System:
    """The modal system with each cluster at the least order that makes a negligible difference.

    Its outputs and inputs must be scaled alike.
    """
    modal = system.modal
    clusters = _clusters(modal)
    alone = np.ones(modal.n_states, dtype=bool)
    parts = []
    for states in clusters:
        alone &= ~states
        parts.append(_least_order(modal.take(states), band, is_negligible))
    joined = parallel(modal.take(alone), *parts)
    return System(joined.A, joined.B, joined.C, modal.D)


def _clusters(system: System) -> list[Array]:
    """Masks of states whose poles lie much closer together than their resonances are wide."""
    spectrum = system.spectrum
    poles = spectrum.poles.real + 1j * np.abs(spectrum.poles.imag)
    reach = 0.02 * np.abs(poles.real) + 1e-6 * np.abs(poles)
    near = np.abs(poles[:, None] - poles) <= np.minimum(reach[:, None], reach)
    near |= spectrum.units[:, None] == spectrum.units
    count, labels = scipy.sparse.csgraph.connected_components(near, directed=False)
    masks = (labels == label for label in range(count))
    in_block = np.arange(spectrum.size) >= spectrum.real_states.stop
    return [mask for mask in masks if np.ptp(spectrum.units[mask]) or in_block[mask].any()]


def _least_order(
    cluster: System,
    band: tuple[float, float],
    is_negligible: Callable[[System, System], bool],
) -> System:
    nothing = cluster.take(np.zeros(cluster.n_states, dtype=bool))
    if is_negligible(cluster, nothing):
        return nothing
    reach, observe = _gramian_roots(cluster, band)
    U, values, Vh = np.linalg.svd(observe.T @ reach)
    poles = cluster.spectrum.poles
    # An order is worth trying only where the Hankel values fall steeply.
    gaps = np.flatnonzero(np.append(values[1:], 0) < 1e-3 * values) + 1
    for order in gaps[(gaps < cluster.n_states) & (values[gaps - 1] > 1e-14 * values[0])]:
        weights = values[:order] ** -0.5
        left, right = (observe @ U[:, :order] * weights).T, reach @ Vh[:order].T * weights
        A, B, C = cluster.A.after(left) @ right, left @ cluster.B, cluster.C @ right
        smaller = _decomposed(A, B, C, marginal=bool(np.any(poles.real == 0)))
        growth = np.sign(smaller.spectrum.poles.real.max())
        if growth <= np.sign(poles.real.max()) and is_negligible(cluster, smaller):
            return smaller
    return cluster


def _gramian_roots(cluster: System, band: tuple[float, float]) -> tuple[Array, Array]:
    """How far the inputs reach each state and the outputs see it, on a half ring round the poles.

    Unlike the true Gramians, these exist for free and unstable systems too.
    """
    poles = cluster.spectrum.poles
    centre = complex(poles.real.max(), np.abs(poles.imag).mean())
    radius = max(np.abs(poles.real).max(), 1e-3 * abs(centre), band[0] - abs(centre))
    points = centre + (radius + np.ptp(np.abs(poles.imag))) * (0.5 + _RING)
    identity = np.eye(cluster.n_states)
    resolvents = state_response(System.from_spectrum(cluster.spectrum, identity, identity), points)
    reach = (resolvents @ cluster.B).mT
    observe = cluster.C @ resolvents
    first, second = (
        triangular_factor(stack_parts(side).reshape(-1, cluster.n_states)).T
        for side in (reach, observe)
    )
    return first, second


def _decomposed(A: Array, B: Array, C: Array, marginal: bool) -> System:
    """In modal form; poles that were on the axis return to it, despite the projection's error."""
    if not marginal:
        return System.from_dense(A, B, C).modal
    basis, spectrum = decompose(A, rounding=1e-9)
    return System.from_spectrum(spectrum, basis.left @ B, C @ basis.right)
