"""Reverse mode: for each routine, one that carries adjoints from what it sets back to what it reads.

The states' adjoints lie in the DIRECTION. Those of the rates and the probes are read from OUT. Those of the
given values follow the given values, in the same order. The rest are in the store, where the constants' add
up over the steps until 'adjoint of constants' passes them on.
"""

from dataclasses import dataclass, replace

from kermack.codegen.derivatives.activity import SHIFT, differentiated_routines
from kermack.codegen.derivatives.chain import cotangents
from kermack.codegen.derivatives.instants import with_instants
from kermack.codegen.lowering.hoisting import hoist
from kermack.codegen.program import START, Place, Statement, adjoint_name, dimension
from kermack.codegen.program_builder import ProgramBuilder, Stage
from kermack.expressions.simplify import choose
from kermack.expressions.tree import TIME, ZERO, Axis, Expr, Name, Sum, call


@dataclass(frozen=True)
class Adjoint:
    """A lowering pass."""

    vary: frozenset[str]

    def __call__(self, builder: ProgramBuilder) -> None:
        active = with_instants(builder, self.vary).active
        routines = differentiated_routines(builder)
        rules = builder.needed(s.value for name in routines for s in builder.routines[name])
        constant = [name for name in rules if builder.stage(Name(name)) == Stage.CONSTANT]
        _add_slots(builder, active, [name for name in rules if name in active], set(constant))
        for name in routines:
            ordered = _in_order(builder, name, constant)
            builder.routines[adjoint_name(name)] = _Reversal(builder, name, active).of(ordered)
        for name in ("arrive", "leave"):
            builder.routines.pop(name, None)
        hoist(builder)


def _add_slots(builder: ProgramBuilder, active: set[str], rules: list[str], constant: set[str]) -> None:
    given = len(builder.defaults)
    builder.defaults += [0.0] * given
    for name, slot in list(builder.slots.items()):
        if name not in active:
            continue
        own = adjoint_name(name)
        builder.stages[own] = Stage.MOVING
        if slot.place == Place.STORE:
            builder.keep(own, slot.shape, Stage.MOVING)
        elif slot.place == Place.GIVEN:
            builder.slots[own] = replace(slot, offset=slot.offset + given)
        else:
            builder.slots[own] = replace(slot, place=Place.DIRECTION) if slot.place == Place.STATE else slot
    for name in rules:
        builder.stages[adjoint_name(name)] = Stage.MOVING
        if (variables := builder.rules[name][0].variables) or name in constant:
            builder.keep(adjoint_name(name), builder.shape(variables), Stage.MOVING)


def _in_order(builder: ProgramBuilder, routine: str, constant: list[str]) -> list[Statement]:
    """The routine's statements among those of the rules that it computes, as `schedule` has them."""
    statements, known = builder.routines[routine], set() if routine == "constants" else set(constant)
    ordered: list[Statement] = []

    def compute(values: list[Expr]) -> None:
        for name in builder.needed(values, known):
            known.add(name)
            ordered.extend(builder.rules[name])

    compute([s.value for s in statements] if routine.startswith("event") else [])
    for statement in statements:
        compute([statement.value])
        ordered.append(statement)
    compute([Name(name) for name in constant])
    return ordered


class _Reversal:
    def __init__(self, builder: ProgramBuilder, routine: str, active: set[str]) -> None:
        self.builder, self.active, self._stepping = builder, active, routine == "rates"
        self._begun: set[str] = set()  # the rules whose adjoints have been set in this routine
        self._unused: set[str] = set()
        self._reversed: list[Statement] = []

    def of(self, statements: list[Statement]) -> list[Statement]:
        for statement in reversed(statements):
            name = statement.target.name
            if name in self.active and (name in self._begun or not self._is_local(name)):
                self._reverse(statement)
        return self._reversed

    def _is_local(self, name: str) -> bool:
        return name in self.builder.rules and self.builder.stage(Name(name)) > Stage.CONSTANT

    def _is_active(self, node: Name) -> bool:
        """No instant is being passed during a step."""
        return node.name in self.active and not (self._stepping and node == TIME)

    def _reverse(self, statement: Statement) -> None:
        target, slot = statement.target, self.builder.slots.get(statement.target.name)
        seed = Name(adjoint_name(target.name), target.indices)
        unused = not self._stepping or target.name in self._unused
        parts, spare = cotangents(statement.value, seed, self._is_active, unused=unused)
        self._unused |= spare
        for read, part in parts.items():
            if read == TIME:
                self._add(SHIFT, choose(call("<", TIME, START), ZERO, part), statement.variables)
            else:
                self._add(read, part, statement.variables)
        if not (statement.combine or self._is_local(target.name) or (slot and slot.place == Place.OUT)):
            self._reversed.append(Statement(seed, statement.variables, ZERO))

    def _add(self, read: Name, part: Expr, variables: tuple[str, ...]) -> None:
        builder, kept = self.builder, self.builder.free(read)
        if summed := tuple(Axis(v, dimension(v)) for v in variables if v not in kept):
            part = Sum(part, summed)
        target = Name(adjoint_name(read.name), read.indices)
        if self._is_local(read.name) and read.name not in self._begun:
            self._begun.add(read.name)
            if read.indices == kept:
                self._reversed.append(Statement(target, kept, part))
                return
            whole = builder.rules[read.name][0]
            self._reversed.append(Statement(Name(target.name, whole.target.indices), whole.variables, ZERO))
        self._reversed.append(Statement(target, kept, part, "+"))
