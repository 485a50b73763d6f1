"""The course of a run: its peaks and where it ends, at a given time or once it has settled."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from kermack.expressions.tree import COMPARISONS, TIME, Call, names, walk
from kermack.model.evaluate import constant_value
from kermack.model.queries import expressions
from kermack.simulation.diagnostics import explain
from kermack.simulation.diagnostics.explain import checked
from kermack.simulation.engine.batch import Batch
from kermack.simulation.plan import Plan
from kermack.simulation.settings import Settings, read_settings
from kermack.support.errors import InputError, SolveError

TOLERANCE = 1e-10  # the default rtol: a closed form and a run should agree in every digit shown
SAMPLES = 65
FIRST_SPAN, GROWTH, MAX_SPANS = 10.0, 4.0, 22
DISTANT = 2e4  # a quiet spell may come before a late pulse, so a run is checked against one this long
SETTLED = 1e-7  # the change in the second half of a run, beside each output's largest value
FEW_STEPS = 1_500  # what is shown of a run that never settles
MAX_STEPS, MAX_WORK = 30_000, 2_000_000  # steps, or for a small model steps times states


@dataclass(frozen=True)
class LongRun:
    batch: Batch
    end: float
    settled: bool
    warnings: list[str]


def precise(solver: Mapping[str, Any]) -> Settings:
    settings = read_settings(**{"rtol": TOLERANCE, **solver})
    if settings.method.stochastic:
        raise InputError(
            f"the analysis is of the differential equations, and {settings.method} is stochastic; "
            "leave out --method, or use 'run --replicates'"
        )
    return settings


def follow(plan: Plan, until: float | None, *, ignored: Collection[str] = ()) -> LongRun:
    """To `until`, or else until all outputs but the `ignored` have settled. Raises `SolveError`."""
    watched = [row for row, name in enumerate(plan.names) if name not in ignored] or [*range(len(plan.names))]

    def run_to(end: float) -> LongRun:
        batch = plan.solve({}, np.linspace(plan.start, end, SAMPLES), hold=True, summary=True)
        checked(plan, batch)
        values = batch.values[watched]
        still = np.ptp(values[:, SAMPLES // 2 :], axis=1) <= SETTLED * _sizes(batch)[watched]
        return LongRun(batch, end, bool(still.all() or batch.stopped.all()), explain.warnings(plan, batch))

    if until is None:
        until = min((float(each.times[-1]) for each in plan.model.inputs if not each.hold), default=None)  # type: ignore[arg-type]
    if until is not None:
        return run_to(until)
    span = max(FIRST_SPAN, 2 * (_last_switch(plan) - plan.start))
    max_steps = MAX_STEPS if plan.model.space else max(MAX_STEPS, MAX_WORK // (len(plan.names) + 2))
    course = modest = first = run_to(plan.start + span)
    may_wake = not plan.model.space and (first.settled or "t" in names(*expressions(plan.model)))

    @cache
    def distant() -> LongRun | None:
        with suppress(SolveError):
            return run_to(plan.start + DISTANT)
        return None

    for _ in range(MAX_SPANS):
        if course.settled and not (may_wake and span < DISTANT and _differs(course, distant(), watched)):
            return course
        span *= GROWTH
        try:
            course = run_to(plan.start + span)
        except SolveError:
            break
        steps, growth = (
            course.batch.steps.max() or 0,
            _sizes(course.batch).max() / (_sizes(first.batch).max() or 1),
        )
        if steps <= FEW_STEPS and growth < 1e3 and not course.warnings:
            modest = course
        if not course.settled and (steps > max_steps or growth > 1e30):
            break
    advice = (
        f"the model does not settle, so it is followed to t = {modest.end:g}; choose the end with --until"
    )
    return replace(modest, settled=False, warnings=[*modest.warnings, advice])


def _differs(course: LongRun, longer: LongRun | None, rows: list[int]) -> bool:
    if longer is None:
        return False
    ours, theirs = course.batch, longer.batch
    gap = np.maximum(np.abs(ours.final - theirs.final), np.abs(ours.peak - theirs.peak))
    return bool((gap > 10 * SETTLED * _sizes(theirs))[rows].any())


def _sizes(batch: Batch) -> np.ndarray:
    return np.maximum(np.abs(batch.values).max(axis=1), np.abs(batch.peak))


def _last_switch(plan: Plan) -> float:
    """The latest time that the model's text mentions: nothing has settled before it."""
    times = [plan.start, *(float(each.times[-1]) for each in plan.model.inputs)]  # type: ignore[arg-type]
    scalars = {parameter.name for parameter in plan.model.parameter_parts if not parameter.axes}
    for node in walk(*expressions(plan.model)):
        if isinstance(node, Call) and node.function in COMPARISONS and TIME in node.arguments:
            times += [
                constant_value(plan.model, side, plan.values.parameters)
                for side in node.arguments
                if names(side) <= scalars
            ]
    return max(time for time in times if np.isfinite(time))
