"""Faults that measurements showed: each on a simulated test, and on the measurement itself."""

import attrs
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import statespace_ds as ds
from benchmarks import identification_accuracy as reference

from . import flawed
from .structures import LINES, assert_same_modes, in_band, measured, structure
from .test_flaws import FROM_ZERO, identified, number


def excerpt(data_dir, name):
    return ds.read_frf(data_dir / "measured" / "excerpts" / f"{name}.npz")


def strong_hits_apart(size):
    """A test whose last four hits are far stronger, and find the modes half a bandwidth lower."""
    true = structure((60, 130, 220), 0.003, size)
    strong = np.arange(size[1]) >= size[1] - 4
    true = attrs.evolve(true, participations=true.participations * np.where(strong, 30, 1))
    return flawed.noisy(flawed.drifting(true, FROM_ZERO[40:], -0.003 * strong)), true


@pytest.mark.parametrize("size", [(1, 16), (3, 24)])
def test_a_drifting_mode_keeps_the_highest_peaks(size):
    frf, true = strong_hits_apart(size)
    model, text = identified(frf)
    assert "drift from FRF to FRF" in text
    assert_same_modes(in_band(model), attrs.evolve(true, poles=0.997 * true.poles), 2e-4)
    assert model.fit_report(frf).error < 0.1


def test_a_given_order_and_weights_are_minimised_on_a_large_matrix():
    true = structure((40, 60, 95, 130, 170, 220, 260), size=(3, 30))
    # Three modes are large, but show only at two hits. The others rule all the rest.
    local = np.isin(np.arange(7), [1, 3, 5])[:, None]
    scale = np.where(local, np.where(np.arange(30) < 2, 30, 0), 1)
    true = attrs.evolve(true, participations=true.participations * scale)
    frf = measured(true)
    best = ds.ModalModel.from_poles(frf, true.poles[1::2], weighting="uniform")
    model, _ = identified(frf, n_modes=3, weighting="uniform")
    assert model.fit_report(frf).error <= best.fit_report(frf).error


def test_a_peak_that_drifts_and_is_slightly_deformed_is_one_mode():
    dt, time = 1 / 1024, np.arange(2**15)[:, None] / 1024
    sizes, shifts = np.array([1, 1.6, 0.1, 1.5, -1]), np.array([9, 10, 3, -1, -9]) * 1e-3
    # The harder the hit, the lower the frequency at first.
    phase = 2 * np.pi * ((300 + shifts) * time - 0.02 * sizes**2 * (1 - np.exp(-0.5 * time)))
    data = dt * np.fft.rfft(sizes * np.exp(-0.3 * time) * np.sin(phase) / 1885, axis=0)
    frf = ds.FRF(np.fft.rfftfreq(len(time), dt), data[:, None], quantity="displacement")
    frf = frf.crop(200, 400)
    ripple = 1 + 0.01 * np.sin(frf.freq**2 / 900)[:, None, None]
    model, _ = identified(flawed.noisy(flawed.with_data(frf, frf.data * ripple), 0.01))
    assert_allclose(in_band(model).frequencies, [300], rtol=1e-4)


def test_modes_half_a_percent_apart_stay_two_beside_a_misfit():
    true = structure((130, 130.65, 220), 0.004, (1, 5))
    frf = true.frf(FROM_ZERO[40:], "acceleration")
    ripple = 1 + 0.02 * np.sin(frf.freq**2 / 900)[:, None, None]
    model, _ = identified(flawed.noisy(flawed.with_data(frf, frf.data * ripple)))
    assert_allclose(in_band(model).frequencies, true.frequencies, rtol=3e-4)


def test_the_lines_that_drift_rules_are_left_out():
    true = structure(size=(2, 1))
    frf = flawed.noisy(flawed.with_sensor_drift(true.frf(FROM_ZERO, "acceleration"), 10))
    model, _ = identified(frf)
    assert 5 < model.band[0] < 30
    changed = np.where(FROM_ZERO < 3, 1.5, 1)[:, None, None] * frf.data
    assert_allclose(identified(flawed.with_data(frf, changed))[0].poles, model.poles, rtol=1e-9)


def test_drift_that_is_level_at_first_is_no_mass():
    true = structure((800, 1100, 2000), 0.03, (2, 1))
    frf = true.frf(np.arange(1.0, 2500), "acceleration")
    s = 1j * frf.freq[:, None, None]
    # An offset that dies away, seen through the sensor's high-pass filter.
    offset = 0.2 * s / (s + 0.5) / (1 + s / 25)
    model, text = identified(flawed.noisy(flawed.with_data(frf, frf.data + offset)))
    assert "sensor drift" in text
    assert_allclose(model.frf([0.01]).data, true.frf([0.01]).data, rtol=0.25)


@pytest.mark.filterwarnings("ignore::statespace_ds.ModelWarning")
def test_a_part_that_is_not_passive_takes_no_mass_from_drift():
    true = structure((800, 1100, 2000), 0.03, (2, 1))
    true = attrs.evolve(true, inputs=["9Z+"])
    frf = true.frf(np.arange(1.0, 2500), "acceleration")
    s = 1j * frf.freq[:, None, None]
    frf = flawed.noisy(flawed.with_data(frf, frf.data + 0.2 * s / (s + 0.5) / (1 + s / 25)))
    model = ds.Substructure.from_test("tool", frf).model
    assert_allclose(model.frf([0.01]).data, true.frf([0.01]).data, rtol=0.25)


def test_a_response_before_the_force_is_named_with_its_time():
    frf = measured(structure(size=(5, 1)))
    data = frf.data.copy()
    data[:, 2] += 10 * np.exp(2j * np.pi * LINES * 3e-3)[:, None]
    _, text = identified(flawed.with_data(frf, data))
    assert "poor at '3Z+ / 1Z+':" in text
    assert number(r"peaks (\S+) microseconds before", text) == pytest.approx(3000, rel=0.05)


@pytest.mark.slow
def test_the_measured_aircraft(data_dir):
    frf = excerpt(data_dir, "plane")
    model, text = identified(frf)
    assert model.fit_report(frf).error < 0.2
    assert 11 <= in_band(model).n_modes <= 20
    assert "drift from FRF to FRF" in text
    assert identified(frf, n_modes=13, weighting="uniform")[0].fit_report(frf).error < 0.112


def test_the_measured_steel_beam_has_one_mode(data_dir):
    model, _ = identified(excerpt(data_dir, "steel_beam"))
    assert_allclose(in_band(model).frequencies, [306.85], rtol=1e-4)


@pytest.mark.slow
def test_the_measured_tool_is_stiff(data_dir):
    model, text = identified(excerpt(data_dir, "tap"))
    assert "start band= at" in text
    assert np.abs(model.frf([0.01], "displacement").data).max() < 2e-6


@pytest.mark.filterwarnings("ignore:dt is")
def test_the_replay_of_a_recorded_hit_starts_as_measured(data_dir):
    record = scipy.io.loadmat(reference.find(data_dir, "case1.mat"), squeeze_me=True)
    system = identified(reference.hammer(data_dir))[0].to_ss().enforce_newton().to("acceleration")
    replay = system.simulate(record["Time_chan_1"][:, None], 1 / record["Time_Sample_Rate"]).y
    assert np.abs(replay[:4]).max() < 1.5 * np.abs(record["Time_chan_2"][:4]).max()
