"""What a calibration found."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from ...numerics.linalg.arrays import Array
from ..base.arguments import as_array, require_shape
from ..base.display import counted, html_table
from ..base.immutable import Immutable
from ..base.labels import plain_labels
from ..measurement.frf import FRF
from ..measurement.virtual_point import VirtualPoint

_HEADER = ("", "channel", "gain", "tilt, degrees", "shift, mm")


def _values(values: Any) -> Array:
    return as_array("Each array of a calibration", values, ndim=1)


def _points(points: Iterable[VirtualPoint]) -> tuple[VirtualPoint, ...]:
    return tuple(points)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Calibration(Immutable):
    """The result of :func:`calibrate`. Go on with ``frf.transform(*points)``.

    Attributes
    ----------
    frf : FRF
        On the same channels, without the gains, the lag, and the lean of sensors outside points.
    points : tuple of VirtualPoint
        With each channel where it really was.
    lag : float
        Of the responses behind the force, in seconds; negative for a lead.
    sensors, impacts : tuple of str
        The channels that were checked.
    gains, tilts, shifts : (channel,) arrays
        Of those sensors and then those impacts: what was read over what was true, the angle from
        the stated direction in degrees, and the distance from the stated position in metres.
    """

    frf: FRF
    points: tuple[VirtualPoint, ...] = attrs.field(converter=_points)
    lag: float = attrs.field(converter=float)
    sensors: tuple[str, ...] = attrs.field(converter=plain_labels)
    impacts: tuple[str, ...] = attrs.field(converter=plain_labels)
    gains: Array = attrs.field(converter=_values)
    tilts: Array = attrs.field(converter=_values)
    shifts: Array = attrs.field(converter=_values)

    def __attrs_post_init__(self) -> None:
        for name in ("gains", "tilts", "shifts"):
            count = len(self.sensors) + len(self.impacts)
            require_shape(name, getattr(self, name), (count,), "the sensors and then the impacts")

    def plot(self, **options: Any) -> Any:
        """The axes of :func:`statespace_ds.plotting.plot_calibration`, which draws each change."""
        from ...plotting import plot_calibration

        return plot_calibration(self, **options)

    @property
    def _summary(self) -> str:
        n_signs = int(np.sum(self.gains < 0))
        facts = [counted(n_signs, "wrong sign")] if n_signs else []
        facts.append(
            f"gains off by up to {100 * np.abs(np.abs(self.gains) - 1).max(initial=0):.1f} %"
        )
        if self.points or self.tilts.any():
            facts.append(f"tilts up to {self.tilts.max(initial=0):.1f} degrees")
        if self.points:
            facts.append(f"shifts up to {1e3 * self.shifts.max(initial=0):.1f} mm")
        return ", ".join(
            [*facts, f"lag {1e6 * self.lag:.1f} microseconds" if self.lag else "no lag"]
        )

    @property
    def _rows(self) -> list[tuple[str, ...]]:
        roles = ["sensor"] * len(self.sensors) + ["impact"] * len(self.impacts)
        columns = (roles, self.sensors + self.impacts, self.gains, self.tilts, 1e3 * self.shifts)
        return [
            (role, label, f"{gain:.4f}", f"{tilt:.2f}", f"{shift:.2f}")
            for role, label, gain, tilt, shift in zip(*columns, strict=True)
        ]

    def __repr__(self) -> str:
        rows = [_HEADER, *self._rows] if self._rows else []
        width = max((len(row[1]) for row in rows), default=0)
        table = (f"{a:6} {b:{width}} {c:>9} {d:>14} {e:>10}" for a, b, c, d, e in rows)
        return "\n".join([f"<Calibration: {self._summary}>", *table])

    def _repr_html_(self) -> str:
        return html_table(f"Calibration: {self._summary}", self._rows, _HEADER)
