"""A Runge-Kutta-Chebyshev step: s stages are stable for a step of about 0.65 s² / ρ, with no linear solves.

ρ is the Jacobian's spectral radius. The number of stages follows it, so this serves kernels of one lane.
Sommeijer, Shampine and Verwer (1997), RKC: an explicit solver for parabolic PDEs.
"""

import math

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import Value
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.ode.error_norm import ErrorNorm
from kermack.solvers.ode.methods.base import Stepper
from kermack.solvers.ode.methods.tableaux import Chebyshev

MAX_STAGES = 4001  # rounding errors grow as the square of it
STEPS_PER_RADIUS = 20
ITERATIONS, FIRST_ITERATIONS = 6, 24
MARGIN = 1.2  # the power method approaches ρ from below


class ChebyshevStepper(Stepper):
    def __init__(self, table: Chebyshev, lanes: Lanes, error_norm: ErrorNorm) -> None:
        super().__init__(lanes, error_norm)
        k, self.table = self.k, table
        self._other = k.array(lanes.size)
        self._slope = k.array(lanes.size)
        self._mode = k.array(lanes.size + 1)
        self._mode.fill(0.0)
        self._radius, self._age = k.variable(0.0), k.variable(0.0)
        self._iterations = k.variable(FIRST_ITERATIONS, k.integer)

    def restart(self, where: Value) -> None:
        super().restart(where)
        self._age.set(math.inf)

    def _measure_radius(self, where: Value) -> None:
        """By the power method, from the last fastest mode and some noise in which a new one can start."""
        k, lanes, mode = self.k, self.lanes, self._mode
        for i in k.loop(0, lanes.size):
            mode[i] += ((((i + 1) * (i + 7) * 2654435761 >> 11) & 1023).real() - 511.5) * (0.1 / 512)
        for _ in k.loop(0, self._iterations.now):
            self.rhs.along(lanes.t, lanes.y, lanes.f, mode, self._slope)
            grown = self._slope.largest()
            self._radius.set(grown / mode.largest() * MARGIN)
            shrink = k.select(grown > 0.0, 1.0 / grown, 0.0)
            for j in k.each(lanes.size):
                mode[j] = k.select(grown > 0.0, self._slope[j] * shrink, mode[j])
        lanes.count(self._iterations.real(), where)
        self._iterations.set(ITERATIONS)
        self._age.set(0.0)

    def attempt(self, where: Value) -> None:
        k, lanes = self.k, self.lanes
        with k.when(self._age >= STEPS_PER_RADIUS):
            self._measure_radius(where)
        needed = k.intrinsic("sqrt", k.fma(lanes.h * 1.54, self._radius, 1.0)) + 1.0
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
        self._age.set(self._age + 1.0)

    def error(self, where: Value) -> Value:
        lanes = self.lanes
        (error,) = self.error_norm.norm(
            lambda i: (lanes.y[i] - lanes.y1[i]) * 0.8 + (lanes.f[i] + self._slope[i]) * (lanes.h * 0.4)
        )
        self._age.set(math.inf, ~(error <= 1.0))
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
