"""A routine split into tasks, each of which computes one number from a few others.

Tasks of one form share their code, and differ in where they read and write. So a thousand flows need only a
few pieces of code, whether they are strata or are written out. A sum becomes a tree of partial sums, in
which one term's change costs a few additions and leaves no drift behind.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from kermack.codegen.program import POSITION, Place, Program, Statement, dimension
from kermack.codegen.program_builder import reindexed
from kermack.expressions.indices import bound
from kermack.expressions.tree import TIME, Call, Expr, Name, Number, added_up, fold, names

FAN_IN = 8  # terms of a partial sum
MAX_FORM = 24  # nodes; a larger expression is split, since most of it may not have changed
_LITERAL_AFTER_FIRST = ("^", "lookup", "segment")  # their code depends on the numbers that follow


class Source(Enum):
    STATE = auto()
    STORE = auto()
    KEPT = auto()  # what another task wrote
    NUMBER = auto()
    TIME = auto()


@dataclass(frozen=True)
class Form:
    """`value` reads its operands as the names "0", "1" and so on."""

    value: Expr
    sources: tuple[Source, ...]
    is_result: bool
    size: int


Operand = tuple[Source, np.ndarray]
"""For each task a position, or the bits of a number."""


@dataclass(frozen=True)
class Tasks:
    form: Form
    targets: np.ndarray  # among the routine's results, or else among the kept values
    operands: list[np.ndarray]


class Unsplittable(Exception):
    """The routine has a statement that is neither an assignment nor a sum."""


def split(program: Program, routine: str) -> tuple[list[Tasks], int]:
    """The tasks, each after those that it reads, and how many values they keep."""
    splitter = _Splitter(program)
    for statement in _live(program, [statement for loop in program.routine[routine] for statement in loop]):
        splitter.add(statement)
    return splitter.tasks, splitter.kept


def size_of(expr: Expr) -> int:
    return fold(expr, lambda _, sizes: 1 + sum(sizes))


def is_result(program: Program, statement: Statement) -> bool:
    slot = program.slot.get(statement.target.name)
    return slot is not None and slot.place == Place.OUT


def _live(program: Program, statements: list[Statement]) -> list[Statement]:
    """A result that only copies a value computes it instead. What nothing then reads is left out."""
    last = {statement.target.name: statement for statement in statements}
    wanted: set[str] = set()
    live = []
    for statement in reversed(statements):
        if is_result(program, statement):
            value = statement.value
            if isinstance(value, Name) and (rule := last.get(value.name)) and not rule.combine:
                value = reindexed(rule.value, dict(zip(rule.variables, value.indices, strict=True)))
            statement = Statement(statement.target, statement.variables, value)
        elif statement.target.name not in wanted or last[statement.target.name] is not statement:
            if statement.combine and statement.target.name in wanted:
                raise Unsplittable
            continue
        wanted |= names(statement.value)
        live.append(statement)
    return live[::-1]


class _Splitter:
    def __init__(self, program: Program) -> None:
        self._program, self._sizes = program, dict(program.dimensions)
        self.tasks: list[Tasks] = []
        self.kept = 0
        self._named: dict[str, Operand] = {}  # with an axis for each of the name's indices

    def add(self, statement: Statement) -> None:
        target, variables = statement.target, statement.variables
        if statement.combine and not statement.summed:
            raise Unsplittable
        if statement.summed:
            variables = (*(each for each in variables if each != statement.summed), statement.summed)
        if target.indices != variables[: len(variables) - bool(statement.summed)]:
            raise Unsplittable
        shape = tuple(self._sizes[dimension(variable)] for variable in variables)
        scope = _Scope(shape, dict(zip(variables, np.indices(shape), strict=True)), {})
        if is_result(self._program, statement):
            slot = self._program.slot[target.name]
            self._compute(statement.value, scope, np.arange(slot.offset, slot.end))
        elif statement.summed:
            self._named[target.name] = self._summed(self._operand(statement.value, scope))
        else:
            self._named[target.name] = self._operand(statement.value, scope)

    def _operand(self, node: Expr, scope: "_Scope") -> Operand:
        if node not in scope.operands:
            source, positions = (
                self._compute(node, scope) if isinstance(node, Call) else self._leaf(node, scope)
            )
            scope.operands[node] = source, np.broadcast_to(positions, scope.shape)
        return scope.operands[node]

    def _leaf(self, node: Expr, scope: "_Scope") -> Operand:
        if isinstance(node, Number):
            return _numbers(node.value)
        assert isinstance(node, Name)
        indices = tuple(bound(index, scope.counters) for index in node.indices)
        if node == TIME:
            return Source.TIME, np.array(0)
        if node.name == POSITION:
            return _numbers(indices[0])
        if node.name in self._named:
            source, positions = self._named[node.name]
            return source, positions[indices]
        slot = self._program.slot[node.name]
        position = slot.offset + (np.ravel_multi_index(indices, slot.shape) if indices else 0)
        return {Place.STATE: Source.STATE, Place.STORE: Source.STORE}[slot.place], np.asarray(position)

    def _compute(self, root: Expr, scope: "_Scope", results: np.ndarray | None = None) -> Operand:
        operands: dict[Expr, Name] = {}
        whole = size_of(root) <= MAX_FORM

        def formed(node: Expr) -> Expr:
            if not isinstance(node, Call) or not (whole or node is root):
                return operands.setdefault(node, Name(str(len(operands))))
            literal = node.function in _LITERAL_AFTER_FIRST
            arguments = (
                each if position and literal and isinstance(each, Number) else formed(each)
                for position, each in enumerate(node.arguments)
            )
            return Call(node.function, tuple(arguments))

        value = formed(root)
        return self._append(value, [self._operand(each, scope) for each in operands], scope.shape, results)

    def _summed(self, terms: Operand) -> Operand:
        """Over the last axis."""
        source, positions = terms
        while (count := positions.shape[-1]) > 1:
            full = count // FAN_IN * FAN_IN
            blocks = [positions[..., :full].reshape(*positions.shape[:-1], full // FAN_IN, FAN_IN)]
            blocks.append(positions[..., None, full:])
            sums = [self._added(source, block) for block in blocks if block.size]
            source, positions = Source.KEPT, np.concatenate(sums, axis=-1)
        return source, positions[..., 0]

    def _added(self, source: Source, block: np.ndarray) -> np.ndarray:
        count = block.shape[-1]
        value = added_up([Name(str(term)) for term in range(count)])
        return self._append(value, [(source, block[..., term]) for term in range(count)], block.shape[:-1])[1]

    def _append(
        self, value: Expr, operands: list[Operand], shape: tuple[int, ...], results: np.ndarray | None = None
    ) -> Operand:
        targets = results
        if targets is None:
            targets = np.arange(self.kept, self.kept + int(np.prod(shape)))
            self.kept += len(targets)
        form = Form(value, tuple(source for source, _ in operands), results is not None, size_of(value))
        self.tasks.append(Tasks(form, targets, [positions.ravel() for _, positions in operands]))
        return Source.KEPT, targets.reshape(shape)


@dataclass(frozen=True)
class _Scope:
    """One statement's elements, and what has been computed for them."""

    shape: tuple[int, ...]
    counters: dict[str, np.ndarray]
    operands: dict[Expr, Operand]


def _numbers(values: object) -> Operand:
    return Source.NUMBER, np.asarray(values, dtype=float).view(np.int64)
