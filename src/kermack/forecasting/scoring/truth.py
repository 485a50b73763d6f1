"""The observed value of each forecast, read as `kermack.data` reads it and matched like with like."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kermack.forecasting.hubverse import END, VALUE, header, label, target_key
from kermack.forecasting.scoring.matching import Match, match_columns
from kermack.support.errors import InputError, listing
from kermack.support.result import Result
from kermack.support.units import DATA_DAYS
from kermack.surveillance.assemble import series_of
from kermack.surveillance.options import DataOptions, ReadOptions
from kermack.surveillance.read import OpenSource, naming, open_source
from kermack.surveillance.records.layouts import records_of
from kermack.surveillance.records.records import Records
from kermack.surveillance.records.versions import joint
from kermack.surveillance.series import Series
from kermack.surveillance.table.cells import folded, is_missing, quoted, text_of
from kermack.surveillance.table.columns import read_column
from kermack.surveillance.table.raw_table import RawTable
from kermack.surveillance.text.header_words import words
from kermack.surveillance.time.periods import as_days, shown
from kermack.surveillance.time.time_index import NothingBetweenError

TIME_NAMES = (END, "target_date", "date", "week_end_date", "week_end", "time", "day", "week", "t")
VALUE_NAMES = (VALUE, "observation", "oracle_value", "observed")
ORACLE_TYPES = ("quantile", "mean", "median", "sample")
WEEKS_BY_LAST_DAY = {5: "mmwr", 6: "iso"}
# What the reader says of the periods' lengths and of the values' signs has no bearing on a score.
_NO_BEARING = (
    "one time alone",
    "unevenly spaced",
    "days that have none",
    "negative count",
    "is missing in every row",
)


class Truth(NamedTuple):
    observed: np.ndarray  # for each forecast; NaN where there is none
    periods: np.ndarray  # the truth's reporting period there, in the times' unit; NaN where it is not shown


def open_truth(source: Any, options: DataOptions, *, sheet_taken: bool) -> OpenSource:
    """`sheet_taken`: `--sheet` has chosen the forecast's sheet, and may not be meant for this file."""
    source = source.to_pandas() if isinstance(source, Result) else source
    if sheet_taken:
        with suppress(InputError):
            return open_source(source, called="the truth", **{**options, "sheet": None})  # type: ignore[arg-type]
    return open_source(source, called="the truth", **options)


def observed_values(
    tasks: pd.DataFrame, opened: OpenSource, column: str | None, target: str | None, warnings: list[str]
) -> Truth:
    """`tasks` has a row for each forecast, and `target` is the one that the user chose."""
    table, options = opened.table, _suited(opened.options, tasks[END])
    with naming(opened.name, table):
        records = _records(table, _oracle_rows(table, opened.rows), opened.chosen_by, column, options)
        zero = _zero(tasks[END], records, options)
        if "target" not in tasks and target is not None:
            tasks = tasks.assign(target=target)
        match = match_columns(tasks, table, records, adding=options.sum or options.count, warnings=warnings)
        texts = _value_columns(tasks, records, match, column, options, warnings)
    warnings += [f"{opened.name}: {warning}" for warning in table.warnings]
    ends = _as_floats(tasks[END].to_numpy())
    truth = Truth(*np.full((2, len(tasks)), np.nan))
    for members, kept in match.pairs(texts):
        text, own = texts[members[0]], replace(table, warnings=[], notes=[])
        with naming(opened.name, table):
            series = _series(own, _without_repeats(table, records.only(kept), text, options), text, options)
        if series is None:
            continue
        scale = 1.0 if zero is None else DATA_DAYS[series.time_unit or "days"]
        times = _as_floats(series.time) if zero is None else np.round(zero + scale * series.time, 6)
        found = pd.Series(series[text], times).reindex(ends[members])
        truth.observed[members] = found.to_numpy()
        if _shows_period(records.parsed.times[kept], records, options):
            truth.periods[members] = series.period * scale
        warnings += [
            f"{opened.name}: {w}" for w in series.warnings if not any(part in w for part in _NO_BEARING)
        ]
    return truth


def _as_floats(times: np.ndarray) -> np.ndarray:
    if times.dtype.kind != "M":
        return times.round(9)
    return (times - np.datetime64(0, "D")) / np.timedelta64(1, "D")


def _suited(options: ReadOptions, ends: pd.Series) -> ReadOptions:
    """Only the forecasts' own span is read, and `--weekly` makes the weeks that they end with."""
    if ends.isna().all():
        return options
    dated = ends.dtype.kind == "M"
    if options.weekly and options.weeks is None and dated:
        options = replace(options, weeks=WEEKS_BY_LAST_DAY.get(int(ends.dt.day_of_week.mode().iloc[0])))
    if options.between is None and options.origin is None and not options.count:
        times, slack = _as_floats(ends.dropna().to_numpy()), 0 if dated else 1e-6
        options = replace(
            options, between=(shown(times.min() - slack, dated), shown(times.max() + slack, dated))
        )
    return options


def _oracle_rows(table: RawTable, rows: np.ndarray) -> np.ndarray:
    """A hub's oracle-output file repeats the truth for each type of output, in that type's own terms."""
    for column, name in enumerate(table.names):
        if header(name) == "output_type":
            codes, cells = table.coded(column)
            kept = rows[np.array([folded(text_of(cell)) in ORACLE_TYPES for cell in cells])[codes[rows]]]
            if not len(kept):
                raise InputError("no row's output_type is 'quantile'; give the observed values")
            return kept
    return rows


def _records(
    table: RawTable, rows: np.ndarray, chosen_by: set[int], column: str | None, options: ReadOptions
) -> Records:
    """Where several columns could be the time, a hub's name for it decides."""
    names = {header(name): name for name in reversed(table.names)}
    asked = [column] if column else [names[name] for name in VALUE_NAMES if name in names][:1]
    usual = next((names[name] for name in TIME_NAMES if name in names), None)
    if options.time is None and END in names:
        options = replace(options, time=usual)
    try:
        return records_of(table, rows, chosen_by, asked, options)
    except InputError as error:
        if options.time is not None or usual is None or "the time could be any of" not in str(error):
            raise
    return records_of(table, rows, chosen_by, asked, replace(options, time=usual))


def _zero(ends: pd.Series, records: Records, options: ReadOptions) -> float | None:
    """The day of t = 0, where the forecast is dated and the truth is not."""
    dated = ends.dtype.kind == "M"
    if dated == records.parsed.dated:
        return None
    if not dated:
        raise InputError("its times are dates and the forecast's are numbers; give both the same kind")
    if options.origin is None:
        raise InputError(
            f"the times in '{records.parsed.name}' are numbers and the forecast's are dates; give --origin, "
            "the date of t = 0, or name a column of dates with --time"
        )
    return as_days(options.origin)


def _value_columns(
    tasks: pd.DataFrame,
    records: Records,
    match: Match,
    column: str | None,
    options: ReadOptions,
    warnings: list[str],
) -> list[str]:
    """For each forecast, the truth's column, or an expression of its columns."""
    targets = [label(each) or "" for each in tasks["target"]] if "target" in tasks else [""] * len(tasks)
    timed = list(dict.fromkeys(np.array(targets, object)[tasks[END].notna().to_numpy()]))
    names = {header(name): name for name in reversed(records.names)}
    text = column or ("count" if options.count else next((names[n] for n in VALUE_NAMES if n in names), None))
    if text is None:
        own = {target: _named_after(target, records.names) for target in dict.fromkeys(targets)}
        if any(own.values()):
            return [own[target] for target in targets]
        text = _only_numbers(records, match, timed, warnings)
    if "target" not in match.columns and len(set(map(target_key, timed))) > 1:
        raise InputError(
            f"it has no column 'target', and the forecast has several: {listing(map(quoted, timed))}; "
            "say which of them it holds with --target NAME"
        )
    return [text] * len(tasks)


def _named_after(target: str, names: list[str]) -> str:
    """The column of that name, or the expression that a forecast was fitted to; else nothing."""
    if same := [name for name in names if header(name) in (header(target), header(target_key(target)))]:
        return same[0]
    with suppress(InputError):
        return read_column(target, names).text if target else ""
    return ""


def _only_numbers(records: Records, match: Match, targets: list[str], warnings: list[str]) -> str:
    usual = [p for p in records.usual() if set(records.sources(p)).isdisjoint(match.columns.values())]
    if len(usual) != 1:
        choices = listing(quoted(records.names[position]) for position in usual or range(len(records.names)))
        raise InputError(f"no column is named 'value'; name the observed one with --column, from {choices}")
    name = records.names[usual[0]]
    if any(target and set(words(target)).isdisjoint(words(name)) for target in targets):
        warnings.append(
            f"{quoted(targets[0])} is scored against '{name}', the truth's only column of numbers; "
            f"--column {quoted(name)} confirms that they measure the same thing"
        )
    return name


def _without_repeats(table: RawTable, records: Records, text: str, options: ReadOptions) -> Records:
    """A hub's file may give a value again for each horizon, or leave it empty in one of those rows."""
    if options.sum or options.count or len(np.unique(records.parsed.times)) == len(records.rows):
        return records
    sources = [records.sources(position) for position in read_column(text, records.names).reads.values()]
    if any(len(columns) > 1 for columns in sources):
        return records
    times = np.unique(records.parsed.times, return_inverse=True)[1]
    coded = [table.coded(column) for (column,) in sources]
    own = [codes[records.rows] for codes, _ in coded]
    kept = np.sort(np.unique(joint(times, *own), return_index=True)[1])
    empty = np.array([is_missing(text_of(coded[0][1][code])) for code in own[0][kept]])
    return records.only(kept[~empty | ~np.isin(times[kept], times[kept[~empty]])])


def _series(table: RawTable, records: Records, text: str, options: ReadOptions) -> Series | None:
    """None if it has no row at the times of the forecasts."""
    if np.isnan(records.parsed.times).all():
        return None
    try:
        return series_of(table, records, [text], options, "")
    except NothingBetweenError:
        return None


def _shows_period(times: np.ndarray, records: Records, options: ReadOptions) -> bool:
    """Two rows alone may be far apart only because those between are absent."""
    if options.period or options.weekly or options.count or records.parsed.span:
        return True
    distinct = np.unique(times[~np.isnan(times)])
    return len(distinct) > 2 or (len(distinct) == 2 and np.ptp(distinct) <= 1)
