"""The reverse sweep: the discrete adjoint of a Runge-Kutta solve and its interpolant (Sandu, 2006).

It goes back over the tape that the solve left, with the steps' sizes held as they were, and computes each
step's stages again. `values` holds the adjoints of the saved probes, and `summary` gets those of the varied
values, as [varied][run].
"""

import math
from dataclasses import dataclass

import numpy as np

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import INTEGER, Index, Operand, Value, Variable
from kermack.codegen.program import NUDGE, Program, adjoint_name
from kermack.solvers.abi import BEFORE_ALL, KernelCode, buffer, field
from kermack.solvers.common.lanes import Lanes, each_block, spend
from kermack.solvers.common.rhs import Rhs
from kermack.solvers.common.tape import Record, Tape
from kermack.solvers.ode.methods.tableaux import RungeKutta


@dataclass(frozen=True)
class ReverseSpec:
    program: Program
    method: RungeKutta
    width: int

    def generate(self) -> KernelCode:
        k = Builder(self.width)

        def solve() -> None:
            rhs = Rhs(k, self.program, 0)
            for first, budget in each_block(k):
                _Sweep(self.method, rhs, first).run(budget)

        k.function("solve", [], solve, inline=None)
        return KernelCode(k, self.program.size, 0)


def _as_matrices(table: RungeKutta) -> tuple[np.ndarray, np.ndarray]:
    """The weights of all the slopes in each one's argument, and in the interpolant's c1, c2, ..."""
    rows = [(), *table.stages, *([table.weights] if table.errors else []), *table.dense_stages]
    stages, (weights, *dense) = (
        np.array([np.pad(np.array(row, float), (0, len(rows) - len(row))) for row in each])
        for each in (rows, (table.weights, *table.dense))
    )
    first, last = np.eye(len(rows))[[0, min(len(table.stages) + 1, len(rows) - 1)]]
    cubic = [first - weights, 2 * weights - first - last] if table.errors else []
    return stages, np.array([weights, *cubic, *dense])


class _Sweep:
    def __init__(self, table: RungeKutta, rhs: Rhs, first: Value) -> None:
        k = self.k = rhs.k
        self.rhs, self.program = rhs, rhs.program
        self._stages, self._dense = _as_matrices(table)
        self._stepping = len(table.stages) + 1  # the later slopes serve only the interpolant
        rhs.store.fill(0.0)
        lanes = self.lanes = Lanes(k, rhs, table.degree, first, resumable=False)
        lanes.load()
        rhs.run("note", lanes.t, lanes.y)
        self._first_state, self._adjoint, self._of_output = (k.array(rhs.size) for _ in range(3))
        self._first_state.copy(lanes.y)
        self._adjoint.fill(0.0)
        self._of_dense = [k.array(rhs.size) for _ in self._dense]
        self._seeds = k.array(self.program.result_size("probes"))
        self._left = k.variable(k.value(field(k, "count"), k.integer))  # outputs that are yet to be swept
        self.tape = Tape(lanes, first)

    def run(self, budget: Variable) -> None:
        k, lanes, tape = self.k, self.lanes, self.tape
        tape.open()
        with k.repeat() as continue_while:
            continue_while(tape.top > 1)
            continue_while(spend(k, budget, 1))
            concerned, t, t1, h, outputs, kind = tape.footer()
            where = concerned > 0.0
            lanes.t.set(t)
            with k.when(kind.equals(Record.STEP)):
                tape.pop(step=True)
                lanes.h.set(k.select(where, h, 0.0))
                self._step(where, t1, outputs.integer())
            with k.when(kind > Record.STEP):
                self._instant(kind, where, outputs.integer())
        lanes.t.set(lanes.start)
        lanes.y.copy(self._first_state)
        self._outputs_of_the_state(k.value(0, k.integer), at_start=True)
        for routine in ("note", "begin", "constants"):
            self._reverse(routine)
        self._report()

    def _reverse(self, routine: str, where: Value | None = None) -> None:
        lanes = self.lanes
        self.rhs.routines.call(adjoint_name(routine), lanes.t, lanes.y, direction=self._adjoint, where=where)

    def _instant(self, kind: Value, where: Value, outputs: Value) -> None:
        k, lanes, routines = self.k, self.lanes, self.rhs.routines
        events = [number for number, stops in enumerate(self.program.stops) if not stops]
        if events:
            with k.when(kind >= Record.EVENT):
                self._reverse("constants")
        self.tape.pop(step=False)
        routines[NUDGE] = lanes.nudge(lanes.t)
        if events:
            with k.when((kind >= Record.EVENT) | kind.equals(Record.END)):
                routines.call("constants", lanes.t, lanes.y)
        with k.when(kind.equals(Record.END)):
            self._outputs_of_the_state(outputs, at_start=False)
        by_kind = {Record.EVENT + number: f"event {number}" for number in events}
        for own, routine in {Record.ARRIVE: "arrive", Record.LEAVE: "leave", **by_kind}.items():
            with k.when(kind.equals(own)):
                self._reverse(routine, where)

    def _take_output(self, pending: Value) -> Value:
        """Reads the seeds of each pending lane's last output, and gives its time."""
        k, size = self.k, self._seeds.size
        self._left.set(self._left - 1, pending)
        index = k.min(self._left.now, field(k, "count") - 1)
        row = (self.lanes.runs * field(k, "count") + index) * size
        for j in k.each(size):
            self._seeds[j] = k.select(pending, buffer(k, "values").gather(row + j), 0.0)
        return buffer(k, "times").gather(index)

    def _reverse_probes(self, time: Value, state: Array, adjoint: Array) -> None:
        self.rhs.routines.call(adjoint_name("probes"), time, state, self._seeds, direction=adjoint)

    def _outputs_of_the_state(self, first: Value, *, at_start: bool) -> None:
        k, lanes = self.k, self.lanes
        with k.repeat() as continue_while:
            continue_while(pending := self._left > first)
            time = self._take_output(pending)
            own = k.select(time > BEFORE_ALL / 2, time, lanes.t) if at_start else lanes.t.now
            self._reverse_probes(own, lanes.y, self._adjoint)

    def _basis(self, theta: Value) -> list[Value]:
        """The weights of c1, c2, ... in the interpolant."""
        weights = [theta]
        for j in range(1, len(self._dense)):
            weights.append(weights[-1] * (1.0 - theta if j % 2 else theta))
        return weights

    def _combined(self, weights: np.ndarray, arrays: list[Array], i: Index) -> list[tuple[Operand, Value]]:
        return [(float(weight), array[i]) for weight, array in zip(weights, arrays, strict=False) if weight]

    def _step(self, where: Value, t1: Value, outputs: Value) -> None:
        """The slopes that serve only the interpolant are left out where no lane read it."""
        k, lanes, size, count = self.k, self.lanes, self.lanes.size, len(self._stages)
        end = k.select(where, (t1 - lanes.t) / lanes.h, 1.0)
        interpolated = where & ((self._left > outputs) | (end < 1.0))
        arguments = [lanes.y, *(k.array(size) for _ in range(count - 1))]
        slopes = [k.array(size) for _ in range(count)]  # and later, the adjoints of their arguments
        reads_states = self.program.reads_states(adjoint_name("probes"))
        for number in range(self._stepping):
            self._stage(number, arguments, slopes, evaluate=number < self._stepping - 1)
        with k.when(interpolated):
            self.rhs.rates(
                self._time(self._stepping - 1), arguments[self._stepping - 1], slopes[self._stepping - 1]
            )
            for number in range(self._stepping, count):
                self._stage(number, arguments, slopes, evaluate=number < count - 1 or reads_states)
            for i in k.each(size) if reads_states else ():
                for coefficient, row in zip(lanes.dense[1:], self._dense, strict=True):
                    coefficient[i] = k.dot(self._combined(row, slopes, i)) * lanes.h
        basis = self._basis(end)
        for i in k.each(size):
            for weight, adjoint in zip(basis, self._of_dense, strict=True):
                adjoint[i] = weight * self._adjoint[i]
            for slope in slopes[self._stepping :]:
                slope[i] = -0.0
        with k.when(interpolated):
            self._outputs_within(where, outputs, reads_states)
            for number in reversed(range(self._stepping, count)):
                self._reverse_stage(number, arguments, slopes)
        for number in reversed(range(self._stepping)):
            self._reverse_stage(number, arguments, slopes)
        for i in k.each(size):
            self._adjoint[i] += k.select(where, k.dot((1.0, slope[i]) for slope in slopes), 0.0)

    def _time(self, stage: int) -> Value:
        return self.k.fma(self.lanes.h, math.fsum(self._stages[stage]), self.lanes.t)

    def _stage(self, number: int, arguments: list[Array], slopes: list[Array], *, evaluate: bool) -> None:
        k, lanes = self.k, self.lanes
        for i in k.each(lanes.size) if number else ():
            arguments[number][i] = k.fma(
                lanes.h, k.dot(self._combined(self._stages[number], slopes, i)), lanes.y[i]
            )
        if evaluate:
            self.rhs.rates(self._time(number), arguments[number], slopes[number])

    def _reverse_stage(self, number: int, arguments: list[Array], adjoints: list[Array]) -> None:
        k, lanes = self.k, self.lanes
        for i in k.each(lanes.size):
            terms = self._combined(self._dense[:, number], self._of_dense, i)
            lanes.f[i] = k.dot(terms + self._combined(self._stages[:, number], adjoints, i)) * lanes.h
            adjoints[number][i] = -0.0
        rates = adjoint_name("rates")
        self.rhs.routines.call(
            rates, self._time(number), arguments[number], lanes.f, direction=adjoints[number]
        )

    def _outputs_within(self, where: Value, first: Value, reads_states: bool) -> None:
        k, lanes = self.k, self.lanes
        with k.repeat() as continue_while:
            continue_while(pending := where & (self._left > first))
            time = k.select(pending, self._take_output(pending), lanes.t)
            theta = k.select(pending, k.max((time - lanes.t) / lanes.h, 0.0), 0.0)
            self._of_output.fill(-0.0)
            state = lanes.state_at(theta, pending) if reads_states else lanes.y
            self._reverse_probes(time, state, self._of_output)
            basis = self._basis(theta)
            for i in k.each(lanes.size):
                self._adjoint[i] += self._of_output[i]
                for weight, adjoint in zip(basis, self._of_dense, strict=True):
                    adjoint[i] = k.fma(weight, self._of_output[i], adjoint[i])

    def _report(self) -> None:
        k, lanes = self.k, self.lanes
        adjoints = self.rhs.given.part(self.program.given_size // 2).by_lane()
        for lane, run in lanes.each_run(lanes.present):
            for j in k.loop(0, field(k, "varied")):
                slot = buffer(k, "slots", INTEGER)[j]
                buffer(k, "summary")[field(k, "runs") * j + run] = adjoints[slot * k.width + lane]
