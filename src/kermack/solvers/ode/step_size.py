"""The size of each step: one controller for every adaptive method, and a grid for fixed steps."""

import math

from kermack.codegen.llvm.values import Value
from kermack.codegen.llvm.vector_math import rough_power
from kermack.solvers.abi import Status, field
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.ode.methods.base import Stepper

SAFETY = 0.8
MIN_FACTOR, MAX_FACTOR = 0.2, 6.0
STRETCH = 1.01  # a step that ends this near a forced stop goes on to it
FIRST_STEP = 0.02  # × the span, at most
SHORTEST = 2.0**-51  # × the time
ON_THE_GRID = 1e-9  # × the step


class StepSizeController:
    """Each step is as long as the method makes it."""

    def __init__(self, lanes: Lanes, stepper: Stepper) -> None:
        self.k, self.lanes, self.stepper = lanes.k, lanes, stepper

    def begin(self, where: Value) -> None:
        """The rates are known, after a restart."""

    def target(self, limit: Value) -> Value:
        """Where the next step should end; not past `limit`."""
        return limit

    def judge(self, where: Value, veto: Value | None) -> Value:
        """Which of the steps just tried to keep. `veto` is above 1 where the driver wants a shorter one."""
        finite = self.lanes.y1.largest() < math.inf
        self.lanes.finish(Status.NOT_FINITE, where & ~finite)
        return where & finite


class FixedStepController(StepSizeController):
    """A forced stop splits a step, and the grid then goes on as it was."""

    def __init__(self, lanes: Lanes, stepper: Stepper) -> None:
        super().__init__(lanes, stepper)
        steps = field(self.k, "steps")
        self._step = self.k.select(steps > 0.0, lanes.span / steps, field(self.k, "step"))

    def target(self, limit: Value) -> Value:
        k, lanes, step = self.k, self.lanes, self._step
        self.stepper.look_ahead(step, None)
        slack = step * ON_THE_GRID + lanes.nudge(lanes.t)
        point = lanes.start + (k.intrinsic("floor", (lanes.t + slack - lanes.start) / step) + 1.0) * step
        return k.select(point + slack < limit, point, limit)


class AdaptiveStepController(StepSizeController):
    """The elementary controller of Hairer, Nørsett and Wanner, Solving ODEs I, section II.4."""

    def __init__(self, lanes: Lanes, stepper: Stepper, estimate: int) -> None:
        super().__init__(lanes, stepper)
        self._exponent = -1 / estimate
        self._proposal, self._growth = self.k.variable(0.0), self.k.variable(MAX_FACTOR)
        lanes.checkpoint.keep(self._proposal)

    def begin(self, where: Value) -> None:
        """The first step is a share of the time in which the fastest state changes by its own size."""
        k, lanes, fastest = self.k, self.lanes, self.k.variable(0.0)
        for i in k.each(lanes.rhs.differential):
            fastest.set(k.max(fastest, abs(lanes.f[i] / lanes.y[i])), ~lanes.y[i].equals(0.0))
        share = rough_power(1.0 / self.stepper.error_norm.rtol, self._exponent)
        first = k.max(k.min(lanes.span * FIRST_STEP, share / fastest), lanes.span * 1e-12)
        self._proposal.set(first, where & self._proposal.equals(0.0))

    def target(self, limit: Value) -> Value:
        k, t = self.k, self.lanes.t
        step = k.max(self.stepper.look_ahead(self._proposal.now, self._growth.now), abs(t) * SHORTEST)
        return k.select(k.fma(step, STRETCH, t) < limit, t + step, limit)

    def judge(self, where: Value, veto: Value | None) -> Value:
        k, lanes = self.k, self.lanes
        error = abs(self.stepper.error(where))
        if veto is not None:
            error = k.max(error, veto)
        kept = error <= 1.0
        factor = k.min(k.max(rough_power(error, self._exponent) * SAFETY, MIN_FACTOR), self._growth)
        # A step that a forced stop cut short says nothing against the size that was proposed.
        cut = kept & (lanes.h < self._proposal * 0.5)
        self._proposal.set(k.select(cut, k.max(self._proposal, lanes.h * factor), lanes.h * factor))
        self._growth.set(k.select(kept, MAX_FACTOR, 1.0))
        refused = where & ~kept
        lanes.rejected.set(lanes.rejected + 1.0, refused)
        lanes.finish(Status.STALLED, refused & (lanes.h <= k.fma(abs(lanes.t), 2 * SHORTEST, 1e-290)))
        return where & kept


def controller_for(lanes: Lanes, stepper: Stepper, estimate: int, *, fixed: bool) -> StepSizeController:
    return FixedStepController(lanes, stepper) if fixed else AdaptiveStepController(lanes, stepper, estimate)
