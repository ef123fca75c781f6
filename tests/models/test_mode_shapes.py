"""Modes and their shapes, against SciPy's eigenvectors of M, C and K and closed forms."""

import pickle

import attrs
import numpy as np
import pytest
import scipy
from hypothesis import given
from numpy.testing import assert_allclose

import statespace_ds as ds
from statespace_ds.core.models.mode_shapes import modes_of

from ..io_.saved_objects import assert_same
from ..parts import test_from_test as tested
from ..strategies import Structure, assemble, chain, masses, rates, seeds

DOFS = ["1Z+", "1RY+", "2Z+", "3Z+"]
LOCAL = chain(np.random.default_rng(0), DOFS)
PLAIN = LOCAL._replace(C=4e-4 * LOCAL.K)


def normal(structure):
    """The elastic modes, in Hz and at unit modal mass."""
    values, shapes = scipy.linalg.eigh(structure.K, structure.M)
    elastic = values > 1e-9 * values.max()
    return np.sqrt(values[elastic]) / (2 * np.pi), shapes[:, elastic]


def damped(structure):
    """The poles, and shapes whose modal A is that of a real one at unit modal mass."""
    M, C, _, _ = structure
    poles, vectors = np.linalg.eig(structure.physical_model().A)
    order = [at for at in np.argsort(abs(poles)) if poles[at].imag > 1e-3]
    poles, shapes = poles[order], vectors[: len(M), order]
    modal_a = np.sum(shapes * (2 * poles * (M @ shapes) + C @ shapes), axis=0)
    return poles, shapes * np.sqrt(2j * poles.imag / modal_a)


def assert_shapes(found, true, tolerance=1e-7):
    assert np.iscomplexobj(found) == np.iscomplexobj(true)
    signs = np.sign(np.sum(found * true.conj(), axis=0).real)
    scale = abs(true).max(axis=1, keepdims=True)
    assert_allclose(found * signs / scale, true / scale, atol=tolerance)


def ring(count=6, grounded=True):
    """Equal masses in a ring, whose modes come in pairs."""
    stretch = np.eye(count) - np.roll(np.eye(count), 1, axis=1)
    K = 1e4 * (stretch.T @ stretch + grounded * np.eye(count))
    return Structure(2 * np.eye(count), 1e-4 * K, K, [f"{at + 1}Z+" for at in range(count)])


@given(seeds, masses, rates)
def test_every_kind_of_model_has_the_modes_of_its_matrices(rng, mass, rate):
    part = chain(rng, DOFS, mass, rate, grounded=rng.random() < 0.5)
    part = part._replace(C=0.02 / rate * part.K)
    (hertz, shapes), model = normal(part), part.model()
    for each in (
        model,
        model.to("acceleration"),
        part.physical_model().to("velocity").select(inputs=["3Z-", "1RY+", "1Z+"]),
        ds.ModalModel.from_normal_modes(hertz, shapes, 0.02 * np.pi * hertz / rate, dofs=DOFS),
        part.part("a"),
        ds.FEModel(part.M, part.K, C=part.C, dofs=DOFS),
    ):
        modes = each.modes()
        assert modes.outputs == tuple(DOFS)
        assert_allclose(modes.frequencies, hertz, rtol=1e-9)
        assert_allclose(modes.damping, 0.02 * np.pi * hertz / rate, rtol=1e-7)
        assert_shapes(modes.shapes, shapes)


def test_an_assembly_has_the_modes_of_the_assembled_matrices():
    other = chain(np.random.default_rng(1), ["3Z+", "1RY+", "4Z+"], grounded=False)
    other = other._replace(C=4e-4 * other.K)
    whole, assembly = assemble(PLAIN, other), PLAIN.part("a").couple(other.part("b"))
    modes, (hertz, shapes) = assembly.modes(), normal(whole)
    assert_shapes(modes.select(whole.dofs).shapes, shapes)
    assert_shapes(assembly.modes(band=(hertz[1] - 0.1, hertz[2] + 0.1)).shapes, shapes[:, 1:3])


def test_a_local_damper_makes_them_complex():
    part = PLAIN._replace(C=PLAIN.C + np.diag([0, 0, 90, 0]))
    poles, shapes = damped(part)
    for each in (part.model(), ds.FEModel(part.M, part.K, C=part.C, dofs=DOFS)):
        assert_allclose(each.modes().damping, -poles.real / abs(poles))
        assert_shapes(each.modes().shapes, shapes)
    # Uneven but light damping leaves them real.
    assert_shapes(LOCAL._replace(C=LOCAL.C / 5).model().modes().shapes, normal(LOCAL)[1], 1e-3)


@pytest.mark.parametrize("grounded", [True, False])
def test_repeated_modes_are_real_and_orthogonal_in_the_mass(grounded):
    part, rng = ring(grounded=grounded), np.random.default_rng(0)
    model, T = part.physical_model(), rng.normal(size=(12, 12)) * np.repeat([1, 100], 6)[:, None]
    A, B = np.linalg.solve(T, model.A @ T), np.linalg.solve(T, model.B)
    mixed = attrs.evolve(model, A=A, B=B, C=model.C @ T, band=(1, 100))
    for each in (part.model(), model, mixed, mixed.select(inputs=[0, 1])):
        shapes, squares = each.modes().shapes, (2 * np.pi * normal(part)[0]) ** 2
        assert np.isrealobj(shapes)
        assert_allclose(shapes.T @ part.M @ shapes, np.eye(len(squares)), atol=1e-7)
        assert_allclose(part.K @ shapes, part.M @ shapes * squares, atol=1e-3)


def test_one_driving_point_scales_one_mode_of_each_repeated_pair():
    with pytest.warns(ds.ModelWarning, match="modal mass is unknown for 2 modes"):
        modes = ring().physical_model().select(inputs="1Z+").modes()
    masses = modes.shapes.T @ ring().M @ modes.shapes
    assert modes.unscaled == (2, 4) and "2 of unknown modal mass" in repr(modes)
    assert_allclose(masses, np.diag([1, 1, 8, 1, 8, 1]), atol=1e-8)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.select(DOFS[:3], "3Z+"),
        lambda x: attrs.evolve(x, B=-x.B).select(DOFS[:3]),
        lambda x: x.discretize(1e-3).select(DOFS[:3]),
    ],
    ids=["no driving point", "a reversed hammer", "discrete"],
)
def test_an_unknown_modal_mass_is_not_guessed(change):
    with pytest.warns(ds.ModelWarning, match="modal mass is unknown for 4 modes"):
        modes = change(PLAIN.model()).modes()
    hertz, shapes = normal(PLAIN)
    assert_allclose(modes.frequencies, hertz)
    assert_allclose(modes.shapes / modes.shapes[0], shapes[:3] / shapes[0], rtol=1e-7)
    assert np.isclose(modes.shapes, 1).any(axis=0).all() and modes.unscaled == (0, 1, 2, 3)


def test_a_rotor_whirls_and_has_no_modal_mass():
    rotor = ds.StateSpaceModel.from_mck(np.eye(2), [[1, 20], [-20, 1]], 1e4 * np.eye(2))
    with pytest.warns(ds.ModelWarning, match="reciprocal"):
        shapes = rotor.modes().shapes
    assert_allclose(np.sort(shapes[1].imag), [-1, 1])


def test_a_mode_that_no_output_sees_is_zero():
    modes = ring(4).physical_model().select("1Z+", "1Z+").modes()
    assert_allclose(modes.shapes, np.sqrt([[1 / 8, 1 / 4, 0, 1 / 8]]))


def test_a_roving_hammer_shows_the_shapes_at_the_inputs():
    modes = PLAIN.model().to("acceleration").select("3Z-").modes(at="inputs")
    assert modes.outputs == tuple(DOFS)
    assert_shapes(modes.shapes, normal(PLAIN)[1])


def test_a_force_is_no_motion():
    assembly = PLAIN._replace(C=0 * PLAIN.C).part("a").ground("3Z+", stiffness=3e4)
    modes = assembly.to_ss(forces=True).to("acceleration").modes()
    assert_allclose(modes.shapes[:4], assembly.modes().shapes)
    assert_allclose(modes.shapes[4], 3e4 * modes.shapes[3])
    assert_allclose(modes.mac(), assembly.modes().mac())


def test_modes_outside_the_band_come_only_with_a_warning():
    hertz, model = normal(PLAIN)[0], PLAIN.model(band=(1, 20))
    assert_allclose(model.modes().frequencies, hertz[hertz < 20])
    assert not ds.Substructure("a", model).modes(band=(0.1, 1)).mac().size
    with pytest.warns(ds.ModelWarning, match="outside the band of 1 to 20 Hz"):
        assert_allclose(model.modes(band=(0, 100)).frequencies, hertz)


def test_only_some_poles():
    model = PLAIN.model()
    mask = model.frequencies > np.median(model.frequencies)
    for poles in (mask, np.flatnonzero(mask), model.poles[mask]):
        assert_allclose(modes_of(model, poles).shapes, model.modes().shapes[:, 2:])


def test_a_tested_part_has_the_true_shapes_within_its_intervals():
    M, K = tested.chain(3)
    part = tested.from_test("a", tested.noisy(tested.solved(M, 2e-5 * K, K, [0, 2]), seed=1))
    modes, (hertz, shapes) = part.modes(), normal(Structure(M, 0, K, []))
    assert_shapes(modes.shapes, shapes[::2], 0.005)
    low, high = modes.frequency_intervals.T
    assert np.all((low < hertz) & (hertz < high) & (high < 1.001 * low))
    with pytest.raises(ds.InputError, match=r"FRF, which has no modes.*from_test"):
        ds.Substructure("a", PLAIN.frf([1, 2])).modes()


def test_a_large_mesh_has_shapes_at_every_node():
    count, mass, k = 3000, 0.01, 1e8
    K = k * scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(count, count))
    dofs = [f"{at + 1}X+" for at in range(count)]
    mesh = ds.FEModel(mass * scipy.sparse.eye_array(count), K, dofs=dofs)
    modes, angles = mesh.modes(band=(20, 200), damping=0.02), np.arange(2, 13) * np.pi / (count + 1)
    assert_allclose(modes.frequencies, np.sqrt(k / mass) * np.sin(angles / 2) / np.pi, rtol=1e-7)
    shapes = np.sin(np.outer(np.arange(1, count + 1), angles)) * np.sqrt(2 / mass / (count + 1))
    assert_shapes(modes.shapes, shapes, 1e-3)
    assert_allclose(modes.damping, 0.02)
    with pytest.raises(ds.InputError, match="it has no band"):
        mesh.modes()


def modes_with(hertz, shapes, outputs):
    return ds.AssemblyModes(
        frequencies=hertz, damping=0 * np.array(hertz), shapes=shapes, outputs=outputs
    )


def test_the_mac_is_taken_at_the_shared_dofs_in_either_sense():
    first = modes_with([1, 2], [[1, 1], [2, -1j], [9, 9], [5, 7]], ["1Z", "2Z", "3Z", "force(1Z)"])
    second = modes_with([1], [[-1], [8], [3], [1]], ["2Z-", "4Z", "1Z", "force(1Z)"])
    assert_allclose(first.mac(second), [[25 / 50], [10 / 20]])
    with pytest.raises(ds.LabelError, match="share no motion"):
        first.mac(second.select(["4", "force(1Z+)"]))
    with pytest.warns(ds.ModelWarning, match="share only '1Z\\+'"):
        first.mac(second.select("1"))
    with pytest.raises(TypeError, match=r"modes\(\)"):
        first.mac(PLAIN.model())
    with pytest.raises(ds.InputError, match="no shapes"):
        first.mac(ds.AssemblyModes(frequencies=[1], damping=[0]))


def test_the_mac_does_not_depend_on_the_unit_of_length():
    sets = PLAIN.model().modes(), chain(np.random.default_rng(3), DOFS).model().modes()
    in_mm = (attrs.evolve(x, shapes=x.shapes * [[1e3], [1], [1e3], [1e3]]) for x in sets)
    assert_allclose(ds.AssemblyModes.mac(*in_mm), sets[0].mac(sets[1]))
    # Torsion shows only in the rotations.
    shaft = modes_with([1, 2], [[1, 1e-17], [1, 0], [0, 40], [0, -40]], ["1Z", "2Z", "1RX", "2RX"])
    assert_allclose(shaft.mac(), np.eye(2), atol=1e-12)


def test_pairs_follow_the_shapes_and_leave_strangers_out():
    eye, dofs = np.eye(4), ["1Z", "2Z", "3Z", "4Z"]
    model = modes_with([10, 21, 22, 30, 90], eye[:, [0, 1, 2, 3, 3]], dofs)
    test = modes_with([8, 20, 24, 100, 500], eye[:, [0, 2, 1, 3, 0]] + 0.05, dofs)
    pairs = model.pair(test)
    assert pairs.indices.tolist() == [[0, 0], [1, 2], [2, 1], [4, 3]]
    assert_allclose(pairs.frequency_errors, [0.25, -0.125, 0.1, -0.1])
    assert_allclose(pairs.mac, 1.05**2 / 1.11)
    lines = repr(pairs).splitlines()
    assert lines[0] == "<ModePairs: 4 pairs, 2 unpaired>"
    assert lines[2].split() == ["0", "10", "0", "0", "8", "0", "+25.00", "0.993"]
    assert lines[-1].split() == ["-", "-", "-", "4", "500", "0", "-", "-"]
    assert "+25.00" in pairs._repr_html_() and not len(model.pair(test, least_mac=0.999).mac)


def test_a_repeated_mode_pairs_with_any_mixture_of_its_shapes():
    exact, part = ring().model().modes(), ring()
    heavier = part._replace(M=part.M + np.diag([0, 0.02, 0, 0, 0, 0])).model().modes()
    assert np.diagonal(exact.mac(heavier)).min() < 0.8
    assert len(exact.pair(heavier).mac) == 6 and heavier.pair(exact).mac.min() > 0.999


def test_modes_and_pairs_save_and_pickle(tmp_path):
    rotor = ds.StateSpaceModel.from_mck(np.eye(2), [[1, 20], [-20, 1]], 1e4 * np.eye(2))
    with pytest.warns(ds.ModelWarning):
        pairs = rotor.modes().pair(rotor.modes())
    ds.save(tmp_path / "pairs.npz", pairs)
    assert_same(ds.load(tmp_path / "pairs.npz"), pairs)
    assert_same(pickle.loads(pickle.dumps(pairs)), pairs)
