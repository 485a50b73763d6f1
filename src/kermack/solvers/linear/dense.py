"""Dense linear systems, a different one in each lane."""

from collections.abc import Iterator
from contextlib import nullcontext

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import POINTER, Index, Value
from kermack.solvers.abi import until_cancelled

WRITTEN_OUT = 5  # up to this size the elimination has no loops
# A row gives up its place only to one this much larger. Pivoting more eagerly would mix the rounding
# errors of large compartments into tiny ones.
PIVOT_RATIO = 16.0


class LinearSystem:
    """Gaussian elimination with pairwise pivoting, since the lanes cannot each index another row."""

    def __init__(self, k: Builder, size: int) -> None:
        self.k, self.size = k, size
        self._small = size <= WRITTEN_OUT
        self.matrix = k.array(size * size, shared=not self._small)  # by rows; the caller fills it
        self._swapped = k.array(size * size, shared=not self._small)
        self._solver = None

    def _range(self, start: Index) -> Iterator[Index]:
        return self.k.each(start, self.size) if self._small else self.k.loop(start, self.size)

    def factor(self) -> Value:
        """Gives the size of the smallest pivot."""
        k, n, a = self.k, self.size, self.matrix
        smallest = k.variable(float("inf"))
        for p in until_cancelled(k, self._range(0), n):
            for i in self._range(p + 1):
                swap = abs(a[i * n + p]) > abs(a[p * n + p]) * PIVOT_RATIO
                self._swapped[i * n + p] = swap.real()
                with k.when(swap, rare=True):
                    for j in self._range(p):
                        upper, lower = a[p * n + j], a[i * n + j]
                        a[p * n + j] = k.select(swap, lower, upper)
                        a[i * n + j] = k.select(swap, upper, lower)
                needed = ~a[i * n + p].equals(0.0)
                with nullcontext() if self._small else k.when(needed):
                    multiplier = a[i * n + p] = k.select(needed, -a[i * n + p] / a[p * n + p], 0.0)
                    for j in self._range(p + 1):
                        a[i * n + j] = k.fma(multiplier, a[p * n + j], a[i * n + j])
            smallest.set(k.min(abs(a[p * n + p]), smallest))
            a[p * n + p] = 1.0 / a[p * n + p]
        return smallest.now

    def solve(self, b: Array) -> None:
        """Overwrites `b` with the solution."""
        if self._small:
            self._solve(b)
            return
        name = self.k.module.get_unique_name("solve")
        self._solver = self._solver or self.k.function(name, [POINTER], self._solve, inline=False)
        self.k.call(self._solver, b)

    def _solve(self, b: Array) -> None:
        k, n, a = self.k, self.size, self.matrix
        for p in self._range(0):
            pivot = k.variable(b[p])
            for i in self._range(p + 1):
                swap, other = self._swapped[i * n + p] > 0.0, b[i]
                lower = k.select(swap, pivot, other)
                pivot.set(other, swap)
                b[i] = k.fma(a[i * n + p], pivot, lower)
            b[p] = pivot
        for count in self._range(0):
            i = n - 1 - count
            total = k.variable(b[i])
            for j in self._range(i + 1):
                total.set(k.fma(-a[i * n + j], b[j], total))
            b[i] = total * a[i * n + i]
