"""What every family of distributions can do. Arguments are arrays, which broadcast.

SciPy's frozen distributions cost more for one call than a model run does, so these use its special functions.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from types import ModuleType
from typing import Any

import numpy as np

from kermack.support.threads import IMPORTING

Array = Any  # a number or an array of them
TINY = 1e-100  # stands in for a mean or a probability of zero, so that a search can rank impossible fits


class Family(ABC):
    """A method may give anything, NaN too, where the arguments are not `valid`."""

    name: str  # as the language writes it
    parameters: tuple[str, ...]
    rule: str  # what valid arguments are, for a message
    counts = False  # whether its values are whole numbers, 0 or more

    @property
    def key(self) -> str:
        """Tells it from other spellings that have the same name."""
        return self.name

    @abstractmethod
    def valid(self, *arguments: Array) -> Array: ...

    @abstractmethod
    def log_density(self, x: Array, *arguments: Array) -> Array:
        """With all its constants, for an `x` within the support. For counts it is the log probability."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *arguments: Array) -> Array: ...

    @abstractmethod
    def moments(self, *arguments: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation; or a centre and a scale, where those need not exist."""

    def location_and_scale(self, *arguments: Array) -> tuple[Array, Array]:
        """Of a normal distribution that resembles this one after `transformed`. It guides searches."""
        return self.moments(*arguments)

    def transformed(self, x: Array) -> Array:
        return x

    def support(self, *arguments: Array) -> tuple[Array, Array]:
        return 0.0, math.inf

    def contains(self, x: Array, *arguments: Array) -> Array:
        low, high = self.support(*arguments)
        return (x >= low) & (x <= high)

    def checked_log_density(self, x: Array, *arguments: Array) -> np.ndarray:
        """Minus infinity outside the support, and wherever the arguments are not valid."""
        with np.errstate(all="ignore"):
            found = self.log_density(x, *arguments)
            possible = self.valid(*arguments) & self.contains(x, *arguments) & ~np.isnan(found)
        return np.where(possible, found, -np.inf)


class Continuous(Family):
    @abstractmethod
    def cdf(self, x: Array, *arguments: Array) -> Array: ...

    def survival(self, x: Array, *arguments: Array) -> Array:
        """1 - cdf, accurate in the upper tail."""
        return 1 - self.cdf(x, *arguments)

    @abstractmethod
    def quantile(self, p: Array, *arguments: Array) -> Array: ...


def special() -> ModuleType:
    with IMPORTING:
        import scipy.special

    return scipy.special
