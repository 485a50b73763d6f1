"""Long, wide and line-list files, and the options that select, add and count their rows."""

from datetime import date, timedelta

import pytest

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


YEARS = "Year,Oct,Nov,Dec,Total\n1950,1,2,3,6\n1951,5,6,7,18\nSum,6,8,10,24\n"


def test_years_down_and_months_across_are_one_series_unless_a_column_is_named(read, pairs):
    found = pairs(YEARS)
    assert list(found.values()) == [1, 2, 3, 5, 6, 7] and list(found)[2:4] == ["1950-12-31", "1951-10-31"]
    assert pairs(YEARS, column="Nov") == {1950: 2, 1951: 6}
    assert pairs(YEARS, column="Total") == {1950: 6, 1951: 18}
    assert not read(YEARS).warnings and not read(YEARS, column="Nov").warnings


def test_seasons_down_and_months_across_change_year_at_january(pairs):
    found = pairs("Season,Nov,Dec,Jan\n2018/19,1,2,3\n2019/20,4,5,6\n")
    assert list(found.items())[1:4] == [("2018-12-31", 2), ("2019-01-31", 3), ("2019-11-30", 4)]


def test_years_by_weeks_have_a_week_53_only_where_the_calendar_does(read):
    header = "year," + ",".join(f"W{week}" for week in range(1, 54))
    rows = [f"{year},{'1,' * 52}{last}" for year, last in ((2014, ""), (2015, 7), (2016, ""))]
    series = read("\n".join([header, *rows]))
    assert (len(series.time), series["value"].sum(), series.to_dict()["gaps"]) == (157, 163, [])
    assert str(series.time[series["value"].argmax()]) == "2016-01-03"


@pytest.mark.parametrize(
    ("months", "options"),
    [
        ("Janeiro Fevereiro Março Abril Maio Junho Julho Agosto Setembro Outubro Novembro Dezembro", {}),
        ("jan feb mar apr maj jun jul aug sep okt nov dec", {}),
        ("Ocak Şubat Mart Nisan Mayıs Haziran Temmuz Ağustos Eylül Ekim Kasım Aralık", {}),
        ("январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь", {}),
        (" ".join(f"{month}月" for month in range(1, 13)), {}),
        (" ".join("abcdefghijkl"), {"time_unit": "month"}),
    ],
)
def test_months_across_and_places_down_are_a_wide_series(read, months, options):
    values = [3, 5, 9, 12, 8, 4, 2, 1, 1, 2, 3, 4]
    rows = [["Município", *months.split()], ["Alfa", *values], ["Beta", *values[::-1]]]
    text = "\n".join(";".join(map(str, row)) for row in rows)
    series = read(text, where="Município=Alfa", **options)
    assert (series.time.tolist(), series.time_unit) == (list(range(1, 13)), "months")
    assert series["value"].tolist() == values


def test_a_name_may_come_from_either_row_of_a_header(read):
    text = "Date,Confirmed,Died\nTarikh,Kes,Mati\n2020-03-01,3,0\n2020-03-02,5,1\n"
    assert read(text, column="Kes")["Kes"].tolist() == read(text)["Confirmed"].tolist() == [3, 5]


def test_a_year_by_month_table_may_have_undated_rows_and_footnote_marks(read):
    rows = "Em Branco,3,-,-,-\n<1975,-,1,-,-\n2014,-,1,2,3\n2015 (p),-,4,5,6\n2016*,-,7,8*,9\n"
    series = read("Casos por ano e mês\nAno 1º Sintoma(s),Ign,Jan,Fev,Mar\n" + rows)
    assert series["value"].tolist() == list(range(1, 10))
    assert "'Em Branco', '<1975'" in series.warnings[0]


def test_months_down_and_years_across_are_one_series_when_that_is_asked_for(read, pairs):
    text = "Monat,2019,2020\nJan,1,4\nFeb,2,5\nMrz,3,6\nSumme,6,15\n"
    assert list(read(text).values) == ["2019", "2020"] and "--column value" in str(read(text))
    assert list(pairs(text, column="value").items())[2:4] == [("2019-03-31", 3), ("2020-01-31", 4)]


def test_weeks_down_and_seasons_across_are_one_series(pairs):
    found = pairs("Week,2014-15,2015-16\n52,1,4\n53,2,\n1,3,5\n")
    assert found == {"2014-12-27": 1, "2015-01-03": 2, "2015-01-10": 3, "2016-01-02": 4, "2016-01-09": 5}


def test_months_along_the_header_are_numbered_on_past_december(pairs):
    assert pairs("Place,Nov,Dec,Jan,Feb\nA,5,2,3,4\n") == {11: 5, 12: 2, 13: 3, 14: 4}


@pytest.mark.parametrize("months", ["Jan,Feb,Apr", "Apr,Feb,Jan", "Apr,Jan,Feb", "Feb,Apr,Jan"])
def test_months_beside_a_year_may_come_in_any_order_and_some_may_be_absent(pairs, months):
    values = ",".join({"Jan": "5", "Feb": "9", "Apr": "7"}[month] for month in months.split(","))
    found = pairs(f"Year,{months}\n2020,{values}\n")
    assert found == {"2020-01-31": 5, "2020-02-29": 9, "2020-04-30": 7}
