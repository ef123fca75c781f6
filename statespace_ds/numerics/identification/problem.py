"""What is fitted, and what a fit holds.

All through this package FRFs are receptances laid out as ``(output, input, line)``, and
frequencies and poles are in units of the highest line.
"""

from functools import cached_property

import attrs
import numpy as np

from ..linalg.arrays import Array

LOWER, UPPER = -2, 0  # the powers of s in the two residual terms


@attrs.frozen(eq=False)
class Problem:
    """Minimise the sum of ``weights * |data - model|**2``.

    The first ``n_shared`` outputs are the first ``n_shared`` inputs, and have one shape a mode.
    Data and weights must be symmetric there, which makes the residual terms so.

    Under an exponential window the data is ``H(s + decay)``. The poles of a fit are then the
    apparent ones: the structure's less ``decay``.
    """

    omega: Array
    data: Array
    weights: Array
    powers: tuple[int, ...] = (LOWER, UPPER)
    n_shared: int = 0
    proportional: bool = False
    decay: float = 0.0
    # The first and last measured line. Bins and penalty lines change ``omega``, and not this.
    band: tuple[float, float] = attrs.field(
        default=attrs.Factory(lambda self: (self.omega[0], self.omega[-1]), takes_self=True)
    )
    offset: float = 0.0  # the cost of what binning has averaged out
    held: tuple[float, ...] = ()  # the natural frequencies of the poles that must not move

    @cached_property
    def weighted_data(self) -> Array:
        return self.weights * self.data

    @cached_property
    def energy(self) -> float:
        """The cost of a model that is zero."""
        rows = zip(self.weights, self.data, strict=True)
        return self.offset + sum(float(np.vdot(weights * row, row).real) for weights, row in rows)

    @cached_property
    def terms(self) -> Array:
        """The residual terms on the lines, as ``(term, line)``."""
        rows = [(1j * self.omega + self.decay) ** power for power in self.powers]
        return np.array(rows, dtype=complex).reshape(len(self.powers), len(self.omega))

    @cached_property
    def whitener(self) -> Array:
        """For each FRF, the matrix that makes the residual terms orthonormal in its weights."""
        count = len(self.powers)
        products = (self.terms[:, None].conj() * self.terms).real.reshape(count**2, len(self.omega))
        gram = (self.weights @ products.T).reshape(*self.data.shape[:2], count, count)
        empty = self.weights.max(axis=2) == 0
        gram = gram * (1 + 1e-14 * np.eye(count)) + empty[..., None, None] * np.eye(count)
        return np.linalg.inv(np.linalg.cholesky(gram))

    def is_inside(self, poles: Array) -> Array:
        """Which natural frequencies lie between the first and the last line."""
        return (np.abs(poles) >= self.band[0]) & (np.abs(poles) <= self.band[1])

    def is_held(self, poles: Array) -> Array:
        return np.asarray(np.isclose(np.abs(poles)[:, None], self.held, 1e-12, 0).any(axis=1))

    def shape_parts(self, n_modes: int) -> slice:
        """The free ones of a shape's real parts followed by its imaginary parts.

        Proportional damping has imaginary residues: imaginary shapes and real participations.
        """
        return slice(n_modes if self.proportional else 0, 2 * n_modes)


@attrs.frozen(eq=False)
class Fit:
    """Poles and participations, with the shapes and residuals that are best for them."""

    poles: Array
    shapes: Array  # (output, mode)
    participations: Array  # (input, mode)
    residuals: Array  # (output, input, term)
    error: Array  # data - model
    cost: float
    energies: Array  # the cost of each mode on its own against zero

    @property
    def n_modes(self) -> int:
        return len(self.poles)

    @property
    def residues(self) -> Array:
        return self.shapes[:, None] * self.participations
