"""`new` counts over a period that is stated, and that a peak does not take from the run's length."""

import numpy as np
import pytest

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
NEW = "new(infection)"


@pytest.mark.parametrize("until", [100, 1000, 3333])
def test_a_peak_of_new_is_over_a_day_whatever_the_end(until):
    daily = km.run("sir", at="0:100", show=NEW)[NEW].max()
    compared = km.compare("sir", scenario="less: beta = 0.2", show=NEW, until=until)
    analysed = km.analyze("sir", show=NEW, until=until, algebra_seconds=0)
    swept = km.sweep("sir", {"beta": [0.3]}, show=NEW, until=until, summary="peak")
    peaks = [compared.rows[0]["peak"], analysed.peak[NEW]["value"], swept[f"peak {NEW}"][0]]
    assert peaks == pytest.approx([daily] * 3, rel=1e-5)
    assert all("new() is counted per day." in str(each) for each in (compared, analysed, swept))


def test_a_day_is_a_day_in_a_model_that_counts_years(model):
    births = model("time 0 to 2.5 years", "param b = 1", "state S = 0", "flow f: -> S at 365.25 * b")
    swept = km.sweep(births, {"b": [3]}, show="new(f)", summary="peak,final")
    assert np.concatenate(list(swept.values.values())) == pytest.approx([3, 3])
    assert "per day" in str(swept)


@pytest.mark.parametrize(
    ("at", "note"),
    [
        (None, "per 0.2 days."),
        ("0:7:70", "per 7 days."),
        ("50:60", "per day, but the first since the start."),
        ("0:7:70,73", "per 7 days, but the last over 3 days."),
        ("1,2,5,6,20", "since the time before."),
        ("9", "since the start."),
    ],
)
def test_a_table_names_the_period(at, note):
    assert f"new() is counted {note}" in str(km.run("sir", until=100, at=at, show=NEW))


def test_an_axis_names_the_period():
    results = [
        km.run("sir", at="0:7:70", show=NEW),
        km.sweep("sir", {"beta": [0.2, 0.3]}, at="0:7:70", show=NEW),
        km.compare("sir", scenario="less: beta = 0.2", at="0:7:70", show=NEW),
    ]
    assert {km.plot(each).axes[0].get_ylabel() for each in results} == {f"{NEW} per 7 days"}


def test_a_list_may_leave_out_a_step_of_one_and_is_warned_of_if_it_overshoots():
    assert km.run("sir", at="2:5").t.tolist() == [2, 3, 4, 5]
    assert "as in 0:2:50" in km.run("sir", at="0:50:2").warnings[0]
    assert "holds only 0.1" in km.sweep("sir", {"beta": "0.1:0.5"}, at=[1]).warnings[0]
    assert not km.run("sir", at="5:1:5").warnings
