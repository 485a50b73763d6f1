"""Forecasts of the next periods' observations, as hubverse quantiles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple, Unpack

import numpy as np

from kermack.forecasting.backtest import Refit, backtest_scores, past_rounds, rolling_origin_refits
from kermack.forecasting.horizons import (
    Outlook,
    Projection,
    calendar,
    coming_periods,
    forecast_series,
    in_current_rhythm,
    project,
)
from kermack.forecasting.hub_tasks import Submission, Wanted, read_hub
from kermack.forecasting.hubverse import VALUE
from kermack.forecasting.layout import Layout
from kermack.forecasting.options import (
    ForecastOptions,
    last_horizon,
    reference_time,
    target_names,
    with_defaults,
)
from kermack.forecasting.result import Forecast, GroupedForecast
from kermack.forecasting.revisions import Versions
from kermack.forecasting.rounds import Outcome, Round, lost_warnings, outcomes, round_of
from kermack.forecasting.wis import LEVELS
from kermack.inference.fit import fit_from
from kermack.inference.groups.split import WHOLE, group_warnings, open_groups, parted
from kermack.inference.result import Fit
from kermack.inference.spec import FitSpec, Value, fit_spec
from kermack.model.model import Model
from kermack.options.numbers import as_integer, as_seed
from kermack.support.errors import InputError, KermackError
from kermack.support.progress import finished
from kermack.support.units import DATA_DAYS
from kermack.surveillance.options import as_known_on
from kermack.surveillance.read import OpenSource
from kermack.surveillance.series import Series

REFITS = 8
MAX_REFITS = 1000


class _Read(NamedTuple):
    specs: dict[str, FitSpec | KermackError]
    by: str | None = None
    versions: Versions | None = None
    as_of: date | None = None
    warnings: Sequence[str] = ()


class _Request(NamedTuple):
    horizon: int
    levels: np.ndarray
    layout: Layout
    submission: Submission | None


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
    by: str | None = None,
    set_from: Any = None,
    hub: Any = None,
    **options: Unpack[ForecastOptions],
) -> Forecast | Any:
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
        What the rows give as their location. Default: that of the data's rows, if they have one.
    target : str or list of str, optional
        What the rows give as their target, for each observed series. The default is the column's name.
    backtest : bool, default False
        Also refit at past dates, and score those forecasts beside a flat baseline.
    refits : int, default 8
        How many past dates a backtest has. Giving it asks for a backtest.
    seed : int, optional
        For the random numbers. Without one, the same call still gives the same result.
    by : str, optional
        A column of the data, such as "location". Each of its values is a group, with a result of its own.
    set_from : str, path or DataFrame, optional
        With `by`, a table that has a row for each group, and a column for each parameter to set.
    hub : str, path or dict, optional
        A forecast hub's ``tasks.json``. The rows are then those that it accepts, or an error says why not.
    **options
        Those of `kermack.fit`.

    Returns
    -------
    Forecast or GroupedForecast
        The 23 quantiles that forecast hubs ask for, for each target and horizon; with `by`, for each group.

    Examples
    --------
    >>> model = km.parse("param rate = 1\\nstate X = 0\\nflow arrival: -> X at rate")
    >>> counts = {"day": [1, 2, 3, 4], "n": [3, 5, 2, 6]}
    >>> ahead = km.forecast(model, counts, observe="n = new(arrival)", free="rate", loss="poisson")
    >>> ahead.to_pandas().query("output_type_id == 0.5")["value"].tolist()
    [4.0, 4.0, 4.0, 4.0]
    """
    count = REFITS * bool(backtest) if refits is None else as_integer(refits, "--refits", 1, MAX_REFITS)
    hub_rounds = None if hub is None else read_hub(hub)
    scheduler = options.pop("scheduler", None) if by is not None or count else None
    read = _read(model, data, seed, reference_date, by, set_from, options)
    reference = reference_time(parted(read.specs, read.by)[0].values(), reference_date)
    present = round_of(read.specs, read.by, reference, reference, read.versions, read.as_of)
    request = _request(present, horizon, until, location, target, hub_rounds)
    rounds, warnings = past_rounds(present, count, read.versions, read.as_of) if count else ([], [])

    if read.by is None:
        outcome = _whole(present, request, model, scheduler)
    else:
        (outcome,) = outcomes([present], request.horizon, request.levels, scheduler, past=False)
    parted(outcome.outlooks, read.by)  # raises if there is no forecast
    past: list[Refit] = []
    if rounds:
        past, failures = rolling_origin_refits(present, rounds, request.horizon, request.levels, scheduler)
        warnings += failures
    return _result(present, outcome, request, past, [*read.warnings, *warnings])


def _read(
    model: Model | Fit,
    data: Any,
    seed: int | None,
    reference_date: Value | None,
    by: str | None,
    set_from: Any,
    options: Mapping[str, Any],
) -> _Read:
    if isinstance(model, Fit):
        given = {"the data file": data, "'by'": by, "'set_from'": set_from}
        extra = [name for name, value in given.items() if value is not None]
        if extra := extra + [f"'{name}'" for name in options if name != "threads"]:
            raise InputError(
                f"a fit holds its own data and options; leave out {extra[0]}, or give the model instead"
            )
        spec = model._record.spec
        return _Read({WHOLE: spec if seed is None else replace(spec, seed=as_seed(seed))})
    if data is None:
        raise InputError("a forecast needs a model and a data file, or else a fit that --save wrote")
    if isinstance(data, Series) and by is None and set_from is None:
        return _Read(
            {WHOLE: fit_spec(model, data, seed=seed, **with_defaults(model, options, (), grouped=False))}
        )
    groups = open_groups(model, data, by, set_from, {**as_known_on(reference_date, options), "seed": seed})
    groups = replace(
        groups, options=with_defaults(model, groups.options, groups.names_set, grouped=by is not None)
    )
    groups = replace(groups, source=_with_hub_names(model, groups.source))
    if (versions := Versions.of(groups)) is None:
        return _Read(groups.specs(), groups.by, warnings=groups.warnings)
    as_of = groups.source.options.as_of
    return _Read(groups.specs(as_of), groups.by, versions, versions.latest(as_of), groups.warnings)


def _with_hub_names(model: Model, source: OpenSource) -> OpenSource:
    """What a hub's older files call `value`, its newer ones call `observation`."""
    names = source.table.names
    if VALUE not in (each.column for each in model.observations) or source.find(VALUE):
        return source
    renamed = [VALUE if name == "observation" else name for name in names]
    return replace(source, table=replace(source.table, names=renamed))


def _request(
    present: Round,
    horizon: int | None,
    until: Value | None,
    location: Any,
    target: str | Sequence[str] | None,
    hub: Any,
) -> _Request:
    """Whatever a hub would refuse is refused here, before the work."""
    spec, reference = present.newest, present.reference
    targets, levels, submission = target_names(spec, target), LEVELS, None
    if hub is not None:
        (day,) = calendar(spec.series, spec.model.unit, spec.origin, np.array([reference]))
        days = 1 if spec.series.dated else DATA_DAYS[spec.series.time_unit or spec.model.unit]
        names = zip(forecast_series(spec), targets, strict=True)
        wanted = [_wanted(present, name, None if target is None else own) for name, own in names]
        submission = Submission.of(hub, day, wanted, in_current_rhythm(spec).period * days)
        targets, levels = [each.name for each in submission.targets], submission.levels
        horizon = submission.horizon if horizon is None and until is None else horizon
    horizon = last_horizon(spec, reference, horizon, until)
    horizons, future = coming_periods(spec, reference, horizon)  # raises if there are none
    layout = Layout(present.specs, targets, None if location is None else str(location), present.by)
    if submission:
        blank = Projection(
            reference, horizons, future.time, levels, np.zeros((len(targets), len(horizons), len(levels)))
        )
        submission.rows(
            layout.quantiles([(label, blank) for label in present.specs]), layout.column, strict=True
        )
    return _Request(horizon, levels, layout, submission)


def _wanted(present: Round, name: str, target: str | None) -> Wanted:
    values = np.nan_to_num(np.concatenate([spec.series[name] for spec in present.reported.values()]))
    return Wanted(name, target, bool((values % 1 == 0).all()), float(values.max()))


def _whole(present: Round, request: _Request, given: Model | Fit, scheduler: Any) -> Outcome:
    spec = present.specs[WHOLE]
    if isinstance(given, Fit) and spec is given._record.spec:
        fit = given
    else:
        fit = fit_from(
            replace(spec, scheduler=scheduler) if scheduler and spec.filter == "particle" else spec
        )
    finished(fit)
    projection = project(fit, present.reference, request.horizon, request.levels, spec.seed)
    return Outcome({WHOLE: Outlook(projection, fit, fit.warnings + lost_warnings(spec, projection))})


def _result(
    present: Round, outcome: Outcome, request: _Request, past: list[Refit], last_warnings: list[str]
) -> Forecast | GroupedForecast:
    found, failed = parted(outcome.outlooks, present.by)
    outlooks = {
        label: each._replace(warnings=each.warnings + present.warnings[label])
        for label, each in found.items()
    }
    layout, submission = request.layout, request.submission
    quantiles = layout.quantiles([(label, each.projection) for label, each in outlooks.items()])
    rows, refused = (
        submission.rows(quantiles, layout.column, strict=False) if submission else (quantiles.rows(), [])
    )
    fields: dict[str, Any] = {
        "backtest": backtest_scores(past, layout) if past else None,
        "revisions": present.revisions,
        "_outlooks": outlooks,
        "_layout": layout,
        "_rows": rows,
        "_refits": past,
        "_hub_day": submission and submission.day,
    }
    if present.by is None:
        _, fit, own = outlooks[WHOLE]
        assert fit
        return Forecast(fit=fit, warnings=[*own, *refused, *last_warnings], **fields)
    failed = present.failed | failed
    warnings = group_warnings(present.by, failed, {label: each.warnings for label, each in outlooks.items()})
    warnings += [*(outcome.pooled.warnings if outcome.pooled else ()), *refused, *last_warnings]
    return GroupedForecast(by=present.by, failed=failed, warnings=warnings, _pooled=outcome.pooled, **fields)
