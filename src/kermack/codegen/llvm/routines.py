"""A program's routines as functions of the generated code."""

from collections.abc import Mapping, Sequence
from typing import Any

from kermack.codegen.llvm import vector_math
from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.emit import Emitter
from kermack.codegen.llvm.nonzeros import Nonzeros
from kermack.codegen.llvm.values import POINTER, Operand, Value
from kermack.codegen.program import Place, Program
from kermack.expressions.tree import Call, Expr, Name, walk

INLINED_NODES = 150  # a routine up to this size is copied into each place that calls it


class Routines:
    """Calls the routines of a program, and generates each the first time that it is called."""

    def __init__(
        self,
        k: Builder,
        program: Program,
        store: Array,
        given: Array,
        tables_field: int,
        *,
        skip_zeros: bool = False,
    ) -> None:
        """To `skip_zeros`, whatever else writes the constants must call `nonzeros.forget`."""
        self.nonzeros = Nonzeros(k, program) if skip_zeros and k.width == 1 else None
        self.k, self.program, self.store, self.given = k, program, store, given
        self._tables_field = tables_field
        self._functions: dict[tuple[str, bool], Any] = {}

    def __contains__(self, routine: str) -> bool:
        return routine in self.program.routine

    def __getitem__(self, scalar: Name) -> Value:
        return self.store[self.program.slot[scalar.name].offset]

    def __setitem__(self, scalar: Name, value: Operand) -> None:
        self.store[self.program.slot[scalar.name].offset] = value

    def call(
        self,
        routine: str,
        t: Operand,
        y: Array,
        out: Array | None = None,
        *,
        direction: Array | None = None,
        where: Value | None = None,
    ) -> None:
        """With `where`, the states and the store change in those lanes only."""
        k, masked = self.k, where is not None
        if routine not in self:
            return
        if routine == "constants" and self.nonzeros:
            self.nonzeros.forget()

        def body(store: Array, y: Array, out: Array, direction: Array, t: Value, mask: Value) -> None:
            places = {Place.STORE: store, Place.STATE: y, Place.OUT: out, Place.DIRECTION: direction}
            self._emitter(routine, t, places, mask if masked else None).run()

        if (routine, masked) not in self._functions:
            name, kinds = k.module.get_unique_name(routine), [POINTER] * 4 + [k.real, k.truth]
            self._functions[routine, masked] = k.function(name, kinds, body, inline=self._is_small(routine))
        arrays = [self.store, y, y if out is None else out, y if direction is None else direction]
        k.call(self._functions[routine, masked], *arrays, t, 1 if where is None else where)

    def column(self, t: Value, y: Array, direction: Sequence[float], out: Array) -> None:
        """The tangent of a model without strata, written in place so that zeros cost nothing."""
        places = {Place.STORE: self.store, Place.STATE: y, Place.OUT: out, Place.DIRECTION: direction}
        self._emitter("tangent", t, places, None).run()

    def expression(self, routine: str, expr: Expr, operands: Mapping[str, Value]) -> Value:
        """An expression of the named operands, written in place as that routine would compute it."""
        return self._emitter(routine, self.k.value(0.0), {}, None).expression(expr, operands)

    def _emitter(self, routine: str, t: Value, places: dict[Place, Any], mask: Value | None) -> Emitter:
        places = {**places, Place.GIVEN: self.given}
        return Emitter(self.k, self.program, routine, t, places, self.tables(), mask, self.nonzeros)

    def tables(self) -> Array:
        return self.k.pointed(self.k.arguments(POINTER)[self._tables_field])

    def _is_small(self, routine: str) -> bool:
        statements = [statement for loop in self.program.routine[routine] for statement in loop]
        if any(statement.variables for statement in statements):
            return False
        calls = [node for node in walk(*(s.value for s in statements)) if isinstance(node, Call)]
        size = len(statements) + sum(25 if node.function in vector_math.VECTOR else 1 for node in calls)
        return size <= INLINED_NODES
