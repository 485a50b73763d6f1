"""Every public function and class explains all of itself, and its examples are true."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import kermack as km
from kermack.support.docstrings import entries, sections
from kermack.support.result import Result

SOURCE = Path(km.__file__).parent
PINNED = Path(__file__).with_name("public_surface.txt").read_text(encoding="utf-8")
RESULTS = set(re.findall(r"^Python: ([A-Z]\w+)$", PINNED, re.MULTILINE))
NAMES = sorted({*km.__all__, *RESULTS, "Result"} - {"__version__"})


def public(name):
    """What `kermack` exports under a name, or else the class of result that has it."""
    if name in km.__all__:
        return getattr(km, name)
    for path in SOURCE.rglob("*.py"):
        if re.search(rf"^class {name}\b", path.read_text(encoding="utf-8"), re.MULTILINE):
            module = import_module(".".join(path.relative_to(SOURCE.parent).with_suffix("").parts))
            if issubclass(found := getattr(module, name), Result) or name == "Prepared":
                return found
    raise LookupError(name)


def documented(section):
    return [name.lstrip("*\\") for names, _ in entries(section) for name in names]


@pytest.mark.parametrize("name", [name for name in NAMES if name.islower()])
def test_a_function_explains_each_parameter_and_what_it_returns(name):
    function = public(name)
    parts = sections(function.__doc__)
    parameters = parts.get("Parameters", "")
    assert sorted(documented(parameters)) == sorted(inspect.signature(function).parameters)
    assert [names for names, text in entries(parameters) if "\n" not in text] == []
    assert parts[""] and parts.get("Returns")


@pytest.mark.parametrize("name", [name for name in NAMES if not name.islower()])
def test_a_class_explains_its_attributes(name):
    kind = public(name)
    parts = sections(kind.__doc__)
    assert parts[""]
    assert issubclass(kind, Exception) or documented(parts.get("Attributes", ""))


@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
@pytest.mark.parametrize("name", NAMES)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = public(name)
    assert ">>> " in sections(thing.__doc__).get("Examples", "")
    members = vars(thing).items() if inspect.isclass(thing) else ()
    methods = [each for key, each in members if inspect.isfunction(each) and not key.startswith("_")]
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    for each in (thing, *methods):
        examples = doctest.DocTestParser().get_doctest(each.__doc__ or "", {"km": km}, name, None, 0)
        runner.run(examples, out=report.append)
    assert not runner.failures, "".join(report)


@pytest.mark.parametrize("name", [name for name in km.__all__ if name.islower() and name != "__version__"])
def test_a_signature_names_no_module_and_has_short_lines(name):
    shown = str(inspect.signature(public(name)))
    assert not re.search(r"\b(kermack|collections|typing|numpy|datetime)\.", shown)
    assert max(map(len, shown.splitlines())) <= 110
