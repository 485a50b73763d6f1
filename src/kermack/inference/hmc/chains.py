"""Hamiltonian Monte Carlo (Neal, 2011) for chains that take their leapfrog steps together.

Each has its own momentum, step size and acceptance. They share only the number of steps, which is drawn
without regard to where they are, so once the tuning has stopped they are independent (Hoffman, Radul and
Sountsov, 2021).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kermack.inference.hmc.metric import Metric

Density = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
DIVERGENCE = 1000.0  # an error in the energy that shows that the leapfrog has lost the trajectory
JITTER = (
    0.25  # a step is the longest one times this power of a uniform draw, so some are short enough anywhere
)
MAX_LEAPS = 512


class Transition(NamedTuple):
    acceptance: float  # the mean chance, of the chains that did not run into a place without density
    diverged: np.ndarray


class Autocorrelation:
    """For each coordinate and for its distance from the centre, after each number of steps."""

    def __init__(self, draws: np.ndarray, leaps: int) -> None:
        self._centre, self.leaps = np.median(draws, axis=1, keepdims=True), leaps
        self._usual = np.abs(draws - self._centre).mean(axis=1, keepdims=True)
        self._jumps, self._sizes = np.zeros((2, leaps, 2 * len(draws)))

    def features(self, u: np.ndarray) -> np.ndarray:
        return np.concatenate([u - self._centre, np.abs(u - self._centre) - self._usual])

    def note(self, leap: int, before: np.ndarray, u: np.ndarray, chance: np.ndarray) -> None:
        after = np.where(chance > 0, self.features(u), 0.0)
        self._jumps[leap] += (after - before) ** 2 @ chance
        self._sizes[leap] += after**2 @ chance + before**2 @ (2 - chance)

    def best_length(self) -> int:
        """The most steps to draw from, for the most effective draws a step of whatever mixes worst."""
        lengths = np.arange(1, self.leaps + 1)
        renewal = np.minimum(self._jumps.cumsum(axis=0) / (self._sizes.cumsum(axis=0) + 1e-300), 1.0).min(
            axis=1
        )
        yields = renewal / (2 - renewal) / (lengths + 2)
        return int(lengths[yields >= 0.9 * yields.max()].max())


class Chains:
    def __init__(self, density: Density, u: np.ndarray, metric: Metric, rng: np.random.Generator) -> None:
        self.metric, self.rng = metric, rng
        self.step, self.leaps = 0.5 * len(u) ** -0.25, 8
        self.move_to(density, u)

    def move_to(self, density: Density, u: np.ndarray) -> None:
        self._density, self.u = density, u
        self.value, self.gradient = density(u)

    @np.errstate(all="ignore")
    def advance(self, tuning: Autocorrelation | None = None) -> Transition:
        """With `tuning`, the trajectories go on past their proposals, to show what longer ones would give."""
        rng, metric, count = self.rng, self.metric, self.u.shape[1]
        leaps = int(rng.integers(1, self.leaps + 1))
        step = self.step * rng.random(count) ** JITTER
        momentum = rng.standard_normal(self.u.shape)
        level = self.value - 0.5 * np.einsum("ij,ij->j", momentum, momentum)
        u, force, error = self.u, metric.force(self.gradient), np.zeros(count)
        lost, diverged = np.zeros((2, count), bool)
        before = tuning.features(u) if tuning else u
        for leap in range(max(leaps, tuning.leaps) if tuning else leaps):
            momentum += 0.5 * step * force
            u = u + step * metric.velocity(momentum)
            value, gradient = self._density(u)
            force = metric.force(gradient)
            momentum += 0.5 * step * force
            earlier, error = error, level - value + 0.5 * np.einsum("ij,ij->j", momentum, momentum)
            if not error.max() < DIVERGENCE:  # those chains wait at their start, where a run costs little
                ended = ~(error < DIVERGENCE) & ~lost
                diverged |= ended & ~((value == -np.inf) & (earlier < 10))
                lost |= ended
                u, step = np.where(lost, self.u, u), np.where(lost, 0.0, step)
                momentum[:, lost] = force[:, lost] = 0.0
            if tuning or leap == leaps - 1:
                chance = np.where(lost, 0.0, np.exp(-np.maximum(error, 0.0)))
            if tuning and leap < tuning.leaps:
                tuning.note(leap, before, u, chance)
            if leap == leaps - 1:
                proposal, taken = (u, value, gradient), rng.random(count) < chance
                judged = chance[~lost | diverged]
                transition = Transition(float(judged.mean()) if len(judged) else 0.0, diverged.copy())
        present = self.u, self.value, self.gradient
        self.u, self.value, self.gradient = (
            np.where(taken, *pair) for pair in zip(proposal, present, strict=True)
        )
        return transition

    def adapt_step(self, acceptance: float, target: float, gain: float) -> None:
        """A step of Robbins and Monro's (1951)."""
        factor = math.exp(gain * max((acceptance - target) / (1 - target), -3.0))
        self.step = min(self.step * factor, 2.0)

    def shorten_step(self, factor: float) -> None:
        """With trajectories as long in time as before."""
        self.step *= factor
        self.leaps = min(max(round(self.leaps / factor), 1), MAX_LEAPS)
