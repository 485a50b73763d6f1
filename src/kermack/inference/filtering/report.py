"""What one pass of a filter found, besides the likelihood."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
SAMPLE = 1000  # draws that stand for each row's prediction


@dataclass
class Report:
    """A filter fills it as it goes. It is for one point."""

    error: float = 0.0  # the standard error of the log-likelihood
    filtered: list[np.ndarray] = field(default_factory=list)  # for each row of the table, [output][level]
    smoothed: list[np.ndarray] = field(default_factory=list)
    # By series and number: a sample of the family's arguments, given the rows before, as [argument][draw]
    predicted: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    effective: dict[tuple[int, int], float] = field(default_factory=dict)  # particles, after that value
    impossible: tuple[int, int] | None = None  # the first value that no run can give
    lost: float = 0.0  # the largest share of the runs that failed in one leg, or gave no valid arguments
