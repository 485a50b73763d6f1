"""Adams and BDF, by SUNDIALS and without it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import kermack as km
from kermack.solvers.runtime import sundials
from kermack.solvers.runtime.portable import portable_integrator
from kermack.solvers.runtime.problem import Problem

ROBERTSON = """
state a = 1
state b = 0
state c = 0
a' = -0.04 * a + 1e4 * b * c
b' = 0.04 * a - 1e4 * b * c - 3e7 * b^2
constraint c: a + b + c = 1
"""


@pytest.fixture(params=["as installed", "without SUNDIALS"])
def either(request, monkeypatch):
    if request.param == "without SUNDIALS":
        monkeypatch.setattr(sundials, "library", lambda: None)


def spiral(family, damping, frequency, rtol, krylov=False):
    """The ends of the steps to t = 5, and the largest error at their ends and middles."""
    matrix = np.array([[-damping, -frequency], [frequency, -damping]])

    def rates(t, y, out):
        out[:] = matrix @ y

    start = np.array([1.0, 0.0])
    fixed = {"algebraic": 0, "atol": np.full(2, rtol), "first_step": 0.0, "krylov": krylov}
    integrator = portable_integrator(
        Problem(family=family, rates=rates, y=start, f=matrix @ start, rtol=rtol, **fixed)
    )
    t, ends, errors = 0.0, [], []
    while t < 5:
        before, (t, _) = t, integrator.step(5.0)
        ends.append(t)
        times = [(before + t) / 2, t]
        exact = np.exp(complex(-damping, frequency) * np.array(times))
        errors.append(np.abs(integrator.at(times) @ [1, 1j] - exact).max())
    assert t == 5
    return np.array(ends), max(errors)


@settings(max_examples=12)
@given(st.sampled_from(["Adams", "BDF"]), st.floats(0, 20), st.floats(0, 3), st.integers(4, 10))
def test_the_error_is_at_most_a_tolerance_for_each_step(family, damping, frequency, digits):
    steps, error = spiral(family, damping, frequency, 10.0**-digits)
    assert error <= len(steps) * 10.0**-digits


@pytest.mark.parametrize(("family", "order", "loosest"), [("Adams", 8, 1e-11), ("BDF", 5, 1e-8)])
def test_the_steps_grow_in_number_as_the_highest_order_says(family, order, loosest):
    """At looser tolerances a lower order is cheaper."""
    few, many = ((spiral(family, 0, 8, rtol)[0] > 1).sum() for rtol in (loosest, loosest / 100))
    assert many / few == approx(100 ** (1 / (order + 1)), rel=0.15)


@pytest.mark.parametrize("krylov", [False, True])
def test_bdf_strides_over_a_stiff_decay(krylov):
    steps, error = spiral("BDF", 1e7, 1, 1e-6, krylov)
    assert len(steps) < 300 and error < 1e-5


@pytest.mark.parametrize("method", ["adams", "bdf"])
def test_an_epidemic_agrees_with_a_runge_kutta_method_and_keeps_its_total(either, method):
    run = km.run("sir", method=method)
    exact = km.run("sir", rtol=1e-12)
    assert run["I"] == approx(exact["I"], rel=2e-5)
    assert run["S"] + run["I"] + run["R"] == approx(exact["S"][0] + exact["I"][0], rel=1e-9)


def test_robertsons_reaction_with_a_constraint_has_the_published_values(either):
    run = km.run(km.parse(ROBERTSON), at=[40], method="bdf")
    assert [run[name][0] for name in "abc"] == approx([0.7158271, 9.185535e-6, 0.2841637], rel=1e-5)


def test_a_constraint_that_starts_from_zero_and_feeds_nothing_is_followed(either):
    model = km.parse("time 0 to 1\nstate x = 1\nstate z = 0\nx' = -x\nconstraint z: z = sin(20 * t) * x")
    run = km.run(model, method="bdf")
    assert run["z"] == approx(np.sin(20 * run.t) * np.exp(-run.t), abs=1e-6)


def test_a_failure_is_raised_and_prints_nothing(either, capfd):
    with pytest.raises(km.SolveError, match="t = 2"):
        km.run(km.parse("time 0 to 5\nstate x = 1\nx' = -sqrt(x)"), method="bdf")
    assert capfd.readouterr() == ("", "")
