"""Effective samples a second of the boarding school's posterior, against the same sampler over odeint."""

import time

import numpy as np
import pandas as pd
from scipy.integrate import odeint

import kermack as km
from benchmarks.measure import duration, race, report
from examples.boarding_school import IN_BED, MODEL
from kermack.inference.likelihoods import NegativeBinomial
from kermack.inference.mcmc.convergence import effective_size
from kermack.inference.mcmc.ensemble import Walkers
from kermack.inference.mcmc.posterior import FIRST_STEPS, WALKERS, WARM_UP
from kermack.inference.mcmc.transforms import BoundsTransform

DAYS = np.arange(15.0)
COUNTS = NegativeBinomial(np.array(IN_BED, dtype=float))


def slope(y, _, beta, gamma):
    infection = beta * y[0] * y[1] / 763
    return -infection, infection - gamma * y[1]


def energy_by_odeint(x):
    """The same posterior, at the same tolerance, with all but the solving vectorised."""
    ill = np.array(
        [odeint(slope, (762, 1), DAYS, (b, g), rtol=1e-6, atol=1e-6)[1:, 1] for b, g, _ in x.tolist()]
    ).T
    beta, gamma, phi = x.T
    prior = 0.5 * (beta - 2) ** 2 + 0.5 * ((gamma - 0.4) / 0.5) ** 2 + 5 * phi
    return COUNTS.loss([ill, np.broadcast_to(1 / phi, ill.shape)]) + prior


def main():
    model, data = km.parse(MODEL), pd.DataFrame({"day": DAYS[1:], "in_bed": IN_BED})
    options = {"free": ["beta", "gamma", "phi"], "loss": "negbin", "dispersion": "1/phi", "threads": 1}

    def fit():
        return km.fit(model, data, observe="in_bed = I", posterior=True, **options)

    whole, result = race({"fit": fit}, repeats=3, clock=time.process_time)["fit"], fit()
    ours = min(entry["ess"] for entry in result.diagnostics.values())
    print(f"km.fit, from start to finish: {ours:,.0f} effective samples in {duration(whole)}")

    # The rival starts from our draws, so that none of its time goes on a search or on diagnostics.
    draws = np.column_stack(list(result._record.draws().values()))[:WALKERS]
    transform = BoundsTransform(np.zeros(3), np.array([10.0, 5, 10]))
    walkers = Walkers(energy_by_odeint, draws, [transform], np.random.default_rng(0))
    start = time.process_time()
    walkers.warm_up(WARM_UP)
    chains = walkers.walk(FIRST_STEPS)
    taken, theirs = time.process_time() - start, effective_size(chains).min()
    print(f"the same walk over odeint: {theirs:,.0f} effective samples in {duration(taken)}")
    report("effective samples a second, against odeint", (ours / whole) / (theirs / taken), at_least=20)


if __name__ == "__main__":
    main()
