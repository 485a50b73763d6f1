"""Control flow, memory and functions of the generated code: with `values`, all that touches LLVM's IR."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from llvmlite import ir as llvm

from kermack.codegen.llvm.values import (
    INTEGER,
    POINTER,
    REAL,
    TRUTH,
    Array,
    Index,
    Operand,
    Value,
    Variable,
    vector_of,
)

UNROLLED = 12  # a loop over more entries than this stays a loop, so that compile time does not grow
IN_REGISTERS = 160  # an array up to this long is a local, which LLVM may keep in registers


@dataclass
class _Frame:
    ir: llvm.IRBuilder
    entry: llvm.IRBuilder
    job: llvm.Value
    workspace: llvm.Value
    constants: dict[tuple[str, str], llvm.Value] = field(default_factory=dict)


class Builder:
    """One module of functions over `width` lanes. Each function gets the job and the workspace first."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.module = llvm.Module(context=llvm.Context())
        self.workspace_size = 0  # in doubles
        self.real, self.integer, self.truth = (vector_of(width, kind) for kind in (REAL, INTEGER, TRUTH))
        self._frames: list[_Frame] = []

    @property
    def ir(self) -> llvm.IRBuilder:
        return self._frames[-1].ir

    @property
    def workspace(self) -> llvm.Value:
        return self._frames[-1].workspace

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
        return self.intrinsic("umax", most, abs(new).bits())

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

    def least(self, wholes: Value) -> Value:
        return self._reduce("smin", wholes)

    def _reduce(self, how: str, lanes: Value) -> Value:
        if not lanes.is_vector:
            return lanes
        return Value(self, self._llvm(f"vector.reduce.{how}", [lanes.type], lanes.element, [lanes.node]))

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

    def gather(self, source: Array, indices: Value) -> Value:
        if not indices.is_vector:
            return source[indices]
        positions, lanes = indices.node, llvm.Constant(vector_of(self.width, source.type), llvm.Undefined)
        for lane in map(INTEGER, range(self.width)):
            entry = source[Value(self, self.ir.extract_element(positions, lane))]
            lanes = self.ir.insert_element(lanes, entry.node, lane)
        return Value(self, lanes)

    # Memory

    def variable(self, initial: Operand, kind: llvm.Type | None = None) -> Variable:
        kind = kind or (initial.type if isinstance(initial, Value) else self.real)
        variable = Variable(self, self._local(kind, 1), kind)
        variable.set(initial)
        return variable

    def array(self, size: int, *, shared: bool = False) -> Array:
        """Reals for every lane. A `shared` one can be used from any function."""
        if size <= IN_REGISTERS and not shared:
            return Array(self, self._local(self.real, max(size, 1)), self.real, size)
        offset = self.workspace_size // self.width
        # Whole cache lines, and an odd number of them: equal arrays must not share cache sets.
        self.workspace_size += (-(-size // 8) | 1) * 8 * self.width
        return Array(self, None, self.real, size, offset)

    def _local(self, kind: llvm.Type, count: int) -> llvm.Value:
        address = self._frames[-1].entry.alloca(llvm.ArrayType(kind, count))
        address.type = POINTER
        address.align = 64
        return address

    def table(self, numbers: Sequence[float]) -> Array:
        kind = llvm.ArrayType(REAL, len(numbers))
        constant = llvm.GlobalVariable(self.module, kind, self.module.get_unique_name("table"))
        constant.initializer = llvm.Constant(kind, [float(number) for number in numbers])
        constant.global_constant, constant.linkage, constant.type = True, "private", POINTER
        return Array(self, constant, REAL, len(numbers))

    def job(self, kind: llvm.Type) -> Array:
        """The job's fields, which are eight bytes each, read as `kind`."""
        return Array(self, self._frames[-1].job, kind)

    def pointed(self, pointer: Value, kind: llvm.Type = REAL) -> Array:
        return Array(self, pointer.node, kind)

    def fresh(self, source: Array, index: Index) -> Value:
        """An entry that another thread may have changed."""
        return Value(self, self.ir.load_atomic(source.address(index), "monotonic", 8, typ=source.type))

    # Control flow

    @contextmanager
    def when(self, condition: Value, *, rare: bool = False) -> Iterator[None]:
        """Runs the block if the condition holds in any lane. The block masks its own effects."""
        with self.ir.if_then(self.any(condition).node, likely=False if rare else None):
            yield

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
        job, workspace, *rest = function.args
        for pointer in (argument for argument in (workspace, *rest) if argument.type == POINTER):
            pointer.add_attribute("noalias")
        entry, first = function.append_basic_block(), function.append_basic_block()
        self._frames.append(_Frame(llvm.IRBuilder(first), llvm.IRBuilder(entry), job, workspace))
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
        self.ir.call(function, [frame.job, frame.workspace, *nodes])

    def call_back(self, address: Value, request: int) -> None:
        """Calls the C function `void f(int64)` at `address`, with the workspace in the job's first field."""
        self.ir.store(self.workspace, self._frames[-1].job)
        callee = self.ir.inttoptr(address.node, llvm.FunctionType(llvm.VoidType(), [INTEGER]).as_pointer())
        self.ir.call(callee, [INTEGER(request)])


def _spread(builder: llvm.IRBuilder, scalar: llvm.Value, kind: llvm.VectorType) -> llvm.Value:
    nothing = llvm.Constant(kind, llvm.Undefined)
    zeros = llvm.Constant(llvm.VectorType(llvm.IntType(32), kind.count), None)
    return builder.shuffle_vector(builder.insert_element(nothing, scalar, INTEGER(0)), nothing, zeros)


def _suffix(kind: llvm.Type) -> str:
    if isinstance(kind, llvm.VectorType):
        return f"v{kind.count}{_suffix(kind.element)}"
    return "p0" if kind == POINTER else kind.intrinsic_name
