"""Decoupling, fixtures and hybrid models: ``python -m benchmarks.decoupling [section ...]``.

The sections are ``ladders``, ``frames``, ``fixtures`` and ``hybrids``. Only the first needs the
reference data. All the data is simulated. Errors are the median / the 97th percentile of the lines.
"""

import sys
import time
import warnings

import numpy as np

import statespace_ds as ds

from . import beam_parts as beams
from . import cases, tested_rigs
from .frames import raw, text, typical
from .tested_rigs import line_errors, recorded

from_test = ds.Substructure.from_test


def decoupled(tests, points, inside, truth, errors):
    """The errors of raw LM-FBS, of the models' difference and of the part, and its seconds."""
    whole, removed = (raw(x, y, points) if points else ds.Substructure(x, y) for x, y in tests)
    lines = whole.decouple(removed, internal=inside).frf()
    whole, removed = (from_test(name, frf, *points) for name, frf in tests)
    rest, start = whole.decouple(removed, internal=inside), time.process_time()
    part = rest.to_part("a")
    seconds, results = (
        time.process_time() - start,
        [rest.frf(truth.freq), part.model.frf(truth.freq)],
    )
    figures = text([errors(frf, truth) for frf in (lines, *results)])
    return f"{figures} | {len(part.modes().frequencies)} modes in {seconds:.0f} s"


def ladders():
    print("ladders, joined in Z: raw LM-FBS | the models' difference | to_part")
    for seed in range(5 if cases.DATA.is_dir() else 0):
        whole, b, a = tested_rigs.ladders_to_part(seed)
        row = decoupled([("whole", whole), ("b", b)], (), ["21", "22"], a, line_errors)
        print(f"  seed {seed}: {row}", flush=True)


def frames():
    print("frames, one point: raw LM-FBS | the models' difference | to_part")
    for seed in range(3):
        rig = ds.examples.frame_rig(seed=seed)
        row = decoupled([("whole", rig.ab), ("b", rig.b)], rig.points, "9", rig.exact_a, typical)
        print(f"  seed {seed}: {row}", flush=True)


def through_fixture(seed, tested=from_test):
    """The errors of two beams that are joined at a fixture's five sensors, and in its modes."""
    rng, a, b = np.random.default_rng(seed), beams.cantilever(), beams.free_beam()
    fixture, truth = beams.fixture(), (a + b).frf(["12Z+", "28Z+"])
    first, second = (
        tested(dof, recorded((part + fixture).frf([*beams.SENSORS, dof]), rng))
        for part, dof in ((a, "12Z+"), (b, "28Z+"))
    )
    model = fixture.part("fixture", beams.SENSORS)
    assemblies = (
        first.decouple(model, keep=keep).couple(second.decouple(model, keep=keep))
        for keep in (None, beams.SENSORS)
    )
    return [line_errors(assembly.frf(truth.freq), truth) for assembly in assemblies]


def fixtures():
    print("beams through a fixture: raw at the sensors | in its modes | from_test likewise")
    rows = [[*through_fixture(seed, ds.Substructure), *through_fixture(seed)] for seed in range(5)]
    print(f"  median of 5: {text(np.median(rows, axis=0))}")


def expanded(seed, n_impacts):
    """The errors at the joint of a model alone, by the raw lines, and by the tested modes."""
    rng, sensors = np.random.default_rng(seed), [f"{node}Z+" for node in (22, 23, 25, 27, 28)]
    true = beams.free_beam(0.01 * rng.uniform(0.93, 1.01, 8))
    test = recorded(true.frf(sensors), rng).select(sensors, sensors[-n_impacts:])
    model, truth = beams.free_beam().part("model"), true.frf(["1Z+", "1RY+"])
    results = model.model, model.expand(test), model.expand(from_test("test", test))
    return [typical(each.frf(truth.freq), truth) for each in results]


def hybrids():
    print("a beam's joint: the model alone | SEMM of the raw lines | with from_test")
    for count in (5, 2):
        rows = [expanded(seed, count) for seed in range(5)]
        print(f"  5 sensors, {count} impacts, median of 5: {text(np.median(rows, axis=0))}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ds.ModelWarning)
    for section in sys.argv[1:] or ("ladders", "frames", "fixtures", "hybrids"):
        globals()[section]()
