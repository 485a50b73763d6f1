"""Tables whose times run along the header: wide ones, and years by months or by weeks."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kermack.support.errors import InputError
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.records.records import Records, is_measure
from kermack.surveillance.records.timeless import account_for_timeless, lie_outside
from kermack.surveillance.table.cells import TOTAL, is_missing, quoted, text_of
from kermack.surveillance.table.numbers import column_numbers, to_numbers
from kermack.surveillance.table.raw_table import RawTable
from kermack.surveillance.text.date_formats import month_number, parse_date, season_year
from kermack.surveillance.text.header_words import unit_of
from kermack.surveillance.time.calendar_columns import (
    CYCLES,
    YEARS,
    holds_seasons,
    whole_number,
    whole_numbers,
)
from kermack.surveillance.time.detect_column import time_cells
from kermack.surveillance.time.parse_column import HEADER, ParsedTimes, TimeCells, numbered, parse_times

WIDE_COLUMN = "value"

Cycle = tuple[str, dict[int, float]]
"""'month' or 'week', and the number of each column that is one."""


def dated_headers(table: RawTable) -> list[int]:
    date_fields = {
        position: parse_date(re.sub(r" #\d+$", "", name)) for position, name in enumerate(table.names)
    }
    dated = [position for position, fields in date_fields.items() if fields and fields.form != "yearless"]
    coded = [p for p, name in enumerate(table.names) if re.fullmatch(r"(19|20)\d\d[0-5]\d(\d\d)?", name)]
    found = dated or coded
    # A few seasons side by side, such as 2019-20, are columns of a long table.
    seasons = all((s := date_fields[p]) and s.form == "pair" and s.first == (s.year + 1) % 100 for p in found)
    return [] if seasons else found


def numbered_headers(table: RawTable) -> list[int]:
    return [
        position
        for position, name in enumerate(table.names)
        if re.fullmatch(r"\d+(\.\d+)?", name) or numbered(name) or parse_date(name)
    ]


def cycle_across(table: RawTable, rows: np.ndarray, options: ReadOptions) -> Cycle | None:
    """The headers that are the months or the weeks of a year, in order of time."""
    names = dict(enumerate(table.names))
    labels = {position: label for position, name in names.items() if (label := numbered(name))}
    plain = {position: float(name) for position, name in names.items() if re.fullmatch(r"[0-9]{1,2}", name)}
    for role, length in CYCLES.items():
        named = {position: number for position, (unit, number) in labels.items() if unit == f"{role}s"}
        if role == "month":
            named |= {position: month for position, name in names.items() if (month := month_number(name))}
        if len(plain) in (length, length + (role == "week")) and max(plain.values()) == len(plain):
            named = named or plain
        numbers = list(named.values())
        enough = len(named) > 2 or (len(named) == 2 and abs(numbers[0] - numbers[1]) == 1)
        if (
            enough
            and len(set(numbers)) == len(numbers)
            and 1 <= min(numbers) <= max(numbers) <= length + (role == "week")
        ):
            return role, _in_order(named)
    if options.time_unit == "months" and (twelve := twelve_columns(table, rows)):
        return "month", {position: month + 1 for month, position in enumerate(twelve)}
    return None


def _in_order(named: dict[int, float]) -> dict[int, float]:
    """As the header has them, or backwards, if they run on through one New Year; otherwise by number."""
    items = sorted(named.items())
    for way in (items, items[::-1]):
        steps = np.diff([number for _, number in way])
        if np.count_nonzero(steps < 0) == 1 < len(steps) and way[0][1] > way[-1][1]:
            return dict(way)
    return dict(sorted(items, key=lambda item: item[1]))


def twelve_columns(table: RawTable, rows: np.ndarray) -> list[int]:
    """The columns of numbers after the first, if there are twelve but for a total."""
    if not 13 <= len(table.names) <= 20:
        return []
    found = [
        p
        for p, name in enumerate(table.names)
        if p and is_measure(table, p, rows) and not TOTAL.fullmatch(name)
    ]
    return found if len(found) == 12 else []


def wide(
    table: RawTable, rows: np.ndarray, across: list[int], options: ReadOptions, cycle: Cycle | None = None
) -> Records:
    """`cycle`: the headers are months or weeks of no stated year, to be numbered on past its end."""
    labels = np.array([re.sub(r" #\d+$", "", table.names[position]) for position in across], dtype=object)
    years = all(re.fullmatch(r"(1[5-9]|20)\d\d", label) for label in labels)
    # In "Week number,1,2,3" the corner says what the header counts.
    unit = unit_of(table.names[0]) if across[0] == 1 and labels[0].isdigit() and len(labels[0]) < 4 else None
    if cycle:
        unit, labels = f"{cycle[0]}s", _running_on(cycle)
    source = TimeCells(
        "year" if years else HEADER,
        {"time": labels},
        lambda at: f"the header of column {across[at] + 1}",
    )
    parsed = parse_times(
        table, source, np.arange(len(across)), replace(options, time_unit=options.time_unit or unit)
    )
    bad = np.flatnonzero(np.isnan(parsed.times))
    for at in bad[~lie_outside(parsed, bad, options)[1]].tolist():
        raise InputError(f"{source.place(at)}: {parsed.problems(at)}")
    for position in sorted(set(range(across[0], across[-1])) - set(across)):
        if not cycle and re.search(r"\d", table.names[position]):
            raise InputError(
                f"the header of column {position + 1}: {quoted(table.names[position])} "
                "is not a time, as its neighbours are; correct it"
            )
    parsed = replace(parsed, name="time", times=np.tile(parsed.times, len(rows)))
    return _records(table, rows, across, [], parsed, f"wide: {len(across):,} times along the header", options)


def _running_on(cycle: Cycle) -> np.ndarray:
    numbers = np.array(list(cycle[1].values()), float)
    return numbers + max(CYCLES[cycle[0]], numbers.max()) * (numbers < numbers[0])


def years_down(table: RawTable, rows: np.ndarray, year: int, cycle: Cycle, options: ReadOptions) -> Records:
    """A row for each year or season, and a column for each of its months or weeks."""
    role, numbers = cycle
    seasonal = holds_seasons(table, year, rows)
    rows = _numbered_rows(table, rows, year, season_year if seasonal else whole_number, "year", options)
    across, outer = list(numbers), "season" if seasonal else "year"
    parts = {
        outer: np.repeat(table.columns[year][rows], len(across)),
        role: np.tile(np.array(list(numbers.values()), float), len(rows)),
    }
    parsed = _grid_times(table, rows, across, parts, [table.names[year], role], options)
    return _records(
        table, rows, across, [year], parsed, f"{outer}s down, and {role}s along the header", options
    )


def year_headers(table: RawTable) -> tuple[str, list[int]]:
    """'season' or 'year', and the columns that are headed by one."""
    if seasons := [position for position, name in enumerate(table.names) if season_year(name)]:
        return "season", seasons
    return "year", [p for p, name in enumerate(table.names) if YEARS[0] <= whole_number(name) <= YEARS[1]]


def years_across(table: RawTable, rows: np.ndarray, column: int, role: str, options: ReadOptions) -> Records:
    """A row for each month or week, and a column for each year or season."""
    outer, across = year_headers(table)
    rows = _numbered_rows(table, rows, column, whole_number, role, options)
    parts = {
        outer: np.tile(np.array([table.names[position] for position in across], object), len(rows)),
        role: np.repeat(whole_numbers(table.columns[column][rows]), len(across)),
    }
    parsed = _grid_times(table, rows, across, parts, [outer, table.names[column]], options)
    return _records(
        table, rows, across, [column], parsed, f"{role}s down, and {outer}s along the header", options
    )


def _grid_times(
    table: RawTable,
    rows: np.ndarray,
    across: list[int],
    parts: dict[str, np.ndarray],
    names: list[str],
    options: ReadOptions,
) -> ParsedTimes:
    """`parts` hold each cell's year or season, and its month or week, along each row in turn."""
    each_row, each_column = np.repeat(rows, len(across)), np.tile(across, len(rows))
    # Week 53 is empty in most years, and must not then count as a sign of the system of weeks.
    filled = np.ones(len(each_row), bool)
    for at in np.flatnonzero(parts.get("week", filled) == 53).tolist():
        text = text_of(table.columns[each_column[at]][each_row[at]])
        filled[at] = not is_missing(text) and text != "0"
    given = np.flatnonzero(filled)
    long = replace(
        table,
        names=names,
        columns=[cells[given] for cells in parts.values()],
        rows=table.rows[each_row[given]],
    )
    source = time_cells(long, {role: position for position, role in enumerate(parts)})
    parsed = parse_times(long, source, np.arange(len(given)), options)
    bad = np.flatnonzero(np.isnan(parsed.times))
    for at in bad[~lie_outside(parsed, bad, options)[1]].tolist():
        raise InputError(f"{table.place(each_row[given[at]], each_column[given[at]])}: {parsed.problems(at)}")
    times = np.full(len(filled), np.nan)
    times[given] = parsed.times
    if not filled.all():
        _date_empty_weeks(times, np.flatnonzero(~filled), parts)
    return replace(parsed, times=times)


def _date_empty_weeks(times: np.ndarray, empty: np.ndarray, parts: dict[str, np.ndarray]) -> None:
    """An empty week 53 is a week like any other, in the years in which nothing else follows week 52."""
    years, weeks = parts.values()
    taken = set(times.tolist())
    ends = {year: time + 7 for year, time in zip(years[weeks == 52], times[weeks == 52], strict=True)}
    for at in empty.tolist():
        if (end := ends.get(years[at], np.nan)) not in taken and end + 7 in taken:
            times[at] = end


def _numbered_rows(
    table: RawTable,
    rows: np.ndarray,
    column: int,
    number_of: Callable[[str], float | None],
    what: str,
    options: ReadOptions,
) -> np.ndarray:
    texts = [text_of(cell) for cell in table.columns[column][rows]]
    numbers = np.array([number_of(text) for text in texts], float)

    def problem(at: int) -> str | None:
        return None if is_missing(texts[at]) else f"{quoted(texts[at])} is not a {what}; correct it"

    parsed = ParsedTimes(table.names[column], numbers, problem, None, f"{what}s", f"{what}s")
    account_for_timeless(table, rows, parsed, [column], replace(options, between=None))
    return rows[~np.isnan(numbers)]


def _records(
    table: RawTable,
    rows: np.ndarray,
    across: list[int],
    down: list[int],
    parsed: ParsedTimes,
    layout: str,
    options: ReadOptions,
) -> Records:
    """The records run along each row in turn."""
    if options.count:
        raise InputError(
            "--count is for a line list, with a row for each case, but this file has times in its header"
        )
    others = sorted(set(range(len(table.names))) - set(across))
    each_row = np.repeat(rows, len(across))
    columns = [table.columns[position][rows] for position in across]
    cells = np.column_stack(columns).ravel()

    def numbers(column: int, records: np.ndarray) -> np.ndarray:
        if column:
            return column_numbers(table, others[column - 1], each_row[records])
        return to_numbers(
            table,
            cells[records],
            cells,
            lambda at: table.place(each_row[records[at]], across[records[at] % len(across)]),
        )

    def sources(column: int) -> list[int]:
        return [others[column - 1]] if column else across

    labels = [table.names[position] for position in others]
    names = [WIDE_COLUMN, *(f"{name} (label)" if name == WIDE_COLUMN else name for name in labels)]
    return Records(layout, parsed, each_row, names, numbers, sources, lambda: [0], [*across, *down])
