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
from kermack.surveillance.read import Upload, columns_of, data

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
    assert columns_of(Upload("file", FILES[format]())) == ["date", "cases"]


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
