import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from kermack.inference.likelihoods import FAMILIES, NegativeBinomial, Normal, Poisson
from kermack.inference.priors import log_density
from kermack.model.model import Prior

Y = np.array([0.0, 1, 7, 300, 41_000])
MEAN = np.array([[0.3], [2.5], [4.0], [340.0], [40_000.0]])


def test_the_poisson_loss_is_the_full_negative_log_likelihood():
    assert Poisson(Y).loss(MEAN, {})[0] == pytest.approx(
        -stats.poisson.logpmf(Y, MEAN[:, 0]).sum(), rel=1e-10
    )


def test_least_squares_is_the_normal_likelihood_at_its_best_variance():
    normal = Normal(Y)
    law = stats.norm(MEAN[:, 0], np.sqrt(np.mean((Y - MEAN[:, 0]) ** 2)))
    assert normal.neg_log_likelihood(normal.loss(MEAN, {}))[0] == pytest.approx(-law.logpdf(Y).sum())


def test_the_residuals_of_counts_are_in_standard_deviations():
    law = stats.nbinom(4, 4 / (4 + MEAN))
    assert NegativeBinomial(Y).residuals(MEAN, {"1/k": 0.25}) == pytest.approx(
        (Y[:, None] - MEAN) / law.std()
    )
    assert Poisson(Y).residuals(MEAN, {}) == pytest.approx((Y[:, None] - MEAN) / np.sqrt(MEAN))


@settings(max_examples=40)
@given(st.floats(-3, 4))
def test_the_negative_binomial_loss_is_the_full_negative_log_likelihood(log_k):
    k = 10**log_k
    expected = -stats.nbinom.logpmf(Y, k, k / (k + MEAN[:, 0])).sum()
    assert NegativeBinomial(Y).loss(MEAN, {"1/k": np.full_like(MEAN, 1 / k)})[0] == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize("alpha", [0, 1e-30, 1e-15])
def test_the_negative_binomial_becomes_poisson_without_rounding_error(alpha):
    loss = NegativeBinomial(Y).loss(MEAN, {"1/k": np.full_like(MEAN, alpha)})
    assert loss == pytest.approx(Poisson(Y).loss(MEAN, {}), abs=1e-8)


@pytest.mark.parametrize("family", FAMILIES.values())
def test_slopes_are_the_derivatives_of_the_negative_log_likelihood(family):
    likelihood = family(Y, 1e-7)
    nuisance, step = {"1/k": np.full_like(MEAN, 0.2)}, 1e-5 * MEAN * np.eye(len(Y))
    up, down = (
        likelihood.neg_log_likelihood(likelihood.loss(MEAN + sign * step, nuisance)) for sign in (1, -1)
    )
    assert likelihood.mean_slopes(MEAN, nuisance).first[:, 0] == pytest.approx(
        (up - down) / (2e-5 * MEAN[:, 0]), rel=2e-3
    )


@pytest.mark.parametrize("alpha", [0.0, 0.25])
def test_drawn_counts_have_the_stated_variance(alpha):
    counts = NegativeBinomial(Y).sample(np.full(200_000, 20.0), {"1/k": alpha}, np.random.default_rng(0))
    assert counts.mean() == pytest.approx(20, rel=0.005)
    assert counts.var() == pytest.approx(20 + alpha * 400, rel=0.02)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (Prior("normal", (2, 3)), stats.norm(2, 3)),
        (Prior("lognormal", (-1, 0.5)), stats.lognorm(0.5, scale=np.exp(-1))),
        (Prior("gamma", (3, 4)), stats.gamma(3, scale=1 / 4)),
        (Prior("exponential", (5,)), stats.expon(scale=1 / 5)),
        (Prior("beta", (2, 7)), stats.beta(2, 7)),
        (Prior("uniform", (0, 2)), stats.uniform(0, 2)),
    ],
)
def test_priors_are_scipys_up_to_a_constant(prior, law):
    x = np.array([0.05, 0.3, 0.9])
    assert np.ptp(log_density(prior, x) - law.logpdf(x)) < 1e-12
