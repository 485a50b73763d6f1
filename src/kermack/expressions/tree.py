"""The expression tree. Nodes are immutable, and equal when they mean the same, wherever they were written."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple, TypeVar

COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
_Result = TypeVar("_Result")


class Span(NamedTuple):
    """Character offsets into the source text, `end` excluded."""

    start: int
    end: int


class Axis(NamedTuple):
    """`a in age`: a bound name that runs over a dimension's labels."""

    variable: str
    dimension: str


@dataclass(frozen=True)
class Expr:
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)

    @property
    def children(self) -> tuple[Expr, ...]:
        return ()


@dataclass(frozen=True)
class Number(Expr):
    value: float


@dataclass(frozen=True)
class Date(Expr):
    """Stands for a time, once the model has an origin. One that is `optional` is t = 0 where there is
    none."""

    value: date
    optional: bool = False


@dataclass(frozen=True)
class Name(Expr):
    """A reference. In a checked model it has one index for each of its definition's axes: the
    variable of an enclosing axis (a str), or the position of a label (an int)."""

    name: str
    indices: tuple[str | int, ...] = ()


@dataclass(frozen=True, eq=False)
class Call(Expr):
    """An operator or a function.

    The operators are `+ - * / ^ and or` and the comparisons (two arguments), and `neg` and `not`.
    A condition is worth 1 or 0, and any number but 0 is true. `min` and `max` have two arguments.
    """

    function: str
    arguments: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.arguments

    def __post_init__(self) -> None:
        # Subtrees are shared, so hashing them afresh could take exponential time.
        self.__dict__["_hash"] = hash((self.function, self.arguments))

    def __hash__(self) -> int:
        return self.__dict__["_hash"]

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Call)
            and hash(self) == hash(other)
            and (self.function, self.arguments) == (other.function, other.arguments)
        )

    def __reduce__(self) -> tuple[type, tuple[str, tuple[Expr, ...]]]:
        return Call, (self.function, self.arguments)  # a hash is valid in one process only


@dataclass(frozen=True)
class Sum(Expr):
    """`sum(body for b in age)`."""

    body: Expr
    axes: tuple[Axis, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.body,)


TIME = Name("t")
ZERO = Number(0.0)
ONE = Number(1.0)


def call(function: str, *arguments: Expr | float) -> Call:
    return Call(function, tuple(a if isinstance(a, Expr) else Number(float(a)) for a in arguments))


def added_up(terms: Sequence[Expr]) -> Expr:
    """In halves, so that thousands of terms make a shallow tree."""
    half = (len(terms) + 1) // 2
    return terms[0] if len(terms) == 1 else Call("+", (added_up(terms[:half]), added_up(terms[half:])))


def walk(*roots: Expr, descend: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Every node, parents first and from left to right. A shared subtree is visited once.
    Where `descend` is false of a node, what lies under it is left out."""
    seen: set[int] = set()
    pending = list(reversed(roots))
    while pending:
        node = pending.pop()
        if id(node) not in seen:
            seen.add(id(node))
            yield node
            if descend is None or descend(node):
                pending.extend(reversed(node.children))


def fold(
    root: Expr,
    combine: Callable[[Expr, Sequence[_Result]], _Result],
    *,
    descend: Callable[[Expr], bool] | None = None,
    done: dict[int, _Result] | None = None,
) -> _Result:
    """`combine(node, its children's results)` at the root, working upwards and from left to right.

    A shared subtree is combined once, and a tree may be deeper than Python's stack. Where `descend` is
    false of a node, it is combined with no results. Folds that are given one `done` share their work;
    it is keyed by identity, so their roots must outlive it.
    """
    results = {} if done is None else done
    pending: list[tuple[Expr, tuple[Expr, ...]]] = [(root, ())]  # with its children, once they are queued
    while pending:
        node, queued = pending.pop()
        if queued:
            results[id(node)] = combine(node, [results[id(child)] for child in queued])
        elif id(node) not in results:
            children = node.children
            if children and (descend is None or descend(node)):
                pending.append((node, children))
                for child in reversed(children):
                    pending.append((child, ()))
            else:
                results[id(node)] = combine(node, ())
    return results[id(root)]


def is_call(expr: Expr, *functions: str) -> bool:
    """Whether `expr` is a call of one of these functions or, if none is named, of any."""
    return isinstance(expr, Call) and (not functions or expr.function in functions)


def names(*roots: Expr) -> set[str]:
    return {node.name for node in walk(*roots) if isinstance(node, Name)}


def with_children(node: Expr, children: Sequence[Expr]) -> Expr:
    if all(new is old for new, old in zip(children, node.children, strict=True)):
        return node
    if isinstance(node, Sum):
        return replace(node, body=children[0])
    assert isinstance(node, Call)
    return Call(node.function, tuple(children), span=node.span)


def rewrite(root: Expr, rule: Callable[[Expr], Expr]) -> Expr:
    """Apply `rule` to every node, children first."""
    return fold(root, lambda node, children: rule(with_children(node, children)))
