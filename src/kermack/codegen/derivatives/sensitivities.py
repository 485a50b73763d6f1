"""Forward mode: a program whose states are followed by their derivatives along one direction.

They are states like any others, so every method solves them, and holds them to the tolerance. The direction
is given as the values are, so each lane can have its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from kermack.codegen.derivatives.activity import SHIFT, changed, derived_rules, differentiated_routines
from kermack.codegen.derivatives.instants import DELAY, Crossing, with_instants
from kermack.codegen.lowering.equations import rate_name
from kermack.codegen.lowering.hoisting import hoist
from kermack.codegen.program import NUDGE, START, Place, Slot, StateBlock, Statement, given_name
from kermack.codegen.program_builder import ProgramBuilder, Stage
from kermack.expressions.simplify import add, choose, mul, sub
from kermack.expressions.tree import TIME, ZERO, Expr, Name, Number, call

PREFIX = "sensitivity of "
APART = Number(1e-6)  # delays that differ by more than this share are not the same
_TIED, _MOVED = Name("whether switches have tied"), Name("the last instant that moved")


def sensitivity_name(name: str) -> str:
    """That of a given value is a given value too."""
    given = given_name("")
    return given_name(PREFIX + name.removeprefix(given)) if name.startswith(given) else PREFIX + name


@dataclass(frozen=True)
class Sensitivities:
    """A lowering pass. The probes are followed by their derivatives, and last by whether those are in doubt:
    switches that move apart have changed at one instant, or a moving one changes at the output's time."""

    vary: frozenset[str]

    def __call__(self, builder: ProgramBuilder) -> None:
        active, frozen, crossings = with_instants(builder, self.vary)
        active |= {s.target.name for name in ("rates", "probes") for s in builder.routines[name]}
        _add_slots(builder, active)

        def of(node: Name) -> Expr:
            if node.name not in active:
                return ZERO
            if node == TIME:
                return choose(call("<", TIME, START), ZERO, Name(sensitivity_name(SHIFT.name)))
            return Name(sensitivity_name(node.name), node.indices)

        routines = differentiated_routines(builder)
        roots = [s.value for name in routines for s in builder.routines[name]]
        change = derived_rules(builder, roots, PREFIX, of, frozen)
        for name in routines:
            statements, builder.routines[name] = builder.routines[name], []
            for statement in statements:
                if name not in ("arrive", "leave"):
                    builder.routines[name].append(statement)
                if statement.target.name in active:
                    derived = changed(statement, sensitivity_name(statement.target.name), change)
                    builder.routines[name] += [derived] * (derived.value != ZERO or not derived.combine)
        builder.add_result("probes", (), _doubt(builder, crossings, change))
        hoist(builder)


def _add_slots(builder: ProgramBuilder, active: set[str]) -> None:
    size, rows = builder.results["rates"], builder.results["probes"]
    rates = {rate_name(unknown.name) for unknown in builder.unknowns}
    for name, slot in list(builder.slots.items()):
        if name not in active:
            continue
        own = sensitivity_name(name)
        builder.stages[own] = builder.stages.get(name, Stage.MOVING)
        if slot.place == Place.STORE:
            builder.keep(own, slot.shape, builder.stages[own])
        elif slot.place == Place.GIVEN:
            builder.slots[own] = Slot(Place.GIVEN, len(builder.defaults), slot.shape)
            builder.defaults += [0.0] * slot.size
        else:
            half = size if slot.place == Place.STATE or name in rates else rows
            builder.slots[own] = replace(slot, offset=slot.offset + half)
    # A derivative may be only the rounding error of a difference, as a passive state may.
    names = [sensitivity_name(unknown.name) for unknown in builder.unknowns]
    builder.unknowns += [StateBlock(name, builder.slots[name], passive=True) for name in names]
    builder.results["rates"] = builder.results["tangent"] = 2 * size
    builder.results["probes"] = 2 * rows


def _doubt(builder: ProgramBuilder, crossings: list[Crossing], change: Callable[[Name], Expr]) -> Expr:
    if "arrive" not in builder.routines:
        return ZERO
    for name, first in ((_TIED, ZERO), (_MOVED, Number(1e300))):
        builder.keep(name.name, (), Stage.STEPWISE)
        builder.add("begin", name, (), first)
    for changing, delay in crossings:
        sizes = add(call("abs", change(delay)), call("abs", change(DELAY)))
        apart = call(">", call("abs", sub(change(delay), change(DELAY))), add(mul(APART, sizes), NUDGE))
        builder.add("arrive", _TIED, builder.free(changing), call("and", changing, apart), "+")
    moved = choose(call("!=", change(SHIFT), 0), TIME, _MOVED)
    builder.routines["leave"].insert(0, Statement(_MOVED, (), moved))
    return call("or", _TIED, call("<=", call("abs", sub(TIME, _MOVED)), mul(NUDGE, Number(4.0))))
