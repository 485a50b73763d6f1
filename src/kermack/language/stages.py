"""`after MEAN in K stages`, written out as a chain of K hidden states (the linear chain trick).

The state becomes a let that adds up its stages, so whatever reads it goes on reading the whole. Each of
its other flows becomes one flow from each stage, and a let that is their total rate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from kermack.expressions.derivative import derivative
from kermack.expressions.diagnostics import Report
from kermack.expressions.simplify import add, choose, div, mul, neg, sub
from kermack.expressions.tree import ONE, ZERO, Call, Expr, Name, Number, added_up, call, names, rewrite
from kermack.language.neighbours import within_the_labels
from kermack.model.inline import Inliner
from kermack.model.model import Assignment, Flow, Let, Model, Staged, State
from kermack.model.queries import Named, definition, map_expressions, stages

MAX_STAGE_FLOWS = 20_000


def check_stays(model: Model, report: Report) -> None:
    leaving: dict[str, Flow] = {}
    for flow in (flow for flow in model.flow_parts if flow.stages):
        source = flow.source
        if source is None:
            report.add(
                flow.span, "'after' is a stay in a state, and this flow leaves none", "write 'at RATE'"
            )
        elif list(map(str, sorted(source.indices, key=str))) != sorted(axis.variable for axis in flow.axes):
            hint = f"write {source.name}[a in age] with every index bound once, and no other index"
            report.add(
                source.span, "a stay in stages is for all elements of its state, with one way out", hint
            )
        elif (first := leaving.setdefault(source.name, flow)) is not flow:
            hint = "let the stay end in a state of its own, and leave that quickly by flows with 'at'"
            line = report.line_of(first.span)
            report.add(flow.span, f"the stay in '{source.name}' has its stages already, on line {line}", hint)
    count = sum(
        leaving[f.source.name].stages for f in model.flow_parts if f.source and f.source.name in leaving
    )
    if count > MAX_STAGE_FLOWS:
        message = f"these stages make {count:,} flows, and the limit is {MAX_STAGE_FLOWS:,}"
        report.add(next(iter(leaving.values())).span, message, "use fewer stages, or strata for like states")


def with_stages(written: Model) -> Model:
    stays = {flow.source.name: flow for flow in written.flow_parts if flow.stages and flow.source}
    if not stays:
        return written
    chains = {name: _stage_names(name, stay.stages) for name, stay in stays.items() if stay.stages > 1}
    inliner = Inliner(replace(written, flow_parts=tuple(map(_as_one_stage, written.flow_parts))))
    staged = [Staged(*pair) for pair in chains.items()]
    lets = [_whole(definition(written, name), chain) for name, chain in chains.items()]
    flows: list[Flow] = []
    for flow in written.flow_parts:
        flow = replace(flow, target=flow.target and _in_stage(flow.target, chains, 0))
        if not flow.source or flow.source.name not in chains:
            flows.append(_as_one_stage(flow))
        elif flow.stages:
            flows += _chain(flow, chains)
        else:
            parts = _from_each_stage(flow, chains, inliner(flow.rate))
            staged.append(Staged(flow.name, tuple(part.name for part in parts)))
            lets.append(_whole(flow, staged[-1].stages))
            flows += parts
    events = (
        replace(event, assignments=tuple(part for a in event.assignments for part in _assigned(a, chains)))
        for event in written.events
    )
    model = replace(
        written,
        state_parts=tuple(part for state in written.state_parts for part in _states(state, chains)),
        lets=(*written.lets, *lets),
        flow_parts=tuple(flows),
        events=tuple(events),
        staged=tuple(staged),
        written=written,
    )
    return map_expressions(model, lambda expr: over_stages(model, expr))


def over_stages(model: Model, expr: Expr) -> Expr:
    """With the total of a flow that leaves several stages as the sum of their totals."""

    def added(node: Expr) -> Expr:
        match node:
            case Call("total" | "new" as tally, (Name(flow, indices),)) if flow in stages(model):
                return added_up([call(tally, Name(part, indices)) for part in stages(model)[flow]])
        return node

    return rewrite(expr, added) if model.staged else expr


Chains = dict[str, tuple[str, ...]]


def _stage_names(name: str, count: int) -> tuple[str, ...]:
    return tuple(f"{name} (stage {number + 1})" for number in range(count))


def _in_stage(element: Name, chains: Chains, stage: int) -> Name:
    return Name(chains[element.name][stage], element.indices) if element.name in chains else element


def _whole(part: Named, parts: Sequence[str]) -> Let:
    indices = tuple(axis.variable for axis in part.axes)
    value = added_up([Name(name, indices) for name in parts])
    return Let(name=part.name, axes=part.axes, value=value, description=part.description, span=part.span)


def _states(state: State, chains: Chains) -> list[State]:
    if state.name not in chains:
        return [state]
    first, *later = chains[state.name]
    return [replace(state, name=first), *(replace(state, name=n, value=ZERO, history=None) for n in later)]


def _last_exit(stay: Flow, source: Name) -> Flow:
    rate = call("/", mul(Number(float(stay.stages)), source), stay.rate)
    leaving = within_the_labels(rate, stay.target.indices if stay.target else (), stay.axes)
    return replace(stay, source=source, rate=leaving, stages=0)


def _as_one_stage(flow: Flow) -> Flow:
    """A stay as if its state were not divided; any other flow as it is."""
    return _last_exit(replace(flow, stages=1), flow.source) if flow.stages and flow.source else flow


def _chain(stay: Flow, chains: Chains) -> list[Flow]:
    assert stay.source
    steps = [_in_stage(stay.source, chains, stage) for stage in range(stay.stages)]
    onward = [
        _last_exit(replace(stay, name=f"{here.name} -> {there.name}", target=there), here)
        for here, there in pairwise(steps)
    ]
    return [*onward, _last_exit(stay, steps[-1])]


def _from_each_stage(flow: Flow, chains: Chains, rate: Expr) -> list[Flow]:
    """In proportion to their sizes. `rate` is the flow's, with its lets written out."""
    source = flow.source
    assert source
    parts, per_head = [], _divided(rate, source)
    slope = derivative(rate, lambda name: ONE if name == source else ZERO) if per_head is None else ZERO
    for stage, name in enumerate(_stage_names(flow.name, len(chains[source.name]))):
        size = _in_stage(source, chains, stage)
        if per_head is not None:
            share = mul(per_head, size)
        else:  # at zero it is the limit, which R0 depends on; a rate that is left over drains the first stage
            limit = add(mul(slope, size), ZERO if stage else sub(rate, mul(slope, source)))
            share = choose(call(">", source, 0), mul(rate, div(size, source)), limit)
        parts.append(replace(flow, name=name, source=size, rate=share))
    return parts


def _divided(expr: Expr, factor: Name) -> Expr | None:
    """`expr / factor`, if that cancels as it is written."""
    if expr == factor:
        return ONE
    if expr == ZERO:
        return ZERO
    if not isinstance(expr, Call) or factor.name not in names(expr):
        return None
    first, last = expr.arguments[0], expr.arguments[-1]
    if expr.function == "*":
        if (left := _divided(first, factor)) is not None:
            return mul(left, last)
        right = _divided(last, factor)
        return right and mul(first, right)
    if expr.function in ("/", "neg"):
        above = _divided(first, factor)
        return above and (neg(above) if expr.function == "neg" else div(above, last))
    if expr.function in ("+", "-", "if"):
        one, other = (_divided(term, factor) for term in expr.arguments[-2:])
        return one and other and Call(expr.function, (*expr.arguments[:-2], one, other))
    return None


def _assigned(assignment: Assignment, chains: Chains) -> list[Assignment]:
    """What an event adds enters the first stage. What it takes comes from each in proportion."""
    whole, value = assignment.target, assignment.value
    if whole.name not in chains:
        return [assignment]
    sizes = [_in_stage(whole, chains, stage) for stage in range(len(chains[whole.name]))]
    shrinks = call("and", call("<", value, whole), call(">", whole, 0))
    kept, parts = call("/", value, whole), []
    earlier: Expr = ZERO  # how many individuals the stages so far keep
    for stage, size in enumerate(sizes):
        grown = size if stage else add(size, sub(value, whole))
        so_far = (
            value
            if size is sizes[-1]
            else call("floor", add(mul(kept, added_up(sizes[: stage + 1])), Number(0.5)))
        )
        parts.append(
            replace(
                assignment,
                target=size,
                value=choose(shrinks, mul(kept, size), grown),
                in_counts=choose(shrinks, sub(so_far, earlier), grown),
            )
        )
        earlier = so_far
    return parts
