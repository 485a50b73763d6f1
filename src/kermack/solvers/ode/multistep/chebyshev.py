"""BDF made explicit: its equation is solved by Chebyshev iteration, which needs only the rates.

That gives a stabilised method of order up to 5, at about 1.8 √(hρ) evaluations a step, where ρ is the
Jacobian's spectral radius. The number is fixed beforehand, so whatever the iteration fails to damp shows in
the step's error, as in any explicit method.
Van der Houwen and Sommeijer (1983), Predictor-corrector methods with improved absolute stability regions.
"""

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import INTEGER, Value
from kermack.codegen.relaxation import RELAX, Relaxation
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.ode.multistep.corrector import Corrector, ImplicitEquation
from kermack.solvers.ode.spectral_radius import SpectralRadius

LOWEST = 0.9  # the least eigenvalue of 1 - J / shift that is damped; it is below 1 for the modes that grow
STIFFEST = 4e6  # hρ; rounding errors grow with it
# Extrapolation at order k magnifies a mode that alternates by 2^(k + 1). The iteration takes back so much
# more.
DAMPING = 1.5


class ChebyshevCorrector(Corrector):
    def __init__(self, lanes: Lanes, equation: ImplicitEquation) -> None:
        super().__init__(lanes, equation)
        k = self.k
        self._layout = Relaxation(lanes.size)
        self._older, self._operands = k.array(lanes.size), k.array(self._layout.size)
        self._radius = SpectralRadius(lanes, self._older)
        self._rejected = k.variable(0.0)

    def restart(self) -> None:
        self._radius.forget()

    def longest(self, step: Value) -> Value:
        return self.k.min(step, STIFFEST / self._radius.value)

    def solve(self, where: Value) -> Value:
        k, lanes, equation, operands = self.k, self.lanes, self.equation, self._operands
        self._radius.forget(lanes.rejected > self._rejected)
        self._rejected.set(lanes.rejected)
        self._radius.update(where)
        gamma = 1.0 / equation.shift
        for i in k.loop(0, lanes.size):
            equation.correction[i] = self._older[i] = lanes.y1[i]
            operands[i] = k.fma(-gamma, equation.slope[i], lanes.y1[i])
        highest = k.fma(gamma, k.min(self._radius.value, STIFFEST * 10.0 * equation.shift), 1.0)
        sigma = (highest + LOWEST) / (highest - LOWEST)
        operands[self._layout.gamma], operands[self._layout.per_centre] = gamma, 2.0 / (highest + LOWEST)
        if self.rhs.history:
            self.rhs.history.recall(lanes.t1)
        gain, before = k.variable(1.0), k.variable(sigma)  # T_j(σ), and T_(j - 1)(σ)
        wanted = (k.value(2, INTEGER) << equation.order).real() * DAMPING
        self.effort.set(0.0)

        def iterate(latest: Array, older: Array) -> None:
            following = k.fma(sigma * 2.0, gain, -before)
            operands[self._layout.omega] = k.select(self.effort > 0.0, sigma * 2.0 * gain / following, 1.0)
            self.rhs.routines.call(RELAX, lanes.t1, latest, older, direction=operands)
            before.set(gain)
            gain.set(following)
            self.effort.set(self.effort + 1.0)

        with k.repeat() as continue_while:
            iterate(lanes.y1, self._older)
            iterate(self._older, lanes.y1)
            continue_while(gain < wanted)
        for i in k.loop(0, lanes.size):
            equation.correction[i] = lanes.y1[i] - equation.correction[i]
        lanes.count(self.effort, where)
        return k.value(1, k.truth)
