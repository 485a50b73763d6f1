"""The order of each routine's statements, the loops that they share, and what needs storing."""

from collections import defaultdict
from collections.abc import Iterator

from kermack.codegen.program import Loop, Statement, dimension
from kermack.codegen.program_builder import ProgramBuilder, Stage
from kermack.expressions.tree import Expr, Name


def schedule(builder: ProgramBuilder) -> dict[str, tuple[Loop, ...]]:
    roots = [statement.value for statements in builder.routines.values() for statement in statements]
    constant = dict.fromkeys(
        name for name in builder.needed(roots) if builder.stage(Name(name)) == Stage.CONSTANT
    )
    routines, stored = {}, dict[str, None]()
    for routine, statements in builder.routines.items():
        known = set() if routine == "constants" else set(constant)
        ordered: list[Statement] = []
        # An event's right sides all use the old values; elsewhere a statement sees those before it.
        first = [s.value for s in statements] if routine.startswith("event") else []
        turns: list[tuple[list[Expr], Statement | None]] = [(first, None)]
        turns += [([s.value], s) for s in statements]
        turns.append(([Name(name) for name in constant], None))
        for values, statement in turns:
            for name in builder.needed(values, known):
                known.add(name)
                ordered += builder.rules[name]
            ordered += [statement] if statement else []
        routines[routine] = _fused(ordered)
        stored |= dict.fromkeys(_outliving_their_loop(routines[routine]))
        if routine != "constants":
            stored |= {name.name: None for s in ordered for name in s.reads if name.name in constant}
    for name in stored:
        if name in builder.rules:
            builder.keep(name, builder.shape(builder.rules[name][0].variables), builder.stage(Name(name)))
    return routines


def _in_step(name: Name, statement: Statement) -> bool:
    """Whether each pass of the loop touches its own element of `name`, and no other."""
    return name.indices == statement.variables or not statement.variables


def _fused(statements: list[Statement]) -> tuple[Loop, ...]:
    """Each statement joins the earliest loop over its dimensions in which it still sees the same values."""
    loops: list[tuple[object, list[Statement]]] = []
    # The earliest loop in which a name may next be read or written in step, and out of step.
    to_read: dict[str, tuple[int, int]] = defaultdict(lambda: (0, 0))
    to_write: dict[str, tuple[int, int]] = defaultdict(lambda: (0, 0))
    for statement in statements:
        target, reads = statement.target, statement.reads
        uses = [(to_write, target), *((to_read, name) for name in reads)]
        earliest = max(limits[name.name][not _in_step(name, statement)] for limits, name in uses)
        key = statement if statement.summed else tuple(map(dimension, statement.variables))
        position = next((i for i in range(earliest, len(loops)) if loops[i][0] == key), len(loops))
        if position == len(loops):
            loops.append((key, []))
        loops[position][1].append(statement)
        for limits, name in [(to_read, target), *((to_write, name) for name in (target, *reads))]:
            near, far = limits[name.name]
            limits[name.name] = max(near, position + (not _in_step(name, statement))), max(far, position + 1)
    return tuple(tuple(members) for _, members in loops)


def _outliving_their_loop(loops: tuple[Loop, ...]) -> Iterator[str]:
    """Arrays that are used in more than one loop, or out of step. The rest need no memory."""
    homes: dict[str, int] = {}
    for position, loop in enumerate(loops):
        for statement in loop:
            for name in (statement.target, *statement.reads):
                if name.indices and (
                    homes.setdefault(name.name, position) != position or not _in_step(name, statement)
                ):
                    yield name.name
