"""A random stream for each lane, and exact draws from it.

The generator is xoshiro256+ (Blackman and Vigna, 2021), which needs no multiplication. SplitMix64 gives
stream n the words 4n + 1 to 4n + 4 of the seed's sequence. Large counts are drawn by Hörmann's
transformed rejection (1993: BTRS and PTRS), and small ones by inversion. Normal values are by
Box and Muller (1958), and gamma values by Marsaglia and Tsang (2000).
"""

import math
from collections.abc import Callable
from functools import partial

from kermack.codegen.llvm.arrays import constant_array
from kermack.codegen.llvm.values import INTEGER, Operand, Value, Variable
from kermack.codegen.llvm.vector_math import ROUGH_LOG_ERROR, cos, exp, log, log_of_normal, rough_log

TERMS, MOST_TERMS = 4, 64  # of an inversion, between looks and in all; the rest have a chance below 1e-29
INVERTED_BELOW = 10.0  # the mean from which transformed rejection is valid
_GOLDEN, _MIXERS = 0x9E3779B97F4A7C15, ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
_ONE_BITS = 0x3FF0000000000000
_STIRLING_ERRORS = [
    math.lgamma(n + 1) - ((n + 0.5) * math.log(n + 1) - (n + 1) + 0.5 * math.log(2 * math.pi))
    for n in range(16)
]


class Streams:
    """A draw moves a stream on only in the lanes `where`, so that no run depends on its neighbours."""

    def __init__(self, seed: Value, numbers: Value) -> None:
        self.k = seed.k
        self._words = [
            self.k.variable(_mixed((numbers * 4 + i) * _signed(_GOLDEN) + seed)) for i in (1, 2, 3, 4)
        ]

    def uniform(self, where: Value | None = None) -> Value:
        """In [0, 1)."""
        a, b, c, d = (word.now for word in self._words)
        e, f = c ^ a, d ^ b
        for word, new in zip(self._words, (a ^ f, b ^ e, e ^ (b << 17), (f << 45) | (f >> 19)), strict=True):
            word.set(new, where)
        return (((a + d) >> 12) | _ONE_BITS).from_bits() - 1.0

    def exponential(self, where: Value | None = None) -> Value:
        return -log_of_normal(1.0 - self.uniform(where))

    def normal(self, where: Value) -> Value:
        radius = self.k.intrinsic("sqrt", abs(self.exponential(where)) * 2.0)
        return radius * cos(self.uniform(where) * (2 * math.pi))

    def log_gamma(self, shape: Value, where: Value) -> Value:
        """The logarithm, since with a tiny shape the value itself underflows. `shape` must be finite."""
        k, small = self.k, shape < 1.0
        d = k.select(small, shape + 1.0, shape) - 1 / 3
        c, found, pending = 1.0 / k.intrinsic("sqrt", d * 9.0), k.variable(0.0), k.variable(where)
        with k.repeat() as continue_while:
            z = self.normal(pending.now)
            x = c * z
            logarithm = _log1p(x) * 3.0
            found.set(logarithm, pending)
            least = d * (x * (x * (x + 3.0) + 3.0) - logarithm) - z * z * 0.5
            pending.set(pending & ~((self.exponential(pending.now) > least) | (d > 1e12)))
            continue_while(pending)
        with k.when(boosted := where & small):
            found.set(found - self.exponential(boosted) / shape, boosted)
        return found + log(d)

    def binomial(self, n: Value, probability: Value, where: Value, hazard: Value | None = None) -> Value:
        """`hazard` is -log(1 - probability), if the caller has it."""
        k, mirrored = self.k, probability > 0.5
        p = k.select(mirrored, 1.0 - probability, probability)
        count, mean, odds = k.variable(0.0), n * p, p / (1.0 - p)
        with k.when(small := where & (mean > 0.0) & (mean < INVERTED_BELOW)):
            log_none = k.variable(_log1p(-p) if hazard is None else -hazard)
            if hazard is not None:
                with k.when(small & mirrored, rare=True):
                    log_none.set(_log1p(-p), mirrored)
            count.set(k.min(self._inverted(exp(n * log_none), (n + 1.0) * odds, -odds, small), n))
        with k.when(large := where & (mean >= INVERTED_BELOW)):
            variance = mean * (1.0 - p)
            spread, mode, precision = (
                k.intrinsic("sqrt", variance),
                k.intrinsic("floor", mean + p),
                1.0 / variance,
            )
            b = spread * 2.53 + 1.15

            enclosure = partial(binomial_enclosure, mean, p, variance, precision, mode)

            def log_probability(j: Value) -> Value:
                """Over the mode's, in a form in which nothing large cancels."""
                away, rest = j - mode, n - j
                errors = _stirling_error(mode) + _stirling_error(n - mode)
                return (
                    (mode + 0.5) * _log1p(-away / (j + 1.0))
                    + (n - mode + 0.5) * _log1p(away / (rest + 1.0))
                    + away * log((rest + 1.0) * odds / (j + 1.0))
                    + (errors - _stirling_error(j) - _stirling_error(rest))
                )

            hat = (b * 0.0248 + p * 0.01 - 0.0873, b, mean + 0.5)
            narrowness = 1.0 / b
            sure, height = 0.92 - narrowness * 4.2, (narrowness * 5.1 + 2.83) * spread
            self._reject(count, hat, sure, height, n, log_probability, large, enclosure)
        return k.select(where & mirrored, n - count, count.now)

    def poisson(self, mean: Value, where: Value) -> Value:
        k, count = self.k, self.k.variable(0.0)
        with k.when(small := where & (mean > 0.0) & (mean < INVERTED_BELOW)):
            count.set(self._inverted(exp(-mean), mean, 0.0, small))
        count.set(mean, where & (mean >= 2.0**53))  # too many to count, which the caller reports
        with k.when(large := where & (mean >= INVERTED_BELOW) & (mean < 2.0**53)):
            b = k.intrinsic("sqrt", mean) * 2.53 + 0.931

            def log_probability(j: Value) -> Value:
                away = j + 1.0 - mean
                return (
                    away - j * _log1p(away / mean) - log((j + 1.0) * (2 * math.pi)) * 0.5 - _stirling_error(j)
                )

            hat, height = (b * 0.02483 - 0.059, b, mean + 0.43), 1.1328 / (b - 3.4) + 1.1239
            self._reject(count, hat, 0.9277 - 3.6224 / (b - 2.0), height, math.inf, log_probability, large)
        return count.now

    def _inverted(self, first: Value, a: Value, b: Operand, where: Value) -> Value:
        """`first` is the probability of 0, and that of j is a / j + b times that of j - 1 (Panjer's form)."""
        k, inverses = self.k, constant_array(self.k, [1 / j for j in range(1, MOST_TERMS + 1)])
        left = k.variable(k.select(where, self.uniform(where) - first, -math.inf))
        probability, count, j = (
            k.variable(k.select(where, first, 0.0)),
            k.variable(0.0),
            k.variable(0, INTEGER),
        )
        with k.repeat() as continue_while:
            for term in range(TERMS):
                count.set(count + (left >= 0.0).real())
                probability.set(probability * k.fma(a, inverses[j + term], b))
                left.set(left - probability)
            j.set(j + TERMS)
            continue_while(left >= 0.0)
            continue_while(j < MOST_TERMS)
        return count.now

    def _reject(
        self,
        count: Variable,
        hat: tuple[Value, Value, Value],
        sure: Value,
        height: Value,
        most: Operand,
        log_probability: Callable[[Value], Value],
        where: Value,
        enclosure: Callable[[Value], tuple[Value, Value]] | None = None,
    ) -> None:
        """`enclosure` gives `log_probability` cheaply, as a centre and an error."""
        k, (a, b, c), pending = self.k, hat, self.k.variable(where)
        with k.repeat() as continue_while:
            u, v = self.uniform(pending.now) - 0.5, self.uniform(pending.now)
            inside = 0.5 - abs(u)
            steepness = 1.0 / inside
            j = k.intrinsic("floor", (a * 2.0 * steepness + b) * u + c)
            count.set(j, pending)
            pending.set(pending & ~((inside >= 0.07) & (v <= sure)))
            doubtful = pending & (j >= 0.0) & (j <= most)
            level = k.max(v * height / k.fma(a * steepness, steepness, b), 1e-300)
            if enclosure:
                centre, error = enclosure(j)
                above, error = rough_log(level) - centre, error + ROUGH_LOG_ERROR
                pending.set(pending & ~(doubtful & (above < -error)))
                doubtful &= abs(above) <= error
            with k.when(doubtful, rare=bool(enclosure)):
                pending.set(pending & ~(doubtful & (log_of_normal(level) <= log_probability(j))))
            continue_while(pending)


def binomial_enclosure(
    mean: Value, p: Value, variance: Value, precision: Value, mode: Value, j: Value
) -> tuple[Value, Value]:
    """The log probability of j over the mode's, and a bound on its error: Stirling's form to the third
    order."""
    k, skew, x = j.k, (0.5 - p) * precision, j - mean

    def cubic(x: Value) -> Value:
        return x * k.fma(x, k.fma(x, skew * (1 / 3), -0.5) * precision, -skew)

    square = x * x * precision
    error = k.fma(square, k.fma(square, 0.2, 1.0), 1.0) * precision
    return cubic(x) - cubic(mode - mean), k.select(abs(x) < variance * 0.25, error, math.inf)


def probability_within(hazard: Value) -> Value:
    """1 - exp(-hazard), accurate for a tiny hazard too."""
    series = hazard * (1.0 - hazard * (0.5 - hazard * (1 / 6)))
    return hazard.k.select(hazard < 1e-4, series, 1.0 - exp(-hazard))


def _signed(word: int) -> int:
    return word - 2**64 if word >= 2**63 else word


def _mixed(z: Value) -> Value:
    for shift, factor in _MIXERS:
        z = (z ^ (z >> shift)) * _signed(factor)
    return z ^ (z >> 31)


def _log1p(x: Value) -> Value:
    rounded = x + 1.0
    return x.k.select(rounded.equals(1.0), x, log(rounded) * (x / (rounded - 1.0)))


def _stirling_error(n: Value) -> Value:
    """log n! less (n + 1/2) log(n + 1) - (n + 1) + log(2π)/2."""
    k, r = n.k, 1.0 / (n + 1.0)
    error = k.variable(r * (1 / 12 - r * r * (1 / 360 - r * r * (1 / 1260))))
    with k.when(listed := (n >= 0.0) & (n < len(_STIRLING_ERRORS))):
        error.set(constant_array(k, _STIRLING_ERRORS).gather(k.select(listed, n, 0.0).integer()), listed)
    return error.now
