import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import statespace_ds as ds

from .saved_objects import assert_same

HEADER = ["Name", "Description", "Quantity", "Grouping"]
HEADER += [f"{kind}_{axis}" for kind in ("Position", "Direction") for axis in (1, 2, 3)]
SENSORS = [
    ["S1 Z", "", "Acceleration", 10, -0.125, 0, 0, 0, 0, 1],
    ["Träger", "", "Acceleration", 10, 0.25, 0, 0, 0, 0, 1],
    ["S3 X", "", "Acceleration", 1, 1.5, 0.5, 0, 0.6, 0.8, 0],
]
IMPACTS = [[f"H{n}", "", "Force", 10, x, 0, 0, 0, 0, -1] for n, x in ((1, -0.1), (2, 0.2))]
POINT = [
    ["VP1_uz", "uz", "Acceleration", 10, 0.05, 0, 0, 0, 0, 1],
    ["VP1_ry", "ry", "Rotational acceleration", 10, 0.05, 0, 0, 0, 1, 0],
]
SHEETS = {"Channels_A": SENSORS, "Impacts_A": IMPACTS, "VP_Channels": POINT}


def text(rows, header=HEADER):
    return "".join(",".join(map(str, row)) + "\n" for row in [header, *rows])


ALL = text(SENSORS + IMPACTS + POINT)
MILLIMETRES = [
    [*row[:4], *(1000 * value for value in row[4:7]), *row[7:]] for row in SENSORS + IMPACTS + POINT
]


def expected():
    sensors, impacts = (
        [ds.Channel(r[0], r[4:7], r[7:]) for r in own] for own in (SENSORS, IMPACTS)
    )
    point = ds.VirtualPoint(
        10, [0.05, 0, 0], sensors=sensors[:2], impacts=impacts, dofs=["Z", "RY"]
    )
    return ds.Geometry(sensors, impacts, [point])


def workbook(path, sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in [["Test bench"], [], HEADER, [], *rows]:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook(tmp_path):
    path = workbook(tmp_path / "a.xlsx", SHEETS | {"Channels_AB": SENSORS[2:]})
    with pytest.raises(ds.FileFormatError, match=r"'A', 'AB'.*part="):
        ds.read_geometry(path)
    assert_same(ds.read_geometry(path, part="a"), expected())
    other = ds.read_geometry(path, part="AB")
    assert (other.outputs, other.inputs, other.points) == (("S3 X",), (), ())


def test_sheets_with_other_names_and_numbers_as_text(tmp_path):
    typed = [[str(cell).replace(".", ",") for cell in row] for row in SENSORS]
    path = workbook(tmp_path / "a.xlsx", {"acc": typed, "hits": IMPACTS, "VP_Channels": POINT})
    assert_same(ds.read_geometry(path, sheets={"sensors": "acc", "impacts": "hits"}), expected())


def test_a_folder_of_tables(put, tmp_path):
    for name, rows in SHEETS.items():
        put(text(rows), name=f"{name}.csv")
    assert_same(ds.read_geometry(tmp_path), expected())


@pytest.mark.parametrize(
    "content",
    [
        ALL,
        ALL.encode("utf-16"),
        ALL.replace(",", ";").replace(".", ","),
        ALL.replace(",", "\t"),
        "Rig 2\n\n" + ALL.replace("Position_", "POSITION ").replace(",10,", ",10.0,"),
        ALL.replace("S1 Z,,", 'S1 Z,"two\nlines, and a comma",'),
        text(MILLIMETRES, [*HEADER[:4], "Position_1 [mm]", *HEADER[5:]]),
        text(MILLIMETRES, [*HEADER[:4], *(f"{name}_mm" for name in HEADER[4:7]), *HEADER[7:]]),
        text([["", "", "", "-", "[mm]", "[mm]", "[mm]", "-", "-", "-"], *MILLIMETRES]),
        text([[*row, "mm"] for row in MILLIMETRES], [*HEADER, "Unit"]),
        "All positions in mm\n" + text(MILLIMETRES),
        "Units in mm, measured in the lab\n" + text(MILLIMETRES),
        "Coordinates(mm)\n" + text(MILLIMETRES),
        text(MILLIMETRES, [*HEADER[:4], "Position_1 / mm", *HEADER[5:]]),
        "Plate of 10 mm\n" + ALL + "Total,,,31,1.8,0.5,0,0.6,1.8,1\n",
        ALL.replace(",uz,", ",Disp Z,").replace(",ry,", ",rot_y,"),
    ],
    ids=range(16),
)
def test_one_table_as_people_save_it(put, content):
    assert_same(ds.read_geometry(put(content, name="rig.csv")), expected())


def test_units_that_disagree(put, tmp_path):
    header = [*HEADER[:4], "Position_1 [mm]", *HEADER[5:]]
    path = put("In cm\n", text(SENSORS, header), name="Channels.csv")
    with pytest.raises(ds.FileFormatError, match="both in 'cm' and in 'mm'"):
        ds.read_geometry(path)
    put(text(MILLIMETRES[:3], header), name="Channels.csv")
    put(text(MILLIMETRES[3:5]), name="Impacts.csv")
    with pytest.raises(ds.FileFormatError, match=r"Impacts\.csv, line 2 states no unit"):
        ds.read_geometry(tmp_path)
    put(text(MILLIMETRES[3:5], header), name="Impacts.csv")
    assert_allclose(ds.read_geometry(tmp_path).impacts[1].position, [0.2, 0, 0])


def test_an_unknown_description_drops_no_dof(tmp_path):
    point = [POINT[0], [POINT[1][0], "pitch", *POINT[1][2:]]]
    with pytest.raises(ds.FileFormatError, match="'pitch', which names no motion"):
        ds.read_geometry(workbook(tmp_path / "a.xlsx", SHEETS | {"VP_Channels": point}))


def test_fitting_only_the_listed_dofs_as_pyfbs_does(put):
    path = put(text(SENSORS[:2] + IMPACTS + POINT[:1]), name="rig.csv")
    for others, weights in {"fixed": [0.5, 0.5], "free": [0.2 / 0.375, 0.175 / 0.375]}.items():
        geometry = ds.read_geometry(path, others=others)
        labels = {"outputs": geometry.outputs, "inputs": geometry.inputs}
        frf = ds.FRF([1], [[[1, 1], [3, 3]]], quantity="velocity", **labels)
        assert_allclose(frf.transform(*geometry.points).data, -np.dot(weights, [1, 3]))


def test_the_directions_of_a_point_are_its_axes(put):
    turned = [POINT[0], [*POINT[1][:7], 0, -1, 0]]
    (point,) = ds.read_geometry(put(text(SENSORS + IMPACTS + turned), name="rig.csv")).points
    assert_allclose(point.axes, np.diag([-1, -1, 1]))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Direction_3", "Other", "needs a row with the columns"),
        ("-0.125", "", "line 2: column 'Position_1' is empty"),
        ("-0.125", "-0,125", "line 2.*more cells"),
        ("0.6,0.8", "0,0", "line 4.*direction of 'S3 X' is zero"),
        ("Position_2", "Position_2 (kg)", "unit of length"),
        ("VP1_ry,ry", "VP1_ex,ex", "flexible"),
        ("Rotational acceleration,10,0.05", "Rotational acceleration,10,0.06", "differently"),
        ("S1 Z,,Acceleration", "S1 Z,,Angular Acceleration", "is a rotation"),
        ("Träger,,Acceleration,10", "Träger,,Acceleration,2", "cannot determine"),
    ],
)
def test_refusals(put, old, new, message):
    with pytest.raises(ds.FileFormatError, match=message):
        ds.read_geometry(put(ALL.replace(old, new), name="rig.csv"))


def test_workbooks_that_cannot_be_opened(put, monkeypatch):
    pytest.importorskip("openpyxl")
    with pytest.raises(ds.FileFormatError, match="not a whole"):
        ds.read_geometry(put(b"PK\3\4broken", name="a.xlsx"))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        ds.read_geometry(put(b"PK\3\4broken", name="a.xlsx"))
