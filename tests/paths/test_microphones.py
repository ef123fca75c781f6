"""Tested parts with microphones, against direct solves of the structure and its air."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import statespace_ds as ds
from benchmarks import path_rigs as rigs
from benchmarks.path_rigs import EAR, Cabin
from benchmarks.tested_rigs import line_errors, recorded

from ..io_.saved_objects import assert_same, format_3_examples

from_test = ds.Substructure.from_test
FREQ, JOINT = np.arange(10.0, 400), ["1Z+", "1RY+"]
DOFS = [*JOINT, "54Z+"]
FREE, CLAMPED = rigs.beam(0.6, 30), rigs.beam(0.7, 50, clamped=True)
CABINS = {
    "cavity": Cabin.of(["54Z+", "56Z+"], [90, 210, 222, 450], delay=2e-3),
    "far away": Cabin.of(["54Z+", "56Z+"], [], delay=15e-3),
    "feed-through": Cabin.of(["1Z+"], [], delay=0.0),
}


def body(cabin="cavity"):
    return attrs.evolve(CLAMPED, cabin=CABINS[cabin])


def hammered(structure, inputs=DOFS):
    """With the microphone first, so that no step may count on its being last."""
    frf = rigs.tested(structure, FREQ, [*DOFS, EAR], inputs, np.random.default_rng(0))
    return frf.select([EAR, *DOFS])


@pytest.fixture(scope="module")
def test():
    return hammered(body())


@pytest.fixture(scope="module")
def part(test):
    return from_test("body", test)


@pytest.mark.slow
@pytest.mark.parametrize("cabin", CABINS)
def test_the_assembly_is_heard_better_than_the_test_was(part, cabin):
    part = part if cabin == "cavity" else from_test("body", hammered(body(cabin)))
    model = FREE.part("motor", JOINT).couple(part).to_ss()
    assert part.model.is_passive and model.is_stable
    truth = FREE.joined(body(cabin), JOINT).frf(FREQ, [EAR], JOINT)
    assert np.all(line_errors(model.frf(FREQ), truth) < [0.7, 3])
    assert ("0 poles of its own" in part.account) == (cabin == "feed-through")


@pytest.mark.slow
def test_it_takes_no_part_in_the_fit_or_the_calibration(test, part):
    assert part.outputs == test.outputs
    alone = from_test("body", test.select(DOFS))
    assert_allclose(part.model.frf(FREQ).select(DOFS).data, alone.model.frf(FREQ).data, rtol=1e-9)
    found = ds.calibrate(test, lag=0)
    assert_array_equal(found.frf.select(EAR).data, test.select(EAR).data)
    assert_array_equal(found.frf.select(DOFS).data, ds.calibrate(test.select(DOFS), lag=0).frf.data)
    modes = [FREE.part("motor", JOINT).couple(x).modes().frequencies for x in (part, alone)]
    assert_allclose(*modes, rtol=1e-6)


def test_its_uncertainty_is_of_the_size_of_its_error(part, tmp_path):
    ds.save(tmp_path / "part.npz", part)
    assembly = FREE.part("motor", JOINT).couple(ds.load(tmp_path / "part.npz"))
    frf = assembly.frf(FREQ, uncertainty=True).select(EAR, JOINT)
    errors = frf.data - FREE.joined(body(), JOINT).frf(FREQ, [EAR], JOINT).data
    assert 1 / 3 < np.median(np.abs(errors) / np.sqrt(frf.variance)) < 2
    saved = format_3_examples()["part_with_microphone"]
    ds.save(tmp_path / "part.npz", saved)
    assert_same(ds.load(tmp_path / "part.npz"), saved)


@pytest.mark.slow
def test_identify_and_the_repair_of_passivity_keep_the_cavity(test):
    model = ds.ModalModel.identify(test).to_ss().enforce_newton()
    for each in (model, model.enforce_passivity(frf=test)):
        assert np.all(line_errors(each.frf(FREQ), body().frf(FREQ, [EAR], DOFS)) < [0.5, 2])


@pytest.mark.slow
@pytest.mark.parametrize("outputs", [DOFS, ["56Z+", "57Z+"]], ids=["passive", "not collocated"])
def test_two_microphones_under_an_exponential_window(outputs):
    s, ears = 2j * np.pi * FREQ + 8, [EAR, "pressure(far)"]
    rows = [
        body().accelerance(s, [*outputs, EAR], DOFS),
        body("far away").accelerance(s, [EAR], DOFS),
    ]
    data = np.concatenate(rows, axis=1)
    errors = np.random.default_rng(0).standard_normal((*data.shape, 2)) @ [0.007, 0.007j]
    labels = {"outputs": [*outputs, *ears], "inputs": DOFS, "coherence": np.full(data.shape, 0.99)}
    part = from_test(
        "body", ds.FRF(FREQ, data * (1 + errors), quantity="inertance", decay=8, **labels)
    )
    for ear, cabin in zip(ears, ("cavity", "far away"), strict=True):
        truth = body(cabin).frf(FREQ, [EAR], DOFS).rename({EAR: ear})
        assert line_errors(part.model.frf(FREQ), truth)[0] < 0.7


def test_a_force_that_was_never_applied_is_not_passed_off_as_known():
    with pytest.warns(ds.ModelWarning, match=r"not measured for a force at '54Z\+'"):
        part = from_test("body", hammered(body(), JOINT), complete=True)
    assert part.inputs == tuple(DOFS)
    assert line_errors(part.model.frf(FREQ), body().frf(FREQ, [EAR], JOINT))[0] < 0.5


def test_a_dead_microphone_and_microphones_alone_are_refused(test):
    with pytest.raises(ds.InputError, match="None of the outputs"):
        from_test("body", test.select(EAR))
    with pytest.raises(ds.InputError, match=r"'pressure\(ear\)' hold only zeros"):
        from_test("body", attrs.evolve(test, data=test.data * np.c_[[0, 1, 1, 1]]))


def test_a_microphone_that_hears_the_future_is_doubted(test):
    data = test.data.copy()
    data[:, 0] *= np.exp(2j * np.pi * FREQ * 0.05)[:, None]
    with pytest.warns(ds.ModelWarning, match=r"output 'pressure\(ear\)' is off"):
        from_test("body", attrs.evolve(test, data=data).crop(10, 150))


@pytest.mark.slow
def test_its_inputs_go_through_the_calibrated_impacts():
    # The microphone hears three of the frame's sensors, so it has their misplaced impacts and lag.
    rig = ds.examples.frame_rig(top=300)
    clean = ds.examples.frame_rig(top=300, noise=0).b
    cabin = Cabin.of(["9X+", "9Y+", "9Z+"], [110, 190], delay=1e-3)

    def ear(frf):
        gains = cabin.per_acceleration(2j * np.pi * frf.freq)[:, None]
        data = gains @ frf.select(cabin.dofs).data
        return ds.FRF(frf.freq, data, quantity="acceleration", outputs=EAR, inputs=frf.inputs)

    heard = recorded(ear(clean), np.random.default_rng(0), gain=0)
    data = np.concatenate([rig.b.data, heard.data], axis=1)
    test = attrs.evolve(rig.b, data=data, outputs=[*rig.b.outputs, EAR])
    truth = ear(rig.exact_b).select(inputs=rig.points[0].labels)
    fitted = line_errors(from_test("b", test, *rig.points).model.frf(truth.freq), truth)
    assert fitted[0] < line_errors(test.transform(*rig.points), truth)[0] / 2
