"""Where a table keeps its times: down a column (long, or a line list), along the header, or both."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kermack.support.errors import InputError
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.records import across
from kermack.surveillance.records.records import Records, is_measure
from kermack.surveillance.records.timeless import account_for_timeless
from kermack.surveillance.records.versions import latest_versions, version_column
from kermack.surveillance.table.columns import read_column
from kermack.surveillance.table.numbers import column_numbers
from kermack.surveillance.table.raw_table import RawTable
from kermack.surveillance.text.header_words import roles, unit_of
from kermack.surveillance.time.calendar_columns import (
    CYCLES,
    SURVEYED,
    Parts,
    holds_month_names,
    holds_seasons,
    holds_years,
    whole_numbers,
)
from kermack.surveillance.time.detect_column import NoTimeError, find_time, first_days, time_cells
from kermack.surveillance.time.parse_column import parse_times


def records_of(
    table: RawTable, rows: np.ndarray, chosen_by: set[int], asked: Sequence[str], options: ReadOptions
) -> Records:
    """`asked`: the columns, or expressions of them, that will be read."""

    def latest(time: Collection[int], values: Collection[int]) -> np.ndarray:
        return latest_versions(table, rows, time, values, options)

    if options.time is None and len(dated := across.dated_headers(table)) > 1:
        return across.wide(table, latest([], dated), dated, options)
    read = _columns_read(table, asked)
    cycle = across.cycle_across(table, rows, options)
    if cycle and not read and (year := _year_column(table, rows, cycle, options)) is not None:
        return across.years_down(table, latest([year], cycle[1]), year, cycle, options)
    try:
        parts = find_time(table, rows, options)
    except NoTimeError as error:
        if cycle:
            return across.wide(table, latest([], cycle[1]), list(cycle[1]), options, cycle)
        if len(counting := across.numbered_headers(table)) > 1:
            return across.wide(table, latest([], counting), counting, options)
        if across.twelve_columns(table, rows):
            remedy = "If the twelve columns of numbers are months, give --time-unit month"
            raise InputError(f"{error}. {remedy}") from None
        raise
    layout = "a line list: a row for each case" if options.count else "long: times down a column"
    outer, years = across.year_headers(table)
    if years and not options.count and (role := _cycle_down(table, rows, parts)):
        # Weeks 40 to 52 and 1 to 20 make no series of their own.
        wraps = (np.diff(whole_numbers(table.columns[parts["time"]][rows])) < -CYCLES[role] / 2).any()
        if not read and (asked or (outer == "season" and wraps)):
            return across.years_across(table, latest(parts.values(), years), parts["time"], role, options)
        layout += f", a series for each {outer} (--column {across.WIDE_COLUMN} joins them into one)"
    return _long(table, latest(parts.values(), read), parts, chosen_by, layout, options)


def _cycle_down(table: RawTable, rows: np.ndarray, parts: Parts) -> str | None:
    """'month' or 'week', if the time counts those within a year."""
    if (column := parts.get("time")) is None:
        return None
    if holds_month_names(table, column, rows):
        return "month"
    role = (unit_of(table.names[column]) or "").removesuffix("s")
    if role not in CYCLES:
        return None
    numbers = whole_numbers(table.columns[column][rows])
    return role if 0 < np.fmax.reduce(numbers) <= CYCLES[role] + (role == "week") else None


def _columns_read(table: RawTable, asked: Sequence[str]) -> set[int]:
    """Empty unless all that is asked for is in the table's own columns."""
    with suppress(InputError):
        return {position for text in asked for position in read_column(text, table.names).reads.values()}
    return set()


def _year_column(table: RawTable, rows: np.ndarray, cycle: across.Cycle, options: ReadOptions) -> int | None:
    """Beside months or weeks along the header, the column of years or seasons."""
    columns = [c for c in range(min(len(table.names), SURVEYED)) if c not in cycle[1]]
    if options.time is not None:
        columns = [c for c in columns if c == table.lookup(options.time)]
    found = [c for c in columns if holds_years(table, c, rows) or holds_seasons(table, c, rows)]
    named = [c for c in found if "year" in roles(table.names[c])]
    # A yearly total, which comes last, may happen to look like a year.
    return next(iter(named or [c for c in found if c < min(cycle[1])]), None)


def _long(
    table: RawTable, rows: np.ndarray, parts: Parts, chosen_by: set[int], layout: str, options: ReadOptions
) -> Records:
    time_columns = list(parts.values())
    parsed = parse_times(table, time_cells(table, parts), rows, options)
    account_for_timeless(table, rows, parsed, time_columns, options)
    parsed = replace(parsed, firsts=first_days(table, parsed, rows, options))

    def usual() -> list[int]:
        no_values = {*chosen_by, *time_columns, version_column(table)}
        others = [p for p in range(len(table.names)) if p not in no_values]
        timely = {
            p for p in others if parsed.dated and unit_of(table.names[p]) and not table.names[p].endswith("s")
        }
        return [p for p in others if p not in timely and is_measure(table, p, rows)]

    def numbers(column: int, records: np.ndarray) -> np.ndarray:
        return column_numbers(table, column, rows[records])

    return Records(layout, parsed, rows, table.names, numbers, lambda column: [column], usual, time_columns)
