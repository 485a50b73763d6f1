"""The values that the groups share: the peak of their posterior, by a descent from the values as written.

The curvature is the outer product of the terms' gradients (Berndt, Hall, Hall and Hausman, 1974), which
needs no more passes of the filter than the gradient does. Each step's secant then corrects it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kermack.inference.mcmc.transforms import BoundsTransform
from kermack.inference.objective import Objective

MAX_PASSES = 16
CLOSE = 1.0  # in log-likelihood: no step is taken for less
SPACING, LONGEST_STEP = 0.005, 2.0  # in standard deviations of the prior


class Peak(NamedTuple):
    point: np.ndarray
    settled: bool


class _Trial(NamedTuple):
    z: np.ndarray
    value: float
    gradient: np.ndarray
    curvature: np.ndarray


@np.errstate(all="ignore")
def posterior_peak(objective: Objective, terms: Callable[[np.ndarray], np.ndarray]) -> Peak:
    """`terms` gives those of the log-likelihood, in a row for each point. The peak is that in unbounded
    coordinates, so that a noise which few rows cannot show is not put at 0."""
    parameters = objective.parameters
    size = len(parameters)
    transform, margin = BoundsTransform(parameters.low, parameters.high), 1e-3 * parameters.width
    on_edge = (parameters.start <= parameters.low) * 1.0 - (parameters.start >= parameters.high)
    start = transform.forward(parameters.start + margin * on_edge)

    def log_prior(z: np.ndarray) -> np.ndarray:
        x = transform.back(z)
        return transform.log_jacobian(x) - (objective.priors.penalty(x) if objective.priors else 0)

    unit = np.where(transform.below | transform.above, 1.0, [each.size for each in parameters])
    beside = log_prior(start + 1e-3 * np.vstack([np.diag(unit), -np.diag(unit)])).reshape(2, size)
    bend = (2 * log_prior(start[None]) - beside.sum(axis=0)) / 1e-6
    scale = unit / np.sqrt(np.where(bend > 0.25, bend, 0.25))

    def tried(z: np.ndarray) -> _Trial:
        points = start + scale * (z + SPACING * np.vstack([np.zeros(size), np.eye(size)]))
        found, prior = terms(transform.back(points)), log_prior(points)
        slopes = (found[1:] - found[0]) / SPACING
        gradient = slopes.sum(axis=1) + (prior[1:] - prior[0]) / SPACING
        value = found[0].sum() + prior[0] if np.isfinite(gradient).all() else -np.inf
        return _Trial(z, value, gradient, slopes @ slopes.T + np.eye(size))

    z, settled = _climbed(tried, size)
    return Peak(transform.back(start + scale * z), settled)


def _climbed(tried: Callable[[np.ndarray], _Trial], size: int) -> tuple[np.ndarray, bool]:
    best, reach = tried(np.zeros(size)), LONGEST_STEP
    if not np.isfinite(best.value):
        return best.z, False
    for _ in range(MAX_PASSES):
        step = np.linalg.solve(best.curvature, best.gradient)
        step *= min(1, reach / max(np.abs(step).max(), 1e-300))
        if best.gradient @ step < 2 * CLOSE:
            return best.z + step, True
        trial = tried(best.z + step)
        if not trial.value > best.value:
            reach = np.abs(step).max() / 3
            continue
        change, bent = best.gradient - trial.gradient, trial.curvature @ step
        if step @ change > 0.05 * step @ bent:
            correction = np.outer(change, change) / (step @ change) - np.outer(bent, bent) / (step @ bent)
            trial = trial._replace(curvature=trial.curvature + correction)
        best, reach = trial, min(2 * reach, LONGEST_STEP)
    return best.z, False
