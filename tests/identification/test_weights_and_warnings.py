"""Noise weighting, and what a fit says about doubtful or unusable input."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import statespace_ds as ds
from statespace_ds.core.identification.weighting import fit_weights

from .structures import LINES, assert_same_modes, distance, measured, structure, white

identify = ds.ModalModel.identify


@pytest.mark.parametrize(("relative", "floor"), [(0.03, 0), (0, 0.03), (0.03, 0.01)])
def test_estimated_noise_is_near_the_true_one(relative, floor):
    true = structure(damping=0.02)
    size = np.abs(true.frf(LINES, "acceleration").data)
    deviation = np.hypot(relative * size, floor * np.median(size, axis=0))
    ratio = fit_weights(measured(true, relative=relative, floor=floor)) * deviation
    low, middle, high = np.quantile(ratio, [0.1, 0.5, 0.9])
    assert 0.6 < low < high < 1.5
    assert middle == pytest.approx(1, abs=0.15)


def test_weights_are_in_the_frfs_own_quantity_and_zero_at_0_hz():
    frf = measured(structure(), np.arange(300.0))
    weights = fit_weights(frf)
    assert not weights[0].any()
    omega = 2 * np.pi * frf.freq[:, None, None]
    assert_allclose(fit_weights(frf.to("velocity")), weights * omega, rtol=1e-6)
    assert_array_equal(fit_weights(frf, "uniform")[1:], 1)


@pytest.mark.filterwarnings("ignore:The peaks at 60")
def test_noise_weighting_gets_the_antiresonances_right():
    true = structure(damping=0.002, free=True)
    frf = measured(true, relative=0.03)
    by_noise, uniform = (identify(frf, weighting=name) for name in ("noise", "uniform"))
    assert distance(by_noise, true) < 0.3 * distance(uniform, true)
    assert uniform.fit_report(frf).error < by_noise.fit_report(frf).error


@pytest.mark.parametrize("given", ["variance", "coherence"])
def test_a_given_noise_level_is_used(given):
    true = structure()
    exact = true.frf(LINES, "acceleration")
    # Good and bad lines alternate, which no estimate from the data can follow.
    relative = np.where(np.arange(len(LINES)) % 2, 0.1, 1e-3)[:, None, None] * np.ones((3, 2))
    frf = attrs.evolve(exact, data=exact.data * (1 + relative * white(relative.shape)))
    known = {"variance": np.abs(relative * exact.data) ** 2, "coherence": 1 / (1 + relative**2)}
    informed = identify(attrs.evolve(frf, **{given: known[given]}))
    assert distance(informed, true) < 0.3 * distance(identify(frf), true)


@pytest.mark.parametrize("reciprocal", [False, True])
def test_lines_without_coherence_do_not_count(reciprocal):
    true = structure()
    frf = measured(true)
    data, coherence = frf.data.copy(), np.full(frf.data.shape, 0.9999)
    coherence[::7, 1] = 1
    data[150:200], coherence[150:200] = 1e6 * white((50, 3, 2)), 0
    model = identify(attrs.evolve(frf, data=data, coherence=coherence), reciprocal=reciprocal)
    assert_same_modes(model, true)
    assert distance(model, true) < 0.004


def test_a_coherence_of_one_or_a_variance_of_zero_says_nothing():
    frf = measured(structure())
    poles = identify(frf).poles
    for statistic in ({"coherence": np.ones(581)}, {"variance": np.zeros(581)}):
        assert_allclose(identify(attrs.evolve(frf, **statistic)).poles, poles, rtol=1e-9)


@pytest.mark.parametrize("damping", [pytest.param(5e-4, marks=pytest.mark.slow), 0.01, 0.2])
@pytest.mark.parametrize("size", [(1, 1), (4, 2)])
def test_conjugated_frfs_get_a_warning(size, damping):
    frf = measured(structure((60.2, 130.3, 220.1), damping, size, free=True))
    wrong = attrs.evolve(frf, data=frf.data.conj())
    with pytest.warns(ds.ModelWarning, match="conjugated"):
        identify(wrong)
    with pytest.warns(ds.ModelWarning, match="conjugated"):
        ds.StabilizationChart.from_frf(wrong, max_order=10)


@pytest.mark.parametrize("frequencies", [(60, 130, 220), ()])
def test_a_driving_point_with_the_wrong_sign_is_named(frequencies):
    frf = measured(structure(frequencies, free=True))
    with pytest.warns(ds.ModelWarning, match=r"wrong sign at '2Z\+':"):
        identify(attrs.evolve(frf, data=frf.data * [[1], [-1], [1]]))
    # Neither an opposite sense that is labelled so, nor a channel without a label, is wrong.
    identify(frf.select(["1Z+", "2Z-"]))
    identify(ds.FRF(LINES, -frf.data[:, :2], quantity="acceleration"))


def test_reciprocity_that_the_data_denies_gets_a_warning():
    frf = measured(structure(size=(2, 2)))
    with pytest.warns(ds.ModelWarning, match="not reciprocal"):
        identify(attrs.evolve(frf, data=frf.data * [[1], [3]]), reciprocal=True)


def test_too_few_lines_for_the_modes_get_a_warning():
    with pytest.warns(ds.ModelWarning, match="fit is poor"):
        identify(structure(size=(1, 1)).frf([59.5, 130.5, 219]))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"band": (400, 500)}, ds.InputError, "holds no lines"),
        ({"band": (10, 10.2)}, ds.InputError, "only the line at 10 Hz"),
        ({"band": (50, 20)}, ds.InputError, "low < high"),
        ({"n_modes": -1}, ds.InputError, "at least 0"),
        ({"n_modes": 2.5}, TypeError, "whole number"),
        ({"n_modes": 9, "band": (10, 12)}, ds.InputError, "determine at most"),
        ({"weighting": "ml"}, ds.InputError, "'noise', 'uniform'"),
        ({"reciprocal": "yes"}, TypeError, "True or False"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        identify(structure().frf(LINES), **options)


def test_unusable_frfs():
    frf = structure().frf(LINES)
    with pytest.raises(TypeError, match="FRF"):
        identify(frf.data)
    with pytest.raises(ds.InputError, match="zero all over"):
        identify(attrs.evolve(frf, data=0 * frf.data))
    with pytest.raises(ds.InputError, match="coherence is zero"):
        identify(attrs.evolve(frf, coherence=0 * LINES))
    with pytest.raises(ds.InputError, match="both output and input"):
        identify(frf.select("3Z+"), reciprocal=True)
    with pytest.raises(ds.InputError, match="only a 0 Hz line"):
        identify(ds.FRF([0, 1], [1, 1], quantity="velocity"), band=(0, 0.5))
