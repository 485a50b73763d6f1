"""Every function of the language through every back end, so that a new record is tested as it is added."""

import math

import numpy as np
import pytest
import sympy
from pytest import approx

import kermack as km
from kermack.analysis.symbolic.sympy_bridge import Translation
from kermack.codegen.lowering.interval_arithmetic import enclosure
from kermack.codegen.program import LATER
from kermack.expressions.derivative import derivative
from kermack.expressions.evaluate import evaluate
from kermack.expressions.functions import FUNCTIONS
from kermack.expressions.printing import to_latex, to_text
from kermack.expressions.tree import ONE, TIME, ZERO, Name, Number, call
from kermack.language.user_expressions import constant

NAMES = ("x", "y", "z")
POINT = {"x": 0.73, "y": 0.31, "z": 1.9}
_RNG = np.random.default_rng(0)
# Of either sign, and clear of 0, where a quotient changes too fast for a finite difference.
POINTS = {name: _RNG.choice([-1, 1], 400) * _RNG.uniform(0.1, 4, 400) for name in NAMES}
ARGUMENTS = tuple(map(Name, NAMES))
PARAMETERS = "".join(f"param {name} = {value}\n" for name, value in POINT.items())
every_function = pytest.mark.parametrize("name", FUNCTIONS)


def applied(name, arguments=ARGUMENTS):
    return call(name, *arguments[: FUNCTIONS[name].arity or 2])


def within_its_domain(name):
    """For x between 0 and 3."""
    if name in ("asin", "acos", "atanh"):
        return call(name, call("/", Name("x"), 3))
    return call(name, call("+", Name("x"), 1)) if name == "acosh" else applied(name)


@every_function
def test_values_lie_in_the_stated_range_and_are_finite_unless_it_is_partial(name):
    values, (low, high) = evaluate(applied(name), POINTS), FUNCTIONS[name].range
    assert not ((values < low) | (values > high)).any()
    assert FUNCTIONS[name].partial or np.isfinite(values).all()


@pytest.mark.parametrize("in_rates", [False, True])
def test_native_code_agrees_with_numpy(in_rates):
    """Rates of the states use the vector forms, and what is computed once uses the C library's."""
    kind = "state" if in_rates else "param"
    lines = [f"{kind} {name} = {value}" for name, value in POINT.items()]
    lines += [f"{name}' = 0" for name in NAMES if in_rates]
    for k, name in enumerate(FUNCTIONS):
        lines += [f"state f{k} = 0", f"f{k}' = ({to_text(within_its_domain(name))})"]
    model = km.parse("\n".join(lines))
    for point in (POINT, {"x": 2.6, "y": 3.4, "z": -1.0}):
        final = km.run(model, until=1, params=point).summary["final"]
        found = {name: final[f"f{k}"] for k, name in enumerate(FUNCTIONS)}
        assert found == approx(
            {name: float(evaluate(within_its_domain(name), point)) for name in FUNCTIONS}, rel=1e-12
        )


@every_function
def test_derivatives_agree_with_finite_differences(name):
    expr, step = applied(name), 1e-6
    for argument in NAMES:
        slope = derivative(expr, lambda other, argument=argument: ONE if other.name == argument else ZERO)
        up, down = (evaluate(expr, POINTS | {argument: POINTS[argument] + h}) for h in (step, -step))
        expected = (up - down) / (2 * step)
        defined = np.isfinite(expected)
        found = np.broadcast_to(evaluate(slope, POINTS), expected.shape)
        assert defined.sum() > 50
        assert found[defined] == approx(expected[defined], rel=1e-5, abs=1e-7)


@every_function
def test_bounds_over_a_span_hold_every_value_in_it(name):
    moving = [call("+", call("*", Name(each), TIME), 0.4 - k) for k, each in enumerate(NAMES)]
    expr = applied(name, [call(">", Name("x"), 0), *moving[1:]] if name == "if" else moving)
    rng = np.random.default_rng(1)
    start, span = rng.uniform(-2, 2, 400), 10 ** rng.uniform(-2, 0.5, 400)
    ends = POINTS | {"t": start, LATER.name: start + span}
    low, high = (evaluate(bound, ends) for bound in enclosure(expr))
    values = evaluate(expr, POINTS | {"t": start + span * np.linspace(0, 1, 101)[:, None]})
    defined, rounding = np.isfinite(values).all(axis=0), 1e-12 * (1 + np.abs(values))
    assert defined.sum() > 50
    assert ((low <= values + rounding) & (values - rounding <= high))[:, defined].all()


def test_a_function_without_a_record_is_not_taken_to_be_increasing():
    assert enclosure(call("unlisted", TIME)) == (Number(-math.inf), Number(math.inf))


@every_function
def test_printed_text_reads_back_and_latex_shows_every_argument(name):
    expr, model = applied(name), km.parse(PARAMETERS + "state u = 1\nu' = -u")
    assert constant(model, to_text(expr)) == expr
    for argument in expr.arguments:
        others = [Name("Q") if each == argument else each for each in expr.arguments]
        assert to_latex(applied(name, others)).count("Q") == 1


@pytest.mark.parametrize("name", [name for name, function in FUNCTIONS.items() if function.sympy])
def test_sympy_has_the_same_function_and_gives_it_back(name):
    translation, expr = Translation(POINT, NAMES, near=False), applied(name)
    symbolic = translation.forward(expr)
    numbers = {translation.symbol(Name(each)): value for each, value in POINT.items()}
    assert float(sympy.N(symbolic.subs(numbers))) == approx(float(evaluate(expr, POINT)), rel=1e-14)
    assert translation.back(symbolic) == expr
