"""Calibration, on tests whose errors are put in here by plain geometry."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import statespace_ds as ds

FREQ = np.arange(20.0, 500)
POINT = ds.examples.frame_rig(top=40).points[0]


def structure(n_dofs, seed=0, n_modes=12, damper=0.0):
    """Accelerances of random modes. Rotations are ten times the translations, as on a frame."""
    rng, s = np.random.default_rng(seed), 2j * np.pi * FREQ[:, None, None]
    rates = 2 * np.pi * np.linspace(60, 700, n_modes) * rng.uniform(0.97, 1.03, n_modes)
    shapes = (
        rng.standard_normal((n_dofs, n_modes)) * np.resize([1, 1, 1, 10, 10, 10], n_dofs)[:, None]
    )
    spot = rng.standard_normal(n_modes)
    C = np.diag(0.02 * rates) + damper * np.outer(spot, spot)
    return shapes @ np.linalg.solve(np.eye(n_modes) + C / s + np.diag(rates**2) / s**2, shapes.T)


def rows(channels):
    return np.array(
        [[*x.direction, *np.cross(x.position - POINT.position, x.direction)] for x in channels]
    )


def misplaced(channels, angle, position, rng):
    return [
        attrs.evolve(x, position=x.position + position * rng.standard_normal(3),
                     direction=x.direction + np.radians(angle) * rng.standard_normal(3))
        for x in channels
    ]  # fmt: skip


def recorded(data, outputs, inputs, noise=0.01, lag=0.0):
    errors = np.random.default_rng(1).standard_normal((*data.shape, 2)) @ [1, 1j] / np.sqrt(2)
    data = data * (1 + noise * errors) * np.exp(-2j * np.pi * FREQ * lag)[:, None, None]
    return ds.FRF(FREQ, data, quantity="accelerance", outputs=outputs, inputs=inputs)


def hammer_test(Q, sensors=POINT.sensors, impacts=POINT.impacts, gains=1, hits=1, **options):
    data = np.c_[gains * np.ones(len(sensors))] * rows(sensors) @ Q @ rows(impacts).T * hits
    return recorded(data, [x.label for x in sensors], [x.label for x in impacts], **options)


def collocated_test(Q, gains=1, **options):
    labels = ["1X+", "1Y+", "1Z+"][: Q.shape[1]]
    return recorded(np.c_[gains * np.ones(len(labels))] * Q, labels, labels, **options)


def at_point(Q):
    return ds.FRF(FREQ, Q, quantity="accelerance", outputs=POINT.labels, inputs=POINT.labels)


@pytest.mark.parametrize("seed", range(3))
def test_the_errors_are_found(seed):
    rng, Q = np.random.default_rng(seed), structure(6, seed)
    sensors, impacts = (
        misplaced(POINT.sensors, 1, 5e-4, rng),
        misplaced(POINT.impacts, 2, 1e-3, rng),
    )
    gains = 1 + 0.01 * rng.standard_normal(9)
    frf = hammer_test(Q, sensors, impacts, gains, lag=15e-6)
    found = ds.calibrate(frf, POINT)
    assert found.lag == pytest.approx(15e-6, abs=5e-7)
    assert_allclose(found.gains[:9] / found.gains[:9].mean(), gains / gains.mean(), atol=2e-3)
    before, after = (rows(x.impacts)[:, :3] - rows(impacts)[:, :3] for x in (POINT, *found.points))
    assert np.linalg.norm(after) < 0.3 * np.linalg.norm(before)
    corrected = found.frf.transform(*found.points)
    assert corrected.error(at_point(Q)) < 0.5 * frf.transform(POINT).error(at_point(Q))
    assert (found.frf.outputs, found.frf.inputs) == (frf.outputs, frf.inputs)


@pytest.mark.slow
def test_exact_data_comes_back_unchanged():
    frf = hammer_test(structure(6), noise=0)
    found = ds.calibrate(frf, POINT)
    assert found.lag == 0
    assert_allclose(found.frf.data, frf.data, rtol=1e-9)
    assert_allclose(rows(found.points[0].impacts), rows(POINT.impacts), atol=1e-9)
    assert_allclose(rows(found.points[0].sensors), rows(POINT.sensors), atol=1e-9)


def assert_nominal(found, share):
    assert found.lag == 0
    assert np.abs(found.gains - 1).max() <= share * 0.01
    assert found.tilts.max() <= share * 1
    assert found.shifts.max() <= share * 5e-4


def test_six_sensors_alone_stay_nominal():
    six = [POINT.sensors[at] for at in (0, 1, 2, 3, 5, 8)]
    data = rows(misplaced(six, 1, 5e-4, np.random.default_rng(0))) @ structure(8)[:, :6, 6:]
    point = attrs.evolve(POINT, sensors=six, impacts=[])
    assert_nominal(ds.calibrate(recorded(data, [x.label for x in six], ["a", "b"]), point), 1e-6)


def test_a_rigid_part_gets_no_errors_from_its_noise():
    Q = np.broadcast_to(np.diag([1, 1, 1, 300, 400, 500]), (len(FREQ), 6, 6))
    assert_nominal(ds.calibrate(hammer_test(Q), POINT), 0.1)


@pytest.mark.slow
def test_bending_is_not_taken_for_errors_of_the_channels():
    rng, Q = np.random.default_rng(0), structure(7)
    bent = [
        0.4 * rng.standard_normal(n)[:, None] * (FREQ[:, None, None] / 500) ** 2 for n in (9, 12)
    ]
    left, right = (
        np.concatenate([np.broadcast_to(rows(side), (len(FREQ), len(side), 6)), own], axis=2)
        for side, own in zip((POINT.sensors, POINT.impacts), bent, strict=True)
    )
    frf = hammer_test(Q[:, :6, :6])
    frf = recorded(left @ Q @ right.mT, frf.outputs, frf.inputs)
    with pytest.warns(ds.ModelWarning, match="bends"):
        assert_nominal(ds.calibrate(frf, POINT), 0.3)


@pytest.mark.parametrize(
    ("gains", "hits"),
    [({4: -1}, {}), ({0: 11.5}, {7: -1}), ({3: 9.81, 4: 9.81, 5: 9.81}, {}), ({2: 1.2}, {}),
     ({1: 0.1, 8: -1}, {0: -1, 5: -1}), (dict.fromkeys(range(9), -1), {})],
)  # fmt: skip
def test_faults_are_corrected_and_named(gains, hits):
    rng, Q = np.random.default_rng(0), structure(6)
    factors = [
        np.array([own.get(at, 1.0) for at in range(n)]) for own, n in ((gains, 9), (hits, 12))
    ]
    sides = misplaced(POINT.sensors, 1, 5e-4, rng), misplaced(POINT.impacts, 2, 1e-3, rng)
    with pytest.warns(ds.ModelWarning) as caught:
        found = ds.calibrate(hammer_test(Q, *sides, *factors), POINT)
    assert_allclose(found.gains, np.concatenate(factors), rtol=0.01)
    (message,) = (str(each.message) for each in caught)
    named = [repr(label) in message for label in found.sensors + found.impacts]
    assert named == list(np.concatenate(factors) != 1)


@pytest.mark.parametrize("gains", [(-1, -11.5, -1), (1, 1, -1), (0.1, 1, 1), (-1,), (1, 10)])
def test_collocated_dofs_alone_give_signs_and_gains(gains):
    Q = structure(len(gains))
    with pytest.warns(ds.ModelWarning, match="wrong sign" if min(gains) < 0 else "a gain of"):
        found = ds.calibrate(collocated_test(Q, np.array(gains)))
    assert_allclose(found.gains, gains, rtol=0.005)
    assert found.frf.error(collocated_test(Q, noise=0)) < 0.015


def test_a_negative_mass_is_a_wrong_sign():
    with pytest.warns(ds.ModelWarning, match="wrong sign at sensor '1Y"):
        found = ds.calibrate(collocated_test(np.ones((len(FREQ), 1, 1)) * np.diag([2.0, -3.0])))
    assert_allclose(found.gains, [1, -1])


def test_a_large_lead_is_found_and_warned_of():
    with pytest.warns(ds.ModelWarning, match="a lead of the responses by 60"):
        found = ds.calibrate(collocated_test(structure(2), lag=-6.05e-4))
    assert_allclose(found.gains, 1, atol=0.002)


@pytest.mark.parametrize(("n_dofs", "seed"), [(1, 0), (1, 1), (2, 2), (3, 3)])
def test_a_local_damper_is_no_lag(n_dofs, seed):
    assert ds.calibrate(collocated_test(structure(n_dofs, seed, 8, damper=60))).lag == 0


def test_hysteretic_damping_is_no_lag():
    squares = (np.array([70, 160, 310]) / FREQ[:, None]) ** 2
    Q = np.sum(1 / (1 - squares * (1 + 0.1j)), axis=1)[:, None, None]
    assert ds.calibrate(collocated_test(Q)).lag == 0


@pytest.mark.slow
def test_a_tolerance_of_zero_keeps_that_kind_nominal():
    sensors = misplaced(POINT.sensors, 1, 0, np.random.default_rng(0))
    frf = hammer_test(structure(6), sensors, lag=1e-5)
    found = ds.calibrate(frf, POINT, gain=0, impact_angle=0, lag=0)
    assert (found.lag, *found.gains, *found.tilts[9:]) == (0, *[1] * 21, *[0] * 12)
    assert found.tilts[:9].max() > 0.5


def test_the_result_shows_what_changed():
    frf = hammer_test(structure(6), gains=np.r_[1.03, np.ones(8)])
    found = ds.calibrate(frf, POINT, band=(30, 400))
    assert len(found.frf.freq) == len(FREQ)
    assert f"{found.gains[0]:.4f}" in repr(found).splitlines()[2]
    gains, _, _ = found.plot()
    assert_allclose([bar.get_height() for bar in gains.patches], 100 * (found.gains - 1))


def test_bad_input_is_refused():
    frf = hammer_test(structure(6))
    dead = attrs.evolve(frf, data=frf.data * (np.arange(12) != 3))
    for call, kind, words in (
        (lambda: ds.calibrate(frf.data), TypeError, "FRF"),
        (lambda: ds.calibrate(frf, [POINT]), TypeError, "Unpack"),
        (lambda: ds.calibrate(frf, POINT, gain=-1), ds.InputError, "tolerance"),
        (lambda: ds.calibrate(frf, POINT, band=(20, 25)), ds.InputError, "Widen"),
        (lambda: ds.calibrate(dead, POINT), ds.InputError, "'H104'.*weight=0"),
        (lambda: ds.calibrate(frf, POINT, attrs.evolve(POINT, node=2)), ds.InputError, "than one"),
    ):
        with pytest.raises(kind, match=words):
            call()
