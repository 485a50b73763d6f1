"""What Adams and BDF share: their clock, their error estimates and their interpolant."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import INTEGER, Value
from kermack.solvers.common.dense_output import coefficients_from_powers
from kermack.solvers.common.lanes import NUDGE, Lanes
from kermack.solvers.ode.error_norm import ErrorNorm
from kermack.solvers.ode.methods.base import Stepper
from kermack.solvers.ode.methods.tableaux import Multistep
from kermack.solvers.ode.multistep.differences import DividedDifferences

# A state that is zero, with a zero rate, may rise as a high power of time, which no low order can follow to a
# relative error. So it keeps this share of the allowance for a first step, until it is RISEN times past that,
# or until it meets the relative tolerance while it moves no faster than the GENTLE power of time.
LASTING, RISEN, GENTLE = 1e-3, 100.0, 4.5


class Clock:
    """Time since the last restart. A first step, of order 1, may be far too short for t itself to resolve."""

    def __init__(self, lanes: Lanes) -> None:
        self.k, self.lanes = lanes.k, lanes
        self._origin, self.elapsed, self._step, self._end = (lanes.k.variable(0.0) for _ in range(4))

    def restart(self) -> None:
        self._origin.set(self.lanes.t)
        self.elapsed.set(0.0)

    def end_of(self, step: Value) -> Value:
        later = self.elapsed + step
        self._step.set(later - self.elapsed)
        self._end.set(self.k.max(self._origin + later, self.lanes.t))
        return self._end.now

    def length(self) -> Value:
        """Of the step to t1, which the driver may have moved."""
        k, lanes = self.k, self.lanes
        moved = (lanes.t1 - self._origin) - self.elapsed
        return k.select(lanes.t1.equals(self._end), self._step, k.select(moved > 0.0, moved, lanes.h))


class MultistepStepper(Stepper):
    """An attempt leaves in `_top` the first difference that the predictor did not use."""

    _extra: int  # how many more differences the predictor uses than its order

    def __init__(self, table: Multistep, lanes: Lanes, error_norm: ErrorNorm) -> None:
        super().__init__(lanes, error_norm)
        k, self.table = self.k, table
        self.clock, self.h, self.order = Clock(lanes), k.variable(0.0), k.variable(1, INTEGER)
        self.next_order = k.variable(1, INTEGER)  # a step that is kept needs its own until it is committed
        self.past = DividedDifferences(k, lanes.size, table.highest + self._extra)
        self.errors = [k.variable(0.0) for _ in range(3)]  # at one order less, at this one, and at one more
        self._top, self._weights, self._allowances = (k.array(lanes.size) for _ in range(3))
        self._allowances.fill(0.0)
        self._waiting = k.variable(0, k.truth)  # whether any state may have one

    def restart(self, where: Value) -> None:
        super().restart(where)
        k, lanes = self.k, self.lanes
        self.clock.restart()
        self.order.set(1)
        self._waiting.set(1)
        smallest = self.error_norm.unstarted * LASTING
        for i in k.loop(0, lanes.size):
            waiting = (abs(lanes.y[i]) + abs(lanes.f[i]) + self._allowances[i]).equals(0.0)
            self._allowances.set(i, smallest, waiting)

    def timing(self) -> tuple[Value, Value]:
        return self.clock.length(), self.clock.elapsed * NUDGE

    def attempt(self, where: Value) -> None:
        self.h.set(self.clock.length())
        self.lanes.h.set(self.k.max(self.lanes.h, self.h))
        self._step(where)

    @abstractmethod
    def _step(self, where: Value) -> None:
        """Sets y1 and the errors."""

    def error(self, where: Value) -> Value:
        return self.errors[1].now

    def _weigh(self) -> None:
        """Sets the reciprocal of each state's allowed error, once y1 is predicted."""
        for i, scale in self.error_norm.scales():
            self._weights[i] = 1.0 / (scale + self._allowances[i])

    def _release(self, constant: Value) -> None:
        """Takes the allowance from the states that need it no more. `constant` turns `_top` into errors."""
        k, lanes, rtol, waiting = self.k, self.lanes, self.error_norm.rtol, self.k.variable(0, INTEGER)
        gentle = self.h * GENTLE / (lanes.t - lanes.start + self.h)
        for i in k.loop(0, lanes.size):
            size, allowance = abs(lanes.y[i]), self._allowances[i]
            followed = (abs(self._top[i]) * constant < size * rtol) & (
                abs(lanes.y1[i] - lanes.y[i]) < size * gentle
            )
            self._allowances[i] = k.select(followed | (size * rtol > allowance * RISEN), 0.0, allowance)
            waiting.set(waiting | self._allowances[i].bits())
        self._waiting.set(waiting > 0)

    def _estimate(self, constant: Callable[[Value], Value]) -> None:
        """`constant` turns the size of a difference into the error of the order that it is given."""
        k, past, used = self.k, self.past, self.order + self._extra
        (beta_below, below), (beta_above, above) = past.carried(used - 1), past.carried(used)
        most = [k.variable(0, INTEGER) for _ in self.errors]
        for i in k.loop(0, self.lanes.size):
            top = self._top[i]
            differences = k.fma(beta_below, below[i], top), top, k.fma(-beta_above, above[i], top)
            for largest, difference in zip(most, differences, strict=True):
                largest.set(k.max_size(largest, difference * self._weights[i]))
        for change, error, largest in zip((-1, 0, 1), self.errors, most, strict=True):
            order = k.min(k.max(self.order + change, 1), self.table.highest)
            possible = order.equals(self.order + change) & (used + change <= past.known)
            size = abs(constant(order)) * largest.from_bits()
            error.set(k.select(possible & (size < math.inf), size, math.inf))
        with k.when(self._waiting & (self.errors[1] <= 1.0)):
            self._release(abs(constant(self.order.now)))

    def _fit(self, to_powers: Callable[[list[Value]], Sequence[Value]]) -> None:
        """`to_powers` takes the polynomial through the differences to the state's, by powers of θ from 1."""
        k, lanes, past = self.k, self.lanes, self.past
        factors, last = past.factors(self.order + self._extra), past.basis(self.order.now)
        bases = [[factor * each for each in past.basis(j)] for j, factor in enumerate(factors)]
        matrix = coefficients_from_powers(self.table.degree)
        for i in k.loop(0, lanes.size):
            polynomial = [
                k.dot(
                    [(last[p], self._top[i]), *((bases[j][p], past.rows[j][i]) for j in range(p, past.count))]
                )
                for p in range(self.table.highest + 1)
            ]
            powers, change = to_powers(polynomial), lanes.y1[i] - lanes.y[i]
            for coefficient, row in zip(lanes.dense[2:], matrix[1:], strict=True):
                coefficient[i] = k.dot(zip(row, powers, strict=True))
            lanes.dense[1][i] = change

    def _advance(self, newest: Array) -> None:
        self.past.advance(self.h.now, newest)
        self.clock.elapsed.set(self.clock.elapsed + self.h)
        self.order.set(self.next_order)
