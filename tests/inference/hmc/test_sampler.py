import numpy as np
import pytest
from pytest import approx

import kermack as km
from kermack.inference import samplers
from kermack.inference.hmc import sampler

SCHOOLS = """
    dim school = 1..8
    param mu = 0 ~ normal(0, 5)
    param tau = 1 in [0, 1000] ~ normal(0, 5)
    param theta[s in school] = 0 ~ normal(mu, tau)
    param sd[school] = [15, 10, 16, 11, 9, 11, 10, 18]
    state x = 0
    observe y[s in school] ~ normal(theta[s], sd[s])
"""
EFFECTS = {"t": [1] * 8, "school": range(1, 9), "y": [28, 8, -3, 7, -1, 1, 18, 12]}
SQUARE = "param x = {} ~ normal({}, 2)\nstate s = 0\nobserve y ~ normal(x^2, 0.3)"


def sampled(text, data, free, **options):
    return km.fit(km.parse(text), data, free=free, posterior=True, **options)


def about_the_sampler(fit):
    return [each for each in fit.warnings if any(word in each for word in ("converged", "diverged", "modes"))]


@pytest.fixture(scope="module")
def schools():
    return sampled(SCHOOLS, EFFECTS, ["mu", "tau", "theta"], draws=6000)


def test_the_funnel_is_sampled_to_its_neck(schools):
    """By quadrature. The tolerances are four Monte Carlo errors."""
    found = [schools.estimates[name] for name in ("mu", "tau", 'theta["1"]')]
    assert found == approx([4.441, 3.290, 5.939], abs=0.25)
    assert schools.intervals["tau"] == (approx(0.129, abs=0.04), approx(9.27, abs=0.45))
    assert all(each["r_hat"] < 1.01 and each["ess"] > 6000 for each in schools.diagnostics.values())
    assert about_the_sampler(schools) == []
    assert "by Hamiltonian Monte Carlo" in str(schools)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_can_cross_validate_the_export(schools):
    """ArviZ's own eight schools, with much the same priors, give -30.7."""
    arviz = pytest.importorskip("arviz")
    exported = schools.to_arviz()
    loo = arviz.loo(exported)
    assert (loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd) == approx(-30.7, abs=0.3)
    spread = np.hypot(15, float(exported.posterior['theta["1"]'].std()))
    assert float(exported.posterior_predictive['y["1"]'].std()) == approx(spread, rel=0.03)


def test_strong_data_in_a_hierarchy_of_more_than_a_hundred_give_the_conjugate_answer():
    text = (
        "dim g = 1..120\nparam mu = 0 ~ normal(0, 2)\nparam theta[i in g] = 0 ~ normal(mu, 1)\nstate x = 0\n"
    )
    y = np.random.default_rng(0).normal(9, 1, 120)
    data = {"t": [1] * 120, "g": range(1, 121), "y": y}
    fit = sampled(text + "observe y[i in g] ~ normal(theta[i], 0.01)", data, ["mu", "theta"])
    assert fit.estimates["mu"] == approx(y.sum() / (120 + 0.25), abs=0.012)
    assert np.diff(list(fit.intervals.values())[1:]).mean() == approx(2 * 1.96 * 0.01, rel=0.02)
    assert about_the_sampler(fit) == []
    with pytest.raises(km.InputError, match=r"need the model's gradient.*rounded"):
        sampled(text + "observe y[i in g] ~ rounded(normal(theta[i], 1))", data, ["mu", "theta"])


def test_the_mode_that_the_written_value_leads_to_is_sampled_unless_it_is_negligible():
    data = {"t": [1], "y": [9.0]}
    fit = sampled(SQUARE.format(-1, 0.5), data, "x")
    assert fit.estimates["x"] == approx(-3, abs=0.02)
    (warning,) = about_the_sampler(fit)
    assert "near x = 3," in warning and "68%" in warning  # the priors' odds are exp(0.75)
    fit = sampled(SQUARE.format(-1, 6), data, "x")
    assert fit.estimates["x"] == approx(3, abs=0.02)
    assert about_the_sampler(fit) == []


def test_divergences_that_shorter_steps_do_not_cure_are_counted_and_placed(monkeypatch):
    monkeypatch.setattr(sampler, "MAX_TRANSITIONS", 100)
    monkeypatch.setattr(samplers, "MAX_FREE", 0)  # so that the ensemble cannot take over
    text = "param x = 0 ~ normal(0, 1)\nstate s = 0\nobserve y ~ normal(x + if(x > 0.5, 500, 0), 3)"
    one, same = (sampled(text, {"t": [1], "y": [0.0]}, "x", seed=3) for _ in range(2))
    assert one.estimates == same.estimates
    assert any(f"{one.sampler['divergences']:,} of" in each and "diverged" in each for each in one.warnings)


def test_a_likelihood_in_steps_is_sampled_rightly():
    """A change point between the rows: each gap has its own mass."""
    text = "param day = 4.5 in [0, 10]\nstate s = 0\nobserve y ~ normal(if(t < day, 0, 1), 0.5)"
    t, y = np.arange(1, 10), np.array([0.2, -0.3, 0.1, 0.7, 0.4, 0.9, 0.2, 1.3, 0.8])
    fit = sampled(text, {"t": t, "y": y}, "day")
    days = np.arange(10) + 0.5
    weights = np.exp(-2 * ((y - (t > days[:, None])) ** 2).sum(axis=1))
    assert fit.estimates["day"] == approx(np.average(days, weights=weights), abs=0.15)
    assert fit.diagnostics["day"]["r_hat"] < 1.01
