"""Where a table keeps its times: down a column (long, or a line list) or along the header (wide)."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kermack.support.errors import InputError, listing
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.series import counted
from kermack.surveillance.table.cells import TOTAL, is_missing, kind, quoted, text_of
from kermack.surveillance.table.header import TYPED
from kermack.surveillance.table.numbers import column_numbers, holds_numbers, to_numbers
from kermack.surveillance.table.raw_table import RawTable
from kermack.surveillance.text.date_formats import parse_date
from kermack.surveillance.text.header_words import unit_of
from kermack.surveillance.time.detect_column import NoTimeError, find_time, first_days, time_cells
from kermack.surveillance.time.parse_column import HEADER, ParsedTimes, TimeCells, numbered, parse_times

WIDE_COLUMN = "value"


@dataclass
class Records:
    """A table's observations, one for each time of each row, whichever way it lays them out."""

    layout: str
    parsed: ParsedTimes
    rows: np.ndarray  # each record's row of the table
    names: list[str]
    numbers: Callable[[int, np.ndarray], np.ndarray]  # of a column of `names`, for some records
    usual: Callable[[], list[int]]  # the columns to show when none is asked for
    time_columns: list[int]


def records_of(table: RawTable, rows: np.ndarray, chosen_by: set[int], options: ReadOptions) -> Records:
    if options.time is None and len(dated := _dated_headers(table)) > 1:
        return _wide(table, rows, dated, options)
    try:
        parts = find_time(table, rows, options)
    except NoTimeError:
        if len(counting := _numbered_headers(table)) > 1:
            return _wide(table, rows, counting, options)
        raise
    return _long(table, rows, parts, chosen_by, options)


def _dated_headers(table: RawTable) -> list[int]:
    date_fields = {
        position: parse_date(re.sub(r" #\d+$", "", name)) for position, name in enumerate(table.names)
    }
    dated = [position for position, fields in date_fields.items() if fields and fields.form != "yearless"]
    coded = [p for p, name in enumerate(table.names) if re.fullmatch(r"(19|20)\d\d[0-5]\d(\d\d)?", name)]
    found = dated or coded
    # A few seasons side by side, such as 2019-20, are columns of a long table.
    seasons = all((s := date_fields[p]) and s.form == "pair" and s.first == (s.year + 1) % 100 for p in found)
    return [] if seasons else found


def _numbered_headers(table: RawTable) -> list[int]:
    return [
        position
        for position, name in enumerate(table.names)
        if re.fullmatch(r"\d+(\.\d+)?", name) or numbered(name) or parse_date(name)
    ]


def _long(
    table: RawTable, rows: np.ndarray, parts: dict[str, int], chosen_by: set[int], options: ReadOptions
) -> Records:
    source = time_cells(table, parts)
    parsed = parse_times(table, source, rows, options)
    _account_for_timeless(table, rows, parsed, source, options.count)
    parsed = replace(parsed, firsts=first_days(table, parsed, rows, options))
    _warn_of_months_across(table, parts)

    def usual() -> list[int]:
        others = [p for p in range(len(table.names)) if p not in chosen_by and p not in parts.values()]
        timely = {
            p for p in others if parsed.dated and unit_of(table.names[p]) and not table.names[p].endswith("s")
        }
        return [p for p in others if p not in timely and _is_measure(table, p, rows)]

    def numbers(column: int, records: np.ndarray) -> np.ndarray:
        return column_numbers(table, column, rows[records])

    layout = "a line list: a row for each case" if options.count else "long: times down a column"
    return Records(layout, parsed, rows, table.names, numbers, usual, list(parts.values()))


def _warn_of_months_across(table: RawTable, parts: dict[str, int]) -> None:
    """A row for each year and a column for each month is one series, which is not how it is read."""
    others = [name for position, name in enumerate(table.names) if position not in parts.values()]
    months = [name for name in others if (fields := parse_date(f"{name} 2001")) and fields.form == "month"]
    if len(months) > 2:
        table.warnings.append(
            f"the columns {months[0]} to {months[-1]} look like months, but each is read as a series of its "
            "own, with one value a row; for one monthly series, give the file a row for each month"
        )


def _is_measure(table: RawTable, column: int, rows: np.ndarray) -> bool:
    sample = table.sample(column, rows)
    if all(is_missing(text_of(cell)) for cell in sample):  # a rare thing, such as deaths
        sample = [cell for cell in table.columns[column][rows].tolist() if cell != "" and cell == cell][:200]
    row_names = column == 0 and table.names[0] in ("column1", "Unnamed: 0") and "no header" not in table.notes
    return holds_numbers(sample) and not (row_names and len(table.names) > 2)


def _account_for_timeless(
    table: RawTable, rows: np.ndarray, parsed: ParsedTimes, source: TimeCells, counting: bool
) -> None:
    """A row with no time is a note, a total, or left out with a warning. A bad time is refused."""
    timeless = np.flatnonzero(np.isnan(parsed.times))
    notes, blank = [], []
    for at in timeless.tolist():
        problem = parsed.problems(at)
        if problem or len(timeless) <= 1000:
            texts = [text for column in table.columns if (text := text_of(column[rows[at]]))]
            words_only = len(table.names) > 1 and not any(
                kind(text) in TYPED or text[0].isdigit() for text in texts
            )
            if any(TOTAL.fullmatch(text) for text in texts[:2]) or (
                words_only and (len(texts) < 2 or not problem) and not counting
            ):
                notes.append(table.rows[rows[at]])
                continue
        if problem:
            raise InputError(f"{source.place(rows[at])}: {problem}")
        blank.append(table.rows[rows[at]])
    if len(timeless) == len(rows):
        raise InputError(f"no row has a time in '{parsed.name}'; name another column with --time")
    if notes:
        table.notes.append(f"skipped as totals or notes: row{'s' * (len(notes) > 1)} {listing(notes, 8)}")
    if blank:
        table.warnings.append(
            f"left out {counted(len(blank), 'row')} with no time in '{parsed.name}' (row {listing(blank, 5)})"
        )


def _wide(table: RawTable, rows: np.ndarray, across: list[int], options: ReadOptions) -> Records:
    if options.count:
        raise InputError(
            "--count is for a line list, with a row for each case, but this file has times in its header"
        )
    labels = np.array([re.sub(r" #\d+$", "", table.names[position]) for position in across], dtype=object)
    years = all(re.fullmatch(r"(1[5-9]|20)\d\d", label) for label in labels)
    source = TimeCells(
        "year" if years else HEADER,
        {"time": labels},
        lambda at: f"the header of column {across[at] + 1}",
    )
    # In "Week number,1,2,3" the corner says what the header counts.
    unit = unit_of(table.names[0]) if across[0] == 1 and labels[0].isdigit() and len(labels[0]) < 4 else None
    options = replace(options, time_unit=options.time_unit or unit)
    parsed = parse_times(table, source, np.arange(len(across)), options)
    for at in np.flatnonzero(np.isnan(parsed.times)).tolist():
        raise InputError(f"{source.place(at)}: {parsed.problems(at)}")
    others = sorted(set(range(len(table.names))) - set(across))
    for position in others:
        if across[0] < position < across[-1] and re.search(r"\d", table.names[position]):
            raise InputError(
                f"the header of column {position + 1}: {quoted(table.names[position])} "
                "is not a time, as its neighbours are; correct it"
            )
    parsed = replace(parsed, name="time", times=np.repeat(parsed.times, len(rows)))
    each_row = np.tile(rows, len(across))

    def numbers(column: int, records: np.ndarray) -> np.ndarray:
        if column:
            return column_numbers(table, others[column - 1], each_row[records])
        cells = np.concatenate([table.columns[position][rows] for position in across])
        return to_numbers(
            table,
            cells[records],
            cells,
            lambda at: table.place(each_row[records[at]], across[records[at] // len(rows)]),
        )

    names = [
        WIDE_COLUMN,
        *(f"{name} (label)" if name == WIDE_COLUMN else name for name in (table.names[p] for p in others)),
    ]
    return Records(
        f"wide: {len(across):,} times along the header", parsed, each_row, names, numbers, lambda: [0], across
    )
