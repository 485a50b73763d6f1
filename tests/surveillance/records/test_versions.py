"""`--as-of`."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kermack as km

TEXT = """as_of,date,status,value
2024-01-10,2024-01-06,provisional,5
2024-01-17,2024-01-06,final,8
2024-01-17,2024-01-13,provisional,11
2024-01-24,2024-01-13,final,14
2024-01-24,2024-01-20,provisional,9
"""


@pytest.mark.parametrize(
    ("as_of", "values"), [(None, [8, 14, 9]), ("2024-01-17", [8, 11]), ("2024-01-16", [5])]
)
def test_each_row_has_its_latest_version_by_the_date(read, as_of, values):
    assert read(TEXT, as_of=as_of).to_dict()["values"] == {"value": values}


def test_a_date_that_selects_no_version_is_refused(refusal):
    assert "before the first version, of 2024-01-10" in refusal(TEXT, as_of="2024-01-09")
    assert "needs a column 'as_of'" in refusal("day,n\n1,2\n", as_of="2024-01-09")


def test_as_of_is_the_time_where_nothing_else_is(pairs):
    assert pairs("as of,total\n2024-01-01,2\n2024-01-02,5\n") == {"2024-01-01": 2, "2024-01-02": 5}


def test_strata_that_were_published_on_different_days_are_no_versions_of_each_other(pairs):
    text = "as_of,day,place,n\n2024-01-10,1,a,1\n2024-01-10,2,a,2\n2024-01-11,1,b,10\n2024-01-11,2,b,20\n"
    assert pairs(text, sum=True) == {1: 11, 2: 22}


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([["a", "b", "c"], [1, 2, 3]]))
def test_a_sum_over_strata_takes_each_ones_own_latest_version(read, seed, places):
    rng = np.random.default_rng(seed)
    versions = ["2024-02-01", "2024-02-02", "2024-02-03", "2024-02-04"]
    index = pd.MultiIndex.from_product([versions, range(1, 6), places], names=["as_of", "day", "place"])
    frame = pd.DataFrame({"n": rng.integers(0, 99, len(index))}, index).reset_index()
    frame = frame[(frame["as_of"] == versions[0]) | (rng.random(len(frame)) < 0.5)]
    known = frame[frame["as_of"] <= versions[2]].groupby(["day", "place"])["n"].last()
    text = frame.sample(frac=1, random_state=rng).to_csv(index=False)
    assert (
        read(text, as_of=versions[2], sum=True, column="n")["n"].tolist()
        == known.groupby("day").sum().tolist()
    )


def test_a_forecast_reads_no_version_from_after_its_reference_date():
    model = km.parse("param rate = 1\nstate X = 0\nflow arrival: -> X at rate")
    options = {"observe": "value = new(arrival)", "free": "rate", "loss": "poisson", "seed": 1}
    late = TEXT.replace("01-17", "01-13")
    ahead = km.forecast(model, io.StringIO(late), reference_date="2024-01-13", horizon=1, **options)
    assert ahead.fit.estimates["rate"] == pytest.approx((8 + 11) / 14, rel=1e-4)
