"""The past of a multistep method, as modified divided differences Φ.

Hairer, Nørsett and Wanner (1993), Solving ODEs I, section III.5. Over a step of length h, the polynomial
through the past is Σ Φ*_j b_j(θ), where Φ*_j = β_j Φ_j, and b_j is the product of (θh + age) / (h + age) over
the first j points.
"""

from collections.abc import Sequence

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import INTEGER, Value


class DividedDifferences:
    """Every loop over the states takes all the rows, with weights of zero for those that are not in use, so
    that it passes over memory once, whatever the order."""

    def __init__(self, k: Builder, size: int, count: int) -> None:
        self.k, self.size, self.count = k, size, count
        stride = (-(-size // 8) | 1) * 8 if size > 8 else size  # rows must not share cache sets
        self._stride, self._table = stride, k.array(stride * count)
        self.rows = [self._table.part(j * stride, size) for j in range(count)]
        self.known = k.variable(1, INTEGER)  # how many rows hold differences
        self.ages = k.array(count)  # how long ago each point was
        self.per_span = k.array(count)  # 1 / (h + age)
        self._beta = k.array(count)
        self._basis = k.array((count + 1) ** 2)  # [j][power of θ]

    def restart(self, newest: Array) -> None:
        self._table.fill(0.0)
        self.rows[0].copy(newest)
        self.ages.fill(0.0)
        self.known.set(1)

    def aim(self, h: Value) -> None:
        """Sets β and the basis for a step of that length."""
        k, beta, powers = self.k, self.k.value(1.0), [self.k.value(1.0)]
        for j in range(self.count + 1):
            for power in range(self.count + 1):
                self._basis[j * (self.count + 1) + power] = powers[power] if power <= j else 0.0
            if j == self.count:
                return
            if j:
                beta = k.select(self.known > j, beta * ((h + self.ages[j - 1]) / self.ages[j]), 0.0)
            self._beta[j], self.per_span[j] = beta, 1.0 / (h + self.ages[j])
            rise, start = h * self.per_span[j], self.ages[j] * self.per_span[j]
            padded = [k.value(0.0), *powers, k.value(0.0)]
            powers = [k.fma(rise, padded[p], start * padded[p + 1]) for p in range(j + 2)]

    def basis(self, j: Value | int) -> list[Value]:
        """The coefficients of b_j, by rising powers of θ."""
        return [self._basis[j * (self.count + 1) + power] for power in range(self.count + 1)]

    def factors(self, used: Value) -> list[Value]:
        """β for the first `used` rows, and zero for the others."""
        return [self.k.select(used > j, self._beta[j], 0.0) for j in range(self.count)]

    def combined(self, weights: Sequence[Value], i: Value, first: int = 0) -> Value:
        """The smallest terms are added first."""
        pairs = list(zip(weights, self.rows, strict=True))[first:]
        return self.k.dot((weight, row[i]) for weight, row in reversed(pairs))

    def carried(self, j: Value) -> tuple[Value, Array]:
        """β_j and Φ_j; the last row stands in for one beyond it."""
        j = self.k.min(j, self.count - 1)
        return self._beta[j], self._table.part(j * self._stride, self.size)

    def advance(self, h: Value, newest: Array) -> None:
        """Takes in the value at the end of the step."""
        k, betas = self.k, [self._beta[j] for j in range(self.count)]
        for i in k.loop(0, self.size):
            difference = newest[i]
            for beta, row in zip(betas, self.rows, strict=True):
                row[i], difference = difference, k.fma(-beta, row[i], difference)
        for j in reversed(range(1, self.count)):
            self.ages[j] = h + self.ages[j - 1]
        self.known.set(k.min(self.known + 1, self.count))
