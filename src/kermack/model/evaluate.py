"""The values of parameters, and the starting values of states, computed with NumPy."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from types import MappingProxyType

import numpy as np

from kermack.expressions.evaluate import apply, leaf
from kermack.expressions.tree import Axis, Call, Expr, Name, Number, Sum
from kermack.model.grid import Grid, grid_of
from kermack.model.model import Flow, Input, Model, Parameter
from kermack.model.queries import Named, labels, ordered, prerequisites, shape
from kermack.support.errors import InputError

MAX_TERMS = 20_000_000  # NumPy holds all of a sum's terms at once

Given = Mapping[str, np.ndarray]
"""For a name, an array of its shape with NaN wherever the model's own value stands."""

_NOTHING: Given = MappingProxyType({})


def parameter_values(model: Model, given: Given = _NOTHING) -> dict[str, np.ndarray]:
    """Each parameter as an array with an axis for each of its dimensions. The model must be dated."""
    calculator = Calculator(model, Grid({}), {})
    calculator.define((part for part in ordered(model) if isinstance(part, Parameter)), given)
    return {part.name: calculator.values[part.name] for part in model.parameters}


def starting_values(model: Model, given: Given = _NOTHING) -> dict[str, np.ndarray]:
    """Each state at the start. With `space`, the grid's axes follow the state's own."""
    calculator = at_start(model, parameter_values(model, given))
    needed = prerequisites(model, (state.name for state in model.states))
    calculator.define((p for p in ordered(model) if p.name in needed and not isinstance(p, Parameter)), given)
    return {
        state.name: np.array(
            np.broadcast_to(calculator.values[state.name], shape(model, state.axes) + calculator.grid.shape)
        )
        for state in model.states
    }


def constant_value(model: Model, expr: Expr, parameters: Mapping[str, np.ndarray]) -> float:
    """An expression of parameters, which may name their elements and add over them."""
    return float(Calculator(model, Grid({}), parameters).over(expr, ()))


def input_at(series: Input, t: float) -> float:
    times = np.asarray(series.times, dtype=float)
    if series.stepwise:
        return series.values[max(0, int(np.searchsorted(times, t, side="right")) - 1)]
    return float(np.interp(t, times, series.values))


def at_start(model: Model, parameters: Mapping[str, np.ndarray]) -> Calculator:
    """A calculator that knows the parameters, the coordinates, and the time and the inputs at the start."""
    calculator = Calculator(model, grid_of(model, parameters), parameters)
    start = constant_value(model, model.start, parameters)
    calculator.values |= {series.name: np.asarray(input_at(series, start)) for series in model.inputs}
    calculator.values |= {"t": np.asarray(start), **calculator.grid.fields()}
    return calculator


class Calculator:
    """Evaluates whole arrays at once.

    A stored value has its own axes and then the grid's. While an expression is evaluated, the k-th
    variable in scope runs along the k-th axis back from the grid's, so that everything broadcasts.
    """

    def __init__(self, model: Model, grid: Grid, values: Mapping[str, np.ndarray]) -> None:
        self.model, self.grid = model, grid
        self.flat = (1,) * len(grid.shape)
        self.values = {name: np.reshape(value, np.shape(value) + self.flat) for name, value in values.items()}

    def define(self, parts: Iterable[Named], given: Given) -> None:
        for part in parts:
            own = shape(self.model, part.axes)
            formula = part.rate if isinstance(part, Flow) else part.value
            value = (
                self._listed(formula, own) if isinstance(formula, tuple) else self.over(formula, part.axes)
            )
            if part.name in given:
                override = np.broadcast_to(given[part.name], own).reshape(own + self.flat)
                value = np.where(np.isnan(override), value, override)
            self.values[part.name] = value

    def over(self, expr: Expr, axes: tuple[Axis, ...]) -> np.ndarray:
        """`expr` for every element of `axes`."""
        with np.errstate(all="ignore"):
            value = self._visit(expr, axes[::-1], {})
        whole = shape(self.model, axes) + self.flat
        return np.array(np.broadcast_to(value, np.broadcast_shapes(value.shape, whole)), dtype=float)

    def _listed(self, items: tuple[Expr, ...], own: tuple[int, ...]) -> np.ndarray:
        if all(isinstance(item, Number) for item in items):
            return np.reshape([item.value for item in items], own + self.flat)  # type: ignore[attr-defined]
        stacked = np.stack(np.broadcast_arrays(*(self.over(item, ()) for item in items)))
        return stacked.reshape(own + stacked.shape[1:])

    def _visit(self, node: Expr, scope: tuple[Axis, ...], done: dict[int, np.ndarray]) -> np.ndarray:
        if id(node) in done:
            return done[id(node)]
        if isinstance(node, Call):
            arguments = [self._visit(argument, scope, done) for argument in node.arguments]
            on_grid = node.function in ("near", "mean", "integral", "laplacian")
            value = (
                getattr(self.grid, node.function)(*arguments) if on_grid else apply(node.function, *arguments)
            )
        elif isinstance(node, Sum):
            if (terms := math.prod(shape(self.model, scope + node.axes))) > MAX_TERMS:
                raise InputError(
                    f"a sum in a parameter or a starting value has {terms:,} terms, and the limit is "
                    f"{MAX_TERMS:,}; add over one dimension at a time, each in a 'let'"
                )
            body = self._visit(node.body, scope + node.axes, {})
            added = shape(self.model, node.axes[::-1]) + (1,) * len(scope) + self.flat
            value = np.broadcast_to(body, np.broadcast_shapes(body.shape, added)).sum(
                tuple(range(len(node.axes)))
            )
        elif isinstance(node, Name) and node.indices:
            value = self.values[node.name][tuple(self._along(index, scope) for index in node.indices)]
        else:
            value = leaf(node, self.values)
        done[id(node)] = np.asarray(value)
        return done[id(node)]

    def _along(self, index: str | int, scope: tuple[Axis, ...]) -> np.ndarray:
        if isinstance(index, int):
            return np.asarray(index)
        back = max(k for k, axis in enumerate(scope) if axis.variable == index)
        return np.arange(len(labels(self.model)[scope[back].dimension])).reshape((-1,) + (1,) * back)
