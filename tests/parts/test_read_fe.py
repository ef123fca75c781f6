import pickle
import re
import sys
from functools import partial

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import statespace_ds as ds
from statespace_ds.io.files import optional

from . import fe_files as files
from .fe_files import direct, error, frame, hertz, in_units

FREQ = np.geomspace(5, 900, 12)
TEXT = {
    "calculix": files.write_calculix,
    "abaqus": files.write_abaqus,
    "market": files.write_market,
    "punch": files.write_punch,
    "op4": files.write_op4,
    "op4 packed": partial(files.write_op4, layout="packed"),
    "op4 bigmat": partial(files.write_op4, layout="bigmat"),
}


def write_binary_op4(folder, M, K, dofs):
    file = files.write_op4(folder, M, K, dofs)
    pytest.importorskip("pyyeti.nastran.op4").write(str(file), ["KXX", "MXX"], [K, M])
    return file


def write_full(folder, *matrices, **changes):
    pytest.importorskip("ansys.mapdl.reader")
    return files.write_full(folder, *matrices, **changes)


WRITERS = TEXT | {"op4 binary": write_binary_op4, "full": write_full}


@pytest.mark.parametrize("units", files.SYSTEMS)
@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_part_in_si_units(tmp_path, kind, units):
    M, K, dofs = frame()
    file = WRITERS[kind](tmp_path, in_units(M, dofs, units), in_units(K, dofs, units), dofs)
    part = ds.read_fe(file, units=units)
    assert part.dofs == dofs
    assert_allclose(part.M.toarray(), M, rtol=1e-9)
    assert_allclose(part.K.toarray(), K, rtol=1e-9)
    model = part.to_ss(["7", "1Z-"], (5, 900), rayleigh=(0, 1e-5))
    assert model.outputs == model.inputs == ("7Z+", "7RY+", "1Z-")
    assert (np.sum(model.poles == 0), model.poles.real.max()) == (4, 0)
    assert (
        error(model, direct(M, 1e-5 * K, K, np.eye(14)[[12, 13, 0]] * [[1], [1], [-1]], FREQ), FREQ)
        < 1e-4
    )


@pytest.mark.parametrize("kind", [*WRITERS, "coordinate"])
def test_a_file_that_is_cut_anywhere_is_refused(tmp_path, kind):
    file = (WRITERS | {"coordinate": files.write_coordinate})[kind](tmp_path, *frame(2))
    whole = ds.read_fe(file, units="SI")
    for other in tmp_path.iterdir():
        content = other.read_bytes()
        ends = [found.end() for found in re.finditer(b"\n", content[:-1])]
        for size in {*range(0, len(content), 1 + len(content) // 23), *ends, len(content) - 3}:
            other.write_bytes(content[:size])
            try:
                part = ds.read_fe(file, units="SI")
            except ds.FileFormatError as refusal:
                assert "job" in str(refusal)
            except ds.ModelWarning as doubt:
                assert re.search("cut short|numbered from 0", str(doubt))
            else:  # only blanks were lost
                assert (part.M != whole.M).nnz == (part.K != whole.K).nnz == 0, (other, size)
                assert part.dofs == whole.dofs, (other, size)
        other.write_bytes(content)


@pytest.mark.parametrize("suffix", [".sti", ".mtx", ".pch", ".op4", ".full"])
@pytest.mark.parametrize(
    "content",
    [
        b"freq,H\n1,2\n",
        b"\x89PNG\r\n\x1a\n\0\0",
        b"\x18\0\0\0" + bytes(range(200)),
        b"\n\n",
        b"d\0\0\0" * 9,
    ],
)
def test_foreign_files_are_refused(tmp_path, suffix, content):
    if content[0] == 0x18:
        pytest.importorskip("pyyeti")
    (file := tmp_path / f"other{suffix}").write_bytes(content)
    with pytest.raises(ds.FileFormatError, match="other"):
        ds.read_fe(file, units="SI")


def test_a_missing_extra_gives_its_command_and_text_needs_none(tmp_path, monkeypatch):
    for module in ("pyyeti.nastran.op4", "pyyeti.nastran.op2", "ansys.mapdl.reader"):
        monkeypatch.setitem(sys.modules, module, None)
    assert len(ds.read_fe(files.write_op4(tmp_path, *frame()), units="SI").dofs) == 14
    (tmp_path / "job.op4").write_bytes(b"\x18\0\0\0" + bytes(40))
    with pytest.raises(ImportError, match=r'pip install "statespace_ds\[nastran\]"'):
        ds.read_fe(tmp_path / "job.op4", units="SI")
    with pytest.raises(ImportError, match=r"statespace_ds\[nastran\]"):
        ds.read_modes(files.write_op2(tmp_path / "job.op2", []).parent / "job.op2", units="SI")
    with pytest.raises(ImportError, match=r"statespace_ds\[ansys\]"):
        ds.read_fe(files.write_full(tmp_path, *frame()), units="SI")


def test_an_extra_leaves_the_way_numpy_prints(tmp_path, monkeypatch):
    (tmp_path / "noisy.py").write_text("import numpy\nnumpy.set_printoptions(legacy='1.13')")
    monkeypatch.syspath_prepend(tmp_path)
    optional("noisy", "nastran", tmp_path)
    assert repr(np.ones(1)) == "array([1.])"


@pytest.mark.parametrize(
    ("units", "mass", "stiffness"),
    [
        ("mm-kg-ms", 1, 1e6),
        ("mm, N, s", 1e3, 1e3),
        ("CGS", 1e-3, 1e-3),
        ("N-mm-tonne-s", 1e3, 1e3),
        ("ft-slug-s", 14.593903, 14.593903),
    ],
)
def test_systems_of_units(tmp_path, units, mass, stiffness):
    part = ds.read_fe(files.write_abaqus(tmp_path, np.eye(1), np.eye(1), ["1X+"]), units=units)
    assert_allclose([part.M[0, 0], part.K[0, 0]], [mass, stiffness], rtol=1e-7)


@pytest.mark.parametrize("units", ["mm", "mm-s", "in-lb-s", "mm-kg-N-s", "mm-m-s", "mm-t-h", None])
def test_units_that_are_no_system(tmp_path, units):
    with pytest.raises(ds.InputError, match="units is"):
        ds.read_fe(files.write_abaqus(tmp_path, *frame()), units=units)


def test_a_regular_mesh_with_seven_digits_is_free(tmp_path):
    M, K, dofs = frame(20)
    file = files.write_abaqus(tmp_path, M, K, dofs)
    file.write_text(re.sub(r"\S+e\S+", lambda found: f"{float(found[0]):.6e}", file.read_text()))
    part = ds.read_fe(file, units="SI")
    assert (part.digits, np.sum(part.to_ss().poles == 0)) == (7, 4)


def test_node_numbers_as_integers_get_a_warning(tmp_path):
    part = ds.read_fe(files.write_calculix(tmp_path, *frame()), units="SI")
    with pytest.warns(ds.ModelWarning, match="'1' as text"):
        assert part.to_ss([1, 7]).outputs == ("1RY+", "4RY+")


@pytest.mark.parametrize(
    "line",
    [
        "2 2 1.5e+03x",
        "2 2 1.5e+03 1.0e+00",
        "2 2.5e+00",
        "0 2 1.0e+00",
        "2 2 nan",
        "2 2 1.5-3e+03",
        "2 2 1.5e+03 7",
        "2 2 7 1.5e+03",
    ],
)
def test_a_spoilt_line_is_refused(tmp_path, line):
    file = files.write_calculix(tmp_path, *frame())
    lines = file.read_text().splitlines()
    file.write_text("\n".join([*lines[:2], line, *lines[3:], ""]))
    with pytest.raises(ds.FileFormatError, match=r"job\.sti"):
        ds.read_fe(file, units="SI")


def test_the_mass_under_another_name(tmp_path):
    M, K, dofs = frame()
    file = files.write_abaqus(tmp_path, M, K, dofs)
    other = (tmp_path / "job_MASS2.mtx").rename(tmp_path / "inertia.txt")
    with pytest.raises(ds.FileFormatError, match=r"job_MASS2.mtx.*mass="):
        ds.read_fe(file, units="SI")
    assert_allclose(ds.read_fe(file, units="SI", mass=other).M.toarray(), M)
    with pytest.raises(ds.InputError, match="is the stiffness too"):
        ds.read_fe(file, units="SI", mass=file)


def test_abaqus_with_supports_and_damping(tmp_path):
    M, K, dofs = frame()
    marked = K.copy()
    marked[[0, 1], [0, 1]] = 1e36
    file = files.write_abaqus(tmp_path, M, marked, dofs, DMPV=1e-5 * K, DMPS=0.02 * K)
    with pytest.warns(ds.ModelWarning, match="structural damping.*loss_factor"):
        part = ds.read_fe(file, units="SI")
    assert part.dofs == dofs[2:]
    exact = direct(M[2:, 2:], 1e-5 * K[2:, 2:], K[2:, 2:], np.eye(12), FREQ)
    assert error(part.to_ss(), exact, FREQ) < 1e-8
    with pytest.raises(ds.LabelError, match="not fixed"):
        part.to_ss(keep="1")


def test_rows_without_labels_are_translations_unless_told(tmp_path):
    M, K, dofs = frame()
    file = files.write_coordinate(tmp_path, *(in_units(each, dofs, "mm-t-s") for each in (M, K)))
    with pytest.warns(ds.ModelWarning, match="seems to have rotations"):
        part = ds.read_fe(file, units="mm-t-s")
    assert error(part.to_ss([0, 12]), direct(M, 0, K, np.eye(14)[[0, 12]], FREQ), FREQ) < 1e-7
    assert_allclose(ds.read_fe(file, units="mm-t-s", dofs=dofs).K.toarray(), K)
    springs = files.write_coordinate(tmp_path, np.eye(2), np.array([[2, -1], [-1, 2]]))
    assert ds.read_fe(springs, units="mm-t-s").dofs == ("0", "1")


@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_array])
def test_matrix_market_as_scipy_writes_it_with_a_vector_of_nodes(tmp_path, form, symmetry):
    M, K, _ = frame(2)
    K[0, 3] += 7 * (symmetry == "general")
    for name, matrix in (("aStiffness", K), ("aMass", M)):
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", form(matrix), symmetry=symmetry)
    scipy.io.mmwrite(tmp_path / "aMapping.mtx", np.array([[9], [4]]))
    part = ds.read_fe(tmp_path / "aStiffness.mtx", units="SI")
    assert_allclose(part.K.toarray(), K)
    assert part.dofs == ("9X+", "9Y+", "9Z+", "4X+", "4Y+", "4Z+")


def test_text_from_fortran_and_from_editors(tmp_path):
    M, K, dofs = frame(2)
    file = files.write_abaqus(tmp_path, M, K, dofs)
    text = file.read_text().replace("e", "D").replace("\n", "\r\n")
    file.write_bytes(b"\xef\xbb\xbf** stiffness\r\n" + text.encode() + b" \r\n** end")
    assert_allclose(ds.read_fe(file, units="SI").K.toarray(), K)


def test_dmig_in_small_and_free_fields_under_the_users_names(tmp_path):
    (file := tmp_path / "spring.bdf").write_text(
        "$ two masses\nGRID,1,,0.,0.,0.\n"
        "DMIG    STIF           0       6       1\n"
        "DMIG    STIF           1       1               1       1   4.+02        +A\n"
        "+A             5           -.4+3\n"
        "dmig,stif,5,,,5,,400.\n"
        "DMIG,MASS,0,6,1\nDMIG,MASS,1,1,,1,1,2.,,+\n+,5,0,1.D-1\nDMIG,MASS,5,0,,5,0,3.\n"
    )
    part = ds.read_fe(file, units="SI")
    assert part.dofs == ("1X+", "5")
    assert_array_equal(part.K.toarray(), [[400, -400], [-400, 400]])
    assert_array_equal(part.M.toarray(), [[2, 0.1], [0.1, 3]])


def write_superelement(folder, kind, boundary, n_modes, units="mm-t-s"):
    """A Craig-Bampton model of the frame, with the motions of node 4 to recover."""
    M, K, dofs = frame()
    M, K = in_units(M, dofs, units), in_units(K, dofs, units)
    inner = np.setdiff1d(range(14), boundary)
    T = np.zeros((14, len(boundary) + n_modes))
    T[boundary, range(len(boundary))] = 1
    within = np.ix_(inner, inner)
    T[inner, : len(boundary)] = -np.linalg.solve(K[within], K[np.ix_(inner, boundary)])
    T[inner, len(boundary) :] = scipy.linalg.eigh(K[within], M[within])[1][:, :n_modes]
    own = files.keys(np.array(dofs)[boundary]) + [(901 + at, 0) for at in range(n_modes)]
    matrices = {"KXX": T.T @ K @ T, "MXX": T.T @ M @ T, "BXX": 1e-5 * T.T @ K @ T}
    recovery = np.zeros((12, len(own)))
    recovery[[2, 4, 8, 10]] = T[[0, 1, 6, 7]]
    listed = [x for key in own[: len(boundary) + 1] for x in key] + ["THRU", own[-1][0]]
    text = files.small_fields("EXTRN", listed)
    table = ["TYPE", "ID", "COMP", "ROW"] * 2 + [1, 1, 6, 1, 1, 4, 6, 7, "ENDREC"]
    text += files.small_fields("DTI", ["TUG1", 2, *[""] * 6, *table])
    if kind == "op4":
        matrices |= {"K4XX": np.zeros((1, 1)), "MUG1": recovery}
        (folder / "se.op4").write_text("".join(files.op4_text(*item) for item in matrices.items()))
    else:
        text += "".join(files.dmig(name[0] + "AAX", each, own) for name, each in matrices.items())
        counted = [(at + 1, 0) for at in range(14)]
        text += files.dmig("MUG1", recovery, counted, counted)
    (folder / "se.pch").write_text(text)
    return folder / f"se.{kind}"


@pytest.mark.parametrize("boundary", [[0, 1, 12, 13], [0, 1]])
@pytest.mark.parametrize("kind", ["op4", "pch"])
def test_a_superelement_with_all_its_modes_is_the_whole_part(tmp_path, kind, boundary):
    M, K, _ = frame()
    part = ds.read_fe(
        write_superelement(tmp_path, kind, boundary, 14 - len(boundary)), units="mm-t-s"
    )
    assert (part.dofs[len(boundary)], part.recovered) == ("901", ("4Z+", "4RY+"))
    assert "901" not in part.to_ss().outputs
    exact = direct(M, 1e-5 * K, K, np.eye(14)[[0, 1, 6, 7]], FREQ)
    for band in (None, (5, 900)):
        model = part.to_ss(["1", "4"], band)
        assert error(model, exact, FREQ) < 1e-4
        assert (np.sum(model.poles == 0), model.poles.real.max()) == (4, 0)


def test_a_superelement_that_lacks_its_recovery_matrix(tmp_path):
    file = write_superelement(tmp_path, "op4", [0, 1], 3)
    assert ds.read_fe(file.with_suffix(".pch"), units="SI").recovered
    file.write_text(file.read_text().replace("MUG1", "MEF1"))
    with pytest.raises(ds.FileFormatError, match="MUG1"):
        ds.read_fe(file, units="SI")


def test_ansys_in_solver_order_with_supports_and_what_it_cannot_give(tmp_path):
    M, K, dofs = frame(3)
    order = [4, 5, 0, 1, 6, 7, 2, 3]
    shuffled = M[order][:, order], K[order][:, order], [dofs[at] for at in order]
    part = ds.read_fe(write_full(tmp_path, *shuffled, fixed=dofs[:2]), units="SI")
    assert part.dofs == dofs[2:]
    assert_allclose(np.sort(part.to_ss().frequencies)[::2], hertz(M[2:, 2:], K[2:, 2:]))
    for change, message in (("equations", "constraint equations"), ("damping", "left out")):
        with pytest.warns(ds.ModelWarning, match=message):
            ds.read_fe(write_full(tmp_path, *shuffled, **{change: 1}), units="SI")
    for change, message in (({"lumped": 1}, "LUMPM,OFF"), ({"n_mass": 0}, "modal analysis")):
        with pytest.raises(ds.FileFormatError, match=message):
            ds.read_fe(write_full(tmp_path, *shuffled, **change), units="SI")


def test_a_model_is_immutable_and_can_be_kept(tmp_path):
    part = ds.read_fe(write_superelement(tmp_path, "op4", [0, 1], 3), units="mm-t-s")
    ds.save(tmp_path / "part.npz", part)
    for copy in (ds.load(tmp_path / "part.npz"), pickle.loads(pickle.dumps(part))):
        assert repr(copy) == "<FEModel: 5 DOFs, 2 recovered, damped, 14 digits>"
        assert_array_equal(copy.to_ss("4Z").frf(FREQ).data, part.to_ss("4Z").frf(FREQ).data)
        with pytest.raises(ValueError, match="read-only"):
            copy.K.data[0] = 0
    assert "4RY+" in part._repr_html_()


def market(folder, size, stiffness, mass):
    for name, entries in (("K", stiffness), ("M", mass)):
        header = f"%%MatrixMarket matrix coordinate real symmetric\n%\n{size} {size} "
        (folder / f"job_{name}.mtx").write_text(f"{header}{len(entries)}\n" + "\n".join(entries))
    return folder / "job_K.mtx"


def test_a_cut_in_the_short_exponents_that_scipy_writes(tmp_path):
    def read(last):
        file = market(tmp_path, 2, ["1 1 2.5E6", "2 2 1E6"], ["1 1 2.13E-2", f"2 2 {last}"])
        return ds.read_fe(file, units="SI").M.diagonal()[-1]

    assert (read("1.25E-2"), read("1.25\n")) == (0.0125, 1.25)
    for last in ("1", "1.", "1.25", "1.25E", "1.25E-"):
        with pytest.raises(ds.FileFormatError, match="job_M"):
            read(last)


def test_an_absurd_number_of_rows_is_refused_at_once(tmp_path):
    file = market(tmp_path, 10**8, ["1 1 1e6"], ["1 1 1.0"])
    with pytest.raises(ds.FileFormatError, match=r"job_K.mtx claims 100,000,000 rows"):
        ds.read_fe(file, units="SI")
    file.write_text(file.read_text().replace("100000000", "1"))
    with pytest.raises(ds.FileFormatError, match=r"job_M.mtx claims 100,000,000 rows"):
        ds.read_fe(file, units="SI")
