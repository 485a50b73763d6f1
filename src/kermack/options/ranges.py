"""`LO..HI`."""

from collections.abc import Iterable, Mapping
from typing import Any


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
