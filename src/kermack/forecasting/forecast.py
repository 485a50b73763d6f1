"""Forecasts of the next periods' observations, as hubverse quantiles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Unpack

import numpy as np
import pandas as pd

from kermack.forecasting.backtest import Refit, refit_rows, rolling_origin_refits
from kermack.forecasting.horizons import (
    Projection,
    calendar,
    coming_periods,
    data_time,
    forecast_series,
    in_current_rhythm,
    periods,
    project,
)
from kermack.forecasting.hubverse import Quantiles, records
from kermack.forecasting.scoring.score import Scores, measured
from kermack.forecasting.wis import LEVELS, SHOWN_LEVELS
from kermack.inference.checks.kinds import is_periodic
from kermack.inference.fit import fit_from
from kermack.inference.observed import Observe
from kermack.inference.result import Fit
from kermack.inference.spec import FitOptions, FitSpec, Free, Grid, Value, fit_spec
from kermack.inference.streams import is_difference
from kermack.language.user_expressions import target as target_of
from kermack.model.model import Model
from kermack.model.queries import prerequisites, random_statements
from kermack.options.numbers import as_integer, as_seed
from kermack.simulation.settings import read_settings
from kermack.support.errors import InputError, listing
from kermack.support.progress import finished
from kermack.support.result import Result, Table
from kermack.support.threads import with_pandas
from kermack.surveillance.options import as_known_on
from kermack.surveillance.series import Series

HORIZON = 4
LONGEST_HORIZON = 2000
REFITS = 8
MAX_REFITS = 1000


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
        A Dask scheduler, whose workers run the particle filters.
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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Forecast(Result):
    """What `kermack.forecast` made. `to_pandas()` gives the hubverse rows.

    Attributes
    ----------
    fit : Fit
        The fit that the forecast rests on.
    backtest : Scores or None
        The scores of the past forecasts, if they were asked for.
    model : Model
        The model that was fitted.
    origin : date or None
        The date of t = 0.
    warnings : list of str
        The fit's warnings, and the forecast's own.

    Examples
    --------
    >>> rows = km.forecast(km.demo(), horizon=1).to_pandas()
    >>> len(rows), list(rows)[-3:]
    (23, ['output_type', 'output_type_id', 'value'])
    """

    fit: Fit
    backtest: Scores | None = None
    warnings: list[str]
    _projection: Projection
    _refits: Sequence[Refit] = ()
    _targets: Sequence[str]
    _location: str | None

    @property
    def model(self) -> Model:
        return self.fit.model

    @property
    def origin(self) -> date | None:
        return self.fit.origin

    def to_pandas(self) -> pd.DataFrame:
        """A row for each target, horizon and quantile."""
        tasks = self._tasks(self._projection)
        rows = tasks.loc[tasks.index.repeat(len(LEVELS))].reset_index(drop=True)
        levels = np.tile(LEVELS, len(tasks))
        return rows.assign(
            output_type="quantile", output_type_id=levels, value=self._projection.values.ravel()
        )

    def _tasks(self, projection: Projection) -> pd.DataFrame:
        """The columns that name a forecast: a row for each target and horizon."""
        times = self._calendar(np.concatenate([[projection.reference], projection.ends]))
        count = len(self._targets)
        columns = {
            "reference_date": times[0],
            "target": np.repeat(self._targets, len(projection.ends)),
            "horizon": np.tile(projection.horizons, count),
            "location": self._location,
            "target_end_date": np.tile(times[1:], count),
        }
        return pd.DataFrame(columns)

    def _calendar(self, times: np.ndarray) -> np.ndarray:
        return calendar(self.fit._record.spec.series, self.model.unit, self.origin, times)

    @with_pandas
    def _fields(self) -> dict[str, Any]:
        fit = self.fit._reported()
        return {
            "rows": records(self.to_pandas()),
            "origin": self.origin,
            "fit": {
                name: fit[name]
                for name in ("estimates", "intervals", "derived", "scale", "dispersion", "loss")
            },
            "backtest": self.backtest and self.backtest._fields(),
        }

    @with_pandas
    def _sections(self) -> list[Table | str]:
        projection = self._projection
        reference, *ends = self._calendar(np.concatenate([[projection.reference], projection.ends]))
        sections = self.fit._sections()[1:]
        for target, values in zip(self._targets, projection.values, strict=True):
            shown = {name: values[:, np.isclose(LEVELS, level)][:, 0] for name, level in SHOWN_LEVELS.items()}
            place = f" in {self._location}" if self._location else ""
            title = f"Forecast of {target}{place}, for reference date {reference}"
            sections.append(Table({"horizon": projection.horizons, "period ends": ends, **shown}, title))
        if self.backtest:
            sections += [
                f"Backtest: {len(self._refits)} refits, each on the rows known by then",
                *self.backtest._sections(),
            ]
        return sections


def forecast(
    model: Model | Fit,
    data: Any = None,
    *,
    horizon: int | None = None,
    until: Value | None = None,
    reference_date: Value | None = None,
    location: str | None = None,
    target: str | Sequence[str] | None = None,
    backtest: bool = False,
    refits: int | None = None,
    seed: int | None = None,
    **options: Unpack[ForecastOptions],
) -> Forecast:
    """Fit a model, and give quantiles of the coming observations, with parameter and observation uncertainty.

    Parameters
    ----------
    model : Model, Fit, str or path
        A model, as for `kermack.fit`. Or a fit or the path of a saved one, which holds its own data and
        options.
    data : str, path, DataFrame, dict or Series, optional
        The data to fit a model to.
    horizon : int, default 4
        The last period to forecast, counted from the reference date.
    until : float, str or date, optional
        Instead of a horizon, the date or the data's time to reach.
    reference_date : float, str or date, optional
        The end of horizon 0. The default is the last row's time; rows after it are not used.
    location : str, optional
        What the rows give as their location. The default is the one that `where` chose.
    target : str or list of str, optional
        What the rows give as their target, for each observed series. The default is the column's name.
    backtest : bool, default False
        Also refit at past dates, and score those forecasts beside a flat baseline.
    refits : int, default 8
        How many past dates a backtest has. Giving it asks for a backtest.
    seed : int, optional
        For the random numbers. Without one, the same call still gives the same result.
    **options
        Those of `kermack.fit`.

    Returns
    -------
    Forecast
        The 23 quantiles that forecast hubs ask for, for each target and horizon.

    Examples
    --------
    >>> model = km.parse("param rate = 1\\nstate X = 0\\nflow arrival: -> X at rate")
    >>> counts = {"day": [1, 2, 3, 4], "n": [3, 5, 2, 6]}
    >>> ahead = km.forecast(model, counts, observe="n = new(arrival)", free="rate", loss="poisson")
    >>> ahead.to_pandas().query("output_type_id == 0.5")["value"].tolist()
    [4.0, 4.0, 4.0, 4.0]
    """
    unread = not isinstance(model, Fit) and not isinstance(data, Series)
    given = _spec(model, data, seed, as_known_on(reference_date if unread else None, options))
    targets = _targets(given, target)
    reference = _reference(given, reference_date)
    horizon = _horizon(given, reference, horizon, until)
    spec, warnings = (given, []) if reference_date is None else _as_of(given, reference)
    coming_periods(spec, reference, horizon)  # raises if there are none
    lasts = None
    if refits is not None:
        lasts = refit_rows(spec, as_integer(refits, "--refits", 1, MAX_REFITS))
    elif backtest:
        lasts = refit_rows(spec, REFITS)

    fit = model if isinstance(model, Fit) and spec is given else fit_from(spec)
    finished(fit)
    projection = project(fit, reference, horizon, spec.seed)
    warnings = fit.warnings + warnings
    warnings += _notes(spec)
    if projection.lost:
        warnings.append(
            f"{projection.lost} of the plausible {'runs' if spec.filter else 'parameter sets'} could not be "
            "solved so far, and are left out"
        )
    result = Forecast(
        fit=fit,
        warnings=warnings,
        _projection=projection,
        _targets=targets,
        _location=spec.location if location is None else str(location),
    )
    if lasts is None:
        return result
    past_fits, failures = rolling_origin_refits(spec, lasts, reference, horizon)
    return replace(
        result, backtest=_scores(result, past_fits), warnings=warnings + failures, _refits=past_fits
    )


def _notes(spec: FitSpec) -> list[str]:
    names, period, notes = forecast_series(spec), in_current_rhythm(spec).period, []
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
        and spec.streams.lengths(each.name)[-1] > 1.2 * period
    ]
    if slower:
        notes.append(
            f"{listing(slower)} is reported less often than the horizons come, and each of its forecasts is "
            "for one of its own longer periods, which ends at that horizon"
        )
    return notes


def _spec(model: Model | Fit, data: Any, seed: int | None, options: dict[str, Any]) -> FitSpec:
    if not isinstance(model, Fit):
        if data is None:
            raise InputError("a forecast needs a model and a data file, or else a fit that --save wrote")
        if model.observations and not (options.get("free") or options.get("grid")):
            options = {**options, **_by_priors(model, options)}
        return fit_spec(model, data, seed=seed, **options)
    extra = [f"'{name}'" for name in options if name != "threads"]
    if data is not None:
        extra.insert(0, "the data file")
    if extra:
        raise InputError(
            f"a fit holds its own data and options; leave out {extra[0]}, or give the model instead"
        )
    return model._record.spec if seed is None else replace(model._record.spec, seed=as_seed(seed))


def _by_priors(model: Model, options: dict[str, Any]) -> dict[str, Any]:
    """Frees each parameter that has a prior, unless it is set, or is a formula of others that are free;
    and picks the filter."""
    params = options.get("params")
    given = {target_of(model, text)[0] for text in params} if isinstance(params, Mapping) else set()
    having = {part.name for part in model.parameters if part.prior} - given
    free = [
        name
        for name in (part.name for part in model.parameters)
        if prerequisites(model, [name]) & having == {name}
    ]
    # Draws beside equations are noise on large counts; individuals who move at random may be few.
    by_equations = not read_settings(
        options.get("method") or "auto", options.get("step"), options.get("steps")
    ).method.stochastic
    asked = any(options.get(name) is not None for name in ("filter", "particles"))
    chosen = {"filter": "gaussian"} if random_statements(model) and by_equations and not asked else {}
    return {"free": free, "map": not options.get("posterior"), **chosen} if free else {}


def _targets(spec: FitSpec, target: str | Sequence[str] | None) -> list[str]:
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


def _reference(spec: FitSpec, reference_date: Value | None) -> Any:
    time = spec.series.time
    if reference_date is None:
        return time[spec.rows_present().max(initial=0)]
    reference = data_time(spec, reference_date, "--reference-date")
    if reference < time[0]:
        raise InputError(
            f"--reference-date {reference_date} is before the first row, {time[0]}; give a later one"
        )
    return reference


def _as_of(spec: FitSpec, reference: Any) -> tuple[FitSpec, list[str]]:
    """With only the rows up to the reference date; and the warnings."""
    time, warnings = spec.series.time, []
    rows = int(np.searchsorted(time, reference, side="right"))
    if rows < len(time):
        warnings.append(f"the rows after the reference date ({len(time) - rows}) are not used")
        spec = spec.until_row(rows)
    last = time[rows - 1]
    if not _in_step(spec, last, reference):
        warnings.append(
            f"the reference date is not a whole number of periods from the last row, {last}, so the periods "
            "that are forecast are not those of the data"
        )
    return spec, warnings


def _horizon(spec: FitSpec, reference: Any, horizon: int | None, until: Value | None) -> int:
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


def _in_step(spec: FitSpec, last: Any, reference: Any) -> bool:
    series = in_current_rhythm(spec)
    period = series.period
    count = round(float(np.asarray(reference - last).astype(float)) / period)
    return bool(np.abs((periods(series, last, np.array([count])) - reference).astype(float)) < 1e-3 * period)


@with_pandas
def _scores(result: Forecast, past_fits: list[Refit]) -> Scores:
    def joined(arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([array.reshape(-1, *array.shape[2:]) for array in arrays])

    observed = joined([past.observed for past in past_fits])
    if not np.isfinite(observed).any():
        raise InputError(
            "no past forecast ends on a row of the data; give a --reference-date that is the end of a period"
        )
    tasks = pd.concat([result._tasks(past.projection) for past in past_fits], ignore_index=True)
    ours = Quantiles.of(tasks, LEVELS, joined([past.projection.values for past in past_fits]))
    flat = Quantiles.of(tasks, LEVELS, joined([past.baseline for past in past_fits]))
    return measured(ours, observed, flat, "linear", "the flat baseline")
