"""Computing each part of an expression no more often than it changes.

What depends on parameters alone is computed once for a run. What does not depend on a loop's
variable is computed outside that loop. A sum over several dimensions is taken one at a time.
"""

import math

from kermack.codegen.program import POSITION, Statement, dimension
from kermack.codegen.program_builder import ProgramBuilder, Stage
from kermack.expressions.indices import Neighbour
from kermack.expressions.simplify import div, mul, neg
from kermack.expressions.tree import ONE, ZERO, Axis, Call, Expr, Name, Sum, call, is_call, with_children

MANY_TRANSFERS = 8  # flows that meet in one stratum
Factor = tuple[Expr, bool]  # and whether it divides


def multiply_by_reciprocals(builder: ProgramBuilder) -> None:
    """In the rates, a product over a constant becomes a product. A bare S / N is left alone, and so is
    anything taken from a constant: 1 - S / N must be exactly zero where S is N."""

    def spine(node: Expr) -> Expr:
        if not isinstance(node, Call) or builder.stage(node) < Stage.MOVING:
            return node
        if node.function == "/" and builder.stage(node.arguments[1]) == Stage.CONSTANT:
            above, below = node.arguments
            return node if isinstance(above, Name) else mul(spine(above), div(ONE, below))
        terms = node.function in ("+", "-") and min(map(builder.stage, node.arguments)) == Stage.MOVING
        if terms or node.function in ("*", "neg"):
            return with_children(node, tuple(map(spine, node.arguments)))
        return node

    builder.vary_routine("rates", spine)
    for name in builder.needed(statement.value for statement in builder.routines["rates"]):
        builder.rules[name] = [
            statement.with_value(spine(statement.value)) for statement in builder.rules[name]
        ]


def sum_transfers(builder: ProgramBuilder) -> None:
    """A flow for each pair of strata, as of travel, reaches its ends as sums. Where its rate is a product,
    they are a matrix product and a constant's multiple, and the flows themselves are never formed."""

    def summed(statement: Statement) -> Statement:
        target, value = statement.target, statement.value
        flow = value.children[0] if is_call(value, "neg") else value
        others = tuple(variable for variable in statement.variables if variable not in target.indices)
        if (
            statement.combine != "+"
            or not isinstance(flow, Name)
            or len(builder.rules.get(flow.name, ())) != 1
            or any(isinstance(index, Neighbour) for index in target.indices)
            or math.prod(builder.shape(others)) < MANY_TRANSFERS
        ):
            return statement
        (rule,) = builder.rules[flow.name]
        factors = [
            factor for factor, _ in _factors(rule.value, False) if builder.stage(factor) > Stage.STEPWISE
        ]
        if flow != rule.target or any(len(builder.free(factor)) == len(rule.variables) for factor in factors):
            return statement
        total = Sum(rule.value, tuple(Axis(variable, dimension(variable)) for variable in others))
        kept = tuple(dict.fromkeys(index for index in target.indices if isinstance(index, str)))
        return Statement(target, kept, total if value is flow else neg(total), "+")

    builder.routines["rates"] = list(map(summed, builder.routines["rates"]))


def hoist(builder: ProgramBuilder) -> None:
    done: set[str] = set()
    for routine, statements in builder.routines.items():
        statements[:] = [_Lifter(builder, s, timeless=routine == "constants").lifted() for s in statements]
    roots = [statement.value for statements in builder.routines.values() for statement in statements]
    while pending := builder.needed(roots, done):
        done.update(pending)
        for name in pending:
            timeless = builder.stage(Name(name)) == Stage.CONSTANT
            builder.rules[name] = [
                _Lifter(builder, s, timeless=timeless).lifted() for s in builder.rules[name]
            ]
        roots = [statement.value for name in pending for statement in builder.rules[name]]


class _Lifter:
    def __init__(self, builder: ProgramBuilder, statement: Statement, *, timeless: bool) -> None:
        self.builder, self.statement, self.timeless = builder, statement, timeless
        self._done: dict[Expr, Expr] = {}

    def lifted(self) -> Statement:
        return self.statement.with_value(self._lift(self.statement.value))

    def _lift(self, node: Expr) -> Expr:
        if node not in self._done:
            self._done[node] = self._lift_afresh(node)
        return self._done[node]

    def _lift_afresh(self, node: Expr) -> Expr:
        builder, loop = self.builder, self.statement.variables
        if isinstance(node, Sum):
            return self._lift(self._summed(node))
        if not node.children and not builder.free(node):
            return node
        variables = tuple(variable for variable in loop if variable in builder.free(node))
        constant = not self.timeless and builder.stage(node) == Stage.CONSTANT
        if isinstance(node, Call) and (constant or len(variables) < len(loop)):
            return builder.define(node, variables)
        reread = constant or self.statement.summed
        if isinstance(node, Name) and reread and node.name != POSITION and variables != builder.free(node):
            return builder.define(node, variables)  # a matrix, transposed to be read in order
        return with_children(node, tuple(map(self._lift, node.children)))

    def _summed(self, node: Sum) -> Expr:
        builder, factors = self.builder, _factors(node.body, False)
        bound = tuple(axis.variable for axis in node.axes)
        outer = tuple(v for v in self.statement.variables if v not in bound)
        order = (*outer[:-1], *bound, *outer[-1:])
        for variable in reversed(bound):
            groups: dict[frozenset[str], list[Factor]] = {}
            for factor in factors:
                groups.setdefault(frozenset(builder.free(factor[0])), []).append(factor)
            inside = [key for key in groups if variable in key]
            factors = [factor for key in groups if key not in inside for factor in groups[key]]
            body = _product([(_product(groups[key]), False) for key in inside])
            kept = tuple(v for v in order if v != variable and v in builder.free(body))
            total = Name(builder.fresh("sum"), kept)
            # The last kept variable runs innermost, where its entries lie side by side.
            adding = Statement(total, (*kept[:-1], variable, *kept[-1:]), body, "+", variable)
            builder.rules[total.name] = [Statement(total, kept, ZERO), adding]
            factors.append((total, False))
        return _product(factors)


def _factors(node: Expr, divides: bool) -> list[Factor]:
    if isinstance(node, Call) and node.function in ("*", "/"):
        first, second = node.arguments
        return _factors(first, divides) + _factors(second, divides != (node.function == "/"))
    return [(node, divides)]


def _product(factors: list[Factor]) -> Expr:
    sides: list[Expr] = [ONE, ONE]
    for factor, divides in factors:
        sides[divides] = factor if sides[divides] == ONE else call("*", sides[divides], factor)
    return div(*sides)
