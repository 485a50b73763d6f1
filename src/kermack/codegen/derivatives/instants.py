"""The effect of moving a switch, an event or the start (Galán, Feehery and Barton, 1999).

A switch on u changes later by -du / u̇ when u changes by du. So on arriving at an instant the states' changes
gain the old rates times that delay; the events act on them as on any values; and on leaving they lose the new
rates times it. Both steps are written here as plain statements, of which only the derivatives are ever run.
"""

from dataclasses import replace
from typing import NamedTuple

from kermack.codegen.derivatives.activity import SHIFT, active_names, check_smooth, derived_rules
from kermack.codegen.derivatives.chain import tangent
from kermack.codegen.lowering.equations import rate_name
from kermack.codegen.lowering.hoisting import hoist
from kermack.codegen.program import Statement
from kermack.codegen.program_builder import ProgramBuilder, Stage
from kermack.expressions.simplify import choose, div, mul, neg
from kermack.expressions.tree import ONE, TIME, ZERO, Expr, Name, call

DELAY = Name("the delay of the instant")


class Crossing(NamedTuple):
    changing: Name  # whether the switch changes at this instant
    delay: Name


class Activity(NamedTuple):
    active: set[str]
    frozen: set[str]  # rules that stand in the routines as mere coefficients
    crossings: list[Crossing]


def with_instants(builder: ProgramBuilder, vary: frozenset[str]) -> Activity:
    """Adds the routines 'arrive' and 'leave', if any instant can move."""
    check_smooth(builder)
    builder.keep(SHIFT.name, (), Stage.STEPWISE)
    builder.routines["begin"].insert(0, Statement(SHIFT, (), builder.routines["start"][0].value))
    velocities = _velocities(builder)
    frozen = {velocity.name for velocity in velocities.values()}
    crossings = _crossings(builder, velocities, frozen)
    for name, velocity in velocities.items():
        state, variables = Name(name, velocity.indices), builder.free(velocity)
        builder.add("arrive", state, variables, mul(velocity, DELAY), "+")
        builder.add("leave", state, variables, neg(mul(velocity, SHIFT)), "+")
    builder.add("arrive", SHIFT, (), DELAY, "+")
    builder.add("leave", SHIFT, (), ZERO)
    hoist(builder)
    active = active_names(builder, vary, frozen)
    if SHIFT.name not in active:
        del builder.routines["arrive"], builder.routines["leave"]
    return Activity(active, frozen, crossings)


def _velocities(builder: ProgramBuilder) -> dict[str, Name]:
    """Each state's rate, as a rule."""
    statements: dict[str, list[Statement]] = {}
    for statement in builder.routines["rates"]:
        statements.setdefault(statement.target.name, []).append(statement)
    found = {}
    for unknown in builder.unknowns:
        name, own = f"velocity of {unknown.name}", statements[rate_name(unknown.name)]
        builder.rules[name] = [replace(s, target=Name(name, s.target.indices)) for s in own]
        found[unknown.name] = builder.rules[name][0].target
    return found


def _crossings(builder: ProgramBuilder, velocities: dict[str, Name], frozen: set[str]) -> list[Crossing]:
    """Defines DELAY: the mean of the delays of the switches that change."""

    def in_time(node: Name) -> Expr:
        if node.name in velocities:
            return Name(velocities[node.name].name, node.indices)
        return ONE if node == TIME else ZERO

    levels = builder.routines.get("relock", [])
    speed = derived_rules(builder, (s.value.children[0] for s in levels), "speed of ", in_time)
    count, total = (builder.rule(name, (), ZERO) for name in ("switches changing", "sum of the delays"))
    crossings = []
    for level in levels:
        lock, variables, u = level.target, level.variables, level.value.children[0]
        changing = builder.rule(f"whether {lock.name} changes", variables, call("differ", level.value, lock))
        pace = call("finite or", call("/", -1, tangent(u, speed)), 0)
        weight = builder.rule(f"pace of {lock.name}", variables, pace)
        delay = builder.rule(f"delay of {lock.name}", variables, choose(changing, mul(weight, u), ZERO))
        builder.rules[count.name].append(Statement(count, variables, changing, "+"))
        builder.rules[total.name].append(Statement(total, variables, delay, "+"))
        frozen.add(weight.name)
        crossings.append(Crossing(changing, delay))
    builder.rule(DELAY.name, (), div(total, call("max", count, 1)))
    return crossings
