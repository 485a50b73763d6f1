"""A model's controls as steps: a hidden parameter with a value for each period, which an event hands on.

So whatever follows from a control follows each step, and every method and derivative treats it as any event.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kermack.expressions.tree import TIME, ZERO, Axis, Name, Number, Sum, call
from kermack.model.evaluate import constant_value
from kermack.model.model import Assignment, Dimension, Event, Model, Parameter
from kermack.model.queries import element_name, elements
from kermack.simulation.parameters import ParameterValues
from kermack.support.errors import InputError

MAX_STEPS = 2000  # of all the controls together


class Control(NamedTuple):
    """One element of a control."""

    label: str
    name: str
    stratum: tuple[int, ...]
    value: float  # as it was given
    low: float
    high: float
    period: float
    count: int  # type: ignore[assignment]


def steps_name(control: str) -> str:
    return f"steps of {control}"


def period_name(control: str) -> str:
    return f"period of {control}"


def controls_of(values: ParameterValues, start: float, end: float) -> list[Control]:
    model, found = values.model, []
    assigned = {each.target.name for event in model.events for each in event.assignments}
    for part in model.parameter_parts:
        if part.period is None:
            continue
        if part.name in assigned:
            raise InputError(
                f"an event sets the control '{part.name}', which optimize chooses; let it set another name"
            )
        if not (period := values.constant(part.period)) > 0:
            raise InputError(f"the period of the control '{part.name}' is {period:g}; give a length above 0")
        count = max(1, math.ceil(min((end - start) / period, 1e15) - 1e-9))
        ends = (
            [constant_value(model, each, {}) for each in part.bounds]
            if part.bounds
            else [-math.inf, math.inf]
        )
        for at in elements(model, part.axes):
            value = float(values.parameters[part.name][at])
            found.append(
                Control(
                    element_name(model, part.name, at), part.name, at, value, ends[0], ends[1], period, count
                )
            )
    if (total := sum(control.count for control in found)) > MAX_STEPS:
        raise InputError(
            f"the controls have {total:,} steps in all, and the limit is {MAX_STEPS:,}; give a longer period "
            "after 'every', or an earlier --until"
        )
    return found


def with_steps(values: ParameterValues, controls: list[Control], start: float) -> ParameterValues:
    """Each step has the control's given value. A longer period may be set, which leaves the last steps
    unused."""
    model, given = values.model, dict(values.given)
    for control in {control.name: control for control in controls}.values():
        model = _stepped(model, control, start)
        given.pop(control.name, None)
        given[steps_name(control.name)] = np.repeat(
            values.parameters[control.name][..., None], control.count, axis=-1
        )
    return ParameterValues(model, given)


def _stepped(model: Model, control: Control, start: float) -> Model:
    part = next(each for each in model.parameter_parts if each.name == control.name)
    axis, own = Axis("#period", f"periods of {part.name}"), tuple(axis.variable for axis in part.axes)
    steps, period = steps_name(part.name), Name(period_name(part.name))
    number = Name(f"number of the period of {part.name}", (axis.variable,))
    parameters = (
        *(
            replace(each, value=Name(steps, (*own, 0))) if each is part else each
            for each in model.parameter_parts
        ),
        Parameter(name=steps, axes=(*part.axes, axis), value=ZERO),
        Parameter(name=period.name, value=Number(control.period)),
        Parameter(
            name=number.name, axes=(axis,), value=tuple(Number(float(n)) for n in range(control.count))
        ),
    )
    since = call("-", TIME, start)
    now = call("min", call("floor", call("+", call("/", since, period), 0.5)), control.count - 1)
    value = Sum(call("if", call("==", number, now), Name(steps, (*own, axis.variable)), 0), (axis,))
    event = Event(
        condition=call("==", call("mod", since, period), 0),
        assignments=(Assignment(target=Name(part.name, own), axes=part.axes, value=value),),
        text=part.text,
    )
    dimension = Dimension(axis.dimension, tuple(map(str, range(control.count))))
    return replace(
        model,
        dimensions=(*model.dimensions, dimension),
        parameter_parts=parameters,
        events=(event, *model.events),
    )
