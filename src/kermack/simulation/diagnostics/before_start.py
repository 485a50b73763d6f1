"""Times outside the run: events that are due there, and flows that a lag reads there."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kermack.expressions.derivative import derivative
from kermack.expressions.evaluate import apply
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.printing import to_text
from kermack.expressions.tree import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    call,
    is_call,
    names,
    rewrite,
    walk,
)
from kermack.model.evaluate import at_start, starting_values, values_over_runs
from kermack.model.inline import Inliner
from kermack.model.model import Event, Model
from kermack.model.queries import (
    definition,
    dependents,
    expressions,
    label_text,
    labels,
    map_expressions,
    prerequisites,
    remembered,
)
from kermack.simulation.parameters import ParameterColumn
from kermack.simulation.plan import Plan
from kermack.simulation.values import moment

_LOGIC = ("and", "or", "not")
_SPATIAL = ("near", "mean", "integral", "laplacian")
INSTANT = 1e-9
MAX_LAGS = 8  # that are looked into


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


def _flows_read(model: Model, expr: Expr) -> set[str]:
    """Those whose rates it reads, and not their totals."""
    flows, lets = {flow.name for flow in model.flow_parts}, {let.name: let.value for let in model.lets}
    found, pending = set[str](), [expr]
    while pending:
        nodes = walk(pending.pop(), descend=lambda node: not is_call(node, "total", "new"))
        for name in {node.name for node in nodes if isinstance(node, Name)} - found:
            found.add(name)
            pending += [lets[name]] if name in lets else []
    return found & flows


def _lagged_flows(model: Model, roots: Sequence[Expr]) -> list[Expr]:
    """The lags of flows, but for those of which `history` gives every state."""
    states, told = (
        {s.name for s in model.state_parts},
        {s.name for s in model.state_parts if s.history is not None},
    )
    found = []
    for node in walk(*roots):
        if is_call(node, "lag") and _flows_read(model, node.children[0]):
            read = prerequisites(model, names(node), stop_at=states) & states
            found += [] if read and read <= told else [node]
    return found


@remembered
def _own_lagged_flows(model: Model) -> list[Expr]:
    return _lagged_flows(model, expressions(model))


def lagged_flow_warnings(plan: Plan) -> list[str]:
    """For each lag of a flow whose value before the start changes a rate or an output."""
    model, lags = plan.model, _own_lagged_flows(plan.model)
    if not plan.is_direct:
        lags = lags + _lagged_flows(model, [each.probe.value for each in plan.outputs])
    warnings = []
    for lag in list(dict.fromkeys(lags))[:MAX_LAGS]:
        pairs = zip(
            _just_after_start(plan, lag, read=True), _just_after_start(plan, lag, read=False), strict=True
        )
        if any(not np.array_equal(read, zero, equal_nan=True) for read, zero in pairs):
            labelled = rewrite(lag, partial(_with_labels, model))
            text, delay = to_text(labelled), labelled.children[1]
            guard = f"{plan.start:g} + {to_text(delay)}" if plan.start else to_text(delay)
            remedy = f"if(t < {guard}, 0, {text})" if _is_plain(delay) else "a 'history' of 0 for its states"
            warnings.append(
                f"at first {text} reads a flow before the start, and assumes that it already ran there, "
                f"with the states at their starting values or their 'history'; if it did not, write {remedy}"
            )
    return warnings


def _with_labels(model: Model, node: Expr) -> Expr:
    if not (isinstance(node, Name) and node.indices):
        return node
    places = zip(definition(model, node.name).axes, node.indices, strict=True)
    words = (at if isinstance(at, str) else label_text(labels(model)[a.dimension][at]) for a, at in places)
    return Name(f"{node.name}[{', '.join(words)}]")


def _is_plain(delay: Expr) -> bool:
    return all(is_call(node, *FUNCTIONS) for node in walk(delay) if is_call(node))


def _just_after_start(plan: Plan, lag: Expr, *, read: bool) -> list[np.ndarray]:
    """Each rate and output, with that lag either reading the time just before the start, or 0."""
    model = plan.model
    offered, earlier = {let.name for let in model.offered}, Inliner(_as_it_was(model))
    earlier.definitions |= {s.name: (s.axes, s.history) for s in model.state_parts if s.history is not None}

    def change(node: Expr) -> Expr:
        if node != lag:
            return node
        value = rewrite(_plain(earlier(node.children[0])), _a_moment_ago) if read else ZERO
        delay = node.children[1]
        return call("if", call("==", delay, 0), node.children[0], value) if _is_plain(delay) else value

    changed = map_expressions(model, lambda expr: rewrite(expr, change))
    inline, calculator = Inliner(changed), at_start(model, plan.values.parameters)
    calculator.values |= starting_values(model, plan.values.given) | dict.fromkeys(offered, np.ones(()))
    calculator.values["t"] = np.asarray(plan.start + INSTANT)
    parts = [(part.rate, part.axes) for part in changed.flow_parts] + [
        (e.rate, e.axes) for e in changed.equations
    ]
    parts += [(rewrite(each.probe.value, change), each.probe.axes) for each in plan.outputs]
    parts += [(each.value, each.axes) for event in changed.events for each in event.assignments]
    with np.errstate(all="ignore"):
        return [calculator.over(_plain(inline(expr)), axes) for expr, axes in parts]


def _as_it_was(model: Model) -> Model:
    """An 'up to' flow stands still while its source is empty."""
    flows = (
        replace(flow, rate=call("*", call(">", flow.source, 0), flow.rate))
        if flow.limited and flow.source
        else flow
        for flow in model.flow_parts
    )
    return replace(model, flow_parts=tuple(flows))


def _a_moment_ago(node: Expr) -> Expr:
    return call("-", TIME, 2 * INSTANT) if node == TIME else node


def _plain(expr: Expr) -> Expr:
    """As it is at the start, where nothing has flowed and the past is like the present."""

    def change(node: Expr) -> Expr:
        if is_call(node, "total", "new"):
            return ZERO
        return node.children[0] if is_call(node) and not is_call(node, *FUNCTIONS, *_SPATIAL) else node

    return rewrite(expr, change)
