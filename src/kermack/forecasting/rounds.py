"""The data as they stood at a forecast's reference date, and the work of forecasting each group from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kermack.forecasting.horizons import (
    Outlook,
    Projection,
    forecast_series,
    in_current_rhythm,
    periods,
    project,
)
from kermack.forecasting.pooling.pooled import Pooled, is_pooled, pooled_forecast
from kermack.forecasting.revisions import Versions
from kermack.inference.checks.kinds import is_periodic
from kermack.inference.data.streams import is_difference
from kermack.inference.fit import fit_from
from kermack.inference.groups.split import parted
from kermack.inference.groups.spread import in_one_thread, spread, without_search
from kermack.inference.spec import FitSpec
from kermack.model.dates import first_date
from kermack.support.errors import InputError, KermackError, listing

SILENT_PERIODS = 2  # a group may lag behind the others by so many without a warning


@dataclass(frozen=True)
class Round:
    """Everything is by the label of a group."""

    by: str | None
    reference: Any
    reported: dict[str, FitSpec]  # with no row after the reference date
    specs: dict[str, FitSpec]  # the same, with the last rows corrected for revisions to come
    failed: dict[str, str]
    revisions: dict[str, list[float]]
    warnings: dict[str, list[str]]

    @property
    def newest(self) -> FitSpec:
        """That of a group that has the latest row."""
        return max(self.specs.values(), key=lambda spec: (last_time(spec), len(spec.series.time)))

    @property
    def pooled(self) -> bool:
        return self.by is not None and is_pooled(self.newest)


class Outcome(NamedTuple):
    outlooks: dict[str, Outlook | KermackError]
    pooled: Pooled | None = None


def last_time(spec: FitSpec) -> Any:
    return spec.series.time[spec.rows_present().max(initial=0)]


def round_of(
    read: Mapping[str, FitSpec | KermackError],
    by: str | None,
    reference: Any,
    last: Any,
    versions: Versions | None,
    as_of: date | None,
) -> Round:
    """It knows the rows up to `last`. `as_of` is the day on which they were as they were `read`."""
    known = dict(read)
    warnings: dict[str, list[str]] = {}
    for label, spec in read.items():
        if isinstance(spec, KermackError):
            continue
        if not (rows := int(np.searchsorted(spec.series.time, last, side="right"))):
            known[label] = InputError(f"its first row, {spec.series.time[0]}, is after the reference date")
            continue
        warnings[label] = []
        if spec.rows_present().max(initial=0) >= rows:
            known[label] = spec.until_row(rows)
            warnings[label] = [
                f"the rows after the reference date ({len(spec.series.time) - rows}) are not used"
            ]
    reported, failed = parted(known, by)
    specs, revisions = versions.corrected(reported, as_of) if versions and as_of else (reported, {})
    newest = max(map(last_time, specs.values()))
    for label, spec in specs.items():
        warnings[label] += _notes(spec, reference, newest)
    return Round(by, reference, reported, specs, failed, revisions, warnings)


def outcomes(
    rounds: Sequence[Round], horizon: int, levels: np.ndarray, scheduler: Any, *, past: bool
) -> list[Outcome]:
    """Of `past` rounds, only the quantiles are wanted."""
    jobs: list[tuple[int, Sequence[str], Callable[[], Outcome]]] = []
    alone = len(rounds) == 1 and (rounds[0].pooled or len(rounds[0].specs) == 1)
    for number, each in enumerate(rounds):
        specs = {label: spec if alone else in_one_thread(spec) for label, spec in each.specs.items()}
        asked = each.reference, horizon, levels
        if each.pooled:
            jobs.append((number, list(specs), partial(_together, specs, *asked)))
        else:
            jobs += [
                (number, [label], partial(_by_itself, label, spec, *asked, past))
                for label, spec in specs.items()
            ]
    work, threads = [job for _, _, job in jobs], rounds[0].newest.settings.threads
    if alone and scheduler is None and not past:  # so that its own progress is shown
        results: Sequence[Outcome | KermackError] = [work[0]()]
    else:
        results = spread(work, "backtest: refits" if past else "forecasting: groups", threads, scheduler)
    outlooks: list[dict[str, Outlook | KermackError]] = [{} for _ in rounds]
    pooled: dict[int, Pooled | None] = {}
    for (number, labels, _), result in zip(jobs, results, strict=True):
        if isinstance(result, KermackError):
            outlooks[number] |= dict.fromkeys(labels, result)
        else:
            outlooks[number] |= result.outlooks
            pooled[number] = result.pooled
    return [Outcome(each, pooled.get(number)) for number, each in enumerate(outlooks)]


def lost_warnings(spec: FitSpec, projection: Projection) -> list[str]:
    what = "runs" if spec.filter else "parameter sets"
    return [f"{projection.lost} of the plausible {what} could not be solved so far, and are left out"] * bool(
        projection.lost
    )


def _together(specs: dict[str, FitSpec], reference: Any, horizon: int, levels: np.ndarray) -> Outcome:
    return Outcome(*pooled_forecast(specs, reference, horizon, levels))


def _by_itself(
    label: str, spec: FitSpec, reference: Any, horizon: int, levels: np.ndarray, past: bool
) -> Outcome:
    # The profiles shape the plausible sets, but for those of particles.
    fit = fit_from(spec, intervals=not past or spec.filter != "particle")
    projection = project(fit, reference, horizon, levels, spec.seed)
    kept = None if past else without_search(fit)
    return Outcome({label: Outlook(projection, kept, fit.warnings + lost_warnings(spec, projection))})


def _notes(spec: FitSpec, reference: Any, newest: Any) -> list[str]:
    names, period, notes = forecast_series(spec), in_current_rhythm(spec).period, []
    last = last_time(spec)
    if not _in_step(spec, last, reference):
        notes.append(
            f"the reference date is not a whole number of periods from the last row, {last}, so the periods "
            "that are forecast are not those of the data"
        )
    if float(np.asarray(newest - last).astype(float)) > SILENT_PERIODS * period:
        notes.append(f"the last value is that of {last}, while other groups go on to {newest}")
    if spec.origin is None and first_date(spec.model) and not first_date(spec.model, needed=True):
        notes.append(
            "the model reads year(t), and the data have no dates, so t = 0 is 1 January; give --origin"
        )
    if left_out := [f"'{each.name}'" for each in spec.observed if each.name not in names]:
        notes.append(
            f"{listing(left_out)} reads another column, whose coming values are not known, so it is not "
            "forecast"
        )
    slower = [
        f"'{each.name}'"
        for each in spec.observed
        if each.name in names
        and is_periodic(spec.model, each)
        and not is_difference(each)
        and spec.streams.lengths(each.name)[-1:].max(initial=0.0) > 1.2 * period
    ]
    if slower:
        notes.append(
            f"{listing(slower)} is reported less often than the horizons come, and each of its forecasts is "
            "for one of its own longer periods, which ends at that horizon"
        )
    return notes


def _in_step(spec: FitSpec, last: Any, reference: Any) -> bool:
    series = in_current_rhythm(spec)
    period = series.period
    count = round(float(np.asarray(reference - last).astype(float)) / period)
    return bool(np.abs((periods(series, last, np.array([count])) - reference).astype(float)) < 1e-3 * period)
