import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import least_squares

import kermack as km

TIMES = np.arange(5.0, 61, 5)
BLOWS_UP = km.parse("param a = 1\nstate y = 1\ny' = a * y^2\nstop when y < 0.5")


@pytest.mark.parametrize("show", [["S", "I"], ["new(infection)", "lag(I, 1 / gamma)"], ["new(infection)"]])
@settings(max_examples=10)
@given(beta=st.floats(0.05, 2), gamma=st.floats(0.05, 1))
def test_a_vector_and_a_matrix_give_what_run_does(show, beta, gamma):
    sim = km.prepare("sir", vary=["beta", "gamma"], at=TIMES, show=show)
    run = km.run("sir", params={"beta": beta, "gamma": gamma}, at=TIMES, show=show)
    expected = np.column_stack(list(run.values.values()))
    first = sim([beta, gamma])
    sim([1, 1])
    assert sim.outputs == tuple(show)
    assert np.array_equal(first, expected)
    assert np.array_equal(sim([[1, 1], [beta, gamma]] * 4)[-1], expected)


def test_least_squares_finds_the_parameters():
    sim = km.prepare("sir", vary=["beta", "gamma"], at=TIMES, show="I", rtol=1e-10)
    data = sim([0.45, 0.15])
    assert least_squares(lambda x: (sim(x) - data).ravel(), [0.3, 0.1]).x == approx([0.45, 0.15], rel=1e-6)


def test_elements_starting_values_and_fixed_values():
    model = km.parse("dim g = a, b\nparam k[g] = 1\nstate y[g] = 1\ny[i in g]' = -k[i] * y[i]")
    sim = km.prepare(model, ["k[b]", "y"], at=[1], params={"k[a]": 3}, rtol=1e-10)
    assert sim.outputs == ("y[a]", "y[b]")
    assert sim([2, 5])[0] == approx(5 * np.exp([-3, -2]))


def test_a_failure_raises_for_a_vector_and_is_counted_for_a_matrix():
    sim = km.prepare(BLOWS_UP, "a", at=[0.5, 2])
    with pytest.raises(km.SolveError, match="y blows up at t = 1"):
        sim([1])
    with pytest.raises(km.InputError, match="a is inf at the start"):
        sim([np.nan])
    with pytest.warns(km.KermackWarning, match="2 of 4 runs failed"):
        found = sim([[0.25], [1], [-1], [np.nan]])
    assert found[..., 0] == approx(
        np.array([[8 / 7, 2], [np.nan, np.nan], [2 / 3, 0.5], [np.nan, np.nan]]), rel=1e-5, nan_ok=True
    )
    assert np.array_equal(sim([-1]), found[2])
    assert sim(np.empty((0, 1))).shape == (0, 2, 1)


def test_what_a_run_warns_of_a_prepared_one_does():
    model = km.parse("param a = 0\nstate S = 1\nflow S -> at a")
    with pytest.warns(km.KermackWarning, match="S falls below zero"):
        km.prepare(model, "a", at=[2])([1])
    with pytest.warns(km.KermackWarning, match="'1 / a' is infinite"):
        km.prepare(model, "a", at=[2], show="1 / a")([0])


@pytest.mark.parametrize("method", ["auto", "bdf"])
def test_stiff_and_easy_values_may_follow_one_another(method):
    model = km.parse("param k = 1\nstate y = 1\ny' = -k * (y - cos(t)) - sin(t)")
    sim = km.prepare(model, "k", at=[20], method=method)
    assert [sim([k])[0, 0] for k in (1, 1e9, 2, 1e8)] == approx([np.cos(20)] * 4, rel=1e-4)


def test_threads_and_other_processes_may_share_one():
    sim, betas = km.prepare("sir", "beta", at=TIMES), np.linspace(0.1, 1, 2000)[:, None]
    with ThreadPoolExecutor(8) as pool:
        assert np.array_equal(list(pool.map(sim, betas)), sim(betas))
    assert np.array_equal(pickle.loads(pickle.dumps(sim))([0.4]), sim([0.4]))


@pytest.mark.parametrize("values", [0.3, [0.3], [0.3, 0.1, 1], [[0.3], [0.1]], ["a", "b"], {"beta": 1}, None])
def test_values_of_another_shape_are_refused(values):
    with pytest.raises(km.InputError, match="a number for each of beta"):
        km.prepare("sir", ["beta", "gamma"], at=TIMES)(values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "bta"}, "did you mean 'beta'"),
        ({"vary": ["beta", "beta"]}, "vary it once"),
        ({"vary": {"beta", "gamma"}}, "a list of the names"),
        ({"vary": []}, "a list of the names"),
        ({"vary": "beta", "at": [2, 1]}, "must ascend"),
        ({"vary": "beta", "method": "gillespie"}, "use sweep with replicates"),
    ],
)
def test_mistakes_are_reported_when_it_is_prepared(options, message):
    with pytest.raises(km.InputError, match=message):
        km.prepare("sir", **{"at": TIMES, **options})
