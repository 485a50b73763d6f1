"""Levenberg-Marquardt descent within bounds, from many points at once.

A call to the engine costs as much as fifty runs, so an iteration makes two calls, whatever the number
of points: one for all the derivatives, and one for several trial steps from each point. SciPy's
optimisers ask for one run at a time, which is why they are not used here.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

DAMPINGS = np.array([1e-5, 0.03, 1.0, 30.0])  # tried together, as multiples of a point's own damping
MIN_DAMPING = 1e-13
PATIENCE = 3  # iterations without gain after which a point is at rest
HOPELESS = 40  # in a race, a point is dropped that needs more iterations than this to catch the leader
LARGEST_FACTOR = 7.0  # the most that one step changes a logarithm


class QuadraticModel(NamedTuple):
    """A landscape about some points. Every array has a row for each point."""

    value: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray  # positive semi-definite
    scale: np.ndarray  # the curvature along each axis that damping is measured against
    spacing: np.ndarray  # finite-difference steps that would suit the next call


class ObjectiveFunction(Protocol):
    """A function to minimise, in units of log-likelihood. `lanes` says which start each row came from."""

    low: np.ndarray
    high: np.ndarray

    def value(self, x: np.ndarray, lanes: np.ndarray | None = None) -> np.ndarray:
        """Infinite where it cannot be computed."""

    def local(
        self, x: np.ndarray, spacing: np.ndarray | None, lanes: np.ndarray | None = None
    ) -> QuadraticModel: ...


@dataclass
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


def stencil(x: np.ndarray, spacing: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Each point, then its steps up, then its steps down, within bounds: (points, 1 + 2 d, d)."""
    return np.minimum(np.maximum(x[:, None] + _signs(x.shape[1]) * spacing[:, None], low), high)


@cache
def _signs(size: int) -> np.ndarray:
    return np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])


def differences(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Derivatives (n, points, d) from values (n, points, 1 + 2 d) on a stencil; one-sided by a failed run."""
    size = points.shape[2]
    above, below = points[:, 1 : size + 1].diagonal(0, 1, 2), points[:, size + 1 :].diagonal(0, 1, 2)
    sides = values[:, :, 1:]
    if not math.isfinite(values.sum()):
        solved = np.isfinite(sides).all(axis=0)
        sides = np.where(solved, sides, values[:, :, :1])
        above = np.where(solved[:, :size], above, points[:, 0])
        below = np.where(solved[:, size:], below, points[:, 0])
    width = above - below
    return (sides[..., :size] - sides[..., size:]) / np.where(width > 0, width, np.inf)


def descend(
    landscape: ObjectiveFunction,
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
    x = np.array(starts, dtype=float)
    value = np.full(len(x), np.inf)
    damping = np.full(len(x), 1e-2)
    idle = np.zeros(len(x), dtype=int)
    held = np.zeros(x.shape[1], dtype=bool) if held is None else held
    lanes = np.arange(len(x))
    spacing = None if spacing is None else np.broadcast_to(spacing, x.shape)
    for iteration in range(iterations):
        here = landscape.local(x[lanes], spacing, lanes)
        value[lanes] = here.value
        with np.errstate(all="ignore"):
            trials, dampings, promise = _trials(landscape, x[lanes], here, damping[lanes], held)
        # The first derivatives were taken with a guessed spacing, and are not trusted to end the descent.
        going = np.isfinite(here.value) & ((promise > tolerance) | (spacing is None))
        lanes, trials, dampings, spacing = lanes[going], trials[going], dampings[going], here.spacing[going]
        if not len(lanes):
            break
        tried = landscape.value(trials.reshape(-1, x.shape[1]), np.repeat(lanes, trials.shape[1]))
        tried = tried.reshape(len(lanes), -1)
        chosen = np.arange(len(lanes)), tried.argmin(axis=1)
        gain = value[lanes] - tried[chosen]
        moved = gain > 0
        x[lanes[moved]], value[lanes[moved]] = trials[chosen][moved], tried[chosen][moved]
        damping[lanes] = np.where(moved, dampings[chosen], np.maximum(damping[lanes], 1e-7) * 3e3)
        idle[lanes] = np.where(gain > tolerance, 0, idle[lanes] + 1)
        going = idle[lanes] < PATIENCE
        if race and iteration >= 8:
            going &= ~moved | (value[lanes] - value.min() < HOPELESS * np.maximum(gain, 0.05))
        lanes, spacing = lanes[going], spacing[going]
        if not len(lanes):
            break
    return Points(x, value)


def _trials(
    landscape: ObjectiveFunction, x: np.ndarray, here: QuadraticModel, damping: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Trial points (points, trials, d), the damping of each, and the gain that a full step promises."""
    low, high = landscape.low, landscape.high
    dampings = np.maximum(damping[:, None] * DAMPINGS, MIN_DAMPING)
    at_low, at_high = x <= low, x >= high
    walled = (at_low | at_high).any()
    fixed = held | (at_low & (here.gradient > 0)) | (at_high & (here.gradient < 0)) if walled else held
    steps, promise = _steps(here, dampings, fixed)
    if walled and (outward := (at_low[:, None] & (steps < 0)) | (at_high[:, None] & (steps > 0))).any():
        again, _ = _steps(here, dampings, fixed | outward.any(axis=1))
        steps = np.where(outward.any(axis=2, keepdims=True), again, steps)
    start = x[:, None]
    # A valley may be straight in the parameters (beta - gamma) or in their logarithms (beta * N), so each
    # step is tried both ways. The straight one stops at the first bound, since clipping leaves the valley.
    wall = np.where(steps > 0, high, low)
    room = np.where(steps != 0, (wall - start) / steps, np.inf)
    share = np.minimum(room.min(axis=2, keepdims=True), 1)
    straight = np.where(room <= share, wall, start + share * steps)
    growth = np.minimum(np.maximum(steps / start, -LARGEST_FACTOR), LARGEST_FACTOR)
    curved = np.where((low >= 0) & (start > 0), start * np.exp(growth), start + steps)
    trials = np.minimum(np.maximum(np.concatenate([straight, curved], axis=1), low), high)
    return np.where(np.isfinite(trials), trials, start), np.concatenate([dampings, dampings], axis=1), promise


def _steps(here: QuadraticModel, dampings: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    unit = np.where(fixed | ~(here.scale > 0), 0, 1 / np.sqrt(here.scale))
    curvature = here.curvature * unit[:, :, None] * unit[:, None, :]
    sizes, axes = np.linalg.eigh(np.where(np.isfinite(curvature), curvature, 0))
    sizes = np.maximum(sizes, 0)
    slope = (here.gradient * unit)[:, None] @ axes
    along = slope / (sizes[:, None] + dampings[:, :, None])
    promise = 0.5 * (slope[:, 0] ** 2 / (sizes + MIN_DAMPING)).sum(axis=1)
    return along @ axes.transpose(0, 2, 1) * -unit[:, None], promise
