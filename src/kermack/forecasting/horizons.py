"""A fit carried past its data: the periods to come, and the quantiles of what each may hold."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from kermack.inference.checks.kinds import is_running_total
from kermack.inference.data.streams import is_difference
from kermack.inference.filtering.onward import forecast_quantiles
from kermack.inference.objective import Objective
from kermack.inference.observations import Rows
from kermack.inference.predictive import quantiles
from kermack.inference.result import Fit
from kermack.inference.spec import FitSpec
from kermack.options.dates import as_date
from kermack.options.numbers import is_number
from kermack.support.errors import InputError
from kermack.support.units import DATA_DAYS
from kermack.surveillance.series import Series
from kermack.surveillance.time.periods import later


@dataclass(frozen=True)
class Projection:
    """Times are the data's kind: dates, or numbers in the file's unit."""

    reference: Any
    horizons: np.ndarray
    ends: np.ndarray
    levels: np.ndarray
    values: np.ndarray  # (series, horizons, levels)
    lost: int = 0  # parameter sets that could not be solved so far

    def at(self, series: int, level: float) -> np.ndarray:
        """The quantile of each horizon; NaN if that level was not asked for."""
        found = self.values[series][:, np.isclose(self.levels, level)]
        return found[:, 0] if found.size else np.full(len(self.ends), np.nan)


class Outlook(NamedTuple):
    """One group's forecast. It has no fit of its own if it was pooled with the others, or is a past one."""

    projection: Projection
    fit: Fit | None
    warnings: list[str]


def project(fit: Fit, reference: Any, horizon: int, levels: np.ndarray, seed: int) -> Projection:
    record = fit._record
    horizons, future = coming_periods(record.spec, reference, horizon)
    objective, points = record.objective, record.points(seed)
    rows = coming_rows(objective, future)
    if record.filtered:
        found = forecast_quantiles(objective, points, record.filtered.particles, rows, levels.tolist(), seed)
    else:
        totals = [index for index in range(len(rows)) if is_running_total(objective, index, record.minima[0])]
        found = quantiles(objective, points, rows, levels.tolist(), np.random.default_rng([seed, 2]), totals)
    values = np.array([each for each in found.observed if len(each)])
    return Projection(reference, horizons, future.time, levels, values, found.lost)


def coming_rows(objective: Objective, future: Series) -> list[Rows]:
    """Of each series, in model time. One that is reported less often keeps its own longer periods."""
    spec, rows = objective.spec, []
    t, since = future._in_model_time(spec.model.unit, spec.origin)
    for index, observed in enumerate(spec.observed):
        own = objective.data.present(index)
        is_usual = spec.streams.lengths(observed.name)[-1] <= 1.2 * future.period or is_difference(observed)
        ahead = Rows(t, since if is_usual else t - (own.t[-1] - own.since[-1]), {})
        rows.append(own.at(t[:0]) if observed.covariates else ahead)
    return rows


def forecast_series(spec: FitSpec) -> list[str]:
    """Those that can be forecast. What reads another column of the data cannot, since that is not known
    yet."""
    return [each.name for each in spec.observed if not each.covariates]


def in_current_rhythm(spec: FitSpec) -> Series:
    """The data, with the period at which the most frequent series was last reported."""
    series = spec.series
    lasts = [
        series.period if is_difference(each) else spec.streams.lengths(each.name)[-1:].max(initial=0.0)
        for each in spec.observed
        if not each.covariates
    ]
    shortest = min(lasts, default=0.0)
    return replace(series, period=float(shortest)) if shortest > 1.2 * series.period else series


def coming_periods(spec: FitSpec, reference: Any, horizon: int) -> tuple[np.ndarray, Series]:
    """Horizons from 0 up, but for those whose periods end within the data; and those periods."""
    series = in_current_rhythm(spec)
    edges = periods(series, reference, np.arange(-1, horizon + 1))
    ahead = edges[1:] > series.time[spec.rows_present().max(initial=0)]
    if not ahead.any():
        raise InputError(
            "--horizon 0 is the last row of the data itself; give 1 or more, or a later --reference-date"
        )
    return np.flatnonzero(ahead), replace(series, time=edges[1:][ahead], since=edges[:-1][ahead])


def periods(series: Series, reference: Any, counts: np.ndarray) -> np.ndarray:
    """The ends of the periods that lie so many after `reference`."""
    return later(np.array([reference], dtype=series.time.dtype), counts, series.period)


def calendar(series: Series, unit: str, origin: date | None, times: np.ndarray) -> np.ndarray:
    """Times as reported: numbers become dates where there is an origin and they fall on whole days."""
    if series.dated or origin is None:
        return times
    length = DATA_DAYS[series.time_unit or unit]
    whole = np.array([series.time[-1], series.period]) * length
    if not np.allclose(whole, np.round(whole), rtol=0, atol=1e-6):
        return times
    return np.datetime64(origin, "D") + np.round(np.asarray(times) * length).astype("timedelta64[D]")


def data_time(spec: FitSpec, given: Any, option: str) -> Any:
    """An option's date or number as a time of the data's kind."""
    series, origin, text = spec.series, spec.origin, str(given).strip()
    if not series.dated and is_number(text) and math.isfinite(float(text)):
        return float(text)
    try:
        day = as_date(text[:10] if text[10:11] in " T" else text)
    except InputError:
        kind = "a date such as 2024-01-06" if series.dated else "a number, like the data's times"
        raise InputError(f"{option} is '{given}'; give {kind}") from None
    if series.dated:
        return np.datetime64(day, "D")
    if origin is None:
        raise InputError(
            f"{option} is a date, but the data's times are numbers; give --origin, the date of t = 0"
        )
    assert day is not None
    return (day - origin).days / DATA_DAYS[series.time_unit or spec.model.unit]
