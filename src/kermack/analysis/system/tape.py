"""Stratified expressions as a short list of NumPy operations, with exact derivatives.

A node's array has an axis for each of its free variables, then one for runs and one for directions.
Derivatives are complex steps: give a state a tiny imaginary part, and the imaginary part of a result is
its derivative, free of cancellation. So the length of a tape, and of a Jacobian's, does not grow with
the number of strata, as it would for derivatives of the flattened model.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from kermack.analysis.system.expand import factors
from kermack.expressions.derivative import derivative
from kermack.expressions.evaluate import evaluate
from kermack.expressions.tree import ONE, ZERO, Axis, Call, Date, Expr, Name, Number, Sum, call

LARGE_SUM = 50_000  # elements, past which a sum of products is worth planning as matrix products

ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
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

    def shape(self, axes: Sequence[Axis]) -> tuple[int, ...]:
        return tuple(self.sizes[axis.dimension] for axis in axes)

    def rows(self, table: np.ndarray, name: Name, axes: Sequence[Axis]) -> np.ndarray:
        """The row of `name` at each element of `axes`."""
        shape = self.shape(axes)
        grids = dict(zip((axis.variable for axis in axes), np.indices(shape, sparse=True), strict=True))
        return np.broadcast_to(
            table[tuple(grids[i] if isinstance(i, str) else i for i in name.indices)], shape
        )


@dataclass(frozen=True)
class _Node:
    slot: int
    axes: tuple[Axis, ...]  # sorted
    constant: bool


_STATES, _SYMBOLS = 0, 1
_Step = tuple[int, Callable[..., np.ndarray], tuple[int, ...]]


class Tape:
    """Evaluates expressions, each over its own axes, into the rows of one array.

    A scrambled tape replaces each function of the states or of time by an unrelated smooth one. What
    cancels there cancels whatever the functions do, and what has a derivative there can matter.
    """

    def __init__(
        self, layout: Layout, outputs: Sequence[tuple[Expr, tuple[Axis, ...]]], *, scrambled: bool = False
    ) -> None:
        self._layout, self._scrambled = layout, scrambled
        self._nodes: dict[tuple[Expr, tuple[Axis, ...]], _Node] = {}
        self._free: dict[Expr, frozenset[str]] = {}
        self._constant_steps: list[_Step] = []
        self._steps: list[_Step] = []
        self._slots = 2
        self._outputs: list[tuple[int, slice, tuple[int, ...]]] = []
        self.size, self.widest = 0, 1
        for expr, axes in outputs:
            shape = layout.shape(axes)
            node = self._aligned(self._node(expr, axes), tuple(sorted(axes)))
            order = (*(node.axes.index(axis) for axis in axes), len(axes), len(axes) + 1)
            if order != tuple(sorted(order)):
                node = self._emit(operator.methodcaller("transpose", order), [node], axes)
            self._outputs.append((node.slot, slice(self.size, self.size + math.prod(shape)), shape))
            self.size += math.prod(shape)
        self.widest = max(self.widest, self.size)

    def bind(self, symbols: np.ndarray) -> list[Any]:
        """Evaluate all that reads only parameters. `symbols` has a column for each run."""
        slots: list[Any] = [None] * self._slots
        slots[_SYMBOLS] = symbols[:, :, None]
        _play(self._constant_steps, slots)
        return slots

    def signs(self, symbols: np.ndarray) -> np.ndarray:
        """For each run, the sign of every constant. Runs that agree in these have one structure."""
        slots, runs = self.bind(symbols), symbols.shape[1]
        used = {slot for _, _, arguments in self._steps for slot in arguments}
        used.update(slot for slot, _, _ in self._outputs)
        arrays = [slots[slot] for slot, _, _ in self._constant_steps if slot in used]
        rows = [array.reshape(-1, runs) for array in arrays if array.shape[-2] == runs]
        values = np.concatenate([np.zeros((1, runs)), *rows])
        return (values > 0).astype(np.int8) - (values < 0)

    def __call__(self, bound: list[Any], states: np.ndarray) -> np.ndarray:
        """From states by (row, run, direction) to outputs by (row, run, direction)."""
        slots = [states, *bound[1:]]
        _play(self._steps, slots)
        result = np.empty((self.size, *states.shape[1:]), states.dtype)
        for slot, rows, shape in self._outputs:
            result[rows].reshape(*shape, *states.shape[1:])[...] = slots[slot]
        return result

    def _emit(
        self, function: Callable[..., np.ndarray], inputs: Sequence[_Node], axes: tuple[Axis, ...]
    ) -> _Node:
        node = _Node(self._slots, axes, all(each.constant for each in inputs))
        self._slots += 1
        step = (node.slot, function, tuple(each.slot for each in inputs))
        (self._constant_steps if node.constant else self._steps).append(step)
        if not node.constant:
            self.widest = max(self.widest, math.prod(self._layout.shape(axes)))
        return node

    def _aligned(self, node: _Node, axes: tuple[Axis, ...]) -> _Node:
        if node.axes == axes:
            return node
        index = tuple(slice(None) if axis in node.axes else None for axis in axes)
        return self._emit(operator.itemgetter(index), [node], axes)

    def _variables(self, expr: Expr) -> frozenset[str]:
        if expr not in self._free:
            own = [i for i in expr.indices if isinstance(i, str)] if isinstance(expr, Name) else []
            summed = {axis.variable for axis in expr.axes} if isinstance(expr, Sum) else set()
            self._free[expr] = frozenset(own).union(*map(self._variables, expr.children)) - summed
        return self._free[expr]

    def _node(self, expr: Expr, scope: tuple[Axis, ...]) -> _Node:
        axes = tuple(sorted(axis for axis in scope if axis.variable in self._variables(expr)))
        if (expr, axes) not in self._nodes:
            if isinstance(expr, Call):
                node = self._call(expr, axes)
            else:
                node = self._sum(expr, axes) if isinstance(expr, Sum) else self._leaf(expr, axes)
            self._nodes[expr, axes] = node
        return self._nodes[expr, axes]

    def _leaf(self, expr: Expr, axes: tuple[Axis, ...]) -> _Node:
        layout = self._layout
        if isinstance(expr, Number):
            return self._emit(partial(np.full, (1, 1), expr.value), [], ())
        if expr in layout.signals:
            source = _Node(_SYMBOLS, (), constant=isinstance(expr, Date))
            return self._emit(operator.itemgetter(layout.signals[expr]), [source], ())
        assert isinstance(expr, Name)
        is_state = expr.name in layout.states
        rows = layout.rows((layout.states if is_state else layout.parameters)[expr.name], expr, axes)
        source = _Node(_STATES if is_state else _SYMBOLS, (), constant=not is_state)
        return self._emit(operator.itemgetter(rows if axes else int(rows)), [source], axes)

    def _call(self, expr: Call, axes: tuple[Axis, ...]) -> _Node:
        inputs = [self._aligned(self._node(argument, axes), axes) for argument in expr.arguments]
        name = expr.function
        varies = not all(each.constant for each in inputs) or name == "near"
        power = expr.arguments[-1] if name == "^" else None
        if name in ARITHMETIC:
            function = ARITHMETIC[name]
        elif self._scrambled and varies and not (isinstance(power, Number) and power.value % 1 == 0):
            function = _scrambled(name, steady_condition=inputs[0].constant)
        else:
            function = _choose if name == "if" else _smooth(name, len(inputs))
        return self._emit(function, inputs, axes)

    def _sum(self, expr: Sum, axes: tuple[Axis, ...]) -> _Node:
        """The factors are kept apart, since their product may have very many more elements than any."""
        product, scope = factors(expr.body), axes + expr.axes
        parts = [*product.above, *(call("/", ONE, factor) for factor in product.below)]
        inputs = [self._node(part, scope) for part in parts]
        missing = [axis for axis in expr.axes if not any(axis in each.axes for each in inputs)]
        scale = product.sign * math.prod(self._layout.shape(missing))
        labels = [[scope.index(axis) + 2 for axis in each.axes] for each in inputs]
        contract = partial(_contract, labels, len(axes), math.prod(self._layout.shape(scope)), scale)
        return self._emit(contract, inputs, axes)


def _play(steps: list[_Step], slots: list[Any]) -> None:
    with np.errstate(all="ignore"):
        for slot, function, arguments in steps:
            slots[slot] = function(*[slots[argument] for argument in arguments])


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
def _smooth(function: str, count: int) -> Callable[..., np.ndarray]:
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


def _scrambled(function: str, *, steady_condition: bool) -> Callable[..., np.ndarray]:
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
