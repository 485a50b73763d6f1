"""A forecast's options, and what it chooses where they are left out."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from kermack.forecasting.horizons import data_time, forecast_series, in_current_rhythm, periods
from kermack.forecasting.pooling.shares import share_names
from kermack.inference.data.observed import Observe
from kermack.inference.spec import FitOptions, FitSpec, Free, Grid, Value
from kermack.language.user_expressions import target as target_of
from kermack.model.model import Model
from kermack.model.queries import prerequisites, random_statements
from kermack.options.numbers import as_integer
from kermack.simulation.settings import read_settings
from kermack.support.errors import InputError

HORIZON = 4
LONGEST_HORIZON = 2000


class ForecastOptions(FitOptions, total=False):
    """The options of `kermack.fit`.

    Parameters
    ----------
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
        A Dask scheduler, whose workers take the groups and a backtest's refits, or else the particle filters.
    params : dict, optional
        Parameters and starting values to set. For a free name, this is where its search starts.
    """

    observe: Observe | None
    free: Free | None
    grid: Grid | None
    loss: str
    rescale: bool
    dispersion: Value | Sequence[Value] | None
    map: bool
    posterior: bool
    filter: str | None
    particles: int | None
    scheduler: Any
    draws: int | None
    params: Mapping[str, Any] | None


def with_defaults(
    model: Model, options: Mapping[str, Any], also_set: Collection[str], *, grouped: bool
) -> dict[str, Any]:
    """With `observe` lines and nothing free, it frees each parameter that has a prior, unless that is set, or
    is a formula of others that are free; and it picks the filter."""
    by_priors = bool(model.observations) and not (options.get("free") or options.get("grid"))
    method = read_settings(options.get("method") or "auto", options.get("step"), options.get("steps")).method
    shares, chosen = set(share_names(model).values()), dict(options)
    # Draws beside equations are noise on large counts; individuals who move at random may be few.
    suits_gaussian = bool(random_statements(model)) and not method.stochastic
    asked = any(options.get(name) is not None for name in ("filter", "particles"))
    if suits_gaussian and not asked and (by_priors or (grouped and shares)):
        chosen["filter"] = "gaussian"
    if not by_priors:
        return chosen
    params = options.get("params")
    given = {
        target_of(model, text)[0] for text in (*also_set, *(params if isinstance(params, Mapping) else ()))
    }
    pooled = grouped and chosen.get("filter") == "gaussian" and not options.get("posterior")
    having = (
        {part.name for part in model.parameter_parts if part.prior} - given - (set() if pooled else shares)
    )
    free = [
        part.name
        for part in model.parameter_parts
        if prerequisites(model, [part.name]) & having == {part.name}
    ]
    return {**chosen, "free": free, "map": not options.get("posterior")} if free else chosen


def target_names(spec: FitSpec, target: str | Sequence[str] | None) -> list[str]:
    names = forecast_series(spec)
    if not names:
        raise InputError(
            "every observed series reads another column, whose coming values are not known; observe one that "
            "does not, as by writing a parameter for column()"
        )
    if target is None:
        return names
    targets = [target] if isinstance(target, str) else list(target)
    if len(set(targets)) != len(targets) or len(targets) != len(names):
        raise InputError(
            f"give a different --target for each of the {len(names)} observed series, in their order"
        )
    return targets


def reference_time(specs: Collection[FitSpec], reference_date: Value | None) -> Any:
    if reference_date is None:
        return max(spec.series.time[spec.rows_present().max(initial=0)] for spec in specs)
    reference = data_time(next(iter(specs)), reference_date, "--reference-date")
    if reference < (first := min(spec.series.time[0] for spec in specs)):
        raise InputError(
            f"--reference-date {reference_date} is before the first row, {first}; give a later one"
        )
    return reference


def last_horizon(spec: FitSpec, reference: Any, horizon: int | None, until: Value | None) -> int:
    if until is not None:
        if horizon is not None:
            raise InputError("give --horizon or --until, not both")
        end = data_time(spec, until, "--until")
        horizon = int(
            np.searchsorted(periods(in_current_rhythm(spec), reference, np.arange(LONGEST_HORIZON + 1)), end)
        )
        if not 0 < horizon <= LONGEST_HORIZON:
            raise InputError(
                f"--until {until} must lie after {reference}, by at most {LONGEST_HORIZON:,} periods"
            )
    return HORIZON if horizon is None else as_integer(horizon, "--horizon", 0, LONGEST_HORIZON)
