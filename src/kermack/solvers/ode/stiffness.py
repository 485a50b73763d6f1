"""Giving a run by an explicit method up, where a stiff method would finish it sooner."""

from kermack.codegen.llvm.values import Value
from kermack.codegen.llvm.vector_math import rough_power
from kermack.solvers.abi import Status, field
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.ode.methods.runge_kutta import RungeKuttaStepper
from kermack.solvers.ode.methods.taylor import TaylorStepper
from kermack.solvers.ode.spectral_radius import noise

FROM, EVERY, CHECKS = 64, 8, 4.0  # in attempts; and how many checks settle it
LARGE = 100  # states; past it the stiff method is BDF, whose steps are short
FORESIGHT = 30.0  # × the patience: the steps that must be foreseen, before any is seen to be held back
SEPARATION = 100.0  # between the fastest decay and the solution's own pace
ITERATIONS, DIFFERENCE, OPPOSED = 10, 1e-9, 0.9


class StiffnessWatch:
    def __init__(
        self, lanes: Lanes, stepper: RungeKuttaStepper | TaylorStepper, stability: float, *, in_python: bool
    ) -> None:
        self.k, self.lanes, self.stepper, self._stability = lanes.k, lanes, stepper, stability
        self._large = lanes.size > LARGE and not in_python
        self._checks = self.k.variable(0.0)

    def after(self, attempts: Value, running: Value) -> None:
        k, lanes, checks, patience = self.k, self.lanes, self._checks, field(self.k, "patience")
        with k.when((attempts >= FROM) & (attempts & (EVERY - 1)).equals(0) & patience.finite(), rare=True):
            checks.set(k.select(self.stepper.is_stiff(), checks + 1.0, checks * 0.5))
            held_back = (checks >= CHECKS) & (lanes.end - lanes.t > lanes.h * patience)
            lanes.finish(Status.STIFF, running & (held_back & self._creeps() if self._large else held_back))
            if self._large:  # filling its far strata can keep thousands of steps too short to show stiffness
                with k.when((attempts & (attempts - 1)).equals(0), rare=True):
                    self._foresee(running, patience)

    def _creeps(self) -> Value:
        """Whether the step changes the states by less than one of order 5 could."""
        lanes, norm = self.lanes, self.stepper.error_norm
        (change,) = norm.norm(lambda i: lanes.y1[i] - lanes.y[i])
        return change * norm.rtol < rough_power(1.0 / norm.rtol, -1 / 6)

    def _foresee(self, running: Value, patience: Value) -> None:
        lanes, decay = self.lanes, self._fastest_decay()
        steps = (lanes.end - lanes.t) * decay * (1 / self._stability)
        apart = lanes.f.largest() * SEPARATION < lanes.y.largest() * decay
        lanes.finish(Status.STIFF, running & apart & (steps > patience * FORESIGHT))

    def _fastest_decay(self) -> Value:
        """By the power method on differences of the rates. It is 0 where the fastest mode does not simply
        decay, and so come back reversed: an oscillation would keep any method's steps short."""
        k, lanes = self.k, self.lanes
        moved, mode, reach = k.array(lanes.size), k.array(lanes.size), lanes.y.largest() * DIFFERENCE
        for i in k.loop(0, lanes.size):
            mode[i] = noise(i)
        for _ in k.loop(0, ITERATIONS):
            scale = reach / mode.largest()
            for i in k.loop(0, lanes.size):
                moved[i] = k.fma(scale, mode[i], lanes.y[i])
            lanes.rhs.rates(lanes.t, moved, mode)
            for i in k.loop(0, lanes.size):
                mode[i] -= lanes.f[i]
        causes, overlap, effects = (k.variable(0.0) for _ in range(3))
        for i in k.loop(0, lanes.size):
            cause, effect = (moved[i] - lanes.y[i]) / reach, mode[i] / reach
            for total, a, b in ((causes, cause, cause), (overlap, cause, effect), (effects, effect, effect)):
                total.set(k.fma(a, b, total))
        return k.select(overlap < k.intrinsic("sqrt", causes * effects) * -OPPOSED, -overlap / causes, 0.0)
