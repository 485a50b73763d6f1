"""Gillespie's direct method, with thinning (Lewis and Shedler, 1979) where the rates vary with time.

Thinning draws candidates at a rate that bounds the true one over a window, and keeps each with the
ratio of the two. The bound comes from interval arithmetic, so no pulse is missed and nothing is
approximated; integrating the hazard instead would need a tolerance.
"""

import math

from kermack.codegen.llvm.values import Value
from kermack.codegen.program import LATER
from kermack.solvers.abi import Status
from kermack.solvers.common.output import Outputs
from kermack.solvers.random.streams import Streams
from kermack.solvers.stochastic.reactions import Reactions

# As shares of the run: the longest window in which a rate may be negative unseen, and the shortest of all.
DOUBTFUL_WINDOW, SHORTEST_WINDOW = 2.0**-10, 2.0**-42


class Gillespie:
    """Every running lane draws twice in each step, so its stream needs no mask."""

    def __init__(self, reactions: Reactions, outputs: Outputs) -> None:
        self.k = reactions.k
        self.lanes = reactions.lanes
        self.reactions = reactions
        assert isinstance(self.lanes.chance, Streams)
        self.streams = self.lanes.chance
        self.outputs = outputs
        self._window = self.k.variable(self.lanes.span * DOUBTFUL_WINDOW)

    def step(self, running: Value, limit: Value) -> None:
        lanes, wait, pick = self.lanes, self.streams.exponential(), self.streams.uniform()
        if "bounds" in lanes.rhs.routines:
            self._thin(wait, pick, running, limit)
            return
        total = self.reactions.evaluate(lanes.t.now, running)
        running = lanes.running
        self._fire(pick * total, self._wait(wait / abs(total), running, limit))

    def _wait(self, length: Value, running: Value, limit: Value) -> Value:
        """Moves time on, no further than `limit`, and gives the lanes in which the wait ran out first."""
        k, lanes = self.k, self.lanes
        early = running & (lanes.t + length < limit)
        lanes.t1.set(k.select(early, lanes.t + length, limit))
        with k.when(due := running & (self.outputs.due < lanes.t1), rare=True):
            self.outputs.within_step(due)
        lanes.t.set(lanes.t1, running)
        return early

    def _fire(self, mark: Value, where: Value) -> Value:
        """With the rates laid end to end, the flow at `mark`, if there is one, moves one individual."""
        k, lanes, reactions = self.k, self.lanes, self.reactions
        reached, waiting, lowest = k.variable(-0.0), k.variable(where), k.variable(0.0)
        for j, source, target, total in reactions.each():
            reached.set(reached + reactions.rates[j])
            chosen = waiting & (mark < reached)
            waiting.set(waiting & ~chosen)
            reactions.add(lanes.y, source, k.select(chosen, -1.0, -0.0))
            for place in (target, total):
                reactions.add(lanes.y, place, k.select(chosen, 1.0, -0.0))
        for i in k.each(reactions.compartments):
            lowest.set(k.min(lowest, lanes.y[i]))
        with k.when(overdrawn := where & (lowest < 0.0), rare=True):
            lanes.finish(Status.BAD_RATE, overdrawn)
        fired = where & ~waiting
        lanes.steps.set(lanes.steps + 1.0, fired)
        return fired

    def _thin(self, wait: Value, pick: Value, running: Value, limit: Value) -> None:
        """The window shrinks when a candidate is turned down, and grows when it holds none."""
        k, lanes, window = self.k, self.lanes, self._window
        later = k.min(lanes.t + k.max(window, lanes.nudge(lanes.t)), limit)
        lowest, ceiling = self._bounds(later)
        bounded = ceiling < math.inf
        # No bound is to be had where a root's argument rounds below zero, say; that instant is stepped over.
        usable = (bounded & ((lowest >= self.reactions.zero) | (window <= lanes.span * DOUBTFUL_WINDOW))) | (
            window <= lanes.span * SHORTEST_WINDOW
        )
        moving = running & usable
        candidate = self._wait(k.select(bounded, wait / ceiling, math.inf), moving, later)
        self.reactions.evaluate(lanes.t.now, running)
        fired = self._fire(pick * ceiling, candidate & lanes.running)
        lanes.rejected.set(lanes.rejected + 1.0, candidate & ~fired)
        factor = k.select(moving & ~candidate, 2.0, k.select(fired, 1.0, 0.5))
        window.set(k.max(k.min(window * factor, lanes.span), lanes.span * SHORTEST_WINDOW))

    def _bounds(self, later: Value) -> tuple[Value, Value]:
        """The least of any rate, and the most of their sum, from now until `later`."""
        k, lanes, count = self.k, self.lanes, self.reactions.rates.size
        bounds, lowest, ceiling = k.array(2 * count), k.variable(0.0), k.variable(0.0)
        lanes.rhs.routines[LATER] = later
        lanes.rhs.run("bounds", lanes.t, lanes.y, bounds)
        for j in k.each(count):
            lowest.set(k.min(lowest, bounds[j]))
            ceiling.set(ceiling + k.max(bounds[count + j], 0.0))
        return lowest.now, ceiling.now
