"""The records' times made into a series' times: distinct, ascending, each the end of its period."""

from dataclasses import dataclass

import numpy as np

from kermack.support.errors import InputError
from kermack.surveillance.limits import MAX_PERIODS
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.table.cells import quoted, readings
from kermack.surveillance.table.raw_table import distinct
from kermack.surveillance.text.date_formats import DateFields, parse_date
from kermack.surveillance.text.header_words import marks_end, marks_start, mentions
from kermack.surveillance.time.detect_column import first_days_warning
from kermack.surveillance.time.disambiguate import DateConvention
from kermack.surveillance.time.parse_column import ParsedTimes
from kermack.surveillance.time.periods import (
    MONTH,
    as_dates,
    describe_period,
    find_period,
    later,
    period_starts,
    shown,
)

FIRST_DAY, LAST_DAY = -719_162, 2_932_896  # of the years 1 and 9999
WEEK_ENDS = {"mmwr": 2, "iso": 3}  # day 2 of 1970's count is a Saturday
MONDAY = 4


class NothingBetweenError(InputError):
    """No row lies in the range that was asked for."""


@dataclass
class TimeIndex:
    ends: np.ndarray
    starts: np.ndarray
    period: float
    slots: np.ndarray  # each record's position in `ends`, or -1


def time_index_of(parsed: ParsedTimes, options: ReadOptions, warnings: list[str]) -> TimeIndex:
    timed = ~np.isnan(parsed.times)
    _check_options(parsed, options, warnings)
    _check_restart(parsed, parsed.times[timed])
    slots = np.full(len(timed), -1)
    codes, different = distinct(parsed.times[timed])
    times, ranks = np.unique(np.array(different, float), return_inverse=True)
    _warn_of_stray(parsed, times, options, warnings)
    if options.count:
        times, slots[timed], period = _bins(parsed, parsed.times[timed], options)
    else:
        slots[timed] = ranks[codes]
        if parsed.firsts is not None and (time_index := _as_stated(times, slots, parsed.firsts)):
            return time_index
        period = _period(parsed, times, options, warnings)
    if options.dated == "start" and not parsed.span:
        times = later(as_dates(times), 1, period).astype(float) - 1 if parsed.dated else times + period
    elif options.dated is None and parsed.dated and not parsed.span and period > 1:
        firsts = not period % MONTH and (as_dates(times) == as_dates(times).astype("datetime64[M]")).all()
        mondays = period == 7 and mentions(parsed.name, "week") and (times % 7 == MONDAY).all()
        if marks_start(parsed.name) or ((firsts or mondays) and not marks_end(parsed.name)):
            warnings.append(first_days_warning(parsed.name))
    starts = period_starts(times, period, parsed.dated, overlap=options.period is not None)
    if parsed.dated and (starts[0] < FIRST_DAY or times[-1] > LAST_DAY - 7):
        raise InputError(
            f"the periods of '{parsed.name}' reach outside the years 1 to 9999; correct the dates or --period"
        )
    if not (np.isfinite(starts) & (starts < times)).all():
        raise InputError(
            f"the times in '{parsed.name}' are too large for their period to count; correct them"
        )
    return TimeIndex(times, starts, period, slots)


def _as_stated(ends: np.ndarray, slots: np.ndarray, firsts: np.ndarray) -> TimeIndex | None:
    """The periods that the rows state, unless rows that share a time disagree or all share one first day."""
    own, stated = np.empty(len(ends)), firsts[slots >= 0]
    own[slots[slots >= 0]] = stated
    sound = (own[slots[slots >= 0]] == stated).all() and ((own <= ends) & (own > FIRST_DAY)).all()
    if not sound or ends[-1] > LAST_DAY - 7 or (len(ends) > 1 and not np.ptp(own)):
        return None
    shares_day = len(ends) > 1 and (own < ends).all() and np.mean(own[1:] == ends[:-1]) > 0.5
    starts = own if shares_day else own - 1
    lengths, counts = np.unique(ends - starts, return_counts=True)
    period = float(lengths[counts.argmax()])
    if len(ends) > 1:
        spacing, clear = find_period(ends, True)
        period = spacing if clear and spacing > 1 and spacing % period and spacing > period - 3 else period
    return TimeIndex(ends, starts, period, slots)


def _check_options(parsed: ParsedTimes, options: ReadOptions, warnings: list[str]) -> None:
    form = parsed.convention.form if parsed.convention else None
    if options.time_unit and form and options.time_unit != f"{form}s":
        warnings.append(
            f"--time-unit is for plain numbers; '{parsed.name}' holds {parsed.about}, so it has no effect"
        )
    if options.weeks and not form and not options.weekly:
        warnings.append(
            f"--weeks has no effect: '{parsed.name}' holds plain numbers, and no year; see --time YEAR,WEEK"
        )
    if form and options.period and (options.period % 1 or (parsed.span and options.period % parsed.span)):
        raise InputError(
            f"--period {options.period:g} does not suit {parsed.about}: it is a whole number of days"
            + (f", and each row already names its {form}; leave it out" if parsed.span else "")
        )


def _check_restart(parsed: ParsedTimes, times: np.ndarray) -> None:
    """Weeks 40, ..., 52, 1, ..., 20 are one season; sorted, its spring would come before its autumn."""
    year = {"weeks": 52, "months": 12}.get(parsed.unit or "") or {7.0: 52, MONTH: 12}.get(parsed.span or 0)
    if parsed.unit is None and len(times) > 2 and times.min() == 1 and not (times % 1).any():
        year = {12: 12, 52: 52, 53: 52}.get(times.max())
        # With no name to say so, only numbers that run in order but for that one step are weeks or months.
        if np.count_nonzero(np.abs(np.diff(times)) > 1) > 1:
            return
    if not year or len(times) < 3 or parsed.seasonal:
        return
    steps = np.diff(times) / (parsed.span or 1)
    for sign in (1, -1):
        back = sign * steps[sign * steps < 0]
        if len(back) == 1 and -year - 0.5 <= back[0] <= 1.5 - year and sign * (times[0] - times[-1]) > 0:
            what = "week" if year == 52 else "month"
            raise InputError(
                f"the {what}s in '{parsed.name}' start again from 1 with no change of year; give each row "
                f"its calendar year (--time YEAR,{what.upper()}), or number the {what}s on past {year}"
            )


def _warn_of_stray(parsed: ParsedTimes, times: np.ndarray, options: ReadOptions, warnings: list[str]) -> None:
    """One date far from all the others is a mistyped year, or stands in for an unknown one."""
    if parsed.dated and len(times) > 2 and not options.between:
        for stray, near, far in ((times[0], times[1], times[-1]), (times[-1], times[-2], times[0])):
            if abs(stray - near) > max(300, 2 * abs(far - near)):
                warnings.append(
                    f"{shown(stray, True)} lies {abs(stray - near):,.0f} days from every other date in "
                    f"'{parsed.name}'; correct it, or leave it out with --between"
                )


def _period(parsed: ParsedTimes, times: np.ndarray, options: ReadOptions, warnings: list[str]) -> float:
    if period := options.period or parsed.span:
        return period
    if len(times) == 1:
        warnings.append(
            f"one time alone does not show the reporting period, so it is taken as "
            f"{describe_period(1, parsed.unit)}; give --period if it is not"
        )
        return 1.0
    period, clear = find_period(times, parsed.dated)
    if not clear and options.between:  # the reporting may have been steady in the part that is wanted
        first, last = bounds(parsed, options)
        if len(part := times[(times >= first) & (times <= last)]) > 3:
            period, clear = find_period(part, parsed.dated)
    if not clear:
        gaps = np.diff(times)
        warnings.append(
            f"the rows are unevenly spaced, from {gaps.min():.6g} "
            f"to {describe_period(gaps.max(), parsed.unit)} apart; "
            f"each is taken to cover {describe_period(period, parsed.unit)} "
            "at most: give --period if that is wrong"
        )
    elif parsed.dated and period == 1:
        _warn_of_skipped_days(parsed, times, options, warnings)
    return period


def _warn_of_skipped_days(
    parsed: ParsedTimes, times: np.ndarray, options: ReadOptions, warnings: list[str]
) -> None:
    """A day without a row now and then is a lost row. Many such are days on which nothing was reported."""
    first, last = bounds(parsed, options)
    gaps = np.diff(times[(times >= first) & (times <= last)])
    if (skips := int((gaps > 1).sum())) >= 3 and 8 * skips >= len(gaps):
        warnings.append(
            f"{skips:,} of the {len(gaps) + 1:,} rows come after days that have none. Each row is taken to "
            "cover one day: if it holds those days' cases too, fit a running total; if not, give --period 1"
        )


def _bins(
    parsed: ParsedTimes, times: np.ndarray, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray, float]:
    """Every period from a line list's first case to its last, since one without a row had no cases."""
    period = options.period or parsed.span or 1.0
    if parsed.dated and not parsed.span and period != 1 and (times % period != times[0] % period).any():
        raise InputError(
            f"the dates in '{parsed.name}' are not {period:g} days apart; to count by week, give --weekly"
        )
    if np.ptp(times) / period > MAX_PERIODS:
        raise InputError(
            f"'{parsed.name}' spans more than {MAX_PERIODS:,} periods; correct it, or give a longer --period"
        )
    numbers = times if parsed.dated else np.ceil(times / period - 1e-9)
    edges = np.array([numbers.min(), numbers.max()])
    if options.weekly and period == 1:  # whole weeks, so that no case is lost with a part of one
        edges = _week_ends(edges, parsed.dated, options) - [6, 0]
    if parsed.dated:
        steps = np.arange(round(np.ptp(edges) / period) + 1)
        ends = later(as_dates(edges[:1]), steps, period).astype(float)
        return ends, np.searchsorted(ends, times), period
    return np.arange(edges[0], edges[1] + 1) * period, (numbers - edges[0]).astype(int), period


def bounds(parsed: ParsedTimes, options: ReadOptions) -> tuple[float, float]:
    """`--between`, on the scale of the time column."""
    if options.between is None:
        return -np.inf, np.inf
    first, last = (
        _bound(parsed, text, options, side) for text, side in zip(options.between, (-1, 1), strict=True)
    )
    if first > last:
        raise InputError(f"--between {' '.join(options.between)} runs backwards; give the earlier time first")
    return first, last


def _bound(parsed: ParsedTimes, text: str, options: ReadOptions, side: int) -> float:
    if not text:
        return side * np.inf
    if parsed.convention is None:
        if (number := readings(text)[0]) is None:
            raise InputError(
                f"--between {quoted(text)}: '{parsed.name}' holds plain numbers, so give numbers"
            )
        return number + side * 1e-12 * abs(number)
    fields = parse_date(text)
    if parsed.span and text.isdecimal() and len(text) == 6:
        fields = DateFields("pair", int(text[:4]), int(text[4:]))
    exact = fields and fields.form == "day" and not fields.short
    if fields is None or not (exact or (parsed.span and fields.form in ("pair", parsed.convention.form))):
        example = ", or weeks such as 2020-W10" if parsed.span == 7 else ""
        raise InputError(
            f"--between {quoted(text)}: the rows are dated, so give dates such as 2020-03-01{example}"
        )
    try:
        return DateConvention("day").day(fields) if exact else parsed.convention.day(fields)
    except ValueError as error:
        raise InputError(f"--between {quoted(text)} {error}") from None


def week_ends(
    parsed: ParsedTimes, time_index: TimeIndex, options: ReadOptions, warnings: list[str]
) -> np.ndarray:
    """For `--weekly`, the end of the week that each day is in."""
    if time_index.period != 1 or parsed.unit not in ("days", None) or (time_index.ends % 1).any():
        raise InputError(
            "--weekly adds up daily rows, but these have a period of "
            f"{describe_period(time_index.period, parsed.unit)}; "
            "leave it out, or give --period 1"
        )
    if (
        options.count
        and (last := np.nanmax(parsed.times)) + 1 <= time_index.ends[-1] <= bounds(parsed, options)[1]
    ):
        warnings.append(
            f"the last case is on {shown(last, parsed.dated)}, before its week ends; if the list stops there "
            "and the outbreak does not, leave that week out with --between"
        )
    if parsed.dated and options.weeks is None:
        warnings.append(
            "--weekly made MMWR weeks, which end on Saturday; give --weeks mmwr or --weeks iso to choose"
        )
    return _week_ends(time_index.ends, parsed.dated, options)


def _week_ends(days: np.ndarray, dated: bool, options: ReadOptions) -> np.ndarray:
    return days + ((WEEK_ENDS[options.weeks or "mmwr"] if dated else 0) - days) % 7


def nothing_between(parsed: ParsedTimes, ends: np.ndarray, options: ReadOptions) -> InputError:
    span = f"{shown(ends[0], parsed.dated)} to {shown(ends[-1], parsed.dated)}"
    return NothingBetweenError(
        f"no row lies in --between {' '.join(options.between or ())}; the rows run from {span}"
    )
