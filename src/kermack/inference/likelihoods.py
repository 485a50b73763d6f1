"""A family applied to observations: their loss, its slopes for a search, and new observations like them.

`Likelihood` serves any family. The subclasses are for the three that `--loss` spells, whose slopes are known.
Each argument has a row for each observation, and then a column for each run.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kermack.distributions.continuous import NORMAL
from kermack.distributions.counts import NEGBIN, POISSON
from kermack.distributions.family import TINY, Family
from kermack.inference.quadratic import Slopes, differences, outer_sum, slopes_of
from kermack.support.threads import cached_property

Arguments = Sequence[np.ndarray]


class Noise(NamedTuple):
    """What the observations say of their own scatter, in each of some runs."""

    total_variance: np.ndarray  # of their sum
    profiled: tuple[np.ndarray, ...] = ()  # the arguments that were profiled out, drawn afresh for `sample`


class Likelihood:
    def __init__(self, family: Family, y: np.ndarray) -> None:
        self.family, self.y = family, y[:, None]

    def loss(self, arguments: Arguments) -> np.ndarray:
        """The negative log-likelihood of each run; or for least squares, the sum of squares."""
        return -self.family.checked_log_density(self.y, *arguments).sum(axis=0)

    def neg_log_likelihood(self, loss: np.ndarray) -> np.ndarray:
        """With all its constants."""
        return loss

    def slopes(self, arguments: Arguments, points: np.ndarray) -> Slopes:
        """From the arguments on a stencil, as (observations, points, 1 + 2 d)."""
        return slopes_of(self.family, self.y[..., None], arguments, points)

    def mean(self, arguments: Arguments) -> np.ndarray:
        return self.family.moments(*arguments)[0]

    def residuals(self, arguments: Arguments) -> np.ndarray:
        """Data less model, in standard deviations (Pearson's)."""
        mean, sd = self.family.moments(*arguments)
        return (self.y - mean) / sd

    def noise(self, arguments: Arguments, runs: np.ndarray, rng: np.random.Generator) -> Noise:
        """For the columns `runs`, which may repeat."""
        return Noise((self.family.moments(*arguments)[1] ** 2).sum(axis=0)[runs])

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        """New observations, for any arguments, followed by those that `noise` drew."""
        return self.family.draw(rng, np.broadcast_shapes(*map(np.shape, arguments)), *arguments)


class Squares(Likelihood):
    """Normal errors with one variance, which is profiled out (Seber and Wild, 1989, 2.2).

    Residuals smaller than `solver_error` times the data are the solver's, and carry no information.
    """

    def __init__(self, y: np.ndarray, solver_error: float = 0.0) -> None:
        super().__init__(NORMAL, y)
        self.floor = solver_error**2 * float(y @ y) + 1e-300

    def loss(self, arguments: Arguments) -> np.ndarray:
        residuals = arguments[0] - self.y
        return np.einsum("ij,ij->j", residuals, residuals)

    def neg_log_likelihood(self, loss: np.ndarray) -> np.ndarray:
        n = len(self.y)
        return 0.5 * n * (np.log(2 * np.pi * (loss + self.floor) / n) + 1)

    def slopes(self, arguments: Arguments, points: np.ndarray) -> Slopes:
        centre = arguments[0][..., 0]
        precision = len(self.y) / (self.loss([centre]) + self.floor)
        return _chained(precision * (centre - self.y), precision[None], arguments[0], points)

    def mean(self, arguments: Arguments) -> np.ndarray:
        return arguments[0]

    def residuals(self, arguments: Arguments) -> np.ndarray:
        """In the data's own unit."""
        return self.y - arguments[0]

    def noise(self, arguments: Arguments, runs: np.ndarray, rng: np.random.Generator) -> Noise:
        """The variance's posterior is a scaled inverse chi-square (Gelman and others, 2013, 2.6)."""
        n = len(self.y)
        variance = self.loss(arguments)[runs] / rng.chisquare(n, len(runs))
        return Noise(n * variance, (np.sqrt(variance),))

    def sample(self, arguments: Arguments, rng: np.random.Generator) -> np.ndarray:
        new = super().sample(arguments, rng)
        never_negative = self.y.min() >= 0 and arguments[0].min() >= -1e-6 * self.y.max()
        return np.maximum(new, 0) if never_negative else new


class Poisson(Likelihood):
    """A mean of zero or less counts as a tiny one, so that a search can find its way back."""

    def __init__(self, y: np.ndarray) -> None:
        super().__init__(POISSON, y)

    @cached_property
    def _log_factorials(self) -> float:
        return math.fsum(map(math.lgamma, (self.y[:, 0] + 1).tolist()))

    def loss(self, arguments: Arguments) -> np.ndarray:
        return self._log_factorials - POISSON.log_kernel(self.y, np.maximum(arguments[0], TINY)).sum(axis=0)

    def slopes(self, arguments: Arguments, points: np.ndarray) -> Slopes:
        return self._by_mean(arguments[0], 0.0, points)

    def _by_mean(self, means: np.ndarray, inverse_k: np.ndarray | float, points: np.ndarray) -> Slopes:
        y, live, mean = self.y, means[..., 0] > TINY, np.maximum(means[..., 0], TINY)
        inflation = 1 + inverse_k * mean
        # Fisher's curvature, 1 / variance, would send a mean that is far below its count to infinity in
        # one step. With the logarithmic mean of the two in it, that step is Newton's on the log scale.
        ratio = np.maximum(y / mean, 1 + 1e-9)
        curvature = (ratio - 1) / np.log(ratio) / (mean * inflation)
        return _chained(live * (1 - y / mean) / inflation, live * curvature, means, points)

    def mean(self, arguments: Arguments) -> np.ndarray:
        return arguments[0]


class NegativeBinomial(Poisson):
    """It works in 1/k, in which the Poisson distribution is the ordinary point 0 (Cameron and Trivedi,
    2013)."""

    def __init__(self, y: np.ndarray) -> None:
        Likelihood.__init__(self, NEGBIN, y)

    def loss(self, arguments: Arguments) -> np.ndarray:
        mean, k = np.maximum(arguments[0], TINY), arguments[1]
        if len(k) > 1 and (k == k[0]).all():  # one k for all the observations, as is usual
            k = k[:1]
        total = self._log_factorials - NEGBIN.log_kernel(self.y, mean, np.maximum(1 / k, TINY)).sum(axis=0)
        return np.where((k > 0).all(axis=0), total, np.inf)

    def slopes(self, arguments: Arguments, points: np.ndarray) -> Slopes:
        y, inverses = self.y, 1 / arguments[1]
        mean, inverse = np.maximum(arguments[0][..., 0], TINY), inverses[..., 0]
        step = 1e-4 * (inverse + 1 / (1 + np.maximum(mean, y)))
        above, below = inverse + step, np.maximum(inverse - step, TINY)
        first = (NEGBIN.log_kernel(y, mean, below) - NEGBIN.log_kernel(y, mean, above)) / (above - below)
        # Far from the fit the squared score is the better guide to curvature, and near it Fisher's value.
        fisher = 0.5 * (mean / (1 + inverse * mean)) ** 2
        by_k = _chained(first, np.maximum(fisher, np.abs(first) / (inverse + 1e4 * step)), inverses, points)
        return self._by_mean(arguments[0], inverse, points).plus(by_k._replace(information=np.zeros(1)))


def likelihood_of(family: Family | None, y: np.ndarray, solver_error: float = 0.0) -> Likelihood:
    if family is None:
        return Squares(y, solver_error)
    if family is POISSON:
        return Poisson(y)
    return NegativeBinomial(y) if family is NEGBIN else Likelihood(family, y)


def _chained(first: np.ndarray, second: np.ndarray, values: np.ndarray, points: np.ndarray) -> Slopes:
    """From the derivative and a positive curvature by some modelled values, which are given on a stencil."""
    jacobian = differences(values, points)
    gradient = (jacobian.transpose(1, 2, 0) @ first.T[:, :, None])[..., 0]
    return Slopes(gradient, outer_sum(jacobian, second), (second * values[..., 0] ** 2).sum(axis=0))
