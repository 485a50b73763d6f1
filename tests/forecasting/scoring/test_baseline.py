import numpy as np
import pandas as pd
import pytest

import kermack as km

TRUTH = pd.DataFrame({"date": "2024-01-13", "location": ["01", "02"], "value": [20, 100]})


def medians(values, **columns):
    """The score of a median alone is its absolute error."""
    task = {"reference_date": "2024-01-06", "target": "cases", "horizon": 1, "location": ["01", "02"]}
    return pd.DataFrame(
        {**task, "target_end_date": "2024-01-13", "quantile": 0.5, "value": values, **columns}
    )


def test_the_relative_score_is_the_ratio_of_the_means_however_the_baseline_is_spelled():
    baseline = medians([28, 112], location=[1, 2], horizon=2, model_id="flat")[::-1]
    found = km.score(medians([21, 104]), TRUTH, baseline=baseline).to_dict()
    assert [row["baseline_wis"] for row in found["rows"]] == [8, 12]
    assert found["summary"][0]["relative_wis"] == found["relative_wis"] == 5 / 20
    assert found["warnings"] == []


def test_only_forecasts_that_both_have_are_compared():
    scores = km.score(medians([21, 104]), TRUTH, baseline=medians([28, 112])[:1])
    assert scores.to_dict()["relative_wis"] == 1 / 8
    assert "lacks 1 of the 2" in scores.warnings[0]
    assert "over the 1 that both have, it is 0.125 times" in str(scores)


def test_the_log_scale_scores_the_logarithm_of_one_more():
    rows = km.score(medians([0, 201]), TRUTH, scale="log", baseline=medians([41, 100])).to_pandas()
    assert rows["wis"].tolist() == pytest.approx(np.log([21, 2]))
    assert rows["baseline_wis"].tolist() == pytest.approx([np.log(2), 0])
    assert rows["observed"].tolist() == [20, 100]
    assert "negative" in km.score(medians([-3, 100]), TRUTH, scale="log").warnings[0]


@pytest.mark.parametrize(
    ("changes", "warning"),
    [({"target": "flu"}, "taken to be the same"), ({"quantile": 0.4}, "other quantile")],
)
def test_a_doubtful_baseline_is_pointed_out(changes, warning):
    assert warning in km.score(medians([1, 2]), TRUTH, baseline=medians([3, 4], **changes)).warnings[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": medians([1, 2], reference_date="2023-12-30")}, "has none of the forecasts"),
        ({"baseline": pd.concat([medians([1, 2], model=name) for name in "ab"])}, "differ in 'model'"),
        ({"baseline": medians([1, 2])[:1].drop(columns="location")}, "has no location"),
        ({"scale": "logs"}, "did you mean 'log'"),
    ],
)
def test_an_unlike_baseline_or_scale_is_refused(options, message):
    with pytest.raises(km.InputError, match=message):
        km.score(medians([21, 104]), TRUTH, **options)


def test_the_figure_of_coverage_shows_the_share_that_each_interval_held():
    levels = {0.05: [10, 50], 0.25: [15, 60], 0.75: [25, 70], 0.95: [30, 100]}
    scores = km.score(pd.concat([medians(values, quantile=level) for level, values in levels.items()]), TRUTH)
    assert km.plot(scores, view="coverage").axes[0].lines[1].get_xydata().tolist() == [[0.5, 0.5], [0.9, 1]]
    assert [each.get_text() for each in km.plot(scores, view="locations").axes[0].get_xticklabels()] == [
        "02",
        "01",
    ]
