"""Switches and events: where the next one lies, and what happens at that instant."""

import math

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import Value
from kermack.codegen.program import FRESH, LATER, NUDGE
from kermack.solvers.abi import Status
from kermack.solvers.common.history import SMOOTH
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.common.tape import Record, Tape

MAX_AT_ONCE, MAX_IN_HASTE = 100, 3  # firings of one event
SAME_INSTANT = 1000.0  # nudges: an instant that has passed is not met again by a rounding error
MAX_ENCLOSURES = 2000  # in one search for the next switch in time; it then goes on from where it got to
# Where bounds are too loose to end a search in so many tries, as beside a double root, it goes on by
# testing points, so far apart as a share of the span. It always does within so many nudges.
PATIENT_ENCLOSURES, ENCLOSED, FINEST_ENCLOSURE = 400, 1e-7, 64.0


class Events:
    """Locks the switches, fires the events, and finds the next forced stop.

    An event that keeps firing within `pile_up` × the span, as a ball's last bounces do, ends the run.
    """

    def __init__(self, lanes: Lanes, pile_up: float = 0.0, tape: Tape | None = None) -> None:
        k = self.k = lanes.k
        self.lanes, self.rhs, self.routines = lanes, lanes.rhs, lanes.rhs.routines
        self._tape = tape
        self.next_stop, self._next_switch = k.variable(math.inf), k.variable(-math.inf)
        count = len(self.rhs.program.stops)
        # For each event: its condition, when that last changed, when it last fired, and how often in haste.
        self._held, self._seen, self._fired, self._hasty = (k.array(count) for _ in range(4))
        self._gap = lanes.span * pile_up
        self._fired.fill(-math.inf)
        self._hasty.fill(0.0)
        self._held.fill(0.0)
        self._seen.fill(-math.inf)
        lanes.checkpoint.keep(self._held, self._seen, self._fired, self._hasty)

    def lock(self, where: Value) -> None:
        lanes = self.lanes
        self.routines[NUDGE] = lanes.nudge(lanes.t)
        if history := self.rhs.history:
            history.write(lanes.t, 1.0, [lanes.y])
            history.confine(lanes.t + lanes.nudge(lanes.t), math.inf)
        self.rhs.run("relock", lanes.t, lanes.y, where=where)
        if lanes.constraints:
            lanes.settle(where)
            self.rhs.run("relock", lanes.t, lanes.y, where=where)

    def mark(self, fresh: Value, where: Value) -> None:
        self.routines[FRESH] = fresh.real()
        self.rhs.run("mark", self.lanes.t, self.lanes.y, where=where)

    def pass_through(self, where: Value, crossed: Value) -> None:
        """At the start, after a pause, at a forced stop, or where a switch on the states was `crossed`."""
        k, lanes = self.k, self.lanes
        switched = crossed | (self._next_switch <= lanes.t + lanes.nudge(lanes.t))
        jump = k.variable(k.select(lanes.steps.equals(0.0), 0.0, k.select(switched, 1.0, SMOOTH)))
        self._shift(Record.ARRIVE, where)
        self.mark(crossed, where)
        if self.rhs.program.stops:
            jump.set(0.0, self._fire_events(where))
        else:
            self.lock(where)
        self._shift(Record.LEAVE, where & lanes.running)
        self._next_switch.set(self._find_next_switch(where), where)
        self.next_stop.set(self._next_switch, where)
        if history := self.rhs.history:
            lowest = k.select(switched, 0.0, jump) if lanes.constraints else jump.now
            self.next_stop.set(
                k.min(self.next_stop, history.next_jump(lanes.t, lanes.nudge(lanes.t), lowest))
            )

    def _shift(self, kind: Record, where: Value) -> None:
        """What derivatives need on either side of an instant; see `codegen/derivatives/instants.py`."""
        lanes, moves = self.lanes, self.rhs.program.instants_move
        if moves:
            self.routines[NUDGE] = lanes.nudge(lanes.t)
            self.rhs.run(kind.name.lower(), lanes.t, lanes.y, where=where)
        if self._tape and (moves or kind == Record.ARRIVE):
            self._tape.push(kind, where)

    def turned(self, truths: Array) -> Value:
        """Whether any event's condition has changed, given what the routine 'conditions' gives now."""
        k, changed = self.k, self.k.variable(0, self.k.truth)
        for number in k.each(self._held.size):
            changed.set(changed | ((truths[2 * number + 1] > 0.0) ^ (self._held[number] > 0.0)))
        return changed.now

    def _fire_events(self, where: Value) -> Value:
        """Each round notes which conditions have turned true, and then fires those events in order."""
        k, lanes, stops = self.k, self.lanes, self.rhs.program.stops
        truths, due = k.array(2 * len(stops)), k.array(len(stops))
        pending, fired = k.variable(where), k.variable(0, k.truth)
        with k.repeat() as continue_while:
            self.lock(pending.now)
            self.rhs.run("conditions", lanes.t, lanes.y, truths)
            pending.set(self._note_turns(truths, due, pending & lanes.running))
            continue_while(pending & lanes.running)
            for number, stop in enumerate(stops):
                firing = (due[number] > 0.0) & lanes.running
                if stop:
                    fails = number in self.rhs.program.failures
                    lanes.finish(Status.ENDLESS_EVENTS if fails else Status.STOPPED, firing)
                    continue
                with k.when(firing):
                    for draw in (
                        each for each in self.rhs.program.draws if each.routine == f"event {number}"
                    ):
                        lanes.draw(draw, firing)
                    if self._tape:
                        self._tape.push(Record.EVENT + number, firing)
                    self.rhs.run(f"event {number}", lanes.t, lanes.y, where=firing)
                    self.routines.call("constants", lanes.t, lanes.y)
                    lanes.settle(firing)
                    if number in self.rhs.program.tabled:
                        self._hasty.set(number, 0.0, firing)
            fired.set(fired | pending)
            self.mark(k.value(0, k.truth), pending.now)
        return fired.now

    def _note_turns(self, truths: Array, due: Array, where: Value) -> Value:
        """A condition has three values here: before, at the instant (when `t = 30` holds), and just after."""
        k, t = self.k, self.lanes.t
        any_due = k.variable(0, k.truth)
        for number in k.each(due.size):
            before = self._held[number] > 0.0
            at = truths[2 * number] > 0.0
            after = truths[2 * number + 1] > 0.0
            new = t - self._seen[number] > self.lanes.nudge(t) * SAME_INSTANT
            turned = where & ((~before & after) | (new & ((~before & at) | (~at & after))))
            due[number] = turned.real()
            any_due.set(any_due | turned)
            self._seen.set(number, t, where & (turned | (at ^ after)))
            self._held.set(number, after.real(), where)
            since = t - self._fired[number]
            haste = k.select(since > 0.0, 1 / MAX_IN_HASTE, 1 / MAX_AT_ONCE)
            self._hasty.set(number, k.select(since <= self._gap, self._hasty[number] + haste, 0.0), turned)
            self._fired.set(number, t, turned)
            self.lanes.finish(Status.ENDLESS_EVENTS, turned & (self._hasty[number] > 1.0))
        return any_due.now

    def _find_next_switch(self, where: Value) -> Value:
        k, lanes, answer = self.k, self.lanes, self.k.array(1)
        soon = lanes.t + lanes.nudge(lanes.t)
        answer[0] = math.inf
        self.routines.call("next stop", lanes.t, lanes.y, answer)
        linear = k.max(answer[0], soon)
        return self._march(soon, k.min(linear, lanes.end), where) if "calm" in self.routines else linear

    def _march(self, start: Value, limit: Value, where: Value) -> Value:
        """Moves on over spans in which no switch can change, longer after a success and shorter if not."""
        k, lanes, calm = self.k, self.lanes, self.k.array(1)
        reached, width = k.variable(k.min(start, limit)), k.variable(limit - start)
        searching, count = k.variable(where & (start < limit)), k.variable(0.0)
        with k.repeat() as continue_while:
            continue_while(searching & (count < MAX_ENCLOSURES))
            later, calm[0] = k.min(reached + width, limit), 1.0
            self.routines[LATER] = later
            finest = k.select(
                count < PATIENT_ENCLOSURES, lanes.nudge(later) * FINEST_ENCLOSURE, lanes.span * ENCLOSED
            )
            self.routines.call("calm", k.select(width < finest, later, reached), lanes.y, calm)
            clear = calm[0] > 0.0
            found = ~clear & (width < lanes.nudge(later) * (1 / 256))
            reached.set(later, searching & (clear | found))
            searching.set(searching & ~found & (reached < limit))
            width.set(width * k.select(clear, 2.0, 0.25))
            count.set(count + 1.0)
        return reached.now
