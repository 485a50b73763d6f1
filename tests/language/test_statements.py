import pickle
from datetime import date

import pytest

from kermack.expressions.parser import parse_expression
from kermack.expressions.tree import Axis, Call, Name, Number
from kermack.language.load import ModelError, builtin_names, builtin_text, load, parse
from kermack.model.evaluate import parameter_values, starting_values
from kermack.model.queries import compartments, expressions, ordered
from kermack.support.errors import InputError

FLU = """# Influenza
param beta = 3e-1 in [0.1, 2] ~ lognormal(-1, 0.5)   # contacts a day
param first = 1
time 0 to 20 weeks
state S = 1000 - first
state I = first
state z = 0
flow infection: S -> I at beta * S * I / 1000
z' = if(t >= 3, 1, -1)
"""


def meaning(model):
    return (
        model.parameter_parts,
        model.state_parts,
        model.lets,
        model.flow_parts,
        model.equations,
        model.end,
        model.unit,
    )


def test_each_statement_becomes_its_part():
    model = parse(FLU)
    beta = model.parameter_parts[0]
    assert (model.title, model.unit, model.end) == ("Influenza", "weeks", Number(20))
    assert (beta.bounds, beta.prior) == (
        (Number(0.1), Number(2)),
        Call("~lognormal", (parse_expression("-1"), Number(0.5))),
    )
    assert beta.description == "contacts a day"
    assert model.flow_parts[0].rate == parse_expression("beta * S * I / 1000")
    assert compartments(model) == ("S", "I")


def test_the_order_of_statements_does_not_matter():
    model = parse("\n".join(reversed(FLU.splitlines())))
    assert starting_values(model) == {"S": 999, "I": 1, "z": 0}


@pytest.mark.parametrize("left", ["x'", "x '", "dx/dt", "dx / dt", "d(x)/dt", "d x/dt", "x′", "x’"])
def test_a_derivative_may_be_spelled_in_the_usual_ways(left):
    assert parse(f"state x = 1\n{left} = -x").equations == parse("state x = 1\nx' = -x").equations


@pytest.mark.parametrize("left", ["x[a in g]'", "x'[a in g]", "dx[a in g]/dt"])
def test_a_stratified_derivative_binds_its_index(left):
    (equation,) = parse(f"dim g = u, v\nstate x[g] = 1\n{left} = -x[a]").equations
    assert (equation.state, equation.axes) == (Name("x", ("a",)), (Axis("a", "g"),))


WORDS = (
    "param state let time flow up days sum d dt exp β lambda E if when stop dim space points file total im"
)


@pytest.mark.parametrize("word", WORDS.split())
def test_a_word_that_is_not_reserved_is_an_ordinary_name(word):
    model = parse(
        f"state {word} = 1\nstate y = 0\nflow {word} -> y up to exp({word})\nflow y -> {word} at 1\n"
        f"flow f: y -> {word} up to 1\nwhen {word} > 2: {word} = 0\nstop when {word} < 0"
    )
    assert [(flow.source.name, flow.target.name, flow.limited) for flow in model.flow_parts] == [
        (word, "y", True),
        ("y", word, False),
        ("y", word, True),
    ]
    for left in (f"{word}'", f"d{word}/dt"):
        assert parse(f"state {word} = 1\n{left} = -{word}").equations[0].state == Name(word)
    model = parse(
        f"param {word} = 5\ntime {word} to 2 * {word} days\nspace x in [0, 1] points {word}\nstate u = 1"
    )
    assert (model.start, model.space.points) == (Name(word), Name(word))


def test_a_flow_may_lack_a_name_or_an_end():
    model = parse("state S = 1\nflow -> S at 1\nflow S -> at S\nflow S -> up to 2\nflow births: -> S at 3")
    assert [(flow.name, flow.limited) for flow in model.flow_parts] == [
        ("-> S", False),
        ("S ->", False),
        ("S -> (2)", True),
        ("births", False),
    ]


def test_a_line_goes_on_while_a_bracket_is_open():
    model = parse(
        "dim g = a, b\nparam C[g, g] = [  # contacts\n [1, 2], # a\n\n [3, (2\n + 2)]]\nstate x = 0"
    )
    assert parameter_values(model)["C"].tolist() == [[1, 2], [3, 4]]
    assert model.parameter_parts[0].description == "contacts"


def test_an_event_may_set_one_element_or_all():
    model = parse(
        "dim age = child, adult\nstate S[age] = 1\nparam b[age] = 1\n"
        "when t = 1: S[child] = 0, b[a in age] = b[a] / 2\nwhen t = 2020-03-01: S[age] = 0"
    )
    one, every = model.events[0].assignments
    assert (one.target, one.axes) == (Name("S", (0,)), ())
    assert (every.target, every.axes) == (Name("b", ("a",)), (Axis("a", "age"),))
    assert model.events[1].condition.arguments[1].value == date(2020, 3, 1)


def test_a_history_runs_over_the_axes_of_its_state():
    (state,) = parse(
        "dim g = u, v\nparam n[g] = 1\nstate x[a in g] = n[a]\nhistory x[b in g] = n[b]"
    ).state_parts
    assert state.history == state.value == Name("n", (state.axes[0].variable,))


def typeset(text):
    signs = {
        "->": "→",
        "-": "−",
        "*": "×",
        ">=": "≥",
        "'": "′",
        "fi": "ﬁ",
        "fl": "ﬂ",
        " ": "\u00a0",
        "(": "(\u200b",
    }
    for plain, fancy in signs.items():
        text = text.replace(plain, fancy)
    return text


@pytest.mark.parametrize(
    "content",
    [
        FLU.encode("utf-8-sig"),
        FLU.replace("\n", "\r\n").encode("utf-16"),
        FLU.encode("utf-16-be"),
        FLU.replace("\n", "\r").encode(),
        FLU.replace(" ", "\t").encode(),
        FLU.replace("*", "·").replace(" - ", " – ").encode("cp1252"),
        typeset(FLU).encode(),
    ],
    ids=["bom", "utf-16", "utf-16-unmarked", "cr", "tabs", "cp1252", "pdf"],
)
def test_a_file_from_notepad_or_a_pdf_means_what_the_clean_one_does(content, tmp_path):
    (tmp_path / "flu.epi").write_bytes(content)
    assert meaning(load(tmp_path / "flu.epi")) == meaning(parse(FLU))


def test_letters_that_look_alike_are_one_name():
    model = parse("param µ = 2\nparam 𝛽 = 3\nparam R₀ = 4\nparam e\u0301 = 5\nstate x = μ * β * R0 * é")
    assert starting_values(model)["x"] == 120


def test_a_chain_of_thousands_of_lets_is_ordered_and_computed():
    lines = [f"let a{k} = a{k - 1} + 1" for k in range(2000, 0, -1)]
    model = parse("\n".join([*lines, "let a0 = 0", "state x = a2000"]))
    assert [part.name for part in ordered(model)] == [*(f"a{k}" for k in range(2001)), "x"]
    assert starting_values(model)["x"] == 2000


def test_a_hundred_nested_brackets_are_allowed():
    model = parse("state x = " + "if(t > 1, 0, " * 100 + "7" + ")" * 100)
    assert starting_values(model)["x"] == 7


def test_strata_are_not_written_out():
    def size(regions):
        labels = ", ".join(f"r{k}" for k in range(regions))
        text = f"dim g = {labels}\nstate S[g] = 1\nflow f[a in g, b in g]: S[a] -> S[b] at S[a]"
        return len(expressions(parse(text)))

    assert size(2) == size(800)


@pytest.mark.parametrize("name", builtin_names())
def test_a_built_in_model_has_a_title_and_survives_copying(name):
    model = load(name)
    assert model.title
    assert meaning(parse(builtin_text(name))) == meaning(pickle.loads(pickle.dumps(model))) == meaning(model)


def test_a_file_comes_before_a_built_in_model_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "seir").mkdir()
    (tmp_path / "sir").write_text("# Mine\nstate x = 1")
    assert load("sir").title == "Mine"
    assert load("seir").title.startswith("SEIR")


def test_what_cannot_be_loaded_is_named(tmp_path):
    (tmp_path / "flu.epi.txt").write_text(FLU)
    (tmp_path / "word.epi").write_bytes(b"PK\x03\x04")
    for path, words in [
        ("sier", "did you mean 'sir'"),
        (tmp_path / "flu.epi", "flu.epi.txt"),
        (tmp_path, "cannot read"),
        (tmp_path / "word.epi", "plain text"),
        (FLU, "kermack.parse"),
        (3, "not int"),
    ]:
        with pytest.raises(InputError, match=words):
            load(path)


def test_text_past_the_limit_is_refused():
    with pytest.raises(ModelError, match="2,000,000 characters"):
        parse("# " + "x" * 2_000_000)
