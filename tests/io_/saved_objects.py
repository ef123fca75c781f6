"""One small object of every public class, and an exact comparison."""

import attrs
import numpy as np
from numpy.testing import assert_array_equal

import statespace_ds as ds
from statespace_ds.core.base.immutable import Immutable, constructor_arguments
from statespace_ds.core.estimation.uncertainty import Uncertainty
from statespace_ds.core.identification.stabilization_chart import StabilizationChart


def examples():
    """Only from literals, so that the committed files of format 1 can be compared with them."""
    labels = {"outputs": ["1Z+"], "inputs": ["1Z-"]}
    frf = ds.FRF(
        [0, 10],
        [np.nan, 1 - 2j],
        quantity="velocity",
        coherence=[0, 0.5],
        variance=[0, 2],
        **labels,
    )
    modal = ds.ModalModel(
        [-2 + 100j], [[1]], [[0.005j]], upper_residual=[[-1e-6]], band=(5, 50), **labels
    )
    dense = ds.StateSpaceModel([[0, 1], [-100, -2]], [[0], [-1]], [[1, 0]], band=(1, 20), **labels)
    pair = [ds.Channel("1Z+", [-1, 0, 0], [0, 0, 1]), ds.Channel("Träger", [1, 0, 0], [0, 0, 1], 2)]
    point = ds.VirtualPoint(9, [0, 0, 0], sensors=pair, impacts=pair, dofs=["Z", "RY"])
    state = ds.SimulationState(np.array([1.0, 2.0]), 2, 2**62 + 1)
    first, second = ds.Substructure("a", dense), ds.Substructure("b", modal)
    objects = [
        frf,
        modal,
        dense,
        ds.FEModel(
            np.eye(2), [[2, -1], [-1, 1]], C=np.eye(2), dofs=["1Z+", "9"], recovery=[[0.5, 2]],
            recovered=["2Z+"], digits=10,
        ),
        ds.Calibration(
            frf=frf, points=[point], lag=1e-5, sensors=["1Z+"], impacts=[], gains=[-1.1], tilts=[2],
            shifts=[1e-3],
        ),
        ds.AssemblyModes(
            frequencies=[16], damping=[0.02], frequency_deviations=[0.1], damping_deviations=[1e-3]
        ),
        ds.RCMSet.upper([[2e-6]], 5000),
        pair[1],
        point,
        ds.Geometry(pair, pair, [point]),
        ds.Substructure("measured", frf),
        first.couple(second, at="1Z+").couple(ds.Substructure("c", dense), stiffness=1e3),
        state,
        ds.TimeResponse([0, 0.1], [[1], [2]], quantity="velocity", outputs=["1Z+"], state=state),
        ds.Stepper(dense, 0.01, "foh"),
        ds.CheckReport(
            n_states=2, n_unstable=0, highest_pole=1.5, newton_error=None, reciprocity_error=0.0,
            violating_bands=[(1.0, np.inf)], is_passive=False,
        ),
        ds.FitReport(
            error=np.nan, errors=[[0.1]], frequencies=[16.0], damping=[0.02], complexity=[0.0],
            band=(5, 50), **labels,
        ),
        StabilizationChart(poles=[-2 + 100j], orders=[4], stable=[True], freq=[9], magnitude=[1]),
        ds.Consistency(
            node="9", freq=[10.0], sensors=["a"], impacts=["b"], sensor_curve=[1.0],
            impact_curve=[0.5], sensor_errors=[np.nan], impact_errors=[0.1], sensor_condition=1.0,
            impact_condition=2.0,
        ),
        ds.ScheduledModel([20, 60], [dense, dense]),
        ds.laws.BumpStop([1e-3, 2e-3], 1e6, damping=5, side="positive"),
        ds.laws.ForceTable([-1, 0, 1], [-5, 0, 9]),
        ds.laws.Friction(20, 1e7),
    ]  # fmt: skip
    return {type(item).__name__: item for item in objects}


def format_2_examples():
    """Those, and objects that use each field which format 2 added."""
    old = examples()
    gyro = ds.Channel("gyro", [0, 0, 0], [0, 1, 0], kind="rotation")
    uncertainty = Uncertainty(
        mass=[[1], [0.01]], damping=[[[2]], [[0.1]]], stiffness=[[100], [1]],
        shapes=[[[1]], [[0.02]]], placements=[[[0.003]]], outputs=[[1]], inputs=[[-1]],
        freq=[1, 20], misfit=[[0], [1e-9]],
        unweighed=True, sensors=["1Z+"], gains=[1.01], gain_placements=[[[0.002]]],
        gain_samples=[[0.5]],
    )  # fmt: skip
    part = ds.Substructure(
        "a", old["StateSpaceModel"], account="fit: 1 mode", uncertainty=uncertainty
    )
    return old | {
        "windowed_frf": attrs.evolve(old["FRF"], decay=2.5),
        "fixed_point": attrs.evolve(old["VirtualPoint"], sensors=[gyro], dofs="RY", others="fixed"),
        "tested_part": part,
        "nonlinear_assembly": part.ground("1Z+", stiffness=10, law=old["ForceTable"]),
        "signed_state": attrs.evolve(old["SimulationState"], channels=(("1Z+", 1.0, 2.0, 3.0),)),
        "check_with_peak": attrs.evolve(old["CheckReport"], peak_above_band=2.0),
        "fit_with_sizes": attrs.evolve(old["FitReport"], sizes=[[4.0]]),
    }


def format_3_examples():
    """The objects that use each class and field which format 3 added."""
    old = format_2_examples()
    forces = attrs.evolve(old["TimeResponse"], outputs=["force(1Z+)"], state=None)
    uncertainty = attrs.evolve(
        old["tested_part"].uncertainty, outputs=[[1], [0]], signals=[[[1e-6]], [[2e-6]]]
    )
    model = attrs.evolve(
        old["StateSpaceModel"], C=[[1, 0], [0, 2]], D=[[0], [3]], outputs=["1Z+", "pressure(ear)"]
    )
    modes = ds.AssemblyModes(
        frequencies=[16, 40], damping=[0.02, 0.01], shapes=[[1, 0.5j]], outputs=["1Z-"],
        unscaled=[0],
    )  # fmt: skip
    whole = ds.Substructure(
        "whole",
        ds.StateSpaceModel(
            [[0, 1], [-9, -1]], [[0], [0.25]], [[1, 0]], outputs=["1Z+"], inputs=["1Z+"]
        ),
    )
    other = ds.Substructure("other", attrs.evolve(whole.model, B=[[0], [1]]))
    return {
        "modes_with_shapes": modes,
        "ModePairs": ds.ModePairs(modes=modes, reference=modes, indices=[[1, 1]], mac=[0.9]),
        "without_fixture": whole.decouple(other, keep="1Z+"),
        "hybrid": whole.expand(other),
        "Source": ds.Source(
            forces, band=(1, 4), margins=[[[0.5]], [[3]]], parts=["motor"], sensors=["2Z+", "3Z+"],
            freq=[2], condition=[1], errors=[[0.1, np.nan]],
        ),
        "Contributions": ds.Contributions(
            [0, 0.1], [[1], [2]], quantity="velocity", outputs=["1Z+"], target="pressure(ear)",
            band=(1, 4),
        ),
        "part_with_microphone": ds.Substructure("a", model, uncertainty=uncertainty),
    }  # fmt: skip


def assert_same(first, second):
    if isinstance(first, Immutable):
        assert type(first) is type(second)
        for name, value in constructor_arguments(first).items():
            assert_same(first.A if name == "A" else value, getattr(second, name))
    elif hasattr(first, "toarray"):
        assert type(first) is type(second)
        assert_same(first.toarray(), second.toarray())
    elif isinstance(first, tuple):
        assert isinstance(second, tuple)
        for items in zip(first, second, strict=True):
            assert_same(*items)
    elif isinstance(first, np.ndarray | float):
        assert_array_equal(first, second, strict=True)
    else:
        assert first == second
