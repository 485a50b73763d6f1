import csv
import io
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest

from kermack.support.errors import InputError
from kermack.surveillance.export import SUFFIXES, table_bytes, write_table
from kermack.surveillance.plain import read_table
from kermack.surveillance.read import Upload, data

FORMULAS = ["=1+1", "+SUM(A1)", "-cmd|x", "@A1", " =A1", "\t=A1", "{=A1}", "a\r=A1"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_series_that_is_saved_reads_back_the_same(tmp_path, suffix):
    if suffix == ".parquet":
        pytest.importorskip("pyarrow")
    days = np.array(["1899-12-30", "1900-03-01", "1900-03-02"], "datetime64[D]")
    series = data(pd.DataFrame({"date": days, "β": [1.125, np.nan, -1e-300], "-I": [1234.0, 2, 3]}))
    write_table(series.to_pandas(), tmp_path / f"out{suffix}")
    again = data(tmp_path / f"out{suffix}").to_dict()
    assert (again["time"], again["values"]) == (series.to_dict()["time"], series.to_dict()["values"])


def test_no_text_in_a_csv_starts_a_formula_and_numbers_stay_numbers():
    frame = pd.DataFrame({"=name": FORMULAS, "n": -1.5, "id": "-1"})
    header, *rows = csv.reader(io.StringIO(table_bytes(frame, ".csv").decode(), newline=""))
    assert header[0] == "'=name" and len(rows) == len(FORMULAS)
    assert all(row[0].strip()[0] not in "=+-@" and row[1:] == ["-1.5", "-1"] for row in rows)
    assert frame["=name"].tolist() == FORMULAS


def test_text_in_a_workbook_is_text():
    content = table_bytes(pd.DataFrame({"=name": FORMULAS[:4], "day": date(2020, 3, 1)}), ".xlsx")
    assert b"<f" not in zipfile.ZipFile(io.BytesIO(content)).read("xl/worksheets/sheet1.xml")
    assert read_table(Upload("a", content)).texts(0) == FORMULAS[:4]


def test_a_table_that_cannot_be_saved_leaves_the_old_file(tmp_path):
    path = tmp_path / "old.xlsx"
    path.write_text("old")
    with pytest.raises(InputError, match="columns"):
        write_table(pd.DataFrame(np.zeros((1, 17_000))), path)
    assert path.read_text() == "old" and len(list(tmp_path.iterdir())) == 1
