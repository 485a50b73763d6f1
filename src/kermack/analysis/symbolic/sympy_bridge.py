"""Our trees as SymPy expressions and back. No text is parsed on the way."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any

import sympy

from kermack.analysis.system.expand import Product, added
from kermack.expressions.evaluate import evaluate
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.printing import to_text
from kermack.expressions.tree import ONE, Call, Expr, Number, call, is_call, names

_FUNCTIONS = {name: getattr(sympy, function.sympy) for name, function in FUNCTIONS.items() if function.sympy}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}


class Translation:
    """`values` gives every name's number. With `near`, a switch on the states takes the branch that
    holds at those values; without, it has no translation."""

    def __init__(self, values: Mapping[str, float], states: Collection[str], *, near: bool) -> None:
        self._values, self._states, self._near = values, set(states), near
        self._trees: dict[sympy.Symbol, Expr] = {}

    def symbol(self, expr: Expr) -> sympy.Symbol:
        """One symbol for all of `expr`."""
        positive = not names(expr) & self._states and evaluate(expr, self._values) >= 0
        symbol = sympy.Symbol(to_text(expr), **({"positive": True} if positive else {"real": True}))
        self._trees[symbol] = expr
        return symbol

    def value(self, expr: sympy.Expr) -> float:
        return float(evaluate(self.back(expr), self._values))

    def forward(self, expr: Expr) -> sympy.Expr:
        if isinstance(expr, Number):
            digits = repr(expr.value)
            return sympy.Rational(digits) if len(digits) < 15 else self.symbol(expr)
        if not isinstance(expr, Call):
            return self.symbol(expr)
        function, arguments = expr.function, expr.arguments
        if function in _OPERATORS:
            return _OPERATORS[function](*map(self.forward, arguments))
        small_power = function == "^" and isinstance(arguments[1], Number) and abs(arguments[1].value) < 9
        if not small_power and not names(expr) & self._states:
            return self.symbol(expr)
        if function in ("if", "min", "max") and self._near:
            first, last = (evaluate(arguments[place], self._values) for place in (0, -1))
            if function == "if":
                return self.forward(arguments[1 if first else 2])
            return self.forward(arguments[0 if (first <= last) == (function == "min") else 1])
        return _FUNCTIONS[function](*map(self.forward, arguments))

    def back(self, expr: sympy.Expr) -> Expr:
        if expr.is_Symbol:
            return self._trees[expr]
        if expr.is_Integer and expr >= 0:
            return Number(float(expr))
        if expr is sympy.E:
            return call("exp", ONE)
        if expr.is_Add:
            return added(_signed(self.back(term)) for term in expr.as_ordered_terms())
        if expr.is_Mul or expr.is_Rational or (expr.is_Pow and expr.exp.is_negative):
            return self._fraction(expr)
        if expr.is_Pow:
            base = self.back(expr.base)
            return call("sqrt", base) if expr.exp == sympy.S.Half else call("^", base, self.back(expr.exp))
        name = next(name for name, function in _FUNCTIONS.items() if expr.func is function)
        return call(name, *map(self.back, expr.args))

    def _fraction(self, expr: sympy.Expr) -> Expr:
        """With every bracket positive: `beta * (1 - p)`, where SymPy has `-beta * (p - 1)`."""
        number, rest = expr.as_coeff_Mul()
        above: list[Expr] = []
        below: list[Expr] = []
        for factor in [] if rest == 1 else rest.as_ordered_factors():
            base, exponent = factor.as_base_exp() if factor.is_Pow else (factor, sympy.S.One)
            if base.is_Add and exponent.is_Integer and self.value(base) < 0:
                base, number = -base, number * (-1) ** abs(exponent)
            (below if exponent.is_negative else above).append(
                self.back(base ** (-exponent if exponent.is_negative else exponent))
            )
        if number.q > 1 and 10**15 % number.q == 0 and (abs(number.p) > 1 or number.q > 12):
            above.insert(0, Number(abs(float(number))))
        else:
            for side, integer in ((above, abs(number.p)), (below, number.q)):
                side[:0] = [Number(float(integer))] * (integer != 1)
        top, bottom = (reduce(lambda a, b: call("*", a, b), side or [ONE]) for side in (above, below))
        result = call("/", top, bottom) if below else top
        return call("neg", result) if number < 0 else result


def _signed(expr: Expr) -> Product:
    return Product(-1, expr.children) if is_call(expr, "neg") else Product(1, (expr,))
