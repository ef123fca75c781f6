"""Joints with laws, against SciPy's integration of the whole M, C and K."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import statespace_ds as ds
from statespace_ds.core.assembly import propagation
from statespace_ds.core.simulation import law_calls
from statespace_ds.laws import BumpStop, ForceTable, Friction

from ..strategies import Structure, assemble, chain

RNG = np.random.default_rng(5)
A, B = chain(RNG, ["1Z+", "2Z+"]), chain(RNG, ["3Z+", "4Z+"], grounded=False)
AT, K, C = {"2Z+": "3Z+"}, 5e3, 4.0
STRETCH = np.array([0.0, -1.0, 1.0, 0.0])
APART = assemble(A, B)
WHOLE = APART._replace(
    C=APART.C + C * np.outer(STRETCH, STRETCH), K=APART.K + K * np.outer(STRETCH, STRETCH)
)
# 100 samples a period of the highest mode.
DT = 1 / (100 * WHOLE.model().frequencies.max())

LAWS = {
    "cubic": lambda t, gap, rate: 2e7 * gap**3,
    "varying": lambda t, gap, rate: 2500 * np.sin(20 * t) * gap,
    "quadratic damper": lambda t, gap, rate: 30 * rate * np.abs(rate),
    "stop": BumpStop(0.006, 2e4, damping=20),
    "table": ForceTable([-0.1, -0.005, 0.0, 0.004, 0.1], [-900, -10, 0, 4, 600]),
}
# The ready laws again, written out.
FORMULAS = LAWS | {
    "stop": lambda t, gap, rate: (
        (spring := 2e4 * (gap - gap.clip(-0.006, 0.006)))
        + (20 * rate).clip(-abs(spring), abs(spring))
    ),
    "table": lambda t, gap, rate: np.interp(gap, LAWS["table"].gap, LAWS["table"].force),
}


@pytest.fixture(params=["compiled", "plain"])
def either_loop(request, monkeypatch):
    if request.param == "compiled":
        pytest.importorskip("numba")
        assert law_calls._kernel()
    else:
        monkeypatch.setattr(law_calls, "_kernel", lambda: None)


def mounted(law, **options):
    options = options or {"stiffness": K, "damping": C}
    return A.part("a").couple(B.part("b"), at=AT, law=law, **options)


def load(t):
    return 40 * np.sin(35 * t) + 20 * np.sin(90 * t)


def integrated(law, t, whole=WHOLE):
    """The displacements, velocities and accelerations under ``load`` at the last DOF."""
    inverse = np.linalg.inv(whole.M)

    def slope(time, x):
        q, v = x[:4], x[4:]
        across = law(time, STRETCH[None] @ q, STRETCH[None] @ v)
        forces = np.eye(4)[3] * load(time) - STRETCH * across - whole.C @ v - whole.K @ q
        return np.concatenate([v, inverse @ forces])

    x = solve_ivp(slope, t[[0, -1]], np.zeros(8), t_eval=t, rtol=1e-8, atol=1e-11).y.T
    return x[:, :4], x[:, 4:], np.array([slope(*at)[4:] for at in zip(t, x, strict=True)])


def error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def point_mass(mass=1.0, damping=0.0, stiffness=0.0):
    model = ds.StateSpaceModel.from_mck([[mass]], [[damping]], [[stiffness]], dofs=["1Z+"])
    return ds.Substructure("mass", model)


@pytest.mark.parametrize("name", LAWS)
def test_against_the_whole_equations(name):
    t, assembly = DT * np.arange(2000), mounted(LAWS[name])
    expected = integrated(FORMULAS[name], t)
    assert error(assembly.linear().simulate(load(t), DT, inputs="4Z+").y, expected[0]) > 0.1
    for quantity, exact in zip(["displacement", "velocity", "acceleration"], expected, strict=True):
        response = assembly.simulate(load(t), DT, inputs="4Z+", quantity=quantity)
        assert error(response.y, exact) < 2e-3


@pytest.mark.parametrize("name", ["cubic", "varying"])
def test_smooth_laws_converge_at_second_order(name):
    t = DT / 2 * np.arange(4001)
    exact, assembly = integrated(LAWS[name], t)[0], mounted(LAWS[name])
    errors = [
        error(assembly.simulate(load(t[::n]), n * DT / 2, inputs="4Z+").y, exact[::n])
        for n in (4, 2, 1)
    ]
    assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.05)


def test_a_contact_shorter_than_a_sample_is_resolved(either_loop):
    """An elastic ball between two walls keeps its speed."""
    ball = point_mass().ground("1Z+", law=BumpStop(0.01, 1e8))
    model = ball.linear().to_ss()
    x0 = np.linalg.solve(np.vstack([model.C, model.C @ model.A]), [0.0, 1.0])
    response = ball.simulate(np.zeros(100), 1e-3, x0=x0, quantity="velocity")
    # Each contact lasts half a period of the ball on the stop.
    flight, phase = 0.02 + np.pi * 1e-4, response.t + 0.01
    free = (phase % flight > 1e-4) & (phase % flight < 0.0199)
    assert_allclose(response.y[free, 0], ((-1) ** (phase // flight))[free], rtol=1e-2)


@pytest.mark.parametrize(
    ("dof", "inertia", "push", "clearance"),
    [
        ("1X+", 1.0, 0.0, 1e4),
        ("1X+", 1.0, 5e6, 1e4),
        ("1X+", 1.0, 5e6, 0.3),
        ("1RY+", 1e-6, 5.0, 1e4),
        ("1X+", 1e6, 5e9, 1e4),
    ],
    ids=["still", "flying", "rattling", "spinning", "heavy"],
)
def test_a_fast_dof_does_not_hide_the_impact_of_a_slow_one(
    dof, inertia, push, clearance, either_loop
):
    """An elastic ball keeps its speed, whatever it does in another direction."""
    model = ds.StateSpaceModel.from_mck(np.diag([inertia, 1]), 0, 0 * np.eye(2), dofs=[dof, "1Z+"])
    ball = ds.Substructure("ball", model).ground(1, law=BumpStop([clearance, 1e-3], 1e10))
    u = np.zeros((300, 2))
    u[1] = push, 500
    speeds = ball.simulate(u, 1e-4, quantity="velocity").y[:, 1]
    assert_allclose(speeds[[10, -1]], [0.05, -0.05], rtol=2e-3)


def test_a_large_force_does_not_hide_the_law_of_a_small_one(either_loop):
    """A stop in Z acts as if alone, beside a steady load in X that is 1e7 times its own."""
    K = np.diag([1e9, 1e4])
    model = ds.StateSpaceModel.from_mck(np.eye(2), np.diag([6e4, 2]), K, dofs=["1X+", "1Z+"])
    both = ds.Substructure("a", model).ground(1, law=BumpStop([0, 1e-4], [1e9, 1e6], [0, 3e3]))
    alone = point_mass(1, 2, 1e4).ground("1Z+", law=BumpStop(1e-4, 1e6, 3e3))
    u = np.sin(0.01 * np.arange(1000))
    found = both.simulate(np.column_stack([np.full(1000, 1e7), u]), 1e-4).y[:, 1:]
    finer = np.interp(np.arange(9991) / 10, np.arange(1000), u)
    assert error(found, alone.simulate(finer, 1e-5).y[::10]) < 2e-3


def test_a_state_of_version_0_2_goes_on():
    """It held one recent and one peak rate for all the joint's DOFs."""
    assembly, u = mounted([LAWS["stop"], LAWS["table"]]), load(DT * np.arange(600))
    state = assembly.simulate(u[:300], DT, inputs="4Z+").state
    old = ds.SimulationState(np.delete(state.values, [-7, -9]), state.sample, state.fingerprint)
    rest = assembly.simulate(u[300:], DT, inputs="4Z+", state=old)
    assert error(rest.y, assembly.simulate(u, DT, inputs="4Z+").y[300:]) < 1e-4


def test_a_linear_law_is_a_spring_with_its_force_and_its_gap():
    t = DT * np.arange(1500)
    options = {"inputs": "4Z-", "quantity": "acceleration", "forces": True, "gaps": True}
    as_law = mounted(lambda t, gap, rate: 3e3 * gap + C * rate, stiffness=K - 3e3)
    found, expected = (x.simulate(load(t), DT, **options) for x in (as_law, mounted(None)))
    assert found.outputs[4:] == expected.outputs[4:] == ("force(b:3Z+)", "gap(b:3Z+)")
    for column in range(6):
        assert error(found.y[:, column], expected.y[:, column]) < 1e-3
    q = mounted(None).to_ss().simulate(load(t), DT, inputs="4Z-").y
    assert_allclose(expected.y[:, 5], q @ STRETCH, atol=1e-12)


def test_a_law_beside_a_joint_model_sees_the_parts_gap():
    t, element = DT * np.arange(1500), ds.StateSpaceModel([[-K / C]], [[1 / C]], [[1]])
    found, expected = (
        x.simulate(load(t), DT, inputs="4Z+", outputs="4Z+", forces=True, gaps=True).y
        for x in (mounted(LAWS["cubic"], joint=element), mounted(LAWS["cubic"]))
    )
    assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("at", ["1Z+", "1Z-"])
def test_signs_on_the_ground(at):
    """The gap is minus the displacement, so a positive stop holds a negative load."""
    held = point_mass(damping=100, stiffness=1e3).ground(
        at, law=BumpStop(0.01, 9e3, side="positive")
    )
    for force, travel, carried in ((-110, -0.02, -90), (110, 0.11, 0)):
        outputs = [at, "force(ground:1Z+)", "gap(ground:1Z+)"]
        y = held.simulate(np.full(400, force), 5e-3, inputs=at, outputs=outputs).y[-1]
        sense = 1 if at == "1Z+" else -1
        assert_allclose(y, [travel, sense * carried, -sense * travel], rtol=1e-6, atol=1e-9)


def test_several_laws_and_joints_add_up():
    t, cubic, stop = DT * np.arange(1000), LAWS["cubic"], BumpStop([0.001, 0.003], [1e4, 3e4])
    listed = mounted([cubic, LAWS["stop"]]).ground(["4Z+", "1Z+"], law=stop)
    summed = mounted(lambda *x: cubic(*x) + LAWS["stop"](*x))
    for dof, clearance, stiffness in (("1Z+", 0.003, 3e4), ("4Z+", 0.001, 1e4)):
        summed = summed.ground(dof, law=BumpStop(clearance, stiffness))
    found, expected = (x.simulate(load(t), DT, inputs="4Z+").y for x in (listed, summed))
    assert error(found, expected) < 1e-4


@pytest.mark.parametrize("method", ["foh", "zoh"])
def test_a_linear_assembly_gives_what_its_model_gives(method):
    u, assembly = RNG.normal(size=(300, 2)), mounted(None)
    options = {"inputs": ["4Z+", "1Z-"], "quantity": "velocity", "method": method}
    options["x0"] = 1e-3 * RNG.normal(size=8)
    expected = assembly.to_ss(forces=True).simulate(u, DT, **options).y
    assert_array_equal(assembly.simulate(u, DT, forces=True, **options).y, expected)
    assert error(assembly.simulate(u, DT, gaps=True, **options).y[:, :4], expected[:, :4]) < 1e-10
    idle = mounted(BumpStop(1e3, 1.0))
    assert error(idle.simulate(u, DT, forces=True, **options).y, expected) < 1e-10


def test_pieces_give_the_same_as_one_run():
    u = load(DT * np.arange(1200))
    assembly = mounted([LAWS["varying"], BumpStop(0.004, 1e7), Friction(5, 1e5)])
    whole, state, pieces = assembly.simulate(u, DT, inputs="4Z+"), None, []
    for piece in np.split(u, [1, 2, 500, 1100]):
        pieces.append(assembly.simulate(piece, DT, inputs="4Z+", state=state))
        state = pickle.loads(pickle.dumps(pieces[-1].state))
    assert_allclose(np.vstack([x.y for x in pieces]), whole.y, atol=1e-14)
    assert_allclose(np.concatenate([x.t for x in pieces]), whole.t)
    for other, dt in ((assembly, 2 * DT), (mounted(LAWS["stop"]), DT), (mounted(None), DT)):
        with pytest.raises(ds.InputError, match="comes from another"):
            other.simulate(u, dt, inputs="4Z+", state=state)
    with pytest.raises(ds.InputError, match="now left out"):
        assembly.simulate(u, DT, inputs="1Z+", state=state)


def test_friction_holds_below_its_limit_and_slides_above(either_loop):
    block, t = point_mass().ground("1Z+", law=Friction(10, 1e6)), 1e-4 * np.arange(5000)
    held = block.simulate(9 * np.minimum(t / 0.2, 1), 1e-4).y[3000:]
    assert_allclose(held, 9e-6, rtol=0.01)
    pushed = block.simulate(np.full(len(t), 14.0), 1e-4, quantity="acceleration").y[100:]
    assert_allclose(pushed, 4.0, rtol=1e-6)


@pytest.mark.parametrize("dt", [2e-4, 5e-3])
def test_friction_takes_what_coulomb_says_and_never_gives(dt, either_loop):
    stiffness, limit, tangential = 400.0, 1.0, 1e6
    block = point_mass(stiffness=stiffness).ground("1Z+", law=Friction(limit, tangential))
    model = block.linear().to_ss()
    x0 = np.linalg.solve(np.vstack([model.C, model.C @ model.A]), [0.021, 0.0])
    u = np.zeros(round(1.0 / dt))
    q, force = block.simulate(u, dt, x0=x0, forces=True).y.T
    v = block.simulate(u, dt, x0=x0, quantity="velocity").y[:, 0]
    energy = (v**2 + stiffness * q**2 + force**2 / tangential) / 2
    assert np.all(energy[1:] < energy[0])
    # What the stuck contact stores is known only to the accuracy of a step.
    assert np.all(energy - np.minimum.accumulate(energy) < 0.1 * limit**2 / (2 * tangential))
    # Each half period takes twice the limit over the stiffness off the amplitude, until it sticks.
    assert q.min() == pytest.approx(-0.016, rel=5e-3)
    assert q[-1] == pytest.approx(0.001, rel=0.02)


def test_the_compiled_loop_is_the_plain_one(monkeypatch):
    pytest.importorskip("numba")
    laws = [LAWS["table"], BumpStop(0.002, 1e7, damping=3e4), Friction(5, 1e6)]
    free = Structure(B.M, 300 * B.C, B.K, ["4Z+", "5Z+"]).part("c")
    assembly = mounted(laws, stiffness=0).couple(free).ground(["1Z+", "5Z+"], law=Friction(2, 1e4))
    options = {"inputs": "4Z+", "forces": True, "quantity": "acceleration"}
    u = load(DT * np.arange(600))
    compiled = [assembly.simulate(u, DT, method=x, **options).y for x in ("foh", "zoh")]
    monkeypatch.setattr(law_calls, "_kernel", lambda: None)
    for found, method in zip(compiled, ("foh", "zoh"), strict=True):
        assert error(found, assembly.simulate(u, DT, method=method, **options).y) < 1e-6


def test_ready_laws_can_be_called():
    gaps, rates = RNG.uniform(-0.02, 0.02, (2, 50, 3)) * [[[1]], [[500]]]
    for name in ("stop", "table"):
        assert_allclose(LAWS[name](0.0, gaps, rates), FORMULAS[name](0.0, gaps, rates))


def test_a_law_that_is_stiff_in_the_rate():
    def smooth_friction(t, gap, rate):
        return 8 * np.tanh(rate / 1e-3)

    t = DT * np.arange(600)
    found = mounted(smooth_friction).simulate(load(t), DT, inputs="4Z+").y
    assert error(found, integrated(smooth_friction, t)[0]) < 2e-3


@pytest.mark.slow
def test_a_part_from_a_test_with_its_fast_poles():
    model = ds.ModalModel.identify(ds.examples.beam_rig().a.crop(5, 350), reciprocal=True).to_ss()
    model = model.enforce_newton().enforce_passivity()
    dof, dt = next(x for x in model.inputs if x.endswith("Z+")), 1 / (40 * model.band[1])
    assert model.frequencies.max() > 5 * model.band[1]
    own, t = model.select(dof, dof), dt * np.arange(1000)
    u = np.sin(0.1 * np.pi * model.band[1] * t) ** 3
    linear = own.simulate(u, dt).y
    clearance, stiffness = 0.3 * np.abs(linear).max(), 20 / np.abs(linear).max()

    def slope(time, x):
        q = own.C @ x
        contact = stiffness * (q - q.clip(-clearance, clearance))
        return own.A @ x + own.B[:, 0] * (np.interp(time, t, u) - contact)

    exact = solve_ivp(slope, t[[0, -1]], np.zeros(own.n_states), t_eval=t, rtol=1e-6, atol=1e-13)
    stopped = ds.Substructure("beam", model).ground(dof, law=BumpStop(clearance, stiffness))
    found = stopped.simulate(u, dt, inputs=dof, outputs=dof).y
    assert error(found, linear) > 0.3
    assert error(found, (own.C @ exact.y).T) < 2e-3


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda t, gap, rate: gap * (np.nan if t > 0.05 else 1), r"NaN .* t = 0\.05.*finite"),
        (lambda t, gap, rate: gap / gap, r"NaN .* t = 0 s"),
        (lambda t, gap, rate: np.zeros(2), r"shape \(2,\) at t = 0 s.*shape \(1,\)"),
        (lambda t, gap, rate: None, "returns None"),
        (lambda t, gap, rate: 1j * gap, "real force"),
        (lambda t, gap, rate: 100 * np.sign(rate), r"t = .* does not converge.*laws.Friction"),
        (lambda t, gap, rate: -1e5 * gap, r"diverges at t = .*sign"),
        (lambda t, gap, rate: -1e3 * rate, r"diverges at t = .*sign"),
        (lambda t, gap, rate: -1e9 * gap**3, r"diverges at t = .*sign"),
    ],
)
def test_a_law_that_fails_is_named_with_the_time(law, message):
    with pytest.raises(ds.InputError, match=message) as caught:
        mounted(law).simulate(load(DT * np.arange(2000)), DT, inputs="4Z+")
    assert "between 'a' and 'b' at '2Z+ = 3Z+'" in str(caught.value)


@pytest.mark.parametrize("factor", [-1e2, -1e6])
def test_a_part_that_feeds_in_energy_is_not_blamed_on_the_law(factor):
    active = A._replace(C=factor * A.C).part("a").ground("1Z+", law=LAWS["cubic"])
    with pytest.raises(ds.InputError, match=r"diverges at .*enforce_passivity"):
        active.simulate(np.ones(500), 1e-2, inputs="1Z+")


def test_a_law_s_own_error_says_where():
    with pytest.raises(IndexError) as caught:
        mounted(lambda t, gap, rate: gap[3]).simulate(np.ones(5), DT, inputs="4Z+")
    assert "between 'a' and 'b'" in caught.value.__notes__[0]


def test_doubts_are_voiced(either_loop):
    u = load(DT * np.arange(500))
    with pytest.warns(ds.ModelWarning, match="covers only -0.001 to 0.001"):
        mounted(ForceTable([0.001, -0.001], [1, -1])).simulate(u, DT, inputs="4Z+")
    with pytest.warns(ds.ModelWarning, match="changes too fast"):
        mounted(BumpStop(0.005, 1e13)).simulate(u, DT, inputs="4Z+")
    with pytest.raises(ds.InputError, match="diverges at"):
        mounted(ForceTable([-1, 1], [1e6, -1e6])).simulate(u, DT, inputs="4Z+")
    active = Structure(A.M, -A.C, A.K, A.dofs).part("a").ground("1Z+", law=LAWS["stop"])
    with pytest.warns(ds.ModelWarning, match="linear part is unstable"):
        active.simulate(u, DT, inputs="1Z+")


def test_impacts_that_ring_above_the_band_are_reported():
    part, u = A.part("a", band=(0, 40)), load(DT * np.arange(1500))
    options = {"inputs": "2Z+", "quantity": "acceleration"}
    part.ground("2Z+", law=LAWS["stop"]).simulate(u, DT, **options)
    with pytest.warns(ds.ModelWarning, match="above the parts' band"):
        part.ground("2Z+", law=BumpStop(0.004, 1e7)).simulate(u, DT, **options)


@pytest.mark.slow
def test_the_doubts_of_a_test_are_voiced_for_a_nonlinear_assembly_too(monkeypatch):
    lines = np.linspace(1, 40, 200)
    data = A.frf(lines).data * (1 + 0.01 * RNG.normal(size=(200, 2, 2, 2)) @ [1, 1j])
    test = ds.FRF(lines, data, quantity="displacement", outputs=A.dofs, inputs=A.dofs)
    assembly = ds.Substructure.from_test("a", test).couple(B.part("b"), at=AT)
    assembly, u = assembly.ground("2Z+", law=LAWS["stop"]), load(DT * np.arange(1000))
    assembly.simulate(u, DT, inputs="4Z+")
    monkeypatch.setattr(propagation, "_UNTRUSTWORTHY", 1e-6)
    with pytest.warns(ds.ModelWarning, match="Hz"):
        assembly.simulate(u, DT, inputs="4Z+")


def test_linear_results_are_refused_with_the_way_to_them():
    assembly = mounted(LAWS["stop"]).ground("4Z+", law=LAWS["cubic"])
    assert "nonlinearly mounted on" in repr(assembly)
    for method in (assembly.to_ss, lambda: assembly.frf([1.0])):
        with pytest.raises(ds.CouplingError, match=r"\.linear\(\)"):
            method()
    assert assembly.linear().frf([3.0, 9.0]).error(WHOLE.frf([3.0, 9.0])) < 1e-10
    with pytest.raises(ds.CouplingError, match="cannot be removed"):
        WHOLE.part("whole").decouple(B.part("b").ground("4Z+", law=LAWS["stop"]))


def test_ready_laws_save_and_pickle_and_a_function_is_refused(tmp_path):
    assembly = mounted([LAWS["stop"], LAWS["table"]]).ground("4Z+", law=Friction(3, 1e5))
    u = load(DT * np.arange(400))
    first = assembly.simulate(u[:200], DT, inputs="4Z+")
    ds.save(tmp_path / "assembly", assembly)
    ds.save(tmp_path / "first", first)
    expected, state = assembly.simulate(u, DT, inputs="4Z+"), ds.load(tmp_path / "first").state
    for again in (ds.load(tmp_path / "assembly"), pickle.loads(pickle.dumps(assembly))):
        assert (
            error(again.simulate(u[200:], DT, inputs="4Z+", state=state).y, expected.y[200:]) < 1e-9
        )
    with pytest.raises(TypeError, match=r"function.*ds\.laws"):
        ds.save(tmp_path / "assembly", mounted(LAWS["cubic"]).ground("1Z+"))
    assert ds.load(tmp_path / "assembly").law.limit == 3


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BumpStop(-1, 1), "zero or more"),
        (lambda: BumpStop(1, 1, side="up"), "Choose from"),
        (lambda: Friction(np.nan, 1), "NaN"),
        (lambda: ForceTable([0, 1, 0.5], [0, 1, 2]), "turns back"),
        (lambda: ForceTable([0, 1], [0, 1, 2]), "two or more points"),
        (lambda: mounted(BumpStop([1, 2], 1)), "the joint has 1"),
        (lambda: mounted(ForceTable([0, 1], np.eye(2))), "the joint has 1"),
        (lambda: mounted(1e3), "Give a function"),
        (lambda: mounted(BumpStop), "Give a function"),
        (lambda: mounted(LAWS["stop"]).simulate(np.ones((4, 2)), DT), "column"),
        (lambda: mounted(LAWS["stop"]).simulate(np.ones((4, 4)), DT, schedule=1), "no part is"),
        (lambda: mounted(LAWS["stop"]).simulate(np.ones((4, 4)), DT, outputs="9Z+"), "Unknown"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ds.InputError, TypeError), match=message):
        make()
