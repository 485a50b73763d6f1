"""Algebraic rules: which quantity each decides, and its formula where the rule is linear in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from kermack.exchange.refusal import untranslatable
from kermack.exchange.sbml.network import Network, lags, reads, upstream
from kermack.expressions.simplify import add, div, mul, neg, sub
from kermack.expressions.tree import ONE, ZERO, Call, Expr, Name, Number, names
from kermack.support.errors import InputError, listing


def matched(network: Network) -> Network:
    """Pairs rules with what nothing else decides, by augmenting paths (the specification's appendix B)."""
    if not network.residuals:
        return network
    decided, graph = network.reacting | network.assigned, network.graph()
    unknown = {
        name
        for name, each in network.quantities.items()
        if not (each.constant or each.formula or each.rate or name in decided)
    }
    choices = [sorted(upstream(graph, names(residual)) & unknown) for residual in network.residuals]
    rule_of: dict[str, int] = {}
    for rule in range(len(choices)):
        if not _augment(rule, choices, rule_of, set()):
            raise InputError(
                f"algebraic rule {rule + 1} has nothing left to decide, so the model is overdetermined; "
                'remove it, or give what it decides constant="false"'
            )
    if spare := sorted({name for choice in choices for name in choice} - set(rule_of)):
        raise untranslatable(
            f"the algebraic rule that reads {listing(spare, 3)}",
            "more unknowns than there are rules",
            'give constant="true" to those that keep their values',
        )
    order = [name for name in network.quantities if name in rule_of]
    network = network.with_quantities(replace(network.quantities[name], algebraic=True) for name in order)
    return replace(network, residuals=tuple(network.residuals[rule_of[name]] for name in order))


def _augment(rule: int, choices: Sequence[Sequence[str]], rule_of: dict[str, int], seen: set[str]) -> bool:
    for name in sorted(choices[rule], key=rule_of.__contains__):
        if name not in seen:
            seen.add(name)
            if name not in rule_of or _augment(rule_of[name], choices, rule_of, seen):
                rule_of[name] = rule
                return True
    return False


def solved(network: Network) -> Network:
    """A formula holds at the start too, where starting values and delays may read it; a constraint does
    not. A species that nothing reads there keeps its constraint, and so stays a state."""
    unknowns = [name for name, each in network.quantities.items() if each.algebraic]
    graph = {name: sources for name, sources in network.graph().items() if name not in unknowns}
    formulas, left, early = [], [], read_at_first(network)
    for name, residual in zip(unknowns, network.residuals, strict=True):
        stays = network.quantities[name].kind == "species" and not early.intersection(unknowns)
        line = None if stays else _linear(residual, name)
        if line and line[0] != ZERO and name not in upstream(graph, reads(*line)):
            graph[name] = reads(*line)
            formulas.append(
                replace(network.quantities[name], formula=_root(*line), start=None, algebraic=False)
            )
        else:
            left.append(residual)
    return replace(network.with_quantities(formulas), residuals=tuple(left))


def read_at_first(network: Network) -> set[str]:
    """All that starting values and delays read."""
    starts = [each.start for each in network.quantities.values() if each.start and not each.algebraic]
    return upstream(network.graph(), names(*starts, *lags(*network.formulas())))


def _root(slope: Expr, rest: Expr) -> Expr:
    if isinstance(slope, Number) and slope.value < 0:
        return div(rest, neg(slope))
    if isinstance(rest, Call) and rest.function == "neg":
        return div(rest.arguments[0], slope)
    return div(neg(rest), slope)


def _linear(expr: Expr, name: str) -> tuple[Expr, Expr] | None:
    """(a, b), if it is written as a × name + b."""
    if name not in names(expr):
        return ZERO, expr
    if isinstance(expr, Name):
        return ONE, ZERO
    assert isinstance(expr, Call)
    lines = [line for argument in expr.arguments if (line := _linear(argument, name))]
    if len(lines) < len(expr.arguments):
        return None
    (a, b), (c, d) = lines[0], lines[-1]
    match expr.function:
        case "+":
            return add(a, c), add(b, d)
        case "-":
            return sub(a, c), sub(b, d)
        case "neg":
            return neg(a), neg(b)
        case "*" if ZERO in (a, c):
            return add(mul(a, d), mul(b, c)), mul(b, d)
        case "/" if c == ZERO:
            return div(a, d), div(b, d)
    return None
