"""What a file's versions show of how its rows are revised, and the latest rows corrected by that.

It is the chain ladder of insurers (Mack, 1993): a row that is so many periods old is taken to grow, up to
the next version, as earlier rows did at that age. Recent versions count for more, and each group's factors
are shrunk towards those of all groups.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from kermack.inference.groups.split import Groups
from kermack.inference.spec import FitSpec
from kermack.support.errors import InputError
from kermack.support.threads import cached_property
from kermack.surveillance.read import naming
from kermack.surveillance.records.layouts import records_of
from kermack.surveillance.records.versions import joint, published, version_column
from kermack.surveillance.table.numbers import column_numbers
from kermack.surveillance.time.periods import as_days
from kermack.surveillance.time.time_index import time_index_of

AGES, DAYS = 4, 28  # the rows that are corrected: so many, or those of so many days if that is more
HALF_LIFE = 2  # of a revision's weight, in multiples of that
SHRINKAGE = 3.0  # revisions of its own that a group needs to count as much as the others do
FEW = 10.0  # a count this large has half the weight of a very large one
ODD = 0.5  # on the log scale: a revision this far from the usual one is an accident, and not the pattern


class Corrected(NamedTuple):
    specs: dict[str, FitSpec]
    factors: dict[str, list[float]]  # for each series, over all groups, from the last row backwards


@dataclass(frozen=True, eq=False)
class Versions:
    """The arrays have an entry for each row of the groups, one group after another."""

    groups: Groups
    rows: np.ndarray
    days: np.ndarray  # of publication

    @classmethod
    def of(cls, groups: Groups) -> Versions | None:
        """None unless the rows have several versions, with dates."""
        source, rows = groups.source, np.concatenate(list(groups.rows.values()))
        column = version_column(source.table)
        if column is None or not np.ptp(source.table.coded(column)[0][rows]):
            return None
        with suppress(InputError), naming(source.name):  # reading a series reports it
            options = replace(source.options, as_of=date.max)
            days = published(replace(source.table, warnings=[]), column, rows, options)
            found = cls(groups, rows, np.floor(days))
            return found if found._is_beside_time(column) else None
        return None

    def latest(self, as_of: date | None) -> date:
        """The day on which the data were as they are read."""
        return as_of or np.datetime64(int(self.days.max()), "D").item()

    def corrected(self, specs: Mapping[str, FitSpec], as_of: date) -> Corrected:
        """A series is left as it is unless it is a plain column, with one row for each time and version."""
        found, first = dict(specs), next(iter(specs.values()))
        factors: dict[str, list[float]] = {}
        known = (self.days <= as_days(as_of)) & self._is_single
        options, table = self.groups.source.options, self.groups.source.table
        if not first.series.dated or options.weekly or options.count or options.sum or not known.any():
            return Corrected(found, factors)
        newest, period = self._times[known].max(), first.series.period
        for observed in (each for each in first.observed if not each.covariates):
            if (column := table.lookup(observed.name)) is None:
                continue
            values = column_numbers(replace(table, warnings=[]), column, self.rows[known], lenient=True)
            counts = bool((np.nan_to_num(values) % 1 == 0).all())
            reports = self._by_age(known, values, newest, period)
            growth = dict(zip(self.groups.rows, remaining_growth(reports, counts=counts), strict=True))
            totals = np.zeros((2, reports.shape[2] - 1))
            for label, spec in found.items():
                age = np.round((newest - spec.series.time.astype(float)) / period).astype(int)
                recent = np.flatnonzero(
                    (age >= 0) & (age < totals.shape[1]) & (spec.series[observed.name] >= 0)
                )
                before = spec.series[observed.name][recent]
                after = (before + counts) * np.exp(growth[label][age[recent]]) - counts
                after = np.maximum(after.round(), 0) if counts else after
                totals[:, age[recent]] += [before, after]
                found[label] = _with_values(spec, observed.name, recent, after)
            if (totals[0] != totals[1]).any():
                factors[observed.name] = [float(new / old) if old else 1.0 for old, new in totals.T]
        return Corrected(found, factors)

    def _by_age(self, known: np.ndarray, values: np.ndarray, newest: float, period: float) -> np.ndarray:
        """As [group][periods before the newest][age in periods]; NaN where no version of that age exists."""
        days, ages = self.days[known], max(AGES, math.ceil(DAYS / period))
        back = np.round((newest - self._times[known]) / period).astype(int)
        ago = np.round((days.max() - days) / period).astype(int)
        length = min(back.max() + 1, 10 * HALF_LIFE * ages)
        age = np.maximum(back - ago, 0)
        kept = np.flatnonzero((age <= ages) & (back < length))
        kept = kept[np.argsort(days[kept], kind="stable")]  # of two in one period, the later is written last
        reports = np.full((len(self.groups.rows), length, ages + 1), np.nan)
        reports[self._group[known][kept], back[kept], age[kept]] = values[kept]
        for older in range(1, ages + 1):  # a file may hold only the rows that changed
            np.copyto(reports[..., older], reports[..., older - 1], where=np.isnan(reports[..., older]))
        return np.where(np.isin(np.arange(length)[:, None] - np.arange(ages + 1), ago), reports, np.nan)

    @cached_property
    def _group(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.groups.rows)), [len(rows) for rows in self.groups.rows.values()])

    @cached_property
    def _timed(self) -> tuple[list[int], np.ndarray]:
        """The columns of times, and each row's time as the largest group has it; NaN unless it is a date."""
        source = self.groups.source
        table, options = replace(source.table, warnings=[], notes=[]), replace(source.options, as_of=None)
        *others, smallest = sorted(self.groups.rows.values(), key=len, reverse=True)
        records = None
        for rows in others:
            with suppress(InputError):  # that group's own failure is reported, and must not be the others'
                records = records or records_of(table, rows, source.chosen_by, [], options)
        records = records or records_of(table, smallest, source.chosen_by, [], options)
        if not records.parsed.dated or len(np.unique(records.rows)) < len(records.rows):  # as along a header
            return records.time_columns, np.full(len(self.rows), np.nan)
        index = time_index_of(records.parsed, options, [])
        cells = joint(*(table.coded(column)[0] for column in records.time_columns))
        times = np.full(cells.max() + 1, np.nan)
        times[cells[records.rows]] = np.append(index.ends, np.nan)[index.slots]
        return records.time_columns, times[cells[self.rows]]

    @property
    def _times(self) -> np.ndarray:
        return self._timed[1]

    def _is_beside_time(self, column: int) -> bool:
        """A column such as `as_of` may itself be the file's time."""
        return column not in self._timed[0]

    @cached_property
    def _is_single(self) -> np.ndarray:
        """The rows that have a time, and are the only one of their group, time and version."""
        columns = self._group, np.nan_to_num(self._times), self.days
        cells = joint(*(np.unique(each, return_inverse=True)[1] for each in columns))
        return ~np.isnan(self._times) & (np.bincount(cells)[cells] == 1)


@np.errstate(all="ignore")
def remaining_growth(reports: np.ndarray, *, counts: bool) -> np.ndarray:
    """On the log scale, as [group][age], from `reports` that are [group][periods back][age]."""
    _, length, ages = reports[..., 1:].shape
    steps = np.diff(np.log(reports + counts), axis=2)
    seen = np.isfinite(steps)
    recency = 0.5 ** ((np.arange(length)[:, None] - np.arange(1, ages + 1)) / (HALF_LIFE * ages))
    weights = np.where(seen, recency * (reports[..., 1:] / (reports[..., 1:] + FEW) if counts else 1), 0)
    steps = np.where(seen, steps, 0)
    usual = _median(steps.reshape(-1, ages), weights.reshape(-1, ages))
    weights *= np.abs(_median(steps, weights) - usual) < ODD  # as where a whole version was wrong
    sums, sizes = (weights * np.clip(steps, usual - ODD, usual + ODD)).sum(axis=1), weights.sum(axis=1)
    overall = sums.sum(axis=0) / (sizes.sum(axis=0) + 0.5)
    own = (sums + SHRINKAGE * overall) / (sizes + SHRINKAGE)
    return own[:, ::-1].cumsum(axis=1)[:, ::-1]


def _median(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted, along the first axis."""
    order = np.argsort(values, axis=0)
    below = np.take_along_axis(weights, order, axis=0).cumsum(axis=0)
    middle = (below >= below[-1] / 2).argmax(axis=0)[None]
    return np.where(below[-1] > 0, np.take_along_axis(np.take_along_axis(values, order, 0), middle, 0)[0], 0)


def _with_values(spec: FitSpec, name: str, rows: np.ndarray, values: np.ndarray) -> FitSpec:
    column = spec.series[name].copy()
    column[rows] = values
    series = replace(spec.series, values={**spec.series.values, name: column})
    return replace(spec, streams=replace(spec.streams, series=series))
