"""What a fit keeps besides its public numbers, for forecasts, comparisons, figures and its saved file."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from kermack.inference.filtering.fitting import FilterRecord, with_filter
from kermack.inference.mcmc.posterior import DRAWS, likely_points
from kermack.inference.objective import Objective, objective_for
from kermack.inference.optimize.levenberg_marquardt import Points
from kermack.inference.optimize.profile_likelihood import Z
from kermack.inference.spec import FitSpec
from kermack.model.model import Model
from kermack.support.errors import InputError
from kermack.support.threads import cached_property


@dataclass(frozen=True, kw_only=True, eq=False)
class FitRecord:
    """The rest of the package reads this as `fit._record`."""

    spec: FitSpec
    names: tuple[str, ...]  # of the estimates
    minima: np.ndarray  # the best point and its rivals; a column for each estimate, then each nuisance
    time_names: tuple[str, ...] = ()  # the estimates that are times
    led_by_priors: tuple[str, ...] = ()  # those that owe much to their priors
    profiles: dict[str, np.ndarray] = field(default_factory=dict)  # values, and the fall in log-likelihood
    grid: dict[str, np.ndarray] = field(default_factory=dict)
    grid_loss: np.ndarray | None = None
    chains: np.ndarray | None = None  # (walkers, steps, the columns of `minima` and then the derived)
    filtered: FilterRecord | None = None
    searched: Objective | None = None  # what the search used; a saved fit does not have it

    @cached_property
    def objective(self) -> Objective:
        if self.searched is not None:
            return self.searched
        objective = objective_for(self.spec)
        parameters = objective.parameters
        if tuple(parameters.named) != self.names or len(parameters) != self.minima.shape[1]:
            raise InputError(
                "this saved fit's results do not match its model and options; fit and save it again"
            )
        return objective

    def with_model(self, model: Model) -> FitRecord:
        """For the same model with more outputs on offer."""
        return replace(self, spec=replace(self.spec, model=model), searched=None)

    def points(self, seed: int | None = None) -> np.ndarray:
        """Plausible points, a row each: from the posterior, or else in proportion to their likelihood."""
        rng = np.random.default_rng([self.spec.seed if seed is None else seed, 1])
        if self.chains is None and self.filtered and self.filtered.particles:
            return (
                self.minima if self.filtered.plausible is None else rng.permutation(self.filtered.plausible)
            )
        if self.chains is None:
            objective = with_filter(self.objective)
            minima = Points(self.minima, objective.value(self.minima))
            return likely_points(objective, minima, self._reach(), rng)
        pool = self.chains.reshape(-1, self.chains.shape[2])[:, : self.minima.shape[1]]
        return pool[rng.choice(len(pool), DRAWS, replace=len(pool) < DRAWS)]

    def _reach(self) -> np.ndarray:
        """[below, above][parameter]: half as far again as the profile's interval; infinite at an open end."""
        reach = np.full((2, self.minima.shape[1]), np.inf)
        for index, name in enumerate(self.names):
            values, rises = self.profiles.get(name, np.empty((2, 0)))
            for side, sign in enumerate((-1, 1)):
                away, inside = sign * (values - self.minima[0, index]), rises < Z**2 / 2
                beyond = away[~inside & (away > away[inside].max(initial=0.0))]
                reach[side, index] = 1.5 * beyond.min(initial=np.inf)
        return reach

    def draws(self, seed: int | None = None) -> dict[str, np.ndarray]:
        """Plausible values of each estimate. They go with the spec's `params`, `solver` and `origin`."""
        columns = np.ascontiguousarray(self.points(seed).T)
        return {name: columns[index] for name, index in self.objective.parameters.named.items()}
