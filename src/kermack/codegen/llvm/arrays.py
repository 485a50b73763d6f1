"""Arrays of the generated code."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from kermack.codegen.llvm.values import INTEGER, POINTER, REAL, Index, Instructions, Operand, Value, vector_of


class Array:
    """Values of one type in memory. Without a `base` it lies in the workspace, which every function sees."""

    def __init__(
        self, k: Instructions, base: ir.Value | None, kind: ir.Type, size: int = 0, offset: Index = 0
    ) -> None:
        self.k, self._base, self.type, self.size, self._offset = k, base, kind, size, offset

    @property
    def _alignment(self) -> str:
        return f", align {self.type.width // 8 if isinstance(self.type, ir.IntType) else 8}"

    def address(self, index: Index = 0) -> ir.Value:
        base, position = self.k.workspace if self._base is None else self._base, self._offset + index
        place = position.node.get_reference() if isinstance(position, Value) else int(position)
        return self.k.line(
            POINTER, f"getelementptr inbounds {self.type}, ptr {base.get_reference()}, i64 {place}"
        )

    def __getitem__(self, index: Index) -> Value:
        return Value(self.k, self.k.load(self.address(index), self.type, self._alignment))

    def __setitem__(self, index: Index, value: Operand) -> None:
        self.k.store(self.k.cast(value, self.type), self.address(index), self._alignment)

    def set(self, index: Index, value: Operand, where: Value | None = None) -> None:
        if where is not None:
            value = self.k.select(where, value, self[index])
            if value.is_vector and value.element == REAL and isinstance(index, Value):
                # Or LLVM would make a masked store, which is slow on AMD's processors.
                value = self.k.intrinsic("arithmetic.fence", value)
        self[index] = value

    def gather(self, indices: Value) -> Value:
        """From an array of scalars, each lane's own entry."""
        if not indices.is_vector:
            return self[indices]
        k, positions = self.k, indices.node
        lanes = ir.Constant(vector_of(k.width, self.type), ir.Undefined)
        for lane in map(INTEGER, range(k.width)):
            entry = self[Value(k, k.ir.extract_element(positions, lane))]
            lanes = k.ir.insert_element(lanes, entry.node, lane)
        return Value(k, lanes)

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


def constant_array(k: Instructions, numbers: Sequence[float]) -> Array:
    kind = ir.ArrayType(REAL, len(numbers))
    constant = ir.GlobalVariable(k.module, kind, k.module.get_unique_name("table"))
    constant.initializer = ir.Constant(kind, [float(number) for number in numbers])
    constant.global_constant, constant.linkage, constant.type = True, "private", POINTER
    return Array(k, constant, REAL, len(numbers))
