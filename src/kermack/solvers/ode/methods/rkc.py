"""A Runge-Kutta-Chebyshev step: s stages are stable for a step of about 0.65 s² / ρ, with no linear solves.

ρ is the Jacobian's spectral radius. The number of stages follows it, so this serves kernels of one lane.
Sommeijer, Shampine and Verwer (1997), RKC: an explicit solver for parabolic PDEs.
"""

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import Value
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.ode.error_norm import ErrorNorm
from kermack.solvers.ode.methods.base import Stepper
from kermack.solvers.ode.methods.tableaux import Chebyshev
from kermack.solvers.ode.spectral_radius import SpectralRadius

MAX_STAGES = 4001  # rounding errors grow as the square of it


class ChebyshevStepper(Stepper):
    def __init__(self, table: Chebyshev, lanes: Lanes, error_norm: ErrorNorm) -> None:
        super().__init__(lanes, error_norm)
        k, self.table = self.k, table
        self._other = k.array(lanes.size)
        self._slope = k.array(lanes.size)
        self._radius = SpectralRadius(lanes, self._slope)

    def restart(self, where: Value) -> None:
        super().restart(where)
        self._radius.forget()

    def attempt(self, where: Value) -> None:
        k, lanes = self.k, self.lanes
        self._radius.update(where)
        needed = k.intrinsic("sqrt", k.fma(lanes.h * 1.54, self._radius.value, 1.0)) + 1.0
        stages = (
            k.max(k.select(needed < MAX_STAGES, needed, MAX_STAGES).integer(), 3) | 1
        )  # odd: they go in pairs
        w0 = 1.0 + self.table.damping / (stages * stages).real()
        last = _Polynomials(w0)
        for _ in k.loop(1, stages):
            last.advance()
        w1 = last.slope[0] / last.bend[0]
        # Stage j is b_j's multiple of the j-th Chebyshev polynomial; b_0 = b_1 = b_2.
        at, b = _Polynomials(w0), [k.variable(0.25 / (w0 * w0)) for _ in range(2)]
        times = [k.variable(w1 * b[0]), k.variable(0.0)]
        for i in k.each(lanes.size):
            lanes.y1[i], self._other[i] = k.fma(lanes.h * times[0], lanes.f[i], lanes.y[i]), lanes.y[i]

        def stage(latest: Array, older: Array) -> None:
            lag = 1.0 - at.value[0] * b[0]
            at.advance()
            weight = at.bend[0] / (at.slope[0] * at.slope[0])
            mu, nu, push = w0 * weight * 2.0 / b[0], -weight / b[1], w1 * weight * 2.0 / b[0]
            self.rhs.rates(k.fma(lanes.h, times[0], lanes.t), latest, self._slope)
            for i in k.each(lanes.size):
                y = lanes.y[i]
                moved = k.fma(mu, latest[i] - y, nu * (older[i] - y))
                older[i] = y + k.fma(lanes.h * push, k.fma(-lag, lanes.f[i], self._slope[i]), moved)
            for pair, new in ((times, mu * times[0] + nu * times[1] + push * (1.0 - lag)), (b, weight)):
                pair[1].set(pair[0])
                pair[0].set(new)

        for _ in k.loop(1, stages, 2):
            stage(lanes.y1, self._other)
            stage(self._other, lanes.y1)
        self.rhs.rates(lanes.t1, lanes.y1, self._slope)
        lanes.count(stages.real(), where)

    def error(self, where: Value) -> Value:
        lanes = self.lanes
        (error,) = self.error_norm.norm(
            lambda i: (lanes.y[i] - lanes.y1[i]) * 0.8 + (lanes.f[i] + self._slope[i]) * (lanes.h * 0.4)
        )
        self._radius.forget(~(error <= 1.0))
        return error

    def interpolant(self, where: Value) -> None:
        for i in self.k.each(self.lanes.size):
            self.lanes.fit_cubic(i, self.lanes.f[i], self._slope[i])

    def commit(self, where: Value) -> None:
        self.lanes.f.copy(self._slope, where)


class _Polynomials:
    """T_j(w) and its first two derivatives, each with the one before; from j = 1."""

    def __init__(self, w: Value) -> None:
        self._w = w
        self.value, self.slope, self.bend = (
            [w.k.variable(x) for x in pair] for pair in ((w, 1.0), (1.0, 0.0), (0.0, 0.0))
        )

    def advance(self) -> None:
        for pair, lower in (
            (self.bend, self.slope[0] * 4.0),
            (self.slope, self.value[0] * 2.0),
            (self.value, 0.0),
        ):
            new = self._w * pair[0] * 2.0 - pair[1] + lower
            pair[1].set(pair[0])
            pair[0].set(new)
