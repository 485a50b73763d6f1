"""A Python right-hand side as the kernels solve it: forward in time, with its algebraic part last."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kermack.solvers.abi import HEADER, Request
from kermack.support.errors import InputError

RANK_TOLERANCE = 1e-13
DIFFERENCE = 6e-6  # the cube root of a double's precision, which suits a second-order difference
REFINED_FROM = 4  # steps with an interpolant of this degree are too long to draw as straight lines


def real_array(value: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise InputError(f"{what} is complex; solve for the real and imaginary parts as separate states")
        array = array.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or a list of numbers, not {value!r:.60}") from None
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{what} must hold one or more numbers, all finite, not {value!r:.60}")
    return array


class PythonFunction:
    """With a mass matrix U Σ Vᵀ, the kernel's states are Vᵀy, and its rates Σ⁻¹Uᵀf where Σ is not 0."""

    def __init__(
        self, f: Callable[..., Any], t0: float, y0: np.ndarray, mass: Any, *, backwards: bool
    ) -> None:
        if not callable(f):
            raise InputError("the first argument of solve is a function f(t, y); to solve a model, use run")
        if y0.size != max(y0.shape, default=1):
            raise InputError(f"y0 must be a number or a flat list, not an array of shape {y0.shape}")
        self._f, self._scalar, self._y0 = f, y0.ndim == 0, y0.ravel()
        self.size = self.differential = y0.size
        self.sign, self.evaluations, self.records = -1.0 if backwards else 1.0, 0, False
        self._rows: np.ndarray | None = None
        self._columns: np.ndarray | None = None
        self._steps: list[np.ndarray] = []
        if mass is not None:
            self._separate(real_array(mass, "mass"))
        first = np.asarray(f(t0, y0[()] if self._scalar else self._y0.copy()))
        if first.dtype.kind not in "fiub" or first.size != self.size:
            raise InputError(f"f(t, y) must return {self.size} real values, as y0 has, not {first!r:.80}")

    def _separate(self, mass: np.ndarray) -> None:
        n = self.size
        if mass.shape != (n, n) and not mass.size == n == 1:
            raise InputError(
                f"mass must be a {n} x {n} matrix, as y0 has {n} entries, not of shape {mass.shape}"
            )
        mass = mass.reshape(n, n)
        largest = np.abs(mass).max(axis=1)
        weights = 1 / np.where(
            largest > 0, largest, 1.0
        )  # a small row is a stiff equation, and no constraint
        left, sizes, right = np.linalg.svd(mass * weights[:, None])
        rank = self.differential = int((sizes > sizes[0] * RANK_TOLERANCE).sum())
        used = mass.any(axis=0)
        # Where it can be done, the states stay the user's own, so that each keeps its own relative accuracy.
        self._columns = np.eye(n)[:, np.argsort(~used, kind="stable")] if used.sum() == rank else right.T
        solving = (
            np.linalg.pinv((mass * weights[:, None]) @ self._columns[:, :rank]) if rank else np.empty((0, n))
        )
        self._rows = np.vstack([solving, left[:, rank:].T]) * weights
        self._rows[np.abs(self._rows) < 1e-15 * np.abs(self._rows).max(axis=1, keepdims=True)] = 0.0

    def starting_parts(self) -> list[np.ndarray]:
        start = self._y0 if self._columns is None else self._y0 @ self._columns
        return [part for part in np.split(start, [self.differential]) if part.size]

    def users_states(self, states: np.ndarray) -> np.ndarray:
        return states.copy() if self._columns is None else states @ self._columns.T

    def name(self, index: int) -> str:
        position = index if self._columns is None else int(np.abs(self._columns[:, index]).argmax())
        return "y" if self._scalar else f"y[{position}]"

    def rates(self, t: float, state: np.ndarray, out: np.ndarray) -> None:
        y = self.users_states(state)
        self.evaluations += 1
        try:
            value = self._f(float(t) * self.sign, y[0] if self._scalar else y)
        except (ArithmeticError, ValueError) as error:
            if (
                isinstance(error, ValueError)
                and "domain" not in str(error)
                and "expected a" not in str(error)
            ):
                raise
            value = np.full(self.size, np.nan)  # as NumPy would give: a shorter step may avoid it
        out[:] = np.ravel(value) if self._rows is None else self._rows @ np.ravel(value)
        if self.sign < 0:
            out *= -1.0

    def answer(self, request: int, exchange: np.ndarray) -> None:
        n = self.size
        first, second = exchange[HEADER : HEADER + n], exchange[HEADER + n : HEADER + 2 * n]
        if request == Request.RATES:
            self.rates(exchange[0], first, second)
        elif request == Request.JACOBIAN:
            self._jacobian(exchange[:4], first, second, exchange[HEADER + 2 * n :])
        elif self.records:
            if self._steps and exchange[0] < self._steps[-1][1]:
                self._steps.clear()  # `auto` has begun again with another method
            self._steps.append(
                np.append(exchange[:2], exchange[HEADER : HEADER + n * (int(exchange[2]) + 2)])
            )

    def _jacobian(self, header: np.ndarray, y: np.ndarray, f: np.ndarray, out: np.ndarray) -> None:
        """One-sided differences of second request, away from zero, where a root or a logarithm may lie."""
        (t, h, start, stop), n = header, self.size
        sizes = np.maximum(np.abs(y), np.abs(f * h) * 1e-3 * (np.arange(n) < self.differential))
        broad = (sizes == 0) | (np.arange(n) >= self.differential)
        sizes[broad] = np.maximum(sizes[broad], 1e-3 * np.abs(y).max() or 1.0)
        shifts = np.append(
            np.copysign(np.maximum(sizes, 1e-290), y) * DIFFERENCE, max(h * 1e-3, abs(t) * 1e-13)
        )
        point, near, far = np.append(y, t), np.empty(n), np.empty(n)
        for column, j in enumerate(range(int(start), int(stop))):
            shift = (point[j] + shifts[j]) - point[j]
            for values, multiple in ((near, 1), (far, 2)):
                moved = point.copy()
                moved[j] += multiple * shift
                self.rates(moved[n], moved[:n], values)
            out[column * n : (column + 1) * n] = (4 * (near - f) - (far - f)) / (2 * shift)

    def recorded(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times and the states of the steps that were taken."""
        steps = np.array(self._steps)
        (t, t1) = steps[:, :2].T
        (ends, *coefficients) = steps[:, 2:].reshape(len(steps), -1, self.size).transpose(1, 0, 2)
        refined = len(coefficients) > REFINED_FROM and self.differential == self.size
        times, states = [], []
        for theta in (0.25, 0.5, 0.75) if refined else ():
            times.append(t + theta * (t1 - t))
            states.append(
                sum(c * theta ** ((j + 1) // 2) * (1 - theta) ** (j // 2) for j, c in enumerate(coefficients))
            )
        every = np.stack([*states, ends], axis=1).reshape(-1, self.size)
        return np.append(t[0], np.stack([*times, t1], axis=1)), np.vstack([start, every])
