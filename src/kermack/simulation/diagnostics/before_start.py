"""Flows that a lag reads before the start."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.printing import to_text
from kermack.expressions.tree import (
    TIME,
    ZERO,
    Expr,
    Name,
    call,
    is_call,
    names,
    rewrite,
    walk,
)
from kermack.model.evaluate import at_start, starting_values
from kermack.model.inline import Inliner
from kermack.model.model import Model
from kermack.model.queries import (
    definition,
    expressions,
    label_text,
    labels,
    map_expressions,
    prerequisites,
    remembered,
)
from kermack.simulation.diagnostics.event_times import INSTANT
from kermack.simulation.plan import Plan

_SPATIAL = ("near", "mean", "integral", "laplacian")
MAX_LAGS = 8  # that are looked into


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
