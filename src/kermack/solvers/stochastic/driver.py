"""The loop that takes a block of random runs from start to end. It generates the kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from kermack.codegen.incremental.graph import Graph
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import INTEGER, REAL, Value, Variable
from kermack.codegen.program import Program
from kermack.solvers.abi import KernelCode, Note, Status, buffer, field, set_field
from kermack.solvers.common.events import Events
from kermack.solvers.common.forcing import Forcing
from kermack.solvers.common.lanes import Lanes, each_block, spend
from kermack.solvers.common.output import Outputs, Peaks
from kermack.solvers.common.rhs import Rhs
from kermack.solvers.stochastic.gillespie import Gillespie
from kermack.solvers.stochastic.reactions import Ends, Reactions
from kermack.solvers.stochastic.single_run import EndsPresent, SingleRun
from kermack.solvers.stochastic.tau_leap import TauLeap
from kermack.solvers.stochastic.updates import Updates

LOOK_UP_EVERY = 256  # attempts, between looks at the limit, the budget and the cancel flag
VECTORISED_STATES = 48
LEAP_COST = 8  # in attempts of the budget


@dataclass(frozen=True)
class StochasticKernelSpec:
    """All that a kernel's code depends on. Without `ends`, it reads them from its arguments."""

    program: Program
    leaps: bool
    width: int
    ends: Ends | None
    ends_present: EndsPresent | None  # for one run by `SingleRun`
    graphs: tuple[Graph, ...]
    entangled: bool
    fixed: bool
    own_times: bool
    resumable: bool
    sigma_points: bool = False  # in place of random draws, so that counts are not whole

    def generate(self) -> KernelCode:
        k = Builder(self.width)
        # A vector load of counts must wait until the last jump's store of one of them has been retired.
        k.vectorise_loops &= self.ends_present is None or self.program.size > VECTORISED_STATES
        blocks: list[_Block] = []

        def solve() -> None:
            rhs = Rhs(k, self.program, 0)
            for first, budget in each_block(k):
                blocks.append(_Block(self, rhs, first))
                blocks[0].run(budget)

        k.function("solve", [], solve, inline=None)
        return KernelCode(k, self.program.size, blocks[0].lanes.checkpoint.size)


class _Block:
    """`steps` counts a run's events or leaps, and `rejected` the candidates that thinning turned down."""

    def __init__(self, spec: StochasticKernelSpec, rhs: Rhs, first: Value) -> None:
        k = self.k = rhs.k
        self.spec, program = spec, spec.program
        lanes = self.lanes = Lanes(
            k, rhs, 0, first, resumable=spec.resumable, jumps=True, sigma_points=spec.sigma_points
        )
        lanes.load()
        self.reactions, self.events = Reactions(lanes, spec.ends), Events(lanes)
        self.outputs = Outputs(lanes, own_times=spec.own_times)
        self.peaks = Peaks(lanes, 0) if "tracked" in program.routine else None
        self.forcing = Forcing(lanes) if "resolved" in program.routine else None
        self.updates = {each.routine: Updates(lanes, each, self.reactions.rates.size) for each in spec.graphs}
        self._truths = k.array(program.result_size("conditions"))
        self._attempts = k.variable(0, INTEGER)
        self._cost = LEAP_COST if spec.leaps else 1
        self._interrupted = bool(program.stops or "relock" in program.routine)
        self.method = self._method()

    def _method(self) -> TauLeap | Gillespie:
        spec = self.spec
        if spec.leaps:
            return TauLeap(self.reactions, self.outputs, self.forcing, fixed=spec.fixed)
        if spec.ends_present is None:
            return Gillespie(self.reactions, self.outputs)
        return SingleRun(
            self.reactions, self.outputs, self.updates, spec.ends_present, self._attempts, self._between_jumps
        )

    def run(self, budget: Variable) -> None:
        k, lanes = self.k, self.lanes
        lanes.finish(Status.BAD_START, ~(lanes.t.finite() & lanes.y.largest().finite()))
        self.reactions.check_counts(lanes.running)
        self.events.lock(lanes.running)
        with lanes.checkpoint.at_start():
            lanes.rhs.run("note", lanes.t, lanes.y)
        self.outputs.before_start()
        restart, attempts, looked = k.variable(1, k.truth), self._attempts, k.variable(0, INTEGER)
        with k.repeat() as continue_while:
            if self._interrupted:
                with k.when(restarting := restart & lanes.running, rare=not self.spec.entangled):
                    self.events.pass_through(restarting, k.value(0, k.truth))
                    self.reactions.check_counts(restarting)
                    if self.forcing:
                        self.forcing.restart(restarting)
                    for updates in self.updates.values():
                        updates.after_event()
            self._note_peaks()
            lanes.finish(Status.DONE, lanes.t >= lanes.end)
            attempts.set(attempts + 1)
            with k.when(attempts - looked >= LOOK_UP_EVERY, rare=True):
                looked.set(looked + LOOK_UP_EVERY)
                lanes.finish(Status.TOO_MANY_STEPS, lanes.present & (attempts > field(k, "max_steps")))
                self._tell_progress()
                continue_while(spend(k, budget, LOOK_UP_EVERY * self._cost))
            continue_while(running := lanes.running)
            lanes.count(1, running)
            self.method.step(
                running, k.min(lanes.end, self.events.next_stop) if self._interrupted else lanes.end
            )
            if self._interrupted:
                restart.set(self._must_restart())
        with k.when(budget >= 0):
            self._report()
            spend(k, budget, LOOK_UP_EVERY * self._cost)

    def _between_jumps(self, continue_while: Callable[[Value], None]) -> None:
        if self._interrupted:
            continue_while(~self._must_restart())
        self._note_peaks()

    def _note_peaks(self) -> None:
        present = self.lanes.present if self.k.width > 1 else self.k.value(1, self.k.truth)
        if self.peaks and "tracked" in self.updates:
            self.updates["tracked"].run(partial(self.peaks.note, where=present))
        elif self.peaks:
            self.peaks.at_instant(present)

    def _must_restart(self) -> Value:
        k, lanes = self.k, self.lanes
        if self.spec.entangled:
            return k.value(1, k.truth)
        stopping = self.events.next_stop <= lanes.t + lanes.nudge(lanes.t)
        if not self.spec.program.stops:
            return stopping
        if "conditions" in self.updates:
            self.updates["conditions"].run(self._truths.set)
        else:
            lanes.rhs.run("conditions", lanes.t, lanes.y, self._truths)
        return stopping | self.events.turned(self._truths)

    def _tell_progress(self) -> None:
        """How many runs' worth of this block is done."""
        k, lanes = self.k, self.lanes
        shares, done = k.array(1), k.variable(0.0, REAL)
        shares[0] = k.select(lanes.running, (lanes.t - lanes.start) / lanes.span, 1.0)
        for lane in k.lanes_in(lanes.present):
            done.set(done + shares.by_lane()[lane])
        set_field(k, "clock", done)

    def _report(self) -> None:
        k, lanes = self.k, self.lanes
        self.outputs.after_end()
        if self.peaks:
            self.peaks.after_end()
        lanes.report()
        with k.when(lanes.present & (lanes.status > Status.STOPPED), rare=True):
            with k.when(field(k, "strict") > 0):
                set_field(k, "cancel", 1)
            if k.width == 1:
                detail = buffer(k, "detail").part(Note.STATE, lanes.size)
                detail.copy(lanes.y)
                detail.part(lanes.size, self.reactions.rates.size).copy(self.reactions.rates)
