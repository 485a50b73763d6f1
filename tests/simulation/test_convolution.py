"""lag() by a distribution of delays, against closed forms and quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import kermack as km

SIR = km.load("sir")
# Arrivals that begin late, and drop at a lockdown, with a jump in the state.
ROUGH = km.parse("""
    param t0 = 0
    param lockdown = 30
    param m = 18
    param s = 8
    time t0 to 100
    state X = 5
    flow arrival: -> X at if(t < lockdown, 100, 10)
    when t = lockdown + 10: X = X + 1000
    let late = lag(new(arrival), gamma(mean = m, sd = s))
""")


def gamma(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)


def ramp(delays, age):
    """The convolution of max(t, 0)."""
    shape, scale = delays.args[0], delays.kwds["scale"]
    return age * delays.cdf(age) - shape * scale * stats.gamma.cdf(age, shape + 1, scale=scale)


@pytest.mark.parametrize(
    ("delays", "expected"),
    [
        ("gamma(mean = 18, sd = 8)", [4.485173, 199.548363, 86.967429]),
        ("gamma(mean = 2, sd = 3)", [50.252192, 125.506176, 12.841870]),
    ],
)
@pytest.mark.parametrize(("rtol", "error"), [(1e-6, 1e-5), (1e-10, 2e-7)])
def test_the_reference_weeks(delays, expected, rtol, error):
    (found,) = km.run(SIR, at="7:7:70", show=f"lag(new(infection), {delays})", rtol=rtol).values.values()
    assert found[[2, 6, 9]] == approx(expected, rel=error)


@settings(max_examples=25)
@given(st.floats(-5, 10), st.floats(15, 50), st.floats(1, 30), st.sampled_from([0.01, 0.1, 0.5, 1, 2]))
def test_kinks_and_jumps_anywhere_under_any_width_of_delays(t0, lockdown, mean, spread):
    times, delays = np.arange(5.0, 101, 5), gamma(mean, mean * spread)
    params = {"t0": t0, "lockdown": lockdown, "m": mean, "s": mean * spread}
    run = km.run(ROUGH, params=params, at=times, show=["late", "lag(X, gamma(mean = m, sd = s))"])
    total = 100 * ramp(delays, times - t0) - 90 * ramp(delays, times - lockdown)
    late, state = run.values.values()
    assert late == approx(np.diff(total, prepend=0), abs=1e-4 * 500)
    assert state == approx(5 + total + 1000 * delays.cdf(times - lockdown - 10), abs=1e-4 * 1000)


def test_runs_with_their_own_delays_and_starts_are_as_if_alone():
    vary = {"m": [5, 18, -1], "t0": [0, 3.3], "lockdown": [30, 41.7]}
    with pytest.warns(km.KermackWarning, match="4 of 12 runs failed.*valid arguments"):
        many = km.sweep(ROUGH, vary, at="10:10:100", show="late")
    for run in range(8):
        params = {name: values[run] for name, values in many.params.items()}
        assert many["late"][run] == approx(
            km.run(ROUGH, params=params, at="10:10:100", show="late")["late"], abs=0.02
        )


@pytest.mark.parametrize(
    ("text", "delays"),
    [
        ("lognormal(1.5, 0.6)", stats.lognorm(0.6, scale=np.exp(1.5))),
        ("weibull(0.8, 4)", stats.weibull_min(0.8, scale=4)),
        ("exponential(0.3)", stats.expon(scale=1 / 0.3)),
        ("uniform(2, 9.5)", stats.uniform(2, 7.5)),
    ],
)
def test_each_family_delays_a_history_and_a_function_of_time(text, delays):
    model = km.parse("state y = 1\nhistory y = exp(0.1 * t)\ny' = 0.1 * y")
    run = km.run(model, at=[0, 3, 20], show=f"lag(y, {text})")
    assert run[f"lag(y, {text})"] == approx(
        np.exp(0.1 * run.t) * delays.expect(lambda s: np.exp(-0.1 * s)), rel=1e-5
    )


def test_delays_add_up_and_what_is_not_linear_is_delayed_as_a_whole():
    show = [
        "lag(lag(new(infection), gamma(2, 0.5)), gamma(3, 0.5))",
        "lag(2 * new(infection), gamma(5, 0.5)) / 2",
        "lag(sqrt(new(infection)^2), gamma(5, 0.5))",
        "lag(lag(new(infection), 7), gamma(5, 0.5))",
    ]
    nested, single, whole, shifted = km.run(SIR, at="0:7:98", show=show, rtol=1e-8).values.values()
    assert nested == approx(single, rel=1e-5)
    assert whole == approx(single, rel=1e-5)
    assert shifted[1:] == approx(single[:-1], rel=1e-5)


@pytest.mark.parametrize("method", ["gillespie", "tau-leap"])
def test_a_random_run_loses_nobody_to_the_delay(method):
    show = ["lag(new(infection), gamma(mean = 5, sd = 2))", "total(infection)"]
    run = km.run(SIR, at="0:7:301", show=show, method=method, seed=1, params={"I": 20})
    late, total = run.values.values()
    assert late.sum() == approx(total[-1], rel=1e-6)
