"""A step along the solution's own Taylor series (Jorba and Zou 2005).

The series' last two terms say how long the step may be, before it is taken. They can vanish by accident, as
all do at the start of y' = t^20. So the step is then judged by a second calculation: its defect, by which the
series' slope at the end misses the rates there (Corliss and Chang 1982; Enright 1989).

Where the defect alone sets step after step, the terms are wrong, as when a product in them underflows. The
method then has a low order, and errors would add up far past the tolerance, so the run stalls.
"""

from collections.abc import Sequence
from functools import partial

from kermack.codegen.llvm.values import Value
from kermack.codegen.llvm.vector_math import rough_power
from kermack.solvers.abi import Status
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.ode.error_norm import ErrorNorm
from kermack.solvers.ode.methods.base import Stepper
from kermack.solvers.ode.methods.tableaux import Taylor

LEAST_REACH = 1e-3  # × the step for which the series was made; past it, the terms may have overflowed
BEFORE = 0.25  # the weight of the term before the last, which stands in where the last is near a zero
OVERRULED_STEPS = 16  # the most that the defect alone may set
VISIBLE = 1e-8  # a relative change of the states whose effect on the rates rounding does not blur


class TaylorStepper(Stepper):
    def __init__(self, table: Taylor, lanes: Lanes, error_norm: ErrorNorm) -> None:
        super().__init__(lanes, error_norm)
        assert lanes.series
        self.table, self._series = table, lanes.series
        self._end, self._slope = self.k.array(lanes.size), self.k.array(lanes.size)
        self._per_step, self._overruled_steps = self.k.variable(0.0), self.k.variable(0.0)
        self._overruled = self.k.variable(0, self.k.truth)

    def look_ahead(self, step: Value, growth: Value | None) -> Value:
        k, lanes, series, order = self.k, self.lanes, self._series, self._series.last
        series.expand(lanes.t, lanes.y, lanes.f, step)
        self._per_step.set(1.0 / step)
        if growth is None:
            return step
        most = k.variable(1e-300)
        for i in k.each(lanes.size):
            last = k.max(abs(series.term(order, i)), abs(series.term(order - 1, i)) * BEFORE)
            most.set(k.max(most, last / self.error_norm.rough_scale(i, series.term(1, i))))
        reach = rough_power(most.now, -1 / order)
        self._overruled.set((growth <= 1.0) & (reach > 2.0))  # after a refusal
        return step * k.min(k.max(reach, LEAST_REACH), growth)

    def attempt(self, where: Value) -> None:
        k, lanes = self.k, self.lanes
        self._series.stretch.set(lanes.h * self._per_step)
        for i in k.each(lanes.size):
            lanes.y1[i], self._slope[i] = _value_and_slope(self._series.terms(i), self._series.stretch.now)
        self.rhs.rates(lanes.t1, lanes.y1, self._end)
        lanes.count(self._series.last, where)

    def error(self, where: Value) -> Value:
        """The defect grows as θ to the order, so this is its integral over the step."""
        k, lanes = self.k, self.lanes
        (defect,) = self.error_norm.norm(lambda i: k.fma(-self._per_step, self._slope[i], self._end[i]))
        error = defect * (lanes.h * (1 / self._series.last))
        with k.when(overruled := where & self._overruled, rare=True):
            self._overruled_steps.set(
                self._overruled_steps + 1.0, overruled & (error > 0.02) & (error <= 1.0)
            )
            lanes.finish(Status.STALLED, self._overruled_steps > OVERRULED_STEPS)
        return error

    def is_stiff(self) -> Value:
        """Whether the last terms are a mode that the step can only just keep stable, while the solution
        itself bends so little that a stiff method of order 5 could take steps several times as long.

        The Jacobian times one term is compared with the term before, which gives the square of the mode's
        rate. Terms two orders apart are in phase even where the mode oscillates.
        """
        k, lanes, series, norm = self.k, self.lanes, self._series, self.error_norm
        moved, rates, order = k.array(lanes.size), k.array(lanes.size), series.last - 1
        mode, before, bend = norm.norm(*(partial(series.term, n) for n in (order, order - 1, 2)))
        gain = VISIBLE / (mode * norm.rtol + 1e-300)
        for i in k.each(lanes.size):
            moved[i] = k.fma(gain, series.term(order, i), lanes.y1[i])
        self.rhs.rates(lanes.t1, moved, rates)
        (response,) = norm.norm(lambda i: rates[i] - self._end[i])
        straight = bend * series.stretch * series.stretch < rough_power(norm.rtol, -0.6) * 0.2 + 50.0
        unstable = before * gain * (0.6 * self.table.stability) ** 2
        return straight & (response * lanes.h * series.stretch * order > unstable)

    def interpolant(self, where: Value) -> None:
        """The series is its own."""

    def commit(self, where: Value) -> None:
        self.lanes.f.copy(self._end, where)


def _value_and_slope(terms: Sequence[Value], x: Value) -> tuple[Value, Value]:
    """Of a polynomial, by Horner's rule on its even and its odd terms apart."""
    k, square = x.k, x * x

    def horner(terms: Sequence[Value]) -> tuple[Value, Value]:
        value, slope = k.fma(square, terms[-1], terms[-2]), terms[-1]
        for term in reversed(terms[:-2]):
            value, slope = k.fma(square, value, term), k.fma(square, slope, value)
        return value, slope

    (even, even_slope), (odd, odd_slope) = horner(terms[::2]), horner(terms[1::2])
    return k.fma(x, odd, even), k.fma(x + x, k.fma(x, odd_slope, even_slope), odd)
