"""Numbers, lists and times, as users give them and read them."""

import math
from datetime import date, datetime
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from kermack.expressions.evaluate import needs_origin
from kermack.language.user_expressions import constant
from kermack.model.dates import to_date, to_time
from kermack.model.evaluate import constant_value, parameter_values
from kermack.model.model import Model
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
        array = np.array(values, copy=None, ndmin=1)
    except ValueError:
        array = np.empty((0, 0))
    if array.ndim != 1 or not array.size:
        raise InputError("give a flat list of one or more values, such as [1, 2, 5] or '0:0.5:10'")
    if array.dtype.kind not in "fiub":
        return np.array(
            [as_number(model, value) for value in (array.tolist() if array.dtype.kind == "U" else array)]
        )
    numbers = np.ascontiguousarray(array, dtype=float)
    if not all_finite(numbers):
        position = int(np.argmin(np.isfinite(numbers)))
        raise InputError(
            f"value {position + 1} of the list is {numbers[position]}, and each must be a finite number"
        )
    return numbers


def all_finite(array: np.ndarray) -> bool:
    return 0 not in np.isfinite(array).ravel("K").tobytes()  # NumPy's all() would cost as much as a short run


def moment(model: Model, t: float, digits: int = 6) -> str:
    """A time for a message, with its date if it has one."""
    text = f"t = {t + 0.0:.{digits}g}"
    return f"{text} ({to_date(t, model.origin, model.unit)})" if model.origin else text
