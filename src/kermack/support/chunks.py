"""Dividing many runs into parts, for threads, for workers, or to bound the memory in use."""

from collections.abc import Iterator


def chunks(count: int, size: int, first: int = 0) -> Iterator[slice]:
    """Consecutive slices from `first` up to `count`, each `size` long but the last."""
    size = max(1, size)
    return (slice(start, min(start + size, count)) for start in range(first, count, size))
