"""The layouts of single analysers, written out here with made-up numbers."""

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import statespace_ds as ds

from .test_arrays import save_v73

G = 9.80665
FREQ = np.arange(8) * 2.5
H = np.cos(FREQ) + 1j * np.sin(3 * FREQ)
COHERENCE = 0.9 + 0.05 * np.cos(FREQ)


def rows(*columns, mark="\t"):
    return [mark.join(f"{value:.9e}" for value in row) for row in zip(*columns, strict=True)]


def pulse(
    function="Frequency Response H1", signal="Tip", columns=(H.real, H.imag), unit="(m/s²)/N"
):
    header = {
        "Header Size": 79, "Pulse Version": 80, "Decimal Symbol": ".", "X-Axis size": len(FREQ),
        "X-Axis unit": "Hz", "AmplitudeUnit": unit, "AveragingMode": "Exponential",
        "dBReference": "1.0e+000", "Function": function, "SignalUnit": "m/s²",
        **{f"Setting {n}": n for n in range(68)}, "Title": f"{function}({signal},Hammer) - Input",
    }  # fmt: skip
    lines = [f"{key}:\t{value}\t \t " for key, value in header.items()] + ["Z-index:\t \t1\t "]
    lines += [f"{n}\t {row}" for n, row in enumerate(rows(FREQ, *columns), 1)]
    lines += ["TagsBegin:\t \t ", "Overrun: []\t \t 0.00000e+000", "TagsEnd:\t \t ", ""]
    return "\r\n".join(lines)


def signalcalc(
    nodes="7+X:12-Z", unit="(g)(N)", parts=("Real", "Imaginary"), columns=(H.real, H.imag)
):
    lines = ["Units: Ratio", f"Ref Chan:Resp Chan\t{nodes}", "Channel Name\t : ", ""]
    lines += ["\t ".join(["Frequency", *parts]), "", "Units:", f"Hz\t{unit}\t "]
    return "\r\n".join(lines + rows(FREQ, *columns))


def signalcalc_group(letter, parts, units, *columns):
    lines = [
        "Data written for 2 signals in a group signal",
        "Ref Chan:Resp Chan\t 0-Z:0-Z\t 0-Z:0-Z",
    ]
    lines += [
        "Channel Names\tF : A\tF : B",
        "Channel Comments\t\t",
        "",
        f"\t{letter}1, 2\t\t{letter}1, 4",
    ]
    lines += [f"Frequency{parts * 2}", "\tRatio\t\tRatio", "", "Units:", f"Hz{units * 2}"]
    return "\n".join(lines + rows(FREQ, *columns))


def cutpro(mark, last="m/N"):
    first, *rest = rows(FREQ, H.real, H.imag, mark=mark)
    return "\n".join([f"  {first} \tFreq\tHz\tReal\tm/N\tImag\t{last}", *rest])


def simcenter(output="frame:2:+X", columns=(H.real, H.imag), **changes):
    header = {
        "Resolution": "2.5 Hz", "X axis": "0-17.5 Hz", "X axis quantity": "Frequency",
        "X axis unit": "Hz", "Number of lines": len(FREQ), "Y axis unit": "g/N",
        "Reference actual sensitivity": "2.25 mV/N", "Reference DOF id": "frame:7:-Z",
        **{f"Setting {n}": f"{n} g" for n in range(50)}, "User comment": "", "DOF id": output,
        "Reference window type": "Force*Exponential", "Window type": "Exponential",
        "Window exponent": "100 %", "Function class": "FRF", "Created": "Wed Jan 01 2020 12:00:00",
    }  # fmt: skip
    header |= {key.replace("_", " "): value for key, value in changes.items()}
    lines = [f"{key}\t{value}\t\t\t" for key, value in header.items()]
    return "\n".join([*lines, *(f"     {row}\t\t" for row in rows(FREQ, *columns)), ""])


def labview(layout="One", **channels):
    channels = channels or {"FRF Magnitude": abs(H), "FRF Phase": np.angle(H)}
    names, columns = list(channels), list(channels.values())
    units = ["rad" if "Phase" in name else "g/N" for name in names]
    numbers = [f"\t{row}" for row in rows(*columns)] if layout == "No" else rows(FREQ, *columns)
    if layout == "Multi":
        names[1:1], units[1:1] = ["X_Value"], [""]
        numbers = rows(FREQ, columns[0], FREQ, columns[1])
    tags = {"Channels": [2], "Samples": [len(FREQ)] * 2, "Y_Unit_Label": units}
    tags |= {"X_Dimension": ["Time"] * 2, "X0": ["0.0E+0"] * 2, "Delta_X": ["2.500000"] * 2}
    tags |= {"***End_of_Header***": [], "X_Value": [*names, "Comment"]}
    lines = ["LabVIEW Measurement\t", f"X_Columns\t{layout}", "***End_of_Header***\t", "\t"]
    lines += ["\t".join(map(str, [tag, *values])) for tag, values in tags.items()]
    return "\n".join([*lines, numbers[0] + "\tfirst hit", *numbers[1:], ""])


def segments():
    second = labview(Imag=H.imag)
    return labview(Real=H.real) + second[second.index("Channels") :]


TEXTS = {
    "Testlab": (simcenter(), G),
    "Testlab among spectra": (simcenter(Function_class="AutoPower") + simcenter(), G),
    "LabVIEW": (labview(), G),
    "LabVIEW without lines": (labview("No"), G),
    "LabVIEW with lines for each channel": (labview("Multi"), G),
    "LabVIEW in segments": (segments(), G),
    "PULSE": (pulse(), 1),
    "PULSE without tags": (pulse().partition("TagsBegin")[0], 1),
    "PULSE in Danish": (pulse(unit="g/N").replace(".", ","), G),
    "PULSE among spectra": (pulse("Autospectrum", columns=[FREQ], unit="N") + pulse(), 1),
    "SignalCalc": (signalcalc(), G),
    "SignalCalc without nodes": (signalcalc("0-Z:0-Z", "(m/s²)(N)"), 1),
    "SignalCalc polar": (
        signalcalc("", "(g)(N)\t(deg)", ("Magnitude", "Phase"), (abs(H), np.angle(H, deg=True))), G
    ),
    "CutPro": (cutpro("\t"), 1),
    "CutPro with blanks": (cutpro(" "), 1),
    "CutPro from a script": (cutpro("\t", "Real"), 1),
}  # fmt: skip


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
@pytest.mark.parametrize("name", TEXTS)
def test_text_needs_no_keywords(put, name, encoding):
    text, size = TEXTS[name]
    frf = ds.read_frf(put(text.encode(encoding), name="a.txt"))
    assert frf.quantity == ("displacement" if "CutPro" in name else "acceleration")
    assert_allclose(frf.freq, FREQ)
    assert_allclose(frf.data.ravel(), size * H, rtol=1e-8)


@pytest.mark.parametrize(
    "name", [name for name in TEXTS if name.startswith(("Testlab", "LabVIEW"))]
)
@pytest.mark.parametrize(
    ("changes", "encoding"),
    [
        ({"\t": ","}, "utf-8-sig"),
        ({"\t": ";", ".": ",", "\n": "\r\n"}, "cp1252"),
        ({".": ","}, "utf-16-be"),
        ({"\n": "\n\t\t\n\n"}, "utf-8"),
    ],
    ids=["commas", "semicolons", "decimal commas", "empty rows"],
)
def test_as_other_settings_save_them(put, name, changes, encoding):
    text = TEXTS[name][0].translate(str.maketrans(changes))
    frf = ds.read_frf(put(text.encode(encoding), name="a.txt"))
    assert_allclose(frf.freq, FREQ)
    assert_allclose(frf.data.ravel(), G * H, rtol=1e-8)


def test_a_folder_from_testlab(put, tmp_path):
    put("Hammer with a steel tip", name="notes.txt")
    for n in (2, 10):
        put(simcenter(f"frame:{n}:+X", (n * H.real, n * H.imag)), name=f"FRF {n}.txt")
        coherence = simcenter(f"frame:{n}:+X", [COHERENCE / n], Function_class="Coherence")
        put(coherence.replace("g/N", "/"), name=f"Coh {n}.txt")
    frf = ds.read_frf(tmp_path)
    assert (frf.outputs, frf.inputs) == (("frame:2X+", "frame:10X+"), ("frame:7Z-",))
    assert_allclose(frf.data[:, :, 0], G * np.outer(H, [2, 10]))
    assert_allclose(frf.coherence[:, :, 0], np.outer(COHERENCE, [0.5, 0.1]))


def test_what_testlab_says_beside_its_numbers(put):
    with pytest.warns(ds.ModelWarning, match="Pass decay="):
        ds.read_frf(put(simcenter(Window_exponent="10 %")))
    polar = simcenter(columns=(abs(H), np.angle(H, deg=True)))
    polar = polar.replace("     0.0", "Frequency\tAmplitude\tPhase [°]\n0.0", 1)
    assert_allclose(ds.read_frf(put(polar)).data.ravel(), G * H, rtol=1e-7)
    # Read as a plain table, it takes the user's labels.
    frf = ds.read_frf(put(simcenter()), freq=0, form="real_imag", outputs="5Z")
    assert (frf.outputs, frf.inputs) == (("5Z+",), ("frame:7Z-",))


def test_labview_without_units(put):
    path = put(labview().replace("Y_Unit_Label", "Other"))
    for options in ({}, {"freq": "X_Value"}):
        frf = ds.read_frf(path, quantity="acceleration", form="magnitude_radians", **options)
        assert_allclose(frf.data.ravel(), H, rtol=1e-8)


def test_labels(put):
    frf = ds.read_frf(put(signalcalc()))
    assert (frf.outputs, frf.inputs) == (("12Z-",), ("7X+",))
    assert ds.read_frf(put(signalcalc("0-Z:0-Z"))).outputs == ("0",)
    path = put(pulse(), pulse("Coherence", columns=[COHERENCE], unit=""))
    assert ds.read_frf(path).outputs == ("Tip",)
    frf = ds.read_frf(path, outputs="1Z", inputs="2Z")
    assert (frf.outputs, frf.inputs) == (("1Z+",), ("2Z+",))
    assert_allclose(frf.coherence.ravel(), COHERENCE)


def test_a_folder_of_a_roving_hammer(put, tmp_path):
    put("Hit,x\n1,0.1", name="setup.csv")
    for n in (1, 2):
        columns = (n * H.real, n * H.imag, -H.real, -H.imag)
        put(signalcalc_group("H", "\tReal\tImag", "\tg / N\t", *columns), name=f"Hxysv0000{n}.txt")
        put(
            signalcalc_group("C", "\tMag", "\t", COHERENCE / n, COHERENCE), name=f"Cxysv0000{n}.txt"
        )
        put(signalcalc_group("G", "\tMag", "\tg", FREQ, FREQ), name=f"Gxxsv0000{n}.txt")
    assert ds.read_frf(tmp_path).outputs == ("2", "4")
    frf = ds.read_frf(tmp_path, outputs=["1Z", "9Z"], inputs=["1Z", "2Z"])
    assert_allclose(frf.data[1], G * H[1] * np.array([[1, 2], [-1, -1]]))
    assert_allclose(frf.coherence[1], COHERENCE[1] * np.array([[1, 0.5], [1, 1]]))


def test_files_with_the_same_signal_names(put):
    paths = [put(pulse(columns=(n * H.real, n * H.imag)), name=f"p{n}.txt") for n in (1, 2)]
    assert ds.read_frf(paths).outputs == ("p1", "p2")
    assert_allclose(
        ds.read_frf(paths, outputs="1Z", inputs=["1Z", "2Z"]).data[1], [[H[1], 2 * H[1]]]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (pulse("Cross-spectrum", unit="N m/s²"), "only 'Cross-spectrum'"),
        (pulse(unit="N/(m/s²)"), "not a motion per force"),
        (pulse(columns=[abs(H)]), "1 value"),
        (pulse().partition("\r\n8\t")[0], "7 rows, but its X-Axis size is 8"),
        (signalcalc().replace("Ratio", "EU^2"), "holds no FRFs"),
        (signalcalc(parts=["Magnitude"], columns=[abs(H)]), "Export the FRF with both"),
        (simcenter(Function_class="CrossPower"), "only 'CrossPower'"),
        (simcenter(Number_of_lines=9), "8 rows, but its Number of lines is 9"),
        (simcenter(columns=[abs(H)]), "'Imag.*is empty"),
        (labview(Force=H.real, Response=H.imag), "'Force' is not known"),
        (labview().rsplit("\n", 2)[0], "7 rows, but its Samples is 8"),
    ],
    ids=range(11),
)
def test_what_is_no_whole_frf_is_refused(put, text, message):
    with pytest.raises(ds.FileFormatError, match=message):
        ds.read_frf(put(text, name="a.txt"))


def test_a_window_in_the_header(put):
    path = put(pulse().replace("Setting 3:\t3", "TimeWeighting:\tExponential"))
    with pytest.warns(ds.ModelWarning, match="Pass decay="):
        ds.read_frf(path)
    assert ds.read_frf(path, decay=4).decay == 4


@pytest.fixture(params=[scipy.io.savemat, save_v73], ids=["v5", "v7.3"])
def mat(request, tmp_path):
    def write(**variables):
        request.param(tmp_path / "a.mat", variables)
        return tmp_path / "a.mat"

    return write


def test_signalcalc_mat(mat):
    signals = {"H1_2": H, "H1_10": -2 * H, "G1_2": 7 * H, "C1_2": COHERENCE, "C1_10": COHERENCE / 2}
    signals = {name: np.column_stack([FREQ, values]) for name, values in signals.items()}
    frf = ds.read_frf(mat(**signals), data=["H1_10", "H1_2"], unit="g/N")
    assert (frf.outputs, frf.inputs) == (("10", "2"), ("1",))
    assert_allclose(frf.freq, FREQ)
    assert_allclose(frf.data[:, :, 0], G * np.outer(H, [-2, 1]))
    assert_allclose(frf.coherence[:, :, 0], np.outer(COHERENCE, [0.5, 1]))
    frf = ds.read_frf(mat(**signals, Unit=np.array(["kN", "g", "m/s^2"], dtype=object)))
    assert_allclose(frf.data[:, :, 0], np.outer(H, [G, -2]) / 1000)
    with pytest.warns(ds.ModelWarning, match=r"\(V\)/\(V\)"):
        ds.read_frf(mat(**signals, Unit=np.array(["V"] * 3, dtype=object)), quantity="velocity")


def dewesoft(**signals):
    variables = {"Sample_rate": 40.0, "Data1_AI_1": np.ones(99), "Data1_time_AI_1": np.arange(99.0)}
    for name, values in signals.items():
        variables |= {f"Data1_X_MT_{name}": FREQ.astype("f4"), f"Data1_MT_{name}": values}
    return variables


def test_dewesoft(mat):
    signals = {}
    for dofs, size in {"2Zplus_1Zplus": 1, "3Xminus_1Zplus": 2}.items():
        signals[f"FRF_H1_{dofs}_Ampl"], signals[f"FRF_H1_{dofs}_Phase"] = size * abs(H), np.angle(H)
        signals[f"Coherence_{dofs}"] = COHERENCE / size
    options = {"quantity": "acceleration", "form": "magnitude_radians"}
    frf = ds.read_frf(path := mat(**dewesoft(**signals)), **options)
    assert (frf.outputs, frf.inputs) == (("2Z+", "3X-"), ("1Z+",))
    assert_allclose(frf.freq, FREQ)
    assert_allclose(frf.data[:, :, 0], np.outer(H, [1, 2]))
    assert_allclose(frf.coherence[:, :, 0], np.outer(COHERENCE, [1, 0.5]))
    pair = [f"Data1_MT_FRF_H1_3Xminus_1Zplus_{part}" for part in ("Ampl", "Phase")]
    assert_allclose(ds.read_frf(path, data=pair, **options).data.ravel(), 2 * H)


@pytest.mark.parametrize("parts", [{"": H}, {"_Real": H.real, "_Imag": H.imag}], ids=range(2))
def test_dewesoft_in_other_forms(mat, parts):
    signals = {f"FRF_H1_2Zplus_1Yminus{part}": values for part, values in parts.items()}
    frf = ds.read_frf(mat(**dewesoft(**signals)), unit="g/N")
    assert frf.inputs == ("1Y-",)
    assert_allclose(frf.data.ravel(), G * H)


def block(values, names=None, **quantity):
    lines = {"start_value": 5.0, "increment": 2.5, "number_of_values": float(len(FREQ))}
    result = {
        "x_values": lines,
        "y_values": {"values": values} | ({"quantity": quantity} if quantity else {}),
    }
    return result | ({"function_record": {"name": np.array(names, dtype=object)}} if names else {})


def test_testlab_stores_si_whatever_it_displays(mat):
    places = ["frame:1:+Z/frame:3:-X", "frame:2:+Y/frame:3:-X"]
    shown = {"label": "g/N", "info": "Data saved in MKS", "unit_transformation": {"factor": 1 / G}}
    path = mat(
        FRF=block(np.outer(H, [1, 2]), [f"FRF {place}" for place in places], **shown),
        Coherence=block(np.outer(COHERENCE, [1, 0.5]), [f"Coherence {place}" for place in places]),
        CrossPower=block(np.outer(H, [5, 6]), label="g*N"),
    )
    frf = ds.read_frf(path)
    assert (frf.quantity, frf.outputs) == ("acceleration", ("frame:1Z+", "frame:2Y+"))
    assert_allclose(frf.freq, FREQ + 5)
    assert_allclose(frf.data[:, :, 0], np.outer(H, [1, 2]))
    assert_allclose(frf.coherence[:, 1, 0], COHERENCE / 2)
    with pytest.warns(ds.ModelWarning, match="stores SI"):
        ds.read_frf(path, unit="g/N")


def test_testlab_with_less_said(mat):
    frf = ds.read_frf(mat(run={"FRF": block(H[:, None])}), quantity="mobility", outputs="1Z")
    assert_allclose(frf.data.ravel(), H)
    assert_allclose(
        ds.read_frf(mat(FRF=block(H, label="g/N", info="User units"))).data.ravel(), G * H
    )
    with pytest.warns(ds.ModelWarning, match="may be stored in that or in SI"):
        ds.read_frf(mat(FRF=block(H, label="g/N")))
