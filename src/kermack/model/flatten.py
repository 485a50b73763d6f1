"""A stratified model written out in scalars, for algebra. Solving never needs this."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import TypeVar

from kermack.expressions.indices import bound
from kermack.expressions.tree import Expr, Name, Sum, added_up, fold, is_call, with_children
from kermack.model.model import Coordinate, Definition, Model, Part, Space
from kermack.model.queries import element_name, elements, shape
from kermack.support.errors import InputError

MAX_NODES = 5_000_000
_Definition = TypeVar("_Definition", bound=Definition)
Places = Mapping[str, int]


def flatten(model: Model) -> Model:
    """Every element becomes a scalar with a name such as `S[child]`, in row-major order."""
    if not model.dimensions:
        return model
    flat = _Flattener(model)
    states = (
        replace(state, history=part.history and flat.expression(part.history, places))
        for part in model.state_parts
        for state, places in flat.definitions(part)
    )
    flows = (
        replace(
            flow,
            name=element_name(model, flow.name, tuple(places.values())),
            axes=(),
            source=flow.source and flat.name(flow.source, places),
            target=flow.target and flat.name(flow.target, places),
            rate=flat.expression(flow.rate, places),
        )
        for flow in model.flow_parts
        for places in flat.places(flow)
    )
    equations = (
        replace(part, axes=(), state=flat.name(part.state, places), rate=flat.expression(part.rate, places))
        for part in model.equations
        for places in flat.places(part)
    )
    constraints = (
        replace(
            part,
            axes=(),
            state=flat.name(part.state, places),
            residual=flat.expression(part.residual, places),
        )
        for part in model.constraints
        for places in flat.places(part)
    )
    events = (
        replace(
            event,
            condition=flat.expression(event.condition),
            delay=event.delay and flat.expression(event.delay),
            assignments=tuple(
                replace(
                    a, axes=(), target=flat.name(a.target, places), value=flat.expression(a.value, places)
                )
                for a in event.assignments
                for places in flat.places(a)
            ),
        )
        for event in model.events
    )
    inputs = (
        replace(
            series,
            name=element_name(model, series.name, tuple(places.values())),
            axes=(),
            values=series.values[number * len(series.times) : (number + 1) * len(series.times)],
        )
        for series in model.inputs
        for number, places in enumerate(flat.places(series))
    )
    return replace(
        model,
        dimensions=(),
        parameter_parts=tuple(
            scalar for part in model.parameter_parts for scalar, _ in flat.definitions(part)
        ),
        state_parts=tuple(states),
        lets=tuple(scalar for part in model.lets for scalar, _ in flat.definitions(part)),
        offered=tuple(scalar for part in model.offered for scalar, _ in flat.definitions(part)),
        flow_parts=tuple(flows),
        equations=tuple(equations),
        constraints=tuple(constraints),
        events=tuple(events),
        inputs=tuple(inputs),
        observations=(),
        space=model.space and flat.space(model.space),
        start=flat.expression(model.start),
        end=model.end and flat.expression(model.end),
    )


def flatten_expression(model: Model, expr: Expr) -> Expr:
    """An expression of `model` with no free axes, in the names of `flatten(model)`."""
    return _Flattener(model).expression(expr)


class _Flattener:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.nodes = 0
        self.names: dict[tuple[str, tuple[int, ...]], Name] = {}

    def places(self, part: Part | Sum) -> Iterator[Places]:
        self._count(math.prod(shape(self.model, part.axes)))
        variables = [axis.variable for axis in part.axes]
        return (dict(zip(variables, positions, strict=True)) for positions in elements(self.model, part.axes))

    def definitions(self, part: _Definition) -> Iterator[tuple[_Definition, Places]]:
        for number, places in enumerate(self.places(part)):
            value = part.value[number] if isinstance(part.value, tuple) else part.value
            name = element_name(self.model, part.name, tuple(places.values()))
            yield replace(part, name=name, axes=(), value=self.expression(value, places)), places

    def space(self, space: Space) -> Space:
        coordinates = (
            Coordinate(c.name, self.expression(c.low), self.expression(c.high)) for c in space.coordinates
        )
        return Space(tuple(coordinates), self.expression(space.points))

    def name(self, node: Name, places: Places) -> Name:
        key = node.name, tuple(bound(index, places) for index in node.indices)
        if key not in self.names:
            self.names[key] = Name(element_name(self.model, *key))
        return self.names[key]

    def expression(self, root: Expr, places: Places = MappingProxyType({})) -> Expr:
        done: dict[int, Expr] = {}

        def flattened(node: Expr, arguments: Sequence[Expr]) -> Expr:
            if isinstance(node, Name):
                return self.name(node, places)
            if isinstance(node, Sum):
                return added_up([self.expression(node.body, {**places, **at}) for at in self.places(node)])
            return with_children(node, arguments)

        result = fold(root, flattened, descend=is_call, done=done)
        self._count(len(done))
        return result

    def _count(self, nodes: int) -> None:
        self.nodes += nodes
        if self.nodes > MAX_NODES:
            raise InputError(
                f"written out for every stratum, this model has more than {MAX_NODES:,} terms, "
                "which is the limit for algebra on it; use fewer strata"
            )
