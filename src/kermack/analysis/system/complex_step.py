"""A tape of rates with exact derivatives, by the complex step of Squire and Trapp (1998).

Give a state a tiny imaginary part, and the imaginary part of a result is its derivative, free of
cancellation. The batch has one axis for runs and one for directions. So the length of a Jacobian's tape
does not grow with the number of strata, as it would for derivatives of the flattened model.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from kermack.analysis.system.expand import factors
from kermack.expressions.derivative import derivative
from kermack.expressions.evaluate import evaluate
from kermack.expressions.tree import ONE, ZERO, Axis, Call, Date, Expr, Name, Number, Sum, call
from kermack.model.tape import Axes, Node, Operation, Tape, play, selection

LARGE_SUM = 50_000  # elements, past which a sum of products is worth planning as matrix products

ARITHMETIC: dict[str, Operation] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "held": np.real,  # its argument, with no derivative
}


@dataclass(frozen=True)
class Layout:
    """The row of every element: of states in one array, of parameters and signals in another.
    Signals are what else may vary: `t`, inputs, coordinates and dates."""

    sizes: Mapping[str, int]
    states: Mapping[str, np.ndarray]
    parameters: Mapping[str, np.ndarray]
    signals: Mapping[Expr, int]
    inputs: Mapping[str, np.ndarray]  # the same rows, by name

    def shape(self, axes: Sequence[Axis]) -> tuple[int, ...]:
        return tuple(self.sizes[axis.dimension] for axis in axes)

    def rows(self, table: np.ndarray, name: Name, axes: Sequence[Axis]) -> np.ndarray:
        """The row of `name` at each element of `axes`."""
        shape = self.shape(axes)
        return np.broadcast_to(table[selection(name, axes, shape)], shape)


_STATES, _SYMBOLS = 0, 1


class ComplexStepTape(Tape):
    """Evaluates expressions, each over its own axes, into the rows of one array.

    A scrambled tape replaces each function of the states or of time by an unrelated smooth one. What
    cancels there cancels whatever the functions do, and what has a derivative there can matter.
    """

    def __init__(
        self, layout: Layout, outputs: Sequence[tuple[Expr, Axes]], *, scrambled: bool = False
    ) -> None:
        super().__init__(layout.sizes, inputs=2)
        self._layout, self._scrambled = layout, scrambled
        self._outputs: list[tuple[int, slice, tuple[int, ...]]] = []
        self.size = 0
        for expr, axes in outputs:
            shape = self.shape(axes)
            rows = slice(self.size, self.size + math.prod(shape))
            self._outputs.append((self._output(expr, axes).slot, rows, shape))
            self.size = rows.stop
        self._constant_steps = [step for step in self.steps if step.result.constant]
        self._varying_steps = [step for step in self.steps if not step.result.constant]
        widths = [math.prod(self.shape(step.result.axes)) for step in self._varying_steps]
        self.widest = max(1, self.size, *widths)

    def bind(self, symbols: np.ndarray) -> list[Any]:
        """Evaluate all that reads only parameters. `symbols` has a column for each run."""
        slots: list[Any] = [None] * self.slots
        slots[_SYMBOLS] = symbols[:, :, None]
        play(self._constant_steps, slots)
        return slots

    def signs(self, symbols: np.ndarray) -> np.ndarray:
        """For each run, the sign of every constant. Runs that agree in these have one structure."""
        slots, runs = self.bind(symbols), symbols.shape[1]
        used = {slot for _, _, arguments in self._varying_steps for slot in arguments}
        used.update(slot for slot, _, _ in self._outputs)
        arrays = [slots[node.slot] for node, _, _ in self._constant_steps if node.slot in used]
        rows = [array.reshape(-1, runs) for array in arrays if array.shape[-2] == runs]
        values = np.concatenate([np.zeros((1, runs)), *rows])
        return (values > 0).astype(np.int8) - (values < 0)

    def __call__(self, bound: list[Any], states: np.ndarray) -> np.ndarray:
        """From states by (row, run, direction) to outputs by (row, run, direction)."""
        slots = [states, *bound[1:]]
        play(self._varying_steps, slots)
        result = np.empty((self.size, *states.shape[1:]), states.dtype)
        for slot, rows, shape in self._outputs:
            result[rows].reshape(*shape, *states.shape[1:])[...] = slots[slot]
        return result

    def _output(self, expr: Expr, axes: Axes) -> Node:
        """Scopes are sorted, so that outputs share their work whatever the order of their axes."""
        scope = tuple(sorted(axes))
        node = self.aligned(self.record(expr, scope), scope)
        if axes == scope or not node.axes:
            return node
        order = (*map(scope.index, axes), len(axes), len(axes) + 1)
        return self.emit(operator.methodcaller("transpose", order), [node], axes)

    def leaf(self, expr: Expr, axes: Axes) -> Node:
        layout = self._layout
        if isinstance(expr, Number):
            return self.emit(partial(np.full, (1, 1), expr.value), [], ())
        if expr in layout.signals:
            source = Node(_SYMBOLS, (), constant=isinstance(expr, Date))
            return self.emit(operator.itemgetter(layout.signals[expr]), [source], ())
        assert isinstance(expr, Name)
        if expr.name in layout.inputs:
            rows = layout.rows(layout.inputs[expr.name], expr, axes)
            return self.emit(operator.itemgetter(rows), [Node(_SYMBOLS, (), constant=False)], axes)
        is_state = expr.name in layout.states
        rows = layout.rows((layout.states if is_state else layout.parameters)[expr.name], expr, axes)
        source = Node(_STATES if is_state else _SYMBOLS, (), constant=not is_state)
        return self.emit(operator.itemgetter(rows if axes else int(rows)), [source], axes)

    def operation(self, expr: Call, arguments: Sequence[Node]) -> Operation:
        name = expr.function
        if name in ARITHMETIC:
            return ARITHMETIC[name]
        varies = not all(each.constant for each in arguments) or name == "near"
        last = expr.arguments[-1]
        is_integer_power = name == "^" and isinstance(last, Number) and last.value % 1 == 0
        if self._scrambled and varies and not is_integer_power:
            return _scrambled(name, steady_condition=arguments[0].constant)
        return _choose if name == "if" else _smooth(name, len(arguments))

    def summed(self, expr: Sum, axes: Axes) -> Node:
        """The factors are kept apart, since their product may have very many more elements than any."""
        product, scope = factors(expr.body), axes + expr.axes
        parts = [*product.above, *(call("/", ONE, factor) for factor in product.below)]
        inputs = [self.record(part, tuple(sorted(scope))) for part in parts]
        missing = [axis for axis in expr.axes if not any(axis in each.axes for each in inputs)]
        scale = product.sign * math.prod(self.shape(missing))
        labels = [[scope.index(axis) + 2 for axis in each.axes] for each in inputs]
        contract = partial(_contract, labels, len(axes), math.prod(self.shape(scope)), scale)
        return self.emit(contract, inputs, axes)


def _contract(labels: list[list[int]], kept: int, size: int, scale: int, *arrays: np.ndarray) -> np.ndarray:
    batch = np.broadcast_shapes(*(array.shape[-2:] for array in arrays))
    operands: list[Any] = []
    for array, own in zip(arrays, labels, strict=True):
        wide = [axis for axis in (0, 1) if array.shape[axis - 2] > 1]
        operands += [array.reshape(*array.shape[:-2], *(batch[axis] for axis in wide)), own + wide]
    result = [*range(2, kept + 2), *(axis for axis in (0, 1) if batch[axis] > 1)]
    total = np.einsum(*operands, result, optimize=size * math.prod(batch) > LARGE_SUM)
    return scale * total.reshape(*total.shape[:kept], *batch)


def _choose(condition: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(condition.real != 0, first, second)


@cache
def _smooth(function: str, count: int) -> Operation:
    """The language's function, extended to complex steps by its own derivatives."""
    names = [f"x{position}" for position in range(count)]
    value = Call(function, tuple(map(Name, names)))

    @cache
    def slope(name: str) -> Expr:
        return derivative(value, lambda other: ONE if other.name == name else ZERO)

    def apply(*arguments: np.ndarray) -> np.ndarray:
        reals = {name: argument.real for name, argument in zip(names, arguments, strict=True)}
        result = np.asarray(evaluate(value, reals), float)
        steps = [
            np.where(argument.imag == 0, 0.0, evaluate(slope(name), reals) * argument.imag)
            for name, argument in zip(names, arguments, strict=True)
            if np.iscomplexobj(argument)
        ]
        return result + 1j * reduce(operator.add, steps) if steps else result

    return apply


def _scrambled(function: str, *, steady_condition: bool) -> Operation:
    def noise(*arguments: np.ndarray) -> np.ndarray:
        mixed = sum(math.sqrt(2 + 3 * place) * argument for place, argument in enumerate(arguments))
        size = np.sqrt(1e-12 + np.square(mixed))
        # The last term keeps the sign, or exp(x) - exp(-x) would cancel.
        return 1 + 0.5 * np.sin(sum(map(ord, function)) + 14 * np.log(size) + mixed / size)

    def blend(condition: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        share = noise(condition) / 2
        return share * first + (1 - share) * second

    if function == "if":
        return _choose if steady_condition else blend
    return noise
