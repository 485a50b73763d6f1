"""Where the chains start: the posterior's peaks, their masses, and which of them to sample."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kermack.inference.hmc.density import LogPosterior
from kermack.inference.hmc.metric import Metric
from kermack.inference.optimize.quasi_newton import ascend
from kermack.support.chunks import chunks

CANDIDATES, CLIMBS = 256, 32
FULL_CURVATURE = 300  # coordinates; with more, only its diagonal is kept, and peaks are compared by height
FLATTEST = 0.05  # the least curvature: a coordinate is of order 1 where the data say nothing
MAX_PEAKS, HOPELESS = 6, 30.0  # that are weighed; and how far below the highest they may lie
NEGLIGIBLE = 1e-3  # of the largest mass
APART = 4.0  # standard deviations, between two peaks that are not the same


class Peak(NamedTuple):
    u: np.ndarray
    height: float
    log_mass: float  # by Laplace's approximation
    scales: np.ndarray
    curvatures: np.ndarray  # along the axes, in those scales
    axes: np.ndarray
    is_true: bool  # the climb has ended, and the density falls in every direction

    def metric(self) -> Metric:
        return Metric(self.scales, 1 / self.curvatures, self.axes)

    def holds(self, u: np.ndarray) -> np.ndarray:
        """Whether points lie within its bulk."""
        offsets = self.axes.T @ ((u - self.u[:, None]) / self.scales[:, None])
        return self.curvatures @ offsets**2 < APART**2


def find_peaks(density: LogPosterior, known: np.ndarray, rng: np.random.Generator) -> list[Peak]:
    """The one to sample comes first: that which the written values lead to or, if its mass is negligible,
    that which most climbs reach among the others. `known` holds further points to climb from, a row each."""
    parameters = density.objective.parameters
    points = np.vstack([parameters.start, known])
    margin = 1e-3 * np.minimum(parameters.width, np.where(points, np.abs(points), 1e-3 * parameters.width))
    starts = density.coordinates(np.clip(points, parameters.low + margin, parameters.high - margin).T)
    count = CLIMBS if density.size <= FULL_CURVATURE // 3 and density.chains > 8 else density.chains
    starts = np.hstack([starts[:, : count // 2], _promising(density, count, rng)])[:, :count]
    climbs = [
        ascend(density, starts[:, first : first + density.chains])
        for first in range(0, count, density.chains)
    ]
    tops, heights = (np.concatenate(each, axis=-1) for each in zip(*climbs, strict=True))
    peaks: list[Peak] = []
    reached: list[np.ndarray] = []
    waiting = heights > heights.max() - HOPELESS
    while waiting.any() and len(peaks) < (MAX_PEAKS if density.size <= FULL_CURVATURE else 1):
        best = int(np.where(waiting, heights, -np.inf).argmax())
        peaks.append(_weighed(density, tops[:, best], float(heights[best])))
        reached.append(waiting & (peaks[-1].holds(tops) | (np.arange(count) == best)))
        waiting &= ~reached[-1]
    most = max((peak.log_mass for peak in peaks if peak.is_true), default=-np.inf)

    def merit(index: int) -> tuple[bool, bool, int]:
        peak = peaks[index]
        weighty = peak.log_mass > most + np.log(NEGLIGIBLE) and (peak.is_true or not index)
        return weighty, bool(reached[index][0]), int(reached[index].sum())

    return [peaks[index] for index in sorted(range(len(peaks)), key=merit, reverse=True)]


def _promising(density: LogPosterior, count: int, rng: np.random.Generator) -> np.ndarray:
    """Of draws from the priors and from the bounds, the best few and others at ranks that thin out."""
    parameters = density.objective.parameters
    x, half = parameters.sample(CANDIDATES, rng).T, CANDIDATES // 2
    x = x[:, rng.permutation(CANDIDATES)]
    for row, item in zip(x, parameters, strict=True):
        if item.prior and item.prior.is_fixed:
            draws = item.prior.family.draw(rng, (8 * half,), *item.prior.arguments)
            inside = draws[(draws > item.low) & (draws < item.high)][:half]
            row[: len(inside)] = inside
    u = density.coordinates(x)
    u[density.hierarchical] = rng.standard_normal((int(density.hierarchical.sum()), CANDIDATES))
    ranks = np.arange(count) + np.geomspace(1, half - count, count).astype(int) - 1
    return u[:, np.argsort(-density.values(u))[ranks]]


def _weighed(density: LogPosterior, u: np.ndarray, height: float) -> Peak:
    """The curvature is from differences of gradients, at a tenth of the width that a first pass shows."""
    size, steps = len(u), np.full(len(u), 1e-4)
    for _ in range(2):
        rows = _bends(density.gradients, u, steps)
        diagonal = np.abs(np.nan_to_num(rows.diagonal() if size <= FULL_CURVATURE else rows))
        scales = 1 / np.sqrt(np.maximum(diagonal, FLATTEST))
        steps = 0.1 * np.minimum(scales, 0.1)
    if size > FULL_CURVATURE:
        return Peak(u, height, height, scales, np.empty(0), np.empty((size, 0)), False)
    scaled = np.nan_to_num(rows + rows.T) / 2 * np.outer(scales, scales)
    curvatures, axes = np.linalg.eigh(scaled)
    kept = np.maximum(np.abs(curvatures), FLATTEST * (scales**2 @ axes**2))
    slopes = axes.T @ (scales * density.gradients(u[:, None])[:, 0])
    is_true = bool(curvatures.min() > 0 and (slopes**2 / kept).sum() < 1)
    log_mass = height + np.log(scales).sum() - 0.5 * np.log(kept).sum()
    return Peak(u, height, float(log_mass), scales, kept, axes, is_true)


def _bends(gradients: Callable[[np.ndarray], np.ndarray], u: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The negative Hessian, or with many coordinates its diagonal."""
    parts = []
    for some in chunks(len(u), FULL_CURVATURE):
        offsets = np.zeros((len(u), len(steps[some])))
        np.fill_diagonal(offsets[some], steps[some])
        with np.errstate(all="ignore"):
            bends = (gradients(u[:, None] - offsets) - gradients(u[:, None] + offsets)) / (2 * steps[some])
        parts.append(bends if len(u) <= FULL_CURVATURE else bends[some].diagonal())
    return np.concatenate(parts)


def first_positions(density: LogPosterior, peak: Peak, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws from the Laplace approximation, drawn in towards the peak where they are far too low."""
    offsets = peak.metric().velocity(rng.standard_normal((density.size, count)))
    for _ in range(40):
        if (high := density.values(peak.u[:, None] + offsets) > peak.height - 2 * density.size - 4).all():
            break
        offsets[:, ~high] /= 2
    return peak.u[:, None] + offsets
