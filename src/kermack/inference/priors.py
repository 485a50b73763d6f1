"""The prior distributions that a model may give its parameters."""

from __future__ import annotations

import math

import numpy as np

from kermack.model.model import Prior

DISPERSION = Prior("gamma", (0.5, 0.5))
"""For 1/k where k is estimated: the same as a standard half-normal prior on 1/sqrt(k)."""


def support(prior: Prior) -> tuple[float, float]:
    if prior.family == "uniform":
        return prior.arguments[0], prior.arguments[1]
    return {"normal": (-math.inf, math.inf), "beta": (0.0, 1.0)}.get(prior.family, (0.0, math.inf))


def log_density(prior: Prior, x: np.ndarray) -> np.ndarray:
    """Up to a constant, inside the support. (A frozen SciPy distribution costs more than a model run.)"""
    match prior.family, prior.arguments:
        case "normal", (mean, sd):
            return -0.5 * ((x - mean) / sd) ** 2
        case "lognormal", (meanlog, sdlog):
            return -0.5 * ((np.log(x) - meanlog) / sdlog) ** 2 - np.log(x)
        case "gamma", (shape, rate):
            return (shape - 1) * np.log(x) - rate * x
        case "exponential", (rate,):
            return -rate * x
        case "beta", (a, b):
            return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x)
        case "uniform", _:
            return np.zeros_like(x)
    raise ValueError(f"unknown prior {prior}")
