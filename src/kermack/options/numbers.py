"""Whole numbers, fractions and seeds."""

import math
import re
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


def parse_integer(text: str) -> int | None:
    """`12` or `1e6`, with every digit of a long one kept. None for `2.5`, or for what is no number."""
    try:
        if re.fullmatch(r"\s*[-+]?\d+\s*", text):
            return int(text)
        number = float(text)
    except ValueError:
        return None
    return int(number) if number.is_integer() else None


def parse_fraction(text: str) -> float | None:
    """`0.1`, `1e-8` or `1/24`. None for anything else."""
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        return None
