"""Numbers, lists, dates and parameter values as users give them."""

import math
import re
from collections.abc import Mapping
from datetime import date, datetime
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
from kermack.support.errors import InputError
from kermack.support.units import DAYS

LONGEST_LIST = 100_000_000
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def as_date(value: Any) -> date | None:
    """An origin."""
    if value is None or type(value) is date:
        return value
    if isinstance(value, datetime):
        return value.date()
    try:
        return date.fromisoformat(
            str(value).strip()[:10] if isinstance(value, np.datetime64) else str(value).strip()
        )
    except ValueError:
        raise InputError(f"{value!r} is not a date; write it as year-month-day, such as 2020-02-19") from None


def as_number(model: Model | None, value: Any) -> float:
    """A number, a date, or text such as `1/3`, which may read the model's parameters."""
    if isinstance(value, date | np.datetime64) or (
        isinstance(value, str) and _ISO_DATE.fullmatch(value.strip())
    ):
        day = as_date(value)
        if model is None or model.origin is None or day is None:
            raise InputError(needs_origin(day))
        number = to_time(day, model.origin, model.unit)
        if isinstance(value, datetime):
            number += (value.hour * 3600 + value.minute * 60 + value.second) / 86400 / DAYS[model.unit]
    elif isinstance(value, str) and model is not None and not _is_number(value):
        number = constant_value(model, constant(model, value), parameter_values(model))
    elif isinstance(value, Real | np.bool_) or (isinstance(value, str | np.ndarray) and _is_number(value)):
        number = float(value)
    else:
        raise InputError(f"{value!r} is not a number")
    if not math.isfinite(number):
        raise InputError(f"{value!r} is not a finite number")
    return number


def _is_number(text: Any) -> bool:
    try:
        float(text)
    except (ValueError, TypeError):
        return False
    return True


def number_list(text: str, model: Model | None = None) -> np.ndarray:
    """`1,2,5` or `first:step:last`, inclusive; or both, as in `0,10:5:30`."""
    items = text.strip().removeprefix("[").removesuffix("]").split(",")
    if ".." in text or not all(item.strip() for item in items):
        raise InputError(f"'{text}' is not a list; write numbers such as 1,2,5 or a range such as 0:0.5:10")
    return np.concatenate(
        [_range(item, model) if ":" in item else [as_number(model, item)] for item in items]
    )


def _range(text: str, model: Model | None) -> np.ndarray:
    parts = text.split(":")
    if len(parts) != 3 or not all(part.strip() for part in parts):
        raise InputError(f"'{text}' is not a range; write first:step:last, such as 0:0.5:10")
    first, step, last = (as_number(model, part) for part in parts)
    intervals = (last - first) / step if step else -1.0
    if intervals < 0:
        raise InputError(
            f"the range '{text}' never reaches {last:g}; it is first:step:last, such as 0:0.5:10"
        )
    if intervals >= LONGEST_LIST:
        raise InputError(f"the range '{text}' has more than {LONGEST_LIST:,} values; use a larger step")
    return evenly(first, step, math.floor(intervals + 1e-9 + intervals * 1e-14) + 1)


def evenly(first: float, step: float, count: int) -> np.ndarray:
    """As a person would write them: 0.3, and not 0.30000000000000004."""
    values = first + step * np.arange(count)
    for digits in range(13):
        if round(first, digits) == first and round(step, digits) == step:
            return values.round(digits) + 0.0 if np.abs(values).max() * 10**digits < 1e15 else values
    return values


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
    if isinstance(value, str) and not _is_number(value) and not _ISO_DATE.fullmatch(value.strip()):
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
