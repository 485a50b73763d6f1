"""The families of counts (Johnson, Kemp and Kotz, 2005)."""

from __future__ import annotations

import math

import numpy as np

from kermack.distributions.family import TINY, Array, Continuous, Family, special

STIRLING = 20.0  # from this k on, the series is exact to rounding, and a difference of log-gammas is not
LARGEST_POISSON = 1e15
ROUNDING = 1e-6  # by which a solver's error may put a mean below 0, or a probability outside 0 to 1
Size = tuple[int, ...]


class _Counts(Family):
    counts = True


class NegativeBinomial(_Counts):
    """Its variance is mean + mean² / k. An infinite k gives the Poisson distribution."""

    name, parameters, rule = "negbin", ("mean", "k"), "the mean must be 0 or more, and k positive"

    def valid(self, mean: Array, k: Array) -> Array:
        return POISSON.valid(mean) & (k > 0)

    def log_density(self, x: Array, mean: Array, k: Array) -> Array:
        return self.log_kernel(x, np.maximum(mean, TINY), np.maximum(1 / k, TINY)) - log_factorial(x)

    def log_kernel(self, x: Array, mean: Array, inverse_k: Array) -> Array:
        """The log probability but for log x!, for a positive mean and 1 / k."""
        k = 1 / inverse_k
        return x * np.log(mean) - (x + k) * np.log1p(inverse_k * mean) + _log_rising_factorial(x, k)

    def draw(self, rng: np.random.Generator, size: Size, mean: Array, k: Array) -> Array:
        """A Poisson count whose rate has a gamma distribution."""
        k = np.minimum(k, 1e18)
        return POISSON.draw(rng, size, mean * rng.gamma(k, 1 / k, size=size))

    def moments(self, mean: Array, k: Array) -> tuple[Array, Array]:
        return mean, np.sqrt(np.maximum(mean + mean**2 / k, TINY))


class Poisson(_Counts):
    name, parameters, rule = "poisson", ("mean",), "the mean must be 0 or more"

    def valid(self, mean: Array) -> Array:
        return (mean >= -ROUNDING) & (mean < math.inf)

    def log_density(self, x: Array, mean: Array) -> Array:
        return self.log_kernel(x, np.maximum(mean, TINY)) - log_factorial(x)

    def log_kernel(self, x: Array, mean: Array) -> Array:
        """The log probability but for log x!, for a positive mean."""
        return x * np.log(mean) - mean

    def draw(self, rng: np.random.Generator, size: Size, mean: Array) -> Array:
        counts = rng.poisson(np.clip(mean, 0, LARGEST_POISSON), size)
        return np.where(mean < LARGEST_POISSON, counts, mean)

    def moments(self, mean: Array) -> tuple[Array, Array]:
        return mean, np.sqrt(np.maximum(mean, TINY))


class Binomial(_Counts):
    name, parameters, rule = "binomial", ("n", "p"), "n must be 0 or more, and p from 0 to 1"

    def valid(self, n: Array, p: Array) -> Array:
        return POISSON.valid(n) & (p >= -ROUNDING) & (p <= 1 + ROUNDING)

    def support(self, n: Array, *_: Array) -> tuple[Array, Array]:
        return 0.0, n + ROUNDING

    def log_density(self, x: Array, n: Array, p: Array) -> Array:
        rest = np.maximum(n - x, 0)
        return _log_choose(x, rest) + x * np.log(np.maximum(p, TINY)) + rest * np.log1p(-_below_one(p))

    def draw(self, rng: np.random.Generator, size: Size, n: Array, p: Array) -> Array:
        trials = np.clip(np.floor(n + ROUNDING), 0, 2.0**62).astype(np.int64)
        return rng.binomial(trials, np.clip(p, 0, 1), size).astype(float)

    def moments(self, n: Array, p: Array) -> tuple[Array, Array]:
        return n * p, np.sqrt(np.maximum(n * p * (1 - _below_one(p)), TINY))


class BetaBinomial(_Counts):
    """Each observation's own probability is drawn from beta(p k, (1 - p) k)."""

    name, parameters = "betabinomial", ("n", "p", "k")
    rule = "n must be 0 or more, p from 0 to 1, and k positive"

    def valid(self, n: Array, p: Array, k: Array) -> Array:
        return BINOMIAL.valid(n, p) & (k > 0) & (k < math.inf)

    def support(self, n: Array, *_: Array) -> tuple[Array, Array]:
        return BINOMIAL.support(n)

    def log_density(self, x: Array, n: Array, p: Array, k: Array) -> Array:
        """As a correction to the binomial, which vanishes as k grows."""
        p, rest = np.maximum(_below_one(p), TINY), np.maximum(n - x, 0)
        spread = _log_rising_factorial(x, p * k) + _log_rising_factorial(rest, (1 - p) * k)
        return BINOMIAL.log_density(x, n, p) + spread - _log_rising_factorial(x + rest, k)

    def draw(self, rng: np.random.Generator, size: Size, n: Array, p: Array, k: Array) -> Array:
        p = np.maximum(_below_one(p), TINY)
        return BINOMIAL.draw(rng, size, n, rng.beta(p * k, (1 - p) * k, size))

    def moments(self, n: Array, p: Array, k: Array) -> tuple[Array, Array]:
        mean, sd = BINOMIAL.moments(n, p)
        return mean, sd * np.sqrt((k + np.maximum(n, 1)) / (k + 1))


class Rounded(_Counts):
    """A continuous family rounded to the nearest count, with all below 0.5 at 0."""

    def __init__(self, base: Continuous) -> None:
        self.base, self.parameters, self.rule = base, base.parameters, base.rule
        self.name = f"rounded {base.name}"

    @property
    def key(self) -> str:
        return f"rounded {self.base.key}"

    def _widened(self, arguments: tuple[Array, ...]) -> list[Array]:
        """An sd of 0, as of a count that has died out, leaves one possible value."""
        pairs = zip(self.parameters, arguments, strict=True)
        return [np.where(each == 0, TINY, each) if name == "sd" else each for name, each in pairs]

    def valid(self, *arguments: Array) -> Array:
        return self.base.valid(*self._widened(arguments))

    def log_density(self, x: Array, *arguments: Array) -> Array:
        """From the nearer tail. Where even that underflows, the density at the nearer edge stands in."""
        base, low, high = self.base, np.where(x < 0.5, -np.inf, x - 0.5), x + 0.5
        arguments = tuple(self._widened(arguments))
        below = base.cdf(low, *arguments)
        upper = base.survival(low, *arguments) - base.survival(high, *arguments)
        probability = np.where(below < 0.5, base.cdf(high, *arguments) - below, upper)
        edge = base.checked_log_density(np.where(below < 0.5, high, low), *arguments)
        return np.where(probability > 1e-290, np.log(probability), edge)

    def draw(self, rng: np.random.Generator, size: Size, *arguments: Array) -> Array:
        return np.maximum(np.floor(self.base.draw(rng, size, *arguments) + 0.5), 0)

    def moments(self, *arguments: Array) -> tuple[Array, Array]:
        """Roughly: the rounding adds to the variance, but the mass that is moved to 0 is not allowed for."""
        mean, sd = self.base.moments(*arguments)
        return mean, np.sqrt(sd**2 + 1 / 12)


POISSON, NEGBIN, BINOMIAL = Poisson(), NegativeBinomial(), Binomial()


def log_factorial(x: Array) -> Array:
    return special().gammaln(x + 1)


def _below_one(p: Array) -> Array:
    return np.clip(p, 0.0, 1 - 2.0**-53)


def _log_choose(chosen: Array, rest: Array) -> Array:
    return -special().betaln(chosen + 1, rest + 1) - np.log1p(chosen + rest)


def _log_rising_factorial(y: Array, k: Array) -> Array:
    """log(Γ(y + k) / (Γ(k) k^y)), which tends to zero as k grows (Stirling's series: DLMF 5.11.1)."""

    def tail(z: Array) -> Array:
        w = 1 / (z * z)
        return (1 / 12 - w * (1 / 360 - w / 1260)) / z

    def series() -> Array:
        return (y + k - 0.5) * np.log1p(y / k) - y + tail(y + k) - tail(k)

    large = np.greater_equal(k, STIRLING)
    if large.all():
        return series()
    gammaln = special().gammaln
    found = gammaln(y + k) - gammaln(k) - y * np.log(k)
    return np.where(large, series(), found) if large.any() else found
