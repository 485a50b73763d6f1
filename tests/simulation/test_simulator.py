"""Runs that stop, are copied, reordered or changed, and go on."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import kermack as km
from kermack.simulation.plan import compile_model
from kermack.simulation.settings import read_settings
from kermack.simulation.simulator import Simulator

# A switch in time, events in time and on the states, and a parameter that an event sets.
BUSY = km.parse("""
    param beta = 0.5
    param start = 0
    time start to 60
    state S = 990
    state I = 10
    state R = 0
    state firings = 0
    flow infection: S -> I at beta * if(t < 25, 1, 1.5) * S * I / 1000
    flow I -> R at 0.2 * I
    when I > 100: beta = beta / 2, firings = firings + 1
    when t = 30: I = I + 5, firings = firings + 10
""")
DELAYED = km.parse("param a = 1\nstate y = 1\nstate z = 0\ny' = -a * lag(y, 1)\nz' = y")
PAUSES = [3.3, 10, 25, 30, 30, 41.7, 60]


def simulator(model, vary=(), end=60.0, show=None, **solver):
    return Simulator(compile_model(model, show, settings=read_settings(**solver)), np.array([end]), vary)


def through(sim, state, pauses):
    for pause in pauses:
        state = sim.advance(state, pause)
    return state


def in_one_go(sim, thetas):
    return sim.solve(np.array(thetas, float)).saved[-1]


@pytest.mark.parametrize(
    ("solver", "error"),
    [
        ({"method": "auto", "rtol": 1e-9}, 1e-7),
        ({"method": "rk23", "rtol": 1e-7}, 1e-5),
        ({"method": "dop853", "rtol": 1e-9}, 1e-7),
        ({"method": "rosenbrock", "rtol": 1e-9}, 1e-7),
        ({"method": "rkc", "rtol": 1e-6}, 1e-4),
        ({"method": "adams", "rtol": 1e-9}, 1e-7),
        ({"method": "bdf", "rtol": 1e-9}, 1e-7),
        ({"method": "rk4", "steps": 600}, 1e-11),
        ({"method": "euler", "step": 0.1}, 1e-11),
    ],
)
def test_a_run_that_stops_and_goes_on_equals_one_that_did_not(solver, error):
    sim = simulator(BUSY, ["beta"], **solver)
    state = through(sim, sim.initial_state([0.5]), PAUSES)
    assert state.t.tolist() == [60]
    assert state["firings"] >= 11
    assert state.outputs == approx(in_one_go(sim, [[0.5]]), rel=error)


@settings(max_examples=25)
@given(st.lists(st.floats(-5, 60), max_size=6), st.integers(1, 20))
def test_wherever_runs_pause_and_however_many_each_is_as_if_alone(pauses, runs):
    sim, pauses = simulator(BUSY, ["beta", "start"], rtol=1e-9), [*sorted(pauses), 60]
    thetas = np.column_stack([np.linspace(0.5, 0.9, runs), np.linspace(0, 12, runs)])
    together = through(sim, sim.initial_state(thetas), pauses).outputs
    assert together == approx(in_one_go(sim, thetas), rel=1e-6)
    assert np.array_equal(through(sim, sim.initial_state(thetas[-1]), pauses).outputs[:, 0], together[:, -1])


def test_runs_that_are_copied_and_reordered_take_their_parameters_and_events_along():
    sim = simulator(BUSY, ["beta"], rtol=1e-9)
    paused = sim.advance(sim.initial_state([[0.3], [0.5], [0.9]]), 20)
    taken = [2, 2, 0, 1, 0, 2]
    assert np.array_equal(
        sim.advance(paused.take(taken), 60).outputs, sim.advance(paused, 60).outputs[:, taken]
    )


def test_changing_a_state_is_an_event_and_sets_off_others():
    sim = simulator(BUSY, ["beta"], rtol=1e-9)
    paused = sim.advance(sim.initial_state([0.3]), 5)
    changed = paused.with_states({"I": paused["I"] + 200})
    by_event = km.parse(BUSY.text + "when t = 5: I = I + 200")
    expected = km.run(by_event, params={"beta": 0.3}, at=[60], rtol=1e-9).values
    assert sim.advance(changed, 60).outputs[:, 0] == approx(np.ravel(list(expected.values())), rel=1e-7)
    assert paused["I"] < 20
    with pytest.raises(km.InputError, match="'beta' is a parameter"):
        paused.with_states({"beta": 1})


def test_a_delay_model_keeps_its_history_however_long_it_grows():
    sim = simulator(DELAYED, ["a"], end=3.0, method="rk4", step=0.01)  # a delay spans 100 steps
    state = sim.advance(sim.initial_state([[0.5], [1.0]]), 0.05)
    state = through(sim, state.take([1, 0]), [0.7, 1.5, 3])
    assert state["y"] == approx([1 - 3 * a + 2 * a**2 - a**3 / 6 for a in (1, 0.5)], abs=1e-9)


def test_a_state_that_is_changed_jumps_again_a_delay_later():
    sim = simulator(DELAYED, ["a"], end=2.0)
    paused = sim.advance(sim.initial_state([1.0]), 0.5)
    state = sim.advance(paused.with_states({"y": paused["y"] + 1}), 2)
    assert state["y"] == approx([-0.5 + 1 - 0.5], abs=1e-12)


def test_constraints_hold_again_after_a_change():
    model = km.parse("state x = 1\nstate z = 0\nx' = -z\nconstraint z: z = 2 * x")
    sim = simulator(model, end=2.0, rtol=1e-9)
    state = sim.advance(sim.advance(sim.initial_state([]), 1).with_states({"x": 3}), 2)
    assert state.outputs[:, 0] == approx(np.array([3, 6]) * np.exp(-2), rel=1e-7)


def test_auto_changes_to_a_stiff_method_in_the_middle():
    model = km.parse("param k = 1\nstate y = 0\ny' = if(t < 1, 1, -k * (y - cos(t)) - sin(t))")
    sim = simulator(model, ["k"], end=100.0)
    state = through(sim, sim.initial_state([[1e9], [2.0]]), [0.5, 50, 100])
    assert state["y"] == approx(np.cos(100), rel=1e-4)


def test_a_field_and_its_strata_can_be_read_and_changed():
    model = km.parse("space x in [0, 1] points 11\nstate u = x\nu' = laplacian(u)")
    sim = simulator(model, end=1.0)
    paused = sim.advance(sim.initial_state([]), 0.1)
    assert paused["u"].shape == (1, 11)
    assert sim.advance(paused.with_states({"u": 2 * paused["u"]}), 3)["u"] == approx(
        np.ones((1, 11)), rel=1e-4
    )


def test_runs_that_stopped_or_failed_stay_so_and_hold_up_no_other():
    model = km.parse("param a = 1\nstate y = 1\ny' = a * y^2\nstop when y < 0.5")
    sim = simulator(model, ["a"], end=5.0)
    state = through(sim, sim.initial_state([[-1.0], [1.0], [0.1], [np.nan]]), [0.5, 2, 5])
    assert state.failed.tolist() == [False, True, False, True]
    assert state.t[:3] == approx([1, 1, 5], rel=1e-4)
    assert state.outputs[0] == approx([0.5, np.nan, 2, np.nan], rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("solver", [{"method": "gillespie"}, {"method": "tau-leap", "step": 0.25}])
def test_random_runs_that_pause_have_the_distribution_of_those_that_did_not(solver):
    model = km.parse("param mu = 0.1\nstate A = 40\nflow A -> at mu * A\nwhen t = 4: mu = 2 * mu")
    sim, runs = simulator(model, end=8.0, **solver), 4000
    state = through(sim, sim.initial_state(np.empty((runs, 0)), seed=1), [1, 2.6, 4, 8])
    exact = stats.binom(40, np.exp(-1.2))
    edges = np.array([-1, *range(7, 18), 40])
    seen = np.histogram(state["A"], edges + 0.5)[0]
    assert stats.chisquare(seen, np.diff(exact.cdf(edges)) * runs).pvalue > 0.001


def test_copies_of_a_random_run_part_and_a_stream_stays_with_its_position():
    def ends(copies, threads=1, seed=3):
        sim = simulator(BUSY, method="gillespie", threads=threads)
        paused = sim.advance(sim.initial_state([], seed=seed), 5)
        return through(sim, paused.take([0] * copies), [20, 40]).outputs

    many = ends(400)
    assert len(np.unique(many, axis=1).T) > 350
    assert np.array_equal(ends(400, threads=3), many)
    assert np.array_equal(ends(2), many[:, :2])
    assert not np.array_equal(ends(2, seed=4), many[:, :2])


def test_what_cannot_pause_is_refused():
    with pytest.raises(km.InputError, match=r"show total\(\)"):
        simulator(BUSY, show="new(infection)").initial_state([])
