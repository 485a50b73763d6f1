"""An Adams step: predict, evaluate, correct at one order higher, evaluate. Its differences are of the rates.

Shampine and Gordon (1975), Computer Solution of Ordinary Differential Equations.
"""

from kermack.codegen.llvm.values import INTEGER, Value
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.ode.error_norm import ErrorNorm
from kermack.solvers.ode.methods.tableaux import Multistep
from kermack.solvers.ode.multistep.base import MultistepStepper


class AdamsStepper(MultistepStepper):
    _extra = 0

    def __init__(self, table: Multistep, lanes: Lanes, error_norm: ErrorNorm) -> None:
        super().__init__(table, lanes, error_norm)
        self._guess, self._slope = self.k.array(lanes.size), self.k.array(lanes.size)

    def restart(self, where: Value) -> None:
        super().restart(where)
        self.past.restart(self.lanes.f)

    def _step(self, where: Value) -> None:
        k, lanes, past, h = self.k, self.lanes, self.past, self.h.now
        past.aim(h)
        integrals = k.array(past.count + 1)  # Hairer's g, times h
        for j in range(past.count + 1):
            integrals[j] = k.dot((1 / (p + 1), each) for p, each in enumerate(past.basis(j)[: j + 1])) * h
        factors = past.factors(self.order.now)
        weights, last = [factor * integrals[j] for j, factor in enumerate(factors)], integrals[self.order]
        for i in k.loop(0, lanes.size):
            lanes.y1[i] = lanes.y[i] + past.combined(weights, i)
        self._weigh()
        self.rhs.rates(lanes.t1, lanes.y1, self._guess)
        for i in k.loop(0, lanes.size):
            self._top[i] = self._guess[i] - past.combined(factors, i)
            lanes.y1[i] = k.fma(last, self._top[i], lanes.y1[i])
        self.rhs.rates(lanes.t1, lanes.y1, self._slope)
        lanes.count(2, where)
        self._estimate(lambda order: integrals[order] - integrals[order - 1])
        # What correcting again would change. It is large where the step is too long to be stable.
        unsettled = k.variable(0, INTEGER)
        for i in k.loop(0, lanes.size):
            unsettled.set(k.max_size(unsettled, (self._slope[i] - self._guess[i]) * self._weights[i]))
        for error in self.errors:
            error.set(k.max_size(error.bits(), unsettled.from_bits() * last).from_bits())

    def interpolant(self, where: Value) -> None:
        steps = [self.h * (1 / (p + 1)) for p in range(self.table.degree)]
        self._fit(lambda slopes: [each * step for each, step in zip(slopes, steps, strict=True)])

    def commit(self, where: Value) -> None:
        self.lanes.f.copy(self._slope)
        self._advance(self._slope)
