"""enforce_passivity: its four promises, its accuracy, and what it says."""

import logging
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import statespace_ds as ds
from statespace_ds import examples

from .passive_parts import chain, oscillators, second_order, solved, swept_margin

BAND = (3.0, 120.0)
LINES = np.linspace(*BAND, 400)
seeds = st.integers(0, 2**32 - 1)
# Each example is a nonlinear fit.
few = settings(max_examples=settings().max_examples // 3)


def exact_part(rng, labels, n=4, **options):
    shapes = np.eye(n)[np.linspace(0, n - 1, len(labels)).astype(int)]
    matrices = chain(rng, n, **options)
    return second_order(*matrices, shapes, outputs=labels, inputs=labels, band=BAND)


def with_sensor_errors(model, rng, gain=0.005, lag=5e-6):
    """Gain errors break reciprocity, and a phase lag breaks passivity and Newton's law."""
    C = model.C * (1 + gain * rng.standard_normal((len(model.C), 1))) - lag * model.C @ model.A
    labels = {"outputs": model.outputs, "inputs": model.inputs, "band": model.band}
    return ds.StateSpaceModel(model.A, model.B, C, **labels)


def error(model, reference):
    """Away from undamped peaks, where no stable model can follow."""
    peaks = reference.poles.imag[reference.poles.real == 0, None] / (2 * np.pi)
    lines = LINES[np.all(np.abs(LINES - peaks) > 1e-3 * LINES, axis=0)]
    return model.frf(lines).error(reference.frf(lines))


def assert_physical(model):
    """Of a square displacement model, by direct solves as well as by the eigenvalue test."""
    assert model.is_passive
    assert model.is_stable
    poles = np.linalg.eigvals(model.A)
    assert poles.real.max() < 0
    freq = np.append(np.geomspace(1e-4, 1e6, 1500), np.abs(poles) / (2 * np.pi))
    assert swept_margin(model, freq).min() > -1e-9
    H = solved(model, LINES)
    roots = np.sqrt(np.abs(np.diagonal(H, axis1=1, axis2=2)))
    assert np.abs((H - H.mT) / roots[:, :, None] / roots[:, None, :]).max() < 1e-8
    assert not (model.C @ model.B).any()
    assert not model.D.any()


@few
@given(seeds, st.booleans(), st.sampled_from([0, 0.5, 1]), st.floats(-3, 3))
def test_the_result_is_physical_and_close(seed, free, dampers, exponent):
    rng, mass = np.random.default_rng(seed), 10**exponent
    labels = ["1X+", "2X+", "3X+"][: rng.integers(1, 4)]
    exact = exact_part(rng, labels, free=free, dampers=dampers, mass=mass, stiffness=1e5 * mass)
    model = with_sensor_errors(exact, rng)
    repaired = model.enforce_passivity()
    assert not model.is_passive
    assert_physical(repaired)
    # The exact part is passive too, so the repair should move the model no farther than that.
    assert error(repaired, model) < 1.5 * error(exact, model) + 1e-3
    assert np.abs(repaired.poles).max() < 50 * 2 * np.pi * BAND[1]


@few
@given(seeds, st.booleans(), st.booleans())
def test_couplings_of_any_repaired_parts_are_stable(seed, first_free, second_free):
    rng = np.random.default_rng(seed)

    def part(name, free):
        exact = exact_part(rng, ["1X+", "2X+"], n=3, free=free, mass=10 ** rng.uniform(-1, 1))
        model = with_sensor_errors(exact, rng, gain=0.1, lag=10 ** rng.uniform(-5, -3))
        with warnings.catch_warnings(action="ignore", category=ds.ModelWarning):
            return ds.Substructure(name, model.enforce_passivity())

    coupled = part("a", first_free).couple(part("b", second_free)).to_ss()
    assert coupled.is_stable
    assert coupled.is_passive


def test_strongly_coupled_damping_is_recovered_from_a_tiny_violation():
    rng = np.random.default_rng(3)
    M, C, K = chain(rng, 5, dampers=0.4)
    exact = second_order(M, 15 * C, K, np.eye(5)[[0, 4]], band=BAND)
    assert error(with_sensor_errors(exact, rng, 1e-5, 1e-8).enforce_passivity(), exact) < 2e-3


def test_repeated_modes_are_all_kept():
    rng = np.random.default_rng(0)
    twins = (np.kron(np.eye(2), matrix) for matrix in chain(rng, 2))
    exact = second_order(*twins, rng.standard_normal((2, 4)), band=BAND)
    assert error(with_sensor_errors(exact, rng, 1e-4, 1e-7).enforce_passivity(), exact) < 2e-3


def test_an_unstable_pole_above_the_band_is_replaced():
    model = oscillators((20, 0.02, 1), (500, -0.01, 1), band=BAND)
    repaired = model.enforce_passivity()
    assert_physical(repaired)
    assert error(repaired, model) < 2e-3


@pytest.mark.parametrize("free", [False, True])
def test_a_passive_model_comes_back_unchanged(free):
    model = exact_part(np.random.default_rng(0), ["1X+", "2X+"], free=free)
    assert model.enforce_passivity() is model


@pytest.mark.parametrize("quantity", ["velocity", "acceleration"])
def test_the_quantity_is_kept(quantity):
    rng = np.random.default_rng(1)
    model = with_sensor_errors(exact_part(rng, ["1X+", "2X+"], free=True), rng, lag=0).to(quantity)
    repaired = model.enforce_passivity()
    assert (repaired.quantity, repaired.band) == (quantity, BAND)
    assert repaired.is_passive
    assert repaired.is_stable
    assert error(repaired, model) < 0.01


@pytest.mark.slow
def test_other_channels_are_kept_in_their_order_and_sense():
    rng, labels = np.random.default_rng(2), [f"{node}X+" for node in range(17)]
    shapes = rng.standard_normal((17, 4)) * 10 ** rng.uniform(-2, 2, (17, 1))
    exact = second_order(*chain(rng, 4), shapes, outputs=labels, inputs=labels, band=BAND)
    outputs, inputs = [*labels[2:9], "1X-", "0X+"], ["0X+", *labels[9:], "1X+"]
    model = with_sensor_errors(exact.select(outputs, inputs), rng, gain=1e-3, lag=1e-6)
    repaired = model.enforce_passivity()
    assert (repaired.outputs, repaired.inputs) == (model.outputs, model.inputs)
    assert repaired.is_passive
    assert repaired.check().obeys_newton
    assert np.all(
        np.abs(repaired.C @ repaired.B) <= 1e-12 * np.abs(repaired.C) @ np.abs(repaired.B)
    )
    assert error(repaired, model) < 3e-3


def test_an_interface_force_keeps_its_feed_through():
    rng = np.random.default_rng(4)
    exact = exact_part(rng, ["1X+", "2X+"])
    model, inertia = with_sensor_errors(exact, rng, lag=0), 0.3 * exact.C[:1] @ exact.A
    model = ds.StateSpaceModel(
        model.A,
        model.B,
        np.vstack([inertia @ exact.A, model.C]),
        np.vstack([inertia @ exact.B, model.D]),
        outputs=["force(1X+)", *model.outputs],
        inputs=model.inputs,
        band=BAND,
    )
    repaired = model.enforce_passivity()
    before, after = (solved(each, LINES)[:, 0] for each in (model, repaired))
    assert repaired.is_passive
    assert np.linalg.norm(after - before) < 0.01 * np.linalg.norm(before)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_measured_frfs_are_fitted_in_place_of_the_model(noise):
    rng = np.random.default_rng(5)
    exact = exact_part(rng, ["1X+", "2X+"], free=True)
    freq = np.append(0, LINES)
    data = exact.frf(LINES, "acceleration").data * (1 + noise * rng.standard_normal((400, 2, 2)))
    data = np.concatenate([np.full((1, 2, 2), np.nan), data])
    labels = {"outputs": exact.outputs, "inputs": exact.inputs}
    frf = ds.FRF(freq, data, quantity="accelerance", **labels).select(["2X-", "1X+"])
    poor = ds.StateSpaceModel(1.02 * exact.A, exact.B, exact.C, band=BAND, **labels)
    repaired = poor.enforce_passivity(frf=frf)
    assert_physical(repaired)
    assert error(poor, exact) > 0.1
    assert error(repaired, exact) < 5e-3


def test_the_change_is_logged(caplog):
    rng = np.random.default_rng(6)
    model = with_sensor_errors(exact_part(rng, ["1X+", "2X+"]), rng, gain=0.02)
    with caplog.at_level(logging.INFO, "statespace_ds"):
        repaired = model.enforce_passivity()
    logged = float(caplog.messages[-1].split("by ")[1].split(" %")[0])
    assert logged == pytest.approx(100 * error(repaired, model), rel=0.05)


@pytest.mark.parametrize("signs", [(1, -1), (-1, -1)])
def test_a_reversed_sensor_gets_a_warning(signs):
    exact = exact_part(np.random.default_rng(7), ["1X+", "2X+"])
    labels = {"outputs": exact.outputs, "inputs": exact.inputs, "band": BAND}
    model = ds.StateSpaceModel(exact.A, exact.B, np.diag(signs) @ exact.C, **labels)
    culprit = "'2X\\+'" if signs[0] > 0 else ""
    with pytest.warns(ds.ModelWarning, match=f"%.*{culprit}.*wrong sensor sign"):
        assert model.enforce_passivity().is_passive


def test_modewise_makes_each_driving_point_of_each_mode_positive():
    rng = np.random.default_rng(8)
    model = with_sensor_errors(exact_part(rng, ["1X+", "2X+"]), rng, lag=2e-5)

    def real_parts(each):
        poles, vectors = np.linalg.eig(each.A)
        residues = (each.C @ vectors) * np.linalg.solve(vectors, each.B).T * poles
        upper = np.flatnonzero(poles.imag > 0)
        s = 1j * np.geomspace(0.1 * np.abs(poles).min(), 1.2 * np.abs(poles).max(), 500)
        r, p = residues[:, upper, None], poles[upper, None]
        mobility = r / (s - p) + r.conj() / (s - p.conj())
        return mobility.real / np.abs(mobility)

    adjusted = model.enforce_passivity(method="modewise")
    assert real_parts(model).min() < -1e-2
    assert real_parts(adjusted).min() == pytest.approx(0, abs=1e-9)
    assert np.allclose(np.sort_complex(adjusted.poles), np.sort_complex(model.poles))


def test_modewise_leaves_real_modes_alone_and_keeps_accelerations():
    model = oscillators((20, 0.02, 1), (60, 0.02, 1), (90, 0.002, -1e-3), band=BAND)
    adjusted = model.to("acceleration").enforce_passivity(method="modewise")
    assert adjusted.quantity == "acceleration"
    assert error(adjusted, oscillators((20, 0.02, 1), (60, 0.02, 1))) < 1e-4


def test_bad_input_is_refused():
    model = exact_part(np.random.default_rng(0), ["1X+", "2X+"])
    frf = model.frf(LINES)
    for call, kind, words in (
        (lambda: model.enforce_passivity(method="sdp"), ds.InputError, "'fit'"),
        (lambda: model.enforce_passivity(band=(5, 1)), ds.InputError, "low < high"),
        (lambda: model.enforce_passivity(frf=frf.data), TypeError, "FRF"),
        (lambda: model.enforce_passivity(frf=frf, method="modewise"), ds.InputError, "no data"),
        (lambda: model.enforce_passivity(frf=frf.select("1X+")), ds.LabelError, "2X"),
        (lambda: model.enforce_passivity(frf=frf, band=(3, 3.1)), ds.InputError, "too few"),
        (lambda: model.select("1X+", "2X+").enforce_passivity(), ds.InputError, "share no DOF"),
        (lambda: model.discretize(1e-4).enforce_passivity(), ds.InputError, "continuous"),
    ):
        with pytest.raises(kind, match=words):
            call()


def assert_beams_couple(a, b, truth):
    def part(name, frf):
        model = ds.ModalModel.identify(frf, reciprocal=True).to_ss().enforce_newton()
        return ds.Substructure(name, model.enforce_passivity())

    coupled = part("a", a).couple(part("b", b)).to_ss()
    assert coupled.is_stable
    assert coupled.is_passive
    assert coupled.frf(truth.freq).error(truth) < 0.05


@pytest.mark.slow
def test_identified_beams_couple_without_stabilising():
    assert_beams_couple(*examples.beam_rig(lengths=(0.55, 0.75), seed=11))


@pytest.mark.filterwarnings("ignore:The peaks at")
@pytest.mark.slow
def test_the_reference_beams_couple_without_stabilising(data_dir):
    with np.load(data_dir / "simulated" / "beam_rig.npz") as file:
        sides = {name: file[f"{name}_dofs"] for name in ("a", "b", "truth")}
        frfs = [
            ds.FRF(file["freq"], file[name], quantity="accelerance", outputs=dofs, inputs=dofs)
            for name, dofs in sides.items()
        ]
    assert_beams_couple(*frfs)


@pytest.mark.slow
def test_a_rigid_cross_at_its_virtual_point_changes_little():
    rig = examples.mount_rig(seed=2)
    modal = ds.ModalModel.identify(rig.steel_1.transform(rig.point_1))
    model, freq = modal.to_ss().enforce_newton(), rig.truth.freq
    repaired = model.enforce_passivity()
    assert repaired.is_passive
    assert repaired.is_stable
    assert repaired.frf(freq).error(model.frf(freq)) < 0.03


@pytest.mark.slow
def test_overlapping_modes_of_a_symmetric_part_stay_apart():
    rig = ds.examples.mount_rig()
    points = rig.point_1, rig.point_2
    model = ds.ModalModel.identify(rig.assembly_a).to_ss().transform(*points).enforce_newton()
    lines = rig.assembly_a.transform(*points)
    repaired = model.enforce_passivity(frf=lines)
    assert repaired.is_passive
    assert repaired.frf(lines.freq).error(lines) < 1.5 * model.frf(lines.freq).error(lines)
