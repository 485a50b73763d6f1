"""A random stream for each lane, and exact draws from it.

The generator is xoshiro256+ (Blackman and Vigna, 2021), which needs no multiplication. SplitMix64 gives
stream n the words 4n + 1 to 4n + 4 of the seed's sequence. Large counts are drawn by Hörmann's
transformed rejection (1993: BTRS and PTRS), and small ones by inversion. Normal values are by
Box and Muller (1958), and gamma values by Marsaglia and Tsang (2000).
"""

import math
from collections.abc import Callable

from kermack.codegen.llvm.arrays import constant_array
from kermack.codegen.llvm.values import Operand, Value, Variable
from kermack.codegen.llvm.vector_math import cos, exp, log, log_of_normal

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

    def binomial(self, n: Value, probability: Value, where: Value) -> Value:
        k, mirrored = self.k, probability > 0.5
        p = k.select(mirrored, 1.0 - probability, probability)
        count, mean, odds = k.variable(0.0), n * p, p / (1.0 - p)
        with k.when(small := where & (mean > 0.0) & (mean < INVERTED_BELOW)):
            self._invert(count, exp(n * _log1p(-p)), lambda j: (n - j) * odds, small)
        with k.when(large := where & (mean >= INVERTED_BELOW)):
            spread, mode = k.intrinsic("sqrt", mean * (1.0 - p)), k.intrinsic("floor", mean + p)
            b = spread * 2.53 + 1.15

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
            self._reject(count, hat, 0.92 - 4.2 / b, (5.1 / b + 2.83) * spread, n, log_probability, large)
        return k.select(where & mirrored, n - count, count.now)

    def poisson(self, mean: Value, where: Value) -> Value:
        k, count = self.k, self.k.variable(0.0)
        with k.when(small := where & (mean > 0.0) & (mean < INVERTED_BELOW)):
            self._invert(count, exp(-mean), lambda _: mean, small)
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

    def _invert(self, count: Variable, first: Value, growth: Callable[[Value], Value], where: Value) -> None:
        """`first` is the probability of 0, and that of j + 1 is `growth(j) / (j + 1)` times that of j."""
        k = self.k
        left, probability, j = k.variable(self.uniform(where)), k.variable(first), k.variable(0.0)
        going = k.variable(where)
        with k.repeat() as continue_while:
            following = probability * growth(j.now) * (1.0 / (j + 1.0))
            going.set(going & (left >= probability) & (following > 0.0))
            continue_while(going)
            left.set(left - probability)
            probability.set(following)
            j.set(j + 1.0)
            count.set(j, going)

    def _reject(
        self,
        count: Variable,
        hat: tuple[Value, Value, Value],
        sure: Value,
        height: Value,
        most: Operand,
        log_probability: Callable[[Value], Value],
        where: Value,
    ) -> None:
        k, (a, b, c), pending = self.k, hat, self.k.variable(where)
        with k.repeat() as continue_while:
            u, v = self.uniform(pending.now) - 0.5, self.uniform(pending.now)
            inside = 0.5 - abs(u)
            j = k.intrinsic("floor", (a * 2.0 / inside + b) * u + c)
            count.set(j, pending)
            pending.set(pending & ~((inside >= 0.07) & (v <= sure)))
            with k.when(doubtful := pending & (j >= 0.0) & (j <= most)):
                below = log(v * height / (a / (inside * inside) + b)) <= log_probability(j)
                pending.set(pending & ~(doubtful & below))
            continue_while(pending)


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
