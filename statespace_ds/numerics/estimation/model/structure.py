"""A second-order form that is passive, reciprocal and obeys Newton's law for any parameters.

It is a mechanical system with positive mass, damping and stiffness, so it can only store energy or
lose it.
"""

from typing import NamedTuple

import attrs
import numpy as np

from ...linalg.arrays import Array
from ...models.system import System
from ...parts.second_order import modal_system

# No mode lies farther above the top of the band than this factor.
FASTEST = 10.0
# A mode that is not known to be slow stays at this share of the band's bottom or above, and creeps
# no slower than the second share. So it can hide little compliance below the band.
HELD, _SLOWEST_CREEP = 0.35, 1.0
# A slow mode can go down to this share of the band's bottom, but to no less than the second share
# of the fastest mode, whose rounding would swamp it, as long as it stays below the third.
_SLOWEST, _WIDEST_SPAN, _STILL_RIGID = 3e-3, 1e-6, 0.05
BODY_MODES = 6
# A mode outside the band stays this factor away from it, so that the fit invents no resonance.
MARGIN = 1.02
# The least damping ratios keep every coupling strictly stable: of a slow mode at its slowest, of a
# mode outside the band, which should not ring, and of one in it.
_LEAST_RATIOS = 0.025, 2e-3, 1e-6


class Vibrations(NamedTuple):
    """``H(s) = shapes' (s^2 diag(mass) + s damping + diag(stiffness))^-1 shapes``, in rad/s."""

    mass: Array
    damping: Array
    stiffness: Array
    shapes: Array  # (mode, channel)

    def system(self) -> System:
        """The displacement system."""
        roots = np.sqrt(self.mass)
        damping = self.damping / np.outer(roots, roots)
        return modal_system(self.stiffness / self.mass, damping, self.shapes.T / roots)

    def motions(self, s: Array) -> Array:
        """The modal response to a force on each channel, as ``(line, mode, channel)``."""
        diagonal = s[:, None] ** 2 * self.mass + self.stiffness
        if not np.any(self.damping - np.diag(self.damping.diagonal())):
            return self.shapes / (diagonal + s[:, None] * self.damping.diagonal())[:, :, None]
        return np.stack(
            [
                np.linalg.solve(np.diag(own) + point * self.damping, self.shapes)
                for own, point in zip(diagonal, s, strict=True)
            ]
        )


@attrs.frozen(eq=False)
class Structure:
    """``H(s) = shapes' (s^2 M + s (diag(damping) + dampers dampers') + K)^-1 shapes``.

    K is ``diag(stiffness)`` and M is ``I - K``, with s in units of the top of the band. Scaled so,
    a mode far below the band is a plain mass and one far above it a plain spring, and the response
    stays nearly linear in the parameters of both. Each column of ``dampers`` is the stretch of one
    local damper in each mode.

    A ``slow`` mode may be a free mass, and ``loss`` is its damping. For any other it is the damping
    over the stiffness: the time in which the mode creeps. ``limits`` has the least and the greatest
    stiffness and loss. All arrays have one row a mode.
    """

    shapes: Array
    dampers: Array
    stiffness: Array
    loss: Array
    slow: Array
    limits: Array

    @classmethod
    def of(
        cls, shapes: Array, rates: Array, ratios: Array, low: float, held: bool = False
    ) -> "Structure":
        """Modes with these natural frequencies and damping ratios, for a band from ``low`` to one.

        Those outside the band will stay outside, and those below it are slow unless ``held``.
        """
        below, above = rates < low, rates > 1
        slow = below & (not held)
        softest = np.select([slow, above], [slowest(low), np.minimum(rates, MARGIN)], HELD * low)
        stiffest = np.where(below, np.maximum(rates, low / MARGIN), FASTEST)
        rates = np.clip(rates, softest, stiffest)
        least = 2 * np.select([slow, below | above], _LEAST_RATIOS[:2], _LEAST_RATIOS[2])
        least = np.where(slow, least * softest, least / np.where(above, FASTEST, rates))
        most = np.where(slow, np.inf, 1 / (_SLOWEST_CREEP * low))
        loss = np.clip(2 * ratios * np.where(slow, rates, 1 / rates), least, most)
        limits = np.column_stack([stiffness_at(softest), stiffness_at(stiffest), least, most])
        return cls(shapes, np.zeros((len(rates), 0)), stiffness_at(rates), loss, slow, limits)

    def __len__(self) -> int:
        return len(self.stiffness)

    def take(self, modes: Array) -> "Structure":
        return Structure(*(field[modes] for field in attrs.astuple(self, recurse=False)))

    def joined(self, other: "Structure") -> "Structure":
        """With the modes of a structure that has no dampers."""
        other = attrs.evolve(other, dampers=np.zeros((len(other), self.dampers.shape[1])))
        fields = zip(*(attrs.astuple(part, recurse=False) for part in (self, other)), strict=True)
        return Structure(*map(np.concatenate, fields))

    @property
    def rates(self) -> Array:
        """The natural frequencies."""
        return np.sqrt(self.stiffness / (1 - self.stiffness))

    @property
    def ratios(self) -> Array:
        """The damping ratios, with each mode's share of the dampers."""
        damping = self.damping + np.sum(self.dampers**2, axis=1)
        return damping / (2 * np.sqrt(self.stiffness * (1 - self.stiffness)))

    @property
    def damping_by_loss(self) -> Array:
        return np.where(self.slow, 1.0, self.stiffness)

    @property
    def damping(self) -> Array:
        return self.loss * self.damping_by_loss

    def receptances(self, s: Array) -> Array:
        """Of each mode without the dampers, as ``(mode, line)``."""
        stiffness, damping = self.stiffness[:, None], self.damping[:, None]
        return 1 / (s * s * (1 - stiffness) + s * damping + stiffness)

    def stiffness_slopes(self, s: Array) -> tuple[Array, Array]:
        """The derivatives of each mode's dynamic stiffness by ``stiffness`` and by ``loss``."""
        by_stiffness = 1 - s * s + s * (self.loss * ~self.slow)[:, None]
        return by_stiffness, s * self.damping_by_loss[:, None]

    def vibrations(self, unit: float) -> Vibrations:
        """The same with s in rad/s."""
        damping = np.diag(self.damping) + self.dampers @ self.dampers.T
        mass = (1 - self.stiffness) / unit**2
        return Vibrations(mass, damping / unit, self.stiffness, self.shapes)

    def slope(self, change: "Structure", unit: float) -> Vibrations:
        """The first-order change of :meth:`vibrations` with a change of the parameters."""
        own = change.loss * self.damping_by_loss + change.stiffness * self.loss * ~self.slow
        damping = np.diag(own) + change.dampers @ self.dampers.T + self.dampers @ change.dampers.T
        mass = -change.stiffness / unit**2
        return Vibrations(mass, damping / unit, change.stiffness, change.shapes)


def stiffness_at(rate: Array | float) -> Array:
    """The stiffness of a mode with that natural frequency."""
    return np.square(rate) / (1 + np.square(rate))


def slowest(low: float) -> float:
    """The least natural frequency of a slow mode."""
    return max(_SLOWEST * low, min(_WIDEST_SPAN * FASTEST, _STILL_RIGID * low))
