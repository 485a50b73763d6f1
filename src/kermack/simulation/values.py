"""Numbers, lists, dates and parameter values as users give them."""

import math
from collections.abc import Mapping
from datetime import date, datetime
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from kermack.expressions.evaluate import needs_origin
from kermack.expressions.tree import Expr, Number, names
from kermack.language.user_expressions import constant, target
from kermack.model.dates import to_time
from kermack.model.evaluate import constant_value, parameter_values
from kermack.model.model import Model
from kermack.model.queries import definition, shape
from kermack.options.dates import as_date, is_iso_date
from kermack.options.lists import parse_list
from kermack.options.numbers import is_number
from kermack.support.errors import InputError
from kermack.support.units import DAYS


def as_number(model: Model | None, value: Any) -> float:
    """A number, a date, or text such as `1/3`, which may read the model's parameters."""
    if isinstance(value, date | np.datetime64) or (isinstance(value, str) and is_iso_date(value)):
        day = as_date(value)
        if model is None or model.origin is None or day is None:
            raise InputError(needs_origin(day))
        number = to_time(day, model.origin, model.unit)
        if isinstance(value, datetime):
            number += (value.hour * 3600 + value.minute * 60 + value.second) / 86400 / DAYS[model.unit]
    elif isinstance(value, str) and model is not None and not is_number(value):
        number = constant_value(model, constant(model, value), parameter_values(model))
    elif isinstance(value, Real | np.bool_) or (isinstance(value, str | np.ndarray) and is_number(value)):
        number = float(value)
    else:
        raise InputError(f"{value!r} is not a number")
    if not math.isfinite(number):
        raise InputError(f"{value!r} is not a finite number")
    return number


def number_list(text: str, model: Model | None = None) -> np.ndarray:
    """A LIST whose items may be dates, or read the model's parameters."""
    return parse_list(text, partial(as_number, model))


def as_times(model: Model | None, values: Any) -> np.ndarray:
    """A list in text, or any sequence of numbers or dates, in the order given."""
    if isinstance(values, str):
        return number_list(values, model)
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:
        array = np.empty((0, 0))
    if array.ndim != 1 or not array.size:
        raise InputError("give a flat list of one or more values, such as [1, 2, 5] or '0:0.5:10'")
    if array.dtype.kind not in "fiub":
        return np.array(
            [as_number(model, value) for value in (array.tolist() if array.dtype.kind == "U" else array)]
        )
    numbers = np.ascontiguousarray(array, dtype=float)
    if not np.isfinite(numbers).all():
        position = int(np.argmin(np.isfinite(numbers)))
        raise InputError(
            f"value {position + 1} of the list is {numbers[position]}, and each must be a finite number"
        )
    return numbers


def overrides(model: Model, params: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """For each parameter or state that is set, an array of its shape with NaN where it is not.

    An expression reads the parameters as the settings before it leave them.
    """
    if not isinstance(params, Mapping):
        raise InputError("params must be a dict of names and values, such as {'beta': 0.4}")
    given: dict[str, np.ndarray] = {}
    for text, value in params.items():
        name, positions = target(model, text)
        whole = shape(model, definition(model, name).axes)
        try:
            numbers = _values(model, value, given, () if positions is not None else whole)
        except InputError as error:
            raise InputError(f"cannot set {text}: {error}") from None
        given.setdefault(name, np.full(whole, np.nan))[positions or ...] = numbers
    return given


def _values(model: Model, value: Any, given: Mapping[str, np.ndarray], wanted: tuple[int, ...]) -> Any:
    if isinstance(value, str) and not is_number(value) and not is_iso_date(value):
        if wanted and value.strip().startswith("["):
            value = number_list(value.replace("[", "").replace("]", ""), model)
            value = value.reshape(wanted) if value.size == math.prod(wanted) else value
        else:
            expr: Expr = constant(model, value)
            parameters = parameter_values(model, given) if names(expr) else {}
            return as_number(
                model, expr.value if isinstance(expr, Number) else constant_value(model, expr, parameters)
            )
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return as_number(model, value)
    if hasattr(value, "index") and hasattr(value, "to_numpy"):
        raise InputError(
            "a pandas object would be matched by position; give its elements by name, as in 'N[child]'"
        )
    array = np.asarray(value, dtype=object)
    if array.shape != wanted:
        size = (
            " x ".join(map(str, wanted)) + " values, or one for all"
            if wanted
            else "one value; for many, use sweep"
        )
        raise InputError(f"it takes {size}")
    return as_times(model, array.ravel()).reshape(wanted)
