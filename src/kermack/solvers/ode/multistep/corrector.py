"""The implicit equation of a BDF step, and what a way of solving it must do."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.values import Value, Variable
from kermack.solvers.common.lanes import Lanes


class ImplicitEquation(NamedTuple):
    """M (slope + shift × correction) = rates(t1, predicted + correction). M is 0 for a constraint, else 1."""

    shift: Variable
    slope: Array
    correction: Array
    weights: Array  # the reciprocal of each state's allowed error
    order: Variable


class Corrector(ABC):
    def __init__(self, lanes: Lanes, equation: ImplicitEquation) -> None:
        self.k, self.lanes, self.rhs, self.equation = lanes.k, lanes, lanes.rhs, equation
        self.effort = self.k.variable(0.0)  # the iterations without a matrix that the last step took

    @abstractmethod
    def restart(self) -> None:
        """The state or the equations have jumped."""

    def longest(self, step: Value) -> Value:
        return step

    @abstractmethod
    def solve(self, where: Value) -> Value:
        """Takes y1 from the predicted state to the solution, and sets the correction. Gives whether it
        did."""
