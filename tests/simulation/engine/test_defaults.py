"""What the default settings must get right, and what they must refuse to pass in silence."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.stats import poisson

import kermack as km

ROBER = [
    "state a = 1",
    "state b = 0",
    "state c = 0",
    "a' = -0.04*a + 1e4*b*c",
    "b' = 0.04*a - 1e4*b*c - 3e7*b^2",
]
ROBER_AT_THE_END = [2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050]


def test_a_seed_of_one_in_a_billion_is_not_lost(sir):
    summary = km.run(sir(), params={"N": 1, "I": 1e-9, "S": 1 - 1e-9}, until=400).summary
    assert summary["peak"]["I"] == {"t": approx(107.4658, abs=1e-4), "value": approx(0.300463, abs=1e-6)}
    assert summary["final"]["R"] == approx(0.940480, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "bdf", "adams", "rosenbrock"])
def test_an_epidemic_returns_from_a_deep_trough_on_time(model, method):
    def in_logs(t, y):
        return [0.0005 * (1 - y[0]) - 2 * y[0] * math.exp(y[1]), 2 * y[0] - 0.5]

    times = np.linspace(0, 1200, 25)
    exact = solve_ivp(
        in_logs, (0, 1200), [1, math.log(1e-4)], "DOP853", times, max_step=1, rtol=1e-13, atol=1e-13
    ).y[1]
    births = model(
        "state S = 1", "state I = 1e-4", "S' = 0.0005 * (1 - S) - 2 * S * I", "I' = 2 * S * I - 0.5 * I"
    )
    assert exact.min() < -100
    assert np.log(km.run(births, at=times, method=method)["I"]) == approx(exact, abs=2e-3)


@pytest.mark.parametrize("method", ["auto", "dop853", "rosenbrock", "bdf"])
def test_a_root_runs_out_in_finite_time(model, method):
    run = km.run(
        model("state S = 100", "state R = 0", "flow S -> R at 0.5 * sqrt(S)"), until=60, method=method
    )
    assert run["S"] == approx(np.maximum(10 - run.t / 4, 0) ** 2, abs=1e-5)
    assert not run.warnings


def test_a_root_reads_zero_through_a_let_and_a_parameter(model):
    lines = ["param p = 0.25", "state S = 16", "let half = S / 2", "flow S -> at (2 * half)^p"]
    run = km.run(model(*lines), at=[16 / 3, 20])
    assert run["S"] == approx([4 ** (4 / 3), 0], abs=1e-5)


def test_a_long_chain_starts_from_empty_stages(model):
    stages = [f"state E{i} = 0\nflow E{i - 1} -> E{i} at 2 * E{i - 1}" for i in range(1, 40)]
    run = km.run(model("state E0 = 1", *stages), at=[10])
    assert [run[f"E{i}"][0] for i in range(39)] == approx(poisson.pmf(range(39), 20), rel=1e-5)
    assert run.stats["steps"] < 100 * 40


@pytest.mark.parametrize("method", ["auto", "bdf", "rosenbrock"])
@pytest.mark.parametrize("last", ["c' = 3e7*b^2", "constraint c: a + b + c = 1"])
def test_robertsons_reaction_matches_the_test_set(model, method, last):
    run = km.run(model(*ROBER, last), at=[1e11], method=method)
    assert [run[name][0] for name in "abc"] == approx(ROBER_AT_THE_END, rel=1e-6, abs=0)
    assert run.stats["steps"] < 4000


@pytest.mark.parametrize("method", ["auto", "bdf"])
def test_a_signed_state_may_settle_on_a_zero_that_rounding_blurs(model, method):
    pendulum = model("state u = 1", "state v = 3", "u' = v", "v' = -sin(u) - 0.2 * v")
    run = km.run(pendulum, at=[3000], method=method)
    assert (run["u"], run["v"]) == (approx(2 * math.pi), approx(0, abs=1e-12))
    assert run.stats["steps"] < 20_000


def test_a_state_that_is_only_rounding_error_does_not_stall_the_run(model):
    lines = ["state a = 1", "state b = 1", "state d = 0", "a' = sin(t) * a", "b' = b * sin(t) * 3 / 3"]
    run = km.run(model(*lines, "d' = a - b - d"), at=[300])
    assert (run["a"], run["d"]) == (approx(math.exp(1 - math.cos(300)), rel=1e-5), approx(0, abs=1e-10))


def test_a_parameter_that_is_nan_cannot_hide_in_a_condition(sir):
    model = sir("param a = 1", "param opening = sqrt(a)", "when t > opening: beta = 0")
    with pytest.raises(km.InputError, match="opening is nan"):
        km.run(model, until=10, params={"a": -1})


def test_auto_changes_method_only_for_the_stiff_runs(model):
    tracking = model("param k = 1", "state y = 2", "y' = k * (2 + sin(t) - y) + cos(t)")
    times = np.linspace(0, 50, 301)
    many = km.sweep(tracking, {"k": np.logspace(-1, 9, 11)}, at=times)
    assert many["y"] == approx(np.tile(2 + np.sin(times), (11, 1)), rel=3e-6)
    assert [km.run(tracking, until=50, params={"k": k}).method for k in (1, 1e6)] == ["taylor", "rosenbrock"]


def test_a_negative_compartment_is_blamed_on_its_flow():
    with pytest.warns(
        km.KermackWarning, match="I falls below zero at t = 60.85: flow 'medication' .* 'up to b'"
    ):
        assert km.run("treatment", until=100)["I"][-1] == approx(-99.131, abs=1e-3)
    with pytest.warns(
        km.KermackWarning, match=r"4 of 6 runs have a negative compartment. In the first \(b = 8"
    ):
        km.sweep("treatment", {"b": [0, 0, 8, 9, 10, 11]}, until=100)


def test_a_negative_compartment_is_blamed_on_a_step_or_an_event(sir):
    with pytest.warns(km.KermackWarning, match="method's error.*shorter --step"):
        km.run(sir(), method="euler", step=15, until=150)
    with pytest.warns(km.KermackWarning, match="R falls below zero at t = 3: an event"):
        km.run(sir("when t = 3: R = R - 50"), until=10)


def test_the_difference_of_two_flows_is_not_called_negative(model):
    assert not km.run(model("state A = 1e6", "flow A -> at 1e6 * exp(-t)"), until=100).warnings


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["state y = 1", "y' = y^2"], {}, r"y blows up at t = 1\b"),
        (["state y = 1", "y' = y^2"], {"method": "bdf"}, r"y blows up at t = (1|0.99999)"),
        (["state y = 1", "y' = y^2"], {"method": "rk4", "step": 0.01}, r"y blows up at t = 1.0"),
        (["state y = 1", "y' = 1 / (1 - t)^2"], {}, r"y.* at t = 1\b"),
        (["state x = 1", "state y = 1", "x' = -1", "y' = log(x)"], {}, r"rate of y becomes NaN at t = 1\b"),
        (["state x = 0", "state y = 0", "y' = y / x"], {}, r"rate of y becomes NaN at t = 0\b"),
        (
            ["state x = 1", "state y = 0", "x' = 1e7 * y", "y' = -1e7 * x"],
            {"method": "rk45"},
            "too many steps",
        ),
    ],
)
def test_a_failure_names_the_time_and_the_state(model, lines, options, message):
    with pytest.raises(km.SolveError, match=message):
        km.run(model(*lines), until=2, **options)


def test_a_sweep_keeps_the_runs_that_do_not_fail(model):
    starts = np.array([0.1, 0.2, 0.3, 0.4, 1, 2])
    with pytest.warns(km.KermackWarning, match=r"2 of 6 runs failed.*\(y = 1\), y blows up at t = 1"):
        many = km.sweep(model("state y = 1", "y' = y^2"), {"y": starts}, at=[0.25, 2])
    assert many.status == ["ok"] * 4 + ["failed"] * 2
    assert many["y"][:, 0] == approx(1 / (1 / starts - 0.25))
    assert many["y"][:4, 1] == approx(1 / (1 / starts[:4] - 2), rel=1e-5) and np.isnan(many["y"][4:, 1]).all()


def test_a_start_that_is_set_wrongly_is_named(sir):
    with pytest.raises(km.InputError, match=r"S starts at -0\.5"):
        km.run(sir(), params={"N": 0.5}, until=1)
    with pytest.raises(km.InputError, match="Infectd"):
        km.run(sir(), params={"Infectd": 5}, until=1)


def test_an_undefined_output_is_warned_of(sir):
    with pytest.warns(km.KermackWarning, match="'I / R' is infinite or undefined at 1 of"):
        km.run(sir(), show="I / R", until=10)
