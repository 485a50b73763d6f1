"""How far modelled values are from the data, and what new data would look like.

Arrays have a row for each observation and a column for each run. The negative binomial is written with
`alpha` = 1/k, so that the Poisson distribution is the ordinary point alpha = 0 and not a limit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

TINY = 1e-100  # stands in for an expected count of zero, so that a search can rank impossible fits
STIRLING = 20.0  # from this k on, the series is exact to rounding, and a difference of log-gammas is not
LARGEST_POISSON = 1e15


class Slopes(NamedTuple):
    """The misfit's derivative by each observation's mean (or alpha), and a positive curvature for it.

    The curvature has one row if all the observations share it.
    """

    first: np.ndarray
    second: np.ndarray


class Squares:
    """The sum of squares. Its likelihood is the normal one, with the variance profiled out.

    Residuals smaller than `error` times the data are the solver's, and carry no information.
    """

    def __init__(self, y: np.ndarray, error: float) -> None:
        self.y = y[:, None]
        self.floor = error**2 * float(y @ y) + 1e-300

    def loss(self, mean: np.ndarray, alpha: np.ndarray | None) -> np.ndarray:
        residuals = mean - self.y
        return np.einsum("ij,ij->j", residuals, residuals)

    def neg_log_likelihood(self, loss: np.ndarray) -> np.ndarray:
        """The negative log-likelihood that goes with a loss."""
        n = len(self.y)
        return 0.5 * n * (np.log(2 * np.pi * (loss + self.floor) / n) + 1)

    def by_mean(self, mean: np.ndarray, alpha: np.ndarray | None) -> Slopes:
        precision = len(self.y) / (self.loss(mean, alpha) + self.floor)
        return Slopes(precision * (mean - self.y), precision[None])


class Counts:
    """The full negative log-likelihood of Poisson counts or, given `alpha`, of negative binomial ones."""

    def __init__(self, y: np.ndarray) -> None:
        self.y = y[:, None]
        self.constant = math.fsum(map(math.lgamma, (y + 1).tolist()))

    def loss(self, mean: np.ndarray, alpha: np.ndarray | None) -> np.ndarray:
        mean = np.maximum(mean, TINY)
        if alpha is None:
            return (mean - self.y * np.log(mean)).sum(axis=0) + self.constant
        if len(alpha) > 1 and (alpha == alpha[0]).all():  # one k for all the observations, as is usual
            alpha = alpha[:1]
        total = self._terms(mean, np.maximum(alpha, TINY)).sum(axis=0) + self.constant
        return np.where((alpha >= 0).all(axis=0), total, np.inf)

    def neg_log_likelihood(self, loss: np.ndarray) -> np.ndarray:
        return loss

    def by_mean(self, mean: np.ndarray, alpha: np.ndarray | None) -> Slopes:
        y, live = self.y, mean > TINY
        mean = np.maximum(mean, TINY)
        inflation = 1.0 if alpha is None else 1 + alpha * mean
        # Fisher's curvature, 1 / variance, would send a mean that is far below its count to infinity in
        # one step. With the logarithmic mean of the two in it, that step is Newton's on the log scale.
        ratio = np.maximum(y / mean, 1 + 1e-9)
        curvature = (ratio - 1) / np.log(ratio) / (mean * inflation)
        return Slopes(live * (1 - y / mean) / inflation, live * curvature)

    def by_alpha(self, mean: np.ndarray, alpha: np.ndarray) -> Slopes:
        mean = np.maximum(mean, TINY)
        step = 1e-4 * (alpha + 1 / (1 + np.maximum(mean, self.y)))
        above, below = alpha + step, np.maximum(alpha - step, TINY)
        first = (self._terms(mean, above) - self._terms(mean, below)) / (above - below)
        # Far from the fit the squared score is the better guide to curvature, and near it Fisher's value.
        fisher = 0.5 * (mean / (1 + alpha * mean)) ** 2
        return Slopes(first, np.maximum(fisher, np.abs(first) / (alpha + 1e4 * step)))

    def _terms(self, mean: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        y = self.y
        return (y + 1 / alpha) * np.log1p(alpha * mean) - y * np.log(mean) - _rising(y, 1 / alpha)


def _rising(y: np.ndarray, k: np.ndarray) -> np.ndarray:
    """log(Γ(y + k) / (Γ(k) k^y)), which tends to zero as k grows."""
    from scipy.special import gammaln

    def tail(z: np.ndarray) -> np.ndarray:
        w = 1 / (z * z)
        return (1 / 12 - w * (1 / 360 - w / 1260)) / z

    def series(k: np.ndarray) -> np.ndarray:
        return (y + k - 0.5) * np.log1p(y / k) - y + tail(y + k) - tail(k)

    large = k >= STIRLING
    if large.all():
        return series(k)
    found = gammaln(y + k) - gammaln(k) - y * np.log(k)
    if len(runs := np.flatnonzero(large.any(axis=0))):
        found[:, runs] = np.where(large[:, runs], series(k[:, runs]), found[:, runs])
    return found


def draw_counts(mean: np.ndarray, alpha: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    """Counts with variance mean + alpha mean²: a Poisson count whose rate has a gamma distribution."""
    k = 1 / np.maximum(alpha, 1e-18)
    rate = np.maximum(mean, 0) * rng.gamma(k, 1 / k, size=mean.shape)
    return np.where(rate < LARGEST_POISSON, rng.poisson(np.minimum(rate, LARGEST_POISSON)), rate)
