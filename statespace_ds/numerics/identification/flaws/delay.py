"""A lag or lead between force and response, as unlike filters or converters cause.

A delay multiplies every FRF by ``exp(-s delay)``. Complex modes absorb that, so it is found as the
delay without which real modes fit best.
"""

import numpy as np
import scipy

from ...linalg.arrays import Array, nonzero
from ..measurement import Measurement
from ..noise import power
from ..problem import Fit

# Delays are in radians at the band's top: the range searched, the step, and the least worth naming.
_LONGEST, _STEP, _SHORTEST = 60.0, 0.05, 0.1
_CANDIDATES, _MOST_FRFS, _MOST_LINES = 6, 16, 3000
# A delay must leave less than this share of what real modes miss against complex ones, and less
# than random phases would with this chance. It must also cut the whole error by a fifth.
_LEFT, _BY_CHANCE, _CLEAR = 0.25, 0.01, 0.8
_BACKGROUND_POWERS = np.array([-2, 0, 2, 4])  # of s: real modes outside the band
# The band blurs a pulse over about two periods of its top, and a response may seem to start half a
# period early. Before a pulse that leads, there is no more than this share of the energy.
_BLUR, _EARLY, _QUIET = 4 * np.pi, np.pi, 0.02
_SAMPLES_A_PERIOD = 32


def find_delay(measurement: Measurement, noise: Array, fit: Fit) -> float:
    """The lag of the responses in radians at the highest line: negative for a lead, or zero."""
    omega, sizes = measurement.omega, np.abs(fit.poles)
    inside = (sizes >= omega[0]) & (sizes <= omega[-1]) & (-fit.poles.real < 0.5 * sizes)
    if not inside.any():
        return 0.0
    # A real mode has an imaginary residue, and a delay turns it in proportion to the frequency.
    squares = -((fit.residues[..., inside] ** 2) / measurement.level.mean(axis=-1)[..., None])
    turns = squares.sum(axis=(0, 1)) / nonzero(np.abs(squares).sum(axis=(0, 1)))
    grid = np.arange(-_LONGEST, _LONGEST, _STEP)
    score = (np.exp(2j * np.outer(grid, fit.poles[inside].imag)) @ turns).real
    tops = 1 + np.flatnonzero((score[1:-1] >= score[:-2]) & (score[1:-1] > score[2:]))
    best, nearest = (tops[np.argsort(key)[:_CANDIDATES]] for key in (-score[tops], abs(grid[tops])))

    lines = slice(None, None, -(-len(omega) // _MOST_LINES))
    chosen = np.unique(np.linspace(0, noise[..., 0].size - 1, _MOST_FRFS).astype(int))
    data, level, variance = (
        values.reshape(-1, len(omega))[chosen, lines]
        for values in (measurement.data, measurement.level, noise)
    )
    scale = np.exp(np.log(level).mean(axis=-1, keepdims=True))
    size = (level + power(data) + np.minimum(variance, 100 * level)) / scale
    root = 1 / np.sqrt(size.mean(axis=0))
    s, poles = 1j * omega[lines], fit.poles[inside, None]
    shapes = 1 / ((s - poles) * (s - poles.conj()))
    basis = np.vstack([shapes, (s + measurement.decay) ** _BACKGROUND_POWERS[:, None]])
    if len(s) < 4 * len(basis):
        return 0.0
    real, general = (
        np.linalg.qr(np.ascontiguousarray(functions * root).view(float).T)[0]
        for functions in (basis, np.vstack([basis, s * shapes]))
    )
    data = np.ascontiguousarray(data * root / np.sqrt(scale))
    energy = power(data).sum()

    def left(delay: float, modes: Array = real) -> float:
        return float(energy - np.sum(((data * np.exp(s * delay)).view(float) @ modes) ** 2))

    start = min([0.0, *grid[best], *grid[nearest]], key=left)
    found = scipy.optimize.minimize_scalar(left, bounds=(start - 0.5, start + 0.5))
    # What complex modes leave too is noise or misfit, and says nothing about a delay.
    floor, without = left(found.x, general), left(0.0)
    # Of n phases at random, one delay leaves the share x with a chance of x ** ((n - 1) / 2).
    share = min(_LEFT, _BY_CHANCE ** (2 / max(len(poles) * len(data) - 1, 2)))
    by_noise = floor * len(poles) / len(s)
    clear = (
        found.fun - floor - by_noise < share * (without - floor) and found.fun < _CLEAR * without
    )
    return float(found.x) if clear and abs(found.x) > _SHORTEST else 0.0


def early_onset(omega: Array, receptance: Array) -> float:
    """How long before the force one FRF's impulse response starts with its peak, or zero.

    It needs no modes, so it also shows a lead that is too short to stand out among many.
    """
    even = np.linspace(0, 1, len(omega))
    spectrum = np.interp(even, omega, receptance * omega**2, left=0) * np.cos(np.pi * even / 2)
    response = np.fft.irfft(spectrum, _SAMPLES_A_PERIOD * len(even)) ** 2
    times = 2 * np.pi * np.fft.fftfreq(len(response), even[1])
    peak = times[response.argmax()]
    # The end of a slow ringing wraps round, so only the time just before the peak is compared.
    before = (times < peak - _BLUR) & (times > peak - 3 * _BLUR)
    quiet = response[before].sum() < _QUIET * response[np.abs(times - peak) < _BLUR].sum()
    return float(-peak) if peak < -_EARLY and quiet else 0.0
