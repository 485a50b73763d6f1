"""A slider for each parameter, and for each element of a stratified one."""

import math
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np

from kermack.expressions.tree import Date, names
from kermack.model.dates import to_date
from kermack.model.evaluate import constant_value, parameter_values
from kermack.model.model import Model, Parameter
from kermack.model.queries import element_name, elements, formulas, own_parameters, prerequisites
from kermack.simulation.diagnostics.cut_off import derived_parameters

MAX_ELEMENTS = 36  # of one parameter
MAX_SLIDERS = 300
WIDE = 1000  # from this ratio of its ends, a slider is logarithmic
EPOCH = date(1970, 1, 1)


def sliders(model: Model, timed: Model) -> dict[str, Any]:
    """`timed` is the model with times in place of its dates."""
    values = parameter_values(timed)
    counts = prerequisites(model, names(model.space.points)) if model.space else set()
    bounds = {
        part.name: [constant_value(timed, end, values) for end in part.bounds]
        for part in timed.parameter_parts
        if part.bounds
    }
    known = _usually_known(model)
    found = []
    for name, part, number in _elements(model, values):
        low, high = _ends(number, bounds.get(part.name))
        if _is_date(part):
            ends = (low, high) if part.name in bounds else (number - 60, number + 60)
            low, high = ((_day(timed, end) - EPOCH).days for end in ends)
            scale, step = "date", 1.0
        elif part.name in counts and number.is_integer():
            scale, step, low = "linear", 1.0, max(round(low), 2)
        else:
            scale = "log" if 0 < low * WIDE <= high else "linear"
            step = 10.0 ** math.floor(math.log10((high - low) / 100))
        found.append(
            {
                "name": name,
                "group": part.name if part.axes else None,
                "description": part.description,
                "value": _shown(timed, part, number),
                "bounded": part.name in bounds,
                "usually_known": part.name in known,
                "low": low,
                "high": high,
                "step": step,
                "scale": scale,
            }
        )
    having = {each["group"] or each["name"] for each in found}
    return {
        "sliders": found,
        "without": [part.name for part in own_parameters(model) if part.name not in having],
    }


def _usually_known(model: Model) -> set[str]:
    """What a fit leaves alone unless it is asked: a population, and what follows from other parameters."""
    starts = prerequisites(
        model, names(*(formula for part in model.state_parts for formula in formulas(part)))
    )
    return starts | set(derived_parameters(model))


def slider_values(model: Model, timed: Model, values: Mapping[str, np.ndarray]) -> dict[str, float | date]:
    """Where each slider stands: a parameter that depends on others follows them."""
    return {name: _shown(timed, part, number) for name, part, number in _elements(model, values)}


def _elements(model: Model, values: Mapping[str, np.ndarray]) -> Iterator[tuple[str, Parameter, float]]:
    room = MAX_SLIDERS
    for part in own_parameters(model):
        array = values[part.name]
        if array.size <= min(MAX_ELEMENTS, room) and (np.abs(array) < 1e300).all():
            room -= array.size
            for at in elements(model, part.axes):
                yield element_name(model, part.name, at), part, float(array[at])


def _ends(value: float, bounds: list[float] | None) -> tuple[float, float]:
    """The bounds, widened to hold the value; where there are none, from 0 to three times the value."""
    usual = sorted((0.0, 3 * value)) if abs(value) > 1e-300 else (0.0, 1.0)
    low, high = (
        end if abs(end) < 1e300 else other for end, other in zip(bounds or usual, usual, strict=True)
    )
    low, high = min(low, value), max(high, value)
    return (low, high) if high - low > 1e-300 else (usual[0], usual[1])


def _is_date(part: Parameter) -> bool:
    return isinstance(part.value, Date)


def _day(timed: Model, t: float) -> date:
    assert timed.origin
    return to_date(t, timed.origin, timed.unit)


def _shown(timed: Model, part: Parameter, number: float) -> float | date:
    return _day(timed, number) if _is_date(part) else number
