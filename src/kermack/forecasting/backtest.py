"""Forecasts made as if at past dates, and the flat baseline that they should beat."""

from __future__ import annotations

import math
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from kermack.forecasting.horizons import Projection, forecast_series, in_current_rhythm
from kermack.forecasting.layout import Layout
from kermack.forecasting.revisions import Versions
from kermack.forecasting.rounds import Round, last_time, outcomes, round_of
from kermack.forecasting.scoring.score import Scores, measured
from kermack.forecasting.wis import LEVELS
from kermack.inference.objective import objective_for
from kermack.support.errors import InputError, KermackError, SolveError
from kermack.support.threads import with_pandas
from kermack.surveillance.series import Series

SPARE_ROWS = 3  # beyond one for each estimated value, before a refit is worth making
BASELINE_PATHS = 20_000


class Refit(NamedTuple):
    """One group's forecast at one past date. Arrays are by series and then horizon."""

    label: str
    projection: Projection
    baseline: np.ndarray
    observed: np.ndarray


def past_rounds(
    present: Round, count: int, versions: Versions | None, as_of: date | None
) -> tuple[list[Round], list[str]]:
    """At so many of the last rows but the very last, each with the versions that had then been published;
    and the warnings. Each is as far ahead of its last row as the present one is."""
    spec = present.newest
    rows, newest = spec.rows_present(), last_time(spec)
    least = math.ceil(objective_for(spec).estimated / len(spec.observed)) + SPARE_ROWS
    if not len(lasts := spec.series.time[rows[least - 1 : -1][-count:]]):
        raise InputError(
            f"a backtest of this fit needs more than {least} rows of data, and there are {len(rows)}"
        )
    rounds, warnings, too_early = [], [], []
    if versions and not spec.series.dated:
        versions, warnings = (
            None,
            ["the data's times are not dates, so each refit sees the latest versions of its rows"],
        )
    for last in lasts:
        day = as_of - timedelta(days=int((newest - last).astype(int))) if versions and as_of else None
        read = versions.groups.specs(day) if versions else present.reported
        try:
            rounds.append(
                round_of(read, present.by, last + (present.reference - newest), last, versions, day)
            )
        except KermackError as error:
            too_early.append(f"on {day}: {error}")
    if not rounds:
        raise InputError(f"the file does not show what was known at any past date, as {too_early[-1]}")
    if too_early:
        warnings.append(
            f"{len(too_early)} of the {len(lasts)} past dates are left out, since the file does not show "
            f"what was known then, as {too_early[-1]}"
        )
    return rounds, warnings


def rolling_origin_refits(
    present: Round, rounds: list[Round], horizon: int, levels: np.ndarray, scheduler: Any
) -> tuple[list[Refit], list[str]]:
    """Refit from a cold start in each round (Tashman, 2000); and the warnings."""
    names, refits, failures = forecast_series(present.newest), [], []
    for past, outcome in zip(rounds, outcomes(rounds, horizon, levels, scheduler, past=True), strict=True):
        for label, outlook in outcome.outlooks.items():
            known = past.reported[label]
            if isinstance(outlook, KermackError):
                group = f"for {past.by} '{label}' " if past.by else ""
                failures.append(f"{group}with the rows up to {known.series.time[-1]}: {outlook}")
            elif label in present.reported and known.usable().any(axis=1).all():
                ends, rng = outlook.projection.ends, np.random.default_rng([known.seed, 3])
                baseline = [
                    flat_baseline(in_current_rhythm(known), name, ends, rng, levels) for name in names
                ]
                observed = _observed(present.reported[label].series, names, ends)
                refits.append(Refit(label, outlook.projection, np.array(baseline), observed))
    if not refits:
        raise SolveError("; ".join(["no refit of the backtest succeeded", *failures[-1:]]))
    count = len(failures) + len(refits)
    return refits, [
        f"{len(failures)} of {count} refits failed and are not scored, such as that {each}"
        for each in failures[:1]
    ]


@with_pandas
def backtest_scores(refits: list[Refit], layout: Layout) -> Scores:
    observed = np.concatenate([past.observed.ravel() for past in refits])
    if not np.isfinite(observed).any():
        raise InputError(
            "no past forecast ends on a row of the data; give a --reference-date that is the end of a period"
        )
    ours = layout.quantiles([(past.label, past.projection) for past in refits])
    flat = ours._replace(values=np.concatenate([past.baseline.ravel() for past in refits]))
    return measured(ours, observed, flat, "linear", "the flat baseline")


def flat_baseline(
    series: Series, column: str, ends: np.ndarray, rng: np.random.Generator, levels: np.ndarray = LEVELS
) -> np.ndarray:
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
            spread[step] = np.quantile(np.concatenate([walk, -walk]), levels)
    result = values[last] + np.array([spread[step] for step in steps])
    return np.maximum(result, 0) if np.nanmin(values) >= 0 else result


def _observed(series: Series, names: list[str], ends: np.ndarray) -> np.ndarray:
    gaps = np.abs((series.time - ends[:, None]).astype(float))
    rows = gaps.argmin(axis=1)
    values = np.array([series[name] for name in names])[:, rows]
    return np.where(gaps.min(axis=1) < 1e-6 * series.period, values, np.nan)
