"""An ensemble of Markov chains, by emcee (Foreman-Mackey and others, 2013).

Its moves are the stretch (Goodman and Weare, 2010), differential evolution (ter Braak, 2006) and an
independence proposal (Tierney, 1994). This module overrides parts of emcee that are no public interface,
so pyproject.toml pins its version from above too.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import emcee
import numpy as np

from kermack.inference.mcmc.transforms import BoundsTransform

FREEDOM = 6  # of the t distribution that fresh positions are proposed from


class _InHalves(emcee.moves.RedBlueMove):
    """Moves each half of the ensemble given the other, accepting in one array operation and not in a loop.

    With a `pool`, all move given those points instead. No walker then reads another, so they are independent
    chains (ter Braak and Vrugt, 2008).
    """

    def __init__(self, pool: np.ndarray | None, **options: float) -> None:
        super().__init__(**options)
        self._pool = pool

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, np.ndarray]:
        self.setup(state.coords)
        order = model.random.permutation(len(state.coords))
        halves = order[: len(order) // 2], order[len(order) // 2 :]
        accepted = np.zeros(len(order), dtype=bool)
        for own, other in (halves, halves[::-1]) if self._pool is None else [(order, order)]:
            guides = state.coords[other] if self._pool is None else self._pool
            new, factors = self.get_proposal(state.coords[own], [guides], model.random)
            density, _ = model.compute_log_prob_fn(new)
            taken = factors + density - state.log_prob[own] > np.log(model.random.rand(len(own)))
            moved = own[taken]
            state.coords[moved], state.log_prob[moved], accepted[moved] = new[taken], density[taken], True
        return state, accepted


class _DifferentialEvolution(_InHalves, emcee.moves.DEMove):
    pass


class _Stretch(_InHalves, emcee.moves.StretchMove):
    pass


class IndependenceMove(_InHalves):
    """Proposes from a t distribution fitted to the other half of the ensemble, wherever the walker is.

    On a posterior that is near normal, this forgets a position in two steps, where emcee's own moves take
    ten or more; and it brings back a walker that is stranded.
    """

    def get_proposal(self, s: np.ndarray, c: list[np.ndarray], random: Any) -> tuple[np.ndarray, np.ndarray]:
        others, size = np.concatenate(c), s.shape[1]
        centre = others.sum(axis=0) / len(others)
        spread = (others - centre).T @ (others - centre) / len(others)
        unit = np.sqrt(spread.diagonal()) + 1e-150
        root = np.linalg.cholesky(spread / unit / unit[:, None] + 1e-13 * np.eye(size))
        new = random.standard_normal(s.shape) / np.sqrt(random.chisquare(FREEDOM, (len(s), 1)) / FREEDOM)
        old = (s - centre) / unit @ np.linalg.inv(root).T
        surprise = [0.5 * (FREEDOM + size) * np.log1p((z**2).sum(axis=1) / FREEDOM) for z in (new, old)]
        return centre + new @ root.T * unit, surprise[0] - surprise[1]


class _Sampler(emcee.EnsembleSampler):
    def compute_log_prob(self, coords: np.ndarray) -> tuple[np.ndarray, None]:
        """emcee checks each walker's result in a Python loop, which takes longer than solving its model;
        and its wrapper of the function prints any exception, Ctrl-C too, with all the positions."""
        return self.log_prob_fn.f(coords), None


class Walkers:
    """`energy` is the negative log density of a batch of points. They move in one of the `transforms`."""

    def __init__(
        self,
        energy: Callable[[np.ndarray], np.ndarray],
        x: np.ndarray,
        transforms: Sequence[BoundsTransform],
        rng: np.random.Generator,
    ) -> None:
        self.energy, self.x, self._past = energy, x, x
        self.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
        self.transforms, self.transform = transforms, transforms[0]

    def warm_up(self, steps: int) -> None:
        """Walk in three stages, and choose the coordinates afresh after each."""
        for _ in range(3):
            self.choose_transform(self.walk(steps)[:, steps // 2 :].reshape(-1, self.x.shape[1]))

    def choose_transform(self, seen: np.ndarray) -> None:
        """Take the coordinates in which some points look most normal."""
        with np.errstate(all="ignore"):
            self.transform = min(self.transforms, key=lambda transform: transform.log_volume(seen))

    def walk(self, steps: int, *, apart: bool = False) -> np.ndarray:
        """The positions visited: (walkers, steps, parameters). Walkers that go `apart` are guided only by
        where the ensemble has been before."""
        transform = self.transform

        def log_density(z: np.ndarray) -> np.ndarray:
            x = transform.back(z)
            value = transform.log_jacobian(x) - self.energy(x)
            return np.where(np.isfinite(value), value, -np.inf)

        with np.errstate(all="ignore"):
            pool = transform.forward(self._past) if apart else None
        moves = [
            (IndependenceMove(pool), 0.6),
            (_DifferentialEvolution(pool, sigma=0.3), 0.3),
            (_Stretch(pool), 0.1),
        ]
        sampler = _Sampler(*self.x.shape, log_density, moves=moves, vectorize=True)
        with np.errstate(all="ignore"):
            first = emcee.State(transform.forward(self.x), random_state=self.random_state)
            last = sampler.run_mcmc(first, steps, skip_initial_state_check=True)
            chains = transform.back(sampler.get_chain().swapaxes(0, 1))
        self.x, self.random_state = chains[:, -1], last.random_state
        self._past = chains[:, [steps * 2 // 3, -2] if steps > 3 else [0]].reshape(-1, self.x.shape[1])
        return chains
