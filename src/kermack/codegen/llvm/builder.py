"""Memory and functions of the generated code. With `values` and `arrays`, all that touches LLVM's IR."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from llvmlite import ir as llvm

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import (
    INTEGER,
    POINTER,
    REAL,
    TRUTH,
    Frame,
    Index,
    Instructions,
    Operand,
    Value,
)

IN_REGISTERS = 160  # an array up to this long is a local, which LLVM may keep in registers


class Builder(Instructions):
    """One module of functions over `width` lanes. Each gets the kernel's arguments and workspace first."""

    def __init__(self, width: int) -> None:
        super().__init__(width)
        self.workspace_size = 0  # in doubles
        self.vectorise_loops = width == 1  # with one run, the lanes are strata or grid cells

    # Across the lanes

    def lanes_in(self, mask: Value) -> Iterator[Index]:
        """A loop over the numbers of the lanes in `mask`, which must hold at least one."""
        if self.width == 1:
            yield 0
            return
        packed = self.ir.bitcast(mask.node, llvm.IntType(self.width))
        left = self.variable(Value(self, self.ir.zext(packed, INTEGER)))
        with self.repeat() as continue_while:
            yield Value(self, self._llvm("cttz", [INTEGER], INTEGER, [left.node, TRUTH(1)]))
            left.set(left & (left - 1))
            continue_while(~left.equals(0))

    def lane_numbers(self) -> Value:
        return Value(self, llvm.Constant(self.integer, list(range(self.width)) if self.width > 1 else 0))

    # Memory

    def array(self, size: int, *, shared: bool = False) -> Array:
        """Reals for every lane. A `shared` one can be used from any function."""
        if size <= IN_REGISTERS and not shared:
            return Array(self, self._local(self.real, max(size, 1)), self.real, size)
        offset = self.workspace_size // self.width
        # Whole cache lines, and an odd number of them: equal arrays must not share cache sets.
        self.workspace_size += (-(-size // 8) | 1) * 8 * self.width
        return Array(self, None, self.real, size, offset)

    def arguments(self, kind: llvm.Type) -> Array:
        """The fields of the kernel's arguments, which are eight bytes each, read as `kind`."""
        return Array(self, self._frames[-1].arguments, kind)

    def pointed(self, pointer: Value, kind: llvm.Type = REAL) -> Array:
        return Array(self, pointer.node, kind)

    def fresh(self, source: Array, index: Index) -> Value:
        """An entry that another thread may have changed."""
        return Value(self, self.ir.load_atomic(source.address(index), "monotonic", 8, typ=source.type))

    # Functions

    def function(
        self, name: str, kinds: Sequence[llvm.Type], body: Callable[..., None], *, inline: bool | None
    ) -> llvm.Function:
        """`body` gets a Value or, for a pointer, an Array. With `inline` None, Python can call it."""
        signature = llvm.FunctionType(llvm.VoidType(), [POINTER, POINTER, *kinds])
        function = llvm.Function(self.module, signature, name)
        function.attributes.add("nounwind")
        if inline is not None:
            function.linkage = "internal"
            function.attributes.add("alwaysinline" if inline else "noinline")
        arguments, workspace, *rest = function.args
        for pointer in (argument for argument in (workspace, *rest) if argument.type == POINTER):
            pointer.add_attribute("noalias")
        entry, first = function.append_basic_block(), function.append_basic_block()
        self._frames.append(Frame(llvm.IRBuilder(first), llvm.IRBuilder(entry), arguments, workspace))
        body(*(Array(self, a, self.real) if a.type == POINTER else Value(self, a) for a in rest))
        frame = self._frames.pop()
        frame.entry.branch(first)
        frame.ir.ret_void()
        return function

    def call(self, function: llvm.Function, *arguments: Array | Operand) -> None:
        frame = self._frames[-1]
        nodes = [
            argument.address() if isinstance(argument, Array) else self.cast(argument, formal.type)
            for argument, formal in zip(arguments, function.args[2:], strict=True)
        ]
        self.ir.call(function, [frame.arguments, frame.workspace, *nodes])

    def call_back(self, address: Value, request: int) -> None:
        """Calls the C function `void f(int64)` at `address`. It may use the workspace, so that is put in the
        first argument: LLVM would otherwise take it that nobody else can see it."""
        self.ir.store(self.workspace, self._frames[-1].arguments)
        callee = self.ir.inttoptr(address.node, llvm.FunctionType(llvm.VoidType(), [INTEGER]).as_pointer())
        self.ir.call(callee, [INTEGER(request)])
