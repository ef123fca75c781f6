"""Samples of how far a tested part may be off, from the posterior of its fit."""

from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array, nonzero
from .misfit import smooth_power
from .model.channels import GAIN, Channels, least_squares, mixed
from .model.estimate import Estimate
from .model.structure import Vibrations
from .noise import Noise
from .objective import Point
from .posterior import Posterior

# The standard deviation of this many samples is right to about an eighth.
N_SAMPLES = 32
# A rigid motion that the ports see by less than this share of the clearest is within their error.
_UNSEEN = 0.02


class Draws(NamedTuple):
    """Samples of a part's error: first-order changes of its fields, and maps of its ports.

    The changes are large where they cancel each other, which they do only about ``fitted``. What
    the channels' errors do is kept apart in ``placements``: applied whole, that keeps the rank of
    a free part, on which its couplings turn. ``gain_samples`` times ``gain_placements`` is the
    share of each that comes from the true gains of some sensors, which other tests may have too.
    """

    fitted: Vibrations
    changes: list[Vibrations]
    placements: Array
    gain_placements: Array
    gain_samples: Array

    @classmethod
    def none(cls, n_ports: int) -> "Draws":
        empty, maps = np.zeros(0), np.zeros((N_SAMPLES, n_ports, n_ports))
        part = Vibrations(empty, np.zeros((0, 0)), empty, np.zeros((0, n_ports)))
        return cls(part, [part] * N_SAMPLES, maps, maps[:0], np.zeros((N_SAMPLES, 0)))

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        ports: Array,
        sides: tuple[Array, Array],
        sensors: Array,
        unit: float,
    ) -> "Draws":
        """``ports`` are rows over the coordinates, of which the two ``sides`` each pick some."""
        estimate, rng = posterior.point.estimate, np.random.default_rng(0)
        modes, size = estimate.structure, ports.shape[1]
        slopes = estimate.channels.slopes(estimate.errors)[..., :size]
        back, forth = ports @ least_squares(estimate.rows[:, :size]), np.linalg.pinv(ports)
        # Each side applies a placement by itself, so none may lead out of a side.
        used = [np.any(side, axis=0) for side in sides]
        closed = np.all([~own[:, None] | own for own in used], axis=0)

        def placement(error: Array) -> Array:
            errors = estimate.with_parameters(error).errors
            return -back @ np.einsum("ce,cen->cn", errors, slopes) @ forth * closed

        fitted = modes.vibrations(unit)._replace(shapes=modes.shapes[:, :size] @ ports.T)
        samples = posterior.samples(N_SAMPLES, rng)
        placements, changes = np.array([placement(sample) for sample in samples]), []
        for sample, moved in zip(samples, placements, strict=True):
            slope = modes.slope(estimate.with_parameters(sample).structure, unit)
            shapes = slope.shapes[:, :size] @ ports.T - fitted.shapes @ moved.T
            changes.append(slope._replace(shapes=shapes))

        # Of a true gain z, in tolerances, the fit misses ``covariance z / tolerance``.
        places = np.zeros(estimate.errors.shape, dtype=int)
        places[estimate.adjustable] = estimate.places.errors
        places, tolerances = places[sensors, GAIN], estimate.channels.tolerances[sensors, GAIN]
        inverses = np.where(tolerances > 0, 1 / nonzero(tolerances), 0)
        missed = posterior.columns(places) * inverses
        values, vectors = np.linalg.eigh(np.eye(len(places)) - missed[places] * inverses[:, None])
        rest = rng.standard_normal((N_SAMPLES, len(places))) * values.clip(min=0) ** 0.5 @ vectors.T
        by_gain = np.reshape([placement(each) for each in missed.T], (-1, *closed.shape))
        return cls(fitted, changes, placements, by_gain, samples[:, places] * inverses + rest)

    @classmethod
    def of_steps(cls, estimate: Estimate, steps: Array, ports: Array, unit: float) -> "Draws":
        """From samples of the parameters' error, for ports that are exact."""
        modes = estimate.structure
        parts = [modes.vibrations(unit)]
        parts += [modes.slope(estimate.with_parameters(step).structure, unit) for step in steps]
        fitted, *changes = (part._replace(shapes=part.shapes @ ports.T) for part in parts)
        return cls.none(len(ports))._replace(fitted=fitted, changes=changes)

    def keeping_rank(self, sides: tuple[Array, Array]) -> "Draws":
        """With the errors of the rigid-body shapes as placements, for draws that have none yet."""
        shapes, rigid = self.fitted.shapes, self.fitted.stiffness == 0
        shared = np.logical_and(*(np.any(side, axis=0) for side in sides))
        scale = shared / nonzero(np.linalg.norm(shapes[rigid], axis=0))
        back = scale[:, None] * np.linalg.pinv(shapes[rigid] * scale, rtol=_UNSEEN)
        changes, placements = [], []
        for change in self.changes:
            # Turning the rigid-body modes into each other changes no FRF, however far.
            own, mixing = change.shapes.copy(), change.shapes[rigid] @ back
            own[rigid] -= (mixing - mixing.T) / 2 @ shapes[rigid]
            placement = back @ own[rigid]
            changes.append(change._replace(shapes=own - shapes @ placement))
            placements.append(placement.T)
        return self._replace(changes=changes, placements=np.array(placements))

    def with_unseen_flexibility(self, point: Point, ports: Array) -> "Draws":
        """With a spring at each port that has no driving point, whose size is all doubt.

        Modes above the band that the test did not excite add flexibility there. It is taken to be
        about as much as those add that it did.
        """
        estimate, measured = point.estimate, point.problem.noise.precision.any(axis=2)
        sensors, impacts = estimate.channels.split(
            estimate.channels.nominal[:, : ports.shape[1]] @ ports.T != 0
        )
        driven = np.diagonal(sensors.T @ measured @ impacts)
        above, count = estimate.structure.rates > 1, int(np.sum(~driven))
        scales = np.linalg.norm(ports * point.problem.sizes, axis=1) ** 2
        flexibility = (1 / self.fitted.stiffness[above]) @ self.fitted.shapes[above] ** 2 / scales
        usual = np.median(flexibility[driven]) if driven.any() else 0.0
        springs = np.diag(np.sqrt(np.maximum(flexibility, usual) * scales))[~driven]

        def padded(part: Vibrations, stiffness: Array, shapes: Array) -> Vibrations:
            mass, damping = (np.pad(field, (0, count)) for field in part[:2])
            stiffness = np.append(part.stiffness, stiffness)
            return Vibrations(mass, damping, stiffness, np.vstack([part.shapes, shapes]))

        doubts = np.random.default_rng(1).standard_normal((N_SAMPLES, count))
        return self._replace(
            fitted=padded(self.fitted, np.ones(count), springs),
            changes=[padded(*each, 0 * springs) for each in zip(self.changes, doubts, strict=True)],
        )


def misfit_levels(
    error: Array, noise: Noise, channels: Channels, ports: Array, absorbed: float = 0.0
) -> Array:
    """Levels for each line and port, whose products are the variance of the model's own error.

    That is a multiple of the noise: what the error holds beyond it, and the share ``absorbed``.
    """
    left, right = (ports @ side for side in channels.estimators)
    rows, columns = np.any(left, axis=1), np.any(right, axis=1)
    left, right, known = left[rows], right[columns], noise.precision > 0
    variance = mixed(left**2, right**2, np.where(known, noise.variance, noise.measurement.level))
    whitened = mixed(left, right, error * known) / np.sqrt(variance)
    excess = smooth_power(whitened) / whitened[..., 0].size + absorbed
    logs, levels = np.log(variance), np.zeros((2, len(ports), error.shape[2]))
    levels[0, rows], levels[1, columns] = (
        logs.mean(axis=x) - logs.mean(axis=(0, 1)) / 2 for x in (1, 0)
    )
    if (both := rows & columns).any():
        shift = np.mean(levels[0, both] - levels[1, both], axis=0) / 2
        levels = levels + np.multiply.outer([-1, 1], shift)[:, None]
    return (np.sqrt(excess) * np.exp(np.where(rows[:, None], levels[0], levels[1]))).T
