"""The state of one block of runs, which the driver, the method and the observers share."""

from collections.abc import Iterator

from llvmlite import ir

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.series import SeriesTable
from kermack.codegen.llvm.values import INTEGER, POINTER, Index, Operand, Value, Variable
from kermack.codegen.program import START, Draw
from kermack.solvers.abi import FIELDS, Status, buffer, field, set_field
from kermack.solvers.common.checkpoint import Checkpoint, ResumableCheckpoint
from kermack.solvers.common.dae import Constraints
from kermack.solvers.common.dense_output import interpolate
from kermack.solvers.common.rhs import Rhs
from kermack.solvers.random import families
from kermack.solvers.random.families import Source
from kermack.solvers.random.sigma_points import SigmaPoints
from kermack.solvers.random.streams import Streams

TINY = 1e-300  # nearer the smallest double than this, errors are not controlled
NUDGE = 2.0**-44  # times closer than this, relatively, are one instant
UNROLLED_STATES = 4  # up to this many, code that samples a step is written out for each node


def each_block(k: Builder) -> Iterator[tuple[Value, Variable]]:
    """A generated loop over the runs, with each block's first run and the budget that it must `spend`."""
    budget = k.variable(field(k, "budget"))
    with k.repeat() as continue_while:
        first = field(k, "first")
        continue_while(first < field(k, "last"))
        yield first, budget
        continue_while(budget >= 0)
        set_field(k, "first", first + k.width)


def spend(k: Builder, budget: Variable, attempts: int) -> Value:
    """Whether the kernel may go on."""
    budget.set(k.select(k.fresh(k.arguments(INTEGER), FIELDS["cancel"]) > 0, -1, budget - attempts))
    return budget >= 0


class Lanes:
    """The step being tried goes from (t, y), where the rates are f, to (t1, y1), and is h long.

    Its interpolant is the `series`, if it has one, and otherwise has the coefficients in `dense`.
    """

    def __init__(
        self,
        k: Builder,
        rhs: Rhs,
        degree: int,
        first: Value,
        *,
        resumable: bool,
        jumps: bool = False,
        sigma_points: bool = False,
        series: SeriesTable | None = None,
    ) -> None:
        self.k, self.rhs, self.size = k, rhs, rhs.size
        self.present = k.lane_numbers() + first < field(k, "last")
        # Each lane's run. One that has none reads the last run's values, and writes nothing.
        self.runs = k.variable(k.min(k.lane_numbers() + first, field(k, "last") - 1))
        if k.width > 1:
            with k.when(~field(k, "places").equals(0)):
                self.runs.set(buffer(k, "places", INTEGER).gather(self.runs.now))
        self._runs = k.array(1)
        self._runs[0] = self.runs.from_bits()
        self.checkpoint = ResumableCheckpoint(k, self.runs.now) if resumable else Checkpoint()
        self.status = k.variable(k.select(self.present, Status.RUNNING, Status.ABSENT))
        self.flags = k.variable(0, k.integer)
        self.t, self.t1, self.h, self.start, self.span = (k.variable(0.0) for _ in range(5))
        self.steps, self.rejected, self.evaluations = (k.variable(0.0) for _ in range(3))
        self.end = k.value(field(k, "until"))
        self.y, self.y1, self.f, self._between = (k.array(self.size) for _ in range(4))
        self.series = series
        self.dense = [self.y, *(k.array(self.size) for _ in range(0 if series else degree))]
        self.constraints = Constraints(rhs) if rhs.program.algebraic else None
        self.chance = self._source(sigma_points) if jumps or rhs.program.draws else None
        self.unrolled = self.size <= UNROLLED_STATES and not self.constraints

    def _source(self, sigma_points: bool) -> Source:
        numbers = buffer(self.k, "streams").gather(self.runs.now)
        return SigmaPoints(numbers) if sigma_points else Streams(field(self.k, "seed"), numbers.integer())

    def draw(self, draw: Draw, where: Value) -> None:
        k, rhs, count = self.k, self.rhs, draw.slot.size
        arguments = k.array(rhs.program.result_size(draw.arguments))
        assert self.chance
        # Before the start there is no history to recall.
        (rhs.routines.call if draw.routine == "begin" else rhs.run)(draw.arguments, self.t, self.y, arguments)
        for i in k.loop(0, count) if count > 1 else [0]:
            given = [arguments[i + first] for first in range(0, arguments.size, count)]
            value, valid = families.draw(draw.family, self.chance, given, where & self.running)
            rhs.store.set(i + draw.slot.offset, value, valid)
            self.finish(Status.BAD_DRAW, where & ~valid)

    def load(self) -> None:
        """Puts the runs at their start, or where they paused."""
        rhs, checkpoint = self.rhs, self.checkpoint
        with checkpoint.at_start():
            self._begin()
        checkpoint.keep(self.t, self.y, rhs.given, self.status, self.flags, self.start, self.span, rhs.store)
        if rhs.routines.nonzeros:
            rhs.routines.nonzeros.forget()
        if checkpoint.size and rhs.program.stops:  # what events set may have been changed in the pause
            rhs.routines.call("constants", self.t, self.y)
        if rhs.history:
            rhs.history.keep_in(checkpoint)
        self.status.set(Status.RUNNING, self.status.equals(Status.DONE))
        self.status.set(Status.ABSENT, ~self.present)

    def _begin(self) -> None:
        """Parameters, the starting time and the starting state."""
        k, rhs, answer = self.k, self.rhs, self.k.array(1)
        rhs.given.copy(buffer(k, "defaults"))
        for j in k.loop(0, field(k, "varied")):
            column = k.pointed(buffer(k, "columns", POINTER)[j])
            value = column.gather(self.runs.now)
            rhs.given[buffer(k, "slots", INTEGER)[j]] = value
            self.finish(Status.BAD_START, ~value.finite())
        rhs.routines.call("constants", 0.0, self.y)
        rhs.routines.call("start", 0.0, self.y, answer)
        self.t.set(answer[0])
        self.start.set(answer[0])
        self.span.set(k.max(k.value(0.0), k.value(field(k, "horizon")) - self.t))
        rhs.routines[START] = self.t
        for draw in (each for each in rhs.program.draws if each.routine == "begin"):
            rhs.routines.call("begin", self.t, self.y)  # its arguments may read other starting values
            self.draw(draw, self.running)
        rhs.routines.call("begin", self.t, self.y)
        if rhs.history:
            self.finish(Status.BAD_DELAY, ~rhs.history.begin())

    def each_run(self, where: Value) -> Iterator[tuple[Index, Value]]:
        """A loop over the lanes in `where`, which must hold one, with the number of each one's run."""
        return ((lane, self._runs.by_lane(INTEGER)[lane]) for lane in self.k.lanes_in(where))

    def report(self) -> None:
        """How each run ended, when, and after how much work. Sigma points count draws for rejected steps."""
        self.checkpoint.save(self.each_run(self.present))
        k, facts = self.k, self.k.array(5)
        second = self.chance.count if isinstance(self.chance, SigmaPoints) else self.rejected
        counts = [k.min(count, 2e9) for count in (self.steps, second, self.evaluations)]
        facts.copy([self.status + self.flags.real(), self.t, *counts])
        for lane, run in self.each_run(self.present):
            status, ended, *counts = (facts.by_lane()[row * k.width + lane] for row in range(facts.size))
            buffer(k, "status", ir.IntType(8))[run], buffer(k, "ended")[run] = status.integer(8), ended
            for row, count in enumerate(counts):
                buffer(k, "counts", ir.IntType(32))[field(k, "runs") * row + run] = count.integer(32)

    @property
    def running(self) -> Value:
        return self.status.equals(Status.RUNNING)

    def finish(self, status: Operand, where: Value) -> None:
        self.status.set(status, where & self.running)

    def flag(self, bit: int, where: Value) -> None:
        self.flags.set(self.flags | bit, where)

    def count(self, evaluations: Operand, where: Value) -> None:
        self.evaluations.set(self.evaluations + evaluations, where)

    def nudge(self, t: Value) -> Value:
        return self.k.max(self.k.min(self.span, 1.0), abs(t)) * NUDGE

    def settle(self, where: Value) -> None:
        if self.constraints:
            self.finish(self.constraints.settle(self.t, self.y, where), where)

    def coefficients(self, i: Index) -> list[Value]:
        return [coefficient[i] for coefficient in self.dense]

    def value_at(self, i: Index, theta: Operand) -> Value:
        if self.series:
            return self.series.value_at(i, theta)
        return interpolate(self.k, self.coefficients(i), theta)

    def state_at(self, theta: Operand, where: Value) -> Array:
        """On the interpolant. The array is reused by the next call."""
        for i in self.k.each(self.size):
            self._between[i] = self.value_at(i, theta)
        if self.constraints:
            self.constraints.settle(self.t + self.h * theta, self._between, where)
        return self._between

    def fit_cubic(self, i: Index, start_slope: Value, end_slope: Value) -> None:
        """Makes c1 to c3 the cubic through both ends of the step, with these slopes."""
        k, change = self.k, self.y1[i] - self.y[i]
        second = k.fma(self.h, start_slope, -change)
        self.dense[1][i] = change
        self.dense[2][i] = second
        self.dense[3][i] = k.fma(-self.h, end_slope, change - second)
