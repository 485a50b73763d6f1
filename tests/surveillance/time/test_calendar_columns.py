"""Years, weeks, months, days and seasons, whatever their columns are called."""

from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st


def text(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


WEEKS = [(2020, 51, 40), (2020, 52, 44), (2020, 53, 38), (2021, 1, 21), (2021, 2, 15)]
SUNDAYS = ["2020-12-20", "2020-12-27", "2021-01-03", "2021-01-10", "2021-01-17"]


@pytest.mark.parametrize("header", ["år,veckonummer,fall", "mwaka,juma,visa", "έτος,εβδομάδα,ν"])
def test_a_column_that_wraps_at_52_beside_years_is_the_week(pairs, refusal, header):
    assert pairs(text(header, WEEKS), weeks="iso") == dict(zip(SUNDAYS, [40, 44, 38, 21, 15], strict=True))
    assert "--weeks" in refusal(text(header, WEEKS))
    assert "start again from 1" in refusal(text(header, WEEKS), time=header.split(",")[1])


@pytest.mark.parametrize("time", [None, "mwezi,mwaka"])
def test_a_column_that_wraps_at_12_beside_years_is_the_month(pairs, time):
    rows = [(11, 2020, 4), (12, 2020, 9), (1, 2021, 7)]
    found = pairs(text("mwezi,mwaka,visa", rows), time=time)
    assert found == {"2020-11-30": 4, "2020-12-31": 9, "2021-01-31": 7}


def test_twelve_numbered_groups_are_never_added_up_as_months_silently(read):
    rows = [(year, group, 20 + group) for year in (2019, 2020) for group in range(1, 13)]
    assert "--time 'year'" in read(text("year,district,n", rows), sum=True).warnings[0]
    assert read(text("year,district,n", rows), sum=True, time="year")["n"].tolist() == [318, 318]
    assert read(text("year,district,n", rows), where="district=3").time.tolist() == [2019, 2020]


@pytest.mark.parametrize("header", ["year,month,date,cases", "mwaka,mwezi,siku,visa"])
def test_a_day_beside_a_year_and_a_month_is_found(pairs, header):
    rows = [(2021, 3, 30, 4), (2021, 3, 31, 7), (2021, 4, 1, 5), (2021, 4, 2, 9)]
    assert pairs(text(header, rows)) == {"2021-03-30": 4, "2021-03-31": 7, "2021-04-01": 5, "2021-04-02": 9}


def test_small_counts_beside_years_are_not_taken_for_a_calendar(read):
    series = read(text("year,cases,deaths", [(2018, 12, 1), (2019, 1, 2), (2020, 2, 3)]))
    assert series.time.tolist() == [2018, 2019, 2020] and list(series.values) == ["cases", "deaths"]


@settings(max_examples=40)
@given(
    st.integers(1995, 2025),
    st.sampled_from([21, 27, 35, 40, 45]),
    st.sampled_from([33, 52]),
    st.sampled_from(["{}-{}", "{}/{}", "Season {}-{}"]),
    st.booleans(),
    st.booleans(),
)
def test_a_season_and_a_week_are_that_week_of_the_right_year(
    pairs, year, start, length, spelling, short, back
):
    rows, expected = [], {}
    for first in (year, year + 1):
        for week in range(length if start > 21 else 52):
            day = date.fromisocalendar(first, start, 7) + timedelta(7 * week)
            second = f"{(first + 1) % 100:02}" if short else first + 1
            rows.append((spelling.format(first, second), day.isocalendar().week, 100 + len(rows)))
            expected[str(day)] = rows[-1][2]
    assert pairs(text("Season,Week,n", rows[:: -1 if back else 1]), weeks="iso") == expected


def test_a_season_whose_start_the_rows_do_not_show_is_warned_of(read):
    rows = [("2018-19", week, 60 + week) for week in range(1, 53)]
    assert "week 40" in read(text("Season,Week,n", rows), weeks="iso").warnings[0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("hours", {}),
        ("Time (h)", {}),
        ("Stunden", {}),
        ("hours post infection", {"time": "hours post infection"}),
        ("t", {"time_unit": "hour"}),
    ],
)
def test_hours_are_converted_to_the_models_unit(read, name, options):
    series = read(text(f"{name},ill", [(12, 701), (24, 546), (36, 425)]), **options)
    t, since = series._in_model_time("days")
    assert (t.tolist(), since.tolist(), series.warnings) == ([0.5, 1, 1.5], [0, 0.5, 1], [])


def test_minutes_are_not_taken_for_days_silently(read):
    assert "--time-unit hour" in read("minutes,n\n10,1\n20,3\n", time="minutes").warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        "mwaka,juma,n\n2020,52,1\n,53,2\n2021,1,3\n,2,4\n",
        "Saison,Woche,n\n2020/21,52,1\n,53,2\n,1,3\n,2,4\n",
        "診断年,診断週,n\n2020,52,1\n2020,53,2\n2021,1,3\n2021,2,4\n",
        "mwakajuma,n\n202052,1\n202053,2\n202101,3\n202102,4\n",
        "Uge,n\n2020U52,1\n2020U53,2\n2021U01,3\n2021U02,4\n",
        text("Aika,n", [(f"Vuosi {y} Viikko {w:02}", n) for n, (y, w, _) in enumerate(WEEKS[1:], 1)]),
    ],
)
def test_each_way_of_writing_four_weeks_gives_those_weeks(pairs, content):
    assert pairs(content, weeks="iso") == dict(zip(SUNDAYS[1:], [1, 2, 3, 4], strict=True))


@pytest.mark.parametrize("header", ["發病年份,發病月份,n", "year,month,n"])
def test_scattered_months_need_only_their_names(pairs, header):
    assert pairs(text(header, [(2011, 6, 1), (2009, 4, 2)])) == {"2009-04-30": 2, "2011-06-30": 1}


def test_the_names_of_months_are_months_under_any_heading(pairs):
    assert pairs("a,b,n\n2020,Jan,4\n2020,Feb,3\n2020,Mar,9\n") == {
        "2020-01-31": 4,
        "2020-02-29": 3,
        "2020-03-31": 9,
    }
    assert pairs("b,n\njanuar,4\nfebruar,3\nmarts,9\n") == {1: 4, 2: 3, 3: 9}


def test_a_second_column_of_the_same_dates_settles_the_order_of_day_and_month(pairs):
    found = pairs("date,YYYYMMDD,n\n08-04-2020,20200408,18\n09-04-2020,20200409,24\n")
    assert found == {"2020-04-08": 18, "2020-04-09": 24}
