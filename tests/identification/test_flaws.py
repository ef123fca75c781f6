"""Flawed tests: the structure's modes come out, and the warning names each flaw."""

import re
import warnings

import attrs
import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import statespace_ds as ds
from benchmarks.identification_accuracy import above_band
from statespace_ds.numerics.identification.search import search

from ..strategies import seeds
from . import flawed
from .structures import LINES, assert_same_modes, in_band, measured, structure, white

FROM_ZERO = np.arange(0.5, 300, 0.25)


def identified(frf, **options):
    """The model, and the text of the one warning, if any."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = ds.ModalModel.identify(frf, **options)
    assert [item.category for item in caught] in ([], [ds.ModelWarning])
    return model, str(caught[0].message) if caught else ""


def number(pattern, text):
    return float(re.search(pattern, text)[1])


@pytest.mark.slow
@given(seeds)
def test_any_mix_of_flaws(rng):
    frf, natural, words = flawed.random_test(rng)
    model, text = identified(frf)
    assert_allclose(in_band(model).frequencies, natural, rtol=3e-3)
    assert all(word in text for word in words)
    for word in {"double hit", "the force by", "sensor drift"} - set(words):
        assert word not in text
    if "sensor drift" in words:
        assert not model.lower_residual.any()


@pytest.mark.parametrize("size", [(1, 5), pytest.param((2, 40), marks=pytest.mark.slow)])
def test_a_resonance_that_drifts_by_many_widths_is_one_mode(size):
    true = structure((450, 870, 1010, 1550), 1.2e-4, size)
    shifts = np.random.default_rng(0).permutation(np.linspace(-1, 1, size[1])) * 1.25e-3
    model, text = identified(flawed.noisy(flawed.drifting(true, np.arange(300, 1700, 0.1), shifts)))
    assert_same_modes(in_band(model), true, frequency=1.3e-3)
    assert np.diag(in_band(model).mac(true)).min() > 0.99
    assert number(r"by up to ([\d.]+) %", text) == pytest.approx(0.25, rel=0.2)


@pytest.mark.parametrize(
    ("shapes", "participations"),
    [([[1, 0.1], [0.1, -1]], [[1], [1]]), (np.eye(2), np.eye(2))],
)
def test_close_modes_that_each_rule_one_frf_are_not_drift(shapes, participations):
    poles = 2 * np.pi * np.array([200, 201]) * (1j - 4e-4)
    true = ds.ModalModel(poles, shapes, np.array(participations) / 2j / poles.imag[:, None])
    frf = true.frf(np.arange(100, 300, 0.05), "acceleration")
    model, text = identified(flawed.with_data(frf, frf.data + 0.01 * white(frf.data.shape)))
    assert_same_modes(model, true, frequency=1e-5)
    assert not text


def test_a_peak_that_a_slight_nonlinearity_deforms_is_one_mode():
    dt, time = 1 / 2048, np.arange(8192) / 2048
    phase = 2 * np.pi * 300 * (time - 3e-4 * (1 - np.exp(-2 * time)))
    ringing = np.exp(-1.5 * time) * np.sin(phase) / 1885
    frf = ds.FRF(np.fft.rfftfreq(8192, dt), dt * np.fft.rfft(ringing), quantity="displacement")
    model, _ = identified(flawed.noisy(frf.crop(100, 500), 1e-4))
    assert_allclose(in_band(model).frequencies, [300], rtol=1e-3)


def test_a_clean_peak_on_a_background_that_no_model_fits():
    true = structure((450, 870, 1550), (5e-4, 5e-4, 5e-4), (1, 1))
    true = attrs.evolve(true, shapes=true.shapes * [1, 1, 5e-3])
    frf = true.frf(np.arange(100, 1600, 0.25), "acceleration")
    background = 2 * np.exp(2j * np.pi * frf.freq / 700)[:, None, None]
    model, text = identified(flawed.with_data(frf, frf.data + background))
    assert_allclose(in_band(model).frequencies, true.frequencies, rtol=1e-4)
    assert re.search(r"fit is poor.* most from \d+", text)


def test_double_hits_are_named_and_taken_out():
    true = structure(size=(2, 6))
    frf = flawed.double_hit(flawed.double_hit(measured(true), 4, 0.25, 0.15), 2, 0.1, 0.3)
    model, text = identified(frf)
    assert re.search(r"2 of 6 inputs.*'5Z\+' \(25 % after 150 ms\), '3Z\+' \(10 % after 300", text)
    assert model.frf(LINES).error(true.frf(LINES)) < 0.005


@pytest.mark.parametrize("seconds", [-1.2e-3, -2e-4, 1e-4, 4e-3])
def test_a_lag_or_lead_is_measured(seconds):
    true = structure(size=(2, 1))
    model, text = identified(flawed.delayed(measured(true), seconds))
    assert ("phase lag" if seconds > 0 else "phase lead") in text
    assert number(r"exp\(2j pi f \* (\S+)\)", text) == pytest.approx(seconds, rel=0.03)
    assert_same_modes(in_band(model), true)
    assert (model.frf(LINES).error(true.frf(LINES)) < 0.01) == (seconds < -1e-3)
    peak, sampling = above_band(model, measured(true))
    assert peak < 10
    assert sampling < 0.03


def test_one_dashpot_is_no_lag():
    stiffness = 4e5 * (2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    s = 2j * np.pi * LINES[:, None, None]
    data = np.linalg.inv(
        np.diag([1.0, 2, 1.5, 0.8]) * s**2 + np.diag([400, 0, 0, 0]) * s + stiffness
    )
    assert not identified(flawed.noisy(ds.FRF(LINES, data * s**2, quantity="acceleration")))[1]


@pytest.mark.parametrize("free", [False, True])
def test_sensor_drift_is_no_mass_and_hides_none(free):
    true = structure(size=(2, 1), free=free)
    exact = true.frf(FROM_ZERO, "acceleration")
    model, text = identified(flawed.noisy(flawed.with_sensor_drift(exact, 3 if free else 10)))
    assert model.band[0] == pytest.approx(number(r"start band= at (\S+) Hz", text), rel=0.01)
    assert_allclose(model.frf([0.1]).data, true.frf([0.1]).data, rtol=0.25)


def test_a_sharp_mode_just_above_the_drift_is_kept():
    true = structure((20.1, 130), (0.007, 0.01), (1, 1))
    true = attrs.evolve(true, shapes=true.shapes * [0.01, 1])
    frf = flawed.with_sensor_drift(true.frf(FROM_ZERO, "acceleration"), 25)
    model, text = identified(flawed.noisy(frf))
    assert "sensor drift" in text
    assert_allclose(in_band(model).frequencies, true.frequencies, rtol=3e-3)


def test_a_suspension_is_no_drift():
    true = structure((1.2, 60, 130), (0.1, 0.01, 0.01))
    assert "sensor drift" not in identified(measured(true, FROM_ZERO[2:]))[1]


def test_only_the_peaks_narrower_than_the_lines_are_named():
    true = structure((60.2, 130.3, 220.1), (0.02, 3e-4, 0.01))
    assert "peaks at 130.3 Hz are" in identified(flawed.noisy(flawed.cut_off(true, LINES)))[1]


@pytest.mark.parametrize("reciprocal", [False, True])
def test_a_wrong_sign_does_not_hide_a_wrong_gain(reciprocal):
    frf = measured(structure(size=(4, 4)))
    _, text = identified(
        flawed.with_data(frf, frf.data * [[1], [-1], [11], [1]]), reciprocal=reciprocal
    )
    assert "wrong sign at '2Z+':" in text
    assert "the gain is 11 times at '3Z+'." in text


def test_an_frf_of_another_structure_is_named():
    frf = measured(structure(size=(4, 1)))
    data = frf.data.copy()
    data[:, 2] *= np.exp(1j * np.sin(LINES**2 / 900))[:, None]
    model, text = identified(flawed.with_data(frf, data))
    assert "poor at '3Z+ / 1Z+':" in text
    assert np.isclose(model.frequencies, [[60], [130], [220]], rtol=1e-3).any(axis=1).all()


def test_the_search_stops_at_its_limit_and_says_what_is_left(monkeypatch):
    monkeypatch.setattr(search, "_MOST_WORK", 1e7)
    monkeypatch.setattr(search, "_WORK_A_VALUE", 0)
    frf = measured(structure(np.linspace(20, 290, 30), 0.004), FROM_ZERO)
    model, text = identified(frf)
    assert 0 < in_band(model).n_modes < 30
    assert re.search(r"limit of work at \d+ modes.* most from", text)


@pytest.mark.parametrize("step", ["identify", "from_poles", "refine", "chart"])
def test_the_damping_of_an_exponential_window_is_taken_out(step):
    true = structure(damping=0.002, free=True)
    frf = flawed.noisy(true.frf(LINES, "acceleration", decay=6.0), 1e-3)
    model = {
        "identify": lambda: ds.ModalModel.identify(frf),
        "from_poles": lambda: ds.ModalModel.from_poles(frf, true.poles),
        "refine": lambda: structure((61, 128, 222)).refine(frf),
        "chart": lambda: ds.ModalModel.from_poles(
            frf, ds.StabilizationChart.from_frf(frf, max_order=30).pick(true.frequencies)
        ),
    }[step]()
    assert_same_modes(model, true, frequency=1e-4, damping=0.1 if step == "chart" else 0.02)
    assert_allclose(model.lower_residual, true.lower_residual, rtol=0.02)
    assert model.fit_report(frf).error < 0.01


def test_poles_stay_stable_under_a_window_that_is_overstated():
    frf = flawed.noisy(structure(damping=0.002).frf(LINES, "acceleration", decay=2.0))
    model, text = identified(attrs.evolve(frf, decay=3.0))
    assert (model.poles.real < 0).all()
    assert "damping" in text


@pytest.mark.parametrize(
    ("name", "natural", "words"),
    [
        pytest.param(
            "roving_hammer",
            [19, 40, 41.5, 88, 90, 97, 105, 118, 125, 130, 136, 143, 166],
            "double hit",
            marks=pytest.mark.slow,
        ),
        ("phase_lead_1200us", [35, 210], "phase lead"),
        ("tap_drift", [800, 1100, 2000], "no free mass"),
        ("ringdown_split", [450, 870], ""),
        ("ripple_missed_mode", [450, 870, 1010, 1550], ""),
    ],
)
def test_reference_faults(data_dir, name, natural, words):
    model, text = identified(ds.read_frf(data_dir / "faults" / "fits" / f"{name}.npz"))
    assert_allclose(in_band(model).frequencies, natural, rtol=1e-3)
    assert words in text
