"""Checks on what each kind of expression may read."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

from kermack.expressions.diagnostics import Report
from kermack.expressions.distribution import is_distribution
from kermack.expressions.tree import COMPARISONS, Call, Expr, Name, Number, is_call, walk
from kermack.language.resolve import FAULTY
from kermack.language.symbols import Symbols, a
from kermack.model.model import COLUMN, Flow, Let, Model
from kermack.model.queries import (
    dependents,
    expressions,
    field_part,
    formulas,
    is_hidden,
    ordered,
    remembered,
)

_VARYING_FUNCTIONS = frozenset({"lag", "total", "new", "near", "laplacian", "mean", "integral"})
_CHANGED, _ALGEBRAIC, _SPREAD = "changed by an event", "algebraic", "spread"
_INSTEAD = {
    **dict.fromkeys(
        ("total", "new"),
        "in the model, keep a running total in a state: state C = 0, and C' = the flow's name",
    ),
    _SPREAD: "in the model, write the delay as a stay: flow A -> B after MEAN in K stages",
}
_VARYING = frozenset({"time", "state", "input", "coordinate", "column", *_VARYING_FUNCTIONS})

Sources = dict[str, str]
"""For each sort of thing that an expression reads, even through lets, the name of one such thing."""


@remembered
def _sources(model: Model) -> dict[str, Sources]:
    found: dict[str, Sources] = {"t": {"time": "t"}}
    found |= {state.name: {"state": state.name} for state in model.state_parts}
    found |= {series.name: {"input": series.name} for series in model.inputs}
    found |= {c.name: {"coordinate": c.name} for c in (model.space.coordinates if model.space else ())}
    found |= {c.state.name: {"state": c.state.name, _ALGEBRAIC: c.state.name} for c in model.constraints}
    found[FAULTY.name] = {"faulty": ""}
    parameters = {parameter.name for parameter in model.parameter_parts}
    assigned = {assignment.target.name for event in model.events for assignment in event.assignments}
    changed = dependents(model, assigned & parameters)
    found |= {name: {_CHANGED: name} if name in changed else {} for name in parameters}
    for part in (*ordered(model), *model.offered):
        if isinstance(part, Let | Flow) and part.name not in found:
            found[part.name] = {
                sort: name for node in walk(*formulas(part)) for sort, name in _own(node, found).items()
            }
    return found


def _own(node: Expr, known: dict[str, Sources]) -> Sources:
    if isinstance(node, Name):
        if node.name.startswith(COLUMN):
            return {"column": node.name.removeprefix(COLUMN)}
        return known.get(node.name, {} if is_hidden(node.name) else {"faulty": ""})
    if is_call(node, "lag") and is_distribution(node.children[-1]):
        return {"lag": "lag()", _SPREAD: "lag() by a distribution"}
    return (
        {node.function: f"{node.function}()"}
        if isinstance(node, Call) and node.function in _VARYING_FUNCTIONS
        else {}
    )


class Rules:
    def __init__(self, model: Model, symbols: Symbols, report: Report) -> None:
        self.model, self.symbols, self.report = model, symbols, report

    def reads(self, expr: Expr, sorts: Collection[str]) -> bool:
        return any(sort in sorts for node in walk(expr) for sort in _own(node, _sources(self.model)))

    def forbid(self, expr: Expr, sorts: Collection[str], subject: str, hint: str) -> None:
        for node in walk(expr):
            for sort, name in _own(node, _sources(self.model)).items():
                if sort in sorts:
                    what = {_CHANGED: f"'{name}', which an event changes", "time": "the time"}.get(sort)
                    what = what or (
                        name if sort in {*_VARYING_FUNCTIONS, _SPREAD} else f"the {sort} '{name}'"
                    )
                    through = (
                        f", as '{node.name}' does" if isinstance(node, Name) and node.name != name else ""
                    )
                    self.report.add(node.span, f"{subject} cannot depend on {what}{through}", hint)
                    return

    def of_parameters_only(self, exprs: Iterable[Expr], subject: str, hint: str = "") -> None:
        for node in walk(*(expr for expr in exprs if not isinstance(expr, Number))):
            if isinstance(node, Call) and node.function in _VARYING_FUNCTIONS:
                self.report.add(node.span, f"{subject} cannot use {node.function}()", hint)
            if isinstance(node, Name) and node is not FAULTY and not is_hidden(node.name):
                kind = self.symbols.names[node.name].kind
                if kind != "parameter":
                    constant = kind == "let" and not self.reads(node, _VARYING)
                    remedy = (
                        f"make '{node.name}' a 'param' too"
                        if constant
                        else hint or "use numbers and parameters"
                    )
                    self.report.add(
                        node.span,
                        f"{subject} can depend only on parameters, and '{node.name}' is {a(kind)}",
                        remedy,
                    )

    def functions(self, *exprs: Expr) -> None:
        """The rules that hold wherever a function is called."""
        for node in walk(*(expr for expr in exprs if not isinstance(expr, Number))):
            match node:
                case Call("lag", (inner, delay)):
                    self.forbid(
                        delay,
                        {*_VARYING, _CHANGED},
                        "a delay",
                        "a delay is constant: use a number or a parameter",
                    )
                    self.forbid(inner, {"column"}, "what is delayed", "put column() outside lag()")
                case Call("near", place):
                    for value in place:
                        self.forbid(
                            value, {*_VARYING, _CHANGED}, "the place in near()", "use numbers or parameters"
                        )
                case Call("laplacian", (inner,)) if not field_part(self.model, inner) and not self.reads(
                    inner, {"faulty"}
                ):
                    message = "laplacian() needs a field, and this is the same everywhere"
                    self.report.add(inner.span, message, "give it a state, as in laplacian(I)")

    def one_value(self, expr: Expr, subject: str) -> None:
        if part := field_part(self.model, expr):
            shown = part.name if isinstance(part, Name) else "..."
            message = f"{subject} needs one value, and this has one at every point of the grid"
            self.report.add(part.span, message, f"write mean({shown}) or integral({shown})")


def check_dependence(model: Model, symbols: Symbols, report: Report) -> None:
    rules = Rules(model, symbols, report)
    rules.functions(*expressions(model), *(each.distribution for each in model.observations))
    _check_what_acts(model, rules)
    for parameter in model.parameter_parts:
        rules.of_parameters_only(
            formulas(parameter),
            "a parameter",
            f"for a quantity that varies, write 'let {parameter.name} = ...'",
        )
        rules.of_parameters_only(parameter.bounds or (), "a bound")
        rules.of_parameters_only([parameter.period] if parameter.period else (), "a control's period")
        rules.of_parameters_only(parameter.prior.arguments if parameter.prior else (), "a prior")
    rules.of_parameters_only(
        filter(None, (model.start, model.end)),
        "the start or end of time",
        "to end on a condition, add 'stop when ...'",
    )
    if model.space:
        for expr in (model.space.points, *(end for c in model.space.coordinates for end in (c.low, c.high))):
            rules.of_parameters_only([expr], "the grid")
            rules.forbid(expr, {_CHANGED}, "the grid", "give the grid a parameter of its own")
    for state in model.state_parts:
        for value in formulas(state):
            rules.forbid(value, {"lag"}, "a starting value", "write the value itself")
        if state.history:
            rules.forbid(state.history, {"state", "lag"}, "a history", "write it with parameters and t")
    for constraint in model.constraints:
        if constraint.state is not FAULTY and not rules.reads(constraint.residual, {_ALGEBRAIC, "faulty"}):
            name = constraint.state.name
            hint = f"only index 1 can be solved: differentiate the constraint until '{name}' appears in it"
            report.add(
                constraint.residual.span,
                f"this constraint does not contain '{name}', so its index is above 1",
                hint,
            )
    _check_events(model, rules)


def _check_what_acts(model: Model, rules: Rules) -> None:
    """new(), total() and a lag by a distribution are worked out after a run, so they cannot steer it."""
    for node in walk(
        *(e for e in expressions(replace(model, lets=(), parameter_parts=())) if not isinstance(e, Number))
    ):
        own = _own(node, _sources(model))
        for sort in sorted(own.keys() & _INSTEAD.keys())[:1]:
            through = f", and '{node.name}' reads it" if isinstance(node, Name) else ""
            message = f"{own[sort]} can only be used in outputs and observations{through}"
            rules.report.add(node.span, message, _INSTEAD[sort])


def _check_events(model: Model, rules: Rules) -> None:
    parameters = {parameter.name for parameter in model.parameter_parts}
    lets = {let.name: let.value for let in model.lets}
    for event in model.events:
        rules.one_value(event.condition, "a condition")
        if event.period:
            first = event.condition.children[0].children[1]
            for expr in (first, event.period):
                rules.forbid(expr, {*_VARYING, _CHANGED}, "the times of 'every'", "use numbers or parameters")
        if event.delay:
            rules.forbid(
                event.delay, {*_VARYING, _CHANGED}, "an event's delay", "use a number or a parameter"
            )
        test = event.condition
        is_test = isinstance(test, Call) and test.function in {*COMPARISONS, "and", "or", "not", "if"}
        is_named = isinstance(test, Name) and (test.name in parameters or test.name in lets)
        if not (is_test or is_named or rules.reads(test, {"faulty"})):
            rules.report.add(
                test.span, "this is not a condition", "compare two things, as in t = 30 or I > 500"
            )
        for assignment in event.assignments:
            if assignment.target.name in parameters:
                rules.one_value(assignment.value, f"the parameter '{assignment.target.name}'")
