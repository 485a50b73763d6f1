"""Stratified expressions as a short list of NumPy operations, each over all strata and all runs at once.

This is the one evaluator of expressions with strata. A node's array has an axis for each of its free
variables, and then the batch's, for whatever is evaluated side by side: runs, the points of a grid, or
the directions of derivatives. So a tape's length does not grow with the number of strata.
"""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.expressions.indices import bound, variable_of
from kermack.expressions.tree import Axis, Call, Expr, Name, Sum

Axes = tuple[Axis, ...]
Operation = Callable[..., np.ndarray]


class Node(NamedTuple):
    """Where a value is kept. One without axes may lack the batch's too, since it broadcasts without."""

    slot: int
    axes: Axes
    constant: bool = True  # whether it stays the same when the tape is played again


class Step(NamedTuple):
    result: Node
    operation: Operation
    arguments: tuple[int, ...]


class Tape(ABC):
    """Records each distinct subexpression once. A subclass says where the names' values come from, and
    which arithmetic to use. The first `inputs` slots are for it to fill before playing."""

    def __init__(self, sizes: Mapping[str, int], inputs: int = 0) -> None:
        self.sizes, self.slots = sizes, inputs
        self.steps: list[Step] = []
        self._nodes: dict[tuple[Expr, Axes], Node] = {}
        self._free: dict[Expr, frozenset[str]] = {}

    @abstractmethod
    def leaf(self, expr: Expr, axes: Axes) -> Node:
        """Record a number, a date or a name."""

    @abstractmethod
    def operation(self, expr: Call, arguments: Sequence[Node]) -> Operation:
        """What computes a call from its arguments' arrays."""

    @abstractmethod
    def summed(self, expr: Sum, axes: Axes) -> Node:
        """Record a sum, whose free variables are `axes`."""

    def record(self, expr: Expr, scope: Axes) -> Node:
        """The node has those axes of `scope` that `expr` reads, in the same order."""
        free = self._variables(expr) if scope else frozenset()
        axes = tuple(axis for axis in scope if axis.variable in free)
        if (node := self._nodes.get((expr, axes))) is None:
            if isinstance(expr, Call):
                arguments = [self.aligned(self.record(argument, axes), axes) for argument in expr.arguments]
                node = self.emit(self.operation(expr, arguments), arguments, axes)
            elif isinstance(expr, Sum):
                node = self.summed(expr, axes)
            else:
                node = self.leaf(expr, axes)
            self._nodes[expr, axes] = node
        return node

    def emit(self, operation: Operation, arguments: Sequence[Node], axes: Axes) -> Node:
        node = Node(self.slots, axes, all(each.constant for each in arguments))
        self.slots += 1
        self.steps.append(Step(node, operation, tuple(each.slot for each in arguments)))
        return node

    def aligned(self, node: Node, axes: Axes) -> Node:
        """The node in a form that broadcasts over `axes`, which hold its own in the same order."""
        if node.axes == axes or not node.axes:
            return node
        index = tuple(slice(None) if axis in node.axes else None for axis in axes)
        return self.emit(operator.itemgetter(index), [node], axes)

    def shape(self, axes: Iterable[Axis]) -> tuple[int, ...]:
        return tuple(self.sizes[axis.dimension] for axis in axes)

    def _variables(self, expr: Expr) -> frozenset[str]:
        if expr not in self._free:
            own = (
                [variable_of(i) for i in expr.indices if isinstance(i, str)] if isinstance(expr, Name) else []
            )
            summed = {axis.variable for axis in expr.axes} if isinstance(expr, Sum) else set()
            self._free[expr] = frozenset(own).union(*map(self._variables, expr.children)) - summed
        return self._free[expr]


def selection(name: Name, axes: Sequence[Axis], shape: tuple[int, ...]) -> tuple[Any, ...]:
    """The index that picks `name`, at each element of `axes`, out of the array of all its elements."""
    grids = dict(zip((axis.variable for axis in axes), np.indices(shape, sparse=True), strict=True))
    return tuple(bound(index, grids) for index in name.indices)


def play(steps: Iterable[Step], slots: list[Any]) -> None:
    """Fill the steps' slots. What is undefined is NaN or infinite."""
    with np.errstate(all="ignore"):
        for result, operation, arguments in steps:
            slots[result.slot] = operation(*[slots[argument] for argument in arguments])
