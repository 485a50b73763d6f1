from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st


def file(header, *times):
    return f"{header};cases\n" + "".join(f"{time};{row + 1}\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    "spelling",
    [
        *(
            "2020-03-13",
            "2020/3/13",
            "2020.03.13",
            "20200313",
            "13/03/2020",
            "3/13/20",
            "13.03.2020",
            "13-03-2020",
        ),
        *(
            "13 Mar 2020",
            "13-Mar-20",
            "March 13, 2020",
            "Friday, March 13th, 2020",
            "13MAR2020",
            "2020 Mar 13",
        ),
        *(
            "13. März 2020",
            "13 de marzo de 2020",
            "13 mars 2020",
            "2020年3月13日",
            "2020-W11-5",
            "2020M03D13",
        ),
        *(
            "2020-03-13T18:00:00",
            "2020-03-13T23:30:00-05:00",
            "2020-03-13 00:00:00 UTC",
            "2020-03-13T00:00:00.000Z",
        ),
        *(
            "03/13/2020 12:00:00 AM",
            "2020/03/13 00:00:00+00",
            "Fri Mar 13 09:00:00 CET 2020",
            "13MAR2020:00:00:00",
        ),
        *("43903", "43903.75", "1584057600", "1584057600000", "2020-03-07/2020-03-13", "2020-03-13 9:05"),
    ],
)
def test_each_spelling_of_a_date_is_that_day(pairs, spelling):
    assert pairs(file("date", spelling)) == {"2020-03-13": 1}


@settings(max_examples=40)
@given(
    st.lists(st.dates(date(1300, 1, 1), date(2150, 1, 1)), min_size=1, max_size=6, unique=True),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%d %B %Y", "%b %d, %Y", "%Y%m%d"]),
)
def test_dates_of_any_century_in_any_order_keep_their_values(pairs, days, spelling):
    found = pairs(file("date", *(day.strftime(spelling) for day in days)), dayfirst=True)
    assert list(found.items()) == sorted((str(day), row + 1) for row, day in enumerate(days))


def test_day_or_month_first_is_asked_for_unless_a_date_shows_it(pairs, refusal):
    text = file("date", "03/04/2020", "04/04/2020")
    assert "--dayfirst or --monthfirst" in refusal(text)
    assert list(pairs(text, dayfirst=True)) == ["2020-04-03", "2020-04-04"]
    assert list(pairs(text, monthfirst=True)) == ["2020-03-04", "2020-04-04"]
    other_place = "date,place,cases\n03/04/2020,a,1\n13/04/2020,b,2\n"
    assert pairs(other_place, where="place=a") == {"2020-04-03": 1}


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (file("date", "13/04/2020", "04/14/2020"), {}, "row 3"),
        (file("date", "13/04/2020"), {"monthfirst": True}, "with the month first"),
        (file("date", "20/03/01", "20/03/02", "20/03/03"), {}, "four digits"),
        (file("date", "Mar-01", "Mar-02", "Mar-03"), {}, "four digits"),
        (file("date", "1-Mar", "2-Mar"), {}, "has no year"),
        (file("date", "2020-10-03", "2020-11-03", "2020-12-03", "13/03/2020"), {}, "swapped days and months"),
        (file("YEAR;WEEK", "2019;1", "2019;2"), {}, "--weeks mmwr or --weeks iso"),
        (file("YEAR;WEEK", "2021;52", "2021;53"), {"weeks": "mmwr"}, "row 3"),
        (file("YEAR;WEEK", "2021;52", "2021;53"), {}, "2021 has no week 53"),
        (file("epi_week", "2012-W01", "2012-W02"), {}, "--weeks mmwr or --weeks iso"),
        (file("YEAR;WEEK", "2014;52", "2014;53"), {"weeks": "iso"}, "--weeks mmwr"),
        (file("week", 51, 52, 1, 2), {}, "start again from 1"),
        (file("YEAR;WEEK", "2018;51", "2018;52", "2018;1", "2018;2"), {"weeks": "iso"}, "start again from 1"),
        (file("period", 202001, 202002), {}, "a week or a month"),
        (file("onset;report", "2020-03-01;2020-03-04", "2020-03-02;2020-03-05"), {}, "--time 'onset'"),
        (file("age", 3, 1), {}, "--time"),
    ],
)
def test_a_doubtful_time_is_refused_with_its_cause(refusal, text, options, cause):
    assert cause in refusal(text, **options)


MMWR = ["2020-12-26", "2021-01-02", "2021-01-09"]
ISO = ["2020-12-27", "2021-01-03", "2021-01-10"]


@pytest.mark.parametrize(
    ("text", "options", "ends"),
    [
        (file("YEAR;WEEK", "2020;52", "2020;53", "2021;1"), {"weeks": "mmwr"}, MMWR),
        (file("a;b", "2020;52", "2020;53", "2021;1"), {"weeks": "iso", "time": "a,b"}, ISO),
        (
            file("Woche;Jahr", "52;2020", "53;2020", "1;2021"),
            {"weeks": "iso", "time": ["Woche", "Jahr"]},
            ISO,
        ),
        (file("Meldejahr;MW", "2020;52", "2020;53", "2021;1"), {"weeks": "iso", "time": "Meldejahr,MW"}, ISO),
        (file("Current MMWR Year;MMWR WEEK", "2020;52", "2020;53", "2021;1"), {}, MMWR),
        (file("ISO_YEAR;ISO_WEEK", "2020;52", "2020;53", "2021;1"), {}, ISO),
        (file("year_week", "2020-W52", "2020-W53", "2021-W01"), {}, ISO),
        (file("year_week", "2020-W52", "2020-W53", "2021-W01"), {"weeks": "mmwr"}, MMWR),
        (file("week", "2020-52", "2020-53", "2021-01"), {"weeks": "mmwr"}, MMWR),
        (file("epi_week", 202052, 202053, 202101), {"weeks": "mmwr"}, MMWR),
        (file("SE", 202052, 202053, 202101), {"weeks": "mmwr"}, MMWR),
        (file("week", "2020.52", "2020.53", "2021.01"), {"weeks": "mmwr"}, MMWR),
        (file("semaine", "2020-S52", "2020-S53", "2021-S01"), {"weeks": "iso"}, ISO),
        (file("week", "Week 52, 2020", "Week 53, 2020", "Week 1, 2021"), {"weeks": "iso"}, ISO),
        (file("YEAR;WEEK", "2014;53", "2015;1"), {}, ["2015-01-03", "2015-01-10"]),
        (file("YEAR;WEEK", "2015;53", "2016;1"), {}, ["2016-01-03", "2016-01-10"]),
        (file("week_start", "2020-12-20", "2020-12-27", "2021-01-03"), {"dated": "start"}, MMWR),
        (file("week_start;week_end", "2020-12-20;2020-12-26", "2020-12-27;2021-01-02"), {}, MMWR[:2]),
        (file("YEAR;WEEK;Week Ending Date", "2020;52;12/26/2020", "2020;53;01/02/2021"), {}, MMWR[:2]),
        (file("as_of;date", "2022-01-01;2020-12-26", "2022-01-01;2021-01-02"), {}, MMWR[:2]),
        (file("season;year;week", "2020-21;2020;52", "2020-21;2020;53"), {"weeks": "mmwr"}, MMWR[:2]),
        (file("week_ending", 44191, 44198, 44205), {}, MMWR),
    ],
)
def test_a_week_is_dated_by_its_last_day(read, text, options, ends):
    series = read(text, **options)
    assert series.to_dict()["time"] == ends
    assert (series.time - series.since == np.timedelta64(7, "D")).all() and not series.warnings


def test_weeks_given_in_both_systems_need_only_the_system(pairs, refusal):
    text = file(
        "ISO_WEEKSTARTDATE;ISO_YEAR;ISO_WEEK;MMWR_WEEKSTARTDATE;MMWR_YEAR;MMWR_WEEK;ISOYW;MMWRYW",
        "2020-12-21;2020;52;2020-12-20;2020;52;202052;202052",
        "2020-12-28;2020;53;2020-12-27;2020;53;202053;202053",
    )
    assert "--time" in refusal(text)
    assert list(pairs(text, weeks="iso")) == ISO[:2]
    assert list(pairs(text, weeks="mmwr")) == MMWR[:2]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (file("month", "2020-01", "2020-02", "2020-04"), {}),
        (file("date", "Jan 2020", "February 2020", "Apr 2020"), {}),
        (file("date", "Jan-20", "Feb-20", "Apr-20"), {}),
        (file("TIME_PERIOD", "2020M01", "2020M02", "2020M04"), {}),
        (file("month", 202001, 202002, 202004), {}),
        (file("Year;Month", "2020;1", "2020;2", "2020;4"), {}),
        (file("Ano;Mês", "2020;Jan", "2020;Fev", "2020;Abr"), {}),
        (file("date", "2020-01-31", "2020-02-29", "2020-04-30"), {}),
        (file("date", "2020-01-01", "2020-02-01", "2020-04-01"), {"dated": "start"}),
    ],
)
def test_a_month_covers_its_own_days(read, text, options):
    series = read(text, **options)
    assert series.time.astype(str).tolist() == ["2020-01-31", "2020-02-29", "2020-04-30"]
    assert series.since.astype(str).tolist() == ["2019-12-31", "2020-01-31", "2020-03-31"]
    assert series._after([1, 2]).astype(str).tolist() == ["2020-05-31", "2020-06-30"]


def test_dates_that_look_like_first_days_are_warned_of(read):
    assert "--dated start" in read(file("week_start", "2020-12-20", "2020-12-27")).warnings[0]
    assert "--dated start" in read(file("date", "2020-01-01", "2020-02-01")).warnings[0]
    assert "--dated start" in read(file("week", "2020-12-21", "2020-12-28")).warnings[0]


@settings(max_examples=40)
@given(st.sets(st.integers(3, 12), max_size=3), st.sampled_from([1, 7, 14]))
def test_an_absent_row_does_not_stretch_its_neighbours_period(read, absent, period):
    days = [period * row for row in range(1, 15) if row not in absent]
    for times in (days, [date(2020, 1, 4) + timedelta(day) for day in days]):
        t, since = read(file("time", *times))._in_model_time("days", date(2020, 1, 4))
        assert t.tolist() == days and (t - since).tolist() == [period] * len(days)


def test_uneven_spacing_is_warned_of_and_period_settles_it(read):
    text = file("day", 7, 14, 20, 28, 35)
    assert "--period" in read(text).warnings[0]
    assert read(text).since.tolist() == [0, 7, 14, 21, 28]
    assert not read(text, period=7).warnings
    assert "--period" in read(file("day", 1, 2, 3, 4, 5, 6, 7, 14, 21, 28, 35)).warnings[0]


def test_numbers_are_converted_to_the_models_unit_and_never_shifted(read):
    t, since = read(file("week", 47, 48))._in_model_time("days", date(2000, 1, 1))
    assert (t.tolist(), since.tolist()) == ([329, 336], [322, 329])
    assert read(file("time", 1, 2), time_unit="month")._in_model_time("years")[0] == pytest.approx(
        [1 / 12, 1 / 6]
    )
    assert read(file("time", 1, 2))._in_model_time("years")[0].tolist() == [1, 2]
    assert read(file("when", "Week 3", "Week 4"), time="when")._in_model_time("days")[0].tolist() == [21, 28]


def test_rounded_decimal_years_have_one_period_and_no_gaps(read):
    series = read(file("year", *(f"{1944 + k / 26:.3f}" for k in range(40))))
    assert series.period == pytest.approx(1 / 26, rel=1e-3) and series.time_unit == "years"
    assert not series.warnings and series.to_dict()["gaps"] == []


def test_the_origin_is_one_period_before_the_first_row_kept(read):
    text = file("date", "2020-03-07", "2020-03-14", "2020-03-21")
    assert read(text, between=("2020-03-14", "2020-03-14")).origin == date(2020, 3, 7)
    assert read(text, origin="2020-01-01").to_dict()["origin"] == "2020-01-01"


def test_one_date_far_from_the_rest_is_warned_of(read):
    text = file("date", "2020-03-02", "2020-03-03", "2002-03-04", "2020-03-05")
    assert "2002-03-04" in read(text).warnings[0]


def test_dates_on_the_first_day_of_their_numbered_week_are_warned_of(read):
    text = file("year;epiweek;date", "2023;1;2023-01-02", "2023;2;2023-01-09")
    assert "--dated start" in read(text).warnings[0]


def test_counts_are_not_taken_for_a_spreadsheets_dates(read):
    series = read("day,casesBySpecimenDate,total to date,data\n1,43901,43902,43903\n2,44000,45000,46000\n")
    assert series.time.tolist() == [1, 2] and len(series.values) == 3


def test_periods_that_rows_state_are_used_whatever_the_spacing(read):
    rows = "2020-01-01,2020-01-07,4\n2020-01-08,2020-01-21,15\n2020-01-29,2020-02-04,5\n"
    series = read("PeriodStartDate,PeriodEndDate,cases\n" + rows)
    assert series.time.astype(str).tolist() == ["2020-01-07", "2020-01-21", "2020-02-04"]
    assert (series.time - series.since).astype(int).tolist() == [7, 14, 7]


def test_a_period_that_starts_on_the_last_ones_end_does_not_overlap_it(read):
    series = read(
        "from,to,cases\n2020-01-01,2020-01-08,4\n2020-01-08,2020-01-15,9\n2020-01-15,2020-01-22,5\n"
    )
    assert (series.time - series.since).astype(int).tolist() == [7, 7, 7]


def test_a_range_of_dates_is_dated_by_its_end(pairs):
    rows = "01/03/2020 - 07/03/2020,4\n08/03/2020 - 14/03/2020,6\n"
    assert pairs("Week,cases\n" + rows) == {"2020-03-07": 4, "2020-03-14": 6}


def test_quarters_and_fortnights_beside_a_year_are_not_taken_for_weeks(pairs, refusal):
    rows = "1950,4,3\n1951,1,5\n"
    assert pairs("year,quarter,cases\n" + rows, time="year,quarter") == {"1950-12-31": 3, "1951-03-31": 5}
    assert "fortnights" in refusal("year,biweek,cases\n" + rows, time="year,biweek", weeks="iso")


def test_the_corner_of_a_wide_file_gives_the_unit_of_its_header(read):
    assert read("Week number,1,2,3\ndeaths,4,9,5\n").time_unit == "weeks"


def test_a_line_list_counted_by_week_loses_no_case(pairs):
    found = pairs(
        "id,onset\n1,2020-03-04\n2,2020-03-10\n3,2020-03-23\n", count=True, weekly=True, weeks="iso"
    )
    assert found == {"2020-03-08": 1, "2020-03-15": 1, "2020-03-22": 0, "2020-03-29": 1}


def test_reports_on_working_days_only_get_a_warning(read):
    rows = "".join(f"2022-03-{day:02},{day % 5}\n" for day in range(1, 29) if day % 7 not in (5, 6))
    assert "come after days that have none" in read("date,cases\n" + rows).warnings[0]


@pytest.mark.parametrize(("filler", "remedy"), [("", "--period 7"), ("0", "--weekly")])
def test_weekly_counts_in_daily_rows_get_a_warning(read, filler, remedy):
    rows = "".join(f"2022-03-{day:02},{filler if day % 7 else 90 - day}\n" for day in range(1, 30))
    assert remedy in read("date,cases\n" + rows).warnings[0]
