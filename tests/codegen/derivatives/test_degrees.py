"""Which rates can hide no pulse from their series."""

import pytest

import kermack as km
from kermack.codegen.derivatives.series import Series
from kermack.codegen.lowering.ode import lower


def is_low_degree(factor):
    lines = ["state S = 9", "state I = 1", "state age = 0", "age' = 1", "let wave = cos(2 * pi * t / 365)"]
    model = km.parse("\n".join([*lines, f"flow S -> I at ({factor}) * S * I / (S + I)"]))
    program = lower(model, (), series=Series())
    assert "resolved" in program.routine
    return program.low_degree


@pytest.mark.parametrize("factor", ["1 + wave / 5", "if(t < 9, wave^2, t) + sin(3 * t + 1)", "t * wave"])
def test_a_few_plain_waves_hide_nothing(factor):
    assert is_low_degree(factor)


@pytest.mark.parametrize(
    "factor",
    [
        "wave^16",
        "exp(99 * (wave - 1))",
        "1 / (1.0001 + wave)",
        "(1.0001 + wave)^-1",
        "1 / (1 + (age - 50)^2)",
        "sin(1 / (t + 0.01))",
        "cos(t^2)",
        "if(I > 3 + wave, 1, 2)",
    ],
)
def test_whatever_can_make_a_pulse_is_still_tested_by_its_bounds(factor):
    assert not is_low_degree(factor)
