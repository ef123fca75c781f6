"""A named part."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs

from ..base.arguments import Band, require_type
from ..base.display import channel_rows, html_table
from ..base.errors import InputError
from ..base.labels import listing
from ..estimation.arrangement import Tolerances
from ..estimation.free_body import FreeBody
from ..estimation.tested_part import tested_part
from ..estimation.uncertainty import Uncertainty
from ..measurement.frf import FRF
from ..measurement.virtual_point import VirtualPoint
from ..models.modal_model import ModalModel
from ..models.modes import AssemblyModes
from ..models.state_space import StateSpaceModel
from .joinable import Joinable
from .part_models import Model, require_model
from .plan import Plan
from .propagation import Sampler, with_intervals

if TYPE_CHECKING:
    from .assembly import Assembly


@attrs.frozen(eq=False, repr=False)
class Substructure(Joinable):
    """A named part.

    Parameters
    ----------
    name : str
    model : StateSpaceModel, ModalModel or FRF
        A state-space model must give displacements and obey Newton's law. A modal model is
        converted with the defaults. FRF data serves :meth:`Assembly.frf` alone.
    account, uncertainty
        Set by :meth:`from_test`: what it did, as text, and how far the model may be off.
    """

    name: str
    model: Model
    account: str = attrs.field(default="", kw_only=True)
    uncertainty: Uncertainty | None = attrs.field(default=None, kw_only=True)
    _plan: Plan = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        require_name(self.name)
        require_model("model", self.model)
        if self.uncertainty is not None:
            require_type("uncertainty", self.uncertainty, Uncertainty, "Leave it to from_test().")
            if not self.uncertainty._describes(self.model):
                raise InputError(
                    "The uncertainty belongs to another model. Use Substructure(name, model) for a "
                    "model that was changed; it then counts as exact."
                )
        object.__setattr__(self, "_plan", Plan.of_part(self.name, self.model, self.uncertainty))

    @classmethod
    def from_test(
        cls,
        name: str,
        frf: FRF,
        *points: VirtualPoint,
        band: Band | None = None,
        rigid_body: StateSpaceModel | None = None,
        free: bool | None = None,
        complete: bool = False,
        **tolerances: float,
    ) -> Substructure:
        """The best part that a test allows: the recommended way from FRFs to a model.

        One fit finds the test's errors together with a model that is passive and reciprocal and
        has C B = 0, so that its couplings are stable with no repair. A free part gets true
        rigid-body modes, without its suspension.

        Parameters
        ----------
        name : str
        frf : FRF
            As measured, of any quantity. Outputs such as ``pressure(...)`` take no part in the fit,
            and are added to its result.
        points : VirtualPoint
            Each replaces its channels by its DOFs. The other channels pass through.
        band : (low, high), optional
            The lines to use, in Hz; all by default.
        rigid_body : StateSpaceModel, optional
            A :meth:`~StateSpaceModel.rigid_body` over the part's DOFs, right to about 1 %.
        free : bool, optional
            Whether the part is free in the assembly. By default it is if its slow modes are those
            of a free body. ``True`` also frees a hinged part, and one whose suspension is in the
            band. ``False`` keeps the slow modes, as for a part on its own mounts.
        complete : bool
            Make every DOF that was hit or sensed both an input and an output, by reciprocity.
        tolerances : float
            The keywords of :func:`calibrate`.

        Returns
        -------
        Substructure
            Its repr says what was done, and it carries its uncertainty into assemblies.

        Warns
        -----
        ModelWarning
            Of the faults that :func:`calibrate` corrects, of a ``rigid_body`` that the test
            contradicts, of slow modes that are no free body, of a third of an octave that fits
            poorly, of a lost peak, and when passivity would make the fit much worse.

        Examples
        --------
        >>> import statespace_ds as ds
        >>> rig = ds.examples.mount_rig()
        >>> part = ds.Substructure.from_test("cross", rig.steel_1, rig.point_1)
        >>> part.model.is_passive, int((part.model.poles == 0).sum())
        (True, 12)
        """
        require_name(name)
        if unknown := set(tolerances) - set(Tolerances._fields):
            raise TypeError(
                f"from_test() has no keyword {listing(sorted(unknown))}. It takes band, "
                f"rigid_body, free, complete, and the tolerances {listing(Tolerances._fields)}."
            )
        require_type("complete", complete, bool, "Give True or False.")
        body = FreeBody.of(rigid_body, free)
        part = tested_part(frf, points, band, body, complete, Tolerances(**tolerances))
        return cls(name, part.model, account=part.account, uncertainty=part.uncertainty)

    def expand(self, test: Substructure | Assembly | FRF) -> Assembly:
        """This model's DOFs with the dynamics of a test of the same part: a hybrid model (SEMM).

        The two are matched at the labels that they share, which need not be those of a joint. A
        test's microphones are left out, since nothing tells their FRFs for the other DOFs.

        Parameters
        ----------
        test : Substructure, Assembly or FRF
            It may have more sensors than impacts. The modes of a part from :meth:`from_test` are
            carried to the other DOFs, which is passive and by far the most accurate. Any other
            test is coupled, and this model decoupled at its DOFs; a model with DOFs that are only
            sensed or only hit first goes through :meth:`from_test`.

        Returns
        -------
        Assembly
        """
        from .as_part.to_part import expand  # It makes parts.

        return expand(self, Substructure("test", test) if isinstance(test, FRF) else test)

    def modes(self, *, band: Band | None = None) -> AssemblyModes:
        """The model's :meth:`~StateSpaceModel.modes`; those of a tested part have intervals."""
        if not isinstance(self.model, StateSpaceModel | ModalModel):
            raise InputError(
                f"{self.name!r} is of class {type(self.model).__name__}, which has no modes. Fit "
                "FRFs with Substructure.from_test(), and take a scheduled model .at(value)."
            )
        if self.uncertainty is None or isinstance(self.model, ModalModel):
            return self.model.modes(band=band)
        return with_intervals(Sampler(self._plan), self.model, band)

    @property
    def _title(self) -> str:
        return f"Substructure {self.name!r}: {repr(self.model)[1:-1]}"

    def __repr__(self) -> str:
        return "\n  ".join([f"<{self._title}", *self.account.splitlines()]) + ">"

    def _repr_html_(self) -> str:
        steps = [line.split(": ", 1) for line in self.account.splitlines()]
        return html_table(self._title, [*channel_rows(self.model), *steps])


def require_name(name: str) -> None:
    require_type("name", name, str, "Give the part's name first, as in Substructure(name, model).")
    if not name.strip():
        raise InputError("name is empty. Give the part a name, which labels and errors use.")
