"""Hybrid models, against the true beam and against the formula of SEMM."""

import pickle

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import statespace_ds as ds
from benchmarks import beam_parts as beams
from benchmarks.beam_parts import FREQ
from benchmarks.frames import honesty, typical
from benchmarks.tested_rigs import recorded
from statespace_ds.examples.space_frame import space_frame

SENSORS, JOINT = ["22Z+", "23Z-", "25Z+", "27Z+", "28Z+"], ["1Z+", "1RY+"]
MODEL = beams.free_beam()
TRUE = beams.free_beam(0.01 * np.random.default_rng(0).uniform(0.93, 1.01, 8))


def semm(test):
    """Its formula, line by line, at the joint."""
    Y = MODEL.frf(MODEL.dofs)
    own = Y.select(test.outputs, test.inputs).data
    change = np.linalg.pinv(own) @ (own - test.to("acceleration").data) @ np.linalg.pinv(own)
    joint = Y.select(JOINT, JOINT)
    change = Y.select(JOINT, test.inputs).data @ change @ Y.select(test.outputs, JOINT).data
    return attrs.evolve(joint, data=joint.data - change)


@pytest.fixture(scope="module", params=[5, 2])
def rig(request):
    exact = TRUE.frf(TRUE.dofs).select(SENSORS, SENSORS)
    lines = recorded(exact, np.random.default_rng(1)).select(SENSORS, SENSORS[-request.param :])
    test = ds.Substructure.from_test("test", lines)
    return lines, test, MODEL.part("model").expand(test)


def test_the_hybrid_has_the_models_dofs_and_the_tests_frfs(rig):
    lines, test, hybrid = rig
    assert hybrid.outputs == hybrid.inputs == tuple(MODEL.dofs)
    found = hybrid.frf(FREQ).select(lines.outputs, lines.inputs)
    assert_allclose(found.data, test.model.frf(FREQ).data, rtol=1e-7)
    assert "'model' with the dynamics of 'test' at 22Z+, 23Z+" in repr(hybrid)


def test_the_joint_is_better_than_by_semm_of_the_raw_lines(rig):
    lines, _, hybrid = rig
    truth = TRUE.frf(JOINT)
    assert np.all(typical(hybrid.frf(FREQ), truth) < typical(semm(lines), truth))
    assert honesty(hybrid, truth)[0] > 80


@pytest.mark.filterwarnings(r"ignore:The assembly is expected to be off by up to \S+ % from 3")
def test_the_part_is_passive_and_couples_at_the_untested_joint(rig):
    part, other = rig[2].to_part("hybrid"), beams.cantilever()
    assert part.model.is_passive
    assert np.sum(part.model.poles == 0) == 4
    truth = (TRUE + other).frf(["12Z+", "28Z+"])
    found, alone = (x.couple(other.part("other")).to_ss() for x in (part, MODEL.part("model")))
    assert found.is_stable
    assert typical(found.frf(FREQ), truth)[0] < typical(alone.frf(FREQ), truth)[0] / 2


@pytest.mark.slow
def test_a_frame_in_space_whose_test_misses_some_rigid_body_modes():
    corners = np.random.default_rng(0).uniform(0, 0.4, (5, 3))
    rods = [(0, 1), (0, 2), (1, 3), (2, 3), (3, 4), (1, 4)]

    def part(name, diameter):
        M, K, nodes = space_frame(corners, rods, diameter)
        axes = ["X", "Y", "Z", "RX", "RY", "RZ"]
        dofs = [f"{at + 1}{axis}+" for at in range(len(nodes)) for axis in axes]
        return ds.Substructure(name, ds.FEModel(M, K, dofs=dofs).to_ss(dofs[:30], (10, 800), 0.01))

    true, sensors = part("true", 0.021).model, [f"{x}{y}+" for x in (3, 4, 5) for y in "XYZ"]
    lines = true.frf(np.arange(10.0, 801), "acceleration").select(sensors, sensors[-3:])
    hybrid = part("model", 0.02).expand(ds.Substructure.from_test("test", lines))
    assert typical(hybrid.frf(FREQ), true.frf(FREQ).select(*[true.outputs[:6]] * 2))[0] < 10
    assert np.sum(hybrid.to_part("hybrid").model.poles == 0) == 12


def test_a_hybrid_saves_and_pickles(rig, tmp_path):
    ds.save(tmp_path / "hybrid.npz", rig[2])
    for copy in ds.load(tmp_path / "hybrid.npz"), pickle.loads(pickle.dumps(rig[2])):
        assert_allclose(copy.frf([90]).data, rig[2].frf([90]).data, rtol=1e-6)


@pytest.mark.parametrize("impacts", [SENSORS, SENSORS[-2:], ["24Z+", "26Z+", "28Z+"]])
def test_frf_data_is_mixed_in_by_the_formula(impacts):
    lines = TRUE.frf(TRUE.dofs).select(SENSORS, impacts)
    found = MODEL.part("model").expand(lines).frf(quantity="acceleration").select(JOINT, JOINT)
    assert typical(found, semm(lines))[1] < 1e-3


@pytest.mark.slow
def test_an_exact_model_with_more_sensors_than_impacts():
    test = TRUE.part("test", SENSORS, band=(10, 800)).model.select(SENSORS, SENSORS[-2:])
    found, truth = MODEL.part("model").expand(ds.Substructure("test", test)), TRUE.frf(JOINT)
    assert np.all(typical(found.to_ss().frf(FREQ), truth) < typical(semm(test.frf(FREQ)), truth))


@pytest.mark.slow
def test_an_exact_test_model_is_mixed_in_and_made_passive():
    test = TRUE.part("test", SENSORS, band=(10, 800))
    hybrid = MODEL.part("model", SENSORS + JOINT).expand(test)
    expected = semm(test.model.frf(FREQ))
    assert typical(hybrid.to_ss().frf(FREQ), expected)[1] < 0.1
    part = hybrid.to_part("hybrid")
    assert part.model.is_passive
    truth = TRUE.frf(JOINT)
    assert typical(part.model.frf(FREQ), truth)[0] < 1.5 * typical(expected, truth)[0]


def test_a_model_in_other_units_is_named(rig):
    heavy = beams.Matrices(MODEL.dofs, *(1000 * matrix for matrix in MODEL[1:]))
    with pytest.warns(ds.ModelWarning, match="far off at the untested DOFs"):
        heavy.part("model").expand(rig[1])


def test_other_labels_and_other_bands_are_refused():
    lines = TRUE.frf(["22Z+"])
    with pytest.raises(ds.CouplingError, match="sensor and an impact among the model's DOFs"):
        MODEL.part("model", JOINT).expand(lines)
    with pytest.raises(ds.CouplingError, match="bands do not overlap"):
        MODEL.part("model", band=(900, 2000)).expand(lines)
