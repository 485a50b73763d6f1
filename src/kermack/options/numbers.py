"""Whole numbers and seeds."""

import math
from numbers import Integral, Real
from typing import Any

from kermack.support.errors import InputError


def is_number(text: Any) -> bool:
    """Whether `float` reads it."""
    try:
        float(text)
    except (ValueError, TypeError):
        return False
    return True


def is_integer(value: Any) -> bool:
    """3 and 1e6 are; 2.5, "3" and True are not."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return isinstance(value, Integral) or float(value).is_integer()


def as_integer(value: Any, option: str, least: int, most: float = math.inf) -> int:
    if is_integer(value) and least <= value <= most:
        return int(value)
    allowed = f", {least:,} or more" if most == math.inf else f" from {least:,} to {most:,}"
    raise InputError(f"{option} is {value!r}; give a whole number{allowed}")


def as_seed(value: Any) -> int:
    return as_integer(value, "the seed", 0)
