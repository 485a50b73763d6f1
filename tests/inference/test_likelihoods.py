import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from kermack.distributions.registry import BY_KEY
from kermack.inference.likelihoods import NegativeBinomial, Poisson, Squares, likelihood_of
from kermack.inference.quadratic import stencil

Y = np.array([0.0, 1, 7, 300, 41_000])
MEAN = np.array([[0.3], [2.5], [4.0], [340.0], [40_000.0]])


def test_the_poisson_loss_is_the_full_negative_log_likelihood():
    assert Poisson(Y).loss([MEAN])[0] == pytest.approx(-stats.poisson.logpmf(Y, MEAN[:, 0]).sum(), rel=1e-10)


def test_least_squares_is_the_normal_likelihood_at_its_best_variance():
    normal = Squares(Y)
    law = stats.norm(MEAN[:, 0], np.sqrt(np.mean((Y - MEAN[:, 0]) ** 2)))
    assert normal.neg_log_likelihood(normal.loss([MEAN]))[0] == pytest.approx(-law.logpdf(Y).sum())


def test_the_residuals_of_counts_are_in_standard_deviations():
    law = stats.nbinom(4, 4 / (4 + MEAN))
    assert NegativeBinomial(Y).residuals([MEAN, 4.0]) == pytest.approx((Y[:, None] - MEAN) / law.std())
    assert Poisson(Y).residuals([MEAN]) == pytest.approx((Y[:, None] - MEAN) / np.sqrt(MEAN))


@settings(max_examples=40)
@given(st.floats(-3, 4))
def test_the_negative_binomial_loss_is_the_full_negative_log_likelihood(log_k):
    k = 10**log_k
    expected = -stats.nbinom.logpmf(Y, k, k / (k + MEAN[:, 0])).sum()
    assert NegativeBinomial(Y).loss([MEAN, np.full_like(MEAN, k)])[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("k", [np.inf, 1e30, 1e15])
def test_the_negative_binomial_becomes_poisson_without_rounding_error(k):
    loss = NegativeBinomial(Y).loss([MEAN, np.full_like(MEAN, k)])
    assert loss == pytest.approx(Poisson(Y).loss([MEAN]), abs=1e-8)


@pytest.mark.parametrize("family", [None, "poisson", "negbin", "normal", "laplace"])
def test_slopes_are_the_derivatives_of_the_negative_log_likelihood(family):
    likelihood, x = likelihood_of(BY_KEY.get(family), Y, 1e-7), np.array([[1.1, 5.0]])
    points = stencil(x, 1e-5 * x, np.full(2, -np.inf), np.full(2, np.inf))
    arguments = [MEAN[..., None] * points[..., 0], np.broadcast_to(points[..., 1], (len(Y), 1, 5))]
    values = likelihood.neg_log_likelihood(likelihood.loss([each[:, 0] for each in arguments]))
    expected = np.linalg.lstsq(points[0] - x, values - values[0])[0]
    assert likelihood.slopes(arguments, points).gradient[0] == pytest.approx(expected, rel=2e-3, abs=1e-4)


@pytest.mark.parametrize("k", [np.inf, 4.0])
def test_drawn_counts_have_the_stated_variance(k):
    counts = NegativeBinomial(Y).sample([np.full(200_000, 20.0), k], np.random.default_rng(0))
    assert counts.mean() == pytest.approx(20, rel=0.005)
    assert counts.var() == pytest.approx(20 + 400 / k, rel=0.02)
