"""Limited-memory BFGS from many points at once (Nocedal and Wright, 2006, algorithm 7.4).

Each call of the function serves every point, whether that is trying a new direction or a shorter step.
SciPy's optimisers ask for one point at a time, which would leave all the lanes but one idle.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

MEMORY, MAX_CALLS = 12, 600
FIRST_REACH = 0.5  # of a step in any coordinate. It grows slowly, so that a climb keeps to its own hill.
SETTLED, PATIENCE = 1e-4, 12  # a point is at rest once so many calls in a row have gained less than that


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)


class _Memory:
    """The latest steps and the falls of the gradient along them, newest first. Unused places hold zeros."""

    def __init__(self, size: int, count: int) -> None:
        self._steps, self._falls = np.zeros((2, MEMORY, size, count))
        self._weights, self._scale = np.zeros((MEMORY, count)), np.ones(count)

    def note(self, step: np.ndarray, fall: np.ndarray, where: np.ndarray) -> None:
        bend = _dots(step, fall)
        where = where & (bend > 1e-10 * np.sqrt(_dots(step, step) * _dots(fall, fall)))
        for kept, new in ((self._steps, step), (self._falls, fall), (self._weights, 1 / bend)):
            kept[...] = np.where(where, np.concatenate([new[None], kept[:-1]]), kept)
        self._scale = np.where(where, bend / _dots(fall, fall), self._scale)

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        found, shares = gradient.copy(), []
        for step, fall, weight in zip(self._steps, self._falls, self._weights, strict=True):
            shares.append(weight * _dots(step, found))
            found -= shares[-1] * fall
        found *= self._scale
        for place in reversed(range(MEMORY)):
            found += (shares[place] - self._weights[place] * _dots(self._falls[place], found)) * self._steps[
                place
            ]
        return found


@np.errstate(all="ignore")
def ascend(
    function: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    starts: np.ndarray,
    calls: int = MAX_CALLS,
) -> tuple[np.ndarray, np.ndarray]:
    """The local maximum above each column of `starts`, and its value; minus infinity if the start has
    none."""
    x, count = starts.copy(), starts.shape[1]
    value, gradient = function(x)
    usable = np.isfinite(value + gradient.sum(axis=0))
    value, gradient = np.where(usable, value, -np.inf), np.where(usable, gradient, 0.0)
    memory, reach, share = _Memory(*x.shape), np.full(count, FIRST_REACH), np.ones(count)
    idle, mark = np.where(usable, 0, PATIENCE), value
    for _ in range(calls):
        if (idle >= PATIENCE).all():
            break
        direction = memory.direction(gradient)
        room = reach / np.abs(direction).max(axis=0)
        step = np.nan_to_num(direction * np.minimum(share, room * np.minimum(share, 1.0)))
        tried, slope = function(x + step)
        better = (tried > value + 1e-4 * _dots(gradient, step)) & np.isfinite(slope.sum(axis=0))
        memory.note(np.where(better, step, 0.0), np.where(better, gradient - slope, 0.0), better)
        straight = better & (_dots(slope, step) > 0.9 * _dots(gradient, step))
        x, value, gradient = (
            np.where(better, x + step, x),
            np.where(better, tried, value),
            np.where(better, slope, gradient),
        )
        reach = np.where(better & (room < share) & (share >= 1), 1.2 * reach, reach)
        # Where the slope has hardly fallen, the next step is longer than the memory would have it.
        share = np.where(
            better, np.where(straight & (room > share), 2 * np.maximum(share, 1), 1.0), share / 4
        )
        gained = value > mark + SETTLED
        idle, mark = np.where(gained, 0, idle + 1), np.where(gained, value, mark)
    return x, value
