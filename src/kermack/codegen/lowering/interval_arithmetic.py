"""Interval arithmetic (Moore 1966): bounds on a function of time over the whole span from t to LATER.

Sampling could miss a short pulse between two samples; bounds cannot.
"""

import math
from collections.abc import Sequence
from functools import reduce

from kermack.codegen.program import LATER
from kermack.expressions.functions import FUNCTIONS, RISES, Function
from kermack.expressions.simplify import choose
from kermack.expressions.tree import TIME, ZERO, Call, Expr, Number, Sum, call, fold

Bounds = tuple[Expr, Expr]
_UNBOUNDED = Number(-math.inf), Number(math.inf)


def enclosure(expr: Expr) -> Bounds:
    """`expr` must read time by no other name than t."""
    return fold(expr, _enclosed)


def _enclosed(node: Expr, parts: Sequence[Bounds]) -> Bounds:
    if node == TIME:
        return TIME, LATER
    if all(low is high for low, high in parts):
        return node, node
    if isinstance(node, Sum):
        return Sum(parts[0][0], node.axes), Sum(parts[0][1], node.axes)
    assert isinstance(node, Call)
    (a, b), (c, d) = parts[0], parts[-1]
    match node.function:
        case "*":
            return _hull(_corners("*", a, b, c, d))
        case "/":
            return _unless(_spans_zero(c, d), _hull(_corners("/", a, b, c, d)))
        case "^":
            corners = _corners("^", a, b, c, d)
            return _hull([*corners, choose(_spans_zero(a, b), call("^", ZERO, c), corners[0])])
        case "if" if a is b:
            return choose(a, parts[1][0], c), choose(a, parts[1][1], d)
        case "if":
            (surely, maybe), (low, high) = _truth(a, b), parts[1]
            return (
                choose(surely, low, choose(maybe, call("min", low, c), c)),
                choose(surely, high, choose(maybe, call("max", high, d), d)),
            )
        case "mod" if c is d:
            wraps = call("!=", *(call("floor", call("/", end, c)) for end in (a, b)))
            return (
                choose(wraps, call("min", c, 0), call("mod", a, c)),
                choose(wraps, call("max", c, 0), call("mod", b, c)),
            )
        case "finite or":  # its second argument serves only past a switch
            return a, b
        case name if name in FUNCTIONS:
            return _from_record(name, FUNCTIONS[name], parts)
    return _UNBOUNDED


def _from_record(name: str, function: Function, parts: Sequence[Bounds]) -> Bounds:
    a, b = parts[0]
    least, most = map(Number, function.range)
    if function.monotone:
        parts = [_truth(*part) for part in parts] if function.logical else parts
        directions = zip(parts, function.monotone, strict=True)
        lows, highs = zip(*(part if way == RISES else part[::-1] for part, way in directions), strict=True)
        bounds = call(name, *lows), call(name, *highs)
        return _unless(_passes(a, b, *function.poles), bounds) if function.poles else bounds
    if function.crest is not None:
        low, high = _hull([call(name, a), call(name, b)])
        return (
            choose(_passes(a, b, function.crest + math.pi, 2 * math.pi), least, low),
            choose(_passes(a, b, function.crest, 2 * math.pi), most, high),
        )
    if function.trough is not None:
        nearest = call("min", call("max", a, function.trough), b)
        return call(name, nearest), call("max", call(name, a), call(name, b))
    return least, most


def _truth(low: Expr, high: Expr) -> Bounds:
    """Whether a number is surely true, and whether it may be."""
    return call("or", call(">", low, 0), call("<", high, 0)), call("or", low, high)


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
    return choose(unbounded, _UNBOUNDED[0], bounds[0]), choose(unbounded, _UNBOUNDED[1], bounds[1])
