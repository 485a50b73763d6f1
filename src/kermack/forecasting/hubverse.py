"""Reading forecasts and observed values from tables in the hubverse layout."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from kermack.support.errors import InputError, listing
from kermack.support.result import Result
from kermack.support.threads import IMPORTING
from kermack.surveillance.table.cells import as_cell, is_missing, readings, text_of
from kermack.surveillance.text.date_formats import DateFields, parse_date
from kermack.surveillance.time.disambiguate import DateConvention

SECONDS_A_DAY = 86_400
LEVEL, VALUE, END = "output_type_id", "value", "target_end_date"
# Each of our names for a column, then the others by which hubs and truth files know it.
FORECAST_NAMES = (
    ("reference_date", "origin_date", "forecast_date"),
    (END, "target_date"),
    ("output_type", "type"),
    (LEVEL, "quantile", "quantile_level"),
    (VALUE, "predicted"),
)
TRUTH_NAMES = (
    (END, "target_date", "date", "week_end_date", "week_end", "time", "day", "week", "t"),
    (VALUE, "observation", "oracle_value", "observed"),
    ("output_type", "type"),
)


def read_forecasts(source: Any, warnings: list[str]) -> pd.DataFrame:
    """The quantile rows. Every column but the level and the value says which forecast a row belongs to."""
    frame, name = _table(source, FORECAST_NAMES), _name(source, "the forecast")
    _require(frame, (LEVEL, VALUE), name)
    if "output_type" in frame:
        frame = frame[frame.pop("output_type").astype(str).str.strip().str.casefold() == "quantile"].copy()
    if frame.empty:
        raise InputError(
            f"{name} has no rows whose output_type is 'quantile', and only quantiles can be scored"
        )
    for column in (LEVEL, VALUE):
        frame[column] = _numbers(frame, column, name, missing=False)
    if not (within := frame[LEVEL].between(0, 1)).all():
        raise InputError(f"{_place(frame, within, LEVEL, name)}, but a quantile's level lies between 0 and 1")
    frame[LEVEL] = frame[LEVEL].round(10)
    for column in {"reference_date", END} & set(frame):
        frame[column] = _times(frame, column, name)
    if "horizon" in frame:
        frame["horizon"] = _numbers(frame, "horizon", name, missing=True)
        if not (integer := frame["horizon"].fillna(0) % 1 == 0).all():
            raise InputError(
                f"{_place(frame, integer, 'horizon', name)}, but a horizon is a whole number of periods"
            )
    if END not in frame:
        if not {"reference_date", "horizon"} <= set(frame) or frame["reference_date"].dtype.kind != "M":
            _require(frame, (END,), name)
        frame[END] = frame["reference_date"] + pd.to_timedelta(7 * frame["horizon"], unit="D")
        warnings.append(f"{name} has no {END}, so its horizons were taken to be weeks")
    return frame


def read_truth(source: Any, targets: Sequence[str]) -> pd.DataFrame:
    """Observed values by date. A file without a column of values may have one named after each target."""
    frame, name = _table(source, TRUTH_NAMES), _name(source, "the truth")
    _require(frame, (END,), name)
    if "output_type" in frame:  # an oracle-output file
        frame = frame[frame.pop("output_type").astype(str).isin(["quantile", "mean", "median", "sample"])]
    if VALUE not in frame and (wide := [text for text in targets if _header(text) in frame]):
        pieces = (frame.assign(target=text, value=frame[_header(text)]) for text in wide)
        frame = pd.concat(pieces)
    _require(frame, (VALUE,), name)
    frame = frame.assign(**{VALUE: _numbers(frame, VALUE, name, missing=True), END: _times(frame, END, name)})
    return frame.drop(columns=[LEVEL, "reference_date", "horizon"], errors="ignore").dropna(
        subset=[VALUE, END]
    )


def label(value: Any) -> str | None:
    """A cell as text: a code that was read as a number loses its '.0'."""
    if pd.isna(value):
        return None
    return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value).strip()


def key(column: pd.Series) -> pd.Series:
    """What labels are matched by: spreadsheets turn the code 01 into 1."""
    keys = {
        value: re.sub(r"^0+(?=\d+$)", "", label(value) or "").casefold() for value in column.dropna().unique()
    }
    return column.map(keys).fillna("").astype(str)


def _header(text: Any) -> str:
    return str(text).strip().casefold().replace(" ", "_")


def _name(source: Any, otherwise: str) -> str:
    return f"'{os.fspath(source)}'" if isinstance(source, str | os.PathLike) else otherwise


def _table(source: Any, spellings: Sequence[Sequence[str]]) -> pd.DataFrame:
    with IMPORTING:
        from kermack.surveillance.read import read_table

    if isinstance(source, Result):
        source = source.to_pandas()
    frame = (source if isinstance(source, pd.DataFrame) else read_table(source)).rename(columns=_header)
    frame = frame.loc[:, ~frame.columns.duplicated()].reset_index(drop=True)
    # R and pandas save their row numbers in a first column without a name.
    frame = frame.drop(
        columns=[name for name in frame.columns[:1] if re.fullmatch(r"|column1|unnamed:_0", name)]
    )
    for names in spellings:
        frame = frame.rename(columns={next((name for name in names if name in frame), names[0]): names[0]})
    return frame


def _require(frame: pd.DataFrame, columns: Sequence[str], name: str) -> None:
    for column in columns:
        if column not in frame:
            raise InputError(
                f"{name} has no column '{column}' (it has {listing(frame.columns)}); give the forecast "
                "first, as a hubverse file, and then the truth, with the columns date and value"
            )


def _place(frame: pd.DataFrame, good: pd.Series | np.ndarray, column: str, name: str) -> str:
    position = int(np.argmin(np.asarray(good)))
    return (
        f"{name}, data row {frame.index[position] + 1}: {column} is "
        f"'{label(frame[column].iloc[position]) or ''}'"
    )


def _distinct(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each cell's position among the different texts, and those texts. A missing value's is empty."""
    codes, values = pd.factorize(cells, use_na_sentinel=False)
    texts = ["" if pd.isna(value) else text_of(as_cell(value)) for value in values]
    return codes, ["" if is_missing(text) else text for text in texts]


def _numbers(frame: pd.DataFrame, column: str, name: str, *, missing: bool) -> pd.Series:
    cells = frame[column]
    if cells.dtype.kind in "fiub":
        numbers = cells.to_numpy(dtype=float, na_value=np.nan)
        absent = np.isnan(numbers)
    else:
        codes, texts = _distinct(cells)
        numbers = np.array([_number(text) for text in texts], dtype=float)[codes]
        absent = np.array([not text for text in texts], dtype=bool)[codes]
    if not (good := np.isfinite(numbers) | (missing & absent)).all():
        raise InputError(f"{_place(frame, good, column, name)}, which is no number; mend or delete that row")
    return pd.Series(numbers, index=frame.index)


def _number(text: str) -> float | None:
    """None if it is no number, or if its comma could mark either decimals or thousands."""
    with_point, with_comma = readings(text)
    if "%" in text:
        return None
    if with_point is None:
        return with_comma
    if "," in text and with_comma is not None:
        return None
    return with_point


def _times(frame: pd.DataFrame, column: str, name: str) -> pd.Series:
    """Numbers, or else dates that are all spelled alike and can be read in one way only."""
    cells = frame[column]
    if cells.dtype.kind in "fiu":
        return cells.astype(float).round(9)
    codes, texts = _distinct(cells)
    parsed = [parse_date(text) for text in texts]
    absent = np.array([not text for text in texts], dtype=bool)
    year_first = _days(parsed, "day")
    candidates = (year_first, _days(parsed, "either", dayfirst=True), _days(parsed, "either"))
    complete = [days for days in candidates if (np.isfinite(days) | absent).all()]
    if not complete or not np.array_equal(complete[0], complete[-1], equal_nan=True):
        good = (np.isfinite(year_first) | absent)[codes]
        trouble = "which could be day first or month first" if complete else "which is no date"
        raise InputError(f"{_place(frame, good, column, name)}, {trouble}; write dates as 2024-01-06")
    seconds = (complete[0] * SECONDS_A_DAY).astype("timedelta64[s]")
    return pd.Series((np.datetime64(0, "s") + seconds)[codes], index=frame.index)


def _days(parsed: Sequence[DateFields | None], form: str, *, dayfirst: bool = False) -> np.ndarray:
    """Days since 1970 for the dates of one form, and NaN for the rest."""
    convention, days = DateConvention("day", dayfirst), np.full(len(parsed), np.nan)
    for position, fields in enumerate(parsed):
        if fields and fields.form == form:
            with suppress(ValueError):
                days[position] = convention.day(fields)
    return days
