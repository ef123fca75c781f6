"""The stages of a fit: a search or a given start, the constraints, and the last refinement."""

from collections.abc import Callable

import attrs
import numpy as np

from ..linalg.arrays import Array
from .estimator import FINE, ROUGH, Estimator
from .lsfd import joint_participations, solve_shapes, suggest_participations
from .measurement import Measurement
from .mlmm import bounded
from .problem import LOWER
from .search.mixtures import MOST_FRFS
from .search.pruning import evidence, prune_helpers
from .search.search import add_helpers, find_modes
from .search.split_modes import overlap

_FREE_MASS = 4.0  # beside sensor drift, a free mass must gain this many times the cost
_CLOSE = 0.3  # poles that overlap more would be given the same participation


def search(
    measurement: Measurement, n_modes: int | None, advance: Callable[[int], object]
) -> tuple[Estimator, bool]:
    """A fit with ``n_modes`` modes or as many as pay, and whether the search came to its end.

    It has general damping and no reciprocity. Under either constraint modes would split, to mimic
    the phases of complex shapes or unequal sensor gains.
    """
    free = attrs.evolve(measurement, n_shared=0, proportional=False)
    state = Estimator(
        free if (n_modes or 0) <= free.most_modes else measurement.symmetrized(), advance
    )
    return state, find_modes(state, n_modes)


def rough_modes(measurement: Measurement, advance: Callable[[int], object]) -> tuple[Array, Array]:
    """The poles that the search finds, and what their free modes leave of the data.

    It is for other fits to start from, so a large matrix gets only rough shapes.
    """
    # The search wants the shorter side as its inputs.
    axis = int(measurement.data.shape[1] > measurement.data.shape[0])
    data, variance = np.ascontiguousarray(measurement.data.swapaxes(0, axis)), measurement.variance
    variance = None if variance is None else np.ascontiguousarray(variance.swapaxes(0, axis))
    state = Estimator(attrs.evolve(measurement, data=data, variance=variance), advance)
    find_modes(state, None, rough=True)
    if measurement.data[..., 0].size <= MOST_FRFS:
        finish(state, move=True, strict=True)
    return state.fit.poles + measurement.decay, state.fit.error.swapaxes(0, axis)


def constrained(found: Estimator, measurement: Measurement, *, more: bool) -> Estimator:
    """The modes of a search under a measurement's constraints, with ``more`` poles outside."""
    if measurement.n_shared < 2 and not measurement.proportional:
        return found
    measurement = attrs.evolve(
        measurement, data=found.measurement.data, drifts=found.measurement.drifts
    )
    state, participations = (
        Estimator(measurement.symmetrized(), found.advance),
        found.fit.participations,
    )
    participations = participations.real + 0j if measurement.proportional else participations
    state.confine, state.echoes = found.confine, found.echoes
    state.fit = state.refined(solve_shapes(state.problem, found.fit.poles, participations))
    if more and not measurement.proportional:
        state.use_search_weights()
        state.fit = state.refined(state.fit)
        add_helpers(state)
        # They were chosen for the gain of a free shape, which a reciprocal one may not reach.
        state.use_search_weights()
        state.fit = state.refined(state.fit)
        prune_helpers(state)
    return state


def fit_from(state: Estimator, poles: Array, participations: Array | None, *, move: bool) -> None:
    """Fit given poles, which stay where they are unless ``move``."""
    poles = bounded(state.problem, poles) if move else poles
    if state.measurement.weights is not None:
        state.use_final_weights()
    starts = [_participations_for(state, poles) if participations is None else participations]
    if participations is None and len(poles) > 1:
        starts.append(joint_participations(state.problem, poles))
    fits = (solve_shapes(state.problem, poles, start) for start in starts)
    state.fit = min((state.refined(fit, move=move) for fit in fits), key=lambda fit: fit.cost)
    finish(state, move=move, strict=False)


def _participations_for(state: Estimator, poles: Array) -> Array:
    """One mode after another, each from what the others leave, so that repeated ones differ."""
    fit = state.fit
    participations = np.zeros((len(fit.participations), len(poles)), dtype=complex)
    done = np.zeros(len(poles), dtype=bool)
    close = np.tril(overlap(poles[:, None], poles) > _CLOSE, -1)
    while not done.all():
        now = ~done & ~close[:, ~done].any(axis=1)
        participations[:, now] = suggest_participations(state.problem, poles[now], fit.error)
        done |= now
        fit = solve_shapes(state.problem, poles[done], participations[:, done])
    return participations


def finish(state: Estimator, *, move: bool, strict: bool) -> None:
    """Drop the residual terms that are only noise, and converge under the final weights."""
    state.use_noise_weights(robust=True)
    state.fit = state.refined(state.fit, move=move)
    for term in state.problem.powers:
        powers = tuple(power for power in state.problem.powers if power != term)
        problem = attrs.evolve(state.problem, powers=powers)
        price = evidence(state).price_of_term(term, strict=strict)
        trial = state.refined(state.solved(state.fit, problem), ROUGH, problem, move=move)
        if term == LOWER and state.measurement.sensor_drift:
            price = max(price, _FREE_MASS * state.fit.cost)
        if trial.cost - state.fit.cost <= price:
            state.problem, state.fit = problem, trial
    state.use_final_weights(robust=True)
    state.fit = state.refined(state.fit, FINE, move=move)
    if (slow := evidence(state).mimics_drift).any():
        state.fit = state.without(state.fit, np.flatnonzero(slow).tolist())
