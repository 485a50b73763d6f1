"""The routines that expand the states in a Taylor series, as generated code."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from kermack.codegen.llvm.arrays import Array, constant_array
from kermack.codegen.llvm.emit import Counter, Emitter
from kermack.codegen.llvm.routines import Routines
from kermack.codegen.llvm.values import POINTER, Index, Operand, Value
from kermack.codegen.llvm.vector_math import polynomial
from kermack.codegen.program import (
    EARLIER,
    LAST_ROW,
    ORDER,
    REST,
    SHARE,
    SO_FAR,
    TERM_OF_TIME,
    WEIGHT,
    Loop,
    Place,
    Program,
    dimension,
)
from kermack.expressions.tree import Expr, Name

WRITTEN_OUT = 2500  # operations; a longer expansion is a loop over the orders


def is_written_out(program: Program, last: int) -> bool:
    statements = [statement for loop in program.routine["next term"] for statement in loop]
    if any(s.variables not in ((), (EARLIER,), (SO_FAR,)) for s in statements):
        return False
    if any(s.variables for loop in program.routine.get("first term", ()) for s in loop):
        return False
    return sum(last**2 // 2 if s.summed else last for s in statements) <= WRITTEN_OUT


class SeriesTable:
    """Row n begins with each state's term of order n, for a step of the length last given to `expand`.
    The step that is then taken is `stretch` times as long. The last term is multiplied by `damping`."""

    def __init__(self, routines: Routines, last: int, damping: float) -> None:
        self.k, self.last, self._damping, self._routines = routines.k, last, damping, routines
        program = routines.program
        self._size, self._written_out = program.size, is_written_out(program, last)
        self._row_size = program.size if self._written_out else program.result_size("series")
        self._table, self.stretch = self.k.array(self._row_size * (last + 1)), self.k.variable(1.0)

    def terms(self, i: Index) -> list[Value]:
        return [self.term(n, i) for n in range(self.last + 1)]

    def term(self, n: int, i: Index) -> Value:
        return self._table[i + n * self._row_size]

    def value_at(self, i: Index, theta: Operand) -> Value:
        return polynomial(self.stretch * theta, self.terms(i))

    def expand(self, t: Value, y: Array, f: Array, step: Value) -> None:
        """Round (t, y), where the rates are f."""
        if self._written_out:
            self._write_out(t, y, f, step)
            return
        k, name = self.k, self.k.module.get_unique_name("series")
        function = k.function(name, [POINTER] * 4 + [k.real] * 2, self._loop, inline=True)
        k.call(function, self._routines.store, self._table, y, f, t, step)

    def _write_out(self, t: Value, y: Array, f: Array, step: Value) -> None:
        size, row_size, terms = self._size, self._routines.program.result_size("series"), _Registers()
        places = {Place.STORE: self._routines.store, Place.SERIES: terms, Place.STATE: y}
        for i in range(size):
            terms[i], terms[row_size + i] = y[i], step * f[i]
        for n in range(self.last):
            share = step * ((self._damping if n + 1 == self.last else 1.0) / (n + 1))
            _TermEmitter(self._routines, places, t, step, n, share).run()
        for n, i in product(range(self.last + 1), range(size)):
            self._table[n * size + i] = terms[n * row_size + i]

    def _loop(self, store: Array, table: Array, y: Array, f: Array, t: Value, step: Value) -> None:
        k, places = self.k, {Place.STORE: store, Place.SERIES: table, Place.STATE: y}
        shares = constant_array(k, [*(1 / n for n in range(1, self.last)), self._damping / self.last])
        for i in k.each(self._size):
            table[i], table[i + self._row_size] = y[i], step * f[i]
        _TermEmitter(self._routines, places, t, step, 0, step).run()
        for n in k.loop(1, self.last):
            _TermEmitter(self._routines, places, t, step, n, step * shares[n]).run()


class _Registers(dict[int, Operand]):
    """In place of an array whose every index is known, so that no loads and stores need be written."""

    def set(self, index: int, value: Operand, _: None) -> None:
        self[index] = value


class _TermEmitter(Emitter):
    def __init__(
        self,
        routines: Routines,
        places: Mapping[Place, Any],
        t: Value,
        step: Value,
        order: Index,
        share: Value,
    ) -> None:
        routine = "next term" if isinstance(order, Value) or order else "first term"
        super().__init__(
            routines.k, routines.program, routine, t, places, routines.tables(), None, routines.nonzeros
        )
        self._step, self._share = step, share
        self._n, self._row_size = order, routines.program.result_size("series")
        self._sizes |= {dimension(EARLIER): order, dimension(SO_FAR): order + 1}  # type: ignore[dict-item]

    def _nest(self, loop: Loop, order: list[int]) -> Iterator[list[Counter]]:
        """Written out, a convolution begins in the middle: its ends wait for the newest terms."""
        n, rows = self._n, loop[0].summed
        if isinstance(n, Value) or rows not in (EARLIER, SO_FAR):
            return super()._nest(loop, order)
        return ([{"": j}] for j in sorted(range(n + (rows == SO_FAR)), key=lambda j: max(j, n - j)))

    def _into_memory(self, target: Name) -> None:
        if isinstance(self._n, Value) or self.routine == "first term":
            super()._into_memory(target)

    def _position(self, name: Name) -> Index:
        slot = self.program.slot[name.name]
        if slot.place != Place.SERIES:
            return super()._position(name)
        if len(name.indices) == len(slot.shape):
            return self._n * self._row_size + super()._position(name)
        row, *indices = name.indices
        return self._index(row) * self._row_size + super()._position(Name(name.name, tuple(indices)))

    def _index(self, index: str | int) -> Index:
        if index == REST:
            return self._n - self._indices[EARLIER if EARLIER in self._indices else SO_FAR]
        return self._n - 1 if index == LAST_ROW else super()._index(index)

    def _read(self, name: Expr) -> Operand:
        if name == SHARE:
            return self._share
        if name == ORDER:
            return _real(self._n)
        if name == WEIGHT:
            return _real(self._index(REST)) * (1.0 / _real(self._n))
        if name != TERM_OF_TIME:
            return super()._read(name)
        if isinstance(self._n, Value):
            return self.k.select(self._n.equals(1), self._step, 0.0)
        return self._step if self._n == 1 else 0.0


def _real(index: Index) -> Operand:
    return index.real() if isinstance(index, Value) else float(index)
