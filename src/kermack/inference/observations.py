"""A fit's data in model time: the values that count, and the periods for which the model is solved."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kermack.inference.spec import FitSpec
from kermack.support.errors import InputError


class Rows(NamedTuple):
    """Where one series is asked about."""

    t: np.ndarray
    since: np.ndarray
    columns: Mapping[str, np.ndarray]  # the others that it reads

    def part(self, rows: np.ndarray | slice) -> Rows:
        return Rows(self.t[rows], self.since[rows], {name: each[rows] for name, each in self.columns.items()})

    def at(self, t: np.ndarray) -> Rows:
        """At any times, with the periods and the columns of the rows near by."""
        columns = {name: np.interp(t, self.t, each) for name, each in self.columns.items()}
        return Rows(t, t - np.interp(t, self.t, self.t - self.since), columns)


class Periods(NamedTuple):
    """The distinct periods of several series, by their ends in ascending order."""

    t: np.ndarray
    since: np.ndarray
    places: list[np.ndarray]  # of each series' rows among them
    columns: list[Mapping[str, np.ndarray]]

    @classmethod
    def of(cls, series: Sequence[Rows]) -> Periods:
        pairs, places = np.unique(
            np.concatenate([each.t + 1j * each.since for each in series]), return_inverse=True
        )
        own = np.split(places, np.cumsum([len(each.t) for each in series[:-1]], dtype=int))
        return cls(pairs.real.copy(), pairs.imag.copy(), own, [each.columns for each in series])


class Observations(NamedTuple):
    """The lists have an entry for each series."""

    y: list[np.ndarray]
    rows: list[np.ndarray]  # of the table, that hold those values
    table: list[Rows]  # all the table's rows, whether or not they have values
    periods: Periods  # of the values
    totals: np.ndarray

    @property
    def t(self) -> np.ndarray:
        return self.table[0].t

    @property
    def size(self) -> int:
        return sum(map(len, self.y))

    def present(self, series: int) -> Rows:
        return self.table[series].part(self.rows[series])


def observations_of(spec: FitSpec) -> Observations:
    rows, y, table = [np.flatnonzero(each) for each in spec.usable()], [], []
    for observed, own in zip(spec.observed, rows, strict=True):
        if not len(own):
            raise InputError(
                f"'{observed.name}' has no values to fit in the rows that were kept; check --between and "
                "--where"
            )
        series = replace(spec.series, since=spec.streams.since[observed.name])
        table.append(
            Rows(*series._in_model_time(spec.model.unit, spec.origin), spec.streams.covariates[observed.name])
        )
        y.append(np.asarray(series[observed.name], dtype=float)[own])
    totals = np.array([each.sum() for each in y])
    if spec.rescale and (totals <= 0).any():
        raise InputError("--rescale needs data whose total is above zero; leave it out")
    return Observations(
        y, rows, table, Periods.of([each.part(own) for each, own in zip(table, rows, strict=True)]), totals
    )
