"""What if: scenarios, or other models, beside a baseline."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import PurePath
from typing import Any, Unpack

import numpy as np

from kermack.analysis.reproduction.outputs import with_outputs
from kermack.inference.result import Fit
from kermack.language.load import as_model
from kermack.language.user_expressions import target
from kermack.model.dates import dated, start_date
from kermack.model.evaluate import starting_values
from kermack.model.model import Model
from kermack.options.dates import as_date
from kermack.options.numbers import as_seed
from kermack.simulation.parameters import columns_of
from kermack.simulation.periods import Period, counted, period_ends
from kermack.simulation.plan import Plan
from kermack.simulation.results.run import population_names
from kermack.simulation.settings import Settings, SolverOptions, read_settings
from kermack.simulation.times import output_times
from kermack.simulation.values import moment
from kermack.studies.compare.arms import Arm, Show
from kermack.studies.compare.filtered import from_last_row
from kermack.studies.compare.result import Comparison, Outcome
from kermack.studies.compare.scenarios import (
    BASELINE,
    EXAMPLE,
    Changes,
    Proposal,
    Scenario,
    Scenarios,
    read_scenarios,
    undone_warnings,
    vanishing_warnings,
)
from kermack.support.errors import InputError, KermackError, SolveError, listing
from kermack.support.progress import task
from kermack.support.units import DAYS

TOLERANCE = 1e-8  # the default rtol: a difference of two runs has fewer correct digits than either
UNEQUAL = 0.05  # the share by which a scenario's starting values may change the population without a warning


def compare(
    model: Model | Fit,
    *others: Model | str | os.PathLike[str],
    scenario: Scenarios = None,
    cases: str | None = None,
    until: float | str | date | None = None,
    at: Sequence[Any] | np.ndarray | str | None = None,
    show: Show = None,
    params: Mapping[str, Any] | None = None,
    origin: date | str | None = None,
    seed: int | None = None,
    **solver: Unpack[SolverOptions],
) -> Comparison:
    """Compare scenarios, or other models, with a baseline: peaks, final sizes and cases averted.

    Parameters
    ----------
    model : Model, Fit, str or path
        The baseline: a model, a fit, the file of either, or a built-in name. With a fit, every scenario
        runs on the same plausible parameter sets, and every number has a 95% interval. A fit with chance
        goes on from its filtered states at the last row, and the numbers are medians.
    *others : Model, str or path
        Other models to compare with the first.
    scenario : dict, str or list of str, optional
        Changes to the first model, by name: ``{"distancing": {"beta": 0.2}}``, or texts such as
        ``"distancing: beta = beta / 2"``. A text may hold events: ``"closure: when t = 30: beta = 0.2"``.
    cases : str, optional
        An expression whose last value is the final size. Default: the total of new infections.
    until : float, str or date, optional
        The end of every run. Default: the latest end that any of the models has, or else as far again as a
        fit's data reach.
    at : list or str, optional
        The times of the curves, such as ``"0:7:70"``. Peaks are found between these times too.
    show : str or list of str, optional
        The outputs whose peaks are compared. Default: the number infected.
    params : dict, optional
        Parameters and starting values for every scenario, set before its own changes.
    origin : date or str, optional
        The date of t = 0.
    seed : int, optional
        Chooses the parameter sets of a fit.
    rtol : float, optional
        The relative tolerance. Default: 1e-8, as a difference has fewer correct digits than either run.
        A fit brings its own solver options, unless any is given here.
    **solver
        The solver's other options.

    Returns
    -------
    Comparison
        A row for each scenario and output, and the curves.

    Examples
    --------
    >>> import kermack as km
    >>> found = km.compare("sir", scenario="distancing: beta = 0.8 * beta", until=1000)
    >>> [(row["scenario"], round(row["final_size"])) for row in found.rows]
    [('baseline', 940), ('distancing', 878)]
    """
    fit = model if isinstance(model, Fit) else None
    options = _Options.of(fit, scenario, params, origin, seed, solver)
    chance = (options.seed or 0) if fit and fit.states else None  # the seed that all the scenarios share
    if others and chance is not None:
        raise InputError(
            "a filter's states are those of its own model, so give scenarios and no other models"
        )
    scenarios = _scenarios(_baseline(model, options), others, options)
    arms: dict[str, Arm] = {}
    for name, each in scenarios.items():
        with _about(name):
            arms[name] = Arm.of(each, show, cases, options.settings, chance, next(iter(arms.values()), None))
    first, last = (
        fit._record.spec.series._in_model_time(fit.model.unit, fit.origin)[0][[0, -1]] if fit else (0, 0)
    )
    if fit and until is None and at is None and fit.model.end is None and last > first:
        until = float(2 * last - first)  # as far again as the data reach
    times, end = _times(list(arms.values()), until, at)
    if chance is not None and end <= next(iter(arms.values())).plan.start:
        raise InputError("a comparison goes on from the last row of the data; give an --until that is later")
    plan, period = next(iter(arms.values())).plan, None
    if at is None and counted(plan):
        times, period = _periods(plan, fit, float(times[0]), end)
        if chance is not None:  # the period that ends at the last row has not been run, and would show as 0
            times = times[1:]
    outcomes, now = {}, float(last) if fit and chance is None and last < end else None
    warnings = _fit_warnings(fit) + [
        warning for each in scenarios.values() for warning in each.model.warnings
    ]
    with task("Comparing", len(arms)) as progress:
        for name, arm in arms.items():
            with _about(name):
                outcomes[name], own = arm.solve(times, end, period, now)
            if proposal := options.proposals.get(name):
                own += undone_warnings(arm.scenario.model, proposal)
                own += vanishing_warnings(arm.scenario.model, proposal)
                if not any(event in warning for event in proposal.events for warning in own):
                    own += _idle_events(proposal, outcomes, name, end)
            warnings += [f"{name}: {warning}" for warning in own]
            progress.advance()
    warnings += _unequal_populations(arms, options.proposals)
    if going := [f"'{name}'" for name, each in outcomes.items() if each.unfinished]:
        warnings.append(
            f"infection goes on at {moment(arm.plan.model, end)} in {listing(going)}, so "
            "cases that look averted may only be put off; give a later --until, unless the infection is "
            "endemic"
        )
    said = {name: str(proposal) for name, proposal in options.proposals.items()}
    return Comparison(
        times, end, outcomes, list(dict.fromkeys(warnings)), Period.of(plan, times, period), fit, said, now
    )


def _idle_events(proposal: Proposal, outcomes: Mapping[str, Outcome], name: str, end: float) -> list[str]:
    first, own = next(iter(outcomes.values())), outcomes[name]
    if not proposal.events or own is first:
        return []
    if not np.allclose(own.summary[::2], first.summary[::2], rtol=1e-6, atol=1e-6, equal_nan=True):
        return []
    return [
        f"it gives the baseline's numbers; see that its events are due before {moment(own.model, end)}, "
        "and set what a rate reads, and not only what a starting value does"
    ]


def _unequal_populations(arms: Mapping[str, Arm], proposals: Mapping[str, Proposal]) -> list[str]:
    """As when the vaccinated are added to R and not taken from S. A few more first cases do not count."""

    def total(plan: Plan) -> float:
        start = starting_values(plan.model, plan.values.given)
        return float(sum(start[name].sum() for name in population_names(plan.model)))

    found, first = [], next(iter(arms.values())).plan
    states = {state.name for state in first.model.state_parts}
    for name, own in proposals.items():
        if any(target(first.model, text)[0] in states for text in own.changes):
            before, after = total(first), total(arms[name].plan)
            if abs(after - before) > UNEQUAL * abs(before):
                found.append(
                    f"{name}: it starts with {after:.7g} in all, and the baseline with {before:.7g}; to move "
                    "people from one state to another, set both"
                )
    return found


@dataclass(frozen=True)
class _Options:
    """The options that can be checked without a model. Times and outputs are read against each model."""

    proposals: Mapping[str, Proposal]  # by scenario
    params: Changes
    origin: date | None
    seed: int | None
    settings: Settings

    @classmethod
    def of(
        cls, fit: Fit | None, scenario: Scenarios, params: Any, origin: Any, seed: Any, solver: SolverOptions
    ) -> _Options:
        inherited = fit._record.spec.solver if fit and not solver.keys() - {"threads"} else {}
        filtered = bool(fit and fit.states)
        settings = read_settings(**{"rtol": None if filtered else TOLERANCE, **inherited, **solver})
        if settings.method.stochastic and not filtered:
            raise InputError(
                f"compare follows the equations, and {settings.method} is stochastic; leave out --method, "
                "or use 'run --replicates' with --set for each scenario"
            )
        if seed is not None and fit is None:
            raise InputError("--seed chooses the parameter sets of a saved fit, and a plain model has none")
        if params is not None and not isinstance(params, Mapping):
            raise InputError("params must be a dict of names and values, such as {'beta': 0.4}")
        return cls(
            proposals=read_scenarios(scenario),
            params=params or {},
            origin=as_date(origin),
            seed=None if seed is None else as_seed(seed),
            settings=settings,
        )


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except KermackError as error:
        raise (InputError if isinstance(error, InputError) else SolveError)(f"in '{name}': {error}") from None


def _baseline(source: Model | Fit, options: _Options) -> Scenario:
    origin = options.origin
    if not isinstance(source, Fit):
        return Scenario(dated(source, origin), (), {})
    if origin is not None and source.origin not in (None, origin):
        raise InputError(f"the fit has t = 0 on {source.origin}; leave out --origin")
    if source.states:
        return from_last_row(source._record, options.seed or 0)
    draws = source._record.draws(options.seed) if source.intervals else {}
    varied = {name: np.append(best, draws.get(name, [])) for name, best in source.estimates.items()}
    return Scenario(
        dated(source.model, source.origin or origin), tuple(source._record.spec.params.items()), varied
    )


def _fit_warnings(fit: Fit | None) -> list[str]:
    warnings = fit._notes() if fit else []
    if fit and not fit.intervals and not fit.states:
        warnings.append("the fit has no intervals, so the comparison has none; fit with --free")
    return warnings


def _scenarios(base: Scenario, others: Sequence[Any], options: _Options) -> dict[str, Scenario]:
    """The baseline first. Each scenario changes the first model; `params` and a fit's values hold for all."""
    changes, models = options.proposals, [base.model, *(_beside(base.model, other) for other in others)]
    names = _model_names(models)
    if not others or BASELINE in changes:
        names[0] = BASELINE
    found = {}
    for name, model in zip(names, models, strict=True):
        with _about(name):
            found[name] = replace(base, model=model).with_values(options.params)
    common = found[names[0]]
    for name, change in changes.items():
        if name in found and name != BASELINE:
            raise InputError(f"a scenario and a model are both called '{name}'; rename the scenario")
        with _about(name):
            found[name] = common.changed(change)
    if len(found) < 2:
        raise InputError(f"there is nothing to compare with: give a second model, or {EXAMPLE}")
    return found


def _model_names(models: Sequence[Model]) -> list[str]:
    """By their files' names, as briefly as tells them apart."""
    for names in (
        [PurePath(model.source).stem for model in models],
        [model.source for model in models],
        [model.title for model in models],
    ):
        if len(set(names)) == len(names) and not {"", "<model>", BASELINE} & set(names[1:]):
            return [BASELINE if names[0] in ("", "<model>") else names[0], *names[1:]]
    return [f"model {number + 1}" for number in range(len(models))]


def _beside(first: Model, other: Any) -> Model:
    """Another model, on the clock of the first and offering the same outputs."""
    if isinstance(other, Fit) or (
        isinstance(other, str | os.PathLike) and str(other).lower().endswith(".json")
    ):
        raise InputError(
            "only the first of those compared can be a fit; its values then hold for the others too"
        )
    model = as_model(other)
    if model.unit != first.unit:
        raise InputError(
            f"{first.source} counts time in {first.unit} and {model.source} in {model.unit}; "
            "write both in one unit"
        )
    if start_date(model) not in (None, first.origin, start_date(first)) and first.origin == start_date(first):
        raise InputError(
            f"{model.source} has t = 0 on {start_date(model)}, and {first.source} does not; "
            "start both on one date"
        )
    return dated(with_outputs(model, wanted=[let.name for let in first.offered]), first.origin)


def _periods(plan: Plan, fit: Fit | None, start: float, end: float) -> tuple[np.ndarray, float]:
    """The times for outputs with new(), and the length of its period: a day, or that of a fit's data."""
    period, anchor = 1 / DAYS[plan.model.unit], None
    if fit:
        ends, begins = fit._record.spec.series._in_model_time(plan.model.unit, plan.model.origin)
        period, anchor = float(np.median(ends - begins)), float(ends[-1])
    return period_ends(start, end, period, anchor), period


def _times(arms: Sequence[Arm], until: Any, at: Any) -> tuple[np.ndarray, float]:
    """From the earliest start to one end for all: the latest that any of them has."""

    def moments(which: str) -> list[float]:
        found = ((arm, getattr(arm.plan.model, which)) for arm in arms)
        return [
            float(np.min(arm.plan.values.over_runs(expr, columns_of(arm.plan.model, arm.best))))
            for arm, expr in found
            if expr
        ]

    if until is None and at is None:
        until = max(moments("end"), default=None)
    return output_times(arms[0].plan, until, at, start=min(moments("start")))
