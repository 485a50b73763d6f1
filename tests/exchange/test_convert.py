"""A model written as SBML is valid, and comes back as the same model."""

import numpy as np
import pytest
from pytest import approx

import kermack as km
from tests.exchange.sbml_files import SIR, libsbml

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

MODELS = {
    "strata and stages": """
        dim age = child, "65+"
        param β = 0.4
        time 2020-03-01 to 2020-05-01
        state S[age] = [500, 300]
        state I[age] = [5, 0]
        state R[age] = 0
        flow infection[a in age]: S[a] -> I[a] at β * S[a] * sum(I) / 800
        flow [a in age]: I[a] -> R[a] after 5 in 3 stages
        flow [a in age]: S[a] -> S[next(a)] at S[a] / 100
        when t = 2020-03-20: β = β / 2
    """,
    "events and inputs": """
        param k = 0.3
        param twice = 2 * k
        input m = file("m.csv", "m") hold
        time 3 to 33
        state S = 100 + t
        state R = 0
        flow S -> R at twice * m * (1 + (mod(t, 7) < 2)) * S / 10
        every 4 from 1: S = S + 10
        when R > 30 after 2.5: k = k / 3
        when t > 18: R = 0
    """,
    "a history": """
        time 0 to 10
        state S = 1
        state R = 0
        history S = 2 + t
        let loss = S / 4
        S' = -lag(loss, 1.5)
        constraint R: S + R = 1
    """,
}


def faults(path):
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    return [error.getMessage() for error in errors if error.isError() or error.isFatal()]


@pytest.mark.parametrize("name", MODELS)
def test_a_round_trip_is_valid_and_gives_the_same_run(name, tmp_path):
    model = km.parse(MODELS[name], files={"m.csv": b"day,m\n5,1\n10,2\n15,0.5\n20,1\n"})
    km.convert(model, tmp_path / "m.xml")
    assert faults(tmp_path / "m.xml") == []
    km.convert(tmp_path / "m.xml", tmp_path / "m.epi")
    before = km.run(model, rtol=1e-10)
    names = [name.replace('"', "").replace("+", "").replace("[", "_").rstrip("]") for name in before.values]
    after = km.run(tmp_path / "m.epi", show=names, rtol=1e-10)
    assert (after.t.tolist(), after.origin) == (before.t.tolist(), before.origin)
    assert np.array([*after.values.values()]) == approx(
        np.array([*before.values.values()]), rel=1e-7, abs=1e-7
    )


@pytest.mark.parametrize("name", [row["name"] for row in km.models().rows if "space" not in row["name"]])
def test_each_built_in_model_is_valid_and_keeps_its_flows(name, tmp_path):
    if name == "respiratory":
        with pytest.raises(km.InputError, match="no random draws"):
            km.convert(name, tmp_path / "m.sbml")
        return
    km.convert(name, tmp_path / "m.sbml")
    assert faults(tmp_path / "m.sbml") == []
    assert km.check(tmp_path / "m.sbml").counts["flows"] == km.check(name).counts["flows"]


def test_numbers_keep_every_digit(tmp_path):
    km.convert(
        km.parse("param k = 0.12345678901234566\nstate x = 1\nx' = 1.2345678901234567e-20"),
        tmp_path / "m.xml",
    )
    text = km.load(tmp_path / "m.xml").text
    assert "0.12345678901234566" in text and repr(1.2345678901234567e-20) in text


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("space z in [0, 1] points 5", "space"),
        ("flow x -> up to 3", "up to"),
        ("x' = 1\nwhen x = 3: x = 0", "equality"),
        ("param a = 1\nparam b = a\nwhen t = 1: a = 2\nwhen t = 2: b = 3", "only one of the two"),
    ],
)
def test_what_sbml_cannot_say_is_refused_and_nothing_is_written(lines, words, tmp_path):
    with pytest.raises(km.InputError, match=words):
        km.convert(km.parse(f"state x = 1\n{lines}"), tmp_path / "m.xml")
    assert not list(tmp_path.iterdir())


def test_what_is_left_out_is_said():
    model = km.parse("state x = 9\nflow f: x -> at x\nlet seen = new(f)\nobserve y ~ poisson(seen)")
    assert ["'observe' lines" in each or "seen" in each for each in km.convert(model).warnings] == [
        True,
        True,
    ]


def test_the_command_prints_or_saves_and_spares_its_input(kermack, sbml, tmp_path):
    path = sbml(*SIR)
    assert kermack("convert", path).out == km.load(path).text
    assert kermack("convert", path, "-o", tmp_path / "m.epi").code == 0
    assert (tmp_path / "m.epi").read_text() == km.load(path).text
    assert "would overwrite" in kermack("convert", path, "-o", path).err
    assert "must end in .xml or .sbml" in kermack("convert", "sir", "-o", tmp_path / "sir.epi").err
