"""Scoring quantile forecasts against what happened."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from kermack.forecasting.hubverse import (
    END,
    Quantiles,
    by_task,
    describe,
    key,
    label,
    open_forecasts,
    plain_columns,
    read_forecasts,
    records,
    target_key,
)
from kermack.forecasting.scoring.baseline import paired, read_baseline
from kermack.forecasting.scoring.comparable import unlike
from kermack.forecasting.scoring.truth import observed_values, open_truth
from kermack.forecasting.wis import COVERAGES, PARTS, central_intervals, scores
from kermack.support.errors import InputError, suggestion
from kermack.support.result import Result, Table
from kermack.support.threads import with_pandas
from kermack.surveillance.options import DataOptions

NAMING = ("reference_date", "target", "location", "horizon", END)
MEASURES = ("wis", *PARTS, *COVERAGES)
MODEL_COLUMNS = ("model_id", "model")
SCALES = ("linear", "log")


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Result):
    """What `kermack.score` found. `to_pandas()` has a row for each forecast that could be scored.

    Its measures are `wis`, the weighted interval score, where lower is better; the score's three parts,
    `dispersion`, `overprediction` and `underprediction`; and `coverage_50`, `coverage_90` and
    `coverage_95`, which are 1 if that central interval held the observed value. With a baseline,
    `baseline_wis` is that one's score.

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
    _coverage: pd.DataFrame
    _scale: str
    _rival: str  # what `baseline_wis` is the score of

    def to_pandas(self) -> pd.DataFrame:
        return self._frame.copy()

    @with_pandas
    def _summary(self, by: str = "horizon") -> pd.DataFrame:
        """The mean of each measure by one column, and by model and target where there are several."""
        frame = self._frame
        apart = [name for name in (*MODEL_COLUMNS, "target") if name in frame and frame[name].nunique() > 1]
        measures = [name for name in (*MEASURES, "baseline_wis") if name in frame]
        groups = frame.groupby([*apart, by], dropna=False)
        summary = groups[measures].mean()
        summary.insert(0, "forecasts", groups.size())
        if "baseline_wis" in frame:
            summary["relative_wis"] = [_relative(rows) for _, rows in groups]
        return summary.reset_index()

    @with_pandas
    def _fields(self) -> dict[str, Any]:
        fields = {"rows": records(self._frame), "summary": records(self._summary())}
        return {**fields, "relative_wis": _relative(self._frame)} if "baseline_wis" in self._frame else fields

    @with_pandas
    def _sections(self) -> list[Table | str]:
        frame = self._frame
        measures = {"observed", "wis", "baseline_wis"}
        shown = [
            name for name in frame if name in measures or (name not in MEASURES and frame[name].nunique() > 1)
        ]
        verdict = (
            f"mean {self._measure} {frame['wis'].mean():.7g} over {len(frame):,} forecasts; lower is better"
        )
        if "baseline_wis" in frame and (theirs := frame["baseline_wis"].mean()) > 0:
            ratio, count = _relative(frame), frame["baseline_wis"].count()
            subject = "that" if count == len(frame) else f"over the {count:,} that both have, it"
            verdict += f"\n{subject} is {ratio:.3g} times {self._rival}'s {theirs:.7g}"
        summary = self._summary().round(dict.fromkeys(COVERAGES, 3))
        return [
            Table(plain_columns(frame[shown]), most=20),
            Table(plain_columns(summary), "Means by horizon"),
            verdict,
        ]

    @property
    def _measure(self) -> str:
        return "weighted interval score" + " of log(1 + value)" * (self._scale == "log")


def _relative(frame: pd.DataFrame) -> float:
    """The ratio of the mean scores, over the forecasts that the baseline has too."""
    both = frame.dropna(subset="baseline_wis")
    theirs = both["baseline_wis"].sum()
    return float(both["wis"].sum() / theirs) if theirs > 0 else np.nan


@with_pandas
def score(
    forecast: Any,
    truth: Any,
    *,
    column: str | None = None,
    target: str | None = None,
    baseline: Any = None,
    scale: str = "linear",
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
    baseline : str, path, DataFrame or Forecast, optional
        Another model's forecasts of the same things. The summary then has `relative_wis`, the ratio of the
        mean scores over the forecasts that both have.
    scale : {"linear", "log"}, default "linear"
        With "log", log(1 + value) is scored, so that small places and quiet weeks count as much as others.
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
    if not isinstance(scale, str) or scale not in SCALES:
        raise InputError(f"there is no --scale '{scale}'; {suggestion(str(scale), SCALES)}")
    table = open_forecasts(forecast, options)
    forecasts = by_task(_of_target(read_forecasts(table, options, warnings), target), "the forecast")
    rival = None if baseline is None else read_baseline(baseline, options, warnings)
    tasks = forecasts.tasks
    opened = open_truth(truth, options, sheet_taken=table.options.sheet is not None)
    observed, periods = observed_values(tasks, opened, column, target, warnings)
    known = np.isfinite(observed)
    if not known.all():
        first = describe(tasks[~known].iloc[0])
        if not known.any():
            raise InputError(
                f"the truth has no value for any forecast, such as that for {first}; check its dates and "
                "locations"
            )
        warnings.append(
            f"{(~known).sum():,} of {len(tasks):,} forecasts have no observed value and are left out, such "
            f"as {first}"
        )
    if len(crossed := forecasts.crossed()):
        warnings.append(
            f"quantiles fall as their level rises in {len(crossed):,} of the forecasts, such as "
            f"{describe(tasks.iloc[crossed[0]])}; they are scored as they stand"
        )
    warnings += _incomplete(tasks[known], np.diff(forecasts.edges)[known])
    ends = (each.reduceat(forecasts.values, forecasts.edges[:-1]) for each in (np.minimum, np.maximum))
    warnings += unlike(tasks.assign(observed=observed), periods, *ends)
    rival = rival and paired(forecasts, rival, known, warnings)
    result = measured(forecasts, observed, rival, scale, "the baseline")
    return replace(result, warnings=list(dict.fromkeys(warnings + result.warnings)))


def measured(
    forecasts: Quantiles, observed: np.ndarray, baseline: Quantiles | None, scale: str, rival: str
) -> Scores:
    """The scores of those that have an observed value. A `baseline` has the same tasks."""
    values = [observed, forecasts.values, *([baseline.values] if baseline else [])]
    warnings = []
    if scale == "log":
        if any((each < 0).any() for each in values):
            warnings.append("--scale log scores log(1 + value), and takes each negative value as 0")
        values = [np.log1p(np.maximum(each, 0)) for each in values]
    measures = _measures(forecasts._replace(values=values[1]), values[0])
    if baseline:
        measures["baseline_wis"] = _measures(baseline._replace(values=values[2]), values[0])["wis"]
    frame = forecasts.tasks.assign(observed=observed, **measures)[np.isfinite(observed)]
    frame = frame.reindex(columns=[*NAMING, *(name for name in frame if name not in NAMING)])
    for name in ("target", "location"):
        frame[name] = frame[name].map(label).astype(object)
    frame["horizon"] = frame["horizon"].astype("Int64")
    return Scores(frame.reset_index(drop=True), warnings, _coverage(forecasts, observed), scale, rival)


def _incomplete(tasks: pd.DataFrame, levels: np.ndarray) -> list[str]:
    """A score depends on the levels that it is taken over, so one with fewer is not like the others."""
    kinds = [tasks[name] for name in (*MODEL_COLUMNS, "target") if name in tasks] or np.zeros(len(tasks))
    fewer = levels < pd.Series(levels, tasks.index).groupby(kinds, dropna=False).transform("max").to_numpy()
    if not fewer.any():
        return []
    return [
        f"{fewer.sum():,} of the forecasts have fewer quantiles than the rest, such as "
        f"{describe(tasks[fewer].iloc[0])}; their scores are not comparable with the others"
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


def _measures(forecasts: Quantiles, observed: np.ndarray) -> dict[str, np.ndarray]:
    measures = {name: np.empty(len(observed)) for name in MEASURES}
    for members, levels, values in forecasts.blocks():
        for name, column in scores(levels, values, observed[members]).items():
            measures[name][members] = column
    return measures


def _coverage(forecasts: Quantiles, observed: np.ndarray) -> pd.DataFrame:
    """For each horizon and central interval, the share of the observed values that it held."""
    horizons = forecasts.tasks.reindex(columns=["horizon"])["horizon"].to_numpy(float)
    parts = []
    for members, levels, values in forecasts.blocks():
        known = np.isfinite(observed[members])
        nominal, held = central_intervals(levels, values[known], observed[members[known]])
        horizon = horizons[members[known]].repeat(len(nominal))
        columns = {"horizon": horizon, "nominal": np.tile(nominal, len(held)), "held": held.ravel()}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).groupby(["horizon", "nominal"], dropna=False)["held"].mean().reset_index()
