"""Totals, undated rows and bad rows are told apart by what they hold, in any language."""

import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

DAYS = "Dato;Antal\n2021-03-01;4\n2021-03-02;7\n2021-03-03;5\n"


def offered(message):
    """The value of the --where that a message ends with."""
    return shlex.split(message.rpartition("--where")[2])[0]


@pytest.mark.parametrize("label", ["I alt", "Yhteensä", "Razem 2021", "ΣΥΝΟΛΟ", ""])
@pytest.mark.parametrize("first", [False, True])
def test_an_undated_row_that_equals_the_sum_of_the_others_is_a_total(read, label, first):
    header, _, rows = DAYS.partition("\n")
    series = read(f"{header}\n{label};16\n{rows}" if first else f"{DAYS}{label};16\n")
    assert series["Antal"].tolist() == [4, 7, 5] and not series.warnings


def test_subtotals_are_totals_though_their_rates_do_not_add_up(read):
    rows = (
        "2021-01-30,1,.5\n2021-01-31,2,.7\nTammi yht,3,.6\n2021-02-01,4,.2\n2021-02-02,5,.4\nHelmi yht,9,.3\n"
    )
    series = read(f"pvm,n,rate\n{rows}Kaikki,12,.45\n")
    assert series["n"].tolist() == [1, 2, 4, 5] and not series.warnings


@pytest.mark.parametrize("options", [{}, {"between": ("2021-03-01", "2021-03-03")}])
def test_a_few_undated_rows_are_left_out_with_a_warning(read, options):
    series = read(DAYS + "Uppgift saknas;2\nTotalt antal fall;18\n", **options)
    assert series["Antal"].tolist() == [4, 7, 5]
    assert series.warnings == ["left out 1 row with no time in 'Dato' (row 5: 'Uppgift saknas')"]


@pytest.mark.parametrize("bad", ["2021-03-3x", "2021-02-30", "2021-0304"])
def test_a_mistyped_date_is_refused_with_a_remedy_that_works(read, refusal, bad):
    text = f"{DAYS}{bad};16\n"
    message = refusal(text)
    assert "row 5" in message
    assert read(text, where=offered(message))["Antal"].tolist() == [4, 7, 5]


def test_a_mistyped_date_stops_only_a_range_that_it_may_lie_in(read, refusal):
    text = DAYS + "2021-03-0x;1\n2021-03-05;2\n"
    series = read(text, between=("2021-03-01", "2021-03-03"))
    assert series["Antal"].tolist() == [4, 7, 5] and "row 5" in series.warnings[0]
    assert "row 5" in refusal(text, between=("2021-03-02", "2021-03-04"))


def test_a_row_with_too_many_cells_stops_only_those_who_ask_for_it(read, refusal):
    text = DAYS + "2021-03-04;1;200\n"
    assert "row 5 has 3 cells" in refusal(text)
    series = read(text, between=("2021-03-01", "2021-03-03"))
    assert series["Antal"].tolist() == [4, 7, 5] and "row 5 has 3 cells" in series.warnings[0]


BOTH = "year,week,cases\n" + "\n".join(
    [
        "2009,52,40",
        "2009,53,44",
        "2010,1,38",
        "2014,52,21",
        "2014,53,25",
        "2015,1,30",
        "2015,2,33",
        "2015,3,36",
    ]
)


def test_weeks_that_fit_neither_system_are_said_to(read, refusal):
    assert "neither system" in refusal(BOTH)
    for weeks, kept in (("mmwr", 25), ("iso", 44)):
        message = refusal(BOTH, weeks=weeks)
        assert "Neither system fits" in message
        cases = read(BOTH, weeks=weeks, where=offered(message))["cases"]
        assert len(cases) == 7 and kept in cases


def test_a_week_that_no_calendar_has_stops_nothing_outside_the_range(read, pairs):
    found = pairs(BOTH, weeks="mmwr", between=("2015-W01", "2015-W03"))
    assert found == {"2015-01-10": 30, "2015-01-17": 33, "2015-01-24": 36}
    text = "year,weekofyear,cases\n1992,52,12\n1993,53,14\n1993,1,11\n1993,2,9\n1993,3,8\n"
    options = {"weeks": "iso", "between": ("1993-W01", "1993-W03")}
    assert pairs(text, **options) == {"1993-01-10": 11, "1993-01-17": 9, "1993-01-24": 8}
    assert not read(text, **options).warnings


def grouped(groups):
    rows = (f"{day + 1},{name},{n}\n" for name, counts in groups.items() for day, n in enumerate(counts))
    return "day,age,cases\n" + "".join(rows)


@pytest.mark.parametrize(
    "groups",
    [
        {"0-14": [4, 6, 7], "15+": [10, 12, 15], "total": [15, 20, 25]},
        {"a": [1, 0, 2], "b": [0, 3, 1], "Kaikki": [1, 3, 3]},
        {"m": [1, 5, 2], "f": [3, 2, 7], "young": [2, 3, 4], "old": [2, 4, 5], "0": [4, 7, 9]},
    ],
)
def test_a_sum_that_takes_in_a_group_of_totals_is_warned_of_with_a_remedy_that_works(read, groups):
    (warning,) = read(grouped(groups), sum=True).warnings
    assert offered(warning) == f"age!={list(groups)[-1]}"
    assert not read(grouped(groups), sum=True, where=offered(warning)).warnings


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(2, 6))
def test_groups_that_are_no_totals_get_no_warning_and_their_total_does(read, seed, size):
    counts = np.random.default_rng(seed).poisson([[30 * max(size - 1, 1)]] + [[30]] * (size - 1), (size, 12))
    groups = dict(zip("abcdef", counts, strict=False))
    assert not read(grouped(groups), sum=True).warnings
    assert "'z'" in read(grouped({**groups, "z": counts.sum(axis=0)}), sum=True).warnings[0]
