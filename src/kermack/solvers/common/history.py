"""The past of a delay equation: the interpolants of its steps, in a ring, as far back as the longest delay.

A jump at time s shows again at s + delay, one derivative higher. Each record notes the lowest derivative
that jumps at its start, so the ring also tells where steps must end. It serves kernels of one lane.
The method is that of Shampine and Thompson (2001), Solving DDEs in MATLAB.
"""

import math
from collections.abc import Iterator

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import Index, Operand, Value
from kermack.codegen.program import Lag, Place, Program, Slot
from kermack.solvers.abi import buffer, field
from kermack.solvers.common.checkpoint import Checkpoint
from kermack.solvers.common.dense_output import interpolate, slope

SMOOTH = 99.0
FOLLOWED_JUMPS = ((2, 7), (6, 4), (math.inf, 2))  # with up to so many delays, in so many derivatives
_START, _LENGTH, _JUMP, _BODY = range(4)  # a record's fields
_OLDEST, _NEWEST, _EARLIEST, _LATEST, _SHORTEST, _LONGEST = range(6)  # the ring's own


def _signals(program: Program) -> dict[Slot, int]:
    offsets, count = {}, 0
    for slot in dict.fromkeys(lag.signal for lag in program.lags):
        offsets[slot], count = count, count + slot.size
    return offsets


def record_size(program: Program, degree: int) -> int:
    return _BODY + (degree + 1) * sum(slot.size for slot in _signals(program))


class History:
    def __init__(self, k: Builder, program: Program, store: Array, degree: int) -> None:
        self.k, self.program, self.store, self.degree = k, program, store, degree
        self._signals = _signals(program)
        self._width = sum(slot.size for slot in self._signals)
        self._ring = k.array(6, shared=True)
        self._delays = list(dict.fromkeys(lag.delay for lag in program.lags))
        # For each delay, the record last read and the next one that may hold a jump.
        self._cursors = {delay: k.array(delay.size, shared=True) for delay in self._delays}
        self._ahead = {delay: k.array(delay.size, shared=True) for delay in self._delays}
        # With m delays there are about m^n jumps in derivative n. Error control copes with those left out.
        count = sum(delay.size for delay in self._delays)
        self._followed = min(degree + 1, next(order for most, order in FOLLOWED_JUMPS if count <= most))
        self._smoothing = 0.0 if program.algebraic else 1.0  # a constraint passes a jump on as it is
        self._recall = None

    @property
    def shortest(self) -> Value:
        return self._ring[_SHORTEST]

    def _record(self, number: Value) -> Array:
        place = number.integer() & (field(self.k, "capacity") - 1)
        return buffer(self.k, "ring").part(place * record_size(self.program, self.degree))

    def _each_delay(self) -> Iterator[tuple[Slot, Index, Value]]:
        for slot in self._delays:
            for i in self.k.each(slot.size):
                yield slot, i, self.store[slot.offset + i]

    def begin(self) -> Value:
        """Empties the ring, and gives whether the delays are valid."""
        k, ring = self.k, self._ring
        ring.fill(0.0)
        ring[_SHORTEST], valid = math.inf, k.variable(1, k.truth)
        for slot, i, delay in self._each_delay():
            self._cursors[slot][i] = self._ahead[slot][i] = 0.0
            ring.set(_SHORTEST, k.min(ring[_SHORTEST], delay), delay > 0.0)
            ring[_LONGEST] = k.max(ring[_LONGEST], delay)
            valid.set(valid & (delay >= 0.0))
        return valid.now

    def keep_in(self, checkpoint: Checkpoint) -> None:
        checkpoint.keep(self._ring, *self._cursors.values(), *self._ahead.values())
        checkpoint.keep_history(field(self.k, "capacity") * record_size(self.program, self.degree))

    def confine(self, earliest: Operand, latest: Operand) -> None:
        """A step's very ends look up the past from inside the step, on the right side of any jump."""
        self._ring[_EARLIEST], self._ring[_LATEST] = earliest, latest

    def write(self, t: Value, h: Operand, coefficients: list[Array]) -> None:
        """The step in progress. Coefficients that are left out are zero."""
        record = self._record(self._ring[_NEWEST])
        record[_START], record[_LENGTH] = t, h
        for slot, offset in self._signals.items():
            sources = coefficients if slot.place == Place.STATE else [self.store]
            for j in range(self.degree + 1):
                target = record.part(_BODY + j * self._width + offset, slot.size)
                if j < len(sources):
                    target.copy(sources[j].part(slot.offset))
                else:
                    target.fill(0.0)

    def advance(self, t: Value) -> Value:
        """Keeps the step that ended at t, and gives whether there is room for another."""
        k, ring = self.k, self._ring
        needed = t - ring[_LONGEST] * (1 + 1e-9) - abs(t) * 1e-12
        with k.repeat() as continue_while:
            continue_while(ring[_OLDEST] < ring[_NEWEST])
            continue_while(self._record(ring[_OLDEST] + 1.0)[_START] < needed)
            ring[_OLDEST] += 1.0
        room = ring[_NEWEST] + 1.0 - ring[_OLDEST] < field(k, "capacity").real()
        with k.when(room):
            ring[_NEWEST] += 1.0
            self._record(ring[_NEWEST])[_JUMP] = SMOOTH
        return room

    def next_jump(self, t: Value, nudge: Value, jump: Value) -> Value:
        """Notes that derivative `jump` jumps at t, if no lower one does, and gives the next jump's time."""
        k, newest = self.k, self._ring[_NEWEST]
        lowest, soonest = k.variable(jump), k.variable(math.inf)
        for last in (newest - 1.0, newest):
            self._record(newest)[_JUMP] = lowest
            soonest.set(math.inf)
            for slot, i, delay in self._each_delay():
                # After a pause the newest record is looked at again, since a state may have been changed.
                ahead = k.variable(k.min(k.max(self._ahead[slot][i], self._ring[_OLDEST]), newest))
                with k.repeat() as continue_while:
                    continue_while(ahead <= last)
                    record = self._record(ahead)
                    matters, due = record[_JUMP] < self._followed, record[_START] + delay
                    coming = matters & (due > t + nudge)
                    soonest.set(k.min(soonest, due), coming)
                    continue_while(~coming)
                    lowest.set(k.min(lowest, record[_JUMP] + self._smoothing), matters)
                    ahead.set(ahead + 1.0)
                self._ahead[slot][i] = ahead
        return soonest.now

    def recall(self, t: Value) -> None:
        """Puts into the store what each lag reads at time t."""
        self._recall = self._recall or self.k.function("recall", [self.k.real], self._look_up, inline=False)
        self.k.call(self._recall, t)

    def _look_up(self, t: Value) -> None:
        k, ring = self.k, self._ring
        inside = k.max(k.min(t, ring[_LATEST]), ring[_EARLIEST])
        for slot, i, delay in self._each_delay():
            cursor = k.variable(k.max(self._cursors[slot][i], ring[_OLDEST]))
            with k.repeat() as continue_while:
                continue_while(cursor < ring[_NEWEST])
                continue_while(self._record(cursor + 1.0)[_START] <= inside - delay)
                cursor.set(cursor + 1.0)
            with k.repeat() as continue_while:
                continue_while((cursor > ring[_OLDEST]) & (self._record(cursor)[_START] > inside - delay))
                cursor.set(cursor - 1.0)
            self._cursors[slot][i] = cursor
            for lag in (lag for lag in self.program.lags if lag.delay == slot):
                self._read(lag, i, self._record(cursor.now), t - delay)

    def _read(self, lag: Lag, element: Index, record: Array, time: Value) -> None:
        k, size, per_time = self.k, lag.signal.size, 1.0 / record[_LENGTH]
        theta, body = (time - record[_START]) * per_time, record.part(_BODY + self._signals[lag.signal])
        for i in k.each(size):
            coefficients = [body[j * self._width + i] for j in range(self.degree + 1)]
            self.store[lag.value.offset + element * size + i] = interpolate(k, coefficients, theta)
            if "tangent" in self.program.routine:
                self.store[lag.slope.offset + element * size + i] = slope(k, coefficients, theta) * per_time
