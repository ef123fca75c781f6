"""Whether a tested part is free, and which of its modes are those of a rigid body."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.estimation.evidence import mass_like
from ...numerics.estimation.model.structure import BODY_MODES
from ...numerics.estimation.objective import Knowledge, Point
from ...numerics.estimation.posterior import Posterior
from ...numerics.estimation.rigid_modes import EqualMasses, KnownBody, outside_span
from ...numerics.linalg.arrays import Array, nonzero
from ..base.arguments import require_type
from ..base.display import counted, percent
from ..base.errors import InputError, warn
from ..base.labels import AXES, collocated, listing, parse_dof, positions
from ..measurement.frf import FRF
from ..models.state_space import StateSpaceModel
from .arrangement import Arrangement
from .fitted_test import PreparedTest

# Unless the part is said to be free, a suspension lies below this share of the band's bottom.
# Taking it out then changes the first line by 11 % at most.
_SUSPENSION = 1 / 3
# Above this share, that change is over 4 %, and gets a warning.
_CLEARLY_BELOW = 0.2
# The rule of thumb for a free-free test: the suspension below this share of the first mode.
_APART = 0.2
# Mass properties or rigid-body shapes that are off by this share contradict the test.
_CONTRADICTION = 0.1
# Rigid-body modes give translations to this share only if the impacts were along their axes.
_WELL_AIMED = 3e-3
# Masses that differ by more than this many tolerances of a gain do so for another reason.
_OFF_BY_GAINS = 3.0
# A motion counts if its inverse mass is this share of the largest.
_RANK = 1e-10


class FreeBody(NamedTuple):
    """What the user says: whether the part is free, and its inverse mass matrix at some DOFs."""

    free: bool | None
    inverse_mass: FRF | None

    @classmethod
    def of(cls, rigid_body: StateSpaceModel | None, free: bool | None) -> FreeBody:
        if free is not None:
            require_type("free", free, bool, "Give True, False or None.")
        if rigid_body is None:
            return cls(free, None)
        require_type("rigid_body", rigid_body, StateSpaceModel, "Use StateSpaceModel.rigid_body().")
        if free is False:
            raise InputError("rigid_body is for a free part, but free is False. Leave out either.")
        if rigid_body.dt is not None or not rigid_body.n_states or rigid_body.poles.any():
            raise InputError(
                "rigid_body has poles that are not at zero, so it is no free rigid body. Make it "
                "with StateSpaceModel.rigid_body() or point_mass()."
            )
        return cls(True, rigid_body.frf([1.0], "acceleration"))

    def require_dofs(self, layout: Arrangement) -> None:
        """Refuse a known body that has none of the part's DOFs."""
        known = self.inverse_mass
        if known is not None and not set(positions(known.outputs)) & set(layout.labels):
            raise InputError(
                f"rigid_body has the DOFs {listing(known.outputs)}, and the part "
                f"{listing(layout.outputs)}. Name its nodes as the virtual points and the other "
                "DOFs are named."
            )

    def rigid_modes(self, point: Point, test: PreparedTest) -> Array:
        """The slowest modes, if they are a body on a suspension; none if the part is grounded."""
        estimate, low = point.estimate, point.estimate.low
        order = np.flatnonzero(mass_like(estimate))
        order = order[np.argsort(estimate.structure.rates[order])]
        if self.free is False or not len(estimate.structure):
            return order[:0]
        rates = np.append(estimate.structure.rates[order], 1).clip(max=1)
        least, most = _usual_counts(test.layout)
        if known := self._known_shapes(test.layout, test.layout.driven):
            least = max(least, len(known[1]))
        counts = np.arange(1, min(max(least, most), len(order)) + 1)
        slow = rates[counts - 1] < low * np.where(
            (counts == BODY_MODES) & (least == BODY_MODES), 1, _SUSPENSION
        )
        apart = rates[counts - 1] < _APART * np.maximum(rates[counts], low)
        whole = counts >= least
        whole[whole] = [_can_translate(point, order[:n], test.layout) for n in counts[whole]]
        choices = [counts[slow & apart & whole][-1:]]
        if self.free:
            choices += [counts[slow & whole][-1:], counts[apart & whole][:1]]
            choices += [counts[slow][-1:], counts[apart][:1]]
        if len(chosen := np.concatenate(choices)):
            return order[: chosen[0]]
        self._warn_of_grounding(estimate.structure.rates, low, test, least)
        return order[:0]

    def _warn_of_grounding(self, rates: Array, low: float, test: PreparedTest, least: int) -> None:
        if self.free:
            warn(
                "The part is said to be free, but its test shows no rigid-body modes that are "
                "apart from the others, so it is taken as it was tested. Check the FRFs' "
                "quantity, and start the band below the first elastic mode."
            )
        elif count := int(np.sum(rates < _SUSPENSION * low)):
            warn(
                f"The test shows {counted(count, 'slow mode')} far below its band, which starts at "
                f"{test.lines.freq[0]:g} Hz, but not the motions of a free body at its channels. "
                "So the part stays as fitted, and its stiffness at rest is uncertain. If it is "
                "free or hinged, say free=True. If it is held, say free=False, or start the band "
                "below its first mode."
            )

    def knowledge(self, posterior: Posterior, modes: Array, test: PreparedTest) -> Knowledge | None:
        """The mass properties, the points' geometry or equal masses: the first that holds."""
        known = self._known_shapes(test.layout, np.ones(len(test.layout.labels), dtype=bool))
        if known and len(known[1]) > len(modes):  # the impacts do not move it in every way
            known = self._known_shapes(test.layout, test.layout.driven)
        if known:
            body = KnownBody.of(
                posterior.point, modes, known[0], known[1] / test.unit, weighed=True
            )
            mass_error, shape_error = body.sure_errors(posterior)
            if max(mass_error, shape_error) < _CONTRADICTION:
                return body
            warn(
                f"The test contradicts rigid_body: the inverse mass of some motion is off by "
                f"{percent(mass_error)}, and the shapes by {percent(shape_error)}. The test's own "
                "are taken. Check the mass, the inertia, the centre and the nodes' positions, and "
                "the hammer's sensitivity."
            )
        motions = _point_motions(test.layout)
        if len(motions) > _rank(motions):
            ports = test.layout.ports[: len(motions)]
            body = KnownBody.of(posterior.point, modes, ports, motions.T, weighed=False)
            if body.sure_errors(posterior)[1] < _CONTRADICTION:
                return body
        if len(modes) == BODY_MODES == _usual_counts(test.layout)[1] and not test.layout.points:
            ports, translations, left = _translations(posterior.point, modes, test.layout)
            if (
                len(ports) > BODY_MODES
                and left < _WELL_AIMED
                and all(map(parse_dof, test.layout.labels))
            ):
                masses = EqualMasses(modes, ports, translations[translations.any(axis=1)])
                if masses.spread(posterior.point.estimate) < _OFF_BY_GAINS * test.tolerances.gain:
                    return masses
        return None

    def _known_shapes(self, layout: Arrangement, ports: Array) -> tuple[Array, Array] | None:
        """Those of some ports that the known body has, and its mass-normalised shapes there."""
        if self.inverse_mass is None:
            return None
        pairs, _ = collocated(self.inverse_mass.outputs, self.inverse_mass.inputs)
        own = positions([self.inverse_mass.outputs[row] for row in pairs[:, 0]])
        labels = [x for x, used in zip(layout.labels, ports, strict=True) if used and x in own]
        if not labels:
            return None
        matrix = self.inverse_mass.select(labels, labels).data[0].real
        scale = np.sqrt(nonzero(matrix.diagonal()))
        values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
        kept = values > _RANK * values[-1]
        rows = layout.ports[[layout.labels.index(label) for label in labels]]
        return rows, (vectors[:, kept] * values[kept] ** 0.5).T * scale

    def warn_if_in_doubt(self, suspension: float, low: float) -> None:
        """A suspension near the band may as well be the part's own mounts, or an elastic mode."""
        if self.free is None and suspension > _CLEARLY_BELOW * low:
            warn(
                f"The part is taken as free, and its modes at about {suspension:.3g} Hz as a "
                f"suspension. Taking that out changes the FRFs at {low:g} Hz by "
                f"{percent((suspension / low) ** 2)}. Confirm it with free=True, or keep those "
                "modes with free=False."
            )


def _rank(motions: Array) -> int:
    unit = motions / nonzero(np.linalg.norm(motions, axis=1, keepdims=True))
    return int(np.sum(np.linalg.eigvalsh(unit.T @ unit) > _RANK))


def _carried(offset: Array, axes: Array) -> Array:
    """A node's six motions in its axes, from those of a rigid body's origin."""
    motion = np.kron(np.eye(2), axes)
    motion[:3, 3:] = axes @ np.cross(offset, np.eye(3))
    return motion


def _point_motions(layout: Arrangement) -> Array:
    """The DOFs of the virtual points in the six rigid motions, as ``(DOF, motion)``."""
    blocks = [
        _carried(x.position - layout.points[0].position, x.axes)[x._wanted] for x in layout.points
    ]
    return np.vstack([np.zeros((0, 6)), *blocks])


def _motions(layout: Arrangement, curve: Array) -> Array:
    """The same for all the DOFs, if the other nodes lie along a curve, given by its powers."""
    rows = list(_point_motions(layout))
    nodes: dict[str, int] = {}
    for label in layout.labels[len(rows) :]:
        dof = parse_dof(label)
        place = nodes.setdefault(dof.node if dof else label, len(nodes) + 1) / len(layout.labels)
        rows.append(
            _carried(place**curve * (curve > 0), np.eye(3))[AXES.index(dof.axis) if dof else 2]
        )
    return np.array(rows)


def _usual_counts(layout: Arrangement) -> tuple[int, int]:
    """The fewest and the most modes that a free body can show in this test.

    Labels give directions but no positions. It shows the fewest if the nodes lie in a line.
    """
    least = min(_rank(_motions(layout, axis)[layout.driven]) for axis in np.eye(3))
    if not all(map(parse_dof, layout.labels)):
        return least, min(BODY_MODES, len(layout.labels))
    return least, min(_rank(_motions(layout, np.arange(1.0, 4.0))[side]) for side in layout.seen)


def _can_translate(point: Point, modes: Array, layout: Arrangement) -> bool:
    """Whether some modes can move all the DOFs alike, along each axis that the test has."""
    if len(modes) == BODY_MODES and not all(map(parse_dof, layout.labels)):
        return True
    return _translations(point, modes, layout)[2] < _CONTRADICTION


def _translations(point: Point, modes: Array, layout: Arrangement) -> tuple[Array, Array, float]:
    """The driven ports at like size, the three translations there, and what the modes leave."""
    scales = np.linalg.norm(layout.ports * point.problem.sizes, axis=1)
    ports, motions = layout.ports / scales[:, None], _motions(layout, np.ones(3))[:, :3].T / scales
    ports, motions = ports[layout.driven], motions[:, layout.driven]
    shapes = point.estimate.structure.shapes[modes, : ports.shape[1]] @ ports.T
    return ports, motions, outside_span(shapes, motions)
