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
