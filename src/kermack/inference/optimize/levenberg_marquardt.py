"""Levenberg-Marquardt descent within bounds, from many points at once (Marquardt, 1963; Moré, 1978).

A call to the simulator costs as much as many runs, so an iteration makes two calls, whatever the number
of points: one for all the derivatives, and one for several trial steps from each point. SciPy's
optimisers ask for one run at a time, which is why they are not used here.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kermack.inference.quadratic import ObjectiveFunction, QuadraticModel

DAMPINGS = np.array([1e-5, 0.03, 1.0, 30.0])  # tried together, as multiples of a point's own damping
MIN_DAMPING = 1e-13
PATIENCE = 3  # iterations without gain after which a point is at rest
HOPELESS = 40  # in a race, a point is dropped that needs more iterations than this to catch the leader
LARGEST_FACTOR = 7.0  # the most that one step changes a logarithm


@dataclass(frozen=True)
class Points:
    x: np.ndarray
    value: np.ndarray

    def best(self, count: int | None = None) -> Points:
        """The finite ones, lowest first."""
        order = np.argsort(self.value, kind="stable")[:count]
        order = order[np.isfinite(self.value[order])]
        return Points(self.x[order], self.value[order])

    def distinct(self, gap: float) -> Points:
        """Lowest first, keeping one of any that are within about `gap` in value."""
        ranked = self.best()
        _, first = np.unique(np.floor((ranked.value - ranked.value[:1]) / gap), return_index=True)
        return Points(ranked.x[first], ranked.value[first])

    def __add__(self, other: Points) -> Points:
        return Points(np.concatenate([self.x, other.x]), np.concatenate([self.value, other.value]))

    def __len__(self) -> int:
        return len(self.value)


@np.errstate(all="ignore")
def descend(
    objective: ObjectiveFunction,
    starts: np.ndarray,
    *,
    tolerance: float,
    iterations: int,
    held: np.ndarray | None = None,
    spacing: np.ndarray | None = None,
    race: bool = False,
) -> Points:
    """The local minimum below each start. `held` marks coordinates that stay as they are.

    In a `race` only the lowest minimum matters, and points that fall far behind are left where they are.
    """
    minima = Points(np.array(starts, dtype=float), np.full(len(starts), np.inf))
    held = np.zeros(starts.shape[1], dtype=bool) if held is None else held
    spacing = None if spacing is None else np.broadcast_to(spacing, starts.shape)
    # These have a row for each descent that is still going. `lanes` says which start it came from.
    lanes, x = np.arange(len(starts)), minima.x.copy()
    damping, idle = np.full(len(x), 1e-2), np.zeros(len(x), dtype=int)
    for iteration in range(iterations):
        here = objective.quadratic_model(x, spacing, lanes)
        minima.value[lanes] = here.value
        trials, dampings, promise = _trials(objective, x, here, damping, held)
        going = np.isfinite(here.value)
        if spacing is not None:  # derivatives taken with a guessed spacing are not trusted to end a descent
            going &= promise > tolerance
        value, spacing = here.value, here.spacing
        if not (count := np.count_nonzero(going)):
            break
        if count < len(going):
            lanes, x, damping, idle, spacing = _rows(going, lanes, x, damping, idle, spacing)
            value, trials, dampings = _rows(going, value, trials, dampings)

        trials_each, trials = trials.shape[1], trials.reshape(-1, x.shape[1])
        tried = objective.value(trials, lanes.repeat(trials_each))
        chosen = tried.reshape(count, -1).argmin(axis=1) + np.arange(0, len(tried), trials_each)
        lowest = tried[chosen]
        gain = value - lowest
        moved = gain > 0
        x, value = np.where(moved[:, None], trials.take(chosen, axis=0), x), np.where(moved, lowest, value)
        minima.x[lanes], minima.value[lanes] = x, value
        damping = np.where(moved, dampings.take(chosen), np.maximum(damping, 1e-7) * 3e3)
        idle = np.where(gain > tolerance, 0, idle + 1)

        going = idle < PATIENCE
        if race and iteration >= 8:
            going &= ~moved | (value - minima.value.min() < HOPELESS * np.maximum(gain, 0.05))
        if not (count := np.count_nonzero(going)):
            break
        if count < len(going):
            lanes, x, damping, idle, spacing = _rows(going, lanes, x, damping, idle, spacing)
    return minima


def _rows(kept: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    return [array.compress(kept, axis=0) for array in arrays]


def _trials(
    objective: ObjectiveFunction, x: np.ndarray, here: QuadraticModel, damping: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Trial points (points, trials, d), the damping of each, and the gain that a full step promises."""
    low, high = objective.low, objective.high
    dampings = np.maximum(damping[:, None] * DAMPINGS, MIN_DAMPING)
    at_low, at_high = x <= low, x >= high
    walled = np.count_nonzero(at_low | at_high) > 0
    fixed = held
    if walled:
        fixed = held | (at_low & (here.gradient > 0)) | (at_high & (here.gradient < 0))
    steps, promise = _steps(here, dampings, fixed)
    if walled and (outward := (at_low[:, None] & (steps < 0)) | (at_high[:, None] & (steps > 0))).any():
        again, _ = _steps(here, dampings, fixed | outward.any(axis=1))
        steps = np.where(outward.any(axis=2, keepdims=True), again, steps)
    start = x[:, None]
    # A valley may be straight in the parameters (beta - gamma) or in their logarithms (beta * N), so each
    # step is tried both ways. The straight one stops at the first bound, since clipping leaves the valley.
    wall = np.where(steps > 0, high, low)
    room = np.where(steps != 0, (wall - start) / steps, np.inf)
    share = np.minimum(room.min(axis=2, keepdims=True), 1.0)
    straight = np.where(room <= share, wall, start + share * steps)
    growth = np.minimum(np.maximum(steps / start, -LARGEST_FACTOR), LARGEST_FACTOR)
    curved = np.where((low >= 0) & (start > 0), start * np.exp(growth), start + steps)
    trials = np.minimum(np.maximum(np.concatenate([straight, curved], axis=1), low), high)
    return np.where(np.isfinite(trials), trials, start), np.concatenate([dampings, dampings], axis=1), promise


def _steps(here: QuadraticModel, dampings: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unit = np.where((here.scale > 0) & ~fixed, 1 / np.sqrt(here.scale), 0.0)
    curvature = here.curvature * unit[:, :, None] * unit[:, None, :]
    sizes, axes = np.linalg.eigh(np.where(np.isfinite(curvature), curvature, 0.0))
    sizes = np.maximum(sizes, 0.0)
    slope = (here.gradient * unit)[:, None] @ axes
    along = slope / (sizes[:, None] + dampings[:, :, None])
    promise = 0.5 * (slope[:, 0] ** 2 / (sizes + MIN_DAMPING)).sum(axis=1)
    return along @ axes.transpose(0, 2, 1) * -unit[:, None], promise
