"""Watching for a compartment that falls below zero."""

import math

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import Index, Value
from kermack.solvers.abi import NEGATIVE, Note, buffer
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.ode.error_norm import EXHAUSTED, ErrorNorm

ERRORS_BELOW_ZERO = 10.0  # how many of a step's allowed errors a compartment may lie below zero


class Negatives:
    """Flags a run in which a compartment falls below zero by more than the solver's error.

    That error is relative to the most that the compartment has held, since what is left of it may be
    the difference of two large flows.
    """

    def __init__(self, lanes: Lanes, error_norm: ErrorNorm) -> None:
        k = self.k = lanes.k
        self.lanes, self.error_norm = lanes, error_norm
        program = lanes.rhs.program
        self.count = program.compartments + sum(
            each.slot.size for each in program.unknowns if each.population
        )
        self._most = k.array(self.count)
        self._most.fill(0.0)
        lanes.checkpoint.keep(self._most)
        if k.width == 1:
            self._crossed = k.array(self.count)  # when each last went below zero during a step
            self._crossed.fill(math.nan)

    def lowest(self, y: Array) -> Value:
        lowest = self.k.variable(0.0)
        for i in self.k.each(self.lanes.rhs.program.compartments):
            lowest.set(self.k.min(lowest, y[i]))
        return lowest.now

    def suspects(self, where: Value) -> Value:
        """A quick look at the signs."""
        k, lanes, signs = self.k, self.lanes, self.k.variable(0, self.k.integer)
        for i in k.each(self.count):
            signs.set(signs | lanes.y1[i].bits())
            self._most.set(i, lanes.y[i], self._most[i] < lanes.y[i])
        return where & (signs < 0) & (lanes.flags & NEGATIVE).equals(0)

    def check(self, where: Value) -> None:
        k, lanes, error_norm = self.k, self.lanes, self.error_norm
        with k.when(where, rare=True):
            if k.width == 1:
                buffer(k, "detail")[Note.NEGATIVE_TIME] = math.inf
            for i, scale in error_norm.scales(self.count):
                error = scale + self._most[i] * error_norm.rtol + error_norm.largest * (10 * EXHAUSTED)
                below = where & (lanes.y1[i] < error * -ERRORS_BELOW_ZERO)
                lanes.flag(NEGATIVE, below)
                if k.width == 1:
                    self._note(i, below)

    def _note(self, i: Index, below: Value) -> None:
        k, lanes, detail = self.k, self.lanes, buffer(self.k, "detail")
        with k.when((lanes.y1[i] < 0.0) & (lanes.y[i] >= 0.0)):
            theta, width = k.variable(0.0), k.variable((lanes.t1 - lanes.t) / lanes.h)
            for _ in k.loop(0, 50):
                width.set(width * 0.5)
                theta.set(theta + width, lanes.value_at(i, theta + width) > 0.0)
            self._crossed[i] = lanes.t + lanes.h * theta
        jumped = ~self._crossed[i].finite()  # so an event did it
        time = k.select(jumped, lanes.t, self._crossed[i])
        with k.when(below & (time < detail[Note.NEGATIVE_TIME])):
            detail[Note.NEGATIVE_TIME], detail[Note.NEGATIVE_JUMP] = time, jumped.real()
            detail[Note.NEGATIVE_STATE] = k.value(i, k.integer).real()
