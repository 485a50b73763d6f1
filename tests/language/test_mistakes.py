import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kermack.language.load import ModelError, builtin_names, builtin_text, parse
from kermack.model.flatten import flatten

BASE = "param beta = 0.3\nstate S = 9\nstate I = 1\ndim age = child, adult\nparam N[age] = [1, 2]\n"
SPACE = "space x in [0, 1] points 5\n"


def problems(text):
    with pytest.raises(ModelError) as caught:
        parse(text, files={})
    return caught.value.problems


def test_an_error_shows_the_line_with_carets_and_a_remedy():
    with pytest.raises(ModelError) as caught:
        parse(BASE + "flow infection: S -> I at S * bta * I", source="flu.epi")
    assert str(caught.value) == (
        "flu.epi:6:31: unknown name 'bta'\n"
        "  6 | flow infection: S -> I at S * bta * I\n"
        "    |                               ^^^\n"
        "did you mean 'beta'?"
    )


# The carets belong under what stands between « and ».
@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("flow S -> I at 2«S»", "write 2 * S"),
        ("flow S -> I at beta «S»", "write beta * S"),
        ("flow S -> I at «betaS»", "write beta * S"),
        ("flow S -> I «beta» * S", "no 'at'"),
        ("ﬂow S\u200b → I at beta × «ﬁt»", "unknown name 'fit'"),
        ("«S» -> I at 1", "start a flow with 'flow'"),
        ("«flow S -> S at 1»", "ends where it starts"),
        ("«flow -> S up to 1»", "write 'at' for births"),
        ("flow «beta» -> I at 1", "needs a state"),
        ("flow S -> «R» at 1", "state R = 0"),
        ("«X»' = -X", "state X = 0"),
        ("flow S -> I at 1\n«S»' = 1", "both flows and an equation"),
        ("S' = 1\nd«S»/dt = 1", "an equation already"),
        ("state X[age] = 0\nX[age]' = 1\n«X[child]»' = 1", "an equation already"),
        ("S'«'» = -S", "x' = v"),
        ("«%» comment", "'#'"),
        ("let x = 0 < S «<» 3", "a < b and b < c"),
        ("let x = «ln»(S)", "log(x)"),
        ("let x = S «&&» I", "'and'"),
        ("let x = «S»(t)", "write S alone"),
        ("let x = «(»1 + 2\nlet y = x", "never closed"),
        ("let x = 1«½»", "one half"),
        ("let x = «2021-02-30»", "no such date"),
        ("when t = «15/10/2020»: beta = 0", "2020-03-09"),
        ("«x» = 3\nlet y = x", "'param' for a constant"),
        ("param «to» = 1", "reserved"),
        ("param «t» = 1", "reserved"),
        ("param «S» = 1", "a state on line 2"),
        ("param x = 1«,»000", "thousands"),
        ("param x = «beta = 2»", "its own definition"),
        ("param x = «S»", "'let x = ...'"),
        ("let y = 2\nparam x = «y»", "make 'y' a 'param'"),
        ("param x = «1 / 0»\nparam y = x", "infinity"),
        ("state X = «sqrt(-beta)»", "NaN"),
        ("param x = «1e999»", "too large"),
        ("let a = «b»\nlet b = c\nlet c = a", "a -> b -> c -> a"),
        ("state R = «I - S»\nflow I -> R at 1", "'R' starts negative, at -8"),
        ("state R[age] = [1, «-1»]\nflow R[child] -> at 1", "'R[adult]' starts negative"),
        ("param x = 2 in [«3, 1»]", "LO below HI"),
        ("param x = 2020-01-05 in [«2020-02-01, 2020-01-01»]", "LO below HI"),
        ("param x = 1 ~ «norml(1, 1)»", "did you mean 'normal'"),
        ("param x = 1 ~ «normal(1)»", "normal(mean, sd)"),
        ("param x = 1 ~ «gamma(1, -1)»", "positive"),
        ("param x = 2 in [2, 3] ~ «beta(1, 1)»", "no value within the bounds"),
        ("time 10 to «5»", "end after it starts"),
        ("time 0 to 5 «hours»", "days, weeks"),
        ("time 0 to 5\n«time 0 to 6»", "only one"),
        ("flow f: S -> I at 1\nflow I -> at «new(f)»", "outputs and observations"),
        ("let x = lag(S, «I»)", "a delay cannot depend on the state 'I'"),
        ("let d = t / 2\nlet x = lag(S, «d»)", "the time, as 'd' does"),
        ("param d = 1 / beta\nlet x = lag(S, «d»)\nwhen t = 3: beta = 1", "an event changes"),
        ("let x = lag(S, «-1»)", "negative"),
        ("history S = «I»", "a history cannot depend"),
        ("let x = «N»", "N[child] for one element, or sum(N)"),
        ("let x = N[«0»]", "not a position"),
        ("let x[a in age] = N[«a + 1»]", "arithmetic"),
        ("let x = N[«chld»]", "did you mean 'child'"),
        ("let x[a in age] = «a»", "not a number"),
        ("let x[a in age] = sum(N[a] for «a» in age)", "in use already"),
        ("dim g = u, v\nlet x[a in g] = N[«a»]", "runs over 'g'"),
        ("state X[«later»] = 0\nparam later = 2", "unknown dimension"),
        ("let x = «sum(S)»", "nothing here to add over"),
        ("dim g = u, «u»\nstate X[g] = 0\nlet y = X[u]", "twice"),
        ("dim g = «0-4», 5-9", "quotes"),
        ("param M[age] = «[1, 2, 3]»", "'age' needs 2"),
        ("param M[age, age] = [«1», 2]", "list of rows"),
        ("when t = 3: «N» = 1", "N[a in age]"),
        ("when «30»: beta = 1", "t = 30"),
        ("let x = 1\nwhen t = 3: «x» = 2", "make it a 'param'"),
        ("when t = 3: beta = 1, «beta» = 2", "set twice"),
        ("constraint S: «I = 1»", "index"),
        ("flow S -> I at 1\nconstraint «I»: S + I = 1", "both flows and a constraint"),
        ("constraint I: S + I = 1\nwhen t = 1: «I» = 0", "its constraint decides"),
        ("let x = «laplacian»(S)", "no 'space'"),
        (SPACE + "S' = laplacian(«beta»)", "needs a field"),
        (SPACE + "stop when «I» < 1e-5", "mean(I) or integral(I)"),
        (SPACE + "when t = 1: beta = «S»", "mean(S)"),
        (SPACE + "let y = «near(0, 0)»", "each coordinate"),
        ("«space x in [0, 1], y in [0, 1] points 1e6»", "too many"),
        ("space «N» in [0, 1], y in [0, 1] points 5\nstate X[a in age] = N[a] * y", "defined twice"),
        ("«space x in [0, 1] points 2.5»", "whole number"),
    ],
)
def test_a_mistake_is_reported_once_at_its_place_with_its_remedy(lines, words):
    before, marked, after = re.split("[«»]", BASE + lines)
    (problem,) = problems(before + marked + after)
    place = before.count("\n") + 1, len(before) - before.rfind("\n"), len(marked)
    assert (problem.line, problem.column, problem.length) == place
    assert words in f"{problem.message} {problem.hint}"


def test_mistakes_of_every_pass_are_reported_together():
    found = problems(
        "param a = (1 +\nparam b = c * d\nparam b = 2\nlet p = q\nlet q = p\n"
        "state S = -5\nflow S -> at 2S\nflow S -> at a\nparam w = 1 in [2, 0]"
    )
    assert [problem.line for problem in found] == [1, 2, 2, 3, 4, 6, 7, 9]


def test_rounding_error_is_not_a_negative_population():
    model = parse("state S = 0.9\nstate I = 0.1\nstate R = 1 - S - I\nflow I -> R at I\nflow S -> I at 1")
    assert len(model.state_parts) == 3


@pytest.mark.parametrize("text", ["", "# only a title", "param a = 1"])
def test_a_model_needs_a_state(text):
    assert "no state" in problems(text)[0].message


@pytest.mark.parametrize(
    "line",
    ["state X[g, g, g] = 0", "param p[g, g, g, g] = 0", "let y = sum(1 for a in g, b in g, c in g, d in g)"],
)
def test_too_many_elements_are_refused_before_any_is_made(line):
    labels = ", ".join(f"r{k}" for k in range(200))
    assert "limit" in problems(f"state S = 1\ndim g = {labels}\n{line}")[0].message


def test_a_message_stays_short_and_printable():
    with pytest.raises(ModelError) as caught:
        parse("state x = " + "1 + " * 2000 + "\x1b[2J")
    assert len(str(caught.value)) < 500
    assert "\x1b" not in str(caught.value)


PIECES = [
    *"()[]=,:'\"~#\n-",
    "->",
    " t ",
    " in ",
    " age ",
    " S ",
    "sum",
    "lag",
    "mean",
    " 0 ",
    "2020-01-01",
    "file",
]


@settings(max_examples=300)
@given(st.sampled_from(builtin_names()), st.randoms(use_true_random=False))
def test_a_damaged_model_is_accepted_whole_or_refused_with_a_place(name, random):
    words = re.findall(r"\w+|\n|[^\w\s]| ", re.sub(" *#.*", "", builtin_text(name)))
    for _ in range(random.randint(1, 3)):
        words[random.randrange(len(words))] = random.choice(["", random.choice(words), random.choice(PIECES)])
    text = "".join(words)
    try:
        model = parse(text, files={})
    except ModelError as error:
        assert all(1 <= problem.line <= text.count("\n") + 1 for problem in error.problems)
    else:
        assert "?" not in repr(flatten(model))
