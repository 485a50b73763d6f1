"""Checks on how the statements fit together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from kermack.expressions.diagnostics import Report
from kermack.expressions.tree import Name, Span, walk
from kermack.language.resolve import FAULTY
from kermack.model.model import Model, Observation, State
from kermack.model.queries import definition, formulas, order_and_cycles


def check_cycles(model: Model, report: Report) -> None:
    for cycle in order_and_cycles(model)[1]:
        nodes = walk(*formulas(definition(model, cycle[0])))
        use = next(node for node in nodes if isinstance(node, Name) and node.name == (cycle * 2)[1])
        steps = [*cycle, cycle[0]] if len(cycle) < 10 else [*cycle[:4], "...", *cycle[-2:], cycle[0]]
        hint = (
            "give one of them a value that does not need the others"
            if cycle[1:]
            else "give it a value of its own"
        )
        if any(isinstance(definition(model, name), State) for name in cycle):
            hint += "; a 'state' line gives the starting value, and x' = ... the rate of change"
        report.add(use.span, f"'{cycle[0]}' depends on itself: {' -> '.join(steps)}", hint)


def check_flows(model: Model, report: Report) -> None:
    for flow in model.flow_parts:
        if not (flow.source or flow.target):
            report.add(
                flow.span,
                "this flow touches no state",
                "write A -> B, or -> B for births, or A -> for deaths",
            )
        elif flow.source == flow.target != FAULTY:
            report.add(flow.span, "this flow ends where it starts", "send it to another state")
        elif flow.limited and not flow.source:
            report.add(flow.span, "'up to' needs a state to take from", "write 'at' for births")


def check_one_law_for_each_state(model: Model, report: Report) -> None:
    """A state has flows, or equations, or a constraint."""
    flowing = {
        end.name: flow.span for flow in model.flow_parts[::-1] for end in (flow.source, flow.target) if end
    }
    governed = {equation.state.name: equation.span for equation in model.equations}
    for equation in model.equations:
        if (name := equation.state.name) in flowing and equation.state is not FAULTY:
            line = report.line_of(flowing[name])
            hint = f"write this change as a flow too, or take '{name}' out of the flow on line {line}"
            report.add(equation.state.span, f"'{name}' has both flows and an equation", hint)
    _check_overlaps((equation.state for equation in model.equations), "has an equation already", report)
    _check_overlaps(
        (constraint.state for constraint in model.constraints), "has a constraint already", report
    )
    for constraint in model.constraints:
        if (name := constraint.state.name) in flowing and constraint.state is not FAULTY:
            line = report.line_of(flowing[name])
            hint = f"leave '{name}' out of the flow on line {line}: one end is enough, as in 'I -> at RATE'"
            report.add(constraint.state.span, f"'{name}' has both flows and a constraint", hint)
        elif name in governed and constraint.state is not FAULTY:
            hint = f"remove this, or the equation on line {report.line_of(governed[name])}"
            report.add(constraint.state.span, f"'{name}' has both an equation and a constraint", hint)


def check_assignments(model: Model, report: Report) -> None:
    algebraic = {constraint.state.name for constraint in model.constraints} - {FAULTY.name}
    for event in model.events:
        targets = [assignment.target for assignment in event.assignments]
        _check_overlaps(targets, "is set twice in this event", report)
        for target in targets:
            if target.name in algebraic:
                message = f"an event cannot set '{target.name}', which its constraint decides"
                report.add(target.span, message, "set the states or parameters that it follows from")


def check_observations(model: Model, report: Report) -> None:
    first: dict[str, Observation] = {}
    for each in model.observations:
        if (earlier := first.setdefault(each.column, each)) is not each:
            hint = f"the first is on line {report.line_of(earlier.span)}; remove one"
            report.add(each.span, f"'{each.column}' is observed twice", hint)


def check_has_a_state(model: Model, report: Report) -> None:
    if not model.state_parts and not report.mistakes:
        report.add(
            Span(0, 0), "the model has no state", "declare a variable and its starting value: state S = 999"
        )


def _check_overlaps(targets: Iterable[Name], complaint: str, report: Report) -> None:
    """Report each target that shares an element with an earlier one."""
    earlier: dict[str, dict[tuple[int, ...], list[Name]]] = defaultdict(dict)
    taken: dict[tuple[str, tuple[int, ...], tuple[int, ...]], tuple[int, set[tuple[str | int, ...]]]] = {}
    for target in targets:
        if target is FAULTY:
            continue
        fixed = tuple(k for k, index in enumerate(target.indices) if isinstance(index, int))
        # Two targets overlap if they agree wherever both have a label. Those with labels in the same
        # places are looked up together, which keeps thousands of single elements from costing their square.
        for places, others in earlier[target.name].items():
            shared = tuple(k for k in fixed if k in places)
            count, seen = taken.get((target.name, places, shared), (0, set()))
            seen.update(tuple(other.indices[k] for k in shared) for other in others[count:])
            taken[target.name, places, shared] = len(others), seen
            if tuple(target.indices[k] for k in shared) in seen:
                report.add(target.span, f"'{target.name}' {complaint}", "remove one, or join the two")
        earlier[target.name].setdefault(fixed, []).append(target)
