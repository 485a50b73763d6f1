"""Another model's forecasts, set beside those that are scored."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from kermack.forecasting.hubverse import (
    END,
    Quantiles,
    by_task,
    describe,
    keys,
    label,
    names_author,
    open_forecasts,
    read_forecasts,
)
from kermack.support.errors import InputError, listing
from kermack.surveillance.options import DataOptions
from kermack.surveillance.text.header_words import is_version

CALLED = "the baseline"


def read_baseline(source: Any, options: DataOptions, warnings: list[str]) -> Quantiles:
    return by_task(read_forecasts(open_forecasts(source, options, CALLED), options, warnings), CALLED)


def paired(forecasts: Quantiles, baseline: Quantiles, scored: np.ndarray, warnings: list[str]) -> Quantiles:
    """The baseline's forecast of each task; where it has none, one quantile that is NaN."""
    ours, theirs = forecasts.tasks, baseline.tasks
    columns = _matched_columns(ours, theirs, warnings)
    wanted, offered = _identities(ours, columns), _identities(theirs, columns)
    needed = np.flatnonzero(offered.isin(wanted))
    if (twice := offered[needed].duplicated(keep=False)).any():
        rows = theirs.iloc[needed[twice]]
        apart = [f"'{name}'" for name in rows if name not in columns and rows[name].nunique() > 1]
        raise InputError(
            f"{CALLED} has several forecasts for {describe(rows[columns].iloc[0])}, which differ in "
            f"{listing(apart) or 'spelling'}; keep one model's forecasts of one thing"
        )
    found = np.append(needed, -1)[offered[needed].get_indexer(wanted)]
    if (lacking := scored & (found < 0)).any():
        first = describe(ours[columns][lacking].iloc[0])
        if lacking.sum() == scored.sum():
            raise InputError(
                f"{CALLED} has none of the forecasts that are scored, such as that for {first}; check its "
                "dates, targets and locations"
            )
        warnings.append(
            f"{CALLED} lacks {lacking.sum():,} of the {scored.sum():,} forecasts, such as {first}; they are "
            "left out of relative_wis"
        )
    spans = [np.arange(*baseline.edges[task : task + 2]) if task >= 0 else np.array([-1]) for task in found]
    places, edges = np.concatenate(spans), np.cumsum([0, *map(len, spans)])
    levels, values = np.append(baseline.levels, 0.5)[places], np.append(baseline.values, np.nan)[places]
    result = Quantiles(ours, edges, levels, values)
    for task in np.flatnonzero(scored & (found >= 0)):
        own, other = (each.levels[slice(*each.edges[task : task + 2])] for each in (forecasts, result))
        if not np.array_equal(own, other):
            warnings.append(
                f"{CALLED} has other quantile levels than the forecast, as for {describe(ours.iloc[task])}, "
                "so their scores are not strictly comparable"
            )
            break
    return result


def _matched_columns(ours: pd.DataFrame, theirs: pd.DataFrame, warnings: list[str]) -> list[str]:
    filled = [{name for name in tasks if tasks[name].notna().any()} for tasks in (ours, theirs)]
    both = [name for name in ours if all(name in each for each in filled)]
    columns = [name for name in both if not names_author(name) and not is_version(name)]
    if END not in columns or ours[END].dtype.kind != theirs[END].dtype.kind:
        raise InputError(f"{CALLED} and the forecast must both have a {END}, as dates or as numbers")
    if "reference_date" in columns and "horizon" in columns:  # hubs count horizons from 0 or from 1
        columns.remove("horizon")
    for name in ("location", "target"):
        if name in filled[0] - filled[1] and len(set(keys(name, ours[name]))) > 1:
            raise InputError(f"{CALLED} has no {name}, and the forecast has several; add that column")
    if "target" in columns:
        timed = [tasks["target"][tasks[END].notna()] for tasks in (ours, theirs)]
        own, other = (set(keys("target", each)) for each in timed)
        if len(own) == len(other) == 1 and own != other:
            columns.remove("target")
            warnings.append(
                f"the forecast's target is '{label(timed[0].iloc[0])}' and {CALLED}'s is "
                f"'{label(timed[1].iloc[0])}'; they are taken to be the same"
            )
    return columns


def _identities(tasks: pd.DataFrame, columns: list[str]) -> pd.Index:
    return pd.Index(
        list(zip(*(keys(name, tasks[name]) for name in columns), strict=True)), tupleize_cols=False
    )
