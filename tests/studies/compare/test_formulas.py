"""A scenario that scales a parameter keeps its formula and its events; and what counts as a case."""

import numpy as np
import pytest
from scipy.optimize import brentq

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

SIR = "time 0 to 600; state S = 999; state I = 1; flow S -> I at beta * S * I / 1000; flow I -> at I / 10;"
TRACED = "time 0 to 2000; param q = 0; state S = 9999; state I = 1; state Q = 0; let force = 0.3 * I / 1e4;"


def compared(text, *scenarios, **options):
    return km.compare(km.parse(text.replace(";", "\n")), scenario=list(scenarios), **options)


def sizes(*arguments, **options):
    return [row["final_size"] for row in compared(*arguments, **options).rows]


def test_scaling_a_formula_keeps_the_event_that_changes_it():
    text = SIR + "param R0 = 3; param beta = R0 / 10; when t = 20: R0 = 0.8"
    found = sizes(text, "masks: beta = 0.9 * beta", "same: beta = beta", "again: beta = R0 / 10")
    assert found == pytest.approx([184.4673, 99.6848, 184.4673, 184.4673], abs=1e-3)
    assert "no longer reaches it" in compared(text, "plain: beta = 0.27").warnings[0]


@pytest.mark.parametrize(
    "statements",
    [
        "param beta = 0.3 * k; when t = 20: beta = 0.08 * k",
        "param beta = 0.3 * k; param old = 0; when t = 20: old = beta, beta = beta / 3;"
        "when t = 50: beta = old",
        "param beta = 0.3 * k; param half = beta / 2; let less = half * 0.9; when I > 30: beta = less",
    ],
)
def test_a_scaled_parameter_is_scaled_once_at_every_time(statements):
    """`k` scales it by hand, and is left at 1 where the scenario does."""
    found = sizes(
        f"{SIR} param k = 1; {statements}",
        "a: beta = 0.9 * beta",
        "b: k = 0.9",
        "c: beta = beta",
        params={"I": 2},
    )
    assert found[1] == pytest.approx(found[2], rel=1e-7)
    assert found[3] == found[0] != found[1]


def test_a_later_change_reaches_a_scaled_formula_but_not_what_it_read():
    text = SIR + "param R0 = 3; param c = 0.5; param beta = R0 / 10"
    found = sizes(text, "a: beta = c * beta, R0 = 4, c = 9", "b: beta = 0.2")
    assert found[1] == pytest.approx(found[2], rel=1e-7)


@pytest.mark.parametrize(
    "statements",
    [
        "flow S -> I at (1 - q) * force * S; flow S -> Q at q * force * S;"
        "flow I -> at I / 10; flow Q -> at Q / 10",
        "S' = -force * S; I' = (1 - q) * force * S - I / 10; Q' = q * force * S - Q / 10;"
        "state C = 0; C' = force * S",
        "flow S -> I at (1 - q) * force * S; flow S -> Q at q * force * S; flow I -> Q at I / 10",
    ],
    ids=["traced", "equations with a counter", "immune at once"],
)
def test_cases_that_infect_nobody_are_cases(statements):
    found = compared(TRACED + statements, "tracing: q = 0.5")
    size = brentq(lambda z: 9999 * (1 - np.exp(-3 * (0.5 * z + 1) / 1e4)) - z, 100, 1e4)
    assert found.rows[1]["final_size"] == pytest.approx(size, rel=1e-6)
    assert not found.warnings


@pytest.mark.parametrize(("statements", "doubtful"), [("flow Q -> S at Q / 14", False), ("", True)])
def test_contacts_in_quarantine_are_no_cases_and_a_doubt_is_warned_of(statements, doubtful):
    text = (
        f"{TRACED} flow f: S -> I at force * S; flow I -> at I / 10; flow S -> Q at q * S * I; {statements}"
    )
    found = compared(text, "some: q = 1e-5")
    assert "the total of 'f'," in str(found)
    assert "'f', '" not in str(found)
    assert any("not counted as cases" in warning for warning in found.warnings) == doubtful


STAGED = """
param beta = 0.3
param seed = 1
time 2020-03-01 to 2021-09-01
state S = 1000 - seed
state I = seed
state R = 0
flow infection: S -> I at beta * S * I / 1000
flow recovery: I -> R after 10 in 2 stages
"""


@pytest.mark.parametrize(
    "events",
    [
        "when t = 2020-03-25: beta = beta / 2; when t = 60: beta = 2 * beta",
        "when t = 20: S = 0.6 * S, I = I / 2, R = R + 0.4 * S + I / 2",
        "when I > 50 after 3: beta = 0.12",
    ],
)
def test_a_scenarios_events_do_what_they_would_in_the_model(events):
    found = km.compare(
        km.parse(STAGED), km.parse(STAGED + events.replace("; ", "\n")), scenario=f"later: {events}"
    )
    written, added = found.rows[1:]
    assert added["cases_averted"] > 1
    assert [added[key] for key in ("peak", "final_size")] == pytest.approx(
        [written[key] for key in ("peak", "final_size")]
    )
    assert f"later: {events}." in str(found)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (
            "when t = 3: beta = 1; when t = 4: bta = 2",
            r"unknown name 'bta'\n \| when t = 4: bta = 2\n \| {13}\^\^\^",
        ),
        ("beta = 0.2 from day 30", "write an event"),
        ("beta = if(t < 30, beta, 0.1)", "write an event"),
        ("S = 0.6 * S", "an event can read states"),
    ],
)
def test_a_mistake_in_a_later_change_is_shown_with_its_remedy(changes, said):
    with pytest.raises(km.InputError, match=said):
        km.compare("sir", scenario=f"later: {changes}")


def test_an_event_that_changes_nothing_is_warned_of():
    with pytest.warns(km.KermackWarning, match="it gives the baseline's numbers"):
        km.compare(km.parse(STAGED), scenario="later: when t = 9: seed = 5")


def test_a_fits_comparison_tells_a_changed_past_from_a_changed_future():
    data = {"day": [5, 10, 15, 20], "cases": [3, 7, 19, 52]}
    fit = km.fit("sir", data, observe="cases = new(infection)", free="beta", loss="poisson")
    scenarios = ["ahead: when t = 20: beta = beta / 2", "always: beta = 0.9 * beta"]
    found = km.compare(fit, scenario=scenarios, until=900)
    past = km.run("sir", params=fit.estimates, at=[20], show="total(infection)").summary["final"][
        "total(infection)"
    ]
    share = 100 * found.rows[1]["cases_averted"] / (found.rows[0]["final_size"] - past)
    assert f"of those still to come is {share:.4g} (" in str(found)
    assert "'always' changes the fitted past" in str(found) and "'ahead' changes" not in str(found)


@pytest.mark.parametrize(
    ("events", "said"),
    [
        ("when t > 30 and t < 90: beta = 0.15", "beta keeps its new value after t = 90"),
        ("when t < 2020-04-01: beta = 0.15", "beta keeps its new value after t = 31"),
        ("when t = 30: beta = beta / 2; when t = 90: beta = beta", "leaves beta as it is"),
        ("when t = 30: S = S / 2", "changes the number of people"),
        ("when t > 30 and t < 90: beta = 0.15; when t = 90: beta = 0.3", None),
        ("when t < 90 and I > 20: beta = 0.15", None),
        ("when t >= 30 and t < 9000: beta = 0.15", None),
        ("when t = 5: S = S - 9, I = I + 9", None),
    ],
)
@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
def test_an_event_that_is_taken_to_last_a_while_or_to_keep_people_is_warned_of(events, said):
    found = [each for each in km.compare(km.parse(STAGED), scenario=f"x: {events}").warnings if "x: " in each]
    assert [said in each for each in found] == ([True] if said else [])
