"""Adams and BDF where SUNDIALS is not installed, on NumPy and on SciPy's linear algebra.

Both have variable steps and orders, and keep modified divided differences Φ (Hairer, Nørsett and Wanner,
1993, section III.5). SciPy's own integrators would not do: its BDF takes no constraints and needs a
Jacobian, and its Adams methods warn through the process's filters and, before 1.17, share one state.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import LinearOperator, gmres

from kermack.solvers.runtime.problem import KRYLOV_DIMENSION, Integrator, Problem

MOST_REJECTIONS = 40  # of one step
MOST_GROWTH, LEAST_GROWTH = 10.0, 1.3
NEWTON_ITERATIONS, NEWTON_TOLERANCE = 4, 0.05
_EPSILON = float(np.finfo(float).eps)
_GAUSS, _WEIGHTS = np.polynomial.legendre.leggauss(6)  # exact up to degree 11


def portable_integrator(problem: Problem) -> Integrator:
    return Adams(problem) if problem.family == "Adams" else Bdf(problem)


class _VariableOrder(ABC):
    """The choice of steps and orders. `_ages` say how long before now each row of `_phi` reaches back."""

    highest_order: int
    _phi: np.ndarray
    _ages: np.ndarray

    def __init__(self, problem: Problem) -> None:
        self._problem, self._t, self._y, self._slope = problem, 0.0, problem.y, problem.first_slopes()
        self._order, self._h, self._steps_alike = 1, problem.first_step, 0
        self._scale = problem.atol + problem.rtol * np.abs(problem.y)

    @abstractmethod
    def _start(self, h: float) -> None:
        """Makes the history for a first step of that size."""

    @abstractmethod
    def _attempt(self, h: float, carried: np.ndarray) -> tuple[np.ndarray, dict[int, float]] | None:
        """The new state, and the error at this order and its neighbours. `carried` is Hairer's Φ*."""

    @abstractmethod
    def _accept(self, h: float, carried: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Keeps what the interpolant needs, and gives the first row of the new Φ."""

    @abstractmethod
    def at(self, times: list[float]) -> np.ndarray: ...

    @np.errstate(all="ignore")
    def step(self, end: float) -> tuple[float, np.ndarray] | None:
        self._h = self._h or self._first_step(end)
        for rejections in range(MOST_REJECTIONS):
            left = end - self._t
            # Two equal steps, where one would leave a sliver before the end.
            time = end if self._h >= left else self._t + min(self._h, left / 2)
            h = time - self._t
            if not h > 0:
                return None
            if not self._t:
                self._start(h)
            ratios = np.cumprod((h + self._ages[:-1]) / self._ages[1:])
            carried = self._phi * np.append(1.0, ratios)[:, None]
            y, errors = self._attempt(h, carried) or (self._y, {self._order: math.inf})
            if errors[self._order] <= 1:
                self._move_on(time, h, carried, y)
                self._choose_next(h, errors)
                return time, y
            self._choose_again(h, errors, rejections)
        return None

    def _first_step(self, end: float) -> float:
        speed = self._norm(self._slope)
        return min(1e-3 * end, 1e-2 / (math.sqrt(self._problem.rtol) * speed)) if speed > 0 else 1e-3 * end

    def _norm(self, vector: np.ndarray) -> float:
        size = float(np.abs(vector / self._scale).max())
        return math.inf if math.isnan(size) else size

    def _move_on(self, time: float, h: float, carried: np.ndarray, y: np.ndarray) -> None:
        kept, newest = self._order + 3, self._accept(h, carried, y)
        self._phi = np.subtract.accumulate(np.vstack([newest, carried[: kept - 1]]))
        self._ages = np.append(0.0, h + self._ages[: kept - 1])
        self._t, self._y = time, y
        self._scale = self._problem.atol + self._problem.rtol * np.abs(y)

    def _growth(self, order: int, error: float) -> float:
        """It aims at a sixth of the tolerance, and at less for another order, as CVODE does."""
        margin = 6.0 if order == self._order else 10.0
        return 1 / ((margin * error) ** (1 / (order + 1)) + 1 / MOST_GROWTH**2)

    def _choose_next(self, h: float, errors: dict[int, float]) -> None:
        """A step grows only after more steps of one size than the order, which keeps the formulas stable."""
        self._steps_alike += 1
        self._h = min(self._h, 2 * h)
        growths = {k: self._growth(k, error) for k, error in errors.items() if k <= self.highest_order}
        order = max(growths, key=growths.__getitem__) if self._steps_alike > self._order else self._order
        if growths[order] < 0.9:
            self._h = h * growths[order]
        elif self._steps_alike > self._order and growths[order] > LEAST_GROWTH:
            self._h, self._steps_alike = h * min(growths[order], MOST_GROWTH), 0
        if order != self._order:
            self._order, self._steps_alike = order, 0

    def _choose_again(self, h: float, errors: dict[int, float], rejections: int) -> None:
        order = self._order
        self._h, self._steps_alike = h * min(0.8, max(0.1, self._growth(order, errors[order]))), 0
        if rejections >= 2:
            self._order = 1
        elif errors.get(order - 1, math.inf) < errors[order]:
            self._order = order - 1

    def _orders(self, highest: int) -> range:
        return range(max(1, self._order - 1), min(self._order + 1, highest) + 1)


class Adams(_VariableOrder):
    """Predict, evaluate, correct at one order higher, evaluate (Shampine and Gordon, 1975). Φ is of rates."""

    highest_order = 8  # its polynomial then has the degree that a kernel keeps

    def _start(self, h: float) -> None:
        self._phi, self._ages = self._slope[None], np.zeros(1)

    def _attempt(self, h: float, carried: np.ndarray) -> tuple[np.ndarray, dict[int, float]] | None:
        k, (weights,) = self._order, _integrals(h, self._ages, np.ones(1))
        predicted = self._y + h * (weights[:k] @ carried[:k])
        new = np.subtract.accumulate(np.vstack([self._problem.slopes(self._t + h, predicted), carried]))
        self._terms = np.vstack([carried[:k], new[k]])
        y = predicted + h * weights[k] * new[k]
        self._rates = self._problem.slopes(self._t + h, y)
        # What correcting again would change. It is large where the step is too long to be stable.
        unsettled = self._norm(h * (self._rates - new[0]))
        return y, {
            j: max(self._norm(h * (weights[j] - weights[j - 1]) * new[j]), unsettled * weights[j])
            for j in self._orders(len(carried))
        }

    def _accept(self, h: float, carried: np.ndarray, y: np.ndarray) -> np.ndarray:
        self._last = self._t, h, self._y, self._ages[: self._order]
        return self._rates

    def at(self, times: list[float]) -> np.ndarray:
        t, h, y, ages = self._last
        return y + h * (_integrals(h, ages, (np.array(times) - t) / h) @ self._terms)


def _integrals(h: float, ages: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Hairer's g, up to each fraction of the step: [fraction][one more than the ages]."""
    points = fractions[:, None, None] * (h * (_GAUSS + 1) / 2)
    products = np.cumprod((points + ages[:, None]) / (h + ages[:, None]), axis=1)
    return fractions[:, None] * np.column_stack([np.ones(len(fractions)), products @ (_WEIGHTS / 2)])


class Bdf(_VariableOrder):
    """Backward differentiation with variable coefficients (Byrne and Hindmarsh, 1975). Φ is of states."""

    highest_order = 5

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._mass = (np.arange(problem.y.size) < problem.differential).astype(float)
        self._jacobian: np.ndarray | None = None
        self._factored: tuple[float, np.ndarray, np.ndarray] | None = None  # the shift, LU and its pivots

    def _start(self, h: float) -> None:
        self._phi, self._ages = np.array([self._y, h * self._slope]), np.array([0.0, h])

    def _attempt(self, h: float, carried: np.ndarray) -> tuple[np.ndarray, dict[int, float]] | None:
        k, spans = self._order, h + self._ages
        shifts = np.cumsum(1 / spans)
        predicted, slope = carried[k::-1].sum(axis=0), shifts[:k] @ carried[1 : k + 1]
        fresh = self._jacobian is None
        correction = self._newton(self._t + h, predicted, slope, shifts[k - 1])
        if correction is None and not fresh:
            self._jacobian = None
            correction = self._newton(self._t + h, predicted, slope, shifts[k - 1])
        if correction is None:
            self._jacobian = None
            return None
        differences = {k - 1: correction + carried[k], k: correction}
        if len(carried) > k + 1:
            differences[k + 1] = correction - carried[k + 1]
        return predicted + correction, {
            j: self._norm(differences[j]) / (shifts[j - 1] * spans[j]) for j in self._orders(len(carried) - 1)
        }

    def _newton(self, t: float, predicted: np.ndarray, slope: np.ndarray, shift: float) -> np.ndarray | None:
        """The correction d for which mass (slope + shift d) = rates(predicted + d)."""
        solve = (self._by_krylov if self._problem.krylov else self._by_lu)(t, predicted, shift)
        correction, last = np.zeros(predicted.size), math.inf
        for iteration in range(NEWTON_ITERATIONS):
            residual = self._problem.slopes(t, predicted + correction) - self._mass * (
                slope + shift * correction
            )
            change = solve(residual)
            correction += change
            size = self._norm(change)
            if size * (min(1.0, 2 * size / last) if iteration else 10.0) < NEWTON_TOLERANCE:
                return correction
            if not size < last:
                return None
            last = size
        return None

    def _by_lu(self, t: float, y: np.ndarray, shift: float) -> Callable[[np.ndarray], np.ndarray]:
        if self._jacobian is None:
            self._jacobian, self._factored = self._problem.jacobian(t, y), None
        if self._factored is None or abs(shift / self._factored[0] - 1) > 0.1:
            lu, pivots, _ = dgetrf(np.diag(shift * self._mass) - self._jacobian)
            self._factored = shift, lu, pivots
        _, lu, pivots = self._factored
        return lambda residual: dgetrs(lu, pivots, residual)[0]

    def _by_krylov(self, t: float, y: np.ndarray, shift: float) -> Callable[[np.ndarray], np.ndarray]:
        """GMRES in units of the tolerance, on differences of the rates (Brown and Hindmarsh, 1989)."""
        f, scale = self._problem.slopes(t, y), self._scale
        reach = math.sqrt(_EPSILON) / self._problem.rtol

        def product(vector: np.ndarray) -> np.ndarray:
            length = reach / (np.abs(vector).max() or 1.0)
            change = (self._problem.slopes(t, y + length * scale * vector) - f) / length
            return self._mass * vector - change / (shift * scale)

        matrix = LinearOperator((y.size, y.size), product, dtype=float)

        def solve(residual: np.ndarray) -> np.ndarray:
            scaled = residual / (shift * scale)
            if not np.isfinite(scaled).all():
                return residual * math.nan
            found, unfinished = gmres(matrix, scaled, rtol=1e-3, restart=KRYLOV_DIMENSION, maxiter=3)
            return found * (math.nan if unfinished else scale)

        return solve

    def _accept(self, h: float, carried: np.ndarray, y: np.ndarray) -> np.ndarray:
        self._degree = self._order
        return y

    def at(self, times: list[float]) -> np.ndarray:
        ages = self._ages[: self._degree + 1]
        basis = np.cumprod(((np.array(times) - self._t)[:, None] + ages[:-1]) / ages[1:], axis=1)
        return self._y + basis @ self._phi[1 : self._degree + 1]
