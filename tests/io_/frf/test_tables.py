import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import statespace_ds as ds
from statespace_ds.io.formats.units import parse_unit

FREQ = [0.5, 10, 1250.5]
VALUES = np.array([3 + 4j, -1.5 + 0j, -2j])
CLEAN = "Frequency [Hz],Real [m/s²/N],Imag [m/s²/N]\n0.5,3,4\n10,-1.5,0\n1250.5,0,-2\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]
POLAR = "0.5,5,53.13010235415598\n10,1.5,180\n1250.5,2,-90\n"

SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned by tabs": CLEAN.replace(",", "\t").replace("10\t", "10\t\t"),
    "blanks": CLEAN.replace(",", "   "),
    "blanks and decimal commas": GERMAN.replace(";", " "),
    "blank after comma": CLEAN.replace(",", ", "),
    "quoted": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "declared": "sep=;\n" + GERMAN,
    "thousands": GERMAN.replace("1250", "1.250"),
    "title": "Beam 3, test of 12.05.2024\nLines,3\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "upper case": CLEAN.upper(),
    "minus sign": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "numpy.savetxt": "# f re(accelerance) im(accelerance)\n" + BODY.replace(",", " "),
    "row of units": "f,Re,Im\nHz,(m/s^2)/N,(m/s^2)/N\n" + BODY,
    "round brackets": "Freq (Hz),Real part (m/s2/N),Imaginary part (m/s2/N)\n" + BODY,
    "pandas": ",freq_hz,re [1/kg],im [1/kg]\n0,0.5,3,4\n1,10,-1.5,0\n2,1250.5,0,-2",
    "remarks": "f,Im [1/kg],Re [1/kg],Note\n0.5,4,3,ok\n10,0,-1.5,\n1250.5,-2,0,ok",
    "other units": "f [kHz];Re [mm/s2/N];Im [mm/s2/N]\n5e-4;3e3;4e3\n0.01;-1500;0\n1.2505;0;-2e3",
    "unit in a title": "Y unit:,m/s²/N\nf,Re,Im\n" + BODY,
    "unit in a footer": "f,Re,Im\n" + BODY + "# all in (m/s2) / N",
    "unit in a column": "f,Re,Im,Unit\n" + BODY.replace("\n", ",1/kg\n"),
    "units above the names": "Hz,1/kg,1/kg\nf,Re,Im\n" + BODY,
    "row of units with a gap": "f,Re,Im\n,1/kg,\n" + BODY,
    "settings in a title": "Rate: 51.2 kHz, at 3000 rpm\nSensitivity,10.2,9.8\n" + CLEAN,
    "total": CLEAN + "Total,1.5,2\nEnd of data",
    "end-of-file mark": CLEAN + "\x1a\\c\r\n",
    "remark on the first row": CLEAN.replace(",4\n", ",4,first,of,all,rows\n"),
    "i": "f,Accelerance\n0.5,3 + 4i\n10,-1.5\n1250.5,-2i",
    "j": "f H[1/kg]\n0.5 (3+4j)\n10 (-1.5+0j)\n1250.5 0 - 2j",
    "degrees": "f,Magnitude [1/kg],Phase [°]\n" + POLAR,
    "evident degrees": "f,|accelerance|,phase\n" + POLAR,
    "dB and radians": "f,Magnitude (dB re 1 m/s²/N),Phase (rad)\n"
    + "".join(
        f"{f},{20 * np.log10(abs(h))},{np.angle(h)}\n" for f, h in zip(FREQ, VALUES, strict=True)
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_as_people_save_them(put, name):
    frf = ds.read_frf(put(SAME[name], name="a.csv"))
    assert (frf.quantity, frf.outputs) == ("acceleration", ("0",))
    assert_allclose(frf.freq, FREQ)
    assert_allclose(frf.data.ravel(), VALUES, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message", "remedy", "last"),
    [
        (BODY, "form=", {"form": "real_imag"}, -2j),
        ("f,a,b\n" + POLAR, "form=", {"form": "magnitude_degrees"}, -2j),
        ("f,mag,phase\n1,2,1\n2,1,3", "in radians", {"form": "magnitude_radians"}, np.exp(3j)),
        ("f,mag,phase [deg]\n1,-6,0\n2,-20,0", "in dB", {"form": "db_degrees"}, 0.1),
        ("f;re;im\n1;1,234;0\n2;2,500;0", "line 2: '1,234'", {"decimal": ","}, 2.5),
        ("f;re;im\n1;1.234;0\n2;2.500;0", "line 2: '1.234'", {"decimal": ","}, 2500),
        ("x,re,im\n" + BODY, "'x', 're', 'im'", {"freq": "X"}, -2j),
        ("1+2j\n3+4j", "freq=", {"freq": [1, 2]}, 3 + 4j),
        ("f [1/s],re,im\n" + BODY, "freq_unit=", {"freq_unit": "Hz"}, -2j),
        ("f,gain,re,im\n1,9,1,2", "data=", {"data": ["re", 3]}, 1 + 2j),
    ],
)  # fmt: skip
def test_an_ambiguity_names_the_keyword_that_settles_it(put, text, message, remedy, last):
    path = put(text, name="a.txt")
    with pytest.raises(ds.FileFormatError, match=message):
        ds.read_frf(path, quantity="velocity")
    assert_allclose(ds.read_frf(path, quantity="velocity", **remedy).data[-1], last, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("10,", "#DIV/0!,"), "line 3.*#DIV/0!"),
        (CLEAN.replace("0.5,3", "n/a,3"), "line 2.*'n/a'"),
        (CLEAN.replace(",-1.5,", ",,"), "line 3: column 'Real.*is empty"),
        (CLEAN[:-4], "line 4: column 'Imag"),
        (GERMAN.replace("-1,5", "-1.5"), "line 3.*'-1.5'"),
        (CLEAN.replace("10,", "0.1,"), "must rise"),
        (CLEAN.replace("m/s²/N", "N/m"), "not a motion per force"),
        (CLEAN.replace("Real [m/s²", "Real [g"), "differ in their units"),
        ("f,mag [dB re 1e-6 m/N],phase [deg]\n1,2,3", "reference other than 1"),
        ("dB re 1e-6 m/N\nf,mag [dB],phase [deg]\n1,2,3", "reference other than 1"),
        ("f,re,im\n" + BODY, "does not state its quantity"),
        ("Nothing here", "no rows of numbers"),
        (bytes(range(256)), "not text"),
    ],
)
def test_refusals(put, text, message):
    with pytest.raises(ds.FileFormatError, match=message):
        ds.read_frf(put(text, name="a.csv"))


def test_labels_and_coherence_from_headers(put):
    header = "f,Re(1Z/f:2X-),Re(3RY/f:2X-),Im(1Z/f:2X-),Im(3RY/f:2X-),Coh 1Z/f:2X-,Coh 3RY/f:2X-"
    frf = ds.read_frf(put(header, "\n5,1,2,3,4,0.5,0.25"), unit="m/N")
    assert (frf.outputs, frf.inputs) == (("1Z+", "3RY+"), ("f:2X-",))
    assert_allclose(frf.data.ravel(), [1 + 3j, 2 + 4j])
    assert_array_equal(frf.coherence.ravel(), [0.5, 0.25])


def test_matrix_entries_go_by_their_numbers(put):
    path = put("f,H11,H21,H12,H22\n5,11j,21j,12j,22j")
    frf = ds.read_frf(path, quantity="velocity", outputs=["1X", "2X"], inputs=["a", "b"])
    assert_array_equal(frf.data[0].imag, [[11, 12], [21, 22]])
    assert (frf.outputs, frf.inputs) == (("1X+", "2X+"), ("a", "b"))


def test_one_frf_in_each_file(put):
    paths = [put(f"{n}j\n{n}+1j", name=f"p{n}.txt") for n in (1, 2)]
    options = {"freq": [1, 2], "quantity": "velocity"}
    assert ds.read_frf(paths, **options, inputs="9Z").outputs == ("p1", "p2")
    roving = ds.read_frf(paths, **options, outputs="1Z", inputs=["1Z", "2Z"])
    assert_array_equal(roving.data[0], [[1j, 2j]])


def test_a_guessed_code_page_is_never_silent(put):
    path = put("f,čelo,bok\n1,1j,2j".encode("cp1250"))
    with pytest.warns(ds.ModelWarning, match="encoding="):
        ds.read_frf(path, unit="m/N")
    assert ds.read_frf(path, unit="m/N", encoding="cp1250").outputs == ("čelo", "bok")


@pytest.mark.parametrize(
    ("header", "size"),
    [
        ("Re(G),Im(G)", 1),
        ("re_in,im_in", 1),
        ("Re (g),Im (g)", 9.80665),
        ("Re g/N,Im g/N", 9.80665),
        ("real_g_per_N,imag_g_per_N", 9.80665),
    ],
)
def test_a_name_is_not_taken_for_a_unit(put, header, size):
    assert ds.read_frf(put(f"f,{header}\n1,1,0"), quantity="acceleration").data.item() == size


@pytest.mark.parametrize(
    ("label", "size", "quantity"),
    [
        ("m/s/s/N", 1, "acceleration"),
        ("m s^-2 N^-1", 1, "acceleration"),
        ("ms-2/N", 1, "acceleration"),
        ("m/(N·s)", 1, "velocity"),
        ("m/Ns", 1, "velocity"),
        ("µm/kN", 1e-9, "displacement"),
        ("rad/Nmm", 1e3, "displacement"),
        ("nm/N", 1e-9, "displacement"),
        ("rad/s**2/(in-lbf)", 1 / (0.0254 * 4.4482216152605), "acceleration"),
        ("mm/mN", 1, "displacement"),
        ("g/kg", 9.80665, None),
    ],
)
def test_unit_labels(label, size, quantity):
    unit = parse_unit(label)
    assert (unit.size, unit.quantity) == (pytest.approx(size), quantity)


@pytest.mark.parametrize("form", ["{:.6e}", "{:.6E}", "{:.9f}", "{0:.3e}+{0:.3e}j"])
def test_a_cut_inside_the_last_number_is_never_silent(put, form):
    size = 1.3e-4 if "f" in form else 1.3e-12
    start = "f,Compliance\n" if "j" in form else "f,Re,Im [m/N]\n"
    lead = "" if "j" in form else "1,"
    text = start + "\n".join(f"{n},{lead}{form.format(n * size)}" for n in range(1, 31))
    whole = ds.read_frf(put(text)).data[-1].item()
    assert whole.imag == pytest.approx(30 * size)
    # The tests turn warnings into errors.
    for end in range(text.rindex(",") + 2, len(text)):
        if not text[:end].endswith(",0"):
            with pytest.raises(
                (ds.ModelWarning, ds.FileFormatError), match=r"cut short|not a number"
            ):
                ds.read_frf(put(text[:end]))


@pytest.mark.parametrize("last", ["0", "0.00012", "1.5e-04", "1.5E-9"])
def test_the_shortest_format_needs_no_final_line_break(put, last):
    text = f"f,Re,Im [m/N]\n1,1,8.25e-05\n2,1,9.5e-05\n3,1,{last}"
    assert ds.read_frf(put(text)).data[-1].imag == float(last)
