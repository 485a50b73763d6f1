import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import date

import pandas as pd
import pytest
import xlsxwriter

from kermack.support.errors import InputError
from kermack.surveillance import limits
from kermack.surveillance.read import Upload, data, open_source

TEXT = b"date,cases\n2020-03-13,5\n2020-03-14,\n2020-03-15,7\n"
SERIES = {"2020-03-13": 5, "2020-03-14": None, "2020-03-15": 7}
ROWS = [
    ["Cases"],
    [],
    ["date", "cases"],
    [date(2020, 3, 13), 5],
    [date(2020, 3, 14), "X"],
    ["15/03/2020", "7"],
]


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(edit=lambda sheet: None, **sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True, "default_date_format": "d/m/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
        edit(sheet)
    return buffer.getvalue()


def open_document():
    def text(word):
        return f'<table:table-cell office:value-type="string"><text:p>{word}</text:p></table:table-cell>'

    rows = [text("date") + text("cases")] + [
        f'<table:table-cell office:value-type="date" office:date-value="{day}"/>'
        + (f'<table:table-cell office:value-type="float" office:value="{value}"/>' if value else text("X"))
        for day, value in SERIES.items()
    ]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    content = (
        f'<office:document-content><table:table table:name="a">{body}</table:table></office:document-content>'
    )
    parts = {"content.xml": content, "META-INF/manifest.xml": "<manifest:manifest/>"}
    return zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet", **parts)


RECORDS = [{"date": day, "cases": value} for day, value in SERIES.items()]
FILES = {
    "gzip": lambda: gzip.compress(TEXT),
    "bzip2": lambda: bz2.compress(TEXT, 1),
    "xz": lambda: lzma.compress(TEXT),
    "zip": lambda: zipped(cases=TEXT),
    "xlsx": lambda: workbook(about=[["Published", date(2024, 1, 31)], ["See the next sheet"]], cases=ROWS),
    "ods": open_document,
    "JSON": lambda: json.dumps({"count": 3, "results": RECORDS}).encode(),
    "JSON lines": lambda: "\n".join(map(json.dumps, RECORDS)).encode(),
}


@pytest.mark.parametrize("format", FILES)
def test_each_format_is_known_by_its_content(pairs, format):
    assert pairs(FILES[format]()) == SERIES
    assert open_source(Upload("file", FILES[format]())).names == ["date", "cases"]


@pytest.mark.parametrize("format", FILES)
def test_a_file_cut_short_is_refused(refusal, format):
    assert "again" in refusal(FILES[format]()[:-12])


def test_parquet_keeps_dates_and_codes(pairs):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"date": map(date.fromisoformat, SERIES), "place": "01", "cases": SERIES.values()})
    assert pairs(frame.to_parquet(), where="place=01") == SERIES


def test_several_sheets_or_files_need_a_choice(pairs, refusal):
    book = workbook(north=[["day", "n"], [1, 1], [2, 2], [3, 3]], south=ROWS)
    assert "--sheet: 'north', 'south'" in refusal(book)
    assert pairs(book, sheet="South") == pairs(book, sheet=2) == SERIES
    assert "--sheet: a, b" in refusal(zipped(a="day,n\n1,2", b=TEXT))
    assert pairs(zipped(a="day,n\n1,2", b=TEXT), sheet="b") == SERIES


def test_a_spreadsheets_rows_are_numbered_as_it_shows_them(refusal):
    assert "row 7, column 'cases'" in refusal(workbook(a=[*ROWS, [date(2020, 3, 16), "lots"]]))


def test_a_year_merged_down_its_weeks_belongs_to_each(pairs):
    book = workbook(
        lambda sheet: sheet.merge_range(1, 1, 2, 1, 2020),
        a=[["year", "week", "n"], [None, 1, 5], [None, 2, 6]],
    )
    assert pairs(book, weeks="iso") == {"2020-01-05": 5, "2020-01-12": 6}


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("date"),
        lambda frame: frame.set_index("date").rename_axis(None)["cases"],
        lambda frame: frame.set_index("date").to_period("D"),
        lambda frame: frame.assign(date=frame.date.dt.tz_localize("Asia/Tokyo")),
        lambda frame: frame.astype({"cases": "Int64", "date": "category"}),
        lambda frame: frame.astype(str).iloc[::-1],
        lambda frame: frame.set_index("date").T,
    ],
)
def test_a_dataframe_is_read_and_left_as_it_was(change):
    frame = change(pd.read_csv(io.BytesIO(TEXT), parse_dates=["date"]))
    before = frame.copy()
    found = data(frame).to_dict()
    assert dict(zip(found["time"], *found["values"].values(), strict=True)) == SERIES
    assert frame.equals(before)


def test_the_limit_on_size_holds_after_decompression(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    large = TEXT + b"\n" * 100_000
    for content in (large, gzip.compress(large), zipped(a=large), gzip.compress(zipped(a=large))):
        assert "limit of 0.1 MB" in refusal(content)


def test_one_far_cell_in_a_sheet_is_refused_before_memory_is_set_aside(refusal):
    assert "limit" in refusal(workbook(lambda sheet: sheet.write(1_000_000, 16_000, 1), a=ROWS))


def test_a_path_that_is_no_file_is_named(tmp_path):
    (tmp_path / "cases.csv").write_bytes(TEXT)
    with pytest.raises(InputError, match=r"case\.csv: there is no such file; did you mean 'cases\.csv'"):
        data(tmp_path / "case.csv")
    with pytest.raises(InputError, match="name a data file"):
        data(tmp_path)


def test_a_hidden_sheet_is_passed_over_unless_it_is_named(pairs):
    content = workbook(lambda sheet: sheet.hide(), shown=ROWS, old=[["day", "n"], [1, 1], [2, 4], [3, 2]])
    assert pairs(content) == SERIES
    assert pairs(content, sheet="old") == {1: 1, 2: 4, 3: 2}


def test_a_parquet_file_may_have_lists_and_structs(read):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {
        "date": [date(2020, 3, 1), date(2020, 3, 2)],
        "tags": [["a"], ["b", "c"]],
        "by": [{"sex": "f", "n": {"ill": 3}}, {"sex": "f", "n": {"ill": 8}}],
        "deep": [{"x": [1]}, {"x": []}],
        "cases": [5, 7],
    }
    parquet.write_table(arrow.table(columns), buffer := io.BytesIO())
    series = read(buffer.getvalue())
    assert series.to_dict()["values"] == {"by.n.ill": [3, 8], "cases": [5, 7]}
    assert "as lists: 'tags', 'deep'" in str(series)


def test_the_members_of_an_inner_json_object_are_columns(read):
    records = [{"attributes": {"date": f"2020-03-0{day}", "cases": day}} for day in (1, 2)]
    assert read(json.dumps({"features": records}))["attributes.cases"].tolist() == [1, 2]


KOREAN = "날짜,지역,확진자\n2021-03-01,서울,3\n2021-03-02,서울,6\n"


def test_a_code_page_is_guessed_with_a_warning_or_named_without_one(read):
    guessed, named = (
        read(KOREAN.encode("cp949"), column="확진자", **o) for o in ({}, {"encoding": "euc-kr"})
    )
    assert guessed["확진자"].tolist() == named["확진자"].tolist() == [3, 6]
    assert "cp949" in guessed.warnings[0] and "--encoding" in guessed.warnings[0] and not named.warnings
    assert read(KOREAN, encoding="cp949")["확진자"].tolist() == [3, 6]


def test_a_name_that_a_guessed_encoding_hides_is_refused_with_the_option_that_shows_it(read, refusal):
    content = "tarih,iyileşen\n2021-03-01,3\n2021-03-02,6\n".encode("cp1254")
    assert "--encoding" in refusal(content, column="iyileşen")
    assert read(content, column="iyileşen", encoding="windows-1254")["iyileşen"].tolist() == [3, 6]


@pytest.mark.parametrize(
    ("encoding", "cause"), [("klingon", "not known"), ("zlib", "not known"), ("utf-8", "line 1 is not utf-8")]
)
def test_a_wrong_encoding_is_refused(refusal, encoding, cause):
    assert cause in refusal(KOREAN.encode("cp949"), encoding=encoding)


@pytest.mark.parametrize("title", ["note", "", "a note, with a comma"])
def test_too_many_rows_before_the_data_are_refused_by_that_limit(refusal, pairs, title):
    table = "day,b,c\n1,0,3\n2,0,8\n3,0,26\n"
    assert "first 300 rows" in refusal(f"{title}\n" * 301 + table)
    assert pairs(f"{title}\n" * 290 + table) == {1: 3, 2: 8, 3: 26}
    rows = [[title]] * 301 + [["day", "c"], [1, 3], [2, 8]]
    assert "first 300 rows" in refusal(workbook(one=rows))
