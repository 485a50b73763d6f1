"""What an SBML file may read, and how large it may be."""

import sys

import pytest

import kermack as km
from tests.exchange.sbml_files import COMP, SIR, body, document, function, parameter, rate, rule


def using(*models):
    own = (f'<comp:submodel comp:id="part{k}" comp:modelRef="{name}"/>' for k, name in enumerate(models))
    return f"<comp:listOfSubmodels>{''.join(own)}</comp:listOfSubmodels>"


def naming(source):
    external = f'<comp:externalModelDefinition comp:id="other" comp:source="{source}" comp:modelRef="m"/>'
    after = f"<comp:listOfExternalModelDefinitions>{external}</comp:listOfExternalModelDefinitions>"
    return document(header=COMP, last=using("other"), after=after)


def test_submodels_are_read_from_files_in_the_folder(sbml):
    sbml(*SIR, name="parts/sir model.xml")
    sbml(naming("sir%20model.xml"), name="parts/middle.xml")
    text = km.load(sbml(naming("parts/middle.xml"))).text
    assert "flow part0__part0__recovery: part0__part0__I -> part0__part0__R" in text


def test_a_file_outside_the_folder_is_not_read_by_any_route(sbml, tmp_path):
    outside = sbml(*SIR, name="outside.xml")
    sbml(naming("../outside.xml"), name="own/middle.xml")
    sources = [
        "../outside.xml",
        "%2E%2E/outside.xml",
        "..\\outside.xml",
        outside,
        outside.as_uri(),
        "middle.xml",
    ]
    try:
        (tmp_path / "own" / "link.xml").symlink_to(outside)
        sources.append("link.xml")
    except OSError:  # Windows, without the right to make links
        pass
    for source in sources:
        with pytest.raises(km.InputError, match=r"outside the model's folder|is an address"):
            km.load(sbml(naming(source), name="own/model.xml"))


def test_entities_are_refused_in_the_file_and_in_those_that_it_names(sbml, tmp_path):
    (tmp_path / "secret.txt").write_text("hidden")
    doctype = f'<!DOCTYPE sbml [<!ENTITY x SYSTEM "{(tmp_path / "secret.txt").as_uri()}">]>\n<sbml'
    inner = sbml(document(*SIR, first="<notes>&x;</notes>").replace("<sbml", doctype), name="own/inner.xml")
    for path in (inner, sbml(naming("inner.xml"), name="own/outer.xml")):
        with pytest.raises(km.InputError, match="line 2 has a <!DOCTYPE>"):
            km.load(path)


def defining(models):
    own = (
        f'<comp:modelDefinition id="{name}">{inner}</comp:modelDefinition>' for name, inner in models.items()
    )
    after = f"<comp:listOfModelDefinitions>{''.join(own)}</comp:listOfModelDefinitions>"
    return document(header=COMP, last=using("d0"), after=after)


X = document(parameter("x", 0), rate("x", 7))
SEVEN = '<cn type="integer"> 7 </cn>'
DOUBLING = [function(f"f{k + 1}", f"lambda(a, f{k}(a) + f{k}(a + 1))") for k in range(60)]
FAULTS = {
    "contains itself": defining({"d0": using("d1"), "d1": using("d0")}),
    "limit of 10 MB": defining({f"d{k}": using(*[f"d{k + 1}"] * 3) for k in range(20)} | {"d20": body(*SIR)}),
    "has no model 'd1'": defining({"d0": using("d1")}),
    "limit of 500,000 terms": document(
        function("f0", "lambda(a, a)"), *DOUBLING, parameter("x"), rule("x", "f60(1)")
    ),
    "nested more than 500": X.replace(SEVEN, "<apply><abs/>" * 10**5 + SEVEN + "</apply>" * 10**5),
    "more than 150 operations": X.replace(SEVEN, "<apply><abs/>" * 200 + SEVEN + "</apply>" * 200),
    "5,000 operands": X.replace(SEVEN, f"<apply><plus/>{SEVEN * 10**5}</apply>"),
    "not well-formed": X[:-40],
    "not valid SBML": X.replace("rateRule", "slopeRule"),
    "flux balance": document(header=COMP.replace("comp", "fbc").replace("true", "false")),
    "the package qual": document(header=COMP.replace("comp", "qual")),
    "a fast reaction": document(*SIR)
    .replace("version2", "version1")
    .replace('version="2"', 'version="1"')
    .replace("reversible=", 'fast="true" reversible=')
    .replace("<listOfLocalParameters></listOfLocalParameters>", ""),
    "a web page": "<!DOCTYPE html><html></html>",
    "not <sbml>": "<model/>",
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_faulty_or_an_oversized_file_is_refused(sbml, words):
    with pytest.raises(km.InputError, match=words):
        km.load(sbml(FAULTS[words]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
def test_any_encoding_and_any_suffix_is_read(tmp_path, encoding):
    text = document(parameter("k", 1, True, 'name="durée de la période"')).replace("UTF-8", encoding)
    (tmp_path / "download").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert "# durée de la période" in km.load(tmp_path / "download").text


def test_without_the_extra_the_error_names_it(sbml, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(km.InputError, match=r"kermack\[sbml\]"):
        km.load(sbml(*SIR))
