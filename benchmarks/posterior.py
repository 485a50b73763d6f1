"""Effective draws a second of the Swiss posterior on one core, against Stan and NumPyro.

Kermack's whole fit counts, but for compiling. A whole run of either peer takes many minutes, so each is given
the best case instead. It starts from a posterior draw with the posterior's own dense metric and a tuned step.
Every draw that it makes counts as an effective one, and its warm-up, which by default is as long as its
sampling, as no dearer. Stan is found through CMDSTAN; conda-forge's package is called cmdstan.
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
from kermack.inference.mcmc.transforms import BoundsTransform

FILE = Path(
    os.environ.get("SWISS_DATA", Path(__file__).parents[2] / "shared/data/inference/swiss_covid_2020.csv")
)
DRAWS = 20
STEP = 0.04  # accepted about 0.9 of the time; at their target of 0.8 the peers would take longer ones
N = 8.57e6
BOUNDS = {"p": (0, 1), "eta": (0, 1), "xi": (0.5, 1.5)}
STAN_ORDER = ("beta", "gamma", "a", "i0", "e0", "phi", "nu", "p", "eta", "xi")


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
    """Its rate; and for the peers, a draw and the covariance in the coordinates that both use."""
    model = km.load(MODEL)
    for draws in (1, 1000):  # the first compiles
        start = time.process_time()
        fit = km.fit(model, FILE, free=FREE, posterior=True, draws=draws, threads=1)
    taken, effective = time.process_time() - start, min(entry["ess"] for entry in fit.diagnostics.values())
    print(f"Kermack: {effective:,.0f} effective draws in {duration(taken)}", flush=True)
    x = pd.DataFrame(fit._record.draws())[list(STAN_ORDER)]
    transform = BoundsTransform(*np.transpose([BOUNDS.get(name, (0, np.inf)) for name in x]))
    return effective / taken, x.iloc[0].to_dict(), np.cov(transform.forward(x.to_numpy()).T)


def by_stan(start, covariance):
    """The seconds that its draws take, their gradients, and their mean acceptance."""
    if not (cmdstanpy := peer("cmdstanpy")):
        return None
    if not os.environ.get("CMDSTAN"):
        return print("CMDSTAN is not set, so Stan is left out")
    cmdstanpy.utils.get_logger().setLevel(logging.ERROR)
    folder, source = Path(tempfile.gettempdir(), "kermack-stan"), Path(__file__).with_name("switzerland.stan")
    folder.mkdir(exist_ok=True)
    model = cmdstanpy.CmdStanModel(stan_file=shutil.copy2(source, folder), stanc_options={"O1": True})
    options = {
        "chains": 1,
        "seed": 1,
        "inits": start,
        "metric": "dense_e",
        "inv_metric": covariance,
        "show_progress": False,
    }
    began = sum(os.times()[2:4])
    fit = model.sample(
        observations(), iter_warmup=0, adapt_engaged=False, step_size=STEP, iter_sampling=DRAWS, **options
    )
    found = fit.method_variables()
    return sum(os.times()[2:4]) - began, found["n_leapfrog__"].sum(), found["accept_stat__"].mean()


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


def by_numpyro(start, covariance):
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    if not all(modules := [peer(name) for name in ("jax", "diffrax", "numpyro")]):
        return None
    jax, diffrax, numpyro = modules
    numpyro.enable_x64()
    kernel = numpyro.infer.NUTS(
        numpyro_model(jax.numpy, diffrax, numpyro),
        init_strategy=numpyro.infer.init_to_value(values=start),
        dense_mass=[STAN_ORDER],
        inverse_mass_matrix={STAN_ORDER: covariance},
        adapt_mass_matrix=False,
        step_size=STEP,
        adapt_step_size=False,
    )
    state = kernel.init(jax.random.key(1), 0, None, (), {})
    step = jax.jit(lambda state: kernel.sample(state, (), {})).lower(state).compile()
    began, leaps, accepted = time.process_time(), 0, 0.0
    for _ in range(DRAWS):
        state = step(state)
        leaps, accepted = leaps + int(state.num_steps), accepted + float(state.accept_prob)
    return time.process_time() - began, leaps, accepted / DRAWS


def main():
    if not FILE.is_file():
        return print(f"{FILE} is not there; examples/switzerland.py describes it, and SWISS_DATA may name it")
    warnings.simplefilter("ignore", km.KermackWarning)
    (ours, *tuned), rates = by_kermack(), {}
    for name, sample in {"Stan": by_stan, "NumPyro with diffrax": by_numpyro}.items():
        if found := sample(*tuned):
            taken, gradients, acceptance = found
            print(
                f"{name}: {gradients / DRAWS:.0f} gradients a draw, at {duration(taken / gradients)} each; "
                f"acceptance {acceptance:.2f}",
                flush=True,
            )
            rates[name] = DRAWS / (2 * taken)
    if rates:
        best = max(rates, key=rates.get)
        report(f"effective draws a second, against the best case of {best}", ours / rates[best], at_least=10)


if __name__ == "__main__":
    main()
