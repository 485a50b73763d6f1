"""Particle filters against likelihoods that pomp and dust2 give, and their stated errors against
replicates."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import kermack as km

CONSETT = Path(__file__).parents[1] / "examples" / "consett.epi"
RACE = km.parse("""
    param N = 1000
    state S = 0.99 * N
    state I = 0.01 * N
    flow infection: S -> I at 0.2 * S * I / N
    flow I -> at 0.1 * I
    observe cases ~ poisson(new(infection) + 1e-6)
""")
# He, Ionides and King (2010)
LONDON = """
    param t0 = 1950.0136892539356 - 7 / 365.25
    time t0 to 1964 years
    input P = file("london_covariates.csv", "pop", time = "time", time_unit = "year") hold
    input B = file("london_covariates.csv", "birthrate", time = "time", time_unit = "year") hold
    param all = 0.0297 + 5.17e-5 + 5.14e-5 + 0.97
    state S = floor(P * 0.0297 / all + 0.5)
    state E = floor(P * 5.17e-5 / all + 0.5)
    state I = floor(P * 5.14e-5 / all + 0.5)
    # As in the published model, these are read at the start of each leap.
    state w = 1
    state day = 0
    every 1 / 365.25 from t0: w ~ gamma(mean = 1, sd = 0.0878 * sqrt(365.25)), day = 365.25 * (t - floor(t))
    let term = (day >= 7 and day <= 100) or (day >= 115 and day <= 199) or (
        day >= 252 and day <= 300) or (day >= 308 and day <= 356)
    let season = if(term, 1 + 0.554 * 0.2411 / 0.7589, 1 - 0.554)
    flow -> S at B * (1 - 0.557 + 0.557 * 365.25 * (day >= 250.6 and day < 251.6))
    flow S -> E at 56.8 * 30.42 * season * (I + 2.9)^0.976 / P * w * S
    flow E -> I at 28.9 * E
    flow recovery: I -> at 30.4 * I
    flow S -> at 0.02 * S
    flow E -> at 0.02 * E
    flow I -> at 0.02 * I
    let m = 0.488 * new(recovery)
    observe cases ~ rounded(normal(m, sqrt(m * (0.512 + 0.116^2 * m))))
"""


def replicated(label, count, *arguments, **options):
    """The log of the mean likelihood, once the error that each fit states is seen to be about right."""
    fits = [km.fit(*arguments, seed=seed, **options) for seed in range(count)]
    losses, stated = np.array([[fit.loss, fit.loss_error] for fit in fits]).T
    pooled = np.log(np.exp(losses.min() - losses).mean()) - losses.min()
    print(f"\n{label}: {pooled:.2f}; sd {losses.std(ddof=1):.3f}, stated {stated.mean():.3f}")
    assert 0.6 < stated.mean() / losses.std(ddof=1) < 1.6
    return pooled


@pytest.mark.parametrize(("people", "expected"), [(1000, -243.2), (1_000_000, -614.5)])
def test_the_race(shared_data, people, expected):
    data, options = shared_data / "inference" / f"race_{people}.csv", {"method": "tau-leap", "step": 0.25}
    found = replicated(f"N = {people}", 30, RACE, data, params={"N": people}, particles=5000, **options)
    assert found == approx(expected, abs=0.15)


@pytest.mark.parametrize(("leaps", "expected", "error"), [(7, -104.36, 0.12), (28, -111.7, 0.4)])
def test_consett_depends_on_its_leaps(shared_data, leaps, expected, error):
    data = km.data(shared_data / "inference" / "consett_1948.csv", between=(1, 42))
    options = {"params": {"beta": 3.788053, "rho": 0.0578516, "eta": 0.5884615}, "method": "tau-leap"}
    found = replicated(f"Consett, 1/{leaps}", 30, CONSETT, data, step=1 / leaps, particles=3000, **options)
    assert found == approx(expected, abs=error)


def test_consett_is_fitted_from_a_cold_start(shared_data):
    data = km.data(shared_data / "inference" / "consett_1948.csv", between=(1, 42))
    fit = km.fit(CONSETT, data, free=["beta", "eta", "rho"], method="tau-leap", step=1 / 7)
    beta, eta, rho = fit.estimates.values()
    print(f"\nConsett: {fit.estimates}, {fit.loss:.2f}")
    assert fit.loss < 104.6
    assert (beta * eta, rho * eta) == approx((2.22, 0.034), rel=0.15)


def test_london(shared_data):
    folder = shared_data / "inference"
    model = km.parse(LONDON, files={"london_covariates.csv": (folder / "london_covariates.csv").read_bytes()})
    data = km.data(folder / "london_measles.csv", column="cases", time="time", time_unit="years")
    fit = km.fit(model, data, method="tau-leap", step=1 / 365.25, particles=5000)
    print(f"\nLondon: {-fit.loss:.1f}, with a stated error of {fit.loss_error:.2f}; {fit.warnings}")
    assert -3812 < -fit.loss < -3796
    assert 0.5 < fit.loss_error < 2


@pytest.mark.parametrize(
    ("name", "file"), [("consett", "inference/consett_1948.csv"), ("drifting_rt", "ecdc_daily_cases.csv")]
)
def test_an_example_prints_its_fit_and_draws_it(shared_data, tmp_path, name, file):
    command = [sys.executable, CONSETT.with_name(f"{name}.py"), shared_data / file, tmp_path]
    assert (
        "Best fit, with profile" in subprocess.run(command, check=True, capture_output=True, text=True).stdout
    )
    assert list(tmp_path.glob("*.png"))
