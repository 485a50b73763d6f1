"""Fitting a model to data."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from kermack.inference.checks import residuals
from kermack.inference.checks.identifiability import about_estimate
from kermack.inference.mcmc import posterior
from kermack.inference.objective import Objective
from kermack.inference.optimize.mle import Estimate, estimate, profiled
from kermack.inference.predictive import affordable
from kermack.inference.result import Fit
from kermack.inference.spec import FitOptions, FitSpec, Free, Grid, Observe, Value, new_job
from kermack.model.model import Model
from kermack.model.queries import element_name
from kermack.simulation.run import run
from kermack.support.errors import listing
from kermack.support.progress import task

POOR_R_HAT = 1.02
POOR_SIZE = 400


def fit(
    model: Model,
    data: Any,
    *,
    observe: Observe | None = None,
    free: Free | None = None,
    grid: Grid | None = None,
    loss: str = "squares",
    rescale: bool = False,
    dispersion: Value | Sequence[Value] | None = None,
    intervals: bool = True,
    posterior: bool = False,
    seed: int | None = None,
    params: Mapping[str, Any] | None = None,
    until: Value | None = None,
    at: Any = None,
    show: str | Sequence[str] | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Find the values that bring a model closest to data. With nothing free, score it as it stands.

    data: a file, a DataFrame or a `kermack.data` series.
    observe: "COLUMN = EXPR", such as "cases = new(infection)"; or a list or a dict of them.
    free: parameters and starting values to search for, as ["beta", "gamma=0..1"] or {"gamma": (0, 1)}.
    grid: values to try in every combination, as {"R0": [1.2, 1.3], "t0": "200:1:250"}.
    loss: "squares", "poisson" or "negbin".
    rescale: scale each modelled series to its data's total.
    dispersion: the negative binomial's k, as a number or an expression. Otherwise it is estimated.
    intervals: False skips the profile-likelihood intervals.
    posterior: sample the posterior under the model's priors, and report its means and intervals.
    seed: for the search and the sampler. Without one, the same call still gives the same result.
    params: values to set; for a free name, where its search starts.
    until, at, show: also run the fitted model, as `kermack.run` does, into the result's `run`.
    options: those of `kermack.data`, and the solver's.
    """
    job = new_job(
        model, data, observe=observe, free=free, grid=grid, params=params, loss=loss, rescale=rescale,
        dispersion=dispersion, posterior=posterior, seed=seed, **options,
    )  # fmt: skip
    result = fit_job(job, intervals=intervals)
    if until is None and at is None and show is None:
        return result
    if until is None and at is None and model.end is None:
        until = float(result._problem.t[-1])
    fitted = {**_given(result._problem), **result.estimates}
    own = run(model, until=until, at=at, show=show, params=fitted, origin=result.origin, **job.solver)
    return replace(result, run=own, warnings=list(dict.fromkeys(result.warnings + own.warnings)))


def fit_job(job: FitSpec, *, intervals: bool = True) -> Fit:
    problem = Objective(job)
    rng = np.random.default_rng(job.seed)
    with task("fitting: model runs") as problem.progress:
        found = estimate(problem, rng, intervals=intervals and not job.posterior)
        final = found.problem.as_asked()
        warnings = [*residuals.about_data(problem), *residuals.about_fit(final, found.best)]
        sampled = posterior.sample(problem, found.minima, rng) if job.posterior else None
    warnings += _about_posterior(problem, sampled) if sampled else about_estimate(found)
    unknowns = problem.unknowns
    loss = final.loss(found.best[None])
    points = (
        found.best[None]
        if sampled is None
        else sampled.chains[:, ::10, : len(unknowns)].reshape(-1, len(unknowns))
    )
    result = Fit(
        **(_by_likelihood(found) if sampled is None else _by_posterior(problem, sampled)),
        **_by_column(problem if sampled else final, points),
        loss=float(loss[0]),
        aic=2 * float(final.measure.neg_log_likelihood(loss)[0])
        + 2 * (problem.estimated + (job.loss == "squares")),
        origin=problem.origin,
        warnings=list(dict.fromkeys(warnings)),
        _job=job,
        _minima=found.minima.x[:8],
        _moments=tuple(item.name for item in unknowns if item.is_time),
        _grid={item.name: item.grid for item in unknowns if item.grid is not None},
        _grid_loss=found.grid,
    )
    vars(result)["_problem"] = problem  # what its cached property would build again
    return result


def _given(problem: Objective) -> dict[str, float]:
    """The values that were set, as numbers: a setting such as 'beta / 3' does not follow a fitted beta."""
    return {
        element_name(problem.model, name, at): float(values[at])
        for name, values in problem.simulator.given.items()
        for at in np.ndindex(values.shape)
        if not np.isnan(values[at])
    }


def _by_likelihood(found: Estimate) -> dict[str, Any]:
    problem = found.problem
    names = [*(item.name for item in problem.unknowns), *problem.derived.names]
    values = dict(zip(names, problem.quantities(found.best[None])[:, 0].tolist(), strict=True))
    traced = zip(profiled(problem), found.traced.profiles, strict=True) if found.traced else ()
    profiles = {names[index]: profile for index, profile in traced}
    intervals = {name: profile.interval for name, profile in profiles.items()}
    return {
        **_summary(problem, values, intervals),
        "diagnostics": {},
        "_profiles": {name: np.array([profile.values, profile.rises]) for name, profile in profiles.items()},
    }


def _by_posterior(problem: Objective, sampled: posterior.Posterior) -> dict[str, Any]:
    names = [*(item.name for item in problem.unknowns), *problem.derived.names]
    draws = dict(zip(names, sampled.chains.reshape(-1, len(names)).T, strict=True))
    values = {name: float(column.mean()) for name, column in draws.items()}
    intervals = {name: tuple(np.quantile(column, [0.025, 0.975]).tolist()) for name, column in draws.items()}
    diagnostics = {
        name: {"r_hat": float(sampled.r_hat[index]), "ess": float(sampled.effective[index])}
        for name, index in problem.unknowns.named.items()
    }
    return {**_summary(problem, values, intervals), "diagnostics": diagnostics, "_chains": sampled.chains}


def _summary(problem: Objective, values: dict[str, float], intervals: dict[str, Any]) -> dict[str, Any]:
    named = problem.unknowns.named
    return {
        "estimates": {name: values[name] for name in named},
        "intervals": {name: intervals[name] for name in named if name in intervals},
        "derived": {
            name: {"value": values[name], "interval": intervals.get(name)} for name in problem.derived.names
        },
    }


def _by_column(problem: Objective, points: np.ndarray) -> dict[str, Any]:
    """Each series' modelled values, scale and dispersion: the median over the points."""
    columns, points = problem.columns, affordable(problem, points)
    with np.errstate(all="ignore"):
        _, alpha, totals = problem.predict(points)
        fitted = np.full((len(columns), len(problem.t)), np.nan)
        curves, _ = problem.curves(points)
        fitted[:, : curves.shape[1]] = np.median(curves * problem.scales(totals)[:, None], axis=2)
        ks = [] if alpha is None else [1 / np.median(alpha[problem.series == i]) for i in range(len(columns))]
    totals = np.median(totals, axis=1, keepdims=True)
    return {
        "fitted": dict(zip(columns, fitted, strict=True)),
        "scale": dict(zip(columns, problem.scales(totals)[:, 0].tolist(), strict=True))
        if problem.job.rescale
        else {},
        "dispersion": {column: float(k) for column, k in zip(columns, ks, strict=False)},
        "totals": {
            column: {"data": float(data), "model": float(modelled)}
            for column, data, modelled in zip(columns, problem.data_totals, totals[:, 0], strict=True)
        },
    }


def _about_posterior(problem: Objective, sampled: posterior.Posterior) -> Iterator[str]:
    unknowns = problem.unknowns
    if flat := [item.name for item in unknowns if not item.prior and math.isinf(item.high - item.low)]:
        yield (
            f"with neither a prior nor two bounds, {listing(flat)} had a flat prior without end, which is "
            "sound only if the data confine it; add a prior to the model, or give --free NAME=LO..HI"
        )
    worst, fewest = int(sampled.r_hat.argmax()), int(sampled.effective.argmin())
    if not (sampled.r_hat[worst] < POOR_R_HAT and sampled.effective[fewest] > POOR_SIZE):
        yield (
            "the sampler has not converged, so do not rely on these intervals: R-hat is "
            f"{sampled.r_hat[worst]:.3f} for '{unknowns[worst].name}' and the effective sample size "
            f"{sampled.effective[fewest]:.0f} for '{unknowns[fewest].name}'; give tighter priors, or free "
            "fewer values"
        )
