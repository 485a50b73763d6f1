"""What a run needs in order to go on after a pause: a row of numbers that begins with its time, its state and
its given values.

Each part of the solver names what it must remember, in an order that depends on neither the method's
stages nor the number of lanes. So a row that one kernel wrote can be read by another of the same program.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import INTEGER, REAL, Index, Value, Variable
from kermack.solvers.abi import buffer, field


class Checkpoint:
    """For a kernel whose runs always go from start to end: it writes no code."""

    size = 0  # of a row

    def at_start(self) -> AbstractContextManager[None]:
        """A block that is skipped by runs that go on from a pause."""
        return nullcontext()

    def keep(self, *parts: Variable | Array) -> None:
        """These have their starting values. They are read back here after a pause, and saved at the next."""

    def keep_history(self, size: Value) -> None:
        """The same for the first `size` numbers of the ring, which only a kernel of one lane has."""

    def save(self, each_run: Iterator[tuple[Index, Value]]) -> None:
        """Writes the rows of those lanes, which hold those runs."""


class ResumableCheckpoint(Checkpoint):
    def __init__(self, k: Builder, runs: Value) -> None:
        self.k, self._resuming = k, ~field(k, "paused").equals(0)
        self._parents = k.variable(runs)
        with k.when(self._resuming):
            self._parents.set(buffer(k, "parents", INTEGER).gather(runs))
        self._parts: list[tuple[int, Variable | Array]] = []
        self._history_size: Value | None = None

    def at_start(self) -> AbstractContextManager[None]:
        return self.k.when(~self._resuming)

    def keep(self, *parts: Variable | Array) -> None:
        k = self.k
        with k.when(self._resuming):
            rows, starts = buffer(k, "paused"), self._parents * field(k, "row_size")
            for part in parts:
                self._parts.append((self.size, part))
                if isinstance(part, Array):
                    for i in k.each(part.size):
                        part[i] = rows.gather(starts + (self.size + i))
                    self.size += part.size
                else:
                    value = rows.gather(starts + self.size)
                    part.set(value if part.element == REAL else value.integer())
                    self.size += 1

    def keep_history(self, size: Value) -> None:
        self._history_size = size
        with self.k.when(self._resuming):
            self._copy(
                buffer(self.k, "paused_history").part(self._parents * size), buffer(self.k, "ring"), size
            )

    def save(self, each_run: Iterator[tuple[Index, Value]]) -> None:
        k, row = self.k, self.k.array(self.size)
        for offset, part in self._parts:
            if isinstance(part, Array):
                row.part(offset, part.size).copy(part)
            else:
                row[offset] = part.real()
        for lane, run in each_run:
            target = buffer(k, "pausing").part(run * self.size)
            for i in k.each(self.size):
                target[i] = row.by_lane()[i * k.width + lane]
            if (size := self._history_size) is not None:
                self._copy(buffer(k, "ring"), buffer(k, "pausing_history").part(run * size), size)

    def _copy(self, source: Array, target: Array, size: Value) -> None:
        for i in self.k.loop(0, size):
            target[i] = source[i]
