import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kermack as km
from kermack.forecasting.backtest import flat_baseline
from kermack.forecasting.wis import LEVELS

ARRIVALS = km.parse("param rate = 1 in [0, 1000]\nstate X = 0\nflow arrival: -> X at rate")
WEEKS = pd.DataFrame(
    {"date": pd.date_range("2023-11-11", periods=8, freq="7D"), "n": [52, 61, 47, 55, 66, 49, 58, 60]}
)


def steady(data=WEEKS, **options):
    return km.forecast(
        ARRIVALS, data, **{"observe": "n = new(arrival)", "free": "rate", "loss": "poisson", **options}
    )


def test_quantiles_carry_both_the_parameters_and_the_observations_uncertainty():
    """With a flat prior, two Poisson counts predict a negative binomial one."""
    rows = steady(WEEKS[:2], horizon=1).to_pandas()
    assert rows["value"].to_numpy() == pytest.approx(stats.nbinom(52 + 61 + 1, 2 / 3).ppf(LEVELS), abs=1.01)


def test_a_scale_carries_into_the_forecast_with_its_uncertainty():
    rows = steady(WEEKS[:2], horizon=1, free=None, rescale=True).to_pandas()
    assert rows["value"].to_numpy() == pytest.approx(stats.nbinom(52 + 61, 2 / 3).ppf(LEVELS), abs=2.01)


def test_least_squares_predicts_students_t():
    y = WEEKS["n"]
    law = stats.t(len(y) - 1, y.mean(), y.std() * np.sqrt(1 + 1 / len(y)))
    assert law.cdf(steady(horizon=1, loss="squares").to_pandas()["value"]) == pytest.approx(LEVELS, abs=0.02)


def test_the_rows_are_a_hubverse_file(kermack, tmp_path):
    WEEKS.to_csv(tmp_path / "weeks.csv", index=False)
    (tmp_path / "m.epi").write_text(ARRIVALS.text)
    outcome = kermack(
        "forecast", tmp_path / "m.epi", tmp_path / "weeks.csv",
        "--observe", "n = new(arrival)", "--free", "rate", "--loss", "negbin",
        "--horizon", 3, "--reference-date", "2024-01-06", "--location", "01",
        "--target", "wk inc flu hosp", "-o", tmp_path / "out.csv",
    )  # fmt: skip
    assert outcome.code == 0, outcome.err
    rows = pd.read_csv(
        tmp_path / "out.csv", dtype={"location": str}, parse_dates=["reference_date", "target_end_date"]
    )
    assert list(rows) == [
        "reference_date",
        "target",
        "horizon",
        "location",
        "target_end_date",
        "output_type",
        "output_type_id",
        "value",
    ]
    assert list(rows["horizon"]) == list(np.repeat([0, 1, 2, 3], 23))
    assert ((rows["target_end_date"] - rows["reference_date"]).dt.days == 7 * rows["horizon"]).all()
    assert list(rows["output_type_id"][:4]) == [0.01, 0.025, 0.05, 0.1]
    assert set(rows["location"]) == {"01"}
    assert (rows.groupby("horizon")["value"].diff().dropna() >= 0).all()


def test_by_default_the_reference_date_is_the_last_rows():
    rows = steady().to_dict()["rows"]
    assert {row["reference_date"] for row in rows} == {"2023-12-30"}
    assert {row["horizon"] for row in rows} == {1, 2, 3, 4}


def test_months_follow_the_calendar_and_numbers_stay_numbers():
    months = WEEKS.assign(date=pd.date_range("2023-06-30", periods=8, freq="ME"))
    assert [row["target_end_date"] for row in steady(months, until="2024-03-15").to_dict()["rows"][::23]] == [
        "2024-02-29",
        "2024-03-31",
    ]
    numbered = pd.DataFrame({"week": range(1, 9), "n": WEEKS["n"]})
    assert set(steady(numbered, time="week", time_unit="week", horizon=2).to_pandas()["target_end_date"]) == {
        9,
        10,
    }


def test_rows_after_the_reference_date_are_not_used():
    cut = steady(reference_date="2023-12-09")
    assert cut.to_dict()["rows"] == steady(WEEKS[:5]).to_dict()["rows"]
    assert "not used" in cut.warnings[0]


def test_a_backtest_scores_what_would_have_been_forecast_then():
    table = steady(horizon=2, backtest=True, refits=2).backtest.to_pandas()
    then = km.score(steady(WEEKS[:6], horizon=2), WEEKS).to_pandas()
    assert list(table["horizon"]) == [1, 2, 1]
    assert list(table["wis"][:2]) == pytest.approx(list(then["wis"]))
    assert (table["baseline_wis"] > 0).all()


def test_the_baseline_is_flat_and_widens_like_a_random_walk():
    series = km.data(WEEKS.assign(n=[500, 510] * 4))
    near, far = flat_baseline(series, "n", series._after([1, 4]), np.random.default_rng(0))
    assert near[11] == far[11] == 510
    assert (near[0], near[-1], far[0], far[-1]) == (500, 520, 470, 550)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": -1}, "whole number"),
        ({"horizon": 0}, "1 or more"),
        ({"horizon": 2, "until": "2024-02-03"}, "not both"),
        ({"reference_date": "soon"}, "a date such as"),
        ({"reference_date": "2020-01-04"}, "before the first row"),
        ({"target": ["a", "b"]}, "--target"),
        ({"data": None}, "a data file"),
        ({"data": WEEKS[:3], "backtest": True}, "more than 4 rows"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(km.InputError, match=message):
        steady(**options)


def test_a_fit_takes_no_other_data_or_options(poisson_fit):
    with pytest.raises(km.InputError, match="leave out 'loss'"):
        km.forecast(poisson_fit, loss="negbin")
