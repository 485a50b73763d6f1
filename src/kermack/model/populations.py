"""Which states of plain equations count individuals, and so should never be negative.

Flows say so outright. In equations it shows as a term that one state loses and another gains, or as growth
that limits itself. A pendulum's angle has neither, and is pulled down by another state whatever its own size.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from kermack.expressions.evaluate import evaluate
from kermack.expressions.tree import ONE, Expr, Name, Number, Sum, call, fold, is_call, names, rewrite, walk
from kermack.model.inline import Inliner
from kermack.model.model import Model
from kermack.model.queries import compartments, remembered

MAX_TERMS = 64  # a product that would multiply out into more stays whole
MAX_NODES = 20_000  # in a rate with its lets written out; a larger one is not looked into


class Term(NamedTuple):
    """`sign` times the product of `above`, over that of `below`, with the strata left out."""

    sign: int
    above: tuple[Expr, ...]
    below: tuple[Expr, ...] = ()

    @property
    def magnitude(self) -> Expr:
        top = reduce(lambda left, right: call("*", left, right), self.above[1:], (*self.above, ONE)[0])
        return reduce(lambda left, right: call("/", left, right), self.below, top)

    def power_of(self, state: str) -> float:
        """Above 0 if the term vanishes with that state."""
        raised = (f.children if is_call(f, "^") else (f, ONE) for f in self.above)
        return sum(p.value if isinstance(p, Number) else 1 for base, p in raised if base == Name(state))


class _Change(NamedTuple):
    state: str
    term: Term
    drivers: frozenset[str]  # the states in its factors
    coefficient: frozenset[Expr]  # its other factors, and its divisors


@remembered
def populations(model: Model) -> Mapping[str, tuple[Term, ...]]:
    """Each such state, with the terms that take from it even when it is empty."""
    if not model.equations:
        return {}
    changes = list(_changes(model))
    groups, sure, likely = _groups(model, changes)
    gained = {(each.drivers, each.coefficient) for each in changes if each.term.sign > 0}
    signed = {
        each.state
        for each in changes
        if each.term.sign < 0
        and each.drivers
        and each.state not in each.drivers
        and (each.drivers, each.coefficient) not in gained
    }
    negative = {state.name for state in model.state_parts if _is_negative(state.value)}
    found: dict[str, list[Term]] = {
        name: []
        for name in dict.fromkeys(equation.state.name for equation in model.equations)
        if not (group := groups[name]) & negative
        and (group & sure or (group & likely and not group & signed))
    }
    for each in changes:
        if each.state in found and each.term.sign < 0 and each.term.power_of(each.state) <= 0:
            found[each.state].append(each.term)
    return {name: tuple(terms) for name, terms in found.items()}


def _is_negative(value: Expr | tuple[Expr, ...]) -> bool:
    return isinstance(value, Expr) and (
        is_call(value, "neg") or (isinstance(value, Number) and value.value < 0)
    )


def _groups(model: Model, changes: Sequence[_Change]) -> tuple[dict[str, set[str]], set[str], set[str]]:
    """Each state with those that it trades with; the states that surely count individuals; those that may."""
    groups = {state.name: {state.name} for state in model.state_parts}
    sure, likely = set(compartments(model)), set[str]()
    velocities = {equation.rate.name for equation in model.equations if isinstance(equation.rate, Name)}
    gains: dict[frozenset[str], list[_Change]] = defaultdict(list)
    for each in changes:
        if each.term.sign > 0:
            gains[each.drivers].append(each)
    for loss in (each for each in changes if each.term.sign < 0):
        own = loss.state in loss.drivers
        for gain in gains[loss.drivers]:
            pair, equal = {loss.state, gain.state}, loss.coefficient == gain.coefficient
            if len(pair) == 1:
                if loss.term.power_of(loss.state) == 2 and gain.term.power_of(gain.state) == 1:
                    likely |= pair  # logistic growth
                continue
            if own and len(loss.drivers) > 1:
                (sure if equal else likely).update(pair)
            elif equal and loss.coefficient and loss.drivers <= pair and not pair & velocities:
                likely |= pair
            elif not (own and (equal or _is_share(gain, loss))):
                continue
            if groups[loss.state] is not groups[gain.state]:
                joined = groups[loss.state] | groups[gain.state]
                groups |= dict.fromkeys(joined, joined)
    return groups, sure, likely


def _is_share(gain: _Change, loss: _Change) -> bool:
    """Whether a gain has a parameter of the loss, as `g` is of `(g + d)`, or is a smaller plain number."""
    if names(*gain.coefficient) & names(*loss.coefficient):
        return True
    return _number(gain) <= _number(loss) or (bool(loss.coefficient) and loss.coefficient <= gain.coefficient)


def _number(change: _Change) -> float:
    """Its coefficient, or NaN if that is not written in plain numbers."""
    nodes = walk(*change.coefficient)
    if not all(isinstance(node, Number) or is_call(node, "+", "-", "*", "/") for node in nodes):
        return math.nan
    return math.prod(float(evaluate(factor, {})) for factor in change.coefficient)


def _changes(model: Model) -> Iterator[_Change]:
    inline, states = Inliner(model), {state.name for state in model.state_parts}
    rates = [(equation.state, equation.rate, 1) for equation in model.equations]
    rates += [(flow.source, flow.rate, -1) for flow in model.flow_parts if flow.source]
    for state, rate, sign in rates:
        for term in _terms_of(inline, rate, states):
            drivers = frozenset(names(*term.above) & states)
            constant = [factor for factor in term.above if not names(factor) & states and factor != ONE]
            coefficient = frozenset([*constant, *(call("/", 1, divisor) for divisor in term.below)])
            yield _Change(state.name, term._replace(sign=sign * term.sign), drivers, coefficient)


def _terms_of(inline: Inliner, rate: Expr, states: set[str]) -> list[Term]:
    try:
        written = inline(rate)
    except RecursionError:
        return []
    if fold(written, lambda _, sizes: 1 + sum(sizes)) > MAX_NODES:
        return []

    def expand(node: Expr, parts: Sequence[list[Term]]) -> list[Term]:
        if isinstance(node, Number):
            return [Term(1 if node.value > 0 else -1, (Number(abs(node.value)),))] if node.value else []
        if is_call(node, "neg"):
            return [term._replace(sign=-term.sign) for term in parts[0]]
        if is_call(node, "+", "-"):
            sign = 1 if is_call(node, "+") else -1
            return parts[0] + [term._replace(sign=sign * term.sign) for term in parts[1]]
        if is_call(node, "/"):
            return [term._replace(below=(*term.below, node.children[1])) for term in parts[0]]
        if is_call(node, "if"):
            return list(dict.fromkeys(parts[1] + parts[2]))
        if is_call(node, "*") and len(parts[0]) * len(parts[1]) <= MAX_TERMS:
            first, second = (
                terms if len(terms) < 2 or names(child) & states else [Term(1, (child,))]  # such as (1 - p)
                for child, terms in zip(node.children, parts, strict=True)
            )
            return [
                Term(a.sign * b.sign, a.above + b.above, a.below + b.below) for a in first for b in second
            ]
        return [Term(1, (node,))]

    return fold(rewrite(written, _without_strata), expand)


def _without_strata(node: Expr) -> Expr:
    if isinstance(node, Sum):
        return node.body
    return Name(node.name) if isinstance(node, Name) else node
