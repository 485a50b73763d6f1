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
from kermack.surveillance.time.date_formats import Stamp
from kermack.surveillance.time.header_words import mentions, week_system
from kermack.surveillance.time.periods import MONTH, as_days

SYSTEMS = {"mmwr": "cdc", "iso": "iso"}
SPANS = {"week": 7.0, "month": MONTH, "quarter": 3 * MONTH}


@dataclass
class Spelled:
    """The different cells of a time column, and where each is first met."""

    name: str
    texts: Sequence[str]
    stamps: Sequence[Stamp | None]
    place: Callable[[int], str]


@dataclass
class Calendar:
    """How one column's stamps are to be read."""

    form: str  # day, week, month or quarter
    dayfirst: bool = True
    weeks: str = "iso"
    notes: list[str] = field(default_factory=list)

    def day(self, stamp: Stamp) -> float:
        """The last day of what the stamp names. A ValueError says why there is none."""
        form = {"pair": self.form, "either": "day", "weekday": "day"}.get(stamp.form, stamp.form)
        if stamp.form == "yearless":
            raise ValueError("has no year; write it as 2020-03-01")
        if form != self.form or (stamp.form == "pair" and form == "day"):
            raise ValueError(f"does not name a {self.form}, as the other rows do; write them all alike")
        if form == "week":
            return self._week_end(stamp.year, stamp.first)
        try:
            if stamp.form == "weekday":
                return as_days(date.fromisocalendar(stamp.year, stamp.first, stamp.second))
            if form == "day":
                swap = stamp.form == "either" and self.dayfirst
                month, day = (stamp.second, stamp.first) if swap else (stamp.first, stamp.second)
                return as_days(date(stamp.year, month, day))
            month = stamp.first * (3 if form == "quarter" else 1)
            return as_days(date(stamp.year, month, calendar.monthrange(stamp.year, month)[1]))
        except (ValueError, OverflowError):
            order = f" with the {'day' if self.dayfirst else 'month'} first" if stamp.form == "either" else ""
            raise ValueError(f"is not a {'date' if form == 'day' else form}{order}; correct it") from None

    def _week_end(self, year: int, week: int) -> float:
        if not 1 < year < 9999:
            raise ValueError("has no proper year; write it with four digits")
        if not 1 <= week <= (weeks := _weeks_in(year, self.weeks)):
            other = "iso" if self.weeks == "mmwr" else "mmwr"
            remedy = f"if the file counts {other.upper()} weeks, give --weeks {other}"
            raise ValueError(
                f"is week {week} of {year}, which has {self.weeks.upper()} weeks 1 to {weeks}; "
                + (remedy if week == _weeks_in(year, other) else "correct it")
            )
        return as_days(Week(year, week, SYSTEMS[self.weeks]).enddate())


def settle(kept: Spelled, whole: Callable[[], Spelled], options: ReadOptions) -> Calendar:
    """The reading of the rows that are `kept`, with the `whole` column as evidence where they leave doubt."""
    forms = Counter(stamp.form for stamp in kept.stamps if stamp and stamp.form != "yearless")
    form = forms.most_common(1)[0][0] if forms else "day"
    if form == "pair":
        form = _week_or_month(whole(), options)
    result = Calendar("day" if form in ("either", "weekday") else form)
    if result.form == "week":
        result.weeks = _week_system(kept, whole, options, result.notes)
    if "either" in forms:
        result.dayfirst = _dayfirst(kept, whole, options)
        result.notes.append("day first" if result.dayfirst else "month first")
    if any(stamp and stamp.short for stamp in kept.stamps):
        _check_short_years(whole(), result, options)
    return result


def _weeks_in(year: int, system: str) -> int:
    return Year(year, SYSTEMS[system]).totalweeks() if 1 < year < 9999 else 52


def _week_or_month(column: Spelled, options: ReadOptions) -> str:
    """2020-03 is a month, as in ISO 8601, unless something says that it is a week."""
    if options.time_unit in ("weeks", "months"):
        return options.time_unit.removesuffix("s")
    if mentions(column.name, "month"):
        return "month"
    numbers = [stamp.first for stamp in column.stamps if stamp and stamp.form == "pair"]
    weekly = options.weeks or mentions(column.name, "week") or sum(number > 12 for number in numbers) > 1
    return "week" if weekly else "month"


def _week_system(kept: Spelled, whole: Callable[[], Spelled], options: ReadOptions, notes: list[str]) -> str:
    if system := options.weeks or week_system(kept.name):
        return system
    long_years = sorted({stamp.year for stamp in whole().stamps if stamp and stamp.first == 53})
    possible = [system for system in SYSTEMS if all(_weeks_in(year, system) == 53 for year in long_years)]
    if len(possible) == 1:
        year = next(year for year in long_years if any(_weeks_in(year, system) == 52 for system in SYSTEMS))
        notes.append(f"since only those have a week 53 in {year}")
        return possible[0]
    for position, stamp in enumerate(kept.stamps):
        if stamp and stamp.form in ("week", "pair"):
            most = max(_weeks_in(stamp.year, system) for system in SYSTEMS)
            if not 1 <= stamp.first <= most:
                raise InputError(
                    f"{kept.place(position)}: {stamp.year} has no week {stamp.first}, MMWR or ISO; correct it"
                )
    # "Epidemiological" weeks are mostly MMWR's, even where they are spelled in ISO's way.
    spelled = any(re.fullmatch(r"\d{4}-?[Ww]\d\d", text) for text in kept.texts)
    if spelled and "epi" not in kept.name.casefold():
        notes.append("as that spelling is ISO's")
        return "iso"
    raise InputError(
        f"the weeks in '{kept.name}' could be MMWR weeks (Sunday to Saturday) or ISO weeks "
        "(Monday to Sunday); give --weeks mmwr or --weeks iso"
    )


def _dayfirst(kept: Spelled, whole: Callable[[], Spelled], options: ReadOptions) -> bool:
    shown = any(stamp and stamp.form == "either" and 12 < max(stamp[2:4]) <= 31 for stamp in kept.stamps)
    column = kept if shown else whole()
    open_ = {position: s for position, s in enumerate(column.stamps) if s and s.form == "either"}
    day = next((position for position, s in open_.items() if s.second <= 12 < s.first <= 31), None)
    month = next((position for position, s in open_.items() if s.first <= 12 < s.second <= 31), None)
    typed = [s for s in column.stamps if s and s.form == "day"]
    if (
        len(typed) > 2
        and all(s.second <= 12 for s in typed)
        and all(max(s[2:4]) > 12 for s in open_.values())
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
    for position, stamp in enumerate(kept.stamps):
        if stamp and stamp.form == "either" and stamp.first != stamp.second and max(stamp[2:4]) <= 12:
            raise InputError(
                f"{kept.place(position)}: {quoted(kept.texts[position])} "
                "could have the day or the month first, "
                "and no date in the file shows which; give --dayfirst or --monthfirst"
            )
    return True


def _check_short_years(column: Spelled, reading: Calendar, options: ReadOptions) -> None:
    """Refuse a two-digit year that looks like a day: 20/03/01, 20/03/02, ... or Mar-01, Mar-02, ..."""
    short = [(position, stamp) for position, stamp in enumerate(column.stamps) if stamp and stamp.short]
    years = {stamp.year % 100 for _, stamp in short}
    if reading.form == "week":
        doubtful = False
    elif reading.form == "month":
        months = np.unique([12 * stamp.year + stamp.first for _, stamp in short])
        doubtful = max(years) <= 31 and not (len(months) > 1 and np.median(np.diff(months)) <= 3)
    else:
        leading = {stamp.first if stamp.form == "either" else stamp.second for _, stamp in short}
        doubtful = (
            max(years) <= 31
            and len(years) > max(2 * len(leading), len(short) / 12)
            and options.dayfirst is None
        )
    if doubtful:
        position = short[0][0]
        raise InputError(
            f"{column.place(position)}: the end of {quoted(column.texts[position])} "
            "could be a year or a day; "
            "write the year with four digits, as in 2020-03-01"
        )
    reading.notes.append("two-digit years as 1950 to 2049")
