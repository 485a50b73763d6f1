"""Reading forecasts and observed values from tables in the hubverse layout."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from kermack.support.errors import InputError, listing
from kermack.support.result import Result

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
        if not (whole := frame["horizon"].fillna(0) % 1 == 0).all():
            raise InputError(
                f"{_place(frame, whole, 'horizon', name)}, but a horizon is a whole number of periods"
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


def _place(frame: pd.DataFrame, good: pd.Series, column: str, name: str) -> str:
    position = int(np.argmin(good.to_numpy()))
    return (
        f"{name}, data row {frame.index[position] + 1}: {column} is "
        f"'{label(frame[column].iloc[position]) or ''}'"
    )


def _absent(column: pd.Series) -> pd.Series:
    return column.isna() | column.astype(str).str.strip().str.casefold().isin(
        ["", "na", "nan", "n/a", "null", "x", "-"]
    )


def _numbers(frame: pd.DataFrame, column: str, name: str, *, missing: bool) -> pd.Series:
    cells = frame[column]
    numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    if numbers.isna().any():  # text, where a decimal comma was left as it stood
        numbers = numbers.fillna(
            pd.to_numeric(cells.astype(str).str.replace(r"^0,", "0.", regex=True), errors="coerce")
        )
    if not (good := np.isfinite(numbers) | (missing and _absent(cells))).all():
        raise InputError(f"{_place(frame, good, column, name)}, which is no number; mend or delete that row")
    return numbers


def _times(frame: pd.DataFrame, column: str, name: str) -> pd.Series:
    cells = frame[column]
    if cells.dtype.kind in "fiu":
        return cells.astype(float).round(9)
    codes, texts = pd.factorize(
        cells.astype(str).str.strip().str.replace(r"[T ]\d\d?:.*", "", regex=True), use_na_sentinel=False
    )
    texts = pd.Series(texts)
    absent = _absent(texts)
    readings = [pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce")]
    if not (readings[0].notna() | absent).all():
        slashed = texts.str.replace(r"[.-]", "/", regex=True)
        forms = ("%Y/%m/%d", "%m/%d/%Y", "%d/%m/%Y", "%m/%d/%y", "%d/%m/%y")
        readings += [pd.to_datetime(slashed, format=form, errors="coerce") for form in forms]
    whole = [reading for reading in readings if (reading.notna() | absent).all()]
    if not whole or any(not reading.equals(whole[0]) for reading in whole):
        good = pd.Series((readings[0].notna() | absent).to_numpy()[codes])
        trouble = "which could be day first or month first" if whole else "which is no date"
        raise InputError(f"{_place(frame, good, column, name)}, {trouble}; write dates as 2024-01-06")
    return pd.Series(whole[0].to_numpy().astype("datetime64[s]")[codes], index=frame.index)
