"""The recipe that joins parts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ...numerics.linalg.arrays import Array
from ..base.arguments import as_array, as_choice
from ..base.display import band_text, html_table, names, size_text
from ..base.errors import CouplingError, warn
from ..base.labels import listing
from ..measurement.evaluation import evaluate_frf
from ..measurement.frf import FRF
from ..models.state_space import StateSpaceModel
from ..simulation import assembly_simulation
from ..simulation.laws import Law, as_laws
from . import fixtures, joining, lm_fbs, lm_sss, propagation
from .as_part import to_part
from .as_part.hybrid import expanded, shared_keys
from .interface import free_dofs, joint_name, output_labels
from .joinable import Joinable
from .joints import joint_of
from .matching import At, as_at
from .part_models import Model
from .plan import Plan
from .substructure import Substructure


@attrs.frozen(eq=False, repr=False, init=False)
class Assembly(Joinable):
    """A recipe of parts and joints, made by ``couple``, ``decouple``, ``ground`` and ``expand``.

    Its attributes are the last step's arguments. All the steps are solved at once, so a step in
    between may be something that has no model of its own, such as a mount without mass.
    """

    operation: str
    parts: tuple[Substructure | Assembly, ...]
    at: tuple[tuple[str, ...], ...] | None
    internal: tuple[tuple[str, ...], ...] | None
    stiffness: Array | None
    damping: Array | None
    joint: Model | None
    law: Law | tuple[Law, ...] | None
    keep: tuple[tuple[str, ...], ...] | None
    _plan: Plan = attrs.field(init=False)

    def __init__(
        self,
        operation: str,
        parts: Iterable[object],
        *,
        at: At | None = None,
        internal: At | None = None,
        stiffness: ArrayLike | None = None,
        damping: ArrayLike | None = None,
        joint: Model | None = None,
        law: Law | Sequence[Law] | None = None,
        keep: At | None = None,
    ) -> None:
        self.__attrs_init__(
            as_choice("operation", operation, ("couple", "decouple", "ground", "expand")),
            tuple(map(_as_part, parts)),
            as_at(at),
            as_at(internal, "internal"),
            None if stiffness is None else as_array("stiffness", stiffness),
            None if damping is None else as_array("damping", damping),
            joint,
            as_laws(law) or None if isinstance(law, Sequence) else law,
            as_at(keep, "keep"),
        )
        object.__setattr__(self, "_plan", fixtures.settled(self._joined()))
        _ = self.band  # Bands that do not overlap are refused now.

    def _joined(self) -> Plan:
        plans, removes = [part._plan for part in self.parts], self.operation == "decouple"
        joint = joint_of(self.stiffness, self.damping, self.joint, as_laws(self.law))
        if (removes and not joint.is_rigid) or (not removes and (self.internal or self.keep)):
            raise CouplingError(f"{self.operation}() takes no such option. Leave it out.")
        if len(plans) < (2 if removes or self.at is None else 1):
            raise CouplingError(f"{self.operation}() got no other part. Pass one or more.")
        if removes:
            return joining.decouple(plans, self.at, self.internal, self.keep)
        if self.operation == "expand":
            if len(plans) > 2 or self.at or not joint.is_rigid:
                raise CouplingError("expand() takes one test, and no option. Leave the rest out.")
            return expanded(*plans)
        if self.operation == "ground":
            return joining.ground(plans, self.at, joint)
        return joining.couple(plans, self.at, joint)

    def to_ss(self, *, forces: bool = False) -> StateSpaceModel:
        """The displacement model by LM-SSS, with two states fewer for each rigidly joined DOF.

        Couplings of passive parts, such as those of :meth:`Substructure.from_test`, are stable. Any
        other, and any decoupling, may need :meth:`StateSpaceModel.stabilize`.

        Parameters
        ----------
        forces : bool
            Add the interface forces as outputs. ``force(b:1Z+)`` acts on part ``b`` along
            ``1Z+``. Where two joints would share that label, each also names its other end. They
            stay forces when the quantity changes.

        Warns
        -----
        ModelWarning
            When the parts' tests leave a third of an octave more than 30 % in doubt, and when
            free tested parts join to false modes below the band.
        """
        self._require_linear("to_ss()")
        model = lm_sss.state_space(self._plan, forces)
        propagation.warn_where_doubtful(self)
        propagation.warn_of_false_modes(self, model)
        return model

    def frf(
        self,
        freq: ArrayLike | None = None,
        quantity: str = "displacement",
        *,
        forces: bool = False,
        uncertainty: bool = False,
        decay: float | None = None,
    ) -> FRF:
        """The FRFs by LM-FBS, which couples the parts' FRFs line by line.

        Parameters
        ----------
        freq : array, optional
            Lines in Hz. Where parts are FRF data, it must be among theirs, and is so by default.
        quantity : str
        forces : bool
            As in :meth:`to_ss`.
        uncertainty : bool
            Give the expected squared error of each value as the result's ``variance``. It comes
            from the parts of :meth:`Substructure.from_test` and from FRF data; other parts count as
            exact.
        decay : float, optional
            Of an exponential window, in 1/s. By default that of the parts that are FRF data.
        """
        self._require_linear("frf()")
        lines = lm_fbs.measured_lines(self._plan) if freq is None else freq
        if lines is None:
            raise TypeError("freq is needed, since no part is FRF data. Give the lines in Hz.")
        transfer = partial(lm_fbs.receptance, self._plan, forces=forces)
        outputs = output_labels(self._plan, forces)
        decay = lm_fbs.window_decay(self._plan, decay)
        frf = evaluate_frf(transfer, lines, "displacement", outputs, self.inputs, decay)
        if uncertainty:
            frf = attrs.evolve(frf, variance=propagation.variance(self, frf, forces))
        return frf.to(quantity)

    modes = to_part.modes
    to_part = to_part.to_part
    simulate = assembly_simulation.simulate

    def linear(self, value: float | None = None) -> Assembly:
        """The assembly without its laws, and with its scheduled parts held at one value.

        A joint keeps its ``stiffness``, ``damping`` or ``joint``. One that had only a law is open.

        Examples
        --------
        >>> import statespace_ds as ds
        >>> model = ds.StateSpaceModel.from_mck([[1]], [[0]], [[0]], dofs=["1Z+"])
        >>> mass = ds.Substructure("mass", model)
        >>> mounted = mass.ground("1Z+", stiffness=100, law=ds.laws.BumpStop(0.01, 1e4))
        >>> abs(mounted.linear().to_ss().poles).round(6)
        array([10., 10.])
        """
        if value is None and self._plan.scheduled:
            raise TypeError(
                "value is needed, since a part is a ScheduledModel. Give the parameter's value."
            )
        # Not by recursion, since recipes may nest to any depth.
        members: list[Substructure | Assembly] = [self]
        for member in members:
            if isinstance(member, Assembly):
                members += member.parts
        made: dict[int, Any] = {}
        for member in reversed(members):
            if id(member) not in made:
                made[id(member)] = _linear_step(member, made, value)
        return made[id(self)]

    def _require_linear(self, method: str) -> None:
        plan = self._plan
        if plan.scheduled:
            name = plan.leaves[next(iter(plan.scheduled))].name
            raise CouplingError(
                f"{method} needs a constant assembly, but {name!r} is a ScheduledModel. Use "
                f"simulate(schedule=...), or .linear(value).{method} "
                "for its linear part at a value."
            )
        if plan.laws:
            joint = joint_name([plan.links[at] for at in plan.laws[0].links])
            raise CouplingError(
                f"{method} needs a linear assembly, but {joint} has a law. Use simulate(), or "
                f".linear().{method} for its linear part."
            )
        if plan.loose:
            warn(
                f"Nothing holds {listing(plan.loose)} once the fixture is gone, so their values "
                "mean nothing. Use the other DOFs, or couple a part there first."
            )

    @cached_property
    def _prepared(self) -> dict[Any, Any]:
        """What the last simulation made ready, for the next piece of the same signal."""
        return {}

    def __repr__(self) -> str:
        joints = (f"{a!r} {verb} {b!r} at {dofs}" for a, verb, b, dofs in _joints(self))
        return f"<Assembly: {'; '.join(joints)}; {size_text(self)}, {band_text(self.band)}>"

    def _repr_html_(self) -> str:
        title = f"Assembly: {size_text(self)}, {band_text(self.band)}"
        return html_table(title, _joints(self), ("part", "joint", "part", "DOFs"))


def _linear_step(
    member: Substructure | Assembly, made: dict[int, Any], value: Any
) -> Substructure | Assembly:
    """One step of a recipe without its law, on the parts that have been ``made`` linear."""
    if not member._plan.laws and not member._plan.scheduled:
        return member
    if isinstance(member, Substructure):
        return Substructure(member.name, member._plan.scheduled[0].at(value))
    stiffness = member.stiffness
    if member.law is not None and stiffness is None and member.joint is None:
        stiffness = np.zeros(())
    parts = [made[id(part)] for part in member.parts]
    return attrs.evolve(member, parts=parts, stiffness=stiffness, law=None)


def _as_part(part: object) -> Substructure | Assembly:
    if not isinstance(part, Substructure | Assembly):
        raise TypeError(
            f"A part is of class "
            f"{type(part).__name__}. Wrap each model as Substructure(name, model), "
            "and pass the parts one by one."
        )
    return part


def _joints(assembly: Assembly) -> list[tuple[str, str, str, str]]:
    """Who was joined to whom, how, at which DOFs, and which others of those nodes stay free."""
    if assembly.operation == "expand":
        model, test = (part._plan for part in assembly.parts)
        shared = list(dict.fromkeys(chain(*shared_keys(model, test))))
        return [(model.leaves[0].name, "with the dynamics of", test.leaves[0].name, names(shared))]
    dofs: dict[tuple[str, str, str], tuple[list[str], dict[str, None]]] = {}
    free = free_dofs(assembly._plan)
    nonlinear = {at for placed in assembly._plan.laws for at in placed.links}
    for at, link in enumerate(assembly._plan.links):
        verb = f"{'nonlinearly ' * (at in nonlinear)}{link.joint.verb}"
        joined, loose = dofs.setdefault((link.first.part, verb, link.second.part), ([], {}))
        joined.append(link.label)
        loose.update(dict.fromkeys(free[at]))
    return [
        (*joint, names(joined) + (f" (free: {names(list(loose))})" if loose else ""))
        for joint, (joined, loose) in dofs.items()
    ]
