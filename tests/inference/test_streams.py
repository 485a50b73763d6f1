"""Several series, each with its own family, periods and stratum."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import kermack as km
from kermack.inference.data.periods import reporting_periods

TEXT = """
    param b = 0.5 in [0.1, 1]
    param rho = 0.5 in [0, 1]
    state S = 1e5 - 10
    state I = 10
    flow inf: S -> I at b * S * I / 1e5
    flow I -> at 0.2 * I
"""
MODEL = km.parse(TEXT)
AGES = km.parse("""
    dim age = young, old
    param b = 0.5 in [0.1, 1]
    param rho[age] = [0.1, 0.6] in [0, 1]
    state S[age] = [8e4, 2e4]
    state I[age] = 5
    flow inf[a in age]: S[a] -> I[a] at b * S[a] * sum(I) / 1e5
    flow rec[a in age]: I[a] -> at 0.2 * I[a]
    observe cases[a in age] ~ poisson(rho[a] * new(inf[a]))
""")
SWISS = Path(__file__).parents[2] / "examples" / "switzerland.epi"


@pytest.fixture(scope="module")
def total(sir):
    return sir(0.4, 0.2, np.arange(0, 92), 1e5, 10)[2]


def test_a_weekly_series_beside_a_daily_one_keeps_its_own_periods(total):
    table = pd.DataFrame({"day": range(1, 71), "cases": np.diff(total[:71]), "deaths": np.nan})
    table.loc[6::7, "deaths"] = 0.01 * np.diff(total[:71:7])
    found = km.fit(MODEL, table, observe=["cases = new(inf)", "deaths = rho * new(inf)"], free=["b", "rho"])
    assert found.estimates == approx({"b": 0.4, "rho": 0.01}, rel=1e-6)
    assert not any("--period" in each for each in found.warnings)


@pytest.mark.parametrize("days", [[*range(71), 77, 84, 91], [*range(0, 36, 7), *range(36, 80)]])
def test_reporting_may_change_partway(total, days):
    table = {"day": days[1:], "cases": 0.1 * np.diff(total[days])}
    found = km.fit(MODEL, table, observe="cases = rho * new(inf)", free=["b", "rho"], intervals=False)
    assert found.estimates == approx({"b": 0.4, "rho": 0.1}, rel=1e-6)


@settings(max_examples=60)
@given(st.sampled_from([1, 7]), st.sets(st.integers(2, 96), max_size=4))
def test_a_few_lost_rows_change_no_period(period, lost):
    times = period * np.array([row for row in range(100) if row not in lost], float)
    assert (reporting_periods(times, np.full(len(times), period)) == period).all()


def test_a_running_total_with_gaps_gives_the_counts_over_the_gaps(total):
    days = [day for day in range(70) if day % 7 not in (5, 6) and day != 30]
    table = {"day": days, "confirmed": 0.1 * total[days]}
    found = km.fit(
        MODEL, table, observe="diff(confirmed) = rho * new(inf)", free=["b", "rho"], intervals=False
    )
    assert found.estimates == approx({"b": 0.4, "rho": 0.1}, rel=1e-6)
    assert found.totals["diff(confirmed)"]["data"] == approx(0.1 * total[days[-1]])


@pytest.mark.parametrize(("loss", "family"), [("poisson", "poisson({})"), ("negbin", "negbin({}, 8)")])
def test_a_loss_is_a_spelling_of_a_family(school, loss, family):
    fixed = {"dispersion": 8} if loss == "negbin" else {}
    old = km.fit(**school, free=["beta", "gamma"], loss=loss, **fixed)
    new = km.fit(**{**school, "observe": f"in_bed ~ {family.format('I')}"}, free=["beta", "gamma"])
    assert (new.estimates, new.loss, new.intervals) == (old.estimates, old.loss, old.intervals)


def test_each_series_has_its_family_and_an_option_replaces_a_line(total):
    model = km.parse(
        TEXT + "observe cases ~ poisson(new(inf))\nobserve positive ~ binomial(column(n), 1 - S / 1e5)"
    )
    table = {
        "day": [10, 20, 30],
        "cases": [130, 900, 6000],
        "n": [np.nan, 500, 200],
        "positive": [np.nan, 4, 19],
    }
    means = np.diff(total[:31:10])
    survey = stats.binom.logpmf([4, 19], [500, 200], (total[[20, 30]] + 10) / 1e5).sum()
    assert km.fit(model, table, params={"b": 0.4}).loss == approx(
        -survey - stats.poisson.logpmf(table["cases"], means).sum(), rel=1e-7
    )
    assert km.fit(model, table, params={"b": 0.4}, observe="cases ~ student(3, new(inf), 50)").loss == approx(
        -survey - stats.t.logpdf(table["cases"], 3, means, 50).sum(), rel=1e-7
    )


def test_simulated_strata_are_fitted_from_a_wide_or_a_long_table_and_saved(tmp_path):
    wide = km.run(AGES, observed=True, at="7:7:70", seed=1).to_pandas()
    long = wide.rename(columns={"cases[young]": "young", "cases[old]": "old"}).melt(
        "t", var_name="age", value_name="cases"
    )
    fits = [km.fit(AGES, table, free=["b", "rho"], params={"b": 0.3}) for table in (wide, long[::-1])]
    assert fits[0].estimates == approx({"b": 0.5, "rho[young]": 0.1, "rho[old]": 0.6}, rel=0.04)
    assert fits[1].estimates == fits[0].estimates
    assert fits[0].warnings == []
    fits[1].save(tmp_path / "fit.json")
    assert km.load_fit(tmp_path / "fit.json").to_dict() == fits[1].to_dict()


def test_the_command_writes_data_that_it_can_fit(kermack, tmp_path):
    (model := tmp_path / "m.epi").write_text(TEXT + "observe cases ~ negbin(rho * new(inf), 50)")
    data = tmp_path / "data.csv"
    kermack("run", model, "--observed", "--at", "7:7:84", "--origin", "2024-01-06", "--seed", 2, "-o", data)
    found = kermack("fit", model, data, "--free", "b,rho", "--set", "b=0.3", "--json").json
    assert found["estimates"] == approx({"b": 0.5, "rho": 0.5}, rel=0.1)


def test_the_swiss_log_likelihoods(shared_data):
    values = dict(
        zip(
            ["beta", "gamma", "a", "phi", "i0", "e0", "p", "eta", "nu", "xi"],
            [1.5, 0.3, 0.1, 0.2, 1, 1, 0.035, 0.12, 3, 1],
            strict=True,
        )
    )
    data, lines = shared_data / "inference" / "swiss_covid_2020.csv", SWISS.read_text().splitlines()
    for other, expected in (("positive", 3590.04903), ("cases", 160.68976)):
        model = km.parse("\n".join(line for line in lines if not line.startswith(f"observe {other}")))
        assert km.fit(model, data, params=values).loss == approx(expected, abs=2e-5)


def test_a_negative_measurement_is_not_taken_for_a_corrected_count():
    model = km.parse("state x = 1\nx' = -x\nobserve y ~ normal(x, 0.2)")
    measured = {"t": [1, 2, 3, 4], "y": [0.4, 0.2, -0.1, 0.1]}
    assert km.fit(model, measured).warnings == []
    assert "negative count" in " ".join(km.fit(model, {"t": [1, 2, 3, 4], "y": [1, 0, -1, 0]}).warnings)
