"""`next(a)`, `previous(a)` and `weekday(t)`, which stand between square brackets."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce

from kermack.expressions.evaluate import MONDAY
from kermack.expressions.indices import Neighbour
from kermack.expressions.simplify import add, choose, mul
from kermack.expressions.tree import (
    ZERO,
    Axis,
    Date,
    Expr,
    Name,
    Number,
    Sum,
    added_up,
    call,
    names,
    with_children,
)
from kermack.model.model import Dimension, Model, Parameter
from kermack.model.queries import elements, expressions, placed
from kermack.support.units import DAYS

OFFSETS = {"next": 1, "previous": -1}
WEEKDAY = "weekday"
_EARLY = 1e-9  # days: in another unit of time, midnight may be reached just short of a whole number


def position_name(dimension: str) -> str:
    return f"position in {dimension}"


def with_positions(model: Model) -> Model:
    """With a hidden parameter that numbers the labels from 0, for each dimension whose neighbours are read.

    An output may be the first to read them, so it compares no position: see `without_positions`.
    """
    ends = [end for flow in model.flow_parts if flow.stages for end in (flow.source, flow.target) if end]
    read = names(*expressions(model)) if model.dimensions else set()
    shifted = any(isinstance(index, Neighbour) for end in ends for index in end.indices)
    wanted = [each for each in model.dimensions if shifted or position_name(each.name) in read]
    return (
        replace(model, parameter_parts=(*model.parameter_parts, *map(_positions, wanted)))
        if wanted
        else model
    )


def without_positions(model: Model, expr: Expr) -> Expr:
    """An expression with no free variables, in which each sum that tests a position is written out."""
    tested = {position_name(each.name) for each in model.dimensions}
    if tested.isdisjoint(names(expr)):
        return expr
    if isinstance(expr, Name):
        return Number(float(expr.indices[0]))
    if isinstance(expr, Sum):
        variables = [axis.variable for axis in expr.axes]
        terms = (
            placed(expr.body, dict(zip(variables, at, strict=True))) for at in elements(model, expr.axes)
        )
        return added_up([without_positions(model, term) for term in terms])
    return with_children(expr, [without_positions(model, child) for child in expr.children])


def _positions(dimension: Dimension) -> Parameter:
    numbers = tuple(Number(float(position)) for position in range(len(dimension.labels)))
    return Parameter(name=position_name(dimension.name), axes=(Axis("#0", dimension.name),), value=numbers)


def within_the_labels(value: Expr, indices: Iterable[str | int], scope: Sequence[Axis]) -> Expr:
    """`value` where each of the indices has a label, and 0 past either end."""
    tests: list[Expr] = []
    for index in dict.fromkeys(index for index in indices if isinstance(index, Neighbour)):
        position = Name(position_name(dict(scope)[index.variable]), (index.variable,))
        if index.offset > 0:
            tests.append(call("<", position, index.size - index.offset))
        else:
            tests.append(call(">=", position, -index.offset))
    return choose(reduce(lambda a, b: call("and", a, b), tests), value, ZERO) if tests else value


def by_weekday(time: Expr, unit: str, values: Sequence[Expr]) -> Expr:
    """The first of seven values on a Monday, and so on."""
    length = Number(float(DAYS.get(unit, 1)))
    first = call("mod", call("floor", call("-", 0.5, mul(Date(MONDAY), length))), 7)  # the weekday of t = 0
    days = time if unit == "days" else add(mul(time, length), Number(_EARLY))
    day = call("mod", call("+", call("floor", days), first), 7)
    chosen = values[-1]
    for number in reversed(range(6)):
        chosen = call("if", call("==", day, number), values[number], chosen)
    return replace(chosen, span=time.span)
