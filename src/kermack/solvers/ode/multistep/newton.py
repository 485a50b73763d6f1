"""Newton's method for a BDF step, with a matrix that is kept for as long as it serves.

The matrix only steers the iteration, so one that is stale or incomplete costs time, and never accuracy.
Hindmarsh and others (2005), SUNDIALS, section 2.1.
"""

import math
from abc import abstractmethod

from kermack.codegen.derivatives.partials import CONSTANT_PARTIALS, PARTIALS
from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import INTEGER, Value
from kermack.solvers.abi import field
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.linear.dense import LinearSystem
from kermack.solvers.linear.gmres import Gmres
from kermack.solvers.linear.sparse import SparseSystem
from kermack.solvers.ode.multistep.corrector import Corrector, ImplicitEquation

ITERATIONS = 4
TOLERANCE = 0.05  # × the error that a step may have
# One iteration with a stale matrix would let extrapolation magnify its error, so it counts so many times
# over.
UNTRIED = 1e4
DRIFT = 0.25  # the relative change of the shift that calls for a new factorisation
JACOBIAN_AGE = 40  # attempts


class Newton(Corrector):
    def __init__(self, lanes: Lanes, equation: ImplicitEquation) -> None:
        super().__init__(lanes, equation)
        k = self.k
        self._rates, self._change = k.array(lanes.size), k.array(lanes.size)
        self._age, self._factored = k.variable(math.inf), k.variable(0.0)  # and the shift of the matrix

    def restart(self) -> None:
        self._age.set(math.inf)

    @abstractmethod
    def _linearise(self) -> None:
        """Takes the Jacobian at y1."""

    @abstractmethod
    def _factor(self) -> None:
        """shift M - J."""

    @abstractmethod
    def _divide(self, first: Value, where: Value) -> Value:
        """Turns the residual in `_change` into a change of the state. Gives how far that may be off."""

    def solve(self, where: Value) -> Value:
        k, lanes, correction = self.k, self.lanes, self.equation.correction
        converged = k.variable(0, k.truth)
        self.effort.set(0.0)
        self._age.set(self._age + 1.0)
        predicted = k.array(lanes.size)
        predicted.copy(lanes.y1)
        with k.repeat() as continue_while:
            correction.fill(0.0)
            converged.set(self._iterate(predicted, where))
            continue_while(~converged)
            stale = self._age > 0.0
            self._age.set(math.inf)
            continue_while(stale)
            lanes.y1.copy(predicted)
        return converged.now

    def _iterate(self, predicted: Array, where: Value) -> Value:
        k, lanes, change = self.k, self.lanes, self._change
        shift, slope, correction, weights, _ = self.equation
        count, last, converged = k.variable(0, INTEGER), k.variable(math.inf), k.variable(0, k.truth)
        with k.repeat() as continue_while:
            self.rhs.rates(lanes.t1, lanes.y1, self._rates)
            lanes.count(1, where)
            self._refresh()
            for i in k.loop(0, self.rhs.differential):
                change[i] = self._rates[i] - k.fma(shift, correction[i], slope[i])
            for i in k.loop(self.rhs.differential, lanes.size):
                change[i] = self._rates[i]
            doubt, most = self._divide(count.equals(0), where), k.variable(0, INTEGER)
            for i in k.loop(0, lanes.size):
                correction[i] += change[i]
                lanes.y1[i] = predicted[i] + correction[i]
                most.set(k.max_size(most, change[i] * weights[i]))
            size = most.from_bits()
            left = size * k.select(count > 0, k.min(size * 2.0 / last, 1.0), UNTRIED)
            converged.set((left < TOLERANCE) & (doubt <= TOLERANCE))
            count.set(count + 1)
            continue_while(~converged & (size < last) & (count < ITERATIONS))
            last.set(size)
        return converged.now

    def _refresh(self) -> None:
        k, shift = self.k, self.equation.shift
        old = self._age > JACOBIAN_AGE
        with k.when(old):
            self._linearise()
            self._age.set(0.0)
        with k.when(old | (abs(shift - self._factored) > self._factored * DRIFT)):
            self._factor()
            self._factored.set(shift)

    def _rescale(self) -> None:
        """With another shift the slow modes' changes are off by its ratio, and the stiff ones' are right."""
        share = self._factored * 2.0 / (self._factored + self.equation.shift)
        for i in self.k.loop(0, self.rhs.differential):
            self._change[i] *= share


class DenseNewton(Newton):
    def __init__(self, lanes: Lanes, equation: ImplicitEquation) -> None:
        super().__init__(lanes, equation)
        self._system, self._jacobian = LinearSystem(self.k, lanes.size), self.k.array(lanes.size**2)

    def _linearise(self) -> None:
        lanes = self.lanes
        self.rhs.jacobian(lanes.t1, lanes.y1, self._rates, lanes.h, range(lanes.size), self._jacobian)

    def _factor(self) -> None:
        k, n, matrix = self.k, self.lanes.size, self._system.matrix
        for i in k.loop(0, n):
            for j in k.loop(0, n):
                matrix[i * n + j] = -self._jacobian[j * n + i]
            matrix[i * n + i] += k.select(i < self.rhs.differential, self.equation.shift, 0.0)
        self._system.factor()

    def _divide(self, first: Value, where: Value) -> Value:
        self._system.solve(self._change)
        if not self.lanes.constraints:
            self._rescale()
        return self.k.value(0.0)


class KrylovNewton(Newton):
    """With GMRES, which needs only derivatives along directions (Brown and Hindmarsh, 1989)."""

    def __init__(self, lanes: Lanes, equation: ImplicitEquation) -> None:
        super().__init__(lanes, equation)
        self._gmres, self._direction = Gmres(self.k, lanes.size), self.k.array(lanes.size + 1)

    def _linearise(self) -> None:
        """There is no matrix."""

    def _factor(self) -> None:
        """There is no matrix."""

    def _precondition(self, vector: Array) -> None:
        gamma = 1.0 / self.equation.shift
        for i in self.k.loop(0, self.lanes.size):
            vector[i] *= gamma

    def _divide(self, first: Value, where: Value) -> Value:
        self._precondition(self._change)
        return self._refine(first, where)

    def _refine(self, first: Value, where: Value) -> Value:
        """From the preconditioned residual. GMRES works in units of each state's allowed error."""
        k, lanes, direction, weights = self.k, self.lanes, self._direction, self.equation.weights
        n, largest = lanes.size, lanes.y1.largest()
        unit = k.select(largest > 0.0, largest, 1.0) * field(k, "rtol")  # a direction should be about 1
        direction[n] = 0.0

        def product(vector: Array, out: Array) -> None:
            for i in k.loop(0, n):
                direction[i] = vector[i] / (weights[i] * unit)
            self.rhs.along(lanes.t1, lanes.y1, self._rates, direction, out)
            for i in k.loop(0, n):
                out[i] = k.fma(self.equation.shift, direction[i], -out[i]) * unit
            self._precondition(out)
            for i in k.loop(0, n):
                out[i] *= weights[i]

        for i in k.loop(0, n):
            self._change[i] *= weights[i]
        residual, count = self._gmres.solve(product, self._change, TOLERANCE, at_least=first.as_count())
        for i in k.loop(0, n):
            self._change[i] /= weights[i]
        lanes.count(count, where)
        self.effort.set(self.effort + count)
        return residual


class SparseNewton(KrylovNewton):
    """With a sparse factorisation. Where that leaves some terms out, GMRES supplies them."""

    def __init__(self, lanes: Lanes, equation: ImplicitEquation) -> None:
        super().__init__(lanes, equation)
        self._system = SparseSystem(self.k, lanes.size)
        self._partials = self.k.array(self.rhs.program.result_size(PARTIALS))

    def restart(self) -> None:
        super().restart()
        self.rhs.run(CONSTANT_PARTIALS, self.lanes.t, self.lanes.y, self._partials)

    def _linearise(self) -> None:
        self.rhs.run(PARTIALS, self.lanes.t1, self.lanes.y1, self._partials)

    def _factor(self) -> None:
        self._system.factor(self._partials, self.equation.shift)

    def _precondition(self, vector: Array) -> None:
        self._system.solve(vector)

    def _divide(self, first: Value, where: Value) -> Value:
        k, doubt = self.k, self.k.variable(0.0)
        self._precondition(self._change)
        with k.when(self._system.complete):
            self._rescale()
        with k.when(~self._system.complete):
            doubt.set(self._refine(first, where))
        return doubt.now
