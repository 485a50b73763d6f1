"""What is read off the steps as they are taken: outputs and peaks."""

import math
from collections.abc import Callable

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import INTEGER, Index, Operand, Value
from kermack.solvers.abi import BEFORE_ALL, Status, buffer, field
from kermack.solvers.common.dense_output import Samples
from kermack.solvers.common.lanes import TINY, Lanes


class Outputs:
    """Writes the probes at the output times, straight into the result.

    Lanes are seldom due at the same output, so each is interpolated at its own time in one vector
    operation, and stored by itself. An output at the very time of an event is left to the step after it.
    """

    def __init__(self, lanes: Lanes, *, own_times: bool) -> None:
        k = self.k = lanes.k
        self.lanes, self._own_times = lanes, own_times
        self._probes, self._spilled = (k.array(lanes.rhs.program.result_size("probes")) for _ in range(2))
        # For each lane, the number of its next output and the time of the one after that.
        self._next, self._after = k.array(1), k.array(1)
        self._next[0], self._after[0] = k.value(0, k.integer).from_bits(), self._time_of(1)
        self._time = k.variable(k.select(lanes.present, self._time_of(0), math.inf))
        self.due = k.variable(self._due(self._time))

    @property
    def written(self) -> Value:
        return self._next[0].bits().real()

    def _time_of(self, index: int) -> Value:
        k, lanes = self.k, self.lanes
        if self._own_times:
            return buffer(k, "times").gather(field(k, "runs") * index + lanes.runs)
        return k.value(buffer(k, "times")[index])

    def _due(self, time: Value) -> Value:
        return time + self.lanes.nudge(time)

    def _drain(self, where: Value, limit: Operand, read: Callable[[Value, Value], Value | None]) -> None:
        """`read` sets the probes for a time, and may give the lanes in which they are valid."""
        k, lanes, size = self.k, self.lanes, self._probes.size
        values = buffer(k, "values")
        times = buffer(k, "times")
        runs = field(k, "runs")
        count = field(k, "count")
        with k.repeat() as continue_while:
            pending = where & (self.due < limit)
            continue_while(pending)
            valid = read(self._time.now, pending)
            for j in k.each(size):  # so near the smallest double there is no error control, nor a true sign
                value = k.select(abs(self._probes[j]) < 1e6 * TINY, 0.0, self._probes[j])
                self._spilled[j] = value if valid is None else k.select(valid, value, math.nan)
            self._time.set(self._after[0], pending)
            self.due.set(self._due(self._time))
            for lane, run in lanes.each_run(pending):
                index = self._next.by_lane(INTEGER)[lane]
                row = values.part((run * count + index) * size)
                for j in k.each(size):
                    row[j] = self._spilled.by_lane()[j * k.width + lane]
                self._next.by_lane(INTEGER)[lane] = index + 1
                self._after.by_lane()[lane] = times[
                    (index + 2) * runs + run if self._own_times else index + 2
                ]

    def before_start(self) -> None:
        lanes = self.lanes

        def read(time: Value, _: Value) -> None:
            lanes.rhs.run(
                "probes", self.k.select(time > BEFORE_ALL / 2, time, lanes.t), lanes.y, self._probes
            )

        self._drain(lanes.running, lanes.t, read)

    def within_step(self, where: Value) -> None:
        lanes, per_step = self.lanes, 1.0 / self.lanes.h

        def read(time: Value, now: Value) -> None:
            state = lanes.state_at(self.k.max((time - lanes.t) * per_step, 0.0), now)
            lanes.rhs.run("probes", time, state, self._probes)

        self._drain(where, lanes.t1, read)

    def after_end(self) -> None:
        lanes = self.lanes
        lanes.rhs.run("probes", lanes.t, lanes.y, self._probes)
        sound, hold = lanes.status <= Status.STOPPED, field(self.k, "hold") > 0
        self._drain(lanes.present, math.inf, lambda time, _: sound & ((time <= self._due(lanes.t)) | hold))


class Peaks:
    """The highest value of each tracked quantity, with its time, and its last value."""

    def __init__(self, lanes: Lanes, degree: int) -> None:
        k = self.k = lanes.k
        self.lanes, self._count = lanes, lanes.rhs.program.result_size("tracked")
        self._samples = Samples(k, self._count, max(degree + 1, 3))
        self._height, self._time = k.array(self._count), k.array(self._count)
        self._height.fill(-math.inf)
        self._time.fill(math.nan)

    def within_step(self, where: Value) -> None:
        k, lanes, length = self.k, self.lanes, self.lanes.t1 - self.lanes.t
        kept = length / lanes.h  # less than 1 where a switch has cut the step short

        def read(node: Operand, out: Array) -> None:
            lanes.rhs.run("tracked", lanes.t + length * node, lanes.state_at(kept * node, where), out)

        self._samples.take(read, unrolled=lanes.unrolled and k.width > 1)
        # For one run, compiling the search for each quantity would take longer than all its uses.
        for j in k.loop(0, self._count) if k.width == 1 else k.each(self._count):
            theta, height = self._samples.summit(self._samples.of(j), where, self._height[j])
            higher = where & (height > self._height[j])
            self._height.set(j, height, higher)
            self._time.set(j, lanes.t + length * theta, higher)

    def at_instant(self, where: Value) -> None:
        """For states that move in jumps."""
        k, lanes, now = self.k, self.lanes, self.k.array(self._count)
        lanes.rhs.run("tracked", lanes.t, lanes.y, now)
        for j in k.each(self._count):
            self.note(j, now[j], where)

    def note(self, j: Index, value: Value, where: Value) -> None:
        higher = where & (value > self._height[j])
        self._height.set(j, value, higher)
        self._time.set(j, self.lanes.t, higher)

    def after_end(self) -> None:
        k, lanes, last = self.k, self.lanes, self.k.array(self._count)
        lanes.rhs.run("tracked", lanes.t, lanes.y, last)
        rows, summary = k.array(3 * self._count), buffer(k, "summary")
        for j in k.each(self._count):
            higher = last[j] > self._height[j]
            found = k.select(higher, last[j], self._height[j]), k.select(higher, lanes.t, self._time[j])
            for row, value in enumerate((*found, last[j])):
                rows[row * self._count + j] = k.select(lanes.status <= Status.STOPPED, value, math.nan)
        for lane, run in lanes.each_run(lanes.present):
            for j in k.each(rows.size):
                summary[field(k, "runs") * j + run] = rows.by_lane()[j * k.width + lane]
