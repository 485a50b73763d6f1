"""A fit is checked against data simulated from itself."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import kermack as km
from kermack.inference.checks.last_rows import chance_of_turn

LEAD = "the intervals cannot be trusted"
MODEL = km.parse("""
    param b = 0.3 in [0.1, 1]
    param rho = 0.2 in [0.001, 1]
    param N = 50000
    state S = N - 10
    state I = 10
    state R = 0
    flow inf: S -> I at b * S * I / N
    flow rec: I -> R at I / 4
""")
DAYS = np.arange(1, 71)


@pytest.fixture(scope="module")
def expected():
    return 0.05 * km.run(MODEL, params={"b": 0.5}, at=DAYS, show="new(inf)")["new(inf)"]


@pytest.fixture(scope="module")
def daily(expected):
    return np.random.default_rng(3).poisson(expected)


def fit(values, measure="rho * new(inf)", days=DAYS, **options):
    options = {"free": ["b", "rho"], "loss": "poisson", "intervals": False, **options}
    return km.fit(MODEL, {"day": days, "y": values}, observe=f"y = {measure}", **options)


def misfit(found):
    (warning,) = (each for each in found.warnings if each.startswith(LEAD))
    return warning


@pytest.mark.parametrize("seed", range(5))
def test_data_from_the_model_itself_draw_no_warning(expected, seed):
    assert fit(np.random.default_rng(seed).poisson(expected)).warnings == []


@pytest.mark.parametrize("measure", ["rho * total(inf)", "rho * (I + R - 10)", "rho * (N - 10 - S)"])
@pytest.mark.parametrize("loss", ["squares", "poisson"])
def test_a_running_total_is_found_out_however_it_is_written(daily, measure, loss):
    assert "running total" in misfit(fit(daily.cumsum(), measure, loss=loss))


def test_the_warning_comes_before_the_estimates(daily):
    found = fit(daily.cumsum(), "rho * total(inf)")
    assert found.warnings[0].startswith(LEAD)
    assert 0 < str(found).index(LEAD) < str(found).index("Best fit")


def test_rolling_sums_and_averages_are_found_out(daily):
    sums = np.convolve(daily, np.ones(7))[:70]
    assert "overlap" in misfit(fit(sums, period=7))
    assert "carry over" in misfit(fit(sums / 7, "rho * lag(new(inf), 3)", loss="squares"))


def test_a_model_too_small_for_its_data_is_said_not_to_describe_them(daily):
    assert "population N" in misfit(fit(5000 * daily + 900, "new(inf)", free="b", loss="negbin"))
    assert "population N" in misfit(fit(5000 * daily, "new(inf)", free="b", loss="squares"))


def test_scatter_beyond_the_family_names_the_family_to_use(expected):
    counts = np.random.default_rng(0).negative_binomial(3, 3 / (3 + expected))
    assert "--loss negbin" in misfit(fit(counts))
    assert fit(counts, loss="negbin").warnings == []


WAVE = km.parse("""
    param r = 0.04 in [-1, 1]
    param first = 30 in [1, 1000]
    state x = first
    x' = r * x
""")
WEEKS = 7 * np.arange(1, 15)


def weekly_warnings(means, seed):
    counts = np.random.default_rng(seed).negative_binomial(80, 80 / (80 + means))
    options = {"observe": "y = x", "loss": "negbin", "free": ["r", "first"], "intervals": False}
    return " ".join(km.fit(WAVE, {"day": WEEKS, "y": counts}, **options).warnings)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("change", "side"), [(-0.08, "below"), (0.08, "above")])
def test_a_turn_in_the_last_weeks_is_not_taken_for_noise(change, side, seed):
    steady = 30 * np.exp(0.04 * WEEKS)
    turned = steady * np.exp(change * np.maximum(WEEKS - WEEKS[-3], 0))
    assert f"the last rows of 'y' turn {side} the model" in weekly_warnings(turned, seed)
    assert LEAD not in weekly_warnings(steady, seed)


@pytest.mark.parametrize("rows", [8, 14, 60])
def test_the_chance_of_a_turn_is_never_understated(rows):
    rng, slopes = np.random.default_rng(rows), np.vander(np.arange(rows), 3)
    chances = np.array([chance_of_turn(rng.standard_normal(rows), slopes) for _ in range(1500)])
    assert 0 < (chances <= 0.05).mean() < 0.065


def test_one_backlog_is_named(daily):
    assert "400 at day 66" in misfit(fit(np.where(DAYS == 66, 400, daily)))


def test_a_rate_against_weekly_counts_is_offered_new(daily):
    weekly = {"values": daily.reshape(-1, 7).sum(axis=1), "days": DAYS[6::7], "loss": "negbin"}
    assert any("write new(inf)" in each for each in fit(measure="rho * inf", **weekly).warnings)
    assert not any("new(inf)" in each for each in fit(measure="7 * rho * inf", **weekly).warnings)


def test_counts_no_more_scattered_than_poisson_have_an_infinite_k(expected):
    found = fit(np.round(expected), loss="negbin")
    assert found.dispersion == {"y": np.inf}
    assert any("no more scattered than Poisson" in each for each in found.warnings)


def test_the_forecast_of_a_running_total_starts_from_the_last_one_seen(daily, expected):
    totals = pd.DataFrame({"day": DAYS[6:49:7], "y": daily.cumsum()[6:49:7]})
    options = {"observe": "y = rho * total(inf)", "free": ["b", "rho"], "loss": "poisson"}
    rows = km.forecast(MODEL, totals, horizon=2, **options).to_pandas().query("horizon == 1")
    steps = rows.set_index("output_type_id")["value"] - totals["y"].iloc[-1]
    assert steps.min() >= 0
    assert steps[0.5] == approx(expected[49:56].sum(), rel=0.15)
    assert steps[0.975] - steps[0.025] == approx(4 * steps[0.5] ** 0.5, rel=0.3)


def test_a_peak_that_the_bounds_cut_in_two_is_said_to_be_so():
    model = km.parse(
        "param phase = 10 in [0, 365]\nstate x = 0\nlet y = 300 + 90 * cos(2 * pi * (t - phase) / 365)"
    )
    t = np.arange(45, 730, 45)
    data = {"t": t, "y": np.random.default_rng(1).poisson(300 + 90 * np.cos(2 * np.pi * t / 365))}
    options = {"observe": "y", "free": "phase", "loss": "poisson"}
    assert "separate ranges" in km.fit(model, data, **options).warnings[0]
    assert "separate modes" in km.fit(model, data, posterior=True, **options).warnings[-1]
