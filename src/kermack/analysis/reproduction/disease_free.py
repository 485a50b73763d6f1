"""The equilibrium that some states tend to while the others are held, for many runs at once."""

from __future__ import annotations

import numpy as np

from kermack.analysis.system.stoichiometry import BoundTape

MAX_STEPS = 120
SETTLED = 1e-13  # a rate this small beside its own terms is rounding
# In units of the fastest time scale. Rounding moves a conserved total in proportion to the step, so the
# step grows only while the rates are slow to fall.
FIRST_STEP, LONGEST_STEP = 1e4, 1e10


def solve_each(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """A stack of linear solves, with NaN for the singular ones."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        with np.errstate(all="ignore"):
            singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
        solved = np.linalg.solve(np.where(singular, np.eye(matrices.shape[1]), matrices), sides)
        return np.where(singular, np.nan, solved)


def pseudo_transient_continuation(
    rates: BoundTape, start: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The states reached from `start`, and whether each run came to rest. `rates` gives the rows `free`.

    These are implicit Euler steps that grow into Newton's. Unlike Newton's they keep every conserved
    total, so they find the right point on a line of equilibria. A step against the flow is refused, so
    they do not find an unstable one. The method is that of Kelley and Keyes (1998).
    """
    states, identity = start.copy(), np.eye(len(free))
    length, before = np.full(start.shape[1], FIRST_STEP), np.inf
    scale = np.abs(start[free]).max(axis=0, initial=0.0)
    for _ in range(MAX_STEPS):
        change, gross = rates(states), rates.gross(states)
        settled = np.abs(change) <= SETTLED * gross
        resting = settled.all(axis=0)
        moving = ~resting & np.isfinite(change).all(axis=0) & (length > 1e-6)
        if not moving.any():
            break
        change = np.where(settled | ~moving, 0.0, change)
        jacobian = np.nan_to_num(rates.jacobian(states, free))
        speed = np.abs(jacobian).max(axis=(1, 2)) + 1e-300
        with np.errstate(all="ignore"):
            step = solve_each((speed / length)[:, None, None] * identity - jacobian, change.T[:, :, None])
            step = step[:, :, 0].T
            after = states[free] + step
            size = np.maximum(scale, np.abs(after).max(axis=0))
            good = ((step * change).sum(axis=0) > 0) & (after >= -1e-12 * size).all(axis=0) & (size < 1e100)
        vanished = (after < 1e-14 * size) & (step < 0)
        states[free] = np.where(moving & good, np.where(vanished, 0.0, after), states[free])
        now = np.abs(change).max(axis=0)
        longer = np.minimum(np.where(now > 0.02 * before, 4 * length, length), LONGEST_STEP)
        length, before = np.where(moving, np.where(good, longer, length / 10), length), now
    return states, resting
