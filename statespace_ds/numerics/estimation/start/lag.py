"""A lag between the force and the responses, where the resonances leave no doubt of it.

A lag multiplies every FRF by ``exp(-s lag)``, which complex modes absorb. Real modes do not, so the
lag is the one with which they fit best. Damping that is not proportional also makes modes complex,
but each in its own way, so a lag is believed only if it explains far more than one mode's share.
"""

import numpy as np
import scipy

from ...identification.noise import power
from ...linalg.arrays import Array, nonzero
from ..evidence import NEGLIGIBLE_LAG
from ..noise import Noise
from .first_modes import line_weights

# This many mixtures of the FRFs show a lag as well as all, and the scan has this many steps.
_MIXTURES, _MOST_STEPS = 12, 200
# The scan's step and its least reach, in radians at the band's top.
_STEP, _REACH = 0.15, 2 * np.pi
# The chance of finding a lag where there is none.
_FALSE_ALARM = 1e-3
# Poles this near the band, and no more damped than this, are taken for modes of the structure.
_NEAR, _RESONANT = 1.5, 0.3
# Powers of s for what lies below and above the band: mass, its damping and its suspension;
# flexibility, its damping and its mass.
_POWERS = np.array([-2, -3, -4, 0, 1, 2])


def evident_lag(s: Array, noise: Noise, poles: Array, reach: float) -> float:
    """The lag of FRFs with these poles, looked for up to ``reach`` at least; zero if in doubt."""
    sizes, roots = np.abs(poles), np.sqrt(line_weights(noise))
    poles = poles[(sizes > s[0].imag / _NEAR) & (sizes < _NEAR) & (-poles.real < _RESONANT * sizes)]
    inside = (np.abs(poles) > s[0].imag) & (np.abs(poles) < 1)
    if not inside.any() or len(poles) + np.sum(~inside) + len(_POWERS) > len(s):
        return 0.0
    rows = (noise.data * (noise.precision > 0) * roots).reshape(-1, len(s))
    rows /= np.sqrt(nonzero(power(rows).sum(axis=1, keepdims=True)))
    count = min(len(rows), _MIXTURES)
    gram, wanted = rows.view(float) @ rows.view(float).T, (len(rows) - count, len(rows) - 1)
    mixtures = rows.T @ scipy.linalg.eigh(gram, subset_by_index=wanted)[1]
    bases = [
        _orthonormal(_real_modes(s, poles, inside, mirror) * roots[:, None])
        for mirror in (poles.conj(), -poles)
    ]

    def residual(lag: float, basis: Array) -> Array:
        turned = mixtures * np.exp(1j * lag * s.imag)[:, None]
        stacked = np.vstack([turned.real, turned.imag])
        return stacked - basis @ (basis.T @ stacked)

    def cost(lag: float, basis: Array) -> float:
        return float(np.sum(residual(lag, basis) ** 2))

    def best(basis: Array) -> tuple[float, float, Array]:
        steps = int(max(_REACH, reach) / _STEP)
        lags = np.linspace(-steps, steps, 2 * min(steps, _MOST_STEPS) + 1) * _STEP
        start = min(lags, key=lambda lag: cost(lag, basis))
        limits, options = (start - _STEP, start + _STEP), {"xatol": NEGLIGIBLE_LAG / 1e3}
        found = scipy.optimize.minimize_scalar(cost, None, limits, (basis,), options=options)
        return found.fun, found.x, basis

    least, lag, basis = min(map(best, bases), key=lambda found: found[0])
    left = residual(lag, basis)
    # Noise is spread over all the values, and a misfit over about as many as there are modes.
    # One driving point cannot tell a lag from a damper at that very point, unless all is explained.
    shares = max(int(inside.sum()), 2) if count > 1 else 1
    doubt = np.mean(left**2) + max(np.sum(left[2:] * left[:-2]), 0) / shares
    needed = scipy.special.stdtrit(shares + 2, 1 - _FALSE_ALARM / 2) ** 2 * doubt
    gain = min(cost(0.0, each) for each in bases) - least
    # The phase of one resonance is as well explained by a sign, or by friction.
    return float(lag) if gain > needed and abs(lag) > NEGLIGIBLE_LAG and inside.sum() > 1 else 0.0


def _real_modes(s: Array, poles: Array, inside: Array, mirror: Array) -> Array:
    """Receptances as columns. Viscous damping mirrors a pole at p*, and hysteretic at -p."""
    modes = 1 / ((s[:, None] - poles) * (s[:, None] - mirror))
    return np.hstack([modes, modes[:, ~inside] * s[:, None], s[:, None] ** _POWERS])


def _orthonormal(columns: Array) -> Array:
    stacked = np.vstack([columns.real, columns.imag])
    return np.asarray(scipy.linalg.orth(stacked / np.linalg.norm(stacked, axis=0), 1e-10))
