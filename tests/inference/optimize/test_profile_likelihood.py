import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import kermack as km

LIMIT = stats.chi2.ppf(0.95, 1)
LINE = km.parse("param a = 1\nparam b = 1\nlet at_five = a + 5 * b\nstate y = a\ny' = b")


def test_the_boarding_schools_poisson_intervals(poisson_fit):
    assert poisson_fit.intervals["beta"] == pytest.approx((1.65975, 1.71965), abs=5e-6)
    assert poisson_fit.intervals["gamma"] == pytest.approx((0.45511, 0.49807), abs=5e-6)


def test_an_interval_carries_over_to_a_function_of_one_parameter(poisson_fit):
    low, high = poisson_fit.intervals["gamma"]
    assert poisson_fit.derived["days"]["interval"] == pytest.approx((1 / high, 1 / low), rel=1e-5)


def test_at_the_ends_of_r0s_interval_the_profile_has_risen_by_the_limit(poisson_fit, school, sir):
    counts = school["data"]["in_bed"]
    for end in poisson_fit.derived["R0"]["interval"]:

        def loss(gamma, end=end):
            return -stats.poisson.logpmf(counts, sir(end * gamma, gamma, range(1, 15), 763)[1]).sum()

        least = optimize.minimize_scalar(loss, bounds=(0.4, 0.55)).fun
        assert 2 * (least - poisson_fit.loss) == pytest.approx(LIMIT, abs=2e-3)


@settings(max_examples=5)
@given(st.integers(0, 1000), st.integers(6, 40))
def test_for_a_straight_line_the_intervals_are_those_of_regression(seed, rows):
    rng = np.random.default_rng(seed)
    t = np.arange(1.0, rows + 1)
    y = rng.normal(0, 5) + rng.normal() * t + rng.normal(size=rows)
    fit = km.fit(LINE, pd.DataFrame({"time": t, "y": y}), observe="y", free=["a", "b"])
    design = np.column_stack([np.ones(rows), t])
    best, (squares,), *_ = np.linalg.lstsq(design, y)
    found = {**fit.intervals, "at_five": fit.derived["at_five"]["interval"]}
    for name, weights in {"a": (1, 0), "b": (0, 1), "at_five": (1, 5)}.items():
        half = np.sqrt(
            squares * np.expm1(LIMIT / rows) * (weights @ np.linalg.inv(design.T @ design) @ weights)
        )
        assert found[name] == pytest.approx((best @ weights - half, best @ weights + half), abs=2e-4 * half)


@pytest.mark.parametrize("loss", ["squares", "poisson"])
def test_early_growth_determines_only_a_difference(sir, loss):
    ill = np.random.default_rng(3).poisson(sir(0.3, 0.1, range(21), 1e7, 10)[1])
    data = pd.DataFrame({"day": range(21), "I": ill})
    fit = km.fit("sir", data, observe="I", free=["beta", "gamma"], params={"N": 1e7, "I": 10}, loss=loss)
    assert fit.estimates["beta"] - fit.estimates["gamma"] == pytest.approx(0.2, abs=0.005)
    assert any("only the combination beta - gamma" in warning for warning in fit.warnings)
    assert fit.intervals["gamma"] == (0.01, 1)


def test_a_product_that_is_all_the_data_see_is_named(school):
    text = school["model"].text.replace("beta * S", "beta * contacts * S") + "param contacts = 2 in [0.5, 20]"
    fit = km.fit(
        km.parse(text),
        school["data"],
        observe=school["observe"],
        free=["beta", "contacts", "gamma"],
        loss="poisson",
    )
    assert any("only the combination beta * contacts (about 1.689)" in warning for warning in fit.warnings)
    assert fit.intervals["contacts"] == (0.5, 20)
    assert fit.intervals["gamma"] == pytest.approx((0.45511, 0.49807), abs=2e-5)


def test_an_interval_that_runs_into_a_bound_says_so(fit_school):
    fit = fit_school(free=["beta=1.68..3", "gamma"], loss="poisson")
    assert fit.intervals["beta"] == (1.68, pytest.approx(1.71965, abs=1e-5))
    assert any("'beta' runs into its bound (1.68)" in warning for warning in fit.warnings)


def test_a_best_value_on_a_bound_says_so(fit_school):
    fit = fit_school(free=["beta=0..1.5", "gamma"])
    assert fit.estimates["beta"] == fit.intervals["beta"][1] == 1.5
    assert any("'beta', 1.5, lies on the edge of its bounds" in warning for warning in fit.warnings)


def test_a_parameter_without_effect_is_not_determined(fit_school):
    fit = fit_school(free=["beta", "gamma", "phi=0.."])
    assert fit.intervals["phi"] == (0, np.inf)
    assert fit.to_dict()["intervals"]["phi"] == [0, None]
    assert any("do not determine 'phi'" in warning for warning in fit.warnings)


def test_two_equally_good_fits_are_both_inside_the_interval():
    model = km.parse("param a = 1 in [-3, 3]\nstate y = 0\ny' = a^2")
    data = pd.DataFrame({"time": range(1, 7), "y": [4.1, 7.9, 12.2, 15.8, 20.1, 24]})
    fit = km.fit(model, data, observe="y", free="a")
    assert fit.intervals["a"] == pytest.approx((-2, 2), abs=0.02)
    assert any("quite different values fit about as well" in warning for warning in fit.warnings)
