"""Tables to files, in such a way that no text becomes a spreadsheet formula."""

from __future__ import annotations

import io
import json
import os
import re
import sys
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.support.errors import InputError, listing
from kermack.support.files import replacing
from kermack.support.result import plain
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pandas as pd

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".dat": "\t"}
SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".json")
SHEET_ROWS, SHEET_COLUMNS = 1_048_575, 16_384
FIRST_SHEET_DATE = date(1900, 3, 1)

# A spreadsheet may also start a cell after a semicolon, a tab or a line's end, whatever the quotes say.
_FORMULA = re.compile(r"(^|[;\t\n])(?= *[=+\-@＝＋－＠])|\r")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Save in the format that the suffix names; `-` is CSV on standard output."""
    if path == "-":
        sys.stdout.write(_delimited(_tidy(frame), ","))
        return
    content = table_bytes(frame, table_suffix(path))
    with replacing(path) as draft:
        draft.write_bytes(content)


def table_suffix(path: str | os.PathLike[str]) -> str:
    """The format that `path` asks for. Call it before long work, to refuse a wrong one early."""
    suffix = Path(path).suffix.lower() or ".csv"
    if suffix not in SUFFIXES and suffix not in SEPARATORS:
        raise InputError(f"cannot save a table as '{path}'; end the name in one of {listing(SUFFIXES)}")
    return suffix


def table_bytes(frame: pd.DataFrame, suffix: str) -> bytes:
    suffix = table_suffix(f"table.{suffix.lstrip('.')}")
    frame = _tidy(frame)
    if suffix in SEPARATORS:
        return _delimited(frame, SEPARATORS[suffix]).encode()
    if suffix == ".xlsx":
        return _workbook(frame)
    if suffix == ".parquet":
        return _parquet(frame)
    rows = [dict(zip(frame.columns, row, strict=True)) for row in zip(*_cells(frame), strict=True)]
    return json.dumps(plain(rows), ensure_ascii=False, default=str).encode() + b"\n"


def as_text(value: Any) -> Any:
    """A text that a spreadsheet would calculate, behind the apostrophe that stops it."""
    if isinstance(value, str) and _FORMULA.search(value) and not _NUMBER.fullmatch(value):
        return _FORMULA.sub(r"\1'", value.replace("\r\n", "\n").replace("\r", "\n"))
    return value


def _tidy(frame: pd.DataFrame) -> pd.DataFrame:
    """With a named index as columns, text for names, and dates for timestamps at midnight."""
    frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    frame = frame.set_axis([str(name) for name in frame.columns], axis="columns")
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtype) and dtype.kind == "M":
            timestamps = frame.iloc[:, position].to_numpy()
            days = timestamps.astype("datetime64[D]")
            if np.array_equal(days, timestamps, equal_nan=True):
                frame.isetitem(position, days.astype(object))
    return frame


def _cells(frame: pd.DataFrame) -> list[list[Any]]:
    columns = (frame.iloc[:, position] for position in range(frame.shape[1]))
    return [column.astype(object).where(column.notna(), None).tolist() for column in columns]


def _delimited(frame: pd.DataFrame, separator: str) -> str:
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtype) and dtype.kind == "f":
            _drop_decimals(frame, position)
        elif dtype.kind not in "fiubM":
            column = frame.iloc[:, position].astype(object)
            if any(as_text(value) is not value for value in column.unique()):
                frame.isetitem(position, column.map(as_text))
    header = [as_text(name) for name in frame.columns]
    return frame.to_csv(sep=separator, index=False, header=header, lineterminator="\n")


def _drop_decimals(frame: pd.DataFrame, position: int) -> None:
    """Counts are floats here, to hold NaN; in a file they are 5, not 5.0."""
    values = frame.iloc[:, position].to_numpy()
    present = values[~np.isnan(values)]
    if (np.abs(present) < 1e15).all() and (present == np.round(present)).all():
        frame.isetitem(position, frame.iloc[:, position].astype("Int64"))


def _workbook(frame: pd.DataFrame) -> bytes:
    with IMPORTING:
        import xlsxwriter

    if len(frame) > SHEET_ROWS or frame.shape[1] > SHEET_COLUMNS:
        raise InputError(
            f"a sheet holds {SHEET_ROWS:,} rows and {SHEET_COLUMNS:,} columns, and this table has "
            f"{len(frame):,} and {frame.shape[1]:,}; save it as .csv or .parquet"
        )
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True, "remove_timezone": True}) as book:
        table = book.add_worksheet()
        bold, day = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd"})
        table.freeze_panes(1, 0)
        for column, (name, cells) in enumerate(zip(frame.columns, _cells(frame), strict=True)):
            table.set_column(column, column, min(max(len(name) + 2, 12), 40))
            table.write_string(0, column, name, bold)
            for row, value in enumerate(cells, 1):
                if isinstance(value, bool):
                    table.write_boolean(row, column, value)
                elif isinstance(value, int | float) and np.isfinite(float(value)):
                    table.write_number(row, column, value)
                elif (
                    isinstance(value, date) and not isinstance(value, datetime) and value >= FIRST_SHEET_DATE
                ):
                    table.write_datetime(row, column, value, day)
                elif value is not None:
                    table.write_string(row, column, str(value))
    return buffer.getvalue()


def _parquet(frame: pd.DataFrame) -> bytes:
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"Parquet cannot hold two columns named '{twice}'; save the table as .csv")
    with IMPORTING:
        from pandas.api.types import infer_dtype

    for name in frame.columns:
        if infer_dtype(frame[name]) in ("mixed", "mixed-integer"):
            frame[name] = frame[name].map(str, na_action="ignore")
    try:
        return frame.to_parquet(index=False)
    except ImportError:
        raise InputError("Parquet needs an extra: pip install 'kermack[parquet]'") from None
