"""The cells of a time column, or of a year and a week side by side, to times."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from kermack.support.errors import InputError
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.table.cells import Cell, is_missing, quoted, readings, text_of
from kermack.surveillance.table.numbers import to_numbers
from kermack.surveillance.table.raw_table import RawTable, distinct
from kermack.surveillance.text.date_formats import DateFields, month_number, parse_date
from kermack.surveillance.text.header_words import (
    counts_minutes,
    mentions,
    roles,
    unit_of,
    unit_of_time_column,
)
from kermack.surveillance.time.disambiguate import SPANS, DateConvention, DistinctLabels, infer_convention
from kermack.surveillance.time.periods import as_days

HEADER = "the header"
RECENT_SERIALS = (36_526, 51_136)  # 2000 to 2039
SERIAL_ZERO = as_days(date(1899, 12, 30))
# Dates that are written as one number, by the range that such a number lies in.
CODINGS = {
    "YYYYMMDD": (1300_01_01, 2200_12_31),
    "YYYYNN": (1500_01, 2200_53),
    "spreadsheet day numbers": (20_000, 80_000),
    "seconds since 1970": (1e8, 5e9),
    "milliseconds since 1970": (1e11, 5e12),
}
_NUMBERED = re.compile(r"([^\W\d]+)[ ._]*(\d{1,4})")


@dataclass(frozen=True)
class ParsedTimes:
    """A time for each cell: NaN where there is none, and then `problems` may say why."""

    name: str
    times: np.ndarray
    problems: Callable[[int], str | None]
    convention: DateConvention | None  # None for plain numbers
    unit: str | None
    about: str
    firsts: np.ndarray | None = None  # each cell's first day, where another column states it
    fields: Callable[[int], DateFields | None] = lambda _: None  # what a cell spells, be it a time or not
    seasonal: bool = False

    @property
    def dated(self) -> bool:
        return self.convention is not None

    @property
    def span(self) -> float | None:
        """The period, where each label names a whole week or month."""
        return SPANS.get(self.convention.form) if self.convention else None


@dataclass(frozen=True)
class TimeCells:
    """A column of times, or its parts by role: year, and week or month, and perhaps day."""

    name: str
    parts: dict[str, np.ndarray]
    place: Callable[[int], str]
    seasonal: bool = False  # the years were worked out from seasons


def coding(name: str, cells: Sequence[Cell], options: ReadOptions) -> str | None:
    """How a column of numbers stands for dates, if it does."""
    given = [text for cell in cells if not is_missing(text := text_of(cell))]
    numbers = [number for text in given if (number := readings(text)[0]) is not None]
    if 2 * len(numbers) <= len(given):
        return None

    def mostly(test: Callable[[float], bool]) -> bool:
        return sum(map(test, numbers)) > 0.7 * len(numbers)

    for way, (low, high) in CODINGS.items():
        if low <= float(np.median(numbers)) <= high:
            if way == "YYYYMMDD":
                return way if mostly(lambda n: 1 <= n // 100 % 100 <= 12 and 1 <= n % 100 <= 31) else None
            if way == "YYYYNN":
                return way if mostly(lambda n: n % 1 == 0 and 1 <= n % 100 <= 53) else None
            counted = options.time_unit or (
                roles(name) and not mentions(name, "date") and unit_of(name) != "weeks"
            )
            named = mentions(name, "date") or unit_of(name) == "weeks"
            # In these years, such a number is a date under any name but one like `day` or `time`.
            recent = options.time is not None or name == HEADER
            recent = recent and RECENT_SERIALS[0] <= min(numbers) <= max(numbers) <= RECENT_SERIALS[1]
            return way if (named or recent) and not counted else None
    if mentions(name, "week") and all(re.fullmatch(r"(19|20)\d\d\.[0-5]\d", text) for text in given):
        return "YYYY.WW"
    return None


def parse_times(table: RawTable, source: TimeCells, rows: np.ndarray, options: ReadOptions) -> ParsedTimes:
    """The times of some rows. The others count only as evidence of how the column is spelled."""
    way = None
    if len(source.parts) == 1:
        (cells,) = source.parts.values()
        sample = cells[rows[:: max(len(rows) // 200, 1)]].tolist()
        way = coding(source.name, sample, options)
        dates_found = sum(parse_date(text_of(cell)) is not None for cell in sample)
        if not way and dates_found <= sum(_number(text_of(cell)) is not None for cell in sample):
            return _numeric(table, source, cells, rows, options)
    codes, kept = _distinct_labels(source, rows, way)
    everything = np.arange(len(next(iter(source.parts.values()))))
    unfiltered = kept if len(rows) == len(everything) else None

    def whole_column() -> DistinctLabels:
        nonlocal unfiltered
        unfiltered = unfiltered or _distinct_labels(source, everything, way)[1]
        return unfiltered

    if way == "YYYYNN":
        _check_pairs(whole_column(), options)
    convention = infer_convention(kept, whole_column, options)
    days, problems = np.full(len(kept.texts), np.nan), {}
    for position, (text, fields) in enumerate(zip(kept.texts, kept.date_fields, strict=True)):
        try:
            if fields:
                days[position] = convention.day(fields)
            elif not any(map(is_missing, text.split("\x1f"))):
                raise ValueError(
                    f"is not a {'date' if convention.form == 'day' else convention.form}; correct it"
                )
        except ValueError as error:
            problems[position] = f"{quoted(text)} {error}"
    what = {"day": "dates", "week": f"{convention.weeks.upper()} weeks"}.get(
        convention.form, f"{convention.form}s"
    )
    about = ", ".join([what + (f" as {way}" if way and way != "YYYYNN" else ""), *convention.notes])
    return ParsedTimes(
        source.name,
        days[codes],
        lambda at: problems.get(codes[at]),
        convention,
        "days",
        about,
        fields=lambda at: kept.date_fields[codes[at]],
        seasonal=source.seasonal,
    )


def _check_pairs(column: DistinctLabels, options: ReadOptions) -> None:
    date_fields = [fields for fields in column.date_fields if fields]
    said = (
        options.weeks or options.time_unit or mentions(column.name, "week") or mentions(column.name, "month")
    )
    if (
        not said
        and max(fields.first for fields in date_fields) <= 12
        and len({fields.year for fields in date_fields}) == 1
    ):
        raise InputError(
            f"{quoted(column.texts[0])} in '{column.name}' could be a week or a month; "
            "give --weeks mmwr, --weeks iso or --time-unit month"
        )


def _distinct_labels(
    source: TimeCells, rows: np.ndarray, way: str | None
) -> tuple[np.ndarray, DistinctLabels]:
    codes, texts = np.zeros(len(rows), np.int64), [""]
    for cells in source.parts.values():
        own, different = distinct(cells[rows])
        # Every row may have its own time of day; its date is all that counts.
        dates = [
            t[:10] if t[10:11] in ("T", " ") and t[4] == "-" and t[13:14] == ":" else t
            for t in map(text_of, different)
        ]
        again, labels = distinct(np.array(dates, dtype=object))
        codes, pairs = distinct(codes * len(labels) + again[own])
        texts = [f"{texts[int(pair) // len(labels)]}\x1f{labels[int(pair) % len(labels)]}" for pair in pairs]
    texts = [text[1:] for text in texts]
    if len(source.parts) > 1:
        date_fields = [_of_parts(dict(zip(source.parts, text.split("\x1f"), strict=False))) for text in texts]
    else:
        date_fields = [parse_date(text) or _decoded(text, way) for text in texts]
    return codes, DistinctLabels(
        source.name, texts, date_fields, lambda at: source.place(rows[np.argmax(codes == at)])
    )


def _decoded(text: str, way: str | None) -> DateFields | None:
    number = readings(text)[0]
    if number is None or way is None:
        return None
    if way == "YYYY.WW":
        return DateFields("pair", int(number), round(number % 1 * 100))
    if not CODINGS[way][0] / 2 <= number <= CODINGS[way][1]:
        return None
    integer = int(number)
    if way == "YYYYMMDD":
        return DateFields("day", integer // 10_000, integer // 100 % 100, integer % 100)
    if way == "YYYYNN":
        return DateFields("pair", integer // 100, integer % 100)
    if way == "spreadsheet day numbers":
        days = integer + SERIAL_ZERO
    elif way == "milliseconds since 1970":
        days = integer // 86_400_000
    else:
        days = integer // 86_400
    day = np.datetime64(int(days), "D").item()
    return DateFields("day", day.year, day.month, day.day)


def _of_parts(texts: dict[str, str]) -> DateFields | None:
    numbers = {}
    for role, text in texts.items():
        text = text.lstrip("QqTt") if role == "quarter" else text
        number = (month_number(text) if role == "month" else None) or _number(
            text.rstrip("年月日週周년월일주")
        )
        if number is None or number % 1 or not 0 <= number < 1e6:
            return None
        numbers[role] = int(number)
    if numbers["year"] < 1000:
        return None
    if form := next((role for role in ("week", "quarter") if role in numbers), None):
        return DateFields(form, numbers["year"], numbers[form])
    return DateFields(
        "day" if "day" in numbers else "month", numbers["year"], numbers["month"], numbers.get("day", 0)
    )


def numbered(text: str) -> tuple[str, float] | None:
    """The unit and the number of a label such as `Week 12` or `W12`."""
    match = _NUMBERED.fullmatch(text)
    unit = match and ("weeks" if match[1] in "Ww" else unit_of(match[1]))
    return (unit, float(match[2])) if match and unit else None


def _month_label(text: str) -> tuple[str, float] | None:
    return ("months", month) if (month := month_number(text)) else None


def _number(text: str) -> float | None:
    if label := numbered(text):
        return label[1]
    point, comma = readings(text)
    return comma if point is None else point


def _numeric(
    table: RawTable, source: TimeCells, unfiltered: np.ndarray, rows: np.ndarray, options: ReadOptions
) -> ParsedTimes:
    cells = unfiltered[rows]
    times = to_numbers(table, cells, unfiltered, lambda at: source.place(rows[at]), lenient=True)
    unit = options.time_unit or unit_of_time_column(source.name)
    blanks = np.flatnonzero(np.isnan(times))
    codes, different = distinct(cells[blanks])
    labels = [numbered(text) or _month_label(text) for text in map(text_of, different)]
    times[blanks] = np.array([label[1] if label else np.nan for label in labels], float)[codes]
    unit = unit or next((label[0] for label in labels if label), None)
    _warn_of_calendar(table, source.name, times[~np.isnan(times)], unit, options)

    def problem(at: int) -> str | None:
        text = text_of(cells[at])
        return None if is_missing(text) else f"{quoted(text)} is neither a number nor a date; correct it"

    return ParsedTimes(
        source.name, times, problem, None, unit, f"numbers, in {unit or 'the unit of the model'}"
    )


def _warn_of_calendar(
    table: RawTable, name: str, times: np.ndarray, unit: str | None, options: ReadOptions
) -> None:
    if len(times) < 2 or options.time_unit:
        return
    if not unit and counts_minutes(name):
        table.warnings.append(
            f"'{name}' looks like minutes or seconds, but is taken to be in the model's unit; "
            "write the times as hours, and give --time-unit hour"
        )
    if not unit and 1500 <= times.min() <= times.max() <= 2100:
        table.warnings.append(
            f"'{name}' looks like years, but is taken to be in the model's unit; "
            "if it is years, give --time-unit year"
        )
    if unit != "hours" and RECENT_SERIALS[0] <= times.min() <= times.max() <= RECENT_SERIALS[1]:
        table.warnings.append(
            f"'{name}' is read as plain numbers, but they look like a spreadsheet's dates; "
            "if they are, rename the column 'date'"
        )
