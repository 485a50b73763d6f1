import numpy as np
from pytest import approx

import kermack as km
from kermack.inference.hmc.density import Accuracy, LogPosterior
from kermack.inference.hmc.shear import Layer, Shear
from kermack.inference.mcmc.posterior import NegLogPosterior
from kermack.inference.objective import objective_for
from kermack.inference.spec import fit_spec

MODEL = """
    dim g = a, b
    param mu = 0.5 ~ lognormal(-0.7, 0.2)
    param tau = 0.1 in [0, 2] ~ exponential(5)
    param beta[i in g] = 0.5 in [0, 3] ~ normal(mu, tau)
    param t1 = 14.3 ~ uniform(10, 40 * mu)
    param m = 6 ~ gamma(mean = 6, sd = 1)
    param ratio = beta[a] / beta[b] ~ student(4, 1, 0.3)
    state S[g] = 990
    state I[g] = 10
    flow infection[i in g]: S[i] -> I[i] at beta[i] * if(t > t1, 0.5, 1) * S[i] * I[i] / 1000
    flow [i in g]: I[i] -> at I[i] / 5
"""
OBSERVE = ["late ~ negbin(0.1 * lag(new(infection[a]), gamma(mean = m, sd = 2)), 9)", "n = new(infection[b])"]
DATA = {"t": [5, 10, 15, 20, 25], "late": [0, 5, 14, 25, 19], "n": [45, 170, 270, 110, 40]}


def test_the_compiled_posterior_is_the_ordinary_one_with_its_jacobian_and_gradient():
    free = ["mu", "tau", "beta", "t1", "m"]
    spec = fit_spec(
        km.parse(MODEL), DATA, observe=OBSERVE, free=free, posterior=True, rtol=1e-9, method="rk45"
    )
    objective, rng = objective_for(spec), np.random.default_rng(0)
    start = objective.parameters.start
    density = LogPosterior(objective, 8, Accuracy(1e-9, 16), start, 2000)
    density.weights[...] = 0.4
    axes = np.eye(len(start))
    density.shear = Shear([Layer(axes[:2], np.ones((2, 1)), 0.3 * axes[:, 2:4])])
    x = start[:, None] * np.exp(0.05 * rng.standard_normal((len(start), 8)))
    u = density.coordinates(x)
    assert density.parameters(u) == approx(x)

    ordinary = -NegLogPosterior(objective, priors=True).at(x.T)
    assert np.ptp(density.values(u, slice(2)) - ordinary) < 1e-3

    def slopes(function):
        return (function(u[:, :1] + 1e-5 * axes) - function(u[:, :1] - 1e-5 * axes)) / 2e-5

    assert density.values(u, slice(2, 3))[0] == approx(np.linalg.slogdet(slopes(density.parameters))[1])
    assert density(u)[1][:, 0] == approx(slopes(density.values), rel=1e-3, abs=1e-3)
