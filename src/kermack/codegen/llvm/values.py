"""Numbers of the generated code, with Python's operators.

A value is a real, a whole number or a truth, and is either one scalar or a vector with an entry for
each lane. Python numbers and scalars are spread over the lanes as needed. No operation is
reassociated or fused unless it is asked for, so a run gives the same bits at every vector width.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from llvmlite import ir

if TYPE_CHECKING:
    from kermack.codegen.llvm.builder import Builder

REAL, INTEGER, TRUTH, POINTER = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.PointerType()


def vector_of(length: int, element: ir.Type = REAL) -> ir.Type:
    return ir.VectorType(element, length) if length > 1 else element


class Value:
    def __init__(self, k: Builder, node: ir.Value) -> None:
        self.k, self._node = k, node

    @property
    def node(self) -> ir.Value:
        return self._node

    @property
    def type(self) -> ir.Type:
        return self._node.type

    @property
    def element(self) -> ir.Type:
        return self.type.element if self.is_vector else self.type

    @property
    def is_vector(self) -> bool:
        return isinstance(self.type, ir.VectorType)

    def _apply(self, real: str, integer: str, a: Operand, b: Operand) -> Value:
        emit = getattr(self.k.ir, real if self.element == REAL else integer)
        return Value(self.k, emit(*self.k.alike(a, b)))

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
        return self._apply("", "and_", self, other)

    def __or__(self, other: Operand) -> Value:
        return self._apply("", "or_", self, other)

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

    def _convert(self, how: str, element: ir.Type) -> Value:
        kind = ir.VectorType(element, self.type.count) if self.is_vector else element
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
        return self._convert("fptosi", ir.IntType(bits))

    def finite(self) -> Value:
        return abs(self) < float("inf")


Operand = Value | float
Index = Value | int


def _is(operand: Operand, number: float) -> bool:
    return not isinstance(operand, Value) and operand == number


class Variable(Value):
    """A value that can be set. It is read where it is used; `now` takes a copy."""

    def __init__(self, k: Builder, address: ir.Value, kind: ir.Type) -> None:
        self.k, self._address, self._type = k, address, kind

    @property
    def node(self) -> ir.Value:
        return self.k.ir.load(self._address, typ=self._type)

    @property
    def type(self) -> ir.Type:
        return self._type

    @property
    def now(self) -> Value:
        return Value(self.k, self.node)

    def set(self, value: Operand, where: Value | None = None) -> None:
        new = self.k.cast(value, self._type)
        if where is not None:
            new = self.k.select(where, Value(self.k, new), self).node
        self.k.ir.store(new, self._address)


class Array:
    """Values of one type in memory. Without a `base` it lies in the workspace, which every function sees."""

    def __init__(
        self, k: Builder, base: ir.Value | None, kind: ir.Type, size: int = 0, offset: Index = 0
    ) -> None:
        self.k, self._base, self.type, self.size, self._offset = k, base, kind, size, offset

    @property
    def _alignment(self) -> int:
        return self.type.width // 8 if isinstance(self.type, ir.IntType) else 8

    def address(self, index: Index = 0) -> ir.Value:
        position = self.k.cast(self._offset + index, INTEGER)
        base = self.k.workspace if self._base is None else self._base
        return self.k.ir.gep(base, [position], inbounds=True, source_etype=self.type)

    def __getitem__(self, index: Index) -> Value:
        return Value(self.k, self.k.ir.load(self.address(index), typ=self.type, align=self._alignment))

    def __setitem__(self, index: Index, value: Operand) -> None:
        self.k.ir.store(self.k.cast(value, self.type), self.address(index), align=self._alignment)

    def set(self, index: Index, value: Operand, where: Value | None = None) -> None:
        self[index] = value if where is None else self.k.select(where, value, self[index])

    def part(self, offset: Index, size: int = 0) -> Array:
        return Array(self.k, self._base, self.type, size, self._offset + offset)

    def by_lane(self, kind: ir.Type = REAL) -> Array:
        """The same memory as scalars: lane l of entry i is at i × width + l."""
        return Array(self.k, self.address(), kind)

    def strip(self, index: Index, length: int) -> Array:
        """Consecutive scalars, as the one entry of an array of vectors."""
        return Array(self.k, self.address(index), vector_of(length))

    def copy(self, source: Any, where: Value | None = None) -> None:
        for i in self.k.each(self.size):
            self.set(i, source[i], where)

    def fill(self, value: Operand) -> None:
        for i in self.k.each(self.size):
            self[i] = value

    def largest(self) -> Value:
        """The largest size of any entry; NaN if one is."""
        most = self.k.variable(0, self.k.integer)
        for i in self.k.each(self.size):
            most.set(self.k.max_size(most, self[i]))
        return most.from_bits()
