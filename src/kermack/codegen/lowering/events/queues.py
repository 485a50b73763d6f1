"""`when COND after D`, as plain events and a queue of the times at which it is due.

The queue is a ring of hidden parameters. D is constant, so times leave in the order in which they came.
"""

from dataclasses import replace

from kermack.expressions.tree import TIME, ZERO, Axis, Expr, Name, Number, Sum, call
from kermack.model.model import Assignment, Dimension, Event, Model, Parameter

MAX_PENDING = 256  # firings of one event that may be waiting at once
_PLACE = Axis("#place", "the queue")
_NUMBER = Name("place in the queue", (_PLACE.variable,))
_NEVER = Number(1e300)


def with_queues(model: Model) -> Model:
    if not any(event.delay for event in model.events):
        return model
    numbers = tuple(Number(float(place)) for place in range(MAX_PENDING))
    parameters = [*model.parameter_parts, Parameter(name=_NUMBER.name, axes=(_PLACE,), value=numbers)]
    events: list[Event] = []
    for number, event in enumerate(model.events):
        own, plain = _queued(event, event.delay, f"of event {number}") if event.delay else ([], [event])
        parameters += own
        events += plain
    queue = Dimension(_PLACE.dimension, tuple(map(str, range(MAX_PENDING))))
    return replace(
        model, dimensions=(*model.dimensions, queue), parameter_parts=tuple(parameters), events=tuple(events)
    )


def _queued(event: Event, delay: Expr, tag: str) -> tuple[list[Parameter], list[Event]]:
    entered, left, latest, soonest = (
        Name(f"{word} {tag}") for word in ("entries", "exits", "latest", "soonest")
    )
    times, due = Name(f"times {tag}", _NUMBER.indices), call("+", TIME, delay)

    def at(count: Expr) -> Expr:
        return call("==", _NUMBER, call("mod", count, MAX_PENDING))

    head = Sum(call("if", at(left), times, 0), (_PLACE,))
    parameters = [
        Parameter(name=entered.name, value=ZERO),
        Parameter(name=left.name, value=ZERO),
        Parameter(name=latest.name, value=Number(-_NEVER.value)),
        Parameter(name=times.name, axes=(_PLACE,), value=ZERO),
        Parameter(name=soonest.name, value=call("if", call(">", entered, left), head, _NEVER)),
    ]
    # Two entries at one instant count as one: the second would never make the condition below turn true.
    entering = (
        Assignment(target=times, axes=(_PLACE,), value=call("if", at(entered), due, times)),
        Assignment(target=entered, value=call("+", entered, call(">", due, latest))),
        Assignment(target=latest, value=due),
    )
    leaving = (*event.assignments, Assignment(target=left, value=call("+", left, 1)))
    return parameters, [
        replace(event, assignments=entering, delay=None),
        Event(condition=call(">=", call("-", entered, left), MAX_PENDING), stops=True, fails=True),
        replace(event, condition=call(">=", TIME, soonest), assignments=leaving, delay=None),
    ]
