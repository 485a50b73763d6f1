"""What a fit refuses, and what it warns of."""

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.reports.report import _parameters


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observe": None}, "--observe"),
        ({"observe": "in_bd = I"}, "in_bed"),
        ({"observe": "in_bed = J"}, "'J'"),
        ({"observe": "in_bed ="}, "each side"),
        ({"free": "bta"}, "did you mean 'beta'"),
        ({"free": "days"}, "is a let"),
        ({"free": "beta=3..1"}, "lower end first"),
        ({"free": "beta=2"}, "needs a range"),
        ({"free": "phi=-3..-1"}, "prior allows only"),
        ({"free": ["beta", "beta=0..1"]}, "twice"),
        ({"grid": "beta=1,2"}, "twice"),
        ({"free": None, "grid": "beta"}, "needs values"),
        ({"free": None, "grid": {"beta": "0:0.001:5", "gamma": "0:0.001:5"}}, "limit"),
        ({"loss": "poison"}, "did you mean 'poisson'"),
        ({"dispersion": 3}, "--loss negbin"),
        ({"free": None, "posterior": True}, "--free"),
        ({"method": "gillespie"}, "give --loss poisson"),
        ({"loss": "negbin", "dispersion": 0}, "above zero"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_wrong_option_is_refused_with_the_remedy(fit_school, options, message):
    with pytest.raises(km.InputError, match=message):
        fit_school(**options)


def test_a_fit_whose_every_run_fails_gives_the_reason():
    model = km.parse("param a = 2 in [1, 3]\nstate y = 1\ny' = a * y^2")
    with pytest.raises(km.SolveError, match=r"any values.*a = 2.*\by\b"):
        km.fit(model, pd.DataFrame({"time": [1, 2, 3], "y": 1}), observe="y", free="a")


def test_counts_that_the_model_cannot_give_are_refused():
    data = pd.DataFrame({"day": [0, 1, 2, 3], "cases": [2, 3, 1, 4]})
    with pytest.raises(km.InputError, match=r"'cases' is 2 at day 0.*impossible"):
        km.fit("sir", data, observe="cases = new(infection)", free="beta", loss="poisson")


def warnings_of(values, observe="x = new(infection)", **options):
    data = pd.DataFrame({"day": np.arange(1, len(values) + 1) * 7, "x": values})
    return " ".join(km.fit("sir", data, observe=observe, **options).warnings)


def test_a_cumulative_column_fitted_as_incidence_is_warned_of():
    totals = np.cumsum([4, 18, 70, 180, 270, 200, 100, 40])
    assert "diff(x)" in warnings_of(totals)
    assert warnings_of(totals, "x = total(infection)") == ""
    assert "cumulative" not in warnings_of(totals, "diff(x) = new(infection)")


def test_negative_counts_are_left_out_and_fractions_warned_of():
    assert "leaves those out" in warnings_of([4, -2, 60, 30], loss="poisson")
    assert "whole numbers" in warnings_of([4.5, 2, 60, 30], loss="poisson")


def test_rows_before_the_start_are_warned_of():
    data = pd.DataFrame({"day": [-2, -1, 0, 1], "I": [1, 2, 1, 3]})
    assert "2 rows before the model starts" in km.fit("sir", data, observe="I").warnings[0]


def test_as_many_unknowns_as_observations_give_no_intervals():
    fit = km.fit("sir", pd.DataFrame({"day": [10, 20], "I": [8, 50]}), observe="I", free=["beta", "gamma"])
    assert fit.intervals == {}
    assert "estimates 2 values from 2 observations" in fit.warnings[0]


def test_the_best_runs_own_warnings_are_passed_on():
    data = pd.DataFrame({"day": [20, 40, 60, 80], "I": [3000, 500, 10, 0]})
    assert any("below zero" in warning for warning in km.fit("treatment", data, observe="I").warnings)


def test_new_cases_in_a_period_that_ends_at_the_start_get_a_warning(fit_school):
    data = {"day": [0, 1, 2, 3], "cases": [3, 2, 6, 20]}
    fit = fit_school(data=data, observe="cases = new(infection)", free=None)
    assert any("1 row before the model starts" in warning for warning in fit.warnings)


def test_a_running_total_whose_errors_carry_over_gets_a_warning(fit_school):
    days = np.arange(1, 41)
    data = {"day": days, "all": np.cumsum(np.where(days < 20, 10, 25))}
    fit = fit_school(data=data, observe="all = total(infection)", intervals=False)
    assert any("carry over" in warning for warning in fit.warnings)


def test_two_mirror_images_are_reported_as_rivals_and_not_as_a_ridge():
    model = km.parse(
        "param b = 0.1 in [-2, 2]\nparam c = 1 in [-9, 9]\nstate x = 0\nlet y = exp(-(b * t - c)^2)"
    )
    t = np.arange(1.0, 21)
    data = {"t": t, "y": np.exp(-((0.3 * t - 3) ** 2)) + 0.02 * np.sin(t * t)}
    both, one = (km.fit(model, data, observe="y", free=[b, "c"]) for b in ("b", "b=0..2"))
    (warning,) = both.warnings
    assert "quite different values" in warning
    assert both.intervals["b"] == pytest.approx(one.intervals["b"][1] * np.array([-1, 1]), rel=1e-4)


def test_a_best_fit_that_empties_a_compartment_names_the_flow(school, fit_school):
    model = km.parse(school["model"].text + "flow sent_home: I -> R at 10\n")
    assert any("'sent_home'" in warning for warning in fit_school(model=model, intervals=False).warnings)


def test_rows_after_the_run_has_stopped_get_a_warning(school, fit_school):
    fit = fit_school(model=km.parse(school["model"].text + "stop when t > 10.5\n"), free=None)
    assert any("3 rows after 'stop when'" in warning for warning in fit.warnings)


def test_an_interval_ends_where_the_model_has_no_solution(school, fit_school):
    model = km.parse(school["model"].text + "param delay = 1 in [-1, 3]\n")
    fit = fit_school(model=model, observe="in_bed = lag(I, delay)", free=["beta", "gamma", "delay"])
    assert fit.intervals["delay"][0] == pytest.approx(0, abs=0.02)
    assert any("has no solution" in warning for warning in fit.warnings)


def test_a_parameter_r0_that_the_fit_cuts_off_is_warned_of_and_left_out_of_the_report(school, tmp_path):
    model = km.parse("""
        param R0 = 2.5
        param gamma = 0.45
        param beta = R0 * gamma
        state S = 762
        state I = 1
        S' = -beta * S * I / 763
        I' = beta * S * I / 763 - gamma * I
    """)
    fits = {name: km.fit(**{**school, "model": model}, free=name, intervals=False) for name in ("beta", "R0")}
    assert ["R0 has no effect" in " ".join(fit.warnings) for fit in fits.values()] == [True, False]
    assert [list(_parameters(fit).columns["parameter"]) for fit in fits.values()] == [
        ["gamma", "beta"],
        ["R0", "gamma", "beta"],
    ]
