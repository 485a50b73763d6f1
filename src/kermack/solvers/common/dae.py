"""Solving a DAE's constraints for its algebraic states, with the others held."""

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import POINTER, Value
from kermack.solvers.abi import Status
from kermack.solvers.common.rhs import Rhs
from kermack.solvers.linear.dense import LinearSystem

MAX_ITERATIONS = 200
MAX_HALVINGS = 60
CONVERGED = 1e-10  # a Newton step this small leaves an error of about its square
ROUNDING = 1e-12  # of the largest state: a step this small that does not help is noise
SINGULAR_PIVOT = 1e-14  # once each row's largest entry is 1


class Constraints:
    """Newton's method, with each step halved until it lessens the residual."""

    def __init__(self, rhs: Rhs) -> None:
        self.k, self.rhs = rhs.k, rhs
        self._function = self.k.function(
            "settle", [POINTER, POINTER, self.k.real, self.k.truth], self._newton, inline=False
        )

    def settle(self, t: Value, y: Array, where: Value) -> Value:
        """Changes `y` in those lanes, and gives RUNNING or the reason for failure."""
        verdict = self.k.array(1)
        self.k.call(self._function, y, verdict, t, where)
        return verdict[0]

    def _newton(self, y: Array, verdict: Array, t: Value, where: Value) -> None:
        k, rhs = self.k, self.rhs
        first, count = rhs.differential, rhs.program.algebraic
        z = y.part(first, count)
        residual = k.array(rhs.size)
        step = k.array(count)
        weights = k.array(count)
        equations = LinearSystem(k, count)
        pending = k.variable(where)
        largest = y.part(0, rhs.size).largest()
        verdict[0] = k.select(where, Status.INCONSISTENT, Status.RUNNING)
        iterations = k.variable(0.0)
        with k.repeat() as continue_while:
            continue_while(pending & (iterations < MAX_ITERATIONS))
            iterations.set(iterations + 1.0)
            rhs.rates(t, y, residual)
            singular = self._linearise(t, y, residual, equations, weights) <= SINGULAR_PIVOT
            verdict.set(0, Status.SINGULAR, pending & singular & iterations.equals(1.0))
            pending.set(pending & ~singular)
            for i in k.each(count):
                step[i] = residual[first + i] * weights[i]
            before = step.largest()
            equations.solve(step)
            small, noise = k.variable(pending.now), step.largest() <= largest * ROUNDING
            for i in k.each(count):
                small.set(small & (abs(step[i]) <= abs(z[i]) * CONVERGED))
            helped = self._shorten(t, y, step, weights, before, pending & ~small, noise)
            for i in k.each(count):
                z.set(i, z[i] - step[i], small | helped)
            verdict.set(0, Status.RUNNING, small | (pending & noise & ~helped))
            pending.set(helped)

    def _linearise(
        self, t: Value, y: Array, residual: Array, equations: LinearSystem, weights: Array
    ) -> Value:
        k, n, first, count = self.k, self.rhs.size, self.rhs.differential, equations.size
        columns = k.array(count * n)
        self.rhs.jacobian(t, y, residual, 0.0, range(first, n), columns)
        for i in k.each(count):
            row = equations.matrix.part(i * count, count)
            for j in k.each(count):
                row[j] = columns[j * n + first + i]
            largest = row.largest()
            weights[i] = k.select(largest > 0.0, 1.0 / largest, 0.0)
            for j in k.each(count):
                row[j] *= weights[i]
        return equations.factor()

    def _shorten(
        self, t: Value, y: Array, step: Array, weights: Array, before: Value, where: Value, noise: Value
    ) -> Value:
        """Halves `step` until it helps, and gives whether it does."""
        k, n, first = self.k, self.rhs.size, self.rhs.differential
        trial, residual = k.array(n), k.array(n)
        trial.copy(y)
        searching, helped, halvings = k.variable(where), k.variable(0, k.truth), k.variable(0.0)
        with k.repeat() as continue_while:
            continue_while(searching & (halvings < MAX_HALVINGS))
            for i in k.each(step.size):
                trial[first + i] = y[first + i] - step[i]
            self.rhs.rates(t, trial, residual)
            for i in k.each(step.size):
                residual[first + i] *= weights[i]
            helped.set(helped | (searching & (residual.part(first, step.size).largest() < before)))
            searching.set(searching & ~helped & ~noise)
            halvings.set(halvings + 1.0)
            for i in k.each(step.size):
                step.set(i, step[i] * 0.5, searching)
        return helped.now
