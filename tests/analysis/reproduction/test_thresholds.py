"""The disease-free state, herd immunity and the chance of extinction, against values derived by hand."""

import math

import pytest

import kermack as km

SIR = "state S = 999; state I = 1; state R = 0;"
DEATHS = "flow S -> at 0.05 * S; flow I -> at 0.05 * I; flow R -> at 0.05 * R;"
VECTOR = (
    "state S = 300; state I = 1; state U = 30000; state Z = 0; flow S -> I at 0.02 * S * Z / 301;"
    "flow I -> at 0.1 * I; flow U -> Z at 0.02 * U * I / 301; flow Z -> U at 0.1 * Z"
)


def parsed(text):
    return km.parse(text.replace(";", "\n"))


def analysed(text):
    return km.analyze(parsed(text), until=2000, algebra_seconds=0)


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("flow -> S at 20; flow -> R at 30", {"S": 400, "R": 600}),
        ("flow -> S at 50; flow S -> R at 0.2 * S", {"S": 200, "R": 800}),
        (
            "flow -> S at 20; state V = 0; flow -> V at 30; flow V -> R at 0.05 * V; flow V -> at 0.05 * V",
            {"S": 400, "V": 300, "R": 300},
        ),
    ],
)
def test_the_vaccinated_are_in_the_disease_free_state(statements, expected):
    found = analysed(f"{SIR}{DEATHS} flow S -> I at S * I / 1000; flow I -> R at 0.1 * I; {statements}")
    assert found.disease_free == pytest.approx(expected | {"I": 0})


@pytest.mark.parametrize(
    ("text", "share"),
    [
        (
            f"{SIR}{DEATHS} flow -> S at 0.05 * (S + R + 0.2 * I); flow -> I at 0.04 * I;"
            "flow S -> I at 0.2 * S * I / 1000; flow I -> R at 0.02 * I",
            0.85,
        ),
        (f"{SIR} flow S -> I at 0.3 * (S / 1000)^2 * I; flow I -> R at 0.1 * I", 1 - 3**-0.5),
        ("state S = 999; state I = 1; flow S -> I at 0.3 * S * I / (S + I); flow I -> S at 0.1 * I", 2 / 3),
        (
            f"{SIR} state D = 0; flow S -> I at 0.3 * S * I / (S + I + R);"
            "flow I -> D at 0.01 * I; flow I -> R at 0.09 * I",
            2 / 3,
        ),
    ],
    ids=["born infected", "uneven mixing", "no immune state", "the dead are not immune"],
)
def test_herd_immunity_is_where_growth_stops(text, share):
    assert analysed(text).herd_immunity == pytest.approx(share)


def test_no_share_is_enough_if_infected_births_alone_keep_the_infection_going():
    model = parsed(f"{SIR}{DEATHS} flow -> S at 50; flow -> I at 0.06 * I; flow S -> I at S * I / 1000")
    found = km.analyze(model, until=10, show="R", algebra_seconds=0)
    assert found.herd_immunity is None
    assert "even if every susceptible were immune" in str(found)


def test_hosts_alone_need_more_immunity_than_hosts_and_vectors_together():
    found = analysed(VECTOR)
    assert f"{1 - 1 / found.R0**2:.2%} of S alone" in " ".join(str(found).split())


@pytest.mark.parametrize(
    "force", ["N / (1000 + N) * (I / N + C / N)", "(I + C) / (1000 + N)", "(N * I + C * N) / N / (N + 1000)"]
)
def test_a_total_that_cancels_hides_no_carrier(force):
    found = analysed(
        "state S = 1000; state E = 0; state I = 1; state U = 1000; state V = 0; state C = 0;"
        "let N = S + E + I + C;"
        "flow -> S at 0.01 * N; flow S -> at 0.01 * S; flow S -> E at 0.001 * S * V; flow E -> I at E;"
        f"flow I -> C at I; flow C -> at 0.1 * C; flow U -> V at {force} * U; flow V -> at V"
    )
    assert pytest.approx((1.001 * 11 * 1000 / 2001) ** 0.5) == found.R0


@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
@pytest.mark.parametrize(
    "statements",
    [
        "let b = if(t < 30, 0.3, 0.1)",
        "param b = 0.3; when t = 30: b = 0.1",
        "let b = 0.2 + 0.1 * cos(t / 58)",
    ],
)
def test_rates_that_change_give_the_R0_of_the_start_and_say_so(statements):
    found = analysed(f"{SIR} flow S -> I at b * S * I / 1000; flow I -> R at 0.1 * I; {statements}")
    assert (found.R0, found.R0_at_start) == (pytest.approx(3), True)
    assert "the starting conditions" in str(found)


@pytest.mark.parametrize(
    ("text", "chance"),
    [
        (
            "state S = 199; state V = 9800; state I = 1; flow S -> I at 15 * S * I / 10000;"
            "flow V -> I at 0.015 * V * I / 10000; flow I -> at 0.1 * I",
            1 / 3.132,
        ),
        (
            "state S = 200; state I = 1; state A = 50000; state B = 0; flow S -> I at 0.3 * S * I / 200;"
            "flow I -> at 0.1 * I; flow A -> B at 1e-6 * A * B + 1e-7 * A * I; flow B -> at 0.1 * B",
            1 / 3,
        ),
        (VECTOR, (1 + 1 / 0.19934) / (19.934 + 1)),
    ],
    ids=["mostly vaccinated", "a village beside a city", "vectors"],
)
def test_early_extinction_has_the_chance_of_a_branching_process(text, chance):
    many = km.run(parsed(text), method="gillespie", replicates=1000, seed=1, at=[2000])
    assert many.extinction["chance"] == pytest.approx(chance, abs=0.05)
    assert not many.warnings


def test_a_rule_of_extinction_that_a_branching_process_contradicts_is_warned_of():
    """People take care once a few are ill, so no outbreak is large."""
    model = parsed(
        "state S = 1e6; state I = 1; flow S -> I at 0.3e-6 * S * I / (1 + I); flow I -> at 0.1 * I"
    )
    with pytest.warns(km.KermackWarning, match="0.333 for a branching process"):
        km.run(model, method="gillespie", replicates=200, seed=1, at=[5000])


@pytest.mark.parametrize(("susceptible", "warned"), [(990, True), (300, False)])
def test_an_r0_below_one_at_a_vaccinated_equilibrium_says_if_the_start_can_have_an_outbreak(
    susceptible, warned
):
    model = km.parse(f"""
        state S = {susceptible}
        state I = 1
        state V = 1000 - S - I
        S' = 0.04 - 0.5 * S * I / 1000 - 4e-5 * S - 0.005 * S
        I' = 0.5 * S * I / 1000 - 0.2 * I
        V' = 0.005 * S - 4e-5 * V
    """)
    found = km.analyze(model, algebra_seconds=0)
    assert pytest.approx(2.5 * 4e-5 / 0.00504) == found.R0
    assert any("can still be an outbreak" in each for each in found.warnings) == warned


def test_ross_and_macdonalds_shares_give_the_threshold_for_hosts_alone():
    model = km.parse(
        "state x = 0.01\nstate y = 0\nx' = 0.3 * y * (1 - x) - 0.01 * x\ny' = 0.15 * x * (1 - y) - 0.1 * y"
    )
    printed = " ".join(str(km.analyze(model, algebra_seconds=0)).split())
    assert "R0 squared, 45," in printed and f"{1 - 1 / 45:.2%} of those who can enter x alone" in printed


def test_the_period_between_epidemics_is_that_of_the_linearised_model():
    model = km.parse(
        "state S = 0.1\nstate I = 1e-4\nS' = 0.02 - 500 * S * I - 0.02 * S\nI' = 500 * S * I - 25 * I"
    )
    (endemic,) = (each for each in km.analyze(model, algebra_seconds=0).equilibria if each["stable"])
    frequency = (0.02 * 19 * 25 - (0.02 * 20 / 2) ** 2) ** 0.5
    assert endemic["period"] == pytest.approx(2 * math.pi / frequency)


@pytest.mark.parametrize(("vaccination", "said"), [(0.002, False), (0.02, True)])
def test_an_r0_above_one_beside_a_stable_disease_free_equilibrium_is_explained(vaccination, said):
    """At rest the susceptible share is 0.01 / (0.01 + v), which is below 1 / R0 = 1 / 2 once v > 0.01."""
    model = km.parse("""
        param v = 0
        state S = 999
        state I = 1
        state R = 0
        flow S -> I at 0.2 * S * I / 1000
        flow I -> R at 0.1 * I
        flow S -> R at v * S
        flow R -> S at 0.01 * R
    """)
    assert ("in the long run" in str(km.analyze(model, params={"v": vaccination}, algebra_seconds=0))) == said
