from datetime import date

import pytest

from kermack.expressions.printing import to_text
from kermack.expressions.tree import Name, Number
from kermack.language.load import load, parse
from kermack.language.user_expressions import constant, default_outputs, output, target
from kermack.model.dates import dated
from kermack.model.flatten import flatten_expression
from kermack.model.queries import is_field
from kermack.support.errors import InputError

MODEL = parse("""
dim age = "0-4", adult
param N[age] = [2, 8]
param R0 = 2
let beta = R0 / 3
state S[a in age] = N[a]
state x = 0
flow loss[a in age]: S[a] -> at beta * S[a]
""")


def test_a_stratified_name_gives_each_element_under_a_name_that_can_be_asked_for():
    pairs = default_outputs(MODEL)
    assert [name for name, _ in pairs] == ['S["0-4"]', "S[adult]", "x"]
    assert output(MODEL, "S") == pairs[:2]
    assert [output(MODEL, name)[0] for name, _ in pairs] == pairs


@pytest.mark.parametrize(
    ("text", "written_out"),
    [
        ("sum( S )", 'S["0-4"] + S[adult]'),
        ("sum(S / N)", 'S["0-4"] / N["0-4"] + S[adult] / N[adult]'),
        ("new(loss)", 'new(loss["0-4"]) + new(loss[adult])'),
        ("sum(total(loss) / N)", 'total(loss["0-4"]) / N["0-4"] + total(loss[adult]) / N[adult]'),
        ("lag(new(loss['0-4']), 5)", 'lag(new(loss["0-4"]), 5)'),
    ],
)
def test_sums_run_over_the_strata_and_the_key_is_the_text_as_typed(text, written_out):
    ((key, expr),) = output(MODEL, text)
    assert (key, to_text(flatten_expression(MODEL, expr))) == (text, written_out)


def test_only_what_varies_over_the_grid_is_a_field():
    model = load("sir-space")
    texts = ["I", "x", "new(infection)", "recovery", "mean(I)", "integral(new(infection)) * tau", "t"]
    assert [is_field(model, output(model, text)[0][1]) for text in texts] == [True] * 4 + [False] * 3


def test_a_target_is_a_name_and_perhaps_an_element():
    texts = ["R0", "S", "N[adult]", 'N["0-4"]', "N[0-4]"]
    assert [target(MODEL, text) for text in texts] == [
        ("R0", None),
        ("S", None),
        ("N", (1,)),
        ("N", (0,)),
        ("N", (0,)),
    ]


def test_a_constant_may_be_a_date_once_the_model_has_an_origin():
    assert constant(dated(MODEL, date(2020, 2, 19)), "2020-03-01") == Number(11)
    assert constant(MODEL, "N[adult]") == Name("N", (1,))


@pytest.mark.parametrize(
    ("reader", "text", "words"),
    [
        (output, "S + x", "needs an index"),
        (output, "new(S)", "needs the name of a flow"),
        (output, "new(los)", "did you mean 'loss'"),
        (output, "lag(x, x)", "a delay cannot depend"),
        (output, "lag(x, -2)", "negative"),
        (output, "S[0-4]", '"0-4"'),
        (output, " ", "empty"),
        (target, "Infectd", "'Infectd'"),
        (target, "beta", "follows from R0"),
        (target, "N[1]", "not a position"),
        (target, "2 * R0", "not the name"),
        (constant, "x", "only on parameters"),
    ],
)
def test_a_faulty_option_is_refused_with_the_reason(reader, text, words):
    with pytest.raises(InputError, match=words):
        reader(MODEL, text)
