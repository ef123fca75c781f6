"""Outputs that are no motion, through each step, against direct solves."""

import zipfile

import numpy as np
import pytest
import scipy.io
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import statespace_ds as ds
from benchmarks.path_rigs import EAR

from ..io_ import uff_text

FREQ = np.linspace(1, 30, 60)
M, K = np.diag([1.0, 2.0]), np.array([[3e3, -1e3], [-1e3, 4e3]])
DOFS = ["1Z+", "2Z+"]


def heard(label=EAR):
    """Two masses, and an output of 3 times the first's acceleration and 5 times the velocity."""
    inverse = np.linalg.inv(M)
    A = np.block([[0 * M, np.eye(2)], [-inverse @ K, -1e-3 * inverse @ K]])
    B = np.vstack([0 * M, inverse])
    C, D = np.vstack([np.eye(2, 4), 3 * A[2] + 5 * np.eye(4)[2]]), np.vstack([0 * M, 3 * B[2]])
    return ds.StateSpaceModel(A, B, C, D, outputs=[*DOFS, label], inputs=DOFS, band=(1, 30))


def solved(mass=0.0):
    s = 2j * np.pi * FREQ[:, None, None]
    receptance = np.linalg.inv((M + np.diag([0, mass])) * s**2 + K * (1 + 1e-3 * s))
    return ((3 * s**2 + 5 * s) * receptance)[:, 0]


@pytest.mark.parametrize("label", [EAR, "strain(web)", "body:pressure(1Z-)"])
@pytest.mark.parametrize("quantity", ["displacement", "velocity", "acceleration"])
def test_no_quantity_touches_it(label, quantity):
    model = heard(label)
    for frf in (
        model.frf(FREQ, quantity),
        model.to(quantity).frf(FREQ),
        model.to("acceleration").frf(FREQ, quantity),
        model.frf(FREQ, "velocity").to(quantity),
    ):
        assert_allclose(frf.select(label).data[:, 0], solved(), rtol=1e-8)


def test_it_is_coupled_reduced_and_simulated_in_pascals():
    mass = ds.Substructure("mass", ds.StateSpaceModel.point_mass(0.7, "2Z+"))
    assembly = ds.Substructure("a", heard()).couple(mass)
    model = assembly.to_ss()
    report = model.check()
    assert report.is_passive and report.is_reciprocal and report.obeys_newton
    for frf in (assembly.frf(FREQ, "velocity"), model.reduce(tol=1e-6).frf(FREQ, "acceleration")):
        assert_allclose(frf.select(EAR, DOFS).data[:, 0], solved(0.7), rtol=1e-5)
    force = ds.examples.sweep((2, 25), 1e-3)
    v, a = (
        assembly.simulate(force, 1e-3, inputs="2Z+", quantity=x) for x in ("mobility", "inertance")
    )
    expected = 3 * a.select("1Z+").y + 5 * v.select("1Z+").y
    for run in (v, a):
        assert_allclose(run.select(EAR).y, expected, atol=1e-9 * np.abs(expected).max())


def test_two_parts_keep_their_microphones_apart():
    assembly = ds.Substructure("a", heard()).couple(ds.Substructure("b", heard()), at="2Z+")
    frfs = [assembly.frf(FREQ, x).select(f"b:{EAR}").data for x in ("displacement", "velocity")]
    assert_array_equal(*frfs)


def test_a_rename_cannot_turn_a_motion_into_a_pressure():
    assert heard().rename({EAR: "pressure(driver)"}).outputs[-1] == "pressure(driver)"
    for change in ({EAR: "mic"}, {"1Z+": "pressure(a)"}, {EAR: "strain(a)"}):
        with pytest.raises(ds.LabelError, match=r"pressure\(\.\.\.\)"):
            heard().rename(change)


def test_plots_are_in_decibels():
    for quantity in ("displacement", "acceleration"):
        axes = heard().plot(outputs=EAR, inputs="1Z+", freq=FREQ, quantity=quantity)[0]
        assert axes.get_ylabel() == "Level (dB re 20 µPa/N)"
        assert_allclose(axes.lines[0].get_ydata(), 20 * np.log10(np.abs(solved()[:, 0]) / 2e-5))
    t = np.arange(1000) / 1000
    tone = np.sqrt(2) * np.sin(2 * np.pi * 50 * t)[:, None]
    (axes,) = ds.TimeResponse(t, tone, quantity="velocity", outputs=EAR).plot()
    assert (axes.get_ylabel(), axes.get_title("right")) == (f"{EAR} (Pa)", "94.0 dB re 20 µPa")
    pyplot.close("all")


def test_an_fmu_declares_pascals(tmp_path):
    ds.write_fmu(tmp_path / "a.fmu", heard().to("acceleration"), 1e-3)
    text = zipfile.ZipFile(tmp_path / "a.fmu").read("modelDescription.xml").decode()
    assert 'unit="Pa"' in text and 'kg="1" m="-1" s="-2"' in text


@pytest.mark.parametrize("label", [EAR, "strain(web)"])
@pytest.mark.parametrize(
    ("write", "name"), [(ds.write_frf, "a.uff"), (ds.write_mat, "a.mat"), (ds.save, "a.npz")]
)
def test_files_keep_it(tmp_path, label, write, name):
    frf = heard(label).frf(FREQ, "velocity")
    for each in (frf, frf.select(label)):
        write(tmp_path / name, each)
        read = ds.read_frf(tmp_path / name)
        assert (read.outputs, read.quantity) == (each.outputs, "velocity")
        assert_allclose(read.data, each.data, rtol=1e-10)


@pytest.mark.parametrize(
    ("top", "bottom", "header", "size"),
    [
        ((15, "Pa"), (13, "N"), b"", 1),
        ((21, "NONE"), (13, "NONE"), b"", 1),
        ((0, "mPa"), (13, "lbf"), b"", 1e-3 / uff_text.POUND),
        ((1, "Pa/N"), (1, "Pa/N"), b"", 1),
        ((21, "NONE"), (13, "NONE"), uff_text.units(), uff_text.INCH**-2),
    ],
)
def test_uff_marks_a_microphone_beside_an_accelerometer_at_its_node(
    tmp_path, top, bottom, header, size
):
    laser = uff_text.function(top=(11, "m/s"), bottom=(13, "N"), output=("NONE", 5, 3))
    meter = uff_text.function(top=(12, "m/s^2"), bottom=(13, "N"))
    path = tmp_path / "a.uff"
    path.write_bytes(header + meter + laser + uff_text.function(top=top, bottom=bottom))
    frf = ds.read_frf(path)
    assert (frf.outputs, frf.quantity) == (("1Z+", "5Z+", "pressure(1Z+)"), "acceleration")
    assert_allclose(frf.data[:, 2, 0], size * uff_text.VALUES, rtol=1e-6)


def test_a_microphone_keeps_its_coherence_and_can_be_picked_by_either_name(tmp_path):
    path, mic = tmp_path / "a.uff", ("mic", 9, 0)
    coherence = uff_text.function(np.full(5, 0.5), output=mic, kind=6)
    path.write_bytes(uff_text.function(output=mic, top=(15, "Pa")) + coherence)
    for name in ("mic:9", "pressure(mic:9)"):
        frf = ds.read_frf(path, outputs=name)
        assert frf.outputs == ("pressure(mic:9)",)
        assert_array_equal(frf.coherence, 0.5)


@pytest.mark.parametrize(
    ("caption", "size"),
    [
        ("ear [Pa/N]", 1),
        ("ear (kPa/kN)", 1),
        ("ear Pa/lbf", 1 / uff_text.POUND),
        ("ear [µPa/N]", 1e-6),
    ],
)
def test_a_table_marks_it_by_its_unit(tmp_path, caption, size):
    path = tmp_path / "a.csv"
    header = f"f [Hz],Re tip [g/N],Im tip [g/N],Re {caption},Im {caption}"
    path.write_text(f"{header}\n10,1,0,2,3\n20,1,0,4,5\n", encoding="utf-8")
    frf = ds.read_frf(path)
    assert (frf.outputs, frf.quantity) == (("tip", EAR), "acceleration")
    assert_allclose(frf.data[:, :, 0], [[9.80665, (2 + 3j) * size], [9.80665, (4 + 5j) * size]])


def test_a_name_or_the_user_can_say_it(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("f [Hz],Re sound pressure,Im sound pressure\n10,2,3\n20,4,5\n")
    assert ds.read_frf(path, outputs="ear").outputs == (EAR,)
    path.write_text("f [Hz],Re,Im\n10,2,3\n20,4,5\n")
    frf = ds.read_frf(path, unit="mPa/N", outputs="ear")
    assert frf.outputs == (EAR,)
    assert_allclose(frf.data.ravel(), [2e-3 + 3e-3j, 4e-3 + 5e-3j])


def test_the_unit_of_the_motions_never_scales_it(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"freq": [10, 20, 30], "H": np.full((3, 2, 1), 1 + 1j)})
    with pytest.raises(ds.FileFormatError, match="no motion"):
        ds.read_frf(path, unit="g/N", outputs=["1Z+", EAR])
    path = tmp_path / "a.uff"
    path.write_bytes(uff_text.function() + uff_text.function(output=("NONE", 9, 0), top=(15, "Pa")))
    with pytest.warns(ds.ModelWarning, match="is a pressure"):
        frf = ds.read_frf(path, unit="g/N")
    assert_allclose(frf.data[:, :, 0], np.outer(uff_text.VALUES, [9.80665, 1]))


def test_a_pressure_that_is_not_per_force_is_refused(tmp_path):
    path = tmp_path / "a.uff"
    path.write_bytes(uff_text.function(top=(15, "Pa"), bottom=(12, "g")))
    with pytest.raises(ds.FileFormatError, match="not per force"):
        ds.read_frf(path)
