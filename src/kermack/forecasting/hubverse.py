"""Reading forecasts from tables in the hubverse layout."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kermack.support.errors import InputError, listing
from kermack.support.result import Result
from kermack.surveillance.options import DataOptions, checked
from kermack.surveillance.plain import PlainTable, read_table
from kermack.surveillance.table.cells import folded, is_missing

LEVEL, VALUE, END = "output_type_id", "value", "target_end_date"
# Each of our names for a column, then the others by which hubs know it.
FORECAST_NAMES = (
    ("reference_date", "origin_date", "forecast_date"),
    (END, "target_date"),
    ("output_type", "type"),
    (LEVEL, "quantile", "quantile_level"),
    (VALUE, "predicted"),
)
_AHEAD = re.compile(r"^-?\d+ \w+ ahead ")  # older hubs put the horizon in the target's name


def open_forecasts(source: Any, options: DataOptions) -> PlainTable:
    """The options are the truth's. They serve the forecast too, but only where it cannot be read without."""
    source = source.to_pandas() if isinstance(source, Result) else source
    try:
        return read_table(source, called="the forecast", encoding=options.get("encoding"))
    except InputError as error:
        if options.get("sheet") is None or "--sheet" not in str(error):
            raise
    return read_table(source, called="the forecast", encoding=options.get("encoding"), sheet=options["sheet"])


def read_forecasts(table: PlainTable, options: DataOptions, warnings: list[str]) -> pd.DataFrame:
    """The quantile rows. Every column but the level and the value says which forecast a row belongs to."""
    columns = _positions(table)
    _require(table, columns, LEVEL, VALUE)
    if (kind := columns.pop("output_type", None)) is not None:
        codes, texts = table.coded(kind)
        table = table.only(np.array([folded(text) == "quantile" for text in texts])[codes])
    if not len(table.rows):
        raise InputError(
            f"{table.name} has no rows whose output_type is 'quantile', and only quantiles can be scored"
        )
    advised = replace(
        table, options=checked(options), table=replace(table.table, decimal=checked(options).decimal)
    )
    frame = pd.DataFrame({name: _column(table, advised, columns, name) for name in columns})
    if not (within := frame[LEVEL].between(0, 1).to_numpy()).all():
        raise table.error(
            within.argmin(), columns[LEVEL], " is {}, but a quantile's level lies between 0 and 1"
        )
    frame[LEVEL] = frame[LEVEL].round(10)
    if "horizon" in frame and not (whole := (frame["horizon"].fillna(0) % 1 == 0).to_numpy()).all():
        raise table.error(
            whole.argmin(), columns["horizon"], " is {}, but a horizon is a whole number of periods"
        )
    warnings += [f"{table.name}: {warning}" for warning in table.warnings]
    if END not in frame:
        if not {"reference_date", "horizon"} <= set(frame) or frame["reference_date"].dtype.kind != "M":
            _require(table, columns, END)
        frame[END] = frame["reference_date"] + pd.to_timedelta(7 * frame["horizon"], unit="D")
        warnings.append(f"{table.name} has no {END}, so its horizons were taken to be weeks")
    return frame


def label(value: Any) -> str | None:
    """A cell as text: a code that was read as a number loses its '.0'."""
    if pd.isna(value):
        return None
    return f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value).strip()


def key(text: str | None) -> str:
    """What labels are matched by: spreadsheets turn the code 01 into 1, and pandas turns that into 1.0."""
    return re.sub(r"^0*(\d+)(\.0)?$", r"\1", folded(text or ""))


def target_key(text: str | None) -> str:
    return _AHEAD.sub("", key(text))


def header(text: str) -> str:
    return folded(text).replace(" ", "_")


def _positions(table: PlainTable) -> dict[str, int]:
    """Each column's position, by our name for it."""
    names = [header(name) for name in table.names]
    for ours, *others in FORECAST_NAMES:
        if found := next((name for name in (ours, *others) if name in names), None):
            names[names.index(found)] = ours
    return {name: names.index(name) for name in names[table.table.has_row_names :]}


def _require(table: PlainTable, columns: dict[str, int], *names: str) -> None:
    for name in names:
        if name not in columns:
            raise InputError(
                f"{table.name} has no column '{name}' (it has {listing(table.names)}); give the forecast "
                "first, as a hubverse file, and then the truth"
            )


def _column(table: PlainTable, advised: PlainTable, columns: dict[str, int], name: str) -> np.ndarray:
    """`advised` is the same table with the user's options, for what it does not settle itself."""
    position = columns[name]
    if name in ("reference_date", END):
        return _times(
            table,
            advised,
            position,
            [columns[n] for n in ("reference_date", END) if n != name and n in columns],
        )
    if name not in (LEVEL, VALUE, "horizon"):
        codes, texts = table.coded(position)
        # NA is Namibia among places, and a missing value where it is all that a column has.
        absent = all(map(is_missing, texts)) and name != "location"
        spellings: dict[str, str] = {}  # `US` and `us` are one place, or a forecast would fall in two
        labels = [spellings.setdefault(key(text), text) for text in texts]
        return np.array([None if absent else text or None for text in labels], object)[codes]
    try:
        numbers = table.numbers(position, fractions=name == LEVEL)
    except InputError:
        numbers = advised.numbers(position, fractions=name == LEVEL)
    if name != "horizon":
        table.require(position, ~np.isnan(numbers))
    return numbers


def _times(table: PlainTable, advised: PlainTable, position: int, others: list[int]) -> np.ndarray:
    parsed = None
    for beside in ([], others):
        with suppress(InputError):
            parsed = parsed or table.times(position, beside)
    parsed = parsed or advised.times(position)
    if not parsed.dated and not np.isnan(parsed.times).all():
        return parsed.times.round(9)
    return parsed.times.astype("datetime64[D]").astype("datetime64[s]")
