"""The rigid-body modes of a tested part: held to what is known of them, and set free."""

from typing import NamedTuple

import attrs
import numpy as np

from ..linalg.arrays import Array, nonzero
from .draws import N_SAMPLES, Draws
from .model.estimate import Estimate
from .model.structure import Vibrations, slowest, stiffness_at
from .objective import Point
from .posterior import Posterior

# Stated mass properties are taken as right to this share, and stated shapes to this one.
_MASS_TOLERANCE, _SHAPE_TOLERANCE = 0.01, 5e-4
# Sensors and cables that move with a part leave its masses equal to this share.
_EQUAL_TOLERANCE = 1e-3
# Standard deviations by which a suspension, or a disagreement, must stand out from the noise.
_SIGNIFICANT = 4.0
# Rigid motions that the channels see this much less than the clearest one count as unseen.
_UNSEEN = 1e-6
# A mode with this share of the clearest one's inverse mass may be at most this much stiffer.
_WEAK, _STIFFER = 0.1, 1.5


def outside_span(shapes: Array, motions: Array) -> float:
    """The largest share of any of some motions that no mixture of the shapes gives."""
    left = motions - motions @ np.linalg.pinv(shapes) @ shapes
    return float(np.max(np.linalg.norm(left, axis=1) / nonzero(np.linalg.norm(motions, axis=1))))


@attrs.frozen(eq=False)
class KnownBody:
    """A prior on the shapes of some modes: they span known motions, and may have known masses.

    ``across`` leads from the coordinates to what those motions cannot span. ``along`` leads to the
    motions, in which the inverse mass matrix should be the identity.
    """

    modes: Array
    across: Array  # (mode, coordinate, direction), in units of each mode's size
    along: Array

    @classmethod
    def of(
        cls, point: Point, modes: Array, ports: Array, known: Array, weighed: bool
    ) -> "KnownBody":
        """``known`` is ``(motion, port)``, mass-normalised if it is ``weighed``."""
        shapes = point.estimate.structure.shapes[modes]
        scale = np.linalg.norm(ports * point.problem.sizes, axis=1)
        _, values, right = np.linalg.svd(known / scale)
        rank = int(np.sum(values > _UNSEEN * values[0]))
        scaled = np.pad(ports.T / scale, [(0, shapes.shape[1] - ports.shape[1]), (0, 0)])
        sizes = nonzero(np.linalg.norm(shapes @ scaled, axis=1)) / np.sqrt(len(scale))
        along = scaled @ right[:rank].T / values[:rank]
        return cls(
            modes, scaled @ right[rank:].T / sizes[:, None, None], along[:, : rank * weighed]
        )

    def __call__(self, estimate: Estimate) -> tuple[Array, Array]:
        structure, upper = estimate.structure, np.triu_indices(self.along.shape[1])
        picks = np.eye(len(structure))[self.modes]
        by_span = np.einsum("km,kcd->kdmc", picks, self.across).reshape(-1, *structure.shapes.shape)
        picks = picks / np.sqrt(1 - structure.stiffness)
        mixtures = picks @ structure.shapes @ self.along
        by_mass = np.einsum("ka,km,cb->abmc", mixtures, picks, self.along)
        masses = (mixtures.T @ mixtures - np.eye(self.along.shape[1]))[upper]
        residuals = (
            np.tensordot(by_span, structure.shapes) / _SHAPE_TOLERANCE,
            masses / _MASS_TOLERANCE,
        )
        slopes = (
            by_span / _SHAPE_TOLERANCE,
            (by_mass + by_mass.swapaxes(0, 1))[upper] / _MASS_TOLERANCE,
        )
        return np.concatenate(residuals), np.concatenate(slopes)

    def sure_errors(self, posterior: Posterior) -> tuple[float, float]:
        """The relative errors of the masses and of the shapes, as far as the test is sure."""
        residuals, slopes = self(posterior.point.estimate)
        columns = np.zeros((len(posterior.scale), len(residuals)))
        columns[: slopes[0].size] = slopes.reshape(len(residuals), -1).T
        variances = np.sum(columns * posterior.solve(columns), axis=0)
        sure = residuals * (residuals**2 > _SIGNIFICANT**2 * variances)
        strays, masses = np.split(sure, [self.across[:, 0].size])
        matrix = np.zeros((self.along.shape[1],) * 2)
        matrix[np.triu_indices(len(matrix))] = masses * _MASS_TOLERANCE
        shape_error = _SHAPE_TOLERANCE * np.linalg.norm(strays) / np.sqrt(max(len(strays), 1))
        return float(np.abs(np.linalg.eigvalsh(matrix, "U")).max(initial=0)), float(shape_error)


@attrs.frozen(eq=False)
class EqualMasses:
    """A prior on six modes: a free body has the same mass along every axis.

    That needs no geometry. It settles the ratio of gains between directions that reciprocity does
    not link, as on a flat part. ``translations`` is ``(axis, port)``.
    """

    modes: Array
    ports: Array
    translations: Array

    def spread(self, estimate: Estimate) -> float:
        """The share by which the masses differ."""
        return float(np.ptp(self(estimate)[0]) * _EQUAL_TOLERANCE)

    def __call__(self, estimate: Estimate) -> tuple[Array, Array]:
        structure = estimate.structure
        picks = np.eye(len(structure))[self.modes] / np.sqrt(1 - structure.stiffness)
        ports = np.pad(self.ports, [(0, 0), (0, structure.shapes.shape[1] - self.ports.shape[1])])
        inverse = np.linalg.pinv(picks @ structure.shapes @ ports.T)
        mixtures = self.translations @ inverse
        masses = np.sum(mixtures**2, axis=1)
        slopes = np.einsum("am,ac->amc", mixtures @ picks, mixtures @ inverse.T @ ports)
        slopes *= -2 / masses[:, None, None]
        logs = np.log(masses)
        return (logs - logs.mean()) / _EQUAL_TOLERANCE, (
            slopes - slopes.mean(axis=0)
        ) / _EQUAL_TOLERANCE


class Suspension(NamedTuple):
    """What holds a free part's rigid-body ``modes`` in its test, as far as that shows.

    A suspension carries the weight, so it is ``stiff``, and its damping goes with it. Damping
    without a stiffness is the part's own. ``clarity`` says how well the channels see each mode.
    """

    modes: Array
    clarity: Array
    stiff: bool
    damped: bool

    @classmethod
    def of(cls, posterior: Posterior, modes: Array) -> "Suspension":
        estimate, sizes = posterior.point.estimate, posterior.point.problem.sizes
        own = estimate.structure.take(modes)
        clarity = np.sum((own.shapes[:, : len(sizes)] / sizes) ** 2, axis=1)
        clarity /= nonzero(clarity.sum())

        def shows(values: Array, places: Array, trace: Array) -> bool:
            """The fit keeps a trace of stiffness and of damping, for the sake of stability."""
            deviation = np.sqrt(clarity @ posterior.columns(places)[places] @ clarity)
            return bool(clarity @ (values - 2 * trace) > _SIGNIFICANT * deviation)

        softest = np.full(len(modes), stiffness_at(slowest(estimate.low)))
        stiff = shows(own.stiffness, estimate.places.stiffness[modes], softest)
        stiff &= (clarity @ own.damping) ** 2 < 4 * clarity @ own.stiffness
        damped = shows(own.loss, estimate.places.loss[modes], own.limits[:, 2])
        return cls(modes, clarity, bool(stiff), damped)

    def bounding(self, estimate: Estimate) -> Estimate:
        """With no stiffness or damping that does not show.

        Noise gives a mode that is barely seen any frequency, and a wrong mass to make up for it.
        So that one stays near the others.
        """
        modes, limits = estimate.structure, estimate.structure.limits.copy()
        slow = self.modes[modes.slow[self.modes]]
        clear = self.clarity > _WEAK * self.clarity.max(initial=0)
        most = _STIFFER * modes.stiffness[self.modes[clear]].max(initial=0) * self.stiff
        limits[slow, 1] = np.clip(most, limits[slow, 0], limits[slow, 1])
        if not (self.stiff or self.damped):
            limits[slow, 3] = limits[slow, 2]
        stiffness, loss = np.minimum([modes.stiffness, modes.loss], limits[:, 1::2].T)
        return estimate.with_structure(
            attrs.evolve(modes, stiffness=stiffness, loss=loss, limits=limits)
        )

    def rate(self, point: Point) -> float:
        """Its mean natural frequency, or zero."""
        return float(
            np.sqrt(self.clarity @ point.estimate.structure.rates[self.modes] ** 2) * self.stiff
        )

    def taken_out(self, draws: Draws, point: Point, certain: bool) -> tuple[Vibrations, Draws]:
        """The part with these modes at zero, and its draws.

        The suspension also stiffens the other modes, by about as much as it does these, which is
        counted as a doubt. It is taken off them only if it is ``certain`` that the part is free.
        """
        part = draws.fitted
        elastic = ~np.isin(np.arange(len(part.mass)), self.modes)
        damped = elastic | (self.damped and not self.stiff)
        added = np.minimum(self.rate(point) ** 2 * (1 - part.stiffness), part.stiffness / 2)

        def freed(each: Vibrations, share: Array | float) -> Vibrations:
            stiffness = (each.stiffness - share * added) * elastic
            return each._replace(
                stiffness=stiffness, damping=each.damping * np.outer(damped, damped)
            )

        doubts = np.random.default_rng(2).standard_normal((N_SAMPLES, len(added)))
        changes = [freed(*each) for each in zip(draws.changes, doubts, strict=True)]
        return freed(part, certain), draws._replace(fitted=freed(part, 0), changes=changes)
