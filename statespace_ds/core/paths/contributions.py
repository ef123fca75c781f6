"""One output, split by the paths that lead to it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import Array, lock
from ...numerics.paths.spectra import centre_of, rms_by_thirds, third_of
from ..base.arguments import Band, as_band
from ..base.display import counted, html_table
from ..base.errors import InputError
from ..base.labels import Selection, canonical, locate
from ..base.quantity import response_unit
from ..simulation.time_response import SimulationState, TimeResponse, sampling_interval

# A third of an octave spans a line of the record's spectrum only from about this many periods on.
_FEWEST_PERIODS = 5


@attrs.frozen(eq=False, repr=False, init=False)
class Contributions(TimeResponse):  # type: ignore[override]
    """The result of :meth:`Source.contributions`: a :class:`TimeResponse` with one signal a path.

    Attributes
    ----------
    outputs : tuple of str
        The DOFs of the forces, which name the paths.
    target : str
        The output that the signals add up to. They all have its unit.
    band : (low, high) or None
        Where they hold, in Hz.
    """

    target: str
    band: Band | None

    def __init__(
        self,
        t: ArrayLike,
        y: ArrayLike,
        *,
        quantity: str,
        target: str,
        outputs: Iterable[str] | None = None,
        band: Band | None = None,
        state: SimulationState | None = None,
    ) -> None:
        own = TimeResponse(t, y, quantity=quantity, outputs=outputs)
        fields = own.t, own.y, own.quantity, own.outputs, state, canonical(target), as_band(band)
        self.__attrs_init__(*fields)

    def select(self, outputs: Selection) -> Contributions:
        """Some paths, by label or position. A path is the same in either sense of its DOF."""
        columns, _, labels = locate("paths", self.outputs, outputs)
        return attrs.evolve(self, y=lock(self.y[:, columns]), outputs=labels)

    def thirds(self) -> tuple[Array, Array, Array]:
        """The centres of the band's thirds of an octave in Hz, and the RMS values in them.

        Those are of each path, as ``(third, path)``, and then of the paths' sum. Paths may cancel,
        so one can exceed the sum.
        """
        dt = sampling_interval("contributions", self)
        low, high = self.band or (0.0, np.inf)
        low, high = max(low, _FEWEST_PERIODS / (len(self.t) * dt)), min(high, 0.5 / dt)
        if low >= high:
            raise InputError(
                f"The signals last {len(self.t) * dt:.3g} s, too short for thirds of an octave "
                f"below {high:g} Hz. Record for longer."
            )
        first, last = third_of(np.array([low, high]))
        numbers = np.arange(first, last + 1)
        paths = np.column_stack([rms_by_thirds(signal, dt, numbers) for signal in self.y.T])
        return centre_of(numbers), paths, rms_by_thirds(self.y.sum(axis=1), dt, numbers)

    def plot(self, *others: Any, **options: Any) -> Any:
        """The paths ranked by third of an octave; see :func:`statespace_ds.plotting.plot_paths`."""
        from ...plotting import plot_paths

        return plot_paths(self, *others, **options)

    def _unit(self, label: str) -> str:
        return response_unit(self.target, self.quantity)

    @property
    def _ranking(self) -> list[tuple[str, str]]:
        sizes = np.sqrt(np.einsum("sp,sp->p", self.y, self.y) / max(len(self.y), 1))
        unit = self._unit(self.target)
        return [(self.outputs[at], f"{sizes[at]:.3g} {unit}") for at in np.argsort(-sizes)]

    def __repr__(self) -> str:
        size = f"{counted(len(self.t), 'sample')} x {counted(len(self.outputs), 'path')}"
        largest = "the largest is {} with {} RMS".format(*self._ranking[0])
        return f"<Contributions to {self.target}: {size}, {largest}>"

    def _repr_html_(self) -> str:
        return html_table(f"Contributions to {self.target}", self._ranking, ("path", "RMS"))
