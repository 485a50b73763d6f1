import pytest

import kermack as km

LINEAR = """
    param phi = 0.8 in [-1.5, 1.5]
    param q = 1 in [0.01, 10]
    state x = 0
    every 1: x ~ normal(phi * x, q)
    observe y ~ normal(x, 0.5)
"""
SMALL_SIR = """
    param beta = 1.5 in [0, 20] ~ gamma(2, 1)
    state S = 28
    state I = 2
    flow infection: S -> I at beta * S * I / 30
    flow I -> at 0.5 * I
    observe y ~ poisson(I + 0.5)
"""


@pytest.fixture(scope="session")
def linear():
    """Kalman's filter gives its exact answers."""
    y = [0.3, 1.1, 1.9, 1.2, 2.6, 3.1, 2.2, 0.8, -0.4, -1.3, -0.2, 0.9]
    return {"model": km.parse(LINEAR), "data": {"t": range(1, 13), "y": y}}


@pytest.fixture(scope="session")
def small_sir():
    """The exponential of its generator gives its exact answers."""
    data = {"t": range(1, 11), "y": [3, 6, 11, 14, 9, 7, 4, 2, 3, 0]}
    return {"model": km.parse(SMALL_SIR), "data": data, "method": "gillespie"}
