"""Timing, peak memory and the report's lines."""

import importlib
import time
import tracemalloc

import numpy as np


def best_time(job, repeats=5):
    """The last result, and the shortest wall time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return result, min(times)


def best_times(*jobs, rounds=7):
    """The shortest time of each job, taken in turns so that a change of load hits them alike."""
    return np.min([[best_time(job, 2)[1] for job in jobs] for _ in range(rounds)], axis=0)


def peak_megabytes(job):
    """The most memory that Python and NumPy held at once for a job, its result included."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def agreement(ours, theirs, tolerance):
    """The relative difference of two answers; a benchmark of a wrong answer stops here."""
    difference = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
    if not difference < tolerance:
        raise SystemExit(f"The answers differ by {difference:.1e}, more than {tolerance:.0e}.")
    return f"answers agree to {difference:.0e}"


def peer(name):
    """A module to compare with, or None after saying why not."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        print(f"  {name}: skipped ({error}); pip install '.[bench]' brings it")
        return None
