"""Gillespie's direct method for one run, which cannot fill the vector lanes with others.

It makes the same jumps as a run in a lane does. Those that meet no output and no event go round a short loop
of their own, with random numbers that were drawn beforehand in vector code. Each one's flow is guessed then
too, and later only checked, so that the processor can begin a jump before it has finished the last.
"""

from collections.abc import Callable

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.jit import host_width
from kermack.codegen.llvm.values import INTEGER, Value, Variable
from kermack.codegen.llvm.vector_math import log_of_normal
from kermack.solvers.abi import Status
from kermack.solvers.common.output import Outputs
from kermack.solvers.stochastic.gillespie import Gillespie
from kermack.solvers.stochastic.reactions import Reactions
from kermack.solvers.stochastic.updates import SumTree, Updates

DRAWN_AHEAD = (
    512  # jumps, for a model in registers; a larger one's guesses go stale sooner, so it draws fewer
)
IN_REGISTERS = 6  # states
_CHANGES = (-1.0, 1.0, 1.0)  # of a flow's source, target and total
EndsPresent = tuple[tuple[bool, bool], ...]  # see `Process.ends_present`


class SingleRun(Gillespie):
    """`goes_on` is called after each jump of the short loop, with the loop's `continue_while`."""

    def __init__(
        self,
        reactions: Reactions,
        outputs: Outputs,
        updates: dict[str, Updates],
        ends_present: EndsPresent,
        attempts: Variable,
        goes_on: Callable[[Callable[[Value], None]], None],
    ) -> None:
        super().__init__(reactions, outputs)
        k, draws = self.k, self.lanes.rhs.program.draws
        self._updates, self._attempts, self._goes_on = updates, attempts, goes_on
        self._ends_present = ends_present
        self._tree = SumTree(k, reactions.rates.size) if "rates" in updates else None
        small = self.lanes.size <= IN_REGISTERS and not updates
        ahead = DRAWN_AHEAD if small else DRAWN_AHEAD // 4
        # An event that draws takes its turn in the same stream.
        self._ahead = ahead if all(each.routine == "begin" for each in draws) else 1
        self._waits, self._picks, self._guesses = (k.array(self._ahead, shared=True) for _ in range(3))
        self._reached = k.array(reactions.rates.size + 1)  # the sum of the rates before each flow
        self._reached.fill(0.0)
        self._next = k.variable(self._ahead, INTEGER)
        self._changes = self._table_of_changes() if small else None

    def _table_of_changes(self) -> Array:
        """As [flow][state]. Adding a whole row keeps the counts in registers, where an indexed store would
        not."""
        k, size, count = self.k, self.lanes.size, self.reactions.rates.size
        changes = k.array(count * size, shared=True)
        changes.fill(0.0)
        for flow in k.loop(0, count):
            for place, change in zip(self.reactions.ends_of(flow), _CHANGES, strict=True):
                with k.when(place >= 0):
                    changes[flow * size + place] += change
        return changes

    def step(self, running: Value, limit: Value) -> None:
        k, lanes, stop = self.k, self.lanes, self.k.min(limit, self.outputs.due)
        with k.when(self._next.equals(self._ahead)):
            self._draw()
        first, length, mark = self._next.now, k.variable(0.0), k.variable(0.0)
        left_over = k.variable(1, k.truth)  # whether the last jump that was drawn is still to be made
        with k.repeat() as continue_while:
            total = (
                self._refresh(self._tree)
                if self._tree
                else self.reactions.evaluate(lanes.t.now, running, self._reached)
            )
            length.set(self._waits[self._next] / abs(total))
            mark.set(self._picks[self._next] * total)
            self._next.set(self._next + 1)
            left_over.set(1)
            continue_while(lanes.running)
            continue_while(self._next < self._ahead)
            continue_while(lanes.t + length < stop)
            lanes.t.set(lanes.t + length)
            self._jump(mark.now)
            left_over.set(0)
            continue_while(lanes.running)
            self._goes_on(continue_while)
        self._attempts.set(self._attempts + (self._next - first - 1))
        lanes.count((self._next - first - 1).real(), running)
        with k.when(left_over), k.when(self._wait(length.now, lanes.running, limit)):
            self._jump(mark.now)

    def _draw(self) -> None:
        for i in self.k.loop(0, self._ahead):
            self._waits[i], self._picks[i] = 1.0 - self.streams.uniform(), self.streams.uniform()
        k, count, length = self.k, self.reactions.rates.size, min(self._ahead, 2 * host_width())
        for i in k.loop(0, self._ahead, length):
            waits = self._waits.strip(i, length)
            waits[0] = -log_of_normal(waits[0])
            if not self._tree:
                marks, passed = (
                    self._picks.strip(i, length)[0] * self._reached[count],
                    k.variable(0.0, waits.type),
                )
                for j in k.each(1, count):
                    passed.set(passed + (marks >= self._reached[j]).real())
                self._guesses.strip(i, length)[0] = passed + 2.0**52  # whose low bits are the number
        self._next.set(0)

    def _refresh(self, tree: SumTree) -> Value:
        """Recomputes the stale rates, and gives the sum of all."""
        k, lanes, reactions = self.k, self.lanes, self.reactions
        sound = k.variable(1, k.truth)

        def changed(flow: Value, rate: Value) -> None:
            reactions.rates[flow] = rate
            sound.set(sound & (rate >= reactions.zero))
            tree.set(flow, k.max(rate, 0.0))

        self._updates["rates"].run(changed)
        with k.when(~(sound & tree.total.finite()), rare=True):
            reactions.evaluate(
                lanes.t.now, lanes.running
            )  # which knows a negative rate from a rounding error
            lanes.finish(Status.BAD_RATE, ~tree.total.finite())
        return tree.total

    def _jump(self, mark: Value) -> None:
        """With the rates laid end to end, the flow at `mark` moves one individual."""
        if self._tree:
            self._move(self._tree.find(mark))
            return
        k, reached, count = self.k, self._reached, self.reactions.rates.size
        flow = k.variable(self._guesses[self._next - 1].bits() & (2**32 - 1))
        with k.when(~((reached[flow] <= mark) & (mark < reached[flow + 1])), rare=True):
            flow.set(0)
            with k.repeat() as continue_while:
                continue_while((flow < count - 1) & ~(mark < reached[flow + 1]))
                flow.set(flow + 1)
        self._move(flow.now)

    def _move(self, flow: Value) -> None:
        k, lanes = self.k, self.lanes
        if self._changes:
            lowest = k.variable(0.0)
            for i in range(lanes.size):
                lanes.y[i] += self._changes[flow * lanes.size + i]
                if i < self.reactions.compartments:
                    lowest.set(k.min(lanes.y[i], lowest))
            self._end_if_overdrawn(lowest)
        else:
            self._move_by_index(flow)
        lanes.steps.set(lanes.steps + 1.0)
        for updates in self._updates.values():
            updates.after_jump(flow)

    def _move_by_index(self, flow: Value) -> None:
        k, lanes, places = self.k, self.lanes, self.reactions.ends_of(flow)
        for place, change, (some, every) in zip(places, _CHANGES, self._ends_present, strict=True):
            if not some:
                continue
            index = place if every else k.max(place, 0)
            count = lanes.y[index] + (change if every else k.select(place >= 0, change, -0.0))
            lanes.y[index] = count
            if change < 0:
                self._end_if_overdrawn(count)

    def _end_if_overdrawn(self, count: Value) -> None:
        with self.k.when(overdrawn := count < 0.0, rare=True):
            self.lanes.finish(Status.BAD_RATE, overdrawn)
