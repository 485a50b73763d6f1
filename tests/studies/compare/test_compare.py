"""Scenarios against the SIR's closed forms, and intervals against the same draws worked by hand."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore:infection goes on", "ignore:.*the run stops")
SIR = km.load("sir").text
EQUATIONS = """
param beta = 0.3
state S = 999
state I = 1
S' = -beta * S * I / 1000
I' = beta * S * I / 1000 - 0.1 * I
"""


def exact(beta, gamma=0.1, s=999, i=1):
    """(peak, new cases) among 1,000 people."""
    level = 1000 * gamma / beta
    left = -level * lambertw(-s / level * np.exp(-(s + i) / level)).real
    return s + i - level * (1 + np.log(s / level)), s - left


@pytest.mark.parametrize("text", [SIR, EQUATIONS])
def test_peaks_sizes_and_cases_averted_are_the_closed_forms(text):
    base, slow, late = km.compare(
        km.parse(text), scenario=["slow: beta = 0.2", "late: S = 900, I = 50"], until=900
    ).rows
    assert (base["peak"], base["final_size"]) == pytest.approx(exact(0.3), rel=1e-6)
    assert (slow["peak"], slow["final_size"]) == pytest.approx(exact(0.2), rel=1e-6)
    assert (late["peak"], late["final_size"]) == pytest.approx(exact(0.3, s=900, i=50), rel=1e-6)
    assert slow["cases_averted"] == pytest.approx(exact(0.3)[1] - exact(0.2)[1], rel=1e-6)
    assert slow["share_averted"] == pytest.approx(1 - exact(0.2)[1] / exact(0.3)[1], rel=1e-6)
    assert slow["peak_delay"] == slow["peak_time"] - base["peak_time"] > 0 == base["cases_averted"]
    assert km.run(km.parse(text), at=[base["peak_time"]])["S"][0] == pytest.approx(1000 / 3, rel=1e-4)


def test_a_scenario_reads_the_values_that_set_gave():
    rows = km.compare("sir", scenario={"half": {"beta": "beta / 2"}}, params={"beta": 0.5}, until=900).rows
    assert [row["peak"] for row in rows] == pytest.approx([exact(0.5)[0], exact(0.25)[0]], rel=1e-6)


def test_a_scenario_called_baseline_is_the_baseline():
    rows = km.compare("sir", scenario=["slow: beta = 0.2", "baseline: beta = 0.4"], until=900).rows
    assert [row["final_size"] for row in rows] == pytest.approx([exact(0.4)[1], exact(0.2)[1]], rel=1e-6)


def test_a_scenario_sets_elements_and_lists():
    found = km.compare(
        "seir-age", scenario="it's shut: C[child, child] = 2, I = [5, 0, 0]", show="I", rtol=1e-6
    )
    run = km.run("seir-age", params={"C[child, child]": 2, "I": [5, 0, 0]}, at=found.t)
    assert found.values["it's shut"]["I[adult]"] == pytest.approx(run["I[adult]"], rel=1e-5, abs=1e-6)
    assert found.rows[-1]["final_size"] == pytest.approx(run["S"][0].sum() - run["S"][-1].sum(), rel=1e-6)


def test_infections_by_a_flow_that_is_shut_at_first_are_counted():
    lines = "\nparam leak = 0\nstate V = 500\nflow V -> I at leak * V * I / N\nwhen t = 20: leak = 0.1"
    found = km.compare(km.parse(SIR + lines), scenario="none: beta = 0", show="S + V")
    assert [row["final_size"] for row in found.rows] == pytest.approx(
        [1499 - row["final"] for row in found.rows], rel=1e-6
    )


@pytest.mark.parametrize(
    ("name", "change"),
    [("sir-dae", "tau = tau / 2"), ("sir-delay", "tau = tau / 2"), ("sir-space", "tau = tau / 2")],
)
def test_constraints_delays_and_space_can_be_compared(name, change):
    base, slow = km.compare(name, scenario=f"slow: {change}", rtol=1e-6).rows
    run = km.run(name)
    assert base["final_size"] == pytest.approx(run["S"][0] - run["S"][-1], rel=1e-3)
    assert slow["cases_averted"] > 0


def test_the_command_compares_files_and_saves_a_table_and_a_figure(kermack, tmp_path):
    (tmp_path / "slow.epi").write_text(EQUATIONS.replace("0.3", "0.2"))
    files = ("-o", tmp_path / "table.csv", "--plot", tmp_path / "figure.svg")
    found = kermack(
        "compare",
        "sir",
        tmp_path / "slow.epi",
        "--scenario",
        "_fast $: beta = 1",
        "--until",
        900,
        "--json",
        *files,
    ).json
    assert [row["scenario"] for row in found["rows"]] == ["sir", "slow", "_fast $"]
    assert [row["peak"] for row in found["rows"]] == pytest.approx(
        [exact(b)[0] for b in (0.3, 0.2, 1)], rel=1e-6
    )
    assert (
        (tmp_path / "table.csv")
        .read_text()
        .startswith("scenario,output,peak,peak_time,final,final_size,cases_averted")
    )
    assert "cases averted" in (tmp_path / "figure.svg").read_text()


def test_an_epidemic_that_is_not_over_earns_a_warning():
    with pytest.warns(km.KermackWarning, match="goes on at t = 160 in 'slow'"):
        km.compare("sir", scenario="slow: beta = 0.15")


def test_a_model_that_is_no_epidemic_needs_show():
    model = km.parse("param k = 1\nstate x = 1\nx' = -k * x\ntime 0 to 2")
    with pytest.raises(km.InputError, match="--show"):
        km.compare(model, scenario="fast: k = 2")
    row = km.compare(model, scenario="fast: k = 2", show="x", cases="1 - x").rows[1]
    assert row["final_change"] == pytest.approx(np.exp(-4) - np.exp(-2)) == row["cases_averted"]


@pytest.fixture(scope="module")
def fit():
    days = np.arange(0, 31)
    mean = km.run("sir", at=days, show="new(infection)")["new(infection)"]
    data = {"day": days[1:], "cases": np.random.default_rng(1).poisson(mean[1:])}
    return km.fit("sir", data, observe="cases = new(infection)", free=["beta"], loss="poisson")


def test_a_saved_fit_gives_intervals_from_paired_draws(fit, kermack, tmp_path):
    fit.save(tmp_path / "fit.json")
    scenarios = (
        "--scenario",
        "less: beta = 0.9 * beta",
        "--scenario",
        "fixed: beta = 0.2",
        "--scenario",
        "same: N = 1000",
    )
    command = ("compare", tmp_path / "fit.json", *scenarios, "--at", "0:100:900", "--seed", 3)
    base, less, fixed, same = kermack(*command, "--json").json["rows"]
    beta = fit._record.draws(3)["beta"]
    assert base["final_size"] == pytest.approx(exact(fit.estimates["beta"])[1], rel=1e-6)
    paired = np.quantile(exact(beta)[1] - exact(0.9 * beta)[1], [0.025, 0.975])
    assert less["intervals"]["cases_averted"] == pytest.approx(paired, rel=1e-5)
    assert fixed["intervals"]["peak"] == pytest.approx([exact(0.2)[0]] * 2, rel=1e-6)
    assert same["intervals"]["cases_averted"] == [0, 0]
    assert "95% intervals" in kermack(*command, "--plot", tmp_path / "figure.png").out


def test_a_fit_carries_into_another_model(fit):
    _, other = km.compare(fit, km.parse(EQUATIONS), at=[900]).rows
    assert other["intervals"]["cases_averted"] == pytest.approx([0, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ([], "nothing to compare"),
        (["--scenario", "beta = 0.2"], "needs a name, a colon"),
        (["--scenario", "a: beta"], "NAME = VALUE"),
        (["--scenario", "a:"], "NAME = VALUE"),
        (
            ["--scenario", "a: bta = 1"],
            "in 'a': the model has no parameter or state 'bta'; did you mean 'beta'?",
        ),
        (["--scenario", "a: beta = 1, beta = 2"], "twice"),
        (["--scenario", "a: beta = 1", "--scenario", "a: beta = 2"], "two scenarios"),
        (["--scenario", "a: I = -1"], "in 'a': I starts at -1"),
        (["seir", "--method", "gillespie"], "stochastic"),
        (["seir", "--seed", 1], "saved fit"),
        (["measles"], "one unit"),
        (["seir-age", "--show", "I"], "show sums"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(kermack, arguments, reason):
    outcome = kermack("compare", "sir", *arguments)
    assert outcome.code == 2 and reason in outcome.err


@pytest.mark.parametrize(
    "statements",
    [
        "flow S -> I at (b*I/1000 + e)*S - 0.1*I",
        "flow I -> S at 0.1*I - (b*I/1000 + e)*S",
        "S' = 0.1*I - b*S*I/1000 - e*S\nI' = b*S*I/1000 + e*S - 0.1*I",
    ],
)
def test_cases_include_infection_from_outside_and_are_not_net_of_recovery(statements):
    def rates(_, y):
        infections = (0.3 * y[0] / 1000 + 0.01) * (1000 - y[0])
        return [infections - 0.1 * y[0], infections]

    model = km.parse("param b = 0.3\nparam e = 0\nstate S = 990\nstate I = 10\n" + statements)
    with pytest.warns(km.KermackWarning, match="goes on"):
        row = km.compare(model, scenario="open: e = 0.01", until=50).rows[1]
    expected = solve_ivp(rates, (0, 50), [10, 0], rtol=1e-10, atol=1e-10).y[1, -1]
    assert row["final_size"] == pytest.approx(expected, rel=1e-6)


def test_a_number_that_an_event_undoes_and_a_peak_that_is_not_reached_are_warned_of():
    model = km.parse("""
        param beta = 0.3
        state S = 999
        state I = 1
        flow S -> I at beta * S * I / 1000
        flow I -> at I / 10
        when t = 20: beta = 0.3
    """)
    found = km.compare(model, scenario=["set: beta = 0.2", "scaled: beta = beta / 2"], until=60).warnings
    assert [each.partition(":")[0] for each in found if "holds only until" in each] == ["set"]
    assert [each.partition(":")[0] for each in found if "still rising" in each] == ["scaled"]


def test_slips_in_a_scenario_of_plain_equations_are_warned_of():
    model = km.parse("""
        param cut = 0
        state S = 990
        state I = 10
        state R = 0
        S' = -0.5 * (1 - cut) * S * I / 1000
        I' = 0.5 * (1 - cut) * S * I / 1000 - I / 5
        R' = I / 5
    """)
    scenarios = ["added: R = 400", "moved: S = 590, R = 400", "percent: S = -100, R = 1090"]
    found = " ".join(km.compare(model, scenario=scenarios, until=900).warnings)
    assert "added: it starts with 1400" in found and "moved" not in found
    assert "percent: S starts below zero" in found


def test_an_output_that_only_rises_is_said_to_have_no_peak():
    found = km.compare("sir", scenario="less: beta = 0.2", until=1000, show="I,R")
    assert "Where R ends at its highest, it has no true peak" in str(found)
