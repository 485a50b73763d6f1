"""Properties of the vector engine, on random models."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import kermack as km
from kermack.simulation.engine import method_selection

# The text of a rate per head, and the same in Python: of the rate k, another compartment x, and t.
RATES = {
    "{k}": lambda k, x, t: k,
    "{k} * {x}": lambda k, x, t: k * x,
    "{k} * {x} / (1 + {x}^2)": lambda k, x, t: k * x / (1 + x**2),
    "{k} * (1 + 0.5 * sin(t))": lambda k, x, t: k * (1 + 0.5 * np.sin(t)),
    "{k} * exp(-{x})": lambda k, x, t: k * np.exp(-x),
    "{k} * log(2 + {x})^1.5": lambda k, x, t: k * np.log(2 + x) ** 1.5,
    "{k} * tanh(t + {x})": lambda k, x, t: k * np.tanh(t + x),
}


@st.composite
def networks(draw):
    size = draw(st.integers(2, 5))
    index = st.integers(0, size - 1)
    flow = st.tuples(index, st.integers(1, size - 1), index, st.sampled_from(list(RATES)), st.floats(0.05, 2))
    starts = draw(st.lists(st.floats(0.01, 2), min_size=size, max_size=size))
    return starts, [
        (a, (a + gap) % size, *rest) for a, gap, *rest in draw(st.lists(flow, min_size=1, max_size=6))
    ]


@settings(max_examples=12)
@given(networks(), st.sampled_from(["rk45", "dop853", "rosenbrock"]))
def test_random_models_agree_with_scipy_and_conserve_their_total(network, method):
    starts, flows = network
    lines = [f"state X{i} = {start!r}" for i, start in enumerate(starts)]
    lines += [
        f"flow X{a} -> X{b} at X{a} * {text.format(k=repr(k), x=f'X{x}')}" for a, b, x, text, k in flows
    ]

    def rates(t, y):
        change = np.zeros(len(y))
        for a, b, x, text, k in flows:
            change[[a, b]] += np.array([-1, 1]) * y[a] * RATES[text](k, y[x], t)
        return change

    times = np.linspace(0, 5, 11)
    found = np.array(
        list(km.run(km.parse("\n".join(lines)), at=times, method=method, rtol=1e-8).values.values())
    )
    exact = solve_ivp(rates, (0, 5), starts, "DOP853", times, rtol=1e-12, atol=1e-40).y
    assert found == approx(exact, rel=1e-7, abs=0)
    assert found.sum(axis=0) == approx(sum(starts), rel=1e-12)


@pytest.fixture(scope="module")
def eventful():
    return km.parse(
        """
        param beta = 0.3
        param t0 = 0
        time t0 to 200
        dim age = young, old
        param C[age, age] = [[2, 1], [0.5, 1]]
        state S[age] = 1
        state I[age] = 1e-4
        flow infection[a in age]: S[a] -> I[a] at (beta * S[a] * (1 + 0.2 * cos(t / 9))
            * sum(C[a, b] * I[b] for b in age))
        flow [a in age]: I[a] -> at 0.2 * I[a]
        flow S[old] -> up to if(t > 30, 0.01, 0)
        when sum(I) > 0.1: beta = beta / 2
        stop when sum(I) < 1e-7
        """
    )


def sweep(model, betas, starts, **options):
    runs = pd.DataFrame({"beta": betas, "t0": starts})
    many = km.sweep(model, runs, at="0:8:200", show=["sum(I)", "S[old]", "new(infection)"], **options)
    return np.stack(list(many.values.values()), axis=1)


@pytest.mark.parametrize("method", ["rk45", "rosenbrock"])
def test_every_vector_width_gives_the_same_bits(eventful, monkeypatch, method):
    betas, starts = np.linspace(0.02, 1.5, 21), np.linspace(50, 0, 21)
    results = []
    for width in (1, 2, 4, 8):
        monkeypatch.setattr(method_selection, "vector_width", lambda *_, width=width: width)
        results.append(sweep(eventful, betas, starts, method=method))
    assert np.isnan(results[0]).any() and np.isfinite(results[0][:, :, :5]).all()
    for other in results[1:]:
        np.testing.assert_array_equal(other, results[0])


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.integers(1, 600), st.integers(1, 5))
def test_a_run_depends_on_neither_its_neighbours_nor_the_threads(eventful, seed, count, threads):
    random = np.random.default_rng(seed)
    betas, starts = random.uniform(0, 3, count), random.uniform(0, 100, count)
    chosen = random.permutation(count)[: random.integers(1, count + 1)]
    np.testing.assert_array_equal(
        sweep(eventful, betas, starts, threads=1)[chosen],
        sweep(eventful, betas[chosen], starts[chosen], threads=threads),
    )
