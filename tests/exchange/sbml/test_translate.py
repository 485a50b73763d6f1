"""SBML's meanings, against solutions by hand."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import kermack as km
from kermack.exchange.formulas import first_true
from kermack.expressions.evaluate import evaluate
from kermack.expressions.tree import Number
from kermack.model.evaluate import parameter_values
from tests.exchange.sbml_files import (
    SIR,
    algebraic,
    compartment,
    function,
    initially,
    libsbml,
    parameter,
    rate,
    reaction,
    rule,
    species,
)


def test_a_reaction_is_a_flow_of_its_name_and_R0_is_found(sbml):
    model = km.load(sbml(*SIR))
    assert "flow infection: S -> I at beta * S * I / N\n" in model.text
    assert approx(0.5 / 0.2) == km.analyze(model, until=100).R0


@pytest.mark.parametrize("equation", ["T + V -> I", "V + T -> I"])
def test_R0_does_not_depend_on_the_order_of_the_reactants(sbml, equation):
    path = sbml(
        compartment("c"),
        *(species(name, start) for name, start in {"T": 100, "I": 0, "V": 1}.items()),
        reaction("infection", equation, "0.01 * T * V"),
        reaction("release", "I -> I + V", "6 * I"),
        reaction("death", "I ->", "0.5 * I"),
        reaction("clearance", "V ->", "3 * V"),
    )
    assert approx(6 / 0.5 * 1 / (1 + 3)) == km.analyze(path, until=50).R0


@pytest.mark.parametrize("products", ["I + C", "C + I", "I + V", "V + I"])
def test_R0_does_not_count_a_second_product_as_an_infection(sbml, products):
    path = sbml(
        compartment("c"),
        *(species(name, start) for name, start in {"S": 99, "E": 0, "I": 1, "C": 0, "V": 0}.items()),
        reaction("infection", "S -> E", "0.01 * S * I"),
        reaction("onset", f"E -> {products}", "0.3 * E"),
        reaction("recovery", "I ->", "0.25 * I"),
        reaction("clearance", "V ->", "3 * V"),
    )
    assert approx(4) == km.analyze(path, until=50).R0


def test_an_initial_assignment_follows_what_is_set_and_then_holds(solved):
    assert solved(*SIR, show="N", at=[0, 20], params={"S": 90})["N"] == approx([100, 100])


def test_concentrations_change_by_the_rate_over_each_compartments_size(solved):
    found = solved(
        compartment("c", 2),
        compartment("d", 5),
        species("A", 3),
        species("B", 0, "d"),
        species("C", -1, "d", amount=True, more='conversionFactor="f"'),
        parameter("f", 10, constant=True),
        reaction("J", "A -> 2 B + C", "k * A", k=0.4),
        show="A B C J",
        at=[5],
    )
    extent = 6 * (1 - math.exp(-1))
    expected = {"A": 3 / math.e, "B": 2 * extent / 5, "C": 10 * extent - 1, "J": 0.4 * 3 / math.e}
    assert {name: value for name, (value,) in found.items()} == approx(expected)


def test_a_growing_compartment_dilutes_and_rate_of_knows_it(solved):
    found = solved(
        compartment("c", 2, constant=False),
        species("A", 3),
        parameter("slope"),
        rate("c", 1),
        rule("slope", "rateOf(A)"),
        show="A slope",
        at=[4],
    )
    assert found == {"A": approx([1]), "slope": approx([-1 / 6])}


def test_algebraic_rules_hold_from_the_start(solved):
    parts = [parameter("x", 1), parameter("y", 7), parameter("z", 7), parameter("first", constant=True)]
    parts += [rate("x", 1), algebraic("y^3 - 8 * x^3"), algebraic("2 * z + x - 9"), initially("first", "z")]
    assert solved(*parts, show="y z first", at=[2]) == {
        "y": approx([6]),
        "z": approx([3]),
        "first": approx([4]),
    }


def test_before_the_start_a_delay_follows_the_initial_assignment(solved):
    parts = [
        parameter("x"),
        parameter("y"),
        initially("x", "3 * time"),
        rate("x", 1),
        rule("y", "delay(x, 2)"),
    ]
    assert solved(*parts, show="y", at=[1, 5])["y"] == approx([-3, 3])


def test_before_the_start_nothing_changes(solved):
    parts = [parameter("x", 0), parameter("y"), rate("x", 2), rule("y", "delay(rateOf(x), 2)")]
    assert solved(*parts, show="y", at=[1, 5])["y"] == [0, 2]


FORMULAS = {
    "rem(-7, 2)": -1,
    "quotient(-7, 2)": -3,
    "ceil(-1.5) + factorial(4)": 23,
    "log(2, 8) + log10(1000) + ln(exponentiale)": 7,
    "root(3, 27) + sqrt(4)": 5,
    "xor(true, true, true) + implies(false, false) + lt(1, 2, 2)": 2,
    "piecewise(1, false, 2, true, 3)": 2,
    "plus() + times() + max(1, 5, 3)": 6,
    "sec(0) + arccot(1) + coth(1) + arcsech(0.5)": 1 + math.pi / 4 + 1 / math.tanh(1) + math.acosh(2),
    "twice(twice(3, 1), 2) - (2 - 5)^2": 7,
    "avogadro / 1.1e-5": 6.02214179e23 / 1.1e-5,
}


def test_mathml_has_the_values_that_the_specification_gives(sbml):
    parts = [part for k, text in enumerate(FORMULAS) for part in (parameter(f"x{k}"), rule(f"x{k}", text))]
    values = parameter_values(km.load(sbml(function("twice", "lambda(x1, x0, 2 * x1 + x0)"), *parts)))
    assert [values[f"x{k}"] for k in range(len(FORMULAS))] == approx(list(FORMULAS.values()), rel=1e-14)


@given(st.lists(st.booleans(), max_size=80))
def test_a_long_piecewise_gives_its_first_true_piece(truths):
    pieces = [(Number(float(truth)), Number(float(k))) for k, truth in enumerate(truths)]
    assert evaluate(first_true(pieces, Number(-1.0)), {}) == (truths.index(True) if any(truths) else -1)


def test_a_sum_of_thousands_of_terms_is_read(sbml):
    terms = "".join(f"<cn>{k}</cn>" for k in range(3000))
    text = sbml(parameter("x"), rule("x", "1 + 2")).read_text()
    long = text[: text.index("<plus/>")] + "<plus/>" + terms + text[text.index("</apply>") :]
    assert parameter_values(km.load(sbml(long)))["x"] == sum(range(3000))


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1)])
def test_earlier_levels_give_the_same_model(sbml, level):
    if level == (2, 1):  # which has no initial assignments
        parts = [part for part in SIR if '"N"' not in part[1]] + [parameter("N", 1000, constant=True)]
    else:
        parts = SIR
    path = sbml(*parts)
    document = libsbml.readSBMLFromFile(str(path))
    assert document.setLevelAndVersion(*level, False)
    assert km.load(sbml(libsbml.writeSBMLToString(document), name="old.xml")).text == km.load(path).text


def test_a_reserved_word_is_renamed_with_a_warning_and_t_may_be_the_time(sbml):
    path = sbml(
        parameter("pi", 7, True), parameter("t"), parameter("x", 0), rule("t", "time"), rate("x", "t")
    )
    model = km.load(path)
    assert "x' = t\n" in model.text
    with pytest.warns(km.KermackWarning, match="'pi' is called 'pi_'"):
        km.check(model)


def test_names_and_notes_are_comments_and_never_statements(sbml):
    notes = '<notes><p xmlns="http://www.w3.org/1999/xhtml">A &amp; B&#10;param evil = 1&#x2028;x</p></notes>'
    model = km.load(sbml(parameter("k", 2, True, 'name="rate&#10;param bad = 2"'), first=notes))
    assert "# A & B param evil = 1 x\n" in model.text
    assert "param k = 2  # rate param bad = 2\n" in model.text
    assert km.check(model).counts["parameters"] == 1


def test_individuals_jump_only_where_each_reaction_moves_one(sbml):
    run = km.run(sbml(*SIR), method="gillespie", seed=1, at=np.arange(30))
    assert (run["S"] + run["I"] + run["R"] == 1000).all()
    for extra in (reaction("J", "S + I -> R", "I"), reaction("J", "S -> R", "S - R", reversible=True)):
        with pytest.raises(km.InputError, match="the reaction 'J'"):
            km.run(sbml(*SIR, extra), method="gillespie", until=1)


X = (parameter("x", 1), parameter("y", 1))


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ((*X, rule("y", "delay(x, time / 2)")), "a delay of varying length"),
        ((*X, rule("y", "factorial(x)")), "the factorial of a formula"),
        ((*X, algebraic("x + y")), "more unknowns than there are rules"),
        ((*X, rate("x", 1), rate("y", 1), algebraic("x + y")), "overdetermined"),
        ((*X, initially("x", "y"), rate("x", 1), algebraic("y^3 - 2")), "algebraic rule that is not linear"),
        ((*X, rate("x", "rateOf(x)")), "depends on itself"),
        ((*X, rule("x", "y"), rule("y", "x")), "depends on itself"),
        ((*X, rule("x", 1), rate("x", 1)), "not the only one"),
        ((*X, rate("x", "z")), "'z', which is not defined"),
        ((*X, rate("x", "f(x)")), "no function definition"),
        ((function("f", "lambda(a, f(a))"), *X, rate("x", "f(x)")), "calls itself"),
        ((*X, parameter("x", 2)), "given twice"),
        ((*X, parameter("z"), rate("x", "z")), "'z' has no value"),
        ((*SIR, rule("S", 3)), "is not the only one|boundaryCondition"),
    ],
)
def test_what_has_no_exact_translation_is_refused_by_name(sbml, parts, words):
    with pytest.raises(km.InputError, match=words):
        km.load(sbml(*parts))


def test_a_fit_is_saved_and_opens_without_the_file(sbml, tmp_path):
    path, days = sbml(*SIR), np.arange(1, 20)
    data = {"day": days, "ill": km.run(path, at=days, params={"beta": 0.6}, rtol=1e-10)["I"]}
    km.fit(path, data, observe="ill = I", free="beta", intervals=False).save(tmp_path / "fit.json")
    path.unlink()
    assert km.load_fit(tmp_path / "fit.json").estimates["beta"] == approx(0.6, rel=1e-5)
