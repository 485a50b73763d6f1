"""The loop that takes a block of runs from start to end, whatever the method. It generates the kernel."""

import math
from dataclasses import dataclass
from typing import Any

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.series import SeriesTable
from kermack.codegen.llvm.values import INTEGER, Value, Variable
from kermack.codegen.program import Program
from kermack.solvers.abi import KernelCode, Note, Request, Status, buffer, field, set_field
from kermack.solvers.common.events import Events
from kermack.solvers.common.forcing import Forcing
from kermack.solvers.common.lanes import Lanes, each_block, spend
from kermack.solvers.common.output import Outputs, Peaks
from kermack.solvers.common.rhs import PythonRhs, Rhs, ask
from kermack.solvers.common.tape import Record, Tape
from kermack.solvers.ode.error_norm import ErrorNorm
from kermack.solvers.ode.methods import tableaux
from kermack.solvers.ode.methods.rkc import ChebyshevStepper
from kermack.solvers.ode.methods.rosenbrock import RosenbrockStepper
from kermack.solvers.ode.methods.runge_kutta import RungeKuttaStepper
from kermack.solvers.ode.methods.taylor import TaylorStepper
from kermack.solvers.ode.multistep.adams import AdamsStepper
from kermack.solvers.ode.multistep.bdf import BdfStepper, with_routines
from kermack.solvers.ode.multistep.controller import OrderController
from kermack.solvers.ode.negatives import Negatives
from kermack.solvers.ode.root_finding import CHATTER_GAP, RootFinder
from kermack.solvers.ode.step_size import controller_for
from kermack.solvers.ode.stiffness import StiffnessWatch

# Over a step that is longer than a delay: sweeps that need not yet improve, the most in all, and where
# they are compared. The step's end alone can agree while its interpolant does not.
FREE_SWEEPS, MAX_SWEEPS, PROBED_THETA = 8, 50, 0.7

_STEPPERS: dict[type, Any] = {
    tableaux.RungeKutta: RungeKuttaStepper,
    tableaux.Taylor: TaylorStepper,
    tableaux.Rosenbrock: RosenbrockStepper,
    tableaux.Chebyshev: ChebyshevStepper,
    tableaux.Multistep: AdamsStepper,
    tableaux.Bdf: BdfStepper,
}
_RESUMABLE_DEGREE = max(method.degree for method in tableaux.TABLES.values() if method.one_step)


def history_degree(method: tableaux.OdeMethod, resumable: bool) -> int:
    """A run that pauses may go on by another method, so its history suits them all."""
    if not resumable:
        return method.degree
    return _RESUMABLE_DEGREE if method.one_step else max(_RESUMABLE_DEGREE, method.degree)


@dataclass(frozen=True)
class KernelSpec:
    """All that a kernel's code depends on."""

    program: Program
    method: tableaux.OdeMethod
    width: int = 1
    fixed: bool = False  # the steps' size is given
    own_times: bool = False  # each run has its own output times
    in_python: bool = False  # the rates are a Python function, which is also told of each step
    resumable: bool = False  # the runs leave checkpoints, and may begin from them
    sigma_points: bool = False  # in place of random draws

    def generate(self) -> KernelCode:
        """A module with `solve(args, workspace)`."""
        k, program = Builder(self.width), self.program
        if isinstance(self.method, tableaux.Bdf):
            program = with_routines(program, self.method)
        blocks: list[_Block] = []

        def solve() -> None:
            kind = PythonRhs if self.in_python else Rhs
            rhs = kind(k, program, history_degree(self.method, self.resumable), skip_zeros=True)
            for first, budget in each_block(k):
                blocks.append(_Block(self, rhs, first))
                blocks[0].run(budget)

        k.function("solve", [], solve, inline=None)
        return KernelCode(k, self.program.size, blocks[0].lanes.checkpoint.size)


class _Block:
    def __init__(self, spec: KernelSpec, rhs: Rhs, first: Value) -> None:
        k = self.k = rhs.k
        self.spec, self.rhs, method, program = spec, rhs, spec.method, spec.program
        series = None
        if isinstance(method, tableaux.Taylor):
            series = SeriesTable(rhs.routines, method.order + 1, method.damping)
        lanes = self.lanes = Lanes(
            k,
            rhs,
            method.degree,
            first,
            resumable=spec.resumable,
            sigma_points=spec.sigma_points,
            series=series,
        )
        lanes.load()
        self.error_norm = ErrorNorm(lanes)
        self.stepper = _STEPPERS[type(method)](method, lanes, self.error_norm)
        self.controller = (
            controller_for(lanes, self.stepper, method.estimate, fixed=spec.fixed)
            if method.one_step
            else OrderController(lanes, self.stepper)
        )
        self.tape = Tape(lanes, first) if program.has_adjoint else None
        self.events = Events(lanes, pile_up=CHATTER_GAP, tape=self.tape)
        self.root_finder = RootFinder(lanes, method.degree) if "excess" in program.routine else None
        may_miss_a_pulse = "resolved" in program.routine and not (series and program.low_degree)
        self.forcing = Forcing(lanes) if may_miss_a_pulse else None
        self.outputs = Outputs(lanes, own_times=spec.own_times)
        self.peaks = Peaks(lanes, method.degree) if "tracked" in program.routine else None
        self.negatives = Negatives(lanes, self.error_norm)
        self._interrupted = bool(program.stops or program.lags or "relock" in program.routine)
        self._interrupted |= program.instants_move
        self._restart, self._crossed = k.variable(1, k.truth), k.variable(0, k.truth)
        self._attempts = k.variable(0, INTEGER)
        self.stiffness = None
        if isinstance(method, tableaux.Explicit) and math.isfinite(method.stability) and not spec.fixed:
            self.stiffness = StiffnessWatch(lanes, self.stepper, method.stability, in_python=spec.in_python)

    def run(self, budget: Variable) -> None:
        k, lanes = self.k, self.lanes
        lanes.finish(Status.BAD_START, ~(lanes.t.finite() & lanes.y.largest().finite()))
        with lanes.checkpoint.at_start():
            lanes.finish(Status.BAD_START, self.negatives.lowest(lanes.y) < 0.0)
        self.events.lock(lanes.running)
        with lanes.checkpoint.at_start():
            self.rhs.run("note", lanes.t, lanes.y)
        self.outputs.before_start()
        if not self._interrupted:
            self._start_afresh(lanes.running)
        with k.repeat() as continue_while:
            if self._interrupted:
                with k.when(restarting := self._restart & lanes.running):
                    self.events.pass_through(restarting, self._crossed.now)
                    self._start_afresh(restarting)
            lanes.finish(Status.DONE, lanes.t >= lanes.end)
            self._attempts.set(self._attempts + 1)
            with k.when((self._attempts > field(k, "max_steps")), rare=True):
                lanes.finish(Status.TOO_MANY_STEPS, lanes.present)
            continue_while(lanes.running)
            continue_while(spend(k, budget, 1))
            self._step(lanes.running)
        self._report()

    def _start_afresh(self, where: Value) -> None:
        self.error_norm.restart(where)
        self.stepper.restart(where)
        self.controller.begin(where)
        if self.forcing:
            self.forcing.restart(where)

    def _step(self, running: Value) -> None:
        k, lanes = self.k, self.lanes
        limit = k.min(lanes.end, self.events.next_stop) if self._interrupted else lanes.end
        limit = self.root_finder.limit(limit, fixed=self.spec.fixed) if self.root_finder else limit
        target = self.controller.target(limit)
        if self.forcing:
            wary = running & field(k, "heedless").equals(0) if self.tape else running
            target = self.forcing.limit(target, wary)
        lanes.t1.set(k.select(running, target, lanes.t))
        lanes.h.set(lanes.t1 - lanes.t)
        self.error_norm.review(self._attempts.now)
        self.error_norm.prepare(*self.stepper.timing())
        veto = self._attempt(running)
        if self.root_finder:
            veto = k.max(self.root_finder.survey(running), 0.0 if veto is None else veto)
        kept = self.controller.judge(running, veto)
        if self.stiffness:
            self.stiffness.after(self._attempts.now, running)
        self._restart.set(0)
        with k.when(kept):
            if self.root_finder:
                self._crossed.set(self.root_finder.locate(kept))
            if self.tape:
                self.tape.push(Record.STEP, kept, self.outputs.written)
            self._observe(kept)
            self._commit(kept)

    def _attempt(self, running: Value) -> Value | None:
        """Where a delay is shorter than the step, the step reads itself, and is repeated until it agrees."""
        k, lanes, history = self.k, self.lanes, self.rhs.history
        if not history:
            self.stepper.attempt(running)
            if self.root_finder:
                self.stepper.interpolant(running)
            return None
        nudge = lanes.nudge(lanes.t1)
        history.confine(lanes.t + nudge, lanes.t1 - nudge)
        before, sweeps, change = k.array(lanes.size), k.variable(0.0), k.variable(0.0)
        before.fill(math.inf)
        with k.repeat() as continue_while:
            self.stepper.attempt(running)
            self.stepper.interpolant(running)
            history.write(lanes.t, k.max(lanes.h, 1e-300), lanes.dense)
            continue_while(lanes.h > history.shortest + nudge)
            earlier, inside = change.now, lanes.state_at(PROBED_THETA, running)
            change.set(self.error_norm.norm(lambda i: inside[i] - before[i])[0])
            before.copy(inside)
            sweeps.set(sweeps + 1.0)
            improving = (change < earlier) | (sweeps < FREE_SWEEPS)
            continue_while((change > (0.0 if self.spec.fixed else 0.02)) & improving & (sweeps < MAX_SWEEPS))
        unsettled = ~(change <= 1.0)
        if self.spec.fixed:
            lanes.finish(Status.STALLED, unsettled)
        else:
            with k.when(unsettled):
                history.write(lanes.t, 1.0, [lanes.y])
        return k.select(unsettled, 32.0, 0.0)

    def _observe(self, kept: Value) -> None:
        k, lanes = self.k, self.lanes
        suspects = self.negatives.suspects(kept)
        wanted = (
            kept if self.peaks or self.spec.in_python else (kept & (self.outputs.due < lanes.t1)) | suspects
        )
        with k.when(wanted):
            if not self.root_finder and not self.rhs.history:
                self.stepper.interpolant(wanted)
            self.outputs.within_step(kept)
            self.negatives.check(suspects)
            if self.peaks:
                self.peaks.within_step(kept)
            if self.spec.in_python:
                ask(
                    k,
                    Request.ACCEPTED,
                    [lanes.t, lanes.t1, self.spec.method.degree],
                    [lanes.y1, *lanes.dense],
                    lanes.size,
                )

    def _commit(self, kept: Value) -> None:
        k, lanes = self.k, self.lanes
        lanes.t.set(lanes.t1, kept)
        lanes.y.copy(lanes.y1, kept)
        lanes.steps.set(lanes.steps + 1.0, kept)
        if history := self.rhs.history:
            lanes.finish(Status.NO_ROOM, ~history.advance(lanes.t))
            history.write(lanes.t, 1.0, [lanes.y])
        self.stepper.commit(kept)
        if self._interrupted:
            self._restart.set(
                kept & (self._crossed | (self.events.next_stop <= lanes.t + lanes.nudge(lanes.t)))
            )
        if k.width == 1:
            set_field(k, "clock", (lanes.t - lanes.start) / lanes.span)

    def _report(self) -> None:
        k, lanes = self.k, self.lanes
        lanes.status.set(Status.NOT_FINITE, (lanes.status <= Status.STOPPED) & ~lanes.y.largest().finite())
        if isinstance(self.spec.method, tableaux.Explicit) and not self.spec.fixed:
            lanes.status.set(Status.STALLED, lanes.status.equals(Status.DONE) & self._ends_at_a_pole())
        if lanes.constraints:
            lanes.constraints.settle(lanes.t, lanes.y, lanes.status <= Status.STOPPED)
        if self.tape:
            self.tape.push(Record.END, lanes.present, self.outputs.written)
            self.tape.close()
        self.outputs.after_end()
        if self.peaks:
            self.peaks.after_end()
        lanes.report()
        if k.width == 1:
            with k.when((lanes.status > Status.STOPPED) & (lanes.status < Status.STIFF), rare=True):
                self._note_failure(buffer(k, "detail").part(Note.STATE, lanes.size))

    def _ends_at_a_pole(self) -> Value:
        """Whether a state has grown far, and so fast that the error in its timing could double it."""
        k, lanes, found = self.k, self.lanes, self.k.variable(0, self.k.truth)
        for i in k.each(lanes.size):
            sudden = lanes.f[i] / lanes.y[i] * lanes.span * self.error_norm.rtol > 0.1
            found.set(found | (sudden & (abs(lanes.y[i]) > k.max(self.error_norm.largest, 1.0) * 100.0)))
        return found & (self.error_norm.rtol < 1e-5)

    def _note_failure(self, state: Array) -> None:
        """The state, its rates, and the rates a little further on, which show where a NaN first arises."""
        k, lanes, n = self.k, self.lanes, self.lanes.size
        reach = lanes.h if self.spec.fixed else k.max(lanes.span, abs(lanes.t)) * 1e-9
        state.copy(lanes.y)
        for row in k.loop(1, 3):
            self.rhs.rates(lanes.t + reach * (row - 1).real(), lanes.y, lanes.f)
            for i in k.each(n):
                state[row * n + i] = lanes.f[i]
                lanes.y[i] += reach * lanes.f[i] * float(not lanes.constraints)
