"""Equilibria and their stability, found numerically among the states with the starting totals.

The search is Newton's method from many starts, with the pseudo-inverse step of Ben-Israel (1966).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg

from kermack.analysis.errors import Undefined
from kermack.analysis.structure.new_infections import Infection
from kermack.analysis.system.parameterized import ParameterizedSystem

MAX_STATES = 300
MAX_REPORTED = 12
MAX_STEPS = 70
SEEDS = ((6, 48), (40, 16), (MAX_STATES, 1))  # for up to so many states, so many random starts
SINGULAR = 1e-10
NEAR, FARTHEST = 10, 1e15  # times the largest state known


@dataclass(frozen=True)
class Equilibrium:
    """A point, or one point of a set along which the states `free` vary."""

    state: np.ndarray  # NaN for a counter that keeps growing there
    stable: bool | None  # None where the linearisation cannot tell
    kind: str
    dimension: int
    free: tuple[int, ...]
    period: float | None = None  # of the longest-lived small oscillation about it


def find_equilibria(
    instance: ParameterizedSystem,
    invariants: np.ndarray,
    known: Sequence[np.ndarray],
    infection: Infection | None,
    signed: bool,
) -> list[Equilibrium]:
    """`known` states, such as where a run ended, are tried first. Only a `signed` model's may be negative."""
    if len(instance.active) > MAX_STATES:
        raise Undefined(f"the search takes {MAX_STATES} states, and the model has {len(instance.active):,}")
    if not len(instance.active):
        return []
    search = _Search(instance, invariants, [*known, instance.start], signed)
    seeds = np.array(
        [state for state in known if search.is_root(state[:, None])[0]] + [*known, instance.start]
    ).T
    spread = search.scattered()
    roots = [search.newton(np.hstack([seeds, spread, search.corners()]))]
    if not signed:
        endemic, per_head = search.endemic_seeds(infection, spread)
        roots.append(search.newton(search.newton(endemic, per_head)))
    roots.append(search.newton(search.distant()))
    found: list[Equilibrium] = []
    for root in np.hstack(roots).T:
        if not any(search.belongs(root, other) for other in found) and not search.is_spurious_root(root):
            found.append(search.describe(root))
    if signed:  # a pendulum has infinitely many
        found.sort(key=lambda each: np.abs(each.state - instance.start)[instance.active].sum())
        near = [
            each for each in found if np.abs(each.state[instance.active]).max() < 5 * max(search.scale, 1)
        ]
        found = (found if len(found) <= 4 else near or found)[:MAX_REPORTED]
    return found


class _Search:
    """Works on the active states. The others, such as counters, follow from what is conserved."""

    def __init__(
        self, instance: ParameterizedSystem, invariants: np.ndarray, known: list[np.ndarray], signed: bool
    ) -> None:
        self.instance, self.active, self.signed, self.invariants = (
            instance,
            instance.active,
            signed,
            invariants,
        )
        self.passive = np.setdiff1d(np.arange(instance.system.size), self.active)
        self.rates = instance.rates(self.active)
        within = invariants
        if len(self.passive) and len(invariants):
            within = linalg.null_space(invariants[:, self.passive].T).T @ invariants
        self.totals = within[:, self.active]
        self.sizes = np.abs(np.array(known)[:, self.active]).max(axis=0)
        self.scale = float(self.sizes.max()) or 1.0
        self.random = np.random.default_rng(2)

    def scattered(self) -> np.ndarray:
        size = len(self.active)
        count = next(seeds for states, seeds in SEEDS if size <= states)
        seeds = np.repeat(self.instance.start[:, None], count, axis=1)
        draws = self.scale * 10 ** self.random.uniform(-3, 0.7, (size, count))
        if self.signed:
            draws = max(self.scale, 1.0) * self.random.uniform(-4, 4, (size, count))
        seeds[self.active] = draws * (self.random.random((size, count)) > 0.15)
        return seeds

    def distant(self) -> np.ndarray:
        """A short run from a few individuals tells nothing of how large a population can become."""
        factors = 100.0 ** np.arange(1, 8 if len(self.active) <= 6 else 1)
        seeds = np.repeat(self.instance.start[:, None], len(factors), axis=1)
        seeds[self.active] = self.scale * factors
        return seeds

    def corners(self) -> np.ndarray:
        """Nothing anywhere, and everything in one state: roots there are often double, and hard to reach."""
        size = len(self.active)
        corners = np.eye(size, size + 1 if size <= 12 else 0) * self.instance.start[self.active].sum()
        seeds = np.repeat(self.instance.start[:, None], corners.shape[1], axis=1)
        seeds[self.active] = corners
        return seeds

    def endemic_seeds(self, infection: Infection | None, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Seeds with each choice of strains present, and the rows whose rate per head must vanish."""
        strains = infection.strains if infection else []
        choices = list(product((True, False), repeat=len(strains)))[:-1] if 1 < len(strains) <= 4 else [()]
        typical = self.instance.start.copy()
        typical[self.active] = np.maximum(self.sizes, 1e-2 * self.scale)
        base = np.hstack([typical[:, None], spread[:, : min(8, spread.shape[1] - 1)]])
        base[self.active] = np.where(base[self.active] > 0, base[self.active], 1e-2 * self.scale)
        seeds = []
        for choice in choices:
            seeds.append(base.copy())
            for strain, present in zip(strains, choice, strict=False):
                seeds[-1][strain] *= present
        per_head = np.isin(self.active, infection.infected) if infection else np.ones(len(self.active), bool)
        return np.hstack(seeds), per_head

    def _equations(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By run: the rates and the changes in the totals, their Jacobian, and the sizes of their terms."""
        own, start = states[self.active], self.instance.start[self.active, None]
        residual = np.vstack([self.rates(states), self.totals @ (own - start)]).T
        totals = np.broadcast_to(self.totals, (states.shape[1], *self.totals.shape))
        jacobian = np.concatenate([self.rates.jacobian(states, self.active), totals], axis=1)
        gross = np.vstack([self.rates.gross(states), np.abs(self.totals) @ np.abs(start + 0 * own)]).T
        return residual, jacobian, gross + np.einsum("rij,jr->ri", np.abs(jacobian), np.abs(own))

    def is_root(self, states: np.ndarray) -> np.ndarray:
        residual, _, gross = self._equations(states)
        return (np.abs(residual) <= 1e-12 * gross).all(axis=1)

    def newton(self, seeds: np.ndarray, per_head: np.ndarray | None = None, clip: bool = True) -> np.ndarray:
        """The roots that the seeds lead to. With `per_head` the steps are in logarithms, and those rows
        are divided by their states: so an endemic state is found though a disease-free one is near."""
        states, live, done = seeds.copy(), np.arange(seeds.shape[1]), np.zeros(seeds.shape[1], bool)
        for _ in range(MAX_STEPS if len(self.active) <= 40 else MAX_STEPS // 3):
            if not len(live):
                break
            with np.errstate(all="ignore"):
                residual, jacobian, gross = self._equations(states[:, live])
                sound = np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(gross).all(axis=1)
                done[live] = sound & (np.abs(residual) <= 1e-13 * gross).all(axis=1)
                going = sound & ~done[live]
                live = live[going]
                own = states[self.active][:, live].T
                own = self._step(own, residual[going], jacobian[going], per_head)
            if clip and not self.signed:
                own = np.maximum(own, 0.0)
            states[np.ix_(self.active, live)] = np.where(np.abs(own) < 1e-13 * self.scale, 0.0, own).T
            live = live[np.abs(own).max(axis=1) < FARTHEST * self.scale]
        return states[:, done]

    def _step(
        self, own: np.ndarray, residual: np.ndarray, jacobian: np.ndarray, per_head: np.ndarray | None
    ) -> np.ndarray:
        widths = np.abs(own) + (1e-3 * self.scale if per_head is None else 0.0)
        scaled = jacobian * widths[:, None, :]
        if per_head is not None:
            rows = np.flatnonzero(per_head)
            scaled[:, rows, rows] -= residual[:, rows] * (own[:, rows] != 0)
        heights = np.abs(scaled).max(axis=2, initial=0.0)
        heights[heights == 0] = 1.0
        inverse = np.linalg.pinv(scaled / heights[:, :, None], rcond=1e-13)
        step = -np.einsum("rij,rj->ri", inverse, residual / heights)
        return own + widths * step if per_head is None else own * np.exp(np.clip(step, -2, 2))

    def is_spurious_root(self, root: np.ndarray) -> bool:
        """Far out, a rate such as exp(-x) rounds to zero without crossing it."""
        own = np.abs(root[self.active])
        if own.max() <= NEAR * self.scale:
            return False
        _, jacobian, gross = self._equations(root[:, None])
        slopes = jacobian[0] * np.where(own > 0, own, self.scale)
        heights = np.maximum(np.abs(slopes).max(axis=1), gross[0]) + 1e-200
        return bool(linalg.svdvals(slopes / heights[:, None]).min() < 1e-8)

    def belongs(self, root: np.ndarray, other: Equilibrium) -> bool:
        fixed = np.setdiff1d(self.active, other.free)
        return np.allclose(root[fixed], other.state[fixed], rtol=1e-6, atol=1e-11 * self.scale)

    def describe(self, root: np.ndarray) -> Equilibrium:
        jacobian = self._equations(root[:, None])[1][0]
        along = self._tangents(root, jacobian)
        state, loose = self._completed(root)
        free = [*self.active[np.abs(along).max(axis=1, initial=0.0) > 1e-8]]
        free += [*self.passive[np.abs(loose).max(axis=1, initial=0.0) > 1e-8]]
        if along.size and len(self.invariants):
            taken = self.invariants[:, self.active] @ along
            follow = np.linalg.lstsq(self.invariants[:, self.passive], taken)[0]
            free += [*self.passive[np.abs(follow).max(axis=1, initial=0.0) > 1e-8]]
        fixed = np.vstack([self.totals, along.T])
        across = linalg.null_space(fixed) if len(fixed) else np.eye(len(self.active))
        rates = jacobian[: len(self.active)]
        eigenvalues = np.linalg.eigvals(across.T @ rates @ across)
        stable, kind = _stability(eigenvalues, np.abs(rates).max())
        turning = eigenvalues[eigenvalues.imag > 1e-6 * np.abs(rates).max()]
        period = float(2 * np.pi / turning[turning.real.argmax()].imag) if len(turning) else None
        dimension = along.shape[1] + loose.shape[1]
        return Equilibrium(state, stable, kind, dimension, tuple(sorted(set(map(int, free)))), period)

    def _tangents(self, root: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """The directions in which there are more equilibria. A singular Jacobian alone does not show that."""
        heights = np.abs(jacobian).max(axis=1, keepdims=True)
        along = linalg.null_space(jacobian / np.where(heights > 0, heights, 1.0), rcond=SINGULAR)
        if along.size:
            nudge = 1e-3 * self.scale * along @ self.random.uniform(0.5, 1, along.shape[1])
            seeds = np.repeat(root[:, None], 2, axis=1)
            seeds[self.active] += np.outer(nudge, [1, -1])
            moved = (self.newton(seeds, clip=False) - root[:, None])[self.active]
            if (np.linalg.norm(moved, axis=0) > 0.5 * np.linalg.norm(nudge)).any():
                return along
        return along[:, :0]

    def _completed(self, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The root with its passive states, and the directions in which nothing fixes those."""
        state, rates = root.copy(), self.instance.rates(self.passive)
        growing = np.abs(rates(root[:, None]))[:, 0] > 1e-10 * rates.gross(root[:, None])[:, 0]
        weights = np.vstack([self.invariants[:, self.passive], np.eye(len(self.passive))[growing]])
        lacking = np.concatenate([self.invariants @ (self.instance.start - root), np.zeros(growing.sum())])
        if not weights.size:
            return state, np.eye(len(self.passive))
        state[self.passive] += np.linalg.lstsq(weights, lacking)[0]
        state[np.abs(state) < 1e-12 * self.scale] = 0.0
        state[self.passive[growing]] = np.nan
        return state, linalg.null_space(weights)


def _stability(eigenvalues: np.ndarray, size: float) -> tuple[bool | None, str]:
    if not len(eigenvalues):
        return None, "neutral"
    growth, noise = eigenvalues.real, 1e-11 * size
    shape = "spiral" if np.abs(eigenvalues.imag).max() > 1e-6 * size else "node"
    if growth.max() > noise:
        return False, "saddle" if growth.min() < -noise else shape
    if growth.max() < -noise:
        return True, shape
    return None, "centre" if shape == "spiral" else "degenerate"
