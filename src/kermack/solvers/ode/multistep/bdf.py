"""A step by backward differentiation, with variable coefficients. Its differences are of the states.

Byrne and Hindmarsh (1975), A polyalgorithm for the numerical solution of ordinary differential equations.
"""

import math
from itertools import accumulate

from kermack.codegen.derivatives.partials import linearised
from kermack.codegen.llvm.values import Value
from kermack.codegen.program import Program
from kermack.codegen.relaxation import with_relaxation
from kermack.solvers.abi import Status, field
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.ode.error_norm import ErrorNorm
from kermack.solvers.ode.methods.tableaux import Bdf, Iteration
from kermack.solvers.ode.multistep.base import MultistepStepper
from kermack.solvers.ode.multistep.chebyshev import ChebyshevCorrector
from kermack.solvers.ode.multistep.corrector import Corrector, ImplicitEquation
from kermack.solvers.ode.multistep.newton import DenseNewton, KrylovNewton, SparseNewton

MEMORY = 32.0  # attempts, over which the corrector's effort is averaged

_CORRECTORS: dict[Iteration, type[Corrector]] = {
    Iteration.DENSE: DenseNewton,
    Iteration.KRYLOV: KrylovNewton,
    Iteration.LEAN: SparseNewton,
    Iteration.SPARSE: SparseNewton,
    Iteration.CHEBYSHEV: ChebyshevCorrector,
}


def with_routines(program: Program, table: Bdf) -> Program:
    """And those that its corrector calls. They keep nothing, so a paused run's row stays as it is."""
    if table.iteration is Iteration.CHEBYSHEV:
        return with_relaxation(program)
    return linearised(program).program if table.sparse_jacobian else program


class BdfStepper(MultistepStepper):
    _extra = 1

    def __init__(self, table: Bdf, lanes: Lanes, error_norm: ErrorNorm) -> None:
        super().__init__(table, lanes, error_norm)
        k = self.k
        self._equation = ImplicitEquation(
            k.variable(0.0), k.array(lanes.size), self._top, self._weights, self.order
        )
        self._corrector = _CORRECTORS[table.iteration](lanes, self._equation)
        self._effort = k.variable(0.0)

    def restart(self, where: Value) -> None:
        super().restart(where)
        self.past.restart(self.lanes.y)
        self._corrector.restart()

    def look_ahead(self, step: Value, growth: Value | None) -> Value:
        return self._corrector.longest(step)

    def _step(self, where: Value) -> None:
        k, lanes, past, equation = self.k, self.lanes, self.past, self._equation
        first = self.clock.elapsed.equals(0.0)
        with k.when(first):  # the slope stands in for a point one step back
            past.ages[1] = self.h
            past.known.set(2)
            for i in k.loop(0, self.rhs.differential):
                past.rows[1][i] = lanes.f[i] * self.h
        past.aim(self.h.now)
        shifts = k.array(past.count + 1)  # the slope of each b_j at the step's end
        shifts.copy([0.0, *accumulate(past.per_span[j] for j in range(past.count))])
        factors = past.factors(self.order + 1)
        slopes = [factor * shifts[j] for j, factor in enumerate(factors)]
        for i in k.loop(0, lanes.size):
            lanes.y1[i], equation.slope[i] = past.combined(factors, i), past.combined(slopes, i, first=1)
        self._weigh()
        equation.shift.set(shifts[self.order])
        converged = self._corrector.solve(where)
        with k.when(first):  # an algebraic state has no slope to be predicted by
            for i in k.loop(self.rhs.differential, lanes.size):
                self._weights[i] = 0.0
        self._estimate(lambda order: past.per_span[order] / shifts[order])
        for error in self.errors:
            error.set(math.inf, ~converged)
        self._watch_effort(where)

    def _watch_effort(self, where: Value) -> None:
        """Gives the run up to another corrector, if this one iterates too long and the end is still far."""
        lanes = self.lanes
        self._effort.set(self._effort + (self._corrector.effort - self._effort) * (1 / MEMORY))
        far = lanes.end - lanes.t > self.h * MEMORY
        lanes.finish(Status.STIFF, where & far & (self._effort > field(self.k, "patience")))

    def interpolant(self, where: Value) -> None:
        self._fit(lambda states: states[1:])

    def commit(self, where: Value) -> None:
        """The rates at the step's end are not needed, so f stays as it was at the restart."""
        first = self.clock.elapsed.equals(0.0)
        self._advance(self.lanes.y)
        self.past.known.set(2, first)
