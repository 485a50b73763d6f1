"""The continuous families (Johnson, Kotz and Balakrishnan, 1994 and 1995)."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from kermack.distributions.family import Array, Continuous, special

_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)
_EVERYWHERE = -math.inf, math.inf
Size = tuple[int, ...]


def _positive(*arguments: Array) -> Array:
    found = True
    for argument in arguments:
        found = found & (argument > 0) & (argument < math.inf)
    return found


class Normal(Continuous):
    name, parameters, rule = "normal", ("mean", "sd"), "sd must be positive"

    def valid(self, mean: Array, sd: Array) -> Array:
        return np.isfinite(mean) & _positive(sd)

    def support(self, *_: Array) -> tuple[float, float]:
        return _EVERYWHERE

    def log_density(self, x: Array, mean: Array, sd: Array) -> Array:
        return -0.5 * ((x - mean) / sd) ** 2 - (np.log(sd) + _LOG_ROOT_TAU)

    def cdf(self, x: Array, mean: Array, sd: Array) -> Array:
        return special().ndtr((x - mean) / sd)

    def survival(self, x: Array, mean: Array, sd: Array) -> Array:
        return special().ndtr((mean - x) / sd)

    def quantile(self, p: Array, mean: Array, sd: Array) -> Array:
        return mean + sd * special().ndtri(p)

    def draw(self, rng: np.random.Generator, size: Size, mean: Array, sd: Array) -> Array:
        return mean + sd * rng.standard_normal(size)

    def moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        return mean, sd


class _Skewed(Continuous):
    """A family of positive values, which may also be given by its mean and standard deviation."""

    @abstractmethod
    def from_moments(self, mean: Array, sd: Array) -> tuple[Array, Array]: ...

    def location_and_scale(self, *arguments: Array) -> tuple[Array, Array]:
        mean, sd = self.moments(*arguments)
        return np.log(mean), sd / mean

    def transformed(self, x: Array) -> Array:
        return np.log(x)


class LogNormal(_Skewed):
    name, parameters, rule = "lognormal", ("meanlog", "sdlog"), "sdlog must be positive"

    def valid(self, meanlog: Array, sdlog: Array) -> Array:
        return NORMAL.valid(meanlog, sdlog)

    def log_density(self, x: Array, meanlog: Array, sdlog: Array) -> Array:
        return NORMAL.log_density(log := np.log(x), meanlog, sdlog) - log

    def cdf(self, x: Array, meanlog: Array, sdlog: Array) -> Array:
        return NORMAL.cdf(np.log(np.maximum(x, 0)), meanlog, sdlog)

    def survival(self, x: Array, meanlog: Array, sdlog: Array) -> Array:
        return NORMAL.survival(np.log(np.maximum(x, 0)), meanlog, sdlog)

    def quantile(self, p: Array, meanlog: Array, sdlog: Array) -> Array:
        return np.exp(NORMAL.quantile(p, meanlog, sdlog))

    def draw(self, rng: np.random.Generator, size: Size, meanlog: Array, sdlog: Array) -> Array:
        return np.exp(NORMAL.draw(rng, size, meanlog, sdlog))

    def moments(self, meanlog: Array, sdlog: Array) -> tuple[Array, Array]:
        mean = np.exp(meanlog + sdlog**2 / 2)
        return mean, mean * np.sqrt(np.expm1(sdlog**2))

    def location_and_scale(self, meanlog: Array, sdlog: Array) -> tuple[Array, Array]:
        return meanlog, sdlog

    def from_moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        variance = np.log1p((sd / mean) ** 2)
        return np.log(mean) - variance / 2, np.sqrt(variance)


class Gamma(_Skewed):
    name, parameters, rule = "gamma", ("shape", "rate"), "shape and rate must be positive"

    def valid(self, shape: Array, rate: Array) -> Array:
        return _positive(shape, rate)

    def log_density(self, x: Array, shape: Array, rate: Array) -> Array:
        scaled = rate * x
        return special().xlogy(shape - 1, scaled) - scaled + (np.log(rate) - special().gammaln(shape))

    def cdf(self, x: Array, shape: Array, rate: Array) -> Array:
        return special().gammainc(shape, rate * np.maximum(x, 0))

    def survival(self, x: Array, shape: Array, rate: Array) -> Array:
        return special().gammaincc(shape, rate * np.maximum(x, 0))

    def quantile(self, p: Array, shape: Array, rate: Array) -> Array:
        return special().gammaincinv(shape, p) / rate

    def draw(self, rng: np.random.Generator, size: Size, shape: Array, rate: Array) -> Array:
        return rng.standard_gamma(shape, size) / rate

    def moments(self, shape: Array, rate: Array) -> tuple[Array, Array]:
        return shape / rate, np.sqrt(shape) / rate

    def from_moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        return (mean / sd) ** 2, mean / sd**2


class Weibull(_Skewed):
    name, parameters, rule = "weibull", ("shape", "scale"), "shape and scale must be positive"

    def valid(self, shape: Array, scale: Array) -> Array:
        return _positive(shape, scale)

    def log_density(self, x: Array, shape: Array, scale: Array) -> Array:
        return np.log(shape / scale) + special().xlogy(shape - 1, x / scale) - (x / scale) ** shape

    def cdf(self, x: Array, shape: Array, scale: Array) -> Array:
        return -np.expm1(-((np.maximum(x, 0) / scale) ** shape))

    def survival(self, x: Array, shape: Array, scale: Array) -> Array:
        return np.exp(-((np.maximum(x, 0) / scale) ** shape))

    def quantile(self, p: Array, shape: Array, scale: Array) -> Array:
        return scale * (-np.log1p(-p)) ** (1 / shape)

    def draw(self, rng: np.random.Generator, size: Size, shape: Array, scale: Array) -> Array:
        return scale * rng.standard_exponential(size) ** (1 / shape)

    def moments(self, shape: Array, scale: Array) -> tuple[Array, Array]:
        mean = scale * special().gamma(1 + 1 / shape)
        return mean, mean * np.sqrt(np.expm1(_weibull_spread(1 / shape)))

    def from_moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """By Newton's method for log(1 / shape), in which the log of the spread is nearly straight."""
        wanted, inverse, digamma = np.log1p((sd / mean) ** 2), sd / mean, special().digamma
        for _ in range(12):
            spread = _weibull_spread(inverse)
            slope = 2 * inverse * (digamma(1 + 2 * inverse) - digamma(1 + inverse)) / spread
            inverse = inverse * (wanted / spread) ** (1 / slope)
        return 1 / inverse, mean / special().gamma(1 + inverse)


def _weibull_spread(inverse_shape: Array) -> Array:
    """log(1 + variance / mean²)."""
    return special().gammaln(1 + 2 * inverse_shape) - 2 * special().gammaln(1 + inverse_shape)


class Exponential(Continuous):
    name, parameters, rule = "exponential", ("rate",), "the rate must be positive"

    def valid(self, rate: Array) -> Array:
        return _positive(rate)

    def log_density(self, x: Array, rate: Array) -> Array:
        return np.log(rate) - rate * x

    def cdf(self, x: Array, rate: Array) -> Array:
        return -np.expm1(-rate * np.maximum(x, 0))

    def survival(self, x: Array, rate: Array) -> Array:
        return np.exp(-rate * np.maximum(x, 0))

    def quantile(self, p: Array, rate: Array) -> Array:
        return -np.log1p(-p) / rate

    def draw(self, rng: np.random.Generator, size: Size, rate: Array) -> Array:
        return rng.standard_exponential(size) / rate

    def moments(self, rate: Array) -> tuple[Array, Array]:
        return 1 / rate, 1 / rate


class Beta(Continuous):
    name, parameters, rule = "beta", ("a", "b"), "a and b must be positive"

    def valid(self, a: Array, b: Array) -> Array:
        return _positive(a, b)

    def support(self, *_: Array) -> tuple[float, float]:
        return 0.0, 1.0

    def log_density(self, x: Array, a: Array, b: Array) -> Array:
        functions = special()
        return functions.xlogy(a - 1, x) + functions.xlog1py(b - 1, -x) - functions.betaln(a, b)

    def cdf(self, x: Array, a: Array, b: Array) -> Array:
        return special().betainc(a, b, np.clip(x, 0, 1))

    def quantile(self, p: Array, a: Array, b: Array) -> Array:
        return special().betaincinv(a, b, p)

    def draw(self, rng: np.random.Generator, size: Size, a: Array, b: Array) -> Array:
        return rng.beta(a, b, size)

    def moments(self, a: Array, b: Array) -> tuple[Array, Array]:
        return a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)


class Uniform(Continuous):
    name, parameters, rule = "uniform", ("lo", "hi"), "lo must be below hi"

    def valid(self, low: Array, high: Array) -> Array:
        return _positive(high - low)

    def support(self, low: Array, high: Array) -> tuple[Array, Array]:
        return low, high

    def log_density(self, x: Array, low: Array, high: Array) -> Array:
        return np.zeros_like(x) - np.log(high - low)

    def cdf(self, x: Array, low: Array, high: Array) -> Array:
        return np.clip((x - low) / (high - low), 0, 1)

    def quantile(self, p: Array, low: Array, high: Array) -> Array:
        return low + p * (high - low)

    def draw(self, rng: np.random.Generator, size: Size, low: Array, high: Array) -> Array:
        return self.quantile(rng.random(size), low, high)

    def moments(self, low: Array, high: Array) -> tuple[Array, Array]:
        return (low + high) / 2, (high - low) / math.sqrt(12)


class Student(Continuous):
    name, parameters, rule = "student", ("df", "centre", "scale"), "df and scale must be positive"

    def valid(self, df: Array, centre: Array, scale: Array) -> Array:
        return np.isfinite(centre) & _positive(df, scale)

    def support(self, *_: Array) -> tuple[float, float]:
        return _EVERYWHERE

    def log_density(self, x: Array, df: Array, centre: Array, scale: Array) -> Array:
        constant = special().betaln(df / 2, 0.5) + 0.5 * np.log(df) + np.log(scale)
        return -(df + 1) / 2 * np.log1p(((x - centre) / scale) ** 2 / df) - constant

    def cdf(self, x: Array, df: Array, centre: Array, scale: Array) -> Array:
        return special().stdtr(df, (x - centre) / scale)

    def survival(self, x: Array, df: Array, centre: Array, scale: Array) -> Array:
        return self.cdf(-x, df, -centre, scale)

    def quantile(self, p: Array, df: Array, centre: Array, scale: Array) -> Array:
        return centre + scale * special().stdtrit(df, p)

    def draw(self, rng: np.random.Generator, size: Size, df: Array, centre: Array, scale: Array) -> Array:
        return centre + scale * rng.standard_t(df, size)

    def moments(self, df: Array, centre: Array, scale: Array) -> tuple[Array, Array]:
        return centre, scale * np.sqrt((df + 3) / (df + 1))  # as Fisher's information has it


class Laplace(Continuous):
    name, parameters, rule = "laplace", ("centre", "scale"), "the scale must be positive"

    def valid(self, centre: Array, scale: Array) -> Array:
        return NORMAL.valid(centre, scale)

    def support(self, *_: Array) -> tuple[float, float]:
        return _EVERYWHERE

    def log_density(self, x: Array, centre: Array, scale: Array) -> Array:
        return -np.abs(x - centre) / scale - np.log(2 * scale)

    def cdf(self, x: Array, centre: Array, scale: Array) -> Array:
        tail = 0.5 * np.exp(-np.abs(x - centre) / scale)
        return np.where(x < centre, tail, 1 - tail)

    def survival(self, x: Array, centre: Array, scale: Array) -> Array:
        return self.cdf(-x, -centre, scale)

    def quantile(self, p: Array, centre: Array, scale: Array) -> Array:
        return centre - scale * np.sign(p - 0.5) * np.log(2 * np.minimum(p, 1 - p))

    def draw(self, rng: np.random.Generator, size: Size, centre: Array, scale: Array) -> Array:
        return centre + scale * rng.laplace(size=size)

    def moments(self, centre: Array, scale: Array) -> tuple[Array, Array]:
        return centre, scale * math.sqrt(2)


class ByMoments(Continuous):
    """A skewed family, given as `gamma(mean = 18, sd = 8)`."""

    parameters, rule = ("mean", "sd"), "mean and sd must be positive"

    def __init__(self, base: _Skewed) -> None:
        self.base, self.name = base, base.name

    @property
    def key(self) -> str:
        return f"{self.name} by moments"

    def valid(self, mean: Array, sd: Array) -> Array:
        return _positive(mean, sd)

    def log_density(self, x: Array, mean: Array, sd: Array) -> Array:
        return self.base.log_density(x, *self.base.from_moments(mean, sd))

    def cdf(self, x: Array, mean: Array, sd: Array) -> Array:
        return self.base.cdf(x, *self.base.from_moments(mean, sd))

    def survival(self, x: Array, mean: Array, sd: Array) -> Array:
        return self.base.survival(x, *self.base.from_moments(mean, sd))

    def quantile(self, p: Array, mean: Array, sd: Array) -> Array:
        return self.base.quantile(p, *self.base.from_moments(mean, sd))

    def draw(self, rng: np.random.Generator, size: Size, mean: Array, sd: Array) -> Array:
        return self.base.draw(rng, size, *self.base.from_moments(mean, sd))

    def moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        return mean, sd

    def location_and_scale(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        return self.base.location_and_scale(*self.base.from_moments(mean, sd))

    def transformed(self, x: Array) -> Array:
        return self.base.transformed(x)


NORMAL, GAMMA, LOGNORMAL, WEIBULL = Normal(), Gamma(), LogNormal(), Weibull()
