"""Modes from OP2, RST and UFF 2414."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import statespace_ds as ds

from ..io_.uff_text import dataset
from .fe_files import (
    SYSTEMS,
    dataset_2414,
    direct,
    error,
    frame,
    hertz,
    in_units,
    write_op2,
    write_rst,
)

FREQ = np.geomspace(5, 900, 12)
NODES = range(1, 8)


def solution(units="SI", clamped=False):
    """Eigenvalues, modal masses, nodes and shapes that peak at one, as a program finds them."""
    M, K, dofs = frame(clamped=clamped)
    eigenvalues, vectors = scipy.linalg.eigh(in_units(K, dofs, units), in_units(M, dofs, units))
    if not clamped:
        eigenvalues[:2] = -0.02, 0.1
    peaks = np.abs(vectors).max(axis=0)
    shapes = np.zeros((len(M), len(M) // 2, 6))
    shapes[:, :, [2, 4]] = (vectors / peaks).T.reshape(len(M), -1, 2)
    return eigenvalues, peaks**-2, NODES[clamped:], shapes


def op2(folder, units="SI", **options):
    pytest.importorskip("pyyeti")
    return write_op2(folder / "job.op2", [solution(units)], **options)


def uff(folder, units="SI", before=""):
    eigenvalues, masses, nodes, shapes = solution(units)
    lines = np.sign(eigenvalues) * np.sqrt(np.abs(eigenvalues)) / (2 * np.pi)
    modes = zip(lines, masses, shapes, strict=True)
    text = "".join(dataset_2414([0, f, 0, mass, 0.03], nodes, shape) for f, mass, shape in modes)
    forces = dataset_2414([0, 50], nodes, shapes[0], result=9)
    (folder / "job.unv").write_text(before + forces + text)
    return folder / "job.unv"


def exact(ratio):
    M, K, _ = frame()
    eigenvalues, shapes = scipy.linalg.eigh(K, M)
    C = M @ shapes[:, 2:] * (2 * ratio * np.sqrt(eigenvalues[2:])) @ shapes[:, 2:].T @ M
    return direct(M, C, K, np.eye(14)[[0, 1, 12]] * [[1], [1], [-1]], FREQ)


@pytest.mark.parametrize("units", SYSTEMS)
@pytest.mark.parametrize("write", [op2, uff])
def test_modes_with_their_masses_give_the_parts_frfs(tmp_path, write, units):
    model = ds.read_modes(
        write(tmp_path, units), keep=["1Z", "1RY", "7Z-"], units=units, damping=0.02
    )
    assert (model.n_modes, model.inputs) == (12, ("1Z+", "1RY+", "7Z-"))
    assert error(model, exact(0.02), FREQ) < 1e-3


@pytest.mark.parametrize("write", [op2, uff])
def test_choosing_dofs(tmp_path, write):
    file = write(tmp_path)
    whole = ds.read_modes(file, units="SI")
    some = ds.read_modes(file, outputs=iter(["5", "2Z"]), inputs="7RY", units="SI")
    assert some.outputs == ("5X+", "5Y+", "5Z+", "5RX+", "5RY+", "5RZ+", "2Z+")
    assert_allclose(some.frf(FREQ).data, whole.select(some.outputs, "7RY").frf(FREQ).data)
    assert ds.read_modes(file, keep=[2], units="SI").outputs == ("1Z+",)
    assert ds.read_modes(file, keep="1", units="SI", rigid_modes=3).n_modes == 11
    ratios = ds.read_modes(file, keep="1", units="SI", damping=[0.05, 0.01]).damping
    assert_allclose(ratios, [0.05] + [0.01] * 11)
    for keep in (["99"], ["1", "99Z"], "tip"):
        with pytest.raises(ds.LabelError):
            ds.read_modes(file, keep=keep, units="SI")
    with pytest.raises(ds.InputError, match="keep="):
        ds.read_modes(file, keep="1", outputs="1")


@pytest.mark.parametrize("write", [op2, uff])
def test_cut_results_are_refused(tmp_path, write):
    content = (file := write(tmp_path)).read_bytes()
    for size in range(101, len(content), 397):
        file.write_bytes(content[:size])
        with pytest.raises(ds.FileFormatError, match="job"):
            ds.read_modes(file, keep="1", units="SI")


@pytest.mark.parametrize("word", [">4", "<8"])
def test_op2_of_other_machines(tmp_path, word):
    model = ds.read_modes(op2(tmp_path, word=word), keep=["1Z", "1RY", "7Z-"], units="SI")
    assert error(model, exact(0), FREQ) < 1e-3


def test_what_an_op2_leaves_open_gets_a_warning(tmp_path):
    with pytest.warns(ds.ModelWarning, match="states no units"):
        ds.read_modes(op2(tmp_path))
    with pytest.warns(ds.ModelWarning, match="no modal mass"):
        ds.read_modes(op2(tmp_path, with_masses=False), units="SI")
    file = write_op2(tmp_path / "two.op2", [solution(), solution(clamped=True)])
    with pytest.warns(ds.ModelWarning, match="only the last 12"):
        model = ds.read_modes(file, units="SI")
    assert_allclose(model.frequencies, hertz(*frame(clamped=True)[:2]), rtol=1e-6)
    with pytest.raises(ds.FileFormatError, match="read_modes"):
        ds.read_fe(file, units="SI")


def test_op2_tables_of_one_solution_are_joined(tmp_path):
    pytest.importorskip("pyyeti")
    *modes, nodes, shapes = solution()
    halves = [(*modes, nodes[part], shapes[:, part]) for part in (slice(4), slice(3, 7))]
    model = ds.read_modes(
        write_op2(tmp_path / "job.op2", halves), keep=["1Z", "1RY", "7Z-"], units="SI"
    )
    assert error(model, exact(0), FREQ) < 1e-3


def test_uff_states_its_own_units_and_damping(tmp_path):
    units = f"    -1\n   164\n{5:10}mm\n{1e3:25.17E}{1:25.17E}{1:25.17E}\n{0:25.17E}\n    -1\n"
    file = uff(tmp_path, "mm-t-s", units)
    assert error(ds.read_modes(file, keep=["1Z", "1RY", "7Z-"]), exact(0.03), FREQ) < 1e-3
    file.write_text(2 * file.read_text())
    with pytest.raises(ds.FileFormatError, match="count twice"):
        ds.read_modes(file)


def test_complex_modes_in_uff(tmp_path):
    shape = np.array([[1, 0, 0], [0.5 - 0.25j, 0, 2]])
    (file := tmp_path / "job.unv").write_text(
        dataset_2414([0] * 6 + [-2, 100, 3, 400], [4, 8], shape, 3)
    )
    residue, s = shape[1, 0] * shape[1, 2] / (3 + 400j), 2j * np.pi * FREQ
    expected = residue / (s + 2 - 100j) + residue.conj() / (s + 2 + 100j)
    assert_allclose(ds.read_modes(file, outputs="8X", inputs="8Z").frf(FREQ).data.ravel(), expected)


def test_the_vectors_of_2414_are_global(tmp_path):
    axes = ["0 1 0", "-1 0 0", "0 0 1", "0 0 0"]
    system = dataset(2420, [f"{1:10}", "Part", f"{2:10}{0:10}{8:10}", "Turned", *axes])
    node = dataset(2411, [f"{2:10}{1:10}{2:10}{11:10}", "1 0 0"])
    shape = dataset_2414([0, 40, 0, 1, 0.02], [2], np.array([[1.0, 0, 0]]))
    (tmp_path / "job.unv").write_bytes(system + node + shape.encode())
    peaks = ds.read_modes(tmp_path / "job.unv").frf([40]).data[0].diagonal()
    assert_allclose(peaks, [-3.958e-4j, 0, 0], atol=1e-7)


def test_second_order_modes_have_a_mass(tmp_path):
    rate = 2 * np.pi * 40
    pole = rate * (-0.02 + 1j * np.sqrt(1 - 0.02**2))
    reals = [0] * 6 + [pole.real, pole.imag, 2, 0, 2 * rate**2]
    (tmp_path / "job.unv").write_text(dataset_2414(reals, [1], np.array([[0j, 0, 1]]), 7))
    s = 2j * np.pi * FREQ
    found = ds.read_modes(tmp_path / "job.unv", keep="1Z").frf(FREQ).data.ravel()
    assert_allclose(found, 0.5 / (s**2 + 0.04 * rate * s + rate**2), rtol=1e-4)


def slow_modes(folder, lines):
    pytest.importorskip("pyyeti")
    eigenvalues = np.sign(lines) * (2 * np.pi * np.array(lines)) ** 2
    shapes = np.eye(6)[np.arange(len(lines)) % 6, None]
    return write_op2(folder / "job.op2", [(eigenvalues, np.ones(len(lines)), [1], shapes)])


@pytest.mark.parametrize(
    ("lines", "n_rigid"),
    [
        ([-0.05, -0.02, 0.01, 0.03, 0.08, 0.2, 40], 6),
        ([-0.001, 0.002, 0.05, 0.08, 0.1, 0.3, 40], 6),
        ([-1e-4, 1e-4, 2e-4, 0.5, 0.6, 0.7, 40], 3),
        ([0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 40], 0),
    ],
)
def test_rigid_modes_of_either_sign(tmp_path, lines, n_rigid):
    model = ds.read_modes(slow_modes(tmp_path, lines), units="SI", damping=0.02)
    assert_allclose(model.frequencies, lines[n_rigid:], rtol=1e-6)
    assert_allclose(model.lower_residual.diagonal(), np.arange(6) < n_rigid)


def test_a_negative_mode_with_no_gap_above_asks_for_the_count(tmp_path):
    file = slow_modes(tmp_path, [-2, -1, 1, 2, 3, 4, 40])
    with pytest.raises(ds.FileFormatError, match=r"-2 Hz.*rigid_modes="):
        ds.read_modes(file, units="SI")
    assert ds.read_modes(file, units="SI", rigid_modes=6).n_modes == 1


@pytest.fixture
def rst(tmp_path):
    """The outputs of a file's one mode, with its shape where that is not zero."""
    pytest.importorskip("ansys.mapdl.reader")

    def read(*arguments, **options):
        model = ds.read_modes(write_rst(tmp_path / "file0.rst", *arguments, **options))
        square = model.frf([0]).data[0].real * (2 * np.pi * 40) ** 2
        at = square.diagonal().argmax()
        shape = square[at] / np.sqrt(square[at, at])
        return {label: own for label, own in zip(model.outputs, shape.round(9), strict=True) if own}

    return read


def test_turned_nodes_of_ansys(rst):
    angles, own = [[0, 0, 0], [90, 0, 0], [90, 90, 0], [0, 90, 90]], [2, 0, 0, 3, 0, 0]
    expected = {"1X+": 2, "1RX+": 3} | {
        f"{n}{a}+": x for n in "234" for a, x in (("Y", 2), ("RY", 3))
    }
    assert rst(angles, [own] * 4) == expected
    assert rst(angles, [own, [0, 0, 4, 0, 0, 0]], written=[3, 1]) == {"1Z+": 4, "3Y+": 2, "3RY+": 3}
    # A plane frame has UX, UY and ROTZ, and a spring may have one direction only.
    assert rst(angles[:2], [[0, 0, 0], [2, 0, 3]], dofs=[1, 2, 6]) == {"2Y+": 2, "2RZ+": 3}
    assert rst(angles[:2], [[3], [2]], dofs=[1]) == {"1X+": 3, "2Y+": 2}


@pytest.mark.parametrize("size", [5.8e15, -1e172, np.inf, 1e-300])
def test_a_shape_of_absurd_size_is_refused(rst, size):
    with pytest.raises(ds.FileFormatError, match="/FCOMP,RST,0"):
        rst(np.zeros((2, 3)), [[0, 0, size], [0, 0, 0]], dofs=[1, 2, 3])


def test_a_piece_of_a_distributed_result_is_called_so(rst):
    with pytest.raises(ds.FileFormatError, match=r"distributed result, with 2 of 3 nodes. Combine"):
        rst(np.zeros((2, 3)), np.full((2, 6), 2), n_global=3)


def test_ansys_own_example(tmp_path):
    reader = pytest.importorskip("ansys.mapdl.reader")
    file = reader.examples.rstfile
    model = ds.read_modes(file, keep=["30", "200"], units="in-lbf-s")
    own = reader.read_binary(file)
    shapes = np.array([own.nodal_solution(at)[1][[29, 199]].ravel() for at in range(own.nsets)])
    static = shapes.T / (2 * np.pi * own.time_values) ** 2 @ shapes * 0.0254 / 4.4482216152605
    assert_allclose(model.frf([0]).data[0], static, atol=1e-9 * static.max())
    with open(file, "rb") as stream:
        (tmp_path / "cut.rst").write_bytes(stream.read(200_000))
    with pytest.raises(ds.FileFormatError, match="cut short"):
        ds.read_modes(tmp_path / "cut.rst")
    with pytest.raises(ds.FileFormatError, match="read_fe"):
        ds.read_modes(reader.examples.fullfile)


def test_normal_modes_of_a_large_mesh_cost_no_square_of_its_size():
    shapes = np.random.default_rng(0).normal(size=(20_000, 3))
    tracemalloc.start()
    model = ds.ModalModel.from_normal_modes([0, 50, 90], shapes, 0.01, keep=[7, 19_999])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    small = ds.ModalModel.from_normal_modes([0, 50, 90], shapes[[7, 19_999]], 0.01)
    assert_allclose(model.frf(FREQ).data, small.frf(FREQ).data)
    assert peak < 20_000**2 / 10


def test_normal_modes_keep_nodes_with_their_residual():
    rng = np.random.default_rng(0)
    arguments = [0, 50], rng.normal(size=(3, 2)), 0.01
    options = {"dofs": ["1X", "2X", "2Y"], "upper_residual": 1e-6 * rng.normal(size=(3, 3))}
    kept = ds.ModalModel.from_normal_modes(*arguments, keep=["2", "1X-"], **options)
    whole = ds.ModalModel.from_normal_modes(*arguments, **options)
    assert_allclose(kept.frf(FREQ).data, whole.select(*[["2X", "2Y", "1X-"]] * 2).frf(FREQ).data)
