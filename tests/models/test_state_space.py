import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import statespace_ds as ds
from statespace_ds.numerics.models import system as system_module

from ..strategies import (
    assemble,
    chain,
    direct_frf,
    lines,
    masses,
    modal_models,
    rates,
    seeds,
    worst_error,
)

DOFS = ["1Z+", "2RY+", "3Z+", "4Z+"]


@given(seeds, masses, rates, st.booleans())
def test_dense_model_equals_the_direct_solve(rng, mass, rate, grounded):
    structure = chain(rng, DOFS, mass, rate, grounded)
    model = structure.physical_model()
    assert worst_error(model.frf(lines(rate)), structure.frf(lines(rate))) < 1e-8
    assert np.sum(model.poles == 0) == (0 if grounded else 2)
    assert model.is_stable == grounded


@given(seeds, st.integers(2, 4))
def test_defective_poles(rng, order):
    """Jordan chains on a real pole and on a pair, hidden by a rotation."""
    pair = np.kron(np.eye(order), [[-1, -9], [9, -1]]) + np.eye(2 * order, k=2)
    A = scipy.linalg.block_diag(pair, np.eye(order, k=1) - 3 * np.eye(order), [[-20.0]])
    Q = np.linalg.qr(rng.normal(size=A.shape))[0]
    model = ds.StateSpaceModel(Q @ A @ Q.T, Q @ rng.normal(size=(len(A), 2)), Q[:2])
    assert worst_error(model.frf(lines(5)), direct_frf(model, lines(5))) < 1e-8


def test_undamped_poles_lie_exactly_on_the_axis():
    structure = chain(np.random.default_rng(0), DOFS)
    model = structure._replace(C=0 * structure.C).physical_model()
    assert not model.poles.real.any()


@given(seeds, masses, rates, st.booleans(), st.booleans())
def test_quantities_there_and_back(rng, mass, rate, grounded, dense):
    structure = chain(rng, DOFS, mass, rate, grounded)
    model = structure.physical_model() if dense else structure.model()
    expected = structure.frf(lines(rate))
    acceleration = model.to("acceleration")
    assert_allclose(acceleration.D @ structure.M * 1.0, np.eye(4), atol=1e-8)
    assert not model.to("velocity").D.any()
    for each in (model.to("velocity"), acceleration, acceleration.to("displacement")):
        assert each.n_states == model.n_states
        assert worst_error(direct_frf(each, lines(rate)), expected) < 1e-7


def test_integrating_adds_states_only_where_needed():
    accelerometer = ds.StateSpaceModel([[-5]], [[1]], [[2]], [[3]], quantity="acceleration")
    displacement = accelerometer.to("displacement")
    assert displacement.n_states == 3
    assert worst_error(direct_frf(displacement, lines()), accelerometer.frf(lines())) < 1e-12


@given(modal_models())
def test_coupling_form(modal):
    model = modal.to_ss().enforce_newton()
    form = model.coupling_form(["1RY+", "1Z-"])
    assert_allclose(form.select(["1RY+", "1Z-"]).C, np.eye(2, model.n_states, k=2))
    assert_allclose(form.A[2:4], np.eye(2, model.n_states))
    assert not form.B[2:4].any()
    freq = np.linspace(*model.band, 20)
    assert worst_error(direct_frf(form, freq), model.frf(freq)) < 1e-7


def test_coupling_form_names_dependent_dofs():
    twice = ds.StateSpaceModel([[0, 1], [-1, 0]], [[0], [1]], [[1, 0], [2, 0]], outputs=["a", "b"])
    with pytest.raises(ds.CouplingError, match="'a', 'b' do not move independently"):
        twice.coupling_form(["a", "b"])


def test_derived_models_share_one_decomposition(monkeypatch):
    calls, decompose = [], system_module.decompose
    monkeypatch.setattr(system_module, "decompose", lambda A: calls.append(1) or decompose(A))
    model = chain(np.random.default_rng(0), DOFS, grounded=False).physical_model()
    for each in (
        model.select("1Z+"),
        model.to("velocity"),
        model.stabilize(),
        model.discretize(1e-3),
    ):
        each.frf([1.0])
        each.simulate(np.ones((3, 4)), 1e-3)
    assert len(calls) == 1


def test_check_reports_each_fault():
    good = chain(np.random.default_rng(0), DOFS).model()
    report = good.check()
    assert report.is_stable and report.obeys_newton and report.is_reciprocal and report.is_passive
    assert report.highest_pole == pytest.approx(np.abs(np.linalg.eigvals(good.A)).max() / 2 / np.pi)
    assert good.select(["1Z-", "3Z+"]).check().is_reciprocal
    bad = ds.StateSpaceModel([[1, 0], [0, -2]], np.eye(2), [[1, 5], [0, 1]]).check()
    assert (bad.n_unstable, bad.obeys_newton, bad.is_reciprocal, bad.is_passive) == (
        1,
        *[False] * 3,
    )
    assert "stable        no, 1 pole" in str(bad)
    assert good.select("1Z+", "3Z+").check().is_reciprocal is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2]], [[1]], [[1]]), "square"),
        (([[1]], [[1], [2]], [[1]]), r"\(state, input\)"),
        (([[1]], [[1]], [[1, 2]]), r"\(output, state\)"),
        (([[1]], [[1]], [[1]], [[1, 2]]), r"\(output, input\)"),
        (([[np.inf]], [[1]], [[1]]), "NaN or infinite"),
        (([[1j]], [[1]], [[1]]), "must be real"),
    ],
)
def test_bad_matrices(arguments, message):
    with pytest.raises(ds.InputError, match=message):
        ds.StateSpaceModel(*arguments)


def test_acceleration_needs_newton():
    with pytest.raises(ds.InputError, match="enforce_newton"):
        ds.StateSpaceModel([[-1]], [[1]], [[1]]).to("acceleration")


def test_a_job_too_large_for_memory_is_refused():
    wide = ds.StateSpaceModel([[-1]], np.ones((1, 2000)), np.ones((2000, 1)))
    with pytest.raises(ds.InputError, match=r"GB.*fewer lines"):
        wide.frf(np.arange(1e6))
    with pytest.raises(ds.InputError, match=r"GB.*in pieces"):
        wide.simulate(np.broadcast_to(1.0, 10**10), 1.0, inputs=0)


def test_poles_that_span_too_many_decades_are_reported():
    model = ds.StateSpaceModel([[-1, 1], [1, -1e13]], [[1], [1]], [[1, 1]])
    with pytest.warns(ds.ModelWarning, match="Reduce fine meshes"):
        model.frf([0.1])


@given(seeds)
def test_integrating_adds_no_states_between_unconnected_dofs(rng):
    both = assemble(chain(rng, ["1X+", "2X+"]), chain(rng, ["1Y+", "2Y+"])).physical_model()
    Q = np.linalg.qr(rng.normal(size=(8, 8)))[0] * np.repeat([1, 0.01], 4)
    mixed = ds.StateSpaceModel(Q @ both.A @ np.linalg.inv(Q), Q @ both.B, both.C @ np.linalg.inv(Q))
    assert mixed.to("acceleration").to("displacement").n_states == 8


def test_frequencies_and_damping():
    model = ds.StateSpaceModel.from_mck([[2]], [[8]], [[800]])
    for each in (model, model.discretize(1e-3)):
        assert_allclose(each.frequencies, [20 / (2 * np.pi)] * 2)
        assert_allclose(each.damping, [0.1, 0.1])
    assert ds.StateSpaceModel.point_mass(1, "1Z+").damping.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda x: x._replace(C=np.triu(x.C)).model(), "triangular"),
        (lambda x: x.model(band=(5, 50)).simulate(np.ones((2, 4)), 1000), "not the rate"),
        (
            lambda x: x.part("a").couple(x.part("b"), at={"1Z+": "2RY+"}),
            "rotation to a translation",
        ),
        (
            lambda x: ds.StateSpaceModel.from_control(2 * x.model().to("velocity").to_control()),
            "quantity=",
        ),
    ],
)
def test_likely_slips_are_reported(action, message):
    with pytest.warns(ds.ModelWarning, match=message):
        action(chain(np.random.default_rng(0), DOFS))


@pytest.mark.parametrize("quantity", ["displacement", "acceleration"])
def test_frf_behind_an_exponential_window(quantity):
    modal, s = ds.ModalModel([-2 + 100j], [[1]], [[-0.005j]]), 3 + 2j * np.pi * lines()
    for model in (modal, modal.to_ss().to(quantity)):
        frf = model.frf(lines(), "velocity", decay=3)
        assert frf.decay == 3
        assert_allclose(frf.data.ravel(), s / (s**2 + 4 * s + 10004))


def test_lines_above_the_nyquist_frequency_get_a_warning():
    model = ds.StateSpaceModel([[-0.5]], [[1]], [[1]], outputs=["1Z+"], inputs=["1Z+"], dt=1e-3)
    assert model.frf([500]).data.item() == pytest.approx(1 / (-1 + 0.5))
    for sampled in (model, ds.Substructure("a", model).ground("1Z+", stiffness=1)):
        with pytest.warns(ds.ModelWarning, match="reach 700 Hz.*Nyquist frequency of 500 Hz"):
            sampled.frf([100, 700])
    # Its pole is at 512 Hz, but the lines that it chooses for itself stay below.
    assert model.plot()[0].lines[0].get_xdata().max() == pytest.approx(500)


def test_a_dofs_opposite_sense_flips_its_feed_through_too():
    structure = chain(np.random.default_rng(0), ["1Z+", "2Z+"])
    flipped = structure.model().to("acceleration").select(["1Z-", "2Z+"])
    exact = structure.frf(lines()).to("acceleration").data * [[-1], [1]]
    assert_allclose(flipped.frf(lines()).data, exact, rtol=1e-9)
