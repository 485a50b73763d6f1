"""A particle filter against pypomp's, on one core; and how its time and memory grow with the particles."""

import os
import time
import warnings

import numpy as np
import pandas as pd

import kermack as km
from benchmarks.measure import peak_megabytes, peer, race, report

SIR = """
param N = 1000
state S = 0.99 * N
state I = 0.01 * N
state R = 0
flow infection: S -> I at 0.2 * S * I / N
flow recovery: I -> R at 0.1 * I
observe cases ~ poisson(new(infection) + 1e-6)
"""
LEAPS, DAYS, PARTICLES = {"method": "tau-leap", "step": 0.25}, 100, 10_000
LONG = f"""
import kermack as km
model = km.parse({SIR + "flow R -> S at 0.02 * R"!r})
data = km.run(model, observed=True, at="1:700", seed=1, method="tau-leap", step=1).to_pandas()
km.fit(model, data, method="tau-leap", step=1, particles=100_000)
"""


def by_pypomp(pypomp, people, data):
    """As its manual advises for a CPU: vectorised by hand, with its approximate draws in single precision."""
    import jax
    import jax.numpy as jnp
    from pypomp.random import fast_binomial

    def rinit(theta_, key, covars, t0):
        return {"S": 0.99 * people, "I": 0.01 * people, "R": 0.0, "C": 0.0}

    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        first, second = jax.random.split(key)
        infected = fast_binomial(first, X_["S"], -jnp.expm1(-theta_["beta"] * X_["I"] / people * dt))
        recovered = fast_binomial(second, X_["I"], jnp.full_like(X_["I"], -jnp.expm1(-0.1 * dt)))
        ill = X_["I"] + infected - recovered
        return {"S": X_["S"] - infected, "I": ill, "R": X_["R"] + recovered, "C": X_["C"] + infected}

    def dmeas(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.poisson.logpmf(Y_["cases"], X_["C"] + 1e-6)

    rows = pd.DataFrame({"cases": data["cases"].to_numpy(float)}, index=data["t"].to_numpy(float))
    theta = pypomp.PompParameters({"beta": 0.2})
    model = pypomp.Pomp(rows, theta, list("SIRC"), 0.0, rinit, rproc, dmeas=dmeas, nstep=4, accumvars=["C"])

    def loss():
        model.pfilter(PARTICLES, key=jax.random.key(1))
        return -float(np.ravel(model.results_history[-1].logLiks)[0])

    return loss


def main():
    warnings.simplefilter("ignore", km.KermackWarning)
    if hasattr(os, "sched_setaffinity"):  # JAX has no other way to keep to one core
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    model, pypomp = km.parse(SIR), peer("pypomp")
    for people in (1000, 1_000_000):
        options = {"params": {"N": people}, **LEAPS}
        data = km.run(model, observed=True, at=f"1:{DAYS}", seed=1, **options).to_pandas()

        def ours(particles=PARTICLES, data=data, options=options):
            return km.fit(model, data, particles=particles, threads=1, **options).loss

        rivals = {"Kermack": ours} | ({"pypomp": by_pypomp(pypomp, people, data)} if pypomp else {})
        times = race(rivals, clock=time.process_time)
        for name, loss in rivals.items():
            each = 1e9 * times[name] / (4 * DAYS * PARTICLES)
            print(f"N = {people:,}, {name}: {each:.0f} ns for a particle and a leap; loss {loss():.2f}")
        if pypomp:
            report("  speed against pypomp", times["pypomp"] / times["Kermack"], at_least=2)
    more = race({"more": lambda: ours(10 * PARTICLES)}, repeats=1, warm=False, clock=time.process_time)[
        "more"
    ]
    report("ten times the particles cost", more / times["Kermack"], at_most=12)
    report("100,000 particles over 700 rows, smoothed", peak_megabytes(LONG), "MB", at_most=2000)


if __name__ == "__main__":
    main()
