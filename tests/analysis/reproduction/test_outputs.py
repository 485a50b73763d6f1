"""Rt and R0 as outputs."""

import pickle

import numpy as np
import pytest
from pytest import approx

import kermack as km
from kermack.analysis.headline import basic_number
from kermack.analysis.reproduction.outputs import with_outputs
from kermack.expressions.evaluate import evaluate

HEAD = "param beta = 0.3\nparam gamma = 0.1\nstate S = 999\nstate I = 1\nstate R = 0\nlet N = S + I + R\n"
SIR = HEAD + "flow S -> I at {}\nflow I -> R at gamma * I\n"


@pytest.mark.parametrize(
    "incidence",
    [
        "beta * S * I / N",
        "beta * S * I / (N + 9 * I)",
        "beta * (1 + 0.5 * sin(t)) * S * I / N",
        "S * (1 - exp(-beta * I / N))",
        "if(t > 20, 0.8 * beta * S * I / N, beta * S * I / N)",
    ],
)
def test_Rt_is_the_new_infections_for_each_recovery(incidence):
    ratio = f"({incidence}) / (gamma * I)"
    run = km.run(km.parse(SIR.format(incidence)), show=["Rt", ratio], at="0:7:70")
    assert run["Rt"] == approx(run[ratio], rel=1e-9)


def test_Rt_follows_an_event_and_R0_does_not():
    model = km.parse(SIR.format("beta * S * I / N") + "when t = 10: beta = 0.05")
    run = km.run(model, show=["Rt * N / S", "R0"], at=[5, 15])
    assert run["Rt * N / S"] == approx([3, 0.5]) and run["R0"] == approx([3, 3])


def test_Rt_in_strata_is_the_radius_of_the_matrix_of_those_still_susceptible():
    run = km.run("seir-age", show=["Rt", "S"], at=[90])
    people, contacts = np.array([2e5, 6e5, 2e5]), np.array([[9, 6, 1], [2, 8, 1], [1, 3, 3]])
    left = np.array([run[f"S[{age}]"][0] for age in ("child", "adult", "senior")])
    matrix = 0.035 * left[:, None] * contacts / people / 0.2
    assert run["Rt"][0] == approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-10)


def test_Rt_reads_dates():
    text = SIR.format("if(t < 2020-03-11, beta, 0.05) * S * I / N") + "time 2020-03-01 to 2020-04-01"
    assert km.run(km.parse(text), show="Rt * N / S", at=[5, 15])["Rt * N / S"] == approx([3, 0.5])


def test_R0_in_a_sweep_holds_where_a_parameter_changes_the_structure():
    extra = (
        "param leak = 0\nparam mu = 0.01\nstate Q = 0\nflow I -> Q at 0.2 * I\nflow Q -> R at 0.5 * Q\n"
        "flow -> S at mu * N\n" + "".join(f"flow {x} -> at mu * {x}\n" for x in "SIQR")
    )
    model = km.parse(SIR.format("beta * S * (I + leak * Q) / N") + extra)
    many = km.sweep(model, {"leak": [0, 0.4], "mu": [0, 0.02], "R": [0, 1000]}, at=[0, 3], show="R0")
    leak, mu, immune = (np.asarray(many.params[name]) for name in ("leak", "mu", "R"))
    share = np.where(mu > 0, 1, 1000 / (1000 + immune))
    expected = 0.3 * share / (0.3 + mu) * (1 + leak * 0.2 / (0.5 + mu))
    assert many["R0"] == approx(np.column_stack([expected, expected]), rel=1e-10)


@pytest.mark.parametrize(("name", "reason"), [("treatment", "fixed number"), ("sir-delay", "delays")])
def test_asking_for_Rt_where_it_is_not_defined_says_why(kermack, name, reason):
    outcome = kermack("run", name, "--show", "Rt")
    assert outcome.code == 2 and "Rt is not defined, because" in outcome.err and reason in outcome.err


def test_a_users_own_name_shadows_the_output():
    assert [let.name for let in with_outputs(km.load("influenza-b")).offered] == ["Rt"]
    assert km.run(km.parse("state x = 1\nlet Rt = 7\nx' = -x"), show="Rt", at=[1])["Rt"] == [7]


def test_an_offered_output_survives_being_sent_to_another_process():
    (let,) = pickle.loads(pickle.dumps(with_outputs(km.load("sir"), wanted=["Rt"]))).offered
    values = {"S": 500, "I": 100, "R": 400, "beta": 0.4, "gamma": 0.1, "N": 1000}
    assert evaluate(let.value, values) == approx(2)


def test_R0_alone_follows_the_parameters():
    model = km.load("sir")
    assert [basic_number(model, {"beta": beta})[0] for beta in (0.0, 0.2, 0.5)] == approx([0, 2, 5])
