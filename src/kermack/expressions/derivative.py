"""Exact derivatives by the chain rule, in forward mode (Griewank and Walther 2008, chapter 3)."""

import math
from collections.abc import Callable, Sequence

from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.simplify import choose
from kermack.expressions.tree import ZERO, Call, Expr, Name, Sum, call, fold

_HUGE = 1e150
_FLAT = {name for name, function in FUNCTIONS.items() if function.derivative is None} | {"near"}
_FLAT |= {"sign", "segment", "lookup", "whole", "finite", "differ"}  # of lowered programs


def derivative(expr: Expr, of: Callable[[Name], Expr], *, past_overflow: bool = False) -> Expr:
    """The derivative of `expr`, where `of` gives each name's. Jumps count for nothing.

    `past_overflow`, a quotient is flat where its denominator overflows, as in a steep logistic curve's tail.
    """

    def differentiate(node: Expr, changes: Sequence[Expr]) -> Expr:
        if isinstance(node, Name):
            return of(node)
        if all(change == ZERO for change in changes):
            return ZERO
        if isinstance(node, Sum):
            return Sum(changes[0], node.axes)
        assert isinstance(node, Call)
        change = chain_rule(node, changes)
        if past_overflow and node.function == "/" and changes[1] != ZERO:
            lost = call("not", call("<", call("abs", change), math.inf))
            return choose(call("and", lost, call(">", call("abs", node.arguments[1]), _HUGE)), ZERO, change)
        return change

    return fold(expr, differentiate, descend=has_slope)


def has_slope(node: Expr) -> bool:
    return not (isinstance(node, Call) and node.function in _FLAT)


def chain_rule(node: Call, changes: Sequence[Expr]) -> Expr:
    if node.function in FUNCTIONS and (rule := FUNCTIONS[node.function].derivative):
        return rule(node, changes)
    match node.function:
        case "finite or":
            return choose(call("finite", node.arguments[0]), *changes)
        case "given or":
            return choose(call("==", node.arguments[0], node.arguments[0]), *changes)
        case "lag":
            return call("lag", changes[0], node.arguments[-1])
        case "laplacian" | "mean" | "integral":
            return call(node.function, changes[0])
    raise ValueError(f"'{node.function}' has no derivative")
