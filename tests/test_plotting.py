import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest

import statespace_ds as ds
from statespace_ds import plotting

FREQ = np.arange(0.0, 60)
AWKWARD = r"_cost $\nonsense{$"


@pytest.fixture(autouse=True)
def never_shown(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show() was called"))
    yield
    plt.close("all")


def part(dofs=("1Z+", "1RY+"), band=(1, 60)):
    K = [[3e4, -1e4], [-1e4, 2e4]]
    return ds.StateSpaceModel.from_mck(np.eye(2), 1e-4, K, dofs=dofs, band=band)


def entries(ax):
    """The legend's texts, after drawing, which fails on text that is parsed as mathematics."""
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_frf_overlay_shows_the_data_with_its_units():
    frf = part().frf(FREQ, "accelerance")
    magnitude, phase = frf.plot(part(), outputs="1RY-", inputs="1Z+", labels=[AWKWARD, "model"])
    expected = -frf.data[1:, 1, 0]
    for line in magnitude.lines:
        np.testing.assert_allclose(line.get_xydata().T, [FREQ[1:], np.abs(expected)])
    angles = phase.lines[0].get_ydata()
    np.testing.assert_allclose(
        np.exp(1j * np.radians(angles[~np.isnan(angles)])), np.sign(expected)
    )
    assert magnitude.get_ylabel() == "Accelerance ((rad/s²)/N)"
    assert entries(magnitude) == [AWKWARD, "model"]
    assert magnitude.lines[0].get_linestyle() != magnitude.lines[1].get_linestyle()


def test_a_model_alone_is_drawn_over_its_band_with_its_peaks():
    freq, size = part().plot()[0].lines[0].get_xydata().T
    peak = np.abs(part().frf(np.abs(part().poles[:1]) / (2 * np.pi)).data[0, 0, 0])
    assert (freq[0], freq[-1]) == pytest.approx((1, 60))
    assert size.max() == pytest.approx(peak, rel=1e-3)


def test_anything_with_frfs_can_be_drawn_without_a_band():
    undamped = ds.StateSpaceModel.from_mck([[1]], None, [[(20 * np.pi) ** 2]], dofs=["1Z+"])
    mass = ds.StateSpaceModel.point_mass(1, "1Z+")
    joined = ds.Substructure("a", undamped).couple(ds.Substructure("b", mass))
    for item in (undamped, mass, joined, part(band=None).discretize(1e-3)):
        assert np.isfinite(plotting.plot_frf(item)[0].lines[0].get_ydata()).all()


def test_calls_add_up_on_given_axes():
    _, ax = plt.subplots()
    for label in ("first", "second"):
        assert plotting.plot_frf(part([AWKWARD, "b"]), labels=label, ax=ax).tolist() == [ax]
    assert entries(ax) == ["first", "second"]
    assert len(plt.get_fignums()) == 1


def test_bad_arguments():
    with pytest.raises(ds.InputError, match="nothing to plot"):
        plotting.plot_frf()
    with pytest.raises(TypeError, match="one by one"):
        plotting.plot_frf([part()])
    with pytest.raises(ds.InputError, match="2 labels were given for 1"):
        plotting.plot_poles(part(), labels=["a", "b"])
    with pytest.raises(ds.InputError, match="takes 1 or 2"):
        plotting.plot_frf(part(), ax=plt.subplots(3)[1])
    with pytest.raises(TypeError, match="Matplotlib axes"):
        plotting.plot_frf(part(), ax=plt.figure())
    with pytest.raises(ds.LabelError, match="nearest"):
        plotting.plot_frf(part(), outputs="2Z+")


def test_pole_map_marks_unstable_poles_and_holds_them_all():
    poles = np.array([-1e-2 + 1j, 3 + 200j, -4e3 + 1e5j])
    ax = plotting.plot_poles(ds.ModalModel(poles, np.ones((1, 3)), np.ones((3, 1))), labels=AWKWARD)
    assert entries(ax) == [AWKWARD, f"{AWKWARD}: 2 unstable"]
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [[3, 100 / np.pi]])
    assert ax.get_xlim()[0] < -4e3 < 3 < ax.get_xlim()[1]
    assert ax.get_ylim()[1] > 1e5 / (2 * np.pi)


def test_a_long_response_keeps_its_spikes():
    y = np.zeros((300_001, 1))
    y[[123_457, -1], 0] = 7, -3
    result = ds.TimeResponse(np.arange(len(y)), y, quantity="velocity", outputs=[AWKWARD])
    (ax,) = result.plot(labels="run")
    drawn = ax.lines[0].get_xydata()
    assert len(drawn) < 10_000
    assert drawn[drawn[:, 1] != 0].tolist() == [[123_457, 7], [300_000, -3]]
    assert (entries(ax), ax.get_ylabel()) == (["run"], f"{AWKWARD} (m/s)")


def test_an_overflowing_response_does_not_hide_a_stable_one():
    t = np.linspace(0, 1, 300)
    stable = ds.TimeResponse(t, np.sin(50 * t)[:, None], quantity="velocity")
    blown = attrs.evolve(
        stable, y=np.append(np.geomspace(1, 1e308, 298), [np.inf, np.nan])[:, None]
    )
    (ax,) = plotting.plot_response(stable, blown)
    ax.figure.canvas.draw()
    assert ax.get_yscale() == "symlog"
    with pytest.raises(ds.InputError, match="same quantity"):
        plotting.plot_response(stable, attrs.evolve(stable, quantity="displacement"))


def test_fit_errors_are_in_percent_by_output_and_input():
    model = ds.ModalModel([-3 + 200j], [[1.0], [2.0]], [[-1j, 1j, 0]], outputs=[AWKWARD, "b"])
    exact = model.frf(FREQ[1:])
    ax = model.fit_report(attrs.evolve(exact, data=exact.data * [[1], [2]])).plot()
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == ["0.0", "0.0", "50", "50"]
    assert [text.get_text() for text in ax.get_yticklabels()] == [AWKWARD, "b"]


def test_an_frf_of_noise_alone_is_pale_and_a_dead_sensor_is_not():
    model = ds.ModalModel([-3 + 200j, -5 + 300j], [[1, 0], [0, 1e3], [0, 0]], -1j * np.eye(2))
    exact = model.frf(FREQ[1:])
    noise = (
        np.random.default_rng(0).normal(size=exact.data.shape) * np.abs(exact.data[:, 0, 0]).mean()
    )
    report = model.fit_report(attrs.evolve(exact, data=exact.data + 0.002 * noise))
    shown = report.plot().images[0].get_array()
    assert report.errors[0, 1] == 1
    assert shown[:2].max() < 2
    assert shown[2].max() == 100


def test_consistency_bars():
    hits = [ds.Channel(f"{AWKWARD}{k}", [k, 0, 0], [0, 0, 1]) for k in range(5)]
    point = ds.VirtualPoint(9, [2, 0, 0], sensors=[], impacts=hits, dofs=["Z"])
    frf = ds.FRF([5], [[[1, -2, 3, 4, 5]]], quantity="mobility", inputs=[h.label for h in hits])
    report = point.consistency(frf)
    curves, _, impacts = report.plot()
    assert entries(curves) == ["sensors", "impacts"]
    np.testing.assert_allclose(
        [bar.get_height() for bar in impacts.patches], 100 * report.impact_errors
    )


def test_passivity_shows_a_narrow_violation():
    A = [[0, 1, 0, 0], [-1e4, -20, 0, 0], [0, 0, 0, 1], [0, 0, -4e4, -1e-3]]
    active = ds.StateSpaceModel(A, [[0], [1], [0], [1]], [[1, 0, -1e-5, 0]], band=(1, 60))
    ax = plotting.plot_passivity(active, part(), labels=[AWKWARD, "good"])
    freq, margin = ax.lines[0].get_xydata().T
    assert margin.min() < 0
    np.testing.assert_allclose(freq[margin < 0], 100 / np.pi, rtol=1e-4)
    assert entries(ax) == [f"{AWKWARD}: not passive", "good: passive"]


def test_stabilization_chart_tells_stable_poles_from_the_others():
    chart = ds.StabilizationChart(
        poles=2j * np.pi * np.array([20, 20, 45]),
        orders=[4, 6, 6],
        stable=[False, True, False],
        freq=FREQ,
        magnitude=FREQ,
    )
    ax = chart.plot()
    drawn = dict(zip(entries(ax), ax.lines, strict=True))
    np.testing.assert_allclose(drawn["stable pole"].get_xydata(), [[20, 6]])
    np.testing.assert_allclose(drawn["other pole"].get_xydata(), [[20, 4], [45, 6]])


@pytest.mark.parametrize(("gain", "suspects"), [(1.0, []), (1.25, [4])])
def test_only_a_faulty_sensor_is_marked(gain, suspects):
    rig = ds.examples.mount_rig()
    gains = np.where(np.arange(18) == 4, gain, 1)[:, None]
    frf = attrs.evolve(rig.assembly_a, data=rig.assembly_a.data * gains)
    _, sensors, impacts = rig.point_1.consistency(frf).plot()
    for ax, wanted in ((sensors, suspects), (impacts, [])):
        reds = [bar.get_facecolor()[0] > bar.get_facecolor()[2] for bar in ax.patches]
        assert np.flatnonzero(reds).tolist() == wanted
    assert max(bar.get_height() for bar in impacts.patches) < impacts.get_ylim()[1] / 4


def test_a_variance_is_a_band_of_three_standard_deviations():
    ones = np.ones((len(FREQ), 1, 1))
    frf = ds.FRF(FREQ, 2 * ones, quantity="displacement", variance=0.01 * ones)
    edges = [ax.collections[0].get_paths()[0].vertices[:, 1] for ax in frf.plot()]
    np.testing.assert_allclose([edges[0].min(), edges[0].max()], [1.7, 2.3])
    assert edges[1].max() == pytest.approx(np.degrees(np.arcsin(0.3 / 2)))
