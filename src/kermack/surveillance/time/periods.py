"""The reporting period: how long it is, and where each row's begins.

Times are floats here, and a date is its count of days from 1970.
"""

from datetime import date

import numpy as np

from kermack.support.units import DAYS

MONTH = DAYS["months"]
DAY = np.timedelta64(1, "D")
EPOCH = date(1970, 1, 1).toordinal()
ROUNDING = 0.1  # of a period: how far decimal times, such as 1944.0383, may be off their grid


def as_dates(days: np.ndarray) -> np.ndarray:
    return days.astype("int64").astype("datetime64[D]")


def as_days(day: date) -> float:
    return float(day.toordinal() - EPOCH)


def shown(time: float, dated: bool) -> str:
    return str(np.datetime64(int(time), "D")) if dated else f"{time:.10g}"


def later(time: np.ndarray, periods: np.ndarray | int, period: float) -> np.ndarray:
    """So many periods on. For dates, a period of whole months follows the calendar."""
    if time.dtype.kind != "M":
        return time + periods * period
    if period % MONTH:
        return time + np.round(periods * period).astype("timedelta64[D]")
    month = time.astype("datetime64[M]")
    target = month + np.round(periods * period / MONTH).astype("timedelta64[M]")
    last_day = (target + np.timedelta64(1, "M")).astype("datetime64[D]") - DAY
    same_day = target.astype("datetime64[D]") + (time - month.astype("datetime64[D]"))
    month_end = (time + DAY).astype("datetime64[M]") > month
    return np.where(month_end, last_day, np.minimum(same_day, last_day))


def find_period(times: np.ndarray, dated: bool) -> tuple[float, bool]:
    """The period that two or more ascending times show, and whether they show it clearly."""
    gaps = np.diff(times)
    if dated and (months := _months_apart(times)) is not None:
        period, clear = _usual_gap(months, 0)
        return period * MONTH, clear
    integral = bool((times == np.round(times)).all())
    return _usual_gap(gaps, 0 if integral else ROUNDING)


def _months_apart(times: np.ndarray) -> np.ndarray | None:
    days = as_dates(times)
    months = days.astype("datetime64[M]")
    day_of_month = (days - months.astype("datetime64[D]")).astype(int)
    month_ends = (days + DAY).astype("datetime64[M]") > months
    if (month_ends | (day_of_month == day_of_month.max())).all() and (np.diff(times) != 28).any():
        return np.diff(months.astype(float))
    return None


def _usual_gap(gaps: np.ndarray, slack: float) -> tuple[float, bool]:
    steps = gaps / gaps.min()
    multiples = np.round(steps)
    if slack:  # the least gap is itself rounded; the mean of its like is not
        steps = gaps / gaps[multiples == 1].mean()
        multiples = np.round(steps)
    if (np.abs(steps - multiples) <= slack * np.sqrt(multiples) + 1e-9).all():
        single = multiples == 1
        # Five rows evenly further apart are no accident of absence: the reporting changed.
        windows = np.lib.stride_tricks.sliding_window_view(multiples, min(4, len(gaps)))
        changed = ((windows == windows[:, :1]).all(axis=1) & (windows[:, 0] > 1)).any()
        if single.mean() >= 1 / 3 or not changed:
            return float(f"{gaps[single].mean():.12g}"), bool(single.mean() >= 1 / 3 and not changed)
    lengths, counts = np.unique(gaps, return_counts=True)
    return float(f"{lengths[counts.argmax()]:.12g}"), False


def period_starts(times: np.ndarray, period: float, dated: bool, *, overlap: bool) -> np.ndarray:
    """For each row, the end of the period before: a period back, and so never across an absent row.

    `overlap`: the user gave the period, so it may reach back past the row before, as a rolling sum does.
    """
    starts = later(as_dates(times), -1, period).astype(float) if dated else times - period
    if dated and not period % MONTH and len(times) > 1:  # the 30th of each month, round February
        slack = 3.0
    else:
        slack = 0.0 if dated or (times == np.round(times)).all() else ROUNDING * period
    reach = times[:-1] - starts[1:]
    adjoining = np.abs(reach) <= slack if overlap else reach >= -slack
    starts[1:] = np.where(adjoining, times[:-1], starts[1:])
    return starts


def describe_period(period: float, unit: str | None) -> str:
    if unit == "days" and not period % MONTH:
        period, unit = period / MONTH, "months"
    if not unit:
        return f"{period:.6g}"
    return f"{period:.6g} {unit.removesuffix('s') if period == 1 else unit}"
