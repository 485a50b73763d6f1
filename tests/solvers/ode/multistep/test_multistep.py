"""Adams and BDF: their errors, their orders, and what is hard for a method that starts at order 1."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import kermack as km

SPIRAL = """
param damping = 0
param frequency = 1
state x = 1
state y = 0
x' = -damping * x - frequency * y
y' = frequency * x - damping * y
"""
ROBERTSON = """
state a = 1
state b = 0
state c = 0
a' = -0.04 * a + 1e4 * b * c
b' = 0.04 * a - 1e4 * b * c - 3e7 * b^2
constraint c: a + b + c = 1
"""


def spiral(method, damping, frequency, rtol, until=5):
    """The number of steps, and the largest error."""
    times, params = np.linspace(0, until, 400), {"damping": damping, "frequency": frequency}
    run = km.run(km.parse(SPIRAL), params=params, at=times, method=method, rtol=rtol, atol=rtol)
    exact = np.exp(complex(-damping, frequency) * times)
    return run.stats["steps"], abs(run["x"] + 1j * run["y"] - exact).max()


@settings(max_examples=12)
@given(st.sampled_from(["adams", "bdf"]), st.floats(0, 20), st.floats(0, 3), st.integers(4, 10))
def test_the_error_is_at_most_a_share_of_the_tolerance_for_each_step(method, damping, frequency, digits):
    steps, error = spiral(method, damping, frequency, 10.0**-digits)
    assert error <= steps * 0.02 * 10.0**-digits


@pytest.mark.parametrize(("method", "order", "loosest"), [("adams", 9, 1e-10), ("bdf", 5, 1e-7)])
def test_the_error_falls_with_the_number_of_steps_at_the_highest_order(method, order, loosest):
    """At looser tolerances a lower order is cheaper."""
    (few, coarse), (many, fine) = (spiral(method, 0, 8, rtol, 50) for rtol in (loosest, loosest / 1e3))
    assert np.log(coarse / fine) / np.log(many / few) == approx(order, abs=0.5)


def test_bdf_strides_over_a_stiff_decay():
    steps, error = spiral("bdf", 1e7, 1, 1e-4)
    assert steps < 300 and error < 1e-5


def test_bdf_strides_over_a_stiff_python_function_that_is_too_large_for_a_matrix():
    speeds = np.repeat([1.0, 1e4, 1e7], 150)
    found = km.solve(
        lambda t, y: speeds * (2 + np.sin(t) - y) + np.cos(t), [0, 1, 2], np.full(450, 2.0), method="bdf"
    )
    assert found.y == approx(np.tile(2 + np.sin(found.t), (450, 1)).T, rel=1e-6)
    assert found.stats["evaluations"] < 2000


@pytest.mark.parametrize("method", ["adams", "bdf"])
def test_a_strain_that_is_seeded_from_an_empty_compartment_emerges_on_time(method):
    """Nothing else moves fast enough to keep the steps short while it is far below any allowance."""
    lines = ["state source = 1", "state E = 0", "state M = 0", "E' = source", "M' = 1e-40 * E + M"]
    run = km.run(km.parse("\n".join(lines)), at=[1, 50, 100], method=method)
    assert run["M"] == approx(1e-40 * (np.exp(run.t) - 1 - run.t), rel=1e-4, abs=0)


def test_a_transient_after_a_late_event_may_be_too_fast_for_time_to_resolve_the_first_steps():
    lines = ["state A = 0", "state B = 0", "flow A -> B at 1e9 * (3 * A - B)", "when t = 5000: A = 4"]
    run = km.run(km.parse("\n".join(lines)), at=[5001], method="bdf")
    assert (run["A"], run["B"]) == (approx([1]), approx([3]))


@pytest.mark.parametrize("method", ["adams", "bdf"])
def test_an_epidemic_agrees_with_a_runge_kutta_method_and_keeps_its_total(method):
    run = km.run("sir", method=method)
    exact = km.run("sir", rtol=1e-12)
    assert run["I"] == approx(exact["I"], rel=2e-5)
    assert run["S"] + run["I"] + run["R"] == approx(exact["S"][0] + exact["I"][0], rel=1e-9)


def test_robertsons_reaction_with_a_constraint_has_the_published_values():
    run = km.run(km.parse(ROBERTSON), at=[40], method="bdf")
    assert [run[name][0] for name in "abc"] == approx([0.7158271, 9.185535e-6, 0.2841637], rel=1e-5)


def test_a_constraint_that_starts_from_zero_and_feeds_nothing_is_followed():
    model = km.parse("time 0 to 1\nstate x = 1\nstate z = 0\nx' = -x\nconstraint z: z = sin(20 * t) * x")
    run = km.run(model, method="bdf")
    assert run["z"] == approx(np.sin(20 * run.t) * np.exp(-run.t), abs=1e-6)


def test_a_failure_is_raised_and_prints_nothing(capfd):
    with pytest.raises(km.SolveError, match="t = 2"):
        km.run(km.parse("time 0 to 5\nstate x = 1\nx' = -sqrt(x)"), method="bdf")
    assert capfd.readouterr() == ("", "")
