from kermack.language.load import load, parse
from kermack.model.printing import equations


def texts(model):
    return [formula.text for formula in equations(model)]


def test_flows_are_gathered_by_state():
    assert texts(load("sir")) == [
        "S' = -beta * S * I / N",
        "I' = beta * S * I / N - gamma * I",
        "R' = gamma * I",
    ]
    assert equations(load("sir"))[2].latex == r"\frac{dR}{dt} = \gamma \, I"


def test_a_rate_that_is_a_sum_keeps_its_brackets():
    model = parse("state x = 1\nstate c = 2\nstate z = 0\nflow x -> at x - 1\nconstraint z: z^2 = x")
    assert texts(model) == ["x' = -(x - 1)", "c' = 0", "z^2 = x"]


def test_a_flow_between_strata_is_added_over_its_other_end():
    model = parse(
        "dim g = u, v\nparam M[g, g] = 1\nstate S[g] = 1\n"
        "flow f[a in g, b in g]: S[a] -> S[b] at M[a, b] * S[a]\nflow -> S[u] at 3"
    )
    assert texts(model) == [
        "S[a]' = -sum(M[a, b] * S[a] for b in g) + sum(M[a2, a] * S[a2] for a2 in g) + if(a == u, 3, 0)"
    ]


def test_a_notebook_shows_the_users_words_as_text():
    model = parse('# ``` <b>$x$</b>\ndim g = "<i>$"\nstate S[g] = 1\nS["<i>$"]\' = 1')
    title, mathematics, _ = model._repr_markdown_().split("$$")
    assert title == "````\n``` <b>$x$</b>\n````\n\n"
    assert "<i>" not in mathematics and "$" not in mathematics
    assert repr(model).startswith("``` <b>$x$</b>\n")
