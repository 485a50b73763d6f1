"""All that SBML says of events, in the language's own statements.

A trigger does not act. It enters a firing, with any values that are taken at once, in its event's waiting
list, which is kept in the order of the times that are due. One more `when` then chooses a single firing that
is due, by priority. After each has acted, every trigger is looked at again before the next is chosen.

Where nothing can be chosen, because of a tie or a full list, the choice is made again without end, and
that fails the run.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from kermack.exchange.formulas import INFINITY, FreshNames, chained, first_true, times
from kermack.exchange.listing import Remarks, Statement, define, when
from kermack.exchange.sbml.network import Event
from kermack.expressions.tree import ONE, TIME, ZERO, Expr, Name, Number, call

PLACES = 200  # in each waiting list
# The solver reaches a time to within its own instant, which is a quarter of this.
_NOW = call("+", TIME, call("*", 2e-13, call("+", 1, TIME)))
_NONE = Number(-1.0)
_ABOUT = (
    "These events wait their turn, as SBML has it. Each trigger enters a firing in a waiting list. Of those "
    "that are due, one acts at a time, by priority. A full list fails the run, as does a tie that matters."
)


def queued(
    events: Sequence[Event], skips: Mapping[int, Name], rivals: Sequence[tuple[int, int]], fresh: FreshNames
) -> Iterator[Statement]:
    place, acting, top = fresh("place"), Name(fresh("acting")), Name(fresh("top_priority"))
    lists = [_WaitingList(event, place, fresh) for event in events]
    yield Statement(f"dim {place} = 1..{PLACES}", remarks=Remarks(notes=_ABOUT))
    yield define("param", acting, ZERO, Remarks("the number of the event whose turn it is"))
    for position, each in enumerate(lists):
        yield from each.entering(skips.get(position))

    ranks = {k: event.priority for k, event in enumerate(events) if event.priority}
    if ranks:
        lowest = call("neg", INFINITY)
        yield define(
            "let", top, chained("max", [call("if", lists[k].ready, p, lowest) for k, p in ranks.items()])
        )
    first: dict[int, Expr] = {
        k: call("and", lists[k].ready, call("==", rank, top)) for k, rank in ranks.items()
    }
    first |= {k: each.ready for k, each in enumerate(lists) if k not in ranks}
    full = [_at(each.waiting, PLACES) for each in lists]
    stuck = chained("or", [*full, *(call("and", first[one], first[other]) for one, other in rivals)])
    choice = first_true([(stuck, _NONE), *((test, Number(k + 1.0)) for k, test in first.items())], _NONE)
    due = [call("and", _at(each.waiting, 1), call(">=", TIME, _at(each.due, 1))) for each in lists]
    yield when(call("and", call("==", acting, 0), chained("or", [*due, *full])), [(acting, choice)])
    yield when(call("==", acting, _NONE), [(acting, ZERO)])
    for position, each in enumerate(lists):
        yield when(call("==", acting, position + 1), [*each.acting(), (acting, ZERO)], each.event.remarks)


def _at(name: str, index: object) -> Name:
    return Name(name, (str(index),))


class _WaitingList:
    def __init__(self, event: Event, place: str, fresh: FreshNames) -> None:
        self.event, self._place = event, place
        self.waiting, self.due, self._later, ready = (
            fresh(f"{event.name}_{word}") for word in ("waiting", "due", "later", "ready")
        )
        self.ready = Name(ready)
        self._time = call("+", TIME, event.delay) if event.delay else TIME
        taken = event.settings if event.values_at_trigger else ()
        self._kept = {each.target: fresh(f"{event.name}_{each.target}") for each in taken}
        self._entry: dict[str, Expr] = {self.waiting: ONE, self.due: self._time}
        self._entry |= {self._kept[each.target]: each.value for each in taken}

    def _all(self, name: str) -> Name:
        return _at(name, f"p in {self._place}")

    def entering(self, skip: Name | None) -> Iterator[Statement]:
        """Later firings move back one place, and the new one takes the first of theirs."""
        for name in self._entry:
            yield define("param", self._all(name), ZERO)
        stays = call("and", _at(self.waiting, "p"), call("<=", _at(self.due, "p"), self._time))
        yield define("let", self._all(self._later), call("not", call("or", skip, stays) if skip else stays))
        yield define("let", self.ready, call("and", _at(self.waiting, 1), call("<=", _at(self.due, 1), _NOW)))
        if not self.event.persistent:
            yield when(call("not", self.event.trigger), [(self._all(self.waiting), ZERO)])
        moves: list[tuple[Expr, Expr]] = []
        for name, new in self._entry.items():
            arriving = call("if", _at(self._later, "previous(p)"), _at(name, "previous(p)"), new)
            moves.append((self._all(name), call("if", _at(self._later, "p"), arriving, _at(name, "p"))))
        yield when(self.event.trigger, [*moves, (skip, ZERO)] if skip else moves)

    def acting(self) -> Iterator[tuple[Expr, Expr]]:
        for each in self.event.settings:
            value = _at(self._kept[each.target], 1) if self._kept else each.value
            yield Name(each.target), times(value, each.size)
        for name in self._entry:
            yield self._all(name), _at(name, "next(p)")
