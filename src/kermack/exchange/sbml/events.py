"""SBML's events as `when` lines: one each where that is exact, and otherwise the queue of `event_queue`.

The two differ where events meet. Those that are due at one instant fire here in file order, each reading
what the last has left, before any condition is looked at again. SBML looks after each, may cancel the rest,
orders them by priority, and may have taken their values when they were triggered.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations

from kermack.exchange.formulas import substituted, times
from kermack.exchange.listing import Remarks, Statement, define, when
from kermack.exchange.refusal import untranslatable
from kermack.exchange.sbml.event_queue import queued
from kermack.exchange.sbml.network import LAG, Event, Network, downstream, reads, upstream
from kermack.expressions.derivative import derivative
from kermack.expressions.evaluate import evaluate
from kermack.expressions.tree import (
    COMPARISONS,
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

MOMENT = 1e-11  # of the time itself: longer than the solver's instant, and far shorter than its error
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


class Events:
    """`varying` are the names that are not parameters, or that events change."""

    def __init__(self, network: Network, varying: set[str]) -> None:
        self.network, self._varying, self._graph = network, varying, network.graph()
        flowing = {name for name, each in network.quantities.items() if each.rate or each.algebraic}
        self._moving = downstream(self._graph, {*flowing, *network.reacting, TIME.name, LAG})
        self.events = [self._simplified(event) for event in network.events]
        self._times = [self._known_time(event) for event in self.events]
        self._writers: dict[str, set[int]] = defaultdict(set)
        for position, event in enumerate(self.events):
            for setting in event.settings:
                self._writers[setting.target].add(position)
        self._ranked = [k for k, event in enumerate(self.events) if event.priority]
        self._rivals = list(self._find_rivals())
        self.queued = not all(map(self._is_plain, range(len(self.events)))) or not self._can_be_sorted()

    def delays(self) -> list[Expr]:
        """Those that have to be formulas of parameters."""
        return [] if self.queued else [event.delay for event in self.events if event.delay]

    def statements(self) -> Iterator[Statement]:
        skips = {
            k: Name(self.network.fresh(f"{e.name}_skip")) for k, e in enumerate(self.events) if e.true_before
        }
        for position, skip in skips.items():
            yield define(
                "param", skip, ZERO, Remarks(f"1 while {self.events[position].name} is to be passed over")
            )
        if skips:
            yield when(
                call(">=", TIME, 0),
                [(skip, self.events[position].trigger) for position, skip in skips.items()],
                Remarks("these events do not fire for being true at the start"),
            )
        if self.queued:
            self._check_queue()
            yield from queued(self.events, skips, self._rivals, self.network.fresh)
            return
        for position in sorted(range(len(self.events)), key=lambda k: -_rank(self.events[k])):
            yield _plain(self.events[position], skips.get(position))

    def _simplified(self, event: Event) -> Event:
        """Without the flags that make no difference to it."""
        trigger = rewrite(event.trigger, self._strict)
        true_before = event.true_before and not _false_at_first(trigger)
        once = self._threshold(event.trigger) is not None
        if true_before and once:
            first = substituted(event.trigger, {TIME.name: ZERO})
            trigger, true_before = call("and", trigger, call("not", first)), False
        values = reads(*(setting.value for setting in event.settings))
        return replace(
            event,
            trigger=trigger,
            true_before=true_before,
            delay=None if event.delay == ZERO else event.delay,
            persistent=event.persistent or once,
            values_at_trigger=event.values_at_trigger and bool(values & self._varying),
        )

    def _strict(self, node: Expr) -> Expr:
        """An output at an event's time sees the values after it, but `time > 4` is still false at 4."""
        if not isinstance(node, Call) or node.function not in _MIRRORED:
            return node
        sign, (left, right) = node.function, node.arguments
        if TIME.name in names(right):
            sign, left, right = _MIRRORED[sign], right, left
        if sign not in (">", "<=") or reads(left, right) & self._moving != {TIME.name}:
            return node
        if derivative(call("-", left, right), lambda name: ONE if name == TIME else ZERO) != ONE:
            return node
        if left == TIME and isinstance(right, Number):
            moment = MOMENT * 10 ** math.floor(math.log10(abs(right.value) or 1))
            return call(sign, left, call("+", right, float(f"{moment:.0e}")))
        return call(sign, call("-", left, right), call("*", MOMENT, call("+", 1, TIME)))

    def _threshold(self, trigger: Expr) -> Expr | None:
        """T, if the trigger is `time > T` or the like, and so turns true once and for good."""
        match trigger:
            case Call(">" | ">=", (Name("t"), moment)) | Call("<" | "<=", (moment, Name("t"))):
                return None if reads(moment) & self._varying else moment
        return None

    def _known_time(self, event: Event) -> float | None:
        """When it acts, if numbers alone say so."""
        moment, delay = self._threshold(event.trigger), event.delay or ZERO
        if moment is None or reads(moment, delay):
            return None
        return max(float(evaluate(moment, {})), 0) + float(evaluate(delay, {}))

    def _may_meet(self, one: int, other: int) -> bool:
        first, second = self._times[one], self._times[other]
        return first is None or second is None or math.isclose(first, second, rel_tol=1e-9, abs_tol=1e-9)

    def _disturbing(self, position: int, exprs: Iterable[Expr | None]) -> set[int]:
        """The events that may change one of these at an instant when that event acts."""
        read = upstream(self._graph, reads(*filter(None, exprs))) & self._writers.keys()
        return {k for name in read for k in self._writers[name] if self._may_meet(k, position)}

    def _is_plain(self, position: int) -> bool:
        event = self.events[position]
        if event.delay and (
            event.values_at_trigger
            or event.true_before
            or not event.persistent
            or reads(event.delay) & self._varying
        ):
            return False
        switching = self._disturbing(position, [event.trigger])
        if len(switching) > 1 or (switching - {position} and (len(self._ranked) > 1 or not event.persistent)):
            return False
        values = (setting.value for setting in event.settings)
        return not (event.values_at_trigger and self._disturbing(position, values) - {position})

    def _can_be_sorted(self) -> bool:
        ranks = [self.events[position].priority for position in self._ranked]
        return len(ranks) < 2 or (all(isinstance(rank, Number) for rank in ranks) and not self._rivals)

    def _find_rivals(self) -> Iterator[tuple[int, int]]:
        """Pairs whose order matters, and whose priorities may be equal: SBML then draws lots."""
        touched = {}
        for position in self._ranked:
            event = self.events[position]
            late = [
                each.size if event.values_at_trigger else times(each.value, each.size)
                for each in event.settings
            ]
            targets = [Name(each.target) for each in event.settings]
            cancelling = None if event.persistent else event.trigger
            touched[position] = self._disturbing(position, [*late, *targets, event.priority, cancelling])
        # What sets off another event may reach a rival by way of that one.
        loud = {
            k
            for position, e in enumerate(self.events)
            for k in self._disturbing(position, [e.trigger]) - {position}
        }
        for one, other in combinations(self._ranked, 2):
            ranks = {self.events[one].priority, self.events[other].priority}
            unequal = len(ranks) == 2 and all(isinstance(rank, Number) for rank in ranks)
            meddling = one in touched[other] or other in touched[one] or {one, other} & loud
            if meddling and not unequal and self._may_meet(one, other):
                yield one, other

    def _check_queue(self) -> None:
        for one, other in ((self.events[a], self.events[b]) for a, b in self._rivals):
            if (one.trigger, one.delay, one.priority) == (other.trigger, other.delay, other.priority):
                raise untranslatable(
                    f"the pair of events '{one.name}' and '{other.name}'",
                    "a random order for equal priorities",
                    "give them different priorities",
                )
        for event in (event for event in self.events if event.delay and not event.persistent):
            tests = (node for node in walk(*self._written_out(event.trigger)) if is_call(node, "==", "!="))
            if any(
                reads(test) & self._moving and not is_call(test.children[0], *COMPARISONS) for test in tests
            ):
                raise untranslatable(
                    f"the event '{event.name}'",
                    "a trigger that tests for equality, has a delay and is not persistent",
                    "test with >= or <=",
                )

    def _written_out(self, expr: Expr) -> list[Expr]:
        read = (self.network.quantities.get(name) for name in upstream(self._graph, reads(expr)))
        return [expr, *(each.formula for each in read if each and each.formula)]


def _rank(event: Event) -> float:
    return event.priority.value if isinstance(event.priority, Number) else -math.inf


def _false_at_first(trigger: Expr) -> bool:
    if is_call(trigger, "and", "or"):
        return (any if is_call(trigger, "and") else all)(map(_false_at_first, trigger.children))
    return reads(trigger) <= {TIME.name} and not evaluate(trigger, {TIME.name: 0.0})


def _plain(event: Event, skip: Name | None) -> Statement:
    pairs: list[tuple[Expr, Expr]] = [(Name(s.target), times(s.value, s.size)) for s in event.settings]
    if skip:
        pairs = [*((target, call("if", skip, target, value)) for target, value in pairs), (skip, ZERO)]
    return when(event.trigger, pairs, event.remarks, event.delay)
