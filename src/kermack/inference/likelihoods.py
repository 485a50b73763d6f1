"""The families of distributions that observations may have about the model's values: one class for each.

Arrays have a row for each observation and a column for each run. To add a family, subclass `Likelihood`
and list the class in `FAMILIES`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from kermack.model.model import Prior
from kermack.support.threads import IMPORTING, cached_property

TINY = 1e-100  # stands in for an expected count of zero, so that a search can rank impossible fits
STIRLING = 20.0  # from this k on, the series is exact to rounding, and a difference of log-gammas is not
LARGEST_POISSON = 1e15

Nuisances = Mapping[str, np.ndarray]
"""The values of a family's nuisance parameters, by name."""


class Nuisance(NamedTuple):
    """A parameter of the noise and not of the model. Each series has its own, estimated unless given."""

    name: str
    start: float
    low: float
    high: float
    prior: Prior
    reported_name: str  # users may know it on another scale than the one that is searched
    reported: Callable[[np.ndarray], np.ndarray]


# With 1/k the Poisson distribution is the ordinary point 0, and not a limit. The prior is the same as a
# standard half-normal one on 1/sqrt(k).
INVERSE_K = Nuisance("1/k", 0.3, 0, 1e4, Prior("gamma", (0.5, 0.5)), "k", np.reciprocal)


class Slopes(NamedTuple):
    """The negative log-likelihood's derivative by something of each observation, and a positive curvature.

    The curvature has one row if all the observations share it.
    """

    first: np.ndarray
    second: np.ndarray


class Noise(NamedTuple):
    """What the observations say of their own scatter, in each of some runs."""

    total_variance: np.ndarray  # of their sum
    drawn: Nuisances  # the parameters that were profiled out, drawn afresh for `sample`


class Likelihood(ABC):
    """A family, applied to the observations `y` of one series or of several.

    Residuals smaller than `solver_error` times the data are the solver's, and carry no information.
    """

    name: ClassVar[str]  # as --loss spells it
    label: ClassVar[str]
    loss_label: ClassVar[str] = "negative log-likelihood"
    nuisances: ClassVar[tuple[Nuisance, ...]] = ()
    counts: ClassVar[bool] = False  # whether observations are whole numbers, 0 or more
    pooled_variance: ClassVar[bool] = False  # whether one variance for all of them is profiled out

    def __init__(self, y: np.ndarray, solver_error: float = 0.0) -> None:
        self.y, self.solver_error = y[:, None], solver_error

    @classmethod
    def usable(cls, values: np.ndarray) -> np.ndarray:
        """Where a series has a value that the family allows."""
        present = np.isfinite(values)
        return present & (values >= 0) if cls.counts else present

    @abstractmethod
    def loss(self, mean: np.ndarray, nuisance: Nuisances) -> np.ndarray:
        """What `loss_label` names, for each run."""

    def neg_log_likelihood(self, loss: np.ndarray) -> np.ndarray:
        """The negative log density, with all its constants, that goes with a loss."""
        return loss

    @abstractmethod
    def mean_slopes(self, mean: np.ndarray, nuisance: Nuisances) -> Slopes: ...

    def nuisance_slopes(self, mean: np.ndarray, nuisance: Nuisances) -> dict[str, Slopes]:
        return {}

    @abstractmethod
    def residuals(self, mean: np.ndarray, nuisance: Nuisances) -> np.ndarray:
        """Data less model; in standard deviations, unless the variance is pooled."""

    @abstractmethod
    def noise(
        self, mean: np.ndarray, nuisance: Nuisances, runs: np.ndarray, rng: np.random.Generator
    ) -> Noise:
        """For the columns `runs`, which may repeat."""

    @abstractmethod
    def sample(self, mean: np.ndarray, nuisance: Nuisances, rng: np.random.Generator) -> np.ndarray:
        """New observations about any means. `nuisance` includes what `noise` drew."""


class Normal(Likelihood):
    """Least squares: normal errors, with the variance profiled out (Seber and Wild, 1989, 2.2)."""

    name = "squares"
    label = "least squares"
    loss_label = "sum of squares"
    pooled_variance = True

    @cached_property
    def _floor(self) -> float:
        y = self.y[:, 0]
        return self.solver_error**2 * float(y @ y) + 1e-300

    def loss(self, mean: np.ndarray, nuisance: Nuisances) -> np.ndarray:
        residuals = mean - self.y
        return np.einsum("ij,ij->j", residuals, residuals)

    def neg_log_likelihood(self, loss: np.ndarray) -> np.ndarray:
        n = len(self.y)
        return 0.5 * n * (np.log(2 * np.pi * (loss + self._floor) / n) + 1)

    def mean_slopes(self, mean: np.ndarray, nuisance: Nuisances) -> Slopes:
        precision = len(self.y) / (self.loss(mean, nuisance) + self._floor)
        return Slopes(precision * (mean - self.y), precision[None])

    def residuals(self, mean: np.ndarray, nuisance: Nuisances) -> np.ndarray:
        return self.y - mean

    def noise(
        self, mean: np.ndarray, nuisance: Nuisances, runs: np.ndarray, rng: np.random.Generator
    ) -> Noise:
        """The variance's posterior is a scaled inverse chi-square (Gelman and others, 2013, 2.6)."""
        n = len(self.y)
        variance = ((mean - self.y) ** 2).sum(axis=0)[runs] / rng.chisquare(n, len(runs))
        return Noise(n * variance, {"variance": variance})

    def sample(self, mean: np.ndarray, nuisance: Nuisances, rng: np.random.Generator) -> np.ndarray:
        new = mean + np.sqrt(nuisance["variance"]) * rng.standard_normal(mean.shape)
        never_negative = self.y.min() >= 0 and mean.min() >= -1e-6 * self.y.max()
        return np.maximum(new, 0) if never_negative else new


class _Counts(Likelihood):
    """Counts with variance mean + alpha mean², where alpha is 1/k (Cameron and Trivedi, 2013, 3.3)."""

    counts = True

    @abstractmethod
    def _alpha(self, nuisance: Nuisances) -> np.ndarray | float: ...

    @cached_property
    def _log_factorials(self) -> float:
        return math.fsum(map(math.lgamma, (self.y[:, 0] + 1).tolist()))

    def _variance(self, mean: np.ndarray, nuisance: Nuisances) -> np.ndarray:
        return mean + self._alpha(nuisance) * mean**2

    def mean_slopes(self, mean: np.ndarray, nuisance: Nuisances) -> Slopes:
        y, live = self.y, mean > TINY
        mean = np.maximum(mean, TINY)
        inflation = 1 + self._alpha(nuisance) * mean
        # Fisher's curvature, 1 / variance, would send a mean that is far below its count to infinity in
        # one step. With the logarithmic mean of the two in it, that step is Newton's on the log scale.
        ratio = np.maximum(y / mean, 1 + 1e-9)
        curvature = (ratio - 1) / np.log(ratio) / (mean * inflation)
        return Slopes(live * (1 - y / mean) / inflation, live * curvature)

    def residuals(self, mean: np.ndarray, nuisance: Nuisances) -> np.ndarray:
        """Pearson's."""
        return (self.y - mean) / np.sqrt(np.maximum(self._variance(mean, nuisance), 1e-300))

    def noise(
        self, mean: np.ndarray, nuisance: Nuisances, runs: np.ndarray, rng: np.random.Generator
    ) -> Noise:
        return Noise(self._variance(mean, nuisance).sum(axis=0)[runs], {})

    def sample(self, mean: np.ndarray, nuisance: Nuisances, rng: np.random.Generator) -> np.ndarray:
        """A Poisson count whose rate has a gamma distribution."""
        k = 1 / np.maximum(self._alpha(nuisance), 1e-18)
        rate = np.maximum(mean, 0) * rng.gamma(k, 1 / k, size=mean.shape)
        return np.where(rate < LARGEST_POISSON, rng.poisson(np.minimum(rate, LARGEST_POISSON)), rate)


class Poisson(_Counts):
    name = "poisson"
    label = "Poisson counts"

    def _alpha(self, nuisance: Nuisances) -> float:
        return 0.0

    def loss(self, mean: np.ndarray, nuisance: Nuisances) -> np.ndarray:
        mean = np.maximum(mean, TINY)
        return (mean - self.y * np.log(mean)).sum(axis=0) + self._log_factorials


class NegativeBinomial(_Counts):
    name = "negbin"
    label = "negative binomial counts"
    nuisances = (INVERSE_K,)

    def _alpha(self, nuisance: Nuisances) -> np.ndarray:
        return nuisance[INVERSE_K.name]

    def loss(self, mean: np.ndarray, nuisance: Nuisances) -> np.ndarray:
        mean, alpha = np.maximum(mean, TINY), self._alpha(nuisance)
        if len(alpha) > 1 and (alpha == alpha[0]).all():  # one k for all the observations, as is usual
            alpha = alpha[:1]
        total = self._terms(mean, np.maximum(alpha, TINY)).sum(axis=0) + self._log_factorials
        return np.where((alpha >= 0).all(axis=0), total, np.inf)

    def nuisance_slopes(self, mean: np.ndarray, nuisance: Nuisances) -> dict[str, Slopes]:
        mean, alpha = np.maximum(mean, TINY), self._alpha(nuisance)
        step = 1e-4 * (alpha + 1 / (1 + np.maximum(mean, self.y)))
        above, below = alpha + step, np.maximum(alpha - step, TINY)
        first = (self._terms(mean, above) - self._terms(mean, below)) / (above - below)
        # Far from the fit the squared score is the better guide to curvature, and near it Fisher's value.
        fisher = 0.5 * (mean / (1 + alpha * mean)) ** 2
        curvature = np.maximum(fisher, np.abs(first) / (alpha + 1e4 * step))
        return {INVERSE_K.name: Slopes(first, curvature)}

    def _terms(self, mean: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        y = self.y
        return (
            (y + 1 / alpha) * np.log1p(alpha * mean) - y * np.log(mean) - _log_rising_factorial(y, 1 / alpha)
        )


FAMILIES: dict[str, type[Likelihood]] = {
    family.name: family for family in (Normal, Poisson, NegativeBinomial)
}


def _log_rising_factorial(y: np.ndarray, k: np.ndarray) -> np.ndarray:
    """log(Γ(y + k) / (Γ(k) k^y)), which tends to zero as k grows (Stirling's series: DLMF 5.11.1)."""
    with IMPORTING:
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
