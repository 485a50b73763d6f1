"""Which column holds the time."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kermack.support.errors import InputError, listing
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.table.cells import is_missing, kind, quoted, readings, text_of
from kermack.surveillance.table.raw_table import RawTable, distinct
from kermack.surveillance.time.date_formats import month_number, read_stamp
from kermack.surveillance.time.header_words import (
    are_ends,
    is_shorthand,
    marks_end,
    marks_start,
    mentions,
    roles,
    week_system,
)
from kermack.surveillance.time.parse_column import Clock, TimeCells, coding, numbered, read_clock

MAX_COMPARED = 8
_QUARTER = re.compile(r"q|qtr|quarter|quartal|trimestre|kwartaal", re.IGNORECASE)
_FORTNIGHT = re.compile(r"bi.?week|fortnight|quinzaine|quincena", re.IGNORECASE)

Parts = dict[str, int]
"""The time's columns by role: `time` alone, or `year` with `week`, `quarter` or `month` (and `day`)."""


class NoTimeError(InputError):
    """No column looks like a time."""


def time_cells(sheet: RawTable, parts: Parts) -> TimeCells:
    name = _name(sheet, parts)
    cells = {role: sheet.columns[column] for role, column in parts.items()}
    return TimeCells(name, cells, lambda row: f"row {sheet.rows[row]}, column '{name}'")


def find_time(sheet: RawTable, rows: np.ndarray, options: ReadOptions) -> Parts:
    if options.time is not None:
        return _named(sheet, options.time, options)
    columns = range(len(sheet.names))
    dated = [{"time": column} for column in columns if _holds_dates(sheet, column, rows, options)]
    numeric = [
        c
        for c in columns
        if {"time": c} not in dated and roles(sheet.names[c]) and _holds_counting(sheet, c, rows)
    ]
    composed = _composed(sheet, numeric)
    plain = [{"time": column} for column in numeric if not is_shorthand(sheet.names[column])]
    # A column that never changes, such as the day of the download, is no time while another does change.
    for varying in (True, False):
        for group in (dated + composed, plain):
            if found := [parts for parts in group if not varying or _varies(sheet, parts, rows)]:
                return _one_of(sheet, found, rows, options)
    if "no header" in sheet.notes and len(sheet.names) > 1 and _ascends(sheet.sample(0, rows)):
        return {"time": 0}
    raise NoTimeError(
        "no column is plainly the time; name it with --time, "
        f"choosing from {listing(map(quoted, sheet.names), 20)}"
    )


def _name(sheet: RawTable, parts: Parts) -> str:
    return ",".join(sheet.names[column] for column in parts.values())


def _named(sheet: RawTable, text: str, options: ReadOptions) -> Parts:
    if sheet.lookup(text) is not None or "," not in text:
        return {"time": sheet.find(text, "--time")}
    columns = [sheet.find(name, "--time") for name in text.split(",")]
    if len(columns) > 3 or len(set(columns)) < len(columns):
        raise InputError("--time takes one column, or YEAR,WEEK or YEAR,MONTH or YEAR,MONTH,DAY")
    if len(columns) == 2 and (quarters := [c for c in columns if _QUARTER.fullmatch(sheet.names[c])]):
        return {"year": next(c for c in columns if c != quarters[0]), "quarter": quarters[0]}
    if odd := [sheet.names[c] for c in columns if _FORTNIGHT.search(sheet.names[c])]:
        raise InputError(
            f"--time {text}: '{odd[0]}' counts fortnights, which no calendar fixes; add a column of dates"
        )
    monthly = options.time_unit == "months" or any(
        mentions(sheet.names[column], "month") for column in columns
    )
    order = ["year", "month", "day"] if len(columns) == 3 else ["year", "month" if monthly else "week"]
    by_name = {role: [c for c in columns if _role(sheet.names[c]) == role] for role in order}
    if all(len(found) == 1 for found in by_name.values()):
        return {role: found[0] for role, found in by_name.items()}
    if len(columns) == 2 and _role(sheet.names[columns[1]]) == "day":
        raise InputError(f"--time {text}: a year and a day need the month too, as in --time YEAR,MONTH,DAY")
    return dict(zip(order, columns, strict=True))


def _role(name: str) -> str | None:
    found = roles(name)
    return next((role for role in ("week", "day", "month", "year") if role in found), None)


def _given(sheet: RawTable, column: int, rows: np.ndarray) -> list[str]:
    return [text for cell in sheet.sample(column, rows) if not is_missing(text := text_of(cell))]


def _holds_dates(sheet: RawTable, column: int, rows: np.ndarray, options: ReadOptions) -> bool:
    name, texts = sheet.names[column], _given(sheet, column, rows)
    timely = bool(roles(name)) or mentions(name, "date")
    if way := coding(name, texts, options):
        return timely or (way == "YYYYMMDD" and column == 0 and name == "column1")
    stamps = [stamp for text in texts if (stamp := read_stamp(text)) and (timely or stamp.form != "yearless")]
    seasons = all(stamp.form == "pair" and stamp.first == (stamp.year + 1) % 100 for stamp in stamps)
    return 2 * len(stamps) >= max(len(texts), 1) and not (seasons and not mentions(name, "week"))


def _holds_counting(sheet: RawTable, column: int, rows: np.ndarray) -> bool:
    texts = _given(sheet, column, rows)
    months = _role(sheet.names[column]) == "month"
    counting = sum(
        bool(kind(t.rstrip("年月日週周")) == "number" or numbered(t) or (months and month_number(t)))
        for t in texts
    )
    return 2 * counting >= max(len(texts), 1)


def _composed(sheet: RawTable, numeric: list[int]) -> list[Parts]:
    """The finest calendar that a year and its companions make."""
    years, months, weeks, days = (
        [c for c in numeric if _role(sheet.names[c]) == role] for role in ("year", "month", "week", "day")
    )
    weeks, months = ([c for c in found if _is_ordinal(sheet, c)] for found in (weeks, months))
    years = [column for column in years if any(len(text_of(cell)) >= 4 for cell in sheet.sample(column))]
    if len(years) == len(months) == len(days) == 1:
        return [{"year": years[0], "month": months[0], "day": days[0]}]
    pairs = [{"year": year, "week": week} for year in years for week in weeks]
    alike = [p for p in pairs if week_system(sheet.names[p["year"]]) == week_system(sheet.names[p["week"]])]
    return alike or pairs or [{"year": year, "month": month} for year in years for month in months]


def _is_ordinal(sheet: RawTable, column: int) -> bool:
    """Whether it could count the weeks or months of a year, and does not run on through several."""
    numbers = [number for cell in sheet.sample(column) if (number := readings(text_of(cell))[0]) is not None]
    return 10 * sum(bool(number % 1) or number > 54 for number in numbers) <= len(numbers)


def _varies(sheet: RawTable, parts: Parts, rows: np.ndarray) -> bool:
    return any(
        len(set(_given(sheet, column, rows))) > 1 or len(distinct(sheet.columns[column][rows])[1]) > 1
        for column in parts.values()
    )


def _ascends(cells: list[str | float]) -> bool:
    try:
        return bool((np.diff([float(text_of(cell).replace(",", ".")) for cell in cells]) > 0).all())
    except ValueError:
        return False


def _one_of(sheet: RawTable, found: list[Parts], rows: np.ndarray, options: ReadOptions) -> Parts:
    """The one candidate; or, where the others only say the same in other words, the most exact."""
    if options.weeks:
        systems = [week_system(_name(sheet, parts)) for parts in found]
        suiting = [
            parts for parts, system in zip(found, systems, strict=True) if system in (None, options.weeks)
        ]
        named = [parts for parts, system in zip(found, systems, strict=True) if system == options.weeks]
        found = [parts for parts in named if "week" in parts] or suiting or found
    if not options.count and options.dated != "start":
        names = [_name(sheet, parts) for parts in found]
        found = [p for p, name in zip(found, names, strict=True) if not any(are_ends(name, n) for n in names)]
    if len(found) == 1:
        return found[0]
    if len(found) <= MAX_COMPARED:
        clocks = [_readings(sheet, parts, rows, options) for parts in found]
        sure = [position for position, ways in enumerate(clocks) if len(ways) == 1 and ways[0].dated]

        def merit(position: int) -> tuple[bool, float, bool]:
            clock = clocks[position][0]
            return (
                marks_start(clock.name) != (options.dated == "start"),
                clock.span or 0,
                not marks_end(clock.name),
            )

        for best in sorted(sure, key=merit):
            mine, others = clocks[best][0], clocks[:best] + clocks[best + 1 :]
            if all(any(_agree(mine, theirs) for theirs in ways) for ways in others):
                if options.dated is None and any(
                    _starts_weeks(mine, theirs) for ways in others for theirs in ways
                ):
                    sheet.warnings.append(first_days_warning(mine.name))
                return found[best]
    names = [quoted(_name(sheet, parts)) for parts in found]
    spreads = [sum(len(set(_given(sheet, column, rows))) for column in parts.values()) for parts in found]
    likeliest = names[spreads.index(max(spreads))]
    raise InputError(f"the time could be any of {listing(names)}; choose one, as in --time {likeliest}")


def first_days(sheet: RawTable, clock: Clock, rows: np.ndarray, options: ReadOptions) -> np.ndarray | None:
    """Where the time is a period's last day and another column has its first, those."""
    if not clock.dated or clock.span or options.count or options.period or options.dated == "start":
        return None
    for column, name in enumerate(sheet.names):
        if are_ends(name, clock.name):
            ways = _readings(sheet, {"time": column}, rows, options)
            if len(ways) == 1 and ways[0].dated and not ways[0].span:
                return ways[0].times
    return None


def _readings(sheet: RawTable, parts: Parts, rows: np.ndarray, options: ReadOptions) -> list[Clock]:
    """The candidate's times; or, if they are in doubt, each way that they might be read."""
    quiet, source = replace(sheet, warnings=[]), time_cells(sheet, parts)
    with suppress(InputError):
        return [read_clock(quiet, source, rows, options)]
    ways = []
    for weeks, dayfirst in (("iso", True), ("mmwr", False)):
        with suppress(InputError):
            ways.append(read_clock(quiet, source, rows, replace(options, weeks=weeks, dayfirst=dayfirst)))
    return ways if len(ways) > 1 else []


def _agree(mine: Clock, theirs: Clock) -> bool:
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


def _starts_weeks(dates: Clock, weeks: Clock) -> bool:
    return not dates.span and weeks.span == 7 and bool(np.mean(weeks.times - dates.times == 6) > 0.9)


def first_days_warning(name: str) -> str:
    return (
        f"each date in '{name}' is taken as the last day of its period, though they look like first days; "
        "give --dated start if they are, or --dated end"
    )
