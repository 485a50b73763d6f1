"""An SBML model as frozen data, with SBML's meanings and the language's names and trees."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from kermack.exchange.formulas import FreshNames
from kermack.exchange.listing import Remarks
from kermack.expressions.tree import ONE, ZERO, Expr, is_call, names, walk

LAG = "lag()"  # stands among the names that a formula reads, if it has a delay
Graph = Mapping[str, set[str]]


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """A compartment, a species, a parameter or a stoichiometry. Its values are what its id means in a
    formula."""

    name: str
    kind: str
    start: Expr | None = None
    formula: Expr | None = None  # of an assignment rule
    rate: Expr | None = None  # of a rate rule
    algebraic: bool = False  # whether algebraic rules decide it
    constant: bool = True
    size: Expr = ONE  # the compartment, if it is a concentration
    factor: Expr = ONE  # that converts a reaction's extent to its amount
    suffix: str = ""  # the bounds and prior of a parameter, as text
    remarks: Remarks = Remarks()


@dataclass(frozen=True, kw_only=True)
class Reaction:
    name: str
    rate: Expr
    changes: Mapping[str, Expr]  # the net stoichiometry of each species that it changes
    reversible: bool
    remarks: Remarks


@dataclass(frozen=True)
class Setting:
    """An event sets `target` to `value` × `size`. Only the value may be taken at the trigger."""

    target: str
    value: Expr
    size: Expr = ONE


@dataclass(frozen=True, kw_only=True)
class Event:
    name: str
    trigger: Expr
    settings: tuple[Setting, ...]
    delay: Expr | None
    priority: Expr | None
    persistent: bool
    true_before: bool  # the trigger's value before the start
    values_at_trigger: bool
    remarks: Remarks


@dataclass(frozen=True, kw_only=True)
class Network:
    title: str
    notes: tuple[str, ...]
    quantities: Mapping[str, Quantity]
    reactions: tuple[Reaction, ...]
    residuals: tuple[Expr, ...]  # of the algebraic rules; in time, in the order of the quantities they decide
    events: tuple[Event, ...]
    constraints: tuple[tuple[Expr, Remarks], ...]  # what must stay true
    ids: Mapping[str, Expr]  # what each of the file's own ids stands for
    fresh: FreshNames
    unit: str = "days"
    start: Expr = ZERO  # the model's time where SBML's is 0
    span: tuple[str, str] | None = None  # the two ends of a `time` statement
    warnings: tuple[str, ...] = ()

    @property
    def reacting(self) -> set[str]:
        return {name for reaction in self.reactions for name in reaction.changes}

    @property
    def assigned(self) -> set[str]:
        return {setting.target for event in self.events for setting in event.settings}

    def with_quantities(self, changed: Iterable[Quantity]) -> Network:
        return replace(self, quantities={**self.quantities, **{each.name: each for each in changed}})

    def formulas(self) -> list[Expr]:
        found: list[Expr] = []

        def note(expr: Expr) -> Expr:
            found.append(expr)
            return expr

        self.changed(note)
        return found

    def changed(self, change: Callable[[Expr], Expr]) -> Network:
        """With each formula changed."""

        def optional(expr: Expr | None) -> Expr | None:
            return expr and change(expr)

        quantities = {
            name: replace(q, start=optional(q.start), formula=optional(q.formula), rate=optional(q.rate))
            for name, q in self.quantities.items()
        }
        reactions = (
            replace(r, rate=change(r.rate), changes={name: change(n) for name, n in r.changes.items()})
            for r in self.reactions
        )
        events = (
            replace(
                event,
                trigger=change(event.trigger),
                delay=optional(event.delay),
                priority=optional(event.priority),
                settings=tuple(replace(each, value=change(each.value)) for each in event.settings),
            )
            for event in self.events
        )
        return replace(
            self,
            quantities=quantities,
            reactions=tuple(reactions),
            residuals=tuple(map(change, self.residuals)),
            events=tuple(events),
            constraints=tuple((change(holds), remarks) for holds, remarks in self.constraints),
        )

    def graph(self, *, starts: bool = False) -> Graph:
        """What each name's value is computed from at any instant; and with `starts`, at the first."""
        found = {reaction.name: reads(reaction.rate) for reaction in self.reactions}
        constrained = reads(*self.residuals)
        for each in self.quantities.values():
            if each.formula:
                found[each.name] = reads(each.formula)
            elif each.algebraic:
                found[each.name] = constrained
            elif starts and each.start:
                found[each.name] = reads(each.start)
        return found


def reads(*exprs: Expr) -> set[str]:
    return names(*exprs) | {LAG for _ in lags(*exprs)}


def lags(*exprs: Expr) -> Iterator[Expr]:
    return (node for node in walk(*exprs) if is_call(node, "lag"))


def upstream(graph: Graph, first: Iterable[str]) -> set[str]:
    """`first`, and all that they are computed from."""
    found = set(first)
    pending = list(found)
    while pending:
        new = graph.get(pending.pop(), set()) - found
        found |= new
        pending += new
    return found


def downstream(graph: Graph, first: Iterable[str]) -> set[str]:
    """`first`, and all that is computed from them."""
    readers = defaultdict(set)
    for name, sources in graph.items():
        for source in sources:
            readers[source].add(name)
    return upstream(readers, first)
