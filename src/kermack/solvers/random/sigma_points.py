"""In place of random streams: draws that lie at their means, but for one in each run.

A Gaussian filter learns from such runs what each draw does to the outcome. A run's number says which
draw is moved, counting from 1, and its sign which way.
"""

import math

from kermack.codegen.llvm.values import Value
from kermack.codegen.llvm.vector_math import log

SPREAD = math.sqrt(3)  # in standard deviations; it matches a normal distribution's fourth moment


class SigmaPoints:
    """Over its three points, each kind of draw has its true mean and variance, unless a bound cuts in."""

    def __init__(self, numbers: Value) -> None:
        self.k, self._numbers = numbers.k, numbers
        self.count = self.k.variable(0.0)

    def normal(self, where: Value) -> Value:
        k = self.k
        self.count.set(self.count + 1.0, where)
        moved = where & abs(self._numbers).equals(self.count)
        return k.select(moved, k.intrinsic("copysign", SPREAD, self._numbers), 0.0)

    def uniform(self, where: Value) -> Value:
        return self.normal(where) * (0.5 / SPREAD) + 0.5

    def log_gamma(self, shape: Value, where: Value) -> Value:
        """As the square of a normal value, which cannot be negative."""
        k = self.k
        centre = k.intrinsic("sqrt", k.max(shape * (shape - 0.5), shape * shape * (1 / 16)))
        root = k.intrinsic("sqrt", centre) + k.intrinsic("sqrt", shape - centre) * self.normal(where)
        return log(root * root + shape * 1e-9)

    def poisson(self, mean: Value, where: Value) -> Value:
        k = self.k
        return k.select(where, k.max(mean + k.intrinsic("sqrt", mean) * self.normal(where), 0.0), 0.0)

    def binomial(self, n: Value, probability: Value, where: Value, hazard: Value | None = None) -> Value:
        k, mean = self.k, n * probability
        count = mean + k.intrinsic("sqrt", k.max(mean * (1.0 - probability), 0.0)) * self.normal(where)
        return k.select(where, k.min(k.max(count, 0.0), n), 0.0)
