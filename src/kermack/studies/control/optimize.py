"""`optimize`: what to do, and when."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any, Unpack

import numpy as np

from kermack.expressions.simplify import neg
from kermack.expressions.tree import Expr, Name, names
from kermack.inference.choose_parameters import free_values
from kermack.inference.spec import Free, ranges_of
from kermack.language.user_expressions import output, target
from kermack.model.model import Model
from kermack.model.queries import dependents, element_name
from kermack.options.splitting import several
from kermack.simulation.diagnostics import explain
from kermack.simulation.outputs.spec import OutputSpec
from kermack.simulation.plan import Plan, compile_model, is_random
from kermack.simulation.settings import SolverOptions, read_settings
from kermack.simulation.times import output_times, round_times
from kermack.simulation.values import moment
from kermack.studies.control.conditions import Condition, conditions_of
from kermack.studies.control.problem import Problem
from kermack.studies.control.result import Course, Optimum
from kermack.studies.control.search import Trial, search
from kermack.studies.control.steps import controls_of, with_steps
from kermack.support.errors import InputError, SolveError
from kermack.support.progress import task

RTOL, RTOL_IN_SPACE = 1e-10, 1e-7
MAX_WITH_CONDITIONS = 800  # values to choose, since SLSQP's work grows as their cube
SHOWN_STATES, CURVE_POINTS = 5, 1000
RUNAWAY = 1e6  # × its range: a value that has gone so far has no best


def optimize(
    model: Model,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    free: Free | None = None,
    keep: str | Sequence[str] | None = None,
    until: float | str | date | None = None,
    show: str | Sequence[str] | None = None,
    params: Mapping[str, Any] | None = None,
    origin: date | str | None = None,
    **solver: Unpack[SolverOptions],
) -> Optimum:
    """Find the values and the controls that do best, while some conditions hold throughout.

    Parameters
    ----------
    model : Model, str or path
        A model, the path of its file, or the name of a built-in one. Each of its controls is chosen.
    minimize, maximize : str
        Give one: an expression that is read at the end, such as "total(infection)" or a state that adds up a
        cost.
    free : str, list of str or dict, optional
        Parameters and starting values to choose, as ["t1", "doses=0..500"] or {"doses": (0, 500)}. Without a
        range, the model's own bounds hold.
    keep : str or list of str, optional
        Conditions that must hold at every instant, such as "I <= 0.1".
    until : float, str or date, optional
        The end. Default: the model's own.
    show : str or list of str, optional
        The outputs for the figure and for `to_pandas()`. Default: what `keep` limits, and the first states.
    params : dict, optional
        Parameters and starting values to set. For a free name or a control, this is one start of the search.
    origin : date or str, optional
        The date of t = 0.

    Returns
    -------
    Optimum
        The best values and controls. If the conditions cannot be met, a `SolveError` says how near they came.

    Examples
    --------
    >>> best = km.optimize("sir", free="beta=0..1", maximize="beta", keep="I <= 100")
    >>> round(best.estimates["beta"], 3)
    0.17
    """
    settings = read_settings(**{"rtol": RTOL_IN_SPACE if model.space else RTOL, **solver})
    if (goal := minimize if maximize is None else maximize) is None or None not in (minimize, maximize):
        raise InputError('give one of --minimize and --maximize, as in --minimize "total(infection)"')
    written = compile_model(model, show, params=params, origin=origin, settings=settings)
    if is_random(model, settings):
        raise InputError(
            "optimize needs a model that gives the same curve each time, with no random method or draw"
        )
    sign = 1.0 if maximize is None else -1.0
    problem, conditions = _problem(
        written, _cost(written.model, goal, sign), free, list(several(keep)), until
    )
    with task("optimising: trials") as progress:
        best = search(problem, progress)
    _check(problem, best, conditions, goal)
    estimates, *steps = problem.split(best.x)
    given = problem.vector(problem.free.start, [control.value for control in problem.controls])
    t = round_times(written.start, problem.end, CURVE_POINTS)
    courses, warnings = _courses(
        problem, (best.x, given), conditions, written.outputs, t, chosen=show is not None
    )
    return Optimum(
        objective=sign * best.outcome.cost,
        baseline=sign * problem.outcome(given, 1).cost,
        estimates=dict(zip(problem.free.named, estimates.tolist(), strict=True)),
        controls={
            control.label: {"t": written.start + control.period * np.arange(control.count), "value": values}
            for control, values in zip(problem.controls, steps, strict=True)
        },
        model=model,
        origin=written.model.origin,
        warnings=[*warnings, *_doubts(problem, best, goal)],
        _goal=f"{'least' if maximize is None else 'greatest'} {goal}",
        _kept=tuple(dict.fromkeys(condition.text for condition in conditions)),
        _t=t,
        _courses=courses,
    )


def _cost(model: Model, goal: str, sign: float) -> OutputSpec:
    (_, expr), *more = output(model, goal)
    if more:
        raise InputError(
            f"'{goal}' has a value for each stratum, and the goal is one number; write sum({goal})"
        )
    return OutputSpec.of(goal, expr if sign > 0 else neg(expr))


def _problem(
    plan: Plan, cost: OutputSpec, free: Free | None, keep: list[str], until: Any
) -> tuple[Problem, list[Condition]]:
    model, end = plan.model, output_times(plan, until, None)[1]
    controls = controls_of(plan.values, plan.start, end)
    controlled = {control.name for control in controls}
    ranges = ranges_of(free)
    if clash := [text for text, ends in ranges.items() if ends and target(model, text)[0] in controlled]:
        raise InputError(f"'{clash[0]}' is a control, which is always free; give its range in the model")
    ranges = {text: ends for text, ends in ranges.items() if target(model, text)[0] not in controlled}
    if not ranges and not controls:
        raise InputError(
            "there is nothing to choose; name a parameter with --free, or give the model a 'control'"
        )
    values = free_values(plan, ranges, end)
    moved = dependents(model, {target(model, item.name)[0] for item in values} | controlled)
    spans = (
        [model.start] * bool(controls)
        + [model.end] * (until is None)
        + [part.period for part in model.parameter_parts]
    )
    if tied := sorted(moved & names(*filter(None, spans))):
        raise InputError(
            f"'{tied[0]}' sets the end, or when the controls step, so it cannot be chosen; fix it"
        )
    if (count := len(values) + sum(control.count for control in controls)) > MAX_WITH_CONDITIONS and keep:
        raise InputError(
            f"there are {count:,} values to choose, and with --keep the limit is {MAX_WITH_CONDITIONS}; "
            "give the controls longer periods"
        )
    moved |= dependents(model, {each.target.name for event in model.events for each in event.assignments})
    conditions = conditions_of(model, keep, {part.name for part in model.parameter_parts} - moved)
    outputs = (cost, *(OutputSpec.of(condition.text, condition.excess) for condition in conditions))
    stepped = Plan(with_steps(plan.values, controls, plan.start), outputs, plan.settings)
    problem = Problem(stepped, values, controls, end, np.ones(len(conditions)))
    # An excess is measured by its limit, or else by how far it ranges.
    sizes = np.abs(problem.solve(stepped, np.linspace(plan.start, end, 50)).saved[:, 1:, 0])
    reach = np.nan_to_num(sizes, posinf=0).max(axis=0)
    limits = [abs(plan.values.constant(each.limit)) if each.limit else 0.0 for each in conditions]
    scales = [limit or size or 1.0 for limit, size in zip(limits, reach, strict=True)]
    return replace(problem, scales=np.array(scales)), conditions


def _check(problem: Problem, best: Trial, conditions: list[Condition], goal: str) -> None:
    plan, outcome = problem.plan_at(best.x), best.outcome
    if outcome.violation == np.inf:
        explain.checked(plan, problem.solve(plan, np.array([problem.end])))
        raise SolveError(
            f"'{goal}' or a condition is not a number at any values that were tried; look for 0/0"
        )
    if not best.is_feasible:
        row, span = np.unravel_index(outcome.excess.argmax(), outcome.excess.shape)
        nearest = f", with {problem.free.describe(best.x)}," if len(problem.free) else ""
        raise SolveError(
            f"the conditions cannot be met, as far as a search shows: at best{nearest} "
            f'"{conditions[row].text}" '
            f"fails by {outcome.excess[row, span] * problem.scales[row]:.4g} at "
            f"{moment(plan.model, outcome.times[row, span])}; loosen it, or widen the bounds"
        )


def _doubts(problem: Problem, best: Trial, goal: str) -> list[str]:
    if (
        np.abs(best.x)
        > RUNAWAY * problem.widths + np.abs(np.nan_to_num(problem.bounds, posinf=0, neginf=0)).max(axis=0)
    ).any():
        return [
            f"'{goal}' goes on improving as a value grows without limit, so there is no best; give it bounds"
        ]
    if not best.settled:
        return [
            "the search was still gaining at its limit of work, so a better choice exists; give longer "
            "periods"
        ]
    return []


def _courses(
    problem: Problem,
    points: Sequence[np.ndarray],
    conditions: list[Condition],
    outputs: tuple[OutputSpec, ...],
    t: np.ndarray,
    *,
    chosen: bool,
) -> tuple[dict[str, Course], list[str]]:
    """The outputs at the best point and at the given one, and the solver's warnings at the best."""
    limits: dict[Expr, tuple[float, ...]] = {}
    model, watched = problem.plan.model, dict[str, OutputSpec]()
    for text, _, side, limit in conditions:
        if side and limit:
            limits[side] = (*limits.get(side, ()), problem.plan.values.constant(limit))
            name = (
                element_name(model, side.name, list(map(int, side.indices)))
                if isinstance(side, Name)
                else text
            )
            watched[name] = OutputSpec.of(name, side)
    if not chosen:
        outputs = tuple((watched | {each.title: each for each in outputs[:SHOWN_STATES]}).values())
    plans = [problem.plan_at(x).with_outputs(outputs) for x in points]
    best, given = (problem.solve(plan, t) for plan in plans)
    marks = {each.names[0]: limits.get(each.probe.value, ()) for each in outputs}
    rows = zip(plans[0].names, best.values[..., 0], given.values[..., 0], strict=True)
    return {name: Course(one, other, marks.get(name, ())) for name, one, other in rows}, explain.warnings(
        plans[0], best
    )
