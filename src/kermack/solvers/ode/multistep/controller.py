"""The choice of a multistep method's steps and orders."""

import math

from kermack.codegen.llvm.values import INTEGER, Value
from kermack.codegen.llvm.vector_math import power
from kermack.solvers.abi import Status
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.ode.multistep.base import MultistepStepper
from kermack.solvers.ode.step_size import SHORTEST, STRETCH, StepSizeController

# × the span, at most. A run begins far earlier, to see its empty states while they still rise as powers of
# time.
FIRST_STEP, VERY_FIRST_STEP = 1e-3, 1e-11
MARGIN, MARGIN_OF_A_CHANGE = 6.0, 10.0  # a step aims so far below the tolerance; further at another order
LEAST_GROWTH, MOST_GROWTH = 1.3, 4.0  # growing tenfold again and again, BDF does not damp its early errors
WARY_GROWTH = 2.0  # the most, for the first time after a rejection
SHRINK_BELOW = 0.9
MOST_CUT, LEAST_CUT = 0.1, 0.8  # after a rejection
REJECTIONS = 2  # after so many in a row, the past is not trusted, and the order is 1


class OrderController(StepSizeController):
    """A step grows only after more steps of one size than the order, which keeps the formulas stable.

    Hindmarsh and others (2005), SUNDIALS, section 2.1.
    """

    stepper: MultistepStepper

    def __init__(self, lanes: Lanes, stepper: MultistepStepper) -> None:
        super().__init__(lanes, stepper)
        k = self.k
        self._proposal, self._most = k.variable(0.0), k.variable(MOST_GROWTH)
        self._alike, self._rejections = k.variable(0, INTEGER), k.variable(0, INTEGER)
        lanes.checkpoint.keep(self._proposal)

    def begin(self, where: Value) -> None:
        k, lanes, fastest = self.k, self.lanes, self.k.variable(0.0)
        for i in k.loop(0, lanes.rhs.differential):
            fastest.set(k.max(fastest, abs(lanes.f[i] / lanes.y[i])), ~lanes.y[i].equals(0.0))
        first = k.intrinsic("sqrt", self.stepper.error_norm.rtol) * 0.1 / fastest
        longest = lanes.span * k.select(lanes.t > lanes.start, FIRST_STEP, VERY_FIRST_STEP)
        self._proposal.set(k.max(k.min(longest, first), lanes.span * 1e-20))
        self._alike.set(0)
        self._rejections.set(0)

    def target(self, limit: Value) -> Value:
        """Two equal steps, where one would leave a sliver before the limit."""
        k, clock, left = self.k, self.stepper.clock, limit - self.lanes.t
        step = k.max(self.stepper.look_ahead(self._proposal.now, None), clock.elapsed * SHORTEST)
        end = clock.end_of(k.min(step, left * 0.5))
        return k.select(step * STRETCH < left, end, limit)

    def judge(self, where: Value, veto: Value | None) -> Value:
        k, lanes, stepper = self.k, self.lanes, self.stepper
        errors = [k.select(error < math.inf, error, math.inf) for error in stepper.errors]
        if veto is not None:
            errors[1] = k.max(errors[1], veto)
        growths = [self._growth(error, change) for change, error in zip((-1, 0, 1), errors, strict=True)]
        kept = where & lanes.running & (errors[1] <= 1.0)
        with k.when(kept):
            self._choose_next(growths)
        with k.when(~kept):
            self._choose_again(growths[1], errors[0] < errors[1])
            lanes.rejected.set(lanes.rejected + 1.0)
            lanes.finish(Status.STALLED, ~(stepper.h > k.fma(stepper.clock.elapsed, 2 * SHORTEST, 1e-290)))
        return kept

    def _growth(self, error: Value, change: int) -> Value:
        k, margin = self.k, MARGIN_OF_A_CHANGE if change else MARGIN
        exponent = -1.0 / k.max(self.stepper.order + (change + 1), 1).real()
        return k.select(error < math.inf, power(k.max(error * margin, 1e-30), exponent), 0.0)

    def _choose_next(self, growths: list[Value]) -> None:
        k, h, order = self.k, self.stepper.h, self.stepper.order
        # Where every order allows the most growth, their errors are rounding, and the higher one is safer.
        lower, same, higher = (k.min(growth, self._most) for growth in growths)
        settled = self._alike >= order
        up, down = settled & (higher >= k.max(same, lower)), settled & (lower > k.max(same, higher))
        growth = k.select(up, higher, k.select(down, lower, same))
        grows = settled & (growth > LEAST_GROWTH)
        self._proposal.set(k.min(self._proposal, h * 2.0))
        self._proposal.set(h * growth, grows | (growth < SHRINK_BELOW))
        self._most.set(MOST_GROWTH, grows)
        self._alike.set(k.select(grows | up | down, k.value(0, INTEGER), self._alike + 1))
        self.stepper.next_order.set(order + up.as_count() - down.as_count())
        self._rejections.set(0)

    def _choose_again(self, growth: Value, lower_is_better: Value) -> None:
        k, order = self.k, self.stepper.order
        self._proposal.set(self.stepper.h * k.min(k.max(growth, MOST_CUT), LEAST_CUT))
        self._most.set(WARY_GROWTH)
        order.set(order - lower_is_better.as_count(), self._rejections > 0)
        order.set(1, self._rejections >= REJECTIONS)
        self._alike.set(0)
        self._rejections.set(self._rejections + 1)
