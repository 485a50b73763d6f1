"""A program under construction, and the operations that all lowering passes share."""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from itertools import chain
from typing import Any

from kermack.codegen.program import (
    ANSWER,
    FRESH,
    LATER,
    NUDGE,
    POSITION,
    START,
    Draw,
    Lag,
    Place,
    Slot,
    StateBlock,
    Statement,
    base,
    dimension,
)
from kermack.expressions.indices import bound
from kermack.expressions.tree import TIME, Call, Expr, Name, Sum, fold, rewrite, walk, with_children
from kermack.support.errors import InputError


class Stage(IntEnum):
    """How often a value changes."""

    CONSTANT = 0  # only when an event sets a parameter
    STEPWISE = 1  # only between steps
    TIMED = 2  # with time, whatever the states do
    MOVING = 3


Change = Callable[[Expr, Expr], Expr]
"""Gets a node whose children have been changed, and the node as it was."""


class ProgramBuilder:
    """A name has a slot, which routines write, or a rule, by which it is computed wherever it is read."""

    def __init__(self, sizes: dict[str, int], grid: tuple[str, ...]) -> None:
        self.sizes = sizes
        self.grid = grid  # its variables, x last
        self.slots: dict[str, Slot] = {ANSWER.name: Slot(Place.OUT, 0)}
        self.rules: dict[str, list[Statement]] = {}
        self.routines: dict[str, list[Statement]] = {}
        self.results: Counter[str] = Counter()
        self.unknowns: list[StateBlock] = []
        self.lags: list[Lag] = []
        self.draws: dict[object, Draw] = {}
        self.tables: list[float] = []
        self.defaults: list[float] = []
        self.store_size = 0
        self.low_degree = False
        self.stages = {TIME.name: Stage.TIMED, POSITION: Stage.CONSTANT}
        self._counts: Counter[str] = Counter()
        self._defined: dict[tuple[Expr, tuple[str, ...]], Name] = {}
        self._variants: dict[str, dict[str, str]] = {}
        self._stage_of: dict[Expr, Stage] = {}
        self._free_in: dict[Expr, tuple[str, ...]] = {}
        for scalar in (START, NUDGE, LATER, FRESH):
            self.keep(scalar.name, (), Stage.STEPWISE)

    def fresh(self, word: str) -> str:
        self._counts[word] += 1
        return f"{word} {self._counts[word]}"

    def fresh_variable(self, of: str) -> str:
        self._counts["#"] += 1
        return f"{of}#v{self._counts['#']}"

    def shape(self, variables: Iterable[str]) -> tuple[int, ...]:
        return tuple(self.sizes[dimension(variable)] for variable in variables)

    def keep(self, name: str, shape: tuple[int, ...], stage: Stage) -> Slot:
        """Room in the store."""
        slot = self.slots[name] = Slot(Place.STORE, self.store_size, shape)
        self.store_size, self.stages[name] = slot.end, stage
        return slot

    def add(
        self, routine: str, target: Name, variables: tuple[str, ...], value: Expr, how: str | None = None
    ) -> None:
        self.routines.setdefault(routine, []).append(Statement(target, variables, value, how))

    def add_result(self, routine: str, variables: tuple[str, ...], value: Expr) -> None:
        """Appends to the numbers that a routine writes out."""
        name = self.fresh("result")
        self.slots[name] = Slot(Place.OUT, self.results[routine], self.shape(variables))
        self.results[routine] = self.slots[name].end
        self.add(routine, Name(name, variables), variables, value)

    def rule(self, name: str, variables: tuple[str, ...], value: Expr) -> Name:
        self.rules[name] = [Statement(Name(name, variables), variables, value)]
        return Name(name, variables)

    def define(self, value: Expr, variables: tuple[str, ...]) -> Name:
        """A name for `value`; the same one each time."""
        if (value, variables) not in self._defined:
            self._defined[value, variables] = self.rule(self.fresh("value"), variables, value)
        return self._defined[value, variables]

    def needed(self, roots: Iterable[Expr], known: Container[str] = ()) -> list[str]:
        """The rules that `roots` read, other than the `known` ones, each after those that it reads."""

        def read(exprs: Iterable[Expr]) -> Iterator[str]:
            return (node.name for node in walk(*exprs) if isinstance(node, Name) and node.name in self.rules)

        if not (first := [name for name in read(roots) if name not in known]):
            return []
        finished: dict[str, None] = {}
        path: dict[str, Iterator[str]] = {"": iter(first)}
        while path:
            current = next(reversed(path))
            name = next(path[current], None)
            if name is None:
                finished[path.popitem()[0]] = None
            elif name in path:
                raise InputError(
                    "a rate reads a flow written with 'up to' whose share depends on that very rate; "
                    "write one of them with 'at'"
                )
            elif name not in finished and name not in known:
                path[name] = read(statement.value for statement in self.rules[name])
        return list(finished)[:-1]

    def nodes(self, *roots: Expr) -> Iterator[Expr]:
        """Every node of `roots` and of the rules that they read."""
        return walk(
            *roots, *(statement.value for name in self.needed(roots) for statement in self.rules[name])
        )

    def calls(self, functions: Container[str]) -> bool:
        """Whether any statement calls one of these, which is quicker to ask than to rewrite them all."""
        statements = chain(*self.routines.values(), *self.rules.values())
        nodes = walk(*(statement.value for statement in statements))
        return any(isinstance(node, Call) and node.function in functions for node in nodes)

    def stage(self, expr: Expr) -> Stage:
        if isinstance(expr, Name):
            if expr.name not in self.stages:
                for name in self.needed([expr], self.stages):
                    stage = max(self.stage(statement.value) for statement in self.rules[name])
                    # What is added up in several statements has no formula in t to look ahead with.
                    piecemeal = stage == Stage.TIMED and len(self.rules[name]) > 1
                    self.stages[name] = Stage.MOVING if piecemeal else stage
            return self.stages[expr.name]
        if expr not in self._stage_of:
            self._stage_of[expr] = max(map(self.stage, expr.children), default=Stage.CONSTANT)
        return self._stage_of[expr]

    def restage(self, stages: dict[str, Stage]) -> None:
        """Changes the stages of some names that have slots, and so of all that reads them."""
        self.stages = {name: stage for name, stage in self.stages.items() if name not in self.rules} | stages
        self._stage_of.clear()

    def free(self, expr: Expr) -> tuple[str, ...]:
        """The index variables that `expr` depends on."""
        if isinstance(expr, Name):
            return tuple(dict.fromkeys(base(index) for index in expr.indices if isinstance(index, str)))
        if expr not in self._free_in:
            bound = {axis.variable for axis in expr.axes} if isinstance(expr, Sum) else set()
            found = (variable for child in expr.children for variable in self.free(child))
            self._free_in[expr] = tuple(dict.fromkeys(v for v in found if v not in bound))
        return self._free_in[expr]

    def variant(self, expr: Expr, tag: str, change: Change, extra: tuple[str, ...] = ()) -> Expr:
        """`expr` with `change` applied, children first, and reading copies of its rules with the same done.

        One tag must always go with the same change. The copies have the `extra` variables in front.
        """
        copies = self._variants.setdefault(tag, {})
        done: dict[int, Expr] = {}

        def changed(node: Expr, children: Sequence[Expr]) -> Expr:
            if isinstance(node, Name) and copies.get(node.name, node.name) != node.name:
                return Name(copies[node.name], (*extra, *node.indices))
            return change(with_children(node, children), node)

        def visit(root: Expr) -> Expr:
            return fold(root, changed, done=done)

        for name in self.needed([expr], copies):
            statements = self.rules[name]
            values = [visit(statement.value) for statement in statements]
            same = all(value is statement.value for value, statement in zip(values, statements, strict=True))
            copy = copies[name] = name if same else f"{name} ({tag})"
            if not same:
                self.rules[copy] = [
                    replace(
                        s,
                        target=Name(copy, (*extra, *s.target.indices)),
                        variables=extra + s.variables,
                        value=v,
                    )
                    for s, v in zip(statements, values, strict=True)
                ]
        return visit(expr)

    def vary_routine(self, routine: str, how: Callable[[Expr], Expr]) -> None:
        self.routines[routine] = [s.with_value(how(s.value)) for s in self.routines[routine]]


def reindexed(expr: Expr, indices: Mapping[Any, str | int]) -> Expr:
    def rule(node: Expr) -> Expr:
        if isinstance(node, Name):
            changed = tuple(bound(index, indices) for index in node.indices)
            return node if changed == node.indices else Name(node.name, changed)
        return node

    return rewrite(expr, rule)
