import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import statespace_ds as ds

from ..uff_text import FREQ, INCH, POUND, VALUES, dataset, function, mode, units

G = 9.80665


def curve(frf, output=0, input=0):
    return frf.data[:, output, input]


@pytest.mark.parametrize("order", [None, "<", ">"])
@pytest.mark.parametrize("double", [False, True])
@pytest.mark.parametrize("freq", [None, [1.5, 2, 4, 8, 100]])
@pytest.mark.parametrize("values", [VALUES, VALUES.real])
def test_every_layout(put, values, freq, double, order):
    frf = ds.read_frf(put(function(values, freq=freq, double=double, order=order)))
    assert_array_equal(curve(frf), values)
    assert_array_equal(frf.freq, freq or FREQ)
    assert (frf.quantity, frf.outputs, frf.inputs) == ("acceleration", ("1Z+",), ("2Z+",))


def test_binary_values_that_spell_a_delimiter(put):
    values = np.frombuffer(b"\n    -1\n" * 4, dtype="<f8").view(complex)
    frf = ds.read_frf(
        put(*(function(values, ("NONE", n, 1), double=True, order="<") for n in (1, 2)))
    )
    assert_array_equal(curve(frf, 1), values)


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("even", [0, 1])
def test_reads_what_pyuff_writes_with_a_long_name(tmp_path, binary, even):
    pyuff = pytest.importorskip("pyuff")
    fields = pyuff.prepare_58(
        binary=binary, func_type=4, rsp_ent_name="engine bracket 12", rsp_node=7, rsp_dir=-5,
        ref_ent_name="subframe_left", ref_node=123, ref_dir=1, data=VALUES, x=FREQ,
        abscissa_spacing=even, abscissa_spec_data_type=18, ordinate_spec_data_type=11,
        orddenom_spec_data_type=13,
    )  # fmt: skip
    pyuff.UFF(str(tmp_path / "a.uff")).write_sets(fields, mode="add")
    frf = ds.read_frf(tmp_path / "a.uff")
    assert (frf.outputs, frf.inputs) == (("engine bracket 12:7RY-",), ("subframe_left:123X+",))
    assert_array_equal(curve(frf), VALUES)
    assert_array_equal(frf.freq, FREQ)


LAST = b"  5.00000E+00  6.00000E+00 -7.00000E+00 -8.00000E+00"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (LAST, LAST + b"  0.00000E+00" * 2),
        (LAST, LAST + b" " * 28 + b"\n"),
        (LAST, b"5.0000000E+006.0000000E+00-7.00000E+000-8.00000E+000"),
        (LAST, b" 5.0 6.0-7.0-8.0"),
        (LAST, LAST.replace(b"E", b"D")),
        (b"\n", b"\r\n"),
        (b"    58\nNONE", b"    58\n    -1"),
    ],
)
def test_the_ways_programs_write_numbers(put, old, new):
    assert old in function()
    assert_array_equal(curve(ds.read_frf(put(function().replace(old, new)))), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (function().replace(LAST, LAST[:26]), "cut short, with 8 of 10"),
        (function().replace(LAST, LAST + b"  1.00000E+00"), "11 numbers, but its header says 10"),
        (function().replace(b" 5.00000E+00", b" ***********"), "where a number belongs"),
        (function()[:-20], "closing -1 is missing"),
        (function(order="<")[:-20], "cut short"),
        (function() + b"    -1\n    5", "after 1 whole dataset"),
        (function(count=2_000_000_000), "limit is 1 to 10,000,000"),
        (function(count=2_000_000_000, order="<"), "limit is 1 to 10,000,000"),
        (function(order="<").replace(b"58b     1     2", b"58b     1     1"), "IEEE"),
        (function(output=("NONE", 1, 7)), "directions from -6 to 6"),
        (function(abscissa=(17, "s")), "against time"),
        (units(0, 1) + function(), "unit factors"),
        (function(top=(13, "N"), bottom=(8, "m")), "not a motion per force"),
        (function(top=(0, "N/m"), bottom=(0, "NONE")), "not a motion per force"),
        (function(top=(12, "g"), output=("NONE", 1, 4)), "is a rotation"),
        (function(top=(0, "NONE")), "does not state its quantity"),
        (function(top=(8, "g")), "contradicts itself"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(put, content, message):
    with pytest.raises(ds.FileFormatError, match=message):
        ds.read_frf(put(content))


def test_no_truncation_passes_as_a_whole_file(put):
    for content in (function(), function(order="<")):
        for size in range(0, len(content) - 2, 7):
            with pytest.raises(ds.FileFormatError):
                ds.read_frf(put(content[:size]))


@pytest.mark.parametrize(
    ("fields", "label"),
    [
        (("NONE", 7, -1), "7X-"),
        (("frame", 12, 6), "frame:12RZ+"),
        (("frame:12", 3, 2), "frame:12Y+"),
        (("beam1", 0, 3), "beam1:0Z+"),
        ((".56.Z-", 0, 0), "56Z-"),
        (("Träger", 4, 1), "Träger:4X+"),
        (("mic", 5, 0), "mic:5"),
    ],
)
def test_labels(put, fields, label):
    assert ds.read_frf(put(function(output=fields))).outputs == (label,)


@pytest.mark.parametrize(
    ("system", "options", "size"),
    [
        (units(), {}, INCH / POUND),
        (units(), {"output": ("NONE", 1, 4)}, 1 / POUND),
        (units(), {"input": ("NONE", 1, -5)}, 1 / POUND),
        (units(), {"output": ("NONE", 1, 4), "input": ("NONE", 1, 6)}, 1 / (POUND * INCH)),
        (units(), {"top": (12, "g")}, G / POUND),
        (units(), {"top": (12, "in/s^2"), "bottom": (13, "lbf")}, INCH / POUND),
        (units(), {"top": (12, "g/lbf"), "bottom": (13, "lbf")}, G / POUND),
        (units(), {"top": (12, "g/N"), "bottom": (13, "g/N")}, G),
        (units(), {"top": (1, "NONE"), "exponents": (1, -1), "bottom": (0, "NONE")}, INCH / POUND),
        (units(1000, 1000), {"top": (12, "mm/s²"), "bottom": (13, "N")}, 1e-3),
        (b"", {"top": (0, "(1/N)*(m/s²)")}, 1),
        (b"", {"top": (12, "G"), "bottom": (13, "kN")}, G / 1000),
        (b"", {"top": (12, "deg/s2"), "output": ("NONE", 1, 4)}, np.pi / 180),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else str(value),
)
def test_units_are_applied_once(put, system, options, size):
    frf = ds.read_frf(put(system, function(**options)), quantity="accelerance")
    assert_allclose(curve(frf), VALUES * size, rtol=1e-12)


def test_units_change_within_a_file(put):
    frf = ds.read_frf(put(units(), function(), units(1, 1), function(output=("NONE", 2, 1))))
    assert_allclose(frf.data[0, :, 0], VALUES[0] * np.array([INCH / POUND, 1]))


def test_overrides(put):
    path = put(units(), function(top=(12, "g"), abscissa=(18, "rad/s")))
    assert_allclose(ds.read_frf(path).freq, FREQ / (2 * np.pi))
    assert_array_equal(curve(ds.read_frf(path, unit="SI")), VALUES)
    assert ds.read_frf(path, quantity="mobility").quantity == "velocity"
    frf = ds.read_frf(path, unit="mm/N", freq_unit="Hz")
    assert (frf.quantity, frf.freq[0], curve(frf)[0]) == ("displacement", 10, VALUES[0] / 1000)


def test_an_unknown_unit_is_never_silent(put):
    with pytest.warns(ds.ModelWarning, match="unknown unit 'mV'"):
        ds.read_frf(put(function(top=(12, "mV"))))


def test_a_microphone_can_be_left_out(put):
    path = put(function(), function(output=("mic", 9, 0), top=(15, "Pa")))
    assert ds.read_frf(path).outputs == ("1Z+", "pressure(mic:9)")
    assert_array_equal(curve(ds.read_frf(path, outputs="1Z-")), -VALUES)


def test_a_laser_among_accelerometers_is_converted(put):
    path = put(function(top=(11, "m/s")), function(output=("NONE", 5, 3)))
    frf = ds.read_frf(path)
    assert frf.quantity == "acceleration"
    assert_allclose(curve(frf), VALUES * 2j * np.pi * FREQ)
    with pytest.warns(ds.ModelWarning, match="velocity and acceleration"):
        ds.read_frf(path, quantity="velocity")


def test_a_mixed_file_with_opposite_senses(put):
    one, two, flipped = ("NONE", 1, 3), ("NONE", 2, 3), ("NONE", 1, -3)
    frf = ds.read_frf(
        put(
            dataset(151, ["model"]),
            function(VALUES.real, kind=1),
            function(np.full(5, 0.5), one, one, kind=6),
            function(VALUES, one, one),
            function(2 * VALUES, flipped, two),
            function(np.full(5, 1.0002), flipped, two, kind=6),
        )
    )
    assert (frf.outputs, frf.inputs) == (("1Z+",), ("1Z+", "2Z+"))
    assert_array_equal(frf.data[:, 0], np.outer(VALUES, [1, -2]))
    assert_array_equal(frf.coherence[0], [[0.5, 1]])


def test_multiple_and_partial_coherence(put):
    both = function() + function(input=("NONE", 3, 1))
    multiple = function(np.full(5, 0.5), input=("NONE", 0, 0), kind=26)
    assert_array_equal(ds.read_frf(put(both, multiple)).coherence, np.full((5, 1, 2), 0.5))
    with pytest.warns(ds.ModelWarning, match="1Z./3X"):
        assert ds.read_frf(put(both, function(np.full(5, 0.5), kind=6))).coherence is None


def test_missing_and_repeated_entries_are_named(put):
    three = [function(VALUES, ("NONE", i, 3), ("NONE", j, 1)) for i, j in ((1, 1), (1, 2), (2, 1))]
    with pytest.raises(ds.FileFormatError, match=r"Missing \(output/input\): '2Z\+/2X\+'"):
        ds.read_frf(put(*three))
    assert ds.read_frf(put(*three), inputs=["1X"]).data.shape == (5, 2, 1)
    with pytest.raises(ds.LabelError, match=r"dataset 1.*dataset 2"):
        ds.read_frf(put(function(), function(2 * VALUES)))


def test_grids_are_compared_to_six_digits(put):
    even = function(step=1 / 3)
    same = function(output=("NONE", 2, 1), freq=10 + np.arange(5) / 3)
    assert ds.read_frf(put(even, same)).data.shape == (5, 2, 1)
    with pytest.raises(ds.FileFormatError, match="different frequency lines"):
        ds.read_frf(put(even, function(output=("NONE", 2, 1), step=0.334)))


def test_a_folder_is_read_in_natural_order(put, tmp_path):
    for node in (10, 2, 1):
        put(function(node * VALUES, ("NONE", node, 1)), name=f"point{node}.FRF")
    put("Measured on Monday", name="notes.txt")
    frf = ds.read_frf(tmp_path)
    assert frf.outputs == ("1X+", "2X+", "10X+")
    assert_array_equal(curve(frf, 2), 10 * VALUES)


def test_a_file_without_frfs_says_what_it_holds(put):
    path = put(function(VALUES.real, kind=1), mode([5, 1, 0.1, 0], [[1, 2, 3]]))
    with pytest.raises(ds.FileFormatError, match=r"1 x time response.*1 x modes.*read_modes"):
        ds.read_frf(path)


def test_bad_paths(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.uff"):
        ds.read_frf(tmp_path / "absent.uff")
    with pytest.raises(ds.FileFormatError, match="holds no UFF"):
        ds.read_frf(tmp_path)
    with pytest.raises(TypeError, match="file's name"):
        ds.read_frf(3)


def test_files_that_all_say_node_1(put, tmp_path):
    for k in range(1, 13):
        place = ("NONE", 1, 3), ("NONE", 1, 3)
        coherence = function(np.full(5, 1 / k), *place, kind=6)
        put(function(k * VALUES, *place), coherence, name=f"point{k}.uff")
    with pytest.raises(ds.LabelError, match="pass outputs= and inputs="):
        ds.read_frf(tmp_path)
    labels, sizes = [f"{k}Z+" for k in range(1, 13)], np.arange(1, 13)
    for outputs, inputs in ((labels, "1Z"), (None, labels), (labels[:4], labels[:3])):
        frf = ds.read_frf(tmp_path, outputs=outputs, inputs=inputs)
        assert frf.outputs == tuple(outputs or ["1Z+"])
        assert_allclose(frf.data.reshape(5, 12), np.outer(VALUES, sizes))
        assert_allclose(frf.coherence[0].ravel(), 1 / sizes, rtol=1e-5)
    with pytest.raises(ds.LabelError):
        ds.read_frf(tmp_path, outputs=labels[:5])


def test_runs_of_a_triaxial_sensor_that_kept_their_dofs(put):
    runs = [function((3 * k + n) * VALUES, ("NONE", 1, n)) for k in (0, 1) for n in (1, 2, 3)]
    frf = ds.read_frf(put(*runs), outputs=["1Z", "1X"], inputs=["7Z", "8Z"])
    assert_allclose(frf.data[0] / VALUES[0], [[3, 6], [1, 4]])
    frf = ds.read_frf(put(*runs), outputs=[f"{k}{axis}" for k in (4, 5) for axis in "XYZ"])
    assert_allclose(frf.data[0].ravel() / VALUES[0], range(1, 7))
