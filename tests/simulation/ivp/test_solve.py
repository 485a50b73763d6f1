"""Any Python function."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import kermack as km


def damped(t, y):
    return -y - 5 * math.exp(-t) * math.sin(5 * t)


def pendulum(t, y):
    return [y[1], -math.sin(y[0])]


@pytest.mark.parametrize(
    ("method", "of_damped", "of_pendulum"),
    [("euler", 7.798e-3, 2.411e-1), ("heun", 6.497e-5, 2.566e-4), ("rk4", 1.454e-10, 9.736e-9)],
)
def test_fixed_steps_make_the_reference_errors(method, of_damped, of_pendulum):
    found = km.solve(damped, (0, 3), 1, method=method, steps=600)
    assert abs(found.y - np.exp(-found.t) * np.cos(5 * found.t)).max() == approx(of_damped, rel=1e-3, abs=0)
    found = km.solve(pendulum, (0, 10), [1, 1], method=method, steps=500)
    exact = solve_ivp(pendulum, (0, 10), [1, 1], "DOP853", found.t, rtol=1e-13, atol=1e-14).y.T
    assert abs(found.y - exact).max() == approx(of_pendulum, rel=1e-3, abs=0)


@pytest.mark.parametrize("method", ["auto", "rk23", "dop853", "adams", "bdf", "rosenbrock", "rkc"])
def test_every_adaptive_method_gives_its_steps_or_the_times_asked_for(method):
    within = 2e-5 if method == "rkc" else 1e-6
    for tspan in ((0, 3), np.linspace(0, 3, 40)):
        found = km.solve(damped, tspan, 1, method=method)
        assert found.y == approx(np.exp(-found.t) * np.cos(5 * found.t), abs=within)
        assert (found.t[0], found.t[-1]) == (0, 3) and (np.diff(found.t) > 0).all()
    assert len(found.t) == 40 and found.stats["evaluations"] > found.stats["steps"] > 0
    assert 0 <= found.stats["rejected"] < found.stats["steps"]


def test_time_may_run_backwards():
    found = km.solve(lambda t, y: y * t, [2, 1, 0], 1)
    assert (found.t.tolist(), found.y) == ([2, 1, 0], approx(np.exp([0, -1.5, -2])))


@pytest.mark.parametrize(("method", "last"), [("auto", 1), ("auto", 0), ("ode15s", 0)])
def test_robertsons_reaction_with_and_without_a_singular_mass(method, last):
    def rates(t, y):
        a, b, c = y
        return [
            -0.04 * a + 1e4 * b * c,
            0.04 * a - 1e4 * b * c - 3e7 * b * b,
            3e7 * b * b if last else a + b + c - 1,
        ]

    found = km.solve(rates, (0, 1e11), [1, 0, 0], mass=np.diag([1, 1, last]), method=method)
    assert found.y[-1] == approx(
        [2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050], rel=2e-6, abs=0
    )


def test_a_full_singular_mass_matrix_is_solved_from_an_inconsistent_guess():
    """(u + v)' = -(u + v), with u = 2v."""
    found = km.solve(
        lambda t, y: [-y.sum(), -2 * y.sum() + y[0] - 2 * y[1]], [0, 1, 2], [3, 0], mass=[[1, 1], [2, 2]]
    )
    assert found.y == approx(np.outer(np.exp(-found.t), [2, 1]))


def test_a_higher_index_is_refused():
    with pytest.raises(km.InputError, match="index is above 1"):
        km.solve(lambda t, y: [y[1], y[0] - t], (0, 1), [0, 1], mass=np.diag([1, 0]))


def test_the_functions_own_error_comes_through_and_a_blow_up_raises():
    with pytest.raises(KeyError, match="late"):
        km.solve(lambda t, y: {}["late"] if t > 0.5 else y, (0, 1), 1)
    with pytest.raises(km.SolveError, match="y blows up at t = 1"):
        km.solve(lambda t, y: y * y, (0, 2), 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((pendulum, (0, 0), [1, 1]), "tspan"),
        ((pendulum, (0, 1), [1, 1, 1]), "must return 3"),
        ((pendulum, (0, 1), [1j, 1]), "complex"),
        (("sir", (0, 1), [1]), "function"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(km.InputError, match=message):
        km.solve(*arguments)
