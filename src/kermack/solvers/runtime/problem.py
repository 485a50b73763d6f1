"""What a multistep integrator is given, and what it must do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

KRYLOV_DIMENSION = 30


@dataclass(frozen=True, kw_only=True)
class Problem:
    """From time 0. The last `algebraic` rates are constraints, which must stay at zero."""

    family: str  # "Adams" or "BDF"
    rates: Callable[[float, np.ndarray, np.ndarray], None]  # (t, y, out)
    y: np.ndarray
    f: np.ndarray  # the rates at the start
    algebraic: int
    rtol: float
    atol: np.ndarray
    first_step: float  # 0 leaves it to the integrator
    krylov: bool  # it is too large for a Jacobian

    @property
    def differential(self) -> int:
        return self.y.size - self.algebraic

    def slopes(self, time: float, y: np.ndarray) -> np.ndarray:
        self.rates(time, y, f := np.empty(y.size))
        return f

    def jacobian(self, time: float, y: np.ndarray) -> np.ndarray:
        """Differences that are scaled by each state would be lost in a constraint where it is tiny."""
        n, f = y.size, self.slopes(time, y)
        shifts = 1e-8 * np.maximum(np.abs(y), 1e-5 * (np.abs(y).max() or 1.0))
        columns = np.empty((n, n))
        for j, unit in enumerate(np.eye(n)):
            self.rates(time, y + shifts[j] * unit, columns[j])
        return ((columns - f) / shifts[:, None]).T

    def first_slopes(self) -> np.ndarray:
        """Those of the algebraic states keep the constraints at zero."""
        if not self.algebraic:
            return self.f
        count = self.differential
        rows = self.jacobian(0.0, self.y)[count:]
        algebraic = np.linalg.lstsq(rows[:, count:], -rows[:, :count] @ self.f[:count])[0]
        return np.concatenate([self.f[:count], algebraic])


class Integrator(Protocol):
    def step(self, end: float) -> tuple[float, np.ndarray] | None:
        """The time and the state after one step, which does not pass `end`. None if it cannot take one."""

    def at(self, times: list[float]) -> np.ndarray:
        """The state at ascending times within the last step, of which the last is its end."""
