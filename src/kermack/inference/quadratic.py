"""Quadratic models of a function about many points, and the finite differences that they are made from."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np


class QuadraticModel(NamedTuple):
    """A function about some points. Every array has a row for each point."""

    value: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray  # positive semi-definite
    scale: np.ndarray  # the curvature along each axis that damping is measured against
    spacing: np.ndarray  # finite-difference steps that would suit the next call


class ObjectiveFunction(Protocol):
    """A function to minimise, in units of log-likelihood. `lanes` says which start each row came from."""

    @property
    def low(self) -> np.ndarray: ...

    @property
    def high(self) -> np.ndarray: ...

    def value(self, x: np.ndarray, lanes: np.ndarray | None = None) -> np.ndarray:
        """Infinite where it cannot be computed."""

    def quadratic_model(
        self, x: np.ndarray, spacing: np.ndarray | None, lanes: np.ndarray | None = None
    ) -> QuadraticModel: ...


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


def covariance(curvature: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The inverse of a curvature, kept to about `width` along the directions in which that is flat."""
    curvature = curvature + np.diag(1 / width**2)
    unit = 1 / np.sqrt(np.diag(curvature))
    sizes, axes = np.linalg.eigh(curvature * np.outer(unit, unit))
    return (axes / np.maximum(sizes, 1e-14)) @ axes.T * np.outer(unit, unit)
