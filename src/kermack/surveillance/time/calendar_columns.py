"""Years, weeks, months and days that are known by how their numbers run, whatever the columns are called."""

from collections.abc import Iterator
from itertools import islice, permutations

import numpy as np

from kermack.surveillance.table.cells import is_missing, kind, readings, text_of
from kermack.surveillance.table.header import TYPED
from kermack.surveillance.table.raw_table import RawTable, distinct
from kermack.surveillance.text.date_formats import month_number, season_year
from kermack.surveillance.text.header_words import roles
from kermack.surveillance.time.parse_column import numbered

SURVEYED = 30  # columns, from the left
MOST_OF_A_KIND = 6
YEARS = (1500, 2100)
CYCLES = {"week": 52, "month": 12}
STEADY = 0.8  # of the steps from one time to the next, the share that must be of one period

Parts = dict[str, int]
"""The time's columns by role: `time` alone, or `year` or `season` with `week`, `quarter` or `month`
(and `day`)."""


def whole_number(text: str) -> float:
    """The number of a year, a week, a month or a day, however it is labelled; NaN if there is none."""
    label = numbered(text)
    number = label[1] if label else month_number(text) or readings(text.rstrip("年月日週周년월일주"))[0]
    return np.nan if number is None or number % 1 else number


def whole_numbers(cells: np.ndarray) -> np.ndarray:
    codes, different = distinct(cells)
    return np.array([whole_number(text_of(cell)) for cell in different])[codes]


def filled_down(table: RawTable, column: int) -> np.ndarray:
    """A column of years or seasons. Where most cells are empty, each stands once, above its other rows."""
    codes, cells = table.coded(column)
    given = np.array([bool(text_of(cell)) for cell in cells])[codes]
    repeats = given[1:] & (codes[1:] == codes[:-1])
    if given.all() or not given[0] or repeats.any() or 2 * given.sum() > len(given):
        return table.columns[column]
    return table.columns[column][np.maximum.accumulate(np.arange(len(given)) * given)]


def holds_coded_times(table: RawTable, column: int, rows: np.ndarray) -> bool:
    """Whether its numbers run as 20200331, 20200401 or as 202052, 202101 do, which no count does."""
    if not _mostly(table, column, rows, YEARS[0] * 100, YEARS[1] * 10_000):
        return False
    numbers = np.unique(whole_numbers(table.columns[column][rows]))
    numbers = numbers[~np.isnan(numbers)]
    steps, last = np.diff(numbers), numbers % 100
    if len(numbers) < 3 or last.min() < 1 or not (steps > 40).any():
        return False
    if numbers[0] < YEARS[1] * 100:
        return bool(last.max() <= 53 and ((steps == 1) | (last[1:] == 1)).mean() >= STEADY)
    months = numbers // 100 % 100
    real = numbers[0] >= YEARS[0] * 10_000 and last.max() <= 31 and 1 <= months.min() <= months.max() <= 12
    return bool(real)


def _mostly(table: RawTable, column: int, rows: np.ndarray | None, low: int, high: int) -> bool:
    """Whether its cells are whole numbers in that range. Some may be labels, as of a total."""
    texts = [text for cell in table.sample(column, rows) if not is_missing(text := text_of(cell))]
    numbers = np.array([whole_number(text) for text in texts])
    within = int(np.count_nonzero((numbers >= low) & (numbers <= high)))
    others = sum(
        readings(text) != (None, None) for text, n in zip(texts, numbers, strict=True) if not low <= n <= high
    )
    return 2 * within > len(texts) and others <= max(0.1 * len(texts), 1)


def holds_years(table: RawTable, column: int, rows: np.ndarray | None = None) -> bool:
    return _mostly(table, column, rows, *YEARS)


def holds_days(table: RawTable, column: int, rows: np.ndarray | None = None) -> bool:
    return _mostly(table, column, rows, 1, 31)


def holds_month_names(table: RawTable, column: int, rows: np.ndarray) -> bool:
    """Of three months at least, since `Mar` or `May` alone may be anything."""
    months = [month_number(text) for cell in table.sample(column, rows) if (text := text_of(cell))]
    return len(set(months) - {None}) > 2 and 2 * months.count(None) < len(months)


def holds_seasons(table: RawTable, column: int, rows: np.ndarray | None = None) -> bool:
    texts = [text for cell in table.sample(column, rows) if not is_missing(text := text_of(cell))]
    seasons = sum(season_year(text) is not None for text in texts)
    dates = sum(season_year(text) is None and kind(text) in TYPED for text in texts)
    return 2 * seasons > len(texts) and not dates


def cycle_of(table: RawTable, year: int, column: int, rows: np.ndarray) -> str | None:
    """'week' or 'month', if the column counts up through each year and starts again after 52 or 12."""
    numbers = whole_numbers(table.columns[column][rows])
    if holds_month_names(table, column, rows):
        return "month"
    if holds_seasons(table, year, rows):
        return _cycle_in_seasons(np.unique(numbers[~np.isnan(numbers)]))
    keys = whole_numbers(filled_down(table, year)[rows]) * 100 + numbers
    years, numbers = np.divmod(np.unique(keys[(numbers >= 1) & (numbers <= 53) & ~np.isnan(keys)]), 100)
    if len(numbers) < 3:
        return None
    for role, length in CYCLES.items():
        wraps = (np.diff(years) == 1) & (numbers[:-1] >= length) & (numbers[1:] == 1)
        steps = (np.diff(years) == 0) & (np.diff(numbers) == 1)
        whole_year = len(np.unique(numbers)) >= length
        fits = numbers.max() <= length + (role == "week")
        if fits and (wraps.any() or whole_year) and (wraps | steps).mean() >= STEADY:
            return role
    return None


def _cycle_in_seasons(numbers: np.ndarray) -> str | None:
    if len(numbers) < 3 or numbers[0] != 1 or np.count_nonzero(np.diff(numbers) > 1) > 1:
        return None
    return {12: "month", 52: "week", 53: "week"}.get(numbers[-1])


def _runs_by_day(table: RawTable, parts: Parts, rows: np.ndarray) -> bool:
    """Whether the three make real dates, which run from one month into the next by days or by weeks."""
    year, month, day = (whole_numbers(table.columns[column][rows]) for column in parts.values())
    keys = np.unique(((year - 1970) * 12 + month - 1) * 100 + day)
    months, days = np.divmod(keys[np.abs(keys) < 1e7].astype(int), 100)
    if len(days) < 3 or months[0] == months[-1] or days.min() < 1:
        return False
    dates = months.astype("datetime64[M]").astype("datetime64[D]").astype(int) + days - 1
    real = dates.astype("datetime64[D]").astype("datetime64[M]").astype(int) == months
    steps, turns = np.diff(dates), np.diff(months) > 0
    return bool(real.all()) and any(
        (steps == period).mean() >= STEADY and (steps[turns] == period).any() for period in (1, 7)
    )


def _candidates(table: RawTable, rows: np.ndarray, wanted: set[str], low: int, high: int) -> list[int]:
    """The columns with such numbers, but for those whose names say that they are something else."""
    found = (
        column
        for column, name in enumerate(table.names[:SURVEYED])
        if (not roles(name) or roles(name) & wanted)
        and not (column == 0 and table.has_row_names)
        and _mostly(table, column, rows, low, high)
    )
    return list(islice(found, MOST_OF_A_KIND))


def calendars(table: RawTable, rows: np.ndarray) -> Iterator[Parts]:
    """The sets of columns whose numbers run as a calendar's do, the finest first."""
    years = _candidates(table, rows, {"year", "time"}, *YEARS)
    seasons = [c for c in range(min(len(table.names), SURVEYED)) if holds_seasons(table, c, rows)]
    if not years and not seasons:
        return
    small = _candidates(table, rows, {"week", "month", "day", "date", "time"}, 1, 53)
    months = _candidates(table, rows, {"month"}, 1, 12)
    for year in years:
        for month, day in permutations(small, 2):
            parts = {"year": year, "month": month, "day": day}
            if month in months and "week" not in roles(table.names[day]) and _runs_by_day(table, parts, rows):
                yield parts
    for role in CYCLES:
        for year in [*years, *seasons]:
            for column in small:
                named = roles(table.names[column]) - {"time", "year"}
                if named <= {role} and cycle_of(table, year, column, rows) == role:
                    yield {"year" if year in years else "season": year, role: column}
