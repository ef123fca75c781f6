"""FMUs, validated and run by FMPy."""

import shutil
import subprocess
import zipfile
from contextlib import contextmanager
from ctypes import c_double
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

import statespace_ds as ds

from .cases import (
    COMPILER,
    DT,
    HOSTILE,
    KINDS,
    compile_c,
    model_of,
    needs_compiler,
    noise,
    run_program,
    worst_error,
)

fmpy = pytest.importorskip("fmpy")
validate_fmu = pytest.importorskip("fmpy.validation").validate_fmu
CallFailed = pytest.importorskip("fmpy.fmi1").FMICallException

pytestmark = needs_compiler
COUPLED = "coupled, with forces"
HEADERS = Path(fmpy.__file__).parent / "c-code"


@pytest.fixture(params=["2.0", "3.0"])
def version(request):
    return request.param


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    """The folder of a kind's FMU, which is built once; the FMU itself is beside it."""

    @cache
    def build(kind, version):
        path = tmp_path_factory.mktemp("fmu") / "rig.fmu"
        ds.write_fmu(path, model_of(kind), DT, version=version)
        return extracted(path)

    return build


def extracted(path):
    """On ARM, FMPy looks for a binary in the folder that FMI 2.0 keeps for x86."""
    folder = Path(fmpy.extract(path, path.with_suffix("")))
    if fmpy.architecture == "aarch64":
        shutil.copytree(next(folder.glob("binaries/*")), folder / "binaries" / fmpy.platform)
    return folder


class Running:
    """An instance, with the same calls for both versions."""

    def __init__(self, folder, kind):
        description = fmpy.read_model_description(folder, validate=False)
        self.fmu = fmu = fmpy.instantiate_fmu(str(folder), description, kind)
        self.old = description.fmiVersion == "2.0"
        self.get = fmu.getReal if self.old else fmu.getFloat64
        self.set = fmu.setReal if self.old else fmu.setFloat64
        self.inputs, self.outputs = (
            [v.valueReference for v in description.modelVariables if v.causality == causality]
            for causality in ("input", "output")
        )
        self.start()

    def start(self):
        if self.old:
            self.fmu.setupExperiment()
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def sample(self, u, time, step=DT):
        self.set(self.inputs, list(u))
        y = self.get(self.outputs)
        self.fmu.doStep(time, step)
        return y

    def run(self, u, step=DT, start=0.0):
        t = start + step * np.arange(len(u) + 1)
        return np.array([self.sample(row, t[k], t[k + 1] - t[k]) for k, row in enumerate(u)])


@contextmanager
def running(folder, kind="CoSimulation"):
    instance = Running(folder, kind)
    yield instance
    instance.fmu.terminate()
    instance.fmu.freeInstance()


def simulated(folder, model, u, **options):
    """FMPy's own run, for inputs at multiples of DT."""
    t = DT * np.arange(len(u))
    signals = np.rec.fromarrays([t, *u.T], names=["time", *(f"in_{n}" for n in model.inputs)])
    result = fmpy.simulate_fmu(
        str(folder), input=signals, stop_time=t[-1], output_interval=DT, **options
    )
    return np.column_stack([result[f"out_{label}"] for label in model.outputs])


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_valid_and_co_simulation_equals_simulate(unpacked, kind, version):
    folder, model, u = unpacked(kind, version), model_of(kind), noise(model_of(kind))
    assert validate_fmu(str(folder.with_suffix(".fmu"))) == []
    description = fmpy.read_model_description(folder, validate=False)
    assert description.fmiVersion == version
    assert (description.modelExchange is None) == (model.dt is not None)
    with running(folder) as instance:
        assert worst_error(instance.run(u), model.simulate(u, DT, method="zoh").y) < 1e-9


@pytest.mark.parametrize("kind", ["free", COUPLED])
def test_reading_before_setting_delays_only_the_feed_through(unpacked, kind, version):
    model, u = model_of(kind), noise(model_of(kind))
    y = simulated(unpacked(kind, version), model, u)
    y[1:] += np.diff(u, axis=0) @ model.D.T  # as the manual says
    assert worst_error(y, model.simulate(u, DT, method="zoh").y) < 1e-9
    said = fmpy.read_model_description(unpacked(kind, version)).description
    assert ("one step late" in said) == (kind == COUPLED)


@pytest.mark.parametrize("kind", ["free", COUPLED, "repeated and real poles", "no states"])
def test_model_exchange_equals_simulate(unpacked, kind, version):
    model = model_of(kind)
    # A step, since FMPy's solver takes up a new input only at its output times.
    u = noise(model, 1).repeat(100, axis=0)
    options = {"fmi_type": "ModelExchange", "relative_tolerance": 1e-13, "record_events": False}
    y = simulated(unpacked(kind, version), model, u, **options)
    assert worst_error(y, model.simulate(u, DT).y) < 1e-9


def test_event_mode_lets_the_feed_through_arrive_on_time(unpacked):
    folder, model, u = unpacked(COUPLED, "3.0"), model_of(COUPLED), noise(model_of(COUPLED), 20)
    description = fmpy.read_model_description(folder)
    assert description.coSimulation.hasEventMode
    fmu, y = fmpy.instantiate_fmu(str(folder), description, event_mode_used=True), []
    inputs = [v.valueReference for v in description.modelVariables if v.causality == "input"]
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    for k, row in enumerate(u):
        fmu.setFloat64(inputs, list(row))
        assert not any(fmu.updateDiscreteStates())
        y.append(fmu.getFloat64([out.variable.valueReference for out in description.outputs]))
        fmu.enterStepMode()
        fmu.doStep(k * DT, DT)
        fmu.enterEventMode()
    fmu.freeInstance()
    assert worst_error(np.array(y), model.simulate(u, DT, method="zoh").y) < 1e-9


def test_a_solver_with_default_tolerances_resolves_tiny_motions(tmp_path, version):
    """The displacements are nanometres, far below the solver's absolute tolerance."""
    model = ds.StateSpaceModel([[0, 1], [-1e5, -20]], [[0], [1e-4]], [[1, 0]])
    ds.write_fmu(tmp_path / "rig.fmu", model, DT, version=version)
    u = np.ones((200, 1))
    y = simulated(
        extracted(tmp_path / "rig.fmu"), model, u, fmi_type="ModelExchange", record_events=False
    )
    assert worst_error(y, model.simulate(u, DT).y) < 1e-3


def test_the_declared_dependencies_are_the_true_ones(unpacked, version):
    folder = unpacked(COUPLED, version)
    description = fmpy.read_model_description(folder)
    unknowns = [*description.outputs, *description.derivatives]
    references = [unknown.variable.valueReference for unknown in unknowns]
    knowns = [v for v in description.modelVariables if v.start is not None]
    with running(folder, "ModelExchange") as instance:
        for known in knowns:
            instance.set([v.valueReference for v in knowns], [float(v is known) for v in knowns])
            moved = [value != 0 for value in instance.get(references)]
            assert moved == [known in unknown.dependencies for unknown in unknowns]
        rates = (c_double * len(description.derivatives))()
        fmu = instance.fmu
        (fmu.getDerivatives if instance.old else fmu.getContinuousStateDerivatives)(
            rates, len(rates)
        )
        assert list(rates) == instance.get(references[-len(rates) :])


@pytest.mark.parametrize("kind", [COUPLED, "free", "stiff and heavy", "repeated and real poles"])
def test_a_continuous_model_takes_any_step(unpacked, kind, version):
    model, u = model_of(kind), noise(model_of(kind), 40)
    steps = DT * np.random.default_rng(0).uniform(0, 3, len(u))
    steps[5:11] = DT * np.array([0.5, 1, 1 - 1e-7, 1 + 1e-7, 1e-9, 100.01])
    x, expected = np.zeros(model.n_states), []
    with running(unpacked(kind, version)) as instance:
        y = list(map(instance.sample, u, np.cumsum(steps) - steps, steps))
    for row, step in zip(u, steps, strict=True):
        A, B, *_ = scipy.signal.cont2discrete((model.A, model.B, model.C, model.D), step)
        expected.append(model.C @ x + model.D @ row)
        x = A @ x + B @ row
    assert worst_error(np.array(y), np.array(expected)) < 1e-9


@pytest.mark.parametrize("discrete", [False, True])
def test_an_importer_may_stop_between_two_samples(tmp_path, version, discrete):
    """It ends there, or at the last sample before if the FMU has declared a fixed step."""
    model, dt = ds.StateSpaceModel([[0, 1], [-1e4, 0]], [[0], [1]], [[1, 0]]), 1 / 2048
    path = tmp_path / "rig.fmu"
    ds.write_fmu(path, model.discretize(dt, "zoh") if discrete else model, dt, version=version)
    result = fmpy.simulate_fmu(str(extracted(path)), stop_time=0.1, start_values={"in_0": 1e4})
    assert result["time"][-1] == (204 * dt if discrete else 0.1)
    assert_allclose(result["out_0"], 1 - np.cos(100 * result["time"]), atol=1e-12)


def test_steps_that_cannot_be_taken_are_refused(unpacked, version, capfd):
    model, u = model_of(COUPLED), noise(model_of(COUPLED))
    with running(unpacked("discrete", version)) as instance:
        for step in (DT / 2, 1.5 * DT, 1000.01 * DT, 1e-9 * DT):
            with pytest.raises(CallFailed):
                instance.fmu.doStep(0.0, step)
        assert "whole multiple of 0.001 s" in capfd.readouterr().out
    with running(unpacked(COUPLED, version)) as instance:
        for step in (-DT, np.nan, np.inf):
            with pytest.raises(CallFailed):
                instance.fmu.doStep(0.0, step)
        y = instance.run(u, 7 * DT, start=1e8)
    assert worst_error(y, model.simulate(u, 7 * DT, method="zoh").y) < 1e-9


def test_instances_and_models_do_not_disturb_each_other(unpacked, version):
    kinds = [COUPLED, COUPLED, "free"]
    forces = [noise(model_of(kind), 50, seed) for seed, kind in enumerate(kinds)]
    a, b, c = (running(unpacked(kind, version)) for kind in kinds)
    with a as first, b as second, c as third:
        runs = list(zip((first, second, third), forces, strict=True))
        rows = [[instance.sample(u[k], k * DT) for instance, u in runs] for k in range(50)]
    for kind, u, y in zip(kinds, forces, zip(*rows, strict=True), strict=True):
        assert worst_error(np.array(y), model_of(kind).simulate(u, DT, method="zoh").y) < 1e-9


def test_it_rolls_back_and_resets(unpacked, version):
    u = noise(model_of(COUPLED), 20)
    with running(unpacked(COUPLED, version)) as instance:
        fmu, word = instance.fmu, "FMUstate" if instance.old else "FMUState"
        first, saved = instance.run(u), getattr(fmu, f"get{word}")()
        second = instance.run(u, start=20 * DT)
        getattr(fmu, f"set{word}")(saved)
        getattr(fmu, f"free{word}")(saved)
        assert np.array_equal(instance.run(u, start=20 * DT), second)
        fmu.reset()
        instance.start()
        assert np.array_equal(instance.run(u), first) and not np.allclose(first, second)


def test_wrong_calls_are_errors(unpacked, version):
    folder = unpacked("dense", version)
    with running(folder) as instance:
        for call in (
            lambda: instance.get([10_000]),
            lambda: instance.set(instance.outputs[:1], [1.0]),
            lambda: instance.set(instance.inputs[:1], [np.nan]),
            lambda: instance.fmu.getBoolean([1]),
        ):
            with pytest.raises(CallFailed):
                call()
    other = fmpy.read_model_description(unpacked("free", version))
    with pytest.raises(Exception, match="instantiate"):
        fmpy.instantiate_fmu(str(folder), other)


def test_variables_carry_labels_and_units(unpacked, version):
    description = fmpy.read_model_description(unpacked(COUPLED, version))
    units = {variable.name: variable.unit for variable in description.modelVariables}
    expected = {"in_1Z+": "N", "in_1RY+": "N.m", "out_1Z+": "m/s2", "out_1RY+": "rad/s2"}
    expected |= {"out_force(b:2Z+)": "N", "out_force(b:1RY+)": "N.m"}
    assert {name: units[name] for name in expected} == expected
    bases = {unit.name: unit.baseUnit for unit in description.unitDefinitions}
    assert {name: (x.kg, x.m, x.rad, x.s) for name, x in bases.items()} == {
        "s": (0, 0, 0, 1),
        "N": (1, 1, 0, -2),
        "N.m": (1, 2, 0, -2),
        "m/s2": (0, 1, 0, -2),
        "rad/s2": (0, 0, 1, -2),
    }


def test_labels_stay_text(unpacked, version):
    variables = fmpy.read_model_description(unpacked("hostile labels", version)).modelVariables
    expected = list(HOSTILE)
    expected[1], expected[5] = HOSTILE[2] + "_", "Süd 桥 \U0001f600 \\udc80 \\uffff"
    assert [v.name for v in variables if v.causality == "input"] == [f"in_{n}" for n in expected]


@pytest.mark.parametrize("kind", [COUPLED, "no states", "delay"])
def test_the_source_compiles_cleanly_with_the_standard_headers(unpacked, tmp_path, kind, version):
    """This also holds every function's signature against the standard's."""
    folder = Path(shutil.copytree(unpacked(kind, version), tmp_path / "rig"))
    platform = fmpy.platform if version == "2.0" else fmpy.platform_tuple
    (library,) = folder.glob(f"binaries/{platform}/*")
    library.unlink()
    # The headers themselves have prototypes that pedantic compilers complain of.
    options = ["-O2", "-shared", "-fPIC", "-isystem", HEADERS, "-o", library]
    options.append(f"-DFMI{version[0]}_OVERRIDE_FUNCTION_PREFIX")
    assert compile_c(folder, *options, "sources/rig.c").stderr == ""
    model, u = model_of(kind), noise(model_of(kind), 20)
    with running(folder) as instance:
        assert worst_error(instance.run(u), model.simulate(u, DT, method="zoh").y) < 1e-9


def test_the_sources_of_two_models_link_into_one_program(tmp_path):
    """By FMI 3.0's own header, each function then starts with its model's name."""
    for name in ("left", "right"):
        ds.write_fmu(tmp_path / f"{name}.fmu", model_of("delay"), version="3.0")
        extracted(tmp_path / f"{name}.fmu")
    main = """#include <stdio.h>
    const char *left_fmi3GetVersion(void), *right_fmi3GetVersion(void);
    int main(void) { return printf("%s %s", left_fmi3GetVersion(), right_fmi3GetVersion()) < 0; }
    """
    sources = "-isystem", HEADERS, "left/sources/left.c", "right/sources/right.c"
    assert run_program(tmp_path, main, *sources, optimisation="-O0") == b"3.0 3.0"


def test_a_binary_for_arm_is_not_put_among_those_for_x86(tmp_path, monkeypatch, version):
    """The compiler is made to say that it builds for ARM."""
    monkeypatch.setenv("CC", subprocess.list2cmdline([*COMPILER, "-D_M_ARM64"]))
    ds.write_fmu(tmp_path / "rig.fmu", model_of("delay"), version=version)
    with zipfile.ZipFile(tmp_path / "rig.fmu") as archive:
        assert (
            f"binaries/aarch64-{fmpy.system}/rig{fmpy.sharedLibraryExtension}" in archive.namelist()
        )


def test_any_file_name_gives_a_working_fmu(tmp_path, version):
    path, model = tmp_path / "-2 rigs; $(x) & Süd.v1.fmu", model_of("dense")
    ds.write_fmu(path, model, DT, version=version)
    assert validate_fmu(str(path)) == []
    with zipfile.ZipFile(path) as archive:
        assert "sources/model_2_rigs_x_Su00fcd_v1.c" in archive.namelist()
    u = noise(model, 20)
    assert (
        worst_error(simulated(extracted(path), model, u), model.simulate(u, DT, method="zoh").y)
        < 1e-9
    )
