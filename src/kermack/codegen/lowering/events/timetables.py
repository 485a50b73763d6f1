"""Events at fixed times that differ only in their numbers, as one event that reads a table.

The code then grows with the kinds of event, and not with their count. The tables are hidden inputs.
"""

from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

from kermack.expressions.distribution import is_distribution
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.tree import TIME, Call, Expr, Name, Number, Sum, call, is_call, with_children
from kermack.model.model import Event, Input, Model

MIN_ROWS = 4  # fewer events are quicker as code
SAME_TIME = 1e-7  # of the largest time: events so close may fall in one instant, and keep their order
_MIRRORED = {"==": "==", "<=": ">=", "<": ">"}
_BLANK = Name("a number")


class _Row(NamedTuple):
    time: float
    event: Event


def with_timetables(model: Model) -> Model:
    """Any other event may fire at the same instant as a timed one, so none is moved past it."""
    if len(model.events) < MIN_ROWS:
        return model
    events: list[Event] = []
    columns: dict[tuple[tuple[float, ...], tuple[float, ...]], Input] = {}

    def column(times: Sequence[float], values: Sequence[float]) -> Name:
        key, name = (tuple(times), tuple(values)), f"timetable column {len(columns)}"
        found = columns.setdefault(key, Input(name=name, times=key[0], values=key[1], stepwise=True))
        return Name(found.name)

    timed = ((_fixed_time(model, event), event) for event in model.events)
    for fixed, stretch in groupby(timed, lambda each: each[0] is not None):
        if not fixed:
            events += (event for _, event in stretch)
            continue
        for rows in _tables([_Row(time, event) for time, event in stretch if time is not None]):
            events += [_merged(rows, column)] if len(rows) >= MIN_ROWS else [row.event for row in rows]
    if not columns:
        return model
    return replace(model, events=tuple(events), inputs=(*model.inputs, *columns.values()))


def _fixed_time(model: Model, event: Event) -> float | None:
    """The one time at which it fires. `t >= T` has one only if T is known to lie after the start."""
    test = event.condition
    if event.stops or event.delay or not isinstance(test, Call) or len(test.arguments) != 2:
        return None
    order, (clock, time) = test.function, test.arguments
    if time == TIME:
        order, clock, time = _MIRRORED.get(order, ""), time, clock
    if clock != TIME or not isinstance(time, Number) or not abs(time.value) < 1e300:
        return None
    start = model.start
    later = isinstance(start, Number) and time.value - start.value > SAME_TIME * max(abs(time.value), 1)
    return time.value if order == "==" or (later and order in (">=", ">")) else None


def _tables(rows: list[_Row]) -> list[list[_Row]]:
    """Each holds events of one form at different instants. Firing them in turn keeps each instant's order."""
    times = sorted({row.time for row in rows})
    close, instants = SAME_TIME * max(-times[0], times[-1], 1), {times[0]: 0}
    for earlier, time in pairwise(times):
        instants[time] = instants[earlier] + (time - earlier > close)
    tables: list[list[_Row]] = []
    of_form: dict[Hashable, list[int]] = {}
    last: dict[int, int] = {}  # an instant -> the table that has its latest event
    for row in rows:
        form = tuple((each.target, each.axes, _split(each.value)[0]) for each in row.event.assignments)
        instant, own = instants[row.time], of_form.setdefault(form, [])
        place = bisect_right(own, last.get(instant, -1))
        if place == len(own):
            own.append(len(tables))
            tables.append([])
        tables[own[place]].append(row)
        last[instant] = own[place]
    return [sorted(table, key=lambda row: row.time) for table in tables]


def _merged(rows: list[_Row], column: Callable[[Sequence[float], Sequence[float]], Name]) -> Event:
    """A row's numbers hold from halfway after the row before, as it may fire a rounding error early."""
    times, first = [row.time for row in rows], rows[0].event
    since = [times[0], *((earlier + time) / 2 for earlier, time in pairwise(times))]
    assignments = []
    for place, assignment in enumerate(first.assignments):
        numbers = zip(*(_split(row.event.assignments[place].value)[1] for row in rows), strict=True)
        cells = (Number(each[0]) if len(set(each)) == 1 else column(since, each) for each in numbers)
        assignments.append(replace(assignment, value=_filled(assignment.value, cells)))
    condition = call("==", TIME, column(times, times))
    return replace(first, condition=condition, assignments=tuple(assignments), tabled=True)


def _filled(value: Expr, cells: Iterator[Expr]) -> Expr:
    return _with_numbers(value, lambda _: next(cells))


def _split(value: Expr) -> tuple[Expr, list[float]]:
    """Its form, and the numbers that fill that."""
    numbers: list[float] = []

    def blank(number: Number) -> Expr:
        numbers.append(number.value)
        return _BLANK

    return _with_numbers(value, blank), numbers


def _with_numbers(node: Expr, change: Callable[[Number], Expr]) -> Expr:
    """An exponent decides what code is written, as the numbers in `lag` and its like do, so those stay."""
    if isinstance(node, Number):
        return change(node)
    if is_call(node, "^"):
        return with_children(node, (_with_numbers(node.children[0], change), node.children[1]))
    if isinstance(node, Sum) or is_distribution(node) or is_call(node, *FUNCTIONS):
        return with_children(node, [_with_numbers(child, change) for child in node.children])
    return node
