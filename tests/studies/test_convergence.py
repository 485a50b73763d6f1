import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import kermack as km

DECAY = "param k = 1\nstate y = 1\nlet twice = 2 * y\ny' = -k * y\ntime 0 to 1"
TABLES = {
    "damped": (
        "state y = 1\ny' = -y - 5 * exp(-t) * sin(5*t)\ntime 0 to 3",
        {"steps": [600, 1200], "exact": "y = exp(-t) * cos(5*t)"},
        [7.798e-3, 3.900e-3, 6.497e-5, 1.624e-5, 1.454e-10, 9.09e-12],
    ),
    "pendulum": (
        "state u = 1\nstate v = 1\nu' = v\nv' = -sin(u)\ntime 0 to 10",
        {"steps": [1000, 500]},
        [2.411e-1, 1.148e-1, 2.566e-4, 6.622e-5, 9.736e-9, 6.193e-10],
    ),
}


def column(result, key):
    return [row[key] for row in result.rows]


@pytest.mark.parametrize("name", TABLES)
def test_errors_and_orders_match_an_independent_table(name):
    text, options, errors = TABLES[name]
    result = km.converge(km.parse(text), **options)
    assert column(result, "error") == approx(errors, rel=2e-3, abs=0)
    assert column(result, "order")[::2] == [None] * 3
    assert column(result, "order")[1::2] == approx([1, 2, 4], abs=0.1)
    assert result.warnings == []


@settings(max_examples=15)
@given(k=st.floats(0.5, 3), steps=st.integers(4, 60), order=st.sampled_from([1, 2]), exact=st.booleans())
def test_the_error_on_decay_is_that_of_the_truncated_exponential(k, steps, order, exact):
    factor = sum((-k / steps) ** power / math.factorial(power) for power in range(order + 1))
    n = np.arange(steps + 1)
    options = {"method": ["euler", "heun"][order - 1], "exact": {"y": "exp(-k*t)"} if exact else None}
    result = km.converge(km.parse(DECAY), steps=steps, params={"k": k}, **options)
    assert column(result, "error") == approx([abs(factor**n - np.exp(-k * n / steps)).max()], rel=1e-6)


def test_the_order_holds_for_steps_that_do_not_double():
    result = km.converge(km.parse(DECAY), method="heun", steps="100,130,700")
    assert column(result, "order")[1:] == approx([2, 2], abs=0.02)


def test_a_field_is_compared_at_every_point_and_not_by_its_mean():
    model = km.parse("space x in [0, 1] points 5\nstate u = cos(pi * x)\nu' = laplacian(u)\ntime 0 to 0.1")
    rate, n = 32 * (1 - math.cos(math.pi / 4)), np.arange(21)
    expected = abs((1 - rate * 0.005) ** n - np.exp(-rate * 0.005 * n)).max()
    for exact in (None, f"u = cos(pi * x) * exp(-{rate!r} * t)"):
        assert column(km.converge(model, method="euler", steps=20, exact=exact), "error") == approx(
            [expected]
        )


def test_a_run_that_stops_is_compared_until_then():
    result = km.converge(km.parse(DECAY + "\nstop when y < 0.6"), method="heun", steps=[100, 200])
    assert column(result, "order")[1] == approx(2, abs=0.05)


def test_a_model_with_constraints_gets_a_method_that_can_solve_it():
    result = km.converge("sir-dae", steps=[100, 200], until=30, rtol=1e-12)
    assert column(result, "method") == ["rosenbrock"] * 2
    assert column(result, "order")[1] > 2.7
    assert "rtol 1e-12" in str(result)


def test_counts_for_each_step_are_refused_as_they_would_add_one_to_the_order():
    with pytest.raises(km.InputError, match=r"use total\(\)"):
        km.converge("sir", show="new(infection)")


def test_a_run_that_overflows_has_no_error_and_the_others_are_kept():
    model = km.parse("state y = 1\ny' = -1e4 * (y - cos(t))\ntime 0 to 1")
    with pytest.warns(km.KermackWarning, match="euler in 400 steps failed"):
        result = km.converge(model, method="euler", steps=[400, 20_000])
    assert column(result, "error")[0] is None
    assert column(result, "error")[1] < 1e-6
    with pytest.raises(km.SolveError, match="every run failed"):
        km.converge(model, method="euler", steps=400)


def test_an_error_at_the_level_of_rounding_gets_a_warning():
    with pytest.warns(km.KermackWarning, match="too accurate to measure"):
        km.converge(km.parse(DECAY), method="rk4", steps=[2000, 4000])


def test_an_exact_solution_that_starts_elsewhere_gets_a_warning():
    with pytest.warns(km.KermackWarning, match="y starts at 1, but"):
        km.converge(km.parse(DECAY), method="euler", exact="y = 2 * exp(-t)")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"exact": "exp(-t)"}, "needs a state"),
        ({"exact": "z = exp(-t)"}, "'z'"),
        ({"exact": "k = exp(-t)"}, "not solved for"),
        ({"exact": "y = twice / 2"}, "reads 'y'"),
        ({"exact": ["y = 1", "y = 2"]}, "two exact solutions"),
        ({"exact": "y = exp(-t)", "show": "y"}, "leave out"),
        ({"method": "auto"}, "no order"),
        ({"method": "eular"}, "euler"),
        ({"method": []}, "at least one"),
        ({"steps": 0}, "whole number"),
        ({"steps": "10,2.5"}, "whole number"),
        ({"steps": "1:1:5000"}, "at most"),
    ],
)
def test_what_cannot_be_measured_is_refused(options, said):
    with pytest.raises(km.InputError, match=said):
        km.converge(km.parse(DECAY), **options)
