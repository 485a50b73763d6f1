"""No pulse is stepped over, and events and rates at the edge of a threshold do what they should."""

import math

import numpy as np
import pytest

import kermack as km

PULSES = {  # of u = (t - c) / w, each with its integral over u
    "skewed": ("max(u, 0) * exp(-max(u, 0))", 1.0),
    "a difference of decays": ("exp(-max(u, 0)) - exp(-2 * max(u, 0))", 0.5),
    "a fractional power": ("max(u, 0)^1.5 * exp(-max(u, 0))", math.gamma(2.5)),
    "a bell, multiplied out": ("exp(-u * u + 2 * u - 1)", math.sqrt(math.pi)),
    "log-normal": ("if(u > 0, exp(-log(u)^2) / u, 0)", math.sqrt(math.pi)),
    "two logistics": ("1 / (1 + exp(-u)) - 1 / (1 + exp(3 - u))", 3.0),
    "rational": ("1 / (1 + u^2)^3", 3 * math.pi / 8),
    "a parabola": ("max(0, 1 - u^2)", 4 / 3),
    "tiny, and scaled up": ("exp(100) * exp(-100 - u^2)", math.sqrt(math.pi)),
}


def parsed(text):
    return km.parse(text.replace(";", "\n"))


def places(count, seed=0):
    rng = np.random.default_rng(seed)
    return {"c": rng.uniform(100, 900, count), "w": 10 ** rng.uniform(-5, 0, count)}


def pulsed(shape):
    """All at once, the steps that one shape needs would find the others. So each has its own model."""
    return parsed(
        f"param c = 1; param w = 1; state X = 0; let u = (t - c) / w; flow -> X at 50 * ({shape}) / w"
    )


def integrals(model, count=20, **solver):
    sim = km.prepare(model, vary=["c", "w"], at=[1000], show="X", **solver)
    return np.array([sim(list(pair))[0, 0] for pair in zip(*places(count).values(), strict=True)])


@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_of_any_width_and_place_gives_its_integral(name):
    shape, integral = PULSES[name]
    assert integrals(pulsed(shape)) == pytest.approx(50 * integral, rel=2e-5)


@pytest.mark.parametrize("method", ["rk23", "rk45", "rosenbrock", "rkc", "adams", "bdf"])
def test_every_adaptive_method_sees_a_pulse(method):
    assert integrals(pulsed(PULSES["skewed"][0]), 5, method=method) == pytest.approx(50, rel=1e-3)


@pytest.mark.parametrize(
    "statements",
    [
        "state age = 0; age' = 2; X' = exp(-((age / 2 - c) / w)^2) / w",
        "state K = 1; K' = -1e-30 * K; X' = exp(log(K) - ((t - c) / w)^2) / w",
        "X' = lag(exp(-((t - c) / w)^2) / w, 30)",
        "state S = 9; flow S -> X up to exp(-((t - c) / w)^2) / w",
        "dim a = p, q; param k[i in a] = [0, 1];X' = sum(k[i] * exp(-((t - c * k[i]) / w)^2) / w for i in a)",
        "state Y = 0; Y' = 1e-3; X' = 1000 * Y / max(t, 1) * exp(-((t - c) / w)^2) / w",
    ],
    ids=["a clock", "with a state", "delayed", "up to", "strata", "times a state"],
)
def test_a_pulse_is_seen_wherever_it_stands(statements):
    model = parsed(f"param c = 1; param w = 1; state X = 0; {statements}")
    assert integrals(model, 6) == pytest.approx(math.sqrt(math.pi), rel=1e-4)


def test_a_run_with_a_pulse_does_not_depend_on_its_neighbours():
    model, varied = pulsed(PULSES["skewed"][0]), np.transpose(list(places(20).values()))
    many = km.prepare(model, vary=["c", "w"], at=[1000], show="X")(varied)
    assert many[:, 0, 0].tolist() == integrals(model).tolist()


def test_a_wave_that_is_switched_off_costs_no_steps():
    run = km.run(parsed("state x = 0; x' = if(t < 1, sin(100 * t), 0)"), at=[1e6])
    assert run["x"] == pytest.approx((1 - math.cos(100)) / 100, rel=1e-3)
    assert run.stats["steps"] < 500


@pytest.mark.parametrize(
    ("rate", "options", "mean"),
    [
        ("1000 * exp(-130 * cos(pi * t)^2)", {}, 2478.93 / 50 * 20),
        ("1e5 * max(t - 5.1, 0) * exp(-100 * max(t - 5.1, 0))", {}, 10),
        ("1e5 / (1 + (1000 * (t - 7.77))^2)", {"step": 1}, 100 * math.pi),
        (
            "1e9 * max(t / 3 - 1.7, 0)^1.5 * exp(-900 * max(t / 3 - 1.7, 0))",
            {},
            3e9 * math.gamma(2.5) / 900**2.5,
        ),
    ],
)
def test_leaps_give_a_pulse_its_expected_number_of_events(rate, options, mean):
    model = parsed(f"state X = 0; flow -> X at {rate}")
    many = km.run(model, method="tau-leap", replicates=64, seed=1, at=[20], **options)
    assert many["X"].mean() == pytest.approx(mean, abs=4 * math.sqrt(mean / 64))


@pytest.mark.parametrize("method", ["gillespie", "tau-leap"])
def test_a_rate_that_is_negative_only_by_rounding_is_zero(method):
    model = parsed(
        "param p = 0.9; param q = 0.1; param rest = 1 - p - q; state S = 1e9; flow a: S -> at 50 * rest * S;"
        "flow b: S -> at 50 * (0.3 - 0.1 - 0.2) * S; flow c: S -> at S - p * S - q * S"
    )
    assert km.run(model, method=method, seed=1, at=[100])["S"] == [1e9]
    with pytest.raises(km.InputError, match="is negative"):
        km.run(model, method=method, seed=1, at=[100], params={"q": 0.1 + 1e-9})


@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("sin(t) >= 1", 3),
        ("cos(t) = -1", 3),
        ("(t - 5)^2 <= 0", 1),
        ("t * (10.2 - t) >= 5.1^2", 1),
        ("sin(t) > 1", 0),
    ],
)
def test_a_condition_on_time_that_touches_its_threshold_fires_once_each_time(condition, count):
    assert km.run(parsed(f"state n = 0; when {condition}: n = n + 1"), at=[20])["n"] == [count]


def test_a_condition_on_the_states_that_touches_its_threshold_is_warned_of():
    model = parsed(
        "param top = 1; state n = 0; state x = 0; state v = 1; x' = v; v' = -x; when x >= top: n = n + 1"
    )
    with pytest.warns(km.KermackWarning, match="at t = 1.57.* turns back"):
        km.run(model, at=[3])
    for top, count in ((0.999, 1), (1.001, 0)):
        run = km.run(model, at=[3], params={"top": top})
        assert (run["n"], run.warnings) == ([count], [])
