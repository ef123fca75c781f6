"""A sweep gives the same results on any executor."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ..strategies import chain, lines

STIFFNESSES = [1e3, 1e4, 1e5]


def mounted(machine, base, stiffness):
    return machine.couple(base, stiffness=stiffness, damping=5).to_ss().stabilize()


def assert_same_as_serial(executor):
    rng = np.random.default_rng(0)
    machine = chain(rng, ["1Z+", "2Z+"], grounded=False).part("machine")
    study = partial(mounted, machine, chain(rng, ["3Z+", "2Z+"]).part("base").ground("3Z+"))
    for model, stiffness in zip(executor.map(study, STIFFNESSES), STIFFNESSES, strict=True):
        expected = study(stiffness)
        assert model.outputs == expected.outputs
        assert_allclose(model.frf(lines()).data, expected.frf(lines()).data, rtol=1e-10)


@pytest.mark.slow
def test_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_same_as_serial(executor)


@pytest.mark.slow
def test_local_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_as_serial(client.get_executor())
