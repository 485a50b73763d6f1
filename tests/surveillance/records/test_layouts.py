"""Long, wide and line-list files, and the options that select, add and count their rows."""

from datetime import date, timedelta

import pytest

import kermack as km

LONG = """date,country,code,cases,deaths
2020-03-02,Namibia,NA,3,0
2020-03-01,Namibia,NA,1,0
2020-03-01,Côte d'Ivoire,01,10,1
2020-03-02,Côte d'Ivoire,01,30,X
"""
WIDE = "State,Country,Lat,1/31/20,2/1/20,2/2/20\nA,China,30.9,1,3,6\nB,China,33.8,10,30,60\n,Iran,32.4,0,2,\n"


def daily(*values, first=date(2020, 3, 1), name="cases"):
    rows = (f"{first + timedelta(day)},{value}\n" for day, value in enumerate(values) if value is not None)
    return f"date,{name}\n" + "".join(rows)


@pytest.mark.parametrize("where", ["code=NA", " COUNTRY = namibia", {"code": "NA"}, "code!=01", "code==NA"])
def test_where_keeps_the_rows_that_match(pairs, where):
    assert pairs(LONG, where=where, column="cases") == {"2020-03-01": 1, "2020-03-02": 3}


def test_where_on_one_column_twice_keeps_both(pairs):
    found = pairs(LONG, where=["code=NA", "country=Namibia", "country=Côte d'Ivoire"], column="cases")
    assert list(found.values()) == [1, 3]
    assert list(pairs(LONG, where={"code": ["NA", "01"]}, sum=True, column="cases").values()) == [11, 33]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "--where 'country=Namibia'"),
        ({"where": "country=Nambia"}, "did you mean 'Namibia'"),
        ({"where": "contry=Namibia"}, "did you mean 'country'"),
        ({"where": "code=1"}, "no row has '1'"),
        ({"where": ["code=01", "country=Namibia"]}, "no row meets"),
        ({"where": "Namibia"}, "needs a column"),
        ({"sum": True, "column": "case"}, "did you mean 'cases'"),
        ({"sum": True, "column": "cases - dead"}, "no column 'dead'"),
        ({"sum": True, "column": "open(cases)"}, "no function"),
        ({"sum": True, "column": "diff(cases, 2)"}, "takes 1 argument"),
        ({"sum": True, "column": "country"}, "row 2, column 'country'"),
        ({"sum": True, "between": ("2021-01-01", "2021-02-01")}, "run from 2020-03-01 to 2020-03-02"),
        ({"sum": True, "between": ("2020-03-02", "2020-03-01")}, "backwards"),
        ({"sum": True, "between": (1, 2)}, "give dates"),
        ({"sum": True, "between": "2020-03-01"}, "first time and the last"),
        ({"sum": True, "period": 0}, "--period"),
        ({"sum": True, "period": 1e9}, "--period"),
        ({"sum": True, "count": True}, "keep one"),
        ({"weeks": "cdc"}, "mmwr"),
        ({"origin": "March"}, "--origin"),
        ({"sheet": "a"}, "--sheet"),
    ],
)
def test_a_wrong_option_is_refused_with_its_remedy(refusal, options, cause):
    assert cause in refusal(LONG, **options)


def test_a_sum_with_a_missing_part_is_missing(read):
    series = read(LONG, sum=True)
    assert series.to_dict()["values"] == {"cases": [11, 33], "deaths": [1, None]}
    assert "'deaths' is missing" in series.warnings[0]


def test_a_sum_that_takes_in_a_total_is_warned_of(read):
    rows = "".join(f"{day},a,10\n{day},b,{day}\n{day},all,{10 + day}\n" for day in range(1, 5))
    assert "twice" in read("day,place,cases\n" + rows, sum=True).warnings[0]


def test_a_wide_files_numbers_become_the_column_value(read, pairs, refusal):
    assert read(WIDE, where="Country=China", sum=True).to_dict()["values"] == {"value": [11, 33, 66]}
    assert pairs(WIDE, where="State=") == {"2020-01-31": 0, "2020-02-01": 2, "2020-02-02": None}
    assert list(pairs(WIDE, where="State=B", column="diff(value)").values()) == [None, 20, 30]
    assert "row 3, column '2/1/20'" in refusal(WIDE.replace(",30,", ",3o,"), where="State=B")


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("2020-W52 ,2020-W53 ,2021-W01 ", ["2020-12-27", "2021-01-03", "2021-01-10"]),
        ("X1.31.20,X2.1.20,X2.2.20", ["2020-01-31", "2020-02-01", "2020-02-02"]),
        ("43861,43862,43863", ["2020-01-31", "2020-02-01", "2020-02-02"]),
        ("20200131,20200201,20200202", ["2020-01-31", "2020-02-01", "2020-02-02"]),
        ("2018,2019,2020", [2018, 2019, 2020]),
        ("Week 1,Week 2,Week 3", [1, 2, 3]),
        ("1,2,3", [1, 2, 3]),
    ],
)
@pytest.mark.parametrize("title", ["", "Cases by place\n"])
def test_any_kind_of_time_can_run_along_the_header(pairs, header, times, title):
    found = pairs(f"{title}place,{header},Total\na,5,9,7,21\nb,1,1,4,6\n", where="place=a")
    assert found == dict(zip(times, [5, 9, 7], strict=True))


def test_expressions_take_odd_names_and_keep_missing_values_missing(read):
    text = "day,age 0-4,A (H1),b\n1,1,10,-1\n2,2,20,\n3,4,40,0\n"
    columns = [
        "A (H1)",
        "`age 0-4` + `a (h1)`",
        "max(b, 0)",
        "b > 0",
        "`A (H1)` / b",
        "diff(diff(`age 0-4`))",
    ]
    assert list(read(text, column=columns).to_dict()["values"].values()) == [
        [10, 20, 40],
        [11, 22, 44],
        [0, None, 0],
        [0, None, 0],
        [-10, None, None],
        [None, None, 1],
    ]


def test_diff_reads_the_row_before_between_and_never_across_a_gap(pairs):
    text = daily(1, 3, 6, None, 15, 21)
    found = pairs(text, column="diff(cases)", between=(date(2020, 3, 2), "2020-03-06"))
    assert list(found.values()) == [2, 3, None, 6]


def test_a_bad_cell_outside_the_selection_does_no_harm(pairs):
    assert list(pairs(daily("?!", 2, 3), between=("2020-03-02", "2020-03-03")).values()) == [2, 3]


def test_a_line_list_is_counted_by_day_with_zeros_between(read, pairs):
    text = "id,onset,age\n1,1861-11-03,7\n2,1861-11-06,\n3,,4\n4,1861-11-03,13\n"
    assert pairs(text, count=True) == {"1861-11-03": 2, "1861-11-04": 0, "1861-11-05": 0, "1861-11-06": 1}
    assert "row 4" in read(text, count=True).warnings[0]
    assert list(pairs("onset\nMar 1, 2020\nMar 3, 2020\nMar 3, 2020\n", count=True).values()) == [1, 0, 2]
    assert pairs("id,day\n1,0.2\n2,1\n3,2.5\n", count=True) == {1: 2, 2: 0, 3: 1}


def test_weekly_adds_whole_weeks_only(read, pairs):
    text = daily(*range(1, 23))  # from a Sunday
    assert pairs(text, weekly=True, weeks="mmwr") == {"2020-03-07": 28, "2020-03-14": 77, "2020-03-21": 126}
    assert pairs(text, weekly=True, weeks="iso") == {"2020-03-08": 35, "2020-03-15": 84, "2020-03-22": 133}
    holed = daily(*[1] * 9, None, *[1] * 11)
    assert list(pairs(holed, weekly=True, weeks="mmwr").values()) == [7, None, 7]
    assert "ending 2020-03-14" in read(holed, weekly=True, weeks="mmwr").warnings[0]


def test_weekly_differences_of_a_total_are_each_weeks_new_cases(read, pairs):
    text = daily(*(day**2 for day in range(15)), first=date(2020, 2, 29))
    assert pairs(text, column="diff(cases)", weekly=True, weeks="mmwr") == {
        "2020-03-07": 49,
        "2020-03-14": 147,
    }
    assert "diff(cases)" in read(text, weekly=True, weeks="mmwr").warnings[0]


def test_negative_counts_are_kept_and_warned_of(read):
    series = read(daily(5, -2, 7))
    assert series["cases"].tolist() == [5, -2, 7] and "2020-03-02" in series.warnings[0]


def test_a_running_total_looks_cumulative_and_a_wave_does_not(read):
    wave = [1, 2, 4, 8, 15, 30, 50, 60, 40, 20, 5]
    totals = [sum(wave[: day + 1]) for day in range(len(wave))]
    assert read(daily(*totals, totals[-1] - 1))._looks_cumulative("cases")
    assert not read(daily(*wave))._looks_cumulative("cases")
    rising = ("2020-03-01", "2020-03-08")
    assert not read(daily(*wave), between=rising)._looks_cumulative("cases")
    assert read(daily(*totals), between=rising)._looks_cumulative("cases")


def test_a_file_without_a_header_has_numbered_columns(read):
    assert read("0 762 1\n1 740 3\n2 650 8\n").to_dict()["values"] == {
        "column2": [762, 740, 650],
        "column3": [1, 3, 8],
    }


def test_months_across_a_row_of_years_are_warned_of(tmp_path):
    path = tmp_path / "months.csv"
    path.write_text("Year,Jan,Feb,Mar,Apr\n1950,1,2,3,4\n1951,5,6,7,8\n1952,2,1,4,3\n")
    with pytest.warns(km.KermackWarning, match="Jan to Apr look like months"):
        assert km.data(path, column="Feb")["Feb"].tolist() == [2, 6, 1]
