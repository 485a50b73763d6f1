"""The chain rule on one expression, in both directions (Griewank and Walther 2008, chapter 3)."""

from collections.abc import Callable, Sequence

from kermack.expressions.derivative import chain_rule, derivative, has_slope
from kermack.expressions.simplify import add, choose
from kermack.expressions.tree import ZERO, Call, Expr, Name, call, fold, walk

_LINEAR = frozenset({"+", "-", "neg"})
_SELECTING = frozenset({"if", "min", "max", "finite or", "given or"})


class NoGradient(Exception):
    """There is no exact derivative to be had. The text says what stands in the way."""


def sloped_names(expr: Expr) -> set[str]:
    """The names that it reads other than through a comparison or another function of steps."""
    return {node.name for node in walk(expr, descend=has_slope) if isinstance(node, Name)}


def _chained(node: Call, changes: Sequence[Expr]) -> Expr:
    try:
        return chain_rule(node, changes)
    except ValueError:
        raise NoGradient(f"{node.function}() has no derivative") from None


def tangent(expr: Expr, of: Callable[[Name], Expr]) -> Expr:
    """The change of `expr`, where `of` gives each name's."""
    try:
        return derivative(expr, of, past_overflow=True)
    except ValueError as error:
        raise NoGradient(str(error)) from None


def cotangents(
    expr: Expr, seed: Expr, is_active: Callable[[Name], bool], *, unused: bool
) -> tuple[dict[Name, Expr], set[str]]:
    """`seed` times the slope of `expr`, which holds no sum, by each active name that it reads.

    A branch that is not taken may be NaN, and 0 × NaN is not 0. So whatever may go `unused` passes nothing
    on where its own seed is 0. The names that may go unused are given too.
    """
    active: dict[Expr, None] = {}  # children first

    def note(node: Expr, children: Sequence[bool]) -> bool:
        if found := is_active(node) if isinstance(node, Name) else any(children):
            active[node] = None
        return found

    fold(expr, note, descend=has_slope)
    seeds, spare = {expr: seed}, {expr} if unused else set()
    for node in reversed(active):
        if not isinstance(node, Call) or node not in seeds:
            continue
        guarded = node.function == "exp" or (node in spare and node.function not in _LINEAR | _SELECTING)
        for place, child in enumerate(node.arguments):
            alone = [seeds[node] if other == place else ZERO for other in range(len(node.arguments))]
            if child not in active or (part := _chained(node, alone)) == ZERO:
                continue
            if guarded:
                part = choose(call("==", seeds[node], 0), ZERO, part)
            seeds[child] = add(seeds.get(child, ZERO), part)
            if node in spare or node.function in _SELECTING:
                spare.add(child)
    leaves = {node: seeds[node] for node in active if isinstance(node, Name) and node in seeds}
    return leaves, {leaf.name for leaf in leaves if leaf in spare}
