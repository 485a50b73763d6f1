"""The jobs that need SymPy. They run in `worker`'s process, and take and give our own trees."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import sympy

from kermack.analysis.symbolic.sympy_bridge import Translation
from kermack.expressions.tree import Expr, Name, call

Exprs = Mapping[str, Expr]
Totals = Sequence[tuple[str, Expr, Expr]]
"""Each is a state to eliminate, a conserved total that has it once, and how to write that total."""


def reproduction_number(
    arrivals: Exprs, changes: Exprs, resting: Exprs, start: Exprs, values: Mapping[str, float]
) -> Expr | None:
    """`arrivals` and `changes` are the new infections and the whole rates of the infected. `resting` has the
    rates of the uninfected that go to equilibrium from `start`. `values` are disease-free."""
    tr = Translation(values, [*changes, *start], near=True)
    infected = [tr.symbol(Name(name)) for name in changes]
    nobody = dict.fromkeys(infected, sympy.S.Zero)
    state = {tr.symbol(Name(name)): tr.forward(value) for name, value in start.items()}
    if resting:
        rates = {tr.symbol(Name(name)): tr.forward(rate).subs(nobody) for name, rate in resting.items()}
        state.update(_equilibrium(tr, rates, state))

    def linearised(rates: list[sympy.Expr]) -> sympy.Matrix:
        return sympy.Matrix(rates).jacobian(infected).subs(nobody).applyfunc(sympy.factor)

    new = [tr.forward(rate) for rate in arrivals.values()]
    F = linearised(new)
    V = linearised([gain - tr.forward(rate) for gain, rate in zip(new, changes.values(), strict=True)])
    entries = [row for row in range(F.rows) if any(F.row(row))]
    stays = V.LUsolve(sympy.eye(F.rows)[:, entries])
    routes = [
        [
            [sympy.factor((F[i, k] * stays[k, j]).subs(state)) for k in range(F.rows)]
            for j in range(len(entries))
        ]
        for i in entries
    ]
    K = sympy.Matrix([[sympy.Add(*parts) for parts in row] for row in routes])
    roots = [
        _radius(tr, K[block, block]) for block in K.strongly_connected_components() if any(K[block, block])
    ]
    return reduce(lambda a, b: call("max", a, b), dict.fromkeys(map(tr.back, roots)))


def _equilibrium(
    tr: Translation, rates: dict[sympy.Symbol, sympy.Expr], start: dict[sympy.Symbol, sympy.Expr]
) -> dict[sympy.Symbol, sympy.Expr]:
    """The solution that is the one found numerically. Conserved totals keep their starting values."""
    unknowns = list(rates)
    held = {symbol: value for symbol, value in start.items() if symbol not in rates}
    equations = [sympy.expand(rate.subs(held)) for rate in rates.values()]
    parts = [sympy.Add(*(_marked(term, unknowns) for term in sympy.Add.make_args(e))) for e in equations]
    shapes = sorted(set().union(*(part.atoms(_Shape) for part in parts)), key=sympy.default_sort_key)
    table = sympy.Matrix(len(shapes), len(parts), lambda row, column: parts[column].coeff(shapes[row]))
    moved = sympy.Matrix([symbol - start[symbol] for symbol in unknowns])
    totals = [weights.dot(moved) for weights in table.nullspace(simplify=True)]
    for solution in [*sympy.solve(equations + totals, unknowns, dict=True), start]:
        if all(
            symbol in solution
            and not solution[symbol].has(*unknowns, sympy.I)
            and math.isclose(tr.value(solution[symbol]), tr.value(symbol), rel_tol=1e-7, abs_tol=1e-12)
            for symbol in unknowns
        ):
            return {symbol: solution[symbol] for symbol in unknowns}
    raise ValueError("no formula gives the disease-free state")


_Shape = sympy.Function("shape")


def _marked(term: sympy.Expr, unknowns: Sequence[sympy.Symbol]) -> sympy.Expr:
    coefficient, shape = term.as_independent(*unknowns, as_Add=False)
    return coefficient * _Shape(shape)


def _shortest(*forms: sympy.Expr) -> sympy.Expr:
    return min(forms, key=sympy.count_ops)


def _tidy(expr: sympy.Expr) -> sympy.Expr:
    return _shortest(sympy.factor(expr), sympy.factor_terms(expr), expr)


def _radius(tr: Translation, K: sympy.Matrix) -> sympy.Expr:
    """The largest eigenvalue of an irreducible matrix, where a square root is enough to write it."""
    if _has_rank_one(K):
        return _tidy(K.trace())
    if K.rows == 2:
        a, b, c, d = map(_tidy, K)
        if a == d:
            return _tidy(a + b) if b == c else a + _root(sympy.factor(b * c))
        return sympy.Mul(sympy.S.Half, a + d + _root((a - d) ** 2 + 4 * sympy.factor(b * c)), evaluate=False)
    if not any(K.diagonal()):  # hosts and vectors, whose generations alternate
        square = K * K
        blocks = square.strongly_connected_components()
        if len(blocks) > 1:
            return _root(_radius(tr, square[min(blocks, key=len), min(blocks, key=len)]))
    raise ValueError("the eigenvalue has no short formula")


def _root(expr: sympy.Expr) -> sympy.Expr:
    return sympy.Pow(expr, sympy.S.Half, evaluate=False)


def _has_rank_one(K: sympy.Matrix) -> bool:
    if K[0, 0] == 0:
        return False
    others = range(1, K.rows)
    return all(sympy.factor(K[i, j] * K[0, 0] - K[i, 0] * K[0, j]) == 0 for i in others for j in others)


def _on_plane(rates: Exprs, totals: Totals, values: Mapping[str, float]) -> tuple[Any, ...]:
    tr = Translation(values, [*rates, *(name for name, _, _ in totals)], near=False)
    known = {}
    for name, total, shown in totals:
        state = tr.symbol(Name(name))
        known[state] = tr.symbol(shown) - tr.forward(total) + state
    reduced = [sympy.factor(tr.forward(rate).subs(known, simultaneous=True)) for rate in rates.values()]
    return tr, *(tr.symbol(Name(name)) for name in rates), *reduced


def threshold(rates: Exprs, totals: Totals, values: Mapping[str, float]) -> Expr:
    """The x at which y turns."""
    tr, x, y, _, dy = _on_plane(rates, totals, values)
    (turn,) = sympy.solve(sympy.cancel(dy / y), x)
    return tr.back(sympy.factor(turn))


def first_integral(rates: Exprs, totals: Totals, values: Mapping[str, float]) -> Expr | None:
    """What is conserved where dy/dx separates into a function of x and a function of y."""
    tr, x, y, dx, dy = _on_plane(rates, totals, values)
    slope = sympy.factor(dy / dx)
    if not slope.has(x, y) or not (parts := sympy.separatevars(slope, [x, y], dict=True)):
        return None

    def integral(integrand: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
        terms = sympy.Add.make_args(sympy.expand(integrand))
        return sympy.Add(*(sympy.integrate(term, variable) for term in terms))

    conserved = integral(1 / parts[y], y) - integral(parts["coeff"] * parts[x], x)
    conserved = sympy.collect(sympy.expand(conserved), sorted(conserved.atoms(sympy.log), key=str), _tidy)
    conserved = conserved.replace(
        sympy.log, lambda inside: sympy.log(-inside if tr.value(inside) < 0 else inside)
    )
    return tr.back(conserved)
