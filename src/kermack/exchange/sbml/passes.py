"""Passes over a `Network`, each of which takes out something that the language does not have."""

from __future__ import annotations

from dataclasses import replace

from kermack.exchange.formulas import Budget, chained, over, substituted, times
from kermack.exchange.listing import Remarks
from kermack.exchange.refusal import untranslatable
from kermack.exchange.sbml.mathml import RATE_OF
from kermack.exchange.sbml.network import LAG, Network, Quantity, Setting, downstream, reads, upstream
from kermack.expressions.derivative import derivative
from kermack.expressions.simplify import add, mul
from kermack.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    call,
    is_call,
    names,
    rewrite,
    walk,
)
from kermack.support.errors import InputError


def with_values(network: Network) -> Network:
    """Leaves out what has no value and is never read. A compartment without a size gets 1."""
    scaled = [part for each in network.quantities.values() for part in (each.size, each.factor)]
    used = names(*network.formulas(), *scaled) | network.reacting | network.assigned
    quantities, warnings = {}, list(network.warnings)
    for name, each in network.quantities.items():
        if each.start or each.formula:
            quantities[name] = each
        elif each.algebraic:
            quantities[name] = replace(each, start=ONE)
        elif each.kind == "compartment" and name in used:
            quantities[name] = replace(each, start=ONE)
            warnings.append(f"the compartment '{name}' has no size, so it is given 1")
        elif name in used or each.rate:
            raise InputError(f"the {each.kind} '{name}' has no value; give it one, or an initial assignment")
    return replace(network, quantities=quantities, warnings=tuple(warnings))


def with_plain_stoichiometries(network: Network) -> Network:
    """A stoichiometry that has an id but is only a number is that number, so that its flows can be joined."""
    changing = network.assigned
    numbers = {
        name: each.start
        for name, each in network.quantities.items()
        if each.kind == "stoichiometry"
        and isinstance(each.start, Number)
        and not (each.rate or each.algebraic or name in changing)
    }

    def folded(node: Expr) -> Expr:
        match node:
            case Call("+" | "-" as sign, (Number(left), Number(right))):
                return Number(left + right if sign == "+" else left - right)
            case Call("neg", (Number(value),)):
                return Number(-value)
        return node

    reactions = []
    for reaction in network.reactions:
        nets = {name: rewrite(substituted(net, numbers), folded) for name, net in reaction.changes.items()}
        reactions.append(replace(reaction, changes={name: net for name, net in nets.items() if net != ZERO}))
    fixed = (replace(network.quantities[name], start=None, formula=value) for name, value in numbers.items())
    return replace(network.with_quantities(fixed), reactions=tuple(reactions))


def with_amounts(network: Network) -> Network:
    """In a compartment that changes size it is the amount that lasts, so that becomes the state."""
    amounts = {name: network.fresh(f"{name}_amount") for name in _diluted(network)}
    # A compartment's own start may read a concentration that was given as one.
    given = {
        name: each.start
        for name, each in network.quantities.items()
        if name in amounts and each.start and names(each.size).isdisjoint(names(each.start))
    }
    quantities: list[Quantity] = []
    for name, each in network.quantities.items():
        each = replace(each, start=each.start and substituted(each.start, given))
        quantities += _amount_and_concentration(each, amounts[name]) if name in amounts else [each]

    def of_amount(setting: Setting) -> Setting:
        if setting.target not in amounts:
            return setting
        return Setting(amounts[setting.target], setting.value, network.quantities[setting.target].size)

    return replace(
        network,
        quantities={each.name: each for each in quantities},
        reactions=tuple(
            replace(each, changes={amounts.get(name, name): net for name, net in each.changes.items()})
            for each in network.reactions
        ),
        events=tuple(replace(each, settings=tuple(map(of_amount, each.settings))) for each in network.events),
    )


def _diluted(network: Network) -> list[str]:
    """A concentration with a rate rule needs no amount, unless its compartment can jump."""
    quantities = network.quantities.values()
    held = [each for each in quantities if each.size != ONE and not (each.formula or each.algebraic)]
    graph = {**network.graph(), **{each.name: names(each.size) for each in held}}
    moving = {each.name for each in quantities if each.rate or each.algebraic} | network.reacting
    jumping = downstream(graph, network.assigned)
    changing = jumping | downstream(graph, {*moving, TIME.name})
    return [each.name for each in held if names(each.size) & (jumping if each.rate else changing)]


def _amount_and_concentration(species: Quantity, name: str) -> list[Quantity]:
    assert species.start
    size = species.size
    amount = replace(
        species,
        name=name,
        start=times(species.start, size),
        rate=species.rate and add(mul(species.rate, size), mul(Name(species.name), call(RATE_OF, size))),
        size=ONE,
        remarks=Remarks(f"the amount of {species.name}, whose compartment changes size"),
    )
    return [amount, replace(species, start=None, rate=None, formula=call("/", Name(name), size))]


def without_rate_of(network: Network) -> Network:
    """Each `rateOf(x)` becomes a name for x's rate of change."""
    if not any(is_call(node, RATE_OF) for node in walk(*network.formulas())):
        return network
    rates = _Rates(network)
    return network.changed(rates.resolved).with_quantities(rates.named)


class _Rates:
    def __init__(self, network: Network) -> None:
        self.network, self.named = network, list[Quantity]()
        self._laws = {reaction.name: reaction.rate for reaction in network.reactions}
        self._has_delays = LAG in reads(*network.formulas())
        self._known: dict[str, Expr | None] = {TIME.name: ONE}  # None while it is being found

    def resolved(self, expr: Expr) -> Expr:
        return rewrite(expr, lambda node: self._slope(node.children[0]) if is_call(node, RATE_OF) else node)

    def _slope(self, expr: Expr) -> Expr:
        if LAG in reads(expr):
            raise untranslatable("the model", "the rate of change of a delayed value", "give it a rate rule")
        return derivative(self.resolved(expr), self._of)

    def _of(self, node: Name) -> Expr:
        name = node.name
        if name not in self._known:
            self._known[name] = None
            rate = self._rate(name)
            if isinstance(rate, Call):
                own = self.network.fresh(f"{name}_rate")
                remarks = Remarks(f"the rate of change of {name}")
                self.named.append(Quantity(name=own, kind="parameter", formula=rate, remarks=remarks))
                rate = Name(own)
            self._known[name] = rate
        if (known := self._known[name]) is None:
            raise InputError(f"the rate of change of '{name}' depends on itself; remove that rateOf")
        return known

    def _rate(self, name: str) -> Expr:
        if name in self._laws:
            return self._slope(self._laws[name])
        each = self.network.quantities[name]
        if each.algebraic:
            feature = "the rate of change of what an algebraic rule decides"
            raise untranslatable(f"the model, for '{name}',", feature, "give it an assignment rule")
        if each.formula:
            return self._slope(each.formula)
        rate = self.resolved(each.rate or net_rate(self.network, each))
        if not self._has_delays or not (each.start and (each.rate or name in self.network.reacting)):
            return rate
        if TIME.name in upstream(self.network.graph(starts=True), names(each.start)):
            feature = "delay() with the rate of change of what starts as a function of time"
            raise untranslatable(f"the model, for '{name}',", feature, "start it at a number")
        return call("if", call("<", TIME, 0), ZERO, rate)  # before the start it is at rest


def net_rate(network: Network, species: Quantity) -> Expr:
    """What the reactions do to it."""
    name = species.name
    terms = [times(each.changes[name], Name(each.name)) for each in network.reactions if name in each.changes]
    return over(times(species.factor, chained("+", terms)), species.size) if terms else ZERO


class Past:
    """Up to the start, every initial assignment holds as a rule does. So a delay then needs no history."""

    def __init__(self, network: Network) -> None:
        graph = network.graph(starts=True)
        self.timed, self._lagged = downstream(graph, {TIME.name, LAG}), downstream(network.graph(), {LAG})
        self._values = {reaction.name: reaction.rate for reaction in network.reactions}
        self._values |= {name: q.formula or q.start or ZERO for name, q in network.quantities.items()}
        self._written: dict[str, Expr | None] = {TIME.name: TIME}
        self._budget = Budget()

    def start(self, expr: Expr) -> Expr:
        return self.written_out(expr) if reads(expr) & self._lagged else expr

    def written_out(self, expr: Expr) -> Expr:
        """So that it reads time by no other name than t."""
        return self._budget.spend(rewrite(expr, self._node), "a starting value with a delay")

    def _node(self, node: Expr) -> Expr:
        if is_call(node, "lag"):
            return substituted(node.children[0], {TIME.name: call("-", TIME, node.children[1])})
        if not isinstance(node, Name) or node.name not in self.timed:
            return node
        if node.name not in self._written:
            self._written[node.name] = None
            self._written[node.name] = self.written_out(self._values[node.name])
        if (written := self._written[node.name]) is None:
            raise InputError(f"the starting value of '{node.name}' depends on itself; give it one of its own")
        return written
