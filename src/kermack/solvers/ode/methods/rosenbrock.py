"""A step of a Rosenbrock table, for stiff equations and for those with constraints."""

from collections.abc import Iterator

from kermack.codegen.llvm.values import Index, Value
from kermack.solvers.common.dense_output import interpolate, slope
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.linear.dense import LinearSystem
from kermack.solvers.ode.error_norm import ErrorNorm
from kermack.solvers.ode.methods.base import Stepper
from kermack.solvers.ode.methods.tableaux import Rosenbrock, Row


class RosenbrockStepper(Stepper):
    def __init__(self, table: Rosenbrock, lanes: Lanes, error_norm: ErrorNorm) -> None:
        super().__init__(lanes, error_norm)
        k, n = self.k, lanes.size
        self.table, self._equations = table, LinearSystem(k, n)
        self._jacobian, self._defect = k.array(n * (n + 1)), k.array(n)
        self._increments = [k.array(n) for _ in table.stages]

    def _weighted(self, row: Row, i: Index) -> Value:
        return self.k.dot((weight, part[i]) for weight, part in zip(row, self._increments, strict=False))

    def _rows(self) -> Iterator[tuple[Index, bool]]:
        """Each equation, and whether it is differential."""
        yield from ((i, True) for i in self.k.each(self.rhs.differential))
        yield from ((i, False) for i in self.k.each(self.rhs.differential, self.lanes.size))

    def attempt(self, where: Value) -> None:
        k, lanes, table, n = self.k, self.lanes, self.table, self.lanes.size
        per_step, matrix = 1.0 / lanes.h, self._equations.matrix
        self.rhs.jacobian(lanes.t, lanes.y, lanes.f, lanes.h, range(n + 1), self._jacobian)
        for i, differential in self._rows():
            for j in k.each(n):
                matrix[i * n + j] = -self._jacobian[j * n + i]
            if differential:
                matrix[i * n + i] += per_step * (1 / table.gamma)
        self._equations.factor()
        for number, increment in enumerate(self._increments):
            if number:
                for i in k.each(n):
                    lanes.y1[i] = lanes.y[i] + self._weighted(table.stages[number], i)
                self.rhs.rates(k.fma(lanes.h, table.times[number], lanes.t), lanes.y1, increment)
            for i, differential in self._rows():
                right = (increment if number else lanes.f)[i]
                if table.drifts[number]:
                    right = k.fma(lanes.h * table.drifts[number], self._jacobian[n * n + i], right)
                if number and differential:
                    right = k.fma(per_step, self._weighted(table.couplings[number], i), right)
                increment[i] = right
            self._equations.solve(increment)
        for i in k.each(n):
            lanes.y1[i] += self._increments[-1][i]
            lanes.dense[1][i] = lanes.y1[i] - lanes.y[i]
            for coefficient, row in zip(lanes.dense[2:], table.dense, strict=True):
                coefficient[i] = self._weighted(row, i)
        lanes.count(len(table.stages) - 1, where)

    def error(self, where: Value) -> Value:
        """A stiff state is pulled to its right value at a step's end however long the step, so the
        interpolant needs a check of its own: the correction that its defect at the middle calls for."""
        k, lanes, middle = self.k, self.lanes, self.k.array(self.lanes.size)
        for i in k.each(lanes.size):
            middle[i] = interpolate(k, lanes.coefficients(i), 0.5)
        self.rhs.rates(k.fma(lanes.h, 0.5, lanes.t), middle, self._defect)
        for i in k.each(self.rhs.differential):
            self._defect[i] -= slope(k, lanes.coefficients(i), 0.5) * (1.0 / lanes.h)
        self._equations.solve(self._defect)
        lanes.count(1, where)
        at_end, within = self.error_norm.norm(self._increments[-1].__getitem__, self._defect.__getitem__)
        return k.max_size(at_end.bits(), within).from_bits()

    def interpolant(self, where: Value) -> None:
        """The attempt has set it, for the error estimate."""
