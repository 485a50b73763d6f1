"""Multiplying a rate out into products, so that the analysis does not depend on how it was bracketed.

Two kinds of bracket stay whole. One holds no state, such as `(1 - p)`: its parts would have signs that
mean nothing. The other is a remainder that multiplies a state, such as `(N - I - R)`, which stands for
the susceptibles in a model that has no compartment for them.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

from kermack.analysis.errors import Undefined
from kermack.expressions.indices import variable_of
from kermack.expressions.tree import ONE, ZERO, Axis, Expr, Name, Sum, call, is_call, walk

MAX_PRODUCTS = 5_000


@dataclass(frozen=True)
class Product:
    """`sign * above / below` where all the guards hold, else 0; added up over its own axes."""

    sign: int = 1
    above: tuple[Expr, ...] = ()
    below: tuple[Expr, ...] = ()
    guards: tuple[Expr, ...] = ()
    axes: tuple[Axis, ...] = ()

    def times(self, other: Product) -> Product:
        return Product(
            self.sign * other.sign,
            self.above + other.above,
            self.below + other.below,
            self.guards + other.guards,
            self.axes + other.axes,
        )

    @property
    def magnitude(self) -> Expr:
        """The value without the sign or the guards."""
        return quotient(self.above, self.below)

    def guarded(self, value: Expr) -> Expr:
        return reduce(lambda inner, guard: call("if", guard, inner, ZERO), self.guards, value)

    @property
    def value(self) -> Expr:
        return self.guarded(self.magnitude if self.sign > 0 else call("neg", self.magnitude))


def quotient(above: Iterable[Expr], below: Iterable[Expr] = ()) -> Expr:
    first, *rest = [factor for factor in above if factor != ONE] or [ONE]
    top = reduce(lambda left, right: call("*", left, right), rest, first)
    return reduce(lambda left, right: call("/", left, right), below, top)


def added(products: Iterable[Product]) -> Expr:
    total: Expr | None = None
    for product in sorted(products, key=lambda each: -each.sign):
        if total is None:
            total = product.value
        else:
            total = call("+" if product.sign > 0 else "-", total, product.guarded(product.magnitude))
    return total or ZERO


def factors(expr: Expr) -> Product:
    """`expr` as one product, with its sums left as they are."""
    if is_call(expr, "*"):
        return factors(expr.children[0]).times(factors(expr.children[1]))
    if is_call(expr, "/"):
        return factors(expr.children[0]).times(Product(below=expr.children[1:]))
    if is_call(expr, "neg"):
        return Product(-1).times(factors(expr.children[0]))
    return Product(above=(expr,))


def variables(expr: Expr) -> set[str]:
    return {
        variable_of(i)
        for node in walk(expr)
        if isinstance(node, Name)
        for i in node.indices
        if isinstance(i, str)
    }


class Expander:
    def __init__(self, states: Collection[str]) -> None:
        self._states = states
        self._reads: dict[Expr, bool] = {}

    def reads_state(self, expr: Expr) -> bool:
        if expr not in self._reads:
            own = isinstance(expr, Name) and expr.name in self._states
            self._reads[expr] = own or any(map(self.reads_state, expr.children))
        return self._reads[expr]

    def __call__(self, expr: Expr, multiplied: bool = False) -> list[Product]:
        """The products that add up to `expr`. `multiplied` says that a state multiplies it."""
        if expr == ZERO:
            return []
        if not self.reads_state(expr):
            return [factors(expr)]
        if is_call(expr, "*", "/", "neg"):
            return self._product(factors(expr), multiplied)
        if is_call(expr, "+", "-") and not (multiplied and self.is_remainder(expr)):
            return _few(
                Product(sign).times(product)
                for sign, part in self._summands(expr)
                for product in self(part, multiplied)
            )
        if is_call(expr, "min", "max"):
            order = "<=" if is_call(expr, "min") else ">="
            return self(call("if", call(order, *expr.children), *expr.children), multiplied)
        if is_call(expr, "if") and any(map(self.reads_state, expr.children[1:])):
            condition, first, second = expr.children
            return _few(
                Product(guards=(guard,)).times(product)
                for guard, branch in ((condition, first), (call("not", condition), second))
                for product in self(branch, multiplied)
            )
        if isinstance(expr, Sum):
            return [self._summed(product, expr.axes) for product in self(expr.body, multiplied)]
        return [Product(above=(expr,))]

    def is_remainder(self, expr: Expr) -> bool:
        """Whether `expr` is a whole less some states, as in `N - I - R` or `1 - (I + R) / N`."""
        parts = list(self._summands(expr)) if is_call(expr, "+", "-") else []
        added = [part for sign, part in parts if sign > 0]
        taken = [part for sign, part in parts if sign < 0]
        if not taken or not all(map(self.reads_state, taken)):
            return False
        return added == [ONE] or all(
            not self.reads_state(part) or self._is_count(part) for part in added + taken
        )

    def _is_count(self, expr: Expr) -> bool:
        if is_call(expr, "/"):
            return self._is_count(expr.children[0])
        if is_call(expr, "+") or isinstance(expr, Sum):
            return all(map(self._is_count, expr.children))
        return isinstance(expr, Name)

    def _summands(self, expr: Expr, sign: int = 1) -> Iterator[tuple[int, Expr]]:
        if is_call(expr, "neg"):
            yield from self._summands(expr.children[0], -sign)
        elif is_call(expr, "+", "-"):
            left, right = expr.children
            yield from self._summands(left, sign)
            sign = -sign if is_call(expr, "-") else sign
            yield from self._summands(right, sign) if self.reads_state(right) else [(sign, right)]
        else:
            yield sign, expr

    def _product(self, whole: Product, multiplied: bool) -> list[Product]:
        multiplied = multiplied or sum(map(self.reads_state, whole.above)) > 1
        products = [replace(whole, above=())]
        for factor in whole.above:
            parts = self(factor, multiplied)
            if {axis for p in parts for axis in p.axes} & {axis for p in products for axis in p.axes}:
                parts = [Product(above=(factor,))]
            products = _few(product.times(part) for product in products for part in parts)
        return products

    def _summed(self, product: Product, axes: tuple[Axis, ...]) -> Product:
        """A sum over strata is one factor, unless it would hide two states that multiply each other."""
        summed = {axis.variable for axis in axes}

        def keep(inside: bool) -> Product:
            above, below, guards = (
                tuple(expr for expr in exprs if bool(variables(expr) & summed) == inside)
                for exprs in (product.above, product.below, product.guards)
            )
            return Product(1 if inside else product.sign, above, below, guards)

        inner = keep(inside=True)
        if product.axes or sum(map(self.reads_state, inner.above)) > 1:
            return replace(product, axes=product.axes + axes)
        return keep(inside=False).times(Product(above=(Sum(inner.value, axes),)))


def _few(products: Iterable[Product]) -> list[Product]:
    kept: list[Product] = []
    for product in products:
        kept.append(product)
        if len(kept) > MAX_PRODUCTS:
            raise Undefined(f"a rate multiplies out into more than {MAX_PRODUCTS:,} terms")
    return kept
