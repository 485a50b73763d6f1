"""The search from a cold start, where the likelihood is only an estimate.

A few populations climb from the best of a scan, each adapting its spread to the likelihood's ridges as in
the evolution strategy of Hansen and Ostermeier (2001). It needs only the order of the estimates, so few
particles serve. Unlike iterated filtering it treats every parameter alike, a starting value or a delay too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kermack.inference.filtering.noisy.likelihoods import Likelihoods
from kermack.inference.free_parameters import FreeParameters
from kermack.inference.optimize.levenberg_marquardt import Points

PARTICLES = 200
STARTS, GENERATIONS = 3, 60
FIRST_SPREAD, LINEAR_SPREAD = 0.3, 0.05  # on the log scale; and of the range of a value that may be negative
ADAPTATION = 0.45  # of the covariance, in one generation
PATIENCE = 6  # generations without gain after which a population rests
FARTHEST = 1e4  # times the size of a value that has no bound


class Scale:
    """Logarithms of positive values, in which ridges are straight. `floor` keeps a bound of 0 within
    reach."""

    def __init__(self, parameters: FreeParameters, point: np.ndarray, floor: float) -> None:
        self.logarithmic = (parameters.low >= 0) & ~np.array([item.is_time for item in parameters])
        sizes = np.maximum(
            np.abs(point), 0.05 * np.minimum(parameters.width, [item.size for item in parameters])
        )
        self._shift, self.widths = floor * sizes, np.where(self.logarithmic, 1.0, parameters.width)
        self.low, self.high = (
            np.maximum(parameters.low, point - FARTHEST * sizes),
            np.minimum(parameters.high, point + FARTHEST * sizes),
        )

    def forward(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.log(np.abs(x) + self._shift), x / self.widths)

    def back(self, z: np.ndarray) -> np.ndarray:
        """Within the bounds."""
        x = np.where(self.logarithmic, np.exp(np.minimum(z, 700)) - self._shift, z * self.widths)
        return np.clip(x, self.low, self.high)

    def slope(self, x: np.ndarray) -> np.ndarray:
        """dz/dx."""
        return 1 / np.where(self.logarithmic, np.abs(x) + self._shift, self.widths)

    def reflected(self, z: np.ndarray) -> np.ndarray:
        low, high = self.forward(self.low), self.forward(self.high)
        return np.clip(np.where(z < low, 2 * low - z, np.where(z > high, 2 * high - z, z)), low, high)


@dataclass
class Population:
    scale: Scale
    mean: np.ndarray
    covariance: np.ndarray
    level: float = np.inf  # the mean value of its better half
    gain: float = np.inf  # lately, in a generation
    idle: int = 0

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        root = np.linalg.cholesky(self.covariance + 1e-14 * np.eye(len(self.mean)))
        return self.scale.back(
            self.scale.reflected(self.mean + rng.standard_normal((count, len(root))) @ root.T)
        )

    def learn(self, found: Points) -> None:
        best = found.best(len(found) // 3)
        if not len(best):
            self.idle += 1
            return
        weights = np.log(len(best) + 0.5) - np.log(np.arange(1, len(best) + 1))
        weights, moves = weights / weights.sum(), self.scale.forward(best.x) - self.mean
        self.mean = self.mean + weights @ moves
        level, middle = float(best.value.mean()), float(np.median(found.value))
        # Near the top it keeps its spread, which then suits the surface that is fitted next.
        near = middle - level < 1 + 0.4 * len(self.mean)
        self.covariance = (
            self.covariance * (1 if near else 1 - ADAPTATION)
            + (ADAPTATION / 3 if near else ADAPTATION) * (moves.T * weights) @ moves
        )
        self.gain = self.level - level if np.isinf(self.gain) else (self.gain + self.level - level) / 2
        self.idle = 0 if level < self.level - 0.3 else self.idle + 1 + near
        self.level = min(level, (self.level + level) / 2)


def climbed(likelihoods: Likelihoods, rng: np.random.Generator) -> Population | None:
    """The population that did best; None if no point has a likelihood."""
    parameters, particles = (
        likelihoods.objective.parameters,
        min(likelihoods.objective.spec.particles or PARTICLES, 5 * PARTICLES),
    )
    size, count = len(parameters), 15 + 3 * len(parameters)
    x = np.concatenate([parameters.start[None], parameters.sample(40 + 50 * size, rng)])
    scanned = Points(x, likelihoods.value(x, particles))
    starts = list(scanned.best(STARTS).x)
    if np.isfinite(scanned.value[0]) and not any((start == x[0]).all() for start in starts):
        starts[-1] = x[0]
    populations = []
    for start in starts:
        scale = Scale(parameters, start, 1e-3)
        spread = np.where(scale.logarithmic, FIRST_SPREAD, LINEAR_SPREAD)
        populations.append(Population(scale, scale.forward(start), np.diag(spread**2)))
    for generation in range(GENERATIONS):
        lead = min((each.level for each in populations), default=np.inf)
        going = [
            each
            for each in populations
            if each.idle < PATIENCE
            and (generation < PATIENCE or each.level - 20 * max(each.gain, 0) < lead + 10)
        ]
        if not going:
            break
        points = np.array([each.sample(count, rng) for each in going])
        values = likelihoods.value(points.reshape(-1, size), particles).reshape(len(going), count)
        for each, own, value in zip(going, points, values, strict=True):
            each.learn(Points(own, value))
    return min(populations, key=lambda each: each.level, default=None)
