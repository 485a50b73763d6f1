"""Effective draws a second of the Swiss posterior on one core, against Stan and NumPyro.

Warm-up counts, and compiling does not. Each peer runs one chain from the model's written values, with as much
warm-up as sampling, as its defaults have it. ITERATIONS=1000 gives the defaults' own length, which takes many
minutes. Stan is found through CMDSTAN; conda-forge's package is called cmdstan.
"""

import logging
import os
import shutil
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import kermack as km
from benchmarks.measure import duration, peer, report
from examples.switzerland import FREE, MODEL
from kermack.inference.mcmc.convergence import effective_size

FILE = Path(
    os.environ.get("SWISS_DATA", Path(__file__).parents[2] / "shared/data/inference/swiss_covid_2020.csv")
)
ITERATIONS = int(os.environ.get("ITERATIONS", "100"))
N = 8.57e6
WRITTEN = {
    "beta": 1.5,
    "gamma": 0.3,
    "a": 0.2,
    "i0": 5,
    "e0": 5,
    "p": 0.035,
    "phi": 0.2,
    "eta": 0.2,
    "nu": 5,
    "xi": 1,
}


def observations():
    table = pd.read_csv(FILE)
    cases, survey = table.dropna(subset="cases"), table.dropna(subset="tested").iloc[0]
    ts = [cases["day"].iloc[0] - 1.0, *cases["day"].astype(float)]
    counts = {"positive": int(survey["positive"]), "tested": int(survey["tested"])}
    return {
        "days": len(ts),
        "ts": ts,
        "cases": cases["cases"].astype(int).tolist(),
        "survey": ts.index(survey["day"]) + 1,
        "N": N,
        **counts,
    }


def by_kermack():
    """The whole command, with its search for peaks and its checks."""
    model = km.load(MODEL)
    for _ in range(2):  # the first compiles
        start = time.process_time()
        fit = km.fit(model, FILE, free=FREE, posterior=True, threads=1)
    return min(entry["ess"] for entry in fit.diagnostics.values()), time.process_time() - start


def by_stan():
    if not (cmdstanpy := peer("cmdstanpy")):
        return None
    if not os.environ.get("CMDSTAN"):
        return print("CMDSTAN is not set, so Stan is left out")
    cmdstanpy.utils.get_logger().setLevel(logging.ERROR)
    folder, source = Path(tempfile.gettempdir(), "kermack-stan"), Path(__file__).with_name("switzerland.stan")
    folder.mkdir(exist_ok=True)
    model = cmdstanpy.CmdStanModel(stan_file=shutil.copy2(source, folder), stanc_options={"O1": True})
    start = sum(os.times()[2:4])
    options = {"iter_warmup": ITERATIONS, "iter_sampling": ITERATIONS, "show_progress": False}
    fit = model.sample(observations(), chains=1, seed=1, inits=WRITTEN, **options)
    taken = sum(os.times()[2:4]) - start
    return effective_size(fit.draws_pd(FREE).to_numpy()[None]).min(), taken


def numpyro_model(jnp, diffrax, numpyro):
    data, dist = observations(), numpyro.distributions
    ts = jnp.array(data["ts"])

    def rates(t, y, x):
        measures = x["eta"] + (1 - x["eta"]) / (1 + jnp.exp(x["xi"] * (t - 42 - x["nu"])))
        infection, onset, recovery = x["beta"] * measures * y[0] * y[2] / N, x["a"] * y[1], x["gamma"] * y[2]
        return jnp.stack([-infection, infection - onset, onset - recovery, recovery])

    priors = {
        "beta": dist.TruncatedNormal(2, 1, low=0),
        **dict.fromkeys(("gamma", "a"), dist.TruncatedNormal(0.4, 0.5, low=0)),
        **dict.fromkeys(("i0", "e0"), dist.HalfNormal(10)),
        "p": dist.Beta(1, 2),
        "phi": dist.Exponential(5),
        "eta": dist.Beta(2.5, 4),
        "nu": dist.Exponential(0.2),
        "xi": dist.Uniform(0.5, 1.5),
    }

    def model():
        x = {name: numpyro.sample(name, prior) for name, prior in priors.items()}
        first = jnp.stack([N - x["i0"] - x["e0"], x["e0"], x["i0"], 0])
        steps = {"saveat": diffrax.SaveAt(ts=ts), "stepsize_controller": diffrax.PIDController(1e-6, 1e-6)}
        y = diffrax.diffeqsolve(
            diffrax.ODETerm(rates), diffrax.Tsit5(), 0, ts[-1], None, first, x, throw=False, **steps
        ).ys
        mean = x["p"] * jnp.diff(y[:, 2] + y[:, 3])
        numpyro.sample("cases", dist.NegativeBinomial2(mean, 1 / x["phi"]), obs=jnp.array(data["cases"]))
        numpyro.sample(
            "positive", dist.Binomial(data["tested"], y[data["survey"] - 1, 3] / N), obs=data["positive"]
        )

    return model


def by_numpyro():
    """Only its cost for one gradient, unless ITERATIONS is set: it takes the same NUTS steps as Stan."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    if not all(modules := [peer(name) for name in ("jax", "diffrax", "numpyro")]):
        return None
    jax, diffrax, numpyro = modules
    numpyro.enable_x64()
    start_at = numpyro.infer.init_to_value(values={name: float(value) for name, value in WRITTEN.items()})
    kernel = numpyro.infer.NUTS(numpyro_model(jax.numpy, diffrax, numpyro), init_strategy=start_at)
    state = kernel.init(jax.random.key(1), ITERATIONS, None, (), {})
    step = jax.jit(lambda state: kernel.sample(state, (), {})).lower(state).compile()
    start, draws, leaps = time.process_time(), [], 0
    while len(draws) < 2 * ITERATIONS and ("ITERATIONS" in os.environ or time.process_time() - start < 5):
        state = step(state)
        leaps += int(state.num_steps)
        draws.append([float(state.z[name]) for name in FREE])
    taken = time.process_time() - start
    print(f"NumPyro with diffrax: {duration(taken / leaps)} a gradient")
    return (
        (effective_size(np.array(draws)[None, ITERATIONS:]).min(), taken)
        if len(draws) == 2 * ITERATIONS
        else None
    )


def main():
    if not FILE.is_file():
        return print(f"{FILE} is not there; examples/switzerland.py describes it, and SWISS_DATA may name it")
    warnings.simplefilter("ignore", km.KermackWarning)
    rates = {}
    for name, sample in {"Kermack": by_kermack, "Stan": by_stan, "NumPyro": by_numpyro}.items():
        if found := sample():
            print(f"{name}: {found[0]:,.0f} effective draws in {duration(found[1])}", flush=True)
            rates[name] = found[0] / found[1]
    ours = rates.pop("Kermack")
    if rates:
        report(
            f"effective draws a second, against {max(rates, key=rates.get)}",
            ours / max(rates.values()),
            at_least=10,
        )


if __name__ == "__main__":
    main()
