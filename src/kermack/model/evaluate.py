"""Parameters, starting values and expressions of them, computed with NumPy before any solving."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from kermack.expressions.evaluate import apply, evaluate, leaf
from kermack.expressions.tree import Call, Expr, Name, Number, Sum, fold, names, walk
from kermack.model.grid import Grid, grid_of
from kermack.model.parts import Flow, Input, Let, ModelParts, Parameter
from kermack.model.queries import Named, formulas, labels, ordered, prerequisites, shape
from kermack.model.tape import Axes, Node, Operation, Tape, play, selection
from kermack.support.errors import InputError

MAX_TERMS = 20_000_000  # NumPy holds all of a sum's terms at once
BLOCK = 2_000_000  # elements times runs in the widest array, past which runs are taken a few at a time

Given = Mapping[str, np.ndarray]
"""For a name, an array of its shape with NaN wherever the model's own value stands."""

Varied = Sequence[tuple[str, tuple[int, ...] | None, np.ndarray]]
"""Each item is a name, the positions of one element or None for all, and a value for each run.
Of two that set the same element, the later holds."""

_NOTHING: Given = MappingProxyType({})


def parameter_values(model: ModelParts, given: Given = _NOTHING) -> dict[str, np.ndarray]:
    """Each parameter as an array with an axis for each of its dimensions. The model must be dated."""
    calculator = Calculator(model, Grid({}), {})
    calculator.define((part for part in ordered(model) if isinstance(part, Parameter)), given)
    return {part.name: calculator.values[part.name] for part in model.parameter_parts}


def starting_values(model: ModelParts, given: Given = _NOTHING) -> dict[str, np.ndarray]:
    """Each state at the start. With `space`, the grid's axes follow the state's own."""
    calculator = at_start(model, parameter_values(model, given))
    needed = prerequisites(model, (state.name for state in model.state_parts))
    calculator.define((p for p in ordered(model) if p.name in needed and not isinstance(p, Parameter)), given)
    return {
        state.name: np.array(
            np.broadcast_to(calculator.values[state.name], shape(model, state.axes) + calculator.grid.shape)
        )
        for state in model.state_parts
    }


def constant_value(model: ModelParts, expr: Expr, parameters: Mapping[str, np.ndarray]) -> float:
    """An expression of parameters, which may name their elements and add over them."""
    return float(Calculator(model, Grid({}), parameters).over(expr, ()))


def values_over_runs(
    model: ModelParts, exprs: Sequence[Expr], varied: Varied, given: Given = _NOTHING
) -> np.ndarray:
    """Expressions of parameters and of constant lets, with a row for each and a column for each run.

    They may name elements and add over strata. `varied` overrides `given`, which overrides the model,
    and whatever is defined from them follows. With nothing varied there is one run. The model must be dated.
    """
    needed = prerequisites(model, names(*exprs))
    parts = [part for part in ordered(model) if part.name in needed and isinstance(part, Parameter | Let)]
    runs = max((len(values) for _, _, values in varied), default=1)
    block = max(1, BLOCK // _widest(model, parts, exprs)) if model.dimensions else max(1, runs)
    result = np.empty((len(exprs), runs))
    for first in range(0, runs, block):
        some = slice(first, first + block)
        calculator = _RunCalculator(model, [(name, at, values[some]) for name, at, values in varied])
        calculator.define(parts, given)
        for row, values in zip(result, calculator.each(exprs), strict=True):
            row[some] = values
    return result


def _widest(model: ModelParts, parts: Iterable[Named], exprs: Iterable[Expr]) -> int:
    """A bound on the elements of any array that one run needs."""

    def terms(node: Expr, within: Sequence[int]) -> int:
        own = math.prod(shape(model, node.axes)) if isinstance(node, Sum) else 1
        return own * max(within, default=1)

    widths = [fold(expr, terms) for expr in exprs]
    for part in parts:
        sums = [fold(formula, terms) for formula in formulas(part) if formula.children]
        widths.append(math.prod(shape(model, part.axes)) * max(sums, default=1))
    return max(widths, default=1)


def input_at(model: ModelParts, series: Input, t: float) -> np.ndarray:
    times = np.asarray(series.times, dtype=float)
    values = np.reshape(series.values, (*shape(model, series.axes), len(times)))
    if series.stepwise:
        return values[..., max(0, int(np.searchsorted(times, t, side="right")) - 1)]
    return np.apply_along_axis(lambda row: np.interp(t, times, row), -1, values)


def at_start(model: ModelParts, parameters: Mapping[str, np.ndarray]) -> Calculator:
    """A calculator that knows the parameters, the coordinates, and the time and the inputs at the start."""
    calculator = Calculator(model, grid_of(model, parameters), parameters)
    start = constant_value(model, model.start, parameters)
    for series in model.inputs:
        value = input_at(model, series, start)
        calculator.values[series.name] = value.reshape(value.shape + calculator.flat)
    calculator.values |= {"t": np.asarray(start), **calculator.grid.fields()}
    return calculator


class Calculator:
    """Holds the values that are known, and computes more from them. A value has its own axes and then the
    batch's, which here are the grid's. `flat` is their shape in a value that does not vary along them."""

    def __init__(self, model: ModelParts, grid: Grid, values: Mapping[str, np.ndarray]) -> None:
        self.model, self.grid = model, grid
        self.values = {name: np.reshape(value, np.shape(value) + self.flat) for name, value in values.items()}

    @property
    def flat(self) -> tuple[int, ...]:
        return (1,) * len(self.grid.coordinates)

    def define(self, parts: Iterable[Named], given: Given) -> None:
        for part in parts:
            self.values[part.name] = self._value(part, given)

    def over(self, expr: Expr, axes: Axes) -> np.ndarray:
        """`expr` for every element of `axes`."""
        (value,) = self.each([expr], axes)
        return self._spread(value, shape(self.model, axes))

    def each(self, exprs: Sequence[Expr], axes: Axes = ()) -> list[np.ndarray]:
        """For each expression, an array that broadcasts over `axes` and the batch."""
        sums = self.model.dimensions and any(isinstance(node, Sum) for node in walk(*exprs))
        if not (axes or sums or self.grid.coordinates):
            return [evaluate(expr, self.values) for expr in exprs]
        tape = _KnownTape(self)
        nodes = [tape.aligned(tape.record(expr, axes), axes) for expr in exprs]
        slots: list[Any] = [None] * tape.slots
        play(tape.steps, slots)
        return [slots[node.slot] for node in nodes]

    def add_up(self, summed: tuple[int, ...], terms: np.ndarray) -> np.ndarray:
        """Over the first axes, whose lengths are `summed`."""
        return terms.sum(tuple(range(len(summed))))

    def _value(self, part: Named, given: Given) -> np.ndarray:
        own = shape(self.model, part.axes)
        formula = part.rate if isinstance(part, Flow) else part.value
        value = self._listed(formula, own) if isinstance(formula, tuple) else self.over(formula, part.axes)
        if part.name not in given:
            return value
        override = np.broadcast_to(given[part.name], own).reshape(own + self.flat)
        return np.where(np.isnan(override), value, override)

    def _spread(self, value: np.ndarray, own: tuple[int, ...]) -> np.ndarray:
        full = own + self.flat
        if value.shape != full:
            value = np.broadcast_to(value, np.broadcast_shapes(value.shape, full))
        return np.array(value, dtype=float)

    def _listed(self, items: tuple[Expr, ...], own: tuple[int, ...]) -> np.ndarray:
        numbers = [item.value for item in items if isinstance(item, Number)]
        if len(numbers) == len(items):
            return np.reshape(numbers, own + self.flat)
        stacked = np.stack(np.broadcast_arrays(*(self._spread(value, ()) for value in self.each(items))))
        return stacked.reshape(own + stacked.shape[1:])


class _RunCalculator(Calculator):
    """Its batch is of runs."""

    def __init__(self, model: ModelParts, varied: Varied) -> None:
        super().__init__(model, Grid({}), {})
        self._varied = varied

    @property
    def flat(self) -> tuple[int, ...]:
        return (1,)

    def add_up(self, summed: tuple[int, ...], terms: np.ndarray) -> np.ndarray:
        """In halves. NumPy's order of adding depends on the shape, and a run's value must not depend on
        how many runs are beside it."""

        def total(some: np.ndarray) -> np.ndarray:
            half = (len(some) + 1) // 2
            return some[0] if len(some) == 1 else total(some[:half]) + total(some[half:])

        count = len(summed)
        as_written = np.moveaxis(terms, range(count), range(count)[::-1])
        return total(as_written.reshape(math.prod(summed), *terms.shape[count:]))

    def _value(self, part: Named, given: Given) -> np.ndarray:
        varied = [(positions, runs) for name, positions, runs in self._varied if name == part.name]
        if not part.axes:
            return varied[-1][1] if varied else self._scalar(part, given)
        value = super()._value(part, given)
        for positions, runs in varied:
            if value.shape[-1] != len(runs):
                value = np.repeat(value, len(runs), axis=-1)
            value[positions or ...] = runs
        return value

    def _scalar(self, part: Named, given: Given) -> np.ndarray:
        """With no axis for the runs, unless it differs between them."""
        if part.name in given and not np.isnan(given[part.name]):
            return given[part.name]
        return self.each(formulas(part))[0]


class _KnownTape(Tape):
    """Reads a calculator's values, in the language's own arithmetic."""

    def __init__(self, calculator: Calculator) -> None:
        sizes = {dimension: len(each) for dimension, each in labels(calculator.model).items()}
        super().__init__(sizes)
        self._calculator = calculator

    def leaf(self, expr: Expr, axes: Axes) -> Node:
        values = self._calculator.values
        if axes and isinstance(expr, Name) and expr.name in values:
            value = values[expr.name][selection(expr, axes, self.shape(axes))]
        else:
            value = leaf(expr, values)
        return self.emit(lambda: value, [], axes)

    def operation(self, expr: Call, arguments: Sequence[Node]) -> Operation:
        if expr.function in ("near", "mean", "integral", "laplacian"):
            return getattr(self._calculator.grid, expr.function)
        return partial(apply, expr.function)

    def summed(self, expr: Sum, axes: Axes) -> Node:
        scope = expr.axes[::-1] + axes
        if (count := math.prod(self.shape(scope))) > MAX_TERMS:
            raise InputError(
                f"a sum in a parameter or a starting value has {count:,} terms, and the limit is "
                f"{MAX_TERMS:,}; add over one dimension at a time, each in a 'let'"
            )
        calculator, full = self._calculator, self.shape(scope) + self._calculator.flat

        def add_up(body: np.ndarray) -> np.ndarray:
            terms = np.broadcast_to(body, np.broadcast_shapes(body.shape, full))
            return calculator.add_up(full[: len(expr.axes)], terms)

        return self.emit(add_up, [self.aligned(self.record(expr.body, scope), scope)], axes)
