"""BDF with a sparse Jacobian or Chebyshev iteration, on each kind of model that the language can write.

Every model has a rate k. Where that is mild the answer must be DOP853's. Where it is huge, `auto` must still
need few evaluations, which it can only if its Jacobian has the stiff terms.
"""

import numpy as np
import pytest
from pytest import approx

import kermack as km

BASE = """
param k = 1
param beta = 0.5
dim g = 1..40
state S[g] = 990
state E[g] = 0
state I[g] = 10
state R[g] = 0
flow onset[a in g]: E[a] -> I[a] at k * E[a]
"""
INFECTION = "flow infection[a in g]: S[a] -> E[a] at beta * S[a] * sum(I) / 4e4\n"
RECOVERY = "flow [a in g]: I[a] -> R[a] at I[a] / 5\n"
SEIR = BASE + INFECTION + RECOVERY
FIELD = """
param k = 1
state S = 1 - I
state E = 0
state I = 0.1 * exp(-20 * x^2)
flow infection: S -> E at 0.8 * S * I
flow E -> I at k * E
"""
MODELS = {
    "stages": BASE + INFECTION + "flow [a in g]: I[a] -> R[a] after 5 in 4 stages",
    "a delay": SEIR + "flow [a in g]: R[a] -> S[a] at 0.02 * lag(R[a], 3)",
    "a short delay": SEIR + "flow [a in g]: R[a] -> S[a] at 0.02 * lag(R[a], 0.01)",
    "a supply": SEIR + "flow [a in g]: S[a] -> R[a] up to 30",
    "pulses": SEIR + "every 7: S[a in g] = 0.9 * S[a], E[a in g] = E[a] + 0.1 * S[a]",
    "a switch and seasons": BASE
    + RECOVERY
    + "flow infection[a in g]: S[a] -> E[a] at if(sum(I) > 5e3, 0.4, 0.5) * (3 + cos(t)) * S[a] * I[a] / 3e3",
    "a fast chain": SEIR
    + "flow [a in g]: I[a] -> I[next(a)] at k * I[a]\nflow [a in g]: I[a] -> I[previous(a)] at k * I[a]",
    "a fast hub": SEIR
    + "state H = 0\nflow [a in g]: S[a] -> H at k * S[a]\nflow [a in g]: H -> S[a] at k * H",
    "a stiff sum": SEIR + "state z[g] = 1\nz[a in g]' = k * (I[a] - z[a] * sum(z) / 40)",
    "a varying population": BASE
    + RECOVERY
    + "let N[a in g] = S[a] + E[a] + I[a]\n"
    + "flow infection[a in g]: S[a] -> E[a] at S[a] * sum(beta * I[b] / N[b] for b in g) / 40",
    "written out": "\n".join(
        ["param k = 1", "state I0 = 100"]
        + [
            f"state I{i} = 1\nflow I{i - 1} -> I{i} at {'k' if i % 2 else 0.5} * I{i - 1}"
            for i in range(1, 120)
        ]
        + ["let I = I10 + I20"]
    ),
    "a line": FIELD + "space x in [0, 1] points 201\nflow I -> at I / 4 - 0.01 * laplacian(I)",
    "a plane": FIELD + "space x in [0, 1], y in [0, 1] points 21\nflow I -> at I / 4 - 0.01 * laplacian(I^2)",
    "a plane with strata and a mean": """
        param k = 1
        dim g = a, b
        space x in [0, 1], y in [0, 1] points 15
        state I[g] = 1 + x * y
        flow I[a] -> I[b] at k * I[a]
        flow I[b] -> I[a] at k * I[b] / 2
        flow [i in g]: I[i] -> at 0.05 * I[i] * mean(I[a]) - laplacian(I[i])
    """,
}
TIMES = np.linspace(0, 40, 11)


@pytest.mark.parametrize("kind", MODELS)
def test_a_large_model_is_right_where_it_is_mild_and_cheap_where_it_is_stiff(kind):
    model = km.parse(MODELS[kind])
    exact = km.run(model, at=TIMES, show="I", method="dop853", rtol=1e-10)["I"]
    mild = km.run(model, at=TIMES, show="I", method="bdf")
    stiff, stiffer = (km.run(model, params={"k": k}, at=TIMES, show="I") for k in (1e7, 1e8))
    print(f"\n{kind}: error {abs(mild['I'] - exact).max() / exact.max():.1e}; {mild.stats}; {stiffer.stats}")
    assert mild["I"] == approx(exact, rel=1e-5, abs=1e-6 * exact.max())
    assert (stiffer.method, stiffer["I"]) == ("bdf", approx(stiff["I"], rel=1e-4, abs=1e-5 * exact.max()))
    assert stiffer.stats["evaluations"] < 100_000


@pytest.mark.parametrize("kind", ["pulses", "a plane"])
def test_the_derivatives_of_a_large_stiff_model_agree_with_differences(kind):
    model = km.parse(
        MODELS[kind].replace("at 0.8", "at beta").replace("state S = 1", "param beta = 0.5\nstate S = 1")
    )
    sim = km.prepare(model, vary=["beta"], params={"k": 1e5}, at=[10, 20], show="I", rtol=1e-8)
    difference = (sim([0.5005]) - sim([0.4995])) / 0.001
    assert sim.jacobian([0.5])[..., 0] == approx(difference, rel=2e-4)


EXPLICIT = {
    "fast oscillators": 'dim g = 1..60\nstate x[g] = 1\nstate v[g] = 0\nstate rest = 1e6\nlet I = x["1"]\n'
    "x[a in g]' = 50 * v[a]\nv[a in g]' = -50 * x[a]",
    "centuries of mild stiffness": "dim g = 1..60\nstate S[g] = 0.06\nstate E[g] = 1e-4\nstate I[g] = 1e-4\n"
    "flow [a in g]: S[a] -> E[a] at 1250 * (1 + 0.05 * cos(2 * pi * t)) * S[a] * sum(I) / 60\n"
    "flow [a in g]: -> S[a] at 0.02 * (1 - S[a])\nflow [a in g]: E[a] -> I[a] at 100 * E[a]\n"
    "flow [a in g]: I[a] -> at 73 * I[a]",
}


@pytest.mark.parametrize("kind", EXPLICIT)
def test_auto_keeps_an_explicit_method_where_accuracy_would_hold_bdf_back_too(kind):
    assert km.run(km.parse(EXPLICIT[kind]), at=[6000 if "fast" in kind else 1000], show="I").method != "bdf"
