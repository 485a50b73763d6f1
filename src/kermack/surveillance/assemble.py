"""From a table's records to a series, with the warnings that its numbers call for."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from kermack.support.errors import InputError, listing
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.records.aggregate import Aggregator, by_week
from kermack.surveillance.records.records import Records
from kermack.surveillance.series import Series, counted, looks_cumulative, often_falls
from kermack.surveillance.table.cells import quoted
from kermack.surveillance.table.columns import DataColumn, header_column, read_column
from kermack.surveillance.table.numbers import is_percentage
from kermack.surveillance.table.raw_table import RawTable
from kermack.surveillance.time.periods import as_dates, shown
from kermack.surveillance.time.time_index import TimeIndex, bounds, nothing_between, time_index_of, week_ends


def series_of(
    table: RawTable, records: Records, texts: list[str] | None, options: ReadOptions, name: str
) -> Series:
    parsed, warnings = records.parsed, table.warnings
    columns = _columns(records, texts, options)
    time_index = time_index_of(parsed, options, warnings)
    labels = week_ends(parsed, time_index, options, warnings) if options.weekly else time_index.ends
    first, last = bounds(parsed, options)
    if not len(wanted := np.flatnonzero((labels >= first) & (labels <= last))):
        raise nothing_between(parsed, time_index.ends, options)
    # diff() reads the rows just before the first that is wanted.
    low = max(wanted[0] - max((column.lookback for column in columns), default=0), 0)
    aggregator = Aggregator(table, records, time_index, slice(low, wanted[-1] + 1), options)
    values = _values(columns, aggregator, warnings, asked=texts is not None)
    values = {text: column[wanted[0] - low :] for text, column in values.items()}
    ends, starts, period = time_index.ends[wanted], time_index.starts[wanted], time_index.period
    _warn_of_gaps(columns, ends[1:][starts[1:] != ends[:-1]], parsed.dated, warnings)
    rising = [c for c in columns if c.text in values and looks_cumulative(c.text, values[c.text])]
    waves = _waves(table, records, time_index, rising, options) if len(wanted) < len(labels) else frozenset()
    if options.weekly:
        _warn_of_weekly(columns, [column for column in rising if column.text not in waves], warnings)
        ends, values = by_week(labels[wanted], values, parsed.dated, warnings)
        starts, period = ends - 7, 7.0
    _warn_of_values(values, ends, parsed.dated, warnings)
    if period == 1 and parsed.unit == "days" and not options.count and not options.period:
        _warn_of_weekly_reports(values, ends, parsed.dated, warnings)
    return Series(
        time=as_dates(ends) if parsed.dated else ends,
        since=as_dates(starts) if parsed.dated else starts,
        values=values,
        period=period,
        time_name=parsed.name,
        time_unit=parsed.unit,
        warnings=list(dict.fromkeys(warnings)),
        _origin=options.origin,
        _understood=_understood(aggregator, [c for c in columns if c.text in values], name),
        _waves=waves,
        _period_given=bool(options.period or options.weekly or options.count),
    )


def _understood(aggregator: Aggregator, columns: list[DataColumn], name: str) -> dict[str, str]:
    table, records = aggregator.table, aggregator.records
    used = np.flatnonzero(np.bincount(records.rows[aggregator.picked]))
    read = [] if aggregator.counting else sorted({p for column in columns for p in column.reads.values()})
    percent = [
        records.names[position]
        for position in read
        if any(any(map(is_percentage, table.sample(c, used))) for c in records.sources(position)[:20])
    ]
    return {
        "file": "; ".join([f"{name}: {table.format}", *table.notes]),
        "layout": f"{records.layout}; {len(used):,} of {counted(len(table.rows), 'row')} used",
        "time": f"{records.parsed.name} ({records.parsed.about})",
        "per cent": f"{listing(percent, 6)} (12.5% is read as 12.5, not as 0.125)" if percent else "",
    }


def _columns(records: Records, texts: list[str] | None, options: ReadOptions) -> list[DataColumn]:
    if texts is not None:
        return [read_column(text, ["count"] if options.count else records.names) for text in texts]
    if options.count:
        return [header_column("count", 0)]
    return [header_column(records.names[position], position) for position in records.usual()]


def _waves(
    table: RawTable, records: Records, time_index: TimeIndex, rising: list[DataColumn], options: ReadOptions
) -> frozenset[str]:
    """The columns that only rise within `--between`, but often fall outside it, and so are no totals."""
    if not rising:
        return frozenset()
    found, known = [], len(table.warnings)
    with suppress(InputError):
        aggregator = Aggregator(table, records, time_index, slice(0, None), options)
        found = [
            column.text for column in rising if often_falls(column.values(aggregator, aggregator.adjoining))
        ]
    del table.warnings[known:]  # they would be about rows that were not asked for
    return frozenset(found)


def _values(
    columns: list[DataColumn], aggregator: Aggregator, warnings: list[str], *, asked: bool
) -> dict[str, np.ndarray]:
    """A column that nobody asked for does not stop the others from being read."""
    values, problems = {}, []
    for column in columns:
        try:
            values[column.text] = column.values(aggregator, aggregator.adjoining)
        except InputError as error:
            if asked:
                raise
            problems.append(error)
    if not values:
        names = listing(map(quoted, aggregator.records.names))
        raise (
            problems[0]
            if problems
            else InputError(
                f"none of the columns ({names}) holds numbers besides the time; name one with --column, "
                "or give --count if each row is one case"
            )
        )
    warnings.extend(f"a column is left out: {problem}" for problem in problems)
    return values


def _warn_of_gaps(
    columns: list[DataColumn], after_gaps: np.ndarray, dated: bool, warnings: list[str]
) -> None:
    for column in columns:
        if column.lookback and len(after_gaps):
            times = listing((shown(end, dated) for end in after_gaps), 4)
            warnings.append(f"'{column.text}' is missing at {times}, where no row is one period earlier")


def _warn_of_weekly(columns: list[DataColumn], cumulative: list[DataColumn], warnings: list[str]) -> None:
    for column in columns:
        if column in cumulative:
            inner = column.text if column.text.isidentifier() or not column.is_header else f"`{column.text}`"
            warnings.append(
                f"'{column.text}' looks cumulative, and --weekly adds up its seven days; "
                f"for each week's new cases use diff({inner})"
            )
        elif column.is_ratio:
            warnings.append(f"--weekly adds up the seven daily values of the ratio '{column.text}'")


def _warn_of_weekly_reports(
    values: dict[str, np.ndarray], ends: np.ndarray, dated: bool, warnings: list[str]
) -> None:
    """Some agencies keep a row for each day, and put a week's count in one of them."""
    for name, column in values.items():
        days = ends[column > 0]
        weekly = np.diff(days) == 7
        runs = np.flatnonzero(weekly[:-2] & weekly[1:-1] & weekly[2:])
        if not len(runs) or looks_cumulative(name, column):
            continue
        if (rest := column[(ends > days[runs[0]]) & (ends < days[runs[0] + 1])]).size:
            remedy = "give --period 7" if np.isnan(rest).all() else "give --weekly, and not --period"
            warnings.append(
                f"from {shown(days[runs[0]], dated)}, '{name}' has a value only once a week, and each is "
                f"taken to cover one day; if they are weekly counts, {remedy}"
            )
            return


def _warn_of_values(
    values: dict[str, np.ndarray], ends: np.ndarray, dated: bool, warnings: list[str]
) -> None:
    for name, column in values.items():
        negative = np.flatnonzero(column < 0)
        present = column[~np.isnan(column)]
        if not len(present):
            warnings.append(f"'{name}' is missing in every row")
        elif len(negative) and (3 * len(negative) <= len(present) or not (present % 1).any()):
            warnings.append(
                f"'{name}' is negative in {counted(len(negative), 'row')}, first at "
                f"{shown(ends[negative[0]], dated)} ({column[negative[0]]:g}); "
                "a negative count is usually a correction of earlier reports"
            )
