"""The one fit on rigs of several kinds, against the structures that were tested."""

import attrs
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import statespace_ds as ds
from benchmarks import frames
from benchmarks import tested_rigs as rigs
from statespace_ds.core.estimation import fitted_test
from statespace_ds.numerics.identification.fitting import rough_modes

from ..parts.test_from_test import (
    FREQ,
    assert_physical,
    chain,
    from_test,
    n_in_band,
    n_rigid,
    noisy,
    solved,
)
from .rigs import beam, frame, lagging, with_warnings

LINES = np.arange(20.0, 700, 2)
RING = [(0, 1), (1, 2), (2, 3), (3, 0)]
NODES = {1: 1, 2: 2, 3: 3, 8: 0}
FLAT = [[0, 0, 0], [0.4, 0.05, 0], [0.45, 0.35, 0], [-0.05, 0.3, 0]]
SPATIAL = [[0.1, 0.1, -0.4], [0.4, 0.05, 0], [0.45, 0.35, 0], [-0.05, 0.3, 0]]


@pytest.fixture(scope="module")
def frames_at_three_nodes():
    """A flat, free frame and a spatial one on a foot, with triaxial sensors that are turned."""
    rng = np.random.default_rng(0)
    flat = frame(FLAT, RING, NODES, LINES)
    spatial = frame(SPATIAL, RING, {1: 1, 2: 2, 3: 3, 9: 0}, LINES, grounded=True)
    parts = [
        from_test(name, rigs.recorded(x, rng))
        for name, x in zip("ab", (flat, spatial), strict=True)
    ]
    return parts, (flat, spatial)


@pytest.mark.slow
def test_frames_with_turned_sensors_couple_to_the_truth(frames_at_three_nodes):
    (a, b), exact = frames_at_three_nodes
    truth, model = rigs.joined(*exact), a.couple(b).to_ss()
    assert (n_rigid(a), n_rigid(b), model.is_stable) == (6, 0, True)
    assert np.all(rigs.line_errors(model.frf(LINES), truth) < [0.8, 8])
    covered, ratio = frames.honesty(a.couple(b), truth)
    assert covered >= 90 and ratio <= 3
    assert_physical(a.model)


@pytest.mark.slow
def test_a_free_body_has_one_mass_whatever_the_gains_of_each_direction():
    exact = frame(FLAT, RING, NODES, LINES)
    gains = np.c_[[1.007 if "Z" in label else 0.9965 for label in exact.outputs]]
    gains *= 1 + 0.01 * np.c_[np.repeat([1, -1, -1, 1], 3)]
    part = from_test("a", noisy(attrs.evolve(exact, data=gains * exact.data)))
    translations, at_rest = np.tile(np.eye(3), (4, 1)), np.array([0.01])
    found, true = (
        np.diag(translations.T @ np.linalg.pinv(frf.data[0].real, 1e-5) @ translations)
        for frf in (part.model.frf(at_rest, "acceleration"), frame(FLAT, RING, NODES, at_rest))
    )
    assert_allclose(found, true, rtol=2e-3)


@pytest.mark.slow
def test_two_free_parts_say_that_their_slow_modes_are_false(frames_at_three_nodes):
    (a, _), (flat, _) = frames_at_three_nodes
    other = rigs.recorded(flat, np.random.default_rng(1)).rename(
        {f"8{x}+": f"7{x}+" for x in "XYZ"}
    )
    with pytest.warns(ds.ModelWarning, match=r"All the parts are free.*false"):
        a.couple(from_test("c", other)).to_ss()


@pytest.mark.slow
def test_a_plate_with_overlapping_modes():
    rng, freq, dofs = (
        np.random.default_rng(0),
        np.arange(10.0, 330),
        [f"{x}Z+" for x in range(1, 6)],
    )
    exact = rigs.plate(freq, (1.13, 0.87), 4e-3, rng.uniform(0.1, 0.9, (5, 2)), dofs)
    part = from_test("a", noisy(exact))
    assert np.all(rigs.line_errors(part.model.frf(freq), exact) < [0.3, 1])


@pytest.mark.slow
def test_a_test_of_very_many_sensors():
    rng, freq = np.random.default_rng(0), np.arange(10.0, 400, 2)
    dofs = [f"{node}Z+" for node in range(1, 161)]
    exact = rigs.plate(freq, (1.13, 0.87), 8e-3, rng.uniform(0.05, 0.95, (160, 2)), dofs, 0.01)
    exact = exact.select([*dofs[2:], "2Z-", "1Z+"], dofs[:2])
    part = from_test("a", noisy(exact))
    assert (part.outputs, part.model.is_passive) == (exact.outputs, True)
    assert part.model.frf(freq).error(exact) < 0.01
    assert frames.honesty(part.couple(mass_at("1Z+", 1e-6)), exact.crop(100, 130))[0] >= 90


def mass_at(dof, mass):
    return ds.Substructure("mass", ds.StateSpaceModel.point_mass(mass, dof))


@pytest.mark.parametrize("free", [False, True])
def test_exact_data_comes_back_exactly(free):
    M, K = chain(3, free=free)
    exact = solved(M, 2e-5 * K, K, [0, 2])
    part = from_test("a", exact)
    assert part.model.n_states == 6
    assert part.model.frf(FREQ).error(exact) < 1e-6


@pytest.mark.parametrize("damping", [1e-7, 1e-3])
def test_very_light_and_very_heavy_damping(damping):
    M, K = chain(4)
    exact = solved(M, damping * K, K, [1, 3])
    assert frames.typical(from_test("a", noisy(exact)).model.frf(FREQ), exact)[0] < 0.2


def test_a_local_mode_that_the_search_has_missed_is_found(monkeypatch):
    def all_but_one(measurement, advance):
        poles, error = rough_modes(measurement, advance)
        return poles[np.abs(np.abs(poles) - 0.7) > 0.02], error

    monkeypatch.setattr(fitted_test, "rough_modes", all_but_one)
    shapes = scipy.linalg.block_diag(np.random.default_rng(0).normal(size=(5, 4)), 1)
    hertz, dofs = FREQ[-1] * np.array([0.15, 0.3, 0.5, 0.85, 0.7]), [f"{x}Z+" for x in range(1, 7)]
    exact = rigs.modal_sum(FREQ, hertz, 0.01, shapes, dofs)
    part = from_test("a", rigs.recorded(exact, np.random.default_rng(1)))
    assert np.allclose(part.modes().frequencies, np.sort(hertz), rtol=1e-3)


def test_a_local_damper():
    M, K = chain(4)
    exact = solved(M, 1e-5 * K + 400 * np.outer([0, 1, -1, 0], [0, 1, -1, 0]), K, [0, 1, 3])
    part = from_test("a", noisy(exact))
    assert "no lag" in part.account
    assert part.model.frf(FREQ).error(exact) < 0.003


@pytest.mark.parametrize("flaw", ["hum", "one FRF", "double hit"])
@pytest.mark.slow
def test_bad_values_do_not_spoil_the_rest(flaw):
    M, K = chain(6)
    exact = solved(M, 2e-5 * K, K, range(6))
    data = noisy(exact).data.copy()
    if flaw == "hum":
        data[40::50] += np.c_[np.exp(2j * np.arange(6))]
    elif flaw == "one FRF":
        data[:, 1, 3] *= -1
    else:
        data[:, :, 2] *= 1 + 0.3 * np.exp(-0.04j * np.pi * FREQ)[:, None]
    part, _ = with_warnings(attrs.evolve(exact, data=data))
    assert (part.model.is_passive, n_in_band(part.model)) == (True, 6)
    assert frames.typical(part.model.frf(FREQ), exact)[0] < 1.5


@pytest.mark.parametrize(("n_masses", "lag"), [(1, 3e-4), (1, 5e-6), (4, -4e-5), (4, 3e-4)])
def test_a_lag_is_found_and_taken_out(n_masses, lag):
    M, K = chain(n_masses, free=True)
    exact = solved(M, 2e-5 * K, K, sorted({0, n_masses - 1}))
    part, text = with_warnings(noisy(lagging(exact, lag)))
    assert float(part.account.split("lag ")[1].split()[0]) == pytest.approx(1e6 * lag, abs=1)
    assert ("a lag of the responses" in text) == (lag > 1e-4)
    assert frames.typical(part.model.frf(FREQ), exact)[1] < 0.5


@pytest.mark.parametrize("support", ["free", "clamped"])
def test_beams_with_rotations(support):
    exact = beam(support, ["13Z+", "13RY+", "7Z+"], np.arange(10.0, 500))
    part = from_test("a", noisy(exact))
    assert n_rigid(part) == 2 * (support == "free")
    assert frames.typical(part.model.frf(exact.freq), exact)[1] < 0.5


@pytest.mark.slow
def test_two_points_of_a_free_part_move_as_one_body():
    """Calibration alone cannot tell how the points lie to each other."""
    rig = ds.examples.mount_rig(noise=0.02)
    points = rig.point_1, rig.point_2
    part = from_test("a", rig.assembly_a.crop(20, 200), *points)
    motions = part.model.frf([0.01], "acceleration").data[0].real
    arm = points[1].position - points[0].position
    carried = motions[:3] + np.cross(motions[3:6].T, arm).T
    assert np.linalg.norm(motions[6:9] - carried) < 5e-4 * np.linalg.norm(carried)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:All the parts are free")
def test_the_reference_ladders(data_dir):
    a, b, truth = rigs.ladders(0, data_dir)
    assembly = from_test("a", a).couple(from_test("b", b))
    assert np.all(rigs.line_errors(assembly.to_ss().frf(truth.freq), truth) < [0.8, 8])
    covered, ratio = frames.honesty(assembly, truth)
    assert covered >= 90 and ratio <= 3


@pytest.mark.slow
def test_the_measured_beam_keeps_its_peaks(data_dir):
    frf = ds.read_frf(data_dir / "measured" / "testlab_beam" / "hammer.npz").crop(5, 140)
    part, text = with_warnings(frf)
    for peak in (17.1, 69.1, 118):
        assert np.abs(part.model.frequencies - peak).min() < 1.2
    assert part.model.is_passive
    assert "Calibration" not in text
