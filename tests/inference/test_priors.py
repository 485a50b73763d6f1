"""Priors as factors of the posterior, against conjugate and gridded answers."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import kermack as km

COUNTS = {"day": [1, 2, 3, 4], "n": [3, 5, 2, 6]}
ARRIVALS = "state X = 0\nflow arrival: -> X at rate\nobserve n ~ poisson(new(arrival))\n"


def test_map_is_the_peak_in_the_parameter_as_written_and_the_loss_leaves_the_prior_out():
    found = km.fit(km.parse(ARRIVALS + "param rate = 1 ~ gamma(3, 2)"), COUNTS, free="rate", map=True)
    assert found.estimates["rate"] == approx((3 + 16 - 1) / (2 + 4), rel=1e-6)
    assert found.loss == approx(-stats.poisson.logpmf(COUNTS["n"], 3).sum())


def test_a_prior_on_a_formula_is_a_factor():
    model = km.parse(ARRIVALS + "param rate = 1 in [0.5, 10]\nparam wait = 1 / rate ~ normal(0.5, 0.05)")
    rate = np.linspace(0.5, 10, 200_001)
    log = 16 * np.log(rate) - 4 * rate + stats.norm.logpdf(1 / rate, 0.5, 0.05)
    assert km.fit(model, COUNTS, free="rate", map=True).estimates["rate"] == approx(
        rate[log.argmax()], rel=1e-4
    )
    sampled = km.fit(model, COUNTS, free="rate", posterior=True)
    assert sampled.estimates["rate"] == approx(np.average(rate, weights=np.exp(log)), rel=0.01)


def test_a_prior_may_read_parameters():
    model = km.parse("""
        dim g = 1..3
        param mu = 0 ~ normal(0, 2)
        param theta[i in g] = 0 ~ normal(mu, 1)
        state x = 0
        observe y[i in g] ~ normal(theta[i], 1)
    """)
    y = np.array([1.0, 2.5, 6.0])
    found = km.fit(model, {"t": [1] * 3, "g": [1, 2, 3], "y": y}, free=["mu", "theta"], map=True)
    mu = (y.sum() / 2) / (3 / 2 + 1 / 4)
    assert list(found.estimates.values()) == approx([mu, *(y + mu) / 2], rel=1e-5)


@pytest.mark.parametrize(("bounds", "warned"), [("[3, 10]", True), ("[0, 10]", False)])
def test_a_prior_that_the_bounds_mostly_cut_off_is_said_to_be_so(bounds, warned):
    model = km.parse(ARRIVALS + f"param rate = 4 in {bounds} ~ normal(0, 2)")
    found = km.fit(model, COUNTS, free="rate", map=True)
    assert any("cut off 93.3%" in each for each in found.warnings) == warned
