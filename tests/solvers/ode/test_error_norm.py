"""States that start at zero with a zero rate are followed as closely as any other."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import poisson

import kermack as km


@pytest.mark.parametrize("method", ["taylor", "rk45", "dop853", "rosenbrock"])
def test_a_tiny_seeding_that_sets_in_gently_is_not_lost_in_its_first_step(method):
    model = km.parse("state S = 1\nstate I = 0\nI' = S * I / 3 + 1e-12 * max(t - 5, 0)^3")
    x = np.array([5, 45]) / 3
    exact = 1e-12 * 6 * 3**4 * (np.exp(x) - 1 - x - x**2 / 2 - x**3 / 6)
    assert km.run(model, at=[10, 50], method=method)["I"] == approx(exact, rel=3e-6, abs=0)


def test_the_far_end_of_a_chain_longer_than_the_order_is_right_from_the_first_output():
    model = km.parse(
        f"dim d = 1..40\nstate x[d] = {[1] + [0] * 39}\nflow [i in d]: x[i] -> x[next(i)] at x[i]"
    )
    run = km.run(model, at=[1, 40])
    exact = poisson.pmf(np.arange(39)[:, None], run.t)
    assert run.method == "taylor"
    assert np.stack(list(run.values.values()))[:-1] == approx(exact, rel=2e-6, abs=0)
