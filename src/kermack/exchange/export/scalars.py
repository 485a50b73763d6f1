"""A model with only what SBML can say: no strata, inputs, histories or periodic events."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import cast

from kermack.exchange.formulas import substituted
from kermack.expressions.derivative import derivative
from kermack.expressions.distribution import is_distribution
from kermack.expressions.simplify import add, mul, sub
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
from kermack.model.dates import dated
from kermack.model.flatten import flatten
from kermack.model.inline import Inliner
from kermack.model.model import Assignment, Event, Input, Let, Model, Parameter
from kermack.model.queries import all_read, dependents, expressions, map_expressions
from kermack.support.errors import InputError, listing

Warn = Callable[[str], None]


def scalar_model(model: Model, warn: Warn) -> Model:
    _refuse_what_has_no_form(model)
    left_out = {
        "bounds": any(each.bounds for each in model.parameter_parts),
        "priors": any(each.prior for each in model.parameter_parts),
        "'observe' lines": bool(model.observations),
    }
    # Nearly every model has bounds, and they change no result, so they alone are not worth a warning.
    if any(list(left_out.values())[1:]):
        warn(
            f"SBML has no {listing(what for what, present in left_out.items() if present)}; they are left out"
        )
    model = flatten(_without_output_lets(replace(dated(model), offered=()), warn))
    model = _with_named_ends(_without_inputs(model, warn))
    return _with_plain_events(_without_histories(model), warn)


def changing_parameters(model: Model) -> tuple[set[str], set[str]]:
    """Those that events set, and those that follow others that change."""
    parameters = {each.name: each.value for each in model.parameter_parts}
    assigned = {each.target.name for event in model.events for each in event.assignments} & parameters.keys()
    changing = dependents(model, assigned)
    return assigned, {name for name, value in parameters.items() if names(cast(Expr, value)) & changing}


def _refuse_what_has_no_form(model: Model) -> None:
    if model.space:
        raise InputError("SBML's core has no 'space'; write the places as strata, with 'dim'")
    for flow in (flow for flow in model.flow_parts if flow.limited):
        raise InputError(
            f"SBML has no 'up to', as in '{flow.text}'; write a rate that falls to 0 with its source, such "
            "as min(RATE, 100 * SOURCE)"
        )
    if any(map(is_distribution, walk(*expressions(replace(model, lets=(), parameter_parts=()))))):
        raise InputError("SBML's core has no random draws; put a number in the place of each")


def _without_output_lets(model: Model, warn: Warn) -> Model:
    def after_the_run(let: Let) -> bool:
        return any(is_call(node, "new", "total") or is_distribution(node) for node in walk(let.value))

    dropped = dependents(model, (let.name for let in model.lets if after_the_run(let)))
    if dropped:
        warn(
            f"SBML has no new(), total() or lag() by a distribution, so {listing(sorted(dropped))} is left "
            "out"
        )
    return replace(model, lets=tuple(let for let in model.lets if let.name not in dropped))


def _without_inputs(model: Model, warn: Warn) -> Model:
    if unheld := [each.name for each in model.inputs if not each.hold]:
        warn(f"in SBML, the first and last values of {listing(unheld)} carry on outwards, as with 'hold'")
    lets = (
        Let(name=each.name, value=_piecewise(each, 0, len(each.times)), description=each.description)
        for each in model.inputs
    )
    return replace(model, inputs=(), lets=(*model.lets, *lets))


def _piecewise(series: Input, first: int, last: int) -> Expr:
    """By bisection. Segment 0 lies before the first knot, and segment n after the last."""
    times, values = cast(Sequence[float], series.times), series.values
    if first < last:
        middle = (first + last) // 2
        halves = _piecewise(series, first, middle), _piecewise(series, middle + 1, last)
        return call("if", call("<", TIME, times[middle]), *halves)
    level = Number(values[max(first - 1, 0)])
    if series.stepwise or first in (0, len(times)):
        return level
    slope = (values[first] - values[first - 1]) / (times[first] - times[first - 1])
    return add(level, mul(Number(slope), sub(TIME, Number(times[first - 1]))))


def _with_named_ends(model: Model) -> Model:
    """So that each end of time is a number, or a constant that an annotation can name."""
    changing = set().union(*changing_parameters(model))
    ends, parameters = [], list(model.parameter_parts)
    for name, end in (("start time", model.start), ("end time", model.end)):
        if isinstance(end, Call) or (isinstance(end, Name) and end.name in changing):
            if names(end) & changing:
                raise InputError("an event changes a parameter that 'time' reads; give 'time' one of its own")
            parameters.append(Parameter(name=name, value=end))
            end = Name(name)
        ends.append(end)
    return replace(model, parameter_parts=tuple(parameters), start=ends[0] or ZERO, end=ends[1])


def _without_histories(model: Model) -> Model:
    """Before the start SBML follows the initial assignments, so those may not read the time either."""
    inliner = Inliner(model)
    pasts: dict[str, Expr] = {
        state.name: call("if", call("<", TIME, model.start), state.history, Name(state.name))
        for state in model.state_parts
        if state.history
    }

    def remembered(node: Expr) -> Expr:
        if is_call(node, "lag") and all_read(model, node) & pasts.keys():
            return call("lag", substituted(inliner(node.children[0]), pasts), node.children[1])
        return node

    def at_start(value: Expr) -> Expr:
        timed = TIME.name in all_read(model, value)
        return substituted(inliner(value), {TIME.name: model.start}) if timed else value

    changed = map_expressions(model, lambda expr: rewrite(expr, remembered)) if pasts else model
    states = (
        replace(state, value=at_start(cast(Expr, state.value)), history=None) for state in model.state_parts
    )
    return replace(changed, state_parts=tuple(states))


def _with_plain_events(model: Model, warn: Warn) -> Model:
    assigned, following = changing_parameters(model)
    if both := sorted(assigned & following):
        raise InputError(
            f"an event sets '{both[0]}', which also follows a parameter that an event sets, and SBML allows "
            "only one of the two; give it a number"
        )
    if any(event.stops for event in model.events):
        warn("'stop when' is written as an SBML constraint, at which other programs may not stop")
    counters = {k: Name(f"firings {k + 1}") for k, event in enumerate(model.events) if event.period}
    events, parameters = [], list(model.parameter_parts)
    for position, event in enumerate(model.events):
        if counter := counters.get(position):
            passed, event = _counted(event, counter, model.start)
            parameters.append(Parameter(name=counter.name, value=passed, description=f"of '{event.text}'"))
        events.append(replace(event, condition=_crossing(model, event, assigned | following)))
    if len(events) > 2 and any(_setting_off(model, following)):
        warn(
            "one event changes what another's condition reads; if several are due at once, SBML's order "
            "may differ"
        )
    return replace(model, events=tuple(events), parameter_parts=tuple(parameters))


def _counted(event: Event, counter: Name, start: Expr) -> tuple[Expr, Event]:
    """The number of its times that come before the start, and an event that counts on from there."""
    begun, due = event.condition.children
    first, period = begun.children[1], due.children[0].children[1]
    passed = call("max", call("neg", call("floor", call("+", call("/", sub(first, start), period), 1e-9))), 0)
    return passed, replace(
        event,
        condition=call(">=", TIME, add(first, mul(counter, period))),
        assignments=(*event.assignments, Assignment(target=counter, value=add(counter, ONE))),
        period=None,
    )


def _crossing(model: Model, event: Event, changing: set[str]) -> Expr:
    """Other programs look for a trigger that stays true, and so would miss an instant of equality."""
    moving = {TIME.name, *(state.name for state in model.state_parts)}
    match event.condition:
        case Call("==", (Name("t"), moment) | (moment, Name("t"))) if not all_read(model, moment) & (
            moving | changing
        ):
            reached = call(">=", TIME, moment)
            known = isinstance(moment, Number) and isinstance(model.start, Number)
            if known and cast(Number, moment).value >= cast(Number, model.start).value:
                return reached
            return call("and", reached, call(">=", moment, model.start))
    for node in walk(Inliner(model)(event.condition)):
        if (
            is_call(node, "==", "!=")
            and derivative(call("-", *node.children), lambda n: n if n.name in moving else ZERO) != ZERO
        ):
            raise InputError(
                f"SBML's programs would miss the instant of equality in '{event.text}'; use >= or <="
            )

    def inclusive(node: Expr) -> Expr:
        """Here an output at an event's time sees the values after it."""
        match node:
            case Call(">", (Name("t"), moment)) | Call("<", (moment, Name("t"))):
                return call(">=", TIME, moment)
        return node

    return rewrite(event.condition, inclusive)


def _setting_off(model: Model, following: set[str]) -> Iterator[bool]:
    setters: dict[str, set[int]] = {}
    for position, event in enumerate(model.events):
        for each in event.assignments:
            setters.setdefault(each.target.name, set()).add(position)
    for position, event in enumerate(model.events):
        read = all_read(model, event.condition)
        yield bool(read & following) or any(setters.get(name, set()) - {position} for name in read)
