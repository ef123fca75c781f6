"""Columns that were never hit, and values that were never measured."""

import attrs
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import statespace_ds as ds
from benchmarks import frames
from benchmarks import tested_rigs as rigs

from ..parts.test_from_test import FREQ, chain, from_test, n_rigid, noisy, solved
from .rigs import beam, frame, with_warnings
from .test_rigs import FLAT, LINES, NODES, RING, mass_at

M, K = chain(3)
EXACT = solved(M, 2e-5 * K, K, range(3))
LOADED = np.sqrt(scipy.linalg.eigvalsh(K, M + np.diag([0, 0, 3]))) / (2 * np.pi)


def without(frf, *index):
    """As an analyser stores what it did not measure."""
    data, coherence = frf.data.copy(), np.full(frf.data.shape, 0.9999)
    data[:, *index] = coherence[:, *index] = 0
    return attrs.evolve(frf, data=data, coherence=coherence)


def loaded_modes(part):
    return part.couple(mass_at("3Z+", 3)).modes().frequencies


@pytest.mark.parametrize("side", ["outputs", "inputs"])
def test_complete_gives_the_dofs_that_were_only_sensed_or_only_hit(side):
    frf = noisy(EXACT.select(**{side: ["2Z-", "1Z+"]}))
    with pytest.raises(ds.CouplingError, match="complete=True"):
        loaded_modes(from_test("a", frf))
    part = from_test("a", frf, complete=True)
    assert part.outputs == part.inputs
    assert "no driving point at '3Z+'" in part.account
    assert part.model.frf(FREQ).error(EXACT) < 0.003
    assert_allclose(loaded_modes(part), LOADED, rtol=1e-3)


def test_a_column_without_coherence_is_filled_on_every_route():
    frf = without(noisy(EXACT), slice(None), 2)
    assert_allclose(loaded_modes(from_test("a", frf)), LOADED, rtol=1e-3)
    with pytest.warns(ds.ModelWarning, match=r"'3Z\+ / 3Z\+' were not measured"):
        modal = ds.ModalModel.identify(frf)
    assert modal.frf(FREQ).error(EXACT) < 0.01
    with pytest.raises(ds.CouplingError, match=r"not measured.*complete=True"):
        ds.Substructure("a", frf).couple(mass_at("3Z+", 3)).frf()


def test_raw_lines_are_filled_from_their_reciprocal_ones():
    turned = EXACT.select(["1Z+", "2Z-", "3Z+"])
    found, exact = (
        ds.Substructure("a", x).couple(mass_at("3Z+", 3)).frf()
        for x in (without(turned, 1, 2), turned)
    )
    assert found.error(exact) < 1e-9


def test_a_channel_that_holds_nothing_is_named():
    frf = without(noisy(EXACT.select(["1Z+", "2Z+"])), slice(None), 2)
    with pytest.warns(ds.ModelWarning, match=r"'3Z\+' were not measured"):
        assert ds.ModalModel.identify(frf).inputs == ("1Z+", "2Z+")
    with pytest.raises(ds.InputError, match=r"'3Z\+' were neither hit nor sensed"):
        from_test("a", frf)


def test_a_virtual_point_does_not_take_what_is_missing_for_zero():
    rig = ds.examples.mount_rig()
    at_point = without(rig.steel_1, slice(None), 0).transform(rig.point_1)
    with pytest.raises(ds.CouplingError, match="not measured"):
        ds.Substructure("a", at_point).couple(mass_at("1X+", 1)).frf()
    part = from_test("a", without(rig.steel_1, slice(None), 0), rig.point_1)
    exact = ds.examples.mount_rig(noise=0)
    assert part.model.frf(at_point.freq).error(exact.steel_1.transform(rig.point_1)) < 0.01


def test_the_flexibility_that_no_hit_shows_is_in_the_uncertainty():
    exact = beam("clamped", ["13Z+", "9Z+", "4Z+"], np.arange(5.0, 500))
    part = from_test("a", noisy(exact.select(inputs="13Z+")), complete=True)
    truth = ds.Substructure("a", exact).couple(mass_at("4Z+", 1)).frf().to("acceleration")
    assert frames.honesty(part.couple(mass_at("4Z+", 1)), truth)[0] >= 90


def test_few_impacts_on_a_flat_part():
    """The sensors in the plane read only crosstalk, which is no reason to doubt the assembly."""
    exact, hits = frame(FLAT, RING, NODES, LINES), ["1Z+", "2Z+", "3Z+", "8Z+"]
    frf = rigs.recorded(exact.select(inputs=hits), np.random.default_rng(0))
    part = from_test("a", frf)
    model = part.ground(hits[:3], stiffness=1e6, damping=50).to_ss()
    truth = ds.Substructure("a", exact).ground(hits[:3], stiffness=1e6, damping=50).frf()
    assert n_rigid(part) == 3
    assert rigs.line_errors(model.frf(LINES), truth.select(hits, hits))[0] < 2
    assert "'1X+', '1Y+'" in with_warnings(frf, complete=True)[1]


def test_completion_needs_a_driving_point():
    with pytest.raises(ds.InputError, match="needs a driving point"):
        from_test("a", noisy(EXACT.select([0, 1], [2])), complete=True)
