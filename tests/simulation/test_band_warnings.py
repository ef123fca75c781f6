"""Warnings of what lies outside the band, held against the effect as found in time."""

import re

import attrs
import numpy as np
import pytest

import statespace_ds as ds

BAND = (20, 500)


def modes(*terms, band=BAND):
    """The accelerance of modes given as (Hz, damping ratio, 1 / mass)."""
    hertz, damping, strength = np.array(terms, dtype=float).T
    poles = 2 * np.pi * hertz * (-damping + 1j * np.sqrt(1 - damping**2))
    modal = ds.ModalModel(poles, strength[None], 1 / (2j * poles.imag[:, None]), band=band)
    return modal.to_ss().to("acceleration")


TAME = modes((60, 0.02, 1), (210, 0.01, 1), (2500, 0.3, 1))
WILD = modes((60, 0.02, 1), (210, 0.01, 1), (9700, 0.002, 1000))


def sine(hertz, dt, duration=0.5):
    t = dt * np.arange(round(duration / dt))
    return np.sin(2 * np.pi * hertz * t) * np.sin(np.pi * t / duration) ** 2


def unchecked(model, *arguments, **options):
    return attrs.evolve(model, band=None).simulate(*arguments, **options).y


def stated_share(caught):
    (warning,) = caught
    return float(re.search(r"(\d+)%", str(warning.message))[1]) / 100


def test_a_coarse_step_is_reported_with_its_real_error():
    with pytest.warns(ds.ModelWarning, match="dt is 0.0001 s") as caught:
        coarse = WILD.simulate(sine(300, 1e-4), 1e-4).y
    fine = WILD.simulate(sine(300, 1e-6), 1e-6).y[::100]
    error = np.linalg.norm(coarse - fine) / np.linalg.norm(fine)
    assert error > 1
    assert stated_share(caught) == pytest.approx(error, rel=0.2)
    advised = float(re.search(r"dt=(\S+)", str(caught[0].message))[1])
    WILD.simulate(sine(300, advised), advised)


@pytest.mark.parametrize("hold", ["foh", "zoh"])
@pytest.mark.parametrize("step", ["discretize", "stepper"])
def test_sampling_a_model_is_judged_over_its_band(step, hold):
    with pytest.warns(ds.ModelWarning, match="Sample more finely"):
        getattr(WILD, step)(1e-4, method=hold)
    getattr(TAME, step)(1e-4, method=hold)
    getattr(WILD.to("displacement"), step)(2e-5, method=hold)


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
@pytest.mark.parametrize("discrete", [False, True])
def test_forces_above_the_band_are_reported_with_their_share(scale, discrete):
    inside, outside = scale * sine(300, 1e-5, 2), scale * 0.8 * sine(900, 1e-5, 2)
    model = TAME.discretize(1e-5) if discrete else TAME
    with pytest.warns(ds.ModelWarning, match="forces above the model's band") as caught:
        y = model.simulate(inside + outside, 1e-5).y
    share = np.linalg.norm(unchecked(TAME, outside, 1e-5)) / np.linalg.norm(y)
    assert stated_share(caught) == pytest.approx(share, abs=0.03)
    # The same forces hardly move the structure.
    TAME.simulate(inside + outside, 1e-5, quantity="displacement")


def test_one_sharp_tap_in_a_long_record_is_found():
    force = 1e-3 * sine(100, 1e-5, 3)
    force[171_717] = 1
    with pytest.warns(ds.ModelWarning, match="above the model's band"):
        WILD.simulate(force, 1e-5)


def test_slow_forces_are_doubted_only_where_the_band_does_not_vouch():
    step, options = np.ones(5000), {"quantity": "displacement"}
    grounded = ds.ModalModel([-8 + 400j], [[1]], [[1 / 800j]], band=BAND)
    grounded.to_ss().simulate(step, 1e-4, **options)
    attrs.evolve(ds.StateSpaceModel.point_mass(2.0, "1Z+"), band=BAND).simulate(step, 1e-4)
    with pytest.warns(ds.ModelWarning, match="below the model's band"):
        attrs.evolve(grounded, lower_residual=[[0.01]]).to_ss().simulate(step, 1e-4, **options)
    with pytest.warns(ds.ModelWarning, match="below the model's band"):
        TAME.simulate(sine(5, 1e-4, 4), 1e-4)


@pytest.mark.parametrize("quantity", ["displacement", "velocity", "acceleration"])
@pytest.mark.parametrize("hold", ["foh", "zoh"])
@pytest.mark.slow
def test_sensible_uses_are_quiet(quantity, hold):
    """Any warning fails a test."""
    t, options = 1e-4 * np.arange(10_000), {"quantity": quantity, "method": hold}
    pulse = np.sin(np.pi * t / 4e-3) ** 2 * (t < 4e-3)
    for force in (ds.examples.sweep(BAND, 1e-4), pulse, np.sin(2 * np.pi * 480 * t), 0 * t):
        whole, state = TAME.simulate(force, 1e-4, **options), None
        for piece in np.array_split(force, 97):
            state = TAME.simulate(piece, 1e-4, state=state, **options).state
        assert np.allclose(state.values, whole.state.values)


@pytest.mark.parametrize("model", [TAME, WILD, WILD.to("displacement")])
def test_check_reports_the_peak_above_the_band(model):
    inside, above = (
        np.abs(model.frf(np.geomspace(*band, 100_000), "acceleration").data).max()
        for band in (BAND, (500, 50_000))
    )
    report = model.check(passivity=False)
    assert report.peak_above_band == pytest.approx(above / inside, rel=0.02)
    assert f"peaks at {report.peak_above_band:.3g} times" in str(report)


def test_the_peak_needs_a_band_and_newtons_law():
    assert attrs.evolve(TAME, band=None).check().peak_above_band is None
    assert "without bound" in str(ds.StateSpaceModel([[-1]], [[1]], [[1]], band=BAND).check())
