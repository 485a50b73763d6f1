"""A fit's data: each observed series with its own reporting periods, and the other columns that it reads."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.inference.data.observed import Observed
from kermack.inference.data.periods import ends_in_doubt, reporting_periods
from kermack.language.data.strata import rows_of_strata
from kermack.language.symbols import symbols_of
from kermack.model.model import Model
from kermack.support.errors import InputError
from kermack.support.threads import IMPORTING
from kermack.surveillance.series import Series

if TYPE_CHECKING:
    from kermack.surveillance.read import OpenSource

_DIFFERENCE = re.compile(r"\s*diff\((.+)\)\s*")


@dataclass(frozen=True)
class Streams:
    """Everything is by the name of an observed series, with a value for each row of `series`."""

    series: Series
    since: dict[str, np.ndarray]  # the start of each value's period
    covariates: dict[str, dict[str, np.ndarray]]

    def until_row(self, rows: int) -> Streams:
        def first(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: column[:rows] for name, column in columns.items()}

        series = self.series
        return Streams(
            replace(series, time=series.time[:rows], since=series.since[:rows], values=first(series.values)),
            first(self.since),
            {name: first(columns) for name, columns in self.covariates.items()},
        )

    def lengths(self, name: str) -> np.ndarray:
        """Of the periods in which a series has values: in days if it is dated."""
        return (self.series.time - self.since[name]).astype(float)[np.isfinite(self.series[name])]


def read_streams(model: Model, data: Any, observed: Sequence[Observed], options: dict[str, Any]) -> Streams:
    if isinstance(data, Streams):
        return data
    if isinstance(data, Series):
        if given := [name for name, value in options.items() if value not in (None, False)]:
            raise InputError(
                f"the series has been read already, so '{given[0]}' cannot apply; give it to kermack.data"
            )
        return _joined([_stream(each, data, each.name, None) for each in observed])
    source, parts = opened(data, options), {}
    # A table may have a column for each stratum, as `run --observed` writes it, or else rows for each.
    wide = [each for each in observed if not each.dimensions or source.find(each.name)]
    if wide:
        table = source.series(list(dict.fromkeys(c for each in wide for c in (each.name, *each.covariates))))
        parts = {
            each.name: _stream(each, table, each.name, _totals(source, table, each.name, None))
            for each in wide
        }
    for _, group in groupby((each for each in observed if each.name not in parts), lambda each: each.column):
        members = list(group)
        strata = [(name, symbols_of(model).dimensions[name]) for name in members[0].dimensions]
        for each, where in zip(members, rows_of_strata(source, strata), strict=True):
            table = source.series([each.column, *each.covariates], where=where)
            parts[each.name] = _stream(each, table, each.column, _totals(source, table, each.column, where))
    return _joined([parts[each.name] for each in observed])


def opened(data: Any, options: dict[str, Any]) -> OpenSource:
    with IMPORTING:
        from kermack.surveillance.read import OpenSource, open_source

    return data if isinstance(data, OpenSource) else open_source(data, **options)


def is_difference(observed: Observed) -> bool:
    """Whether it is the diff() of a running total, whose long periods are gaps and no change of rhythm."""
    return bool(_DIFFERENCE.fullmatch(observed.column))


def _totals(source: OpenSource, table: Series, column: str, where: Any) -> np.ndarray | None:
    """The running total of which `column` is the difference, if that has gaps."""
    inner = _DIFFERENCE.fullmatch(column)
    if inner and np.isnan(table[column][1:]).any() and not source.find(column) and not source.options.weekly:
        with suppress(InputError):  # as for diff(a) - diff(b)
            (totals,) = source.series(inner[1].strip("`"), where=where).values.values()
            return totals
    return None


def _stream(observed: Observed, table: Series, column: str, totals: np.ndarray | None) -> Streams:
    values, time, warnings = table[column].copy(), table.time, table.warnings
    since = table.since.copy()
    if totals is not None:
        known = np.flatnonzero(np.isfinite(totals))
        values[known[1:]], since[known[1:]] = np.diff(totals[known]), time[known[:-1]]
        warnings = [
            each for each in warnings if "--period" not in each and f"'{column}' is missing" not in each
        ]
    elif not table._period_given and len(rows := np.flatnonzero(np.isfinite(values))):
        times, usual = time[rows].astype(float), (time - since)[rows].astype(float)
        periods = reporting_periods(times, usual)
        if not np.array_equal(periods, usual):
            lengths = periods[np.minimum(np.searchsorted(rows, np.arange(len(time))), len(rows) - 1)]
            since = time - (lengths.astype("timedelta64[D]") if table.dated else lengths)
            warnings = [each for each in warnings if "--period" not in each]
        if ends_in_doubt(times, periods):
            warnings = [
                *warnings,
                f"the last value of '{observed.name}' comes long after the one before, but is taken to "
                "cover no more time than earlier ones; if the reporting has changed, fit the diff() of a "
                "running total, or leave the last rows out with --between; if not, give --period",
            ]
    waves = frozenset({observed.name} if column in table._waves else ())
    series = replace(table, values={observed.name: values}, warnings=warnings, _waves=waves)
    covariates = {name: table[name] for name in observed.covariates}
    return Streams(series, {observed.name: since}, {observed.name: covariates})


def _joined(parts: Sequence[Streams]) -> Streams:
    """On the times that any of them has."""
    first = min((part.series for part in parts), key=lambda series: series.period)
    time, rows = np.unique(np.concatenate([part.series.time for part in parts]), return_index=True)
    usual = np.concatenate([part.series.since for part in parts])[rows]
    values, since, covariates = {}, {}, {}
    for part in parts:
        (name,), places = part.since, np.searchsorted(time, part.series.time)

        def spread(column: np.ndarray, blank: np.ndarray, places: np.ndarray = places) -> np.ndarray:
            blank[places] = column
            return blank

        values[name] = spread(part.series[name], np.full(len(time), np.nan))
        since[name] = spread(part.since[name], usual.copy())
        covariates[name] = {
            key: spread(c, np.full(len(time), np.nan)) for key, c in part.covariates[name].items()
        }
    # What was said of one series' periods may have been settled in reading it.
    about = [(name, part.series.warnings) for part in parts for name in part.since]
    warnings = [
        warning
        for name, own in about
        for warning in own
        if not any(
            f"'{other}'" in warning and warning not in theirs for other, theirs in about if other != name
        )
    ]
    waves = frozenset().union(*(part.series._waves for part in parts))
    series = replace(
        first, time=time, since=usual, values=values, warnings=list(dict.fromkeys(warnings)), _waves=waves
    )
    return Streams(series, since, covariates)
