"""A system as a sum of ``shape participation / (s - pole)`` and their conjugates."""

from typing import NamedTuple

import numpy as np

from ..linalg.arrays import Array
from ..linalg.modal_form import Spectrum
from .system import System, parallel


class Modes(NamedTuple):
    """One pole of each pair. A real pole counts as a pair too, with half its residue."""

    poles: Array
    shapes: Array
    participations: Array

    @classmethod
    def of(cls, system: System) -> "Modes":
        """The pairs and real poles of a system, without its blocks."""
        modal, reals = system.modal, system.spectrum.real_states
        return cls(
            np.concatenate([system.spectrum.pairs, system.spectrum.reals]),
            np.hstack([modal.shapes, modal.C[:, reals] / 2]),
            np.vstack([modal.participations, modal.B[reals]]),
        )

    @property
    def sizes(self) -> Array:
        """The states of each mode."""
        return np.where(self.poles.imag == 0, 1, 2)

    @property
    def residues(self) -> Array:
        """One flattened residue matrix in each row."""
        return (self.shapes.T[:, :, None] * self.participations[:, None]).reshape(
            len(self.poles), len(self.shapes) * self.participations.shape[1]
        )

    def take(self, which: Array) -> "Modes":
        return Modes(self.poles[which], self.shapes[:, which], self.participations[which])

    def joined(self, other: "Modes") -> "Modes":
        return Modes(
            np.concatenate([self.poles, other.poles]),
            np.hstack([self.shapes, other.shapes]),
            np.vstack([self.participations, other.participations]),
        )

    def transposed(self) -> "Modes":
        return Modes(self.poles, self.participations.T, self.shapes.T)

    def system(self) -> System:
        pairs, reals = self.take(self.sizes == 2), self.take(self.sizes == 1)
        B, C = reals.participations.real, 2 * reals.shapes.real
        lone = System.from_spectrum(Spectrum(reals=reals.poles.real), B, C)
        return parallel(System.from_modes(*pairs), lone)
