"""The quantities that a fit may change: their limits, and where to look for their values."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kermack.distributions.continuous import GAMMA
from kermack.distributions.family import Family
from kermack.support.threads import cached_property

DECADES = 8  # how far below its upper end a range that starts at zero is searched on the log scale
UNBOUNDED_DECADES = 5  # how far to either side of its starting value an unbounded one is


class Prior(NamedTuple):
    family: Family
    arguments: tuple[float, ...]  # NaN for one that depends on what is fitted

    @property
    def is_fixed(self) -> bool:
        return not any(map(math.isnan, self.arguments))

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.family.support(*self.arguments)
        return float(np.fmax(low, -math.inf)), float(np.fmin(high, math.inf))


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
    nuisance: bool = False  # of a series' noise, and not of the model

    @property
    def is_time(self) -> bool:
        return self.box is not None

    @cached_property
    def size(self) -> float:
        """A magnitude that suits it."""
        return abs(self.start) or max(
            (abs(end) for end in (self.low, self.high) if 0 < abs(end) < math.inf), default=1
        )

    @cached_property
    def span(self) -> tuple[float, float]:
        """The finite range that is sampled evenly."""
        if math.isfinite(self.high - self.low):
            return self.low, self.high
        reach = 10 * self.size
        below = -reach if self.start <= 0 else 0.0
        above = reach if self.start >= 0 else 0.0
        low, high = self.box or (below, above)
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
        near, far = sorted((abs(low), abs(high)))
        if low < 0 < high:
            near, sign, unit = 0.0, np.sign(unit - 0.5), np.abs(2 * unit - 1)
        else:
            sign = np.full(len(unit), 1.0 if high > 0 else -1.0)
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


def inverse_k(series: str) -> FreeParameter:
    """The dispersion of a series that gives none. Its prior is a standard half-normal one on 1/sqrt(k)."""
    prior = Prior(GAMMA, (0.5, 0.5))
    return FreeParameter(name=f"1/k of {series}", start=0.3, low=0, high=1e4, prior=prior, nuisance=True)


class FreeParameters(Sequence[FreeParameter]):
    """In the order of a point's coordinates."""

    def __init__(self, items: Sequence[FreeParameter]) -> None:
        self.items = tuple(items)
        self.start = np.array([item.start for item in items], dtype=float)
        self.low = np.array([item.low for item in items], dtype=float)
        self.high = np.array([item.high for item in items], dtype=float)
        self.width = np.array([item.span[1] - item.span[0] for item in items], dtype=float)
        self.gridded = np.array([item.grid is not None for item in items], dtype=bool)
        self.position = {item.name: index for index, item in enumerate(items)}
        self.named = {item.name: index for index, item in enumerate(items) if not item.nuisance}

    def __getitem__(self, index: int) -> FreeParameter:  # type: ignore[override]
        return self.items[index]

    def __iter__(self) -> Iterator[FreeParameter]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    def describe(self, point: np.ndarray) -> str:
        values = ", ".join(f"{name} = {point[index]:.6g}" for name, index in self.named.items())
        return values or "the model's own values"

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points that cover the box evenly, by decades, near the start, and by a mixture of the three."""
        # A Latin hypercube (McKay, Beckman and Conover, 1979). SciPy's is slow to import.
        slices = rng.permuted(np.tile(np.arange(count), (len(self), 1)), axis=1).T
        unit = (slices + rng.random(slices.shape)) / count
        shared = np.array([0, 0, 1, 2, 3, 3])[np.arange(count) * 6 // count, None]
        scheme = np.where(shared < 3, shared, rng.integers(3, size=unit.shape))
        x = np.empty_like(unit)
        for index, (item, u) in enumerate(zip(self, unit.T, strict=True)):
            if item.grid is not None:
                x[:, index] = item.grid[np.minimum(u * len(item.grid), len(item.grid) - 1).astype(int)]
            elif item.nuisance:
                x[:, index] = item.start
            else:
                x[:, index] = np.choose(
                    scheme[:, index], [item.evenly(u), item.by_decades(u), item.nearby(u)]
                )
        return np.clip(x, self.low, self.high)
