"""Each family's density, draws and quantiles, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from kermack.distributions.registry import BY_KEY, BY_MOMENTS, FAMILIES

# From a location-like number m and a positive one s: our arguments, and SciPy's distribution.
PEERS = {
    "normal": lambda m, s: ((m, s), stats.norm(m, s)),
    "lognormal": lambda m, s: ((np.log(m), s / 4), stats.lognorm(s / 4, scale=m)),
    "gamma": lambda m, s: ((s, 1 / m), stats.gamma(s, scale=m)),
    "weibull": lambda m, s: ((s, m), stats.weibull_min(s, scale=m)),
    "exponential": lambda m, s: ((1 / m,), stats.expon(scale=m)),
    "beta": lambda m, s: ((m, s), stats.beta(m, s)),
    "uniform": lambda m, s: ((m, m + s), stats.uniform(m, s)),
    "student": lambda m, s: ((s + 2, m, s), stats.t(s + 2, m, s)),
    "laplace": lambda m, s: ((m, s), stats.laplace(m, s)),
    "poisson": lambda m, s: ((m,), stats.poisson(m)),
    "negbin": lambda m, s: ((m, s * s), stats.nbinom(s * s, s * s / (s * s + m))),
    "binomial": lambda m, s: ((int(m) + 1, s / 9), stats.binom(int(m) + 1, s / 9)),
    "betabinomial": lambda m, s: ((50, s / 9, m), stats.betabinom(50, s / 9 * m, (1 - s / 9) * m)),
}
LEVELS = np.array([0.001, 0.1, 0.5, 0.8, 0.999])
locations, spreads = st.floats(2, 500), st.floats(0.6, 8)


def test_every_family_has_a_peer():
    assert set(PEERS) == set(FAMILIES)


@pytest.mark.parametrize("name", PEERS)
@given(m=locations, s=spreads)
def test_densities_and_quantiles(name, m, s):
    family, (arguments, peer) = FAMILIES[name], PEERS[name](m, s)
    x = peer.ppf(LEVELS)
    expected = peer.logpmf(x) if family.counts else peer.logpdf(x)
    assert family.checked_log_density(x, *arguments) == approx(expected, rel=1e-8, abs=1e-8)
    if not family.counts:
        assert family.quantile(LEVELS, *arguments) == approx(x, rel=1e-7)
        assert family.cdf(x, *arguments) == approx(LEVELS, rel=1e-6)
        assert family.survival(x, *arguments) == approx(1 - LEVELS, rel=1e-6)
    if name != "student":
        assert family.moments(*arguments) == approx((peer.mean(), peer.std()), rel=1e-7)


@pytest.mark.parametrize("name", PEERS)
def test_draws(name):
    rng, (arguments, peer) = np.random.default_rng(1), PEERS[name](20.0, 2.5)
    x = FAMILIES[name].draw(rng, (20_000,), *arguments)
    uniform = peer.cdf(x) - (rng.random(len(x)) * peer.pmf(x) if FAMILIES[name].counts else 0)
    assert stats.kstest(uniform, "uniform").pvalue > 0.001


@pytest.mark.parametrize("name", BY_MOMENTS)
@given(mean=locations, spread=st.floats(0.01, 5))
def test_a_mean_and_an_sd_come_back(name, mean, spread):
    base = BY_MOMENTS[name].base
    assert base.moments(*base.from_moments(mean, mean * spread)) == approx((mean, mean * spread), rel=1e-8)


def test_rounding_puts_all_below_a_half_at_zero_and_keeps_far_tails():
    family, peer, counts = BY_KEY["rounded normal"], stats.norm(2, 3), np.arange(40.0)
    probabilities = np.exp(family.checked_log_density(counts, 2.0, 3.0))
    assert probabilities == approx(np.append(peer.cdf(0.5), -np.diff(peer.sf(counts + 0.5))), rel=1e-9, abs=0)
    assert family.checked_log_density(1000.0, 2.0, 3.0) == approx(peer.logsf(999.5), rel=1e-3)
    draws = family.draw(np.random.default_rng(1), (20_000,), 2.0, 3.0)
    assert np.bincount(draws.astype(int))[:6] / 20_000 == approx(probabilities[:6], abs=0.01)


def test_what_is_impossible_or_invalid_has_no_density():
    assert (
        FAMILIES["binomial"].checked_log_density(np.array([6.0, 1, 1]), 5, np.array([0.5, 1.1, np.nan])).max()
        == -np.inf
    )
    assert FAMILIES["gamma"].checked_log_density(-1.0, 2.0, 1.0) == -np.inf
    assert FAMILIES["negbin"].checked_log_density(3.0, 4.0, np.inf) == approx(stats.poisson(4).logpmf(3))
