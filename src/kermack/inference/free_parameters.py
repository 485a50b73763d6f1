"""The quantities that a fit may change: their limits, and where to look for their values."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kermack.model.model import Prior

DECADES = 8  # how far below its upper end a range that starts at zero is searched on the log scale
UNBOUNDED_DECADES = 5  # how far to either side of its starting value an unbounded one is


@dataclass(frozen=True, kw_only=True)
class FreeParameter:
    name: str
    start: float
    low: float = -math.inf
    high: float = math.inf
    box: tuple[float, float] | None = None  # where to sample a time, whose size says nothing of its range
    grid: np.ndarray | None = None
    prior: Prior | None = None
    assumed: bool = False  # its limit of zero is ours, and not the user's
    hidden: bool = False  # a series' 1/k, which is not the model's

    @property
    def is_time(self) -> bool:
        return self.box is not None

    @property
    def size(self) -> float:
        """A magnitude that suits it."""
        return abs(self.start) or max(
            (abs(end) for end in (self.low, self.high) if 0 < abs(end) < math.inf), default=1
        )

    @property
    def span(self) -> tuple[float, float]:
        """The finite range that is sampled evenly."""
        if math.isfinite(self.high - self.low):
            return self.low, self.high
        reach = 10 * self.size
        low, high = self.box or (-reach if self.start <= 0 else 0.0, reach if self.start >= 0 else 0.0)
        if math.isfinite(self.low):
            return self.low, high if high > self.low else self.low + reach
        return (low if low < self.high else self.high - reach), min(high, self.high)

    def evenly(self, unit: np.ndarray) -> np.ndarray:
        low, high = self.span
        return low + unit * (high - low)

    def by_decades(self, unit: np.ndarray) -> np.ndarray:
        """Evenly in the logarithm of the distance from zero, on each side of it that the span covers."""
        low, high = self.span
        if self.is_time:
            return self.evenly(unit)
        if low < 0 < high:
            sign, unit = np.sign(unit - 0.5), np.abs(2 * unit - 1)
        else:
            sign = np.full(len(unit), 1.0 if high > 0 else -1.0)
        near, far = (0.0 if low < 0 < high else min(abs(low), abs(high))), max(abs(low), abs(high))
        if math.isfinite(self.high - self.low):
            near = near or min(far * 10.0**-DECADES, self.size / 100)
        else:
            near, far = near or self.size * 10.0**-UNBOUNDED_DECADES, self.size * 10.0**UNBOUNDED_DECADES
        return sign * near * (far / near) ** unit

    def nearby(self, unit: np.ndarray) -> np.ndarray:
        """Within a factor of twenty of the starting value."""
        if self.is_time or not self.start:
            return self.evenly(unit)
        low, high = np.clip(sorted((self.start / 20, self.start * 20)), self.low, self.high)
        return low * (high / low) ** unit


class FreeParameters(Sequence[FreeParameter]):
    """The unknowns of a fit, in the order of a point's coordinates."""

    def __init__(self, items: Sequence[FreeParameter]) -> None:
        self.items = tuple(items)
        self.start = np.array([item.start for item in items], dtype=float)
        self.low = np.array([item.low for item in items], dtype=float)
        self.high = np.array([item.high for item in items], dtype=float)
        self.width = np.array([item.span[1] - item.span[0] for item in items], dtype=float)
        self.gridded = np.array([item.grid is not None for item in items], dtype=bool)
        self.named = {item.name: index for index, item in enumerate(items) if not item.hidden}

    def __getitem__(self, index: int) -> FreeParameter:  # type: ignore[override]
        return self.items[index]

    def __iter__(self) -> Iterator[FreeParameter]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    def varied(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Points, a row each, as the simulator takes them."""
        return {name: np.ascontiguousarray(x[:, index]) for name, index in self.named.items()}

    def describe(self, point: np.ndarray) -> str:
        values = ", ".join(f"{name} = {point[index]:.6g}" for name, index in self.named.items())
        return values or "the model's own values"

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points that cover the box evenly, by decades, near the start, and by a mixture of the three."""
        slices = rng.permuted(np.tile(np.arange(count), (len(self), 1)), axis=1).T
        unit = (slices + rng.random(slices.shape)) / count  # a Latin hypercube; SciPy's is slow to import
        whole = np.array([0, 0, 1, 2, 3, 3])[np.arange(count) * 6 // count, None]
        manner = np.where(whole < 3, whole, rng.integers(3, size=unit.shape))
        x = np.empty_like(unit)
        for index, (item, u) in enumerate(zip(self, unit.T, strict=True)):
            if item.grid is not None:
                x[:, index] = item.grid[np.minimum(u * len(item.grid), len(item.grid) - 1).astype(int)]
            elif item.hidden:
                x[:, index] = item.start
            else:
                x[:, index] = np.choose(
                    manner[:, index], [item.evenly(u), item.by_decades(u), item.nearby(u)]
                )
        return np.clip(x, self.low, self.high)
