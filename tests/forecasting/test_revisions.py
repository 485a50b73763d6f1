import numpy as np
import pandas as pd
import pytest

import kermack as km

MODEL = km.parse(
    "param rate = 1 in [0, 1e4]\nstate X = 0\nflow arrival: -> X at rate\nobserve n ~ poisson(new(arrival))"
)
DAYS = pd.date_range("2023-10-07", periods=16, freq="7D")


def versions(shares=(0.8, 0.95), place="a"):
    """Each Wednesday's table. Every week ends at 1,000, of which so much is known at each age."""
    rows = [
        (
            DAYS[last] + pd.Timedelta(days=4),
            DAYS[row],
            place,
            round(1000 * [*shares, 1][min(last - row, len(shares))]),
        )
        for last in range(3, len(DAYS))
        for row in range(last + 1)
    ]
    return pd.DataFrame(rows, columns=["as_of", "date", "place", "n"])


def forecast(data, **options):
    return km.forecast(MODEL, data, free="rate", horizon=1, **options)


def seen(fit):
    return fit.to_pandas()["n"].tolist()


def test_the_last_rows_are_raised_as_earlier_ones_were():
    found = forecast(versions())
    assert seen(found.fit) == pytest.approx([1000] * 16, rel=0.02)
    assert found.revisions["n"] == pytest.approx([1 / 0.8, 1 / 0.95, 1, 1], rel=0.02)
    assert "multiplied by 1.2" in str(found)


def test_a_file_of_only_the_changed_rows_in_any_order_gives_the_same_forecast():
    changes = versions().drop_duplicates(["date", "n"]).sample(frac=1, random_state=1)
    assert forecast(changes).to_dict() == forecast(versions()).to_dict()


def test_one_version_that_was_wrong_is_not_taken_for_the_pattern():
    data = versions()
    data.loc[(data["date"] == DAYS[-3]) & (data["as_of"] < DAYS[-2]), "n"] *= 3
    assert seen(forecast(data).fit)[-1] == pytest.approx(1000, rel=0.03)


def test_each_group_is_corrected_mostly_by_its_own_revisions():
    found = forecast(pd.concat([versions(), versions([1], "b")]), by="place")
    assert [seen(fit)[-1] for fit in found.fits.values()] == pytest.approx([1000, 1000], rel=0.04)


def test_rows_that_are_never_revised_are_left_as_they_are():
    found = forecast(versions([1]))
    assert found.revisions == {} and seen(found.fit) == [1000] * 16


@pytest.mark.parametrize("by", [None, "place"])
def test_nothing_published_after_the_reference_date_is_read(by):
    data = versions()
    spoiled = data.assign(n=np.where(data["as_of"] > DAYS[10], 7, data["n"]))
    asked = {"reference_date": DAYS[10].date(), "refits": 1, "by": by}
    assert (
        forecast(spoiled, **asked).to_dict() == forecast(data[data["as_of"] <= DAYS[10]], **asked).to_dict()
    )


def test_a_backtest_scores_what_would_have_been_forecast_from_the_versions_of_the_time():
    data = versions()
    data["n"] += (data["as_of"] - DAYS[0]).dt.days  # so that no two versions agree
    table = forecast(data, refits=2).backtest.to_pandas()
    then = forecast(data[data["as_of"] < DAYS[-2]])
    assert table["wis"][0] == km.score(then, data, column="n").to_pandas()["wis"][0]


def test_past_dates_before_the_first_version_are_left_out():
    found = forecast(versions().query("as_of > '2024-01-07'"), refits=4)
    assert len(found.backtest.to_pandas()) == 2  # from the versions of 10 and 17 January
    assert "2 of the 4 past dates are left out" in found.warnings[-1]


def test_a_group_with_a_bad_row_costs_the_others_neither_their_forecast_nor_their_correction():
    twice, undated = versions(place="b"), pd.concat([versions(place="c")] * 2).astype({"date": str})
    undated.iloc[-1, 1] = "2024-13-45"
    data = pd.concat(
        [
            versions().astype({"date": str}),
            twice.astype({"date": str}),
            twice[-1:].astype({"date": str}),
            undated,
        ]
    )
    found = forecast(data, by="place")
    assert list(found.failed) == ["b", "c"]
    assert seen(found.fits["a"])[-1] == pytest.approx(1000, rel=0.02)
