"""Switches on the states, located within a step."""

import math

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import Index, Operand, Value
from kermack.solvers.abi import CHATTERED, GRAZED, Note, buffer, field
from kermack.solvers.common.dense_output import UNRESOLVED, Samples
from kermack.solvers.common.lanes import Lanes

# A switch that flips back at once, again and again, is tested only at short intervals for a while.
CHATTER_GAP, CHATTER_STEP, CHATTER_CALM = 1e-7, 1e-5, 100.0
REACH = 100.0  # × the time since the crossing before last
GRAZE = 10.0  # tolerances: a condition that turns back so near its threshold may or may not have reached it


class RootFinder:
    """Finds, on the interpolant, where a switch on the states first changes."""

    def __init__(self, lanes: Lanes, degree: int) -> None:
        k = self.k = lanes.k
        self.lanes, self._count = lanes, lanes.rhs.program.result_size("excess")
        self._samples, self._excess = Samples(k, self._count, max(degree + 1, 3)), k.array(self._count)
        self._last, self._earlier = k.variable(-math.inf), k.variable(-math.inf)  # the latest two crossings
        self._hasty, self._wary = k.variable(0.0), k.variable(0.0)
        lanes.checkpoint.keep(self._last, self._earlier, self._hasty, self._wary)

    def limit(self, limit: Value, *, fixed: bool) -> Value:
        """Where crossings come close together, the next might be too brief to show in a long step."""
        k, lanes = self.k, self.lanes
        short = lanes.span * CHATTER_STEP
        reach = math.inf if fixed else k.max((lanes.t - self._earlier) * REACH, short)
        return k.min(limit, lanes.t + k.select(self._wary > 0.0, short, reach))

    def _read(self, theta: Operand, out: Array, where: Value) -> None:
        lanes = self.lanes
        lanes.rhs.run("excess", lanes.t + lanes.h * theta, lanes.state_at(theta, where), out)

    def _changed(self, theta: Value, where: Value) -> Value:
        self._read(theta, self._excess, where)
        changed = self.k.variable(0, self.k.truth)
        for j in self.k.each(self._count):
            changed.set(changed | (self._excess[j] > 0.0))
        return changed.now

    def survey(self, where: Value) -> Value:
        """Samples the step. Gives a veto above 1 where a switch varies too fast for the samples."""
        k, lanes = self.k, self.lanes
        self._samples.take(lambda theta, out: self._read(theta, out, where), unrolled=False)
        veto = k.variable(0.0)
        for j in k.each(self._count):
            values, size = self._samples.of(j), k.value(0.0)
            for value in values:
                size = k.max(size, abs(value))
            veto.set(32.0, self._samples.wobble(values) > size * (UNRESOLVED / 10))
        return k.select(lanes.h > lanes.span * 1e-4, veto, 0.0)

    def locate(self, where: Value) -> Value:
        """Ends those steps just past the first change, and gives the lanes that have one."""
        k, samples = self.k, self._samples
        past, graze = k.variable(math.inf), k.variable(math.inf)
        watched = "sizes" in self.lanes.rhs.routines
        for j in k.each(self._count):
            values = samples.of(j)
            for node, value in zip(samples.nodes[1:], values[1:], strict=True):
                past.set(k.min(past, node), value > 0.0)
            theta, height = samples.summit(values, where, -math.inf if watched else 0.0)
            if watched:
                self._note_graze(j, theta, height, where & (theta > 0.0) & (theta < 1.0))
            graze.set(k.min(graze, theta), (height > 0.0) & (theta > 0.0))
        grazing = where & (graze < past)
        with k.when(grazing, rare=True):
            past.set(graze, grazing & self._changed(k.min(graze, 1.0), grazing))
        found, wary = where & (past <= 1.0), self._wary > 0.0
        with k.when(found & ~wary, rare=True):
            self._bisect(past.now, found & ~wary)
        self._wary.set(k.select(found, CHATTER_CALM, self._wary - 1.0), where & wary)
        return found

    def _note_graze(self, j: Index, theta: Value, height: Value, where: Value) -> None:
        """Flags a run in which an event's condition turns back within the solver's error of changing."""
        k, lanes = self.k, self.lanes
        with k.when(turning := where & (lanes.flags & (GRAZED | CHATTERED)).equals(0), rare=True):
            time, sizes = lanes.t + lanes.h * theta, self._excess
            lanes.rhs.run("sizes", time, lanes.state_at(theta, turning), sizes)
            values = self._samples.of(j)
            size = sizes[j] + k.max(abs(values[0]), abs(values[-1]))
            close = turning & (sizes[j] > 0.0) & (abs(height) < size * field(k, "rtol") * GRAZE)
            if k.width == 1:
                buffer(k, "detail").set(Note.CHATTER_TIME, time, close)
            lanes.flag(GRAZED, close)

    def _bisect(self, past: Value, where: Value) -> None:
        k, lanes = self.k, self.lanes
        low, high = k.variable(0.0), k.variable(k.min(past, 1.0))
        fine = k.max(abs(lanes.t) / lanes.h, 1.0) * 2.0**-52
        with k.repeat() as continue_while:
            wide = where & (high - low > fine)
            continue_while(wide)
            middle = (low + high) * 0.5
            changed = self._changed(middle, wide)
            high.set(middle, wide & changed)
            low.set(middle, wide & ~changed)
        lanes.y1.copy(lanes.state_at(high.now, where), where)
        lanes.t1.set(k.min(lanes.t + lanes.h * high, lanes.t1), where & (high < 1.0))
        self._hasty.set(
            k.select(lanes.t1 - self._last < lanes.span * CHATTER_GAP, self._hasty + 1.0, 0.0), where
        )
        self._earlier.set(self._last, where)
        self._last.set(lanes.t1, where)
        chatters = where & (self._hasty > 10.0 + 4 * self._count)
        if k.width == 1:
            buffer(k, "detail").set(
                Note.CHATTER_TIME, lanes.t1, chatters & (lanes.flags & CHATTERED).equals(0)
            )
        lanes.flag(CHATTERED, chatters)
        self._wary.set(CHATTER_CALM, chatters)
        self._hasty.set(0.0, chatters)
