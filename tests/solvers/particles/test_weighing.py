import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.special import logsumexp

from kermack.distributions.registry import BY_KEY
from kermack.solvers.particles.resampling import weighed
from kermack.solvers.particles.weights import add_log_densities

ARGUMENTS = [-2.0, -1e-9, 0.0, 0.3, 1.0, 2.0, 7.5, 400.0, np.inf, np.nan]


@pytest.mark.parametrize("family", BY_KEY.values(), ids=BY_KEY)
def test_native_densities_are_the_familys_own_even_where_the_arguments_are_not_valid(family):
    grids = np.meshgrid(*[ARGUMENTS] * len(family.parameters))
    arguments = [grid.reshape(2, -1) for grid in grids]
    for value in (0.0, 1.0, 6.0) if family.counts else (-1.0, 0.4, 6.0):
        logs = np.ones(arguments[0].shape)
        add_log_densities(logs, family, value, arguments)
        assert logs - 1 == approx(
            family.checked_log_density(np.float64(value), *arguments), rel=1e-9, abs=1e-9
        )


def test_an_argument_that_a_points_particles_share_is_read_for_that_point():
    means, k, logs = np.arange(1.0, 15).reshape(2, 7), np.repeat([[2.0], [50.0]], 7, axis=1), np.zeros((2, 7))
    add_log_densities(logs, BY_KEY["negbin"], 4.0, [means, k])
    assert logs == approx(BY_KEY["negbin"].log_density(np.float64(4), means, k), rel=1e-10)


@settings(max_examples=60)
@given(st.integers(1, 70), st.floats(0, 30), st.integers(0, 999))
def test_each_particle_gets_its_expected_children_rounded(particles, spread, seed):
    rng = np.random.default_rng(seed)
    logs = np.where(rng.random((3, particles)) < 0.3, -np.inf, spread * rng.normal(size=(3, particles)) - 900)
    logs[:2, rng.integers(particles)], logs[2] = -900, -np.inf
    found = weighed(logs, rng.random(3))
    children = np.bincount(found.parents, minlength=logs.size).reshape(logs.shape)
    shares = np.exp(logs[:2] - logsumexp(logs[:2], axis=1, keepdims=True))
    assert (np.diff(found.parents) >= 0).all() and (children.sum(axis=1) == particles).all()
    assert (abs(children[:2] - particles * shares) < 1).all() and not children[:2][shares == 0].any()
    assert found.log_mean == approx([*logsumexp(logs[:2], axis=1) - np.log(particles), -np.inf])
    assert found.effective[:2] == approx(1 / (shares**2).sum(axis=1))
    assert found.noise[:2] == approx(((children[:2] / particles - shares) ** 2).sum(axis=1), abs=1e-12)
    assert (children[2] == 1).all()
