"""The public interface is what public_surface.txt says.

After adding to it, document the addition and rewrite that file with
    UPDATE_SURFACE=1 pytest tests/test_public_surface.py
Nothing that has been released may leave the file, or change in it.
"""

import inspect
import json
import os
import re
import shlex
from pathlib import Path

import pytest

import kermack as km
from kermack.cli.commands import COMMANDS, application
from kermack.plots.figures import DRAWINGS, _drawing_for
from kermack.support.result import Result

PINNED = Path(__file__).with_name("public_surface.txt")
DOCS = Path(__file__).resolve().parent.parent / "docs"

HEADER = """Kermack's public interface, which tests/test_public_surface.py holds the code to.
In a JSON path or a column, * is a name from the user's model or data, and [] is each item of a list.
The names of result classes other than Fit only head their sections, and are not public."""

FILES = {
    "m.epi": """
        param beta = 1.7 in [1, 3]
        param gamma = 0.45 in [0.2, 1]
        time 0 to 14 days
        state S = 762
        state I = 1
        state R = 0
        flow infection: S -> I at beta * S * I / 763
        flow recovery: I -> R at gamma * I
    """,
    "u.epi": "control beta = 0 in [0, 1] every 1\nstate S = 1\nS' = -beta * S",
    "bad.epi": "state S = unknown",
    "d.csv": "date,ill\n" + "".join(f"1978-01-2{d},{n}\n" for d, n in enumerate([3, 8, 26, 76, 225, 298])),
    "g.csv": "date,ward,ill\n" + "".join(f"1978-01-2{d},less,{3**d}\n" for d in range(5)),
    "f.csv": "reference_date,target,horizon,location,target_end_date,output_type,output_type_id,value\n"
    + "".join(f"1978-01-24,ill,1,GB,1978-01-25,quantile,{q},{q * 600}\n" for q in (0.25, 0.5, 0.75)),
}
USERS_NAME = re.compile(r"((peak|final) )?(S|I|R|beta|gamma|t0|ill|cases|less)( \(model\))?")

# Between them, these give every kind of result and every key that only some results have.
LINES = """
    demo --plot demo.svg
    models
    check m.epi
    convert m.epi -o m.xml
    run m.epi --origin 1978-01-19
    run m.epi --method gillespie --seed 1
    run m.epi --method gillespie --seed 1 --replicates 4
    run m.epi --method euler,rk45 --step 0.1
    sweep m.epi --vary beta=1,2
    sweep m.epi --vary beta=1,2 --summary peak
    sensitivity m.epi --samples 16 --show I
    optimize m.epi --free beta --maximize beta --keep I<=200
    optimize u.epi --minimize S --until 2
    converge m.epi --method euler --steps 50,100
    analyze m.epi
    phase m.epi S I
    data d.csv
    fit m.epi d.csv --observe ill=I --grid beta=1.5,1.7,1.9 --rescale --until 7
    fit m.epi d.csv --observe ill=I --free beta --loss negbin --posterior --save fit.json
    fit m.epi d.csv --observe ill=I --loss negbin --dispersion 5 --method gillespie --particles 300
    rt d.csv --serial gamma(2,1) --window 2
    run fit.json
    analyze fit.json
    compare fit.json --scenario less:beta=1
    forecast m.epi d.csv --observe ill=I --free beta --horizon 1 --backtest --refits 1
    fit m.epi g.csv --observe ill=I --free beta --by ward
    forecast m.epi g.csv --observe ill=I --free beta --by ward --horizon 1
    score f.csv d.csv
    score f.csv d.csv --baseline f.csv
    ensemble f.csv f.csv
"""


def signature(function):
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(inspect.Signature(bare))


def attributes(thing):
    names = [name for name in dir(thing) if not name.startswith("_")]
    names += [name for name in ("__call__", "__getitem__", "__iter__") if getattr(thing, name, None)]
    return [name + signature(a) if inspect.ismethod(a := getattr(thing, name)) else name for name in names]


def paths(value, path=""):
    """The path to each leaf of a JSON value."""
    if isinstance(value, dict) and value:
        keys = {key: "*" if USERS_NAME.fullmatch(key) else key for key in value}
        return {leaf for key in value for leaf in paths(value[key], f"{path}.{keys[key]}")}
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return {leaf for item in value for leaf in paths(item, f"{path}[]")}
    return {path.removeprefix(".")}


def names():
    for name in km.__all__:
        thing = getattr(km, name)
        if inspect.isfunction(thing):
            yield name + signature(thing)
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            yield f"{name}({', '.join(base.__name__ for base in thing.__bases__)})"
        else:
            yield name


def options(command):
    for each in application()[command].assemble_argument_collection():
        if each.children or not each.parse:
            continue
        count, repeated = each.token_count()[0], "list" in str(each.hint)
        yield " ".join([*each.names, *["VALUE"] * count * each.name.startswith("-"), *["..."] * repeated])


def described(result):
    yield from attributes(result)
    if type(result).__name__ in DRAWINGS:
        own = list(inspect.signature(_drawing_for(result)).parameters)[2:]
        yield from (f"plot option: {name}" for name in own if name not in ("log", "xlim", "ylim"))


@pytest.fixture
def surface(kermack, tmp_path, monkeypatch):
    """Each section's heading, and its lines."""
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    results, to_dict = [km.solve(lambda t, y: -y, (0, 1), 1.0)], Result.to_dict
    monkeypatch.setattr(Result, "to_dict", lambda self: results.append(self) or to_dict(self))

    found = {"Python: kermack": list(names()), "Python: Model": attributes(km.load("sir"))}
    found["Python: Prepared"] = list(described(km.prepare("sir", "beta")))
    outputs = {"solve(...).to_dict()": sorted(paths(to_dict(results[0])))}
    for line in map(str.strip, LINES.strip().splitlines()):
        first = len(results)
        keys = sorted(paths(kermack(*shlex.split(line), "--json").json))
        columns = ("*" if USERS_NAME.fullmatch(name) else name for name in results[first].to_pandas())
        outputs[f"kermack {line}"] = [*keys, f"table: {', '.join(columns)}"]
    outputs["kermack check bad.epi"] = sorted(paths(json.loads(kermack("check", "bad.epi", "--json").out)))
    found |= {f"Python: {type(result).__name__}": list(described(result)) for result in results}
    found |= {f"Options: kermack {command}": list(options(command)) for command in COMMANDS}
    return found | {f"JSON: {line}": keys for line, keys in outputs.items()}


def test_the_interface_is_the_pinned_one(surface):
    sections = ("\n    ".join([heading, *lines]) for heading, lines in surface.items())
    text = "\n\n".join([HEADER, *sections]) + "\n"
    if os.environ.get("UPDATE_SURFACE"):
        PINNED.write_text(text, encoding="utf-8")
    assert text.splitlines() == PINNED.read_text(encoding="utf-8").splitlines()


def pinned(kind):
    """The first word of each line under the headings of one kind."""
    sections = [text for text in PINNED.read_text(encoding="utf-8").split("\n\n") if text.startswith(kind)]
    return set(re.findall(r"^ +(?:plot option: )?([\w-]+)", "\n".join(sections), re.MULTILINE))


def words_in(pages):
    return set(re.findall(r"[\w-]+", " ".join(page.read_text(encoding="utf-8") for page in pages)))


def test_every_command_that_prints_json_is_pinned():
    assert {line.split()[0] for line in LINES.strip().splitlines()} == set(COMMANDS) - {"explore", "report"}


def test_every_public_python_name_is_in_the_manual():
    assert pinned("Python") - words_in([DOCS / "python.md"]) <= {"__call__", "__getitem__", "__iter__"}


def test_every_option_and_json_key_is_in_the_manual():
    assert (pinned("Options") | pinned("JSON")) - words_in(DOCS.rglob("*.md")) <= {"OTHERS"}
