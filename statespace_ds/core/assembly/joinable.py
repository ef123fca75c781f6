"""Coupling, decoupling and grounding: what parts and assemblies have in common."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ..base.arguments import Band
from ..base.immutable import Immutable
from ..simulation.laws import Law
from .matching import At
from .part_models import Model
from .plan import Plan

if TYPE_CHECKING:
    from .assembly import Assembly
    from .substructure import Substructure


class Joinable(Immutable):
    """What parts and assemblies have in common."""

    __slots__ = ()
    _plan: Plan

    @property
    def outputs(self) -> tuple[str, ...]:
        """The labels of the outputs."""
        return tuple(self._plan.outputs)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The labels of the inputs."""
        return tuple(self._plan.inputs)

    @property
    def band(self) -> Band | None:
        """Where all the parts are valid, in Hz."""
        return self._plan.band

    def couple(
        self,
        *others: Substructure | Assembly,
        at: At | None = None,
        stiffness: ArrayLike | None = None,
        damping: ArrayLike | None = None,
        joint: Model | None = None,
        law: Law | Sequence[Law] | None = None,
    ) -> Assembly:
        """Join parts or assemblies at the DOFs whose labels they share.

        A rigidly joined DOF appears once in the result. Any other label that two parts share
        gets its part's name in front, as do the two ends of an elastic joint.

        Parameters
        ----------
        others : Substructure or Assembly
            With none, ``at`` pairs DOFs of this one, to close a loop.
        at : label, list or dict, optional
            Join only these: labels that the parts share, or ``{label here: label there}``. A
            node's name stands for all its DOFs. ``"part:label"`` picks one part's label.
        stiffness, damping : float, vector or matrix, optional
            Join through springs and viscous dampers, over the joint's DOFs in the order of ``at``.
        joint : StateSpaceModel, ModalModel or FRF, optional
            Join through a massless element, given as its stretch per force at the joint's DOFs.
            One channel serves them all; see :meth:`StateSpaceModel.from_stiffness`.
        law : callable or list of them, optional
            A further force ``law(t, gap, rate)`` on this side, such as one of ``ds.laws``. ``gap``
            is the other side's displacement minus this side's, and ``rate`` its velocity, as
            arrays over the joint's DOFs; so ``k * gap`` is a spring. With a law the joint is not
            rigid, and the assembly runs only in :meth:`Assembly.simulate`.

        Returns
        -------
        Assembly

        Examples
        --------
        >>> import statespace_ds as ds
        >>> mass = ds.StateSpaceModel.from_mck([[2.0]], [[0.1]], [[50.0]], dofs=["1Z+"])
        >>> a, b = ds.Substructure("a", mass), ds.Substructure("b", mass)
        >>> a.couple(b).outputs, a.couple(b, stiffness=1e3).outputs
        (('1Z+',), ('a:1Z+', 'b:1Z+'))
        """
        return assembly_of(
            "couple",
            (self, *others),
            at=at,
            stiffness=stiffness,
            damping=damping,
            joint=joint,
            law=law,
        )

    def decouple(
        self,
        *others: Substructure | Assembly,
        at: At | None = None,
        internal: At | None = None,
        keep: At | None = None,
    ) -> Assembly:
        """Remove parts at the DOFs whose labels they share with this one.

        Shared DOFs inside a removed part extend the interface. They mean nothing once the part is
        gone, so they leave the result. On exact models they are found from the rank of the
        interface. Noise hides that rank, so name them on measured data.

        Parameters
        ----------
        others : Substructure or Assembly
        at : label, list or dict, optional
            As in :meth:`couple`.
        internal : label or list, optional
            The shared DOFs inside the removed parts. A sensor alone, or an impact alone, will do.
        keep : label or list, optional
            DOFs of the removed part that stay, to be joined again: a transmission simulator. They
            may be sensed ones, or some that only its model has. If more DOFs are shared than it has
            modes in the band, it is removed and joined again in those modes.

        Returns
        -------
        Assembly
        """
        return assembly_of("decouple", (self, *others), at=at, internal=internal, keep=keep)

    def ground(
        self,
        at: At,
        *,
        stiffness: ArrayLike | None = None,
        damping: ArrayLike | None = None,
        joint: Model | None = None,
        law: Law | Sequence[Law] | None = None,
    ) -> Assembly:
        """The :class:`Assembly` with DOFs connected to the ground, with :meth:`couple`'s options.

        A DOF that is held rigidly leaves the result.
        """
        return assembly_of(
            "ground", (self,), at=at, stiffness=stiffness, damping=damping, joint=joint, law=law
        )


def assembly_of(operation: str, parts: tuple[Joinable, ...], **options: Any) -> Assembly:
    from .assembly import Assembly  # It is a Joinable itself.

    return Assembly(operation, parts, **options)
