"""A column's spellings to days. The whole column settles what one cell leaves open, or else the user must."""

import calendar
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np
from epiweeks import Week, Year

from kermack.support.errors import InputError
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.table.cells import quoted
from kermack.surveillance.text.date_formats import DateFields
from kermack.surveillance.text.header_words import mentions, week_system
from kermack.surveillance.time.periods import MONTH, as_days

SYSTEMS = {"mmwr": "cdc", "iso": "iso"}
SPANS = {"week": 7.0, "month": MONTH, "quarter": 3 * MONTH}


@dataclass(frozen=True)
class DistinctLabels:
    """The different cells of a time column, and where each is first met."""

    name: str
    texts: Sequence[str]
    date_fields: Sequence[DateFields | None]
    place: Callable[[int], str]


@dataclass(frozen=True)
class DateConvention:
    """How one column's date fields are to be read."""

    form: str  # day, week, month or quarter
    dayfirst: bool = True
    weeks: str = "iso"
    notes: list[str] = field(default_factory=list)
    long_years: Sequence[int] = ()  # those in which the column has a week 53

    def day(self, fields: DateFields) -> float:
        """The last day of what the fields name. A ValueError says why there is none."""
        form = {"pair": self.form, "either": "day", "weekday": "day"}.get(fields.form, fields.form)
        if fields.form == "yearless":
            raise ValueError("has no year; write it as 2020-03-01")
        if form != self.form or (fields.form == "pair" and form == "day"):
            raise ValueError(f"does not name a {self.form}, as the other rows do; write them all alike")
        if form == "week":
            return self._week_end(fields.year, fields.first)
        try:
            if fields.form == "weekday":
                return as_days(date.fromisocalendar(fields.year, fields.first, fields.second))
            if form == "day":
                swap = fields.form == "either" and self.dayfirst
                month, day = (fields.second, fields.first) if swap else (fields.first, fields.second)
                return as_days(date(fields.year, month, day))
            month = fields.first * (3 if form == "quarter" else 1)
            return as_days(date(fields.year, month, calendar.monthrange(fields.year, month)[1]))
        except (ValueError, OverflowError):
            leading = "day" if self.dayfirst else "month"
            order = f" with the {leading} first" if fields.form == "either" else ""
            raise ValueError(f"is not a {'date' if form == 'day' else form}{order}; correct it") from None

    def _week_end(self, year: int, week: int) -> float:
        if not 1 < year < 9999:
            raise ValueError("has no proper year; write it with four digits")
        if not 1 <= week <= (weeks := _weeks_in(year, self.weeks)):
            other = "iso" if self.weeks == "mmwr" else "mmwr"
            problem = f"is week {week} of {year}, which has {self.weeks.upper()} weeks 1 to {weeks}"
            if week != _weeks_in(year, other):
                raise ValueError(f"{problem}; correct it")
            if misfits := [each for each in self.long_years if _weeks_in(each, other) < 53]:
                raise ValueError(
                    f"{problem}. Neither system fits, since {other.upper()} weeks have no week 53 in "
                    f"{misfits[0]}; correct it"
                )
            raise ValueError(f"{problem}; if the file counts {other.upper()} weeks, give --weeks {other}")
        return as_days(Week(year, week, SYSTEMS[self.weeks]).enddate())


def infer_convention(
    kept: DistinctLabels, unfiltered: Callable[[], DistinctLabels], options: ReadOptions
) -> DateConvention:
    """The reading of the rows that are `kept`, with the `unfiltered` column as further evidence."""
    forms = Counter(fields.form for fields in kept.date_fields if fields and fields.form != "yearless")
    form = forms.most_common(1)[0][0] if forms else "day"
    if form == "pair":
        form = _week_or_month(unfiltered(), options)
    if form in ("either", "weekday"):
        form = "day"
    notes: list[str] = []
    weeks = _week_system(kept, unfiltered, options, notes) if form == "week" else "iso"
    dayfirst = True
    if "either" in forms:
        dayfirst = _dayfirst(kept, unfiltered, options)
        notes.append("day first" if dayfirst else "month first")
    if any(fields and fields.short for fields in kept.date_fields):
        _check_short_years(unfiltered(), form, options)
        notes.append("two-digit years as 1950 to 2049")
    return DateConvention(form, dayfirst, weeks, notes, _long_years(kept) if form == "week" else ())


def _long_years(column: DistinctLabels) -> list[int]:
    return sorted({fields.year for fields in column.date_fields if fields and fields.first == 53})


def _weeks_in(year: int, system: str) -> int:
    return Year(year, SYSTEMS[system]).totalweeks() if 1 < year < 9999 else 52


def _week_or_month(column: DistinctLabels, options: ReadOptions) -> str:
    """2020-03 is a month, as in ISO 8601, unless something says that it is a week."""
    if options.time_unit in ("weeks", "months"):
        return options.time_unit.removesuffix("s")
    if mentions(column.name, "month"):
        return "month"
    numbers = [fields.first for fields in column.date_fields if fields and fields.form == "pair"]
    weekly = options.weeks or mentions(column.name, "week") or sum(number > 12 for number in numbers) > 1
    return "week" if weekly else "month"


def _week_system(
    kept: DistinctLabels, unfiltered: Callable[[], DistinctLabels], options: ReadOptions, notes: list[str]
) -> str:
    if system := options.weeks or week_system(kept.name):
        return system
    long_years = _long_years(unfiltered())
    possible = [system for system in SYSTEMS if all(_weeks_in(year, system) == 53 for year in long_years)]
    if len(possible) == 1:
        year = next(year for year in long_years if any(_weeks_in(year, system) == 52 for system in SYSTEMS))
        notes.append(f"since only those have a week 53 in {year}")
        return possible[0]
    # "Epidemiological" weeks are mostly MMWR's, even where they are spelled in ISO's way.
    spelled = any(re.fullmatch(r"\d{4}-?[Ww]\d\d", text) for text in kept.texts)
    if spelled and "epi" not in kept.name.casefold():
        notes.append("as that spelling is ISO's")
        return "iso"
    raise InputError(_week_doubt(kept))


def _week_doubt(kept: DistinctLabels) -> str:
    choice = "give --weeks mmwr or --weeks iso"
    for position, fields in enumerate(kept.date_fields):
        if fields and fields.form in ("week", "pair"):
            most = max(_weeks_in(fields.year, system) for system in SYSTEMS)
            if not 1 <= fields.first <= most:
                return (
                    f"{kept.place(position)}: {fields.year} has no week {fields.first}, MMWR or ISO; "
                    f"{choice}, and correct that row or leave it out with --where or --between"
                )
    lacking = [[year for year in _long_years(kept) if _weeks_in(year, system) < 53] for system in SYSTEMS]
    if all(lacking):
        return (
            f"neither system of weeks fits '{kept.name}': MMWR weeks have no week 53 in {lacking[0][0]}, and "
            f"ISO weeks none in {lacking[1][0]}; {choice}, and leave the other's week 53 out with --where "
            "or --between"
        )
    return (
        f"the weeks in '{kept.name}' could be MMWR weeks (Sunday to Saturday) or ISO weeks "
        f"(Monday to Sunday); {choice}"
    )


def _dayfirst(kept: DistinctLabels, unfiltered: Callable[[], DistinctLabels], options: ReadOptions) -> bool:
    shown = any(
        fields and fields.form == "either" and 12 < max(fields[2:4]) <= 31 for fields in kept.date_fields
    )
    column = kept if shown else unfiltered()
    open_ = {
        position: each for position, each in enumerate(column.date_fields) if each and each.form == "either"
    }
    day = next((position for position, each in open_.items() if each.second <= 12 < each.first <= 31), None)
    month = next((position for position, each in open_.items() if each.first <= 12 < each.second <= 31), None)
    typed = [each for each in column.date_fields if each and each.form == "day"]
    if (
        len(typed) > 2
        and all(each.second <= 12 for each in typed)
        and all(max(each[2:4]) > 12 for each in open_.values())
    ):
        raise InputError(
            f"'{column.name}' has dates up to the 12th in one spelling and the rest in another, as when a "
            "spreadsheet has swapped days and months; "
            "import the original file again, with that column as text"
        )
    if options.dayfirst is not None:
        return options.dayfirst
    if day is not None and month is not None:
        raise InputError(
            f"{column.place(day)} has the day first ({quoted(column.texts[day])}), but {column.place(month)} "
            f"has the month first ({quoted(column.texts[month])}); write them alike, best as 2020-03-31"
        )
    if day is not None or month is not None:
        return day is not None
    for position, fields in enumerate(kept.date_fields):
        if fields and fields.form == "either" and fields.first != fields.second and max(fields[2:4]) <= 12:
            raise InputError(
                f"{kept.place(position)}: {quoted(kept.texts[position])} "
                "could have the day or the month first, "
                "and no date in the file shows which; give --dayfirst or --monthfirst"
            )
    return True


def _check_short_years(column: DistinctLabels, form: str, options: ReadOptions) -> None:
    """Refuse a two-digit year that looks like a day: 20/03/01, 20/03/02, ... or Mar-01, Mar-02, ..."""
    short = [
        (position, fields) for position, fields in enumerate(column.date_fields) if fields and fields.short
    ]
    years = {fields.year % 100 for _, fields in short}
    if form == "week":
        ambiguous = False
    elif form == "month":
        months = np.unique([12 * fields.year + fields.first for _, fields in short])
        ambiguous = max(years) <= 31 and not (len(months) > 1 and np.median(np.diff(months)) <= 3)
    else:
        leading = {fields.first if fields.form == "either" else fields.second for _, fields in short}
        ambiguous = (
            max(years) <= 31
            and len(years) > max(2 * len(leading), len(short) / 12)
            and options.dayfirst is None
        )
    if ambiguous:
        position = short[0][0]
        raise InputError(
            f"{column.place(position)}: the end of {quoted(column.texts[position])} "
            "could be a year or a day; "
            "write the year with four digits, as in 2020-03-01"
        )
