import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import kermack as km

DAYS = np.arange(1, 81)


def test_the_published_windows_of_a_school_outbreak(kermack, shared_data, tmp_path):
    folder, figure = shared_data / "inference", tmp_path / "rt.png"
    rows = kermack(
        "rt", folder / "flu2009.csv", "--serial", folder / "flu2009_serial.csv", "--json", "--plot", figure
    ).json["rows"]
    found = {(row["start"], row["end"]): [row["mean"], row["low"], row["high"]] for row in rows}
    assert found[2, 8] == approx([1.735609, 1.028632, 2.624496], abs=1e-6)
    assert found[16, 22] == approx([0.690805, 0.505756, 0.904257], abs=1e-6)
    assert found[26, 32] == approx([1.004016, 0.326001, 2.056544], abs=1e-6)
    assert figure.stat().st_size > 5000


@settings(max_examples=20)
@given(st.floats(-0.05, 0.15), st.floats(4, 8), st.floats(1, 2))
def test_steady_growth_gives_the_number_of_euler_and_lotka(rate, mean, sd):
    found = km.rt(
        {"day": DAYS, "cases": np.round(1e7 * np.exp(rate * DAYS))}, serial=f"gamma(mean = {mean}, sd = {sd})"
    )
    assert found.rows[-1]["mean"] == approx((1 + rate * sd**2 / mean) ** (mean / sd) ** 2, rel=0.004)


def test_weeks_take_a_serial_interval_in_days_and_warn_if_it_is_too_short():
    weeks = {
        "date": np.datetime64("2024-01-06") + np.timedelta64(7, "D") * np.arange(12),
        "cases": 1e4 * 2.0 ** np.arange(12),
    }
    found = km.rt(weeks, serial={"lag": [14], "weight": [1]}, window=2)
    assert (str(found.rows[-1]["start"]), found.rows[-1]["mean"]) == ("2024-03-16", approx(4))
    with pytest.warns(km.KermackWarning, match="same period"):
        km.rt({**weeks, "cases": [5, 9] * 6}, serial="gamma(mean = 3, sd = 1)")


@pytest.mark.parametrize(
    ("cases", "options", "words"),
    [
        ([3, np.nan, *[4] * 10], {}, "period after 1"),
        ([3] * 5, {}, "--window"),
        ([3] * 12, {"serial": None}, "--serial"),
        ([3] * 12, {"serial": [1, 0]}, "above 0"),
        ([3] * 12, {"serial": "gamma(-1, 2)"}, "positive"),
        ([3] * 12, {"serial": "gama(1, 2)"}, "gamma"),
    ],
)
def test_what_cannot_give_r_is_refused(cases, options, words):
    with pytest.raises(km.InputError, match=words):
        km.rt({"day": DAYS[: len(cases)], "cases": cases}, **{"serial": [0, 1], **options})
