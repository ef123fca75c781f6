"""Everything that the fit adjusts, and the FRFs that it predicts."""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from ...linalg.arrays import Array
from .channels import Channels
from .structure import Structure


class Places(NamedTuple):
    """Where each kind of parameter lies in the vector. Only those from ``lag`` on have bounds."""

    shapes: Array  # (mode, coordinate)
    errors: Array
    dampers: Array  # (mode, damper)
    lag: Array
    stiffness: Array
    loss: Array


class Load(NamedTuple):
    """A known part that is joined to the structure at ``ports``, which are rows over coordinates.

    Its own receptances are ``at_ports`` (line, port, port), ``reach`` (channel, port, line) and
    ``at_channels`` (sensor, impact, line). They are zero for a channel on the structure.
    """

    ports: Array
    at_ports: Array
    reach: Array
    at_channels: Array


@attrs.frozen(eq=False)
class Estimate:
    """A structure as a test sees it: ``exp(-s lag) sensors H(s) impacts'``, at the points ``s``.

    ``errors`` (channel, 5) are those of the channels; one whose tolerance is zero stays zero.
    The lag is held unless ``may_lag``. With a ``load``, the test is of the two together.
    """

    s: Array
    structure: Structure
    channels: Channels
    errors: Array
    lag: float = 0.0
    may_lag: bool = False
    load: Load | None = None

    @property
    def low(self) -> float:
        """The bottom of the band, whose top is one."""
        return float(self.s[0].imag)

    @property
    def adjustable(self) -> Array:
        return self.channels.tolerances > 0

    @cached_property
    def places(self) -> Places:
        modes = self.structure
        shapes = [modes.shapes.shape, (self.adjustable.sum(),), modes.dampers.shape, (1,)]
        shapes += [modes.stiffness.shape, modes.loss.shape]
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
        pieces = np.split(np.arange(ends[-1]), ends[:-1])
        return Places(*map(np.reshape, pieces, shapes))

    def parameters(self) -> Array:
        modes = self.structure
        pieces = modes.shapes, self.errors[self.adjustable], modes.dampers, self.lag
        return np.concatenate([np.ravel(x) for x in (*pieces, modes.stiffness, modes.loss)])

    def with_parameters(self, values: Array) -> "Estimate":
        shapes, some_errors, dampers, lag, stiffness, loss = (values[at] for at in self.places)
        errors = np.zeros(self.errors.shape)
        errors[self.adjustable] = some_errors
        structure = attrs.evolve(
            self.structure, shapes=shapes, dampers=dampers, stiffness=stiffness, loss=loss
        )
        return attrs.evolve(self, structure=structure, errors=errors, lag=float(lag[0]))

    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest value of each parameter that has any."""
        softest, stiffest, least, most = self.structure.limits.T
        reach = np.inf if self.may_lag else 0.0
        return np.r_[self.lag - reach, softest, least], np.r_[self.lag + reach, stiffest, most]

    def with_structure(self, structure: Structure) -> "Estimate":
        return attrs.evolve(self, structure=structure)

    @cached_property
    def rows(self) -> Array:
        return self.channels.rows(self.errors)

    @cached_property
    def seen(self) -> Array:
        """The shapes as the channels see them, ``(channel, mode)``."""
        return self.rows @ self.structure.shapes.T

    @cached_property
    def seen_slopes(self) -> Array:
        """Their derivatives by each channel's errors, ``(channel, 5, mode)``."""
        return self.channels.slopes(self.errors) @ self.structure.shapes.T

    @cached_property
    def receptances(self) -> Array:
        return self.structure.receptances(self.s)

    @cached_property
    def delay(self) -> Array:
        return np.exp(-self.s * self.lag)

    @cached_property
    def dampers(self) -> Array:
        """As ``(mode, damper)``, and then the load's ports, which act in the same way."""
        modes = self.structure
        ports = self.load.ports if self.load else np.zeros((0, modes.shapes.shape[1]))
        return np.hstack([modes.dampers, modes.shapes @ ports.T])

    @cached_property
    def _stretches(self) -> Array:
        """Of each damper if it gave no force, for a force at each channel."""
        stretches = modal_sum(self.seen, self.dampers.T, self.receptances)
        if self.load:
            stretches[:, self.structure.dampers.shape[1] :] -= self.load.reach
        return stretches

    @cached_property
    def damper_forces(self) -> Array:
        """For a unit force at each channel, as ``(channel, damper, line)``.

        A damper is one more collocated channel, on which the velocity is fed back.
        """
        count = self.structure.dampers.shape[1]
        loop = modal_sum(self.dampers.T, self.dampers.T, self.receptances).transpose(2, 0, 1)
        loop[:, :count, :count] += np.eye(count) / self.s[:, None, None]
        if self.load:
            loop[:, count:, count:] += self.load.at_ports
        return np.ascontiguousarray((np.linalg.inv(loop) @ self._stretches.T).T)

    def response(self) -> Array:
        """The receptances, as ``(sensor, impact, line)``."""
        response = modal_sum(*self.channels.split(self.seen), self.receptances * self.delay)
        if self.dampers.size:
            stretches = self.channels.split(self._stretches)[0] * self.delay
            forces = self.channels.split(self.damper_forces)[1]
            response -= (stretches.transpose(2, 0, 1) @ forces.T).transpose(1, 2, 0)
        return response + self.load.at_channels if self.load else response

    def motions(self, channels: Array, lines: Array) -> Array:
        """The modes' response to a force at some channels, each on its own row of ``lines``.

        The result is ``(mode, channel, line)``, and holds no lag.
        """
        forces = self.seen[channels].T[:, :, None]
        if self.dampers.size:
            forces = forces - np.tensordot(self.dampers, self.forces(channels, lines), 1)
        return np.asarray(np.take(self.receptances, lines, axis=1) * forces)

    def forces(self, channels: Array, lines: Array) -> Array:
        """The dampers' forces likewise, as ``(damper, channel, line)``."""
        return self.damper_forces[channels[:, None], :, lines].transpose(2, 0, 1)


def modal_sum(left: Array, right: Array, functions: Array) -> Array:
    """``sum_m left[i, m] right[j, m] functions[m, line]``, for real shapes."""
    residues = (left[:, None] * right).reshape(len(left) * len(right), len(functions))
    sums = (residues @ np.ascontiguousarray(functions).view(float)).view(complex)
    return np.asarray(sums.reshape(len(left), len(right), functions.shape[1]))


def projections(values: Array, functions: Array) -> Array:
    """``Re sum_line conj(values[i, j, line]) functions[m, line]``, as ``(i, j, m)``."""
    flat = np.ascontiguousarray(values).reshape(-1, values.shape[2]).view(float)
    sums = flat @ np.ascontiguousarray(functions).view(float).T
    return np.asarray(sums.reshape(*values.shape[:2], len(functions)))
