"""Parts from tests, against direct solves of the structures that were tested."""

import pickle
import warnings

import attrs
import numpy as np
import pytest
import scipy.signal
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import statespace_ds as ds
from benchmarks import frames

from ..io_.saved_objects import assert_same

from_test = ds.Substructure.from_test
FREQ = np.arange(10.0, 400)


def chain(n, seed=0, free=False):
    rng = np.random.default_rng(seed)
    springs, stretch = 1e6 * rng.uniform(0.5, 1.5, n), np.eye(n) - np.eye(n, k=-1)
    springs[0] *= not free
    return np.diag(rng.uniform(0.5, 1.5, n)), stretch.T * springs @ stretch


def solved(M, C, K, dofs, freq=FREQ, decay=0.0):
    s, labels = 2j * np.pi * freq[:, None, None] + decay, [f"{at + 1}Z+" for at in dofs]
    data = np.linalg.inv(M + C / s + K / s**2)[:, dofs][:, :, dofs]
    return ds.FRF(freq, data, quantity="accelerance", outputs=labels, inputs=labels, decay=decay)


def noisy(frf, noise=0.01, seed=0):
    errors = np.random.default_rng(seed).standard_normal((*frf.data.shape, 2)) @ [1, 1j]
    return attrs.evolve(frf, data=frf.data * (1 + noise * errors / np.sqrt(2)))


def n_rigid(part):
    return np.sum(part.model.poles == 0) / 2


def n_in_band(model):
    return np.sum((model.poles.imag > 0) & (model.frequencies < model.band[1]))


def assert_physical(model):
    assert model.is_passive
    assert np.linalg.eigvals(model.A).real.max() < 1e-9 * np.abs(model.poles).max()
    assert not (model.C @ model.B).any()
    assert not model.D.any()


@pytest.fixture(scope="module")
def rig():
    return ds.examples.frame_rig(top=400)


@pytest.fixture(scope="module")
def parts(rig):
    return from_test("a", rig.a, *rig.points), from_test("b", rig.b, *rig.points)


@pytest.mark.filterwarnings("ignore:The assembly is expected")
@pytest.mark.slow
def test_the_frames_couple_far_better_than_their_lines(rig, parts):
    model = parts[0].couple(parts[1]).to_ss()
    raw = frames.raw("a", rig.a, rig.points).couple(frames.raw("b", rig.b, rig.points)).frf()
    assert model.is_stable
    assert np.all(
        frames.typical(model.frf(rig.truth.freq), rig.truth) < frames.typical(raw, rig.truth) / 4
    )
    for part in parts:
        assert_physical(part.model)


@pytest.mark.slow
def test_the_free_frame_loses_its_cords(rig, parts):
    assert (n_rigid(parts[0]), n_rigid(parts[1])) == (6, 0)
    assert "without a suspension" in repr(parts[0])
    assert (
        parts[0]
        .model.frf([0.5])
        .error(rig.rigid_body.frf([0.5]).select(*[rig.exact_a.outputs] * 2))
        < 0.03
    )


@pytest.mark.slow
def test_no_mode_is_invented(rig, parts):
    # Each mode of the exact frame is a peak of the power that its driving points take in.
    power = np.trace(rig.exact_a.data.imag / np.abs(rig.exact_a.data).mean(axis=0), 0, 1, 2)
    assert n_in_band(parts[0].model) == len(scipy.signal.find_peaks(power)[0])


@pytest.mark.slow
def test_the_band_holds_the_truth_and_is_not_wide(rig, parts):
    covered, ratio = frames.honesty(parts[0].couple(parts[1]), rig.truth)
    assert covered >= 90
    assert ratio <= 3


@pytest.mark.slow
def test_known_mass_properties_are_used_or_contradicted(rig, parts):
    known = rig.rigid_body
    exact = known.frf([1.0]).select(*[rig.exact_a.outputs] * 2)
    weighed = from_test("a", rig.a, *rig.points, rigid_body=known)
    assert weighed.model.frf([1.0]).error(exact) < parts[0].model.frf([1.0]).error(exact)
    heavy = attrs.evolve(known, B=known.B / 1.3)
    with pytest.warns(ds.ModelWarning, match=r"contradicts rigid_body.* by 3\d"):
        ignored = from_test("a", rig.a, *rig.points, rigid_body=heavy)
    assert ignored.model.frf([1.0]).error(parts[0].model.frf([1.0])) < 1e-3


@pytest.mark.slow
def test_a_tested_part_saves_and_pickles_whole(parts, tmp_path):
    assembly = parts[0].couple(parts[1])
    ds.save(tmp_path / "assembly.npz", assembly)
    expected = assembly.frf([50, 200], uncertainty=True).variance
    for loaded in (ds.load(tmp_path / "assembly.npz"), pickle.loads(pickle.dumps(assembly))):
        assert_same(loaded, assembly)
        assert_array_equal(loaded.frf([50, 200], uncertainty=True).variance, expected)


@settings(max_examples=settings().max_examples // 4)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
@example(642, True, True)  # a creeping mode beside the free mass
def test_any_tested_chains_couple_stably(seed, free, has_damper):
    M, K = chain(3, seed, free)
    C = 2e-5 * K + has_damper * 100 * np.outer([0, 1, -1], [0, 1, -1])
    exact, other = solved(M, C, K, [0, 2]), solved(M[:1, :1], 30, 1e6, [0])
    part, base = from_test("a", noisy(exact, seed=seed)), from_test("b", noisy(other))
    assert_physical(part.model)
    assert np.median(frames.line_errors(part.model.frf(FREQ), exact)) < 0.005
    assert (part.model.poles == 0).any() == free
    model = part.couple(base).to_ss()
    assert np.linalg.eigvals(model.A).real.max() < 0
    assert model.check(passivity=False).obeys_newton


@pytest.mark.parametrize("free", [False, True])
def test_a_single_driving_point(free):
    M, K = chain(5, free=free)
    exact = solved(M, 1e-5 * K, K, [4])
    part = from_test("a", noisy(exact))
    assert (n_rigid(part), n_in_band(part.model)) == (free, 5 - free)
    assert part.model.frf(FREQ).error(exact) < 0.01


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.slow
def test_a_hysteretic_mount(free):
    M, K = chain(2, free=free)
    exact = solved(M, 0, K * (1 + 0.1j) / 5, [0, 1])
    part = from_test("mount", noisy(exact))
    assert_physical(part.model)
    assert (part.model.poles == 0).any() == free
    assert part.model.frf(FREQ).error(exact) < 0.02


def test_a_suspension_in_the_band_goes_if_the_part_is_said_to_be_free():
    M, K = chain(3, free=True)
    hung = noisy(solved(M, 2e-5 * K + 5 * M, K + (2 * np.pi * 14) ** 2 * M, [0, 2]))
    assert n_rigid(from_test("a", hung)) == 0
    part = from_test("a", hung, free=True)
    assert n_rigid(part) == 1
    assert_allclose(part.model.frf([0.1], "acceleration").data, 1 / M.sum(), rtol=0.01)


def test_a_part_on_soft_mounts_keeps_them_if_told():
    M, K = chain(3, free=True)
    exact = solved(M, 2e-5 * K + M, K + (2 * np.pi * 3) ** 2 * M, [0, 2])
    part = from_test("a", noisy(exact), free=False)
    assert part.model.is_stable
    assert part.model.frequencies.min() == pytest.approx(3, rel=0.1)


def test_a_window_is_taken_out():
    M, K = chain(3)
    part = from_test("a", noisy(solved(M, 1e-5 * K, K, [0, 2], decay=8.0)))
    assert part.model.frf(FREQ).error(solved(M, 1e-5 * K, K, [0, 2])) < 0.03


def test_channels_keep_their_order_sense_and_kind():
    M, K = chain(9)
    exact = solved(M, 3e-5 * K, K, range(9))
    exact = exact.select([*exact.outputs[1:8], "9Z-"], ["1Z+", "9Z+"])
    model = from_test("a", noisy(exact).to("velocity")).model
    assert (model.outputs, model.inputs) == (exact.outputs, exact.inputs)
    assert model.frf(FREQ).error(exact) < 0.01


def test_a_point_with_fewer_dofs():
    beam = ds.examples.beam(0.7, n_elements=6, clamped=True)
    tip = solved(*beam[:3], [10, 11]).data
    arms = np.array([-0.03, 0.0, 0.04])
    rows = np.column_stack([np.ones(3), -arms])
    channels = [ds.Channel(f"c{at}", [arm, 0, 0], [0, 0, 1]) for at, arm in enumerate(arms)]
    point = ds.VirtualPoint(7, [0, 0, 0], sensors=channels, impacts=channels, dofs=["Z", "RY"])
    labels = {
        "outputs": ["c0", "c1", "c2"],
        "inputs": ["c0", "c1", "c2"],
        "quantity": "accelerance",
    }
    part = from_test("a", noisy(ds.FRF(FREQ, rows @ tip @ rows.T, **labels), 0.003), point)
    assert part.outputs == ("7Z+", "7RY+")
    assert_allclose(
        np.median(np.abs(part.model.frf(FREQ, "acceleration").data / tip), 0), 1, atol=0.02
    )


@pytest.mark.filterwarnings("ignore:The peaks at")
def test_without_a_collocated_dof_the_part_is_identified():
    M, K = chain(3)
    exact = solved(M, 2e-5 * K, K, range(3)).select([0, 1], [2])
    part = from_test("a", noisy(exact))
    assert "not passive" in part.account
    assert part.model.frf(FREQ).error(exact) < 0.01


def transfer_called_driving_point():
    M, K = chain(4)
    return noisy(solved(M, 2e-5 * K, K, range(4)).select([0], [3]).rename({"4Z+": "1Z+"}))


def test_passivity_that_ruins_the_fit_is_not_taken():
    frf = transfer_called_driving_point()
    with warnings.catch_warnings(record=True, action="always") as caught:
        part = from_test("a", frf, gain=0, lag=0)
    assert any("need not be passive" in str(each.message) for each in caught)
    assert part.model.frf(FREQ).error(frf) < 0.02
    with pytest.warns(ds.ModelWarning, match="returns the model unchanged"):
        assert part.model.enforce_passivity(frf=frf) is part.model


@pytest.mark.filterwarnings("ignore:The peaks at")
def test_a_passive_fit_to_unequal_gains_invents_no_modes():
    M, K = chain(5)
    exact = solved(M, 1e-5 * K, K, [0, 2, 4])
    frf = noisy(attrs.evolve(exact, data=exact.data * np.c_[[1.03, 1, 0.97]]), 0.002)
    model = ds.ModalModel.identify(noisy(exact), reciprocal=True).to_ss().enforce_newton()
    assert n_in_band(model.enforce_passivity(frf=frf)) == 5


def test_bad_input_is_refused():
    M, K = chain(2)
    frf, mass = noisy(solved(M, 2e-5 * K, K, [1])), ds.StateSpaceModel.point_mass(1, "7Z+")
    spring = ds.StateSpaceModel.from_mck(M, 0.01, K)
    for call, kind, words in (
        (lambda: from_test(frf, frf), TypeError, "name"),
        (lambda: from_test("a", frf, bands=(1, 2)), TypeError, "no keyword 'bands'"),
        (lambda: from_test("a", frf, rigid_body=2.0), TypeError, "rigid_body"),
        (lambda: from_test("a", frf, rigid_body=spring), ds.InputError, "no free rigid body"),
        (lambda: from_test("a", frf, rigid_body=mass), ds.InputError, "'7Z\\+'"),
        (lambda: from_test("a", frf, rigid_body=mass, free=False), ds.InputError, "either"),
        (lambda: from_test("a", attrs.evolve(frf, data=frf.data.conj())), ds.InputError, "conj"),
        (lambda: attrs.evolve(from_test("a", frf), model=spring), ds.InputError, "another model"),
    ):
        with pytest.raises(kind, match=words):
            call()


@pytest.mark.filterwarnings("ignore:The assembly is expected")
@pytest.mark.slow
def test_the_reference_frames(data_dir):
    (a, points_a), (b, points_b), body, truth = frames.reference_frames(1, data_dir)
    _, plain, weighed, (covered, ratio) = frames.frames_row(a, b, points_a, points_b, body, truth)
    assert np.all(plain < [1.2, 13])
    assert np.all(weighed < [1.2, 7])
    assert covered >= 90 and ratio <= 3
