"""A smooth surface through noisy estimates of a log-likelihood: a quadratic, and a Gaussian process for the
rest (Rasmussen and Williams, 2006, 2.7)."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from kermack.inference.filtering.noisy.search import Scale
from kermack.inference.objective import Objective
from kermack.inference.quadratic import QuadraticModel

MAX_POINTS = 900
LENGTHS = (0.9, 1.8, 3.6)  # of the process, in standard deviations of the good points, for one parameter
AMPLITUDES = np.geomspace(1e-4, 100, 25)
FLATTEST = 0.1  # curvature. The surface always rises away from its points, so it promises nothing untried.
WALK = 60  # steps of Metropolis's method, to sample it


class Surface:
    """Through `values` at the points `x`, where one at the best point has the standard deviation `error`."""

    def __init__(self, scale: Scale, x: np.ndarray, values: np.ndarray, error: float) -> None:
        self.scale, size, z = scale, x.shape[1], scale.forward(x)
        order = np.argsort(values)
        self._base = float(values[order[2]])
        rises, ceiling = values - self._base, 8.0 + 2 * size + 4 * error
        good = z[order[: max(int((rises < 2 + size + 2 * error).sum()), 3 * size + 6)]]
        self._centre = good.mean(axis=0)
        sizes, axes = np.linalg.eigh(np.atleast_2d(np.cov(good.T)))
        self._whiten = axes / np.sqrt(np.maximum(sizes, 1e-12 * sizes.max() + 1e-24))
        u = self._u(x)
        near = np.flatnonzero((u * u).sum(axis=1) < 36 + 4 * size)[-MAX_POINTS:]
        self.x, self._points, rises = x[near], u[near], rises[near]
        low, y = rises < max(ceiling, np.median(rises[np.isfinite(rises)])), np.clip(rises, 0, ceiling)
        # Far from the top the estimates are noisier, and matter less.
        noise = np.sqrt((error**2 + 1e-4) * (1 + y / 4) + (0.02 * y + 0.01 * y * y) ** 2)
        weights, basis = low / np.hypot(noise, 0.15 * y + 0.1), _basis(self._points)
        self._regression = np.linalg.pinv(basis * weights[:, None], rtol=1e-8) * weights
        self._fit_quadratic(self._regression @ np.where(low, rises, 0), size)
        trend = self._quadratic(self._points)
        self._fit_process(np.where(low, rises, np.maximum(trend, ceiling)) - trend, noise, size)
        self._noise, self._basis = noise, basis

    def _u(self, x: np.ndarray) -> np.ndarray:
        return (self.scale.forward(x) - self._centre) @ self._whiten

    def _fit_quadratic(self, coefficients: np.ndarray, size: int) -> None:
        upper = np.zeros((size, size))
        upper[np.triu_indices(size)] = coefficients[1 + size :]
        sizes, axes = np.linalg.eigh(upper + upper.T)
        self._constant, self._slope = coefficients[0], coefficients[1 : 1 + size]
        self._bend = (axes * np.maximum(sizes, FLATTEST)) @ axes.T

    def _quadratic(self, u: np.ndarray) -> np.ndarray:
        return self._constant + u @ self._slope + 0.5 * ((u @ self._bend) * u).sum(axis=1)

    def _fit_process(self, residuals: np.ndarray, noise: np.ndarray, size: int) -> None:
        """Its length and amplitude are those under which the residuals are likeliest."""
        best = np.inf
        for length in np.multiply(LENGTHS, size**0.25):
            sizes, axes = np.linalg.eigh(_kernel(self._points, self._points, length) / np.outer(noise, noise))
            variances = np.multiply.outer(AMPLITUDES, np.maximum(sizes, 0)) + 1
            losses = (np.log(variances) + (axes.T @ (residuals / noise)) ** 2 / variances).sum(axis=1)
            if losses[chosen := losses.argmin()] < best:
                best, self._length, scaled = losses[chosen], length, axes / noise[:, None]
                self._smoother = AMPLITUDES[chosen] * (scaled / variances[chosen]) @ scaled.T
        self._weights = self._smoother @ residuals

    def __call__(self, x: np.ndarray) -> np.ndarray:
        u = self._u(x)
        return self._base + self._quadratic(u) + _kernel(u, self._points, self._length) @ self._weights

    def slopes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient at each point, and a positive curvature."""
        u = self._u(x)
        terms = _kernel(u, self._points, self._length) * self._weights / self._length**2
        away = self._points - u[:, None]
        gradient = self._slope + u @ self._bend + np.einsum("pn,pnd->pd", terms, away)
        bend = (away.transpose(0, 2, 1) * terms[:, None]) @ away / self._length**2
        sizes, axes = np.linalg.eigh(
            self._bend + bend - terms.sum(axis=1)[:, None, None] * np.eye(u.shape[1])
        )
        chain = self.scale.slope(x)[:, :, None] * self._whiten
        root = chain @ (axes * np.sqrt(np.maximum(np.abs(sizes), 1e-2))[:, None])
        return (chain @ gradient[:, :, None])[..., 0], root @ root.transpose(0, 2, 1)

    def error_of_rises(self, best: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The Monte Carlo standard error of the rise from one point to each of some others."""
        u = self._u(np.vstack([best, x]))
        process = _kernel(u, self._points, self._length) @ self._smoother
        weights = process + (_basis(u) - process @ self._basis) @ self._regression
        return np.sqrt((((weights[1:] - weights[0]) * self._noise) ** 2).sum(axis=1))

    def sample(
        self, count: int, rng: np.random.Generator, heat: float = 1.0, *, even: bool = False
    ) -> np.ndarray:
        """Points in proportion to exp(-value / heat), on the scale; or if `even`, in the values
        themselves."""
        scale = self.scale

        def energy(x: np.ndarray) -> np.ndarray:
            return self(x) / heat + even * np.log(scale.slope(x)).sum(axis=1)

        x = self.x[rng.choice(np.argsort(self(self.x))[: max(len(self.x) // 3, 4)], count)]
        now, colour = energy(x), np.linalg.inv(self._whiten) * 1.5 / np.sqrt(x.shape[1])
        ceiling, (low, high) = now.min() + 8 + 2 * x.shape[1], map(scale.forward, (scale.low, scale.high))
        for _ in range(WALK):
            z = scale.forward(x) + rng.standard_normal(x.shape) @ colour * rng.exponential(size=(count, 1))
            then = np.where(((z >= low) & (z <= high)).all(axis=1), energy(trial := scale.back(z)), np.inf)
            taken = (then < ceiling) & (then - now < rng.exponential(size=count))
            x[taken], now[taken] = trial[taken], then[taken]
        return x


def _basis(u: np.ndarray) -> np.ndarray:
    first, second = np.triu_indices(u.shape[1])
    return np.hstack([np.ones((len(u), 1)), u, u[:, first] * u[:, second]])


def _kernel(one: np.ndarray, other: np.ndarray, length: float) -> np.ndarray:
    squares = (one * one).sum(axis=1)[:, None] + (other * other).sum(axis=1) - 2 * one @ other.T
    return np.exp(squares * (-0.5 / length**2))


@dataclass(frozen=True, eq=False)
class SurfaceObjective(Objective):
    """The surface in place of the likelihood, and of any priors. Its rises are divided by `widening`."""

    surface: Surface = field(kw_only=True)
    widening: float = field(default=1.0, kw_only=True)

    @property
    def low(self) -> np.ndarray:
        return self.surface.scale.low

    @property
    def high(self) -> np.ndarray:
        return self.surface.scale.high

    def value(self, x: np.ndarray, lanes: np.ndarray | None = None) -> np.ndarray:
        return self.surface(x) / self.widening

    def quadratic_model(
        self, x: np.ndarray, spacing: np.ndarray | None, lanes: np.ndarray | None = None
    ) -> QuadraticModel:
        gradient, curvature = (each / self.widening for each in self.surface.slopes(x))
        spacing = 1e-5 / self.surface.scale.slope(x)
        return QuadraticModel(
            self.value(x), gradient, curvature, curvature.diagonal(axis1=1, axis2=2), spacing
        )
