"""What `help()` shows of a public function: a short signature, and every option in one list."""

import inspect
import re
import sys
from collections.abc import Collection, Iterator
from typing import Any, is_typeddict

_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.MULTILINE)
_ENTRY = re.compile(r"^\S.*(?:\n+ .*)*", re.MULTILINE)
_MODULE_PATH = re.compile(r"\b(?:[a-z_]\w*\.)+(?=\w)")
WIDEST_SIGNATURE = 100


def sections(docstring: str | None) -> dict[str, str]:
    """The text under each heading of a NumPy-style docstring. What stands before the first is under ""."""
    summary, *rest = _HEADING.split(inspect.cleandoc(docstring or ""))
    return {"": summary.strip()} | dict(
        zip(rest[::2], (text.strip("\n") for text in rest[1::2]), strict=True)
    )


def entries(section: str) -> Iterator[tuple[list[str], str]]:
    """The names and the whole text of each entry, such as `rtol, atol : float` with the lines below it."""
    for text in _ENTRY.findall(section):
        names = text.partition("\n")[0].partition(":")[0]
        yield [name.strip() for name in names.split(",")], text


def with_options(docstring: str | None, options: type, unpacked: Collection[str]) -> str | None:
    """`docstring`, with the entries of a TypedDict for the `unpacked` names in place of `**options`.

    Where the function documents an option itself, its own entry stands.
    """
    parts = sections(docstring)
    if "Parameters" not in parts:
        return docstring
    kept = [(names, text) for names, text in entries(parts["Parameters"]) if not names[0].startswith("**")]
    missing = set(unpacked).difference(*(names for names, _ in kept))
    for group in _groups(options):
        for names, text in entries(sections(group.__doc__).get("Parameters", "")):
            if wanted := [name for name in names if name in missing]:
                kept.append((wanted, text.replace(", ".join(names), ", ".join(wanted), 1)))
                missing.difference_update(names)
    parts["Parameters"] = "\n".join(text for _, text in kept)
    return "\n\n".join(f"{name}\n{'-' * len(name)}\n{text}" if name else text for name, text in parts.items())


def _groups(options: type) -> Iterator[type]:
    """A TypedDict's bases, and then itself.

    A TypedDict keeps no record of its bases before Python 3.12, so they are sought in its module.
    """
    keys = options.__annotations__.keys()
    for other in list(vars(sys.modules[options.__module__]).values()):
        if is_typeddict(other) and other.__annotations__.keys() < keys:
            yield from _groups(other)
    yield options


class _Annotation(str):
    """Shown without quotes."""

    def __repr__(self) -> str:
        return str(self)


class _Signature(inspect.Signature):
    """If long, shown with a parameter on each line."""

    def __str__(self) -> str:
        line = super().__str__()
        if len(line) <= WIDEST_SIGNATURE:
            return line
        lines = []
        starred = False
        for parameter in self.parameters.values():
            if parameter.kind is parameter.KEYWORD_ONLY and not starred:
                lines.append("*")
            starred = starred or parameter.kind in (parameter.VAR_POSITIONAL, parameter.KEYWORD_ONLY)
            lines.append(str(parameter))
        returns = "" if self.return_annotation is self.empty else f" -> {self.return_annotation}"
        return "(\n" + "".join(f"    {each},\n" for each in lines) + f"){returns}"


def readable(signature: inspect.Signature) -> inspect.Signature:
    """The same signature, with annotations that have no quotes and no paths of modules."""
    parameters = [each.replace(annotation=_short(each.annotation)) for each in signature.parameters.values()]
    return _Signature(parameters, return_annotation=_short(signature.return_annotation))


def _short(annotation: Any) -> Any:
    if annotation is inspect.Signature.empty:
        return annotation
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    return _Annotation(_MODULE_PATH.sub("", text))
