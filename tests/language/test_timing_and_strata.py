"""Stages, events in time, neighbouring labels, weekdays, and inputs by stratum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import kermack as km

SIR = """
param beta = 0.3
state S = 999
state I = 1
state R = 0
flow infection: S -> I at beta * S * I / 1000
"""
STAGED = SIR + "flow recovery: I -> R after 10 in 3 stages\n"
PLAIN = SIR + "flow recovery: I -> R at 0.1 * I\n"


def test_an_erlang_stay_gives_the_reference_epidemic():
    run = km.run(km.parse(STAGED), until=400, rtol=1e-10)
    assert list(run.values) == ["S", "I", "R"]
    assert run.summary["peak"]["I"] == approx({"t": 31.12205, "value": 433.4327}, rel=1e-6)
    assert run["R"][-1] == approx(940.5522, rel=1e-7)


@pytest.mark.parametrize("rate", ["0.02 * I", "risk", "min(0.02 * I, 1e6)"])
def test_another_flow_takes_from_each_stage_in_proportion(rate):
    model = km.parse(f"{STAGED}state D = 0\nlet risk = I / 100 + 0.01 * I\nflow death: I -> D at {rate}")
    run = km.run(model, at=[400], show=["R", "D", "total(death)", "death - 0.02 * I"], rtol=1e-10)
    assert np.ravel(list(run.values.values())) == approx(
        [749.4070, 160.0955, 160.0955, 0], rel=1e-6, abs=1e-12
    )
    assert approx(2.640381, rel=1e-6) == km.analyze(model).R0


@pytest.mark.parametrize(
    ("solver", "error"),
    [
        ({"method": "rk4", "step": 0.05}, 1e-6),
        ({"method": "bdf", "rtol": 1e-8}, 1e-6),
        ({"method": "rosenbrock"}, 1e-5),
        ({"method": "gillespie", "seed": 1}, 0.02),
        ({"method": "tau-leap", "step": 0.004, "seed": 1}, 0.02),
    ],
)
def test_those_who_start_in_a_state_leave_after_a_gamma_distributed_time(solver, error):
    model = km.parse("param D = 2\nstate A = 1\nflow A -> after D in 4 stages")
    run = km.run(model, params={"A": 50_000, "D": 4}, at=[2, 4], **solver)
    assert run["A"] == approx(50_000 * stats.gamma(4).sf([2, 4]), rel=error)


def test_an_event_adds_to_the_first_stage_and_takes_from_all():
    text = "dim g = a, b\nstate A[g] = 1000\nflow A[i in g] -> after 3 in 3 stages\n"
    model = km.parse(text + "when t = 1: A[a] = A[a] + 50, A[b] = floor(A[b] / 2)")
    survival = stats.gamma(3).sf
    expected = [
        1000 * survival(3) + 50 * survival(2),
        np.floor(500 * survival(1)) * survival(3) / survival(1),
    ]
    assert km.run(model, at=[3])["A"][0] == approx(expected, rel=1e-5)
    random = km.run(model, at=[3], method="gillespie", seed=1, replicates=100)["A"]
    assert random.mean(axis=0)[0] == approx(expected, rel=0.03)


@pytest.mark.parametrize("solver", [{"rtol": 1e-10}, {"method": "rk4", "step": 0.07}])
def test_every_gives_the_reference_and_an_output_sees_the_values_after_it(solver):
    model = km.parse(PLAIN + "state V = 0\nevery 10: S = 0.9 * S, V = V + 0.1 * S")
    assert km.run(model, at=[0, 10, 100], **solver)["V"] == approx([0, 98.95301, 349.7791], rel=1e-6)


COUNTING = km.parse("""
    param P = 1
    param T = 0
    param start = 0
    time start to 100
    state n = 0
    state m = 0
    every P from T: n = n + 1
    every P: m = m + 1
""")


@settings(max_examples=60)
@given(
    st.sampled_from([0.1, 1 / 3, 1 / 365.25, 0.7, 1, 7]),
    st.integers(-20, 20),
    st.integers(0, 300),
    st.sampled_from([0, 1944.0, -3.3]),
)
def test_every_fires_once_for_each_period(period, first, count, start):
    params = {"P": period, "T": start + first * period, "start": start}
    run = km.run(COUNTING, params=params, at=[start + count * period])
    assert (run["n"][0], run["m"][0]) == (max(0, count + 1 - max(first, 0)), count)


def test_a_period_that_is_set_to_nothing_is_an_error():
    with pytest.raises(km.InputError, match="P is 0; give it a length of time"):
        km.run(COUNTING, params={"P": 0})


@pytest.mark.parametrize("method", ["auto", "gillespie"])
def test_a_delayed_event_fires_after_each_turn_and_reads_its_values_then(method):
    model = km.parse("""
        param D = 25.5
        param n = 0
        param last = 0
        state A = 1
        flow A -> at 0 * A
        when mod(t, 2) >= 1 after D: n = n + 1, last = t
    """)
    run = km.run(model, at=[26, 26.5, 700], show=["n", "last"], method=method)
    assert run["n"].tolist() == [0, 1, 337]
    assert run["last"] == approx([0, 26.5, 698.5])
    assert km.run(model, at=[4], show="n", params={"D": 0}, method=method)["n"] == [2]
    with pytest.raises(km.SolveError, match="256 firings of one are waiting"):
        km.run(model, at=[700], params={"D": 600}, method=method)


def test_a_lockdown_may_follow_a_threshold_by_a_week():
    late = km.run(km.parse(PLAIN + "when I > 100 after 7: beta = 0"), at=[60], rtol=1e-10)
    crossing = km.run(km.parse(PLAIN + "stop when I > 100"), until=60, rtol=1e-10).stopped
    assert late["S"] == approx(km.run(km.parse(PLAIN), at=[crossing + 7], rtol=1e-10)["S"], rel=1e-8)


CHAIN = km.parse("""
    dim k = 0..5
    state X[j in k] = 10000 * (1 - full[previous(j)])
    param full[k] = 1
    let behind[j in k] = X[previous(j)]
    let skipped[j in k] = behind[previous(j)] + behind[next(j)]
    flow onward[j in k]: X[j] -> X[next(j)] at X[j]
""")


def test_neighbours_make_a_chain_whose_last_label_keeps_what_it_gets():
    show = [
        "X",
        "skipped",
        "onward[5]",
        "sum(X[next(j)] for j in k)",
        "X[previous(0)]",
        "total(onward[next(0)])",
    ]
    run = km.run(CHAIN, at=[2], show=show, rtol=1e-10)
    X = 10000 * np.append(stats.poisson(2).pmf(range(5)), stats.poisson(2).sf(4))
    assert run["X"][0] == approx(X)
    assert run["skipped"][0] == approx(np.append([0, 0], X[:4]) + np.append(X[:5], 0))
    assert [run[name][0] for name in show[2:]] == approx([0, X[1:].sum(), 0, X[2:].sum()])
    assert km.run(CHAIN, at=[2], method="gillespie", seed=1)["X"][0] == approx(X, rel=0.15)
    assert km.sweep(CHAIN, {"X[0]": [10000] * 9}, at=[2])["X"][-1, 0] == approx(X, rel=1e-5)
    assert "X[j]' = -X[j] + X[previous(j)]" in repr(CHAIN)


def test_stages_written_with_neighbours_have_the_same_r0():
    model = km.parse("""
        dim k = 1..3
        state S = 999
        state I[k] = [1, 0, 0]
        state R = 0
        flow S -> I[1] at 0.3 * S * sum(I) / 1000
        flow I[j in k] -> I[next(j)] at 0.3 * I[j]
        flow I[3] -> R at 0.3 * I[3]
    """)
    found = km.analyze(model)
    assert (found.R0, found.final["R"]) == approx((3, 940.5522), rel=1e-6)


@pytest.mark.parametrize(("unit", "days"), [("days", 1), ("weeks", 7), ("years", 365.25)])
def test_weekday_picks_monday_first(unit, days):
    model = km.parse(f"""
        dim day = Mon, Tue, Wed, Thu, Fri, Sat, Sun
        param w[day] = [1, 2, 3, 4, 5, 6, 7]
        time 2024-02-28 to 2024-04-01 {unit}
        state x = 0
        x' = w[weekday(t)]
    """)
    run = km.run(model, at=np.arange(22) / days, show=["w[weekday(t)]", "x"])
    assert run["w[weekday(t)]"].tolist() == [day.isoweekday() for day in run.dates]
    assert run["x"][-1] * days == approx(84)


def test_weekday_needs_an_origin():
    model = km.parse("dim d = 1..7\nparam w[d] = 1\nstate x = 0\nx' = w[weekday(t)]")
    with pytest.raises(km.InputError, match=r"weekday\(\) needs an origin"):
        km.run(model, until=3)


@pytest.mark.parametrize(("manner", "expected"), [("linear", [20, 20]), ("stepwise", [0, 13])])
def test_each_stratum_has_its_own_input(manner, expected):
    rows = b"day,Region,m\n0,south,1\n0,North,0\n4,south,1.5\n10,North,4\n10,south,3.5\n0,west,9\n"
    text = f'dim region = north, south\ninput m[r in region] = file("m.csv", "m") {manner}\n'
    model = km.parse(
        text + "state x[r in region] = m[r] - m[r]\nx[r in region]' = m[r]", files={"m.csv": rows}
    )
    assert km.run(model, at=[10])["x"][0] == approx(expected)
    assert km.run(model, at=[4], show="m")["m[south]"] == [1.5]


def test_the_new_words_are_still_good_names():
    names = "observe every after stages next previous weekday poisson column from"
    model = km.parse(
        "".join(f"param {name} = 2\n" for name in names.split() if name != "after")
        + """
        state after = 0
        state A = 1
        flow A -> after after every in 1 stage
        when after > every after from: stages = next
        every every from from: previous = observe + weekday + poisson + column
    """
    )
    assert km.run(model, at=[2], show=["A", "previous"]).summary["final"] == approx(
        {"A": np.exp(-1), "previous": 8}, rel=1e-5
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("flow I -> R after 10", "needs a mean stay and a number of stages"),
        ("flow I -> R after 10 in 2.5 stages", "must be a whole number"),
        ("flow I -> R after 10 in 1000 stages", "cannot have 1000 stages"),
        ("flow I -> R after -1 in 2 stages", "must be above 0"),
        ("flow -> R after 1 in 2 stages", "leaves none"),
        ("flow I -> R after 1 in 2 stages\nflow I -> after 2 in 2 stages", "has its stages already"),
        ("dim g = a, b\nstate X[g] = 1\nflow X[a] -> after 1 in 2 stages", "for all elements"),
        ("every 0: beta = 1", "must be above 0"),
        ("every I: beta = 1", "cannot depend on the state 'I'"),
        ("every 7 beta = 1", "no ':'"),
        ("when I > 5 after -1: beta = 1", "cannot be negative"),
        ("when I > 5 after S: beta = 1", "cannot depend on the state 'S'"),
        ("dim k = 3..1", "cannot run from 3 to 1"),
        ("dim k = 1..1e9", "cannot run from"),
        ("dim k = 1..2\nstate X[k] = 1\nflow X[2] -> X[next(2)] at 1", "there is no next label"),
        ("dim k = 1..2\nparam w[k] = 1\nlet x = w[weekday(t)]", "seven labels"),
        (
            "let n = new(infection)\nflow I -> R at n",
            "only be used in outputs and observations, and 'n' reads it",
        ),
        ("flow I -> R at lag(I, gamma(2, 1))", "write the delay as a stay"),
        ("let x = lag(I, normal(5, 1))", "never negative"),
        ("let x = lag(I, gamma(mean = 5, 1))", "both be given by name"),
        ("let x = lag(I, gamma(mean = 5, sd = -1))", "mean and sd must be positive"),
        ("let x = poisson(3)", "a distribution is no number"),
        ("observe cases = new(infection)", "the sign '~'"),
        ("observe cases ~ new(infection)", "unknown distribution 'new'"),
        ("observe cases ~ negbin(I)", r"negbin\(mean, k\)"),
        ("observe cases ~ poisson(I)\nobserve cases ~ poisson(S)", "observed twice"),
        ("let x = column(tested)", "only in an 'observe' line"),
        ("param k = 1 ~ normal(I, 1)", "a prior can depend only on parameters"),
        ("param k = 1 ~ poisson(3)", "a parameter is continuous"),
    ],
)
def test_a_mistake_is_explained(line, message):
    with pytest.raises(km.ModelError, match=message):
        km.parse(SIR + line)
