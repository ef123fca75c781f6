"""Parts that change with a parameter, against the whole M, C and K at every value."""

import pickle

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import statespace_ds as ds

from ..strategies import Structure, assemble, chain, relative_cb

VALUES, BETWEEN = np.linspace(0, 1, 5), [0.1, 0.375, 0.63, 0.9]
DOFS, LINES = ["1Z+", "2Z+", "3Z+", "4Z+"], np.linspace(1, 40, 400)
BASE = chain(np.random.default_rng(1), ["4Z+", "5Z+"])


def softening(seed, springs, grounded=True, proportional=False):
    """A lightly damped chain in which some springs halve as the value goes from 0 to 1."""
    rng, stretch = np.random.default_rng(seed), (np.eye(4) - np.eye(4, k=-1))[not grounded :]
    M, k = np.diag(rng.uniform(0.5, 2, 4)), 1e4 * rng.uniform(0.5, 2, len(stretch))
    C = stretch.T * rng.uniform(0.5, 3, len(stretch)) @ stretch

    def at(value):
        K = stretch.T * (k * (1 - value / 2 * np.isin(np.arange(len(k)), springs))) @ stretch
        return Structure(M, 0.5 * M + 1e-4 * K if proportional else C, K, DOFS)

    return at


def on_other_states(model, rng):
    T = np.linalg.qr(rng.normal(size=model.A.shape))[0]
    labels = {"outputs": model.outputs, "inputs": model.inputs}
    return ds.StateSpaceModel(T.T @ model.A @ T, T.T @ model.B, model.C @ T, **labels)


def worst_between(scheduled, part):
    return max(
        scheduled.at(value)
        .frf(LINES)
        .error(part(value).frf(LINES).select(*[scheduled.outputs] * 2))
        for value in BETWEEN
    )


def integrated(whole, value, t, u, law=lambda q: 0.0):
    """Displacements and accelerations under a load at the first DOF, where the law also acts."""
    ends, size = [whole(0.0), whole(1.0)], len(whole(0.0).M)
    inverse, first = np.linalg.inv(ends[0].M), np.eye(size)[0]
    low, high = (inverse @ np.hstack([end.K, end.C]) for end in ends)

    def slope(time, x):
        forces = inverse @ first * (np.interp(time, t, u) + law(x[0]))
        return np.concatenate([x[size:], forces - (low + value(time) * (high - low)) @ x])

    x = solve_ivp(slope, t[[0, -1]], np.zeros(2 * size), t_eval=t, rtol=1e-6, atol=1e-11).y.T
    return x[:, :size], np.array([slope(*at)[size:] for at in zip(t, x, strict=True)])


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("springs", [[0, 1, 2, 3], [1], [0, 1]])
@pytest.mark.parametrize("kept", [DOFS, ["1Z+", "4Z+"], ["4Z+"]], ids=len)
@pytest.mark.parametrize(("grounded", "proportional"), [(True, False), (True, True), (False, True)])
def test_between_the_values(springs, kept, grounded, proportional):
    rng, part = np.random.default_rng(0), softening(len(kept), springs, grounded, proportional)
    models = [on_other_states(part(x).model().select(kept, kept), rng) for x in VALUES]
    scheduled = ds.ScheduledModel(VALUES, models)
    assert worst_between(scheduled, part) < 0.03
    between = scheduled.at(0.3)
    assert between.is_stable if grounded else np.all(between.poles.real <= 0)
    assert relative_cb(between) < 1e-12


def test_a_free_part_keeps_its_rigid_body_mode():
    part = softening(0, [1], grounded=False)
    between = ds.ScheduledModel(VALUES, [part(x).model() for x in VALUES]).at(0.6)
    assert np.sum(between.poles == 0) == 2
    assert between.frf(LINES / 10).error(part(0.6).frf(LINES / 10)) < 1e-3


@pytest.mark.parametrize("coupling", [0.0, 200.0], ids=["crossing", "veering"])
@pytest.mark.parametrize("values", [VALUES, [0, 0.2, 0.8, 1], [0, 1]], ids=len)
def test_modes_may_cross(coupling, values):
    """Without coupling, the two modes meet exactly at the value 0.5."""

    def part(value):
        K = np.array([[1e4 - 5e3 * value, coupling], [coupling, 7500]])
        mixing = np.array([[1.0, 0.4], [-0.7, 1.0]])
        return Structure(*(mixing.T @ x @ mixing for x in (np.eye(2), 2e-4 * K, K)), DOFS[:2])

    scheduled = ds.ScheduledModel(values, [part(x).model() for x in values])
    assert worst_between(scheduled, part) < 0.03


def test_modes_that_pass_each_other_under_uneven_damping():
    def part(value):
        K, C = np.diag([1e4 - 5e3 * value, 7000]), np.array([[3.0, 2.0], [2.0, 2.0]])
        return Structure(np.eye(2), C, K, DOFS[:2])

    assert worst_between(ds.ScheduledModel(VALUES, [part(x).model() for x in VALUES]), part) < 0.03


def test_values_too_far_apart_are_reported():
    models = [ds.StateSpaceModel.from_mck([[1]], [[1]], [[k]]) for k in (1e4, 9e3, 5e3, 4.8e3)]
    with pytest.warns(ds.ModelWarning, match="Add a model between them"):
        ds.ScheduledModel(range(4), models)


LINK, GROUND = np.array([[1.0, -1], [-1, 1]]), np.diag([1.0, 0])


def body(M, C, K):
    M, C, K = (np.atleast_2d(x).astype(float) for x in (M, C, K))
    return Structure(M, C, K, DOFS[: len(M)])


def alone(part, values, kept=None):
    """An assembly of nothing but the scheduled part."""
    scheduled = ds.ScheduledModel(values, [part(x).model().select(kept, kept) for x in values])
    return ds.Substructure("part", scheduled).ground(scheduled.outputs[0], stiffness=0)


@pytest.mark.parametrize(
    ("part", "tolerance"),
    [
        (lambda x: body(1, 20, 1e4 * x), 1e-6),
        (lambda x: body(1, 20, 1e4 * x + 1e-3), 1e-6),
        (lambda x: body(1 + 3 * x, 50, 1e4 * x), 1e-6),
        (lambda x: body(1, 20, 1e4 * (x - 1) ** 2), 1e-6),
        (lambda x: body(np.diag([1, 2]), np.diag([20, 70]), np.diag([2e4, 1e4]) * x), 1e-6),
        (lambda x: body(np.eye(2), 20 * GROUND + 15 * LINK, 1e4 * (GROUND + x * LINK)), 5e-3),
        (lambda x: body(np.eye(2), 40 * GROUND + 5 * LINK, 1e4 * (x * GROUND + 3 * LINK)), 5e-3),
    ],
    ids=["none", "nearly none", "heavier too", "inside", "two dampers", "link", "chain"],
)
def test_a_spring_may_vanish_at_a_value(part, tolerance):
    y = alone(part, range(4)).simulate(np.ones(600), 5e-3, inputs="1Z+", schedule=0.5).y
    exact = np.linalg.inv(part(0.5).K)[0]
    assert error(y[-1], exact) < tolerance


def test_a_free_motion_that_cannot_move_is_reported():
    parts = body(np.eye(2), LINK, 1e4 * LINK), body(1e4 * np.eye(2), LINK, 1e8 * np.eye(2))
    with pytest.warns(ds.ModelWarning, match="A motion with no spring is in only one"):
        ds.ScheduledModel([0, 1], [part.model() for part in parts])


@pytest.mark.parametrize("masses", [[1, 3], [1, 5], [1, 3, 5], [1, 1.5, 9]], ids=str)
def test_few_values_settle_a_change_of_mass(masses):
    single = ds.ScheduledModel(masses, [body(m, 0, 2e4).model() for m in masses])
    assert_allclose(single.at(2).frequencies, 100 / (2 * np.pi), rtol=1e-9)

    def part(mass):
        K = 2e4 * (GROUND + LINK)
        return body(np.diag([2, mass]), 2e-4 * K, K)

    pair = ds.ScheduledModel(masses, [part(m).model() for m in masses])
    assert pair.at(2).frf(LINES).error(part(2).frf(LINES)) < 1e-3


def test_a_change_of_mass_that_shows_only_as_a_mass_line():
    models = [body(m, 2, 2e4).model(band=(50, 200)) for m in (1, 3)]
    assert_allclose(ds.ScheduledModel([1, 3], models).at(2).frequencies, 100 / (2 * np.pi))
    # These shapes turn too far for modes outside the band to pair.
    masses = [[[1, 0], [0, 2]], [[5, 2], [2, 5]]]
    models = [body(M, np.eye(2), 2e4 * np.eye(2)).model(band=(50, 200)) for M in masses]
    with pytest.warns(ds.ModelWarning, match="2 values cannot settle"):
        ds.ScheduledModel([1, 3], models)


def test_few_values_that_cannot_settle_a_change_are_reported():
    K = 2e4 * (GROUND + LINK)
    one_channel = [body(np.diag([m, 2]), 2e-4 * K, K).model().select(0, 0) for m in (1, 3)]
    with pytest.warns(ds.ModelWarning, match="2 values cannot settle"):
        ds.ScheduledModel([1, 3], one_channel)
    with pytest.warns(ds.ModelWarning, match="3 values cannot settle"):
        ds.ScheduledModel(range(3), [body(1, 2, k).model() for k in (1e4, 2e4, 4e4)])


@pytest.mark.parametrize("kept", [None, "1Z+"])
@pytest.mark.parametrize(
    "part",
    [
        lambda m: body(m, 20, 0),
        lambda m: body(1, 20 * m, 0),
        lambda m: body([[m, 0.3], [0.3, 2]], [[20, 5], [5, 70]], 0 * LINK),
        lambda m: body(np.diag([m, 2]), 40 * GROUND + 30 * LINK, 3e4 * LINK),
        lambda m: body(np.diag([1, 2]), 900 * GROUND + 30 * LINK, 3e4 * m * LINK),
    ],
    ids=["mass", "damper", "two dampers", "chain", "stiffness"],
)
@pytest.mark.filterwarnings("ignore:Between 1 and 2")
def test_a_part_at_rest_stays_where_it_is(part, kept):
    """After an impulse of 1 N s, the dampers have carried all of it."""
    t, own = 0.01 * np.arange(500), part(1)
    u, mass = 100.0 * (t == 0.01), np.interp(t, [4, 4.5], [1, 2])
    y = alone(part, [1, 2], kept).simulate(u, 0.01, inputs="1Z+", schedule=mass).y
    free = scipy.linalg.null_space(own.K)
    exact = free @ np.linalg.solve(free.T @ own.C @ free, free[0])
    assert_allclose(y[400:], np.tile(exact[: y.shape[1]], (100, 1)), rtol=1e-6)


def test_a_free_body_stays_where_it_is_while_its_centre_of_mass_moves():
    bodies = [
        ds.StateSpaceModel.rigid_body(m, [0.1, 0.2 * m, 0.25 * m], {1: [0.1 * m, 0.2, 0]})
        for m in (1, 2)
    ]
    held = ds.Substructure("body", ds.ScheduledModel([1, 2], bodies)).ground(1, damping=20)
    t = 0.01 * np.arange(400)
    u = np.outer(100 * (t == 0.01), np.arange(1, 7))
    y = held.simulate(u, 0.01, schedule=np.interp(t, [3, 3.5], [1, 2])).y
    assert_allclose(y[-1], np.arange(1, 7) / 20, rtol=1e-6)


def test_a_mass_that_changes_fast_follows_its_equation():
    t = 1e-3 * np.arange(600)
    u, mass = np.minimum(t / 0.05, 1), lambda time: np.interp(time, [0.2, 0.25], [1, 3])

    def slope(time, x):
        return [x[1], (np.interp(time, t, u) - 20 * x[1] - 1e4 * x[0]) / mass(time)]

    exact = solve_ivp(slope, t[[0, -1]], [0, 0], t_eval=t, rtol=1e-8, atol=1e-13).y[0]
    y = alone(lambda m: body(m, 20, 1e4), [1, 3]).simulate(u, 1e-3, schedule=mass(t)).y
    assert error(y[:, 0], exact) < 1e-4


def test_repeated_modes_and_rotations():
    def part(value):
        body = ds.StateSpaceModel.rigid_body(2, [0.01, 0.01, 0.02], {1: [0, 0, 0]})
        k = (1 - value / 2) * np.repeat([2e4, 50], 3)
        return ds.Substructure("body", body).ground(1, stiffness=k, damping=2e-4 * k).to_ss()

    rng = np.random.default_rng(3)
    scheduled = ds.ScheduledModel(VALUES, [on_other_states(part(x), rng) for x in VALUES])
    assert scheduled.at(0.4).frf(LINES).error(part(0.4).frf(LINES)) < 1e-6


def test_a_mode_may_become_overdamped():
    def part(value):
        return Structure(np.eye(1), 160 * np.eye(1), np.eye(1) * 1e4 * (1 - value / 2), DOFS[:1])

    scheduled = ds.ScheduledModel(VALUES, [part(x).model() for x in VALUES])
    assert worst_between(scheduled, part) < 1e-6


def test_a_steep_change_cannot_make_the_spline_unstable():
    pairs = zip([1e6, 1e4, 1e2, 1e2], [50, 0.01, 0.01, 50], strict=True)
    models = [ds.StateSpaceModel.from_mck([[1]], [[c]], [[k]]) for k, c in pairs]
    with pytest.warns(ds.ModelWarning, match="not change smoothly"):
        scheduled = ds.ScheduledModel(range(4), models)
    assert all(scheduled.at(value).is_stable for value in np.linspace(0, 3, 31))


def with_mode(model, frequency, size):
    shape = size * np.ones((len(model.outputs), 1))
    pole = 2 * np.pi * frequency * (-0.02 + 1j)
    mode = ds.ModalModel([pole], shape, shape.T / (2j * pole.imag)).to_ss()
    A = np.block([[model.A, 0 * model.B @ mode.C], [0 * mode.B @ model.C, mode.A]])
    labels = {"outputs": model.outputs, "inputs": model.inputs}
    return ds.StateSpaceModel(
        A, np.vstack([model.B, mode.B]), np.hstack([model.C, mode.C]), **labels
    )


def test_orders_labels_and_quantities_may_differ():
    part = softening(2, [0, 1, 2, 3])
    models = [part(x).model() for x in VALUES]
    models[1] = with_mode(models[1], 900, 1.0).to("acceleration")
    models[2] = with_mode(models[2], 19, 0.01).select(["4Z-", *DOFS[:3]], DOFS[::-1])
    scheduled = ds.ScheduledModel(VALUES[::-1], models[::-1])
    assert worst_between(scheduled, part) < 0.01
    assert scheduled.at(0.5).frf(LINES).error(models[2].select(DOFS, DOFS).frf(LINES)) < 1e-12


def test_a_resonance_that_cannot_move_is_reported():
    models = [softening(2, [0])(x).model() for x in VALUES]
    models[2] = with_mode(models[2], 8, 1.0)
    with pytest.warns(ds.ModelWarning, match="at 8.* Hz is in only one"):
        ds.ScheduledModel(VALUES, models)


def swept(t):
    """Up through all the values and part of the way back."""
    return np.sin(1.5 * t) ** 2


@pytest.mark.parametrize("springs", [[0, 1, 2, 3], [2]])
@pytest.mark.parametrize("kept", [DOFS, ["1Z+", "4Z+"]], ids=len)
@pytest.mark.parametrize("joint", [{}, {"stiffness": 3e7}], ids=["rigid", "stiff"])
def test_an_assembly_while_the_parameter_sweeps(springs, kept, joint):
    part, t = softening(4, springs), 1e-3 * np.arange(1500)
    u = np.sin(60 * t) + np.sin(130 * t) + 20 * np.exp(-(((t - 0.05) / 0.01) ** 2))
    scheduled = ds.ScheduledModel(VALUES, [part(x).model().select(kept, kept) for x in VALUES])
    assembly = ds.Substructure("part", scheduled).couple(BASE.part("base"), **joint)
    expected = integrated(lambda x: assemble(part(x), BASE), swept, t, u)
    for quantity, exact in zip(["displacement", "acceleration"], expected, strict=True):
        options = {"inputs": "1Z+", "outputs": ["1Z+", "5Z+"], "quantity": quantity}
        found = assembly.simulate(u, 1e-3, schedule=swept(t), **options).y
        assert error(found, exact[:, [0, 4]]) < 0.03
        assert error(assembly.linear(0.5).simulate(u, 1e-3, **options).y, exact[:, [0, 4]]) > 0.2


@pytest.fixture(scope="module")
def warming():
    part = softening(4, [0, 1, 2, 3], proportional=True)
    scheduled = ds.ScheduledModel(VALUES, [part(x).model() for x in VALUES])
    return part, ds.Substructure("part", scheduled).couple(BASE.part("base"))


def test_a_constant_schedule_gives_the_model_at_that_value(warming):
    u = np.random.default_rng(0).normal(size=500)
    options = {"inputs": "1Z+", "quantity": "velocity", "forces": True}
    for value in (0.0, 0.43, 1.0):
        found = warming[1].simulate(u, 2e-3, schedule=value, **options).y
        expected = warming[1].linear(value).simulate(u, 2e-3, **options).y
        assert error(found[:, :5], expected[:, :5]) < 1e-3
        assert error(found[:, 5], expected[:, 5]) < 1e-3


def test_a_law_and_a_schedule_together_and_in_pieces(warming):
    (part, linear), t = warming, 5e-4 * np.arange(2400)
    assembly, u = linear.ground("1Z+", law=ds.laws.BumpStop(1e-4, 3e4)), 3 * np.sin(60 * t)

    def stop(q):
        return -3e4 * (q - np.clip(q, -1e-4, 1e-4))

    exact = integrated(lambda x: assemble(part(x), BASE), swept, t, u, stop)[0]
    whole = assembly.simulate(u, 5e-4, inputs="1Z+", schedule=swept(t))
    assert error(whole.y, exact) < 2e-3
    first = assembly.simulate(u[:900], 5e-4, inputs="1Z+", schedule=swept(t[:900]))
    again = pickle.loads(pickle.dumps(assembly))
    rest = again.simulate(u[900:], 5e-4, inputs="1Z+", schedule=swept(t[900:]), state=first.state)
    assert error(rest.y, whole.y[900:]) < 1e-8


def test_a_parameter_may_jump(warming):
    t = 1e-3 * np.arange(600)
    u, value = np.sin(60 * t), lambda time: np.interp(time, [0.3, 0.301], [1, 0])
    exact = integrated(lambda x: assemble(warming[0](x), BASE), value, t, u)[0]
    assert error(warming[1].simulate(u, 1e-3, inputs="1Z+", schedule=value(t)).y, exact) < 2e-3


@pytest.mark.filterwarnings("ignore:The peaks at")
@pytest.mark.slow
def test_noisy_tests_that_are_identified_one_by_one():
    rng, part, kept = np.random.default_rng(0), softening(4, [0, 1, 2, 3]), ["1Z+", "4Z+"]
    models = []
    for value in VALUES:
        clean = part(value).frf(LINES).select(kept, kept)
        noise = 0.01 * rng.normal(size=(*clean.data.shape, 2)) @ [1, 1j] / np.sqrt(2)
        noisy = ds.FRF(
            LINES, clean.data * (1 + noise), quantity="displacement", outputs=kept, inputs=kept
        )
        modal = ds.ModalModel.identify(noisy, reciprocal=True)
        models.append(modal.to_ss().enforce_newton().enforce_passivity())
    scheduled, t = ds.ScheduledModel(VALUES, models), 1e-3 * np.arange(1500)
    assert worst_between(scheduled, part) < 0.03
    assert all(scheduled.at(x).is_stable and relative_cb(scheduled.at(x)) < 1e-12 for x in BETWEEN)
    u = np.sin(60 * t) + np.sin(130 * t)
    assembly = ds.Substructure("part", scheduled).couple(BASE.part("base"))
    found = assembly.simulate(u, 1e-3, inputs="1Z+", outputs="5Z+", schedule=swept(t)).y
    assert error(found, integrated(lambda x: assemble(part(x), BASE), swept, t, u)[0][:, 4:]) < 0.03


def test_a_weak_extra_mode_does_not_shift_the_pairing():
    """A beam's modes look alike at its tip, and each could pass for the next."""
    M, C, K, dofs = ds.examples.beam(n_elements=6, clamped=True)
    tip, lines = ["7Z+", "7RY+"], np.linspace(5, 300, 600)

    def model(value):
        whole = ds.StateSpaceModel.from_mck(M, 3 * C, K * (1 - value / 2), dofs=dofs)
        return whole.select(tip, tip)

    models = [model(x) for x in VALUES]
    models[0], models[3] = with_mode(models[0], 2, 1e-3), with_mode(models[3], 700, 1e-3)
    scheduled = ds.ScheduledModel(VALUES, models)
    for value in BETWEEN:
        exact = model(value).frf(lines, "acceleration")
        assert scheduled.at(value).frf(lines, "acceleration").error(exact) < 0.01


def test_it_saves(warming, tmp_path):
    ds.save(tmp_path / "assembly", warming[1])
    loaded, own = (x.parts[0].model for x in (ds.load(tmp_path / "assembly"), warming[1]))
    assert_allclose(loaded.at(0.4).frf(LINES).data, own.at(0.4).frf(LINES).data, rtol=1e-12)


def test_what_is_refused(warming):
    assembly, u = warming[1], np.ones((4, 5))
    scheduled, model = assembly.parts[0].model, warming[0](0).model()
    unstable = Structure(BASE.M, -BASE.C, BASE.K, BASE.dofs).model()
    for job, message in (
        (lambda: scheduled.at(1.01), "only from 0 to 1"),
        (lambda: scheduled.at(np.nan), "NaN"),
        (lambda: assembly.simulate(u, 1e-3, schedule=[0, 0.5, -0.2, 1]), "'part' reaches -0.2"),
        (lambda: assembly.simulate(u, 1e-3, schedule=[0, 1]), "one for each sample"),
        (lambda: assembly.simulate(u, 1e-3), "schedule= is needed"),
        (lambda: assembly.simulate(u, 1e-3, schedule=0, x0=np.zeros(10)), "as state="),
        (assembly.to_ss, r"linear\(value\)"),
        (assembly.linear, "value is needed"),
        (lambda: BASE.part("b").ground("5Z+", joint=scheduled), "as a Substructure"),
        (lambda: ds.ScheduledModel([0], [model]), "two or more"),
        (lambda: ds.ScheduledModel([1, 1], [model, model]), "different values"),
        (lambda: ds.ScheduledModel([0, 1], [model, BASE.model()]), "same channels"),
        (lambda: ds.ScheduledModel([0, 1], [BASE.model(), unstable]), "at 1 has a pole that grows"),
        (lambda: ds.ScheduledModel([0, 1], [model, model.frf(LINES)]), "identify"),
    ):
        with pytest.raises((ds.InputError, TypeError), match=message):
            job()
