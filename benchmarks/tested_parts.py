"""Parts from other kinds of test: ``python -m benchmarks.tested_parts [section ...]``.

The sections are ``plates``, ``ladders``, ``lap_joint``, ``laboratory`` and ``measured``. All but
the first need the reference data, and only the last is measured. Times are of the CPU; set
``OPENBLAS_NUM_THREADS=1`` for those of one thread.
"""

import sys
import time
import warnings

import numpy as np

import statespace_ds as ds

from . import cases, frames, tested_rigs
from .identification_accuracy import MEASURED

HEADER = "line errors of raw LM-FBS | from_test | within 3 sigma / sigma per error | seconds a part"


def timed(name, frf, *points):
    start = time.process_time()
    return ds.Substructure.from_test(name, frf, *points), time.process_time() - start


def row(tests, truth):
    """``tests`` has each part's FRF, and then its points."""
    parts, seconds = zip(
        *(timed(x, *test) for x, test in zip("ab", tests, strict=True)), strict=True
    )
    first, second = (
        ds.Substructure(name, frf.transform(*points) if points else frf)
        for name, (frf, *points) in zip("ab", tests, strict=True)
    )
    assembly = parts[0].couple(parts[1])
    results = first.couple(second).frf(), assembly.to_ss().frf(truth.freq)
    errors = [tested_rigs.line_errors(frf, truth) for frf in results]
    return np.array([*errors, frames.honesty(assembly, truth), seconds])


def draws(rig, count):
    print(f"{rig.__name__}: {HEADER}")
    rows = []
    for seed in range(count):
        a, b, truth = rig(seed)
        rows.append(row([(a,), (b,)], truth))
        print(f"  seed {seed:<3}{frames.text(rows[-1])}", flush=True)
    for summary in (np.median, np.min, np.max):
        print(f"  {summary.__name__:8}{frames.text(summary(rows, axis=0))}")


def plates():
    draws(tested_rigs.plates, 3)


def ladders():
    draws(tested_rigs.ladders, 5)


def lap_joint():
    *tests, truth = tested_rigs.lap_joint()
    print(f"lap joint: {HEADER}\n  {frames.text(row(tests, truth))}")


def laboratory():
    for name in "ab":
        frf, points = frames.laboratory_part(name)
        part, seconds = timed(name, frf, *points)
        print(f"{seconds:.0f} s for {part}", flush=True)


def measured():
    files = sorted((cases.DATA / "measured").glob("[et]*/*.npz"))
    tests = {name: read(cases.DATA) for name, read in MEASURED.items()}
    for name, frf in (tests | {f"{x.parent.name}/{x.stem}": ds.read_frf(x) for x in files}).items():
        part, seconds = timed(name, frf)
        print(f"{seconds:.0f} s for {part}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ds.ModelWarning)
    for section in sys.argv[1:] or ("plates", "ladders", "lap_joint", "laboratory", "measured"):
        if section == "plates" or cases.DATA.is_dir():
            globals()[section]()
        else:
            print(f"{section}: skipped, since the reference data is absent")
