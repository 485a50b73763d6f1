"""One record for each operator and function of the language, which every back end reads.

A smooth function needs a record here, and its native code in `codegen/llvm/operations.py` or
`vector_math.py`. One with a jump or a kink also needs a switch in `codegen/lowering/discontinuities.py`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from kermack.expressions.simplify import add, choose, div, mul, neg, sub
from kermack.expressions.tree import ONE, ZERO, Call, Expr, Number, call

Compute = Callable[..., np.ndarray]
ChainRule = Callable[[Call, Sequence[Expr]], Expr]
"""From a call and the derivatives of its arguments, the derivative of the call."""

RISES, FALLS = 1, -1


class Function(NamedTuple):
    """What is not stated is not assumed: without `monotone`, `crest`, `trough` or `poles`, interval
    arithmetic knows only the `range`."""

    arity: int | None  # None for any number
    compute: Compute  # in NumPy
    derivative: ChainRule | None  # None if it is constant between its jumps
    range: tuple[float, float] = (-math.inf, math.inf)
    monotone: tuple[int, ...] = ()  # whether it RISES or FALLS with each argument, between any poles
    crest: float | None = None  # of a wave over its range, with period 2π
    trough: float | None = None  # it falls before this point, and rises after
    poles: tuple[float, float] | None = None  # one of them, and their spacing
    logical: bool = False  # it reads each argument as true or false
    partial: bool = False  # some finite arguments give no finite value
    latex: str | None = None  # with %s for each argument; by default its name and brackets
    sympy: str | None = None  # its name there, if formulas may have it


def _test(arity: int, holds: Compute, monotone: tuple[int, ...] = (), *, logical: bool = False) -> Function:
    """A condition, which is worth 1 or 0."""

    def compute(*arguments: np.ndarray) -> np.ndarray:
        return np.asarray(holds(*arguments), dtype=float)

    return Function(arity, compute, None, range=(0.0, 1.0), monotone=monotone, logical=logical)


def _select(condition: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    return np.where(condition != 0, yes, no)


def _slope(slope: Callable[[Expr, Expr], Expr]) -> ChainRule:
    """For a function of one argument. `slope` is given x and y = f(x)."""
    return lambda node, changes: mul(slope(node.arguments[0], node), changes[0])


def _rising(compute: Compute, slope: Callable[[Expr, Expr], Expr], *, partial: bool = False) -> Function:
    return Function(1, compute, _slope(slope), monotone=(RISES,), partial=partial)


def _product_rule(node: Call, changes: Sequence[Expr]) -> Expr:
    (u, v), (du, dv) = node.arguments, changes
    return add(mul(du, v), mul(u, dv))


def _quotient_rule(node: Call, changes: Sequence[Expr]) -> Expr:
    du, dv = changes
    return div(sub(du, mul(node, dv)), node.arguments[1])


def _power_rule(node: Call, changes: Sequence[Expr]) -> Expr:
    (u, v), (du, dv) = node.arguments, changes
    by_exponent = choose(call("==", u, 0), ZERO, mul(mul(node, call("log", u)), dv))
    return add(mul(_power_slope(u, v), du), by_exponent)


def _power_slope(base: Expr, exponent: Expr) -> Expr:
    lower = sub(exponent, ONE)
    if lower == ZERO:
        return exponent
    slope = mul(exponent, base if lower == ONE else call("^", base, lower))
    if isinstance(exponent, Number) and exponent.value >= 1:
        return slope
    # A root's slope is infinite at zero, and would turn every product with it into NaN.
    return choose(call("and", call("==", base, 0), call("<", exponent, 1)), ZERO, slope)


def _remainder_rule(node: Call, changes: Sequence[Expr]) -> Expr:
    du, dv = changes
    return sub(du, mul(call("floor", call("/", *node.arguments)), dv))


def _extreme(pick: Compute, order: str) -> Function:
    """`min` or `max`. A checked model has them with two arguments."""

    def derivative(node: Call, changes: Sequence[Expr]) -> Expr:
        return choose(call(order, node.arguments[0], node.arguments[-1]), changes[0], changes[-1])

    return Function(None, lambda *arguments: reduce(pick, arguments), derivative, monotone=(RISES, RISES))


OPERATORS = {
    "+": Function(2, np.add, lambda _, changes: add(*changes), monotone=(RISES, RISES)),
    "-": Function(2, np.subtract, lambda _, changes: sub(*changes), monotone=(RISES, FALLS)),
    "*": Function(2, np.multiply, _product_rule),
    "/": Function(2, np.divide, _quotient_rule, partial=True, latex=r"\frac{%s}{%s}"),
    "^": Function(2, np.power, _power_rule, partial=True, sympy="Pow"),
    "neg": Function(1, np.negative, lambda _, changes: neg(*changes), monotone=(FALLS,)),
    "<": _test(2, np.less, (FALLS, RISES)),
    "<=": _test(2, np.less_equal, (FALLS, RISES)),
    ">": _test(2, np.greater, (RISES, FALLS)),
    ">=": _test(2, np.greater_equal, (RISES, FALLS)),
    "==": _test(2, np.equal),
    "!=": _test(2, np.not_equal),
    "and": _test(2, np.logical_and, (RISES, RISES), logical=True),
    "or": _test(2, np.logical_or, (RISES, RISES), logical=True),
    "not": _test(1, np.logical_not, (FALLS,), logical=True),
}

NAMED_FUNCTIONS = {
    "if": Function(3, _select, lambda node, changes: choose(node.arguments[0], *changes[1:])),
    "exp": Function(1, np.exp, _slope(lambda x, y: y), monotone=(RISES,), sympy="exp"),
    "log": Function(
        1, np.log, _slope(lambda x, y: div(ONE, x)), monotone=(RISES,), partial=True, sympy="log"
    ),
    "log10": _rising(np.log10, lambda x, y: div(Number(1 / math.log(10)), x), partial=True),
    "sqrt": Function(
        1,
        np.sqrt,
        _slope(lambda x, y: choose(call("==", x, 0), ZERO, div(Number(0.5), y))),
        monotone=(RISES,),
        partial=True,
        latex=r"\sqrt{%s}",
        sympy="sqrt",
    ),
    "sin": Function(
        1, np.sin, _slope(lambda x, y: call("cos", x)), range=(-1.0, 1.0), crest=math.pi / 2, sympy="sin"
    ),
    "cos": Function(
        1, np.cos, _slope(lambda x, y: neg(call("sin", x))), range=(-1.0, 1.0), crest=0.0, sympy="cos"
    ),
    "tan": Function(
        1,
        np.tan,
        _slope(lambda x, y: add(ONE, mul(y, y))),
        monotone=(RISES,),
        poles=(math.pi / 2, math.pi),
        sympy="tan",
    ),
    "tanh": Function(1, np.tanh, _slope(lambda x, y: sub(ONE, mul(y, y))), monotone=(RISES,), sympy="tanh"),
    "sinh": _rising(np.sinh, lambda x, y: call("cosh", x)),
    "cosh": Function(1, np.cosh, _slope(lambda x, y: call("sinh", x)), trough=0.0),
    "asin": _rising(np.arcsin, lambda x, y: div(ONE, call("cos", y)), partial=True),
    "acos": Function(
        1, np.arccos, _slope(lambda x, y: div(Number(-1.0), call("sin", y))), monotone=(FALLS,), partial=True
    ),
    "atan": _rising(np.arctan, lambda x, y: div(ONE, add(ONE, mul(x, x)))),
    "asinh": _rising(np.arcsinh, lambda x, y: div(ONE, call("cosh", y))),
    "acosh": _rising(np.arccosh, lambda x, y: div(ONE, call("sinh", y)), partial=True),
    "atanh": _rising(np.arctanh, lambda x, y: div(ONE, sub(ONE, mul(x, x))), partial=True),
    "abs": Function(
        1,
        np.abs,
        _slope(lambda x, y: choose(call("<", x, 0), Number(-1.0), ONE)),
        trough=0.0,
        latex=r"\left|%s\right|",
        sympy="Abs",
    ),
    "floor": Function(1, np.floor, None, monotone=(RISES,), latex=r"\left\lfloor %s\right\rfloor"),
    "mod": Function(2, np.mod, _remainder_rule),
    "min": _extreme(np.minimum, "<"),
    "max": _extreme(np.maximum, ">"),
}
"""Those that are written as `name(...)`."""

FUNCTIONS = OPERATORS | NAMED_FUNCTIONS

PARTIAL = frozenset(name for name, function in FUNCTIONS.items() if function.partial)
