"""A step of any explicit Runge-Kutta table."""

import math
from functools import partial

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import Index, Value
from kermack.solvers.common.lanes import TINY, Lanes
from kermack.solvers.ode.error_norm import ErrorNorm
from kermack.solvers.ode.methods.base import Stepper
from kermack.solvers.ode.methods.tableaux import Row, RungeKutta


class RungeKuttaStepper(Stepper):
    def __init__(self, table: RungeKutta, lanes: Lanes, error_norm: ErrorNorm) -> None:
        super().__init__(lanes, error_norm)
        self.table, self._last = table, len(table.stages) + 1
        count = self._last + bool(table.errors) + len(table.dense_stages)
        self._slopes = [lanes.f, *(self.k.array(lanes.size) for _ in range(count - 1))]
        self._argument = self.k.array(lanes.size)

    def _weighted(self, row: Row, i: Index) -> Value:
        return self.k.dot(
            (weight, slope[i]) for weight, slope in zip(row, self._slopes, strict=False) if weight
        )

    def _advance(self, row: Row, target: Array) -> None:
        for i in self.k.each(self.lanes.size):
            target[i] = self.k.fma(self.lanes.h, self._weighted(row, i), self.lanes.y[i])

    def _stage(self, row: Row, number: int, argument: Array) -> None:
        lanes, share = self.lanes, math.fsum(row)
        self._advance(row, argument)
        time = lanes.t1 if math.isclose(share, 1) else self.k.fma(lanes.h, share, lanes.t)
        self.rhs.rates(time, argument, self._slopes[number])

    def restart(self, where: Value) -> None:
        if self.table.errors:
            super().restart(where)

    def attempt(self, where: Value) -> None:
        lanes = self.lanes
        if not self.table.errors:
            self.rhs.rates(lanes.t, lanes.y, lanes.f)
        for number, row in enumerate(self.table.stages, 1):
            self._stage(row, number, self._argument)
        self._advance(self.table.weights, lanes.y1)
        if self.table.errors:
            self.rhs.rates(lanes.t1, lanes.y1, self._slopes[self._last])
        lanes.count(self._last + len(self.table.dense_stages), where)
        if self.table.last_term:
            self._fit_interpolant()

    def error(self, where: Value) -> Value:
        k, lanes, table = self.k, self.lanes, self.table
        estimates = [partial(self._weighted, row) for row in table.errors]
        if len(estimates) == 1:
            return self.error_norm.norm(*estimates)[0] * lanes.h
        fifth, third, last = self.error_norm.norm(*estimates, lanes.dense[-1].__getitem__)
        ratio = third / (fifth + TINY)  # DOP853's estimate is fifth² / √(fifth² + third²/100)
        at_end = fifth * lanes.h / k.intrinsic("sqrt", k.fma(ratio * 0.01, ratio, 1.0))
        return k.max_size(abs(at_end).bits(), last * table.last_term).from_bits()

    def is_stiff(self) -> Value:
        """Whether stability, and not accuracy, limits the step. The last two slopes are both at its end, so
        their difference measures the Jacobian (Hairer and Wanner, Solving ODEs II, section IV.2)."""
        lanes, end, before = self.lanes, self._slopes[self._last], self._slopes[self._last - 1]
        response, cause = self.error_norm.norm(
            lambda i: end[i] - before[i], lambda i: lanes.y1[i] - self._argument[i]
        )
        return response * lanes.h > cause * (0.4 * self.table.stability)

    def interpolant(self, where: Value) -> None:
        if not self.table.last_term:
            self._fit_interpolant()

    def _fit_interpolant(self) -> None:
        lanes, table = self.lanes, self.table
        argument = self.k.array(lanes.size if table.dense_stages else 0)
        for number, row in enumerate(table.dense_stages, self._last + 1):
            self._stage(row, number, argument)
        for i in self.k.each(lanes.size):
            if table.errors:
                lanes.fit_cubic(i, lanes.f[i], self._slopes[self._last][i])
            else:
                lanes.dense[1][i] = lanes.y1[i] - lanes.y[i]
            for coefficient, row in zip(lanes.dense[4 if table.errors else 2 :], table.dense, strict=True):
                coefficient[i] = self._weighted(row, i) * lanes.h

    def commit(self, where: Value) -> None:
        if self.table.errors:
            self.lanes.f.copy(self._slopes[self._last], where)
