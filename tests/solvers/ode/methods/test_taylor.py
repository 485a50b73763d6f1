"""The Taylor method: its orders, its recurrences, its guards, and when `auto` takes it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import kermack as km
from kermack.simulation.engine import method_selection
from kermack.simulation.plan import compile_model
from kermack.simulation.settings import read_settings
from kermack.simulation.simulator import Simulator
from kermack.solvers.ode.methods.tableaux import TAYLORS

SIR = """
param beta = 0.3; state S = 999; state I = 1; state R = 0
flow infection: S -> I at beta * S * I / 1000; flow I -> R at 0.1 * I
"""
AGES = """
dim age = a, b, c; param beta = 0.1; param C[age, age] = [[3, 1, 1], [1, 2, 0.5], [0.2, 1, 2]]
state S[age] = [300, 500, 200]; state I[age] = [1, 0, 0]; state R[age] = 0
let force[i in age] = sum(C[i, j] * I[j] / (S[j] + I[j] + R[j]) for j in age)
flow [i in age]: S[i] -> I[i] at beta * (1 + 0.2 * cos(t / 9)) * exp(-(t / 90)^2) * force[i] * S[i]
flow [i in age]: I[i] -> R[i] at I[i] / 5; flow [i in age]: S[i] -> S[next(i)] at S[i] / 200
flow I[c] -> at if(t < 30, 0.01, 0.02) * I[c]; when sum(I) > 60: beta = 0.8 * beta
"""
EACH_ORDER = pytest.mark.parametrize("table", TAYLORS, ids=lambda table: table.order)


def parsed(text):
    return km.parse(text.replace(";", "\n"))


def chosen(text, **options):
    return compile_model(parsed(text), **options).recorder.engine()._first.method.name


def stacked(result):
    return np.stack(list(result.values.values()))


@EACH_ORDER
def test_the_error_of_a_step_has_the_power_after_the_order(table):
    """The series of 1 / (1 - t) is geometric, so the error is known too."""
    model, steps, last = parsed("state y = 1; y' = y^2"), np.array([0.25, 0.3]), table.order + 1
    options = {"method": "taylor", "rtol": min(table.loosest, 0.1), "steps": 1}
    errors = 1 / (1 - steps) - [km.run(model, at=[h], **options)["y"][0] for h in steps]
    assert errors == approx(steps**last * (1 / (1 - steps) - table.damping), rel=2e-3, abs=0)


def test_the_measured_order_over_many_steps_is_the_theorys():
    model = parsed("state x = 1; state v = 0; x' = v; v' = -x")
    for table, steps in zip(TAYLORS, (100, 40, 20, 12), strict=True):
        options = {"method": "taylor", "rtol": min(table.loosest, 0.1), "at": [40]}
        runs = [km.run(model, steps=count, **options) for count in (steps, steps * 3 // 2)]
        coarse, fine = (math.hypot(run["x"][0] - math.cos(40), run["v"][0] + math.sin(40)) for run in runs)
        assert math.log(coarse / fine, 1.5) == approx(table.order, abs=0.5)


@EACH_ORDER
def test_the_stable_region_reaches_as_far_as_the_table_says(table):
    x, last = np.linspace(0, 1.03, 1031) * table.stability, table.order + 1
    growth = sum((-x) ** n / math.factorial(n) * (table.damping if n == last else 1) for n in range(last + 1))
    assert np.abs(growth[:1001]).max() <= 1 < abs(growth[-1])


@EACH_ORDER
def test_an_epidemics_course_and_its_peak_meet_the_tolerance(table):
    rtol, times = min(table.loosest, 1e-3), np.linspace(0, 300, 601)
    run = km.run(parsed(SIR), at=times, rtol=rtol)
    assert run.method == "taylor"
    exact = km.run(parsed(SIR), at=times, rtol=1e-14, method="dop853")
    assert stacked(run) == approx(stacked(exact), rel=rtol, abs=0)
    assert stacked(run).sum(axis=0) == approx(1000, rel=1e-14)
    peak = run.summary["peak"]["I"]
    assert peak["value"] == approx(1000 - 1000 / 3 * (1 + math.log(2.997)), rel=rtol)
    assert peak["t"] == approx(exact.summary["peak"]["I"]["t"], rel=3 * rtol)


@pytest.mark.parametrize("strata", ["", "dim d = p, q; state z[d] = 1; z[i in d]' = -z[i];"])
def test_each_operation_has_its_series_both_written_out_and_in_a_loop(strata, monkeypatch):
    monkeypatch.setattr("kermack.codegen.llvm.series.WRITTEN_OUT", 10**6)
    u = "(1 + t^2 / 9)"
    terms = {
        f"exp(-{u}) * sin(2 * t) + log({u}) - log10(t + 1)": lambda t, u, y: (
            np.exp(-u) * np.sin(2 * t) + np.log(u) - np.log10(t + 1)
        ),
        f"tan(t / 3) + tanh({u}) * atan(t) - cos({u}) + sinh(t) / cosh(t - 1)": lambda t, u, y: (
            np.tan(t / 3) + np.tanh(u) * np.arctan(t) - np.cos(u) + np.sinh(t) / np.cosh(t - 1)
        ),
        "-y0^3 / (2 * (1 + y1^2)) + (3 + y2)^-2 - y0^1 * y1^0": lambda t, u, y: (
            -(y[0] ** 3) / (2 * (1 + y[1] ** 2)) + (3 + y[2]) ** -2 - y[0]
        ),
    }
    model = parsed(
        strata + "".join(f"state y{i} = 9; y{i}' = ({text}) / 99;" for i, text in enumerate(terms))
    )

    def rates(t, y):
        return [term(t, 1 + t**2 / 9, y) / 99 for term in terms.values()]

    exact = solve_ivp(rates, (0, 3), [9, 9, 9], "DOP853", rtol=1e-13, atol=0).y[:, -1]
    # With fixed steps, no error control can make up for a wrong term.
    run = km.run(model, at=[3], show=["y0", "y1", "y2"], method="taylor", rtol=1e-3, steps=40)
    assert stacked(run)[:, 0] == approx(exact, rel=1e-11)


def test_strata_switches_and_events_agree_with_runge_kutta():
    run, exact = (
        km.run(parsed(AGES), at="0:3:150", **options)
        for options in ({"rtol": 1e-8}, {"rtol": 1e-12, "method": "dop853"})
    )
    assert run.method == "taylor"
    assert stacked(run) == approx(stacked(exact), rel=1e-8, abs=0)


@pytest.mark.parametrize("text", [SIR, AGES], ids=["written out", "in a loop"])
def test_every_width_and_any_threads_give_the_same_bits(text, monkeypatch):
    betas, results = np.random.default_rng(0).uniform(0.05, 0.6, 700), []
    for width, threads in ((1, 1), (4, 3), (8, 2)):
        monkeypatch.setattr(method_selection, "vector_width", lambda *_, width=width: width)
        results.append(stacked(km.sweep(parsed(text), {"beta": betas}, at="0:10:100", threads=threads)))
    for other in results[1:]:
        np.testing.assert_array_equal(other, results[0])


@settings(max_examples=30)
@given(st.floats(-9, 9), st.floats(-200, 200), st.floats(0.1, 30))
def test_no_unit_of_time_or_of_size_costs_accuracy(rate, size, length):
    model = parsed("param r = 1; param K = 1; state y = K / 1e6; y' = r * y * (1 - y / K)")
    run = km.run(model, params={"r": 10**rate, "K": 10**size}, at=[length / 10**rate], rtol=1e-9)
    assert run["y"] == approx(10**size / (1 + (1e6 - 1) * math.exp(-length)), rel=1e-9, abs=0)


def test_a_series_whose_terms_all_vanish_is_not_trusted():
    model = parsed("state x = 0; state y = 1; x' = 1 + x^16; y' = (x^10)^3 * (1 + x^16)")
    run = km.run(model, at=[0.99], method="taylor")
    assert run["y"] == approx(1 + run["x"] ** 31 / 31, rel=1e-6)
    assert run["y"] > 1.001


def test_a_steep_logistic_curve_is_followed_into_its_overflowing_tail():
    run = km.run(parsed("state y = 0; y' = 1 / (1 + exp(20 * (t - 10)))"), at=[200], method="taylor")
    assert run["y"] == approx(10, rel=1e-6)


def test_auto_solves_by_runge_kutta_a_run_whose_series_overflows():
    model = parsed("param k = 1; state y = 0; y' = exp(-exp(k * (t - 10)))")
    many = km.sweep(model, {"k": [1, -100]}, at=[200])
    assert many["y"][:, 0] == approx(
        [10 - np.euler_gamma + math.exp(-10), 190 - np.euler_gamma / 100], rel=1e-6
    )
    assert [km.run(model, at=[200], params={"k": k}).method for k in (1, -100)] == ["taylor", "rk45"]
    with pytest.raises(km.SolveError):
        km.run(model, at=[200], params={"k": -100}, method="taylor")


def test_a_series_whose_products_underflow_is_given_up():
    """The rates multiply by b first. The series multiplies the states, and so has only its first term."""
    model = parsed("param b = 1e170; state S = 0.9 / b; state I = 0.1 / b; S' = -b * S * I; I' = b * S * I")
    run = km.run(model, at=[5])
    assert (run.method, run["I"]) == ("dop853", approx(1e-170 / (1 + 9 * math.exp(-5)), rel=1e-6, abs=0))
    with pytest.raises(km.SolveError, match="only its series may be, so use --method auto"):
        km.run(model, at=[5], method="taylor")


def test_the_error_stays_relative_through_a_deep_trough():
    model = parsed("param r = 1; state y = 1; y' = -r * y")
    assert km.run(model, at=[200])["y"] == approx(math.exp(-200), rel=2e-6, abs=0)


@settings(max_examples=30)
@given(st.floats(-9, 0), st.floats(-1, 3), st.floats(0, 6))
def test_a_wave_of_any_size_and_speed_is_seen_by_the_series_alone(size, speed, phase):
    model = parsed("param a = 1; param w = 1; param p = 0; state y = 1; y' = a * w * cos(w * t + p) * y")
    run = km.run(model, params={"a": 10**size, "w": 10**speed, "p": phase}, at=[1], rtol=1e-9)
    assert run.method == "taylor"
    assert np.log(run["y"]) == approx(10**size * (math.sin(10**speed + phase) - math.sin(phase)), abs=1e-8)


@settings(max_examples=30)
@given(st.floats(-4, 0), st.floats(10, 90))
def test_no_pulse_in_time_is_stepped_over(width, centre):
    model = parsed("param w = 1; param c = 1; state y = 1; y' = exp(-((t - c) / w)^2) / w * y")
    run = km.run(model, params={"w": 10**width, "c": centre}, at=[100])
    assert (run.method, run["y"]) == ("taylor", approx(math.exp(math.sqrt(math.pi)), rel=1e-6))


def test_an_event_and_a_stop_are_located_on_the_series():
    model = parsed("param r = 1; state y = 1; y' = r * y; when y > 20: r = -2; stop when y < 0.1")
    run = km.run(model, until=50, rtol=1e-9)
    assert (run.method, run.t[-1]) == ("taylor", approx(math.log(20) + math.log(200) / 2, rel=1e-9))
    assert run.summary["peak"]["y"] == approx({"t": math.log(20), "value": 20}, rel=1e-9)


def test_a_paused_run_goes_on_along_the_exact_curve():
    model = parsed("param r = 1; state y = 1e-3; y' = r * y * (1 - y)")
    plan = compile_model(model, settings=read_settings(method="taylor", rtol=1e-9))
    sim, rates = Simulator(plan, np.array([12.0]), ["r"]), np.linspace(0.2, 2, 9)
    state = sim.initial_state(rates[:, None])
    for pause in (1e-9, 0.5, 0.5, 7, 12):
        state = sim.advance(state, pause)
        assert state["y"] == approx(1 / (1 + 999 * np.exp(-rates * pause)), rel=1e-9)


def test_a_pole_is_an_error():
    with pytest.raises(km.SolveError, match=r"y blows up at t = 1\b"):
        km.run(parsed("state y = 1; y' = y^2"), until=2, method="taylor")


@pytest.mark.parametrize("rtol", [1e-2, 1e-6, 1e-10])
def test_auto_leaves_a_stiff_run_soon(rtol):
    model = parsed("state x = 1; state y = 0; x' = -x / 100; y' = 1e6 * (x - y)")
    run = km.run(model, at=[100], rtol=rtol)
    assert (run.method, run["y"]) == ("rosenbrock", approx(math.exp(-1) / (1 - 1e-8), rel=rtol))
    assert run.stats["steps"] < 1000


def test_auto_leaves_a_run_whose_stiff_mode_oscillates():
    spiral = "x' = 100 * (z - x) + 1000 * y; y' = 1000 * (z - x) - 100 * y"
    run = km.run(parsed(f"state x = 1; state y = 0; state z = 1; z' = -z / 50; {spiral}"), at=[100])
    assert (run.method, run["z"]) == ("rosenbrock", approx(math.exp(-2), rel=1e-6))
    assert run.stats["steps"] < 1000


def test_auto_stays_where_a_stiff_method_could_take_no_longer_steps():
    assert km.run("measles").method == "taylor"


def test_gradients_agree_with_differences():
    sim = km.prepare(parsed(AGES), vary=["beta"], at=[20, 50], show="sum(I)", method="taylor", rtol=1e-10)
    exact = sim._jacobian.exact(np.array([0.1]), np.array([0.1]))
    assert exact[..., 0] == approx((sim([0.1 + 1e-6]) - sim([0.1 - 1e-6])) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("rate", ["-k * y^2", "-k * y^3 / y"])
def test_gradients_over_fixed_steps_are_right(rate):
    sim = km.prepare(parsed(f"param k = 1; state y = 1; y' = {rate}"), "k", at=[2], method="taylor", steps=20)
    assert sim.jacobian([1.0]).item() == approx(-2 / 9, rel=1e-8)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("flow S -> R at sqrt(S)", "a root"),
        ("flow S -> R at S * t^beta", "a root"),
        ("flow S -> R at min(S, 5)", r"min\(\) of a state"),
        ("flow S -> R at S * tanh(I - 50)", r"tanh\(\) of a state"),
        ("flow S -> R at S * asin(t / 99)", r"asin\(\) of time"),
        ("flow R -> S at lag(I, 9) / 10", "a delay"),
        ("state z = 1; constraint z: z = S", "a constraint"),
    ],
)
def test_what_has_no_series_is_refused_and_not_chosen(line, reason):
    assert chosen(SIR + line) != "taylor"
    with pytest.raises(km.InputError, match=f"taylor cannot expand a model with {reason}"):
        km.run(parsed(SIR + line), until=9, method="taylor")


def test_a_python_function_is_refused():
    with pytest.raises(km.InputError, match="taylor cannot expand a Python function"):
        km.solve(lambda t, y: -y, (0, 1), 1.0, method="taylor")


def test_auto_passes_over_frequent_stops_and_a_product_for_each_pair():
    labels = ", ".join(f"g{number}" for number in range(20))
    pairs = (
        f"dim d = {labels}; state x[d] = 1; flow [i in d, j in d]: x[i] -> x[j] at x[i] / (1 + x[i] * x[j])"
    )
    assert [chosen(text) for text in (SIR, SIR + "every 1: S = S - 1", pairs)] == ["taylor", "rk45", "dop853"]
