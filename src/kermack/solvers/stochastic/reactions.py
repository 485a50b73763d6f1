"""The flows of a block of random runs: their rates, their ends, and the counts that they move."""

import math
from collections.abc import Iterator

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import INTEGER, Index, Value, Variable
from kermack.solvers.abi import Status, buffer
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.random.sigma_points import SigmaPoints

Ends = tuple[tuple[int, ...], ...]
MAX_COUNT = 2.0**53  # past it, a double cannot count by ones
ROUNDING = 1e-9  # of an individual, or of an event over the whole run; 0.07 * 100 is 7 people


class Reactions:
    def __init__(self, lanes: Lanes, ends: Ends | None) -> None:
        self.k, self.lanes, self._ends = lanes.k, lanes, ends
        program = lanes.rhs.program
        self.compartments = sum(unknown.slot.size for unknown in program.unknowns if unknown.compartment)
        self.rates = self.k.array(program.result_size("rates"))
        self.rates.fill(0.0)
        self.zero = -ROUNDING / lanes.span  # a rate below this is negative, and not a rounding error

    def each(self) -> Iterator[tuple[Index, Index, Index, Index]]:
        """Each flow's number, and the places of its source, its target and its total."""
        if self._ends is not None:
            for j, (source, target, total) in enumerate(self._ends):
                yield j, source, target, total
            return
        for index in self.k.loop(0, self.rates.size):
            yield index, *self.ends_of(index)

    def ends_of(self, flow: Value) -> tuple[Value, Value, Value]:
        row = buffer(self.k, "ends", INTEGER).part(flow * 3)
        return row[0], row[1], row[2]

    def has_one_way_out(self, source: Index) -> bool:
        """As far as is known when the code is written."""
        return self._ends is not None and sum(ends[0] == source for ends in self._ends) == 1

    def add(self, counts: Array, place: Index, amount: Value) -> None:
        """Nothing is added to the place -1."""
        if isinstance(place, Value):
            with self.k.when(place >= 0):
                counts[place] += amount
        elif place >= 0:
            counts[place] += amount

    def evaluate(self, t: Value, where: Value, reached: Array | None = None) -> Value:
        """Sets the rates, and gives their sum; `reached[j]` gets that of the first j. A run with one that is
        negative or not finite ends."""
        k, lanes = self.k, self.lanes
        lanes.rhs.rates(t, lanes.y, self.rates)
        total, sound = self._added_up(reached)
        with k.when(bad := where & ~sound, rare=True):
            if "rounding" in lanes.rhs.routines:
                self._round_to_zero(t, bad)
                rounded, sound = self._added_up(reached)
                total.set(rounded, bad)
                bad = bad & ~sound
            lanes.t.set(t, bad)
            lanes.finish(Status.BAD_RATE, bad)
        return total.now

    def _added_up(self, reached: Array | None) -> tuple[Variable, Value]:
        k = self.k
        total, lowest = k.variable(-0.0), k.variable(math.inf)
        for j in k.each(self.rates.size):
            total.set(total + self.rates[j])
            lowest.set(k.min(lowest, self.rates[j]))
            if reached:
                reached[j + 1] = total
        return total, (lowest >= self.zero) & (total < math.inf)

    def _round_to_zero(self, t: Value, where: Value) -> None:
        """Each rate that is negative by no more than its own rounding error."""
        errors = self.k.array(self.rates.size)
        self.lanes.rhs.run("rounding", t, self.lanes.y, errors)
        for j in self.k.each(self.rates.size):
            self.rates.set(j, 0.0, where & (self.rates[j] < 0.0) & (self.rates[j] + errors[j] >= 0.0))

    def check_counts(self, where: Value) -> None:
        """At the start and after an event, each compartment must hold a whole number."""
        k, y = self.k, self.lanes.y
        if isinstance(self.lanes.chance, SigmaPoints):
            return
        bad = k.variable(0, k.truth)
        for i in k.each(self.compartments):
            nearest = k.intrinsic("rint", y[i]) + k.value(0.0)  # and never -0
            integer = (
                (abs(y[i] - nearest) <= nearest * 1e-15 + ROUNDING) & (nearest >= 0.0) & (nearest < MAX_COUNT)
            )
            y.set(i, nearest, where & integer)
            bad.set(bad | ~integer)
        lanes = self.lanes
        lanes.status.set(Status.BAD_COUNT, where & bad & (lanes.status <= Status.STOPPED))
