"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010), in independent chains.

An unbiased estimate of the likelihood leaves the posterior exact, for any number of particles. The chains
take their steps together, so that their filters share the kernel. Their proposal is fixed once they have
warmed up.
"""

from __future__ import annotations

import numpy as np

from kermack.inference.derived import DerivedQuantities
from kermack.inference.filtering.noisy.likelihoods import Likelihoods, Precision
from kermack.inference.filtering.noisy.surface import Surface
from kermack.inference.mcmc.convergence import effective_size, r_hat
from kermack.inference.mcmc.posterior import GOOD_R_HAT, Posterior
from kermack.inference.mcmc.transforms import BoundsTransform, candidate_transforms
from kermack.inference.priors import Priors

# Doucet and others (2015) find an error near 1 best for a random walk; fresh proposals gain from less.
PRECISION = Precision(error=0.7, least=3e5, most=1e9)
CHAINS, WARM_UP, FIRST_STEPS, KEPT_STEPS = 16, (40, 80), 200, 640
WORK, MAX_STEPS = 5e11, 100_000
FREEDOM, FRESH_SHARE = (
    5,
    0.7,
)  # of the t distribution that fresh positions come from, and of the steps that take one


class _Proposal:
    """Fitted to some points, in the coordinates in which they look most normal."""

    def __init__(self, transforms: list[BoundsTransform], x: np.ndarray) -> None:
        self.transform = min(transforms, key=lambda each: np.nan_to_num(each.log_volume(x), nan=np.inf))
        z = self.transform.forward(x)
        covariance = np.atleast_2d(np.cov(z.T))
        self._centre, self._root = (
            z.mean(axis=0),
            np.linalg.cholesky(covariance + 1e-9 * np.diag(covariance.diagonal() + 1e-100)),
        )

    def __call__(self, x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """New positions, and the log of the factor that their acceptance takes from the proposal."""
        transform, size = self.transform, x.shape[1]
        old = np.linalg.solve(self._root, (transform.forward(x) - self._centre).T).T
        noise, fresh = rng.standard_normal(x.shape), rng.random(len(x)) < FRESH_SHARE
        far = noise / np.sqrt(rng.chisquare(FREEDOM, (len(x), 1)) / FREEDOM)
        new = np.where(fresh[:, None], far, old + noise * rng.uniform(0.3, 2.4, (len(x), 1)) / np.sqrt(size))
        surprise = [0.5 * (FREEDOM + size) * np.log1p((u * u).sum(axis=1) / FREEDOM) for u in (new, old)]
        trial = transform.back(self._centre + new @ self._root.T)
        return trial, fresh * (surprise[0] - surprise[1]) + transform.log_jacobian(
            trial
        ) - transform.log_jacobian(x)


class _Chains:
    def __init__(
        self, likelihoods: Likelihoods, particles: int, x: np.ndarray, rng: np.random.Generator
    ) -> None:
        objective = likelihoods.objective
        self._likelihoods, self._particles, self._rng = likelihoods, particles, rng
        self._priors = Priors(objective.parameters, objective.forward, own=True, nuisances=True)
        self.x, self.energy = x, self._energy(x)

    def _energy(self, x: np.ndarray) -> np.ndarray:
        parameters, energy = self._likelihoods.objective.parameters, np.full(len(x), np.inf)
        inside = ((x > parameters.low) & (x < parameters.high)).all(axis=1)
        energy[inside] = self._priors.penalty(x[inside])
        inside = np.isfinite(energy)
        energy[inside] += self._likelihoods.loss(x[inside], self._particles)
        return energy

    def walk(self, propose: _Proposal, steps: int) -> np.ndarray:
        """The positions visited: (chains, steps, parameters)."""
        visited = np.empty((len(self.x), steps, self.x.shape[1]))
        for step in range(steps):
            trial, factor = propose(self.x, self._rng)
            energy = self._energy(trial)
            taken = energy - self.energy - factor < self._rng.exponential(size=len(trial))
            self.x[taken], self.energy[taken] = trial[taken], energy[taken]
            visited[:, step] = self.x
        return visited


@np.errstate(all="ignore")
def sample(
    likelihoods: Likelihoods, surface: Surface, derived: DerivedQuantities, rng: np.random.Generator
) -> tuple[Posterior, int]:
    """The posterior and its number of particles. `surface` includes the priors, and gives the chains'
    starts."""
    objective, seen = likelihoods.objective, surface.sample(400, rng, even=True)
    parameters, middle = objective.parameters, np.median(seen, axis=0)
    seen += 1e-6 * (middle - seen)  # off any bound
    peak = seen[surface(seen).argmin()]
    particles, transforms = likelihoods.particles_for(peak, PRECISION)[0], candidate_transforms(parameters)
    chains, began = _Chains(likelihoods, particles, seen[:CHAINS].copy(), rng), likelihoods.work
    for steps in WARM_UP:
        visited = chains.walk(_Proposal(transforms, seen), steps)[:, steps // 3 :].reshape(
            -1, len(parameters)
        )
        seen = np.vstack([seen[: len(seen) // 3], visited])
    propose = _Proposal(transforms, seen)
    kept = chains.walk(propose, FIRST_STEPS)
    while True:
        r_hats, sizes, steps = r_hat(kept), effective_size(kept), kept.shape[1]
        shortfall = max((r_hats.max() - 1) / (GOOD_R_HAT - 1), objective.spec.draws / sizes.min())
        if shortfall < 1 or steps >= MAX_STEPS or 1.5 * (likelihoods.work - began) > WORK:
            break
        kept = np.concatenate(
            [kept, chains.walk(propose, int(steps * np.clip(1.1 * shortfall - 1, 0.2, 1)))], axis=1
        )
    kept = kept[:, :: max(1, kept.shape[1] // max(KEPT_STEPS, 4 * objective.spec.draws // CHAINS))]
    quantities = derived.quantities(kept.reshape(-1, len(parameters))).T
    return Posterior(
        quantities.reshape(CHAINS, kept.shape[1], -1), r_hats, sizes, peak, "particle MCMC"
    ), particles
