"""Modes from files give the FRFs of the structure that they came from."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from numpy.testing import assert_allclose

import statespace_ds as ds

from .uff_text import INCH, POUND, function, mode, units

RANDOM = np.random.default_rng(3).normal(size=(3, 6, 6))
M, K, DAMPERS = (
    size * (r @ r.T + 3 * np.eye(6)) for size, r in zip((1, 1e4, 6), RANDOM, strict=True)
)
FREQ = np.linspace(1, 60, 40)
DOFS = ("1X+", "1Y+", "1Z+", "1RX+", "1RY+", "1RZ+")
SQUARES, NORMAL = scipy.linalg.eigh(K, M)
HERTZ = np.sqrt(SQUARES) / (2 * np.pi)
MASSES = np.arange(1.0, 7)
SHAPES = NORMAL * np.sqrt(MASSES)
MODAL_DAMPING = M @ NORMAL @ np.diag(0.06 * np.sqrt(SQUARES)) @ NORMAL.T @ M
POLES, _VECTORS = scipy.linalg.eig(
    np.block([[0 * M, M], [-K, -DAMPERS]]), scipy.linalg.block_diag(M, M)
)
VECTORS = _VECTORS[:6] * 100
MODAL_A = np.array([v @ (2 * p * M + DAMPERS) @ v for p, v in zip(POLES, VECTORS.T, strict=True)])
UPPER = POLES.imag > 0


def assert_receptance(model, damping, stiffness=K, tolerance=2e-4):
    s = 2j * np.pi * FREQ[:, None, None]
    exact = np.linalg.inv(M * s**2 + damping * s + stiffness)
    assert np.linalg.norm(model.frf(FREQ).data - exact) < tolerance * np.linalg.norm(exact)


def normal_modes(masses=MASSES, shapes=SHAPES, width=6):
    return [mode([HERTZ[r], masses[r], 0.03, 0], shapes[:, r].reshape(-1, width)) for r in range(6)]


def complex_modes(which=UPPER, modal_a=MODAL_A, vectors=VECTORS, width=6, **options):
    return [
        mode([p.real, p.imag, a.real, a.imag, 0, 0], v.reshape(-1, width), **options)
        for p, a, v in zip(POLES[which], modal_a[which], vectors.T[which], strict=True)
    ]


@pytest.mark.parametrize("width", [3, 6])
def test_normal_modes(put, width):
    model = ds.read_modes(put(function(), *normal_modes(width=width)), band=(1, 60))
    assert model.outputs == model.inputs
    assert model.outputs[3] == {3: "2X+", 6: "1RX+"}[width]
    assert model.band == (1, 60)
    assert_receptance(model, MODAL_DAMPING)


@pytest.mark.parametrize("width", [3, 6])
@pytest.mark.parametrize("which", [UPPER, ~UPPER, UPPER | True], ids=["upper", "lower", "both"])
def test_complex_modes(put, which, width):
    model = ds.read_modes(put(*complex_modes(which, width=width)))
    assert model.n_modes == 6
    assert_receptance(model, DAMPERS)


def test_inches_with_rotations(put):
    to_inches = np.repeat([1 / INCH, 1], 3)[:, None]
    normal = normal_modes(MASSES / (INCH * POUND), SHAPES * to_inches)
    assert_receptance(ds.read_modes(put(units(), *normal)), MODAL_DAMPING)
    general = complex_modes(UPPER, MODAL_A / (INCH * POUND), VECTORS * to_inches)
    assert_receptance(ds.read_modes(put(units(), *general)), DAMPERS)


def test_shapes_are_normalised_in_the_unit_of_mass_of_the_file(put):
    # In mm, N and tonnes, a modal mass of one is a millijoule times a second squared.
    shapes = NORMAL * np.repeat([1e3, 1], 3)[:, None] * np.sqrt(1e-3)
    path = put(units(1000, 1), *normal_modes(np.zeros(6), shapes))
    assert_receptance(ds.read_modes(path, scaling="unit_modal_mass"), MODAL_DAMPING)
    with pytest.warns(ds.ModelWarning, match="no modal mass"):
        assert_receptance(ds.read_modes(path), MODAL_DAMPING)
    vectors = VECTORS * np.repeat([1e3, 1], 3)[:, None] * np.sqrt(1e-3 / MODAL_A)
    path = put(units(1000, 1), *complex_modes(UPPER, 0 * MODAL_A, vectors))
    assert_receptance(ds.read_modes(path, scaling="unit_modal_a"), DAMPERS)


def test_damping_that_is_stated_twice_counts_once(put):
    assert_allclose(ds.read_modes(put(mode([9, 1, 0.0123, 0.0246], [[1, 0, 0]]))).damping, 0.0123)


def test_the_end_of_file_mark_of_dos(put):
    first, second = (mode([hertz, 1, 0.1, 0], [[1, 0, 0]]) for hertz in (5, 9))
    assert ds.read_modes(put(first, "\x1a\\c\r\n")).n_modes == 1
    assert ds.read_modes(put(first, "\x1a", second[:-1], "\x1a?")).n_modes == 2
    with pytest.raises(ds.FileFormatError, match="damaged"):
        ds.read_modes(put(first, "\x1a?\n", second))


@pytest.mark.parametrize("keyword", [{"variables": {"shapes": "V"}}, {"quantity": "velocity"}])
def test_a_keyword_of_no_use_is_told_of(put, keyword):
    with pytest.warns(ds.ModelWarning, match=f"no use for {next(iter(keyword))}="):
        ds.read_modes(put(*normal_modes()), **keyword)


def test_one_mode_in_two_setups_is_told_of(put):
    pieces = [mode([9 + node / 100, 1, 0.1, 0], [[1, 0, 0]], [node]) for node in (1, 2)]
    with pytest.warns(ds.ModelWarning, match="pieces of one mode"):
        ds.read_modes(put(*pieces))


def test_a_rigid_mode_becomes_the_lower_residual(put):
    model = ds.read_modes(
        put(mode([0, 4, 0, 0], [[2.0, 0, 0]]), mode([9, 1, 0.1, 0], [[0, 1.0, 0]]))
    )
    assert model.n_modes == 1
    assert_allclose(model.lower_residual, np.diag([1, 0, 0]))


def test_real_poles_count_once(put):
    # 1 / ((s + 1) (s + 3)) has the residues 1/2 and -1/2.
    path = put(*(mode([p, 0, a, 0, 0, 0], [[1 + 0j, 0, 0]]) for p, a in ((-1, 2), (-3, -2))))
    s = 2j * np.pi * FREQ
    assert_allclose(ds.read_modes(path).frf(FREQ).data[:, 0, 0], 1 / ((s + 1) * (s + 3)))


def test_unknown_scaling_is_never_silent(put):
    path = put(*normal_modes(np.zeros(6), NORMAL))
    with pytest.warns(ds.ModelWarning, match="no modal mass for 6 of 6"):
        ds.read_modes(path)
    assert_receptance(ds.read_modes(path, scaling="unit_modal_mass"), MODAL_DAMPING)
    path = put(*complex_modes(UPPER, 0 * MODAL_A, VECTORS / np.sqrt(MODAL_A)))
    with pytest.warns(ds.ModelWarning, match="no modal A"):
        ds.read_modes(path)
    assert_receptance(ds.read_modes(path, scaling="unit_modal_a"), DAMPERS)


def test_residues_of_accelerance(put):
    path = put(*complex_modes(UPPER, MODAL_A / POLES**2, code=12))
    with pytest.warns(ds.ModelWarning, match="marked as acceleration"):
        ds.read_modes(path)
    assert_receptance(ds.read_modes(path, quantity="accelerance"), DAMPERS)


def test_doubtful_damping(put):
    with pytest.warns(ds.ModelWarning, match="hysteretic"):
        model = ds.read_modes(put(mode([9, 1, 0, 0.04], [[1, 0, 0]])))
    assert_allclose(model.damping, 0.02)
    with pytest.warns(ds.ModelWarning, match="operating shape"):
        ds.read_modes(put(mode([9, 1, 1, 0], [[1, 0, 0]])))


def test_nodes_are_matched_by_number(put):
    first = mode([5, 1, 0.1, 0], [[1, 0, 0], [2, 0, 0]], [7, 9])
    path = put(first, mode([8, 1, 0.1, 0], [[4, 0, 0], [5, 0, 0], [3, 0, 0]], [9, 11, 7]))
    assert_allclose(ds.read_modes(path, outputs="11X").shapes, [[0, 5]])
    model = ds.read_modes(path, outputs=["7X", "9X-"], inputs="7X")
    assert_allclose(model.shapes, [[1, 3], [-2, -4]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (function(), "no modes, only 1 x FRF"),
        (mode([5, 1, 0.1, 0], [[1, 2, 3]], analysis=5), "no modes"),
        (mode([5, 1, 0.1, 0], [[1, 2, 3]], code=9), "no modes"),
        (mode([5, 1, 2.5, 0], [[1, 2, 3]]), "0.02 for 2 %"),
        (mode([5, -1, 0.1, 0], [[1, 2, 3]]), "modal mass is -1"),
        (mode([5, 1, 0.1, 0], [[1, 2, 3]]) * 2, "count twice"),
        (mode([5, 1, 0.1, 0], [[1, 2, 3]]).replace(b"  3.00000E+00", b""), "Node 1.*cut short"),
        (normal_modes()[0] + complex_modes()[0], "mix of normal and complex"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(put, content, message):
    with pytest.raises(ds.FileFormatError, match=message):
        ds.read_modes(put(content))


@pytest.mark.parametrize(
    ("table", "damping"),
    [
        ({"fn": HERTZ, "zeta": 0.03, "Phi": SHAPES, "modal_mass": np.diag(MASSES)}, MODAL_DAMPING),
        ({"poles": POLES, "psi": VECTORS, "modal_a": MODAL_A}, DAMPERS),
        ({"poles": POLES, "shapes": VECTORS, "L": VECTORS / MODAL_A}, DAMPERS),
    ],
)
def test_modal_tables(tmp_path, table, damping):
    scipy.io.savemat(tmp_path / "a.mat", {"part": table | {"dofs": list(DOFS)}})
    model = ds.read_modes(tmp_path / "a.mat")
    assert model.outputs == model.inputs == DOFS
    assert_receptance(model, damping, tolerance=1e-10)
    some = ds.read_modes(tmp_path / "a.mat", outputs="1Y-", inputs=["1RZ", "1X"])
    assert_allclose(some.frf(FREQ).data, model.select("1Y-", ["1RZ", "1X"]).frf(FREQ).data)


def test_a_table_with_its_own_names_and_no_scaling(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, fn=HERTZ, d=np.full(6, 0.03), V=NORMAL)
    with pytest.raises(ds.FileFormatError, match=r"no variable for damping.*'d \(6,\)'"):
        ds.read_modes(path)
    with pytest.warns(ds.ModelWarning, match="no modal mass"):
        model = ds.read_modes(path, variables={"damping": "d", "shapes": "V"})
    assert_receptance(model, MODAL_DAMPING, tolerance=1e-10)


POLE = 2 * np.pi * 40 * (-0.02 + 1j * np.sqrt(1 - 0.02**2))


def one_kilogram(pole, with_b=False, title="NONE"):
    modal_a = 2j * POLE.imag
    parameters = np.array([pole, modal_a, -POLE * modal_a * with_b]).view(float)
    return mode(parameters, [[0j, 0, 1]]).replace(b"NONE", title.encode(), 1)


@pytest.mark.parametrize(
    "evidence",
    [{"with_b": True}, {"title": "MODE 1, FREQUENCY 39.992(Hz)"}, {"title": "f [Hz] = 40,0"}],
    ids=range(3),
)
def test_eigenvalues_in_hertz_where_the_file_shows_it(put, evidence):
    with pytest.warns(ds.ModelWarning, match="eigenvalues in Hz.*are converted"):
        converted = ds.read_modes(put(one_kilogram(POLE / (2 * np.pi), **evidence)), keep="1Z")
    for model in (converted, ds.read_modes(put(one_kilogram(POLE, **evidence)), keep="1Z")):
        assert_allclose(model.frequencies, 40, rtol=1e-5)
        assert_allclose(model.frf([40]).data, -3.958e-4j, rtol=1e-3)


def test_one_eigenvalue_that_matches_a_title_converts_none(put):
    modes = (one_kilogram(size * POLE, title="Band up to 251 Hz") for size in (1, 2))
    with pytest.warns(ds.ModelWarning, match="for 1 of 2"):
        assert_allclose(ds.read_modes(put(*modes)).frequencies, [40, 80], rtol=1e-5)
