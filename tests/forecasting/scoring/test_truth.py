"""The truth is read as any data file is, and only like is scored against like."""

import io

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.surveillance.read import Upload

LEVELS, VALUES = [0.025, 0.25, 0.5, 0.75, 0.975], [90, 125, 140, 155, 190]
ONE = pd.DataFrame(
    {
        "reference_date": "2025-03-01", "target": "wk inc hosp", "horizon": 1, "location": "X",
        "target_end_date": "2025-03-08", "output_type": "quantile", "output_type_id": LEVELS, "value": VALUES,
    }
)  # fmt: skip
TWO = pd.concat([ONE, ONE.assign(horizon=2, target_end_date="2025-03-15")])
SHARES = ONE.assign(target="wk inc prop", value=np.array(VALUES) / 5000)
TRUTH = "date,location,value\n2025-03-08,X,142\n"
DAILY = "date,value\n" + "".join(
    f"2025-03-{day:02},{day + 15 + (1, -1, 5, -5, 0, 0, 0)[(day - 2) % 7]}\n" for day in range(2, 16)
)


def score(forecast, truth, **options):
    """The observed values, and the warnings."""
    result = km.score(forecast, Upload("t.csv", truth.encode()), **options)
    return result.to_pandas()["observed"].tolist(), result.warnings


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        ("date,location,value\n8 Mar 2025,X,142\n", {}),
        ("location,truth_date,value\nX,2025-03-01,125\nX,2025-03-08,142\n", {}),
        ("date,report_date,value\n2025-03-08,2025-03-12,142\n", {}),
        ("Admissions\n\nyear;week;hosp\n2025;9;125\n2025;10;142\nI alt;;267\n", {"weeks": "mmwr"}),
        ("country,3/1/25,3/8/25,3/15/25\nX,125,142,1\nY,1,2,3\n", {}),
        ("date,total,other\n2025-03-01,100,1\n2025-03-08,242,1\n", {"column": "diff(total)"}),
        ("date,age,value\n2025-03-08,young,42\n2025-03-08,old,100\n", {"sum": True}),
        ("date,age,value\n2025-03-08,any,142\n2025-03-08,old,100\n", {"where": "age=any"}),
        ("week_start,value\n2025-02-23,125\n2025-03-02,142\n", {"dated": "start"}),
        ("week,value\n1,125\n2,142\n", {"origin": "2025-02-22"}),
        ("as_of,date,value\n2025-03-09,2025-03-08,142\n2025-04-01,2025-03-08,1\n", {"as_of": "2025-03-31"}),
        ("date,value\n2025-01-32,7\n2025-03-01,?!\n2025-03-01,5\n2025-03-08,142\n", {}),
        (
            "target_end_date,horizon,output_type,oracle_value\n2025-03-08,0,quantile,142\n"
            "2025-03-08,1,quantile,142\n2025-03-08,1,pmf,1\n",
            {},
        ),
    ],
)
def test_any_file_that_data_reads_serves_as_the_truth(truth, options):
    assert score(ONE, truth, **options) == ([142], [])


def test_the_score_is_that_of_the_formula():
    assert km.score(ONE, io.StringIO(TRUTH)).to_pandas()["wis"].tolist() == [pytest.approx(4.4)]


def test_the_options_that_a_refusal_offers_exist_and_spare_the_forecast(kermack, tmp_path):
    ONE.to_csv(tmp_path / "f.csv", index=False)
    (tmp_path / "t.csv").write_text("date;location;value\n2025-03-08;X;1.142\n")
    words = ("score", tmp_path / "f.csv", tmp_path / "t.csv", "--json")
    assert "--decimal comma" in kermack(*words).err
    assert kermack(*words, "--decimal", "comma").json["rows"][0]["observed"] == 1142


def test_one_column_of_the_forecast_shows_the_order_of_the_others_dates():
    truth = "date,value\n2025-03-08,142\n2025-03-15,150\n"
    dotted = TWO.assign(reference_date="01.03.2025", target_end_date=["08.03.2025"] * 5 + ["15.03.2025"] * 5)
    assert score(dotted, truth) == ([142, 150], [])
    with pytest.raises(km.InputError, match="--dayfirst"):
        score(dotted[:5], truth)
    assert score(dotted[:5], truth, dayfirst=True) == ([142], [])


def test_a_guessed_encoding_of_the_forecast_is_warned_of():
    forecast = Upload("f.csv", ONE.assign(target="입원 환자").to_csv(index=False).encode("cp949"))
    with pytest.warns(km.KermackWarning, match="f.csv: the file is not UTF-8"):
        assert km.score(forecast, io.StringIO(TRUTH)).to_pandas()["target"].tolist() == ["입원 환자"]
    assert score(forecast, TRUTH, encoding="cp949") == ([142], [])


def test_several_targets_against_a_truth_that_names_none_need_one_chosen():
    both = pd.concat([ONE, SHARES])
    with pytest.raises(km.InputError, match="--target"):
        score(both, TRUTH)
    assert score(both, TRUTH, target="wk inc hosp") == ([142], [])
    with pytest.raises(km.InputError, match="did you mean 'wk inc hosp'"):
        score(both, TRUTH, target="wk inc hops")
    named = "date,target,value\n2025-03-08,wk inc hosp,142\n2025-03-08,wk inc prop,0.03\n"
    assert score(both, named) == ([142, 0.03], [])


def test_targets_that_differ_only_in_their_horizon_are_one():
    older = TWO.drop(columns="horizon").assign(
        target=[f"{n} wk ahead inc hosp" for n in np.repeat([1, 2], 5)]
    )
    assert score(older, TRUTH + "2025-03-15,X,150\n") == ([142, 150], [])


def test_a_forecast_far_from_the_truths_scale_is_warned_of_and_a_poor_one_is_not():
    assert "far from the truth's scale" in score(SHARES, TRUTH)[1][0]
    assert score(ONE, TRUTH.replace("142", "900"))[1] == []


def test_a_column_of_another_name_is_never_scored_silently():
    assert "--column 'deaths'" in score(ONE, "date,deaths\n2025-03-08,142\n")[1][0]


@pytest.mark.parametrize("truth", ["date,location,age,value\n2025-03-08,X,all,142\n", TRUTH])
def test_a_stratum_that_the_truth_lacks_is_left_out(truth):
    strata = pd.concat(
        [ONE.assign(age_group="0-17", value=np.array(VALUES) / 5), ONE.assign(age_group="all")]
    )
    observed, warnings = score(strata, truth)
    assert observed == [142] and "0-17" in warnings[-1]


def test_strata_that_all_get_one_value_are_warned_of_and_models_are_not():
    assert "no column 'sex'" in score(pd.concat([ONE.assign(sex="f"), ONE.assign(sex="m")]), TRUTH)[1][0]
    assert score(pd.concat([ONE.assign(model_id="a"), ONE.assign(model_id="b")]), TRUTH) == ([142, 142], [])


@pytest.mark.parametrize("forecast", [ONE, TWO, ONE.assign(horizon=0, reference_date="2025-03-08")])
def test_a_week_against_a_day_is_warned_of_and_each_remedy_works(forecast):
    count = len(forecast) // 5
    assert "--weekly" in score(forecast, DAILY)[1][0]
    assert score(forecast, DAILY, weekly=True) == ([140, 189][:count], [])
    assert score(forecast, DAILY, period=7) == ([23, 30][:count], [])


def test_a_day_against_a_week_is_warned_of():
    daily = TWO.assign(target="hosp", horizon=np.repeat([7, 14], 5))
    weekly = "date,value\n2025-03-01,1\n2025-03-08,142\n2025-03-15,150\n"
    assert "covers 7 days" in score(daily, weekly)[1][0]


def test_a_forecast_is_scored_against_the_very_file_that_it_was_fitted_to():
    totals = np.cumsum([3, 5, 2, 6, 4, 5, 7, 3])
    text = "week;place;total\n" + "".join(f"{w + 1};{p};{n}\n" for p in "AB" for w, n in enumerate(totals))
    model = km.parse("param rate = 1\nstate X = 0\nflow arrival: -> X at rate")
    options = {"observe": "diff(total) = new(arrival)", "free": "rate", "loss": "poisson", "seed": 1}
    ahead = km.forecast(model, io.StringIO(text), where="place=A", between=(2, 6), horizon=2, **options)
    assert score(ahead, text, where="place=A") == ([7, 3], [])


def test_a_label_in_another_letter_case_does_not_split_a_forecast():
    assert score(ONE.assign(location=list("xXXXX")), TRUTH) == ([142], [])


def test_a_forecast_that_lacks_some_of_the_others_quantiles_is_warned_of():
    assert "fewer quantiles" in score(TWO[:-2], TRUTH + "2025-03-15,X,150\n")[1][0]
