"""Whether a series turns away from the fit in its last rows, which are those that a forecast goes on from.

In a short series a free spread takes a wrong shape for noise. This score test does not depend on the spread:
it compares the direction of the residuals with that of a change of trend, once both are rid of whatever a
refit could absorb.
"""

from __future__ import annotations

import numpy as np

from kermack.support.threads import IMPORTING

LAST = 6  # the change of trend is sought in at most this many rows
SPARE = 4  # degrees of freedom that the fit must leave
OF_THE_MODEL, OF_THE_PEAK = 0.15, 0.05  # the last row's error matters if it is above both of these shares


def ends_apart(y: np.ndarray, mean: np.ndarray) -> bool:
    """Whether the last row is far enough from the model to matter, were it no accident."""
    return bool(abs(y[-1] - mean[-1]) > max(OF_THE_MODEL * abs(mean[-1]), OF_THE_PEAK * np.abs(y).max()))


def chance_of_turn(scores: np.ndarray, slopes: np.ndarray) -> float:
    """An upper bound on the chance that a right model shows as sharp a turn, by the volume of a tube
    (Hotelling, 1939; Naiman, 1986). Only a turn towards the last row's side of the model counts.

    `scores` are independent standard normals if the model is right, and `slopes` (rows, unknowns) say how a
    refit could move them.
    """
    with IMPORTING:
        from scipy.special import betainc

    absorbed = _orthonormal(slopes)
    freedom = len(scores) - absorbed.shape[1]
    if freedom < SPARE:
        return 1.0
    rows_after = np.arange(len(scores))[::-1, None]
    hinges = np.maximum(np.arange(1, min(LAST, len(scores) // 2) + 1) - rows_after, 0.0)
    given = np.column_stack([scores, hinges])
    left = given - absorbed @ (absorbed.T @ given)
    lengths = np.linalg.norm(left, axis=0)
    kept = lengths > 1e-6 * np.linalg.norm(given, axis=0)
    if not kept[0] or kept.sum() < 2:
        return 1.0
    directions = (left[:, kept] / lengths[kept]).T
    residuals, turns = directions[0], directions[1:]
    cosine = float(np.clip((np.sign(scores[-1]) * turns @ residuals).max(), 0, 1))
    length = np.arccos(np.clip(np.sum(turns[1:] * turns[:-1], axis=1), -1, 1)).sum()
    caps = betainc((freedom - 1) / 2, 0.5, 1 - cosine**2)
    return float(min(1.0, caps + length / np.pi * (1 - cosine**2) ** (freedom / 2 - 1)))


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """A basis of their span, whatever their units."""
    columns = np.where(np.isfinite(columns), columns, 0.0)
    lengths = np.linalg.norm(columns, axis=0)
    basis, sizes, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)
    return basis[:, sizes > 1e-5]
