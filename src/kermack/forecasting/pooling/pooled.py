"""A forecast of all the groups at once, through one filter."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kermack.distributions.family import special
from kermack.forecasting.horizons import Outlook, Projection, coming_periods, coming_rows
from kermack.forecasting.pooling.estimate import Peak, posterior_peak
from kermack.forecasting.pooling.filter import Coming, Pass, PooledFilter
from kermack.forecasting.pooling.panel import Panel, own_values, panel_of, total_among
from kermack.forecasting.pooling.shares import share_names
from kermack.inference.checks.data import data_warnings
from kermack.inference.filtering.state_space import StateSpace
from kermack.inference.objective import Objective, objective_for
from kermack.inference.observations import Rows, observations_of
from kermack.inference.spec import FitSpec
from kermack.support.chunks import chunks
from kermack.support.errors import InputError, KermackError, SolveError
from kermack.support.progress import task
from kermack.surveillance.series import often_falls

RTOL = 1e-4  # a filter corrects its runs at every row, by far more than this
TOGETHER = 1000  # groups, over all the points that are filtered at once
SAMPLES, FEWEST_SAMPLES, MAX_VALUES = 10_000, 1000, 10_000_000
# Real noise is stronger in some weeks than in others, so the normal spread of each coming mean gives way to
# Student's with these degrees of freedom, which has the same central 60%.
DEGREES, MATCHED = 6, 0.8
DOUBTED = 0.9
ENOUGH_VALUES, FEWEST_GROUPS = 2000, 10
UNSETTLED = (
    "the shared values had not settled when the search ended; write values nearer to them in the model"
)


class Pooled(NamedTuple):
    """What the groups were found to share."""

    estimates: dict[str, float]
    loss: float
    total: str | None  # the group that is forecast as the sum of the others
    warnings: list[str]


def is_pooled(spec: FitSpec) -> bool:
    by_equations = not spec.settings.method.stochastic
    return (
        bool(share_names(spec.model))
        and spec.filter == "gaussian"
        and by_equations
        and not (spec.posterior or spec.grid)
    )


def pooled_forecast(
    specs: Mapping[str, FitSpec], reference: Any, horizon: int, levels: np.ndarray
) -> tuple[dict[str, Outlook | KermackError], Pooled]:
    panel = panel_of(specs)
    total, spec = total_among(panel.y), panel.spec
    if "rtol" not in spec.solver:
        spec = replace(spec, settings=replace(spec.settings, rtol=RTOL))
    horizons, future = coming_periods(spec, reference, horizon)
    with task("forecasting: rows filtered") as progress:
        objective = objective_for(spec, progress)
        pool_of = partial(_Pool, objective, panel, specs, coming_rows(objective, future))
        labels = [label for label in panel.y if label != total]
        peak = _shared_values(objective, pool_of, _sample(panel, labels))
        pool = pool_of(labels)
        last = pool.filter(peak.point[None], ahead=True)
        failed = panel.failed | pool.failures(last)
        if total is not None and failed.keys() & labels:  # it is no longer the sum of what is forecast
            total, pool = None, pool_of([label for label in panel.y if label not in failed])
            last = pool.filter(peak.point[None], ahead=True)
            failed |= pool.failures(last)
    values = _quantiles(last.coming, levels, np.random.default_rng([spec.seed, 2]))
    values = values.reshape(len(horizons), len(spec.observed), -1, len(levels)).transpose(2, 1, 0, 3)
    doubts, found = np.array(last.doubts)[:, 0].T, dict[str, Outlook | KermackError]()
    # Counts may rise for weeks on end. If they fall in some groups, they are running totals in none.
    waves = {name for own in specs.values() for name, y in own.series.values.items() if often_falls(y)}
    for number, label in enumerate(pool.labels if total is None else [*pool.labels, total]):
        warnings = [*panel.warnings.get(label, []), *_data_warnings(objective, specs[label], waves)]
        warnings += _doubted(specs[label], doubts[number]) if label != total else []
        projection = Projection(reference, horizons, future.time, levels, values[number])
        found[label] = Outlook(projection, None, warnings)
        if np.isnan(values[number]).any():
            found[label] = SolveError(
                "the coming observations' family has no valid arguments; lower --horizon"
            )
    estimates = {name: float(peak.point[index]) for name, index in objective.parameters.named.items()}
    pooled = Pooled(estimates, -float(last.terms.sum()), total, [] if peak.settled else [UNSETTLED])
    return {label: failed.get(label) or found[label] for label in specs}, pooled


def _sample(panel: Panel, labels: list[str]) -> list[str]:
    """Groups from the smallest to the largest, with enough values to estimate a few shared ones from. Where
    many values are missing, the groups that have the most are preferred."""
    counts = {label: int(np.isfinite(panel.y[label]).sum()) for label in labels}
    full = [label for label in labels if 2 * counts[label] >= np.median(list(counts.values()))]
    by_size = sorted(full, key=lambda label: (np.nanmean(panel.y[label]), label))
    count = min(
        max(round(ENOUGH_VALUES / np.mean([counts[label] for label in full])), FEWEST_GROUPS), len(full)
    )
    return [by_size[(2 * rank + 1) * len(full) // (2 * count)] for rank in range(count)]


def _shared_values(objective: Objective, pool_of: Callable[[list[str]], _Pool], labels: list[str]) -> Peak:
    start, pool = objective.parameters.start, pool_of(labels)
    if not len(start):
        return Peak(start, True)
    lost = pool.filter(start[None]).lost[0] >= 0
    if lost.all():
        return Peak(start, False)
    return posterior_peak(objective, pool_of([labels[number] for number in np.flatnonzero(~lost)]).terms)


class _Pool:
    """The filter for some of a panel's groups."""

    def __init__(
        self,
        objective: Objective,
        panel: Panel,
        specs: Mapping[str, FitSpec],
        ahead: list[Rows],
        labels: list[str],
    ) -> None:
        self.labels, self._objective = labels, objective
        forward, own = (
            objective.forward,
            own_values([*(specs[label] for label in labels), objective.spec], objective.spec),
        )
        if twice := set(own) & set(forward.vary):
            raise InputError(
                f"the groups share every free value, so '{min(twice)}' cannot be in --set-from too"
            )
        self._own = np.reshape(list(own.values()), (-1, len(labels) + 1)).T[:-1]
        forward = replace(forward, vary=(*forward.vary, *own))
        space = StateSpace.of(replace(objective, forward=forward), ahead=ahead)
        values = np.array([panel.y[label] for label in labels])
        y = [values[:, series, rows].T for series, rows in enumerate(objective.data.rows)]
        self.filter = PooledFilter(space, y, self._own, len(objective.forward.vary))

    def terms(self, points: np.ndarray) -> np.ndarray:
        passes = [self.filter(points[rows]) for rows in chunks(len(points), TOGETHER // len(self.labels))]
        return np.vstack(
            [np.where(each.lost.max(axis=1, keepdims=True) >= 0, np.nan, each.terms) for each in passes]
        )

    def failures(self, found: Pass) -> dict[str, KermackError]:
        space, failures = self.filter.space, {}
        for number in np.flatnonzero(found.lost[0] >= 0):
            start = self._objective.parameters.start[: len(self._objective.forward.vary)]
            t = np.unique(space.periods.t)[found.lost[0, number]]
            reason = space.forward.failure(space.forward.solve(np.append(start, self._own[number])[None]))
            failures[self.labels[number]] = SolveError(
                f"the model cannot be carried to t = {t:.6g}: "
                f"{reason or 'check its data, and the values set for it'}"
            )
        return dict(failures)


def _quantiles(coming: list[Coming], levels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As [value][group][level], with the groups' sum as one more group."""
    groups = len(coming[0].loadings)
    count = int(np.clip(MAX_VALUES // (groups * len(coming)), FEWEST_SAMPLES, SAMPLES))
    matched = special().ndtri(MATCHED) / special().stdtrit(DEGREES, MATCHED)
    widening = matched * np.sqrt(DEGREES / rng.chisquare(DEGREES, count))
    found = np.empty((len(coming), groups + 1, len(levels)))
    for number, (datum, marginal, loadings) in enumerate(coming):
        own = np.sqrt(np.maximum(1 - (loadings**2).sum(axis=1, keepdims=True), 0))
        u = loadings @ rng.standard_normal((loadings.shape[1], count)) + own * rng.standard_normal(
            (groups, count)
        )
        with np.errstate(all="ignore"):
            arguments = np.array(marginal.arguments(u * widening))
            valid = datum.family.valid(*arguments)
        drawn = np.full(u.shape, np.nan)
        drawn[valid] = datum.family.draw(rng, (int(valid.sum()),), *arguments[:, valid])
        drawn = np.sort(np.vstack([drawn, drawn.sum(axis=0)]), axis=1)
        sizes = np.isfinite(drawn).sum(axis=1, keepdims=True)
        ranks = np.maximum(np.ceil(levels * sizes).astype(int) - 1, 0)
        found[number] = np.where(sizes > count / 2, np.take_along_axis(drawn, ranks, axis=1), np.nan)
    return found


def _data_warnings(objective: Objective, spec: FitSpec, waves: set[str]) -> list[str]:
    series = replace(spec.series, _waves=spec.series._waves | waves)
    spec = replace(spec, streams=replace(spec.streams, series=series))
    try:
        return list(data_warnings(replace(objective, spec=spec, data=observations_of(spec))))
    except InputError as error:  # one of its series has no values, and is forecast from the others
        return [str(error)]


def _doubted(spec: FitSpec, doubts: np.ndarray) -> list[str]:
    return [
        f"the last value of '{observed.name}' is far from what its own past and the other groups suggest, "
        "so it is taken for a misreport and counts for little; check it"
        for observed, doubt in zip(spec.observed, doubts, strict=True)
        if doubt > DOUBTED
    ]
