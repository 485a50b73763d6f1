"""The operators and the simple functions, on values of the generated code."""

from typing import Any

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import Value
from kermack.codegen.llvm.vector_math import EVERYWHERE


def segment(edges: Array, u: Value, last: int) -> Value:
    """The number of the last edge at or below u, by bisection."""
    k = u.k
    found = k.value(0, k.integer)
    for bit in reversed(range(last.bit_length())):
        trial = k.min(found + 2**bit, last)
        found = k.select(edges.gather(trial) <= u, trial, found)
    return found.real()


def _floor(x: Value) -> Value:
    return x.k.intrinsic("floor", x)


def _passing_nan(chosen: Value, b: Value) -> Value:
    return b.k.select(b.equals(b), chosen, b)


OPERATIONS: dict[str, Any] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "neg": lambda a: -a,
    "<": lambda a, b: a < b,
    "<=": lambda a, b: a <= b,
    ">": lambda a, b: a > b,
    ">=": lambda a, b: a >= b,
    "==": lambda a, b: a.equals(b),
    "!=": lambda a, b: ~a.equals(b),
    **EVERYWHERE,
    "abs": abs,
    "sqrt": lambda a: a.k.intrinsic("sqrt", a),
    "floor": _floor,
    "mod": lambda a, b: a - b * _floor(a / b),
    "min": lambda a, b: _passing_nan(a.k.min(a, b), b),
    "max": lambda a, b: _passing_nan(a.k.max(a, b), b),
    # Those that only lowering writes:
    "multiply and add": lambda a, b, c: a.k.fma(a, b, c),
    "sign": lambda a: a.k.select(a > 0.0, 1.0, a.k.select(a < 0.0, -1.0, a)),
    "differ": lambda a, b: ~a.equals(b) & (a.equals(a) | b.equals(b)),
    "whole": lambda a: _floor(a).equals(a),
    "finite": lambda a: a.finite(),
    "finite or": lambda a, b: a.k.select(a.finite(), a, b),
    "given or": lambda a, b: a.k.select(a.equals(a), a, b),
}
