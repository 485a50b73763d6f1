"""Derivatives against differences on random models, and the sampler against simulation."""

import numpy as np
from scipy import stats

import kermack as km
from kermack.simulation.gradients.jacobian import _Sweeps
from tests.examples.conftest import example  # noqa: F401
from tests.simulation.gradients.test_jacobian import differences, exact

MODELS, FITS, RANKS = 24, 200, 100
RANGES = {
    "beta": (0.4, 0.7),
    "D": (4, 8),
    "t1": (8, 25),
    "cut": (0.3, 0.8),
    "limit": (30, 80),
    "P": (5, 12),
    "t0": (0, 4),
}
FACTORS = [
    "1",
    "if(t > t1, cut, 1)",
    "if(t > t1 and t < t1 + P, cut, 1)",
    "if(sum(I) > limit, 1.2, 1)",
    "(1 + cut * sin(t / P))",
    "if(cos(t / P * 2) > cut, 1.3, 1)",
    "if(mod(t, P) < 3, cut, 1)",
    "max(cut, 1 - t / t1)",
    "exp(-cut * R[a] / 1000)",
    "(S[a] / 1000)^cut",
]
STAYS = ["at I[a] / D", "after D in 2 stages"]
EXTRAS = [
    "",
    "every P from t1: S[a in age] = 0.9 * S[a]",
    "when sum(I) > limit after P: beta = cut * beta",
    "when sum(I) > limit: S[old] = cut * S[old], D = D + t / 20",
    "when t = t1: R[young] = R[young] + limit",
    "flow [a in age]: S[a] -> R[a] up to limit * if(t > t1, 1, 0)",
    "flow [a in age]: S[a] -> S[next(a)] at cut * S[a] / 100",
]
OUTPUTS = [
    "I",
    "new(infection)",
    "new(recovery[old]) / N * cut",
    "lag(sum(new(infection)), 2.5)",
    "R[young] * beta",
]


def worst_errors(seed):
    """Of forward and of reverse mode, as shares of the largest effect on each output."""
    rng = np.random.default_rng(seed)
    values = {name: rng.uniform(*ends) for name, ends in RANGES.items()}
    lines = [
        *(f"param {name} = {value}" for name, value in values.items()),
        "dim age = young, old\nparam N = 2000\ntime t0 to 60\nstate S[age] = 1000\nstate I[age] = 3\nstate "
        "R[age] = 0",
        f"flow infection[a in age]: S[a] -> I[a] at beta * {' * '.join(rng.choice(FACTORS, 2))} * S[a] * "
        "sum(I) / N",
        f"flow recovery[a in age]: I[a] -> R[a] {rng.choice(STAYS)}",
        *rng.choice(EXTRAS, 2, replace=False),
    ]
    show, times = list(map(str, rng.choice(OUTPUTS, 2, replace=False))), np.sort(rng.uniform(2, 60, 4))
    sim = km.prepare(
        km.parse("\n".join(lines)), [*values, "I[old]"], at=times, show=show, rtol=1e-12, method="rk45"
    )
    theta = np.array([*values.values(), 3])
    expected = differences(sim, theta) * theta
    sweeps = _Sweeps(sim._simulator)
    sweeps._mode.confirmed = lambda direction: True
    both = exact(sim, theta), sweeps(theta, theta).reshape(expected.shape)
    return [
        (np.abs(each * theta - expected) / np.abs(expected).max(axis=(0, 2), keepdims=True)).max()
        for each in both
    ]


def test_derivatives_of_random_models_agree_with_differences(simulations):
    errors = np.array(simulations(worst_errors, MODELS))
    print(f"\nworst of {MODELS} models: forward {errors[:, 0].max():.2g}, reverse {errors[:, 1].max():.2g}")
    assert errors.max() < 1e-5


TOWNS = km.parse("""
    dim town = a, b, c
    param mu = 0.6 ~ normal(0.6, 0.05)
    param tau = 0.05 ~ exponential(40)
    param beta[r in town] = 0.6 ~ normal(mu, tau)
    param rho = 0.3 ~ beta(6, 14)
    state S[town] = 995
    state I[town] = 5
    flow infection[r in town]: S[r] -> I[r] at beta[r] * S[r] * I[r] / 1000
    flow [r in town]: I[r] -> at I[r] / 4
    observe y[r in town] ~ negbin(rho * new(infection[r]), 10)
""")


def ranks(seed):
    """Of the truth among thinned draws, for values from the priors (Talts and others, 2018)."""
    rng = np.random.default_rng(seed)
    truth = {"mu": rng.normal(0.6, 0.05), "tau": rng.exponential(1 / 40), "rho": rng.beta(6, 14)}
    truth |= {f"beta[{town}]": rng.normal(truth["mu"], truth["tau"]) for town in "abc"}
    data = km.run(TOWNS, observed=True, at="6:6:30", seed=seed, params=truth).to_pandas()
    fit = km.fit(TOWNS, data, free=["mu", "tau", "rho", "beta"], posterior=True, seed=seed, threads=1)
    draws, doubted = (
        fit._record.draws(),
        any(word in str(fit.warnings) for word in ("converged", "diverged", "modes")),
    )
    return [*((draws[name][: RANKS - 1] < value).sum() for name, value in truth.items()), doubted]


def test_the_samplers_ranks_are_uniform(simulations):
    *found, doubted = np.transpose(simulations(ranks, FITS))
    chances = [stats.chisquare(np.bincount(each * 10 // RANKS, minlength=10)).pvalue for each in found]
    print(f"\n{FITS} fits, {doubted.sum()} with a warning about the sampler; p-values {np.round(chances, 3)}")
    assert min(chances) > 0.01 / len(chances)
    assert doubted.mean() < 0.05


def test_lockdown_is_the_largest_effect_in_eleven_countries(example, shared_data, tmp_path):  # noqa: F811
    files = (shared_data / "inference" / f"europe_{name}_2020.csv" for name in ("deaths", "countries"))
    printed = example("europe", *files, tmp_path)
    effects = {
        line.split()[0]: float(line.split()[1]) for line in printed.splitlines() if line.startswith("effect[")
    }
    assert max(effects, key=effects.get) == "effect[lockdown]"
    assert "has not converged" not in printed
