"""`LO..HI`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import Any

from kermack.options.dates import as_date
from kermack.options.numbers import is_number
from kermack.support.errors import InputError

Limits = str | Sequence[float | str | date | None] | None
End = float | date | None


def range_ends(given: Any) -> tuple[Any, Any] | None:
    """The ends of `LO..HI` or of a pair, still unread, or None if it is neither. An open end is None."""
    if isinstance(given, str):
        given = given.split("..")
    if not isinstance(given, Iterable) or isinstance(given, Mapping | set):
        return None
    try:
        low, high = given
    except (TypeError, ValueError):
        return None
    return _end(low), _end(high)


def _end(given: Any) -> Any:
    if isinstance(given, str):
        return given.strip() or None
    return given


def axis_limits(given: Limits, option: str) -> tuple[End, End]:
    """An ascending range of numbers or of dates. An end that is left out is None."""
    if given is None:
        return None, None
    if ends := range_ends(given):
        with suppress(TypeError, ValueError):
            low, high = map(_number_or_date, ends)
            if low is None or high is None or low < high:  # type: ignore[operator]
                return low, high
    raise InputError(
        f"{option} {given!r} is no range; give two numbers or two dates, the lower first, "
        "as in 0..100 or 2020-03-01..2020-06-01"
    )


def _number_or_date(value: Any) -> End:
    if value is None or isinstance(value, date):
        return value
    if not is_number(value):
        return as_date(value)
    if not math.isfinite(number := float(value)):
        raise ValueError(value)
    return number
