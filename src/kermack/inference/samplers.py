"""Which sampler gives a posterior: Hamiltonian Monte Carlo wherever the model has a gradient, else an
ensemble."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kermack.codegen.derivatives.chain import NoGradient
from kermack.inference.choose_parameters import MAX_FREE
from kermack.inference.hmc import sampler
from kermack.inference.hmc.warnings import sampler_warnings
from kermack.inference.mcmc import posterior
from kermack.inference.mcmc.posterior import Posterior
from kermack.inference.objective import Objective
from kermack.inference.optimize.levenberg_marquardt import Points
from kermack.inference.optimize.mle import Estimate, derived_at, estimate
from kermack.support.errors import InputError

SEARCHED = 4  # unknowns, up to which the global search for the best fit is quick, and comes first


def sample_posterior(objective: Objective, rng: np.random.Generator) -> tuple[Estimate, Posterior]:
    size = len(objective.parameters)
    must = len(objective.parameters.named) > MAX_FREE
    found = estimate(objective, rng, intervals=False) if size <= SEARCHED else None
    known = found.minima.distinct(0.1).x[:4] if found else np.empty((0, size))
    try:
        sampled = sampler.sample(objective, known, rng, must=must)
    except (NoGradient, RecursionError) as error:
        reason = str(error) if isinstance(error, NoGradient) else "its formulas are nested too deeply"
        if must:
            raise InputError(
                f"more than {MAX_FREE} free values need the model's gradient, and there is none, since "
                f"{reason}; change that, or free fewer values"
            ) from None
        found = found or estimate(objective, rng, intervals=False)
        by_ensemble = posterior.sample(objective, found.derived, found.minima, rng)
        return found, replace(by_ensemble, sampler=f"{by_ensemble.sampler}, since {reason}")
    if found is None:
        tried = np.array([sampled.best_fit, sampled.peak])
        found = Estimate(
            objective,
            derived_at(objective, sampled.peak),
            Points(tried, objective.value(tried)).best(1),
            None,
        )
    x, r_hat, ess, _, divergences = sampled.draws
    chains = found.derived.quantities(x.reshape(-1, size)).T.reshape(*x.shape[:2], -1)
    warnings = tuple(sampler_warnings(objective.parameters, sampled))
    return found, Posterior(chains, r_hat, ess, sampled.peak, sampler.NAME, len(divergences), warnings)
