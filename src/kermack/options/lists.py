"""Lists of numbers, as in `1,2,5`, `first:last` and `first:step:last`."""

import math
from collections.abc import Callable

import numpy as np

from kermack.support.errors import InputError
from kermack.support.remarks import remark

LONGEST_LIST = 100_000_000


def parse_list(text: str, read: Callable[[str], float]) -> np.ndarray:
    """Numbers and inclusive ranges, as in `0,10:5:30` or `1:7`. `read` gives each number."""
    items = text.strip().removeprefix("[").removesuffix("]").split(",")
    if ".." in text or not all(item.strip() for item in items):
        raise InputError(f"'{text}' is not a list; write numbers such as 1,2,5 or a range such as 0:0.5:10")
    return np.concatenate([_range(item, read) if ":" in item else [read(item)] for item in items])


def _range(text: str, read: Callable[[str], float]) -> np.ndarray:
    parts = text.split(":")
    if len(parts) not in (2, 3) or not all(part.strip() for part in parts):
        raise InputError(f"'{text}' is not a range; write first:last or first:step:last, such as 0:0.5:10")
    first, *between, last = map(read, parts)
    step = between[0] if between else 1.0
    intervals = (last - first) / step if step else -1.0
    if intervals < 0:
        raise InputError(
            f"the range '{text}' never reaches {last:g}; it is first:step:last, such as 0:0.5:10"
        )
    if intervals >= LONGEST_LIST:
        raise InputError(f"the range '{text}' has more than {LONGEST_LIST:,} values; use a larger step")
    count = math.floor(intervals + 1e-9 + intervals * 1e-14) + 1
    if count == 1 and first != last:
        meant = f"{first:g}:{last:g}:{step:g}" if between else f"{first:g}:{(last - first) / 10:g}:{last:g}"
        remark(
            f"the range '{text.strip()}' holds only {first:g}, since a step of {step:g} passes {last:g} at "
            f"once; a range is first:step:last, as in {meant}"
        )
    return evenly(first, step, count)


def evenly(first: float, step: float, count: int) -> np.ndarray:
    """As a person would write them: 0.3, and not 0.30000000000000004."""
    values = first + step * np.arange(count)
    for digits in range(13):
        if round(first, digits) == first and round(step, digits) == step:
            return values.round(digits) + 0.0 if np.abs(values).max() * 10**digits < 1e15 else values
    return values
