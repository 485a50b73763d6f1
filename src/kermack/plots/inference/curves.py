"""The numbers behind a fit's figures: its curves with their bands, and its residuals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kermack.inference.predictive import quantiles
from kermack.inference.result import Fit

CURVE_POINTS = 240


class Band(NamedTuple):
    """One series, for a figure. A band has a last axis for the two ends of a 95% interval."""

    t: np.ndarray
    curve: np.ndarray
    mean: np.ndarray | None
    rows: np.ndarray  # the times of the observations
    observed: np.ndarray | None  # at those


def bands(fit: Fit) -> list[Band]:
    objective, rng = fit._record.objective, np.random.default_rng(fit._record.spec.seed)
    data, best = objective.data, fit._record.minima[:1]
    if filtered := fit._record.filtered:
        times = [data.t[rows] for rows in data.rows]
        return [
            Band(t, each[:, 0], None, t, each[:, 2:])
            for t, each in zip(times, filtered.predicted, strict=True)
        ]
    last = data.t[-1] if fit.run is None else max(data.t[-1], fit.run.t[-1])
    t = np.union1d(np.linspace(data.t[0], last, CURVE_POINTS), data.t[: 2 * CURVE_POINTS])
    present = [data.present(series) for series in range(len(data.y))]
    smooth = [rows.at(t) for rows in present]
    with np.errstate(all="ignore"):
        curves = [mean[:, 0] for mean in objective.means(objective.predict_at(best, smooth))]
    if not fit.intervals:
        return [Band(t, curve, None, rows.t, None) for curve, rows in zip(curves, present, strict=True)]
    points, levels = fit._record.points(), (0.025, 0.5, 0.975)
    means = quantiles(objective, points, smooth, levels, rng).mean
    observed = quantiles(objective, points, present, levels, rng).observed
    return [
        Band(t, curve if fit._record.chains is None else mean[:, 1], mean[:, ::2], rows.t, new[:, ::2])
        for curve, mean, rows, new in zip(curves, means, present, observed, strict=True)
    ]


def residuals_of(fit: Fit) -> dict[str, np.ndarray]:
    """By series and for each row: in standard deviations, unless it is under least squares."""
    record, objective = fit._record, fit._record.objective
    residuals = {name: np.full(len(objective.data.t), np.nan) for name in fit.fitted}
    if record.filtered:
        each = zip(
            residuals.values(),
            objective.data.rows,
            objective.data.y,
            record.filtered.predicted,
            strict=True,
        )
        for column, rows, y, predicted in each:
            column[rows] = (y - predicted[:, 0]) / predicted[:, 1]
        return residuals
    typical = record.minima[0] if record.chains is None else np.median(record.points(), axis=0)
    parts = zip(
        residuals.values(),
        objective.data.rows,
        objective.likelihoods,
        objective.predict(typical[None]),
        strict=True,
    )
    for column, rows, likelihood, arguments in parts:
        column[rows] = likelihood.residuals(arguments)[:, 0]
    return residuals
