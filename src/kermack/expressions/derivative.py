"""Exact derivatives by the chain rule."""

from collections.abc import Callable

from kermack.expressions.simplify import add, choose, div, mul, neg, sub
from kermack.expressions.tree import COMPARISONS, ONE, ZERO, Call, Expr, Name, Number, Sum, call

_FLAT = COMPARISONS | {"and", "or", "not", "floor", "near"}
_FLAT |= {"sign", "segment", "lookup", "whole", "finite"}  # of lowered programs
_LINEAR = frozenset({"laplacian", "mean", "integral"})


def derivative(expr: Expr, of: Callable[[Name], Expr]) -> Expr:
    """The derivative of `expr`, where `of` gives each name's. Jumps count for nothing."""
    done: dict[int, Expr] = {}

    def visit(node: Expr) -> Expr:
        if id(node) not in done:
            done[id(node)] = differentiate(node)
        return done[id(node)]

    def differentiate(node: Expr) -> Expr:
        if isinstance(node, Name):
            return of(node)
        if isinstance(node, Sum):
            return ZERO if (body := visit(node.body)) == ZERO else Sum(body, node.axes)
        if not isinstance(node, Call) or node.function in _FLAT:
            return ZERO
        changes = [visit(argument) for argument in node.arguments]
        return ZERO if all(change == ZERO for change in changes) else _chain(node, changes)

    return visit(expr)


def _chain(node: Call, changes: list[Expr]) -> Expr:
    u, v = node.arguments[0], node.arguments[-1]
    du, dv = changes[0], changes[-1]
    match node.function:
        case "+":
            return add(du, dv)
        case "-":
            return sub(du, dv)
        case "neg":
            return neg(du)
        case "*":
            return add(mul(du, v), mul(u, dv))
        case "/":
            return div(sub(du, mul(node, dv)), v)
        case "^":
            by_exponent = choose(call("==", u, 0), ZERO, mul(mul(node, call("log", u)), dv))
            return add(mul(_power_slope(u, v), du), by_exponent)
        case "if":
            return choose(u, changes[1], dv)
        case "min":
            return choose(call("<", u, v), du, dv)
        case "max":
            return choose(call(">", u, v), du, dv)
        case "mod":
            return sub(du, mul(call("floor", call("/", u, v)), dv))
        case "finite or":
            return choose(call("finite", u), du, dv)
        case "lag":
            return call("lag", du, v)
        case linear if linear in _LINEAR:
            return call(linear, du)
    return mul(_slope(node, u), du)


def _power_slope(base: Expr, exponent: Expr) -> Expr:
    lower = sub(exponent, ONE)
    slope = mul(exponent, ONE if lower == ZERO else base if lower == ONE else call("^", base, lower))
    if isinstance(exponent, Number) and exponent.value >= 1:
        return slope
    # A root's slope is infinite at zero, and would turn every product with it into NaN.
    return choose(call("and", call("==", base, 0), call("<", exponent, 1)), ZERO, slope)


def _slope(node: Call, u: Expr) -> Expr:
    match node.function:
        case "exp":
            return node
        case "log":
            return div(ONE, u)
        case "sqrt":
            return choose(call("==", u, 0), ZERO, div(Number(0.5), node))
        case "sin":
            return call("cos", u)
        case "cos":
            return neg(call("sin", u))
        case "tan":
            return add(ONE, mul(node, node))
        case "tanh":
            return sub(ONE, mul(node, node))
        case "abs":
            return choose(call("<", u, 0), Number(-1.0), ONE)
    raise ValueError(f"'{node.function}' has no derivative")
