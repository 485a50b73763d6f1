"""Random starting values and events, against SciPy's distributions."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import kermack as km
from kermack.distributions.registry import BY_MOMENTS, FAMILIES

LAWS = {
    "normal(2, 3)": stats.norm(2, 3),
    "lognormal(0.5, 0.8)": stats.lognorm(0.8, scale=np.exp(0.5)),
    "lognormal(mean = 2, sd = 2)": stats.lognorm(np.log(2) ** 0.5, scale=2**0.5),
    "gamma(0.05, 2)": stats.gamma(0.05, scale=0.5),
    "gamma(mean = 6, sd = 2)": stats.gamma(9, scale=2 / 3),
    "weibull(1.7, 3)": stats.weibull_min(1.7, scale=3),
    "weibull(mean = 2, sd = sqrt(20))": stats.weibull_min(0.5),
    "exponential(4)": stats.expon(scale=0.25),
    "beta(0.6, 3)": stats.beta(0.6, 3),
    "uniform(-1, 4)": stats.uniform(-1, 5),
    "student(3, 1, 2)": stats.t(3, 1, 2),
    "laplace(1, 2)": stats.laplace(1, 2),
    "poisson(30)": stats.poisson(30),
    "negbin(6, 2)": stats.nbinom(2, 0.25),
    "binomial(12, 0.7)": stats.binom(12, 0.7),
    "betabinomial(40, 0.25, 8)": stats.betabinom(40, 2, 6),
}
WALK = km.parse("param sd = 2\nstate x = 0\nstate area = 0\narea' = x\nevery 1: x ~ normal(x, sd)")


def test_each_family_has_scipys_distribution():
    assert {text.partition("(")[0] for text in LAWS} == set(FAMILIES)
    assert {text.partition("(")[0] for text in LAWS if "mean" in text} == set(BY_MOMENTS)
    lines = [f"state x{number} ~ {text}" for number, text in enumerate([*LAWS, "rounded(normal(1, 2))"])]
    *drawn, rounded = km.run(km.parse("\n".join(lines)), at=[1], replicates=40_000, seed=1).values.values()
    for (text, law), values in zip(LAWS.items(), drawn, strict=True):
        points = law.ppf(np.linspace(0.002, 0.998, 41))
        assert (values <= points).mean(axis=0) == approx(law.cdf(points), abs=0.01), text
    assert (rounded <= [0, 1, 4]).mean(axis=0) == approx(stats.norm(1, 2).cdf([0.5, 1.5, 4.5]), abs=0.01)


@pytest.mark.parametrize("solver", [{}, {"method": "rk4", "step": 0.5}])
def test_a_random_walk_and_its_integral_have_their_variances(solver):
    many = km.run(WALK, at=[5], replicates=20_000, seed=1, **solver)
    assert many["x"].var() == approx(5 * 4, rel=0.04)
    assert many["area"].var() == approx(4 * (16 + 9 + 4 + 1), rel=0.04)


def test_a_run_depends_on_its_seed_and_number_alone():
    many = km.run(WALK, at=[2, 5], replicates=300, seed=7, threads=2)
    assert np.array_equal(many["x"][:3], km.run(WALK, at=[2, 5], replicates=3, seed=7, threads=1)["x"])
    assert km.run(WALK, until=5, seed=7)(5)["x"] == many["x"][0, 1]


def test_draws_are_apart_by_element_and_by_name_and_starting_values_follow_one_another():
    model = km.parse("""
        dim g = a, b
        param p = 0
        state S[i in g] = 100 - I[i]
        state I[i in g] ~ binomial(n, 0.5)
        state n ~ poisson(20)
        state x = 0
        state y = 0
        flow [i in g]: S[i] -> I[i] at 0 * S[i]
        when t = 1: x ~ normal(0, 1), y ~ normal(0, 1), p ~ uniform(0, 2)
        param twice = 2 * p
    """)
    show = ["I", "sum(S + I)", "x", "y", "twice"]
    found = km.run(model, at=[1], show=show, method="gillespie", replicates=20_000, seed=1).values
    assert (found["sum(S + I)"] == 200).all()
    assert np.cov(found["I[a]"].T, found["I[b]"].T).ravel() == approx([10, 5, 5, 10], rel=0.06)
    assert np.cov(found["x"].T, found["y"].T).ravel() == approx([1, 0, 0, 1], abs=0.04)
    assert found["twice"].mean() == approx(2, rel=0.02)


def test_a_spread_of_zero_switches_the_noise_off_and_a_negative_one_is_named():
    assert km.run(WALK, at=[5], params={"sd": 0})["x"] == [0]
    with pytest.raises(km.InputError, match=r"t = 1 .*every 1: x ~ normal"):
        km.run(WALK, at=[5], params={"sd": -1})


def test_a_drifting_model_has_an_r0_and_what_needs_one_curve_refuses():
    model = km.parse(km.load("sir").text + "every 7: beta ~ lognormal(log(beta), 0.1)")
    found = km.analyze(model, algebra_seconds=0)
    assert (found.R0, "random" in found.undefined["peak"]) == (approx(3), True)
    with pytest.raises(km.InputError, match="draws values at random"):
        km.phase(model, "S", "I")
    with pytest.raises(km.InputError, match="draws values at random"):
        km.converge(model)
    with pytest.warns(km.KermackWarning, match="still rising"):
        km.sweep(model, {"gamma": [0.1]}, replicates=3, summary="peak", show="I", until=10, seed=1)
