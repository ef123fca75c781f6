"""Shells, beams and plane elements, which CalculiX expands to solids, and what its deck says."""

import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import statespace_ds as ds

from .fe_files import write_calculix

MATERIAL = "*MATERIAL,NAME=S\n*ELASTIC\n210000,0.3\n*DENSITY\n7.85e-9\n"
BEAM = (
    "*NODE,NSET=ALL\n" + "".join(f"{at + 1},{50 * at},0,0\n" for at in range(9))
    + "*ELEMENT,TYPE=B32R,ELSET=E\n1,1,2,3\n2,3,4,5\n3,5,6,7\n4,7,8,9\n" + MATERIAL
    + "*BEAM SECTION,ELSET=E,MATERIAL=S,SECTION=RECT\n10,20\n0,0,1\n*BOUNDARY\n1,1,6\n"
)  # fmt: skip
POINTS = [(0, 0), (80, 0), (80, 40), (0, 40), (40, 0), (80, 20), (40, 40), (0, 20)]
POINTS += [(160, 0), (160, 40), (120, 0), (160, 20), (120, 40)]
SHELL = (
    "*NODE,NSET=ALL\n" + "".join(f"{at},{x},{y},0\n" for at, (x, y) in enumerate(POINTS, 1))
    + "*ELEMENT,TYPE=S8,ELSET=E\n1,1,2,3,4,5,6,7,8\n2,2,9,10,3,11,12,13,6\n" + MATERIAL
    + "*SHELL SECTION,ELSET=E,MATERIAL=S\n4\n*BOUNDARY\n1,1,6\n4,1,6\n8,1,6\n"
)  # fmt: skip
SPRING = "*ELEMENT,TYPE=SPRING1,ELSET=P\n9,9\n*SPRING,ELSET=P\n3\n40.\n"


def run(folder, deck, step):
    (folder / "job.inp").write_text(f"{deck}*STEP\n{step}\n*END STEP\n")
    subprocess.run(["ccx", "job"], cwd=folder, check=True, capture_output=True)


def printed_motions(folder):
    """In metres, a row for each node. Versions differ in the lines above the table."""
    lines = (folder / "job.dat").read_text().partition("displacements")[2].splitlines()
    return np.loadtxt(lines[1:])[:, 1:] / 1000


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize("deck", [BEAM, SHELL, SHELL + SPRING], ids=["beam", "shell", "spring"])
def test_a_node_moves_as_in_calculix_own_static_solution(tmp_path, deck):
    run(tmp_path, deck, "*FREQUENCY,SOLVER=MATRIXSTORAGE")
    model = ds.read_fe(tmp_path / "job.sti", units="mm-t-s").to_ss(["9", "6"], (0, 500))
    run(tmp_path, deck, "*STATIC\n*CLOAD\n9,1,300\n9,2,2\n9,3,1\n*NODE PRINT,NSET=ALL\nU")
    own = printed_motions(tmp_path)[[8, 5]].ravel()
    # Under a point load, the copies of a shell's node differ by a part in a thousand.
    tolerance = 1e-4 if deck is BEAM else 2e-3
    assert_allclose(model.frf([0]).data[0, :, :3].real @ [300, 2, 1], own, rtol=tolerance)


def test_the_rotation_node_of_a_rigid_body_gives_angles(tmp_path):
    K = np.diag([1.0, 2, 3, 4, 5, 6])
    file = write_calculix(tmp_path, np.eye(6), K, [f"{n}{axis}+" for n in (8, 9) for axis in "XYZ"])
    (tmp_path / "job.inp").write_text("*Rigid Body, Nset=Face, Ref node=8, Rot node=9\n")
    model = ds.read_fe(file, units="mm-t-s").to_ss("8")
    assert model.outputs == ("8X+", "8Y+", "8Z+", "8RX+", "8RY+", "8RZ+")
    assert_allclose(1 / model.frf([0]).data[0].diagonal(), [1e3, 2e3, 3e3, 4e-3, 5e-3, 6e-3])


def test_copies_of_a_node_give_its_mean_motion(tmp_path):
    rows = [(3, "Z"), (1, "XYZXYZXYZ"), (2, "XYXYZ"), (3, "XYXYZ"), (4, "XYZYYZ"), (5, "XYZ")]
    labels = [f"{node}{axis}+" for node, axes in rows for axis in axes]
    unit = np.eye(len(labels))
    part = ds.read_fe(write_calculix(tmp_path, unit, unit, labels), units="SI")
    assert part.dofs[:5] == ("3Z+", "1X#1", "1Y#1", "1Z#1", "1X#2")
    # Node 2 is held in Z, node 3 has a Z of its own, and node 4 is clamped.
    assert part.recovered == ("1X+", "1Y+", "1Z+", "2X+", "2Y+", "3X+", "3Y+")
    assert_allclose(part.recovery.toarray()[[0, 3]], (unit[[1, 10]] + unit[[7, 12]]) / 2)
    assert part.to_ss(["3", "5"]).outputs == ("3X+", "3Y+", "3Z+", "5X+", "5Y+", "5Z+")


def plane(kind):
    nodes = "".join(f"{at},{x + 20},{y},0\n" for at, (x, y) in enumerate(POINTS, 1))
    elements = (
        "1,1,2,3,4,5,6,7,8\n2,2,9,10,3,11,12,13,6" if "8" in kind else "1,1,2,3,4\n2,2,9,10,3"
    )
    return (
        f"*NODE,NSET=ALL\n{nodes}*ELEMENT,TYPE={kind},ELSET=E\n{elements}\n{MATERIAL}"
        "*SOLID SECTION,ELSET=E,MATERIAL=S\n2.\n*BOUNDARY\n1,1,2\n4,1,2\n"
    )


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize(
    "spring", ["", SPRING.replace("3\n40.", "2\n4.e5")], ids=["bare", "spring"]
)
@pytest.mark.parametrize("kind", ["CAX4", "CAX8", "CPS4", "CPS8", "CPE8"])
def test_plane_elements_move_as_in_calculix_own_static_solution(tmp_path, kind, spring):
    run(tmp_path, plane(kind) + spring, "*FREQUENCY,SOLVER=MATRIXSTORAGE")
    model = ds.read_fe(tmp_path / "job.sti", units="mm-t-s").to_ss(["9"], (0, 500))
    assert model.outputs == ("9X+", "9Y+")
    step = "*STATIC\n*CLOAD\n9,1,300\n9,2,20\n*NODE PRINT,NSET=ALL\nU"
    run(tmp_path, plane(kind) + spring, step)
    own = printed_motions(tmp_path)[8, :2]
    assert_allclose(model.frf([0]).data[0].real @ [300, 20], own, rtol=1e-4)


def job(folder, rows, deck):
    labels = [f"{node}{axis}+" for node, axes in rows for axis in axes]
    unit = np.eye(len(labels))
    if deck:
        (folder / "job.inp").write_text(deck)
    return write_calculix(folder, unit, 4 * unit, labels)


def test_an_axisymmetric_model_is_the_whole_ring(tmp_path):
    file = job(tmp_path, [(3, "XY")], "")
    with pytest.warns(ds.ModelWarning, match=r"180 times too soft. Copy job\.inp"):
        ds.read_fe(file, units="SI")
    job(tmp_path, [(3, "XY")], "*Element, elset=E, type=cax8r\n")
    for dofs in (None, ["1X", "1Y"]):
        part = ds.read_fe(file, units="SI", dofs=dofs)
        assert_allclose([part.M.diagonal(), part.K.diagonal()], [[180, 180], [720, 720]])
    job(tmp_path, [(3, "XY")], "**Element, type=CAX4\n*Element, type=CPE4\n")
    assert_allclose(ds.read_fe(file, units="SI").K.diagonal(), 4)


def test_a_node_in_plane_stress_has_x_and_y(tmp_path):
    rows = [(1, "ZZ"), (3, "ZXYZ"), (4, "ZYZ"), (6, "XYZ"), (7, "XYZ")]
    deck = "*ELEMENT, TYPE=CPS8\n7, 1, 3\n** a remark\n9, 4, 6\n*ELEMENT, TYPE=C3D8\n8, 7\n"
    part = ds.read_fe(job(tmp_path, rows, deck), units="SI")
    outputs = part.to_ss(["3", "4", "6", "7"]).outputs
    assert outputs == ("3X+", "3Y+", "4Y+", "6X+", "6Y+", "7X+", "7Y+", "7Z+")


def test_a_rigid_body_in_an_included_file(tmp_path):
    (tmp_path / "Mesh").mkdir()
    (tmp_path / "Mesh" / "All.inp").write_text('*include, input="Mesh/My joint.inp"')
    file = job(tmp_path, [(8, "XYZ"), (9, "XYZ")], "*INCLUDE,INPUT=Mesh/All.inp\n*STEP\n")
    with pytest.warns(ds.ModelWarning, match=r"My joint\.inp.*Copy it there"):
        ds.read_fe(file, units="SI")
    (tmp_path / "Mesh" / "My joint.inp").write_text("*RIGID BODY, ROT NODE=9, REF NODE=8")
    assert ds.read_fe(file, units="SI").dofs[3:] == ("8RX+", "8RY+", "8RZ+")
