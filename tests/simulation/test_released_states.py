"""Scheduled runs that version 0.2.0 saved go on from the same displacements and velocities.

The fixture is ``pickle.dumps({case: first_piece(*case) for case in CASES})``, run by that version.
"""

import pickle
from itertools import product
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import statespace_ds as ds

FIXTURE = Path(__file__).parents[1] / "fixtures" / "scheduled_runs_2" / "runs.pickle"
DT, END, DOFS = 2e-4, 0.37, ["1Z+", "2Z+"]
LINK, GROUND, MASSES = np.array([[1.0, -1], [-1, 1]]), np.diag([1.0, 0]), np.diag([1.0, 2])
SPRINGS = 1e4 * (GROUND + LINK)
PARTS = {
    "mass": lambda x: (MASSES + 2 * x * GROUND, 5 * GROUND + LINK, SPRINGS),
    "stiffness": lambda x: (MASSES, 5 * GROUND + LINK, SPRINGS + 1e4 * x * LINK),
    "dampers": lambda x: (MASSES + x * GROUND, 20 * MASSES + 5 * LINK, 0 * LINK),
    "no spring": lambda x: (MASSES, np.diag([20.0, 70]), np.diag([2e4, 1e4]) * x),
}
CASES = list(product(PARTS, [False, True]))
# With a law, a mass is also joined rigidly, so that the constraints turn with the parameter.
ADDED, SPRING = 0.5, 3e3


def first_piece(name, law):
    """The assembly, its state, and its last displacements and velocities."""
    models = [ds.StateSpaceModel.from_mck(*PARTS[name](x), dofs=DOFS) for x in (0, 0.5, 1)]
    part = ds.Substructure("part", ds.ScheduledModel([0, 0.5, 1], models))
    if law:
        mass = ds.StateSpaceModel.from_mck([[ADDED]], [[0]], [[0]], dofs=["2Z+"])
        table = ds.laws.ForceTable([-1, 1], [-SPRING, SPRING])
        assembly = part.couple(ds.Substructure("mass", mass)).ground("1Z+", law=table)
    else:
        assembly = part.ground("1Z+", stiffness=SPRING)
    u, schedule = np.outer(np.hanning(200), [1, -2]), np.linspace(0.1, END, 200)
    runs = [
        assembly.simulate(u, DT, inputs=DOFS, outputs=DOFS, schedule=schedule, quantity=quantity)
        for quantity in ("displacement", "velocity")
    ]
    return assembly, runs[0].state, np.concatenate([run.y[-1] for run in runs])


@pytest.fixture(scope="module")
def released():
    return pickle.loads(FIXTURE.read_bytes())


def go_on(assembly, state, dt=DT):
    u = np.zeros((100, 2))
    return assembly.simulate(u, dt, inputs=DOFS, outputs=DOFS, schedule=END, state=state)


@pytest.mark.parametrize(("name", "law"), CASES)
def test_a_released_state_goes_on(released, name, law):
    assembly, state, motion = released[name, law]
    M, C, K = PARTS[name](END)
    by_state = np.linalg.solve(M + np.diag([0, ADDED * law]), np.hstack([K + SPRING * GROUND, C]))
    t = DT * np.arange(201)
    exact = solve_ivp(
        lambda _, x: [*x[2:], *-by_state @ x], t[[0, -1]], motion, t_eval=t, rtol=1e-9, atol=1e-15
    ).y[:2, 1:]
    second = go_on(assembly, state)
    # The new state is not converted again.
    y = np.vstack([second.y, go_on(assembly, second.state).y])
    assert_allclose(second.t[0], 200 * DT)
    assert_allclose(y, exact.T, atol=1e-4 * np.abs(exact).max())


def test_a_released_state_goes_on_only_with_its_own_run(released):
    assembly, state, _ = released["mass", True]
    with pytest.raises(ds.InputError, match="another assembly, dt or hold"):
        go_on(assembly, state, 2 * DT)
    with pytest.raises(ds.InputError, match="another assembly, dt or hold"):
        go_on(released["stiffness", True][0], state)
    for values in (state.values[1:], np.concatenate([-state.values[:4], state.values[4:]])):
        with pytest.raises(ds.InputError, match="cannot be converted"):
            go_on(assembly, attrs.evolve(state, values=values))
