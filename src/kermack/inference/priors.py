"""The prior distributions that a model may give its parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kermack.model.model import Prior


class Distribution(NamedTuple):
    """Functions of a family's arguments. (A frozen SciPy distribution costs more than a model run.)"""

    log_density: Callable[..., np.ndarray]  # of x and the arguments; up to a constant, inside the support
    support: Callable[..., tuple[float, float]] = lambda *_: (0.0, math.inf)


DISTRIBUTIONS = {
    "normal": Distribution(
        lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2, lambda *_: (-math.inf, math.inf)
    ),
    "lognormal": Distribution(lambda x, mean, sd: -0.5 * ((np.log(x) - mean) / sd) ** 2 - np.log(x)),
    "gamma": Distribution(lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x),
    "exponential": Distribution(lambda x, rate: -rate * x),
    "beta": Distribution(lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x), lambda *_: (0.0, 1.0)),
    "uniform": Distribution(lambda x, *_: np.zeros_like(x), lambda low, high: (low, high)),
}


def support(prior: Prior) -> tuple[float, float]:
    return DISTRIBUTIONS[prior.family].support(*prior.arguments)


def log_density(prior: Prior, x: np.ndarray) -> np.ndarray:
    return DISTRIBUTIONS[prior.family].log_density(x, *prior.arguments)
