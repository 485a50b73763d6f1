import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kermack as km
from kermack.forecasting.wis import LEVELS, PARTS, scores

FORECAST = pd.DataFrame(
    {
        "reference_date": "2024-01-06", "target": "cases", "horizon": 1, "location": "01",
        "target_end_date": "2024-01-13", "output_type": "quantile",
        "output_type_id": [0.25, 0.5, 0.75], "value": [10, 14, 20],
    }
)  # fmt: skip
TRUTH = pd.DataFrame({"date": "2024-01-13", "location": ["01", "US"], "value": [23, 900]})
BY_HAND = (0.5 * 9 + 0.25 * (10 + 4 * 3)) / 1.5


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_score_is_the_weighted_sum_of_interval_scores_and_of_its_parts(seed):
    rng = np.random.default_rng(seed)
    values, y = np.sort(rng.normal(50, 20, 23)), rng.normal(50, 30)
    total = abs(y - values[11]) / 2
    for tail, low, high in zip(LEVELS[:11], values[:11], values[:11:-1], strict=True):
        total += tail * (high - low + (max(low - y, 0) + max(y - high, 0)) / tail)
    found = {name: column[0] for name, column in scores(LEVELS, values[None], np.array([y])).items()}
    assert found["wis"] == pytest.approx(total / 11.5)
    assert sum(found[part] for part in PARTS) == pytest.approx(found["wis"])
    assert min(found[part] for part in PARTS) >= 0
    assert found["coverage_95"] == (values[1] <= y <= values[-2])


def test_a_row_has_its_names_its_parts_and_its_coverage():
    (row,) = km.score(FORECAST, TRUTH).to_dict()["rows"]
    assert row == {
        "reference_date": "2024-01-06", "target": "cases", "location": "01", "horizon": 1,
        "target_end_date": "2024-01-13", "observed": 23, "wis": pytest.approx(BY_HAND),
        "dispersion": pytest.approx(2.5 / 1.5), "overprediction": 0,
        "underprediction": pytest.approx(7.5 / 1.5),
        "coverage_50": 0, "coverage_90": None, "coverage_95": None,
    }  # fmt: skip
    assert isinstance(row["horizon"], int)


@pytest.mark.parametrize(
    ("forecast", "truth"),
    [
        (FORECAST[::-1].assign(location=1), TRUTH),
        (FORECAST.drop(columns="target_end_date"), TRUTH),
        (FORECAST.rename(columns=str.upper), TRUTH.assign(date="1/13/2024")),
        (FORECAST, TRUTH.rename(columns={"date": "target_end_date", "value": "observation"})),
        (FORECAST, pd.DataFrame({"date": ["2024-01-13"], "cases": [23]})),
        (FORECAST, pd.concat([TRUTH.assign(as_of="2024-03-01"), TRUTH.assign(as_of="2024-01-20", value=5)])),
        (pd.concat([FORECAST, FORECAST.assign(output_type="pmf", output_type_id="stable")]), TRUTH),
    ],
)
def test_other_spellings_of_the_files_give_the_same_score(tmp_path, forecast, truth):
    forecast.to_csv(tmp_path / "forecast.csv", index=False)
    truth.to_csv(tmp_path / "truth.csv", index=False)
    assert list(km.score(tmp_path / "forecast.csv", tmp_path / "truth.csv").to_pandas()["wis"]) == [
        pytest.approx(BY_HAND)
    ]


def test_forecasts_without_a_truth_are_counted_and_never_scored_against_zero():
    both = pd.concat([FORECAST, FORECAST.assign(location="US")])
    result = km.score(both, TRUTH.assign(value=[23, np.nan]))
    assert list(result.to_pandas()["location"]) == ["01"]
    assert "1 of 2 forecasts have no observed value" in result.warnings[0]


def test_crossing_quantiles_are_warned_of():
    assert "fall as their level rises" in km.score(FORECAST.assign(value=[20, 14, 10]), TRUTH).warnings[0]


@pytest.mark.parametrize(
    ("forecast", "truth", "message"),
    [
        (TRUTH, FORECAST, "forecast first"),
        (FORECAST.assign(output_type="mean"), TRUTH, "only quantiles"),
        (FORECAST.assign(value=[1, "many", 3]), TRUTH, "row 2, column 'value': 'many'"),
        (FORECAST.assign(output_type_id=[25, 50, 75]), TRUTH, "between 0 and 1"),
        (pd.concat([FORECAST, FORECAST]), TRUTH, "twice"),
        (FORECAST, TRUTH.assign(location="01"), "2 rows share the time"),
        (FORECAST, TRUTH.assign(date="2020-01-04"), "no value for any"),
        (FORECAST, TRUTH.assign(date="01/06/2024"), "--dayfirst or --monthfirst"),
    ],
)
def test_a_file_that_cannot_be_scored_is_refused(forecast, truth, message):
    with pytest.raises(km.InputError, match=message):
        km.score(forecast, truth)


def test_the_flusight_ensembles_scores(kermack, shared_data):
    files = ("flusight_2024-01-06-FluSight-ensemble.csv", "flusight_target-hospital-admissions.csv")
    rows = pd.DataFrame(kermack("score", *(shared_data / name for name in files), "--json").json["rows"])
    rows = rows[rows["horizon"] >= 0]
    assert list(rows[rows["location"] == "US"]["wis"]) == pytest.approx(
        [2270.85, 5913.79, 8212.02, 6984.48], abs=0.005
    )
    states = rows[rows["location"] != "US"]["wis"]
    assert (len(states), states.mean()) == (208, pytest.approx(106.353, abs=5e-4))
