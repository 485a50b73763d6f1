"""Nothing that the model's text reveals is stepped over."""

import math

import numpy as np
import pytest
from pytest import approx

import kermack as km

ADAPTIVE = ["auto", "rk23", "dop853", "rosenbrock", "rkc", "adams", "bdf"]
EVERY = [*({"method": name} for name in ADAPTIVE), {"method": "rk4", "step": 0.07}]


@pytest.mark.parametrize("solver", EVERY, ids=lambda solver: solver["method"])
def test_every_method_meets_a_campaign_an_event_a_ration_and_a_stop(sir, solver):
    model = sir(
        "state V = 0",
        "flow S -> V at if(t >= 100 and t < 101, 0.5, 0) * S",
        "state A = 1000",
        "state B = 0",
        "flow A -> B up to 50",
        "state clock = 0",
        "when B > 525: clock = t",
        "stop when I < 1e-9",
    )
    run = km.run(model, params={"beta": 0.05}, until=365, **solver)
    assert run["V"][-1] == approx(392.686, abs=2e-3)
    assert run["clock"][-1] == approx(10.5)
    assert (run["A"][run.t >= 20] == approx(0, abs=1e-9)) and run["A"][-1] == 0
    assert run["B"][-1] == approx(1000, rel=1e-9)
    assert run["I"][-1] == approx(1e-9) and run.t[-1] == run.stopped < 365
    assert not run.warnings


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("if(mod(t, 100) > 99.9, 1, 0)", 1.0),
        ("if(mod(floor(t / 0.1), 1000) = 17, 1, 0)", 1.0),
        ("if(abs(t - 500) < 0.05, 1, 0)", 0.1),
        ("max(0, 1 - 10 * abs(t - 777))", 0.1),
        ("(t > opening) * (t < opening + 0.25)", 0.25),
        ("if(window, 1, 0)", 0.002),
        ("if(cos(2 * pi * (t - 50) / 100) > 0.99999, 1, 0)", 10 * math.acos(0.99999) * 100 / math.pi),
        ("if(exp(-(t - 300)^2) > 0.5, 1, 0)", 2 * math.sqrt(math.log(2))),
        ("exp(-((t - 400) / 0.01)^2)", 0.01 * math.sqrt(math.pi)),
        ("tanh(100 * (t - 600)) - tanh(100 * (t - 600.5))", 1.0),
        ("if(t > 999, sqrt(t - 999)^4, 0)", 1 / 3),
        ("if(x > 250 and x < 250.01, 1, 0)", 0.01),
        ("if(mod(1000 - t, 250) < 0.5, 1, 0)", 2.0),
    ],
)
def test_a_short_pulse_is_integrated_however_it_is_written(model, rate, integral):
    pulse = model(
        "param opening = 123.4",
        "let window = (t - 100) * (t - 100.002) < 0",
        "state x = 0",
        "x' = 1",
        "state y = 1",
        f"y' = {rate}",
    )
    assert km.run(pulse, at=[1000])["y"][0] - 1 == approx(integral, rel=2e-6, abs=2e-6)


def test_an_event_repeats_once_each_time(model):
    counting = model(
        "param due = 0.3",
        *(f"state {name} = 0" for name in "abcdex"),
        "x' = 1",
        "when mod(t, 0.1) = 0: a = a + 1",
        "when t = due: b = b + 1, due = due + 0.3",
        "when sin(x) > 0.999: c = c + 1",
        "when mod(x, 10) = 0: d = d + 1",
        "when t > 30: e = e + 1",
    )
    final = km.run(counting, until=100.05).summary["final"]
    assert [final[name] for name in "abcde"] == [1001, 333, 16, 11, 1]


def test_events_at_one_instant_fire_in_order_with_old_values_on_the_right(model):
    swapping = model(
        "state a = 1",
        "state b = 2",
        "state c = 0",
        "when t > 5: a = b, b = a",
        "when t = 5: a = 10 * a",
        "when a > 15: c = a + t",
        "when b < 100: c = -1",
    )
    run = km.run(swapping, at=[0, 4, 5, 6])
    assert run["a"].tolist() == [1, 1, 20, 20]
    assert run["b"].tolist() == [2, 2, 1, 1]
    assert run["c"].tolist() == [-1, -1, 25, 25]


def test_parameters_follow_one_that_an_event_sets(model):
    following = model("param a = 1", "param b = 2 * a", "state y = 0", "y' = b", "when t = 1: a = 5")
    run = km.run(following, at=[0.5, 2], show=["y", "b"])
    assert (run["y"], run["b"]) == (approx([1, 12]), approx([2, 10]))
    assert km.run(following, at=[2], show=["y", "b"], params={"b": 3})["y"] == approx([6])


def test_a_threshold_that_the_peak_barely_passes_fires_in_every_lane(sir):
    peak = 1000 - 1000 / 3 * (1 + math.log(999 * 3 / 1000))
    model = sir("param level = 1", "state hit = 0", "when I > level: hit = hit + 1")
    levels = peak + np.linspace(-0.02, 0.02, 40)
    many = km.sweep(model, {"level": levels}, at=[200], show="hit")
    assert many["hit"][:, 0].tolist() == (levels < peak).tolist()


def test_a_ball_bounces_at_the_exact_times(model):
    for condition in ("y < 0", "y = 0"):
        ball = model("state y = 5", "state v = 0", "y' = v", "v' = -10", f"when {condition}: v = -0.5 * v")
        assert km.run(ball, at=[1.5, 2.25, 2.625])["y"] == approx([1.25, 0.3125, 0.078125])


def test_a_stopped_run_is_blank_in_a_sweep_and_ends_at_its_instant_alone(sir):
    model = sir("stop when I > 250")
    many = km.sweep(model, {"beta": [0.11, 0.2, 0.3, 0.4, 0.5]}, at=[10, 100], show=["I", "new(infection)"])
    assert many.status == ["ok", "ok", "stopped", "stopped", "stopped"]
    assert np.isnan(many["new(infection)"]).tolist() == [[False, False]] * 2 + [[False, True]] * 3
    run = km.run(model, at="0:10:100", show=["I", "new(infection)", "total(infection)"])
    assert run.t[-1] == run.stopped and run["I"][-1] == approx(250)
    assert run["new(infection)"].sum() == approx(run["total(infection)"][-1])


def test_an_empty_compartment_shares_what_comes_in_and_fills_again(model):
    rationed = model(
        *(f"state {name} = 0" for name in "BCD"),
        "state A = 30",
        "flow -> A at if(t < 20, 1, t - 19)",
        "flow A -> B up to 3",
        "flow A -> C up to 1",
        "flow B -> D up to 100",
    )
    run = km.run(rationed, at=[10, 20, 23, 25])
    assert run["A"] == approx([0, 0, 0, 2], abs=1e-9)
    assert run["C"] == approx([10, 12.5, 14.375, 16.375])
    assert run["D"] == approx(3 * run["C"]) and not run["B"].any()


def test_doses_move_people_between_strata_of_one_state(model):
    doses = model(
        "dim doses = none, one, two",
        "state S[doses] = [100, 0, 0]",
        "flow S[none] -> S[one] up to 10",
        "flow S[one] -> S[two] up to if(t < 5, 20, 2)",
    )
    assert km.run(doses, at=[5, 10, 40])["S"] == approx(np.array([[50, 0, 50], [0, 40, 60], [0, 0, 100]]))


def test_a_switch_that_never_settles_is_followed_with_a_warning(sir):
    model = sir("flow S -> R at if(I > 50, 0.5, 0) * S", "state x = 1", "x' = if(x > 0, -1, 1)")
    with pytest.warns(km.KermackWarning, match="from t = 1 a condition .* without end"):
        run = km.run(model, until=10)
    assert abs(run["x"][-1]) < 1e-3


def test_events_that_never_settle_are_an_error(model):
    endless = model("state a = 0", "when t > 1 and a = 0: a = 1", "when a = 1: a = 0")
    with pytest.raises(km.SolveError, match="at t = 1 events set one another off"):
        km.run(endless, until=2)


def test_bounces_that_pile_up_are_an_error_and_not_a_fall_through_the_floor(model):
    ball = model(
        "param e = 0.8", "state y = 5", "state v = 0", "y' = v", "v' = -10", "when y < 0: v = -e * v"
    )
    for elasticity, last in ((0.8, r"(9\b|8\.9999)"), (0.1, r"1\.2222")):
        with pytest.raises(km.SolveError, match=f"at t = {last}.* pile up"):
            km.run(ball, until=20, params={"e": elasticity})


def test_rationed_flows_in_a_circle_are_refused(model):
    with pytest.raises(km.InputError, match="circle"):
        km.run(model("state A = 1", "state B = 1", "flow A -> B up to 1", "flow B -> A up to 2"), until=1)


def test_a_narrow_window_of_a_state_is_met_around_its_kink():
    model = km.parse("""
        state S = 1000
        state inside = 0
        state outside = 0
        state entries = 0
        S' = -S / 10
        inside' = abs(S - 500) < 0.1
        outside' = 0 > min(S - 299.9, 300.1 - S)
        when max(S - 200.1, 199.9 - S) <= 0: entries = entries + 1
    """)
    run = km.run(model, at=[20])
    assert run["inside"] == approx([10 * np.log(500.1 / 499.9)], rel=1e-4)
    assert 20 - run["outside"] == approx([10 * np.log(300.1 / 299.9)], rel=1e-4)
    assert run["entries"] == [1] and run.warnings == []
