"""Each family's log density as an expression, which can be compiled and differentiated like any other.

The tests hold each to its family's own. Where the arguments are not valid it is NaN or minus infinity.
"""

import math
from collections.abc import Callable
from functools import cache, reduce

from kermack.codegen.derivatives.chain import NoGradient
from kermack.distributions.counts import ROUNDING
from kermack.distributions.family import TINY, Family
from kermack.expressions.tree import Expr, Name, call

SHIFT = 8  # Stirling's series is used from here on, where its next term is 6e-12
_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)


class Term:
    """An expression, with Python's operators."""

    def __init__(self, expr: Expr) -> None:
        self.expr = expr

    def __add__(self, other: "Term | float") -> "Term":
        return apply("+", self, other)

    def __sub__(self, other: "Term | float") -> "Term":
        return apply("-", self, other)

    def __mul__(self, other: "Term | float") -> "Term":
        return apply("*", self, other)

    def __truediv__(self, other: "Term | float") -> "Term":
        return apply("/", self, other)

    def __rsub__(self, other: float) -> "Term":
        return apply("-", other, self)

    def __rtruediv__(self, other: float) -> "Term":
        return apply("/", other, self)

    def __neg__(self) -> "Term":
        return apply("neg", self)

    def __gt__(self, other: "Term | float") -> "Term":
        return apply(">", self, other)

    def __and__(self, other: "Term") -> "Term":
        return apply("and", self, other)

    __radd__, __rmul__ = __add__, __mul__


def apply(function: str, *arguments: Term | float) -> Term:
    return Term(call(function, *(each.expr if isinstance(each, Term) else each for each in arguments)))


@cache
def template(formula: Callable[..., Term], count: int) -> Expr:
    """The formula of so many arguments, which are named 0, 1 and so on."""
    return formula(*(Term(Name(str(place))) for place in range(count))).expr


def log(x: Term) -> Term:
    return apply("log", x)


def exp(x: Term) -> Term:
    return apply("exp", x)


def log1p(x: Term) -> Term:
    series = x * (1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4))))
    return apply("if", apply("abs", x) > 1e-3, log(1 + x), series)


def only_where(holds: Term) -> Term:
    return apply("if", holds, 0.0, -math.inf)


def _stirling_tail(z: Term) -> Term:
    inverse = 1 / z
    w = inverse * inverse
    return inverse * (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680))))


def _shifted(z: Term, large: Term) -> tuple[Term, Term]:
    """z + SHIFT, and Γ(z + SHIFT) / Γ(z); or z and 1 if it is large already (DLMF 5.5.1)."""
    product = reduce(Term.__mul__, (z + step for step in range(1, SHIFT)), z)
    return z + apply("if", large, 0.0, SHIFT), apply("if", large, 1.0, product)


def log_gamma(x: Term) -> Term:
    """DLMF 5.11.1."""
    z, product = _shifted(x, x > SHIFT)
    return (z - 0.5) * log(z) - z + _LOG_ROOT_TAU + _stirling_tail(z) - log(product)


def _log_rising_factorial(y: Term, k: Term) -> Term:
    """log(Γ(y + k) / (Γ(k) k^y)), without cancellation where k is large."""
    (low, below), (high, above) = _shifted(k, k > SHIFT), _shifted(y + k, k > SHIFT)
    series = (high - 0.5) * log1p(y / low) - y + _stirling_tail(high) - _stirling_tail(low)
    return series + y * log(low / k) - log(above / below)


def _normal(x: Term, mean: Term, sd: Term) -> Term:
    z = (x - mean) * (1 / sd)
    return -0.5 * z * z - (log(sd) + _LOG_ROOT_TAU)


def _lognormal(x: Term, meanlog: Term, sdlog: Term) -> Term:
    return _normal(log(x), meanlog, sdlog) - log(x)


def _lognormal_by_moments(x: Term, mean: Term, sd: Term) -> Term:
    variance = log1p(sd / mean * (sd / mean))
    return _lognormal(x, log(mean) - variance * 0.5, apply("sqrt", variance)) + only_where(sd > 0)


def _log_power(x: Term, exponent: Term) -> Term:
    return apply("if", apply("==", exponent, 0), log(apply("max", x, TINY)), log(x)) * exponent


def _gamma(x: Term, shape: Term, rate: Term) -> Term:
    constant = shape * log(rate) - log_gamma(shape) + only_where(shape > 0)
    return _log_power(x, shape - 1) - rate * x + constant + _from_zero(x)


def _weibull(x: Term, shape: Term, scale: Term) -> Term:
    constant = log(shape) - log(scale) + _from_zero(x)
    return _log_power(x / scale, shape - 1) - apply("^", x / scale, shape) + constant


def _beta(x: Term, a: Term, b: Term) -> Term:
    constant = log_gamma(a + b) - log_gamma(a) - log_gamma(b) + only_where((a > 0) & (b > 0))
    return _log_power(x, a - 1) + _log_power(1 - x, b - 1) + constant + _from_zero(x * (1 - x))


def _student(x: Term, df: Term, centre: Term, scale: Term) -> Term:
    z = (x - centre) / scale
    constant = log_gamma((df + 1) * 0.5) - log_gamma(df * 0.5) - 0.5 * log(math.pi * df) - log(scale)
    return constant - (df + 1) * 0.5 * log1p(z * z / df)


def _from_zero(x: Term) -> Term:
    return only_where(apply(">=", x, 0))


def _poisson(y: Term, mean: Term) -> Term:
    """A mean of zero or less counts as a tiny one, as it does in a search."""
    positive = apply("max", mean, TINY)
    return y * log(positive) - positive - log_gamma(y + 1)


def _negbin(y: Term, mean: Term, k: Term) -> Term:
    positive, finite = apply("max", mean, TINY), apply("min", k, 1 / TINY)
    kernel = y * log(positive) - (y + finite) * log1p(positive / finite) + _log_rising_factorial(y, finite)
    return kernel - log_gamma(y + 1) + only_where(k > 0)


def _probability(p: Term) -> Term:
    return apply("min", apply("max", p, TINY), 1 - 2.0**-53)


def _binomial(y: Term, n: Term, p: Term) -> Term:
    rest = apply("max", n - y, 0)
    ways = log_gamma(y + rest + 1) - log_gamma(y + 1) - log_gamma(rest + 1) + _from_zero(n + ROUNDING - y)
    possible = _from_zero(p + ROUNDING) + _from_zero(1 + ROUNDING - p)
    return y * log(_probability(p)) + rest * log1p(-_probability(p)) + ways + possible


def _betabinomial(y: Term, n: Term, p: Term, k: Term) -> Term:
    chance, rest = _probability(p), apply("max", n - y, 0)
    spread = _log_rising_factorial(y, chance * k) + _log_rising_factorial(rest, (1 - chance) * k)
    return _binomial(y, n, p) + spread - _log_rising_factorial(y + rest, k) + only_where(k > 0)


DENSITIES: dict[str, Callable[..., Term]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "lognormal by moments": _lognormal_by_moments,
    "gamma": _gamma,
    "gamma by moments": lambda x, mean, sd: (
        _gamma(x, mean / sd * (mean / sd), mean / (sd * sd)) + _from_zero(sd)
    ),
    "weibull": _weibull,
    "exponential": lambda x, rate: log(rate) - rate * x + _from_zero(x),
    "beta": _beta,
    "uniform": lambda x, low, high: _from_zero(x - low) + _from_zero(high - x) - log(high - low),
    "student": _student,
    "laplace": lambda x, centre, scale: -apply("abs", x - centre) / scale - log(2 * scale),
    "poisson": _poisson,
    "negbin": _negbin,
    "binomial": _binomial,
    "betabinomial": _betabinomial,
}


def log_density_of(family: Family) -> Expr:
    """A template, of the value and then the family's arguments."""
    if family.key not in DENSITIES:
        raise NoGradient(f"the distribution '{family.key}' has no derivative")
    return template(DENSITIES[family.key], 1 + len(family.parameters))
