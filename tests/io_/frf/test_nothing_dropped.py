"""What a file or a keyword says is used or told of, and each remedy gives the right numbers."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

import statespace_ds as ds

from ..uff_text import INCH, POUND, VALUES, dataset, function

G = 9.80665
F = np.arange(1, 8) * 12.5
N = np.arange(1, 8)
H = np.cos(F) + 1j * np.sin(3 * F)
RE, IM, COH = H.real, H.imag, 0.9 + 0.05 * np.cos(F)
SI = {"quantity": "acceleration"}


def table(header, *columns):
    return header + "".join("\n" + ",".join(map(str, row)) for row in zip(*columns, strict=True))


@pytest.fixture
def file(put, tmp_path):
    def write(content):
        if not isinstance(content, dict):
            return put(content, name="a.txt")
        scipy.io.savemat(tmp_path / "a.mat", content, oned_as="column")
        return tmp_path / "a.mat"

    return write


def assert_right(frf, coherence=None):
    assert_allclose(frf.freq, F)
    assert_allclose(frf.data.ravel(), H)
    assert (frf.coherence is None) == (coherence is None)
    if coherence is not None:
        assert_allclose(frf.coherence.ravel(), coherence)


IN_G, IN_POUNDS = (RE / G, IM / G), (RE / G * POUND, IM / G * POUND)
PAIRS = {"form": "real_imag"}
USED = {
    "kHz in a title": (table("X unit: kHz\nf,Re,Im", F / 1e3, RE, IM), {}),
    "rad/s in a comment": (table("# frequencies in rad/s\nf,Re,Im", 2 * np.pi * F, RE, IM), {}),
    "rpm in a name": (table("f_rev_per_min,Re,Im", 60 * F, RE, IM), {}),
    "rad/s in a name": (table("freq_rad_s,Re,Im", 2 * np.pi * F, RE, IM), {}),
    "mHz": (table("f (mHz),Re,Im", 1e3 * F, RE, IM), {}),
    "both kinds of lines": (table("f,omega,Re,Im", F, 2 * np.pi * F, RE, IM), {}),
    "unit in a name": (table("f,real_g_lbf,imag_g_lbf", F, *IN_POUNDS), {}),
    "unit in words": (table("f,Re g lbf,Im g lbf", F, *IN_POUNDS), {}),
    "long unit in a name": (table("f,re_mm_s2_N,im_mm_s2_N", F, 1e3 * RE, 1e3 * IM), {}),
    "unit in a title": (table("Units: g / N\nf,Re,Im", F, *IN_G), {}),
    "two units": (table("Response unit: g\nForce unit: lbf\nf,Re,Im", F, *IN_POUNDS), {}),
    "row of units": (table("f,Re,Im\n[kHz],[g/N],", F / 1e3, *IN_G), {}),
    "only units": (table("kHz,g/N,g/N", F / 1e3, *IN_G), PAIRS),
    "hyphens": (table("freq-khz,real-g-lbf,imag-g-lbf", F / 1e3, *IN_POUNDS), {}),
    "capitals": (table("freqKHz,RealGperN,ImagGperN", F / 1e3, *IN_G), PAIRS),
    "words that are no units": (
        table("Unit under test: frame (G), 0-2 kHz\nf,Re,Im", F, RE, IM),
        {},
    ),
    "numbered columns": (table(",0,1,2", N, F, RE, IM), PAIRS),
    "list of units": (
        {"f": F / 1e3, "H": H / G, "units": np.array(["kHz", "g/N"], dtype=object)},
        {},
    ),
    "counter": (table("", N, F, RE, IM), PAIRS),
    "counter and complex": (table("", N - 1, F, H), {}),
    "counter and lines given": (table("", N, F, RE, IM), PAIRS | {"freq": F}),
    "frequencies twice": (table("", F, RE, F, IM), PAIRS),
    "first row with remarks": (table("", F, RE, IM).replace(f"{IM[0]}", f"{IM[0]},a,b,c,d"), PAIRS),
    "array with its lines": ({"H": np.column_stack([F, H])}, {}),
    "real array with its lines": ({"H": np.column_stack([N, F, RE, IM])}, PAIRS),
    "pairs": ({"f": F, "H": np.column_stack([RE, IM])}, PAIRS),
    "pairs of rows": ({"f": F, "H": [abs(H), np.angle(H)]}, {"form": "magnitude_radians"}),
    "pair of variables": ({"f": F, "a": RE, "b": IM}, PAIRS | {"data": ["a", "b"]}),
    "named parts": ({"f": F, "im_g_N": IM / G, "re_g_N": RE / G}, {"data": ["im_g_N", "re_g_N"]}),
    "units in variables' names": ({"freq_kHz": F / 1e3, "frf_g_N": H / G}, {}),
    "units in variables": ({"f": 60 * F, "xunit": "rpm", "H": H / G, "yunit": "g/N"}, {}),
}


@pytest.mark.parametrize("name", USED)
def test_it_is_used(file, name):
    content, options = USED[name]
    assert_right(ds.read_frf(file(content), **SI, **options))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (table("f,Re H,Im H,Coherence", F, RE, IM, COH), {}),
        (table("f,Re,Im,gamma2 [%]", F, RE, IM, 100 * COH), {}),
        (table("f,a,b,cohe", F, RE, IM, COH), PAIRS | {"data": ["a", "b"]}),
        (table("f,H1,H2,Coh1,Coh2", F, 2 * H, H, COH / 2, COH), {"data": "H2"}),
        ({"f": F, "frf": H, "cohe": COH[None]}, {}),
        ({"f": F, "H1": 2 * H, "H2": H, "Coh1": COH / 2, "Coh2": COH}, {"data": "H2"}),
        ({"H": np.column_stack([F, H]), "gamma2": np.column_stack([F, COH])}, {}),
    ],
    ids=range(7),
)
def test_a_coherence_finds_its_frf(file, content, options):
    assert_right(ds.read_frf(file(content), **SI, **options), COH)


DECIBELS = (20 * np.log10(abs(H)), np.angle(H, deg=True))
FRDATA = {"response": H[None, None], "freq": 2 * np.pi * F}
REMEDIES = [
    (table("All values are in g/N.\nf,Re,Im", F, *IN_G), "unit='g/N'", {"unit": "g/N"}),
    (table("f,re_g,im_g", F, *IN_G), "unit='g/N'", {"unit": "g/N"}),
    (table("f,Re,Im\nHz,V/V,V/V", F, RE, IM), "unit='SI'", {"unit": "SI"}),
    (table("g/N or mm/N\nf,Re,Im", F, *IN_G), "Pass unit=", {"unit": "g/N"}),
    (table("Spectrum (kHz)\nf,Re,Im", F / 1e3, RE, IM), "freq_unit=", {"freq_unit": "kHz"}),
    (table("X unit: kHz\nf [Hz],Re,Im", F, RE, IM), "freq_unit=", {"freq_unit": "Hz"}),
    (table("X unit: orders\nf,Re,Im", N, RE, IM), "freq= with the lines", {"freq": F}),
    (table("Frequency (Umdr),Re,Im", 60 * F, RE, IM), "'rpm'", {"freq_unit": "rpm"}),
    (table("No,x,Re,Im", N, F, RE, IM), "freq='x'", {"freq": "x"}),
    (table("f,Re,Im,f,Re,Im", F, RE, IM, 2 * F, IM, RE),
     r"freq=0, data=\[1, 2\]", {"freq": 0, "data": [1, 2]}),
    (table("Levels in dB\nf,Mag [],Phase [deg]", F, *DECIBELS),
     "form='db_degrees'", {"form": "db_degrees"}),
    (table("", N, F, RE, IM), "form=", PAIRS),
    ({"f": F, "H": np.column_stack([RE, IM])}, "form=", PAIRS),
    ({"f": F, "H": H / G, "sensor_unit": "g"}, "unit='g/N'", {"unit": "g/N"}),
    ({"f": F, "H": H / G, "title": "FRF in g/N"}, "unit='g/N'", {"unit": "g/N"}),
    (table("Accelerance in g\nf,Re,Im", F, *IN_G), "unit='g/N'", {"unit": "g/N"}),
    (table("Window: Force/Exponential\nf,Re,Im", F, RE, IM), "decay=0", {"decay": 0}),
    ({"H": H[None, None], "freq": 2 * np.pi * F}, "freq_unit='rad/s'", {"freq_unit": "rad/s"}),
    (FRDATA, "freq_unit='rad/s' for what frd", {"freq_unit": "rad/s"}),
    ({"f": F, "Cross": 2 * H, "H1": H}, "data='H1'", {"data": "H1"}),
]  # fmt: skip


@pytest.mark.parametrize(("content", "message", "remedy"), REMEDIES, ids=range(len(REMEDIES)))
def test_following_the_remedy(file, content, message, remedy):
    path = file(content)
    # The tests turn warnings into errors.
    with pytest.raises((ds.FileFormatError, ds.ModelWarning), match=message):
        ds.read_frf(path, **SI)
    assert_right(ds.read_frf(path, **SI, **remedy))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (function(), PAIRS, "form= is not used"),
        (function(), {"decimal": ",", "sheet": "a"}, "decimal= and sheet= is not used"),
        (function(abscissa=(18, "1/h")), {}, "unknown unit of frequency '1/h'"),
        (function(top=(12, "g")), {"unit": "g/N", "quantity": "velocity"}, "only renames"),
        (table("f,Re,Im", F, RE, IM), SI | {"form": "db_degrees"}, "'db_degrees' is not used"),
        (table("f,H", F, H), SI | {"freq_axis": 0}, "freq_axis= is not used"),
        ({"f": F, "H": H}, SI | PAIRS, "'real_imag' is not used"),
        (table("f,a,b,Coh", F, H, H, COH), SI, "coherence 'Coh'.*left out"),
        ({"f": F, "H": H, "coh": COH[1:]}, SI, "'coh'.*left out"),
        ({"f": F, "a": H, "b": H, "coh": COH}, SI | {"data": ["a", "b"]}, "'coh'.*left out"),
    ],
    ids=range(10),
)
def test_what_is_not_used_is_told_of(file, content, options, message):
    with pytest.warns(ds.ModelWarning, match=message):
        ds.read_frf(file(content), **options)


def test_a_first_row_without_values_is_no_header(file):
    with pytest.raises(ds.FileFormatError, match=r"line 2.*#DIV/0!"):
        ds.read_frf(file(table("f,Re,Im\n0,#DIV/0!,#DIV/0!", F, RE, IM)), **SI)


def test_lines_one_hertz_apart_and_row_numbers(file):
    assert_allclose(ds.read_frf(file(table("", 1.0 * N, RE, IM)), **SI, **PAIRS).freq, N)
    path = file(table("", N, RE, IM))
    with pytest.warns(ds.ModelWarning, match="count the rows. Pass freq='0'"):
        ds.read_frf(path, **SI, **PAIRS)
    assert_allclose(ds.read_frf(path, **SI, **PAIRS, freq="0").freq, N)
    with pytest.warns(ds.ModelWarning, match="count the rows. Pass freq='1'"):
        ds.read_frf(file(table("", N, F, RE, IM)), **SI, **PAIRS, freq=0, data=[2, 3])


def test_a_list_of_variables(file):
    path = file({"f": F, "a": H, "b": 2 * H})
    assert ds.read_frf(path, data=["b", "a"], **SI).outputs == ("b", "a")
    frf = ds.read_frf(path, data=["b", "a"], outputs="1Z", inputs=["1Z", "2Z"], **SI)
    assert_allclose(frf.data[:, 0], np.outer(H, [2, 1]))


@pytest.mark.parametrize("unit", ["rev/min", "RPM", "U/min", "min^-1"])
def test_speeds_in_a_universal_file(put, unit):
    assert_allclose(ds.read_frf(put(function(abscissa=(18, unit)))).freq[0], 10 / 60)


def test_a_unit_per_force_does_not_scale_a_moment(put):
    path = put(function(top=(12, "g/lbf"), input=("NONE", 1, 4)))
    with pytest.raises(ds.FileFormatError, match=r"unit='g/\(lbf in\)'"):
        ds.read_frf(path)
    with pytest.warns(ds.ModelWarning, match="translation per moment"):
        ds.read_frf(path, unit="g/lbf")
    assert_allclose(ds.read_frf(path, unit="g/(lbf in)").data.ravel(), VALUES * G / (POUND * INCH))


@pytest.mark.parametrize("write", [ds.write_frf, ds.write_mat, ds.save])
def test_a_window_survives_a_file(tmp_path, write):
    write(tmp_path / "a.dat", ds.FRF(F, H, quantity="velocity", decay=np.pi))
    assert ds.read_frf(tmp_path / "a.dat").decay == np.pi


def test_a_window_in_the_qualifiers(put):
    zeros = f"{0:15.7E}"
    lines = [f"{0:12}" * 6, f"{0:6}{4:6}" + f"{0:6}" * 10, zeros * 5, zeros * 4 + f"{0.25:15.7E}"]
    path = put(dataset(1858, [*lines, zeros * 5, "Z+    Z+", "NONE"]), function())
    with pytest.warns(ds.ModelWarning, match=r"2\.5000000E-01.*decay="):
        ds.read_frf(path)
    assert ds.read_frf(path, decay=1.5).decay == 1.5


def test_a_huge_sparse_matrix_beside_a_model(file):
    model = {"A": [[0, 1], [-9.0, -1]], "B": [[0], [1.0]], "C": [[1.0, 0]]}
    assert ds.read_mat(file(model | {"K": scipy.sparse.eye_array(50_000).tocsc()})).n_states == 2


def test_a_discrete_model_without_its_interval(file):
    path = file({"A": [[0.99, 0.1], [-0.1, 0.99]], "B": [[0], [1.0]], "C": [[1.0, 0]]})
    with pytest.warns(ds.ModelWarning, match="Pass dt="):
        ds.read_mat(path)
    assert ds.read_mat(path, dt=0.1).is_stable


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_with_merged_headers(tmp_path):
    rows = [
        ["Run 3"],
        [],
        [None, None, "1Z/2X", None, "3Y/2X"],
        [None, "f", "Re", "Im", "Re", "Im"],
    ]
    rows += [[None, "kHz", *["g/N"] * 4], [None, 0, 0, 0, 0, 0]]
    rows += [[None, *row] for row in zip(F / 1e3, RE, IM, -RE, -IM, strict=True)]
    frf = ds.read_frf(workbook(tmp_path / "a.xlsx", notes=[["Bracket"]], data=rows))
    assert (frf.outputs, frf.inputs) == (("1Z+", "3Y+"), ("2X+",))
    assert_allclose(frf.freq, [0, *F])
    assert_allclose(frf.data[1:, :, 0], G * np.outer(H, [1, -1]))


def test_an_old_workbook(tmp_path):
    pytest.importorskip("xlrd")
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("tip", cell_overwrite_ok=True)
    for at, row in enumerate([["f", "Re [g/N]", "Im [g/N]"], *zip(F, *IN_G, strict=True)]):
        for column, value in enumerate(row):
            sheet.write(at, column, value)
    book.save(str(tmp_path / "a.xls"))
    assert_right(ds.read_frf(tmp_path / "a.xls"))
    sheet.row(2).set_cell_error(1, "#DIV/0!")
    book.save(str(tmp_path / "a.xls"))
    with pytest.raises(ds.FileFormatError, match=r"line 3.*#DIV/0!"):
        ds.read_frf(tmp_path / "a.xls")


def test_one_frf_on_each_sheet(tmp_path):
    def sheet(size):
        return [["f", "Re [1/kg]", "Im [1/kg]"], *zip(F, size * RE, size * IM, strict=True)]

    path = workbook(tmp_path / "a.xlsx", tip=sheet(1), root=sheet(2), setup=[[1, 0.3]])
    with pytest.warns(ds.ModelWarning, match=r"'setup'.*sheet="):
        assert ds.read_frf(path).outputs == ("tip", "root")
    assert_right(ds.read_frf(path, sheet="Tip"))
    frf = ds.read_frf(path, sheet=["root", "tip"], outputs="1Z", inputs=["1Z", "2Z"])
    assert_allclose(frf.data[:, 0], np.outer(H, [2, 1]))
    with pytest.raises(ds.FileFormatError, match="'tip', 'root'"):
        ds.read_frf(path, sheet="other")


@pytest.mark.parametrize("shape", [(40, 1), (1, 40), (1, 2, 40), (40, 2)])
def test_a_sampling_rate_is_not_the_one_line_of_many_outputs(file, shape):
    values = np.resize(H, shape)
    path = file({"freq": 80.0, "npts": 80, "yspec": values})
    for options in ({}, {"freq": "freq"}):
        with pytest.raises(ds.FileFormatError, match="Pass freq="):
            ds.read_frf(path, **SI, **options)
    assert ds.read_frf(path, **SI, freq=np.arange(40)).data.shape[0] == 40
    path = file({"freq": 80.0, "f": np.arange(40.0), "yspec": values})
    assert_allclose(ds.read_frf(path, **SI, freq_unit="Hz").freq, np.arange(40))


def test_one_line_of_a_large_matrix(tmp_path):
    ds.write_mat(tmp_path / "a.mat", ds.FRF([5], np.full((1, 40, 2), 1j), **SI))
    assert ds.read_frf(tmp_path / "a.mat").data.shape == (1, 40, 2)
