"""The vector functions' errors, in units of the last place, against the C library's long double."""

import ctypes

import numpy as np
import pytest

from kermack.codegen.llvm import vector_math
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.jit import Native
from kermack.codegen.llvm.values import INTEGER, POINTER

RANDOM = np.random.default_rng(1)
COUNT = 200_000


def compiled(function):
    k = Builder(4)

    def body(x, y, out, blocks):
        for i in k.loop(0, blocks):
            out[i] = function(x[i], y[i])

    k.function("apply", [POINTER, POINTER, POINTER, INTEGER], body, inline=None)
    native = Native(k)

    def apply(x, y=0.0):
        x, y = (np.resize(np.asarray(v, float), -(-len(x) // 4) * 4) for v in (x, y))
        out, call = np.empty_like(x), ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 6)(native.address("apply"))
        call(None, None, x.ctypes.data, y.ctypes.data, out.ctypes.data, len(x) // 4)
        return out

    return apply


def places(found, exact):
    return float(np.max(np.abs(found - exact) / np.spacing(np.abs(exact).astype(float))))


@pytest.mark.parametrize(
    ("name", "x", "most"),
    [
        ("exp", RANDOM.uniform(-745, 709, COUNT), 2),
        ("log", np.exp(RANDOM.uniform(-740, 709, COUNT)), 2),
        ("log", 1 + RANDOM.normal(0, 0.1, COUNT), 2),
        ("sin", RANDOM.uniform(-1e5, 1e5, COUNT), 4),
        ("cos", RANDOM.uniform(-10, 10, COUNT), 4),
        ("tan", RANDOM.uniform(-10, 10, COUNT), 6),
        ("tanh", RANDOM.normal(0, 1, COUNT) * 10 ** RANDOM.uniform(-8, 2, COUNT), 4),
        ("log10", np.exp(RANDOM.uniform(-740, 709, COUNT)), 3),
        *(
            (name, RANDOM.normal(0, 1, COUNT) * 10 ** RANDOM.uniform(-8, 2, COUNT), 6)
            for name in ("sinh", "cosh")
        ),
        *(
            (name, RANDOM.normal(0, 1, COUNT) * 10 ** RANDOM.uniform(-12, 12, COUNT), 4)
            for name in ("asinh", "atan")
        ),
        *((name, np.tanh(RANDOM.uniform(-2.5, 2.5, COUNT) ** 3), 6) for name in ("asin", "acos", "atanh")),
        ("acosh", 1 + 10 ** RANDOM.uniform(-12, 12, COUNT), 4),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_function_is_accurate_to_a_few_places_and_at_its_edges(name, x, most):
    function, exact = compiled(lambda x, _: getattr(vector_math, name)(x)), getattr(np, name)
    assert places(function(x), exact(x.astype(np.longdouble))) <= most
    edges = np.array([0, np.inf, -np.inf, np.nan, -1, 1e-310, 800, -800])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(function(edges), exact(edges), rtol=1e-15)


def test_a_power_loses_only_what_its_logarithm_does():
    power, x, y = (
        compiled(vector_math.power),
        10 ** RANDOM.uniform(-9, 9, COUNT),
        RANDOM.uniform(-2, 2, COUNT),
    )
    assert places(power(x, y), x.astype(np.longdouble) ** y) <= 100
    x, y = np.array([[0, 0, 0, -2, -2, -2, np.nan, 1], [0, 0.5, -1, 2, 3, 0.5, 2, 7]])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(power(x, y), x**y, rtol=1e-15)


@pytest.mark.parametrize("exponent", [-1 / 3, -1 / 5, -1 / 8])
def test_the_controllers_power_is_within_seven_percent(exponent):
    x = 10 ** RANDOM.uniform(-20, 20, COUNT)
    assert compiled(lambda x, _: vector_math.rough_power(x, exponent))(x) == pytest.approx(
        x**exponent, rel=0.07, abs=0
    )
