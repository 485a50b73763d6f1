"""Lists of numbers, as in `1,2,5` and `first:step:last`."""

import math
from collections.abc import Callable

import numpy as np

from kermack.support.errors import InputError

LONGEST_LIST = 100_000_000


def parse_list(text: str, read: Callable[[str], float]) -> np.ndarray:
    """`1,2,5` or `first:step:last`, inclusive; or both, as in `0,10:5:30`. `read` gives each number."""
    items = text.strip().removeprefix("[").removesuffix("]").split(",")
    if ".." in text or not all(item.strip() for item in items):
        raise InputError(f"'{text}' is not a list; write numbers such as 1,2,5 or a range such as 0:0.5:10")
    return np.concatenate([_range(item, read) if ":" in item else [read(item)] for item in items])


def _range(text: str, read: Callable[[str], float]) -> np.ndarray:
    parts = text.split(":")
    if len(parts) != 3 or not all(part.strip() for part in parts):
        raise InputError(f"'{text}' is not a range; write first:step:last, such as 0:0.5:10")
    first, step, last = map(read, parts)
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
