import pickle

import numpy as np
import pytest

import kermack as km
from kermack.simulation.gradients.jacobian import Jacobian, _Sweeps

SIR = """
param beta = 0.4
param D = 6
param t1 = 21.3
param cut = 0.4
param limit = 60
state S = 995
state I = 5
state R = 0
"""
INFECTION, RECOVERY = "flow infection: S -> I at beta * S * I / 1000\n", "flow recovery: I -> R at I / D\n"
TIMES = [5.5, 18.5, 33.25, 47.5]

CASES = {
    "switches in time and in the states, and a varied start": (
        SIR + RECOVERY + "param t0 = 7.2\ntime t0 to 60\n"
        "flow infection: S -> I at beta * if(t > t1, cut, 1) * if(I > limit, 0.8, 1) * S * I / 1000",
        {"beta": 0.6, "t1": 21.3, "cut": 0.4, "limit": 40, "t0": 7.2, "I": 5},
        ["I", "new(infection) / S", "lag(new(infection), 3) * cut"],
    ),
    "events of each kind, on stages": (
        SIR + INFECTION + "flow recovery: I -> R after D in 3 stages\nparam P = 9.1\nparam wait = 4.4\n"
        "every P: S = (1 - cut / 4) * S, R = R + cut / 4 * S\nwhen I > limit after wait: beta = beta * cut\n"
        "when t = t1: I = I * cut + t",
        {"beta": 0.4, "D": 6, "t1": 21.3, "cut": 0.4, "limit": 60, "P": 9.1, "wait": 4.4},
        ["I", "new(recovery)", "beta"],
    ),
    "a supply that runs out, and a stop": (
        SIR
        + INFECTION
        + RECOVERY
        + "flow S -> R up to limit * if(t > t1, 1, 0.1)\nstop when I < 9 and t > 10",
        {"beta": 0.4, "t1": 21.3, "limit": 60, "S": 995},
        ["I", "R + t"],
    ),
    "strata with contacts, neighbours and their own lockdowns": (
        "dim age = a, b, c\nparam C[age, age] = [[3, 1, 1], [1, 2, 0.5], [0.2, 1, 2]]\nparam q = 0.1\n"
        "param day[age] = [11.2, 15.1, 24.7]\nparam N[age] = [500, 800, 0]\nstate I[age] = 2\n"
        "state S[i in age] = N[i] + 1\nlet share[i in age] = I[i] / N[i]\n"
        "let force[i in age] = q * sum(C[i, j] * if(N[j] > 0, share[j], 0) for j in age)\n"
        "flow infection[i in age]: S[i] -> I[i] at if(t < day[i], 1, 0.5) * force[i] * S[i]\n"
        "flow [i in age]: I[i] -> at I[i] / 5\nflow [i in age]: S[i] -> S[next(i)] at q * S[i] / 20",
        {"q": 0.1, "C[a, b]": 1, "day[a]": 11.2, "day[b]": 15.1, "N[a]": 500, "I": 2},
        ["I", "new(infection)"],
    ),
}


def differences(sim, theta, step=1e-5):
    steps = step * np.diag(np.where(theta, np.abs(theta), 1.0))
    return np.moveaxis(sim(theta + steps) - sim(theta - steps), 0, -1) / (2 * steps.diagonal())


def assert_close(found, expected, theta, within=2e-6):
    """As shares of the largest effect that a relative change has on each output."""
    sizes = np.where(theta, np.abs(theta), 1.0)
    scale = np.abs(expected * sizes).max(axis=(0, 2), keepdims=True) + 1e-300
    assert (np.abs(found - expected) * sizes / scale).max() < within


def exact(sim, theta):
    found = sim._jacobian.exact(theta, np.where(theta, np.abs(theta), 1.0))
    assert found is not None
    return found


def prepared(text, values, show, at=TIMES, rtol=1e-11, **options):
    sim = km.prepare(km.parse(text), vary=list(values), at=at, show=show, rtol=rtol, **options)
    return sim, np.array(list(values.values()), float)


@pytest.mark.parametrize("case", CASES)
def test_both_modes_agree_with_differences(case):
    sim, theta = prepared(*CASES[case], method="rk45")
    expected = differences(sim, theta)
    assert_close(exact(sim, theta), expected, theta)
    sweeps = _Sweeps(sim._simulator)
    sweeps._mode.confirmed = lambda direction: True
    assert_close(sweeps(theta, theta).reshape(expected.shape), expected, theta)


def test_delays_and_their_own_parameters_count_across_a_moving_lockdown():
    text = SIR + RECOVERY + "param m = 9\nflow infection: S -> I at beta * if(t > t1, cut, 1) * S * I / 1000"
    show = ["cut * lag(new(infection), gamma(mean = m, sd = 4))", "lag(I, m / 2)"]
    sim, theta = prepared(text, {"beta": 0.4, "t1": 21.3, "cut": 0.4, "m": 9}, show, method="rk45")
    assert_close(exact(sim, theta), differences(sim, theta, 1e-4), theta, 1e-5)


def test_kinks_of_the_states_and_inputs_are_followed():
    text = SIR + RECOVERY + "flow S -> I at beta * m * S * min(I, limit) / max(S + I, 900)\n"
    text += 'input m = file("m.csv", "m") hold'
    model = km.parse(text, files={"m.csv": b"day,m\n0,1\n10,1.3\n30,0.6\n"})
    sim, theta = km.prepare(model, vary=["beta", "limit"], at=TIMES, rtol=1e-12), np.array([0.5, 60])
    assert_close(exact(sim, theta), differences(sim, theta), theta)


def test_switches_that_tie_each_keep_their_own_effect():
    text = (
        "param a = 3\nparam b = 3\nstate x = 0\nx' = if(t > a, 1, 0) + if(t > b, 10, 0) + if(t > 3, 100, 0)"
    )
    sim, theta = prepared(text, {"a": 3, "b": 3}, "x", at=[3, 5])
    assert sim.jacobian(theta)[:, 0] == pytest.approx(np.array([[-0.5, -5], [-1, -10]]))


REGIONS = """
dim r = 1..16
param beta[r] = 0.3
state S[r] = 1
state I[r] = 0.001
flow infection[i in r]: S[i] -> I[i] at beta[i] * S[i] * I[i]
flow [i in r]: I[i] -> at I[i] / 10
"""


def test_many_unknowns_are_swept_in_reverse_unless_the_states_rest_while_their_derivatives_move():
    seeds = {f'I["{n}"]': 0.001 * n for n in range(1, 17)}
    sim, theta = prepared(REGIONS, seeds, "sum(I)", at=[200], rtol=1e-9)
    found = sim._jacobian._in_reverse(theta, theta)
    assert_close(found, differences(sim, theta, 1e-4), theta, 1e-5)
    assert sim._jacobian._in_reverse(0 * theta, theta) is None
    assert sim.jacobian(0 * theta) == pytest.approx(np.full((1, 1, 16), np.exp(0.2 * 200)), rel=1e-6)
    assert pickle.loads(pickle.dumps(sim)).jacobian(theta) == pytest.approx(found)


def test_a_stiff_method_and_the_tail_of_a_steep_logistic_have_exact_derivatives():
    text = "param c = 2\nstate x = 0\nstate y = 0\nx' = 1e5 * (c - x)\ny' = 1 / (1 + exp(200 * (t - c)))"
    sim, theta = prepared(text, {"c": 2}, ["x", "y"], at=[50], rtol=1e-8)
    assert exact(sim, theta).ravel() == pytest.approx([1, 1], rel=1e-6)


def test_a_model_without_exact_derivatives_gets_differences():
    """x = 1 - t until d, and then 1 - t + (t - d)²/2."""
    sim, theta = prepared("param d = 1\nstate x = 1\nx' = -lag(x, d)", {"d": 1}, "x", at=[1.5], rtol=1e-6)
    assert Jacobian(sim._simulator)._forward is None
    assert sim.jacobian(theta).item() == pytest.approx(-0.5, rel=1e-6)


def test_wrong_values_and_failed_runs_raise():
    sim = km.prepare("sir", vary=["beta", "I"], at=[10])
    with pytest.raises(km.InputError, match="a number for each of beta, I"):
        sim.jacobian([[0.3, 1]])
    with pytest.raises(km.KermackError, match="I"):
        sim.jacobian([0.3, -1])
