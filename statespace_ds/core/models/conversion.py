"""The same model as another quantity, or on other states."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...numerics.assembly import coupling_form as forms
from ...numerics.assembly.lm_sss import SingularInterface
from ...numerics.models.quantities import differentiate, integrate, undo_derivatives
from ...numerics.models.system import System
from ..base.errors import CouplingError, InputError
from ..base.labels import Selection, collocated, listing, locate
from ..base.quantity import as_quantity, derivative_order, motion_rows
from ..repair.newton import newton_error, obeys_newton

if TYPE_CHECKING:
    from .state_space import StateSpaceModel


def to(model: StateSpaceModel, quantity: str) -> StateSpaceModel:
    """The model with displacements, velocities or accelerations as its outputs.

    The states stay the same, so the way there and back gives the same model to rounding. Only an
    integral of outputs that are no derivative of these states gets new ones, with poles at zero.
    Accelerations need a model that obeys Newton's law.

    Returns
    -------
    StateSpaceModel
        With the same labels. Outputs that are forces or pressures stay as they are.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> free_mass = ds.StateSpaceModel([[0, 1], [0, 0]], [[0], [0.5]], [[1, 0]])
    >>> free_mass.to("acceleration").D
    array([[0.5]])
    """
    target = as_quantity(quantity)
    if target == model.quantity:
        return model
    return model._with_system(converted(model, model._system, target), quantity=target)


def converted(model: StateSpaceModel, system: System, quantity: str) -> System:
    """The model's system, given on any of its states, as another quantity."""
    order, rows = derivative_order(model.quantity, quantity), motion_rows(model.outputs)
    if order:
        model._require_continuous(f"Changing {model.quantity} to {quantity}")
    if order == -1 and model.quantity == "acceleration":
        # By way of displacements, since C B = 0 restores what rounding took from the slow modes.
        displacement = undo_derivatives(system, rows, 2)
        if displacement is not None:
            return differentiate(displacement, rows, feedthrough=False)
    if order <= 0:
        return integrate(system, rows, -order)
    lawful = obeys_newton(model)
    if not lawful and (quantity == "acceleration" or model.D[rows].any()):
        raise InputError(
            f"The model has no {quantity}, because it breaks Newton's law: C B or D is "
            f"{newton_error(model):.2g} of its response. Call enforce_newton() first."
        )
    if model.quantity == "displacement":
        system = differentiate(system, rows, feedthrough=not lawful)
    return differentiate(system, rows) if quantity == "acceleration" else system


def require_couplable(model: StateSpaceModel, name: str) -> None:
    """Refuse a model that LM-SSS cannot use."""
    model._require_continuous(f"Coupling {name}")
    if model.quantity != "displacement":
        raise CouplingError(
            f"Coupling needs displacement models, but {name} gives {model.quantity}. "
            "Call .to('displacement') on it first."
        )
    if not obeys_newton(model):
        raise CouplingError(
            f"Coupling needs C B = 0 and D = 0, but {name} breaks Newton's law by "
            f"{newton_error(model):.2g} of its response. Call enforce_newton() on it first."
        )


def coupling_form(model: StateSpaceModel, at: Selection | None = None) -> StateSpaceModel:
    """The unconstrained coupling form (UCF) that arXiv 2403.03182 uses, with the same FRFs.

    Its states are the velocities of the DOFs ``at``, then their displacements, then a basis of
    the rest. By default ``at`` is every DOF that is both output and input. :class:`Assembly`
    does not need this form; it is for coupling by hand or in another program.

    Returns
    -------
    StateSpaceModel
        Of the same order, with a dense A.

    Examples
    --------
    >>> import statespace_ds as ds
    >>> ds.StateSpaceModel([[0, 1], [-4, 0]], [[0], [1]], [[1, 0]]).coupling_form().C
    array([[0., 1.]])
    """
    require_couplable(model, "the model")
    if at is None:
        at = collocated(model.outputs, model.inputs)[0][:, 0].tolist()
        if not at:
            raise InputError("No DOF is both output and input. Name the interface outputs in at=.")
    rows, signs, labels = locate("outputs", model.outputs, at)
    flips = np.eye(len(model.outputs))
    flips[rows, rows] = signs
    try:
        system = forms.coupling_form(model._decomposed.mapped(flips), rows)
    except SingularInterface as error:
        raise CouplingError(
            f"The DOFs {listing(labels[row] for row in error.links)} do not move independently, "
            "so they cannot all be states. Name fewer of them in at=."
        ) from None
    return model._with_system(system.mapped(flips))
