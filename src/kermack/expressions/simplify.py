"""Arithmetic on trees that leaves out the zeros and ones, so that derivatives stay small."""

from kermack.expressions.tree import ONE, ZERO, Expr, Number, call


def add(a: Expr, b: Expr) -> Expr:
    if isinstance(a, Number) and isinstance(b, Number):
        return Number(a.value + b.value)
    if a == ZERO:
        return b
    return a if b == ZERO else call("+", a, b)


def sub(a: Expr, b: Expr) -> Expr:
    if isinstance(a, Number) and isinstance(b, Number):
        return Number(a.value - b.value)
    if a == ZERO:
        return neg(b)
    return a if b == ZERO else call("-", a, b)


def neg(a: Expr) -> Expr:
    return Number(0.0 - a.value) if isinstance(a, Number) else call("neg", a)


def mul(a: Expr, b: Expr) -> Expr:
    if isinstance(a, Number) and isinstance(b, Number):
        return Number(a.value * b.value)
    if ZERO in (a, b):
        return ZERO
    if a == ONE:
        return b
    return a if b == ONE else call("*", a, b)


def div(a: Expr, b: Expr) -> Expr:
    return a if a == ZERO or b == ONE else call("/", a, b)


def choose(condition: Expr, a: Expr, b: Expr) -> Expr:
    return a if a == b else call("if", condition, a, b)
