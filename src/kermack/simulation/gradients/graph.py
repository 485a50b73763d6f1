"""A graph of elementwise operations on either side of a solve, for reverse mode.

Like operations at one depth become one instruction, so a thousand series cost Python no more than one does.
What reads only constants is computed once, by NumPy.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from kermack.codegen.derivatives.chain import NoGradient
from kermack.codegen.derivatives.densities import Term, template
from kermack.codegen.derivatives.graph_kernel import Field, Operation, graph_kernel
from kermack.codegen.llvm.jit import host_width
from kermack.expressions.derivative import has_slope
from kermack.expressions.evaluate import evaluate
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.tree import Call, Expr, Name, Number, fold, with_children
from kermack.solvers.runtime.kernel import address

AFTER_THE_SOLVE = 1 << 30  # the depth of what the kernel saves
MAX_ENTRIES = 50_000_000
_FIRST = Name("0")


@dataclass(frozen=True)
class Nodes:
    ids: np.ndarray
    depth: int

    def __getitem__(self, index: Any) -> Nodes:
        return Nodes(np.asarray(self.ids[index]), self.depth)


Operand = Nodes | np.ndarray


def constant(value: Any) -> np.ndarray:
    return np.asarray(value, dtype=float)


def spread(operand: Operand, shape: tuple[int, ...]) -> Operand:
    if isinstance(operand, Nodes):
        return Nodes(np.broadcast_to(operand.ids, shape), operand.depth)
    return np.broadcast_to(operand, shape)


class Graph:
    """Operands broadcast, as NumPy's do."""

    def __init__(self) -> None:
        self.size = self.entries = 0
        self.jumps = False  # whether a formula compares or rounds what is varied, before the solve
        self.items: dict[tuple[int, Operation], list[np.ndarray]] = {}

    def inputs(self, count: int, depth: int = 0) -> Nodes:
        self.size += count
        return Nodes(np.arange(self.size - count, self.size), depth)

    def call(self, function: str, *operands: Operand) -> Operand:
        if function not in FUNCTIONS:
            raise NoGradient(f"{function.removeprefix('host:')[:40]} has no derivative")
        if function == "mod" or not has_slope(Call(function, ())):
            self.jumps |= (
                any(isinstance(each, Nodes) for each in operands) and _depth(operands) < AFTER_THE_SOLVE
            )
        return self.apply(_plain(function, len(operands)), *operands)

    def formula(self, formula: Callable[..., Term], *operands: Operand) -> Operand:
        return self.apply(template(formula, len(operands)), *operands)

    def apply(self, expr: Expr, *operands: Operand) -> Operand:
        """`expr` reads the operands by the names 0, 1 and so on."""
        if not any(isinstance(each, Nodes) for each in operands):
            return evaluate(expr, {str(place): each for place, each in enumerate(operands)})  # type: ignore[misc]
        return self._set(expr, operands)

    def nodes(self, operand: Operand) -> Nodes:
        return operand if isinstance(operand, Nodes) else self._set(_FIRST, [operand])

    def stack(self, operands: Sequence[Operand]) -> Operand:
        """Side by side, flattened."""
        if not any(isinstance(each, Nodes) for each in operands):
            return np.concatenate([np.ravel(each) for each in operands])  # type: ignore[arg-type]
        parts = [self.nodes(each) for each in operands]
        return Nodes(np.concatenate([part.ids.ravel() for part in parts]), max(part.depth for part in parts))

    def sums(self, count: int, places: np.ndarray, expr: Expr, *operands: Operand) -> Operand:
        """So many totals, to which each value of `expr` is added at its place."""
        if not any(isinstance(each, Nodes) for each in operands):
            places, terms = np.broadcast_arrays(places, self.apply(expr, *operands))  # type: ignore[arg-type]
            return constant(np.bincount(places.ravel(), terms.ravel(), count))
        totals, depth = self._set(_FIRST, [np.zeros(count)]), _depth(operands) + 1
        self._note(depth, expr, totals.ids[places], operands, adds=True)
        return Nodes(totals.ids, depth)

    def total(self, operand: Operand) -> Operand:
        return self.sums(1, np.array(0), _FIRST, operand)[0]

    def _set(self, expr: Expr, operands: Sequence[Operand]) -> Nodes:
        shape = np.broadcast_shapes(
            *((each.ids if isinstance(each, Nodes) else each).shape for each in operands)
        )
        ids, depth = self.inputs(int(np.prod(shape))).ids.reshape(shape), _depth(operands)
        self._note(depth, expr, ids, operands, adds=False)
        return Nodes(ids, depth)

    def _note(
        self, depth: int, expr: Expr, targets: np.ndarray, operands: Sequence[Operand], *, adds: bool
    ) -> None:
        fixed = tuple(not isinstance(each, Nodes) for each in operands)
        folded, arguments, constants = _folded(expr, fixed)
        known = {str(place): each for place, each in enumerate(operands) if not isinstance(each, Nodes)}
        columns = [targets]
        for argument, is_constant in zip(arguments, constants, strict=True):
            if is_constant:
                columns.append(np.array(evaluate(argument, known)).view(np.int64))
            else:
                columns.append(operands[int(argument.name)].ids)  # type: ignore[attr-defined, union-attr]
        items = np.stack(np.broadcast_arrays(*columns), axis=-1).ravel()
        self.entries += len(items)
        if self.entries > MAX_ENTRIES:
            raise NoGradient("its outputs take too many operations")
        self.items.setdefault((depth, Operation(folded, constants, adds)), []).append(items)


def _depth(operands: Sequence[Operand]) -> int:
    return 1 + max((each.depth for each in operands if isinstance(each, Nodes)), default=0)


@lru_cache(256)
def _plain(function: str, count: int) -> Expr:
    return Call(function, tuple(Name(str(place)) for place in range(count)))


@lru_cache(1024)
def _folded(expr: Expr, fixed: tuple[bool, ...]) -> tuple[Expr, tuple[Expr, ...], tuple[bool, ...]]:
    """With each largest part that reads only constants as an argument of its own. Gives the new arguments, in
    terms of the old, and whether each is constant."""
    arguments: dict[tuple[Expr, bool], Name] = {}

    def argument(node: Expr, is_constant: bool) -> Expr:
        if isinstance(node, Number):
            return node
        return arguments.setdefault((node, is_constant), Name(str(len(arguments))))

    def visit(node: Expr, children: Sequence[tuple[Expr, bool]]) -> tuple[Expr, bool]:
        if isinstance(node, Name) and not fixed[int(node.name)]:
            return argument(node, False), False
        if all(is_constant for _, is_constant in children):
            return node, True
        parts = [argument(child, True) if is_constant else child for child, is_constant in children]
        return with_children(node, parts), False

    root, is_constant = fold(expr, visit)
    root = argument(root, True) if is_constant else root
    return root, tuple(node for node, _ in arguments), tuple(flag for _, flag in arguments)


class Player:
    """A finished graph with room for some runs. `values` and `adjoints` are [node][run]."""

    def __init__(self, graph: Graph, runs: int) -> None:
        keys = sorted(graph.items, key=lambda key: key[0])
        operations = sorted({operation for _, operation in keys}, key=_signature)
        self._kernel = graph_kernel(tuple(operations))
        parts = [np.concatenate(graph.items[key]) for key in keys]
        ends = np.cumsum([0, *map(len, parts)])
        kinds = [operations.index(operation) for _, operation in keys]
        instructions = np.column_stack([kinds, ends[:-1], ends[1:]]).astype(np.int64)
        vectors = -(-runs // host_width())
        values, self._adjoints = np.zeros((2, graph.size, vectors * host_width()))
        self.values, self.adjoints = values[:, :runs], self._adjoints[:, :runs]
        self._arrays = values, self._adjoints, np.concatenate([*parts, [0]]).astype(np.int64), instructions
        before = sum(depth < AFTER_THE_SOLVE for depth, _ in keys)
        self._arguments = np.zeros((2, len(Field)), np.uint64)
        self._arguments[:, : Field.FIRST] = [address(array) for array in self._arrays]
        self._arguments[:, Field.FIRST :] = [[0, before, vectors], [before, len(keys), vectors]]
        self._halves = [address(half) for half in self._arguments]

    def forward(self, *, after: bool) -> None:
        """The part before the solve, or that `after` it."""
        self._kernel.forward(self._halves[after], None)

    def reverse(self, *, after: bool) -> None:
        self._kernel.reverse(self._halves[after], None)

    def clear(self) -> None:
        self._adjoints.fill(0.0)


def _signature(operation: Operation) -> tuple[object, ...]:
    """An order that is the same in every process, so that the machine code is found again."""

    def digest(node: Expr, children: Sequence[int]) -> int:
        own = node.function if isinstance(node, Call) else node
        return zlib.crc32(repr((own, children)).encode())

    return fold(operation.template, digest), *operation[1:]
