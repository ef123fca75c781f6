"""The modes from which a reduced model starts."""

from functools import cached_property

import numpy as np

from ...linalg.arrays import Array
from ...models.compensation import Placement, Rcms, compensation_poles, fitted_rcm
from ...models.modes import Modes
from ...models.system import System
from .balanced_truncation import Balanced
from .refit import scalar_responses
from .target import Target

# The Gramians are known to rounding, so their roots, and the Hankel values, only to about this.
_LEAST_HANKEL_VALUE = 1e-7


class Starts:
    """Smaller sets of a target's modes. What serves every order is computed once."""

    def __init__(self, target: Target) -> None:
        self._target, self._modes = target, target.modes
        self._rankings = self._ranking(compensated=False), self._ranking(compensated=True)
        poles, (low, high) = self._modes.poles, target.band
        self._resonant = (poles.imag > low) & (poles.imag < high) & (poles.real < 0)

    def strongest(self, n_states: int, compensated: bool) -> Array:
        """Modal truncation: the mask of the modes with the largest share of the band."""
        ranking, sizes = self._rankings[compensated], self._modes.sizes
        return np.isin(np.arange(len(sizes)), ranking[np.cumsum(sizes[ranking]) <= n_states])

    def balanced(self, kept: Array) -> Modes | None:
        """As many modes, with the resonances from a balanced truncation of all that there are.

        That merges modes which overlap. It gives None where rounding spoils their stability.
        """
        order = int(self._modes.sizes[kept & self._resonant].sum())
        if not 0 < order < 2 * self._resonant.sum():
            return None
        values = self._balanced.hankel_values
        if values[order - 1] < _LEAST_HANKEL_VALUE * values[0]:
            return None
        smaller = System.from_dense(*self._balanced.truncated(order))
        if smaller.spectrum.blocks or smaller.spectrum.poles.real.max() >= 0:
            return None
        merged = Modes.of(smaller)
        merged = merged._replace(shapes=merged.shapes / self._importance(merged))
        return merged.joined(self._modes.take(kept & ~self._resonant))

    def compensated(self, modes: Modes, count: int) -> Modes:
        """The modes and ``count`` more above the band, for the flexibility that they lack."""
        if not count:
            return modes
        target, weights = self._target, self._target.weights**2
        constant = np.tensordot(weights / weights.sum(), target.misfit(modes).real, 1)
        missing = target.cb - 2 * (modes.shapes @ modes.participations).real
        poles, residues = fitted_rcm(constant, missing, target.band)
        if count <= min(constant.shape):
            nearest = Placement(abs(poles[0]), -poles[0].real / abs(poles[0]))
            poles, residues = Rcms("upper", constant, nearest).residues
            residues = residues + missing / 2
        U, values, Vh = np.linalg.svd(residues, full_matrices=False)
        rank = count // len(poles)
        shapes = np.hstack(list((U * values[:, None])[:, :, :rank]))
        return modes.joined(Modes(poles.repeat(rank), shapes, np.vstack(list(Vh[:, :rank]))))

    def _ranking(self, compensated: bool) -> Array:
        """The modes by their share of the band, apart from what compensation modes can take."""
        points, weights = self._target.points, self._target.weights
        basis = scalar_responses(self._modes.poles, points, weights)
        if compensated:
            poles = compensation_poles(self._target.band[1])
            Q = np.linalg.qr(scalar_responses(poles, points, weights))[0]
            basis -= Q @ (Q.T @ basis)
        (first, second), residues = np.hsplit(basis, 2), self._modes.residues
        shares = (
            np.sum(first**2, axis=0) * np.sum(residues.real**2, axis=1)
            + np.sum(second**2, axis=0) * np.sum(residues.imag**2, axis=1)
            + 2 * np.sum(first * second, axis=0) * np.sum(residues.real * residues.imag, axis=1)
        )
        return np.argsort(-shares / self._modes.sizes, kind="stable")

    @cached_property
    def _balanced(self) -> Balanced:
        modes = self._modes.take(self._resonant)
        weighted = modes._replace(shapes=modes.shapes * self._importance(modes))
        return Balanced.of_stable_pairs(System.from_modes(*weighted))

    def _importance(self, modes: Modes) -> Array:
        """The weight of the error at each mode, which stands in for a frequency weighting."""
        lines = self._target.points.imag
        density = self._target.weights / np.sqrt(np.gradient(lines))
        return np.interp(np.abs(modes.poles), lines, density)
