"""The Jacobian's spectral radius, which sets how many stages a stabilised step needs."""

import math

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import Value
from kermack.solvers.common.lanes import Lanes

STEPS_PER_RADIUS = 20
ITERATIONS, FIRST_ITERATIONS = 6, 24
MARGIN = 1.2  # the power method approaches ρ from below


class SpectralRadius:
    """`value` is a bound, which is renewed now and then. That overwrites `scratch`."""

    def __init__(self, lanes: Lanes, scratch: Array) -> None:
        k = self.k = lanes.k
        self.lanes, self._slope = lanes, scratch
        self._mode = k.array(lanes.size + 1)
        self._mode.fill(0.0)
        self.value, self._age = k.variable(0.0), k.variable(0.0)
        self._iterations = k.variable(FIRST_ITERATIONS, k.integer)

    def forget(self, where: Value | None = None) -> None:
        self._age.set(math.inf, where)

    def update(self, where: Value) -> None:
        """Before each attempt."""
        with self.k.when(self._age >= STEPS_PER_RADIUS):
            self._measure(where)
        self._age.set(self._age + 1.0)

    def _measure(self, where: Value) -> None:
        """By the power method, from the last fastest mode and some noise in which a new one can start."""
        k, lanes, mode = self.k, self.lanes, self._mode
        for i in k.loop(0, lanes.size):
            mode[i] += noise(i) * 0.1
        for _ in k.loop(0, self._iterations.now):
            lanes.rhs.along(lanes.t, lanes.y, lanes.f, mode, self._slope)
            grown = self._slope.largest()
            self.value.set(grown / mode.largest() * MARGIN)
            shrink = k.select(grown > 0.0, 1.0 / grown, 0.0)
            for j in k.each(lanes.size):
                mode[j] = k.select(grown > 0.0, self._slope[j] * shrink, mode[j])
        lanes.count(self._iterations.real(), where)
        self._iterations.set(ITERATIONS)
        self._age.set(0.0)


def noise(i: Value) -> Value:
    """From -1 to 1."""
    return ((((i + 1) * (i + 7) * 2654435761 >> 11) & 1023).real() - 511.5) * (1 / 512)
