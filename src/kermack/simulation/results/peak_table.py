"""Peaks as they are printed."""

from __future__ import annotations

import math
from collections.abc import Mapping

AT_THE_END = "end"


def ends_at_its_peak(peak: float, final: float) -> bool:
    """The time of such a peak is only when the run ends, or when rounding hides a further rise."""
    return math.isclose(peak, final, rel_tol=1e-6)


def peak_times(
    peaks: Mapping[str, Mapping[str, float]], finals: Mapping[str, float], start: float
) -> list[float | str]:
    """For each output, the time of its peak, or a word if it has risen to its last value."""
    return [
        AT_THE_END if peak["t"] > start and ends_at_its_peak(peak["value"], finals[name]) else peak["t"]
        for name, peak in peaks.items()
    ]
