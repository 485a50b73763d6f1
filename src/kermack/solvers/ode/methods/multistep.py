"""Adams and BDF: a library takes each step, on our compiled rates, and our driver does the rest."""

from kermack.codegen.llvm.values import Operand, Value
from kermack.solvers.abi import HEADER, Request
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.common.rhs import ask
from kermack.solvers.ode.error_norm import ErrorNorm
from kermack.solvers.ode.methods.base import Stepper
from kermack.solvers.ode.methods.tableaux import Multistep


class MultistepStepper(Stepper):
    paces_itself = True

    def __init__(self, _: Multistep, lanes: Lanes, error_norm: ErrorNorm) -> None:
        super().__init__(lanes, error_norm)
        self._afresh = self.k.variable(1.0)

    def restart(self, where: Value) -> None:
        super().restart(where)
        self._afresh.set(1.0)

    def attempt(self, where: Value) -> None:
        lanes, error_norm, n = self.lanes, self.error_norm, self.lanes.size
        header: list[Operand] = [
            lanes.t,
            lanes.t1,
            self._afresh,
            error_norm.rtol,
            error_norm.atol,
            error_norm.unstarted,
            lanes.nudge(lanes.t),
        ]
        exchange = ask(self.k, Request.STEP, header, [lanes.y, lanes.f], n)
        self._afresh.set(0.0)
        lanes.count(exchange[0], where)
        lanes.t1.set(exchange[1])
        lanes.h.set(lanes.t1 - lanes.t)
        for position, target in enumerate([lanes.y1, *lanes.dense[1:]]):
            target.copy(exchange.part(HEADER + position * n))

    def error(self, where: Value) -> Value:
        return self.lanes.y1.largest() * 0.0

    def interpolant(self, where: Value) -> None:
        """The attempt has set it."""

    def commit(self, where: Value) -> None:
        """The library keeps its own slopes."""
