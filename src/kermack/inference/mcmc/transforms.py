"""Maps between bounded parameters and the unbounded coordinates that a sampler moves in."""

from __future__ import annotations

import numpy as np

from kermack.inference.free_parameters import FreeParameters


class BoundsTransform:
    """The logarithm of the distance from a bound, or the logit between two; unchanged if there is none."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        self.below, self.above = np.isfinite(low) & (low < high), np.isfinite(high) & (low < high)
        self.low, self.high = np.where(self.below, low, 0), np.where(self.above, high, 0)

    def _logs(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.log(np.where(self.below, x - self.low, 1)), np.log(np.where(self.above, self.high - x, 1))

    def forward(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.below | self.above, np.subtract(*self._logs(x)), x)

    def back(self, z: np.ndarray) -> np.ndarray:
        growth = np.exp(z)
        between = self.low + (self.high - self.low) / (1 + 1 / growth)
        beside = np.where(self.below, self.low + growth, np.where(self.above, self.high - 1 / growth, z))
        return np.where(self.below & self.above, between, beside)

    def log_jacobian(self, x: np.ndarray) -> np.ndarray:
        """log |dx/dz|, up to a constant."""
        return np.add(*self._logs(x)).sum(axis=1)

    def log_volume(self, x: np.ndarray) -> float:
        """The entropy of a normal fitted to points in these coordinates: the lower, the better it fits."""
        both = self.below & self.above
        stretch = self.log_jacobian(x).mean() - np.log((self.high - self.low)[both]).sum()
        return 0.5 * np.linalg.slogdet(np.atleast_2d(np.cov(self.forward(x).T)))[1] + stretch


def candidate_transforms(parameters: FreeParameters) -> list[BoundsTransform]:
    """Ridges are straight in the parameters or in their logarithms; walkers follow a straight one best."""
    nuisance = np.array([item.nuisance for item in parameters])
    low, high = parameters.low, parameters.high
    return [
        BoundsTransform(low, high),
        BoundsTransform(np.where(low > 0, 0, low), np.full_like(high, np.inf)),
        BoundsTransform(np.where(nuisance, low, -np.inf), np.full_like(high, np.inf)),
    ]
