import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kermack as km
from kermack.inference.mcmc import posterior

ARRIVALS = "param rate = 1 {}\nstate X = 0\nflow arrival: -> X at rate"
COUNTS = pd.DataFrame({"day": range(1, 5), "n": [3, 0, 2, 1]})

STIFF = {"method": "rosenbrock"}  # which has no gradients


def arrivals(prior, **options):
    model = km.parse(ARRIVALS.format(prior))
    return km.fit(model, COUNTS, observe="n = new(arrival)", free="rate", loss="poisson", **options)


def test_the_boarding_schools_published_posterior(posterior_fit):
    for name, published in {"beta": (1.73, 1.64, 1.85), "gamma": (0.54, 0.46, 0.64)}.items():
        assert (posterior_fit.estimates[name], *posterior_fit.intervals[name]) == pytest.approx(
            published, abs=0.02
        )
        assert posterior_fit.diagnostics[name]["r_hat"] < 1.01
        assert posterior_fit.diagnostics[name]["ess"] > 1000
    assert posterior_fit.warnings == []


def test_a_conjugate_posterior_is_cut_to_the_bounds():
    fit = arrivals("in [1, 9] ~ gamma(2, 3)", posterior=True)
    law = stats.truncate(stats.make_distribution(stats.gamma)(a=8) / 7, 1, 9)
    assert fit.estimates["rate"] == pytest.approx(law.mean(), rel=0.01)
    assert fit.intervals["rate"] == pytest.approx(law.icdf(np.array([0.025, 0.975])), rel=0.025)


def test_a_method_without_gradients_gets_the_ensemble_and_says_why():
    fit = arrivals("~ gamma(2, 3)", posterior=True, **STIFF)
    assert fit.sampler["name"] == "an ensemble of walkers, since rosenbrock has no reverse sweep"
    assert fit.estimates["rate"] == pytest.approx(8 / 7, rel=0.01)
    assert fit.diagnostics["rate"]["r_hat"] < 1.01


def test_without_a_posterior_draws_follow_the_likelihood():
    draws = arrivals("in [0, 50] ~ gamma(200, 1)")._record.draws()["rate"]
    assert stats.kstest(draws, stats.gamma(7, scale=1 / 4).cdf).statistic < 0.06


def test_a_short_walk_is_repeatable_by_seed_and_is_called_unconverged(monkeypatch):
    for name, value in {"WALKERS": 12, "WARM_UP": 4, "FIRST_STEPS": 10, "MAX_STEPS": 10}.items():
        monkeypatch.setattr(posterior, name, value)
    one, same, other = (
        arrivals("~ exponential(1)", posterior=True, seed=seed, **STIFF) for seed in (5, 5, 6)
    )
    assert one.estimates == same.estimates != other.estimates
    assert any("has not converged" in warning for warning in one.warnings)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_posterior_exports_to_arviz(posterior_fit, poisson_fit):
    pytest.importorskip("arviz")
    exported = posterior_fit.to_arviz().posterior
    assert exported["beta"].dims == ("chain", "draw")
    assert float(exported["R0"].mean()) == pytest.approx(posterior_fit.derived["R0"]["value"])
    with pytest.raises(km.InputError, match="posterior=True"):
        poisson_fit.to_arviz()
