"""The fit's analytic derivatives, against finite differences."""

import attrs
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from statespace_ds.numerics.estimation.model.channels import Channels, plain_channels
from statespace_ds.numerics.estimation.model.derivatives import Sample, curvature, gradient
from statespace_ds.numerics.estimation.model.estimate import Estimate, Load
from statespace_ds.numerics.estimation.model.structure import Structure
from statespace_ds.numerics.estimation.noise import Noise
from statespace_ds.numerics.estimation.objective import Problem
from statespace_ds.numerics.estimation.rigid_modes import EqualMasses, KnownBody
from statespace_ds.numerics.identification.measurement import Measurement
from statespace_ds.numerics.models.response import response


def complex_noise(rng, shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def point_channels(rng):
    """Three sensors and four impacts of one point, and a sensor and an impact elsewhere."""
    directions = rng.standard_normal((9, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    offsets, embedding = rng.standard_normal((9, 3)), np.tile(np.eye(6, 8), (9, 1, 1))
    tolerances, points = rng.random((9, 5)) * (rng.random((9, 5)) > 0.3), np.zeros(9, dtype=int)
    for channel, coordinate in ((3, 6), (8, 7)):
        embedding[channel], points[channel] = np.outer(np.eye(6)[0], np.eye(8)[coordinate]), -1
    rotational = np.arange(9) == 1
    return Channels(
        4, offsets, directions, rotational, embedding, tolerances, points, 0 * embedding[:, 0]
    )


def random_estimate(seed, n_dampers, bending=False):
    rng = np.random.default_rng(seed)
    channels = point_channels(rng).with_bending() if bending else point_channels(rng)
    shapes = rng.standard_normal((4, channels.n_coordinates))
    modes = Structure.of(shapes, np.array([0.05, 0.4, 0.7, 2]), np.full(4, 0.1), 0.2)
    modes = attrs.evolve(
        modes, dampers=0.2 * rng.standard_normal((4, n_dampers)) * ~np.c_[modes.slow]
    )
    errors = 0.05 * rng.standard_normal((9, 5)) * (channels.tolerances > 0)
    return Estimate(0.01 + 1j * np.linspace(0.2, 1, 30), modes, channels, errors, 0.3, True), rng


def differences(function, estimate):
    """By each parameter, but for the dampers' hold on a slow mode, which stays zero."""
    x = estimate.parameters()
    ahead, behind = (
        np.array([function(estimate.with_parameters(x + step)) for step in h * np.eye(len(x))])
        for h in (1e-7, -1e-7)
    )
    slopes = (ahead - behind) / 2e-7
    slopes[estimate.places.dampers[estimate.structure.slow]] = 0
    return slopes


def assert_close(found, expected):
    assert_allclose(found, expected, rtol=1e-6, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("loaded", [False, True])
@pytest.mark.parametrize("n_dampers", [0, 2])
def test_the_gradient_and_the_curvature(n_dampers, loaded):
    estimate, rng = random_estimate(0, n_dampers)
    if loaded:
        at_ports, *rest = (complex_noise(rng, x) for x in ((30, 3, 3), (9, 3, 30), (4, 5, 30)))
        load = Load(rng.standard_normal((3, 8)), at_ports + at_ports.mT, *rest)
        estimate = attrs.evolve(estimate, load=load, lag=0.0, may_lag=False)
    J = differences(lambda x: x.response().ravel(), estimate)
    weights, values = rng.random((4, 5, 30)), complex_noise(rng, (4, 5, 30))
    used = np.delete(np.arange(len(J)), [] if estimate.may_lag else estimate.places.lag)
    assert_close(gradient(estimate, values)[used], (J[used].conj() @ values.ravel()).real)
    found = curvature(estimate, weights, Sample.of(estimate, weights))[np.ix_(used, used)]
    assert_close(found, (J[used].conj() * weights.ravel() @ J[used].T).real)


@pytest.mark.parametrize("prior", ["none", "bending", "body", "masses"])
def test_the_slope_of_the_whole_objective(prior):
    estimate, rng = random_estimate(1, 1, prior == "bending")
    data = estimate.response() + complex_noise(rng, (4, 5, 30))
    noise = Noise(Measurement(estimate.s.imag, data), np.ones(data.shape), rng.random(data.shape))
    problem = Problem(attrs.evolve(noise, outlier=2.0, repeats=3.0), rng.uniform(0.5, 1, 8), 0.3)
    modes, known = np.arange(3), rng.standard_normal((3, 8))
    knowledge = {
        "body": KnownBody.of(problem.at(estimate), modes, np.eye(8), known, weighed=True),
        "masses": EqualMasses(modes, np.eye(8), known[:, :3] @ estimate.structure.shapes[:3, :8]),
    }.get(prior)
    point = attrs.evolve(problem, knowledge=knowledge).at(estimate)
    expected = differences(lambda x: attrs.evolve(point, estimate=x).objective / 2, estimate)
    # A rigid mode's stiffness is too small to change its mass, so those priors leave that out.
    used = slice(estimate.places.stiffness[0] if knowledge else None)
    assert_close(point.gradient()[used], expected[used])


def test_a_sample_of_the_values_gives_the_curvature():
    rng, s = np.random.default_rng(2), 1j * np.linspace(0.05, 1, 900)
    rates = np.r_[0.002, np.linspace(0.1, 0.9, 8), 0.501, 1.5, 3]
    modes = Structure.of(rng.standard_normal((12, 10)), rates, np.full(12, 0.005), 0.05)
    estimate = Estimate(
        s, modes, plain_channels(np.tile(np.eye(10), (2, 1)), 10), np.zeros((20, 5))
    )
    sizes = np.abs(estimate.response()) ** 2
    weights = 1 / (sizes + np.median(sizes) / 100)
    sample, whole = Sample.of(estimate, weights), Sample(np.tile(np.arange(900), (10, 10, 1)), 1)
    found, exact = (curvature(estimate, weights, each) for each in (sample, whole))
    assert sample.lines.size < weights.size / 4
    assert_allclose(scipy.linalg.eigvalsh(found, exact), 1, atol=0.5)


def test_the_system_has_the_fitted_response():
    estimate, _ = random_estimate(3, 2)
    own = response(estimate.structure.vibrations(250.0).system(), 250 * estimate.s)
    sensors, impacts = estimate.channels.split(estimate.rows)
    expected = sensors @ own @ impacts.T * np.exp(-0.3 * estimate.s)[:, None, None]
    assert_allclose(estimate.response().transpose(2, 0, 1), expected, rtol=1e-9)
