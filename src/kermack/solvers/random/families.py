"""A draw from each family of `distributions`, in generated code (Devroye, 1986).

Unlike a density, a draw allows a spread of 0, which switches a model's noise off.
"""

import math
from collections.abc import Callable
from functools import reduce
from operator import and_
from typing import NamedTuple

from kermack.codegen.llvm.values import Value
from kermack.codegen.llvm.vector_math import exp, log
from kermack.solvers.random.sigma_points import SigmaPoints
from kermack.solvers.random.streams import Streams

Source = Streams | SigmaPoints
ROUNDING = 1e-6  # by which a solver's error may put a count below 0, or a probability outside 0 to 1
ROUNDED = "rounded "


class _Family(NamedTuple):
    ranges: str  # a letter for each argument: any, 0 or more (z), positive (+), or a probability
    draw: Callable[..., Value]


def draw(key: str, source: Source, arguments: list[Value], where: Value) -> tuple[Value, Value]:
    """The values, and the lanes among `where` whose arguments are valid."""
    k, (ranges, drawn) = source.k, _FAMILIES[key.removeprefix(ROUNDED)]
    valid = reduce(and_, map(_is_within, ranges, arguments), where)
    if key.endswith("uniform"):
        valid &= arguments[0] <= arguments[1]
    value = drawn(source, valid, *map(_clipped, ranges, arguments))
    if key.startswith(ROUNDED):
        value = k.max(k.intrinsic("floor", value + 0.5) if isinstance(source, Streams) else value, 0.0)
    return value, valid


def _is_within(kind: str, x: Value) -> Value:
    if kind == "a":
        return x.finite()
    if kind == "+":
        return (x > 0.0) & x.finite()
    return (x >= -ROUNDING) & (x <= 1 + ROUNDING if kind == "p" else x.finite())


def _clipped(kind: str, x: Value) -> Value:
    if kind in "a+":
        return x
    return x.k.max(x.k.min(x, 1.0) if kind == "p" else x, 0.0)


def _standard_exponential(source: Source, where: Value) -> Value:
    return exp(source.log_gamma(source.k.value(1.0), where))


def _gamma_by_moments(source: Source, where: Value, mean: Value, sd: Value) -> Value:
    shape = (mean / sd) * (mean / sd)
    spread = (shape > 0.0) & shape.finite()
    return source.k.select(spread, exp(source.log_gamma(shape, where & spread)) * (mean / shape), mean)


def _lognormal_by_moments(source: Source, where: Value, mean: Value, sd: Value) -> Value:
    k = source.k
    variance = k.select(mean > 0.0, log((sd / mean) * (sd / mean) + 1.0), 0.0)
    return mean * exp(k.intrinsic("sqrt", variance) * source.normal(where) - variance * 0.5)


def _weibull(source: Source, where: Value, shape: Value, scale: Value) -> Value:
    return scale * exp(source.log_gamma(source.k.value(1.0), where) / shape)


def _weibull_by_moments(source: Source, where: Value, mean: Value, sd: Value) -> Value:
    """1 / shape is found by bisection of its logarithm."""
    k, wanted = source.k, log((sd / mean) * (sd / mean) + 1.0)
    guess, step = k.variable(-6.0), k.variable(5.0)
    for _ in k.loop(0, 40):
        inverse = exp(guess.now)
        too_wide = _log_factorial(inverse * 2.0) - _log_factorial(inverse) * 2.0 > wanted
        guess.set(guess + k.select(too_wide, -step, step.now))
        step.set(step * 0.5)
    inverse = exp(guess.now)
    value = _weibull(source, where, 1.0 / inverse, mean * exp(-_log_factorial(inverse)))
    return k.select((sd > 0.0) & (mean > 0.0), value, mean)


def _log_factorial(x: Value) -> Value:
    """By Stirling's series at x + 12."""
    z, r = x + 12.0, 1.0 / (x + 12.0)
    series = r * (1 / 12 - r * r * (1 / 360 - r * r * (1 / 1260 - r * r * (1 / 1680))))
    product = reduce(Value.__mul__, (x + float(j) for j in range(1, 12)))
    return (z - 0.5) * log(z) - z + 0.5 * math.log(2 * math.pi) + series - log(product)


def _beta(source: Source, where: Value, a: Value, b: Value) -> Value:
    first = source.log_gamma(a, where)
    return 1.0 / (exp(source.log_gamma(b, where) - first) + 1.0)


def _student(source: Source, where: Value, df: Value, centre: Value, scale: Value) -> Value:
    k = source.k
    if isinstance(source, SigmaPoints):  # moving one draw at a time would miss what the two do together
        return centre + scale * k.intrinsic("sqrt", df / k.max(df - 2.0, 0.5)) * source.normal(where)
    widening = exp((log(df * 0.5) - source.log_gamma(df * 0.5, where)) * 0.5)
    return centre + scale * widening * source.normal(where)


def _laplace(source: Source, where: Value, centre: Value, scale: Value) -> Value:
    return centre + scale * (_standard_exponential(source, where) - _standard_exponential(source, where))


def _negbin(source: Source, where: Value, mean: Value, k: Value) -> Value:
    return source.poisson(mean / k * exp(source.log_gamma(k, where)), where)


def _binomial(source: Source, where: Value, n: Value, p: Value) -> Value:
    trials = source.k.intrinsic("floor", n + ROUNDING) if isinstance(source, Streams) else n
    return source.binomial(trials, p, where)


def _betabinomial(source: Source, where: Value, n: Value, p: Value, k: Value) -> Value:
    inside = (p > 0.0) & (p < 1.0)
    own = source.k.select(inside, _beta(source, where & inside, p * k, (1.0 - p) * k), p)
    return _binomial(source, where, n, own)


_FAMILIES = {
    "normal": _Family("az", lambda source, where, mean, sd: mean + sd * source.normal(where)),
    "lognormal": _Family("az", lambda source, where, mean, sd: exp(mean + sd * source.normal(where))),
    "lognormal by moments": _Family("zz", _lognormal_by_moments),
    "gamma": _Family("++", lambda source, where, shape, rate: exp(source.log_gamma(shape, where)) / rate),
    "gamma by moments": _Family("zz", _gamma_by_moments),
    "weibull": _Family("++", _weibull),
    "weibull by moments": _Family("zz", _weibull_by_moments),
    "exponential": _Family("+", lambda source, where, rate: _standard_exponential(source, where) / rate),
    "beta": _Family("++", _beta),
    "uniform": _Family("aa", lambda source, where, low, high: low + (high - low) * source.uniform(where)),
    "student": _Family("+az", _student),
    "laplace": _Family("az", _laplace),
    "poisson": _Family("z", lambda source, where, mean: source.poisson(mean, where)),
    "negbin": _Family("z+", _negbin),
    "binomial": _Family("zp", _binomial),
    "betabinomial": _Family("zp+", _betabinomial),
}
