"""The weighted interval score of quantile forecasts (Bracher, Ray, Gneiting and Reich, 2021)."""

from __future__ import annotations

import numpy as np

LEVELS = np.array([0.01, 0.025, *np.round(np.arange(1, 20) * 0.05, 2), 0.975, 0.99])  # FluSight's 23
SHOWN_LEVELS = {"median": 0.5, "50% from": 0.25, "to": 0.75, "95% from": 0.025, "to ": 0.975}
PARTS = ("dispersion", "overprediction", "underprediction")
COVERAGES = {"coverage_50": 0.25, "coverage_90": 0.05, "coverage_95": 0.025}


def scores(levels: np.ndarray, values: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    """For forecasts (a row of `values` each) at the same ascending levels.

    The score is twice the mean pinball loss, which equals the usual sum over central intervals and the
    median. Its parts need levels that pair up, and a coverage needs both its ends; otherwise they are NaN.
    """
    excess = values - observed[:, None]
    result = {"wis": 2 * (((excess > 0) - levels) * excess).mean(axis=1)}
    lower = (1 - np.sign(levels - 0.5)) / 2  # 1 below the median, a half at it and 0 above
    parts = (
        2 * ((1 - lower - levels) * values).mean(axis=1),
        2 * (lower * np.maximum(excess, 0)).mean(axis=1),
        2 * ((1 - lower) * np.maximum(-excess, 0)).mean(axis=1),
    )
    unknown = np.full(len(values), np.nan)
    paired = np.allclose(levels + levels[::-1], 1)
    result |= {name: part if paired else unknown for name, part in zip(PARTS, parts, strict=True)}
    for name, tail in COVERAGES.items():
        low, high = (excess[:, np.isclose(levels, level)] for level in (tail, 1 - tail))
        result[name] = 1.0 * ((low <= 0) & (high >= 0))[:, 0] if low.size and high.size else unknown
    return result


def central_intervals(
    levels: np.ndarray, values: np.ndarray, observed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The probability of each central interval that the levels give, and whether each forecast's held."""
    low, high = np.nonzero(np.isclose(levels[:, None] + levels, 1) & (levels[:, None] < levels))
    held = (values[:, low] <= observed[:, None]) & (observed[:, None] <= values[:, high])
    return np.round(levels[high] - levels[low], 10), held
