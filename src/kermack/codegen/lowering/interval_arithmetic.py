"""Interval arithmetic: bounds on a function of time over the whole span from t to LATER.

Sampling could miss a short pulse between two samples; bounds cannot.
"""

import math
from functools import reduce

from kermack.codegen.program import LATER
from kermack.expressions.simplify import choose
from kermack.expressions.tree import TIME, ZERO, Call, Expr, Number, Sum, call

Bounds = tuple[Expr, Expr]
_RISING = frozenset({"exp", "log", "sqrt", "tanh"})


def enclosure(expr: Expr) -> Bounds:
    """`expr` must have no jumps left in it, and must read time by no other name than t."""
    done: dict[int, Bounds] = {}

    def visit(node: Expr) -> Bounds:
        if id(node) not in done:
            parts = [visit(child) for child in node.children]
            if node == TIME:
                done[id(node)] = TIME, LATER
            elif all(low is high for low, high in parts):
                done[id(node)] = node, node
            elif isinstance(node, Sum):
                done[id(node)] = Sum(parts[0][0], node.axes), Sum(parts[0][1], node.axes)
            else:
                assert isinstance(node, Call)
                done[id(node)] = _bounds(node, parts)
        return done[id(node)]

    return visit(expr)


def _bounds(node: Call, parts: list[Bounds]) -> Bounds:
    function, (a, b), (c, d) = node.function, parts[0], parts[-1]
    if function in _RISING:
        return call(function, a), call(function, b)
    match function:
        case "+" | "min" | "max":
            return call(function, a, c), call(function, b, d)
        case "-":
            return call("-", a, d), call("-", b, c)
        case "neg":
            return call("neg", b), call("neg", a)
        case "*":
            return _hull(_corners("*", a, b, c, d))
        case "/":
            return _unless(_spans_zero(c, d), _hull(_corners("/", a, b, c, d)))
        case "^":
            corners = _corners("^", a, b, c, d)
            return _hull([*corners, choose(_spans_zero(a, b), call("^", ZERO, c), corners[0])])
        case "sin" | "cos":
            crest = math.pi / 2 if function == "sin" else 0.0
            low, high = _hull([call(function, a), call(function, b)])
            return (
                choose(_passes(a, b, crest + math.pi, 2 * math.pi), Number(-1.0), low),
                choose(_passes(a, b, crest, 2 * math.pi), Number(1.0), high),
            )
        case "tan":
            return _unless(_passes(a, b, math.pi / 2, math.pi), (call("tan", a), call("tan", b)))
        case "if":
            return choose(node.arguments[0], parts[1][0], c), choose(node.arguments[0], parts[1][1], d)
    return a, b  # 'finite or', and what stands in its second argument alone


def _corners(function: str, a: Expr, b: Expr, c: Expr, d: Expr) -> list[Expr]:
    return list(dict.fromkeys(call(function, x, y) for x in (a, b) for y in (c, d)))


def _hull(values: list[Expr]) -> Bounds:
    low, high = (reduce(lambda x, y, f=f: call(f, x, y), values) for f in ("min", "max"))  # type: ignore[misc]
    return low, high


def _spans_zero(low: Expr, high: Expr) -> Expr:
    return call("and", call("<", low, 0), call(">", high, 0))


def _passes(low: Expr, high: Expr, phase: float, period: float) -> Expr:
    turns = [call("floor", call("/", call("-", end, phase), period)) for end in (low, high)]
    return call("!=", *turns)


def _unless(unbounded: Expr, bounds: Bounds) -> Bounds:
    return choose(unbounded, Number(-math.inf), bounds[0]), choose(unbounded, Number(math.inf), bounds[1])
