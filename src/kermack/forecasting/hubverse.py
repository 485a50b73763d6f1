"""Tables of forecasts in the hubverse layout."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kermack.support.errors import InputError, listing
from kermack.support.result import Result
from kermack.support.threads import with_pandas
from kermack.surveillance.options import DataOptions, checked
from kermack.surveillance.plain import PlainTable, read_table
from kermack.surveillance.table.cells import folded, is_missing, label_key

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


class Quantiles(NamedTuple):
    """Forecasts, each of one task. The quantiles of task i are those from `edges[i]` up to `edges[i + 1]`."""

    tasks: pd.DataFrame  # the columns that name each
    edges: np.ndarray
    levels: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, tasks: pd.DataFrame, levels: np.ndarray, values: np.ndarray) -> Quantiles:
        """From `values` that are (tasks, levels)."""
        return cls(
            tasks, len(levels) * np.arange(len(tasks) + 1), np.tile(levels, len(tasks)), values.ravel()
        )

    @with_pandas
    def rows(self) -> pd.DataFrame:
        """In the hubverse layout."""
        rows = self.tasks.iloc[np.arange(len(self.tasks)).repeat(np.diff(self.edges))].reset_index(drop=True)
        return rows.assign(output_type="quantile", output_type_id=self.levels, value=self.values)

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The tasks that have the same levels, those levels, and their values as (tasks, levels)."""
        alike: dict[bytes, list[int]] = {}
        for task, (first, end) in enumerate(pairwise(self.edges)):
            alike.setdefault(self.levels[first:end].tobytes(), []).append(task)
        for packed, members in alike.items():
            levels = np.frombuffer(packed)
            yield (
                np.array(members),
                levels,
                self.values[self.edges[members][:, None] + np.arange(len(levels))],
            )

    def at(self, level: float) -> np.ndarray:
        """Each task's quantile at that level; NaN where it has none."""
        found, places = np.full(len(self.tasks), np.nan), np.flatnonzero(np.isclose(self.levels, level))
        found[np.searchsorted(self.edges, places, side="right") - 1] = self.values[places]
        return found

    def crossed(self) -> np.ndarray:
        """The tasks in which a quantile falls as the level rises."""
        task = np.repeat(np.arange(len(self.tasks)), np.diff(self.edges))
        falls = np.diff(self.values) < -1e-9 * np.abs(self.values[1:])
        return np.unique(task[1:][falls & (np.diff(task) == 0)])


def by_task(rows: pd.DataFrame, called: str) -> Quantiles:
    """Of what `read_forecasts` gave."""
    naming = [name for name in rows if name not in (LEVEL, VALUE)]
    rows = rows.assign(_task=rows.groupby(naming, dropna=False).ngroup()).sort_values(["_task", LEVEL])
    if (twice := rows.duplicated(["_task", LEVEL])).any():
        row = rows[twice].iloc[0]
        raise InputError(
            f"{called} gives the {row[LEVEL]:g} quantile twice for {describe(row[naming])}; keep one"
        )
    tasks = rows.drop_duplicates("_task")[naming].reset_index(drop=True)
    edges = np.searchsorted(rows["_task"].to_numpy(), np.arange(len(tasks) + 1))
    return Quantiles(tasks, edges, rows[LEVEL].to_numpy(), rows[VALUE].to_numpy())


def open_forecasts(source: Any, options: DataOptions, called: str = "the forecast") -> PlainTable:
    """The options are the truth's. They serve the forecast too, but only where it cannot be read without."""
    source = source.to_pandas() if isinstance(source, Result) else source
    try:
        return read_table(source, called=called, encoding=options.get("encoding"))
    except InputError as error:
        if options.get("sheet") is None or "--sheet" not in str(error):
            raise
    return read_table(source, called=called, encoding=options.get("encoding"), sheet=options["sheet"])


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
    return label_key(text or "")


def target_key(text: str | None) -> str:
    return _AHEAD.sub("", key(text))


def header(text: str) -> str:
    return folded(text).replace(" ", "_")


@with_pandas
def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    columns = plain_columns(frame)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def plain_columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """Plain values: dates without a time of day, and None for what is missing."""
    cells = {name: column.dt.date if column.dtype.kind == "M" else column for name, column in frame.items()}
    return {
        str(name): column.astype(object).where(column.notna(), None).tolist()
        for name, column in cells.items()
    }


def describe(task: pd.Series) -> str:
    shown = {name: value.date() if isinstance(value, pd.Timestamp) else value for name, value in task.items()}
    return ", ".join(f"{name} {label(value)}" for name, value in shown.items() if label(value))


def keys(name: str, cells: pd.Series) -> list[str]:
    """What each cell of a column of labels is matched by."""
    codes, values = pd.factorize(cells, use_na_sentinel=False)
    found = [(target_key if name == "target" else key)(label(value)) for value in values]
    return np.array(found, object)[codes].tolist()


def names_author(column: str) -> bool:
    """Whether it tells apart forecasts of one and the same thing by who made them."""
    return header(column) in ("model_id", "model", "team", "team_abbr", "model_abbr", "forecaster")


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
