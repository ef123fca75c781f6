"""What a test leaves open, as a Gaussian about the fit (Laplace's approximation)."""

from functools import cached_property

import attrs
import numpy as np
import scipy

from ..linalg.arrays import Array, nonzero
from .model.channels import Channels
from .model.derivatives import gradient
from .objective import Point

# Added to a curvature with a unit diagonal, for parameters that change no response in the band.
_FLAT = 1e-11
# An error of this many tolerances is a fault, which says nothing about the other channels.
FAR_OFF = 5.0
# The factors by which a kind of error may be found to differ from its tolerance. The stated one,
# or else none at all, stands unless the best is likelier by this logarithm, as it is by chance
# about once in a hundred times.
_FACTORS, _REFUTED = np.r_[0, np.geomspace(0.01, 3, 30)], 3.0
# Bending can pass for any error at a point, so there each kind must prove itself by this logarithm.
_BESIDE_BENDING = 10.0
# An error of whose prior variance this share is left has not been determined.
_UNDETERMINED = 0.99
# The kind of each of a channel's five errors; those of the impacts follow the sensors' three,
# and those outside the points follow both.
_KINDS, _OUTSIDE = np.array([0, 1, 1, 2, 2]), 6


@attrs.frozen(eq=False)
class Posterior:
    """Its precision is ``scale factor factor' scale``, but for the parameters that are not free."""

    point: Point
    factor: Array
    scale: Array
    free: Array

    @classmethod
    def of(cls, point: Point, curvature: Array | None = None) -> "Posterior":
        """A parameter at a bound counts as fixed, and one between two as spread evenly at worst."""
        matrix = point.curvature() if curvature is None else curvature
        values, (lower, upper) = point.estimate.parameters(), point.estimate.bounds()
        bounded, free = np.arange(len(values))[-len(lower) :], matrix.diagonal() > 0
        free[bounded] &= (values[bounded] > lower) & (values[bounded] < upper)
        matrix[bounded, bounded] += 12 / nonzero(upper - lower) ** 2
        scale = np.sqrt(nonzero(matrix.diagonal()))
        matrix *= free / scale
        matrix *= (free / scale)[:, None]
        np.fill_diagonal(matrix, 1 + _FLAT)
        return cls(point, np.linalg.cholesky(matrix), scale, free)

    def solve(self, right: Array) -> Array:
        """The covariance times some columns."""
        units = (self.free / self.scale)[:, None]
        return units * scipy.linalg.cho_solve((self.factor, True), units * right, False, False)

    def steps_for(self, changes: Array) -> Array:
        """How far the parameters follow each of some changes of the data, to first order."""
        point = self.point
        slopes = [gradient(point.estimate, point.weights * change) for change in changes]
        return self.solve(np.column_stack(slopes)).T

    def columns(self, parameters: Array) -> Array:
        """Of the covariance."""
        units = np.zeros((len(self.scale), len(parameters)))
        units[parameters, range(len(parameters))] = 1
        return self.solve(units)

    @cached_property
    def scaled_covariance(self) -> Array:
        """Of the parameters times ``scale``. It is one for those that are not free."""
        inverse = scipy.linalg.lapack.dpotri(self.factor, lower=True)[0]
        return np.asarray(inverse + np.tril(inverse, -1).T)

    def samples(self, count: int, rng: np.random.Generator) -> Array:
        """Of the parameters' error, as ``(sample, parameter)``."""
        numbers = rng.standard_normal((len(self.scale), count))
        errors = scipy.linalg.solve_triangular(self.factor, numbers, trans="T", lower=True)
        return np.asarray(errors.T * self.free / self.scale)

    def determined_errors(self) -> Array:
        """The channels' errors, with zeros for those that the test says nothing about."""
        estimate, places = self.point.estimate, self.point.estimate.places.errors
        left = self.columns(places)[places].diagonal() * self.point.prior_precision[places]
        errors = estimate.errors.copy()
        errors[estimate.adjustable] *= left < _UNDETERMINED
        return errors

    def with_found_tolerances(self) -> Channels:
        """The channels, with each kind of tolerance scaled to make the test likeliest.

        What the test cannot determine is then as doubtful as what it can. A kind of error that it
        shows no sign of gets a tolerance of zero.
        """
        estimate = self.point.estimate
        channels, used, places = estimate.channels, estimate.adjustable, estimate.places.errors
        kinds = (_KINDS + 3 * (np.arange(len(channels)) >= channels.n_sensors)[:, None])[used]
        # Outside the points, the axes of a node may have been aligned in another way.
        kinds += _OUTSIDE * ((channels.points < 0)[:, None] & (_KINDS > 0))[used]
        stated, errors = channels.tolerances[used], estimate.errors[used]
        priors = self.point.prior_precision[places] ** -0.5
        covariance = self.columns(places)[places] / np.outer(priors, priors)
        faulty = np.abs(errors) > FAR_OFF * stated
        found = np.where(faulty, np.abs(errors), stated)
        for kind in np.unique(kinds[~faulty]):
            own = (kinds == kind) & ~faulty
            left, axes = np.linalg.eigh(covariance[np.ix_(own, own)])
            left = left.clip(_FLAT, 1)
            # Along each axis, the data alone has the precision 1 / left - 1 and this pull.
            pulls = (errors / priors)[own] @ axes / left
            spreads = 1 + np.outer(np.append(_FACTORS, 1) ** 2, 1 / left - 1)
            gains = np.append(_FACTORS, 1)[:, None] ** 2 * pulls**2 / spreads - np.log(spreads)
            *likelihoods, as_stated = gains.sum(axis=1) / 2
            bends, best = self.point.problem.bending > 0 and kind < _OUTSIDE, max(likelihoods)
            if bends or best > as_stated + _REFUTED:
                needed = _BESIDE_BENDING if bends else _REFUTED
                found[own] *= _FACTORS[np.argmax(likelihoods)] * (best > needed)
        tolerances = np.zeros(used.shape)
        tolerances[used] = found
        return attrs.evolve(channels, tolerances=tolerances)
