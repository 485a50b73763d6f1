"""Questions about a model. None of them expands its strata."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from itertools import product
from typing import TypeVar
from weakref import WeakKeyDictionary

from kermack.expressions.distribution import is_distribution
from kermack.expressions.indices import bound
from kermack.expressions.tokens import is_name
from kermack.expressions.tree import Axis, Call, Expr, Name, Number, Sum, is_call, walk, with_children
from kermack.model.parts import (
    AnyModel,
    Assignment,
    Coordinate,
    Definition,
    Flow,
    Let,
    ModelParts,
    Parameter,
    Space,
    State,
)

Named = Parameter | State | Let | Flow
_Answer = TypeVar("_Answer")


def remembered(question: Callable[[AnyModel], _Answer]) -> Callable[[AnyModel], _Answer]:
    """Ask once for each model, which cannot change. The answer is shared: do not alter it."""
    answers: WeakKeyDictionary[AnyModel, _Answer] = WeakKeyDictionary()

    @wraps(question)
    def ask(model: AnyModel) -> _Answer:
        if model not in answers:
            answers[model] = question(model)
        return answers[model]

    return ask


@remembered
def labels(model: ModelParts) -> Mapping[str, tuple[str, ...]]:
    return {dimension.name: dimension.labels for dimension in model.dimensions}


@remembered
def definitions(model: ModelParts) -> Mapping[str, Named]:
    """The parameters, states, lets and flows by name, and the offered outputs that none of them shadows."""
    parts: list[Named] = [
        *model.offered,
        *model.parameter_parts,
        *model.state_parts,
        *model.lets,
        *model.flow_parts,
    ]
    return {part.name: part for part in parts}


def definition(model: ModelParts, name: str) -> Named:
    return definitions(model)[name]


def axes_of(model: ModelParts, name: str) -> tuple[Axis, ...]:
    """Of a definition or an input."""
    part = definitions(model).get(name) or next(series for series in model.inputs if series.name == name)
    return part.axes


def is_hidden(name: str) -> bool:
    """Whether the language made up this parameter, state or let."""
    return " " in name.partition("[")[0]


def own_parameters(model: ModelParts) -> list[Parameter]:
    return [parameter for parameter in model.parameter_parts if not is_hidden(parameter.name)]


def own_states(model: ModelParts) -> list[str]:
    """The states as they were written. One that has stages is their sum, and so is a let."""
    return [state.name for state in (model.written or model).state_parts]


@remembered
def stages(model: ModelParts) -> Mapping[str, tuple[str, ...]]:
    return {each.name: each.stages for each in model.staged}


@remembered
def owners(model: ModelParts) -> Mapping[str, str]:
    """For each hidden stage, the state or the flow that it is a part of."""
    return {stage: each.name for each in model.staged for stage in each.stages}


def setting_name(model: ModelParts, name: str, positions: Sequence[int]) -> str:
    """How a user sets that element. What is set for a state with stages is its first stage."""
    whole = owners(model).get(name, name)
    return element_name(model, whole if stages(model).get(whole, [name])[0] == name else name, positions)


def written_name(model: ModelParts, element: str) -> str:
    """`I[child]` for `I (stage 2)[child]`, and any other name as it is."""
    name, bracket, rest = element.partition("[")
    return owners(model).get(name, name) + bracket + rest


def written_names(model: ModelParts, elements: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(written_name(model, element) for element in elements))


def with_stages_added(model: ModelParts, values: Mapping[str, float]) -> dict[str, float]:
    """The values of elements of states, with each state's stages as their sum."""
    whole: dict[str, float] = {}
    for element, value in values.items():
        name = written_name(model, element)
        whole[name] = whole[name] + value if name in whole else value
    return whole


def placed(expr: Expr, places: Mapping[str, int]) -> Expr:
    """With each of those variables replaced by its position, wherever it is free."""
    if isinstance(expr, Name):
        return Name(expr.name, tuple(bound(index, places) for index in expr.indices))
    if isinstance(expr, Sum):
        places = {name: at for name, at in places.items() if all(name != axis.variable for axis in expr.axes)}
    return with_children(expr, [placed(child, places) for child in expr.children]) if places else expr


def shape(model: ModelParts, axes: Iterable[Axis]) -> tuple[int, ...]:
    return tuple(len(labels(model)[axis.dimension]) for axis in axes)


def elements(model: ModelParts, axes: Iterable[Axis]) -> Iterator[tuple[int, ...]]:
    """The positions of every element, in row-major order. A scalar has one element, at ()."""
    return product(*map(range, shape(model, axes)))


def label_text(label: str) -> str:
    """A label as the language writes it."""
    if is_name(label):
        return label
    return f"'{label}'" if '"' in label else f'"{label}"'


def element_name(model: ModelParts, name: str, positions: Sequence[int]) -> str:
    """`S[child]` or `C["0-4", "5-9"]`, and for a scalar its name."""
    if len(positions) == 0:
        return name
    places = zip(axes_of(model, name), positions, strict=True)
    return f"{name}[{', '.join(label_text(labels(model)[axis.dimension][at]) for axis, at in places)}]"


@remembered
def random_statements(model: ModelParts) -> list[str]:
    """The text of each starting value and event that is drawn at random."""
    parts: list[Definition | Assignment] = [
        *model.state_parts,
        *(a for event in model.events for a in event.assignments),
    ]
    drawn = (
        part for part in parts if isinstance(part.value, Call) and any(map(is_distribution, walk(part.value)))
    )
    return list(dict.fromkeys(part.text for part in drawn))


def compartments(model: ModelParts) -> tuple[str, ...]:
    """The names of the states that a flow touches, in file order."""
    touched = {end.name for flow in model.flow_parts for end in (flow.source, flow.target) if end}
    return tuple(state.name for state in model.state_parts if state.name in touched)


def formulas(part: Definition | Flow) -> tuple[Expr, ...]:
    """A flow's rate, or whatever gives a definition its value."""
    value = part.rate if isinstance(part, Flow) else part.value
    return value if isinstance(value, tuple) else (value,)


@remembered
def _names_read(model: ModelParts) -> Mapping[str, tuple[str, ...]]:
    """For each parameter, state, let and flow, every name in its formulas."""
    parts: list[Named] = [*model.parameter_parts, *model.state_parts, *model.lets, *model.flow_parts]

    def read(part: Named) -> tuple[str, ...]:
        nodes = walk(*(formula for formula in formulas(part) if not isinstance(formula, Number)))
        return tuple(dict.fromkeys(node.name for node in nodes if isinstance(node, Name)))

    return {part.name: read(part) for part in parts}


@remembered
def direct_reads(model: ModelParts) -> Mapping[str, tuple[str, ...]]:
    """For each parameter, state, let and flow, the others that its formulas name."""
    reads = _names_read(model)
    return {name: tuple(other for other in read if other in reads) for name, read in reads.items()}


@remembered
def order_and_cycles(model: ModelParts) -> tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]:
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


def ordered(model: ModelParts) -> tuple[Named, ...]:
    """Parameters, states, lets and flows, each after all that its value, starting value or rate reads."""
    return tuple(definition(model, name) for name in order_and_cycles(model)[0])


def dependents(model: ModelParts, names: Iterable[str]) -> set[str]:
    """`names`, and all whose value, starting value or rate follows from them."""
    found = set(names)
    for name in order_and_cycles(model)[0]:
        if not found.isdisjoint(direct_reads(model)[name]):
            found.add(name)
    return found


def prerequisites(model: ModelParts, names: Iterable[str], *, stop_at: Container[str] = ()) -> set[str]:
    """`names`, and all that their values, starting values or rates follow from, with any of `t`, the
    inputs and the coordinates. A name in `stop_at` is found like any other, but is not followed."""
    reads = _names_read(model)
    found: set[str] = set()
    pending = list(names)
    while pending:
        name = pending.pop()
        if name not in found:
            found.add(name)
            if name not in stop_at:
                pending += reads.get(name, ())
    return found


def all_read(model: ModelParts, *exprs: Expr) -> set[str]:
    """All that expressions read, through lets and rates but not totals; a function is 'name()'."""
    found: set[str] = set()
    pending, known = list(exprs), definitions(model)
    while pending:
        for node in walk(pending.pop(), descend=lambda node: not is_call(node, "total", "new")):
            if isinstance(node, Call):
                found.add(f"{node.function}()")
            elif isinstance(node, Name) and node.name not in found:
                found.add(node.name)
                if isinstance(part := known.get(node.name), Let | Flow):
                    pending += formulas(part)
    return found


@remembered
def _fields(model: ModelParts) -> set[str]:
    found: set[str] = set()
    if model.space:
        found = {part.name for part in model.state_parts} | {part.name for part in model.space.coordinates}
        own = {part.name for part in ordered(model)}
        for part in (*ordered(model), *(part for part in model.offered if part.name not in own)):
            if isinstance(part, Let | Flow) and _field_in(formulas(part)[0], found):
                found.add(part.name)
    return found


def _field_in(expr: Expr, fields: set[str]) -> Expr | None:
    for node in walk(expr, descend=lambda node: not is_call(node, "mean", "integral")):
        if is_call(node, "near", "laplacian", "total", "new"):
            return node
        if isinstance(node, Name) and node.name in fields:
            return node
    return None


def field_part(model: ModelParts, expr: Expr) -> Expr | None:
    """The first part of `expr` that makes it vary over the grid."""
    return _field_in(expr, _fields(model)) if model.space else None


def is_field(model: ModelParts, expr: Expr) -> bool:
    return field_part(model, expr) is not None


@remembered
def expressions(model: ModelParts) -> tuple[Expr, ...]:
    """Every expression in the model but its observations. The names that statements act on are not."""
    found: list[Expr] = []

    def note(expr: Expr) -> Expr:
        found.append(expr)
        return expr

    map_expressions(model, note, observed=False)
    return tuple(found)


def map_expressions(model: AnyModel, change: Callable[[Expr], Expr], *, observed: bool = True) -> AnyModel:
    """The model with each of its `expressions` changed, and with `observed` those of its observations."""

    def value(part: Definition) -> Expr | tuple[Expr, ...]:
        return tuple(map(change, part.value)) if isinstance(part.value, tuple) else change(part.value)

    def within(distribution: Call) -> Call:
        return replace(distribution, arguments=tuple(map(change, distribution.arguments)))

    space = model.space and Space(
        tuple(Coordinate(c.name, change(c.low), change(c.high)) for c in model.space.coordinates),
        change(model.space.points),
    )
    return replace(
        model,
        parameter_parts=tuple(
            replace(
                p,
                value=value(p),
                bounds=p.bounds and (change(p.bounds[0]), change(p.bounds[1])),
                prior=p.prior and within(p.prior),
            )
            for p in model.parameter_parts
        ),
        state_parts=tuple(
            replace(s, value=value(s), history=s.history and change(s.history)) for s in model.state_parts
        ),
        lets=tuple(replace(let, value=change(let.value)) for let in model.lets),
        offered=tuple(replace(let, value=change(let.value)) for let in model.offered),
        flow_parts=tuple(replace(flow, rate=change(flow.rate)) for flow in model.flow_parts),
        equations=tuple(replace(equation, rate=change(equation.rate)) for equation in model.equations),
        constraints=tuple(replace(c, residual=change(c.residual)) for c in model.constraints),
        events=tuple(
            replace(
                event,
                condition=change(event.condition),
                delay=event.delay and change(event.delay),
                period=event.period and change(event.period),
                assignments=tuple(
                    replace(a, value=change(a.value), in_counts=a.in_counts and change(a.in_counts))
                    for a in event.assignments
                ),
            )
            for event in model.events
        ),
        observations=tuple(
            replace(o, distribution=within(o.distribution)) if observed else o for o in model.observations
        ),
        space=space,
        start=change(model.start),
        end=model.end and change(model.end),
    )
