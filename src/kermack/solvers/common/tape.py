"""The record that a block of runs leaves for the reverse sweep: a stack of its steps and its instants."""

from collections.abc import Iterator
from enum import IntEnum

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import INTEGER, Operand, Value
from kermack.codegen.program import Place, Program, Slot
from kermack.solvers.abi import Status, buffer, field
from kermack.solvers.common.lanes import Lanes


class Record(IntEnum):
    """Event N is EVENT + N."""

    STEP = 0
    END = 1
    ARRIVE = 2
    LEAVE = 3
    EVENT = 4


class Footer(IntEnum):
    """A record is the state; unless it is a step, the `changing_slots`; and then these."""

    LANES = 0  # 1 in those that it concerns
    T = 1
    T1 = 2
    H = 3
    OUTPUTS = 4  # how many had been written
    KIND = 5


def changing_slots(program: Program) -> list[Slot]:
    """The locks, and the given values that events set."""
    slots = [slot for name, slot in program.slots if name.startswith("switch ")]
    events = (loops for name, loops in program.routines if name.startswith("event "))
    targets = dict.fromkeys(s.target.name for loops in events for loop in loops for s in loop)
    assigned = (program.slot[name] for name in targets if name in program.slot)
    return slots + [slot for slot in assigned if slot.place == Place.GIVEN]


def record_size(program: Program, *, step: bool) -> int:
    return program.size + len(Footer) + (0 if step else sum(slot.size for slot in changing_slots(program)))


class Tape:
    """Entry 0 of a block's stretch holds where its records end."""

    def __init__(self, lanes: Lanes, first: Value) -> None:
        k = self.k = lanes.k
        self.lanes, self._program = lanes, lanes.rhs.program
        self._entries = buffer(k, "tape", k.real).part(first / k.width * field(k, "tape_size"))
        self.top = k.variable(1, INTEGER)

    def _changing(self, record: Array) -> Iterator[tuple[Array, Array]]:
        """Each changing slot, and its place in a record."""
        rhs, offset = self.lanes.rhs, self.lanes.size
        for slot in changing_slots(self._program):
            place = rhs.given if slot.place == Place.GIVEN else rhs.store
            yield place.part(slot.offset, slot.size), record.part(offset, slot.size)
            offset += slot.size

    def push(self, kind: int, where: Value, outputs: Operand = 0.0) -> None:
        k, lanes, size = self.k, self.lanes, record_size(self._program, step=kind == Record.STEP)
        with k.when(self.top + size > field(k, "tape_size"), rare=True):
            lanes.status.set(Status.NO_ROOM, lanes.present)
            self.top.set(1)
        record = self._entries.part(self.top.now, lanes.size)
        record.copy(lanes.y)
        for own, kept in self._changing(record) if kind != Record.STEP else ():
            kept.copy(own)
        footer = record.part(size - len(Footer), len(Footer))
        footer.copy([where.real(), lanes.t, lanes.t1, lanes.h, outputs, float(kind)])
        self.top.set(self.top + size)

    def close(self) -> None:
        self._entries.by_lane(INTEGER)[0] = self.top

    def open(self) -> None:
        self.top.set(self._entries.by_lane(INTEGER)[0])

    def footer(self) -> list[Value]:
        """Of the last record."""
        return [self._entries[self.top + (entry - len(Footer))] for entry in Footer]

    def pop(self, *, step: bool) -> None:
        """Puts the runs back as they were at the last record."""
        self.top.set(self.top - record_size(self._program, step=step))
        record = self._entries.part(self.top.now)
        self.lanes.y.copy(record)
        for own, kept in () if step else self._changing(record):
            own.copy(kept)
