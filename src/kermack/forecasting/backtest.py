"""Forecasts made as if at past dates, and the flat baseline that they should beat."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from kermack.forecasting.horizons import Projection, forecast_series, in_current_rhythm, project
from kermack.forecasting.wis import LEVELS
from kermack.inference.fit import fit_from
from kermack.inference.objective import objective_for
from kermack.inference.spec import FitSpec
from kermack.support.errors import InputError, KermackError, SolveError
from kermack.support.progress import task
from kermack.surveillance.series import Series

SPARE_ROWS = 3  # beyond one for each estimated value, before a refit is worth making
BASELINE_PATHS = 20_000


class Refit(NamedTuple):
    """One refit. Arrays are by series and then horizon."""

    projection: Projection
    baseline: np.ndarray
    observed: np.ndarray


def refit_rows(spec: FitSpec, count: int) -> np.ndarray:
    """The last row that each refit knows: so many of the last rows but the very last."""
    present = spec.rows_present()
    least = math.ceil(objective_for(spec).estimated / len(spec.observed)) + SPARE_ROWS
    lasts = present[least - 1 : -1][-count:]
    if not len(lasts):
        raise InputError(
            f"a backtest of this fit needs more than {least} rows of data, and there are {len(present)}"
        )
    return lasts


def rolling_origin_refits(
    spec: FitSpec, lasts: np.ndarray, reference: Any, horizon: int
) -> tuple[list[Refit], list[str]]:
    """Refit from a cold start at each of the rows `lasts` (Tashman, 2000); and the warnings."""
    series, seed, names = spec.series, spec.seed, forecast_series(spec)
    lead = reference - series.time[spec.rows_present().max()]  # the same for each refit
    refits, failures, warnings = [], [], []
    with task("backtest: refits", len(lasts)) as progress:
        for last in lasts:
            known = spec.until_row(last + 1)
            try:
                refit = fit_from(known, intervals=False)
                projection = project(refit, series.time[last] + lead, horizon, seed)
            except KermackError as error:
                failures.append(f"with the rows up to {series.time[last]}: {error}")
            else:
                rng = np.random.default_rng([seed, 3])
                baseline = [
                    flat_baseline(in_current_rhythm(known), name, projection.ends, rng) for name in names
                ]
                refits.append(
                    Refit(projection, np.array(baseline), _observed(series, names, projection.ends))
                )
            progress.advance()
    if not refits:
        raise SolveError(f"no refit of the backtest succeeded; {failures[-1]}")
    if failures:
        warnings.append(
            f"{len(failures)} of {len(lasts)} refits failed and are not scored, such as that {failures[0]}"
        )
    return refits, warnings


def flat_baseline(series: Series, column: str, ends: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Quantiles (ends, levels) about the last value, by a random walk of past changes taken either way.

    This is the forecast hubs' baseline (Cramer and others, 2022).
    """
    values = series[column]
    last = np.flatnonzero(np.isfinite(values))[-1]
    changes = np.diff(values)[series.since[1:] <= series.time[:-1]]
    changes = changes[np.isfinite(changes)] if np.isfinite(changes).any() else np.zeros(1)
    steps = np.maximum(np.round((ends - series.time[last]).astype(float) / series.period).astype(int), 1)
    walk, spread = np.zeros(BASELINE_PATHS), {}
    for step in range(1, steps.max() + 1):
        walk += rng.choice(np.concatenate([changes, -changes]), len(walk))
        if step in steps:
            spread[step] = np.quantile(np.concatenate([walk, -walk]), LEVELS)
    result = values[last] + np.array([spread[step] for step in steps])
    return np.maximum(result, 0) if np.nanmin(values) >= 0 else result


def _observed(series: Series, names: list[str], ends: np.ndarray) -> np.ndarray:
    gaps = np.abs((series.time - ends[:, None]).astype(float))
    rows = gaps.argmin(axis=1)
    values = np.array([series[name] for name in names])[:, rows]
    return np.where(gaps.min(axis=1) < 1e-6 * series.period, values, np.nan)
