"""Fitting a model to data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from kermack.distributions.counts import NEGBIN
from kermack.inference.checks.data import data_warnings, fit_warnings
from kermack.inference.checks.identifiability import estimate_warnings
from kermack.inference.checks.misfit import misfit_warnings
from kermack.inference.checks.posterior import led_by_priors, posterior_warnings, prior_warnings
from kermack.inference.data.observed import Observe
from kermack.inference.filtering.fitting import FilteredFit, FilterRecord, filtered_fit
from kermack.inference.mcmc import posterior
from kermack.inference.objective import Objective, Prediction, objective_for
from kermack.inference.optimize.mle import Estimate, estimate, profiled
from kermack.inference.optimize.profile_likelihood import Profile
from kermack.inference.petab import as_posed
from kermack.inference.record import FitRecord
from kermack.inference.result import Fit
from kermack.inference.samplers import sample_posterior
from kermack.inference.spec import FitOptions, FitSpec, Free, Grid, Value, fit_spec
from kermack.model.model import Model
from kermack.simulation.outputs.spec import Show
from kermack.simulation.run import run
from kermack.support.errors import InputError
from kermack.support.progress import finished, task
from kermack.support.threads import IMPORTING

KEPT_MINIMA = 8
PROGRESS_LABEL = "fitting: model runs"


def fit(
    model: Model,
    data: Any = None,
    *,
    observe: Observe | None = None,
    free: Free | None = None,
    grid: Grid | None = None,
    loss: str = "squares",
    rescale: bool = False,
    dispersion: Value | Sequence[Value] | None = None,
    intervals: bool = True,
    map: bool = False,
    posterior: bool = False,
    draws: int | None = None,
    filter: str | None = None,
    particles: int | None = None,
    scheduler: Any = None,
    nominal: bool = False,
    seed: int | None = None,
    params: Mapping[str, Any] | None = None,
    until: Value | None = None,
    at: Any = None,
    show: str | Sequence[str] | None = None,
    by: str | None = None,
    set_from: Any = None,
    **options: Unpack[FitOptions],
) -> Fit | Any:
    """Find the values that bring a model closest to data. With nothing free, score it as it stands.

    Parameters
    ----------
    model : Model, str or path
        A model, the path of its file, or the name of a built-in one.
    data : str, path, DataFrame, dict or Series
        A data file, a table, or what `kermack.data` has read. A PEtab problem needs none: its tables give
        the data, what they measure, and what is free.
    observe : str, list of str or dict
        What the data measure, as "COLUMN = EXPR": "cases = new(infection)" for new cases in each period,
        or "in_bed = I" for those ill at the time. Give one for each series. "COLUMN ~ FAMILY(...)" gives
        a series its own distribution. Each replaces the model's own `observe` line for that column.
    free : str, list of str or dict, optional
        The parameters and starting values to search for, as ["beta", "gamma=0..1"] or {"gamma": (0, 1)}.
        Without a range, the model's own bounds hold.
    grid : str, list of str or dict, optional
        Values to try in every combination, as {"R0": [1.2, 1.3], "t0": "200:1:250"}. Free values are
        fitted at each point.
    loss : {"squares", "poisson", "negbin"}, default "squares"
        How each "COLUMN = EXPR" scatters: with normal errors, or as Poisson or negative binomial counts.
    rescale : bool, default False
        Scale each modelled series to its data's total, as when only a share of the cases is reported.
    dispersion : float, str or list, optional
        The negative binomial's k, as a number or an expression: one for all the series, or one for each.
        Without it, each series' k is estimated.
    map : bool, default False
        Maximise the likelihood times the density of the model's priors, in the parameters as they are
        written.
    posterior : bool, default False
        Sample the posterior under the model's priors, and report its means and central intervals.
    draws : int, default 1000
        Sample until R-hat is below 1.01 and every effective sample size is above this.
    filter : {"particle", "gaussian"}, optional
        For a model with chance, how to follow the data. "particle", the default, is exact but for its Monte
        Carlo error. "gaussian" is far quicker, and suits large counts.
    particles : int, optional
        How many the particle filter has. Default: enough for the error that each stage of the fit can bear.
    scheduler : str or distributed.Client, optional
        A Dask scheduler, whose workers take the groups of `by`, or else the particle filters.
    nominal : bool, default False
        Score a PEtab problem at its nominal values, and estimate nothing.
    params : dict, optional
        Parameters and starting values to set. For a free name, this is where its search starts.
    intervals : bool, default True
        Find 95% profile-likelihood intervals. False saves the time that they take.
    seed : int, optional
        For the search and the sampler. Without one, the same call still gives the same result.
    until : float, str or date, optional
        Also run the fitted model to this time, into the result's `run`.
    at : str or list, optional
        Also run the fitted model, and give its outputs at these times.
    show : str or list of str, optional
        Also run the fitted model, and give these expressions. With a filter, they are the result's `states`.
    by : str, optional
        A column of the data, such as "location". Each of its values is a group, with a result of its own.
    set_from : str, path or DataFrame, optional
        With `by`, a table that has a row for each group, and a column for each parameter to set.
    **options
        Those of `kermack.data`, and the solver's.

    Returns
    -------
    Fit or GroupedFit
        The estimates with their intervals, the modelled values, and any warnings about the fit. With `by`,
        such a fit for each group.

    Examples
    --------
    >>> model = km.parse("param rate = 1\\nstate X = 0\\nflow arrival: -> X at rate")
    >>> counts = {"day": [1, 2, 3, 4], "n": [3, 5, 2, 6]}
    >>> fit = km.fit(model, counts, observe="n = new(arrival)", free="rate", loss="poisson")
    >>> round(fit.estimates["rate"], 3)
    4.0
    """
    model, data, posed = as_posed(
        model, data, nominal, observe=observe, free=free, grid=grid, params=params, map=map,
        posterior=posterior, **options,
    )  # fmt: skip
    given: dict[str, Any] = dict(
        loss=loss, rescale=rescale, dispersion=dispersion, draws=draws, filter=filter, particles=particles,
        seed=seed, **posed,
    )  # fmt: skip
    work = partial(_fit_and_run, intervals=intervals, until=until, at=at, show=show)
    if by is None and set_from is None:
        return work(fit_spec(model, data, scheduler=scheduler, **given))
    with IMPORTING:
        from kermack.inference.groups.fits import fit_groups
        from kermack.inference.groups.split import open_groups

    return fit_groups(open_groups(model, data, by, set_from, given), work, scheduler)


def _fit_and_run(
    spec: FitSpec, *, intervals: bool, until: Value | None, at: Any, show: str | Sequence[str] | None
) -> Fit:
    model = spec.model
    if spec.filter and (until is not None or at is not None):
        raise InputError(
            "a fit with chance gives its states at the rows of the data, so leave out --until and --at; "
            "'forecast' and 'compare' go on from the last row"
        )
    with task(PROGRESS_LABEL) as progress:
        objective = objective_for(spec, progress)
        if spec.filter or (until is None and at is None and show is None):
            return _fit(objective, intervals, show)
        if until is None and at is None and model.end is None:
            until = float(objective.data.t[-1])
        objective.forward.check_run(until, at, show)
        result = _fit(objective, intervals)
    finished(result)
    fitted = {**objective.forward.set_values(), **result.estimates}
    own = run(model, until=until, at=at, show=show, params=fitted, origin=result.origin, **spec.solver)
    return replace(result, run=own, warnings=list(dict.fromkeys(result.warnings + own.warnings)))


def fit_from(spec: FitSpec, *, intervals: bool = True) -> Fit:
    """`fit`, for options that have been parsed already."""
    with task(PROGRESS_LABEL) as progress:
        return _fit(objective_for(spec, progress), intervals)


def _fit(objective: Objective, intervals: bool, show: Show = None) -> Fit:
    spec, rng = objective.spec, np.random.default_rng(objective.spec.seed)
    if spec.filter:
        return _through_filter(objective, filtered_fit(objective, rng, show, intervals=intervals))
    if spec.posterior:
        found, sampled = sample_posterior(objective, rng)
    else:
        found, sampled = estimate(objective, rng, intervals=intervals), None
    final = found.objective.with_requested_method()
    warnings = [*data_warnings(objective), *fit_warnings(final, found.best)]
    if sampled:
        points = sampled.chains[:, ::10, : len(objective.parameters)].reshape(-1, len(objective.parameters))
        misfit, by_column = misfit_warnings(objective, sampled.peak), _by_column(objective, points)
    else:
        misfit, by_column = misfit_warnings(final, found.best), _by_column(final, found.best[None])
    return _assembled(objective, found, sampled, final.loss(found.best[None]), misfit + warnings, by_column)


def _through_filter(objective: Objective, filtered: FilteredFit) -> Fit:
    found, data, observed = filtered.found, objective.data, objective.spec.observed
    names, fitted = [each.name for each in observed], np.full((len(observed), len(data.t)), np.nan)
    for row, rows, predicted in zip(fitted, data.rows, filtered.record.predicted, strict=True):
        row[rows] = predicted[:, 0]
    totals = zip(names, data.totals.tolist(), np.nansum(fitted, axis=1).tolist(), strict=True)
    fields = {
        "fitted": dict(zip(names, fitted, strict=True)),
        "scale": {},
        "dispersion": _dispersions(objective, filtered.prediction),
        "totals": {name: {"data": counted, "model": modelled} for name, counted, modelled in totals},
        "loss_error": filtered.error,
        "states": filtered.states,
    }
    misfit = misfit_warnings(objective, found.best, filtered.prediction)
    warnings = [*misfit, *filtered.warnings, *data_warnings(objective)]
    return _assembled(
        objective, found, filtered.sampled, np.array([filtered.loss]), warnings, fields, filtered.record
    )


def _assembled(
    objective: Objective,
    found: Estimate,
    sampled: posterior.Posterior | None,
    loss: np.ndarray,
    warnings: list[str],
    fields: dict[str, Any],
    filtered: FilterRecord | None = None,
) -> Fit:
    spec, parameters, profiles = objective.spec, objective.parameters, _profiles(found)
    warnings += prior_warnings(parameters) if spec.posterior or spec.map else []
    warnings += posterior_warnings(parameters, sampled) if sampled else estimate_warnings(found)
    numbers = _by_posterior(found, sampled) if sampled else _by_likelihood(found, profiles)
    record = FitRecord(
        spec=spec,
        names=tuple(parameters.named),
        minima=found.minima.x[:KEPT_MINIMA],
        time_names=tuple(item.name for item in parameters if item.is_time),
        led_by_priors=led_by_priors(parameters, numbers["intervals"]) if spec.posterior or spec.map else (),
        profiles={name: np.array([profile.values, profile.rises]) for name, profile in profiles.items()},
        grid={item.name: item.grid for item in parameters if item.grid is not None},
        grid_loss=found.grid,
        chains=sampled.chains if sampled else None,
        filtered=filtered,
        searched=objective,
    )
    estimated = objective.estimated + any(each.family is None for each in spec.observed)
    return Fit(
        **numbers,
        **fields,
        loss=float(loss[0]),
        aic=2 * float(found.objective.neg_log_likelihood(loss)[0]) + 2 * estimated,  # Akaike, 1974
        origin=spec.origin,
        warnings=list(dict.fromkeys(warnings)),
        _record=record,
    )


def _quantity_names(found: Estimate) -> list[str]:
    return [*(item.name for item in found.objective.parameters), *found.derived.names]


def _profiles(found: Estimate) -> dict[str, Profile]:
    if found.traced is None:
        return {}
    names = _quantity_names(found)
    wanted = profiled(found.objective.parameters, found.derived)
    return {names[index]: profile for index, profile in zip(wanted, found.traced.profiles, strict=True)}


def _by_likelihood(found: Estimate, profiles: dict[str, Profile]) -> dict[str, Any]:
    best = found.derived.quantities(found.best[None])[:, 0]
    values = dict(zip(_quantity_names(found), best.tolist(), strict=True))
    intervals = {name: profile.interval for name, profile in profiles.items()}
    return {**_summary(found, values, intervals), "diagnostics": {}}


def _by_posterior(found: Estimate, sampled: posterior.Posterior) -> dict[str, Any]:
    names = _quantity_names(found)
    draws = dict(zip(names, sampled.chains.reshape(-1, len(names)).T, strict=True))
    values = {name: float(column.mean()) for name, column in draws.items()}
    intervals = {name: tuple(np.quantile(column, [0.025, 0.975]).tolist()) for name, column in draws.items()}
    diagnostics = {
        name: {"r_hat": float(sampled.r_hat[index]), "ess": float(sampled.ess[index])}
        for name, index in found.objective.parameters.named.items()
    }
    chains, draws, _ = sampled.chains.shape
    sampler = {"name": sampled.sampler, "chains": chains, "draws": draws, "divergences": sampled.divergences}
    return {**_summary(found, values, intervals), "diagnostics": diagnostics, "sampler": sampler}


def _summary(found: Estimate, values: dict[str, float], intervals: dict[str, Any]) -> dict[str, Any]:
    named = found.objective.parameters.named
    return {
        "estimates": {name: values[name] for name in named},
        "intervals": {name: intervals[name] for name in named if name in intervals},
        "derived": {
            name: {"value": values[name], "interval": intervals.get(name)} for name in found.derived.names
        },
    }


def _by_column(objective: Objective, points: np.ndarray) -> dict[str, Any]:
    """Each series' modelled values, scale and dispersion: the median over the points."""
    data, observed = objective.data, objective.spec.observed
    names, points = [each.name for each in observed], points[: objective.forward.capacity(len(data.t))]
    fitted = np.full((len(names), len(data.t)), np.nan)
    solved = slice(max(rows[-1] for rows in data.rows) + 1)
    with np.errstate(all="ignore"):
        prediction, totals = objective.predict(points), _median(objective.modelled_totals(points))
        whole = prediction
        if any(len(rows) < solved.stop for rows in data.rows):
            whole = objective.predict_at(points, [rows.part(solved) for rows in data.table])
        fitted[:, solved] = _median(np.array(objective.means(whole)))
    scales = objective.scales(totals[:, None])[:, 0].tolist()
    return {
        "fitted": dict(zip(names, fitted, strict=True)),
        "scale": dict(zip(names, scales, strict=True)) if objective.spec.rescale else {},
        "dispersion": _dispersions(objective, prediction),
        "totals": {
            name: {"data": float(counted), "model": float(modelled)}
            for name, counted, modelled in zip(names, data.totals, totals, strict=True)
        },
    }


@np.errstate(all="ignore")
def _dispersions(objective: Objective, prediction: Prediction) -> dict[str, float]:
    pairs = zip(objective.spec.observed, prediction, strict=True)
    return {each.name: float(1 / np.median(1 / found[1])) for each, found in pairs if each.family is NEGBIN}


def _median(values: np.ndarray) -> np.ndarray:
    """Over the last axis. NumPy's takes as long for one value as a hundred runs do."""
    return values[..., 0] if values.shape[-1] == 1 else np.median(values, axis=-1)
