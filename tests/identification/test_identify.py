"""The automatic fit: what it finds, what it leaves out, and what it does not depend on."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import statespace_ds as ds
from benchmarks import identification_accuracy as reference
from statespace_ds.core.identification.weighting import as_measurement
from statespace_ds.examples import beam_rig
from statespace_ds.numerics.identification.fitting import rough_modes

from .structures import LINES, assert_same_modes, distance, in_band, measured, structure, white

identify = ds.ModalModel.identify
# test_flaws.py checks this warning; here the modes must come out right in spite of it.
pytestmark = pytest.mark.filterwarnings("ignore:The peaks at .* narrower than the line spacing")


@pytest.mark.parametrize("weighting", ["noise", "uniform"])
@pytest.mark.parametrize("size", [(1, 1), (5, 1), (2, 6)])
def test_exact_data_gives_the_exact_model(size, weighting):
    true = attrs.evolve(
        structure(size=size, phase=0.3, free=True), upper_residual=np.full(size, 1e-7)
    )
    model = identify(true.frf(LINES, "velocity"), weighting=weighting)
    assert_allclose(model.poles, true.poles, rtol=1e-8)
    assert_allclose(model.lower_residual, true.lower_residual, rtol=1e-6)
    assert_allclose(model.upper_residual, true.upper_residual, rtol=1e-6)
    assert (model.outputs, model.inputs, model.band) == (true.outputs, true.inputs, (10, 300))


def test_poles_of_masses_and_springs_with_one_dashpot():
    stiffness = 4e5 * (2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    mass, damping = np.diag([1.0, 2, 1.5, 0.8]), np.diag([60.0, 0, 0, 0])
    s = 2j * np.pi * LINES[:, None, None]
    frf = ds.FRF(LINES, np.linalg.inv(mass * s**2 + damping * s + stiffness), quantity="receptance")
    forces = -np.linalg.solve(mass, np.hstack([stiffness, damping]))
    poles = np.linalg.eigvals(np.vstack([np.eye(4, 8, k=4), forces]))
    expected = sorted(poles[poles.imag > 0], key=abs)
    assert_allclose(identify(frf, reciprocal=True).poles, expected, rtol=1e-8)


@pytest.mark.parametrize("damping", [2e-4, 0.01, 0.15])
@pytest.mark.parametrize(("relative", "floor"), [(0.02, 0), (0, 0.02), (0.01, 0.01)])
@pytest.mark.parametrize("free", [False, True])
def test_noisy_data_gives_the_modes_and_no_more(damping, relative, floor, free):
    true = structure((60.2, 130.3, 220.1), damping, free=free, phase=0.2)
    model = identify(measured(true, relative=relative, floor=floor))
    assert_same_modes(in_band(model), true, frequency=2e-3, damping=0.3)
    assert model.lower_residual.any() == free


def test_a_mode_above_the_band_settles_there():
    true = structure((60, 130, 220, 350))
    model = identify(measured(true, relative=0.002))
    assert_allclose(model.frequencies, true.frequencies, rtol=0.01)
    assert model.damping.min() > 0.003
    assert_array_equal(model.fit_report(true.frf(LINES)).in_band, [True, True, True, False])


@pytest.mark.parametrize("n_lines", [20, 600])
@pytest.mark.parametrize("size", [(1, 1), (3, 2), (8, 8)])
def test_no_modes_in_noise_or_a_rigid_body(size, n_lines):
    freq, noise = np.linspace(1, 500, n_lines), white((n_lines, *size))
    empty = identify(ds.FRF(freq, noise, quantity="acceleration"))
    assert empty.n_modes == 0
    assert not empty.lower_residual.any()
    inverse_mass = structure(size=size, free=True).lower_residual
    rigid = identify(ds.FRF(freq, inverse_mass * (1 + 0.02 * noise), quantity="acceleration"))
    assert rigid.n_modes == 0
    assert_allclose(rigid.lower_residual, inverse_mass, rtol=0.02)


def test_noise_on_the_force_is_not_taken_for_modes():
    true = structure(size=(20, 1))
    frf = measured(true, relative=0.002)
    shared = 1 + 0.05 * white((len(LINES), 1, 1), seed=5)
    assert_same_modes(identify(attrs.evolve(frf, data=frf.data * shared)), true)


def test_a_mode_that_only_one_of_many_frfs_shows():
    true = structure((60, 130, 175, 220), size=(7, 7))
    alone = np.where((np.arange(7)[:, None] == 6) == (np.arange(4) == 2), 1, 0)
    true = attrs.evolve(
        true, shapes=true.shapes * alone, participations=true.participations * alone.T
    )
    frf = true.frf(LINES, "acceleration")
    floor = 0.01 * np.hypot(np.abs(frf.data), 0.1) * white(frf.data.shape)
    assert_same_modes(in_band(identify(attrs.evolve(frf, data=frf.data + floor))), true)


def test_hum_is_not_a_mode():
    true = structure()
    frf = measured(true)
    hum = np.isin(LINES, [50, 100, 150])[:, None, None] * 5 * (1 + 1j)
    model = identify(attrs.evolve(frf, data=frf.data + hum))
    assert_same_modes(model, true)
    assert distance(model, true) < 0.005


def test_a_sharp_mode_on_one_of_the_first_lines():
    freq = np.linspace(2, 500, 120)
    true = structure((freq[4], 155, 260.5), 3e-4, (4, 4))
    model = identify(measured(true, freq, quantity="displacement"))
    assert_allclose(model.frequencies, true.frequencies, rtol=1e-3)


@pytest.mark.parametrize(
    ("frequencies", "size"),
    [
        ((100, 100, 200), (5, 3)),
        ((100, 100, 100, 200), (6, 4)),
        ((100, 100.5, 200), (8, 1)),
        ((100, 101.5, 200), (1, 1)),
    ],
)
@pytest.mark.parametrize("noise", [0, 0.005])
def test_repeated_and_close_modes(frequencies, size, noise):
    true = structure(frequencies, size=size)
    assert_same_modes(identify(measured(true, relative=noise)), true)


def test_a_mode_that_drifts_between_sensors_is_not_split():
    true = structure(size=(10, 1))
    shifts = 1 + 0.002 * np.random.default_rng(3).normal(size=10)
    rows = [
        measured(attrs.evolve(true, poles=true.poles * shift).select(row), seed=row).data
        for row, shift in enumerate(shifts)
    ]
    with pytest.warns(ds.ModelWarning, match="drift from FRF to FRF"):
        model = identify(ds.FRF(LINES, np.hstack(rows), quantity="acceleration"))
    assert_same_modes(in_band(model), true, frequency=3e-3, damping=0.2)


def test_quantity_units_and_transposition_do_not_matter():
    frf = measured(structure(size=(2, 5), free=True), floor=0.005)
    poles = identify(frf).poles
    assert_array_equal(identify(frf).poles, poles)
    variants = [
        frf.to("displacement"),
        frf.to("velocity"),
        attrs.evolve(frf, data=frf.data * 1e3),
        ds.FRF(LINES, frf.data * np.outer([1, 1e4], [1e-3, 1, 50, 1, 1e5]), quantity=frf.quantity),
        ds.FRF(LINES, frf.data.swapaxes(1, 2), quantity="acceleration"),
    ]
    for variant in variants:
        assert_allclose(identify(variant).poles, poles, rtol=1e-6)


@pytest.mark.parametrize(
    "freq",
    [
        np.geomspace(1, 300, 500),
        np.arange(10.37, 300, 0.61),
        np.linspace(100, 200, 300),
        np.sort(np.random.default_rng(0).uniform(10, 300, 500)),
        np.r_[np.arange(10, 100, 2.0), np.arange(100, 200, 0.25), np.arange(250, 300.0)],
    ],
)
def test_any_grid(freq):
    true = structure((115, 140, 180))
    assert_same_modes(identify(measured(true, freq)), true)


def test_few_lines():
    true = structure(size=(3, 3))
    assert_allclose(identify(true.frf(np.linspace(10, 300, 12))).poles, true.poles, rtol=1e-7)


@pytest.mark.parametrize("weighting", ["noise", "uniform"])
@pytest.mark.parametrize("n_modes", [0, 2, 3, 7])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_given_number_of_stable_modes(n_modes, noise, weighting):
    true = structure()
    model = identify(measured(true, relative=noise), n_modes=n_modes, weighting=weighting)
    assert model.n_modes == n_modes
    assert (model.poles.real < 0).all()
    found = np.isclose(true.frequencies[:, None], model.frequencies, rtol=2e-3).any(axis=1)
    assert found.sum() == min(n_modes, 3)


def test_a_dead_channel_stays_zero():
    true = structure()
    frf = measured(true)
    with pytest.warns(ds.ModelWarning, match="not reciprocal"):
        model = identify(attrs.evolve(frf, data=frf.data * [[1], [0], [1]]))
    assert_same_modes(model, true)
    assert not model.frf(LINES).data[:, 1].any()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e9])
def test_a_line_at_zero_is_left_out(value):
    frf = measured(structure())
    data = np.concatenate([np.full((1, 3, 2), value), frf.data])
    with_zero = attrs.evolve(frf, freq=np.r_[0, LINES], data=data)
    assert_array_equal(identify(with_zero, band=(0, 300)).poles, identify(frf).poles)


@pytest.mark.parametrize(
    ("outputs", "inputs"),
    [
        (["1Z+", "2Z+", "3Z+"], ["1Z+", "2Z+", "3Z+"]),
        (["4Z+", "2Z-", "1Z+", "5Z+"], ["1Z+", "3Z+", "2Z+"]),
        (["2Z+", "1Z-"], ["3Z+", "1Z+", "4Z+", "2Z-"]),
    ],
)
def test_reciprocity_on_the_shared_dofs(outputs, inputs):
    true = attrs.evolve(
        structure(size=(5, 5), phase=0.2, free=True), upper_residual=1e-7 + 1e-7 * np.eye(5)
    ).select(outputs, inputs)
    model = identify(measured(true), reciprocal=True)
    assert_same_modes(model, true)
    assert distance(model, true) < 0.004
    block = model.select(["1Z+", "2Z+"], ["1Z+", "2Z+"]).frf(LINES).data
    assert_allclose(block, block.swapaxes(1, 2), rtol=1e-9)


@pytest.mark.parametrize("reciprocal", [False, True])
@pytest.mark.parametrize("phase", [0, 0.1])
def test_proportional_damping_gives_real_modes(reciprocal, phase):
    true = structure(size=(3, 4), phase=phase)
    model = identify(measured(true), proportional=True, reciprocal=reciprocal)
    assert_same_modes(model, true, frequency=2e-3)
    residues = model.shapes @ model.participations
    assert np.abs(residues.real).max() < 1e-12 * np.abs(residues).max()
    assert phase or distance(model, true) < 0.003


@pytest.mark.parametrize(("lengths", "seed"), [((0.5, 0.8), 0), ((1.14, 0.64), 1)])
# Parts that are not passive may couple to an unstable pole below the band, by rounding alone.
@pytest.mark.filterwarnings(r"ignore:stabilize\(\) changed the band")
def test_identified_beams_couple(lengths, seed):
    assert reference.coupled_error(*beam_rig(lengths=lengths, seed=seed)) < 0.04


def test_a_peak_on_the_first_lines_of_a_wide_band_is_no_noise_and_no_free_mass():
    first, second, truth = beam_rig(lengths=(1.12965545, 0.57565562), seed=7)
    model = identify(first, reciprocal=True)
    # A cantilever's first two modes are in the ratio (4.694 / 1.875) ** 2.
    assert_allclose(model.frequencies[:2], [41.03 / 6.267, 41.03], rtol=2e-3)
    assert not model.lower_residual.any()
    assert reference.coupled_error(first, second, truth) < 0.02


def test_reference_beam_rig(data_dir):
    assert reference.coupled_error(*reference.beam_rig(data_dir)) < 0.08


@pytest.mark.filterwarnings("ignore:The responses lag")
@pytest.mark.parametrize(("name", "most"), [("mirror", 0.052), ("dam", 0.126), ("beam", 0.0294)])
def test_measured_fits(data_dir, name, most):
    frf, band, n_modes = reference.measured(name, data_dir)
    model = identify(frf, band=band, n_modes=n_modes, weighting="uniform")
    assert model.fit_report(frf).error < most


@pytest.mark.parametrize("weighting", ["noise", "uniform"])
def test_the_measured_beam_has_six_modes(data_dir, weighting):
    frf, band, _ = reference.measured("beam", data_dir)
    assert identify(frf, band=band, weighting=weighting).fit_report(frf).in_band.sum() == 6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statespace_ds.ModelWarning")
@pytest.mark.parametrize(("name", "most"), [("mirror", 0.037), ("dam", 0.1), ("hammer", 0.056)])
def test_a_measured_fit_without_arguments_simulates_well(data_dir, name, most):
    frf = reference.MEASURED[name](data_dir)
    model = identify(frf)
    assert model.fit_report(frf).error < most
    peak, sampling = reference.above_band(model, frf)
    assert peak < 3
    assert sampling < 0.03


@pytest.mark.parametrize("reciprocal", [False, True])
def test_a_large_matrix_with_repeated_local_and_higher_modes(reciprocal):
    true = structure((60, 130, 130, 175, 220, 340, 380, 450, 600), size=(13, 12))
    local = np.where(np.arange(9) == 3, np.arange(13)[:, None] < 2, 1)  # on two DOFs only
    true = attrs.evolve(
        true, shapes=true.shapes * local, participations=true.participations * local[:12].T
    )
    frf = measured(true)
    model = identify(frf, reciprocal=reciprocal)
    assert_allclose(in_band(model).poles, true.poles[:5], rtol=2e-4)
    assert model.frf(LINES).error(true.frf(LINES)) < 0.003
    poles = rough_modes(as_measurement(frf, "noise"), lambda steps: None)[0]
    poles = poles[(np.abs(poles) > frf.freq[0] / frf.freq[-1]) & (np.abs(poles) < 1)]
    assert_allclose(2 * np.pi * frf.freq[-1] * poles[np.argsort(abs(poles))], true.poles[:5], 1e-3)
