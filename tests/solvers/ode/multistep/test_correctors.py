"""BDF on models too large for a dense Jacobian, against small twins and exact solutions."""

import numpy as np
import pytest
from pytest import approx

import kermack as km
from kermack.simulation.plan import compile_model
from kermack.simulation.simulator import Simulator

TOWNS = """
dim age = young, old
dim town = 1..{towns}
param beta = 0.5
param onset = 1e6
param C[age, age] = [[2, 1], [1, 1]]
param M[town, town] = 0
state S[age, town] = 490
state E[age, town] = 0
state I[age, town] = 10
state R[age, town] = 0
let force[a in age] = beta * sum(C[a, b] * I[b, q] for b in age, q in town) / {towns}000
flow infection[a in age, r in town]: S[a, r] -> E[a, r] at S[a, r] * force[a]
flow [a in age, r in town]: E[a, r] -> I[a, r] at onset * E[a, r]
flow [a in age, r in town]: I[a, r] -> R[a, r] at I[a, r] / 4
flow [a in age, r in town, q in town]: I[a, r] -> I[a, q] at M[r, q] * I[a, r]
when I[young, "1"] > 100: beta = beta / 2
"""
TIMES, SHOWN = np.linspace(0, 40, 9), ['I[old, "1"]', 'total(infection[young, "1"])']
RING = 1e5 * np.roll(np.eye(30), 1, axis=1)


@pytest.fixture(scope="module")
def towns():
    """Thirty like towns behave as one does, however fast people travel round them."""
    return km.parse(TOWNS.format(towns=30)), km.parse(TOWNS.format(towns=1))


def test_auto_takes_few_sparse_steps_through_an_event_whatever_the_table_of_travel(towns):
    many, one = towns
    exact = km.run(one, at=TIMES, show=SHOWN, rtol=1e-9)
    for table in (0 * RING, RING, np.full((30, 30), 1e4)):
        run = km.run(many, params={"M": table}, at=TIMES, show=SHOWN)
        assert (run.method, run.stats["steps"] < 1000) == ("bdf", True)
        assert run.stats["evaluations"] < 5000
        for name in SHOWN:
            assert run[name] == approx(exact[name], rel=3e-6)


def test_travel_that_a_sweep_switches_on_is_in_the_jacobian_and_no_run_feels_the_others(towns):
    varied = {'M["1", "2"]': [0, 1e7, 1e8]}
    together = km.sweep(towns[0], varied, at=TIMES, show=SHOWN, method="bdf")
    alone = km.sweep(towns[0], {'M["1", "2"]': [1e8]}, at=TIMES, show=SHOWN, method="bdf")
    assert together.status == ["ok"] * 3
    assert np.array_equal(together[SHOWN[0]][2], alone[SHOWN[0]][0])


def test_a_stiff_run_in_strata_may_pause(towns):
    sim = Simulator(compile_model(towns[0], SHOWN), TIMES[-1:], ["beta"])
    state = sim.initial_state([0.5])
    for pause in (7, 21.5, 40):
        state = sim.advance(state, pause)
    exact = km.run(towns[1], at=TIMES, show=SHOWN, rtol=1e-9)
    assert state.outputs.ravel() == approx([exact[name][-1] for name in SHOWN], rel=1e-5)


PLATE = """
param k = 0
param w = 0
space x in [0, 1], y in [0, 1] points 33
state u = 2 + cos(pi * x) * cos(pi * y)
state v = 0
u' = laplacian(u) + k * (v - u) + w * cos(w * t)
v' = k * (u - v)
"""
DECAY = 2 * (64 * np.sin(np.pi / 64)) ** 2  # of that mode, on that grid


def on_the_plate(params, rtol, exact):
    """The run, and its largest error. `exact` gives u from the time and the mode."""
    run = km.run(km.parse(PLATE), params=params, at=np.linspace(0.02, 1, 50), method="bdf", rtol=rtol)
    wave = np.cos(np.pi * run.coordinates["x"])
    return run, abs(run.field("u") - exact(run.t[:, None, None], np.outer(wave, wave))).max()


def test_chebyshev_iteration_keeps_the_fifth_order():
    def exact(t, mode):
        return 2 + np.sin(60 * t) + np.exp(-DECAY * t) * mode

    def cost_and_error(rtol):
        """Without the first steps, which are short and of low order."""
        run, error = on_the_plate({"w": 60}, rtol, exact)
        start = km.run(km.parse(PLATE), params={"w": 60}, at=[1e-3], method="bdf", rtol=rtol)
        return run.stats["steps"] - start.stats["steps"], error

    (few, coarse), (many, fine) = map(cost_and_error, (1e-5, 1e-9))
    assert coarse < 3e-5
    assert np.log(coarse / fine) / np.log(many / few) == approx(5, abs=0.5)


def test_a_field_whose_reactions_are_too_stiff_to_iterate_is_factored():
    run, error = on_the_plate({"k": 1e9}, 1e-6, lambda t, mode: 1 + np.exp(-DECAY * t / 2) * mode / 2)
    assert error < 1e-6 and run.stats["evaluations"] < 50_000
