import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kermack as km


def member(values, levels=(0.25, 0.5, 0.75), **columns):
    task = {"reference_date": "2024-01-06", "target": "cases", "horizon": 1, "location": "01"}
    rows = {"target_end_date": "2024-01-13", "output_type": "quantile", "output_type_id": levels}
    return pd.DataFrame({**task, **rows, "value": values, **columns})


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(2, 5), st.sampled_from(["median", "mean"]))
def test_each_quantile_is_the_median_or_mean_of_the_members_whatever_their_order(seed, count, method):
    rng = np.random.default_rng(seed)
    values = np.sort(rng.gamma(2, 50, (count, 3)))
    found = km.ensemble([member(each).sample(frac=1, random_state=seed) for each in values], method=method)
    assert found.to_pandas()["value"].tolist() == pytest.approx(getattr(np, method)(values, axis=0))
    assert found.warnings == []


def test_the_command_writes_hubverse_rows_in_which_codes_keep_their_zeros(kermack, tmp_path):
    paths = [tmp_path / name for name in ("a.csv", "b.csv", "out.csv", "out.png")]
    member([1, 2, 3], location=1).to_csv(paths[0], index=False)
    member([3, 4, 7]).to_csv(paths[1], index=False)
    assert kermack("ensemble", *paths[:2], "-o", paths[2], "--plot", paths[3]).code == 0
    assert paths[2].read_text() == member([2, 3, 5]).to_csv(index=False, lineterminator="\n")
    assert kermack("ensemble", *paths[:2], "-o", paths[0]).code == 2


def test_each_model_of_one_table_is_a_member():
    table = pd.concat([member([n, n + 1, n + 2], model_id=f"m{n}") for n in (1, 2, 9)])
    assert km.ensemble(table).to_pandas()["value"].tolist() == [2, 3, 4]


def test_a_member_that_lacks_a_level_is_left_out_so_that_quantiles_cannot_cross():
    found = km.ensemble(member([1, 2, 3]), member([3, 4, 5]), member([90], [0.5]), method="mean")
    assert found.to_pandas()["value"].tolist() == [2, 3, 4]
    assert "that of forecast 3" in found.warnings[0]


def test_a_task_that_only_some_members_have_is_kept_and_pointed_out():
    found = km.ensemble(pd.concat([member([1, 2, 3]), member([7, 8, 9], location="02")]), member([3, 4, 5]))
    assert found.to_pandas()["value"].tolist() == [2, 3, 4, 7, 8, 9]
    assert "location 02" in found.warnings[0]


@pytest.mark.parametrize(
    ("others", "options", "message"),
    [
        ([], {}, "two forecasts or more"),
        ([member([1, 2, 3])], {"method": "meen"}, "did you mean 'mean'"),
        ([member([1, 2, 3], age="old")], {}, "the column 'age'"),
        ([member([1, 2, 3], target="deaths")], {}, "no two members forecast the same thing"),
        ([member([1, 2, 3], [0.5, 0.5, 0.75])], {}, "forecast 2 gives the 0.5 quantile twice"),
    ],
)
def test_what_cannot_be_combined_is_refused(others, options, message):
    with pytest.raises(km.InputError, match=message):
        km.ensemble(member([1, 2, 3]), *others, **options)
