"""Where the fit starts: shapes for given poles, from one linear solve for their residues."""

import numpy as np
import scipy

from ...identification.noise import power
from ...identification.search.split_modes import overlap
from ...linalg.arrays import Array, balancing_scales, nonzero
from ...models.modes import Modes
from ..model.channels import Channels
from ..model.estimate import Estimate, modal_sum, projections
from ..model.structure import BODY_MODES, FASTEST, Structure
from ..noise import Noise

# A pole outside the band is a mode if it lies within these factors of the bottom and of the top,
# and is damped less than this. Others only help the search, and the residuals take their place.
_NEAR_BELOW, _NEAR_ABOVE, _RESONANT = 0.5, 1.25, 0.1
# Poles that overlap this much are one repeated pole, whose residue has a rank for each. Any
# that the solve can tell apart stay apart: from one pole, no descent unmixes a symmetric pair.
_REPEATED = 0.99
# The residual modes start between these multiples of the top, and the slow ones at this share of
# the bottom. Both have this damping ratio.
_ABOVE, _SLOW, _RATIO = (1.4, 0.7 * FASTEST), 0.05, 0.02
# A shape at the collocated DOFs starts as no less than this share of the rest of it.
_NODE = 0.05
# A direction of a residue counts if it is this share of the largest. One more than its pole is
# known to have must be the second share: the search takes two close modes for one at times.
_RANK, _TWIN = 1e-5, 0.1
# A mass that is a smaller share of the first line, along its own shape, is left for later:
# the first share if that line moves as a mass does, and the second if as a spring.
_FAINT = 0.02, 0.5
# Holds back residues that the lines cannot tell apart.
_RIDGE = 1e-10
# Poles that overlap more make one peak. One that stands out by fewer deviations is left for later.
_NEIGHBOURS, _EVIDENT = 0.5, 3.0


def shape_sizes(channels: Channels, noise: Noise) -> Array:
    """The usual size of a mass-normalised shape at each coordinate, from the accelerances."""
    omega, known = noise.measurement.omega, noise.precision > 0
    data = channels.at_coordinates(noise.data * known * omega**2).transpose(2, 0, 1)
    shared = np.flatnonzero(channels.shared)
    rows, columns = balancing_scales(data, np.column_stack([shared, shared]))
    return np.where(channels.split(channels.nominal)[0].any(axis=0), rows, columns)


def line_weights(noise: Noise) -> Array:
    """One weight for each line, under which every line counts about alike in all the FRFs."""
    level = noise.measurement.level
    doubts = np.minimum(level / 10 + power(noise.data) + 100 * noise.variance, 1e12 * level)
    logs = np.log(doubts).mean(axis=(0, 1))
    return np.exp(logs.mean() - logs)


def evident_poles(modes: Modes, points: Array, variance: Array) -> Array:
    """The poles whose terms stand out of a model's doubt at some points off the axis, as stable.

    Each must do so alone, and with its neighbours: the ghosts of a decoupling come in pairs, whose
    large residues nearly cancel.
    """
    sizes = np.abs(modes.poles)
    modes = modes.take(
        (sizes > _NEAR_BELOW * points[0].imag) & (sizes < _NEAR_ABOVE * points[-1].imag)
    )
    lines = np.abs(points.imag - modes.poles.imag[:, None]).argmin(axis=1)
    wide = 1j * modes.poles.imag - np.abs(modes.poles.real) - points[lines].real
    fractions = (overlap(wide[:, None], wide) > _NEIGHBOURS) / (points[lines, None] - modes.poles)
    deviations = np.sqrt(variance.reshape(-1, len(points)).T[lines])
    alone, together = (
        np.abs(each @ modes.residues / deviations).max(axis=1, initial=0)
        for each in (np.diag(fractions.diagonal()), fractions)
    )
    poles = modes.poles[np.minimum(alone, together) > _EVIDENT]
    return 1j * poles.imag - np.abs(poles.real)


def first_structure(blank: Estimate, noise: Noise, sizes: Array, poles: Array) -> Structure:
    """A mode for each pole in or near the band, and residual modes below and above it."""
    s, low, channels = blank.s, blank.low, blank.channels
    rates, ratios = np.abs(poles), np.abs(poles.real) / nonzero(np.abs(poles))
    near = (rates > _NEAR_BELOW * low) & (rates < _NEAR_ABOVE) & (ratios < _RESONANT)
    kept = (near | ((rates > low) & (rates < 1))) & (poles.imag > 0)
    blurred = poles[kept] - np.diff(s.imag).min() / 100
    _, owners = scipy.sparse.csgraph.connected_components(
        overlap(np.c_[blurred], blurred) > _REPEATED
    )
    _, first, ranks = np.unique(owners, return_index=True, return_counts=True)
    modes = Structure.of(
        np.zeros((len(first), len(sizes))), rates[kept][first], ratios[kept][first], low
    )

    data, weights = noise.data / blank.delay * (noise.precision > 0), line_weights(noise)
    powers = s ** np.c_[[-2, 0, 2, -3, 1]]
    residues = _residues(data, weights, np.vstack([modes.receptances(s), powers]))
    pieces = [
        _shapes(residues[..., at], rank, channels, noise, sizes) for at, rank in enumerate(ranks)
    ]
    modes = modes.take(
        np.repeat(np.arange(len(ranks)), [len(piece) for piece in pieces]).astype(int)
    )
    modes = Structure.of(np.vstack([modes.shapes[:0], *pieces]), modes.rates, modes.ratios, low)

    seen = channels.split(channels.nominal @ modes.shapes.T)
    left = (data - modal_sum(*seen, modes.receptances(s))) * (noise.precision > 0)
    mass, flexibility, inertia = _residues(left, weights, powers).transpose(2, 0, 1)[:3]
    most = min(data.shape[:2])
    masses = _shapes(
        mass, min(most, BODY_MODES) if noise.measured else most, channels, noise, sizes
    )
    slow = Structure.of(
        masses, np.full(len(masses), _SLOW * low), np.full(len(masses), _RATIO), low
    )
    first = channels.at_coordinates(data[..., :1] * s[0] ** 2)[..., 0] / np.outer(sizes, sizes)
    duals = np.linalg.pinv(slow.shapes / sizes)
    along = np.sum(duals * (first @ duals), axis=0)
    slow = slow.take(np.abs(along) * np.where(along.real > 0, *_FAINT) < 1)
    fast = _fast_modes(_shapes(flexibility, most, channels, noise, sizes), inertia, channels, low)
    return modes.joined(slow).joined(fast)


def _residues(data: Array, weights: Array, functions: Array) -> Array:
    """The real factor of each function in each FRF, by least squares."""
    functions = functions / (norms := np.sqrt(power(functions) @ weights))[:, None]
    gram = ((functions.conj() * weights) @ functions.T).real + _RIDGE * np.eye(len(functions))
    return np.asarray(projections(data, functions * weights) @ np.linalg.inv(gram) / norms)


def _shapes(residue: Array, rank: int, channels: Channels, noise: Noise, sizes: Array) -> Array:
    """At most ``rank`` shapes, as rows, whose products are near a ``(sensor, impact)`` residue.

    Its collocated block gives them there, and its other blocks extend them (Nystrom's method).
    """
    measured = noise.precision.any(axis=2)
    left, right = channels.estimators
    matrix = left @ residue @ right.T / np.outer(sizes, sizes)
    shares = np.abs(left) @ measured @ np.abs(right.T)
    shares /= nonzero(np.outer(np.abs(left).sum(axis=1), np.abs(right).sum(axis=1)))
    matrix = (matrix + matrix.T) / nonzero(shares + shares.T)
    core = channels.shared & (shares.diagonal() > 0)
    values, vectors = np.linalg.eigh(matrix[np.ix_(core, core)])
    others = matrix[np.ix_(~core, core)] @ vectors
    if others.size:
        values = np.maximum(values, _NODE * np.abs(others).max(axis=0))
    best = np.argsort(-values)[: min(rank + 1, *residue.shape)]
    least = np.where(np.arange(len(best)) < rank, _RANK, _TWIN) * np.abs(values).max(initial=0)
    best = best[values[best] > least]
    shapes = np.zeros((len(best), len(sizes)))
    shapes[:, core], shapes[:, ~core] = (vectors * values)[:, best].T, others[:, best].T
    shapes /= np.sqrt(values[best, None])
    if not core.any():
        values, vectors = np.linalg.eigh(matrix)
        shapes = (vectors * np.sqrt(2 * values.clip(min=0))).T[values > _RANK * values[-1]][-rank:]
    return shapes * sizes


def _fast_modes(shapes: Array, inertia: Array, channels: Channels, low: float) -> Structure:
    """Static shapes, mixed so that each has a frequency: ``H = shapes' (1 - s^2 / w^2) shapes``."""
    lengths = np.c_[np.linalg.norm(channels.nominal, axis=1)]
    left, right = map(np.linalg.pinv, channels.split(channels.nominal / lengths @ shapes.T))
    inertia = left @ (inertia / np.outer(*channels.split(lengths))) @ right.T
    values, vectors = np.linalg.eigh(-(inertia + inertia.T) / 2)
    rates = np.clip(values, _ABOVE[1] ** -2, _ABOVE[0] ** -2) ** -0.5
    roots = np.sqrt(rates**2 / (1 + rates**2))[:, None]
    return Structure.of(roots * vectors.T @ shapes, rates, np.full(len(rates), _RATIO), low)
