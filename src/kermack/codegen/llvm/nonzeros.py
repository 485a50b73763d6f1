"""Skipping the zeros of a large table in a sum, as where each region is coupled to a few others.

The numbers are not compiled, so the code lists for itself, for each band of the table, where it is not all
zero. It does so when a sum first needs that after the constants have changed.
"""

from collections.abc import Iterator, Mapping

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import INTEGER, Index, Value
from kermack.codegen.program import Place, Program, Statement
from kermack.expressions.tree import Name, is_call, walk

# A model with such a table is never solved in several lanes, where no term could be skipped.
LARGE_TABLE = 40_000
MOST_LISTS = 60
SCATTERED = 30  # entries for each that is not zero
_OFTEN_RUN = ("rates", "tangent", "relax", "partials", "first term", "next term")


class Nonzeros:
    """For a kernel of one lane."""

    def __init__(self, k: Builder, program: Program) -> None:
        self.k = k
        self._lists: dict[tuple[str, int, int], tuple[int, Array]] = {}
        self._tables = {
            name: slot
            for name, slot in program.slots
            if name in program.constants
            and slot.place == Place.STORE
            and len(slot.shape) == 2
            and slot.size > LARGE_TABLE
        }
        self._valid = k.array(1, shared=True) if self._tables else None  # a bit for each list

    def forget(self) -> None:
        """The constants may have changed."""
        if self._valid:
            self._valid.by_lane(INTEGER)[0] = 0

    def factor_of(self, routine: str, statement: Statement) -> Name | None:
        """A table by which each term of that sum is multiplied."""
        if routine not in _OFTEN_RUN or len(self._lists) >= MOST_LISTS:
            return None
        for node in walk(statement.value, descend=lambda node: is_call(node, "*")):
            if (
                isinstance(node, Name)
                and node.name in self._tables
                and statement.summed in node.indices
                and len(set(node.indices) & set(statement.variables)) == 2
            ):
                return node
        return None

    def is_scattered(self, table: Name, summed: str, store: Array) -> Value:
        """Whether so few of its entries count that they are best taken one by one, and not in strips."""
        slot = self._tables[table.name]
        starts, _ = self._list(table, summed, store, 1)
        return starts[slot.shape[1 - table.indices.index(summed)]] < slot.size // SCATTERED

    def terms(
        self, table: Name, summed: str, store: Array, first: Mapping[str, Index], heights: Mapping[str, int]
    ) -> Iterator[Value]:
        """A loop over the values of `summed` that count, for the elements from `first` on. Those are taken
        in bands of the given `heights`, or one at a time."""
        k, other = self.k, str(table.indices[1 - table.indices.index(summed)])
        height = heights.get(other, 1)
        (starts, terms), band = (
            self._list(table, summed, store, height),
            k.value(first[other], INTEGER) / height,
        )
        return (terms[place] for place in k.loop(starts[band], starts[band + 1]))

    def _list(self, table: Name, summed: str, store: Array, height: int) -> tuple[Array, Array]:
        """Where each band's terms begin, and the terms."""
        k, slot, axis = self.k, self._tables[table.name], table.indices.index(summed)
        length, size = slot.shape[axis], slot.shape[1 - axis]
        key, bands = (table.name, axis, height), -(-size // height)
        if key not in self._lists:
            self._lists[key] = 1 << len(self._lists), k.array(bands * (length + 1) + 2, shared=True)
        assert self._valid
        valid, (bit, memory) = self._valid.by_lane(INTEGER), self._lists[key]
        starts, entries = memory.by_lane(INTEGER), store.part(slot.offset)
        terms = starts.part(bands + 1)
        with k.when((valid[0] & bit).equals(0), rare=True):
            count = k.variable(0, INTEGER)
            for start in k.loop(0, size, height):
                starts[start / height] = count
                for term in k.loop(0, length):
                    counts = k.variable(0, INTEGER)
                    for element in k.loop(start, k.min(start + height, size)):
                        entry = entries[element * length + term if axis else term * size + element]
                        counts.set(counts | (~entry.equals(0.0)).as_count())
                    terms[count] = term
                    count.set(count + counts)
            starts[bands] = count
            valid[0] |= bit
        return starts, terms
