"""The transmission simulator, against beams and chains whose matrices are added directly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import statespace_ds as ds
from benchmarks import beam_parts as beams
from benchmarks.beam_parts import SENSORS, Matrices
from benchmarks.decoupling import through_fixture
from benchmarks.tested_rigs import line_errors

from .test_to_part import FREQ, A, C, chain

ENDS = ["12Z+", "28Z+"]
FIRST, SECOND, FIXTURE = beams.cantilever(), beams.free_beam(), beams.fixture()


def assert_exact(assembly, direct, dofs, freq=beams.FREQ):
    truth = direct.frf(dofs, freq)
    for frf in assembly.frf(freq), assembly.to_ss().frf(freq):
        assert line_errors(frf, truth)[1] < 0.01


def on_rigid_bar(part, dof, name):
    """The part with a rigid bar at node 1, as its sensors see it, and the bar alone."""
    bar = Matrices(["1Z+", "1RY+"], np.diag([0.4, 5e-4]), np.zeros((2, 2)), np.zeros((2, 2)))
    rows = np.column_stack([np.ones(5), np.linspace(0.05, -0.05, 5)])
    models = []
    for whole, more in ((part + bar, [dof]), (bar, [])):
        own = whole.part(name, bar.dofs + more)
        model, T = own.model, np.eye(5 + len(more), 2 + len(more), -3)
        T[:5, :2], labels = rows, SENSORS + more
        models.append(
            ds.StateSpaceModel(model.A, model.B @ T.T, T @ model.C, outputs=labels, inputs=labels)
        )
    return ds.Substructure(name, models[0]), ds.Substructure("bar", models[1])


def test_a_rigid_fixture_gives_the_rotation_that_no_sensor_measures(tmp_path):
    (a, bar), (b, _) = on_rigid_bar(FIRST, "12Z+", "a"), on_rigid_bar(SECOND, "28Z+", "b")
    joined = a.decouple(bar, keep=SENSORS).couple(b.decouple(bar, keep=SENSORS))
    assert set(joined.outputs) == {*SENSORS, *ENDS}
    assert "at mode 1, mode 2" in repr(joined)
    assert_exact(joined, FIRST + SECOND, [*ENDS, "1Z+"])
    ds.save(tmp_path / "joined.npz", joined)
    assert_allclose(ds.load(tmp_path / "joined.npz").frf([50]).data, joined.frf([50]).data)


def test_a_flexible_fixture_is_exact_through_the_joint_of_its_model():
    fixture, sensors = beams.beam([51, 52, 1, 53, 54], 0.3, 0.006), ["51Z+", "53Z+", "54Z+"]
    model = fixture.part("fixture", [*sensors, "1Z+", "1RY+"])
    a, b = (
        (part + fixture).part(dof, [*sensors, dof]).decouple(model, keep="1", internal=sensors)
        for part, dof in zip((FIRST, SECOND), ENDS, strict=True)
    )
    assert a.outputs == ("12Z+", "1Z+", "1RY+")
    assert_exact(a.couple(b), FIRST + SECOND, [*ENDS, "1RY+"])


def test_dofs_that_only_the_fixture_held_stay_until_a_part_holds_them():
    fixture = chain([3, 7, 8], [0.3, 0.2, 0.4], [0, 4e5, 3e5])
    model, with_c = fixture.part("fixture"), (C + fixture).part("c")
    a = (A + fixture).part("a").decouple(model, keep=fixture.dofs)
    assert_exact(a.couple(with_c), A + fixture + C, ["1Z+", "5Z+", "8Z+"], FREQ)
    bare = a.couple(with_c.decouple(model, keep=fixture.dofs))
    with pytest.warns(ds.ModelWarning, match=r"Nothing holds '7Z\+', '8Z\+'"):
        assert_exact(bare, A + C, ["1Z+", "3Z+", "5Z+"], FREQ)


def test_the_fixtures_modes_withstand_noise():
    at_sensors, in_modes = through_fixture(0, ds.Substructure)
    assert np.all(in_modes < at_sensors / 1.5)


@pytest.mark.parametrize(
    ("keep", "message"), [("12Z+", "removed part does not have"), ("99Z+", "99Z")]
)
def test_only_the_fixtures_dofs_can_be_kept(keep, message):
    whole = (FIRST + FIXTURE).part("a", [*SENSORS, "12Z+"])
    with pytest.raises((ds.CouplingError, ds.LabelError), match=message):
        whole.decouple(FIXTURE.part("fixture", SENSORS), keep=keep)
