"""Elastic joints, the ground, and interface forces."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import statespace_ds as ds

from ..strategies import Structure, assemble, chain, lines, masses, rates, seeds, worst_error

RNG = np.random.default_rng(2)
A, B = chain(RNG, ["1Z+", "2Z+", "3Z+"]), chain(RNG, ["4Z+", "5Z+"], grounded=False)
S = 2j * np.pi * lines()


def spring(K, C, first, second=()):
    ends = [[1, -1], [-1, 1]] if second else [[1]]
    return Structure(*(np.kron(ends, x) for x in (0 * np.array(K), C, K)), [*first, *second])


def both_ways(assembly, freq=None, **options):
    freq = lines() if freq is None else freq
    return assembly.to_ss(**options).frf(freq), assembly.frf(freq, **options)


@given(seeds, masses, rates, st.integers(1, 3), st.booleans(), st.integers(0, 2))
def test_springs_and_dampers(rng, mass, rate, count, grounded, ndim):
    a, b = chain(rng, A.dofs, mass, rate, grounded), chain(rng, A.dofs, mass, rate, False)
    at = rng.permutation(A.dofs)[:count].tolist()
    root = rng.normal(size=(count, count))
    shape = [1.3, rng.uniform(1, 2, count), root @ root.T + np.eye(count)][ndim]
    k, c = mass * rate**2 * shape, 0.05 * mass * rate * shape
    assembly = a.part("a").couple(b.part("b"), at=at, stiffness=k, damping=c)
    K, C = (x if ndim == 2 else x * np.eye(count) for x in (k, c))
    whole = assemble(
        a._replace(dofs=[f"a:{dof}" for dof in a.dofs]),
        b._replace(dofs=[f"b:{dof}" for dof in b.dofs]),
        spring(K, C, [f"a:{dof}" for dof in at], [f"b:{dof}" for dof in at]),
    )
    for frf in both_ways(assembly, lines(rate)):
        assert worst_error(frf, whole.frf(lines(rate))) < 1e-8


@given(seeds, masses, rates, st.booleans())
def test_ground(rng, mass, rate, elastic):
    free, k = chain(rng, A.dofs, mass, rate, grounded=False), mass * rate**2
    if elastic:
        assembly = free.part("a").ground("2Z-", stiffness=k)
        whole = assemble(free, spring([[k]], [[0]], ["2Z+"]))
    else:
        assembly = free.part("a").ground("2Z+")
        whole = Structure(*(matrix[::2, ::2] for matrix in free[:3]), ["1Z+", "3Z+"])
    assert list(assembly.outputs) == whole.dofs
    assert assembly.to_ss().n_states == 2 * len(whole.dofs)
    for frf in both_ways(assembly, lines(rate)):
        assert worst_error(frf, whole.frf(lines(rate))) < 1e-8


@pytest.mark.parametrize(
    ("joint", "stiffness"),
    [
        (ds.StateSpaceModel([[-1e4 / 30]], [[1 / 30]], [[1]]), 1e4 + 30 * S),
        (ds.StateSpaceModel([[0]], [[1 / 300]], [[1]], [[1e-4]]), 1 / (1e-4 + 1 / (300 * S))),
        (ds.StateSpaceModel.from_mck([[0.1]], [[3]], [[1e4]]), 0.1 * S**2 + 3 * S + 1e4),
    ],
    ids=["Kelvin-Voigt", "Maxwell", "inerter"],
)
def test_a_joint_given_as_a_model(joint, stiffness):
    apart = assemble(A, B).frf(lines())
    gap = np.array([0, 0, 1, -1, 0])
    data = np.linalg.inv(np.linalg.inv(apart.data) + stiffness[:, None, None] * np.outer(gap, gap))
    expected = ds.FRF(
        lines(), data, quantity="displacement", outputs=apart.outputs, inputs=apart.inputs
    )
    for frf in both_ways(A.part("a").couple(B.part("b"), at={"3Z+": "4Z+"}, joint=joint)):
        assert worst_error(frf, expected) < 1e-8


def test_an_assembly_with_a_spring_can_be_removed():
    mounted = B.part("b").ground("5Z+", stiffness=5e3, damping=4)
    whole = ds.Substructure("whole", A.part("a").couple(mounted, at={"3Z+": "4Z+"}).to_ss())
    for frf in both_ways(whole.decouple(mounted, at={"3Z+": "4Z+"})):
        assert worst_error(frf, A.frf(lines())) < 1e-8


@pytest.mark.parametrize("options", [{}, {"stiffness": 2e4, "damping": 10}])
def test_the_interface_force_is_what_moves_the_second_part(options):
    assembly = A.part("a").couple(B.part("b"), at={"3Z+": "4Z+"}, **options)
    for frf in both_ways(assembly, forces=True):
        force = frf.select("force(b:4Z+)", "1Z+").data
        motion = frf.select("5Z+", "1Z+").data
        assert_allclose(force * B.frf(lines()).select("5Z+", "4Z+").data, motion, rtol=1e-7)


def test_forces_stay_forces():
    model = B.part("b").ground("4Z+").to_ss(forces=True)
    assert model.outputs == ("5Z+", "force(ground:4Z+)")
    assert model.check().obeys_newton
    for frf in (model.frf([1e-3], "acceleration"), model.to("acceleration").frf([1e-3])):
        assert frf.data[0, 1, 0] == pytest.approx(1, rel=1e-6)
    settled = model.simulate(np.ones(100), 0.5, quantity="velocity").y[-1]
    assert_allclose(settled, [0, 1], atol=1e-9)


def test_forces_survive_repair_and_reduction():
    bar = B._replace(dofs=["3Z+", "4Z+"])
    model = bar.part("a").couple(bar.part("b"), at="3Z+").to_ss(forces=True)
    small = model.stabilize(band=(0.5, 70)).reduce()
    assert small.is_stable
    assert small.frf(lines()).error(model.frf(lines())) < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stiffness": [1, 2]}, "1 DOF"),
        ({"stiffness": np.nan}, "NaN"),
        ({"stiffness": 1, "joint": B.model()}, "Choose one"),
        ({"joint": B.model()}, "coupled as a Substructure"),
    ],
)
def test_bad_elastic_joints(options, message):
    with pytest.raises(ds.InputError, match=message):
        A.part("a").couple(B.part("b"), at={"3Z+": "4Z+"}, **options)


@pytest.mark.parametrize("k", [1e6, 1e10, 1e13])
def test_a_stiff_spring_does_not_drown_the_parts(k):
    a, b = (
        Structure(*ds.examples.beam(n_elements=8, clamped=clamped, first_node=node))
        for clamped, node in ((True, 1), (False, 11))
    )
    at = {"9Z+": "11Z+", "9RY+": "11RY+"}
    assembly, freq = a.part("a").couple(b.part("b"), at=at, stiffness=k), np.geomspace(1, 900, 30)
    assert assembly.to_ss().is_stable
    assert worst_error(*both_ways(assembly, freq)) < 1e-5


def test_more_springs_than_motions():
    body = ds.StateSpaceModel.rigid_body(2, [1, 2, 3], {1: [1, 0, 0], 2: [-1, 0, 0], 3: [0, 1, 0]})
    assembly = ds.Substructure("body", body).ground([1, 2, 3], stiffness=1e4, damping=3)
    assert assembly.to_ss().n_states == 12
    assert worst_error(*both_ways(assembly)) < 1e-9


def test_a_joint_that_lm_sss_cannot_close_is_reported():
    joint = ds.StateSpaceModel(-np.eye(2), np.eye(2), 1e-3 * np.eye(2), [[1e-4, 5e-5], [5e-5, 0]])
    with pytest.warns(ds.ModelWarning, match="against the assembly's frf"):
        A.part("a").couple(B.part("b"), at={"2Z+": "4Z+", "3Z+": "5Z+"}, joint=joint).to_ss()


def test_forces_at_one_dof_add_up_and_have_a_sense():
    apart = B.part("b").ground("4Z+", stiffness=1e4).ground("4Z-", damping=9)
    together = B.part("b").ground(4, stiffness=1e4, damping=9).frf(lines(), forces=True)
    for frf in both_ways(apart, forces=True):
        assert_allclose(frf.select("force(ground:4z-)").data, -together.data[:, 2:], rtol=1e-8)
    with pytest.raises(ds.LabelError, match="marks an output as a force"):
        together.rename({"force(ground:4Z+)": "load"})


def point_mass(name, dof):
    return ds.Substructure(name, ds.StateSpaceModel.from_mck([[1.0]], [[0]], [[0]], dofs=[dof]))


def static_forces(assembly, at):
    """By label, from both methods."""
    for frf in both_ways(assembly, [2e-3], forces=True):
        values = frf.select(inputs=at).data.real.ravel()
        yield {x: value for x, value in zip(frf.outputs, values, strict=True) if "force" in x}


def test_two_parts_grounded_at_the_same_label_keep_their_reactions():
    a = point_mass("a", "1Z+").ground("1Z+", stiffness=1e3)
    b = point_mass("b", "1Z+").ground("1Z-", stiffness=3e3)
    expected = {"force(ground:a:1Z+)": 0.25, "force(ground:b:1Z+)": 0.75, "force(b:1Z+)": 0.75}
    for forces in static_forces(a.couple(b), "1Z+"):
        assert forces == pytest.approx(expected)


def test_a_dof_attached_to_two_others_keeps_both_forces():
    a = point_mass("a", "1Z+").ground("1Z+", stiffness=1e3)
    b = point_mass("b", "2Z+").ground("2Z+", stiffness=3e3)
    first = a.couple(point_mass("c", "3Z+"), at={"1Z+": "3Z+"}, stiffness=1e3)
    for forces in static_forces(b.couple(first, at={"2Z+": "3Z+"}, stiffness=3e3), "3Z+"):
        assert forces["force(a:1Z+ on c:3Z+)"] == pytest.approx(-0.25)
        assert forces["force(b:2Z+ on c:3Z+)"] == pytest.approx(-0.75)


def test_one_part_used_twice_keeps_both_forces():
    weight = point_mass("weight", "9Z+")
    twice = A.part("a").couple(weight, at={"2Z+": "9Z+"}).couple(weight, at={"3Z+": "9Z+"})
    for frf in both_ways(twice, forces=True):
        for dof in ("2Z+", "3Z+"):
            inertia = S[:, None, None] ** 2 * frf.select(dof).data
            assert_allclose(frf.select(f"force(a:{dof} on weight:9Z+)").data, inertia, rtol=1e-7)


def test_forces_that_no_label_tells_apart_are_refused():
    held = point_mass("a", "1Z+").ground("1Z+", stiffness=1e3)
    assert held.couple(held).to_ss().n_states == 2
    with pytest.raises(ds.CouplingError, match="its own name"):
        held.couple(held).to_ss(forces=True)


def test_a_window_on_one_part_applies_to_the_others_and_to_the_joint():
    data = ds.Substructure("a", A.model().frf(lines(), "acceleration", decay=3.0))
    assembly = data.couple(B.part("b"), at={"3Z+": "4Z+"}, stiffness=2e4, damping=10)
    whole = assemble(A, B, spring([[2e4]], [[10]], ["3Z+"], ["4Z+"]))
    s = S[:, None, None] + 3.0
    frf = assembly.frf(quantity="velocity")
    assert frf.decay == 3.0
    assert_allclose(frf.data, s * np.linalg.inv(whole.M * s**2 + whole.C * s + whole.K), rtol=1e-7)
    with pytest.raises(ds.InputError, match="cannot be changed"):
        assembly.frf(decay=1.0)


def at_node(name, axes, node=1):
    return chain(np.random.default_rng(0), [f"{node}{axis}+" for axis in axes.split()]).part(name)


def test_the_repr_says_which_dofs_of_a_joined_node_stay_free():
    six, three = "X Y Z RX RY RZ", "X Y Z"
    a, b, ball = at_node("a", six), at_node("b", six), at_node("ball", three)
    turns = "(free: 1RX+, 1RY+, 1RZ+)"
    for assembly in (a.couple(ball), ball.couple(a), a.couple(ball, stiffness=1e5)):
        assert f"at 1X+, 1Y+, 1Z+ {turns};" in repr(assembly)
        assert turns in assembly._repr_html_()
    assert turns in repr(at_node("far", three, node=7).couple(a, at={7: 1}))
    assert "(free: 1RZ+);" in repr(a.couple(b, at=a.outputs[:5]))
    assert "(free: 1X+, 1Y+);" in repr(ball.ground("1Z-", stiffness=1e5))
    # The translations of a and b are joined through the ball.
    assert "'a' joined to 'b' at 1RX+, 1RY+, 1RZ+;" in repr(ball.couple(a, b))
    assert "free" not in repr(a.couple(b)) + repr(
        ball.ground("1Z+", damping=1).ground(1, stiffness=1)
    )


def test_a_joint_model_follows_its_labels_in_either_sense():
    K, labels = np.array([[3e4, 1e4], [1e4, 2e4]]), ["2Z+", "3Z+"]
    C = 1e-3 * K
    matrices = -np.linalg.solve(C, K), np.linalg.inv(C), np.eye(2)
    joint = ds.StateSpaceModel(*matrices, outputs=labels, inputs=labels)
    exact = assemble(A, B, spring(K, C, labels, ["4Z+", "5Z+"])).frf(lines())
    mounted = A.part("a").couple(B.part("b"), at={"2Z-": "4Z-", "3Z+": "5Z+"}, joint=joint)
    for frf in both_ways(mounted):
        assert worst_error(frf, exact) < 1e-8
