"""exp, log, sin and their relatives as straight-line code, so that all lanes are computed at once.

LLVM would call the C library once for each lane. Each function here reduces its argument to a small
range, as in Cody and Waite (1980), and sums a Taylor series there; the tests measure the errors.
"""

import math
from collections.abc import Sequence

from kermack.codegen.llvm.values import Value

ROUGH_LOG_ERROR = 1e-3
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that in the low bits
_ONE_BITS = 0x3FF0000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# In parts whose products with a moderate whole number are exact (Cody and Waite).
_LN2 = (6.93147180369123816490e-01, 1.90821492927058770002e-10)
_HALF_PI = (1.57079632673412561417e00, 6.07710050630396597660e-11, 2.02226624879595063154e-21)


def polynomial(x: Value, coefficients: Sequence[Value | float]) -> Value:
    """Horner's rule on the even and the odd terms apart, which halves the wait."""
    k, square = x.k, x * x

    def horner(terms: Sequence[Value | float]) -> Value | float:
        total: Value | float = terms[-1]
        for term in reversed(terms[:-1]):
            total = k.fma(square, total, term)
        return total

    return k.fma(x, horner(coefficients[1::2]), horner(coefficients[::2]))


def _less_multiple(x: Value, count: Value, parts: Sequence[float]) -> Value:
    for part in parts:
        x = x.k.fma(count, -part, x)
    return x


def _exp_parts(x: Value) -> tuple[Value, Value]:
    """(n, e) with exp(x) = 2^n (1 + e)."""
    n = x.k.fma(x, 1 / math.log(2), _ROUNDER) - _ROUNDER
    r = _less_multiple(x, n, _LN2)
    return n, x.k.fma(r * r, polynomial(r, [1 / math.factorial(j) for j in range(2, 14)]), r)


def _two_to(n: Value) -> Value:
    return ((n + (_ROUNDER + 1023)).bits() << 52).from_bits()


def exp(x: Value) -> Value:
    k = x.k
    n, excess = _exp_parts(k.max(k.min(x, 710.0), -746.0))
    half = k.fma(n, 0.5, _ROUNDER) - _ROUNDER  # two factors reach the subnormals and infinity
    return (excess + 1.0) * _two_to(half) * _two_to(n - half)


def _expm1(x: Value) -> Value:
    """For x from 0 to 40."""
    n, excess = _exp_parts(x)
    scale = _two_to(n)
    return x.k.fma(scale, excess, scale - 1.0)


def tanh(x: Value) -> Value:
    grown = _expm1(x.k.min(abs(x), 20.0) * 2.0)
    return x.k.intrinsic("copysign", grown / (grown + 2.0), x)


def cosh(x: Value) -> Value:
    root = exp(abs(x) * 0.5)  # exp(x) itself overflows too soon
    return root * 0.5 * root + 0.5 / root / root


def sinh(x: Value) -> Value:
    k, grown = x.k, _expm1(x.k.min(abs(x), 20.0))
    return k.intrinsic("copysign", k.select(abs(x) < 20.0, (grown + grown / (grown + 1.0)) * 0.5, cosh(x)), x)


def _log_parts(x: Value, halvings: Value | float = 0.0) -> tuple[Value, Value]:
    """(n, f) with x = 2^(n + halvings) (1 + f), and 1 + f between the roots of 1/2 and 2."""
    shifted = x.bits() + (_ONE_BITS - _ROOT_HALF_BITS)
    n = ((shifted >> 52) | 0x4330000000000000).from_bits() - (halvings + (2.0**52 + 1023))
    return n, ((shifted & (2**52 - 1)) + _ROOT_HALF_BITS).from_bits() - 1.0


def rough_log(x: Value) -> Value:
    """As `log_of_normal`, within ROUGH_LOG_ERROR, and with no division."""
    n, f = _log_parts(x)
    return x.k.fma(n, math.log(2), f * polynomial(f, [1, -1 / 2, 1 / 3, -1 / 4, 1 / 5]))


def log_of_normal(x: Value, halvings: Value | float = 0.0) -> Value:
    """log(x / 2^halvings), for x that is positive, finite and not subnormal."""
    k, (n, f) = x.k, _log_parts(x, halvings)
    s = f / (f + 2.0)
    tail = s * s * polynomial(s * s, [2 / j for j in range(3, 23, 2)])
    return k.fma(n, _LN2[0], k.fma(n, _LN2[1], k.fma(s, tail - f, f)))


def log(x: Value) -> Value:
    k, subnormal = x.k, x < 2.0**-1022
    result = log_of_normal(k.select(subnormal, x * 2.0**54, x), k.select(subnormal, 54.0, 0.0))
    unusual = k.select(x < 0.0, math.nan, k.select(x.equals(0.0), -math.inf, x))
    return k.select((x > 0.0) & (x < math.inf), result, unusual)


def log10(x: Value) -> Value:
    return log(x) * (1 / math.log(10))


def _log1p(x: Value) -> Value:
    """With the rounding of 1 + x made good, to first order."""
    whole = x + 1.0
    lost = (x - (whole - 1.0)) / whole
    return log(whole) + x.k.select(lost.finite(), lost, 0.0)


def asinh(x: Value) -> Value:
    k, size = x.k, abs(x)
    near = _log1p(size + size * size / (k.intrinsic("sqrt", size * size + 1.0) + 1.0))
    return k.intrinsic("copysign", k.select(size > 2.0**28, log(size) + math.log(2), near), x)


def acosh(x: Value) -> Value:
    k, above = x.k, x - 1.0
    near = _log1p(above + k.intrinsic("sqrt", above) * k.intrinsic("sqrt", x + 1.0))
    return k.select(x > 2.0**28, log(x) + math.log(2), near)


def atanh(x: Value) -> Value:
    return x.k.intrinsic("copysign", _log1p(abs(x) * 2.0 / (1.0 - abs(x))) * 0.5, x)


def atan(x: Value) -> Value:
    k, size = x.k, abs(x)
    steep, middling = size > math.sqrt(2) + 1, size > math.sqrt(2) - 1
    r = k.select(steep, -1.0 / size, k.select(middling, (size - 1.0) / (size + 1.0), size))
    series = polynomial(r * r, [(-1) ** j / (2 * j + 1) for j in range(1, 21)])
    angle = k.select(steep, math.pi / 2, k.select(middling, math.pi / 4, 0.0))
    return k.intrinsic("copysign", angle + k.fma(r * r * r, series, r), x)


def asin(x: Value) -> Value:
    return atan(x / x.k.intrinsic("sqrt", (1.0 - x) * (x + 1.0)))


def acos(x: Value) -> Value:
    return atan(x.k.intrinsic("sqrt", (1.0 - x) / (x + 1.0))) * 2.0


def _sine(x: Value, quarter_turns: int) -> Value:
    """sin(x + quarter_turns π/2). The error grows with |x| no faster than x's own rounding does."""
    k = x.k
    rounded = k.fma(x, 1 / math.pi, quarter_turns / 2) + _ROUNDER
    r = _less_multiple(x, (rounded - _ROUNDER) * 2.0 - quarter_turns, _HALF_PI)
    series = polynomial(r * r, [(-1) ** j / math.factorial(2 * j + 1) for j in range(1, 11)])
    result = (k.fma(r * r * r, series, r).bits() ^ (rounded.bits() << 63)).from_bits()
    return k.select(abs(x) < 2.0**50, result, math.nan)


def sin(x: Value) -> Value:
    return _sine(x, 0)


def cos(x: Value) -> Value:
    return _sine(x, 1)


def tan(x: Value) -> Value:
    return sin(x) / cos(x)


def power(x: Value, y: Value) -> Value:
    k = x.k
    size = exp(y * log(abs(x)))
    integer, even = (k.intrinsic("floor", v).equals(v) for v in (y, y * 0.5))
    signed = k.select(x < 0.0, k.select(even, size, k.select(integer, -size, math.nan)), size)
    return k.select(y.equals(0.0), 1.0, k.select(y.equals(1.0), x, signed))


def rough_power(x: Value, exponent: float) -> Value:
    """x^exponent within 7%, for x ≥ 0 and -1 < exponent < 0: a double's bits are nearly its logarithm
    (Blinn 1997)."""
    scaled = (x.bits() >> 32) * round(-exponent * 2**32)
    return (round((_ONE_BITS - 0.045 * 2**52) * (1 - exponent)) - scaled).from_bits()


VECTOR = {"exp": exp, "log": log, "log10": log10, "sin": sin, "cos": cos, "tan": tan, "tanh": tanh}
"""Those that the C library computes outside the rates."""

EVERYWHERE = {each.__name__: each for each in (sinh, cosh, asin, acos, atan, asinh, acosh, atanh)}
"""Those for which not every LLVM has a call to the C library."""
