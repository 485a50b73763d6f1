"""Keeping each step short enough to see what the rates do with time."""

import math

from kermack.codegen.llvm.values import Value
from kermack.codegen.program import LATER
from kermack.solvers.common.lanes import Lanes

SHORTEST = 4.0  # nudges, in a step


class Forcing:
    """Finds a span that the routine 'resolved' accepts, by halving, and keeps the steps within it.

    The span serves for all the steps in it, unless the test reads the states. Where no span will do, as at
    a pole, the shortest is taken, and is doubled for as long as that goes on.
    """

    def __init__(self, lanes: Lanes) -> None:
        k = self.k = lanes.k
        self.lanes, self._lasting = lanes, not lanes.rhs.program.reads_states("resolved")
        self._horizon, self._width, self._least = k.variable(-math.inf), k.variable(0.0), k.variable(0.0)

    def restart(self, where: Value) -> None:
        """Switches or parameters may have changed."""
        self._horizon.set(-math.inf, where)

    def limit(self, wanted: Value, where: Value, parts: float = 1.0) -> Value:
        """`wanted`, or an earlier end, so that `parts` such steps fit in a resolved span."""
        k, t = self.k, self.lanes.t
        needed = (wanted - t) * parts
        stale = where & (t + needed > self._horizon) if self._lasting else where
        with k.when(stale):
            self._search(SHORTEST * parts, k.max(needed, k.min(self._width * 2.0, self.lanes.span)), stale)
        end = t + (self._horizon - t) * (1 / parts)
        return k.select(where & (end + self.lanes.nudge(end) < wanted), end, wanted)

    def _search(self, shortest: float, longest: Value, where: Value) -> None:
        k, lanes, answer = self.k, self.lanes, self.k.array(1)
        nudge = lanes.nudge(lanes.t)
        least = k.max(self._least, nudge * shortest)
        width, searching = k.variable(k.max(longest, least)), k.variable(where)
        with k.repeat() as continue_while:
            lanes.rhs.routines[LATER], answer[0] = lanes.t + width, 1.0
            lanes.rhs.run("resolved", lanes.t + nudge, lanes.y, answer)
            resolved = answer[0] > 0.0
            self._least.set(k.select(resolved, 0.0, width * 2.0), searching.now)
            searching.set(searching & ~resolved & (width > least))
            continue_while(searching)
            width.set(k.max(width * 0.5, least), searching.now)
        self._width.set(width, where)
        self._horizon.set(lanes.t + width, where)
