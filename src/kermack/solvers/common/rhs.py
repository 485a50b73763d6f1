"""The equations, as every method sees them: compiled from a program, or asked of Python."""

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.routines import Routines
from kermack.codegen.llvm.values import UNROLLED, Operand, Value
from kermack.codegen.program import Program
from kermack.solvers.abi import FIELDS, HEADER, Request, buffer, field, until_cancelled
from kermack.solvers.common.history import History


class Rhs:
    def __init__(self, k: Builder, program: Program, degree: int, *, skip_zeros: bool = False) -> None:
        self.k, self.program, self.size = k, program, program.size
        self.differential = program.size - program.algebraic
        self.store = k.array(program.store_size, shared=bool(program.lags or program.algebraic))
        self.given = k.array(program.given_size, shared=True)
        self.routines = Routines(k, program, self.store, self.given, FIELDS["tables"], skip_zeros=skip_zeros)
        self.history = History(k, program, self.store, degree) if program.lags else None

    def run(
        self, routine: str, t: Value, y: Array, out: Array | None = None, where: Value | None = None
    ) -> None:
        if self.history and routine in self.routines:
            self.history.recall(t)
        self.routines.call(routine, t, y, out, where=where)

    def rates(self, t: Value, y: Array, out: Array) -> None:
        self.run("rates", t, y, out)

    def along(self, t: Value, y: Array, f: Array, direction: Array, out: Array) -> None:
        """The derivative of the rates, which are `f`, along a change of the states and, last, of time."""
        if self.history:
            self.history.recall(t)
        self.routines.call("tangent", t, y, out, direction=direction)

    def jacobian(self, t: Value, y: Array, f: Array, h: Operand, columns: range, out: Array) -> None:
        """Those columns, one after another. Column `size` is the derivative in time."""
        k, n = self.k, self.size
        if n <= UNROLLED and not self.program.dimensions and not self.history:
            for position, j in enumerate(columns):
                self.routines.column(t, y, [float(i == j) for i in range(n + 1)], out.part(position * n))
            return
        direction = k.array(n + 1)
        direction.fill(0.0)
        for index in until_cancelled(k, k.loop(columns.start, columns.stop), n):
            direction[index] = 1.0
            self.along(t, y, f, direction, out.part((index - columns.start) * n))
            direction[index] = 0.0


class PythonRhs(Rhs):
    """The program gives the starting values, and a Python function the rates."""

    def rates(self, t: Value, y: Array, out: Array) -> None:
        _receive(ask(self.k, Request.RATES, [t], [y], self.size).part(HEADER + self.size), out, self.size)

    def along(self, t: Value, y: Array, f: Array, direction: Array, out: Array) -> None:
        k, moved, size = self.k, self.k.array(self.size), y.largest()
        shift = k.select(size > 0.0, size, 1.0) * 1e-8
        for i in k.each(self.size):
            moved[i] = y[i] + direction[i] * shift
        self.rates(t, moved, out)
        for i in k.each(self.size):
            out[i] = (out[i] - f[i]) / shift

    def jacobian(self, t: Value, y: Array, f: Array, h: Operand, columns: range, out: Array) -> None:
        exchange = ask(self.k, Request.JACOBIAN, [t, h, columns.start, columns.stop], [y, f], self.size)
        _receive(exchange.part(HEADER + 2 * self.size), out, len(columns) * self.size)


def ask(k: Builder, request: Request, header: list[Operand], vectors: list[Array], size: int) -> Array:
    exchange = buffer(k, "exchange")
    for position, number in enumerate(header):
        exchange[position] = number
    for position, vector in enumerate(vectors):
        exchange.part(HEADER + position * size, size).copy(vector)
    k.call_back(field(k, "callback"), request)
    return exchange


def _receive(source: Array, target: Array, count: int) -> None:
    target.part(0, count).copy(source)
