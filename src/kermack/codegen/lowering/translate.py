"""A model's expressions in a program's terms: the grid, inputs and totals written out."""

import math
from functools import reduce
from graphlib import TopologicalSorter

import numpy as np
from numpy.typing import ArrayLike

from kermack.codegen.program import POSITION, dimension
from kermack.codegen.program_builder import ProgramBuilder, Stage
from kermack.expressions.indices import bound
from kermack.expressions.simplify import add, choose, div, mul, neg, sub
from kermack.expressions.tree import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Axis,
    Call,
    Expr,
    Name,
    Number,
    Sum,
    call,
    names,
)
from kermack.model.model import Input, Model

CELL = Name("the cell's size")  # a grid point's weight in the trapezoid rule
CANCELLED = 2.0**-50  # of a number: a difference from it that is smaller is rounding
_TRUTHS = COMPARISONS | {"and", "or", "not"}
_FOLDED = {"+": add, "-": sub, "*": mul, "neg": neg}


def variables_of(axes: tuple[Axis, ...]) -> tuple[str, ...]:
    return tuple(f"{axis.dimension}#{position}" for position, axis in enumerate(axes))


def total_name(flow: str) -> str:
    return f"total of {flow}"


def truth(expr: Expr) -> Expr:
    """`expr` as an explicit condition, so that its changes can be found."""
    return expr if isinstance(expr, Call) and expr.function in _TRUTHS else call("!=", expr, 0)


class Translator:
    """Defines a rule for each let, input and coordinate, and then translates any expression."""

    def __init__(self, model: Model, builder: ProgramBuilder) -> None:
        self.builder = builder
        self.totalled: dict[str, None] = {}  # the flows whose totals have been read
        self._on_grid = {part.name: builder.grid for part in model.state_parts}
        self._on_grid |= {flow.name: builder.grid for flow in model.flow_parts}
        self._firsts: dict[Expr, Name] = {}
        self._spacings: dict[str, tuple[Expr, Expr]] = {}
        if model.space:
            self._define_grid(model)
        for series in model.inputs:
            builder.rule(series.name, variables_of(series.axes), self._interpolated(series))
        self._lets = {let.name: let for let in model.lets}

    def __call__(self, expr: Expr, axes: tuple[Axis, ...] = ()) -> Expr:
        self._define_lets(expr)
        return self._visit(expr, dict(zip((axis.variable for axis in axes), variables_of(axes), strict=True)))

    def mean(self, expr: Expr) -> Expr:
        """Over the grid. Anything that is not a field is its own mean."""
        variables = self._grid_variables(expr)
        return div(self._grid_sum(expr, variables), Number(float(math.prod(self.builder.shape(variables)))))

    def _define_lets(self, expr: Expr) -> None:
        """Only lets that something reads are translated: the rest may be for outputs, and hold new()."""
        graph: dict[str, list[str]] = {}
        pending = sorted(names(expr))
        while pending:
            if (name := pending.pop()) in self._lets and name not in graph:
                graph[name] = sorted(read for read in names(self._lets[name].value) if read in self._lets)
                pending += graph[name]
        for let in [self._lets.pop(name) for name in TopologicalSorter(graph).static_order()]:
            value = self._visit(
                let.value, dict(zip((a.variable for a in let.axes), variables_of(let.axes), strict=True))
            )
            self._on_grid[let.name] = self._grid_variables(value)
            self.builder.rule(let.name, variables_of(let.axes) + self._on_grid[let.name], value)

    def _visit(self, node: Expr, scope: dict[str, str]) -> Expr:
        if isinstance(node, Name):
            indices = tuple(bound(index, scope) for index in node.indices)
            return Name(node.name, indices + self._on_grid.get(node.name, ()))
        if isinstance(node, Sum):
            axes = tuple(
                Axis(self.builder.fresh_variable(axis.dimension), axis.dimension) for axis in node.axes
            )
            inner = {old.variable: new.variable for old, new in zip(node.axes, axes, strict=True)}
            return Sum(self._visit(node.body, scope | inner), axes)
        if isinstance(node, Call):
            return self._call(node.function, [self._visit(argument, scope) for argument in node.arguments])
        return node

    def _call(self, function: str, arguments: list[Expr]) -> Expr:
        first = arguments[0]
        if all(isinstance(argument, Number) for argument in arguments):
            if function in _FOLDED:
                folded = _FOLDED[function](*arguments)  # type: ignore[operator]
                # As a rate, 0.3 - 0.1 - 0.2 must not be negative.
                return ZERO if -CANCELLED * abs(first.value) < folded.value < 0 else folded  # type: ignore[attr-defined]
            if function == "/" and arguments[1] != ZERO:
                return Number(first.value / arguments[1].value)  # type: ignore[attr-defined]
        match function:
            case "total":
                assert isinstance(first, Name)
                self.totalled[first.name] = None
                return Name(total_name(first.name), first.indices)
            case "at first":
                return self._at_first(self.mean(first))
            case "mean":
                return self.mean(first)
            case "integral":
                return self._grid_sum(mul(first, Name(CELL.name, self.builder.grid)), self.builder.grid)
            case "laplacian":
                return self._laplacian(first)
            case "near":
                return reduce(mul, map(self._nearest, reversed(self.builder.grid), arguments))
            case "if":
                return call("if", truth(first), *arguments[1:])
            case "and" | "or" | "not":
                return call(function, *map(truth, arguments))
        return call(function, *arguments)

    def _at_first(self, value: Expr) -> Name:
        """A scalar as it was at the start, once any constraints held."""
        if value not in self._firsts:
            name = self._firsts[value] = Name(self.builder.fresh("first value"))
            self.builder.keep(name.name, (), Stage.STEPWISE)
            self.builder.add("note", name, (), value)
        return self._firsts[value]

    def _define_grid(self, model: Model) -> None:
        assert model.space is not None
        cell: Expr = ONE
        for variable, coordinate in zip(reversed(self.builder.grid), model.space.coordinates, strict=True):
            low, high = self._visit(coordinate.low, {}), self._visit(coordinate.high, {})
            position, last = Name(POSITION, (variable,)), self.builder.shape([variable])[0] - 1
            spacing = div(sub(high, low), Number(float(last)))
            self._spacings[variable] = low, spacing
            self._on_grid[coordinate.name] = (variable,)
            self.builder.rule(
                coordinate.name, (variable,), add(low, call("/", mul(position, sub(high, low)), last))
            )
            edge = call("or", call("==", position, 0), call("==", position, last))
            cell = mul(cell, mul(spacing, choose(edge, Number(0.5), ONE)))
        self._on_grid[CELL.name] = self.builder.grid
        self.builder.rule(CELL.name, self.builder.grid, cell)

    def _grid_variables(self, expr: Expr) -> tuple[str, ...]:
        return tuple(variable for variable in self.builder.grid if variable in self.builder.free(expr))

    def _grid_sum(self, expr: Expr, variables: tuple[str, ...]) -> Expr:
        """Rows are added to one another first, since that can be done in vector lanes."""
        return Sum(expr, tuple(Axis(v, dimension(v)) for v in reversed(variables))) if variables else expr

    def _laplacian(self, expr: Expr) -> Expr:
        strata = tuple(variable for variable in self.builder.free(expr) if variable not in self.builder.grid)
        centre = (
            expr if isinstance(expr, Name) else self.builder.define(expr, strata + self._grid_variables(expr))
        )
        total: Expr = ZERO
        for variable in self._grid_variables(centre):
            before, after = (
                Name(centre.name, tuple(variable + side if i == variable else i for i in centre.indices))
                for side in "-+"
            )
            spacing = self._spacings[variable][1]
            second = sub(add(before, after), add(centre, centre))
            total = add(total, mul(second, div(ONE, mul(spacing, spacing))))
        return total

    def _nearest(self, variable: str, place: Expr) -> Expr:
        low, spacing = self._spacings[variable]
        rounded = call("floor", call("+", div(sub(place, low), spacing), 0.5))
        last = self.builder.shape([variable])[0] - 1
        return call("==", Name(POSITION, (variable,)), call("min", call("max", rounded, 0), last))

    def _interpolated(self, series: Input) -> Expr:
        """Segment 0 lies before the first knot, and segment n after the last."""
        times = np.array(series.times, dtype=float)
        values = np.reshape(series.values, (-1, len(times)))

        def table(numbers: ArrayLike) -> int:
            self.builder.tables += np.ravel(numbers).tolist()
            return len(self.builder.tables) - np.size(numbers)

        segment = call("segment", TIME, table([-math.inf, *times, math.inf]), len(times))
        element: Expr = ZERO
        for variable in variables_of(series.axes):
            size = Number(float(self.builder.shape([variable])[0]))
            element = add(mul(element, size), Name(POSITION, (variable,)))
        place = add(segment, mul(element, Number(len(times) + 1.0)))  # in a table with a row for each element
        level = call("lookup", place, table(np.hstack([values[:, :1], values])))
        if series.stepwise:
            return level
        slopes = np.pad(np.diff(values) / np.diff(times), ((0, 0), (1, 1)))
        since = sub(TIME, call("lookup", segment, table([times[0], *times])))
        return add(level, mul(call("lookup", place, table(slopes)), since))
