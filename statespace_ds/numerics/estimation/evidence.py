"""When the data calls for a richer model.

Friction has a loss that does not change with frequency, which no causal model can follow. A lag, a
free mass or a slow creep each mimics it better than a plain model does, but only by about as much
as the loss itself. So they count only where they do more than that.
"""

import numpy as np

from ..linalg.arrays import Array, nonzero
from .estimate import Estimate
from .objective import Point
from .posterior import Posterior
from .structure import BODY_MODES, HELD, Structure

# A change that leaves only this share of the cost counts, however much of the rest is misfit.
DECISIVE = 0.8
# Even with no mode in the band, a misfit has this many pieces.
_FEWEST_PIECES = 10
# A plain model is off friction by this many times the loss at most, and a term that mimics
# friction is no larger than the second multiple.
_LEFT_OF_LOSS, _MIMICS_LOSS = 2.0, 5.0
# A free mass is at least this share of the response along its own shape, on the first lines.
_EVIDENT, _FIRST_LINES = 0.1, 5
# A suspension is damped less than this.
_SWINGING = 0.5
# A lag shows from this many standard deviations, and radians at the band's top.
_SIGNIFICANT, NEGLIGIBLE_LAG = 5.0, 2e-3


def mode_price(point: Point) -> float:
    """What a mode must gain: more than it would of the noise, and of the model's own error.

    Of noise, that is twice its parameters and what the best of many trials gets. A misfit comes
    from the modes, in about as many pieces as there are of them.
    """
    rates = point.estimate.structure.rates
    pieces = np.sum((rates > point.estimate.low) & (rates < 1)) + _FEWEST_PIECES
    return peak_price(point) + float(point.problem.noise.misfit_share * point.cost / pieces)


def peak_price(point: Point) -> float:
    """The part of that price which is noise."""
    noise, n_parameters = point.problem.noise, len(point.problem.sizes) + 2
    return 2 * (n_parameters + float(np.log(2 * noise.n_values))) * noise.unit_of_noise


def fails(plain: Point, rich: Point, at_bottom: bool = False) -> bool:
    """Whether a plain model is decisively worse, and by more than friction would explain."""
    lines = slice(_FIRST_LINES if at_bottom else None)
    response = rich.response[..., lines] / rich.estimate.delay[lines]
    weights = rich.weights[..., lines]
    change, loss = (
        np.sqrt(np.sum(weights * np.abs(each) ** 2, axis=(0, 1)))
        for each in (plain.response[..., lines] - rich.response[..., lines], response.imag)
    )
    return rich.cost < DECISIVE * plain.cost and np.median(change / nonzero(loss)) > _LEFT_OF_LOSS


def lag_shows(posterior: Posterior) -> bool:
    estimate = posterior.point.estimate
    deviation = np.sqrt(posterior.columns(estimate.places.lag)[estimate.places.lag].item())
    return bool(abs(estimate.lag) > max(_SIGNIFICANT * deviation, NEGLIGIBLE_LAG))


def mass_like(estimate: Estimate) -> Array:
    """A mask of the modes that would be plain masses in the band, but for their stiffness."""
    modes = estimate.structure
    return np.where(modes.slow, modes.damping < HELD * estimate.low, modes.ratios < _SWINGING)


def beyond_friction(point: Point) -> Array:
    """A mask of the modes below the band that are far larger than the loss along their shapes."""
    below = point.estimate.structure.rates < point.estimate.low
    own, whole = _along_own_shapes(point, below)
    below[below] = np.median(np.abs(own) / nonzero(np.abs(whole.imag)), axis=1) > _MIMICS_LOSS
    return below


def evident_masses(point: Point) -> Array:
    """A mask of the slow modes that the test shows as masses.

    If one does, the part may be free, and the clearest six all count.
    """
    modes, sizes = point.estimate.structure, point.problem.sizes
    masses = modes.slow & mass_like(point.estimate)
    own, whole = _along_own_shapes(point, masses)
    evident = masses.copy()
    evident[masses] = np.median(np.abs(own) / nonzero(np.abs(whole)), axis=1) > _EVIDENT
    clarity = np.sum((modes.shapes[:, : len(sizes)] / sizes) ** 2, axis=1) * masses
    evident[np.argsort(-clarity)[:BODY_MODES]] = evident.any()
    return evident & masses


def _along_own_shapes(point: Point, which: Array) -> tuple[Array, Array]:
    """On the first lines, for a force that moves only one of some modes: its response, and all."""
    modes, sizes = point.estimate.structure, point.problem.sizes
    # Only where the test has a driving point does it see a mode take in energy.
    shapes = modes.shapes[:, : len(sizes)] / sizes
    shapes = (
        shapes * shared
        if (shared := point.estimate.channels.shared[: len(sizes)]).any()
        else shapes
    )
    forces = shapes @ np.linalg.pinv(shapes[which])
    motions = modes.vibrations(1.0)._replace(shapes=forces).motions(point.estimate.s[:_FIRST_LINES])
    own = point.estimate.receptances[which, :_FIRST_LINES] * forces[which].diagonal()[:, None] ** 2
    return own, np.einsum("lmk,mk->kl", motions, forces)


def held(estimate: Estimate, which: Array) -> Estimate:
    """With a spring under some slow modes, which then hide little compliance below the band."""
    modes, low = estimate.structure.take(which), estimate.low
    rates = np.maximum(modes.rates, HELD * low)
    others = Structure.of(modes.shapes, rates, modes.damping / (2 * rates), low)
    return estimate.with_structure(estimate.structure.take(~which).joined(others))
