"""Scoring quantile forecasts against what happened."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from kermack.forecasting.comparable import unlike
from kermack.forecasting.hubverse import (
    END,
    LEVEL,
    VALUE,
    key,
    label,
    open_forecasts,
    read_forecasts,
    target_key,
)
from kermack.forecasting.truth import observed_values, open_truth
from kermack.forecasting.wis import COVERAGES, PARTS, scores
from kermack.support.errors import InputError, suggestion
from kermack.support.result import Result, Table
from kermack.support.threads import with_pandas
from kermack.surveillance.options import DataOptions

NAMING = ("reference_date", "target", "location", "horizon", END)
MEASURES = ("wis", *PARTS, *COVERAGES)
MODEL_COLUMNS = ("model_id", "model")


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Result):
    """What `kermack.score` found. `to_pandas()` has a row for each forecast that could be scored.

    Its measures are `wis`, the weighted interval score, where lower is better; the score's three parts,
    `dispersion`, `overprediction` and `underprediction`; and `coverage_50`, `coverage_90` and
    `coverage_95`, which are 1 if that central interval held the observed value.

    Attributes
    ----------
    warnings : list of str
        Which forecasts were left out, and what was assumed of the files.

    Examples
    --------
    >>> import pandas as pd
    >>> quantiles = pd.DataFrame({"output_type_id": [0.25, 0.5, 0.75], "value": [10, 14, 20]})
    >>> truth = pd.DataFrame({"date": ["2024-01-13"], "value": [14]})
    >>> scores = km.score(quantiles.assign(target_end_date="2024-01-13"), truth)
    >>> scores.to_pandas()["coverage_50"].tolist()
    [1.0]
    """

    _frame: pd.DataFrame
    warnings: list[str]

    def to_pandas(self) -> pd.DataFrame:
        return self._frame.copy()

    @with_pandas
    def _summary(self) -> pd.DataFrame:
        """The mean of each measure by horizon, and by model and target where there are several."""
        frame = self._frame
        by = [name for name in (*MODEL_COLUMNS, "target") if name in frame and frame[name].nunique() > 1]
        measures = [name for name in (*MEASURES, "baseline_wis") if name in frame]
        groups = frame.groupby([*by, "horizon"], dropna=False)
        summary = groups[measures].mean()
        summary.insert(0, "forecasts", groups.size())
        return summary.reset_index()

    @with_pandas
    def _fields(self) -> dict[str, Any]:
        return {"rows": records(self._frame), "summary": records(self._summary())}

    @with_pandas
    def _sections(self) -> list[Table | str]:
        frame = self._frame
        measures = {"observed", "wis", "baseline_wis"}
        shown = [
            name for name in frame if name in measures or (name not in MEASURES and frame[name].nunique() > 1)
        ]
        verdict = (
            f"mean weighted interval score {frame['wis'].mean():.7g} over {len(frame):,} forecasts; lower "
            "is better"
        )
        if "baseline_wis" in frame and (flat := frame["baseline_wis"].mean()) > 0:
            verdict += f"\nthat is {frame['wis'].mean() / flat:.3g} times the flat baseline's {flat:.7g}"
        summary = self._summary().round(dict.fromkeys(COVERAGES, 3))
        return [Table(_columns(frame[shown]), most=20), Table(_columns(summary), "Means by horizon"), verdict]


@with_pandas
def score(
    forecast: Any,
    truth: Any,
    *,
    column: str | None = None,
    target: str | None = None,
    **options: Unpack[DataOptions],
) -> Scores:
    """Score quantile forecasts: the weighted interval score, its three parts, and interval coverage.

    Parameters
    ----------
    forecast : str, path, DataFrame or Forecast
        A hubverse file, a table in that layout, or a result of `kermack.forecast`.
    truth : str, path or DataFrame
        Any file or table that `kermack.data` reads. Its location, its target and any other column that
        the forecast has too are matched.
    column : str, optional
        The truth's column, or an expression of its columns. Default: ``value``, else the one named after
        each target, else its only column of numbers.
    target : str, optional
        Score only this target. Default: all, if the truth has a value for each.
    **options
        How to read the truth. They serve the forecast too, where it cannot be read without them.

    Returns
    -------
    Scores
        The measures of each forecast that has an observed value.

    Examples
    --------
    >>> import pandas as pd
    >>> quantiles = pd.DataFrame({"output_type_id": [0.25, 0.5, 0.75], "value": [10, 14, 20]})
    >>> truth = pd.DataFrame({"date": ["2024-01-13"], "value": [14]})
    >>> scores = km.score(quantiles.assign(target_end_date="2024-01-13"), truth)
    >>> scores.to_pandas()["wis"].round(3).tolist()
    [1.667]
    """
    warnings: list[str] = []
    table = open_forecasts(forecast, options)
    rows = _of_target(read_forecasts(table, options, warnings), target)
    naming = [name for name in rows if name not in (LEVEL, VALUE)]
    rows["_task"] = rows.groupby(naming, dropna=False).ngroup()
    rows = rows.sort_values(["_task", LEVEL])
    if (twice := rows.duplicated(["_task", LEVEL])).any():
        row = rows[twice].iloc[0]
        raise InputError(
            f"the forecast gives the {row[LEVEL]:g} quantile twice for {_describe(row[naming])}; keep one"
        )
    tasks = rows.drop_duplicates("_task")[naming].reset_index(drop=True)
    opened = open_truth(truth, options, sheet_taken=table.options.sheet is not None)
    observed, periods = observed_values(tasks, opened, column, target, warnings)
    known = np.isfinite(observed)
    if not known.all():
        first = _describe(tasks[~known].iloc[0])
        if not known.any():
            raise InputError(
                f"the truth has no value for any forecast, such as that for {first}; check its dates and "
                "locations"
            )
        warnings.append(
            f"{(~known).sum():,} of {len(tasks):,} forecasts have no observed value and are left out, such "
            f"as {first}"
        )
    measures, crossed = _measures(rows, observed)
    if crossed.any():
        warnings.append(
            f"quantiles fall as their level rises in {crossed.sum():,} of the forecasts, such as "
            f"{_describe(tasks[crossed].iloc[0])}; they are scored as they stand"
        )
    warnings += _incomplete(tasks[known], np.bincount(rows["_task"])[known])
    tasks, values = tasks.assign(observed=observed), rows.groupby("_task")[VALUE]
    warnings += unlike(tasks, periods, values.min().to_numpy(), values.max().to_numpy())
    return scored(tasks.assign(**measures)[known], list(dict.fromkeys(warnings)))


def _incomplete(tasks: pd.DataFrame, levels: np.ndarray) -> list[str]:
    """A score depends on the levels that it is taken over, so one with fewer is not like the others."""
    kinds = [tasks[name] for name in (*MODEL_COLUMNS, "target") if name in tasks] or np.zeros(len(tasks))
    fewer = levels < pd.Series(levels, tasks.index).groupby(kinds, dropna=False).transform("max").to_numpy()
    if not fewer.any():
        return []
    return [
        f"{fewer.sum():,} of the forecasts have fewer quantiles than the rest, such as "
        f"{_describe(tasks[fewer].iloc[0])}; their scores are not comparable with the others"
    ]


def _of_target(rows: pd.DataFrame, target: str | None) -> pd.DataFrame:
    if target is None or "target" not in rows:
        return rows
    known = rows["target"].dropna().unique().tolist()
    if not (chosen := [name for name in known if key(str(target)) in (key(name), target_key(name))]):
        raise InputError(
            f"--target: the forecast has no quantiles for '{target}'; {suggestion(str(target), known)}"
        )
    return rows[rows["target"].isin(chosen)].copy()


def scored(frame: pd.DataFrame, warnings: list[str]) -> Scores:
    """The result for a table of forecasts and their measures, with the standard columns first."""
    frame = frame.reindex(columns=[*NAMING, *(name for name in frame if name not in NAMING)]).reset_index(
        drop=True
    )
    for name in ("target", "location"):
        frame[name] = frame[name].map(label).astype(object)
    frame["horizon"] = frame["horizon"].astype("Int64")
    return Scores(frame, warnings)


@with_pandas
def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    columns = _columns(frame)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """Plain values: dates without a time of day, and None for what is missing."""
    cells = {name: column.dt.date if column.dtype.kind == "M" else column for name, column in frame.items()}
    return {
        str(name): column.astype(object).where(column.notna(), None).tolist()
        for name, column in cells.items()
    }


def _describe(task: pd.Series) -> str:
    shown = {name: value.date() if isinstance(value, pd.Timestamp) else value for name, value in task.items()}
    return ", ".join(f"{name} {label(value)}" for name, value in shown.items() if label(value))


def _measures(rows: pd.DataFrame, observed: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each forecast's measures, and whether its quantiles cross. Those with like levels go together."""
    levels, values = rows[LEVEL].to_numpy(), rows[VALUE].to_numpy()
    edges = np.searchsorted(rows["_task"].to_numpy(), np.arange(len(observed) + 1))
    alike: dict[bytes, list[int]] = {}
    for task in range(len(observed)):
        alike.setdefault(levels[edges[task] : edges[task + 1]].tobytes(), []).append(task)
    measures = {name: np.empty(len(observed)) for name in MEASURES}
    crossed = np.zeros(len(observed), dtype=bool)
    for packed, members in alike.items():
        own = np.frombuffer(packed)
        table = values[edges[members][:, None] + np.arange(len(own))]
        crossed[members] = (np.diff(table, axis=1) < -1e-9 * np.abs(table[:, 1:])).any(axis=1)
        for name, column in scores(own, table, observed[members]).items():
            measures[name][members] = column
    return measures, crossed
