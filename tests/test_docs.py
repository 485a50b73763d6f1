"""The manual's examples run: each page's epi, sh and python blocks, in order, in an empty folder."""

import re
import shlex
import textwrap
from collections import Counter
from pathlib import Path

import pytest

import kermack as km

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), ROOT / "examples" / "README.md"]
FENCED = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)

SLOW_PAGES = {"drift.md", "tutorial.md", "observations.md", "hubs.md", "fitting.md", "forecasting.md"}


def page_id(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    """The line, the language and the text of each fenced block."""
    text = page.read_text(encoding="utf-8")
    for match in FENCED.finditer(text):
        yield text.count("\n", 0, match.start()) + 1, match[2], textwrap.dedent(match[3])


def save_if_named(text):
    """A first line `# file: NAME` saves the rest of a block, a model or a table, for the blocks below."""
    if named := re.match(r"# file: (\S+)\n", text):
        text = text[named.end() :]
        Path(named[1]).write_text(text, encoding="utf-8")
    return text


def run_commands(text, kermack, place):
    for line in text.replace("\\\n", " ").splitlines():
        if not (words := shlex.split(line, comments=True)):
            continue
        assert words[0] == "kermack", f"{place}: an sh block holds only kermack commands; use a text block"
        target = words[-1] if words[-2:-1] == [">"] else None
        outcome = kermack(*(words[1:-2] if target else words[1:]))
        assert outcome.code == 0, f"{place}: {line}\n{outcome.err}"
        if target:
            Path(target).write_text(outcome.out, encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES)) for page in PAGES],
    ids=page_id,
)
@pytest.mark.filterwarnings("ignore::kermack.KermackWarning")
def test_examples_run(page, kermack, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for line, language, text in blocks(page):
        place = f"{page.name}:{line}"
        text = save_if_named(text)
        if language == "epi":
            km.parse(text, folder=tmp_path, source=place)
        elif language == "sh":
            run_commands(text, kermack, place)
        elif language == "python":
            exec(compile("\n" * line + text, str(page), "exec"), namespace)


def test_each_example_file_has_a_name_of_its_own():
    texts = (text for page in PAGES for *_, text in blocks(page))
    names = Counter(named[1] for text in texts if (named := re.match(r"# file: (\S+)\n", text)))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.filterwarnings("error::kermack.KermackWarning")
def test_the_agencys_file_gives_what_its_page_says(shared_data):
    (text,) = (text for _, kind, text in blocks(ROOT / "docs/how-to/agency-file.md") if kind == "epi")
    fit = km.fit(
        km.parse(text),
        shared_data / "flusight_target-hospital-admissions.csv",
        where="location_name=Ohio",
        between=("2022-10-15", "2023-02-11"),
        free="R,seed,reported,k",
    )
    assert [round(value, 2) for value in (fit.estimates["R"], *fit.intervals["R"])] == [1.19, 1.18, 1.21]
    assert round(1 / fit.estimates["reported"], -2) == 500


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_lead_to_files(page):
    prose = re.sub(r"`[^`]*`", "", FENCED.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
