"""Questions about a model. None of them expands its strata."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from itertools import product
from typing import TypeVar
from weakref import WeakKeyDictionary

from kermack.expressions.tokens import is_name
from kermack.expressions.tree import Axis, Call, Expr, Name, Number, walk
from kermack.model.model import Coordinate, Definition, Flow, Let, Model, Parameter, Space, State

Named = Parameter | State | Let | Flow
_Answer = TypeVar("_Answer")


def remembered(question: Callable[[Model], _Answer]) -> Callable[[Model], _Answer]:
    """Ask once for each model, which cannot change. The answer is shared: do not alter it."""
    answers: WeakKeyDictionary[Model, _Answer] = WeakKeyDictionary()

    @wraps(question)
    def ask(model: Model) -> _Answer:
        if model not in answers:
            answers[model] = question(model)
        return answers[model]

    return ask


@remembered
def labels(model: Model) -> Mapping[str, tuple[str, ...]]:
    return {dimension.name: dimension.labels for dimension in model.dimensions}


@remembered
def definitions(model: Model) -> Mapping[str, Named]:
    """The parameters, states, lets and flows by name, and the offered outputs that none of them shadows."""
    parts: list[Named] = [*model.offered, *model.parameters, *model.states, *model.lets, *model.flows]
    return {part.name: part for part in parts}


def definition(model: Model, name: str) -> Named:
    return definitions(model)[name]


def shape(model: Model, axes: Iterable[Axis]) -> tuple[int, ...]:
    return tuple(len(labels(model)[axis.dimension]) for axis in axes)


def elements(model: Model, axes: Iterable[Axis]) -> Iterator[tuple[int, ...]]:
    """The positions of every element, in row-major order. A scalar has one element, at ()."""
    return product(*map(range, shape(model, axes)))


def label_text(label: str) -> str:
    """A label as the language writes it."""
    return label if is_name(label) else f"'{label}'" if '"' in label else f'"{label}"'


def element_name(model: Model, name: str, positions: Sequence[int]) -> str:
    """`S[child]` or `C["0-4", "5-9"]`, and for a scalar its name."""
    if len(positions) == 0:
        return name
    places = zip(definition(model, name).axes, positions, strict=True)
    return f"{name}[{', '.join(label_text(labels(model)[axis.dimension][at]) for axis, at in places)}]"


def compartments(model: Model) -> tuple[str, ...]:
    """The names of the states that a flow touches, in file order."""
    touched = {end.name for flow in model.flows for end in (flow.source, flow.target) if end}
    return tuple(state.name for state in model.states if state.name in touched)


def formulas(part: Definition | Flow) -> tuple[Expr, ...]:
    """A flow's rate, or whatever gives a definition its value."""
    value = part.rate if isinstance(part, Flow) else part.value
    return value if isinstance(value, tuple) else (value,)


@remembered
def direct_reads(model: Model) -> Mapping[str, tuple[str, ...]]:
    """For each parameter, state, let and flow, the others that its formulas name."""
    parts: list[Named] = [*model.parameters, *model.states, *model.lets, *model.flows]
    known = {part.name for part in parts}

    def read(part: Named) -> tuple[str, ...]:
        nodes = walk(*(formula for formula in formulas(part) if not isinstance(formula, Number)))
        return tuple(
            dict.fromkeys(node.name for node in nodes if isinstance(node, Name) and node.name in known)
        )

    return {part.name: read(part) for part in parts}


@remembered
def order_and_cycles(model: Model) -> tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]:
    """A depth-first search on its own stack, since a chain of lets may be longer than Python's."""
    reads = direct_reads(model)
    order: dict[str, None] = {}
    cycles: list[tuple[str, ...]] = []
    circular: set[str] = set()
    for root in reads:
        path = {} if root in order else {root: iter(reads[root])}
        while path:
            last = next(reversed(path))
            name = next(path[last], None)
            if name is None:
                order[path.popitem()[0]] = None
            elif name in path:
                if name not in circular and last not in circular:
                    names = list(path)
                    cycles.append(tuple(names[names.index(name) :]))
                    circular.update(cycles[-1])
            elif name not in order:
                path[name] = iter(reads[name])
    return tuple(order), tuple(cycles)


def ordered(model: Model) -> tuple[Named, ...]:
    """Parameters, states, lets and flows, each after all that its value, starting value or rate reads."""
    return tuple(definition(model, name) for name in order_and_cycles(model)[0])


def dependents(model: Model, names: Iterable[str]) -> set[str]:
    """`names`, and all whose value, starting value or rate follows from them."""
    found = set(names)
    for name in order_and_cycles(model)[0]:
        if not found.isdisjoint(direct_reads(model)[name]):
            found.add(name)
    return found


def prerequisites(model: Model, names: Iterable[str]) -> set[str]:
    """`names`, and all that their values, starting values or rates follow from."""
    found = set(names)
    for name in reversed(order_and_cycles(model)[0]):
        if name in found:
            found.update(direct_reads(model)[name])
    return found


@remembered
def _fields(model: Model) -> set[str]:
    found: set[str] = set()
    if model.space:
        found = {part.name for part in model.states} | {part.name for part in model.space.coordinates}
        own = {part.name for part in ordered(model)}
        for part in (*ordered(model), *(part for part in model.offered if part.name not in own)):
            if isinstance(part, Let | Flow) and _field_in(formulas(part)[0], found):
                found.add(part.name)
    return found


def _field_in(expr: Expr, fields: set[str]) -> Expr | None:
    seen: set[int] = set()
    pending = [expr]
    while pending:
        node = pending.pop()
        function = node.function if isinstance(node, Call) else None
        if function in ("near", "laplacian", "total", "new") or (
            isinstance(node, Name) and node.name in fields
        ):
            return node
        if function not in ("mean", "integral") and id(node) not in seen:
            seen.add(id(node))
            pending.extend(reversed(node.children))
    return None


def field_part(model: Model, expr: Expr) -> Expr | None:
    """The first part of `expr` that makes it vary over the grid."""
    return _field_in(expr, _fields(model)) if model.space else None


def is_field(model: Model, expr: Expr) -> bool:
    return field_part(model, expr) is not None


def expressions(model: Model) -> list[Expr]:
    """Every expression in the model. The names that a flow, an equation or an event acts on are not."""
    found: list[Expr] = []

    def note(expr: Expr) -> Expr:
        found.append(expr)
        return expr

    map_expressions(model, note)
    return found


def map_expressions(model: Model, change: Callable[[Expr], Expr]) -> Model:
    """The model with each of its `expressions` changed."""

    def value(part: Definition) -> Expr | tuple[Expr, ...]:
        return tuple(map(change, part.value)) if isinstance(part.value, tuple) else change(part.value)

    space = model.space and Space(
        tuple(Coordinate(c.name, change(c.low), change(c.high)) for c in model.space.coordinates),
        change(model.space.points),
    )
    return replace(
        model,
        parameters=tuple(
            replace(p, value=value(p), bounds=p.bounds and (change(p.bounds[0]), change(p.bounds[1])))
            for p in model.parameters
        ),
        states=tuple(
            replace(s, value=value(s), history=s.history and change(s.history)) for s in model.states
        ),
        lets=tuple(replace(let, value=change(let.value)) for let in model.lets),
        offered=tuple(replace(let, value=change(let.value)) for let in model.offered),
        flows=tuple(replace(flow, rate=change(flow.rate)) for flow in model.flows),
        equations=tuple(replace(equation, rate=change(equation.rate)) for equation in model.equations),
        constraints=tuple(replace(c, residual=change(c.residual)) for c in model.constraints),
        events=tuple(
            replace(
                event,
                condition=change(event.condition),
                assignments=tuple(replace(a, value=change(a.value)) for a in event.assignments),
            )
            for event in model.events
        ),
        space=space,
        start=change(model.start),
        end=model.end and change(model.end),
    )
