"""Every jump in a rate or a condition, made into a switch that is locked for the length of a step.

A switch holds the level of an expression u: its sign, its floor, or the segment of an input that it
lies in. Rates read the lock, so each step sees smooth equations, and the solver ends a step where the
level changes. That time is known beforehand if u depends on time alone, and is otherwise located on
the interpolant. This is the discontinuity locking of Park and Barton (1996).
"""

import math
from dataclasses import dataclass

from kermack.codegen.lowering.interval_arithmetic import enclosure
from kermack.codegen.lowering.limited_flows import demand_name
from kermack.codegen.lowering.rounding import ROUNDING, ErrorBounds
from kermack.codegen.program import ANSWER, FRESH, NUDGE
from kermack.codegen.program_builder import ProgramBuilder, Stage, reindexed
from kermack.expressions.derivative import derivative
from kermack.expressions.functions import PARTIAL
from kermack.expressions.simplify import add, choose, div, mul, neg, sub
from kermack.expressions.tree import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Call,
    Expr,
    Name,
    Number,
    call,
    rewrite,
    walk,
)

_INFINITY = Number(math.inf)
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_JUMPING = COMPARISONS | {"floor", "segment", "mod", "abs", "min", "max"}


@dataclass(frozen=True)
class Switch:
    kind: str  # 'sign', 'floor' or 'segment'
    u: Expr
    table: tuple[Expr, ...] = ()

    def level(self, u: Expr) -> Expr:
        return call(self.kind, u, *self.table)

    def bounds(self, lock: Expr) -> tuple[Expr, Expr]:
        """The values of u between which the level is `lock`."""
        if self.kind == "sign":
            return choose(call("<", lock, 0), neg(_INFINITY), ZERO), choose(
                call(">", lock, 0), _INFINITY, ZERO
            )
        if self.kind == "floor":
            return lock, add(lock, ONE)
        return call("lookup", lock, self.table[0]), call("lookup", add(lock, ONE), self.table[0])


def _is_whole(expr: Expr) -> bool:
    return isinstance(expr, Number) and expr.value.is_integer()


def _without_kink(test: Call) -> Call | None:
    """`abs(u) < c` as `u < c and -u < c`, and so for `min` and `max`. The whole may hold only briefly, around
    its kink, and be stepped over; each part has changed for good by then."""
    if test.function not in _MIRRORED:
        return None
    for order, (side, other) in (
        (test.function, test.arguments),
        (_MIRRORED[test.function], test.arguments[::-1]),
    ):
        if isinstance(side, Call) and side.function in ("abs", "min", "max"):
            parts = (side.arguments[0], neg(side.arguments[0])) if side.function == "abs" else side.arguments
            both = order.startswith("<") != (side.function == "min")
            return call("and" if both else "or", *(call(order, part, other) for part in parts))
    return None


class Switches:
    def __init__(self, builder: ProgramBuilder) -> None:
        self.builder = builder
        self._watched: set[Switch] = set()  # the comparisons in events' conditions
        self._locks: dict[Switch, Name] = {}
        self._marks: dict[str, Name] = {}
        self._instants: dict[str, str] = {}  # a lock -> its level at the very instant of a change

    def hold_rates(self) -> None:
        if not self.builder.calls(_JUMPING):
            return
        self.builder.vary_routine("rates", lambda expr: self.builder.variant(expr, "held", self._hold))
        for switch, lock in list(self._locks.items()):
            if isinstance(switch.u, Name) and demand_name(switch.u.name) in self.builder.rules:
                # A located crossing lies a rounding error past zero, and an emptied compartment must not.
                emptied = call(
                    "and", call("and", self._marks[lock.name], call(">", lock, 0)), call("<", switch.u, 0)
                )
                self.builder.add("mark", switch.u, self.builder.free(lock), choose(emptied, ZERO, switch.u))

    def hold_conditions(self, conditions: list[Expr]) -> None:
        def at_the_instant(node: Expr, _: Expr) -> Expr:
            if isinstance(node, Name) and node.name in self._instants:
                return Name(self._instants[node.name], node.indices)
            return node

        for condition in conditions:
            after = self.builder.variant(
                condition, "watched", lambda new, old: self._hold(new, old, watched=True)
            )
            self.builder.add_result("conditions", (), self.builder.variant(after, "instant", at_the_instant))
            self.builder.add_result("conditions", (), after)
        located = {switch: lock for switch, lock in self._locks.items() if lock.name in self._marks}
        if not self._watched.isdisjoint(located):
            errors = ErrorBounds(self.builder)
            for switch, lock in located.items():
                size = errors(switch.u) if switch in self._watched else ZERO
                self.builder.add_result("sizes", self.builder.free(lock), size)

    def _hold(self, node: Expr, live: Expr, *, watched: bool = False) -> Expr:
        """Kinks and floors of the states are left to error control, unless an event watches them: floor(I)
        alone would end a million steps. So are comparisons within a field, for the same reason."""
        if not isinstance(node, Call) or (stage := self.builder.stage(node)) < Stage.TIMED:
            return node
        function, a, b = node.function, node.arguments[0], node.arguments[-1]
        timed = stage == Stage.TIMED
        if not timed and set(self.builder.free(node)) & set(self.builder.grid):
            return node
        if not timed and (parted := _without_kink(node)):
            return call(
                parted.function, *(self._hold(each, each, watched=watched) for each in parted.arguments)
            )
        if function in COMPARISONS:
            lock = self._lock(switch := Switch("sign", sub(a, b)))
            if watched and switch not in self._watched:
                self._watched.add(switch)
                if timed:
                    self._watch_touches(switch, lock)
            return call(function, lock, 0)
        if function == "if" and node is not live and self._may_fail(*node.arguments[1:]):
            # A stage may lie past the switch, where the locked branch is just what the `if` guards against.
            assert isinstance(live, Call)
            return call("finite or", node, call("if", live.arguments[0], *node.arguments[1:]))
        if function in ("sqrt", "^") and timed and node is not live and not _is_whole(b):
            return call("finite or", node, live)  # a locked max(u, 0) may be a rounding error below zero
        if function in ("floor", "segment") and (timed or watched):
            return self._lock(Switch(function, a, node.arguments[1:]))
        if function == "mod" and (timed or watched):
            return sub(a, mul(b, self._lock(Switch("floor", div(a, b)))))
        if function == "abs" and timed:
            return choose(call("<", self._lock(Switch("sign", a)), 0), neg(a), a)
        if function in ("min", "max") and timed:
            return choose(
                call("<" if function == "min" else ">", self._lock(Switch("sign", sub(a, b))), 0), a, b
            )
        return node

    def _may_fail(self, *branches: Expr) -> bool:
        return any(
            isinstance(node, Call)
            and node.function in PARTIAL
            and self.builder.stage(node.arguments[1] if node.function == "/" else node) >= Stage.TIMED
            for node in self.builder.nodes(*branches)
        )

    def _watch_touches(self, switch: Switch, lock: Name) -> None:
        """A function of time may reach its threshold and turn back, as cos(t) does 1. So the run stops
        wherever it turns, and the two count as equal at that instant if only rounding lies between."""
        builder, u = self.builder, self.inlined(switch.u)
        slope = derivative(u, lambda name: ONE if name == TIME else ZERO)
        if self._degree(u) <= 1 or builder.stage(slope) != Stage.TIMED:
            return
        turn = self._lock(Switch("sign", slope))
        turning = call("==", Name(self._instants[turn.name], turn.indices), 0)
        touching = call("and", turning, call("<=", call("abs", u), mul(ROUNDING, ErrorBounds(builder)(u))))
        (instant,) = builder.rules[self._instants[lock.name]]
        builder.rule(instant.target.name, instant.variables, choose(touching, ZERO, instant.value))

    def _lock(self, switch: Switch) -> Name:
        builder = self.builder
        if switch not in self._locks:
            variables = builder.free(switch.u)
            lock = self._locks[switch] = Name(builder.fresh("switch"), variables)
            builder.keep(lock.name, builder.shape(variables), Stage.STEPWISE)
            watch = self._watch_states if builder.stage(switch.u) == Stage.MOVING else self._watch_time
            changing = watch(switch, lock, variables)
            if switch.kind == "sign":
                instant = builder.rule(builder.fresh("instant"), variables, choose(changing, ZERO, lock))
                self._instants[lock.name] = instant.name
        return self._locks[switch]

    def _watch_time(self, switch: Switch, lock: Name, variables: tuple[str, ...]) -> Expr:
        builder, u = self.builder, self.inlined(switch.u)

        def at(time: Expr) -> Expr:
            return rewrite(u, lambda node: time if node == TIME else node)

        builder.add("relock", lock, variables, switch.level(at(add(TIME, NUDGE))))
        if self._degree(u) <= 1:
            slope = derivative(u, lambda name: ONE if name == TIME else ZERO)
            (low, high) = switch.bounds(lock)
            reached = div(sub(choose(call(">", slope, 0), high, low), at(ZERO)), slope)
            builder.add(
                "next stop", ANSWER, variables, choose(call("==", slope, 0), _INFINITY, reached), "min"
            )
        else:
            for bound in enclosure(u):
                builder.add(
                    "calm", ANSWER, variables, call("not", call("differ", switch.level(bound), lock)), "min"
                )
        return call("differ", switch.level(at(sub(TIME, NUDGE))), lock)

    def _watch_states(self, switch: Switch, lock: Name, variables: tuple[str, ...]) -> Expr:
        builder, u = self.builder, switch.u
        changed, (low, high) = call("differ", switch.level(u), lock), switch.bounds(lock)
        beyond = call("max", sub(low, u), sub(u, high))
        excess = choose(changed, call("max", beyond, 1e-300), call("min", beyond, 0))
        builder.add_result("excess", variables, call("finite or", excess, call("-", changed, 0.5)))
        builder.add("relock", lock, variables, switch.level(u))
        mark = self._marks[lock.name] = Name(builder.fresh("mark"), variables)
        builder.keep(mark.name, builder.shape(variables), Stage.STEPWISE)
        builder.add("mark", mark, variables, call("and", FRESH, changed))
        # mod(x, 10) = 0 holds as the floor within it changes, though its own sign does not.
        changing: Expr = mark
        for node in walk(u):
            if isinstance(node, Name) and node.name in self._marks:
                wrapped = Name(self._marks[node.name].name, node.indices)
                if set(builder.free(wrapped)) <= set(variables):
                    changing = call("or", changing, call("and", wrapped, call("<", call("abs", u), 1e-9)))
        return changing

    def inlined(self, expr: Expr) -> Expr:
        """A function of time with its rules written out, so that t can be replaced in it."""
        builder, written = self.builder, dict[str, Expr]()

        def expand(node: Expr) -> Expr:
            if isinstance(node, Name) and node.name in written:
                variables = builder.rules[node.name][0].variables
                return reindexed(written[node.name], dict(zip(variables, node.indices, strict=True)))
            return node

        for name in builder.needed([expr]):
            if builder.stage(Name(name)) == Stage.TIMED:
                written[name] = rewrite(builder.rules[name][0].value, expand)
        return rewrite(expr, expand)

    def _degree(self, expr: Expr) -> int:
        """In t; anything above 1 only means that it is not linear."""
        if self.builder.stage(expr) < Stage.TIMED:
            return 0
        if not isinstance(expr, Call):
            return max(map(self._degree, expr.children), default=1)
        if expr.function not in ("+", "-", "neg", "if", "*", "/"):
            return 2
        degrees = [self._degree(child) for child in expr.children]
        return {"*": sum(degrees), "/": degrees[0] + 2 * degrees[-1]}.get(expr.function, max(degrees))
