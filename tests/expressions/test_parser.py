import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kermack.expressions.diagnostics import ModelError
from kermack.expressions.evaluate import evaluate
from kermack.expressions.parser import parse_expression
from kermack.expressions.printing import to_latex, to_text
from kermack.expressions.tree import Call, Name, Number
from kermack.support.errors import InputError


def value(text, **values):
    return float(evaluate(parse_expression(text), values))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("(-2)^2", 4),
        ("8 / 4 / 2", 1),
        ("8 - 4 - 2", 2),
        ("2 + 3 * 4", 14),
        ("2 * -3", -6),
        ("mod(-1, 7)", 6),
        ("mod(1, -7)", -6),
        ("1 = 1", 1),
        ("not 1 < 0 and 0 or 1", 1),
        ("not (0 or 1)", 0),
        ("(1 < 2) + (2 < 3)", 2),
        ("if(2 >= 2, 5, 1 / 0)", 5),
        ("max(1, 7, 3) - min(4, 2)", 5),
        ("cos(pi) + floor(-0.5)", -2),
        (".5e1 + 5. + 1_000", 1010),
        ("2020 - 10 - 15", 1995),
        ("3 × 10⁻² − 2² ÷ 4", -0.97),
    ],
)
def test_operators_bind_as_in_mathematics(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


def test_backticks_make_any_text_a_name():
    assert parse_expression("`new cases` - `pi`") == Call("-", (Name("new cases"), Name("pi")))


@pytest.mark.parametrize("signs", ["+-", "*/"])
def test_a_chain_of_thousands_has_the_value_of_its_terms_taken_in_order(signs):
    random = np.random.default_rng(1)
    numbers, operators = random.uniform(0.9, 1.1, 3000).tolist(), random.choice(list(signs), 3000)
    expected = 1.0
    for operator, x in zip(operators, numbers, strict=True):
        expected = {"+": expected + x, "-": expected - x, "*": expected * x, "/": expected / x}[operator]
    text = "1" + "".join(f" {operator} {x!r}" for operator, x in zip(operators, numbers, strict=True))
    assert value(text) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("text", ["(" * 5000 + "1" + ")" * 5000, "-" * 5000 + "x", "^".join("x" * 5000)])
def test_nesting_past_the_limit_is_refused(text):
    with pytest.raises(ModelError, match="nested too deeply"):
        parse_expression(text)


@pytest.mark.parametrize(
    "text", ["__import__('os')", "x.real", "[1, 2]", "x[0]", "open(1)", "exp(1, 2)", "y"]
)
def test_what_is_not_arithmetic_is_an_input_error(text):
    with pytest.raises(InputError):
        value(text, x=1)


leaves = st.sampled_from([Name("x"), Name("β"), *map(Number, [0.0, 2.0, -3.0, 1e-7, 1.5e22, math.pi])])
binary = st.sampled_from(["+", "-", "*", "/", "^", "<", "==", "and", "or", "mod"])
trees = st.recursive(
    leaves,
    lambda inner: (
        st.builds(Call, binary, st.tuples(inner, inner))
        | st.builds(Call, st.sampled_from(["not", "exp"]), st.tuples(inner))
        | st.builds(Call, st.just("neg"), st.tuples(inner.filter(lambda node: not isinstance(node, Number))))
    ),
    max_leaves=10,
)


@given(trees)
def test_printed_text_parses_back_to_the_same_tree(tree):
    assert parse_expression(to_text(tree)) == tree


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("beta * S * I / N", r"\frac{\beta \, S \, I}{N}"),
        ("(a + b)^2 * 3", r"{\left(a + b\right)}^{2} \cdot 3"),
        ("R0 - (γ - mu_h)", r"R_{0} - \left(\gamma - \mu_{h}\right)"),
        ("a * -b", r"a \, \left(-b\right)"),
        ("sqrt(new_cases)", r"\sqrt{\mathrm{new\_cases}}"),
    ],
)
def test_latex_has_the_brackets_that_the_meaning_needs(text, latex):
    assert to_latex(parse_expression(text)) == latex


def test_a_name_cannot_become_a_latex_command():
    assert to_latex(Name(r"$\input{x}")) == r"\mathrm{??input?x?}"
