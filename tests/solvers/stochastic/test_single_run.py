"""One Gillespie run, by the dependency graph and by the short loop, makes the jumps of a run in a lane."""

import numpy as np
import pytest
from pytest import approx

import kermack as km
from kermack.codegen.incremental import graph
from kermack.codegen.lowering.stochastic import lower_jumps
from kermack.simulation.engine import stochastic

PATCHES = """
dim patch = 1..70
dim age = young, old
param beta = 0.004
param w[age] = [1, 0.5]
state S[patch, age] = 60
state I[patch, age] = 1
state R[patch] = 0
state waiting = 40
let force[p in patch] = beta * sum(w[b] * (I[p, b] + 0.2 * I[next(p), b]) for b in age)
flow infection[p in patch, a in age]: S[p, a] -> I[p, a] at force[p] * S[p, a] * if(t < 8, 1, 0.7)
flow recovery[p in patch, a in age]: I[p, a] -> R[p] at 0.2 * I[p, a]^1.1
flow birth[p in patch]: -> S[p, young] at 0.05
flow death[p in patch]: R[p] -> at 0.01 * R[p]
flow arrival: waiting -> I[1, old] up to 1 + sum(R) / 1000
when sum(I) > 900: beta = beta / 2, I[3, young] = 0
stop when sum(R) > 2500
"""
CHAIN = "\n".join(
    [
        *(f"state X{i} = {10 + i % 7}" for i in range(201)),
        *(
            f"flow f{i}: X{i} -> X{i + 1} at {0.1 + i / 1000} * X{i} * (1 + X{i // 2} / 50)"
            for i in range(200)
        ),
        "let everyone = " + " + ".join(f"X{i}" for i in range(150)),
        "flow X200 -> X0 at 0.001 * X200 * everyone",
    ]
)


@pytest.fixture
def without_graphs(monkeypatch):
    def run(text, **options):
        with monkeypatch.context() as patch:
            patch.setattr(graph, "MAX_TERMS", 0)
            patch.setattr(stochastic, "_lowered", lower_jumps)
            return km.run(km.parse(text), **options)

    return run


@pytest.mark.parametrize(
    ("text", "show"),
    [(PATCHES, ["I", "sum(I) * cos(t)", "total(infection)"]), (CHAIN, ["X3", "everyone", "X200"])],
    ids=["strata", "written out"],
)
def test_recomputing_what_changed_gives_the_run_of_recomputing_everything(without_graphs, text, show):
    options = {"method": "gillespie", "at": "0:2:30", "show": show, "seed": 5}
    assert "rates" in [each.routine for each in lower_jumps(km.parse(text), (), (), leaps=False).graphs]
    ours, theirs = km.run(km.parse(text), **options), without_graphs(text, **options)
    assert ours.stats == theirs.stats and ours.stats["steps"] > 5000
    assert (ours.stopped or 30) == approx(theirs.stopped or 30, rel=1e-12)
    for name, values in theirs.values.items():
        assert ours.values[name] == approx(values, rel=1e-9, nan_ok=True)
        assert ours.summary["peak"][name] == approx(theirs.summary["peak"][name], rel=1e-9)


@pytest.mark.parametrize(
    "more",
    [
        "",
        "flow -> S at 2\nflow I -> at 0.01 * I\nwhen I > 200: beta = 0.15",
        "every 5: beta ~ uniform(0.2, 0.4)",
    ],
)
def test_a_run_alone_is_the_first_of_many(more):
    model = km.parse(km.load("sir").text + "\n" + more)
    options = {"method": "gillespie", "params": {"I": 5}, "seed": 3}
    one, many = km.run(model, **options), km.run(model, replicates=8, **options)
    assert one["I"].max() > 100
    assert all(np.array_equal(one[name], many[name][0]) for name in "SIR")
    assert one.summary["peak"]["I"]["t"] == many.summary["peak"]["I"]["t"][0]


def test_among_many_flows_a_negative_rate_fails_and_a_rounding_error_does_not():
    text = (
        "dim p = 1..400\nparam c = 0\nstate X[p] = 3\n"
        + "flow out[i in p]: X[i] -> at 0.1 * X[i] + 0.2 * X[i] - c"
    )
    options = {"method": "gillespie", "until": 200, "show": "sum(X)", "seed": 1}
    assert km.run(km.parse(text), **options)["sum(X)"][-1] == 0
    assert km.run(km.parse(text), params={"c": 0.3 + 2**-53}, **options)["sum(X)"][-1] == 400
    with pytest.raises(km.InputError, match=r"flow 'out\[.*is negative \(-0.1\)"):
        km.run(km.parse(text), params={"c": 0.4}, **options)


def test_each_of_a_thousand_flows_fires_at_its_own_rate():
    model = km.parse(
        f"dim p = 1..1000\nparam r[p] = {[i % 10 for i in range(1000)]}\nstate X[p] = 0\nflow in_[i in p]: "
        "-> X[i] at r[i]"
    )
    counts = km.run(model, method="gillespie", at=[100], seed=2)["X"][0]
    expected = 100.0 * (np.arange(1000) % 10)
    assert not counts[expected == 0].any()
    assert ((counts - expected)[expected > 0] ** 2 / expected[expected > 0]).mean() == approx(1, abs=0.15)
