"""Two states whose rates depend on nothing else, once the conserved totals are fixed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from kermack.analysis.errors import Undefined
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.analysis.system.stoichiometry import BoundTape
from kermack.analysis.system.transitions import arbitrary_state
from kermack.support.errors import listing


@dataclass(frozen=True)
class Classic:
    """S' = -bSI, I' = bSI - gI, which Kermack and McKendrick (1927) solved. The threshold is g / b."""

    threshold: float
    peak: float
    escaped: float


class PlanarSystem:
    """Raises `Undefined`, with the reason, if `x` and `y` are not a closed system."""

    def __init__(self, instance: ParameterizedSystem, invariants: np.ndarray, x: int, y: int) -> None:
        system, self.instance, self.pair = instance.system, instance, np.array([x, y])
        if system.obstacle:
            raise Undefined(system.obstacle)
        if instance.varies_with_time(self.pair):
            raise Undefined("their rates vary with time")
        others = np.setdiff1d(np.arange(system.size), self.pair)
        self._directions = np.zeros((system.size, 2))
        self._directions[self.pair, [0, 1]] = 1.0
        self._scrambled = BoundTape(
            system.scrambled, instance.symbols[:, None], system.stoichiometry[self.pair]
        )
        state = arbitrary_state(instance.start)[:, None]
        slopes = self._scrambled.jacobian(state, others)[0]
        used = invariants[np.abs(invariants[:, others]).max(axis=1, initial=0.0) > 0]
        if len(used):
            inverse = linalg.pinv(used[:, others])
            self._directions[others] = -inverse @ used[:, self.pair]
            unexplained = slopes - slopes @ inverse @ used[:, others]
            fixed = np.abs(np.einsum("ij,ji->i", inverse, used[:, others]) - 1) < 1e-9
        else:
            unexplained, fixed = slopes, np.zeros(len(others), bool)
        self.determined = np.concatenate([self.pair, others[fixed]])
        noise = 1e-9 * np.abs(slopes).max(axis=1, keepdims=True, initial=0.0)
        if (np.abs(unexplained) > noise).any():
            names = [system.names[row] for row in others[(slopes != 0).any(axis=0) & ~fixed]]
            raise Undefined(f"their rates also depend on {listing(names, 6)}")
        self._rates = instance.rates(self.pair)

    def lift(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Whole states, by (row, point), with the starting totals."""
        moved = np.stack([np.ravel(x), np.ravel(y)]) - self.instance.start[self.pair, None]
        states = self.instance.start[:, None] + self._directions @ moved
        states[self.pair] = np.ravel(x), np.ravel(y)
        return states

    def rates(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """x' and y', stacked."""
        return self._rates(self.lift(x, y)).reshape(2, *np.shape(x))

    def holds_for(self, start: np.ndarray) -> bool:
        """Whether a run from `start`, whose totals may differ, follows this plane's field."""
        probe = start + 0.01 * self._directions @ arbitrary_state(start)[self.pair]
        own = self.rates(probe[self.pair[0]], probe[self.pair[1]])
        return np.allclose(self._rates(probe[:, None])[:, 0], own, rtol=1e-9, atol=0.0)

    def _samples(self) -> tuple[np.ndarray, ...]:
        """Arbitrary x and y, and their rates with every function scrambled: what fits these has no switch."""
        total = np.abs(self.instance.start[self.pair]).sum() or 1.0
        x, y = total * np.random.default_rng(3).uniform(0.05, 0.5, (2, 6))
        return x, y, *self._scrambled(self.lift(x, y))

    def threshold(self) -> float | None:
        """The x above which y grows, if y' / y rises in a straight line with x and with nothing else."""
        x, y, _, dy = self._samples()
        growth = dy / y
        slope = (growth[1] - growth[0]) / (x[1] - x[0])
        residual = np.abs(growth - growth[0] - slope * (x - x[0])).max()
        if not (slope > 0 and residual < 1e-10 * np.abs(growth).max()):
            return None
        threshold = float(x[0] - growth[0] / slope)
        return threshold if threshold > 1e-12 * x[0] else None

    def classic(self) -> Classic | None:
        """The closed forms, if x and y are the S and I of the simple epidemic."""
        susceptible, infected = self.instance.start[self.pair]
        if susceptible <= 0 or infected <= 0:
            return None
        s, i, ds, di = self._samples()
        b, g = -ds / (s * i), -(ds + di) / i
        if not (b[0] > 0 and g[0] > 0 and np.ptp(b) < 1e-11 * b[0] and np.ptp(g) < 1e-11 * g[0]):
            return None
        threshold = float(g.mean() / b.mean())
        ratio = susceptible / threshold
        peak = infected + (threshold * (ratio - 1 - np.log(ratio)) if ratio > 1 else 0.0)
        argument = max(-ratio * np.exp(-(susceptible + infected) / threshold), np.nextafter(-1 / math.e, 0))
        return Classic(threshold, float(peak), float(-threshold * special.lambertw(argument).real))
