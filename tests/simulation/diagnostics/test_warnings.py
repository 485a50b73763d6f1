"""Warnings come where a result would mislead, and nowhere else."""

import pytest

import kermack as km
from kermack.model.populations import populations

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

DOSES = "time 0 to 100; state S = 1000; state W = 0; state V = 0; flow vac: S -> W up to 100;"
DERIVED = (
    "param R0 = 2 in [1.5, 3]; param g = 0.2 in [0.1, 0.3]; param b = R0 * g in [0.1, 1]; time 0 to 1000;"
    "state S = 49990; state I = 10; flow S -> I at b * S * I / 50000; flow I -> at g * I;"
)


def parsed(text):
    return km.parse(text.replace(";", "\n"))


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("t = 2020-03-23", "t = -9 (2020-03-23), before the start"),
        ("t > -9 and t < -2", "before the start"),
        ("t = 30 or (2 * t + gamma = 0 and I > 0)", "t = -0.05"),
        ("t >= 2021-01-01", "after the model's end"),
        ("t >= 2020-03-23", None),
        ("t = 2020-05-30", None),
        ("t = N", None),
    ],
)
def test_an_event_outside_the_model_s_span_is_warned_of(sir, condition, words):
    run = km.run(sir("time 2020-04-01 to 2020-06-01", f"when {condition}: beta = 0.05"), at=[10])
    assert warned(run, words) if words else not run.warnings


def test_a_lag_of_a_flow_says_what_it_assumed_and_the_remedy_works():
    run = km.run(parsed(DOSES + "flow W -> V at lag(vac, 14)"), at=[14, 24])
    assert warned(run, "write if(t < 14, 0, lag(vac, 14))")
    assert not warned(run, "'up to")
    assert warned(
        km.run(parsed(DOSES + "let x = 2 * vac; flow W -> V up to lag(x, 14) / 2")), "before the start"
    )
    for remedy in (
        "flow W -> V at if(t < 14, 0, lag(vac, 14))",
        "history S = 0; flow W -> V at lag(vac, 14)",
    ):
        run = km.run(parsed(DOSES + remedy), at=[14, 24])
        assert run["V"] == pytest.approx([0, 1000], abs=1e-6)
        assert not run.warnings


def test_a_reporting_lag_of_a_rate_is_warned_of_but_not_one_of_a_count(sir):
    assert warned(km.run(sir(), show="lag(infection, 5)", at=[9]), "before the start")
    assert not km.run(sir(), show=["lag(new(infection), 5)", "lag(I, 5)"], at=[9]).warnings


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("history X = 7; let y = lag(X, 2)", [7, 7, 1]),
        ("history X = 10 * t; let z = X + 1; let y = lag(z, 2)", [-19, -9, 2]),
        ("history X = 7; let y = lag(X + lag(X, 0.5), 1)", [14, 7, 3.5]),
    ],
)
def test_history_holds_in_outputs(statements, expected):
    run = km.run(parsed(f"state X = 0; X' = 1; {statements}"), at=[0, 1, 3], show="y")
    assert run["y"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "param a = 6.90675e-5; param r = 0.1; param b = 10; state S = 9980; state I = 20; state M = 0;"
            "state D = 0; S' = -a*S*I; D' = r*I; M' = b; I' = a*S*I - r*I - b",
            "I falls below zero at t = 60.85: in I', the term 'b'",
        ),
        (
            "state S = 999; state I = 1; let N = S + I; S' = -0.3*S*I/1000 - 20; I' = I * (0.3*S/1000 - 0.1)",
            "S falls below zero",
        ),
        (
            "state S = 999; state I = 1; state H = 0; S' = -S*I/1000; I' = S*I/1000 - 0.3*I; H' = 0.1*I - 5",
            "H falls below zero at t = 0",
        ),
        (
            "state A = 9; state B = 0; A' = -0.1 * A; B' = 0.1 * A; when t = 5: A = A - 9",
            "an event takes more",
        ),
    ],
)
def test_a_compartment_of_plain_equations_that_goes_negative_is_warned_of(text, words):
    assert warned(km.run(parsed(text), until=100), words)


def test_plain_equations_blame_a_step_that_is_too_long():
    model = parsed("state S = 999; state I = 1; S' = -0.005*S*I; I' = 0.005*S*I - I")
    assert warned(km.run(model, until=6, method="euler", step=1), "the method's error")


@pytest.mark.parametrize(
    "equations",
    [
        "x' = y; y' = -sin(x) - 0.1 * y",
        "x' = 10 * (y - x); y' = x * (28 - z) - y; z' = x * y - 8 / 3 * z",
        "x' = y; y' = (1 - x^2) * y - x",
        "x' = y; y' = -9.8 - y",
        "x' = x - x^3 / 3 - y + 0.5; y' = 0.08 * (x + 0.7 - 0.8 * y)",
        "x' = 2 * y; y' = -2 * y - 2 * x",
    ],
    ids=["pendulum", "Lorenz", "van der Pol", "a fall", "FitzHugh-Nagumo", "a circuit"],
)
def test_states_that_are_signed_by_nature_are_no_compartments(equations):
    assert not populations(parsed(f"state x = 1; state y = 1; state z = 1; {equations}"))


def test_a_peak_that_is_not_reached_is_warned_of_by_every_command(sir):
    model, words = sir(), "'I' is still rising at t = 30"
    assert warned(km.sweep(model, {"beta": [0.3, 0.9]}, until=30, summary="peak-time"), f"{words} in 1 of 2")
    assert warned(km.sensitivity(model, "beta=0.3..0.9", until=30, samples=16), words)
    assert warned(km.analyze(model, until=30, algebra_seconds=0), words)
    assert warned(km.analyze(model, until=30, show="I", algebra_seconds=0), words)
    assert warned(km.compare(model, scenario="less: beta = 0.2", until=30, show="I"), words)


def test_outputs_that_can_only_rise_or_have_settled_have_no_peak_to_reach(sir):
    rising = ["R", "I + R", "1000 - S", "total(infection)", "R / (S + I + R)"]
    assert not km.sweep(sir(), {"beta": [0.3]}, until=30, show=rising, summary="peak").warnings
    endemic = parsed("state S = 999; state I = 1; flow S -> I at 0.3 * S * I / 1000; flow I -> S at 0.1 * I")
    assert not km.sweep(endemic, {"I": [1]}, until=300, summary="peak").warnings
    assert km.sweep(endemic, {"I": [1]}, until=30, summary="peak").warnings


def test_sensitivity_lets_a_formula_follow_the_parameters_that_vary():
    found = km.sensitivity(parsed(DERIVED), show="I", summary="peak", samples=1024)
    assert found.total_order["peak I"] == pytest.approx({"R0": 1, "g": 0}, abs=0.01)
    assert not found.warnings


def test_a_parameter_that_is_cut_off_from_its_formula_or_its_events_is_warned_of():
    model, words = parsed(DERIVED), "changing R0 does not change b"
    assert warned(km.sweep(model, {"R0": [2, 3], "b": [0.4]}, at=[1]), words)
    assert warned(km.sweep(model, {"R0": [2, 3]}, params={"b": 0.4}, at=[1]), words)
    assert warned(km.run(model, params={"b": 0.4, "R0": 3}, at=[1]), words)
    assert not km.run(model, params={"b": 0.4, "g": 0.1}, at=[1]).warnings
    locked = parsed(DERIVED + "when t = 20: R0 = 0.8")
    assert warned(km.sweep(locked, {"b": [0.4]}, at=[1]), "'when t = 20: R0 = 0.8' no longer reaches it")


@pytest.mark.parametrize("name", [name for name in km.models().to_pandas().iloc[:, 0] if "space" not in name])
def test_no_built_in_model_is_warned_of(name):
    assert not km.run(name).warnings
