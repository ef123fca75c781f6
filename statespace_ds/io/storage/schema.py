"""The names under which ``save`` stores each class and its fields.

Saved files hold these names, so they never change. If the code renames one, map it here. A new
field needs a default in its constructor, for the files that lack it.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

from ...core.base.immutable import CLASSES, constructor_arguments
from ...core.models.state_matrix import matrix_fields, state_matrix
from ...numerics.models.system import StateMatrix

FIELDS = {
    "FRF": "freq data quantity outputs inputs coherence variance decay",
    "ModalModel": "poles shapes participations lower_residual upper_residual band outputs inputs",
    "RCMSet": "kind matrix frequency damping outputs inputs",
    "StateSpaceModel": "A B C D quantity band outputs inputs dt",
    "StateMatrix": "dense pairs reals blocks right left",
    "FEModel": "M K C dofs recovery recovered digits",
    "Channel": "label position direction weight kind",
    "VirtualPoint": "node position sensors impacts axes dofs others",
    "Geometry": "sensors impacts points",
    "Substructure": "name model account uncertainty",
    "Uncertainty": (
        "mass damping stiffness shapes placements outputs inputs freq misfit unweighed sensors "
        "gains gain_placements gain_samples signals"
    ),
    "Calibration": "frf points lag sensors impacts gains tilts shifts",
    "AssemblyModes": (
        "frequencies damping frequency_deviations damping_deviations shapes outputs unscaled"
    ),
    "ModePairs": "modes reference indices mac",
    "Assembly": "operation parts at internal stiffness damping joint law keep",
    "ScheduledModel": "values models",
    "BumpStop": "clearance stiffness damping side",
    "ForceTable": "gap force",
    "Friction": "limit stiffness",
    "TimeResponse": "t y quantity outputs state",
    "Contributions": "t y quantity outputs state target band",
    "Source": "forces band margins parts sensors freq condition errors",
    "SimulationState": "values sample fingerprint channels",
    "Stepper": "model dt method",
    "CheckReport": (
        "n_states n_unstable highest_pole newton_error reciprocity_error violating_bands "
        "is_passive peak_above_band"
    ),
    "FitReport": "error errors frequencies damping complexity band outputs inputs sizes",
    "StabilizationChart": "poles orders stable freq magnitude",
    "Consistency": (
        "node freq sensors impacts sensor_curve impact_curve sensor_errors impact_errors "
        "sensor_condition impact_condition"
    ),
}


class Kind(NamedTuple):
    """How one class is taken apart, and built again."""

    cls: type
    take_apart: Callable[[Any], Mapping[str, Any]]
    build: Callable[..., Any]


@cache
def kinds() -> dict[str, Kind]:
    """The only classes that a file can name."""
    public = {
        name: Kind(CLASSES[name], constructor_arguments, CLASSES[name])
        for name in FIELDS
        if name != "StateMatrix"
    }
    return public | {"StateMatrix": Kind(StateMatrix, matrix_fields, state_matrix)}
