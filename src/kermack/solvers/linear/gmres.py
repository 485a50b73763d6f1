"""GMRES, for a kernel of one lane (Saad and Schultz, 1986)."""

from collections.abc import Callable

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import INTEGER, Value, vector_of

DIMENSION = 30
STRIP = 16  # partial sums in a dot product; the same on every processor, so that the bits are too


class Gmres:
    def __init__(self, k: Builder, size: int) -> None:
        self.k, self.size = k, size
        self._stride = (-(-size // STRIP) | 1) * STRIP
        self._basis = k.array(self._stride * (DIMENSION + 1), shared=True)
        self._triangle = k.array(DIMENSION * DIMENSION, shared=True)  # by columns
        self._cosines, self._sines, self._right = (k.array(DIMENSION + 1) for _ in range(3))

    def _vector(self, j: Value | int) -> Array:
        return self._basis.part(j * self._stride, self.size)

    def _dot(self, a: Array, b: Array) -> Value:
        k, whole = self.k, self.size // STRIP * STRIP
        sums, spilled = k.variable(0.0, vector_of(STRIP)), k.array(STRIP)
        for i in k.loop(0, whole, STRIP):
            sums.set(k.fma(a.strip(i, STRIP)[0], b.strip(i, STRIP)[0], sums))
        spilled.strip(0, STRIP)[0] = sums
        total = k.variable(k.dot((1, spilled[j]) for j in range(STRIP)))
        for i in k.loop(whole, self.size):
            total.set(k.fma(a[i], b[i], total))
        return total.now

    def _normalise(self, source: Array, target: Array) -> Value:
        k = self.k
        length = k.intrinsic("sqrt", self._dot(source, source))
        shrink = k.select(length > 0.0, 1.0 / length, 0.0)
        for i in k.loop(0, self.size):
            target[i] = source[i] * shrink
        return length

    def solve(
        self, product: Callable[[Array, Array], None], b: Array, tolerance: float, at_least: Value
    ) -> tuple[Value, Value]:
        """Overwrites `b` with the solution. Gives the residual's length, and the number of products."""
        k, right, count = self.k, self._right, self.k.variable(0, INTEGER)
        right[0] = self._normalise(b, self._vector(0))
        with k.repeat() as continue_while:
            j = count.now
            continue_while((abs(right[j]) > k.select(j < at_least, 0.0, tolerance)) & (j < DIMENSION))
            new, column = self._vector(j + 1), self._triangle.part(j * DIMENSION)
            product(self._vector(j), new)
            for earlier in k.loop(0, j + 1):
                vector = self._vector(earlier)
                overlap = column[earlier] = self._dot(vector, new)
                for i in k.loop(0, self.size):
                    new[i] = k.fma(-overlap, vector[i], new[i])
            self._rotate(column, j, self._normalise(new, new))
            count.set(j + 1)
        residual = abs(right[count])
        b.fill(0.0)
        for j in k.loop(count - 1, -1, -1):
            column, vector = self._triangle.part(j * DIMENSION), self._vector(j)
            share = right[j] / column[j]
            for earlier in k.loop(0, j):
                right[earlier] = k.fma(-share, column[earlier], right[earlier])
            for i in k.loop(0, self.size):
                b[i] = k.fma(share, vector[i], b[i])
        return residual, count.real()

    def _rotate(self, column: Array, j: Value, below: Value) -> None:
        """Givens rotations, which keep the Hessenberg matrix triangular."""
        k, cosines, sines, right = self.k, self._cosines, self._sines, self._right
        for i in k.loop(0, j):
            upper, lower = column[i], column[i + 1]
            column[i] = k.fma(cosines[i], upper, sines[i] * lower)
            column[i + 1] = k.fma(cosines[i], lower, -sines[i] * upper)
        length = k.intrinsic("sqrt", k.fma(column[j], column[j], below * below))
        cosines[j], sines[j], column[j] = column[j] / length, below / length, length
        right[j], right[j + 1] = cosines[j] * right[j], -sines[j] * right[j]
