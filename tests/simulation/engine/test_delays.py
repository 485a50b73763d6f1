import math

import numpy as np
import pytest
from pytest import approx
from scipy.special import lambertw

import kermack as km


def by_steps(t, delay, rate=-1.0):
    """y' = rate y(t - delay), with y = 1 up to t = 0."""
    terms = range(min(150, math.floor(t / delay) + 2))
    return math.fsum((rate * (t - (n - 1) * delay)) ** n / math.factorial(n) for n in terms)


@pytest.fixture
def lagged(model):
    return model("param d = 1", "state y = 1", "y' = -lag(y, d)")


@pytest.mark.parametrize("method", ["auto", "rk23", "rk45", "rosenbrock", "adams", "bdf"])
def test_a_piecewise_polynomial_comes_out_to_the_tolerance(lagged, method):
    times = np.linspace(0, 8, 57)
    run = km.run(lagged, at=times, method=method, rtol=1e-8)
    assert run["y"] == approx([by_steps(t, 1) for t in times], abs=1e-8)


def test_fixed_steps_keep_their_order_with_a_delay_off_the_grid(lagged):
    def error(delay, steps):
        run = km.run(lagged, until=4, method="rk4", steps=steps, params={"d": delay})
        return max(abs(run["y"] - [by_steps(t, delay) for t in run.t]))

    assert error(0.437, 40) / error(0.437, 160) > 4**3.7
    assert error(0.013, 20) / error(0.013, 80) > 4**3.5


def test_a_delay_may_be_swept_down_to_zero_without_shortening_the_steps(lagged):
    delays = [0.7, 0.1, 1e-3, 1e-9]
    many = km.sweep(lagged, {"d": [*delays, 0]}, at=[3])
    assert many["y"][:, 0] == approx([*(by_steps(3, d) for d in delays), math.exp(-3)], rel=1e-6)
    assert km.run(lagged, until=3, params={"d": 1e-9}).stats["steps"] < 200


def test_a_history_that_jumps_at_the_start_is_followed(model):
    jumping = model("state y = 1", "history y = if(t < -0.5, 2, 0)", "y' = lag(y, 1) + lag(y, 1.25)")
    assert km.run(jumping, at=[0.5, 0.75, 1, 1.25])["y"] == approx([3, 3.5, 3.5, 3.875], rel=1e-12)


def test_a_lag_reads_the_parameters_and_jumps_of_its_own_time(model):
    lines = ["param b = 1", "param c = 2 * b", "state x = 1", "state y = 0", "y' = lag(c * x, 2)"]
    run = km.run(model(*lines, "when t = 1: b = 3", "when t = 2: x = 10"), at=[3, 4, 5])
    assert run["y"] == approx([6, 12, 72], rel=1e-12)


def test_lags_nest_and_differ_by_stratum(model):
    nested = model(
        "dim g = a, b",
        "param d[g] = [0.25, 0.6]",
        "state y[g] = 1",
        "let late[i in g] = lag(y[i], d[i])",
        "y[i in g]' = -lag(late[i], 0.4)",
    )
    assert km.run(nested, at=[4])["y"][0] == approx([by_steps(4, 0.65), by_steps(4, 1)], abs=1e-7)


def test_a_long_delay_gets_more_room_for_its_past(model):
    rate = lambertw(3).real / 3
    growing = model("state y = 1", f"history y = exp({rate} * t)", "y' = lag(y, 3)")
    assert km.run(growing, at=[10], method="rk4", step=1e-4)["y"] == approx(math.exp(10 * rate), rel=1e-11)


def test_the_delayed_epidemic_ends_as_the_reference_says():
    run = km.run("sir-delay")
    assert (run.stopped, run["R"][-1]) == (approx(25.59417, abs=2e-5), approx(0.952823, abs=1e-6))


def test_a_negative_delay_is_refused(lagged):
    with pytest.raises(km.InputError, match="delay is negative"):
        km.run(lagged, until=1, params={"d": -1})
