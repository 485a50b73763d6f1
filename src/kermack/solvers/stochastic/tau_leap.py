"""Binomial tau-leaping: in a leap, those in a compartment leave independently, each by one flow at most.

The rates are those of the leap's first state and its middle time. A leap ends at every output time,
since a count between the ends of a leap is not known.
"""

import math

from kermack.codegen.llvm.values import Index, Value
from kermack.solvers.abi import Status, field
from kermack.solvers.common.forcing import Forcing
from kermack.solvers.common.output import Outputs
from kermack.solvers.random.streams import probability_within
from kermack.solvers.stochastic.reactions import MAX_COUNT, Reactions

# Without a given step, a leap is expected to move this share of a compartment, or else this many
# individuals, in and out together; and a run has at least so many leaps.
TURNOVER, MIN_MOVED, MIN_LEAPS = 0.01, 0.02, 200
# Leaps in a span that hides no pulse, at least: the rate at the middle time must do for a whole leap.
LEAPS_PER_SPAN = 24.0


class TauLeap:
    def __init__(
        self,
        reactions: Reactions,
        outputs: Outputs,
        forcing: Forcing | None,
        *,
        fixed: bool,
    ) -> None:
        self.k = reactions.k
        self.lanes = reactions.lanes
        self.reactions = reactions
        assert self.lanes.chance
        self.streams = self.lanes.chance
        self.outputs = outputs
        self._forcing, self._fixed = forcing, fixed
        # For each compartment: the sum of its outward rates; how many have not left; the chance of that.
        self._outward, self._left, self._staying = (self.k.array(reactions.compartments) for _ in range(3))

    def step(self, running: Value, limit: Value) -> None:
        k, lanes = self.k, self.lanes
        lanes.t1.set(lanes.t + lanes.nudge(lanes.t) * 2.0)
        self.outputs.within_step(running)
        limit = k.min(limit, self.outputs.due)
        wanted = self._next_on_grid() if self._fixed else lanes.t + self._safe_length(running)
        lanes.t1.set(
            k.select(wanted + lanes.nudge(wanted) * 2.0 < limit, wanted, k.min(limit, self._snapped(wanted)))
        )
        if self._forcing:
            lanes.t1.set(self._forcing.limit(lanes.t1.now, running, LEAPS_PER_SPAN))
        lanes.h.set(lanes.t1 - lanes.t)
        if self._fixed or "bounds" in lanes.rhs.routines:
            with k.when(lanes.running):  # or a failed run would lose the rates that explain it
                self.reactions.evaluate(lanes.t + lanes.h * 0.5, lanes.running)
        self._leap(lanes.running)

    def _snapped(self, wanted: Value) -> Value:
        """The end of the run, where only rounding lies between."""
        lanes = self.lanes
        return self.k.select(wanted + lanes.nudge(wanted) < lanes.end, wanted, lanes.end)

    def _next_on_grid(self) -> Value:
        k, lanes, steps = self.k, self.lanes, field(self.k, "steps")
        step = k.select(steps > 0.0, lanes.span / steps, field(k, "step"))
        taken = k.intrinsic("floor", (lanes.t - lanes.start + lanes.nudge(lanes.t) * 2.0) / step)
        return lanes.start + (taken + 1.0) * step

    def _safe_length(self, running: Value) -> Value:
        k, lanes, reactions, moved = self.k, self.lanes, self.reactions, self._outward
        now = lanes.t.now
        if "bounds" in lanes.rhs.routines:  # a switch in time is locked as it is a nudge later
            now = k.select(now > lanes.start, now + lanes.nudge(now), now)
        reactions.evaluate(now, running)
        moved.fill(0.0)
        for j, source, target, _ in reactions.each():
            for place in (source, target):
                reactions.add(moved, place, reactions.rates[j])
        pace = k.variable(MIN_LEAPS / lanes.span)
        for i in k.each(reactions.compartments):
            pace.set(k.max(pace, moved[i] / k.max(lanes.y[i] * TURNOVER, MIN_MOVED)))
        return k.max(1.0 / pace, lanes.nudge(lanes.t) / 64.0)

    def _leap(self, where: Value) -> None:
        k, lanes, reactions = self.k, self.lanes, self.reactions
        self._outward.fill(0.0)
        self._staying.fill(1.0)
        self._left.copy(lanes.y)
        lanes.y1.copy(lanes.y)
        for j, source, _, _ in reactions.each():
            reactions.add(self._outward, source, k.max(reactions.rates[j], 0.0))
        for j, source, target, total in reactions.each():
            rate, count = k.max(reactions.rates[j], 0.0), k.variable(0.0)
            with k.when(active := where & (rate > 0.0)):
                for _ in k.only_if(source < 0):
                    count.set(self.streams.poisson(rate * lanes.h, active))
                for _ in k.only_if(source >= 0):
                    count.set(self._leavers(source, rate, active))
                for place, sign in ((source, -1.0), (target, 1.0), (total, 1.0)):
                    reactions.add(lanes.y1, place, count * sign)
        moved = where & lanes.running
        lanes.y.copy(lanes.y1, moved)
        lanes.t.set(lanes.t1, moved)
        lanes.steps.set(lanes.steps + 1.0, moved)
        lanes.finish(
            Status.BAD_COUNT, moved & ~(lanes.y.part(0, reactions.compartments).largest() < MAX_COUNT)
        )

    def _leavers(self, source: Index, rate: Value, where: Value) -> Value:
        """One flow's part of a multinomial draw, given that those left took no earlier flow."""
        k, lanes, outward, there = self.k, self.lanes, self._outward[source], self.lanes.y[source]
        with k.when(empty := where & there.equals(0.0), rare=True):
            fires = self.streams.uniform(empty) < probability_within(rate * lanes.h)
            lanes.finish(Status.BAD_RATE, empty & fires)
        hazard = outward * lanes.h / there
        if self.reactions.has_one_way_out(source):
            return self.streams.binomial(
                there, k.select(where, probability_within(hazard), 0.0), where, hazard
            )
        share = k.select(where, probability_within(hazard) * (rate / outward), 0.0)
        probability = k.min(share / k.max(self._staying[source], math.ulp(0.0)), 1.0)
        count = self.streams.binomial(self._left[source], probability, where)
        self._left[source] -= count
        self._staying[source] -= share
        return count
