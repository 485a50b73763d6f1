"""Signs that a forecast and its truth are of unlike things: another period, or another scale."""

from __future__ import annotations

import numpy as np
import pandas as pd

from kermack.forecasting.hubverse import END, label, target_key
from kermack.surveillance.table.cells import quoted
from kermack.surveillance.text.header_words import words
from kermack.surveillance.time.periods import describe_period

FAR = 10  # times beyond a forecast's outermost quantile
MOST = 0.9  # of a target's forecasts
SAME_PERIOD = 0.15  # months differ in length
STEPS = {"wk": 7.0, "week": 7.0, "weekly": 7.0, "day": 1.0, "daily": 1.0}


def unlike(tasks: pd.DataFrame, periods: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> list[str]:
    """The warnings. `tasks` have their `observed` values; `periods` are the truth's."""
    targets = tasks["target"].map(label).fillna("") if "target" in tasks else pd.Series("", tasks.index)
    warnings = []
    for rows in tasks.groupby(targets.map(target_key).to_numpy()).indices.values():
        own, target = tasks.iloc[rows], targets.iloc[rows[0]]
        name = f"the forecasts of {quoted(target)}" if target else "the forecasts"
        warnings += _other_period(name, target, own, periods[rows]) or _other_scale(
            name, own["observed"].to_numpy(), lowest[rows], highest[rows]
        )
    return warnings


def _step(tasks: pd.DataFrame, target: str) -> float | None:
    """The length of one horizon: by the dates, or else by the target's name."""
    dated = tasks[END].dtype.kind == "M"
    if {"reference_date", "horizon"} <= set(tasks) and tasks["reference_date"].dtype.kind == tasks[
        END
    ].dtype.kind:
        leads = tasks[END] - tasks["reference_date"]
        by_horizon = (leads.dt.days if dated else leads).groupby(tasks["horizon"]).median().dropna()
        horizons, lengths = by_horizon.index.to_numpy(float), by_horizon.to_numpy(float)
        if len(horizons) > 1:
            return float(np.median(np.diff(lengths) / np.diff(horizons)))
        if len(horizons) and horizons[0] and (not dated or lengths[0] / horizons[0] in STEPS.values()):
            return float(lengths[0] / horizons[0])
    if not dated:
        return None
    if named := [STEPS[word] for word in words(target) if word in STEPS]:
        return named[0]
    gaps = np.diff(np.unique(tasks[END].dropna().to_numpy())) / np.timedelta64(1, "D")
    return float(gaps.min()) if len(gaps) and gaps.min() in STEPS.values() else None


def _other_period(name: str, target: str, tasks: pd.DataFrame, periods: np.ndarray) -> list[str]:
    step, known = _step(tasks, target), periods[~np.isnan(periods)]
    running = any(word.startswith("cum") for word in words(target))
    if not step or step < 0 or not len(known) or running:
        return []
    period = float(np.median(known))
    if abs(period - step) <= SAME_PERIOD * step:
        return []
    unit = "days" if tasks[END].dtype.kind == "M" else None
    remedy = f"if each row is already the value for such a period, give --period {step:g}"
    if (step, period) == (7, 1):
        remedy = f"give --weekly to add up its days; or, {remedy}"
    return [
        f"{name} are {describe_period(step, unit)} a horizon, but each row of the truth covers "
        f"{describe_period(period, unit)}; {remedy}"
    ]


def _other_scale(name: str, observed: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> list[str]:
    telling = (observed > 0) & (highest > 0)
    if not telling.any():
        return []
    observed, lowest, highest = observed[telling], lowest[telling], highest[telling]
    if max((observed > FAR * highest).mean(), (lowest > FAR * observed).mean()) < MOST:
        return []
    return [
        f"{name} are far from the truth's scale ({lowest[0]:.3g} to {highest[0]:.3g}, against "
        f"{observed[0]:.6g}), so they may be of something else; choose with --target or --column"
    ]
