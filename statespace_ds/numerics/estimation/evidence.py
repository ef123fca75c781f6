"""When the data calls for a richer model.

Friction has a loss that does not change with frequency, which no causal model can follow. A lag, a
free mass or a slow creep each mimics it better than a plain model does, but only by about as much
as the loss itself. So they count only where they do more than that.
"""

import attrs
import numpy as np

from ..identification.search.selection import pieces
from ..linalg.arrays import Array, nonzero
from .model.estimate import Estimate
from .model.structure import BODY_MODES, HELD, Structure
from .objective import Point
from .posterior import Posterior

# A change that leaves only this share of the cost counts, however much of the rest is misfit.
DECISIVE = 0.8
# A plain model is off friction by this many times the loss at most, and a term that mimics
# friction is no larger than the second multiple.
_LEFT_OF_LOSS, _MIMICS_LOSS = 2.0, 10.0
# A free mass is at least this share of the response along its own shape, on the first lines.
_EVIDENT, _FIRST_LINES = 0.1, 5
# So many lines show the loss of a whole band.
_ENOUGH_LINES = 200
# A suspension is damped less than the first ratio, and a plain resonance less than the second.
_SWINGING, _RINGING = 0.5, 0.2
# A lag shows from this many standard deviations, and radians at the band's top.
_SIGNIFICANT, NEGLIGIBLE_LAG = 5.0, 2e-3


def mode_price(point: Point) -> float:
    """What a mode must gain: more than it would of the noise, and of the model's own error.

    Of noise, that is twice its parameters and what the best of many trials gets. Of the misfit, it
    is one piece.
    """
    rates = point.estimate.structure.rates
    count = pieces((rates > point.estimate.low) & (rates < 1))
    return peak_price(point) + float(point.problem.noise.misfit_share * point.cost / count)


def peak_price(point: Point) -> float:
    """The part of that price which is noise."""
    noise, n_parameters = point.problem.noise, len(point.problem.sizes) + 2
    return 2 * (n_parameters + float(np.log(2 * noise.n_values))) * noise.unit_of_noise


def needs_lag(plain: Point, lagging: Point) -> bool:
    """Whether a plain model is decisively worse, and by more than friction would explain."""
    response = lagging.response
    change, loss = (
        np.sqrt(np.sum(lagging.weights * np.abs(each) ** 2, axis=(0, 1)))
        for each in (plain.response - response, (response / lagging.estimate.delay).imag)
    )
    return (
        lagging.cost < DECISIVE * plain.cost and np.median(change / nonzero(loss)) > _LEFT_OF_LOSS
    )


def lag_shows(posterior: Posterior) -> bool:
    estimate = posterior.point.estimate
    deviation = np.sqrt(posterior.columns(estimate.places.lag)[estimate.places.lag].item())
    return bool(abs(estimate.lag) > max(_SIGNIFICANT * deviation, NEGLIGIBLE_LAG))


def mass_like(estimate: Estimate) -> Array:
    """A mask of the modes that would be plain masses in the band, but for their stiffness."""
    modes = estimate.structure
    return np.where(modes.slow, modes.damping < HELD * estimate.low, modes.ratios < _SWINGING)


def mimics_friction(point: Point) -> Array:
    """A mask of the modes below the band that do little more than the loss along their shapes.

    That is judged on the first lines, and only where they move as a spring does.
    """
    below = point.estimate.structure.rates < point.estimate.low
    own, whole, loss = _along_own_shapes(point, below, slice(_FIRST_LINES))
    small = np.median(np.abs(own) - _MIMICS_LOSS * np.abs(loss), axis=1) < 0
    below[below] = small & (np.median(whole.real - own.real / 2, axis=1) > 0)
    return below


def may_mimic_friction(point: Point) -> Array:
    """The same by the whole band, which a free part needs: its masses rule the first lines.

    A mode that is a good share of those is such a mass.
    """
    below, step = point.estimate.structure.slow.copy(), 1 + len(point.estimate.s) // _ENOUGH_LINES
    own, whole, loss = _along_own_shapes(point, below, slice(None, None, step))
    shares = np.sum(
        np.abs([own, loss]) ** 2 / nonzero(np.abs(own) ** 2 + np.abs(whole) ** 2), axis=2
    )
    below[below] = shares[0] < _MIMICS_LOSS * shares[1]
    shapes = point.estimate.structure.shapes[:, : len(point.problem.sizes)] / point.problem.sizes
    first = np.sum(shapes**2, axis=1) * np.abs(point.estimate.receptances[:, 0])
    return below & (first < _EVIDENT * first.sum())


def evident_masses(point: Point) -> Array:
    """A mask of the slow modes that the test shows as masses.

    If one does, the part may be free, and the clearest six all count. So does one that is as stiff
    as if it were held.
    """
    modes, sizes = point.estimate.structure, point.problem.sizes
    masses = modes.slow & mass_like(point.estimate)
    own, whole, _ = _along_own_shapes(point, masses, slice(_FIRST_LINES))
    evident = masses.copy()
    evident[masses] = np.median(np.abs(own) / nonzero(np.abs(whole)), axis=1) > _EVIDENT
    clarity = np.sum((modes.shapes[:, : len(sizes)] / sizes) ** 2, axis=1) * masses
    evident[np.argsort(-clarity)[:BODY_MODES]] = evident.any()
    return (evident | (modes.rates > HELD * point.estimate.low)) & masses


def _along_own_shapes(point: Point, which: Array, lines: slice) -> tuple[Array, Array, Array]:
    """For a force that moves only one of some modes: its response, the whole one, and the loss.

    That is the part of the whole that is out of phase, and that no plain resonance explains.
    """
    estimate, modes, sizes = point.estimate, point.estimate.structure, point.problem.sizes
    # Only where the test has a driving point does it see a mode take in energy.
    shared = estimate.channels.shared[: len(sizes)]
    shapes = modes.shapes[:, : len(sizes)] / sizes * (shared | ~shared.any())
    forces, alone = shapes @ np.linalg.pinv(shapes[which]), estimate.receptances[:, lines]
    motions = modes.vibrations(1.0)._replace(shapes=forces).motions(estimate.s[lines])
    whole, ringing = np.einsum("lmk,mk->kl", motions, forces), modes.ratios < _RINGING
    plain = attrs.evolve(
        modes, loss=modes.loss + np.sum(modes.dampers**2, 1) / modes.damping_by_loss
    )
    resonant = forces[ringing].T ** 2 @ plain.receptances(estimate.s[lines])[ringing]
    return alone[which] * forces[which].diagonal()[:, None] ** 2, whole, (whole - resonant).imag


def held(estimate: Estimate, which: Array) -> Estimate:
    """With a spring under some slow modes, which then hide little compliance below the band."""
    modes, low = estimate.structure.take(which), estimate.low
    rates = np.maximum(modes.rates, HELD * low)
    others = Structure.of(modes.shapes, rates, modes.damping / (2 * rates), low, held=True)
    return estimate.with_structure(estimate.structure.take(~which).joined(others))
