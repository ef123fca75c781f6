"""An assembly's expected error, against the scatter of repeated tests and closed forms."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import statespace_ds as ds
from benchmarks.frames import honesty

from ..parts.test_from_test import FREQ, chain, from_test, noisy, solved

M, K = chain(3)
EXACT = solved(M, 2e-5 * K, K, [0, 2])
BRACKET = ds.Substructure("bracket", ds.StateSpaceModel.point_mass(0.7, "3Z+"))
JOINTS = {
    "rigid": lambda part: part.couple(BRACKET),
    "elastic": lambda part: part.couple(BRACKET, stiffness=4e5, damping=20),
    "removed": lambda part: part.decouple(
        ds.Substructure("sensor", ds.StateSpaceModel.point_mass(0.2, "3Z+"))
    ),
}


@pytest.fixture(scope="module")
def repeats():
    return [from_test("a", noisy(EXACT, seed=seed), gain=0) for seed in range(16)]


@pytest.mark.parametrize("joint", JOINTS)
@pytest.mark.parametrize("kind", ["model", "variance", "roughness"])
def test_the_variance_is_the_scatter_of_repeated_tests(repeats, kind, joint):
    lines = [noisy(EXACT, seed=seed) for seed in range(16)]
    if kind == "variance":
        lines = [attrs.evolve(x, variance=np.abs(0.01 * EXACT.data) ** 2) for x in lines]
    parts = repeats if kind == "model" else [ds.Substructure("a", x) for x in lines]
    truth = JOINTS[joint](ds.Substructure("a", EXACT)).frf(
        FREQ, "velocity", forces=joint != "removed"
    )
    results = [
        JOINTS[joint](x).frf(FREQ, "velocity", forces=joint != "removed", uncertainty=True)
        for x in parts
    ]
    squares = np.mean([np.abs(x.data - truth.data) ** 2 for x in results], axis=0)
    ratios = np.sqrt(np.mean([x.variance for x in results], axis=0) / squares)
    assert_allclose(np.median(ratios, axis=0), 1, rtol=0.4)


def test_the_modes_have_the_scatter_of_repeated_tests(repeats):
    rates = np.sqrt(np.linalg.eigvals(np.linalg.solve(M + np.diag([0, 0, 0.7]), K)))
    rates, tables = np.sort(rates), [part.couple(BRACKET).modes() for part in repeats]
    for field, intervals, deviations, true in (
        ("frequencies", "frequency_intervals", "frequency_deviations", rates / (2 * np.pi)),
        ("damping", "damping_intervals", "damping_deviations", 1e-5 * rates),
    ):
        values, spans, spreads = (
            np.array([getattr(x, name) for x in tables]) for name in (field, intervals, deviations)
        )
        assert np.mean((spans[..., 0] < true) & (true < spans[..., 1])) > 0.9
        assert_allclose(
            spreads.mean(axis=0) / np.sqrt(np.mean((values - true) ** 2, 0)), 1, rtol=0.6
        )


def test_exact_parts_have_no_variance_and_results_repeat(repeats):
    exact = ds.Substructure("a", repeats[0].model).couple(BRACKET)
    assert not exact.frf(FREQ, uncertainty=True).variance.any()
    assert not exact.modes().frequency_deviations.any()
    first, second = (repeats[0].couple(BRACKET).frf(FREQ, uncertainty=True) for _ in "12")
    assert_array_equal(first.variance, second.variance)
    assert repeats[0].couple(BRACKET).frf(FREQ).variance is None


def test_a_part_that_is_added_and_removed_leaves_no_doubt(repeats):
    base = ds.Substructure("base", ds.StateSpaceModel.from_mck([[2]], [[9]], [[4e5]], dofs=["3Z+"]))
    joined = base.couple(repeats[0])
    back = joined.decouple(repeats[0], at="3Z+").frf(FREQ, uncertainty=True).select("3Z+", "3Z+")
    assert np.all(np.sqrt(back.variance) < 1e-8 * np.abs(back.data))


def test_a_doubtful_stretch_is_named_with_its_cause():
    # Nearly all the mass is taken off, so what is left above the resonance is mostly noise.
    heavy = from_test("heavy", noisy(solved(np.eye(1), 4, 8e3, [0]), 0.03))
    light = heavy.decouple(ds.Substructure("lump", ds.StateSpaceModel.point_mass(0.998, "1Z+")))
    with pytest.warns(
        ds.ModelWarning, match=r"% from [\d.]+ to 399 Hz.*'heavy', at '1Z\+'.*narrow"
    ):
        light.to_ss()


@pytest.mark.slow
def test_the_beam_rig_is_quiet_and_its_band_honest():
    rig = ds.examples.beam_rig(seed=2)
    assembly = from_test("a", rig.a).couple(from_test("b", rig.b))
    assert assembly.to_ss().frf(rig.truth.freq).error(rig.truth) < 0.01
    covered, ratio = honesty(assembly, rig.truth)
    assert covered >= 90 and ratio <= 3


def test_lines_outside_the_band_get_a_warning(repeats):
    with pytest.warns(ds.ModelWarning, match="outside the band"):
        repeats[0].couple(BRACKET).frf([0, 100, 900], uncertainty=True)


def test_the_plot_draws_the_band(repeats):
    frf = repeats[0].couple(BRACKET).frf(FREQ, uncertainty=True).select(0, 0)
    magnitude, phase = frf.plot()
    top = magnitude.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(np.max(np.abs(frf.data) + 3 * np.sqrt(frf.variance)))
    assert len(phase.collections) == 1
