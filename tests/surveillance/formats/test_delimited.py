"""However a table is typed or saved as text, it gives the same series or a message with the cause."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kermack.support.errors import InputError
from kermack.surveillance.formats import delimited
from kermack.surveillance.plain import read_table
from kermack.surveillance.read import Upload

SERIES = {"2020-03-13": 5, "2020-03-14": 1200, "2020-03-15": 7}
BODY = "2020-03-13,5\n2020-03-14,1200\n2020-03-15,7\n"
PLAIN = "date,cases\n" + BODY

SAVED = {
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "one space": PLAIN.replace(",", " "),
    "a space after each comma": PLAIN.replace(",", ", "),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "trailing separators": PLAIN.replace("\n", ",\n") + ",,\n,,\n",
    "trailing separators but in the header": "date,cases\n" + BODY.replace("\n", ",\n"),
    "a sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "no header": BODY,
    "a title and no header": "Cases by day\n" + BODY,
    "a title with commas": "Cases, by day, in the north\n\n" + PLAIN,
    "a padded title": "Cases by day,\n,\n" + PLAIN,
    "details above": "Source,Ministry\nExported,2024-01-31\nRows,3\n\n" + PLAIN,
    "details right above": "Source,Ministry\nExported,2024-01-31\n" + PLAIN,
    "a long preamble": "# a note, and another; one more\n" * 60 + PLAIN,
    "a row of units": "date,cases\nyyyy-mm-dd,people\n" + BODY,
    "a row of tags": "date,cases\n#date,#affected\n" + BODY,
    "a row of groups": "When,Counts\ndate,cases\n" + BODY,
    "a footer": PLAIN + '\n"---"\nSource: Ministry of Health, 2020\nDownloaded,2024-01-31\n',
    "a total": PLAIN + "Total,1212\n",
    "a total on top": "date,cases\nTotal,1212\n" + BODY,
    "a comment among the rows": PLAIN.replace("5\n", "5\n# revised\n", 1),
    "files joined": "date,cases\n2020-03-13,5\ndate,cases\n2020-03-14,1200\n\n2020-03-15,7",
    "a code fence": f"```csv\n{PLAIN}```\n",
    "Markdown": "| date | cases |\n|---|--:|\n| " + BODY.replace(",", " | ").replace("\n", " |\n| ")[:-2],
    "R's write.csv": '"","date","cases"\n"1",2020-03-13,5\n"2",2020-03-14,1200\n"3",2020-03-15,7\n',
    "R's write.table": '"date" "cases"\n"1" 2020-03-13 5\n"2" 2020-03-14 1200\n"3" 2020-03-15 7\n',
    "NumPy's savetxt": "# date cases\n" + BODY.replace(",", " "),
    "aligned names with spaces": (
        "date        place      cases\n2020-03-13  New York       5\n"
        "2020-03-14  New York    1200\n2020-03-15  Ohio           7\n"
    ),
    "aligned with a blank": (
        "date        deaths  cases\n2020-03-13       1      5\n"
        "2020-03-14           1200\n2020-03-15       2      7\n"
    ),
    "aligned dates with spaces": (
        "date          cases\n13 Mar 2020       5\n14 Mar 2020    1200\n15 Mar 2020       7\n"
    ),
    "a line break in a cell": (
        'date,note,cases\n2020-03-13,"late,\nrevised",5\n2020-03-14,,1200\n2020-03-15,6" tube,7\n'
    ),
    "thousands commas": PLAIN.replace("1200", '"1,200"'),
    "thousands apostrophes": PLAIN.replace("1200", "1'200"),
    "thousands spaces": PLAIN.replace("1200", "1\u202f200"),
    "decimal commas": "date;cases\n2020-03-13;5,0\n2020-03-14;1.200,0\n2020-03-15;7,0\n",
    "decimal commas and no header": "2020-03-13;5,0\n2020-03-14;1200,0\n2020-03-15;7,0\n",
    "thousands points, shown by another column": (
        "date;rate;cases\n2020-03-13;0,5;5\n2020-03-14;1,5;1.200\n2020-03-15;2;7\n"
    ),
    "a blank corner": ",cases\n" + BODY,
    "full-width digits": PLAIN.replace("1200", "１２００"),
    "flags": PLAIN.replace("1200", "1200 p"),
}


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """Large files are split by other code, which must give the same."""
    if request.param == "large":
        monkeypatch.setattr(delimited, "LARGE", 0)


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_same_series(pairs, size, way):
    assert pairs(SAVED[way], column="column2" if "no header" in way else "CASES ") == SERIES


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_each_unicode_encoding_gives_the_same_series(pairs, encoding):
    assert pairs(PLAIN.encode(encoding), column="cases") == SERIES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("date,cases\n", "no rows"),
        (PLAIN.replace("1200", "1,200"), "row 3 has 3 cells"),
        ("date,cases,\n" + BODY.replace("\n", ",\n").replace("1200", "1,200"), "row 3 has 4 cells"),
        (PLAIN.replace("1200", '"1200'), "line 3 opens a quote"),
        (PLAIN.replace("1200", "12O0"), "row 3, column 'cases': '12O0'"),
        (PLAIN.replace("1200", "12²"), "row 3, column 'cases'"),
        (PLAIN.replace("1200", "inf"), "row 3, column 'cases'"),
        (PLAIN.replace(",5", ",about 5"), "row 2, column 'cases': 'about 5'"),
        (PLAIN.replace(",7", ",seven"), "row 4, column 'cases': 'seven'"),
        ("Title\n\n" + PLAIN.replace("2020-03-13,5", "2020-03-1e,5"), "row 4, column 'date': '2020-03-1e'"),
        (PLAIN.replace("2020-03-15", "2020-02-30"), "row 4, column 'date': '2020-02-30'"),
        (PLAIN.replace(",", ";").replace("1200", "1.200"), "--decimal"),
        (PLAIN.replace(",", "\t").replace("1200", "1,200"), "--decimal"),
        (PLAIN.replace("1200", "1.200"), "--decimal"),
        ("date;cases\n2020-03-13;1,5\n2020-03-14;2,5\n2020-03-15;3.5\n", "row 4, column 'cases': '3.5'"),
        (
            "date deaths cases\n2020-03-13 1 5\n2020-03-14 1200\n2020-03-15 2 7\n",
            "row 3 has 2 of the 3 cells",
        ),
        ("date,cases,cases\n2020-03-13,1,2\n2020-03-14,3,4\n", "'cases #1', 'cases #2'"),
        ("<!DOCTYPE html><html><body>Not found</body></html>", "web page"),
        (bytes(range(256)) * 4, "not a text file"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused_with_its_cause(refusal, size, text, cause):
    assert cause in refusal(text, column="cases")


def test_decimal_settles_a_doubtful_mark(pairs, size):
    text = PLAIN.replace(",", ";").replace("1200", "1.200")
    assert pairs(text, decimal="comma")["2020-03-14"] == 1200
    assert pairs(text, decimal="point")["2020-03-14"] == 1.2


def test_rows_that_are_filtered_out_still_show_the_decimal_mark(pairs, size):
    text = "day;place;cases\n1;a;1.234\n2;a;2.345\n1;b;1.234.567\n"
    assert pairs(text, where="place=a") == {1: 1234, 2: 2345}


@pytest.mark.parametrize("marker", ["", "X", "NA", "n/a", "-", "..", ":", ": c", "NaN", "NULL", "<5"])
def test_a_missing_value_is_never_zero(pairs, size, marker):
    assert pairs(PLAIN.replace("1200", marker)) == {**SERIES, "2020-03-14": None}


def test_a_file_cut_short_is_warned_of(read, size):
    series = read('date,place,cases\n2020-03-13,"a, b",5\n2020-03-14,"a, b",\n2020-03-15,"a, b"')
    assert series.warnings == ["row 4 has 2 of the 3 cells, so its last are taken as missing"]


def test_many_first_rows_of_words_are_not_taken_for_the_header(refusal):
    rows = [f"{day},{'none yet,none yet' if day < 8 else '1,2'}" for day in range(1, 20)]
    assert "row 2, column 'cases': 'none yet'" in refusal("\n".join(["day,cases,deaths", *rows]))


def test_a_header_in_two_rows_names_its_groups(read):
    series = read("date,Male,,Female,\n,cases,deaths,cases,deaths\n2020-03-13,1,2,3,4\n2020-03-14,5,6,7,8\n")
    assert list(series.values) == ["Male cases", "Male deaths", "Female cases", "Female deaths"]
    assert series["Female cases"].tolist() == [3, 7]


def table(text):
    found = read_table(Upload("file", text.encode()))
    columns = {name: found.texts(column) for column, name in enumerate(found.names)}
    for column, name in enumerate(found.names):
        with suppress(InputError):
            if found.holds_numbers(column):
                columns[name] = found.numbers(column).tolist()
    return columns


def test_a_plain_table_keeps_its_text_and_parses_its_numbers(size):
    assert table("Places\ncode,iso,people\n01,NA,1 200\n02,DE,7.5\n") == {
        "code": ["01", "02"],
        "iso": ["NA", "DE"],
        "people": [1200, 7.5],
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("age,0,5\n0,1.5,2\n5,3,4\n", {"age": [0, 5], "0": [1.5, 3], "5": [2, 4]}),
        (",0,5\n0,1.5,2\n5,3,4\n", {"column1": [0, 5], "0": [1.5, 3], "5": [2, 4]}),
        (",a,b\na,1,2\nb,3,4\n", {"column1": ["a", "b"], "a": [1, 3], "b": [2, 4]}),
        ("1 2\n3 4\n", {"column1": [1, 3], "column2": [2, 4]}),
        ("1,2\n", {"column1": [1], "column2": [2]}),
        ("beta,gamma\n0.3,0.1\n", {"beta": [0.3], "gamma": [0.1]}),
        ("beta\n0.3\n0.4\n", {"beta": [0.3, 0.4]}),
        ("beta\n0,3\n0,4\n", {"beta": [0.3, 0.4]}),
        ("beta\n0.3\nabc\n", {"beta": ["0.3", "abc"]}),
        ("beta,gamma\n0.3,0.1\nx1,x2\n", {"beta": ["0.3", "x1"], "gamma": ["0.1", "x2"]}),
        ("group\nchild\nyoung adult\n65 and over\n", {"group": ["child", "young adult", "65 and over"]}),
        ("age,n\nchild,2\nadult,8\nTotal,10\n", {"age": ["child", "adult"], "n": [2, 8]}),
        (
            "age,n\n0-4,2\n5-9,3\n10-14,4\n75+,many\n",
            {"age": ["0-4", "5-9", "10-14", "75+"], "n": ["2", "3", "4", "many"]},
        ),
    ],
)
def test_small_tables_lose_no_row(text, expected):
    assert table(text) == expected


PIECES = [
    "date",
    "week",
    "year",
    "cases",
    "2020-03-01",
    "2020-03-08",
    "3/4/20",
    "2020",
    "53",
    "1",
    "2.5",
    "1e400",
]
PIECES += [
    "202001",
    "NA",
    "Total",
    "#",
    '"',
    ",",
    ",",
    ",",
    ";",
    "\t",
    " ",
    "  ",
    "\n",
    "\n",
    "\n",
    "é",
    "2020-W01",
]
OPTIONS = [{}, {"sum": True}, {"count": True}, {"weekly": True, "weeks": "iso"}, {"time": "column1"}]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=30), st.sampled_from(OPTIONS))
def test_any_text_gives_ascending_times_or_a_message(read, pieces, options):
    try:
        series = read("".join(pieces), **options)
    except InputError as error:
        assert str(error).startswith("file: ")
    else:
        assert (series.time[1:] > series.time[:-1]).all() and (series.since < series.time).all()
        assert all(len(column) == len(series.time) for column in series.values.values())


@pytest.mark.parametrize("with_arrow", [True, False])
def test_a_large_file_gives_the_same_series_with_and_without_pyarrow(monkeypatch, read, refusal, with_arrow):
    if not with_arrow:
        monkeypatch.setattr("kermack.surveillance.formats.delimited._by_arrow", lambda *_: None)
    days = range(1, 25_001)
    rows = [
        f'{day};{code};"a;b";{"X" if day == 9000 else f"{day % 97},5"}\n'
        for day in days
        for code in ("NA", "01")
    ]
    head = "day;code;note;rate\n"
    for code in ("NA", "01"):
        found = read(head + "".join(rows[:40_000]) + "\n" + "".join(rows[40_000:]), where=f"code={code}")
        assert found.to_dict()["values"] == {"rate": [None if d == 9000 else d % 97 + 0.5 for d in days]}
    rows[30_000] = "15001;NA;a;b;1,5\n"
    assert "row 30002 has 5 cells" in refusal(head + "".join(rows), where="code=NA")
