"""MkDocs hooks: the pages that are generated from `--help` and `help()`, and the files outside `docs`."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import kermack as km
from kermack.cli.commands import COMMANDS, application, usage
from kermack.support.docstrings import entries, sections

ROOT = Path(__file__).parent.parent
OUTSIDE = ("CONTRIBUTING.md", "examples/*.*", "tests/public_surface.txt")


def on_files(files: Files, config: Any) -> Files:
    for path in sorted(path for pattern in OUTSIDE for path in ROOT.glob(pattern)):
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    for name, parts in {"command-options.md": _commands(), "python-functions.md": _python()}.items():
        files.append(File.generated(config, name, content="\n\n".join(parts)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """In the site, the repository's top and `docs` are one folder."""
    markdown = re.sub(r"\]\(((?:\.\./)?)docs/", r"](\1", markdown)
    if "/" not in page.file.src_uri:
        return markdown.replace("](../", "](")
    return markdown


def _commands() -> Iterator[str]:
    yield "# Every option\n\nThis page is generated from `kermack COMMAND --help`."
    app = application()
    for name, summary in COMMANDS.items():
        command = app[name]
        about, _, example = (inspect.getdoc(command.default_command) or summary).partition("For example:")
        yield f"## {name}\n\n```text\n{usage(app, name)}\n```\n\n{_escaped(about)}"
        if example:
            yield f"```sh\n{textwrap.dedent(example).strip()}\n```"
        shown = [each for each in command.assemble_argument_collection() if each.show and not each.children]
        groups = groupby(sorted(shown, key=lambda each: each.name.startswith("-")), key=_group)
        for group, arguments in groups:
            yield _table(group, [(_spelling(each), each.parameter.help or "") for each in arguments])


def _group(argument: Any) -> str:
    return str(argument.parameter.group[0].name)


def _spelling(argument: Any) -> str:
    value = argument.parameter.metavar if argument.token_count()[0] and argument.name.startswith("-") else ""
    return f"{', '.join(argument.names)} {value or ''}".strip()


def _python() -> Iterator[str]:
    yield "# Every function\n\nThis page is generated from Python's `help()`."
    for name in sorted(km.__all__, key=lambda name: (not name.islower(), name)):
        thing = getattr(km, name)
        if not callable(thing):
            continue
        yield f"## {name}"
        if inspect.isfunction(thing):
            yield f"```python\nkm.{name}{inspect.signature(thing)}\n```"
        for heading, text in sections(thing.__doc__).items():
            if heading == "Examples":
                yield f"```pycon\n{text}\n```"
            elif heading in ("Parameters", "Attributes", "Returns", "Raises"):
                yield _table(heading, [entry.partition("\n")[::2] for _, entry in entries(text)])
            else:
                yield _escaped(text)


def _table(heading: str, rows: list[tuple[str, str]]) -> str:
    lines = [f"| `{name}` | {' '.join(_escaped(text).split())} |" for name, text in rows]
    return "\n".join([f"| {heading} | |", "|---|---|", *lines])


def _escaped(text: str) -> str:
    """Plain text as Markdown. What stands between backticks is code already."""
    parts = re.split(r"(`+[^`]*`+)", text)
    parts[::2] = [re.sub(r"([*\[\]|])", r"\\\1", part).replace("<", "&lt;") for part in parts[::2]]
    return "".join(parts)
