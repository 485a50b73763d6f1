"""Exact derivatives by the chain rule, in forward mode (Griewank and Walther 2008, chapter 3)."""

from collections.abc import Callable, Sequence

from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.simplify import choose
from kermack.expressions.tree import ZERO, Call, Expr, Name, Sum, call, fold

_FLAT = {name for name, function in FUNCTIONS.items() if function.derivative is None} | {"near"}
_FLAT |= {"sign", "segment", "lookup", "whole", "finite"}  # of lowered programs


def derivative(expr: Expr, of: Callable[[Name], Expr]) -> Expr:
    """The derivative of `expr`, where `of` gives each name's. Jumps count for nothing."""

    def differentiate(node: Expr, changes: Sequence[Expr]) -> Expr:
        if isinstance(node, Name):
            return of(node)
        if all(change == ZERO for change in changes):
            return ZERO
        if isinstance(node, Sum):
            return Sum(changes[0], node.axes)
        assert isinstance(node, Call)
        return _chain(node, changes)

    return fold(expr, differentiate, descend=_has_slope)


def _has_slope(node: Expr) -> bool:
    return not (isinstance(node, Call) and node.function in _FLAT)


def _chain(node: Call, changes: Sequence[Expr]) -> Expr:
    if node.function in FUNCTIONS and (rule := FUNCTIONS[node.function].derivative):
        return rule(node, changes)
    match node.function:
        case "finite or":
            return choose(call("finite", node.arguments[0]), *changes)
        case "lag":
            return call("lag", changes[0], node.arguments[-1])
        case "laplacian" | "mean" | "integral":
            return call(node.function, changes[0])
    raise ValueError(f"'{node.function}' has no derivative")
