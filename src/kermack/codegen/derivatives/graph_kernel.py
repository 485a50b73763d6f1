"""Machine code that plays a graph of elementwise operations forwards, and sweeps it in reverse.

Only the kinds of operation are compiled. Which nodes each acts on is a table, so the code does not grow with
the graph, and models share it. A node is a row with a number for each run.
"""

import ctypes
from collections.abc import Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from kermack.codegen.derivatives.chain import cotangents
from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.emit import FormulaEmitter
from kermack.codegen.llvm.jit import Native, host_width
from kermack.codegen.llvm.values import INTEGER, POINTER, REAL, Value
from kermack.expressions.tree import Expr, Name

_SEED = Name("seed")
_Play = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


class Operation(NamedTuple):
    """An item of it is its target's node, and then each argument's node or, for a constant, its value."""

    template: Expr  # of arguments named 0, 1 and so on
    constant: tuple[bool, ...]
    adds: bool  # to its target, rather than setting it


class Field(IntEnum):
    """Of the kernels' argument. An instruction is its operation's number, its first entry and its end."""

    VALUES = 0
    ADJOINTS = 1
    ITEMS = 2
    INSTRUCTIONS = 3
    FIRST = 4
    LAST = 5
    VECTORS = 6  # in a node's row


class GraphKernel:
    def __init__(self, operations: tuple[Operation, ...]) -> None:
        k = Builder(host_width())
        k.function("forward", [], lambda: _play(k, operations, reverse=False), inline=None)
        k.function("reverse", [], lambda: _play(k, operations, reverse=True), inline=None)
        self._native = Native(k)
        self.forward, self.reverse = (_Play(self._native.address(name)) for name in ("forward", "reverse"))


graph_kernel = lru_cache(32)(GraphKernel)


def _play(k: Builder, operations: tuple[Operation, ...], *, reverse: bool) -> None:
    pointers, numbers = k.arguments(POINTER), k.arguments(INTEGER)
    values, adjoints = (k.pointed(pointers[field], k.real) for field in (Field.VALUES, Field.ADJOINTS))
    instructions, items = k.pointed(pointers[Field.INSTRUCTIONS], INTEGER), pointers[Field.ITEMS]
    first, last, vectors = numbers[Field.FIRST], numbers[Field.LAST], numbers[Field.VECTORS]
    for index in k.loop(last - 1, first - 1, -1) if reverse else k.loop(first, last):
        kind, start, stop = (instructions[index * 3 + entry] for entry in range(3))
        for number, operation in enumerate(operations):
            if reverse and all(operation.constant):
                continue
            with k.when(kind.equals(number)):
                for target, places, known in _items(
                    k, operation, items, values, k.loop(start, stop, 1 + len(operation.constant)), vectors
                ):
                    if reverse:
                        _pass_back(
                            operation,
                            FormulaEmitter(k, known | {_SEED.name: adjoints[target]}),
                            places,
                            adjoints,
                        )
                    else:
                        result = FormulaEmitter(k, known)(operation.template)
                        values[target] = values[target] + result if operation.adds else result


def _items(
    k: Builder, operation: Operation, items: Value, values: Array, entries: Iterator[Value], vectors: Value
) -> Iterator[tuple[Value, dict[str, Value], dict[str, Value]]]:
    """Loops over the items and their vectors of runs: the target's place, the arguments', and their
    values."""
    for entry in entries:
        nodes, numbers = (k.pointed(items, kind).part(entry + 1) for kind in (INTEGER, REAL))
        fixed = {str(j): k.value(numbers[j]) for j, constant in enumerate(operation.constant) if constant}
        rows = {str(j): nodes[j] * vectors for j, constant in enumerate(operation.constant) if not constant}
        target = nodes[-1] * vectors
        for vector in k.loop(0, vectors):
            places = {name: row + vector for name, row in rows.items()}
            yield target + vector, places, fixed | {name: values[place] for name, place in places.items()}


def _pass_back(operation: Operation, emit: FormulaEmitter, places: dict[str, Value], adjoints: Array) -> None:
    parts, _ = cotangents(operation.template, _SEED, lambda name: name.name in places, unused=False)
    used = ~emit(_SEED).equals(0.0)
    for name, part in parts.items():
        adjoints[places[name.name]] += emit.k.select(used, emit(part), 0.0)
