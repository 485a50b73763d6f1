"""`lag(EXPR, DELAY)` as EXPR itself, reading the time, states and parameters of DELAY ago.

The solver then keeps only its own interpolants of the states. Keeping EXPR's values instead would
need a second error control, and would hide the switches inside EXPR.
"""

from kermack.codegen.lowering.translate import Translator, variables_of
from kermack.codegen.program import NUDGE, START, Lag, Statement, dimension
from kermack.codegen.program_builder import ProgramBuilder, Stage, reindexed
from kermack.expressions.simplify import add, choose, sub
from kermack.expressions.tree import TIME, Call, Expr, Name, call, names
from kermack.model.model import Model
from kermack.support.errors import InputError


def define_histories(model: Model, builder: ProgramBuilder, translate: Translator) -> None:
    for state in model.state_parts:
        if state.history is not None:
            variables = variables_of(state.axes) + builder.grid
            builder.rule(f"history of {state.name}", variables, translate(state.history, state.axes))


def read_histories(builder: ProgramBuilder) -> None:
    """An output of a time before the start, as a reporting lag asks for, sees each state's history."""

    def earlier(node: Expr, _: Expr) -> Expr:
        if isinstance(node, Name) and (history := f"history of {node.name}") in builder.rules:
            return call("if", call("<", add(TIME, NUDGE), START), Name(history, node.indices), node)
        return node

    if "probes" in builder.routines and any(name.startswith("history of ") for name in builder.rules):
        builder.vary_routine("probes", lambda expr: builder.variant(expr, "with history", earlier))


def slope_name(past: str) -> str:
    return f"slope of {past}"


class Delays:
    def __init__(self, model: Model, builder: ProgramBuilder) -> None:
        self.builder = builder
        self._signals = {unknown.name for unknown in builder.unknowns} | _changing_parameters(model, builder)
        self._delays: dict[tuple[Expr, tuple[str, ...]], Name] = {}
        self._pasts: dict[str, tuple[str, Name]] = {}  # name -> (signal, delay)
        self._befores: list[Statement] = []

    def expand(self) -> None:
        if not self.builder.calls(("lag",)):
            return
        for routine in self.builder.routines:
            self.builder.vary_routine(routine, lambda expr: self.builder.variant(expr, "delayed", self._lag))
        self.builder.routines["begin"] += self._befores
        self.builder.routines["constants"] += [
            Statement(
                name,
                self.builder.free(name),
                reindexed(delay, dict(zip(variables, name.indices, strict=True))),
            )
            for (delay, variables), name in self._delays.items()
        ]

    def _lag(self, node: Expr, _: Expr) -> Expr:
        if not (isinstance(node, Call) and node.function == "lag"):
            return node
        expr, amount = node.arguments
        delay, indices = self._delay(amount)
        then = self._shifted(expr, delay)
        return choose(
            call("==", amount, 0), expr, reindexed(then, dict(zip(delay.indices, indices, strict=True)))
        )

    def _delay(self, amount: Expr) -> tuple[Name, tuple[str, ...]]:
        """A stored delay, over variables of its own, and the variables of `amount` that they stand for."""
        builder, variables = self.builder, self.builder.free(amount)
        if set(variables) & set(builder.grid):
            raise InputError("a delay cannot differ from place to place; write it with parameters alone")
        if (amount, variables) not in self._delays:
            own = tuple(builder.fresh_variable(dimension(variable)) for variable in variables)
            name = self._delays[amount, variables] = Name(builder.fresh("delay"), own)
            builder.keep(name.name, builder.shape(own), Stage.CONSTANT)
        return self._delays[amount, variables], variables

    def _shifted(self, expr: Expr, delay: Name) -> Expr:
        def shift(node: Expr, _: Expr) -> Expr:
            if node == TIME:
                return sub(TIME, delay)
            if isinstance(node, Name) and node.name in self._pasts:  # a lag within a lag
                signal, inner = self._pasts[node.name]
                count = len(inner.indices)
                both, indices = self._delay(add(delay, Name(inner.name, node.indices[:count])))
                return Name(self._past(signal, both), indices + node.indices[count:])
            if isinstance(node, Name) and node.name in self._signals:
                before = self._shifted(self._before(node), delay)
                kept = Name(self._past(node.name, delay), delay.indices + node.indices)
                return call("if", call("<", sub(TIME, delay), START), before, kept)
            return node

        return self.builder.variant(expr, f"{delay.name} ago", shift, self.builder.free(delay))

    def _past(self, signal: str, delay: Name) -> str:
        builder, name = self.builder, f"{signal}, {delay.name} ago"
        if name not in self._pasts:
            self._pasts[name] = signal, delay
            source, amount = builder.slots[signal], builder.slots[delay.name]
            value, slope = (
                builder.keep(n, amount.shape + source.shape, Stage.MOVING) for n in (name, slope_name(name))
            )
            builder.lags.append(Lag(source, amount, value, slope))
        return name

    def _before(self, signal: Name) -> Expr:
        """The signal before the start: its history, or else the value that it had before any event."""
        builder, history, name = self.builder, f"history of {signal.name}", f"first {signal.name}"
        if history in builder.rules:
            return Name(history, signal.indices)
        if name not in builder.slots:
            statements = builder.routines["begin"] + builder.routines["constants"]
            variables = next(s.variables for s in statements if s.target.name == signal.name)
            builder.keep(name, builder.shape(variables), Stage.STEPWISE)
            self._befores.append(Statement(Name(name, variables), variables, Name(signal.name, variables)))
        return Name(name, signal.indices)


def _changing_parameters(model: Model, builder: ProgramBuilder) -> set[str]:
    """Those that events set, and those that follow them."""
    targets = {assignment.target.name for event in model.events for assignment in event.assignments}
    changing = targets & {parameter.name for parameter in model.parameter_parts}
    for statement in builder.routines["constants"] if changing else ():
        if names(*builder.nodes(statement.value)) & changing:
            changing.add(statement.target.name)
    return changing
