"""Blocked forces and their predictions, against direct runs of whole structures."""

import pickle
from contextlib import contextmanager

import attrs
import numpy as np
import pytest
import scipy.integrate
import scipy.signal
from matplotlib import pyplot
from numpy.testing import assert_allclose

import statespace_ds as ds
from benchmarks import path_rigs as rigs
from benchmarks.path_rigs import EAR, FEET, error
from benchmarks.tested_rigs import recorded
from statespace_ds.numerics.paths import filtering

DT, BAND, INNER = 5e-4, (30, 400), ["35Z+"]
JOINT, SENSORS = ["1Z+", "1RY+"], ["12Z+", "14Z+", "15Z+", "17Z+", "1Z+", "1RY+"]
SOURCE = rigs.beam(0.4, 30, damping=10)
BENCH = rigs.beam(0.5, 10, clamped=True, damping=10)
OTHER = rigs.beam(0.7, 50, clamped=True, damping=10)
FORCE = rigs.shaking(8000, DT, BAND)
motor = SOURCE.part("motor", JOINT)
on_bench = motor.couple(BENCH.part("bench", SENSORS))
car = motor.couple(OTHER.part("body", [*JOINT, "54Z+"]))


def running(force=FORCE, sensors=SENSORS):
    return SOURCE.joined(BENCH, JOINT).run(force, DT, sensors, INNER)


def truth(force=FORCE, **joint):
    return SOURCE.joined(OTHER, JOINT, **joint).run(force, DT, ["54Z+"], INNER).y


@pytest.fixture(scope="module")
def run():
    return rigs.noisy(running(), 0.002)


@pytest.fixture(scope="module")
def source(run):
    return ds.blocked_forces(on_bench, run, at=JOINT)


def test_one_path_with_three_noisy_sensors():
    # A spring holds the source upright on a pin.
    pinned = attrs.evolve(SOURCE, K=SOURCE.K + 2e3 * np.diag(np.eye(len(SOURCE.K))[1]))
    part, sensors = pinned.part("motor", ["1Z+"]), ["13Z+", "16Z+", "1Z+"]
    run = rigs.noisy(pinned.joined(BENCH, ["1Z+"]).run(FORCE, DT, sensors, INNER))
    found = ds.blocked_forces(part.couple(BENCH.part("bench", sensors)), run, at="1Z+")
    predicted = found.predict(part.couple(OTHER.part("body", ["1Z+", "54Z+"])), "54Z+")
    assert (
        error(predicted.y, pinned.joined(OTHER, ["1Z+"]).run(FORCE, DT, ["54Z+"], INNER).y) < 0.02
    )


def test_a_force_and_a_moment_are_those_on_a_clamp(source):
    assert source.forces.outputs == ("force(1Z+)", "force(1RY+)")
    for found, true in zip(
        source.forces.y.T, SOURCE.blocked(FORCE, DT, JOINT, INNER).T, strict=True
    ):
        assert error(found, true) < 0.02
    assert error(source.predict(car).select("54Z+").y, truth()) < 0.01
    text = repr(pickle.loads(pickle.dumps(source)))
    assert "condition number" in text and "\n    315 " in text


def test_the_unit_of_the_moments_does_not_matter(run, source):
    model = on_bench.to_ss().select(SENSORS, JOINT)
    found = ds.blocked_forces(attrs.evolve(model, B=model.B * [1, 1e-3]), run, at=1)
    assert error(found.forces.y * [1, 1e-3], source.forces.y) < 1e-6
    assert_allclose(found.condition, source.condition, rtol=1e-4)


@pytest.mark.parametrize("kind", ["part", "frf", "frf assembly", "modal"])
def test_any_kind_of_system(run, kind):
    freq = np.arange(5, 600, 0.25)

    def made(assembly):
        model = attrs.evolve(assembly.to_ss(), band=(10, 500))
        if kind == "modal":
            poles, right = np.linalg.eig(model.A)
            own = poles.imag > 0
            shapes, loads = (model.C @ right)[:, own], np.linalg.solve(right, model.B)[own]
            labels = {"outputs": model.outputs, "inputs": model.inputs, "band": model.band}
            return ds.ModalModel(poles[own], shapes, loads, **labels)
        if kind == "frf assembly":
            first, second = assembly.parts
            return first.couple(ds.Substructure("data", second.model.frf(freq, "mobility")))
        return ds.Substructure("whole", model) if kind == "part" else model.frf(freq)

    found = ds.blocked_forces(made(on_bench), run, at=JOINT)
    assert error(found.predict(made(car), "54Z+").y, truth()) < 0.015


def test_a_record_of_velocities_from_another_simulator():
    whole = SOURCE.joined(BENCH, JOINT)
    inverse = np.linalg.inv(whole.M)
    A = np.block([[0 * inverse, np.eye(len(inverse))], [-inverse @ whole.K, -inverse @ whole.C]])
    B = np.vstack([0 * inverse, inverse])[:, [whole.rows[INNER[0]]]]
    C = np.eye(len(A))[[len(inverse) + whole.rows[x] for x in SENSORS]]
    force = FORCE[:3000]
    fine = scipy.signal.resample_poly(force, 8, 1, window=("kaiser", 10))
    t, y, _ = scipy.signal.lsim((A, B, C, 0 * C @ B), fine, DT / 8 * np.arange(len(fine)))
    run = ds.TimeResponse(t[::8] + 5, y[::8], quantity="velocity", outputs=SENSORS)
    predicted = ds.blocked_forces(on_bench, run, at=JOINT).predict(
        car, "54Z+", quantity="inertance"
    )
    assert predicted.t[0] == 5
    assert error(predicted.y[:-100], truth()[:2900]) < 0.01


@pytest.mark.parametrize("noise", [0, 0.002])
def test_a_record_cut_from_a_run_with_offsets(noise):
    run, middle = rigs.noisy(running(), noise), slice(1500, 5500)
    run = attrs.evolve(run, t=run.t[middle], y=run.y[middle] + 3 * run.y.std(axis=0))
    predicted = ds.blocked_forces(on_bench, run, at=JOINT).predict(car, "54Z+").y
    # What went before the record is only guessed, and is forgotten after a quarter of a second.
    assert error(predicted[500:], truth()[middle][500:]) < 0.01
    assert error(predicted, truth()[middle]) < 0.15


def test_an_impact_at_the_very_start():
    force = np.zeros((4000, 1))
    force[:31, 0] = np.hanning(31) * np.sin(2 * np.pi * 150 * DT * np.arange(-15, 16))
    found = ds.blocked_forces(on_bench, rigs.noisy(running(force), 0.002), at=JOINT)
    assert error(found.predict(car, "54Z+").y, truth(force)) < 0.02


def test_the_progress_bars_come_to_their_ends(run, monkeypatch):
    left = []

    @contextmanager
    def counting(description, total, unit):
        steps = []
        yield steps.append
        left.append(total - sum(steps))

    for module in ("blocked_forces", "source"):
        monkeypatch.setattr(f"statespace_ds.core.paths.{module}.progress", counting)
    found = ds.blocked_forces(on_bench, run, at=JOINT)
    found.predict(car), found.contributions(car, "54Z+")
    assert left == [0, 0, 0]


def test_many_blocks_give_what_one_does(source, monkeypatch):
    whole = source.predict(car, "54Z+").y
    monkeypatch.setattr(filtering, "_SHORTEST", 2**15)
    assert 0 < error(source.predict(car, "54Z+").y, whole) < 1e-3


@pytest.mark.parametrize("fault", ["noise", "sign", "hum"])
def test_a_bad_sensor_counts_for_little_and_is_named(run, fault):
    y, size = run.y.copy(), run.y[:, 1].std()
    y[:, 1] += {
        "noise": size * np.random.default_rng(1).standard_normal(len(y)),
        "sign": -2 * y[:, 1],
        "hum": size * np.cos(2 * np.pi * 50 * run.t),
    }[fault]
    if fault == "hum":
        found = ds.blocked_forces(on_bench, attrs.evolve(run, y=y), at=JOINT)
        assert found.errors[np.isclose(found.freq, 50, rtol=0.01), 1] > 1 / 2
    else:
        with pytest.warns(ds.ModelWarning, match=r"predict '14Z\+' up to"):
            found = ds.blocked_forces(on_bench, attrs.evolve(run, y=y), at=JOINT)
    assert error(found.predict(car, "54Z+").y, truth()) < 0.02


def test_the_stretch_where_something_else_runs_is_named(run):
    other = scipy.signal.sosfilt(
        scipy.signal.butter(8, (185, 215), "bandpass", fs=1 / DT, output="sos"),
        np.random.default_rng(2).standard_normal(run.y.shape),
        axis=0,
    )
    run = attrs.evolve(run, y=run.y + other / other.std() * run.y.std(axis=0))
    with pytest.warns(ds.ModelWarning, match="off from 178 to 224 Hz, so"):
        ds.blocked_forces(on_bench, run, at=JOINT)


def test_forces_that_drown_in_the_noise_are_doubted_but_silence_is_not():
    # This bench is so stiff that the lowest forces hardly move it.
    stiff = attrs.evolve(BENCH, K=300 * BENCH.K, C=30 * BENCH.C)
    run = rigs.noisy(SOURCE.joined(stiff, JOINT).run(FORCE, DT, SENSORS, INNER), 0.05)
    with pytest.warns(ds.ModelWarning, match=r"off from \d\d\.\d to") as caught:
        ds.blocked_forces(motor.couple(stiff.part("bench", SENSORS)), run, at=JOINT)
    assert "708" not in str(caught[0].message)


def test_a_forgotten_path_is_doubted(run):
    with pytest.warns(ds.ModelWarning) as caught:
        ds.blocked_forces(on_bench, run, at="1Z+")
    assert "every DOF that carries load" in str(caught[0].message)


def test_with_no_sensor_to_spare_it_says_so(run):
    with pytest.warns(ds.ModelWarning, match="as many sensors as forces"):
        found = ds.blocked_forces(on_bench, run.select(JOINT), at=JOINT)
    assert "not checked" in repr(found)
    assert error(found.predict(car, "54Z+").y, truth()) < 0.05


def test_what_lies_outside_the_band_is_never_dropped_silently(run, source):
    with pytest.warns(ds.ModelWarning, match="power of the record lies outside"):
        ds.blocked_forces(attrs.evolve(on_bench.to_ss(), band=(25, 45)), run, at=JOINT)
    with pytest.warns(ds.ModelWarning, match="power of the forces lies outside"):
        source.predict(attrs.evolve(car.to_ss(), band=(20, 80)))


def test_ringing_that_never_ends_is_doubted(source, monkeypatch):
    monkeypatch.setattr(filtering, "_MOST_SAMPLES", 2**16)
    with pytest.warns(ds.ModelWarning, match="rings or drifts"):
        source.predict(attrs.evolve(OTHER, C=1e-4 * OTHER.C).part("undamped", JOINT))


def test_frfs_that_cannot_be_interpolated(run, source):
    with pytest.raises(ds.InputError, match="exponential window"):
        ds.blocked_forces(on_bench.frf(np.arange(10, 500), decay=3), run, at=JOINT)
    with pytest.warns(ds.ModelWarning, match="peaks are too narrow"):
        source.predict(car.frf(np.arange(10, 500, 20)))


def spoilt(run, t=None, value=None):
    times, y = run.t.copy(), run.y.copy()
    times[100:] += t or 0
    y[100, 2] += value or 0
    return attrs.evolve(run, t=times, y=y)


@pytest.mark.parametrize(
    ("change", "at", "message"),
    [
        (lambda run: run.select("12Z+"), JOINT, "1 sensor, too few for the 2 forces"),
        (lambda run: run, ["1Z+", "7Z+"], r"Unknown label\(s\) '7Z\+' among the system's inputs"),
        (lambda run: run, ["1Z+", "1Z-"], "Duplicate"),
        (lambda run: attrs.evolve(run, outputs=None), JOINT, "among the system's outputs"),
        (lambda run: spoilt(run, value=np.nan), JOINT, r"NaN .* '15Z\+', the first at 0.05 s"),
        (lambda run: spoilt(run, t=DT), JOINT, "uneven: 0.0505 s follows 0.0495 s"),
        (lambda run: spoilt(run, t=np.nan), JOINT, "uneven"),
        (lambda run: attrs.evolve(run, t=run.t[:12], y=run.y[:12]), JOINT, "too short"),
        (lambda run: attrs.evolve(run, y=run.y * np.arange(6)), JOINT, r"'12Z\+' never change"),
    ],
)
def test_bad_input(run, change, at, message):
    with pytest.raises(ds.InputError, match=message):
        ds.blocked_forces(on_bench, change(run), at=at)


def test_the_source_is_found_on_its_own_side_of_a_mount(source):
    forces = attrs.evolve(source.forces, y=SOURCE.blocked(FORCE, DT, JOINT, INNER))
    source = ds.Source(forces, parts=source.parts)
    joint = {"stiffness": np.array([2e4, 300]), "damping": np.array([20, 0.3])}
    mounted = car.parts[1].couple(motor, **joint)
    for system in (mounted, mounted.to_ss()):
        assert error(source.predict(system, "54Z+").y, truth(**joint)) < 0.01
    nameless = ds.Source(source.forces)
    with pytest.raises(ds.LabelError, match="source's own side"):
        nameless.predict(mounted)
    assert error(nameless.predict(mounted, "54Z+", at="motor:1").y, truth(**joint)) < 0.01
    # The forces in the mounts, on the body alone, are the classical analysis.
    body = car.parts[1]
    loads = source.predict(motor.couple(body, **joint), ["force(body:1Z+)", "force(body:1RY+)"])
    total = ds.Source(loads).contributions(body, "54Z+").y.sum(axis=1, keepdims=True)
    assert error(total, truth(**joint)) < 0.01


@pytest.mark.slow
def test_a_nonlinear_mount_is_heard():
    # A mass with a shaken one on top of it. Integrated directly, it is driven by the inner force.
    M, K = np.diag([1.0, 0.5]), 2e5 * np.array([[1, -1], [-1, 1]])
    model = ds.StateSpaceModel.from_mck(M, 2e-4 * K, K, dofs=["1Z+", "2Z+"])
    part, t = ds.Substructure("motor", model), DT * np.arange(1200)

    def force(t):
        return 50 * np.sin(2 * np.pi * 60 * t) * np.sin(np.pi * np.minimum(t / 0.4, 1)) ** 2

    def integrated(cubic):
        def rates(t, x):
            mount = 1e5 * x[0] + 60 * x[2] + cubic * x[0] ** 3
            return [*x[2:], *np.linalg.solve(M, [-mount, force(t)] - K @ (x[:2] + 2e-4 * x[2:]))]

        y = scipy.integrate.solve_ivp(rates, t[[0, -1]], [0] * 4, t_eval=t, rtol=1e-6, atol=1e-10).y
        return ds.TimeResponse(t, y[2:3].T, quantity="velocity", outputs="1Z+")

    mount = {"stiffness": 1e5, "damping": 60}
    with pytest.warns(ds.ModelWarning, match="as many sensors"):
        found = ds.blocked_forces(part.ground("1Z+", **mount), integrated(0), at="1Z+")
    hard = part.ground("1Z+", **mount, law=lambda t, gap, rate: 3e11 * gap**3)
    expected = integrated(3e11).y
    assert error(integrated(0).y, expected) > 0.3
    found = attrs.evolve(found, band=(0, 200))
    assert error(found.predict(hard, "1Z+").y, expected) < 0.01
    # At the record's own step, the straight lines between the samples cost a little more.
    driven = hard.simulate(found.forces, outputs="1Z+", quantity="velocity")
    assert error(driven.y, expected) < 0.03
    with pytest.raises(ds.CouplingError, match="linear"):
        found.contributions(hard, "1Z+")


def test_forces_drive_a_model(source, run):
    model, forces = car.to_ss(), source.forces
    by_hand = model.simulate(forces.y, DT, inputs=JOINT).y
    assert_allclose(model.simulate(forces).y, by_hand, atol=1e-9 * np.abs(by_hand).max())
    assert_allclose(model.simulate(forces.y, DT, inputs=forces.outputs).y, by_hand)
    with pytest.raises(ds.InputError, match="only forces"):
        model.simulate(run)
    with pytest.raises(ds.InputError, match="Leave dt out"):
        model.simulate(forces, 2 * DT)


@pytest.mark.slow
def test_twelve_paths_from_flawed_frfs_on_two_benches():
    dt, band, freq = 1e-3, (56, 282), np.arange(40, 330, 0.5)
    machine, force = rigs.motor(), rigs.shaking(6000, dt, (50, 300), 4)
    sensors, rng = [*(f"far:{x}" for x in FEET), *rigs.BENCH_SENSORS], np.random.default_rng(0)

    def exact(whole, outputs):
        data = whole.summed(2j * np.pi * freq, outputs, FEET)
        return ds.FRF(freq, data, quantity="acceleration", outputs=outputs, inputs=FEET)

    vehicle = machine.joined(rigs.receiver(2), FEET, **rigs.MOUNTS)
    heard = exact(vehicle, [EAR])
    levels = rigs.third_levels(vehicle.run(force, dt, [EAR], rigs.SHAKEN).y, dt, band)
    blocked = machine.blocked(force, dt, FEET, rigs.SHAKEN)
    paths = np.hstack([vehicle.run(blocked[:, [k]], dt, [EAR], [x]).y for k, x in enumerate(FEET)])
    for bench in (rigs.receiver(0), rigs.receiver(1, diameter=0.03, springs=5e6)):
        whole = machine.joined(bench, FEET)
        run = rigs.noisy(whole.run(force, dt, sensors, rigs.SHAKEN), 0.002)
        # The record's sensors are 3 % and 3 degrees off those of the FRFs.
        frf = recorded(exact(whole, sensors), rng, gain=0.03, angle=3, noise=0.002)
        found = ds.blocked_forces(frf, run, at=[1, 2, 3, 4])
        predicted, shares = found.predict(heard).y, found.contributions(heard, EAR)
        assert np.abs(rigs.third_levels(predicted, dt, band) - levels).max() < 0.5
        # Loads that balance each other across the stiff machine hardly show on any bench.
        assert error(found.forces.y, blocked) < 0.2
        assert error(shares.y.sum(axis=1), predicted[:, 0]) < 1e-12
        assert error(shares.y, paths) < 0.2
        assert f"the largest is {FEET[paths.std(axis=0).argmax()]} " in repr(shares)


def test_the_ranking_by_thirds():
    t = np.arange(8000) / 8000
    y = np.sqrt(2) * np.sin(2 * np.pi * t[:, None] * [100, 1000, 1000]) * [0.02, 1, -0.9]
    paths = ds.Contributions(
        t, y, quantity="velocity", outputs=FEET[:3], target=EAR, band=(80, 1250)
    )
    freq, each, total = paths.thirds()
    assert_allclose(freq[[0, -1]], [79.43, 1259], rtol=1e-3)
    assert_allclose(each[[1, -2]], [[0.02, 0, 0], [0, 1, 0.9]], atol=1e-9)
    assert_allclose(total[[1, -2]], [0.02, 0.1])
    axes = paths.plot()
    assert [x.get_text() for x in axes.get_yticklabels()] == ["sum", "1Y+", "1Z+", "1X+"]
    assert_allclose(axes.images[0].get_array()[[1, 3], [-2, 1]], [93.98, 60], atol=0.01)
    assert ds.plotting.plot_response(paths)[0].get_ylabel() == "1X+ (Pa)"
    assert_allclose(paths.select("1Y-").y[:, 0], y[:, 1])
    pyplot.close("all")
