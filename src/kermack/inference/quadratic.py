"""Quadratic models of a function about many points, and the finite differences that they are made from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from kermack.distributions.family import Family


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


class Slopes(NamedTuple):
    """A negative log density's gradient and positive curvature at some points, from a stencil about each."""

    gradient: np.ndarray  # (points, d)
    curvature: np.ndarray  # (points, d, d)
    information: np.ndarray  # (points): the curvature along a relative change of all the modelled values

    def plus(self, other: Slopes) -> Slopes:
        return Slopes(self[0] + other[0], self[1] + other[1], self[2] + other[2])


def outer_sum(jacobian: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The Gauss-Newton curvature, from derivatives (n, points, d) and weights (n, points)."""
    across = jacobian.transpose(1, 2, 0)
    return (across * weights.T[:, None]) @ across.transpose(0, 2, 1)


def slopes_of(family: Family, x: np.ndarray, arguments: Sequence[np.ndarray], points: np.ndarray) -> Slopes:
    """For values `x` of any family. They and the arguments broadcast to (n, points, 1 + 2 d).

    The gradient is exact but for the differences. The curvature is Fisher's for a normal distribution like
    it.
    """
    log_density = family.checked_log_density(x, *arguments)
    location, scale = (
        np.broadcast_to(each, log_density.shape) for each in family.location_and_scale(*arguments)
    )
    residuals, unit = family.transformed(x) - location, scale[..., 0]
    misses = (residuals[..., 0] / unit) ** 2
    curvature = outer_sum(
        differences(np.nan_to_num(residuals, posinf=0, neginf=0), points), _finite(unit**-2.0)
    )
    curvature += outer_sum(differences(np.log(scale), points), 1 + np.minimum(_finite(misses), 1e3))
    mean, sd = (np.broadcast_to(each, log_density.shape)[..., 0] for each in family.moments(*arguments))
    gradient = -differences(log_density, points).sum(axis=0)
    return Slopes(gradient, _finite(curvature), _finite(1 + (mean / sd) ** 2).sum(axis=0))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def covariance(curvature: np.ndarray, width: np.ndarray) -> np.ndarray:
    """The inverse of a curvature, kept to about `width` along the directions in which that is flat."""
    curvature = curvature + np.diag(1 / width**2)
    unit = 1 / np.sqrt(np.diag(curvature))
    sizes, axes = np.linalg.eigh(curvature * np.outer(unit, unit))
    return (axes / np.maximum(sizes, 1e-14)) @ axes.T * np.outer(unit, unit)
