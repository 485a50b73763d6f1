import numpy as np
import pytest
from pytest import approx

import kermack as km


@pytest.mark.parametrize("method", ["auto", "bdf"])
def test_the_constrained_epidemic_ends_as_the_plain_one_does(method):
    run = km.run("sir-dae", method=method)
    assert (run.stopped, run["R"][-1]) == (approx(63.57195, abs=2e-5), approx(0.952822, abs=1e-6))
    assert run["S"] + run["I"] + run["R"] == approx(1, abs=1e-14)


def test_nonlinear_constraints_hold_from_a_poor_guess_and_after_events(model):
    lines = ["param k = 1", "state y = 8", "state z = 50", "state w = -3", "y' = -k * z^3"]
    cubic = model(*lines, "constraint z: z^3 = y", "constraint w: exp(w) = z + t", "when z < 1: y = 8")
    rates, times = np.linspace(0.5, 2, 9), np.linspace(0, 3, 14)
    many = km.sweep(cubic, {"k": rates}, at=times)
    y = 8 * np.exp(-(np.outer(rates, times) % np.log(8)))
    assert many["y"] == approx(y, rel=2e-6)
    assert many["z"] ** 3 == approx(many["y"], rel=1e-13)
    assert np.exp(many["w"]) == approx(many["z"] + times, rel=1e-13)


def test_both_methods_start_a_circuit_in_which_everything_is_zero(model):
    current = "(5 * sin(t) - v - d) / 10"
    lines = ["state v = 0", "state d = 0", f"v' = ({current} - v / 100) / 0.1"]
    rectifier = model(*lines, f"constraint d: {current} = 1e-9 * (exp(d / 0.026) - 1)")
    ours, theirs = (km.run(rectifier, at=[2, 9], method=method)["v"] for method in ("rosenbrock", "bdf"))
    assert ours == approx(theirs, rel=1e-5) and ours.min() > 1


def test_a_constraint_may_switch_in_time_and_be_delayed(model):
    lines = ["state y = 0", "state z = 0", "history z = 0", "y' = lag(z, 1)"]
    run = km.run(model(*lines, "constraint z: 2 * z = if(t < 1, 2, 6)"), at=[0.5, 1.5, 3])
    assert (run["z"], run["y"]) == (approx([1, 3, 3]), approx([0, 0.5, 4]))


@pytest.mark.parametrize(
    "constraints",
    [
        ["constraint z: y = sin(t)", "constraint w: w = 1"],
        ["constraint z: z + w = y", "constraint w: 3 * z + 3 * w = 3 * y"],
    ],
)
def test_a_higher_index_or_a_singular_system_is_refused(model, constraints):
    with pytest.raises(km.InputError, match=r"index|singular"):
        km.run(model("state y = 0", "state z = 1", "state w = 1", "y' = z", *constraints), until=1)


def test_a_constraint_that_loses_its_solution_is_an_error(model):
    folding = model("param top = 1", "state z = 1", "constraint z: z^2 = top - t")
    with pytest.raises(km.SolveError, match=r"t = (1|0.99999)"):
        km.run(folding, until=2)
    with pytest.raises(km.SolveError, match="no value of z"):
        km.run(folding, until=2, params={"top": -2})


def test_an_explicit_method_says_that_it_cannot():
    with pytest.raises(km.InputError, match="rk45 cannot solve constraints"):
        km.run("sir-dae", method="ode45")
