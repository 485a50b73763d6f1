"""A sparse system shift - J in a kernel of one lane, factored by rows in an order that was fixed beforehand.

Its unknowns are the states and the values that the rates compute on the way, so a sum over strata is one more
row, and not a dense block. The rows form a lower block triangle, and only the blocks on its diagonal are
factored (Davis and Palamadai Natarajan, 2010, KLU). `runtime/elimination.py` writes the pattern.
"""

from typing import Generic, NamedTuple, TypeVar

from llvmlite import ir

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import POINTER, Index, Value
from kermack.solvers.abi import buffer, until_cancelled

PARTIAL_SUMS = 4
_T = TypeVar("_T")


class Pattern(NamedTuple, Generic[_T]):
    """In the kernel's table, where each of these arrays begins, and then the arrays."""

    facts: _T  # the numbers of rows, of substituted rows, and of terms; and whether no term is left out
    places: _T  # each state's row
    starts: _T  # where each row's entries begin; one more marks the end
    kept: _T  # where those begin that are not in substituted columns
    diagonals: _T
    blocks: _T  # the first row of each row's block; one more marks the end
    columns: _T  # of each entry
    targets: _T  # for each term, its entry
    sources: _T  # and its place among the partial derivatives


class _Integers:
    def __init__(self, array: Array) -> None:
        self._array = array

    def __getitem__(self, index: Index) -> Value:
        return self._array[index].as_count()


class SparseSystem:
    """The first rows are of values that are substituted into the others. A solve has no need of them."""

    def __init__(self, k: Builder, size: int) -> None:
        self.k, self.size = k, size
        self._factor = k.function("factor", [POINTER, k.real], self._assemble_and_factor, inline=False)
        self._solve = k.function("substitute", [POINTER], self._substitute, inline=False)

    def _pattern(self) -> Pattern[_Integers]:
        table = buffer(self.k, "pattern", ir.IntType(32))
        return Pattern(*(_Integers(table.part(table[j].as_count())) for j in range(len(Pattern._fields))))

    def _memory(self, pattern: Pattern[_Integers]) -> tuple[Array, Array]:
        """A dense row, and the entries. A diagonal entry ends as its reciprocal."""
        return buffer(self.k, "factors"), buffer(self.k, "factors").part(pattern.facts[0])

    @property
    def complete(self) -> Value:
        return self._pattern().facts[3] > 0

    def factor(self, partials: Array, shift: Value) -> None:
        self.k.call(self._factor, partials, shift)

    def solve(self, b: Array) -> None:
        """Overwrites `b` with the solution."""
        self.k.call(self._solve, b)

    def _assemble_and_factor(self, partials: Array, shift: Value) -> None:
        k, pattern = self.k, self._pattern()
        (row, entries), rows = self._memory(pattern), pattern.facts[0]
        for p in k.loop(0, pattern.starts[rows]):
            entries[p] = 0.0
        for r in k.loop(0, rows):
            entries[pattern.diagonals[r]] = 1.0
        for i in k.loop(0, self.size):
            entries[pattern.diagonals[pattern.places[i]]] = shift
        for term in k.loop(0, pattern.facts[2]):
            partial = partials[pattern.sources[term]]
            entries[pattern.targets[term]] -= k.select(partial.finite(), partial, 0.0)
        for r in until_cancelled(k, k.loop(0, rows), self.size):
            self._eliminate(pattern, row, entries, r)

    def _eliminate(self, pattern: Pattern[_Integers], row: Array, entries: Array, r: Value) -> None:
        k, columns = self.k, pattern.columns
        start, diagonal, end = pattern.starts[r], pattern.diagonals[r], pattern.starts[r + 1]
        substituted, block = pattern.facts[1], pattern.blocks[r]
        for p in k.loop(start, end):
            row[columns[p]] = entries[p]
        for p in k.loop(start, diagonal):
            column = columns[p]
            with k.when((column < substituted) | (column >= block)):
                pivot = pattern.diagonals[column]
                multiplier = row[column] = row[column] * entries[pivot]
                for q in k.loop(pivot + 1, pattern.starts[column + 1]):
                    target = columns[q]
                    row[target] = k.fma(-multiplier, entries[q], row[target])
        for p in k.loop(start, end):
            entries[p] = row[columns[p]]
        entries[diagonal] = 1.0 / entries[diagonal]

    def _substitute(self, b: Array) -> None:
        k, pattern = self.k, self._pattern()
        (x, entries), rows, substituted = self._memory(pattern), pattern.facts[0], pattern.facts[1]

        def reduced(r: Value, start: Value, stop: Value) -> Value:
            total, rest = k.variable(x[r]), start + ((stop - start) & -PARTIAL_SUMS)
            for p in k.loop(start, rest, PARTIAL_SUMS):  # only one addition in each turn waits for the last
                total.set(
                    total - k.dot((entries[p + j], x[pattern.columns[p + j]]) for j in range(PARTIAL_SUMS))
                )
            for p in k.loop(rest, stop):
                total.set(k.fma(-entries[p], x[pattern.columns[p]], total))
            return total.now

        for r in k.loop(substituted, rows):
            x[r] = 0.0
        for i in k.loop(0, self.size):
            x[pattern.places[i]] = b[i]
        for r in k.loop(substituted, rows):
            x[r] = reduced(r, pattern.kept[r], pattern.diagonals[r])
            with k.when(pattern.blocks[r + 1] > r):
                for back in k.loop(r, pattern.blocks[r] - 1, -1):
                    diagonal = pattern.diagonals[back]
                    x[back] = reduced(back, diagonal + 1, pattern.starts[back + 1]) * entries[diagonal]
        for i in k.loop(0, self.size):
            b[i] = x[pattern.places[i]]
