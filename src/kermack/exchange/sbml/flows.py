"""Reactions as flows. A flow has two ends at most, so a reaction may need several."""

from __future__ import annotations

from collections.abc import Container, Iterator
from typing import NamedTuple

from kermack.exchange.formulas import over, substituted, times
from kermack.exchange.listing import Remarks, Statement, define
from kermack.exchange.sbml.network import Network, Reaction, upstream
from kermack.expressions.tree import ONE, Call, Expr, Name, Number, is_call, names, walk


class _Transfer(NamedTuple):
    """Its rate is the reaction's, times `multiple` and over `size`."""

    source: str | None
    target: str | None
    multiple: Expr
    size: Expr


class Flows:
    """`signed` are species that start below zero. No flow may touch one, so they are left to equations."""

    def __init__(self, network: Network, signed: Container[str]) -> None:
        self.network = network
        self._read = upstream(network.graph(), names(*(each.rate for each in network.reactions)))
        self._shed = _shed(network)
        self._transfers = {each.name: self._paired(each, signed) for each in network.reactions}
        self._own = {
            name: next(filter(self._is_whole, found), None) for name, found in self._transfers.items()
        }
        self._rates = {name: times(Name(name), own.size) for name, own in self._own.items() if own}

    def read(self, expr: Expr) -> Expr:
        """In a formula, a reaction's id is its rate before that is divided by any compartment's size."""
        return substituted(expr, self._rates)

    def statements(self) -> Iterator[Statement]:
        for reaction in self.network.reactions:
            name, own = reaction.name, self._own[reaction.name]
            if own:
                yield _flow(name, own, over(reaction.rate, own.size), reaction.remarks)
            else:
                yield define("let", name, reaction.rate, reaction.remarks)
            for other in (each for each in self._transfers[name] if each is not own):
                rate = over(times(other.multiple, self._rates.get(name, Name(name))), other.size)
                yield _flow(
                    self.network.fresh(f"{name}_{other.source or other.target}"), other, rate, Remarks()
                )

    def why_not_jumps(self) -> str:
        for reaction in self.network.reactions:
            name, transfers = reaction.name, self._transfers[reaction.name]
            if len(transfers) > 1 or any(each.multiple != ONE for each in transfers):
                return f"the reaction '{name}' does not move one individual from one species to another"
            if transfers and not self._own[name]:
                return f"the reaction '{name}' changes concentrations, and not numbers"
            if reaction.reversible and _is_difference(reaction.rate):
                return f"the reaction '{name}' is reversible, and has only a net rate"
        return ""

    def _is_whole(self, transfer: _Transfer) -> bool:
        """Whether its rate is the reaction's own, so that it can have the reaction's name."""
        size = transfer.size
        return transfer.multiple == ONE and (not isinstance(size, Name) or self._is_one(size.name))

    def _is_one(self, name: str) -> bool:
        return self.network.quantities[name].start == ONE

    def _paired(self, reaction: Reaction, signed: Container[str]) -> list[_Transfer]:
        losses, gains = [], []
        for name, net in reaction.changes.items():
            species, taken = self.network.quantities[name], _negated(net)
            if name in signed:
                continue
            if taken:
                losses.append(_Transfer(name, None, times(taken, species.factor), species.size))
            else:
                gains.append(_Transfer(None, name, times(net, species.factor), species.size))
        transfers = []
        for scale in dict.fromkeys(each[2:] for each in (*gains, *losses)):
            taken_from, given_to = ([each for each in side if each[2:] == scale] for side in (losses, gains))
            # SBML does not say which reactant becomes which product. The rates are the same either way, but
            # `analyze` reads a flow as a change of state. So a counter or a virus is no end of a shared flow.
            onward = [each for each in given_to if each.target in self._read] or given_to[:1]
            hosts = [each for each in taken_from if each.source not in self._shed] or taken_from
            if len(hosts) == len(onward) == 1:
                transfers.append(hosts[0]._replace(target=onward[0].target))
                taken_from.remove(hosts[0])
                given_to.remove(onward[0])
            transfers += given_to + taken_from
        return transfers


def _shed(network: Network) -> set[str]:
    """The species that only others make, as infected cells do a virus."""
    graph, reacting = network.graph(), network.reacting
    made, renewed = set(), set()
    for reaction in network.reactions:
        makers = upstream(graph, names(reaction.rate)) & reacting
        products = {name for name, net in reaction.changes.items() if not _negated(net)}
        made |= products
        renewed |= products & makers if makers else products
    return made - renewed


def _negated(net: Expr) -> Expr | None:
    """Its opposite, if it is written as a loss."""
    if isinstance(net, Number) and net.value < 0:
        return Number(-net.value)
    return net.children[0] if is_call(net, "neg") else None


def _is_difference(rate: Expr) -> bool:
    """Whether it subtracts one product from another, as a forward and a backward rate are written."""
    return any(
        isinstance(node, Call) and node.function == "-" and not isinstance(node.arguments[0], Number)
        for node in walk(rate)
    )


def _flow(name: str, transfer: _Transfer, rate: Expr, remarks: Remarks) -> Statement:
    ends = [Name(end) for end in transfer[:2] if isinstance(end, str)]
    form = "flow {}: " + "{} " * bool(transfer.source) + "->" + " {}" * bool(transfer.target) + " at {}"
    return Statement(form, (Name(name), *ends, rate), remarks)
