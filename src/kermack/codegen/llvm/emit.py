"""The loops and expressions of one routine, as generated code."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

from kermack.codegen.llvm import vector_math
from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.jit import host_width
from kermack.codegen.llvm.nonzeros import Nonzeros
from kermack.codegen.llvm.operations import OPERATIONS, segment
from kermack.codegen.llvm.values import TRUTH, Index, Operand, Value, Variable, vector_of
from kermack.codegen.program import POSITION, Loop, Place, Program, Statement, base, dimension
from kermack.expressions.indices import Neighbour, bound
from kermack.expressions.tree import TIME, ZERO, Call, Expr, Name, Number, walk

MULTIPLIED_POWER = 16  # whole powers up to this one are products
# The other routines call the C library for exp and the like, and get exact 10^3.
_HOT = ("rates", "tangent", "relax", "first term", "resolved", "bounds", "adjoint of rates")

Counter = Mapping[str, Index]  # a loop's counter under "", and its neighbours under "-" and "+"


class ExpressionEmitter(ABC):
    """Where it is `hot`, exp and the like are our own, which take all the lanes at once."""

    def __init__(self, k: Builder, *, hot: bool) -> None:
        self.k, self._hot = k, hot
        self._done: dict[Expr, Operand] = {}

    @abstractmethod
    def _read(self, name: Expr) -> Operand: ...

    def _visit(self, node: Expr) -> Operand:
        if node not in self._done:
            if isinstance(node, Call):
                self._done[node] = self._call(node)
            else:
                self._done[node] = node.value if isinstance(node, Number) else self._read(node)
        return self._done[node]

    def _real(self, node: Expr) -> Value:
        value = self._visit(node)
        return self.k.value(value.real() if isinstance(value, Value) else value)

    def _truth(self, node: Expr) -> Value:
        value = self._visit(node)
        return value if isinstance(value, Value) and value.element == TRUTH else ~self._real(node).equals(0.0)

    def _call(self, node: Call) -> Operand:
        k, function, arguments = self.k, node.function, node.arguments
        match function:
            case "and":
                return self._truth(arguments[0]) & self._truth(arguments[1])
            case "or":
                return self._truth(arguments[0]) | self._truth(arguments[1])
            case "not":
                return ~self._truth(arguments[0])
            case "if":
                return k.select(self._truth(arguments[0]), *map(self._real, arguments[1:]))
            case "^":
                return self._power(self._real(arguments[0]), arguments[1])
        values = [self._real(argument) for argument in arguments]
        if function in vector_math.VECTOR:
            return vector_math.VECTOR[function](*values) if self._hot else k.intrinsic(function, *values)
        return OPERATIONS[function](*values)

    def _power(self, x: Value, exponent: Expr) -> Value:
        k, number = self.k, exponent.value if isinstance(exponent, Number) else None
        if number == 0.5:
            return k.intrinsic("sqrt", x)
        if number is not None and number.is_integer() and abs(number) <= MULTIPLIED_POWER:
            result = k.value(1.0)
            for bit in f"{int(abs(number)):b}":
                result = result * result * x if bit == "1" else result * result
            return result if number >= 0 else 1.0 / result
        y = self._real(exponent)
        return vector_math.power(x, y) if self._hot else k.intrinsic("pow", x, y)


class FormulaEmitter(ExpressionEmitter):
    """For a formula of named values, outside any program."""

    def __init__(self, k: Builder, values: Mapping[str, Value]) -> None:
        super().__init__(k, hot=True)
        self._values = values

    def _read(self, name: Expr) -> Operand:
        assert isinstance(name, Name)
        return self._values[name.name]

    def __call__(self, expr: Expr) -> Value:
        return self._real(expr)


class Emitter(ExpressionEmitter):
    def __init__(
        self,
        k: Builder,
        program: Program,
        routine: str,
        t: Value,
        places: Mapping[Place, Any],
        tables: Array,
        mask: Value | None,
        nonzeros: Nonzeros | None = None,
    ) -> None:
        super().__init__(k, hot=routine in _HOT)
        self._nonzeros = nonzeros
        self.program, self.routine, self.t = program, routine, t
        self.places, self.tables, self.mask = places, tables, mask
        self._sizes = dict(program.dimensions)
        self._locals: dict[str, Operand] = {}
        self._indices: dict[str, Index] = {}
        self._strip = "", 0  # a variable that stands for this many consecutive values at once

    def run(self) -> None:
        loops = self.program.routine.get(self.routine, ())
        contracted = {loop[0].target.name for loop in loops if _is_contraction(loop[0])}
        for whole in loops:
            if _is_contraction(whole[0]):
                self._contract(whole[0])
                continue
            # A contraction starts from zero by itself.
            if not (
                loop := tuple(
                    s for s in whole if s.combine or s.value != ZERO or s.target.name not in contracted
                )
            ):
                continue
            for statement in loop:
                if statement.combine and statement.variables:
                    self._into_memory(statement.target)
            for counters in self._nest(loop, self._order(loop[0])):
                for statement in loop:
                    self._indices = {
                        variable + side: index
                        for variable, counter in zip(statement.variables, counters, strict=True)
                        for side, index in counter.items()
                    }
                    self._done = {}
                    self._assign(statement)

    def expression(self, expr: Expr, operands: Mapping[str, Value]) -> Value:
        self._locals = dict(operands)
        return self._real(expr)

    def _into_memory(self, target: Name) -> None:
        """A scalar that a loop adds to."""
        if (
            not target.indices
            and target.name in self._locals
            and not isinstance(self._locals[target.name], Variable)
        ):
            self._locals[target.name] = self.k.variable(self._locals[target.name], self.k.real)

    def _order(self, statement: Statement) -> list[int]:
        """With many runs in the lanes a sum is best kept in a register, so its variable runs innermost."""
        order = list(range(len(statement.variables)))
        if statement.summed and self.k.width > 1:
            order.append(order.pop(statement.variables.index(statement.summed)))
        return order

    def _nest(self, loop: Loop, order: list[int]) -> Iterator[list[Counter]]:
        """For each variable, its counter and its two neighbours'. The innermost loop's edges are written
        apart, so that between them neighbours lie side by side and LLVM can vectorise it."""
        k, variables = self.k, loop[0].variables
        reads = (name for statement in loop for name in statement.reads)
        stencil = any(
            isinstance(index, str) and index[-1] in "+-" for name in reads for index in name.indices
        )

        def counters(size: int, innermost: bool) -> Iterator[Counter]:
            if not stencil:
                yield from ({"": i} for i in k.loop(0, size))
            elif innermost:
                yield {"": 0, "-": 1, "+": 1}
                yield from ({"": i, "-": i - 1, "+": i + 1} for i in k.loop(1, size - 1))
                yield {"": size - 1, "-": size - 2, "+": size - 2}
            else:
                for i in k.loop(0, size):
                    before, after = i - 1, i + 1
                    yield {
                        "": i,
                        "-": k.select(i > 0, before, after),
                        "+": k.select(after < size, after, before),
                    }

        def levels(chosen: dict[int, Counter]) -> Iterator[list[Counter]]:
            if len(chosen) == len(order):
                yield [chosen[position] for position in range(len(order))]
                return
            position = order[len(chosen)]
            for counter in counters(self._sizes[dimension(variables[position])], position == order[-1]):
                yield from levels(chosen | {position: counter})

        return levels({})

    def _contract(self, statement: Statement) -> None:
        *_, summed, last = statement.variables
        table = self._nonzeros.factor_of(self.routine, statement) if self._nonzeros else None
        if not (self._nonzeros and table and last in table.indices):
            self._contract_in_tiles(statement)
            return
        scattered = self._nonzeros.is_scattered(table, summed, self.places[Place.STORE])
        for narrow in self.k.cases(scattered.as_count(), 2):
            self._contract_in_tiles(statement, narrow=bool(narrow))

    def _contract_in_tiles(self, statement: Statement, *, narrow: bool = False) -> None:
        """A sum into an array. A few rows of a strip of it stay in registers meanwhile, which LLVM does not
        find by itself. Each element is still added up in the same order."""
        k, (*outer, summed, last) = self.k, statement.variables
        if k.width > 1:  # the runs fill the lanes, so a strip is one element
            outer, last = [*outer, last], ""
        rows, size = (self._sizes[dimension(v)] if v else 1 for v in ((outer or [""])[-1], last))
        # Half the processor's registers: two for each of many rows, or more for each of a few.
        registers = 16 if host_width() == 8 else 8
        most_rows = min(2 ** (rows.bit_length() - 1), registers // 2)
        if k.width > 1:
            most_rows = min(2 ** (rows.bit_length() - 1), max(1, 8 * host_width() // k.width))
        width = min(2 ** (size.bit_length() - 1), min(8, registers // most_rows) * host_width())
        width = 1 if narrow else width
        heights = dict.fromkeys(outer[-1:], most_rows) | {last: width}

        def stretches(count: int, length: int) -> Iterator[tuple[Index, int]]:
            """What is left over goes in powers of two, since LLVM does badly with other vector lengths."""
            done = count // length * length
            yield from ((first, length) for first in (k.loop(0, done, length) if done else ()))
            while done < count:
                length = 2 ** ((count - done).bit_length() - 1)
                yield done, length
                done += length

        for counters in self._nest((statement,), list(range(len(outer) - 1))):
            around = {variable: counter[""] for variable, counter in zip(outer, counters, strict=False)}
            for column, length in stretches(size, width):
                for row, height in stretches(rows, most_rows):
                    places = [
                        around | dict.fromkeys(outer[-1:], row + r) | {last: column} for r in range(height)
                    ]
                    self._strip = last, length
                    totals = [k.variable(0.0, vector_of(length * k.width)) for _ in places]
                    for index in self._terms(statement, places[0], heights):
                        for place, total in zip(places, totals, strict=True):
                            self._indices, self._done = place | {summed: index}, {}
                            total.set(self._added(total.now, statement.value))
                    for self._indices, total in zip(places, totals, strict=True):
                        store, position = self.places[Place.STORE], self._position(statement.target)
                        (store.strip(position, length) if last else store.part(position))[0] = total
        self._strip = "", 0

    def _terms(self, statement: Statement, first: Counter, heights: Mapping[str, int]) -> Iterator[Value]:
        """A loop over what a contraction sums, for a tile of its result."""
        summed = statement.variables[-2]
        if self._nonzeros and (table := self._nonzeros.factor_of(self.routine, statement)):
            return self._nonzeros.terms(table, summed, self.places[Place.STORE], first, heights)
        return self.k.loop(0, self._sizes[dimension(summed)])

    def _added(self, total: Value, term: Expr) -> Value:
        if isinstance(term, Call) and term.function == "*":
            return self.k.fma(self._real(term.arguments[0]), self._real(term.arguments[1]), total)
        return total + self._real(term)

    def _assign(self, statement: Statement) -> None:
        target, value = statement.target, statement.value
        if statement.summed:
            result: Operand = self._added(self._real(target), value)
        else:
            result = self._visit(Call(statement.combine, (target, value)) if statement.combine else value)
        result = result.real() if isinstance(result, Value) else result
        if slot := self.program.slot.get(target.name):
            kept = slot.place != Place.OUT
            self.places[slot.place].set(self._position(target), result, self.mask if kept else None)
        elif isinstance(local := self._locals.get(target.name), Variable):
            local.set(result)
        else:
            self._locals[target.name] = result

    def _position(self, name: Name) -> Index:
        slot = self.program.slot[name.name]
        position: Index = 0
        for index, size in zip(name.indices, slot.shape, strict=True):
            position = position * size + self._index(index)
        return position + slot.offset

    def _index(self, index: str | int) -> Index:
        if not isinstance(index, Neighbour):
            return self._indices[index] if isinstance(index, str) else index
        counter = self._indices[index.variable]
        if isinstance(counter, Value):
            return self.k.min(self.k.max(counter + index.offset, 0), index.size - 1)
        return bound(index, {index.variable: counter})

    def _read(self, name: Expr) -> Operand:
        assert isinstance(name, Name)
        if name == TIME:
            return self.t
        if name.name == POSITION:
            index = self._index(name.indices[0])
            return index.real() if isinstance(index, Value) else float(index)
        if slot := self.program.slot.get(name.name):
            if self._strip[0] in name.indices:
                return self.places[slot.place].strip(self._position(name), self._strip[1])[0]
            return self.places[slot.place][self._position(name)]
        local = self._locals[name.name]
        return local.now if isinstance(local, Variable) else local

    def _call(self, node: Call) -> Operand:
        if (known := self._without_zeros(node)) is not None:
            return known
        if node.function not in ("lookup", "segment"):
            return super()._call(node)
        offset, *count = (int(number.value) for number in node.arguments[1:])  # type: ignore[attr-defined]
        table, value = self.tables.part(offset), self._real(node.arguments[0])
        return segment(table, value, count[0]) if count else table.gather(value.integer())

    def _without_zeros(self, node: Call) -> Operand | None:
        """Derivatives along one state are mostly zeros, which LLVM may not drop, since 0 × NaN is NaN."""
        if self.routine != "tangent" or node.function not in ("+", "-", "*", "/", "neg", "if"):
            return None
        values = [self._visit(argument) for argument in node.arguments]
        zero = [not isinstance(value, Value) and value == 0 for value in values]
        if node.function in ("+", "-") and zero[1]:
            return values[0]
        if node.function == "+" and zero[0]:
            return values[1]
        vanishes = {"*": any(zero), "/": zero[0], "neg": zero[0], "if": all(zero[1:])}.get(node.function)
        return 0.0 if vanishes else None


def _is_contraction(statement: Statement) -> bool:
    """Whether it is a sum into an array, all of whose terms lie side by side along that array's last axis."""
    last = statement.variables[-1:]
    if not statement.summed or last == (statement.summed,):
        return False
    return all(
        node.name != POSITION
        and all(i == base(i) for i in node.indices if isinstance(i, str))
        and last[0] not in node.indices[:-1]
        if isinstance(node, Name)
        else not (isinstance(node, Call) and node.function in ("lookup", "segment"))
        for node in walk(statement.value)
    )
