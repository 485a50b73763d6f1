"""Flows written with 'up to': while a compartment is empty, they share what the other flows bring in.

What comes in may be rationed itself, so the shares are worked out in rounds, one for each link of the
longest chain of such flows.
"""

from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from kermack.codegen.program import Statement
from kermack.codegen.program_builder import ProgramBuilder
from kermack.expressions.indices import bound
from kermack.expressions.simplify import choose, div, mul, neg, sub
from kermack.expressions.tree import ONE, ZERO, Expr, Name, call
from kermack.model.model import Flow, Model
from kermack.model.queries import element_name, elements
from kermack.support.errors import InputError, listing

LONGEST_CHAIN = 50


def demand_name(state: str) -> str:
    return f"demand on {state}"


class LimitedFlows:
    """`sources` holds each state that an 'up to' flow leaves, with its variables."""

    def __init__(self, model: Model, builder: ProgramBuilder, sources: dict[str, tuple[str, ...]]) -> None:
        self.builder, self.sources, self._rounds = builder, sources, _longest_chain(model)
        for state, variables in sources.items():
            demand = builder.rule(demand_name(state), variables, ZERO)
            for count in range(self._rounds + 1):
                supply = builder.rule(f"supply {count} of {state}", variables, ZERO)
                lack = choose(call(">", Name(state, variables), 0), ONE, sub(supply, demand))
                short = builder.rule(f"shortage {count} of {state}", variables, call("<", lack, 0))
                fraction = div(call("max", supply, 0), call("max", demand, 1e-300))
                builder.rule(f"share {count} of {state}", variables, choose(short, fraction, ONE))

    def add(self, flow: Flow, source: Expr | None, target: Expr | None) -> None:
        """Takes over the flow's rule if it is rationed, and counts the flow at each of its ends that is."""
        (written,) = self.builder.rules[flow.name]
        variables, amounts = written.variables, list[Expr]([written.target] * (self._rounds + 1))

        def count_at(name: str, end: Name, amount: Expr) -> None:
            self.builder.rules[name].append(Statement(Name(name, end.indices), variables, amount, "+"))

        if flow.limited and isinstance(source, Name):
            wanted = self.builder.rule(f"most of {flow.name}", variables, written.value)
            shares = (
                Name(f"share {count} of {source.name}", source.indices) for count in range(self._rounds)
            )
            amounts = [ZERO, *(mul(wanted, share) for share in shares)]
            self.builder.rule(flow.name, variables, amounts[-1])
            count_at(demand_name(source.name), source, wanted)
            source = None
        for end, signed in ((source, map(neg, amounts)), (target, amounts)):
            if isinstance(end, Name) and end.name in self.sources:
                for count, amount in enumerate(signed):
                    count_at(f"supply {count} of {end.name}", end, amount)

    def rates(self) -> Iterator[tuple[Name, Expr]]:
        """Written so that an empty compartment's rate is exactly zero, and not a difference that rounds."""
        for state, variables in self.sources.items():
            supply = Name(f"supply {self._rounds} of {state}", variables)
            change = sub(supply, Name(demand_name(state), variables))
            short = Name(f"shortage {self._rounds - 1} of {state}", variables)
            yield Name(state, variables), choose(short, call("max", change, call("min", supply, 0)), change)


def _longest_chain(model: Model) -> int:
    """Of 'up to' flows, each of which fills the element that the next one empties."""
    feeders: dict[str, list[str]] = defaultdict(list)
    sources = set()
    for flow in (flow for flow in model.flow_parts if flow.limited and flow.source):
        for at in elements(model, flow.axes):
            places = dict(zip((axis.variable for axis in flow.axes), at, strict=True))
            source, *target = (
                element_name(model, end.name, [bound(index, places) for index in end.indices])
                for end in (flow.source, flow.target)
                if end
            )
            sources.add(source)
            for name in (name for name in target if name != source):
                feeders[name].append(source)
    lengths = dict.fromkeys(sources, 1)
    try:
        for name in TopologicalSorter(feeders).static_order():
            if name in sources:
                lengths[name] = 1 + max((lengths[feeder] for feeder in feeders.get(name, ())), default=0)
    except CycleError as error:
        raise InputError(
            f"flows written with 'up to' go round in a circle ({listing(error.args[1])}), so what each may "
            "take is not defined; write one of them with 'at'"
        ) from None
    if max(lengths.values(), default=0) > LONGEST_CHAIN:
        raise InputError(
            f"more than {LONGEST_CHAIN} 'up to' flows feed one another in a row; write some with 'at'"
        )
    return max(lengths.values(), default=0)
