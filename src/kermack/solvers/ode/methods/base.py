"""What a method supplies: one step and its interpolant. Everything else is the driver's."""

from abc import ABC, abstractmethod

from kermack.codegen.llvm.values import Value
from kermack.solvers.common.lanes import Lanes
from kermack.solvers.ode.error_norm import ErrorNorm


class Stepper(ABC):
    def __init__(self, lanes: Lanes, error_norm: ErrorNorm) -> None:
        self.k, self.lanes, self.rhs, self.error_norm = lanes.k, lanes, lanes.rhs, error_norm

    def restart(self, where: Value) -> None:
        """The run has just begun, or its state or its equations have jumped."""
        self._evaluate_start(where)

    def look_ahead(self, step: Value, growth: Value | None) -> Value:
        """Before each attempt, which would be about `step` long. A method that can tell its error beforehand
        gives a better length, of at most `growth` times that. Fixed steps have no `growth`."""
        return step

    def timing(self) -> tuple[Value, Value]:
        """The length of the step to t1, and how close two times can be before they count as one."""
        return self.lanes.h, self.lanes.nudge(self.lanes.t)

    @abstractmethod
    def attempt(self, where: Value) -> None:
        """Sets y1."""

    @abstractmethod
    def error(self, where: Value) -> Value:
        """Of the attempt, as a share of what is allowed."""

    @abstractmethod
    def interpolant(self, where: Value) -> None:
        """Sets the dense coefficients."""

    def commit(self, where: Value) -> None:
        """t and y have moved on; brings f up to them."""
        self._evaluate_start(where)

    def _evaluate_start(self, where: Value) -> None:
        lanes, f = self.lanes, self.k.array(self.lanes.size)
        self.rhs.rates(lanes.t, lanes.y, f)
        lanes.f.copy(f, where)
        lanes.count(1, where)
