import os
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")

COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=25, derandomize=True, **COMMON)
settings.register_profile("thorough", max_examples=500, **COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

# Each worker imports everything anew, so more would gain little.
MOST_WORKERS = 8


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    """The whole suite runs on all cores if pytest-xdist is there, unless ``-n`` says otherwise."""
    option = config.option
    if hasattr(option, "numprocesses") and not hasattr(config, "workerinput"):
        if option.numprocesses is None and not option.file_or_dir and not option.usepdb:
            option.numprocesses, option.maxprocesses = "logical", MOST_WORKERS
        if option.numprocesses and option.dist == "no":
            # A file stays on one worker, so that its shared fixtures are made once.
            option.dist, option.loadscopereorder = "loadfile", False
        if option.numprocesses:
            for library in ("OMP", "OPENBLAS", "MKL"):
                os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    return (yield)


def pytest_collection_modifyitems(config, items):
    """Files with many slow tests start first, so that no worker is left alone with one."""
    if hasattr(config, "workerinput"):
        slow = Counter(item.path for item in items if item.get_closest_marker("slow"))
        items.sort(key=lambda item: -slow[item.path])


@pytest.fixture(scope="session")
def data_dir():
    """The folder of reference data, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data in ../shared/data is absent")
    return folder
