"""The interpolant of a step, and the highest point of anything that is sampled along one."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from kermack.codegen.llvm.arrays import Array, constant_array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import Index, Operand, Value

NEWTON_STEPS = 8
UNRESOLVED = 0.02  # a last Chebyshev coefficient above this share of the samples' range is not negligible


def interpolate(k: Builder, coefficients: Sequence[Value], theta: Operand) -> Value:
    """c0 + θ(c1 + (1 - θ)(c2 + θ(c3 + ...)))."""
    factors, total = (theta, 1.0 - theta), coefficients[-1]
    for j in reversed(range(len(coefficients) - 1)):
        total = k.fma(factors[j % 2], total, coefficients[j])
    return total


def slope(k: Builder, coefficients: Sequence[Value], theta: Operand) -> Value:
    """The interpolant's derivative in θ."""
    factors, total, change = (theta, 1.0 - theta), coefficients[-1], k.value(0.0)
    for j in reversed(range(len(coefficients) - 1)):
        change = k.fma(factors[j % 2], change, -total if j % 2 else total)
        total = k.fma(factors[j % 2], total, coefficients[j])
    return change


def nodes(degree: int) -> np.ndarray:
    """Chebyshev points from 0 to 1, through which a polynomial is well determined."""
    return (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2


@cache
def coefficients_from_powers(degree: int) -> list[list[float]]:
    """The matrix that takes the coefficients of θ, θ², ... to the interpolant's c1, c2, ..."""
    matrix = np.zeros((degree + 1, degree + 1))
    matrix[0, 0] = 1.0
    for power in range(degree):
        for j in range(power + 1):  # θ times the j-th term is the next one; or itself, less the next one
            matrix[j, power + 1] += matrix[j, power] * (j % 2)
            matrix[j + 1, power + 1] += matrix[j, power] * (-1) ** j
    return matrix[1:, 1:].tolist()


class Samples:
    """`count` quantities at the nodes of a step. Its ends alone would miss what comes and goes."""

    def __init__(self, k: Builder, count: int, degree: int) -> None:
        self.k, self.count, self.degree = k, count, degree
        self.nodes = [float(node) for node in nodes(degree)]
        self._array = k.array(count * (degree + 1))
        self._powers = np.linalg.inv(np.vander(2 * nodes(degree) - 1, increasing=True))  # in x = 2θ - 1

    def take(self, read: Callable[[Operand, Array], None], *, unrolled: bool) -> None:
        if unrolled:
            for position, node in enumerate(self.nodes):
                read(node, self._array.part(position * self.count))
        else:
            table = constant_array(self.k, self.nodes)
            for index in self.k.loop(0, self.degree + 1):
                read(self.k.value(table[index]), self._array.part(index * self.count))

    def of(self, quantity: Index) -> list[Value]:
        return [self._array[position * self.count + quantity] for position in range(self.degree + 1)]

    def wobble(self, values: list[Value]) -> Value:
        """The size of the last Chebyshev coefficient: what the samples fail to resolve."""
        return abs(self._combined(self._powers[-1] * 2.0 ** (1 - self.degree), values))

    def summit(self, values: list[Value], where: Value, above: Operand) -> tuple[Value, Value]:
        """(θ, value) of the highest point; between the samples only if it might exceed `above`."""
        k = self.k
        top, bottom, at = values[0], values[0], k.value(0.0)
        for node, value in zip(self.nodes[1:], values[1:], strict=True):
            at, top, bottom = k.select(value > top, node, at), k.max(top, value), k.min(bottom, value)
        theta, height, powers = k.variable(at), k.variable(top), np.arange(self.degree + 1)
        first, last = (
            self._combined(powers * x ** (powers - 1.0) @ self._powers, values) for x in (-1.0, 1.0)
        )
        turns = (
            where
            & ((at > 0.0) | (first > 0.0))
            & ((at < 1.0) | (last < 0.0))
            & (top + (top - bottom) > above)
        )
        with k.when(turns, rare=True):
            found, value = self._climb(values, at)
            better = turns & (value > top) & (self.wobble(values) <= (top - bottom) * UNRESOLVED)
            theta.set(found, better)
            height.set(value, better)
        return theta.now, height.now

    def _combined(self, weights: np.ndarray, values: list[Value]) -> Value:
        """Of differences from the first sample, so that a constant gives exactly zero."""
        return self.k.dot(
            (float(w), value - values[0]) for w, value in zip(weights[1:], values[1:], strict=True)
        )

    def _climb(self, values: list[Value], start: Value) -> tuple[Value, Value]:
        """Newton's method on the slope, kept inside a bracket round the highest sample."""
        k, reach = self.k, 2 * float(np.diff(self.nodes).max())
        powers = [self._combined(row, values) for row in self._powers]

        def horner(terms: list[Value], x: Value) -> Value:
            total = terms[-1]
            for term in reversed(terms[:-1]):
                total = k.fma(x, total, term)
            return total

        slopes = [term * j for j, term in enumerate(powers)][1:]
        bends = [term * j for j, term in enumerate(slopes)][1:]
        x = k.variable(start * 2.0 - 1.0)
        low, high = k.variable(k.max(x - reach, -1.0)), k.variable(k.min(x + reach, 1.0))
        for _ in k.loop(0, NEWTON_STEPS):
            rise = horner(slopes, x.now)
            low.set(x, rise > 0.0)
            high.set(x, rise < 0.0)
            guess = x - rise / horner(bends, x.now)
            x.set(k.select((guess >= low) & (guess <= high), guess, (low + high) * 0.5))
        return (x + 1.0) * 0.5, values[0] + horner(powers, x.now)
