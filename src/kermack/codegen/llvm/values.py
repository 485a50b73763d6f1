"""Numbers of the generated code, with Python's operators.

A value is a real, a whole number or a truth, and is either one scalar or a vector with an entry for
each lane. Python numbers and scalars are spread over the lanes as needed. No operation is
reassociated or fused unless it is asked for, so a run gives the same bits at every vector width.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from llvmlite import ir as llvm

REAL, INTEGER, TRUTH, POINTER = llvm.DoubleType(), llvm.IntType(64), llvm.IntType(1), llvm.PointerType()
UNROLLED = 12  # a loop over more entries than this stays a loop, so that compile time does not grow


def vector_of(length: int, element: llvm.Type = REAL) -> llvm.Type:
    return llvm.VectorType(element, length) if length > 1 else element


class Line(llvm.Value):
    """An instruction that is written straight as text. Loads, stores and arithmetic are most of a large
    model's code, and llvmlite's own objects take four times as long over each."""

    def __init__(self, kind: llvm.Type, reference: str, text: str) -> None:
        self.type, self._reference, self._text = kind, reference, text

    def get_reference(self) -> str:
        return self._reference

    def __str__(self) -> str:
        return self._text


class Value:
    def __init__(self, k: Instructions, node: llvm.Value) -> None:
        self.k, self._node = k, node

    @property
    def node(self) -> llvm.Value:
        return self._node

    @property
    def type(self) -> llvm.Type:
        return self._node.type

    @property
    def element(self) -> llvm.Type:
        return self.type.element if self.is_vector else self.type

    @property
    def is_vector(self) -> bool:
        return isinstance(self.type, llvm.VectorType)

    def _apply(self, real: str, integer: str, a: Operand, b: Operand) -> Value:
        first, second = self.k.alike(a, b)
        operands = f"{first.type} {first.get_reference()}, {second.get_reference()}"
        return Value(
            self.k, self.k.line(first.type, f"{real if self.element == REAL else integer} {operands}")
        )

    def _compare(self, relation: str, other: Operand) -> Value:
        emit = self.k.ir.fcmp_ordered if self.element == REAL else self.k.ir.icmp_signed
        return Value(self.k, emit(relation, *self.k.alike(self, other)))

    def __add__(self, other: Operand) -> Value:
        return self if _is(other, 0) else self._apply("fadd", "add", self, other)

    def __sub__(self, other: Operand) -> Value:
        return self if _is(other, 0) else self._apply("fsub", "sub", self, other)

    def __rsub__(self, other: Operand) -> Value:
        return self._apply("fsub", "sub", other, self)

    def __mul__(self, other: Operand) -> Value:
        return self if _is(other, 1) else self._apply("fmul", "mul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Operand) -> Value:
        return self._apply("fdiv", "sdiv", self, other)

    def __rtruediv__(self, other: Operand) -> Value:
        return self._apply("fdiv", "sdiv", other, self)

    def __neg__(self) -> Value:
        return Value(self.k, self.k.ir.fneg(self.node)) if self.element == REAL else 0 - self

    def __abs__(self) -> Value:
        return self.k.intrinsic("fabs", self)

    def __and__(self, other: Operand) -> Value:
        return self._apply("", "and", self, other)

    def __or__(self, other: Operand) -> Value:
        return self._apply("", "or", self, other)

    def __xor__(self, other: Operand) -> Value:
        return self._apply("", "xor", self, other)

    def __invert__(self) -> Value:
        return self ^ (1 if self.element == TRUTH else -1)

    def __lshift__(self, other: Operand) -> Value:
        return self._apply("", "shl", self, other)

    def __rshift__(self, other: Operand) -> Value:
        """Shifts zeros in."""
        return self._apply("", "lshr", self, other)

    def __lt__(self, other: Operand) -> Value:
        return self._compare("<", other)

    def __le__(self, other: Operand) -> Value:
        return self._compare("<=", other)

    def __gt__(self, other: Operand) -> Value:
        return self._compare(">", other)

    def __ge__(self, other: Operand) -> Value:
        return self._compare(">=", other)

    def equals(self, other: Operand) -> Value:
        return self._compare("==", other)

    def __bool__(self) -> bool:
        raise TypeError("a generated value has no truth while generating: use Builder.when or select")

    def _convert(self, how: str, element: llvm.Type) -> Value:
        kind = llvm.VectorType(element, self.type.count) if self.is_vector else element
        return Value(self.k, getattr(self.k.ir, how)(self.node, kind))

    def bits(self) -> Value:
        return self._convert("bitcast", INTEGER)

    def from_bits(self) -> Value:
        return self._convert("bitcast", REAL)

    def real(self) -> Value:
        if self.element == TRUTH:
            return self.k.select(self, 1.0, 0.0)
        return self if self.element == REAL else self._convert("sitofp", REAL)

    def integer(self, bits: int = 64) -> Value:
        return self._convert("fptosi", llvm.IntType(bits))

    def as_count(self) -> Value:
        """A truth as the whole number 0 or 1, or a short count at full width."""
        return self._convert("zext", INTEGER)

    def finite(self) -> Value:
        return abs(self) < float("inf")


Operand = Value | float
Index = Value | int


def _is(operand: Operand, number: float) -> bool:
    return not isinstance(operand, Value) and operand == number


class Variable(Value):
    """A value that can be set. It is read where it is used; `now` takes a copy."""

    def __init__(self, k: Instructions, address: llvm.Value, kind: llvm.Type) -> None:
        self.k, self._address, self._type = k, address, kind

    @property
    def node(self) -> llvm.Value:
        return self.k.load(self._address, self._type)

    @property
    def type(self) -> llvm.Type:
        return self._type

    @property
    def now(self) -> Value:
        return Value(self.k, self.node)

    def set(self, value: Operand, where: Value | None = None) -> None:
        new = self.k.cast(value, self._type)
        if where is not None:
            new = self.k.select(where, Value(self.k, new), self).node
        self.k.store(new, self._address)


@dataclass
class Frame:
    ir: llvm.IRBuilder
    entry: llvm.IRBuilder
    arguments: llvm.Value
    workspace: llvm.Value
    constants: dict[tuple[str, str], llvm.Value] = field(default_factory=dict)


class Instructions:
    """Writes arithmetic, variables and control flow over `width` lanes, into the current function."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.module = llvm.Module(context=llvm.Context())
        self.real, self.integer, self.truth = (vector_of(width, kind) for kind in (REAL, INTEGER, TRUTH))
        self._frames: list[Frame] = []
        self._lines = 0

    @property
    def ir(self) -> llvm.IRBuilder:
        return self._frames[-1].ir

    @property
    def workspace(self) -> llvm.Value:
        return self._frames[-1].workspace

    def line(self, kind: llvm.Type | None, text: str) -> llvm.Value:
        """Appends an instruction, whose result is of `kind`."""
        builder, reference = self.ir, f"%v{self._lines}"
        line = Line(kind, reference, text if kind is None else f"{reference} = {text}")
        builder.block.instructions.append(line)
        builder.position_at_end(builder.block)
        self._lines += 1
        return line

    def load(self, address: llvm.Value, kind: llvm.Type, alignment: str = "") -> llvm.Value:
        return self.line(kind, f"load {kind}, ptr {address.get_reference()}{alignment}")

    def store(self, node: llvm.Value, address: llvm.Value, alignment: str = "") -> None:
        self.line(None, f"store {node.type} {node.get_reference()}, ptr {address.get_reference()}{alignment}")

    # Values

    def cast(self, value: Operand, kind: llvm.Type) -> llvm.Value:
        """`value` as `kind`, spread over the lanes if need be."""
        frame = self._frames[-1]
        if isinstance(value, Value):
            spread = isinstance(kind, llvm.VectorType) and not value.is_vector
            return _spread(frame.ir, value.node, kind) if spread else value.node
        if not isinstance(kind, llvm.VectorType):
            return llvm.Constant(kind, float(value) if kind == REAL else int(value))
        key = (str(kind), repr(value))
        if key not in frame.constants:
            frame.constants[key] = _spread(frame.entry, self.cast(value, kind.element), kind)
        return frame.constants[key]

    def alike(self, *operands: Operand) -> list[llvm.Value]:
        values = [operand for operand in operands if isinstance(operand, Value)]
        kind = max(values, key=lambda value: value.is_vector).type if values else self.real
        return [self.cast(operand, kind) for operand in operands]

    def value(self, operand: Operand, kind: llvm.Type | None = None) -> Value:
        """An operand in every lane."""
        return Value(self, self.cast(operand, kind or self.real))

    def select(self, condition: Value, a: Operand, b: Operand) -> Value:
        if condition.is_vector:
            element = next((each.element for each in (a, b) if isinstance(each, Value)), REAL)
            a = self.value(a, vector_of(condition.type.count, element))
        return Value(self, self.ir.select(condition.node, *self.alike(a, b)))

    def min(self, a: Value, b: Operand) -> Value:
        """The smaller; `a` if either is NaN."""
        return self.select(a > b, b, a)

    def max(self, a: Value, b: Operand) -> Value:
        """The larger; `a` if either is NaN."""
        return self.select(a < b, b, a)

    def max_size(self, most: Value, new: Value) -> Value:
        """The larger of `most` and the bits of |new|. As integers, NaN is the largest of all, and LLVM
        vectorises the loop."""
        return self.intrinsic("smax", most, abs(new).bits())

    def fma(self, a: Operand, b: Operand, c: Operand) -> Value:
        return self.intrinsic("fmuladd", a, b, c)

    def dot(self, pairs: Iterable[tuple[Operand, Value]]) -> Value:
        """The sum of weight × value, in order. Weights that are zero cost nothing."""
        total: Value | None = None
        for weight, value in pairs:
            if isinstance(weight, Value) or weight != 0:
                total = value * weight if total is None else self.fma(weight, value, total)
        return self.value(0.0) if total is None else total

    def intrinsic(self, name: str, *operands: Operand) -> Value:
        nodes = self.alike(*operands)
        return Value(self, self._llvm(name, [nodes[0].type], nodes[0].type, nodes))

    def _llvm(
        self, name: str, overloads: list[llvm.Type], result: llvm.Type, nodes: list[llvm.Value]
    ) -> llvm.Value:
        full = ".".join(["llvm", name, *map(_suffix, overloads)])
        signature = llvm.FunctionType(result, [node.type for node in nodes])
        return self.ir.call(
            self.module.globals.get(full) or llvm.Function(self.module, signature, full), nodes
        )

    # Across the lanes

    def any(self, mask: Value) -> Value:
        return self._reduce("or", mask)

    def least(self, integers: Value) -> Value:
        return self._reduce("smin", integers)

    def _reduce(self, how: str, lanes: Value) -> Value:
        if not lanes.is_vector:
            return lanes
        return Value(self, self._llvm(f"vector.reduce.{how}", [lanes.type], lanes.element, [lanes.node]))

    # Variables

    def variable(self, initial: Operand, kind: llvm.Type | None = None) -> Variable:
        kind = kind or (initial.type if isinstance(initial, Value) else self.real)
        variable = Variable(self, self._local(kind, 1), kind)
        variable.set(initial)
        return variable

    def _local(self, kind: llvm.Type, count: int) -> llvm.Value:
        address = self._frames[-1].entry.alloca(llvm.ArrayType(kind, count))
        address.type = POINTER
        address.align = 64
        return address

    # Control flow

    @contextmanager
    def when(self, condition: Value, *, rare: bool = False) -> Iterator[None]:
        """Runs the block if the condition holds in any lane. The block masks its own effects."""
        with self.ir.if_then(self.any(condition).node, likely=False if rare else None):
            yield

    def only_if(self, condition: Value | bool) -> Iterator[None]:
        """`for _ in k.only_if(...)`: as `when`, for a condition that may be known already."""
        if isinstance(condition, Value):
            with self.when(condition):
                yield
        elif condition:
            yield

    def cases(self, number: Value, count: int) -> Iterator[int]:
        """`for case in k.cases(...)`: the body is generated for each, and that of `number` is run."""
        blocks, after = [self.ir.append_basic_block() for _ in range(count)], self.ir.append_basic_block()
        switch = self.ir.switch(number.node, blocks[0])
        for case, block in enumerate(blocks):
            switch.add_case(INTEGER(case), block)
            self.ir.position_at_end(block)
            yield case
            self.ir.branch(after)
        self.ir.position_at_end(after)

    @contextmanager
    def repeat(self) -> Iterator[Callable[[Value], None]]:
        """An endless loop. What it yields leaves the loop, unless its argument holds in some lane."""
        top, after = self.ir.append_basic_block(), self.ir.append_basic_block()

        def continue_while(condition: Value) -> None:
            rest = self.ir.append_basic_block()
            self.ir.cbranch(self.any(condition).node, rest, after)
            self.ir.position_at_end(rest)

        self.ir.branch(top)
        self.ir.position_at_end(top)
        yield continue_while
        self.ir.branch(top)
        self.ir.position_at_end(after)

    def loop(self, start: Index, stop: Index, step: int = 1) -> Iterator[Value]:
        """`for i in k.loop(...)`: the Python body runs once, and generates the body of a loop."""
        counter = self.variable(start, INTEGER)
        with self.repeat() as continue_while:
            index = counter.now
            continue_while(index < stop if step > 0 else index > stop)
            yield index
            counter.set(index + step)

    def each(self, start: Index, stop: Index | None = None) -> Iterator[Index]:
        """Like `range`: written out in full if it is short, and a generated loop if not."""
        if stop is None:
            start, stop = 0, start
        if isinstance(start, int) and isinstance(stop, int) and stop - start <= UNROLLED:
            return iter(range(start, stop))
        return self.loop(start, stop)


def _spread(builder: llvm.IRBuilder, scalar: llvm.Value, kind: llvm.VectorType) -> llvm.Value:
    nothing = llvm.Constant(kind, llvm.Undefined)
    zeros = llvm.Constant(llvm.VectorType(llvm.IntType(32), kind.count), None)
    return builder.shuffle_vector(builder.insert_element(nothing, scalar, INTEGER(0)), nothing, zeros)


def _suffix(kind: llvm.Type) -> str:
    if isinstance(kind, llvm.VectorType):
        return f"v{kind.count}{_suffix(kind.element)}"
    return "p0" if kind == POINTER else kind.intrinsic_name
