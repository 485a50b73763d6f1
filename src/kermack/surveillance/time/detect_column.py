"""Which column holds the time."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kermack.support.errors import InputError, listing
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.table.cells import is_missing, kind, quoted, readings, text_of
from kermack.surveillance.table.raw_table import RawTable, distinct
from kermack.surveillance.text.date_formats import month_number, parse_date
from kermack.surveillance.text.header_words import (
    are_ends,
    is_shorthand,
    is_version,
    marks_end,
    marks_start,
    mentions,
    roles,
    week_system,
)
from kermack.surveillance.time.calendar_columns import (
    CYCLES,
    SURVEYED,
    Parts,
    calendars,
    cycle_of,
    filled_down,
    holds_coded_times,
    holds_days,
    holds_month_names,
    holds_seasons,
    holds_years,
)
from kermack.surveillance.time.parse_column import ParsedTimes, TimeCells, coding, numbered, parse_times
from kermack.surveillance.time.seasons import calendar_years

MAX_COMPARED = 8
_QUARTER = re.compile(r"q|qtr|quarter|quartal|trimestre|kwartaal", re.IGNORECASE)
_FORTNIGHT = re.compile(r"bi.?week|fortnight|quinzaine|quincena", re.IGNORECASE)


class NoTimeError(InputError):
    """No column looks like a time."""


def time_cells(table: RawTable, parts: Parts) -> TimeCells:
    name = _name(table, parts)
    cells = {role: table.columns[column] for role, column in parts.items()}
    if "year" in parts:
        cells["year"] = filled_down(table, parts["year"])
    if "season" in parts:
        role = next(role for role in CYCLES if role in parts)
        cells = {"year": calendar_years(table, parts["season"], parts[role], role), role: cells[role]}
    return TimeCells(name, cells, lambda row: f"row {table.rows[row]}, column '{name}'", "season" in parts)


def find_time(table: RawTable, rows: np.ndarray, options: ReadOptions) -> Parts:
    if options.time is not None:
        return _named(table, options.time, rows, options)
    columns = range(len(table.names))
    dated = [{"time": column} for column in columns if _holds_dates(table, column, rows, options)]
    numeric = [
        c
        for c in columns
        if {"time": c} not in dated and roles(table.names[c]) and _holds_counting(table, c, rows)
    ]
    calendar = _composed(table, numeric)
    if not any(_varies(table, parts, rows) for parts in dated if not _is_version(table, parts)):
        calendar = _finest(table, calendar, numeric, rows, options)
    plain = [{"time": column} for column in numeric if not is_shorthand(table.names[column])]
    plain = [parts for parts in plain if roles(_name(table, parts)) != {"hour"}] or plain
    if undated := [parts for parts in dated if not _is_version(table, parts)] or calendar or plain:
        dated = [parts for parts in dated if parts in undated]
    # A column that never changes, such as the day of the download, is no time while another does change.
    for varying in (True, False):
        for group in (dated + calendar, plain):
            if found := [parts for parts in group if not varying or _varies(table, parts, rows)]:
                return _one_of(table, found, rows, options)
    if "no header" in table.notes and len(table.names) > 1 and _ascends(table.sample(0, rows)):
        return {"time": 0}
    for holds_times in (holds_coded_times, holds_month_names):
        if len(unnamed := [c for c in columns[:SURVEYED] if holds_times(table, c, rows)]) == 1:
            return {"time": unnamed[0]}
    raise NoTimeError(
        "no column is plainly the time; name it with --time, "
        f"choosing from {listing(map(quoted, table.names), 20)}; or name two, as in --time YEAR,WEEK"
    )


def _is_version(table: RawTable, parts: Parts) -> bool:
    return is_version(_name(table, parts))


def _finest(
    table: RawTable, named: list[Parts], numeric: list[int], rows: np.ndarray, options: ReadOptions
) -> list[Parts]:
    """The calendar that the names make, unless the numbers show a finer one or the names show none."""
    if any("week" in parts or "day" in parts for parts in named):
        return named
    found = next(calendars(table, rows), None)
    if found is None or (named and not {"week", "day"} & set(found)):
        return named
    others = [
        {"time": c} for c in numeric if c not in found.values() and _role(table.names[c]) in (None, "day")
    ]
    if not named and any(_varies(table, parts, rows) for parts in others):
        return []  # a column that is called the time comes before a guess
    year, within = (table.names[column] for column in list(found.values())[:2])
    by_numbers = "month" in found and len(found) == 2 and not holds_month_names(table, found["month"], rows)
    if by_numbers and (options.sum or options.count) and not roles(within):
        table.warnings.append(
            f"'{within}' runs from 1 to 12, and is taken as the month; --time {quoted(f'{year},{within}')} "
            f"confirms that, and --time {quoted(year)} gives years"
        )
    return [found]


def _name(table: RawTable, parts: Parts) -> str:
    return ",".join(table.names[column] for column in parts.values())


def _named(table: RawTable, text: str, rows: np.ndarray, options: ReadOptions) -> Parts:
    if table.lookup(text) is not None or "," not in text:
        return {"time": table.find(text, "--time")}
    columns = [table.find(name, "--time") for name in text.split(",")]
    if len(columns) > 3 or len(set(columns)) < len(columns):
        raise InputError("--time takes one column, or YEAR,WEEK or YEAR,MONTH or YEAR,MONTH,DAY")
    if len(columns) == 2 and (quarters := [c for c in columns if _QUARTER.fullmatch(table.names[c])]):
        return {"year": next(c for c in columns if c != quarters[0]), "quarter": quarters[0]}
    if odd := [table.names[c] for c in columns if _FORTNIGHT.search(table.names[c])]:
        raise InputError(
            f"--time {text}: '{odd[0]}' counts fortnights, which no calendar fixes; add a column of dates"
        )
    if len(columns) == 3:
        by_name = {
            role: [c for c in columns if _role(table.names[c]) == role] for role in ("year", "month", "day")
        }
        if all(len(found) == 1 for found in by_name.values()):
            return {role: found[0] for role, found in by_name.items()}
        if not holds_years(table, columns[0], rows) and holds_years(table, columns[2], rows):
            columns.reverse()
        return dict(zip(by_name, columns, strict=True))
    return _named_pair(table, columns, rows, options)


def _named_pair(table: RawTable, columns: list[int], rows: np.ndarray, options: ReadOptions) -> Parts:
    """A year or a season, and a week or a month, in either order."""
    year, within = sorted(
        columns, key=lambda c: not (holds_years(table, c, rows) or holds_seasons(table, c, rows))
    )
    name = table.names[within]
    if _role(name) == "day":
        raise InputError(
            f"--time {options.time}: a year and a day need the month too, as in --time YEAR,MONTH,DAY"
        )
    monthly = options.time_unit == "months" or mentions(name, "month")
    if not (monthly or options.weeks or options.time_unit or mentions(name, "week")):
        monthly = holds_month_names(table, within, rows) or cycle_of(table, year, within, rows) == "month"
    return {
        "season" if holds_seasons(table, year, rows) else "year": year,
        "month" if monthly else "week": within,
    }


def _role(name: str) -> str | None:
    found = roles(name)
    return next((role for role in ("week", "day", "month", "year") if role in found), None)


def _given(table: RawTable, column: int, rows: np.ndarray) -> list[str]:
    return [text for cell in table.sample(column, rows) if not is_missing(text := text_of(cell))]


def _holds_dates(table: RawTable, column: int, rows: np.ndarray, options: ReadOptions) -> bool:
    name, texts = table.names[column], _given(table, column, rows)
    timely = bool(roles(name)) or mentions(name, "date")
    if way := coding(name, texts, options):
        return timely or (way == "YYYYMMDD" and column == 0 and name == "column1")
    date_fields = [
        fields for text in texts if (fields := parse_date(text)) and (timely or fields.form != "yearless")
    ]
    seasons = all(fields.form == "pair" and fields.first == (fields.year + 1) % 100 for fields in date_fields)
    return 2 * len(date_fields) >= max(len(texts), 1) and not (seasons and not mentions(name, "week"))


def _holds_counting(table: RawTable, column: int, rows: np.ndarray) -> bool:
    texts = _given(table, column, rows)
    months = _role(table.names[column]) == "month"
    counting = sum(
        bool(kind(t.rstrip("年月日週周년월일주")) == "number" or numbered(t) or (months and month_number(t)))
        for t in texts
    )
    return 2 * counting >= max(len(texts), 1)


def _composed(table: RawTable, numeric: list[int]) -> list[Parts]:
    """The finest calendar that a year and its companions make."""
    years, months, weeks, days = (
        [c for c in numeric if _role(table.names[c]) == role] for role in ("year", "month", "week", "day")
    )
    weeks, months = ([c for c in found if _is_ordinal(table, c)] for found in (weeks, months))
    years = [column for column in years if any(len(text_of(cell)) >= 4 for cell in table.sample(column))]
    # Beside a year and a month, a `date` of 1 to 31 is the day.
    days = days or [c for c in numeric if roles(table.names[c]) == {"date"} and holds_days(table, c)]
    if not years and (weeks or months):
        role, within = ("week", weeks) if weeks else ("month", months)
        surveyed = [c for c in range(min(len(table.names), SURVEYED)) if c not in within]
        return [{"season": c, role: column} for c in surveyed if holds_seasons(table, c) for column in within]
    if len(years) == len(months) == len(days) == 1:
        return [{"year": years[0], "month": months[0], "day": days[0]}]
    pairs = [{"year": year, "week": week} for year in years for week in weeks]
    alike = [p for p in pairs if week_system(table.names[p["year"]]) == week_system(table.names[p["week"]])]
    return alike or pairs or [{"year": year, "month": month} for year in years for month in months]


def _is_ordinal(table: RawTable, column: int) -> bool:
    """Whether it could count the weeks or months of a year, and does not run on through several."""
    numbers = [number for cell in table.sample(column) if (number := readings(text_of(cell))[0]) is not None]
    return 10 * sum(bool(number % 1) or number > 54 for number in numbers) <= len(numbers)


def _varies(table: RawTable, parts: Parts, rows: np.ndarray) -> bool:
    return any(
        len(set(_given(table, column, rows))) > 1 or len(distinct(table.columns[column][rows])[1]) > 1
        for column in parts.values()
    )


def _ascends(cells: list[str | float]) -> bool:
    try:
        return bool((np.diff([float(text_of(cell).replace(",", ".")) for cell in cells]) > 0).all())
    except ValueError:
        return False


def _one_of(table: RawTable, found: list[Parts], rows: np.ndarray, options: ReadOptions) -> Parts:
    """The one candidate; or, where the others only say the same in other words, the most exact."""
    if options.weeks:
        systems = [week_system(_name(table, parts)) for parts in found]
        suiting = [
            parts for parts, system in zip(found, systems, strict=True) if system in (None, options.weeks)
        ]
        named = [parts for parts, system in zip(found, systems, strict=True) if system == options.weeks]
        found = [parts for parts in named if "week" in parts] or suiting or found
    if not options.count and options.dated != "start":
        names = [_name(table, parts) for parts in found]
        found = [p for p, name in zip(found, names, strict=True) if not any(are_ends(name, n) for n in names)]
    if len(found) == 1:
        return found[0]
    if len(found) <= MAX_COMPARED:
        candidates = [_readings(table, parts, rows, options) for parts in found]
        sure = [position for position, ways in enumerate(candidates) if len(ways) == 1 and ways[0].dated]

        def merit(position: int) -> tuple[bool, float, bool]:
            parsed = candidates[position][0]
            return (
                marks_start(parsed.name) != (options.dated == "start"),
                parsed.span or 0,
                not marks_end(parsed.name),
            )

        for best in sorted(sure, key=merit):
            mine, others = candidates[best][0], candidates[:best] + candidates[best + 1 :]
            if all(any(_agree(mine, theirs) for theirs in ways) for ways in others):
                if options.dated is None and any(
                    _starts_weeks(mine, theirs) for ways in others for theirs in ways
                ):
                    table.warnings.append(first_days_warning(mine.name))
                return found[best]
    names = [quoted(_name(table, parts)) for parts in found]
    spreads = [sum(len(set(_given(table, column, rows))) for column in parts.values()) for parts in found]
    likeliest = names[spreads.index(max(spreads))]
    raise InputError(f"the time could be any of {listing(names)}; choose one, as in --time {likeliest}")


def first_days(
    table: RawTable, parsed: ParsedTimes, rows: np.ndarray, options: ReadOptions
) -> np.ndarray | None:
    """Where the time is a period's last day and another column has its first, those."""
    if not parsed.dated or parsed.span or options.count or options.period or options.dated == "start":
        return None
    for column, name in enumerate(table.names):
        if are_ends(name, parsed.name):
            ways = _readings(table, {"time": column}, rows, options)
            if len(ways) == 1 and ways[0].dated and not ways[0].span:
                return ways[0].times
    return None


def _readings(table: RawTable, parts: Parts, rows: np.ndarray, options: ReadOptions) -> list[ParsedTimes]:
    """The candidate's times; or, if they are in doubt, each way that they might be read."""
    quiet = replace(table, warnings=[])
    source = time_cells(quiet, parts)
    with suppress(InputError):
        return [parse_times(quiet, source, rows, options)]
    ways = []
    for weeks, dayfirst in (("iso", True), ("mmwr", False)):
        with suppress(InputError):
            ways.append(parse_times(quiet, source, rows, replace(options, weeks=weeks, dayfirst=dayfirst)))
    return ways if len(ways) > 1 else []


def _agree(mine: ParsedTimes, theirs: ParsedTimes) -> bool:
    """Whether `theirs` adds nothing: the same days, their week or month, or their periods' other end."""
    both = ~np.isnan(mine.times) & ~np.isnan(theirs.times)
    if not theirs.dated or not both.any() or np.isnan(mine.times).sum() > np.isnan(theirs.times).sum():
        return False
    ahead = (theirs.times - mine.times)[both]
    if not ahead.any():
        return True
    if theirs.span and theirs.span > (mine.span or 0):
        # Round New Year, a calendar year beside a week's number names the wrong week.
        return bool(np.mean(np.abs(ahead) <= theirs.span + 7) > 0.9)
    if mine.span and not theirs.span and np.ptp(ahead) <= 3 and -mine.span <= ahead[0] <= 0:
        return True
    spacing = np.diff(np.unique(mine.times[both]))
    ends = marks_start(mine.name) != marks_start(theirs.name) and (
        marks_end(mine.name) or marks_end(theirs.name)
    )
    return bool(ends and len(spacing) and np.abs(ahead).max() <= spacing.min() + 3 and np.ptp(ahead) <= 3)


def _starts_weeks(dates: ParsedTimes, weeks: ParsedTimes) -> bool:
    return not dates.span and weeks.span == 7 and bool(np.mean(weeks.times - dates.times == 6) > 0.9)


def first_days_warning(name: str) -> str:
    return (
        f"each date in '{name}' is taken as the last day of its period, though they look like first days; "
        "give --dated start if they are, or --dated end"
    )
