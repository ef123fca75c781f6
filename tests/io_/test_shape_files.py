"""Mode shapes on their nodes: in UFF files, which pyuff reads, and in pictures."""

import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import statespace_ds as ds

from ..models.test_mode_shapes import PLAIN, modes_with

pyuff = pytest.importorskip("pyuff")

PLACES = {1: (0, 0, 0), 2: (1, 0, 0), 3: (2, 0, 0), 9: (3, 0, 0)}
DAMPED = PLAIN._replace(C=PLAIN.C + np.diag([0, 0, 90, 0]))


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def sets_of(path, number):
    return [each for each in pyuff.UFF(str(path)).read_sets() if each["type"] == number]


def drawn(axes):
    """Where the nodes were drawn, less where they rest, with a largest entry of one."""
    rest, moved = (
        np.transpose(getattr(line, "get_data_3d", line.get_data)()) for line in axes.lines[1::2]
    )
    return (moved - rest) / abs(moved - rest).max()


def test_pyuff_reads_real_modes_with_their_nodes_and_lines(tmp_path):
    path, modes = tmp_path / "modes.uff", PLAIN.model().modes()
    ds.write_modes(path, modes.select(["1", "2Z-", "3"]), PLACES, [[1, 2], [2, 3, 9]])
    (nodes,), (trace,), found = (sets_of(path, number) for number in (15, 82, 55))
    assert list(nodes["node_nums"]) == [1, 2, 3, 9] and list(nodes["x"]) == [0, 1, 2, 3]
    assert list(trace["nodes"]) == [1, 2, 0, 2, 3, 0, 3, 9]
    assert_allclose([x["freq"] for x in found], modes.frequencies, rtol=1e-5)
    assert_allclose([x["modal_damp_vis"] for x in found], modes.damping, rtol=1e-5)
    assert_allclose([x["r3"] for x in found], modes.shapes[[0, 2, 3]].T, rtol=1e-5)
    assert_allclose([x["r5"][0] for x in found], modes.shapes[1], rtol=1e-5)
    assert all(x["modal_m"] == 1 and not x["r1"].any() for x in found)


@pytest.mark.parametrize("part", [PLAIN, DAMPED], ids=["real", "complex"])
def test_a_file_gives_the_structures_frfs(tmp_path, part):
    ds.write_modes(tmp_path / "modes.uff", part.model().modes(), rotations=True)
    frf = ds.read_modes(tmp_path / "modes.uff", keep=part.dofs).frf(np.arange(1.0, 40))
    assert frf.error(part.frf(frf.freq)) < 2e-4


def test_pyuff_reads_complex_modes_without_their_rotations(tmp_path):
    modes = DAMPED.model().modes()
    with pytest.warns(ds.ModelWarning, match="rotations are left out"):
        ds.write_modes(tmp_path / "modes.uff", modes)
    found = sets_of(tmp_path / "modes.uff", 55)
    assert_allclose([x["r3"] for x in found], modes.shapes[[0, 2, 3]].T, rtol=1e-5)
    assert_allclose([abs(x["eig"]) for x in found], 2 * np.pi * modes.frequencies, rtol=1e-5)


def test_nodes_stay_apart_and_an_unknown_mass_stays_unknown(tmp_path):
    modes = modes_with([5], [[1], [2], [3], [4]], ["a:7Z", "b:7Z", "b:3Z", "tipZ+"])
    numbers = ds.write_modes(tmp_path / "modes.uff", attrs.evolve(modes, unscaled=[0]))
    assert numbers == {"a:7": 8, "b:7": 9, "b:3": 3, "tip": 10}
    (found,) = sets_of(tmp_path / "modes.uff", 55)
    assert list(found["node_nums"]) == [8, 9, 3, 10] and found["modal_m"] == 0
    with pytest.raises(ds.InputError, match=r"lacks the node\(s\) 'b:3', 'tip'"):
        ds.write_modes(tmp_path / "modes.uff", modes, {7: 0})


def test_a_beam_is_drawn_in_its_plane():
    modes = PLAIN.model().modes()
    for axes, shape in zip(modes.plot(PLACES, [1, 2, 3, 9]), modes.shapes.T, strict=True):
        z = shape[[0, 2, 3]]
        assert_allclose(drawn(axes), np.c_[0 * z, z / abs(z).max()], atol=1e-12)
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("X", "Z")
        assert_allclose(axes.lines[2].get_xydata()[-2], [3, 0])
    (axes,) = modes.plot(mode=-1)
    assert [x.get_text() for x in axes.get_xticklabels()] == ["1Z+", "2Z+", "3Z+"]
    assert_allclose(axes.lines[1].get_ydata(), z / abs(z).max())


@pytest.mark.parametrize("number", [15, 2411])
def test_positions_and_lines_from_a_file_of_pyuff(tmp_path, number):
    path, zeros = tmp_path / "geometry.uff", np.zeros(3, dtype=int)
    places = {"x": [0, -100.0, 0], "y": [0, 0, -200.0], "z": [0.0, 0, 0]}
    fields = dict.fromkeys(["def_cs", "disp_cs", "color"], zeros) | places
    units = {"units_code": 5, "length": 1e3, "force": 1e3, "temp": 1, "temp_offset": 0}
    trace = {"trace_num": 1, "nodes": np.array([1, 2, 0, 1, 3])}
    pyuff.UFF(str(path)).write_sets(
        [
            {"type": 164} | units,
            {"type": number, "node_nums": np.arange(1, 4)} | fields,
            {"type": 82} | trace,
        ],
        "overwrite",
    )
    (axes,) = modes_with([5], [[1], [2], [-4]], ["1Z", "2X-", "3Z"]).plot(path)
    assert_allclose(drawn(axes), [[0, 0, 0.25], [-0.5, 0, 0], [0, 0, -1]], atol=1e-12)
    ends = np.transpose(axes.lines[0].get_data_3d())[[0, 1, 3, 4]]
    assert_allclose(ends, [[0, 0, 0], [-0.1, 0, 0], [0, 0, 0], [0, -0.2, 0]])


def test_a_geometry_gives_each_channel_and_point_its_direction():
    slanted = [ds.Channel("S a", [0, 0, 0], [1, 1, 0]), ds.Channel("S b", [0, 0, 0], [0, 1, 0])]
    far = [ds.Channel("5Z-", [1, 0, 0], [0, 1, 0])]
    turned = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
    point = ds.VirtualPoint(9, [1, 0, 0], sensors=far, impacts=[], axes=turned, dofs="X")
    modes = modes_with([5], [[3 / 2**0.5], [1], [4], [2]], ["S a", "S b", "5Z+", "9X+"])
    (axes,) = modes.plot(ds.Geometry(slanted + far, [], [point]), ["S b", 9])
    assert_allclose(4 * drawn(axes), [[0, -4], [0, 2], [2, 1]], atol=1e-12)


def test_a_line_stays_within_each_of_two_parts():
    modes = modes_with([5], [[1], [1], [-1], [-1]], ["a:1Z", "a:2Z", "b:1Z", "b:2Z"])
    heights = modes.plot(PLACES, [1, 2])[0].lines[2].get_ydata()
    assert_allclose(np.sign(heights), [1, 1, np.nan, -1, -1, np.nan])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (({7: 0},), {}, "positions has the nodes '7', but the modes have '1'"),
        ((PLACES, [1, 5]), {}, "the node '5', which has no position"),
        (({1: [1, 2, 3, 4]},), {}, r"Give \(x, y, z\)"),
        ((None, [1, 2]), {}, "without positions"),
        ((__file__,), {}, "holds no nodes"),
        ((), {"mode": 4}, "of 4 modes"),
    ],
)
def test_what_cannot_be_drawn(arguments, options, message):
    with pytest.raises(ds.InputError, match=message):
        PLAIN.model().modes().plot(*arguments, **options)


@pytest.mark.slow
def test_a_travelling_wave_in_a_gif_and_a_notebook(tmp_path):
    wave = modes_with([5], [[1], [0.5j], [-1]], ["1Z", "2Z", "3Z"])
    figure, axes = plt.subplots(figsize=(2, 1), dpi=50)
    film, seen = wave.animate(PLACES, [1, 2, 3], path=tmp_path / "mode.gif", ax=axes), []
    with Image.open(tmp_path / "mode.gif") as image:
        assert image.n_frames == 24
    figure.canvas.mpl_connect("draw_event", lambda _: seen.append(axes.lines[3].get_ydata()))
    assert "<script" in film._repr_html_()
    assert_allclose(abs(np.array(seen)).max(axis=0), [0.3, 0.15, 0.3])


def test_the_picture_of_the_mac():
    modes, other = PLAIN.model().modes(), DAMPED.model().modes(band=(5, 100))
    axes = modes.pair(other).plot()
    assert_allclose(axes.images[0].get_array(), modes.mac(other))
    assert [x.get_text() for x in axes.get_xticklabels()] == [f"{x:.4g}" for x in other.frequencies]
