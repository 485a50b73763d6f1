import numpy as np
import pytest
from pytest import approx

import kermack as km

EPIDEMIC = """
state S = 0.99
state I = 0.01
flow infection: S -> I at 0.5 * (1 - u) * S * I
flow I -> at 0.25 * I
"""
FLATTEN = EPIDEMIC + "control u = 0 in [0, 0.5] every 1\nstate cost = 0\ncost' = u\ntime 0 to 100"
TIMING = EPIDEMIC + "param t1 = 60 in [0, 100]\nlet u = if(t >= t1 and t < t1 + 20, 0.5, 0)\ntime 0 to 200"
VACCINATION = """
control u = 0 in [0, 0.9] every 0.05
time 0 to 20
state S = 1000
state E = 100
state I = 50
state N = 1165
state cost = 0
S' = 0.525 * N - 0.5 * S - 1e-4 * S * I - u * S
E' = 1e-4 * S * I - E
I' = 0.5 * E - 0.8 * I
N' = 0.025 * N - 0.2 * I
cost' = 0.1 * I + u^2
"""


def test_the_curve_is_flattened_at_nearly_the_closed_forms_cost_and_between_the_steps_too():
    from scipy.integrate import solve_ivp

    best = km.optimize(km.parse(FLATTEN), minimize="cost", keep="I <= 0.1")
    assert 2.338063 < best.objective < 2.338063 * 1.005
    assert best.warnings == []
    y, highest = [0.99, 0.01], 0.0
    for u in best.controls["u"]["value"]:

        def rates(t, y, u=u):
            infection = 0.5 * (1 - u) * y[0] * y[1]
            return -infection, infection - 0.25 * y[1]

        day = solve_ivp(rates, (0, 1), y, "DOP853", np.linspace(0, 1, 200), rtol=1e-12, atol=1e-15).y
        y, highest = day[:, -1], max(highest, day[1].max())
    assert highest == approx(0.1, abs=1e-8)
    assert list(best.to_pandas()) == ["t", "I", "S", "cost", "u"]
    assert len(km.plot(best).axes) == 4


def test_the_best_day_for_a_lockdown_is_found_from_a_late_start():
    best = km.optimize(km.parse(TIMING), free="t1", minimize="total(infection)")
    assert best.estimates["t1"] == approx(14.37552, abs=1e-4)
    assert best.objective == approx(0.598468, abs=1e-6)


def test_a_peak_that_moves_with_a_switch_is_held_to_its_limit():
    """The latest lockdown that keeps I under 0.08 for 30 days begins as I reaches 0.08."""
    model = km.parse(TIMING)
    best = km.optimize(model, free="t1", maximize="t1", keep="I <= 0.08", until=30)
    assert km.run(model, at=[best.objective], show="I", rtol=1e-10)["I"][0] == approx(0.08, abs=1e-8)


def test_lenhart_and_workmans_vaccination():
    best = km.optimize(km.parse(VACCINATION), minimize="cost")
    assert best.objective == approx(13.39673, abs=2e-4)
    steps = best.controls["u"]
    assert np.interp([1, 2, 3, 5], steps["t"] + 0.025, steps["value"]) == approx(
        [0.133, 0.085, 0.052, 0.018], abs=2e-3
    )


def test_stratified_controls_share_a_supply_and_parameters_follow_them():
    model = km.parse("""
        dim g = a, b
        control u[g] = 0 in [0, 1] every 2
        param worth[i in g] = u[i] * 2
        param weight[g] = [1, 2]
        state x = 0
        x' = sum(weight[i] * worth[i] - worth[i]^2 for i in g)
    """)
    best = km.optimize(model, maximize="x", keep="not (sum(u) > 0.5 or u[a] < 0)", until=5)
    assert best.controls["u[a]"]["t"].tolist() == [0, 2, 4]
    assert [best.controls[name]["value"] for name in ("u[a]", "u[b]")] == approx(
        np.repeat([[0.125], [0.375]], 3, 1), abs=1e-5
    )


def test_conditions_that_cannot_be_met_are_said_to_be_so_with_the_nearest_miss():
    with pytest.raises(km.SolveError, match=r'cannot be met.*"I <= 0.005" fails by 0.005 at t = 0'):
        km.optimize(km.parse(TIMING), free="t1", maximize="t1", keep="I <= 0.005", until=10)


def test_elsewhere_a_control_is_the_value_given_and_its_words_are_still_names():
    model = km.parse(
        "param every = 2\ncontrol control = every in [0, 5] every every\nstate x = 0\nx' = control"
    )
    assert km.run(model, at=[3])["x"][0] == approx(6)
    assert km.run(model, at=[3], params={"control": 1})["x"][0] == approx(3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("control u = 0 in [0, 1]", "no 'every' before its period"),
        ("control u = 0 every 0", "period must be above 0"),
        ("control u = 0 every x", "a control's period"),
    ],
)
def test_a_faulty_control_is_refused(line, message):
    with pytest.raises(km.ModelError, match=message):
        km.parse(f"{line}\nstate x = 0\nx' = u")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (FLATTEN, {"minimize": None}, "one of --minimize and --maximize"),
        (FLATTEN, {"maximize": "I"}, "one of --minimize and --maximize"),
        (FLATTEN, {"keep": "I = 0.1"}, "takes limits"),
        (FLATTEN, {"free": "u=0..1"}, "always free"),
        (FLATTEN, {"until": 1e5}, "limit is 2,000"),
        (FLATTEN, {"method": "gillespie"}, "same curve"),
        (FLATTEN + "\nwhen t = 3: u = 0", {}, "an event sets the control"),
        (TIMING, {}, "nothing to choose"),
    ],
)
def test_a_wrong_option_is_refused_with_the_remedy(text, options, message):
    with pytest.raises(km.InputError, match=message):
        km.optimize(km.parse(text), **{"minimize": "I", **options})
