"""A correction, or a free body, appears only where the data calls for it. Otherwise we say so."""

import attrs
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import statespace_ds as ds
from benchmarks import frames

from ..parts.test_from_test import FREQ, chain, from_test, n_rigid, noisy, solved
from .rigs import beam, lagging, with_warnings


@pytest.mark.parametrize(
    ("damper", "noise", "lag"), [(0, 0.03, 0), (0, 0.003, 0), (40, 0.03, 1e-3)]
)
def test_friction_is_no_lag_and_no_soft_spring(damper, noise, lag):
    exact = solved(np.eye(1) * 0.6, damper, 900 * (1 + 0.12j), [0], np.linspace(1, 10, 361))
    part = from_test("cart", noisy(lagging(exact, lag), noise))
    assert "no lag" in part.account
    assert "sign" not in part.account
    assert 900 * part.model.frf([1e-3]).data.real.item() == pytest.approx(1, abs=0.5)


def test_a_clamped_part_above_its_first_mode_is_not_set_free():
    exact = beam("clamped", ["13Z+", "7Z+"], np.arange(50.0, 900))
    with pytest.warns(ds.ModelWarning, match="1 slow mode.*free=True.*free=False"):
        part = from_test("a", noisy(exact))
    assert part.model.is_stable
    at_rest = beam("clamped", ["13Z+", "7Z+"], np.array([0.01]))
    assert part.model.frf([0.01]).error(at_rest) < 0.3
    assert from_test("a", noisy(exact), free=False).model.is_stable


def test_a_hinged_part_is_freed_on_request():
    exact = beam("hinged", ["13Z+", "7Z+", "4Z+"], np.arange(10.0, 500))
    with pytest.warns(ds.ModelWarning, match="free=True"):
        assert n_rigid(from_test("a", noisy(exact))) == 0
    part = from_test("a", noisy(exact), free=True)
    inertia = 7850 * 4e-4 * 0.8**3 / 3
    assert n_rigid(part) == 1
    assert_allclose(part.model.frf([0.01], "acceleration").data[0, 0, 0], 0.64 / inertia, rtol=0.01)


def test_a_free_part_above_its_first_mode_keeps_that_mode():
    part = from_test("a", noisy(beam("free", ["13Z+", "7Z+", "2Z+"], np.arange(120.0, 900))))
    first = 4.730041**2 / (2 * np.pi * 0.64) * np.sqrt(210e9 * 1e-4 / 12 / 7850)
    assert n_rigid(part) == 2
    assert part.model.frequencies[part.model.frequencies > 0].min() == pytest.approx(first, 0.02)


def test_a_suspension_near_the_band_gets_a_warning():
    M, K = chain(3, free=True)
    with pytest.warns(ds.ModelWarning, match=r"taken as free.* about 2\.[6-8]\d? Hz"):
        from_test("a", noisy(solved(M, 2e-5 * K, K + (2 * np.pi * 2.7) ** 2 * M, [0, 2]), 0.003))


def test_a_suspension_is_taken_off_the_elastic_modes_too():
    M, K = chain(3, free=True)
    part = from_test(
        "a", noisy(solved(M, 2e-5 * K + M, K + (2 * np.pi * 20) ** 2 * M, [0, 2])), free=True
    )
    exact = np.sqrt(scipy.linalg.eigvalsh(K, M)[1:]) / (2 * np.pi)
    assert_allclose(np.sort(part.model.frequencies[part.model.poles.imag > 0]), exact, rtol=2e-4)


def test_a_rotor_keeps_its_signs():
    gyroscopic = np.array([[8, 90], [-90, 8]])
    exact = solved(np.eye(2), gyroscopic, 6e4 * np.eye(2), [0, 1], np.arange(5.0, 100, 0.25))
    exact = exact.rename({"1Z+": "1X+", "2Z+": "1Y+"})
    part, text = with_warnings(noisy(exact))
    assert "need not be passive" in text
    assert "calibration" not in part.account
    assert part.model.frf(exact.freq).error(exact) < 0.01
    with pytest.warns(ds.ModelWarning, match="nothing is corrected"):
        assert_allclose(ds.calibrate(noisy(exact)).frf.data, noisy(exact).data)


@pytest.mark.parametrize("n_masses", [1, 3])
def test_one_frf_without_labels_may_be_a_transfer(n_masses):
    M, K = chain(n_masses)
    data = solved(M, 2e-5 * K, K, range(n_masses)).data[:, 0, -1] * (-1 if n_masses == 1 else 1)
    exact = ds.FRF(FREQ, data, quantity="accelerance")
    part, text = with_warnings(noisy(exact))
    assert "not passive" in part.account
    assert "wrong sign" not in text
    assert part.model.frf(FREQ).error(exact) < 0.01


def test_a_peak_that_no_passive_mode_fits_is_named_with_its_stretch():
    M, K = chain(4)
    exact, s = solved(M, 2e-5 * K, K, [3]), 2j * np.pi * FREQ[:, None, None]
    wrong = 0.012 * s**2 / (s**2 + 2.4 * s + (2 * np.pi * 18) ** 2)
    part, text = with_warnings(noisy(attrs.evolve(exact, data=exact.data - wrong)))
    assert part.model.is_passive
    assert "peak(s) at 18" in text
    worst, low, high = (float(part.account.splitlines()[3].split()[at]) for at in (5, -4, -2))
    assert worst > 20 and low < 18.5 and high > 17.5
    assert "beyond the noise" in text


def test_lines_that_drift_rules_are_left_out():
    M, K = chain(2)
    freq = np.arange(0.5, 400, 0.5)
    exact = solved(M, 2e-5 * K, K, [0, 1], freq)
    drift = noisy(attrs.evolve(exact, data=np.ones(exact.data.shape)), 1).data - 1
    measured = attrs.evolve(exact, data=noisy(exact).data + 2 * drift / freq[:, None, None] ** 1.5)
    part, text = with_warnings(measured)
    assert "Sensor drift" in text
    assert part.model.band[0] > 3
    assert_allclose(part.model.frf([0.01]).data[0].real, np.linalg.inv(K), rtol=0.05)


def test_what_the_model_cannot_follow_is_in_its_uncertainty():
    M, K = chain(3)
    exact = solved(M, 2e-5 * K, K, [0, 2])
    rippling = lagging(exact, 0.03).data * 0.03 + exact.data
    truth = attrs.evolve(exact, data=rippling)
    mass = ds.Substructure("mass", ds.StateSpaceModel.point_mass(1e-6, "3Z+"))
    part = from_test("a", noisy(truth, 0.003), gain=0)
    covered, ratio = frames.honesty(part.couple(mass), truth)
    # The model takes up some of the ripple, which is then neither noise nor misfit.
    assert covered >= 80 and ratio <= 3


@pytest.mark.slow
def test_gains_of_sensors_that_are_used_again_cancel_in_a_decoupling():
    rig, freq = ds.examples.mount_rig(noise=0.02), np.array([50.0, 100])
    steel = from_test("steel", rig.steel_1, rig.point_1)
    # Nearly all of the steel cross is taken off again, by a second test of nearly that mass.
    heavy = attrs.evolve(rig.aluminium_1, data=rig.aluminium_1.data * 2700 / 7850 / 0.9)
    removed = from_test("removed", heavy, rig.point_1)
    others = attrs.evolve(
        removed.uncertainty, sensors=[f"{x}'" for x in removed.uncertainty.sensors]
    )
    same, unlike = (
        np.diagonal(steel.decouple(x).frf(freq, uncertainty=True).variance[0])[:3]
        for x in (removed, attrs.evolve(removed, uncertainty=others))
    )
    # The common gain of nine sensors is amplified ten times from each of two tests, or once.
    values = np.diagonal(steel.decouple(removed).frf(freq).data[0])[:3]
    assert np.all(same < 0.6 * unlike)
    assert np.all(np.sqrt(unlike) > 0.02 * np.abs(values))
