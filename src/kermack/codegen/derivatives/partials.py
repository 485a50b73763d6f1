"""The Jacobian in factors: the slope of each statement of the rates by each value that it reads.

Those slopes label the edges of the computation's graph, and eliminating its inner vertices gives the
Jacobian (Griewank and Walther 2008, chapter 9).
"""

from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from kermack.codegen.derivatives.chain import cotangents
from kermack.codegen.program import Loop, Place, Program, Slot, Statement, base, dimension
from kermack.expressions.tree import ONE, Expr, Name, names, walk

PARTIALS, CONSTANT_PARTIALS = "partials", "constant partials"


class Term(NamedTuple):
    """The slope of a statement's target by `source`. `slope` gives it, over the variables that it needs."""

    statement: Statement
    source: Name
    slope: Statement
    mixing: bool  # a sum of states is multiplied by a state, as in a force of infection


class Linearised(NamedTuple):
    program: Program  # with the routine that writes the slopes
    terms: tuple[Term, ...]  # each after those of the statements that it reads


@lru_cache(16)
def linearised(program: Program) -> Linearised:
    """A slope is computed in its statement's loop only if it reads a value that is not stored."""
    active, sizes = {unknown.name for unknown in program.unknowns}, dict(program.dimensions)
    slopes: dict[tuple[Expr, tuple[str, ...]], Statement] = {}
    last: dict[tuple[str, ...], list[Statement]] = defaultdict(list)  # by their dimensions
    constant: dict[tuple[str, ...], list[Statement]] = defaultdict(list)
    slots: dict[str, Slot] = {}
    pooled: set[str] = set()  # sums of states, and what is linear in them
    settled = program.constants & program.slot.keys()
    terms, loops, size = [], [], 0
    for loop in program.routine["rates"]:
        statements = []
        for statement in loop:
            found, _ = cotangents(statement.value, ONE, lambda name: name.name in active, unused=False)
            for source, value in found.items():
                reads = [node for node in walk(value) if isinstance(node, Name) and node.indices]
                free = {base(index) for name in reads for index in name.indices if isinstance(index, str)}
                variables = tuple(variable for variable in statement.variables if variable in free)
                if (value, variables) not in slopes:
                    target = Name(f"partial {len(slopes)}", variables)
                    slope = slopes[value, variables] = Statement(target, variables, value)
                    shape = tuple(sizes[dimension(variable)] for variable in variables)
                    slots[target.name] = Slot(Place.OUT, size, shape)
                    size = slots[target.name].end
                    if names(value) <= settled:
                        constant[tuple(map(dimension, variables))].append(slope)
                    elif all(name.name in program.slot for name in reads):
                        last[tuple(map(dimension, variables))].append(slope)
                    else:
                        statements.append(replace(slope, variables=statement.variables))
                mixing = source.name in pooled and not active.isdisjoint(names(value))
                terms.append(Term(statement, source, slopes[value, variables], mixing))
                if statement.summed or (source.name in pooled and not mixing):
                    pooled.add(statement.target.name)
                active.add(statement.target.name)
            if not is_rate(program, statement.target):
                statements.append(statement)
        loops.append(statements)
    routine: tuple[Loop, ...] = tuple(tuple(loop) for loop in (*loops, *last.values()) if loop)
    extended = replace(
        program,
        routines=(
            *program.routines,
            (PARTIALS, routine),
            (CONSTANT_PARTIALS, tuple(map(tuple, constant.values()))),
        ),
        slots=(*program.slots, *slots.items()),
        results=(*program.results, (PARTIALS, size)),
    )
    return Linearised(extended, tuple(terms))


def is_rate(program: Program, target: Name) -> bool:
    return target.name in program.slot and program.slot[target.name].place == Place.OUT
