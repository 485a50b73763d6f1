"""The second pass over the statements: each becomes a part of the model, with its expressions resolved."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

from kermack.expressions.diagnostics import Mistake, Report
from kermack.expressions.indices import Neighbour, bound
from kermack.expressions.printing import UNNAMED
from kermack.expressions.syntax import Indexed, Items, Reference, base_of
from kermack.expressions.tree import TIME, ZERO, Call, Expr, Name, Number, call, rewrite
from kermack.language.data.files import Files, file_call, is_file_call
from kermack.language.data.inputs import read_input
from kermack.language.data.tables import TABLE_OPTIONS, array_from
from kermack.language.declare import acted_on, own_axes, unbound, whole_number
from kermack.language.neighbours import with_positions, within_the_labels
from kermack.language.parser import FORMS, ParsedStatement
from kermack.language.resolve import FAULTY, Resolver, Scope
from kermack.language.symbols import Symbol, Symbols, a
from kermack.model.model import (
    Assignment,
    Constraint,
    Coordinate,
    Dimension,
    Equation,
    Event,
    Flow,
    Let,
    Model,
    Observation,
    Parameter,
    Space,
    State,
)
from kermack.support.errors import listing, suggestion
from kermack.support.units import DAYS

MAX_STAGES = 200
_TURNS = {"time": 0, "history": 2}


class Building:
    """A method for each kind of statement. What is faulty is left out, or has FAULTY for a value."""

    def __init__(self, symbols: Symbols, files: Files, report: Report) -> None:
        self.symbols, self.files, self.report = symbols, files, report
        self.resolver = Resolver(symbols, report)
        self.lists: dict[str, list[Any]] = {
            name: []
            for name in (
                "parameter_parts",
                "lets",
                "flow_parts",
                "equations",
                "constraints",
                "events",
                "inputs",
                "observations",
            )
        }
        self.states: dict[str, State] = {}
        self.singles: dict[str, Any] = {"unit": "days"}
        self.unnamed: Counter[str] = Counter()

    def model(self, statements: list[ParsedStatement], title: str) -> Model:
        # An input needs the unit of time, an 'every' the start, and a history its state.
        for statement in sorted(statements, key=lambda statement: _TURNS.get(statement.kind, 1)):
            if statement.kind != "dim":
                with self.report.catching():
                    getattr(self, f"_{statement.kind}")(statement)
        fields: dict[str, Any] = self.singles | {name: tuple(found) for name, found in self.lists.items()}
        model = Model(
            text=self.report.text,
            title=title,
            source=self.report.source or "",
            files=tuple(self.files.used.items()),
            dimensions=tuple(
                Dimension(name, tuple(labels.names)) for name, labels in self.symbols.dimensions.items()
            ),
            state_parts=tuple(self.states.values()),
            warnings=tuple(dict.fromkeys(self.files.warnings)),
            **fields,
        )
        return with_positions(model)

    def _param(self, statement: ParsedStatement) -> None:
        bounds = self._ends(statement.bounds[0]) if statement.bounds else None
        definition, prior = self._definition(statement), None
        with self.report.catching():
            if statement.prior:
                prior = self.resolver.distribution(
                    statement.prior, definition["axes"], "prior", "~ normal(2, 0.5)"
                )
        period = statement.timing and self._value(statement.timing)
        self.lists["parameter_parts"].append(
            Parameter(**definition, bounds=bounds, prior=prior, period=period)
        )

    def _state(self, statement: ParsedStatement) -> None:
        state = State(**self._definition(statement))
        self.states[state.name] = state

    def _let(self, statement: ParsedStatement) -> None:
        self.lists["lets"].append(Let(**self._definition(statement)))

    def _input(self, statement: ParsedStatement) -> None:
        axes = own_axes(statement, self.resolver)
        strata = [(axis.dimension, self.symbols.dimensions[axis.dimension]) for axis in axes]
        self.lists["inputs"].append(read_input(statement, self.files, self.singles["unit"], axes, strata))

    def _flow(self, statement: ParsedStatement) -> None:
        axes = own_axes(statement, self.resolver)
        source, target = (
            self._state_named(unbound(end), axes, "a flow") if end else None
            for end in (statement.source, statement.target)
        )
        name = base_of(statement.head).name
        if not name:
            name = f"{source.name if source else ''} -> {target.name if target else ''}".strip()
            self.unnamed[name] += 1
            name += f" ({self.unnamed[name]})" * (self.unnamed[name] > 1)
        rate, stages = self._value(statement.values[0], axes), 0
        if (
            statement.timing
            and not 1 <= (stages := whole_number(statement.timing, "the number of stages")) <= MAX_STAGES
        ):
            hint = f"give from 1 to {MAX_STAGES}; for a stay of fixed length, use lag()"
            raise Mistake(statement.timing.span, f"a stay cannot have {stages} stages", hint)
        indices = [index for end in (source, target) if end for index in end.indices]
        flow = Flow(
            name=name,
            axes=axes,
            source=source,
            target=target,
            rate=rate if stages else within_the_labels(rate, indices, axes),
            stages=stages,
            limited=statement.limited,
            **_origin(statement),
        )
        self.lists["flow_parts"].append(flow)

    def _equation(self, statement: ParsedStatement) -> None:
        axes, head = acted_on(statement.head, self.resolver)
        state, rate = (
            _without_neighbours(self._state_named(head, axes, "an equation")),
            self._value(statement.values[0], axes),
        )
        self.lists["equations"].append(Equation(state=state, rate=rate, axes=axes, **_origin(statement)))

    def _constraint(self, statement: ParsedStatement) -> None:
        axes, state = self._whole_state(statement, "a constraint")
        relation = statement.values[0]
        if not (isinstance(relation, Call) and relation.function in ("=", "==")):
            raise Mistake(relation.span, "a constraint is an equality", f"the form is: {FORMS['constraint']}")
        sides = tuple(self.resolver.expression(side, axes) for side in relation.arguments)
        residual = sides[0] if sides[1] == ZERO else Call("-", sides, span=relation.span)
        self.lists["constraints"].append(
            Constraint(state=state, residual=residual, axes=axes, **_origin(statement))
        )

    def _history(self, statement: ParsedStatement) -> None:
        axes, named = self._whole_state(statement, "a history")
        value = self._value(statement.values[0], axes)
        if not (state := self.states.get(named.name)):
            return
        if state.history:
            raise Mistake(named.span, f"'{state.name}' has a history already", "remove one")
        # The history runs over the state's own axes, under names that none of its sums can be using.
        own = tuple(axis._replace(variable=f"{UNNAMED}h{k}") for k, axis in enumerate(state.axes))
        if state.axes != axes:
            start = state.value if isinstance(state.value, tuple) else _renamed(state.value, state.axes, own)
            state, value = replace(state, axes=own, value=start), _renamed(value, axes, own)
        self.states[state.name] = replace(state, history=value)

    def _when(self, statement: ParsedStatement) -> None:
        delay = statement.timing and self._value(statement.timing)
        self._event(statement, self.resolver.expression(statement.values[0]), delay=delay)

    def _every(self, statement: ParsedStatement) -> None:
        period = self._value(statement.values[0])
        first = (
            self._value(statement.timing)
            if statement.timing
            else call("+", self.singles.get("start", ZERO), period)
        )
        due = call("==", call("mod", call("-", TIME, first), period), 0)
        self._event(
            statement, replace(call("and", call(">=", TIME, first), due), span=statement.span), period=period
        )

    def _event(self, statement: ParsedStatement, condition: Expr, **timing: Expr | None) -> None:
        assignments = []
        for place, written in enumerate(statement.assigned, 1):
            with self.report.catching():
                axes, head = acted_on(written, self.resolver)
                read = self._draw if place in statement.drawn else self._value
                checked = read(statement.values[place], axes)
                kind = self.resolver.symbol(base_of(head)).kind
                if kind not in ("parameter", "state", "faulty"):
                    message = f"an event sets parameters and states, and '{base_of(head).name}' is {a(kind)}"
                    raise Mistake(
                        head.span, message, "make it a 'param', or set a parameter that it depends on"
                    )
                target = _without_neighbours(self._acted_on(head, axes))
                assignments.append(Assignment(target=target, value=checked, axes=axes, **_origin(statement)))
        fields: dict[str, Any] = timing | _origin(statement)
        event = Event(
            condition=condition, assignments=tuple(assignments), stops=not statement.assigned, **fields
        )
        self.lists["events"].append(event)

    def _observe(self, statement: ParsedStatement) -> None:
        self.lists["observations"].append(observation(statement, self.symbols, self.report))

    def _time(self, statement: ParsedStatement) -> None:
        self.singles["start"], self.singles["end"] = map(self._value, statement.values)
        for word in statement.words:
            if (unit := word.name.lower().removesuffix("s") + "s") not in DAYS:
                raise Mistake(word.span, f"unknown unit of time '{word.name}'", suggestion(word.name, DAYS))
            self.singles["unit"] = unit

    def _space(self, statement: ParsedStatement) -> None:
        ranges = zip(statement.words, statement.bounds, strict=True)
        coordinates = tuple(Coordinate(name.name, *self._ends(ends)) for name, ends in ranges)
        self.singles["space"] = Space(coordinates, self._value(statement.values[0]))
        if len(coordinates) > 2:
            raise Mistake(statement.words[2].span, "space has one coordinate or two", "remove this one")

    def _definition(self, statement: ParsedStatement) -> dict[str, Any]:
        axes, written = own_axes(statement, self.resolver), statement.values[0]
        name = base_of(statement.head).name
        value: Expr | tuple[Expr, ...] = FAULTY
        with self.report.catching():
            if statement.drawn:
                value = self._draw(written, axes)
            elif not (isinstance(written, Items) or is_file_call(written)):
                value = self._value(written, axes)
            elif statement.kind == "let":
                raise Mistake(
                    written.span,
                    "a 'let' is one formula",
                    "give a list or a file to a 'param', and a series to an 'input'",
                )
            elif not axes:
                hint = f"give it a dimension, as in {name}[age]; bounds follow a value, as in 2 in [1, 3]"
                raise Mistake(
                    written.span,
                    f"'{name}' has no dimensions, so it is one number",
                    hint
                    if isinstance(written, Items)
                    else f"give it a dimension, as in {name}[age], or make it an 'input'",
                )
            elif isinstance(written, Items):
                value = tuple(self._listed(written, axes))
            else:
                dimensions = [(axis.dimension, self.symbols.dimensions[axis.dimension]) for axis in axes]
                numbers = array_from(file_call(written, TABLE_OPTIONS), self.files, dimensions)
                value = tuple(map(Number, numbers.ravel().tolist()))
        return {"name": name, "axes": axes, "value": value, **_origin(statement)}

    def _listed(self, node: Expr, axes: Scope) -> list[Expr]:
        if not axes:
            return [self._value(node)]
        dimension = axes[0].dimension
        labels = self.symbols.dimensions[dimension].names
        if not isinstance(node, Items):
            hint = "a matrix is a list of rows: [[1, 2], [3, 4]]"
            raise Mistake(
                node.span, f"this should be a list, with a value for each label of '{dimension}'", hint
            )
        if len(node.items) != len(labels):
            message = f"this list has a length of {len(node.items)}, but '{dimension}' needs {len(labels)}"
            raise Mistake(node.span, message, f"give a value for each of {listing(labels)}, in that order")
        return [value for item in node.items for value in self._listed(item, axes[1:])]

    def _draw(self, node: Expr, axes: Scope) -> Expr:
        return self.resolver.distribution(node, axes, "distribution", "~ normal(0, 0.1)")

    def _value(self, node: Expr, axes: Scope = ()) -> Expr:
        if (
            isinstance(node, Call)
            and node.function == "="
            and node.span
            and node.span.start == (node.arguments[0].span or node.span).start
        ):
            hint = "give each name its own definition; to compare, write '=='"
            self.report.add(node.span, "there is an '=' inside this value", hint)
            return FAULTY
        return self.resolver.expression(node, axes)

    def _ends(self, pair: Items) -> tuple[Expr, Expr]:
        return self._value(pair.items[0]), self._value(pair.items[1])

    def _state_named(self, reference: Reference, axes: Scope, user: str) -> Name:
        name = base_of(reference).name
        with self.report.catching():
            if name not in self.symbols.names:
                near = suggestion(name, self.symbols.of_kind("state"))
                hint = f"declare it with its starting value: state {name} = 0"
                if not near.startswith("did"):  # its other uses are then no further mistakes
                    self.symbols.names[name] = Symbol("faulty")
                raise Mistake(
                    base_of(reference).span,
                    f"unknown state '{name}'",
                    f"{near} Or {hint}" if near.startswith("did") else hint,
                )
            if (kind := self.symbols.names[name].kind) not in ("state", "faulty"):
                raise Mistake(
                    reference.span,
                    f"{user} needs a state, and '{name}' is {a(kind)}",
                    "declare a variable with 'state'",
                )
            return self._acted_on(reference, axes)
        return FAULTY

    def _acted_on(self, reference: Reference, axes: Scope) -> Name:
        name = base_of(reference).name
        if (dimensions := self.symbols.names[name].dimensions) and not isinstance(reference, Indexed):
            bound = ", ".join(f"{chr(ord('a') + k)} in {dimension}" for k, dimension in enumerate(dimensions))
            hint = f"write {name}[{bound}] for all its elements, or give labels for one"
            raise Mistake(
                reference.span,
                f"'{name}' needs an index for each of its dimensions: {', '.join(dimensions)}",
                hint,
            )
        return self.resolver.reference(reference, axes)

    def _whole_state(self, statement: ParsedStatement, user: str) -> tuple[Scope, Name]:
        axes, head = acted_on(statement.head, self.resolver)
        state = _without_neighbours(self._state_named(head, axes, user))
        if state is not FAULTY and len(axes) != len(state.indices):
            raise Mistake(
                head.span,
                f"{user} is for all elements of a state",
                f"bind every index, as in {state.name}[a in age]",
            )
        return axes, state


def observation(
    statement: ParsedStatement, symbols: Symbols, report: Report, *, output: bool = False
) -> Observation:
    resolver = Resolver(symbols, report, output=output, observed=True)
    axes = own_axes(statement, resolver)
    example = "poisson(new(infection))"
    found = resolver.distribution(statement.values[0], axes, "distribution", example)
    return Observation(column=statement.column.strip(), distribution=found, axes=axes, **_origin(statement))


def _without_neighbours(target: Name) -> Name:
    if any(isinstance(index, Neighbour) for index in target.indices):
        hint = "bind the index here, and read its neighbour on the right, as in x[a in age] = x[previous(a)]"
        raise Mistake(target.span, "only a flow can act on next() or previous()", hint)
    return target


def _origin(statement: ParsedStatement) -> dict[str, Any]:
    return {"span": statement.span, "text": statement.text, "description": statement.description}


def _renamed(expr: Expr, old: Scope, new: Scope) -> Expr:
    names: dict[str | int, str] = {
        before.variable: after.variable for before, after in zip(old, new, strict=True)
    }

    def rename(node: Expr) -> Expr:
        return (
            replace(node, indices=tuple(bound(index, names) for index in node.indices))
            if isinstance(node, Name) and node.indices
            else node
        )

    return rewrite(expr, rename)
