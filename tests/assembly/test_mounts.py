"""Mounts from tables of stiffness, against closed forms and directly assembled systems."""

import pickle
import re

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import statespace_ds as ds
from benchmarks.mounts import errors, hydraulic, noisy, power_law, zener

from ..export.cases import needs_compiler
from ..parts import test_from_test as tested
from ..strategies import Structure, assemble, chain, worst_error

from_stiffness = ds.StateSpaceModel.from_stiffness
FREQ = np.geomspace(1, 1000, 40)
RNG = np.random.default_rng(5)
FEET = ["1X+", "1Z+", "2X+", "2Z+"]
A, B = chain(RNG, FEET, 5, 300), chain(RNG, FEET, 2, 300, grounded=False)
RUBBER = from_stiffness(FREQ, zener(FREQ))


def direct(stiffnesses, freq):
    """A and B, with a complex stiffness between each pair of their DOFs."""
    named = (x._replace(dofs=[f"{n}:{dof}" for dof in FEET]) for n, x in (("a", A), ("b", B)))
    M, C, K, dofs = assemble(*named)
    s = 2j * np.pi * freq[:, None, None]
    mounts = np.array([np.kron([[1, -1], [-1, 1]], np.diag(row)) for row in stiffnesses])
    data = np.linalg.inv(M * s**2 + C * s + K + mounts)
    return ds.FRF(freq, data, quantity="displacement", outputs=dofs, inputs=dofs)


@pytest.mark.parametrize("truth", [zener, power_law, lambda f: zener(f, 0.6, 300, 10)])
def test_a_noisy_table_comes_back(truth):
    model = from_stiffness(FREQ, noisy(truth(FREQ), seed=100))
    stiffness, loss = errors(model, truth)
    assert stiffness < 0.015 and loss < 0.1
    assert model.is_passive and model.band == (1, 1000) and not model.poles.imag.any()


def test_five_rows_hold_between_them():
    freq = np.geomspace(1000, 1, 5)
    assert max(errors(from_stiffness(freq, zener(freq)), zener)) < 0.005


@pytest.mark.parametrize(
    ("truth", "n_states"),
    [
        (lambda f: 2e5 + 0 * f, 0),
        (lambda f: 2e5 + 500j * f, 1),
        (lambda f: zener(f, order=1), 1),
    ],
    ids=["spring", "Kelvin-Voigt", "Zener"],
)
def test_simple_elements_stay_simple(truth, n_states):
    model, wider = from_stiffness(FREQ[::3], truth(FREQ[::3])), np.array([0, 77, 1e4])
    assert model.n_states == n_states
    assert_allclose(1 / model.frf(wider).data[:, 0, 0], truth(wider), rtol=1e-5)
    assembly = A.part("a").couple(B.part("b"), joint=model)
    assert (
        worst_error(assembly.to_ss().frf(FREQ), direct(np.outer(truth(FREQ), [1] * 4), FREQ)) < 1e-5
    )


def test_a_hydraulic_mount_keeps_its_resonance():
    model = from_stiffness(FREQ, hydraulic(FREQ))
    assert errors(model, hydraulic)[0] < 0.002 and model.is_passive


def test_the_loss_as_a_factor_or_an_angle_and_a_static_row():
    freq, table = np.append(0, FREQ), np.append(1.5e5, zener(FREQ))
    for model in (
        from_stiffness(freq, table.real, loss_factor=table.imag / table.real),
        from_stiffness(freq, abs(table), loss_angle=np.angle(table, deg=True)),
    ):
        assert_allclose(1 / model.frf(freq).data[:, 0, 0], table, rtol=1e-3)


@pytest.mark.parametrize(
    ("dofs", "columns", "factors"),
    [
        (None, [1], [1, 1, 1, 1]),
        (None, [1, 2, 3, 4], [1, 2, 3, 4]),
        (["Z", "X"], [3, 1], [1, 3, 1, 3]),
        (["2Z-", "1X", "2X", "1Z"], [4, 1, 3, 2], [1, 2, 3, 4]),
    ],
)
def test_columns_serve_the_dofs_of_a_joint(dofs, columns, factors):
    model = from_stiffness(FREQ, np.outer(zener(FREQ), columns), dofs=dofs)
    assembly = pickle.loads(pickle.dumps(A.part("a").couple(B.part("b"), joint=model)))
    freq = np.geomspace(1, 1000, 200)
    expected, coupled = direct(np.outer(zener(freq), factors), freq), assembly.to_ss()
    assert worst_error(coupled.frf(freq), expected) < 0.002
    assert worst_error(assembly.frf(freq), expected) < 0.002
    assert coupled.is_stable and len(assembly.modes().frequencies) == 8


def test_directions_that_the_joint_lacks_are_refused():
    model = from_stiffness(FREQ, np.outer(1 + 0 * FREQ, [1e5, 2e5]), dofs=["Y", "Z"])
    with pytest.raises(ds.CouplingError, match=r"'Y', 'Z'.*'1X\+', '1Z\+'"):
        A.part("a").couple(B.part("b"), joint=model)


def on_rubber(**options):
    mass = ds.StateSpaceModel.point_mass(5, ["1X+", "1Z+"])
    return ds.Substructure("motor", mass).ground("1", joint=RUBBER, **options)


def periodic(extra=0.0):
    """Two tones on the mass on its rubber, and the steady response from the table's own formula."""
    t, hertz = np.arange(4000) * 2.5e-4, np.array([12.0, 40.0])
    waves = np.exp(2j * np.pi * np.outer(t, hertz))
    return waves.imag.sum(1), (
        waves @ (1 / (zener(hertz) + extra - 5 * (2 * np.pi * hertz) ** 2))
    ).imag


@pytest.mark.parametrize("extra", [0, 1e5])
def test_in_time_and_beside_a_law(extra):
    u, expected = periodic(extra)
    mounted = on_rubber(law=(lambda t, gap, rate: extra * gap) if extra else None)
    y = mounted.simulate(u, 2.5e-4, inputs="1Z+").y
    assert_allclose(y[-1000:, 1], expected[-1000:], atol=2e-3 * abs(expected).max())
    assert abs(y[:, 0]).max() < 1e-9 * abs(expected).max()


@pytest.mark.slow
@needs_compiler
def test_in_an_fmu(tmp_path):
    fmpy = pytest.importorskip("fmpy")
    from ..export.test_fmu import extracted

    ds.write_fmu(tmp_path / "mount.fmu", on_rubber().to_ss().select("1Z+", "1Z+"), 1e-3)
    force = np.array([(0.0, 1.0), (1.0, 1.0)], dtype=[("time", float), ("in_1Z+", float)])
    folder = str(extracted(tmp_path / "mount.fmu"))
    run = fmpy.simulate_fmu(folder, stop_time=0.1, output_interval=1e-3, input=force)
    # The step response of a causal system, from the real part of its FRF.
    f = np.geomspace(1e-4, 3e3, 20000)
    real = (1 / (zener(f) - 5 * (2 * np.pi * f) ** 2)).real
    expected = (
        2
        / np.pi
        * scipy.integrate.trapezoid(real * np.sin(2 * np.pi * np.outer(run["time"], f)), np.log(f))
    )
    assert_allclose(run["out_1Z+"], expected, atol=5e-3 * expected.max())


@pytest.mark.slow
def test_a_tested_part_on_mounts_lies_within_its_uncertainty():
    M, K = tested.chain(3)
    part = tested.from_test("a", tested.noisy(tested.solved(M, 2e-5 * K, K, [0, 2]), seed=1))
    assembly, s = part.ground(["1Z+", "3Z+"], joint=RUBBER), 2j * np.pi * tested.FREQ[:, None, None]
    mounts = zener(tested.FREQ)[:, None, None] * np.diag([1, 0, 1])
    true = np.linalg.inv(M * s**2 + K * (1 + 2e-5 * s) + mounts)[:, ::2, ::2]
    frf = assembly.frf(tested.FREQ, uncertainty=True)
    assert np.mean(abs(frf.data - true) < 3 * np.sqrt(frf.variance)) > 0.9
    assert np.median(np.sqrt(frf.variance) / abs(true)) < 0.02
    assert assembly.to_ss().is_stable and assembly.modes().frequency_deviations.all()


def test_a_mistyped_row_is_named_and_not_followed():
    table = zener(FREQ) * np.where(np.arange(40) == 13, 1.3, 1)
    with pytest.warns(ds.ModelWarning, match="at 10 Hz, its worst line"):
        model = from_stiffness(FREQ, table)
    assert errors(model, zener)[0] < 0.03


@pytest.mark.parametrize("loss", [0.02, 0.1])
def test_a_level_stiffness_with_a_loss_is_not_causal(loss):
    with pytest.warns(ds.ModelWarning, match=f"causal, passive.*the table's {loss}") as caught:
        model = from_stiffness(FREQ, 2e5, loss_factor=loss)
    worst = abs(1 / model.frf(FREQ).data / (2e5 + 2e5j * loss) - 1).max()
    assert float(re.search(r"off by (\S+) %", str(caught[0].message))[1]) == pytest.approx(
        100 * worst, 0.01
    )
    assert model.is_passive and worst < 1.2 * loss and not model.poles.imag.any()


@pytest.mark.parametrize(
    ("freq", "table", "options", "message"),
    [
        ([1, 2], [1 + 0.1j, 1 - 0.1j], {}, "loss is negative in 1 of 2 rows, first at 2 Hz"),
        ([1, 2], [1, 1], {"loss_factor": -0.1}, "loss is negative"),
        ([1, 2], [1, np.nan], {}, "NaN"),
        ([2, 1, 2], [1, 1, 1], {}, "repeated rows at 2 Hz"),
        ([-1, 2], [1, 1], {}, "goes down to -1"),
        ([1, 2], [-1, -1], {}, "stiffness is -1 at 1 Hz"),
        ([1, 2], [1, 0], {}, "stiffness is 0 at 2 Hz"),
        ([1, 2, 3], [[1, 1, 1]], {}, "freq has 3 rows"),
        (5, 1, {}, "stiffness= and damping="),
        ([1, 2], [1j, 1j], {"loss_angle": 5}, "given twice"),
        ([1, 2], [1, 1], {"loss_factor": np.ones((2, 3))}, "3 columns"),
    ],
)
def test_bad_tables(freq, table, options, message):
    with pytest.raises(ds.InputError, match=message):
        from_stiffness(freq, table, **options)


@pytest.mark.parametrize("power", [1, -1], ids=["stiffness", "compliance"])
def test_from_test_points_to_from_stiffness(power):
    table = ds.FRF(FREQ, zener(FREQ) ** power, quantity="displacement", outputs="1Z", inputs="1Z")
    with pytest.raises(ds.ModelWarning, match="from_stiffness"):  # as every warning is here
        ds.Substructure.from_test("mount", table)
    with pytest.raises(ds.InputError, match="from_stiffness"):
        ds.Substructure.from_test("mount", table.crop(1, 5))


@pytest.mark.parametrize(("stiffness", "sign"), [(1e5, 1), (0, -1)])
def test_a_structure_is_not_taken_for_a_mount(stiffness, sign):
    frf = Structure(np.eye(1), np.eye(1), stiffness * np.eye(1), ["1Z+"]).frf(np.arange(10.0, 20))
    with pytest.raises(ds.InputError, match="Widen the band"):
        ds.Substructure.from_test("a", ds.FRF(frf.freq, sign * frf.data, quantity="displacement"))
