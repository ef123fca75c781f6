"""A unit among ordinary words gives the same factor, however it is spelled and wherever it is."""

import random
import warnings

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import statespace_ds as ds

from ..uff_text import INCH, POUND

G = 9.80665
LENGTHS = {
    1: ["m", "meter", "metres"], 1e-3: ["mm", "millimetres"], 1e-6: ["µm", "um", "microns"],
    INCH: ["in", "inch", "inches"], 0.3048: ["ft"], INCH / 1000: ["mil"],
}  # fmt: skip
FORCES = {1: ["N", "newton"], 1e3: ["kN"], POUND: ["lbf", "lb"], G: ["kgf"]}
# For each quantity, the spellings of a length L per force F.
RATIOS = {
    "displacement": ["L/F", "L / F", "L per F", "(L)/(F)", "L F^-1", "L·F⁻¹"],
    "velocity": ["L/s/F", "(L/s)/F", "L/(F s)", "L/(F·s)", "L/sec per F", "L s^-1 F^-1", "L/F s"],
    "acceleration": [
        "L/s²/F", "L/s2/F", "(L/s^2)/F", "(L/s**2) / F", "L/s/s/F", "L/(F s²)", "L s^-2/F",
        "L s⁻² F⁻¹", "L per second squared per F",
    ],
}  # fmt: skip
# Some are units too.
WORDS = ["", "FRF", "tip", "second", "foot", "run 3", "measured in lab", "H1", "min", "1", "H in"]
CAPTIONS = [
    "{w} {p} [{u}]", "{w} {p} ({u})", "{w} {p} in {u}", "{p} {w} {u}", "{p} {w} in {u}",
    "{p} {w} (in {u})", "{p} {w} [in {u}]", "{p}({u}) {w}", "{w} in {u} {p}", "{p} / {u}",
    "{p} in {u} {w}",
]  # fmt: skip
TITLES = ["Unit: {u}", "{w} units in {u}", "Y unit = [{u}]", "Unit {u} in the {w} test"]
MENTIONS = ["{w} values in {u}", "Measured in {u} in Z direction", "{w} {u}", "{w} ({u}), run 2"]


def draw(seed):
    """A source of choices, the spelling of a unit, its size and its quantity."""
    choose = random.Random(seed).choice
    (length, lengths), (force, forces) = (choose(list(own.items())) for own in (LENGTHS, FORCES))
    if seed % 5 == 0:
        spelled = choose(RATIOS["displacement"]).replace("F", choose(forces)).replace("L", "g")
        return choose, spelled, G / force, "acceleration"
    quantity = choose(list(RATIOS))
    spelled = choose(RATIOS[quantity]).replace("F", choose(forces)).replace("L", choose(lengths))
    return choose, spelled, length / force, quantity


def assert_read(path, size, quantity, case, **options):
    frf = ds.read_frf(path, **options)
    assert (frf.quantity, frf.outputs, frf.inputs) == (quantity, ("0",), ("0",)), case
    assert_allclose(frf.data.ravel(), [size * (3 + 4j)], err_msg=case)


SEEDS = range(150)
ROW = "\n10;3;4\n"


def test_in_a_caption(put):
    for choose, unit, size, quantity in map(draw, SEEDS):
        caption, word = choose(CAPTIONS), choose(WORDS)
        header = ";".join(["f", *(caption.format(w=word, p=p, u=unit) for p in ("Real", "Imag"))])
        assert_read(put(header, ROW), size, quantity, header)


def test_in_a_row_of_units_or_above_a_pair_or_as_a_keyword(put):
    for choose, unit, size, quantity in map(draw, SEEDS):
        cell = choose(["{}", "[{}]", "({})", "in {}"]).format(unit)
        assert_read(put(f"f;Re;Im\nHz;{cell};{cell}", ROW), size, quantity, cell)
        above = f"Frequency;{choose(WORDS[1:])} {cell};\nHz;Re;Im"
        assert_read(put(above, ROW), size, quantity, above)
        assert_read(put("f;Re;Im", ROW), size, quantity, unit, unit=unit)


def test_in_a_title(put):
    for choose, unit, size, quantity in map(draw, SEEDS):
        title = choose(TITLES).format(w=choose(WORDS), u=unit)
        assert_read(put(title, "\nf;Re;Im", ROW), size, quantity, title)
        title = choose(MENTIONS).format(w=choose(WORDS), u=unit)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*so its values are taken to be in that unit")
            assert_read(put(title, "\nf;Re;Im", ROW), size, quantity, title)


@pytest.mark.parametrize("word", ["H", "frf_in", "second", "foot", "foot_in", "run_1"])
@pytest.mark.parametrize(
    ("unit", "size", "quantity"),
    [
        ("mm_N", 1e-3, "displacement"),
        ("in_lbf", INCH / POUND, "displacement"),
        ("in_per_s_per_lbf", INCH / POUND, "velocity"),
        ("m_s2_N", 1, "acceleration"),
        ("g_per_kN", G / 1000, "acceleration"),
    ],
)
def test_in_the_name_of_a_variable(tmp_path, word, unit, size, quantity):
    scipy.io.savemat(tmp_path / "a.mat", {"f": 10, f"{word}_{unit}": 3 + 4j})
    assert_read(tmp_path / "a.mat", size, quantity, word)


@pytest.mark.parametrize("caption", ["f [{}]", "Frequency in {}", "Freq ({})", "f / {}", "f ({})"])
def test_units_of_frequency(put, caption):
    sizes = {"Hz": 1, "KHZ": 1e3, "cycles per second": 1, "rad/s": 0.5 / np.pi, "r.p.m.": 1 / 60}
    for unit, size in (sizes | {"rad s^-1": 0.5 / np.pi, "1/min": 1 / 60, "U/min": 1 / 60}).items():
        frf = ds.read_frf(put(caption.format(unit), ";Re;Im", ROW), unit="m/N")
        assert_allclose(frf.freq, [10 * size], err_msg=unit)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Amplitude in m/s²/N;Phase in deg", 20j),
        ("Amplitude in in/lbf;Phase in degrees", 20j * INCH / POUND),
        ("Magnitude [g/N];Phase Angle [°]", 20j * G),
        ("Absolute value (g/N);Phase shift (deg)", 20j * G),
        ("Mag dB [g/N];Phase°", 10j * G),
        ("Magnitude in dB (mm/N);phase_angle_deg", 0.01j),
        ("Real in rad/N mm;Imag in rad/N mm", 20e3 + 90e3j),
        ("Real in g/lbf in;Imag in g/lbf in", (20 + 90j) * G / POUND / INCH),
        ("Compliance in mm/N;\nHz;Magnitude;Phase [deg]", 0.02j),
    ],
)
def test_the_parts_of_an_frf(put, header, value):
    assert_allclose(ds.read_frf(put(f"f;{header}\n10;20;90\n")).data.item(), value)


def test_form_pairs_two_columns_whatever_else_they_are_called(put):
    path = put("f;Magnitude response [1/kg];Phase unwrapped\n10;20;90\n")
    with pytest.raises(ds.FileFormatError, match="Pass form="):
        ds.read_frf(path)
    assert_allclose(ds.read_frf(path, form="magnitude_degrees").data.item(), 20j)
    with pytest.warns(ds.ModelWarning, match="a lag is negative"):
        ds.read_frf(put("f;Mag [1/kg];Phase lag\n10;20;90\n"), form="magnitude_degrees")


@pytest.mark.parametrize("unit", ["(1e-6 m/N)", "in 10^-6 m/N", "(0.001 m/N)", "in furlong/N"])
def test_a_scale_or_an_unknown_unit_is_never_passed_over(put, unit):
    with pytest.warns(ds.ModelWarning, match="unknown unit"):
        frf = ds.read_frf(put(f"f;Re {unit};Im {unit}", ROW), quantity="displacement")
    assert frf.outputs == ("0",)


@pytest.mark.parametrize(
    ("title", "size"),
    [("Units in mm", 1e-3), ("Units: in", INCH), ("Unit in in", INCH), ("Units in g", G)],
)
def test_the_word_in_before_a_lone_unit(put, title, size):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*so its values are taken to be in that unit")
        assert_allclose(ds.read_frf(put(title, "\nf;Re;Im", ROW)).data.item(), size * (3 + 4j))
