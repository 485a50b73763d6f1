"""`rt`: the reproduction number over sliding windows, by the method of Cori and others (2013)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from kermack.distributions.continuous import GAMMA
from kermack.inference.renewal.serial_interval import by_period, lags_and_weights
from kermack.options.numbers import as_integer
from kermack.support.errors import InputError, listing
from kermack.support.result import Result, Table
from kermack.support.threads import IMPORTING
from kermack.surveillance.options import DataOptions
from kermack.surveillance.read import data as read_series
from kermack.surveillance.series import Series, counted

if TYPE_CHECKING:
    import pandas as pd

PRIOR_SHAPE, PRIOR_RATE = 1.0, 0.2  # a gamma distribution with mean 5 and standard deviation 5
MAX_WINDOW = 10_000
SAME_PERIOD = 0.15  # of the serial interval's weight, past which the periods are too long for it


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RtEstimates(Result):
    """What `kermack.rt` found.

    Attributes
    ----------
    rows : list of dict
        For each window: the times of its first and last rows as `start` and `end`, the posterior `mean` of
        the reproduction number, and the ends of its 95% interval as `low` and `high`.
    warnings : list of str
        What to know before relying on them.

    Examples
    --------
    >>> found = km.rt({"day": range(1, 11), "cases": [50] * 10}, serial=[0, 1], window=5)
    >>> round(found.rows[-1]["mean"], 2)
    1.0
    """

    rows: list[dict[str, Any]]
    warnings: list[str]
    _series: Series
    _window: int

    def to_pandas(self) -> pd.DataFrame:
        """A row for each window."""
        with IMPORTING:
            import pandas as pd

        return pd.DataFrame(self.rows)

    def _fields(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def _sections(self) -> list[Table | str]:
        (name,) = self._series.values
        headings = {"start": "from", "end": "to", "mean": "R", "low": "95% from", "high": "to "}
        columns = {heading: [row[key] for row in self.rows] for key, heading in headings.items()}
        return [
            Table(columns, f"R from {name}, over windows of {counted(self._window, 'row')}", most=40),
            "R is an average over its window, so a long one is late; --window sets how many rows it has.\n"
            "The first windows are too high, since the cases before the first row are not known.\n"
            "R is late by the delay from infection to report, and takes no case to be imported.",
        ]


def rt(
    data: Any,
    *,
    serial: Any = None,
    column: str | None = None,
    window: int = 7,
    **options: Unpack[DataOptions],
) -> RtEstimates:
    """Estimate the reproduction number over time from incidence alone, with no model.

    Parameters
    ----------
    data : str, path, DataFrame, dict or Series
        New cases in each period: a data file, a table, or what `kermack.data` has read.
    serial : str, path, DataFrame, dict or list
        The serial interval: a distribution such as "gamma(mean = 5, sd = 2)", a table with the columns
        `lag` and `weight`, or the weights of the lags 0, 1, 2 and so on. It is in days for dated rows, and
        otherwise in the unit of the data's times.
    column : str, optional
        The column of cases, or an expression such as "diff(confirmed)". Default: the only one.
    window : int, default 7
        The number of rows over which R is taken to be constant.
    **options
        Those of `kermack.data`.

    Returns
    -------
    RtEstimates
        R with its 95% interval for each window, under a gamma prior with mean 5 and standard deviation 5.

    Examples
    --------
    >>> cases = {"day": range(1, 31), "cases": [round(20 * 1.1**day) for day in range(30)]}
    >>> round(km.rt(cases, serial="gamma(mean = 5, sd = 2)").rows[-1]["mean"], 1)
    1.6
    """
    window = as_integer(window, "--window", 1, MAX_WINDOW)
    lags, weights, warnings = lags_and_weights(serial)
    series, cases, own = _incidence(data, column, options)
    if len(cases) <= window:
        raise InputError(
            f"a window of {window} needs more rows than that, and there are {len(cases)}; give a shorter "
            "--window"
        )
    shares = by_period(lags, weights, series.period, len(cases))
    if shares[0] > SAME_PERIOD:
        own.append(
            f"{shares[0]:.0%} of infections fall in the same period as their source, and are taken to fall "
            "in the next, which puts R too far from 1; use shorter periods, or fit a model"
        )
    shares[:2] = 0, shares[:2].sum()
    infectiousness = np.convolve(cases, np.trim_zeros(shares, "b") if shares.any() else shares)[: len(cases)]
    caused, causing = (np.convolve(each[1:], np.ones(window), "valid") for each in (cases, infectiousness))
    shape, rate = PRIOR_SHAPE + caused, np.where(causing > 1e-6, PRIOR_RATE + causing, np.nan)
    if unknown := int(np.isnan(rate).sum()):
        own.append(f"in {counted(unknown, 'window')} no earlier case is infectious, so R has no value there")
    columns = {
        "start": series.time[1 : len(cases) - window + 1],
        "end": series.time[window:],
        "mean": shape / rate,
        "low": GAMMA.quantile(0.025, shape, rate),
        "high": GAMMA.quantile(0.975, shape, rate),
    }
    rows = [
        dict(zip(columns, row, strict=True))
        for row in zip(*(each.tolist() for each in columns.values()), strict=True)
    ]
    return RtEstimates(rows=rows, warnings=[*own, *warnings], _series=series, _window=window)


def _incidence(data: Any, column: str | None, options: Any) -> tuple[Series, np.ndarray, list[str]]:
    """From the first value to the last."""
    if isinstance(data, Series) and options:
        raise InputError(
            f"the series has been read already, so '{next(iter(options))}' cannot apply; give it to "
            "kermack.data"
        )
    series = data if isinstance(data, Series) else read_series(data, column=column, **options)
    if len(series.values) != 1 and not isinstance(column, str):
        raise InputError(
            f"name the one column of new cases with --column; the choices are: {listing(series.values)}"
        )
    name = column if column and data is series else next(iter(series.values))
    known = np.flatnonzero(np.isfinite(series[name]))
    if not len(known):
        raise InputError(f"'{name}' has no values; check --between and --where")
    rows = slice(known[0], known[-1] + 1)
    series = replace(
        series, time=series.time[rows], since=series.since[rows], values={name: series[name][rows]}
    )
    cases, apart = series[name], (series.since[1:] - series.time[:-1]).astype(float)
    if (broken := np.isnan(cases[1:]) | (np.abs(apart) > 1e-6 * series.period)).any():
        raise InputError(
            f"'{name}' has no value for the period after {series.time[broken.argmax()]}, and R needs every "
            "period, each once; write 0 for a period without cases, or keep an unbroken stretch with "
            "--between"
        )
    warnings = list(series.warnings)
    if series._looks_cumulative(name):
        warnings.append(
            f"'{name}' hardly ever falls, as a running total would; if it is one, give --column "
            f"'diff({name})'"
        )
    if (cases < 0).any():
        warnings.append(f"the negative values of '{name}' are taken as 0")
    if (cases % 1).any():
        warnings.append(f"'{name}' is not in whole numbers; the intervals hold for counts, and not for rates")
    return series, np.maximum(cases, 0), warnings
