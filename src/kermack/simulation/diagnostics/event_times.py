"""Events that do not do what they seem to: those due outside the run, and those taken to last a while."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from kermack.expressions.derivative import derivative
from kermack.expressions.evaluate import apply
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.tree import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Number,
    call,
    is_call,
    names,
    rewrite,
    walk,
)
from kermack.model.evaluate import values_over_runs
from kermack.model.inline import Inliner
from kermack.model.model import Event, Model
from kermack.model.queries import (
    dependents,
    prerequisites,
    remembered,
)
from kermack.simulation.parameters import ParameterColumn
from kermack.simulation.plan import Plan
from kermack.simulation.values import moment

_LOGIC = ("and", "or", "not")
INSTANT = 1e-9


def _split(expr: Expr, function: str) -> list[Expr]:
    inner = walk(expr, descend=lambda node: is_call(node, function))
    return [node for node in inner if not is_call(node, function)]


def _comparisons(condition: Expr) -> list[Expr]:
    nodes = walk(condition, descend=lambda node: is_call(node, *_LOGIC))
    return [node for node in nodes if not is_call(node, *_LOGIC)]


@remembered
def _timetables(model: Model) -> list[tuple[Event, list[Expr]]]:
    """For each way in which an event can fire, what it asks of time, as comparisons that are linear in it."""
    if not model.events:
        return []
    assigned = {each.target.name for event in model.events for each in event.assignments}
    known = ({parameter.name for parameter in model.parameter_parts} - dependents(model, assigned)) | {
        TIME.name
    }

    def is_linear(test: Expr) -> bool:
        timed = [node for node in walk(*test.children) if is_call(node) and TIME.name in names(node)]
        return (
            is_call(test, *COMPARISONS)
            and names(test) <= known
            and all(is_call(node, "+", "-", "neg", "*", "/") for node in timed)
            and not any(is_call(node) and not is_call(node, *FUNCTIONS) for node in walk(test))
            and TIME.name not in names(_slope(test))
        )

    found, inline = [], Inliner(model)
    for event in (event for event in model.events if not _is_within_the_span(model, event)):
        if prerequisites(model, names(event.condition), stop_at=known) & {TIME.name}:
            for way in _split(inline(event.condition), "or"):
                asked = [part for part in _split(way, "and") if all(map(is_linear, _comparisons(part)))]
                if TIME.name in names(*asked):
                    found.append((event, asked))
    return found


def _is_within_the_span(model: Model, event: Event) -> bool:
    """Seen at a glance, which spares a long timetable the evaluation."""
    start, end, parts = model.start, model.end or Number(math.inf), event.condition.children
    if not (is_call(event.condition, "==", ">=", ">") and parts[0] == TIME):
        return False
    time = parts[1]
    return (
        isinstance(start, Number)
        and isinstance(time, Number)
        and isinstance(end, Number)
        and start.value <= time.value < end.value
    )


def _slope(test: Expr) -> Expr:
    return derivative(call("-", *test.children), lambda name: ONE if name == TIME else ZERO)


def idle_event_warnings(plan: Plan, columns: Sequence[ParameterColumn], until: float) -> list[str]:
    """Past the end, only a time that is written out counts: a parameter may be set there to mean 'never'."""
    model, warnings = plan.model, []
    for event, asked in _timetables(model):
        (start, end), times, holds = _when(plan, columns, asked)
        before, after = times < start - INSTANT / 2, times > np.maximum(end, until) + INSTANT / 2
        early = (holds & before).any(axis=0) & ~(holds & ~before).any(axis=0)
        late = holds.any(axis=0) & ~(holds & ~after).any(axis=0)
        some = "" if early.all() else " in some runs"
        if early.any():
            run = int(early.argmax())
            due = round(times[holds[:, run], run].max(), 6)
            warnings.append(
                f"'{event.text}' is due at {moment(model, due)}, before "
                f"the start at {moment(model, start[run])}, and does not fire for that time{some}; start "
                "earlier, or write 't >= ...' to have it fire at the start"
            )
        elif late.all() and model.end is not None and names(*asked) == {TIME.name}:
            warnings.append(
                f"'{event.text}' is due after the model's end at {moment(model, end[0])}, and does not fire "
                "for that time; give a later --until, or correct the time"
            )
    return warnings


def lasting_event_warnings(plan: Plan, columns: Sequence[ParameterColumn], until: float) -> list[str]:
    """An event acts once, and what it sets stays set: neither the end of its condition nor `x = x` undoes
    it."""
    model = plan.model
    if model.imported:
        return []
    warnings = list(_self_assignments(model))
    for event, asked in _timetables(model):
        if not (kept := _set_by_it_alone(model, event)):
            continue
        if set(_split(Inliner(model)(event.condition), "and")) != set(asked):  # it asks more than the time
            continue
        (start, _), times, holds = _when(plan, columns, asked)
        (before, at, _), (held, _, holds_on) = np.split(times[:-1], 3), np.split(holds[:-1], 3)
        if (ends := held & ~holds_on & (before > start) & (at < until)).any():
            warnings.append(
                f"'{event.text}' acts once, so {kept[0]} keeps its new value after "
                f"{moment(model, round(at[ends].min(), 6))} too; to end the change, add an event at that "
                f"time that sets {kept[0]} back"
            )
    return warnings


@remembered
def _self_assignments(model: Model) -> list[str]:
    parameters = {part.name for part in model.parameter_parts}
    return [
        f"'{event.text}' leaves {each.target.name} as it is, since a right side reads the value in force; to "
        "restore an earlier value, write that value"
        for event in model.events
        for each in event.assignments
        if each.target == each.value and each.target.name in parameters
    ]


@remembered
def _setters(model: Model) -> Counter[str]:
    """How many events set each parameter."""
    parameters = {part.name for part in model.parameter_parts}
    return Counter(
        name
        for event in model.events
        for name in parameters & {each.target.name for each in event.assignments}
    )


def _set_by_it_alone(model: Model, event: Event) -> list[str]:
    return [each.target.name for each in event.assignments if _setters(model)[each.target.name] == 1]


def _when(
    plan: Plan, columns: Sequence[ParameterColumn], asked: Sequence[Expr]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The model's start and end; the times at which to look, as [time][run]; and whether all holds then."""
    model, tests = plan.model, [test for part in asked for test in _comparisons(part)]
    at_zero = [rewrite(call("-", *test.children), lambda n: ZERO if n == TIME else n) for test in tests]
    exprs = [model.start, model.end or model.start, *at_zero, *map(_slope, tests)]
    values = values_over_runs(model, exprs, columns, plan.values.given)
    levels, slopes = np.split(values[2:], 2)
    with np.errstate(all="ignore"):
        roots = np.nan_to_num(np.where(slopes != 0, -levels / slopes, values[0]))
        gap = INSTANT * np.maximum(1.0, np.abs(roots))
        times = np.vstack([roots - gap, roots, roots + gap, values[:1]])

    def truth(node: Expr) -> np.ndarray:
        assert isinstance(node, Call)
        if node.function in _LOGIC:
            return apply(node.function, *map(truth, node.arguments))
        row = tests.index(node)
        side = np.where(slopes[row] != 0, slopes[row] * (times - roots[row]), levels[row])
        return apply(node.function, side, np.zeros(()))

    return values[:2], times, np.all([truth(part) != 0 for part in asked], axis=0)
