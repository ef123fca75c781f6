"""An assembly as a part, above all what a decoupling leaves."""

import pickle

import attrs
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import statespace_ds as ds
from benchmarks import tested_rigs
from benchmarks.beam_parts import Matrices
from benchmarks.tested_rigs import line_errors, recorded

FREQ = np.arange(5.0, 200, 0.25)


def chain(nodes, masses, springs):
    """The first spring goes to the ground."""
    stretch = np.eye(len(nodes)) - np.eye(len(nodes), k=-1)
    K = stretch.T * springs @ stretch
    return Matrices([f"{node}Z+" for node in nodes], np.diag(masses), 6e-5 * K, K)


A = chain([1, 2, 3], [2.0, 1.0, 0.8], [2e5, 1.5e5, 2e5])
FREE = chain([1, 2, 3], [2.0, 1.0, 0.8], [0, 1.5e5, 2e5])
B = chain([3, 4], [0.6, 0.9], [1e4, 1.2e5])
C = chain([3, 5], [1.5, 0.4], [0, 9e4])


def hertz(part):
    squares = scipy.linalg.eigvalsh(part.K, part.M)
    return np.sqrt(squares[squares > 1]) / (2 * np.pi)


def measure(name, part, seed):
    frf = recorded(part.frf(part.dofs, FREQ), np.random.default_rng(seed))
    return ds.Substructure.from_test(name, frf)


@pytest.fixture(scope="module")
def tests():
    return measure("whole", A + B, 0), measure("b", B, 1)


@pytest.fixture(scope="module")
def rest(tests):
    return tests[0].decouple(tests[1], internal="4").to_part("a")


@pytest.mark.parametrize("part", [A, FREE])
def test_an_exact_decoupling_leaves_the_exact_part(part):
    left = (part + B).part("whole").decouple(B.part("b"))
    assert_allclose(left.modes().frequencies, hertz(part), rtol=1e-7)
    model = left.to_part("a").model
    assert (model.n_states, model.is_passive, model.band) == (6, True, None)
    assert line_errors(model.frf(FREQ), part.frf(part.dofs, FREQ)).max() < 1e-4


def test_tested_parts_leave_a_passive_part_with_its_own_modes(rest):
    assert rest.model.is_passive
    assert rest.model.is_stable
    assert rest.outputs == rest.inputs == tuple(A.dofs)
    modes = rest.modes()
    assert_allclose(modes.frequencies, hertz(A), rtol=3e-3)
    assert np.all(np.abs(modes.frequencies - hertz(A)) < 3 * modes.frequency_deviations)
    assert np.all(line_errors(rest.model.frf(FREQ), A.frf(A.dofs, FREQ)) < [1.5, 8])


def test_the_modes_of_the_decoupling_are_those_of_the_part(tests, rest):
    modes = tests[0].decouple(tests[1], internal="4").modes()
    assert_allclose(modes.frequencies, rest.modes().frequencies)


def test_the_part_couples_again_with_an_honest_band(rest):
    again, truth = rest.couple(C.part("c")), (A + C).frf(["1Z+", "5Z+"], FREQ)
    assert again.to_ss().is_stable
    frf = again.frf(FREQ, "acceleration", uncertainty=True).select(truth.outputs, truth.inputs)
    ratios = np.sqrt(frf.variance) / np.abs(frf.data - truth.data)
    assert np.mean(ratios > 1 / 3) > 0.9
    assert np.median(ratios) < 6


def test_the_part_saves_and_pickles(rest, tmp_path):
    ds.save(tmp_path / "part.npz", rest)
    for copy in ds.load(tmp_path / "part.npz"), pickle.loads(pickle.dumps(rest)):
        assert_allclose(copy.modes().frequency_deviations, rest.modes().frequency_deviations)


def test_dofs_inside_the_removed_part_are_found(tests, rest):
    with pytest.warns(ds.ModelWarning, match=r"acts on '4Z\+'.*internal="):
        found = tests[0].decouple(tests[1]).to_part("a")
    assert_allclose(found.model.frf(FREQ).data, rest.model.frf(FREQ).data)


@pytest.mark.slow
def test_a_free_part_comes_out_of_a_grounded_whole(tests):
    part = measure("whole", FREE + B, 2).decouple(tests[1], internal="4").to_part("a")
    assert np.sum(part.model.poles == 0) == 2
    assert np.all(line_errors(part.model.frf(FREQ), FREE.frf(A.dofs, FREQ)) < [2, 8])


def test_a_part_that_is_swapped_for_another(tests):
    swapped = tests[0].decouple(tests[1], internal="4").couple(C.part("c"))
    assert_allclose(swapped.modes().frequencies, hertz(A + C), rtol=5e-3)


@pytest.mark.filterwarnings("ignore:The peaks at", "ignore:No passive part quite fits")
def test_identified_models_leave_no_ghosts_either():
    def identified(name, part, seed):
        frf = recorded(part.frf(part.dofs, FREQ), np.random.default_rng(seed))
        return ds.Substructure(name, ds.ModalModel.identify(frf, reciprocal=True))

    left = identified("whole", A + B, 0).decouple(identified("b", B, 1), internal="4")
    assert_allclose(left.modes().frequencies, hertz(A), rtol=5e-3)


def test_a_microphone_stays_with_the_part(tests):
    def heard(part):
        frf = part.frf(part.dofs, FREQ)
        s = 1j * FREQ[:, None, None] / 90
        sound = frf.data[:, :1] / (s * s + 0.05 * s + 1)
        labels = ["pressure(ear)", *frf.outputs]
        return attrs.evolve(frf, data=np.concatenate([sound, frf.data], axis=1), outputs=labels)

    whole = ds.Substructure.from_test("whole", heard(A + B))
    part = whole.decouple(tests[1], internal="4").to_part("a")
    assert part.outputs == ("pressure(ear)", *A.dofs)
    assert line_errors(part.model.frf(FREQ), heard(A).select("pressure(ear)"))[0] < 3
    assert_allclose(part.modes().frequencies, hertz(A), rtol=1e-2)


def test_too_much_mass_is_refused_or_named():
    exact = A.part("a", band=(5, 200))

    def without(kilograms, whole=exact):
        mass = Matrices(["3Z+"], *np.array([[[kilograms]], [[0]], [[0]]]))
        return whole.decouple(mass.part("sensor"))

    with pytest.raises(ds.CouplingError, match=r"No passive part fits.*Too much mass"):
        without(2.0).to_part("rest")
    with pytest.warns(ds.ModelWarning, match="No passive part quite fits"):
        without(0.82).to_part("rest")
    with pytest.raises(ds.CouplingError, match="No passive part fits"):
        without(1.0, measure("a", A, 0)).to_part("rest")
    with pytest.warns(ds.ModelWarning, match="may hold ghosts.*Too much mass"):
        assert len(without(2.0).modes().frequencies)


def test_a_coupling_keeps_its_model_and_its_variance(tests):
    joined = tests[1].couple(C.part("c"))
    part = joined.to_part("both")
    assert_allclose(part.model.frf(FREQ).data, joined.frf(FREQ).data, rtol=1e-7)
    light = Matrices(["5Z+"], *np.array([[[1e-9]], [[0]], [[0]]])).part("light")
    found, direct = (x.frf(FREQ, uncertainty=True).variance for x in (part.couple(light), joined))
    assert 0.5 < np.median(found / direct) < 2


def test_parts_without_a_model_are_refused():
    lines = ds.Substructure("b", B.frf(B.dofs, FREQ))
    with pytest.raises(ds.CouplingError, match="'b' is FRF data"):
        (A + B).part("whole").decouple(lines).to_part("a")


@pytest.mark.slow
def test_the_reference_ladders(data_dir):
    whole, b, a = tested_rigs.ladders_to_part(1, data_dir)
    whole, b = ds.Substructure.from_test("whole", whole), ds.Substructure.from_test("b", b)
    part = whole.decouple(b, internal=["21", "22"]).to_part("a")
    assert np.all(line_errors(part.model.frf(a.freq), a) < [0.4, 4])
